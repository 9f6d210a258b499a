"""Who is near whom, in Redis GEO sets that expire by themselves."""

import asyncio
import math
import time
from typing import Any

import numpy as np

from coopnav.gnss.constants import EARTH_RADIUS_M
from coopnav.runtime.keys import fleet_key
from coopnav.runtime.outsiders import PRESENT_S, is_untrusted, sender_name
from coopnav.runtime.store import Store

STATIONS_EACH = 2
"""A vehicle gets the frames of this many of the stations beyond the range of its neighbours."""

_STATION_PRESENT_S = 60  # a reference station may send only every 30 s
_MOST_PASSED_OVER = 32  # senders without a token, who get only the places that the others leave
_MOST_LATITUDE_DEG = 85.05  # Redis takes no more


class Nearby:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._expiring: dict[str, str] = {}

    async def hearers(self, member: str, lat_deg: float, lon_deg: float, surveyed: bool) -> list[str]:
        """Note where a sender is, and find those who get its frames, the nearest first."""
        settings = self._store.settings
        where = (math.remainder(lon_deg, 360), min(max(lat_deg, -_MOST_LATITUDE_DEG), _MOST_LATITUDE_DEG))
        everybody, noted = self._note("near", PRESENT_S, member, where)
        if surveyed:
            await asyncio.gather(*noted)
            return await self._served(member, where, everybody)
        search = ("FROMLONLAT", *where, "BYRADIUS", settings.neighbour_range_m, "m", "ASC")
        nearest = self._store.call(
            "GEOSEARCH", everybody, *search, "COUNT", settings.neighbours + 1 + _MOST_PASSED_OVER
        )
        found, *_ = await asyncio.gather(nearest, *noted)
        others = (name for name in map(bytes.decode, found) if name != member)
        return sorted(others, key=is_untrusted)[: settings.neighbours]

    def _note(self, kind: str, period_s: int, member: str, where: tuple[float, float]) -> tuple[str, list[Any]]:
        """A sender enters this period's set and the next one's, and searches see this one's: nothing needs sweeping."""
        period = int(time.time() // period_s)
        keys = [fleet_key(f"{kind}:{period + ahead}") for ahead in range(2)]
        calls = [self._store.call("GEOADD", key, *where, member) for key in keys]
        if self._expiring.get(kind) != keys[0]:
            self._expiring[kind] = keys[0]
            calls += [self._store.call("EXPIRE", key, 3 * period_s) for key in keys]
        return keys[0], calls

    async def _served(self, station: str, where: tuple[float, float], everybody: str) -> list[str]:
        """Those within the neighbours' range, and those further off to whom few other stations are nearer."""
        store, settings = self._store, self._store.settings
        stations, noted = self._note("stations-near", _STATION_PRESENT_S, station, where)
        found, rivals, *_ = await asyncio.gather(
            *(
                store.call("GEOSEARCH", key, "FROMLONLAT", *where, "BYRADIUS", radius_m, "m", "ASC", "WITHCOORD")
                for key, radius_m in ((everybody, settings.station_range_m), (stations, 2 * settings.station_range_m))
            ),
            *noted,
        )
        found = [one for one in found if sender_name(one[0].decode()) != sender_name(station)]
        hearers_m = _level_m(found, where)
        own_m, nearer = np.abs(hearers_m), np.zeros(len(found), int)
        for rival_m in _level_m([one for one in rivals if one[0].decode() != station], where):
            nearer += np.abs(hearers_m - rival_m) < own_m
        served = (nearer < STATIONS_EACH) | (own_m < settings.neighbour_range_m)
        return [one[0].decode() for one, wanted in zip(found, served, strict=True) if wanted]


def _level_m(found: list[Any], origin: tuple[float, float]) -> np.ndarray:
    """East + i·north of the origin, for the results of a search."""
    lon_deg, lat_deg = (np.array([one[1] for one in found], float).reshape(-1, 2) - origin).T
    east_deg = ((lon_deg + 180) % 360 - 180) * math.cos(math.radians(origin[1]))
    return (east_deg + 1j * lat_deg) * math.radians(EARTH_RADIUS_M)

"""The surveyed roadside units. Only a sender that is listed here is believed to stand at a known place."""

import asyncio
import math
from dataclasses import replace

from coopnav.gnss.positions import Place
from coopnav.runtime.access import Grant, Scope
from coopnav.runtime.inbox import LimitReached
from coopnav.runtime.keys import fleet_key
from coopnav.runtime.places import place_from_json, place_to_json
from coopnav.runtime.store import Store

MAX_STATIONS = 10_000
LOWEST_M, HIGHEST_M = -2_000, 100_000
"""The heights that a CEM can state."""

_KEY = fleet_key("stations")  # hash: id to a JSON object
_REVISION = fleet_key("stations:revision")


class StationStore:
    def __init__(self, store: Store) -> None:
        self._store = store

    async def put(self, name: str, place: Place) -> bool:
        """Add or move a station. True if it is new."""
        call = self._store.call
        if await call("HLEN", _KEY) >= MAX_STATIONS and not await call("HEXISTS", _KEY, name):
            raise LimitReached(f"the service keeps at most {MAX_STATIONS} stations; delete some first.")
        added, _ = await asyncio.gather(call("HSET", _KEY, name, place_to_json(place)), call("INCR", _REVISION))
        return bool(added)

    async def claim(self, name: str, place: Place, grant: Grant) -> str | None:
        """List a stream that states its own surveyed position. Returns why not, if that is refused."""
        if not LOWEST_M <= place.height_m <= HIGHEST_M:
            return f"surveyed: the height is {place.height_m:g} m; give a station one from {LOWEST_M} to {HIGHEST_M} m"
        if grant.scope is Scope.ADMIN:
            await self.put(name, replace(place, lon_deg=math.remainder(place.lon_deg, 360)))
        elif await self.get(name) is None:
            return f"surveyed: only an admin can make a station. Have one PUT /v1/stations/{name}"
        return None

    async def get(self, name: str) -> Place | None:
        text = await self._store.call("HGET", _KEY, name)
        return place_from_json(text) if text else None

    async def all(self) -> dict[str, Place]:
        """In the order of their ids."""
        stored = await self._store.call("HGETALL", _KEY)
        return {name.decode(): place_from_json(text) for name, text in sorted(stored.items())}

    async def delete(self, name: str) -> bool:
        deleted, _ = await asyncio.gather(self._store.call("HDEL", _KEY, name), self._store.call("INCR", _REVISION))
        return bool(deleted)

    async def revision(self) -> int:
        """Changes whenever the stations do."""
        return int(await self._store.call("GET", _REVISION) or 0)

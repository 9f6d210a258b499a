"""The surveyed roadside units. Only a sender that is listed here is believed to stand at a known place."""

import asyncio
import json

from coopnav.gnss.positions import Place
from coopnav.runtime.access import Grant, Scope
from coopnav.runtime.inbox import LimitReached
from coopnav.runtime.keys import fleet_key
from coopnav.runtime.store import Store

MAX_STATIONS = 10_000

_KEY = fleet_key("stations")  # hash: id to a JSON object
_REVISION = fleet_key("stations:revision")
_VERSION = 1


class StationStore:
    def __init__(self, store: Store) -> None:
        self._store = store

    async def put(self, name: str, place: Place) -> bool:
        """Add or move a station. True if it is new."""
        call = self._store.call
        if await call("HLEN", _KEY) >= MAX_STATIONS and not await call("HEXISTS", _KEY, name):
            raise LimitReached(f"the service keeps at most {MAX_STATIONS} stations; delete some first.")
        text = json.dumps({"version": _VERSION, "place": [place.lat_deg, place.lon_deg, place.height_m]})
        added, _ = await asyncio.gather(call("HSET", _KEY, name, text), call("INCR", _REVISION))
        return bool(added)

    async def claim(self, name: str, place: Place, grant: Grant) -> str | None:
        """List a stream that states its own surveyed position. Returns why not, if that is refused."""
        if grant.scope is Scope.ADMIN:
            await self.put(name, place)
        elif await self.get(name) is None:
            return f"surveyed: only an admin can make a station. Have one PUT /v1/stations/{name}"
        return None

    async def get(self, name: str) -> Place | None:
        text = await self._store.call("HGET", _KEY, name)
        return _place(text) if text else None

    async def all(self) -> dict[str, Place]:
        """In the order of their ids."""
        return {name.decode(): _place(text) for name, text in sorted((await self._store.call("HGETALL", _KEY)).items())}

    async def delete(self, name: str) -> bool:
        deleted, _ = await asyncio.gather(self._store.call("HDEL", _KEY, name), self._store.call("INCR", _REVISION))
        return bool(deleted)

    async def revision(self) -> int:
        """Changes whenever the stations do."""
        return int(await self._store.call("GET", _REVISION) or 0)


def _place(text: bytes) -> Place:
    return Place(*json.loads(text)["place"])

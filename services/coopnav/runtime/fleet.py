"""What is known about the vehicles: their latest fixes, tracks and progress."""

import asyncio
import dataclasses
import heapq
import json
import time
from collections.abc import AsyncIterator, Sequence
from itertools import islice

from coopnav.runtime.store import Script, Store, entry_order
from coopnav.runtime.v1.records_pb2 import Fix
from coopnav.runtime.v1.stored_pb2 import VehicleFix

_FORGET = Script("forget")
_TRACK_PAGE = 500  # a few milliseconds of work, between which other requests are served


@dataclasses.dataclass(frozen=True, slots=True)
class Progress:
    waiting: int  # records stored but not yet fused
    fixes: int  # made so far, whether or not they are still retained
    warnings: list[tuple[int, str]]  # the engine's latest, each with the Unix millisecond of its record's arrival


class Fleet:
    def __init__(self, store: Store) -> None:
        self._store = store

    async def names(self, after: str, count: int) -> list[str]:
        """The first `count` vehicles whose ids sort after `after`."""
        store = self._store
        pages = await asyncio.gather(
            *(store.call("ZRANGEBYLEX", keys.names, f"({after}", "+", "LIMIT", 0, count) for keys in store.partitions)
        )
        return [name.decode() for name in islice(heapq.merge(*pages), count)]

    async def latest(self, vehicles: Sequence[str]) -> list[VehicleFix | None]:
        """Each vehicle's latest fix, with its signals and baselines."""
        store = self._store
        found = await asyncio.gather(*(store.call("HGET", store.partition(name).latest, name) for name in vehicles))
        return [VehicleFix.FromString(data) if data else None for data in found]

    async def progress(self, vehicle: str) -> Progress | None:
        """None for a vehicle that is not known."""
        keys = self._store.partition(vehicle).of(vehicle)
        (known, waiting, fixes), warnings = await asyncio.gather(
            self._store.call("HMGET", keys.ledger, "paid_until_s", "waiting", "fixes"),
            self._store.call("HGET", keys.state, "warnings"),
        )
        if known is None:
            return None
        return Progress(int(waiting or 0), int(fixes or 0), [(at, text) for at, text in json.loads(warnings or "[]")])

    async def track(self, vehicle: str, last: int | None = None) -> AsyncIterator[list[Fix]]:
        """Pages of the fixes retained now, or of the last few of them, oldest first."""
        client, settings = await self._store.client(), self._store.settings
        key = self._store.partition(vehicle).of(vehicle).track
        oldest_ms = max(0, round((time.time() - settings.track_retention_s) * 1000))
        start, end = f"{oldest_ms}-0".encode(), await self._store.stream_end(key)
        if last is not None:
            entries = await client.xrevrange(key, end, start, last)
            yield [Fix.FromString(fields[b"f"]) for _, fields in reversed(entries)]
            return
        while entry_order(end)[0] >= oldest_ms and (entries := await client.xrange(key, start, end, _TRACK_PAGE)):
            yield [Fix.FromString(fields[b"f"]) for _, fields in entries]
            start = b"(" + entries[-1][0]

    async def forget(self, vehicle: str, idle_since_ms: int | None = None) -> bool:
        """Remove all of a vehicle's data; with a time, only if it has sent nothing since. False if nothing went."""
        keys = self._store.partition(vehicle)
        names = (keys.inbox, keys.lease, keys.latest, keys.names, keys.seen, *dataclasses.astuple(keys.of(vehicle)))
        return bool(await self._store.run(_FORGET, names, (vehicle, "" if idle_since_ms is None else idle_since_ms)))

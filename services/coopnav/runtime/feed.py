"""Fixes as they are committed, for any number of listeners in one process at the cost of one reader."""

import asyncio
from collections import Counter, defaultdict, deque
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager
from typing import Generic, TypeVar

from coopnav.runtime import metrics
from coopnav.runtime.inbox import LimitReached
from coopnav.runtime.store import UNAVAILABLE, Store
from coopnav.runtime.v1.stored_pb2 import FixBatch, VehicleFix

MAX_UNREAD = 10_000
_READ_ENTRIES = 32
_WAIT_S = 0.1  # also the longest that a listener to another partition waits for its first fix
_REST_S = 0.005  # lets entries gather, since a round trip costs more than a fix

Item = TypeVar("Item")


class Listener(Generic[Item]):
    """One that falls behind loses its oldest items, which `missed` counts."""

    def __init__(self) -> None:
        self.missed = 0
        self._unread: deque[Item] = deque(maxlen=MAX_UNREAD)
        self._arrived = asyncio.Event()

    def put(self, item: Item) -> None:
        if len(self._unread) == MAX_UNREAD:
            self.missed += 1
            metrics.drop("slow listener")
        self._unread.append(item)
        self._arrived.set()

    async def take(self, wait_s: float) -> list[Item]:
        """Everything unread; nothing if `wait_s` passes first."""
        try:
            async with asyncio.timeout(wait_s):
                await self._arrived.wait()
        except TimeoutError:
            return []
        items = list(self._unread)
        self._unread.clear()
        self._arrived.clear()
        return items


class Feed(Generic[Item]):
    """`prepare` turns a fix into what listeners get, once however many they are."""

    def __init__(self, store: Store, prepare: Callable[[VehicleFix], Item]) -> None:
        self._store = store
        self._prepare = prepare
        self._listeners: dict[str | None, set[Listener[Item]]] = defaultdict(set)
        self._count = 0
        self._demand: Counter[str] = Counter()
        self._positions: dict[str, bytes] = {}
        self._reader: asyncio.Task[None] | None = None

    def check_room(self) -> None:
        if self._count >= self._store.settings.max_listeners:
            raise LimitReached(f"{self._count} listeners are connected, which is the limit (COOPNAV_MAX_LISTENERS).")

    @asynccontextmanager
    async def listen(self, vehicles: Collection[str] = ()) -> AsyncIterator[Listener[Item]]:
        """To some vehicles, or to all of them."""
        self.check_room()
        store, listener = self._store, Listener[Item]()
        subjects: set[str | None] = {*vehicles} or {None}
        streams = {keys.feed for keys in (map(store.partition, vehicles) if vehicles else store.partitions)}
        self._count += 1
        self._demand.update(streams)
        for subject in subjects:
            self._listeners[subject].add(listener)
        try:
            for stream, end in zip(streams, await asyncio.gather(*map(store.stream_end, streams)), strict=True):
                self._positions.setdefault(stream, end)
            if self._reader is None or self._reader.done():
                self._reader = asyncio.create_task(self._read())
            yield listener
        finally:
            self._count -= 1
            self._demand -= Counter(streams)
            self._positions = {stream: at for stream, at in self._positions.items() if stream in self._demand}
            for subject in subjects:
                self._listeners[subject].remove(listener)
                if not self._listeners[subject]:
                    del self._listeners[subject]

    async def _read(self) -> None:
        while self._count:
            asked = dict(self._positions)
            try:
                found = await self._store.read(asked, _READ_ENTRIES, _WAIT_S)
            except UNAVAILABLE:
                await asyncio.sleep(_WAIT_S)
                continue
            for stream, entries in found.items():
                if self._positions.get(stream) == asked[stream]:
                    self._positions[stream] = entries[-1][0]
                    for _, fields in entries:
                        self._hand_out(FixBatch.FromString(fields[b"d"]))
            await asyncio.sleep(_REST_S)

    def _hand_out(self, batch: FixBatch) -> None:
        for fix in batch.fixes:
            if listeners := (*self._listeners.get(None, ()), *self._listeners.get(fix.vehicle, ())):
                item = self._prepare(fix)
                for listener in listeners:
                    listener.put(item)

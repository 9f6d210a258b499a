"""The way into fusion: appending records to the partitions' streams."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

from coopnav.errors import CoopnavError
from coopnav.runtime import metrics
from coopnav.runtime.departures import Departures
from coopnav.runtime.history import ORDERED, UNORDERED, covers, timing
from coopnav.runtime.keys import PartitionKeys
from coopnav.runtime.store import Script, Store
from coopnav.runtime.v1.fusion_pb2 import History, Profile, Receipt, Span
from coopnav.runtime.v1.records_pb2 import Record
from coopnav.runtime.v1.stored_pb2 import Delivery, Entry

MAX_RECORDS_PER_APPEND = 100
WINDOW_RECORDS = 32
"""A vehicle waits while this many of its records are not yet fused, so its backlog never stands before others'."""

_APPEND, _DELIVER = Script("append"), Script("deliver")
_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.002, 0.25
_TIME_DIGITS = 19


class LimitReached(CoopnavError):
    """One of the stated limits refuses a request."""


class TooFast(LimitReached):
    """The same request will pass a little later."""


class Inbox:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._newcomers = 0  # being admitted at this moment
        self._departures = Departures()

    async def append(self, vehicle: str, profile: Profile, records: Sequence[Record]) -> Receipt:
        """Store those of a vehicle's valid records that are new. It waits while fusion is behind."""
        timings = [timing(record) for record in records]
        fields: list[str | bytes] = []
        for record, (kind, time_ns) in zip(records, timings, strict=True):
            # Protobuf messages join by concatenation, so the script builds the entry from the ones that it accepts.
            fields += kind, f"{time_ns:0{_TIME_DIGITS}d}", Entry(records=[record]).SerializeToString()
        verdicts = await self._append(vehicle, Entry(profile=profile).SerializeToString(), fields)
        receipt = Receipt(accepted=verdicts.count("A"))
        metrics.RECORDS.inc(receipt.accepted)
        if "R" in verdicts:
            history = await self.history(vehicle)
            old = (time_ns for (_, time_ns), verdict in zip(timings, verdicts, strict=True) if verdict == "R")
            receipt.outdated = sum(not covers(history, time_ns) for time_ns in old)
            receipt.repeated = len(records) - receipt.accepted - receipt.outdated
            metrics.drop("repeated record", receipt.repeated)
            metrics.drop("outdated record", receipt.outdated)
        return receipt

    async def deliver(self, deliveries: Iterable[tuple[Record, Iterable[str]]]) -> None:
        """Give each record to the engines of some vehicles, at once or not at all: it never waits for fusion."""
        entries: dict[PartitionKeys, Entry] = defaultdict(Entry)
        for record, vehicles in deliveries:
            groups: dict[PartitionKeys, list[str]] = defaultdict(list)
            for vehicle in vehicles:
                groups[self._store.partition(vehicle)].append(vehicle)
            for keys, group in groups.items():
                entries[keys].deliveries.append(Delivery(vehicles=group, record=record))
        await asyncio.gather(*(self._deliver(keys, entry) for keys, entry in entries.items()))

    async def history(self, vehicle: str) -> History:
        kinds = (*ORDERED, UNORDERED)
        ledger = self._store.partition(vehicle).of(vehicle).ledger
        *latest, earlier, start, end = await self._store.call("HMGET", ledger, *kinds, "spans", "from", "to")
        digits = (earlier or b"") + (start or b"") + (end or b"")
        edges = [int(digits[at : at + _TIME_DIGITS]) for at in range(0, len(digits), _TIME_DIGITS)]
        return History(
            spans=[Span(from_ns=first, to_ns=last) for first, last in zip(edges[::2], edges[1::2], strict=True)],
            **{f"{kind}_ns": int(time_ns or 0) for kind, time_ns in zip(kinds, latest, strict=True)},
        )

    async def check_room(self, vehicle: str) -> float:
        """How many more vehicles the fleet takes, if this one is new. With none, it is refused."""
        store = self._store
        if await store.call("EXISTS", store.partition(vehicle).of(vehicle).ledger):
            return math.inf
        counts = await asyncio.gather(*(store.call("ZCARD", keys.names) for keys in store.partitions))
        if sum(counts) >= store.settings.max_vehicles:
            metrics.drop("too many vehicles")
            raise LimitReached(
                f"the fleet has its limit of {store.settings.max_vehicles} vehicles; "
                "delete one, or raise COOPNAV_MAX_VEHICLES."
            )
        return store.settings.max_vehicles - sum(counts)

    async def _append(self, vehicle: str, header: bytes, fields: list[str | bytes]) -> str:
        store, settings = self._store, self._store.settings
        partition = store.partition(vehicle)
        own = partition.of(vehicle)
        keys = (partition.inbox, own.ledger, own.recent, partition.names)
        rest = (WINDOW_RECORDS, settings.max_backlog_entries, settings.max_records_per_s, *fields)
        wait_s = _FIRST_WAIT_S
        while True:
            async with self._departures:
                answer = await store.run(_APPEND, keys, (vehicle, header, 0, *rest))
            if answer == b"unknown":
                answer = await self._admit(vehicle, keys, (vehicle, header, 1, *rest))
            if answer == b"fast":
                metrics.drop("rate limit")
                raise TooFast(f"{vehicle} sends more than {settings.max_records_per_s} records a second; slow down.")
            if answer != b"busy":
                return str(answer[1:].decode())
            await asyncio.sleep(wait_s)
            wait_s = min(1.5 * wait_s, _LONGEST_WAIT_S)

    async def _admit(self, vehicle: str, keys: Sequence[str], arguments: Sequence[object]) -> bytes:
        """A first append, if there is room for it and for the newcomers ahead of it, who may not be counted yet."""
        ahead = self._newcomers
        self._newcomers += 1
        try:
            return (
                await self._store.run(_APPEND, keys, arguments) if await self.check_room(vehicle) > ahead else b"busy"
            )
        finally:
            self._newcomers -= 1

    async def _deliver(self, keys: PartitionKeys, entry: Entry) -> None:
        limit = self._store.settings.max_backlog_entries // 2  # the other half is for what vehicles send themselves
        if not await self._store.run(_DELIVER, [keys.inbox], [limit, entry.SerializeToString()]):
            metrics.drop("inbox full", len(entry.deliveries))

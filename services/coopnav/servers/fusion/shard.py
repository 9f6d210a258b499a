"""The vehicles of one partition, while this replica holds its lease.

Writing a filter's state with every fix would cost more than the filter. So a vehicle's stored state is a
checkpoint, taken every few seconds, and the entries after it, which stay in the inbox until the next checkpoint.
Whoever takes the partition over applies those entries again, and commits fixes only past the position.
"""

import asyncio
import math
import time
from collections.abc import Iterable, Sequence
from functools import lru_cache

from google.protobuf.message import DecodeError

from coopnav.gnss.epoch import Epoch
from coopnav.gnss.fix import Fix
from coopnav.gnss.records import Record
from coopnav.runtime import metrics
from coopnav.runtime.fleet import Fleet
from coopnav.runtime.partition import Lease, Write
from coopnav.runtime.store import Store, StreamEntry, entry_order
from coopnav.runtime.v1 import records_pb2
from coopnav.runtime.v1.stored_pb2 import Entry
from coopnav.runtime.wire import record_from_wire
from coopnav.servers.fusion.results import Results
from coopnav.servers.fusion.vehicle import Vehicle

CHECKPOINT_AFTER_S = 4.0
_CHECKPOINTS_SPREAD_S = 2.0  # those of vehicles that began together would otherwise hold up every fix at once
_CHECKPOINTS_CATCH_UP_S = 0.25  # the most of that time that one commit makes up for
_ROUND_S = 0.025  # a partition's turn, after which it commits what it has
_UNLOAD_AFTER_MS = 45_000  # longer than the 30 s between a reference station's epochs
_FORGOTTEN_AT_ONCE = 100
_FRAMES_REMEMBERED = 1024


class Shard:
    """`cursor` is the last entry applied. It is behind the lease's position only just after a takeover."""

    def __init__(self, store: Store, lease: Lease) -> None:
        self.lease = lease
        self.cursor = b"0-0"
        self._store = store
        self._vehicles: dict[str, Vehicle] = {}
        self._unsaved: dict[Vehicle, tuple[bytes, float]] = {}  # since which entry and when, oldest first
        self._results = Results()
        self._next_checkpoint_s = 0.0
        self._trimmed_to = b""

    @property
    def has_overdue(self) -> bool:
        _, since_s = next(iter(self._unsaved.values()), (b"", math.inf))
        return time.monotonic() > max(since_s + CHECKPOINT_AFTER_S, self._next_checkpoint_s)

    async def apply(self, entries: Sequence[StreamEntry]) -> None:
        """Take the entries after `cursor`, or as many as fit a turn. The last commit may still be under way."""
        parsed = [(entry_id, fields[b"v"].decode(), _parse(fields[b"d"])) for entry_id, fields in entries]
        await self._load(parsed)
        results, committed = self._results, entry_order(self.lease.position)
        end_s = time.monotonic() + _ROUND_S
        for entry_id, sender, entry in parsed:
            self._apply(entry_id, sender, entry, results if entry_order(entry_id) > committed else None)
            self.cursor = entry_id
            if time.monotonic() > end_s:
                break

    async def commit(self) -> None:
        """Store what has been applied. Call it only after the last one has succeeded."""
        await self._commit(self._take_overdue())

    async def save_all(self) -> None:
        """Leave nothing for the next holder to apply again."""
        vehicles, self._unsaved = list(self._unsaved), {}
        await self._commit(vehicles)

    async def tidy(self) -> None:
        """Unload the engines of quiet vehicles, and forget those that have been silent for days."""
        now_ms = round(time.time() * 1000)
        self._vehicles = {
            name: vehicle
            for name, vehicle in self._vehicles.items()
            if vehicle in self._unsaved or now_ms - vehicle.entry[0] < _UNLOAD_AFTER_MS
        }
        settings = self._store.settings
        idle_ms = now_ms - round(max(settings.forget_after_s, settings.track_retention_s) * 1000)
        for name in await self._store.call(
            "ZRANGEBYSCORE", self.lease.keys.seen, 0, idle_ms, "LIMIT", 0, _FORGOTTEN_AT_ONCE
        ):
            if name.decode() not in self._vehicles:
                await Fleet(self._store).forget(name.decode(), idle_ms)

    async def _load(self, parsed: list[tuple[bytes, str, Entry]]) -> None:
        """A vehicle with nothing stored comes into being with its first own entry, not by a delivery."""
        senders = {sender for _, sender, _ in parsed if sender}
        addressed = {name for _, _, entry in parsed for delivery in entry.deliveries for name in delivery.vehicles}
        if missing := [name for name in senders | addressed if name not in self._vehicles]:
            keys = [self.lease.keys.of(name) for name in missing]
            states = await asyncio.gather(*(self._store.call("HGETALL", own.state) for own in keys))
            for name, own, stored in zip(missing, keys, states, strict=True):
                if stored or name in senders:
                    self._vehicles[name] = Vehicle(name, own, stored)

    def _apply(self, entry_id: bytes, sender: str, entry: Entry, results: Results | None) -> None:
        order = entry_order(entry_id)
        mail: dict[Vehicle, list[Record | Fix]] = {}
        if sender:
            mail[self._vehicles[sender]] = _decode(entry.records)
        for delivery in entry.deliveries:
            records = _decode_delivered(delivery.record.SerializeToString())
            for name in delivery.vehicles:
                vehicle = self._vehicles.get(name)
                if vehicle and vehicle.entry > (0, 0):
                    mail.setdefault(vehicle, []).extend(records)
        for vehicle, records in mail.items():
            if order > vehicle.entry:
                vehicle.begin(order, again=results is None)
                self._unsaved.setdefault(vehicle, (entry_id, time.monotonic()))
                if sender:
                    vehicle.adopt(entry.profile)
                for record in records:
                    _push(vehicle, record, results)
        if sender and results:
            results.fused[self._vehicles[sender]] += len(entry.records)

    def _take_overdue(self) -> list[Vehicle]:
        vehicles, earliest_s = [], time.monotonic() - _CHECKPOINTS_CATCH_UP_S
        while self.has_overdue:
            vehicles.append(next(iter(self._unsaved)))
            del self._unsaved[vehicles[-1]]
            pause_s = _CHECKPOINTS_SPREAD_S / len(self._vehicles)
            self._next_checkpoint_s = max(self._next_checkpoint_s, earliest_s) + pause_s
        return vehicles

    async def _commit(self, saved: list[Vehicle]) -> None:
        results, self._results = self._results, Results()
        keys, settings = self.lease.keys, self._store.settings
        position = max(self.lease.position, self.cursor, key=entry_order)
        now_ms = round(time.time() * 1000)
        writes = results.writes(keys, settings, now_ms)
        for vehicle in saved:
            expired_ms = max(0, now_ms - round(settings.track_retention_s * 1000))
            writes += vehicle.checkpoint(), *vehicle.new_warnings(), ("ZADD", keys.seen, str(now_ms), vehicle.name)
            writes.append(("XTRIM", vehicle.keys.track, "MINID", str(expired_ms)))
        await self.lease.commit(position, [*writes, *self._trim()])
        results.count_as_committed()

    def _trim(self) -> list[Write]:
        """Drop the entries that every checkpoint has passed."""
        milliseconds, sequence = entry_order(self.cursor)
        needed = next((entry_id for entry_id, _ in self._unsaved.values()), b"%d-%d" % (milliseconds, sequence + 1))
        if needed == self._trimmed_to:
            return []
        self._trimmed_to = needed
        return [("XTRIM", self.lease.keys.inbox, "MINID", needed)]


def _parse(data: bytes) -> Entry:
    try:
        return Entry.FromString(data)
    except DecodeError:
        metrics.drop("damaged entry")
        return Entry()


def _decode(messages: Iterable[records_pb2.Record]) -> list[Record | Fix]:
    records = []
    for message in messages:
        try:
            records.append(record_from_wire(message))
        except ValueError:
            metrics.drop("invalid record")
    return records


@lru_cache(_FRAMES_REMEMBERED)
def _decode_delivered(data: bytes) -> list[Record | Fix]:
    """A frame comes once to each partition that has a hearer. Engines never change it, so they can share one."""
    return _decode([records_pb2.Record.FromString(data)])


def _push(vehicle: Vehicle, record: Record | Fix, results: Results | None) -> None:
    fixes = vehicle.push(record)
    offer = vehicle.offer(record) if isinstance(record, Epoch) else None
    if results:
        received_ms = vehicle.entry[0]
        for fix in fixes:
            results.add_fix(vehicle, fix, received_ms)
        if offer:
            results.add_share(offer, received_ms)

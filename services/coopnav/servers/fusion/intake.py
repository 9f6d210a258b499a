"""One connection's records on their way into the inbox."""

import time
from collections.abc import Sequence

from coopnav.gnss.positions import SurveyedPosition
from coopnav.gnss.time import DAY_NS, format_utc, from_unix_ns
from coopnav.runtime import metrics
from coopnav.runtime.access import Grant
from coopnav.runtime.anchors import AnchorSupply
from coopnav.runtime.history import timing
from coopnav.runtime.inbox import MAX_RECORDS_PER_APPEND, Inbox, LimitReached
from coopnav.runtime.stations import StationStore
from coopnav.runtime.store import Store
from coopnav.runtime.v1.fusion_pb2 import Hello, Receipt
from coopnav.runtime.v1.records_pb2 import Record
from coopnav.runtime.wire import record_from_wire

_MAX_AHEAD_NS = DAY_NS  # a record from the far future would make every later one look old


class Intake:
    def __init__(self, store: Store, inbox: Inbox, hello: Hello) -> None:
        self._vehicle, self._profile = hello.vehicle, hello.profile
        self._inbox, self._anchors, self._stations = inbox, AnchorSupply(store), StationStore(store)

    async def take(self, records: Sequence[Record], grant: Grant) -> Receipt:
        """Store the valid records. A fleet's anchor goes just before the first range to it, whatever the batches."""
        if len(records) > MAX_RECORDS_PER_APPEND:
            metrics.drop("upload too large")
            raise LimitReached(f"an Upload has {len(records)} records; the limit is {MAX_RECORDS_PER_APPEND}.")
        receipt, valid = Receipt(), list[Record]()
        for record in records:
            if fault := await self._fault_of(record, grant):
                receipt.refused.append(fault)
                continue
            if record.HasField("uwb") and (anchors := await self._anchors.due(record.uwb)):
                await self._store(valid, receipt)
                await self._store(anchors, Receipt())
                valid = []
            valid.append(record)
        await self._store(valid, receipt)
        metrics.drop("invalid record", len(receipt.refused))
        return receipt

    async def _store(self, records: list[Record], receipt: Receipt) -> None:
        if records:
            stored = await self._inbox.append(self._vehicle, self._profile, records)
            receipt.accepted += stored.accepted
            receipt.repeated += stored.repeated
            receipt.outdated += stored.outdated

    async def _fault_of(self, message: Record, grant: Grant) -> str | None:
        try:
            record, time_ns = record_from_wire(message), timing(message)[1]
            if time_ns > from_unix_ns(time.time_ns()) + _MAX_AHEAD_NS:
                raise ValueError(f"{format_utc(time_ns)} is more than a day ahead of the server's clock")
        except ValueError as error:
            return f"{message.WhichOneof('kind') or 'record'}: {error}"
        if isinstance(record, SurveyedPosition):
            return await self._stations.claim(self._vehicle, record.place, grant)
        return None

"""A vehicle's link to the fusion service, which keeps each record until it is acknowledged."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import grpc

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.gnss.fix import Fix
from coopnav.gnss.records import Record
from coopnav.runtime.channel import Endpoint, will_pass
from coopnav.runtime.history import UNTIMED, timing
from coopnav.runtime.keys import check_vehicle_id
from coopnav.runtime.v1 import fusion_pb2 as pb
from coopnav.runtime.v1 import fusion_pb2_grpc, records_pb2
from coopnav.runtime.wire import record_to_wire
from coopnav.servers.agent.spool import Spool

RECEIPT_DELAY_MS = 1_000
RECORDS_PER_UPLOAD = 16  # a few milliseconds of the service's time, so that catching up delays nobody
_UPLOADS_IN_FLIGHT = 64
_RETRY_S = 0.25
_SLOW_WELCOME_S = 5.0
_SHED_AT_ONCE = 100


@dataclass(slots=True)
class Tally:
    """What became of the records. `fixes` and `waiting` are the service's word at the end."""

    accepted: int = 0
    repeated: int = 0
    outdated: int = 0
    refused: int = 0
    fixes: int = 0
    waiting: int = 0


@dataclass(slots=True)
class _Session:
    welcome: pb.Welcome | None = None
    in_flight: deque[int] = field(default_factory=deque)  # the last record of each upload that has no receipt
    over: bool = False


class Uplink:
    """Use it as a context manager, `send` from any thread, and `finish` to wait until all is acknowledged.

    It reconnects for as long as it takes, but gives up if the first contact takes longer than `patience_s`.
    When the spool is full, `send` waits; for a `live` source, which cannot wait, the oldest measurements go instead.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        vehicle: str,
        profile: pb.Profile,
        diagnostics: Diagnostics,
        *,
        spool: Spool | None = None,
        live: bool = False,
        patience_s: float = math.inf,
        say: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.vehicle = check_vehicle_id(vehicle)
        self.tally = Tally()
        self._endpoint = endpoint
        self._hello = pb.Hello(vehicle=vehicle, profile=profile, receipt_delay_ms=RECEIPT_DELAY_MS)
        self._diagnostics, self._say = diagnostics, say
        self._spool, self._live = spool or Spool(), live
        self._give_up_s = time.monotonic() + patience_s
        self._changed = threading.Condition()
        self._history: pb.History | None = None
        self._failure: Exception | None = None
        self._finishing = self._ended = self._down = False
        self._channel = endpoint.channel()
        self._thread = threading.Thread(target=self._keep_linked, daemon=True)

    def __enter__(self) -> "Uplink":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify_all()
        self._channel.close()
        self._thread.join()
        with self._changed:
            self._spool.close()

    @property
    def unacknowledged(self) -> int:
        return self._spool.count

    def history(self) -> pb.History:
        """What the service had from this vehicle at the first contact, which this waits for."""
        with self._changed:
            if not self._wait_for(lambda: self._history is not None, _SLOW_WELCOME_S) and not self._down:
                self._say(f"waiting for {self._endpoint.address}: a filter's first use compiles it for a minute or two")
            self._wait_for(lambda: self._history is not None)
        assert self._history is not None
        return self._history

    def send(self, record: Record | Fix) -> None:
        self.send_message(record_to_wire(record))

    def send_message(self, message: records_pb2.Record) -> None:
        spool = self._spool
        with self._changed:
            self._wait_for(lambda: self._live or spool.bytes < spool.max_bytes)
            if spool.bytes >= spool.max_bytes:
                self._diagnostics.skip("spool full", "the oldest measurements", spool.shed(_SHED_AT_ONCE))
            spool.put(message.SerializeToString(), lasting=timing(message)[0] == UNTIMED)
            self._changed.notify_all()

    def finish(self, timeout_s: float | None = None) -> Tally:
        """Wait until everything is acknowledged and, if fusion is running, fused."""
        with self._changed:
            self._finishing = True
            self._changed.notify_all()
            self._wait_for(lambda: self._ended, timeout_s)
        return self.tally

    def _wait_for(self, condition: Callable[[], bool], timeout_s: float | None = None) -> bool:
        met = self._changed.wait_for(lambda: self._failure is not None or condition(), timeout_s)
        if self._failure:
            raise self._failure
        return met

    def _keep_linked(self) -> None:
        try:
            while not self._ended:
                session = _Session()
                try:
                    self._converse(session)
                except grpc.RpcError as error:
                    if not self._ended:
                        self._note_break(error)
                finally:
                    with self._changed:
                        session.over = True
                        self._changed.notify_all()
                with self._changed:
                    self._changed.wait_for(lambda: self._ended, _RETRY_S)
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        with self._changed:
            self._failure, self._ended = None if self._ended else error, True
            self._changed.notify_all()

    def _note_break(self, error: Any) -> None:
        address = self._endpoint.address
        if not will_pass(error):
            raise CoopnavError(f"{address} refuses vehicle {self.vehicle}: {error.details()}")
        cause = str(error.details()).rpartition("last error: ")[2]
        if self._history is None and time.monotonic() > self._give_up_s:
            raise CoopnavError(
                f"no fusion service answers at {address} ({cause}). Start one with `coopnav up`, "
                "and check --server and whether it needs --tls."
            )
        if not self._down and error.code() != grpc.StatusCode.RESOURCE_EXHAUSTED:
            self._down = True
            self._say(f"no link to {address} ({cause}); trying again")

    def _converse(self, session: _Session) -> None:
        stub = fusion_pb2_grpc.FusionStub(self._channel)
        for reply in stub.Ingest(self._uploads(session), metadata=self._endpoint.metadata):
            with self._changed:
                if reply.HasField("welcome"):
                    session.welcome = reply.welcome
                    self._history = self._history or reply.welcome.history
                    if self._down:
                        self._say(f"linked to {self._endpoint.address}, with {self._spool.count} records to catch up")
                    self._down = False
                elif reply.HasField("receipt"):
                    covered = [session.in_flight.popleft() for _ in range(reply.receipt.uploads)]
                    self._spool.remove_through(covered[-1])
                    self._count(reply.receipt)
                elif reply.HasField("summary"):
                    self.tally.fixes, self.tally.waiting = reply.summary.fixes, reply.summary.waiting
                    for warning in reply.summary.warnings:
                        self._diagnostics.warn(warning)
                    self._ended = True
                self._changed.notify_all()

    def _count(self, receipt: pb.Receipt) -> None:
        self.tally.accepted += receipt.accepted
        self.tally.repeated += receipt.repeated
        self.tally.outdated += receipt.outdated
        self.tally.refused += len(receipt.refused)
        for reason in receipt.refused:
            self._diagnostics.skip("refused by the service", reason)

    def _uploads(self, session: _Session) -> Iterator[pb.Upload]:
        """Runs in a thread of gRPC's."""
        yield pb.Upload(hello=self._hello)
        sent, allowed_s = 0, 0.0
        while rows := self._next_rows(session, sent):
            assert session.welcome
            time.sleep(max(0.0, allowed_s - time.monotonic()))
            sent, allowed_s = rows[-1][0], time.monotonic() + len(rows) / session.welcome.max_records_per_s
            yield pb.Upload(records=[records_pb2.Record.FromString(data) for _, data in rows])

    def _next_rows(self, session: _Session, sent: int) -> list[tuple[int, bytes]]:
        """Waits for records that may be sent. None come once the session is over, or all is sent."""
        with self._changed:
            while not (session.over or self._ended):
                if session.welcome and len(session.in_flight) < _UPLOADS_IN_FLIGHT:
                    if rows := _fitting(self._spool.after(sent, RECORDS_PER_UPLOAD), session.welcome):
                        session.in_flight.append(rows[-1][0])
                        return rows
                    if self._finishing:
                        break
                self._changed.wait()
        return []


def _fitting(rows: list[tuple[int, bytes]], limits: pb.Welcome) -> list[tuple[int, bytes]]:
    rows = rows[: min(limits.max_records_per_upload, limits.max_records_per_s)]
    while len(rows) > 1 and sum(len(data) + 8 for _, data in rows) > limits.max_upload_bytes:
        rows.pop()
    return rows

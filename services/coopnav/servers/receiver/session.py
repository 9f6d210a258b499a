"""One stream of samples through the receiver, in a thread of its own, and what it gives into the fleet."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import asdict, dataclass
from typing import TypeVar

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.sample_layout import named_layout
from coopnav.formats.sampling import Sampling
from coopnav.gnss.ephemeris import NavigationRecord
from coopnav.gnss.fix import Fix
from coopnav.gnss.positions import Place
from coopnav.gnss.time import DAY_NS, LATEST_NS, format_utc, from_unix_ns
from coopnav.receiver.assisted import Assistance
from coopnav.receiver.pipeline import Output, Receiver
from coopnav.receiver.reception import Reception
from coopnav.receiver.settings import DEFAULT_MODE, Settings
from coopnav.runtime.inbox import MAX_RECORDS_PER_APPEND, TooFast
from coopnav.runtime.profiles import make_profile
from coopnav.runtime.service import RETRY_S, in_thread
from coopnav.runtime.v1 import receiver_pb2 as pb
from coopnav.runtime.v1.fusion_pb2 import Profile, Receipt
from coopnav.runtime.v1.records_pb2 import Record
from coopnav.runtime.wire import check_place, fix_to_wire, record_from_wire, record_to_wire

Result = TypeVar("Result")
Append = Callable[[str, Profile, Sequence[Record]], Awaitable[Receipt]]
Reply = Callable[[pb.ReceiverReply], Awaitable[None]]

_LONGEST_WAIT_S = 0.05  # outputs are stored together if they come faster than this


@dataclass(frozen=True, slots=True)
class Order:
    vehicle: str
    sampling: Sampling
    settings: Settings
    assistance: Assistance
    alone: bool = False

    @classmethod
    def from_hello(cls, hello: pb.SampleHello) -> "Order":
        sampling = Sampling(named_layout(hello.format[:40]), hello.rate_hz, hello.if_hz, hello.invert_q)
        settings = Settings(mode=hello.mode[:40] or DEFAULT_MODE, troposphere=not hello.no_troposphere)
        try:
            records = [record_from_wire(record) for record in hello.navigation]
            navigation = [record for record in records if isinstance(record, NavigationRecord)]
            if len(navigation) < len(records):
                raise ValueError("navigation may hold only ephemerides and ionosphere terms")
            if not 0 <= hello.time_ns <= LATEST_NS:
                raise ValueError("time_ns is no GPS time")
            if hello.HasField("near"):
                check_place(hello.near)
        except ValueError as error:
            raise CoopnavError(f"the SampleHello is not valid: {error}.") from None
        near = Place(hello.near.lat_deg, hello.near.lon_deg, hello.near.height_m) if hello.HasField("near") else None
        assistance = Assistance(navigation, hello.time_ns if hello.HasField("time_ns") else None, near)
        return cls(hello.vehicle, sampling, settings, assistance, hello.alone)


class Session:
    """The thread waits for each thing that it asks of the event loop, so a slow fleet slows the sender."""

    def __init__(self, order: Order, append: Append) -> None:
        self._order, self._append, self._loop = order, append, asyncio.get_running_loop()
        self._profile = make_profile(alone=order.alone, own_fixes=True)
        self._waiting: list[Output] = []
        self._replies: list[pb.ReceiverReply] = []
        self._diagnostics = Diagnostics(lambda text: self._replies.append(pb.ReceiverReply(warning=text)))
        self._status_due_s, self._flush_due_s, self._over = 1.0, 0.0, False

    def pulled(self, read: Callable[[], Awaitable[bytes | None]]) -> Iterator[bytes]:
        """The pieces that `read` gives until it gives None, for `run`."""
        while (piece := self._on_loop(read)) is not None:
            yield piece

    async def run(self, pieces: Iterable[bytes], reply: Reply) -> None:
        """To the end of the samples. Raises CoopnavError if they gave no fix."""
        try:
            await in_thread(lambda: self._work(pieces, reply))
        finally:
            self._over = True

    def _work(self, pieces: Iterable[bytes], reply: Reply) -> None:
        def progress(receiver: Receiver) -> None:
            if receiver.elapsed_s >= self._status_due_s:
                self._status_due_s += 1.0
                states = [pb.SatelliteState(**asdict(state)) for state in receiver.satellites()]
                status = pb.ReceiverStatus(elapsed_s=receiver.elapsed_s, satellites=states)
                self._replies.append(pb.ReceiverReply(status=status))
            if time.monotonic() >= self._flush_due_s:
                self._flush(reply)

        order = self._order
        try:
            for output in Reception(
                order.vehicle, order.sampling, pieces, order.settings, order.assistance, self._diagnostics, progress
            ):
                if isinstance(output, Fix) and output.time_ns > from_unix_ns(time.time_ns()) + DAY_NS:
                    raise CoopnavError(
                        f"{order.vehicle}: the signal's time, {format_utc(output.time_ns)}, is more than a day ahead "
                        "of the server's clock. Mend that clock, or the stated time."
                    )
                self._waiting.append(output)
        finally:
            self._flush(reply)

    def _flush(self, reply: Reply) -> None:
        if self._over:
            raise CancelledError
        if self._waiting or self._replies:
            self._flush_due_s = time.monotonic() + _LONGEST_WAIT_S
            self._on_loop(lambda: self._deliver(reply))

    async def _deliver(self, reply: Reply) -> None:
        while outputs := self._waiting[:MAX_RECORDS_PER_APPEND]:
            try:
                receipt = await self._append(self._order.vehicle, self._profile, list(map(record_to_wire, outputs)))
            except TooFast:
                await asyncio.sleep(RETRY_S)
                continue
            del self._waiting[: len(outputs)]
            if receipt.repeated or receipt.outdated:
                self._diagnostics.warn(
                    f"the fleet already has {self._order.vehicle} at this time or later, and keeps that."
                )
            self._replies += [pb.ReceiverReply(fix=fix_to_wire(each)) for each in outputs if isinstance(each, Fix)]
        while self._replies:
            await reply(self._replies.pop(0))

    def _on_loop(self, step: Callable[[], Awaitable[Result]]) -> Result:
        async def awaited() -> Result:
            return await step()

        if self._over:
            raise CancelledError
        return asyncio.run_coroutine_threadsafe(awaited(), self._loop).result()

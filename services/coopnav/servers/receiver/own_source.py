"""The service's own samples, as on board a vehicle: a pipe that a radio fills, or a recording to replay."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.recording import open_recording
from coopnav.gnss.time import from_unix_ns
from coopnav.receiver.assistance_options import read_assistance
from coopnav.receiver.settings import DEFAULT_MODE, Settings
from coopnav.runtime.inbox import Inbox
from coopnav.runtime.keys import check_vehicle_id
from coopnav.runtime.service import RETRY_S, Service, in_thread
from coopnav.runtime.store import UNAVAILABLE
from coopnav.runtime.v1.fusion_pb2 import Profile, Receipt
from coopnav.runtime.v1.receiver_pb2 import ReceiverReply
from coopnav.runtime.v1.records_pb2 import Record
from coopnav.servers.receiver.pacing import paced
from coopnav.servers.receiver.session import Order, Session

log = logging.getLogger(__name__)


class OwnSource:
    """Making one checks the settings. A named pipe is opened again whenever its writer leaves."""

    def __init__(self, service: Service) -> None:
        settings = service.settings
        assert settings.receiver_source is not None
        self._service, self._inbox = service, Inbox(service.store)
        try:
            self._recording = recording = open_recording(
                *(settings.receiver_source, settings.receiver_format, settings.receiver_rate_hz),
                *(settings.receiver_if_hz, settings.receiver_invert_q),
            )
            nav = [settings.receiver_nav] if settings.receiver_nav else None
            self._order = Order(
                check_vehicle_id(settings.receiver_vehicle),
                recording.sampling,
                Settings(mode=settings.receiver_mode or DEFAULT_MODE, troposphere=settings.receiver_troposphere),
                read_assistance(recording, nav, settings.receiver_time, settings.receiver_near, Diagnostics()),
            )
        except CoopnavError as error:
            raise CoopnavError(f"the COOPNAV_RECEIVER_ settings are not usable: {error}") from None

    async def run(self) -> None:
        recording = self._recording
        while True:
            try:
                await self._receive()
                log.info("the samples have ended", extra={"source": recording.name})
            except (CoopnavError, OSError) as error:
                log.error("the samples gave out", extra={"source": recording.name, "cause": str(error)})
            if not (recording.path.is_fifo() and await self._service.rest(RETRY_S)):
                return

    async def _receive(self) -> None:
        order, blocks, live = self._order, iter(self._recording.blocks()), self._recording.byte_count is None
        first = await in_thread(lambda: next(blocks, b""))  # a pipe may wait hours for its radio
        if live and order.assistance.time_ns is None:
            order = replace(order, assistance=replace(order.assistance, time_ns=from_unix_ns(time.time_ns())))
        pieces = paced(chain([first], blocks), order.sampling, 0 if live else self._service.settings.receiver_speed)
        await Session(order, self._append).run(pieces, _log_warning)

    async def _append(self, vehicle: str, profile: Profile, records: Sequence[Record]) -> Receipt:
        while True:
            try:
                return await self._inbox.append(vehicle, profile, records)
            except UNAVAILABLE:
                if not await self._service.rest(RETRY_S):
                    return Receipt()


async def _log_warning(reply: ReceiverReply) -> None:
    if reply.warning:
        log.warning("the receiver warns", extra={"cause": reply.warning})

"""`coopnav serve receiver`. It loads the signal processing only when samples come, so an idle one is light."""

import asyncio
from functools import partial
from importlib import import_module
from typing import Any

import grpc

from coopnav.errors import CoopnavError
from coopnav.runtime import metrics
from coopnav.runtime.access import Access, Pass
from coopnav.runtime.inbox import Inbox, LimitReached, TooFast
from coopnav.runtime.keys import check_vehicle_id
from coopnav.runtime.rpc import grpc_server, pass_of, status_codes
from coopnav.runtime.service import Service, in_thread
from coopnav.runtime.store import Store
from coopnav.runtime.v1 import receiver_pb2 as pb
from coopnav.runtime.v1 import receiver_pb2_grpc

_LONGEST_SILENCE_S = 60.0  # a stream that neither sends nor reads for this long gives its place to another


async def run(service: Service) -> None:
    own = None
    if service.settings.receiver_source:
        from coopnav.servers.receiver.own_source import OwnSource

        own = OwnSource(service)
    add = partial(receiver_pb2_grpc.add_ReceiverServicer_to_server, _Servicer(service.store))
    name = pb.DESCRIPTOR.services_by_name["Receiver"].full_name
    async with grpc_server(service, service.settings.receiver_port, name, add, bulk=True):
        await service.ready()
        if own:
            await service.unless_stopped(own.run())
        await service.stopping.wait()


class _Servicer:
    def __init__(self, store: Store) -> None:
        self._settings, self._access, self._inbox = store.settings, Access(store), Inbox(store)
        self._vehicles: set[str] = set()

    async def Receive(self, _: object, context: Any) -> None:
        async with status_codes(context):
            token = pass_of(self._access, context)
            grant, first = await token.grant(), await _patiently(context.read())
            if first is grpc.aio.EOF or not first.HasField("hello"):
                raise CoopnavError("the first SampleUpload must carry a SampleHello.")
            vehicle = check_vehicle_id(first.hello.vehicle)
            grant.require_sender(vehicle)
            await self._inbox.check_room(vehicle)
            if vehicle in self._vehicles:
                raise TooFast(f"{vehicle} is already sending samples; end that stream, or use another id.")
            if len(self._vehicles) >= self._settings.max_sample_streams:
                metrics.drop("too many sample streams")
                raise LimitReached(
                    f"this receiver has its limit of {self._settings.max_sample_streams} streams of samples; "
                    "use another, or raise COOPNAV_MAX_SAMPLE_STREAMS."
                )
            self._vehicles.add(vehicle)
            try:
                await self._receive(first, token, context)
            finally:
                self._vehicles.remove(vehicle)

    async def _receive(self, first: pb.SampleUpload, token: Pass, context: Any) -> None:
        sessions = await in_thread(lambda: import_module("coopnav.servers.receiver.session"))
        waiting = [first.samples]

        async def read() -> bytes | None:
            if waiting:
                return waiting.pop()
            if (upload := await _patiently(context.read())) is grpc.aio.EOF:
                return None
            if upload.HasField("hello"):
                raise CoopnavError("only the first SampleUpload may carry a SampleHello.")
            await token.grant()
            return bytes(upload.samples)

        session = sessions.Session(sessions.Order.from_hello(first.hello), self._inbox.append)
        await session.run(session.pulled(read), lambda reply: _patiently(context.write(reply)))


async def _patiently(step: Any) -> Any:
    try:
        return await asyncio.wait_for(step, _LONGEST_SILENCE_S)
    except TimeoutError:
        raise CoopnavError(f"the stream stood still for {_LONGEST_SILENCE_S:.0f} s; open a new one.") from None

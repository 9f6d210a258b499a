"""The Fusion gRPC service. `coopnav serve ingest` runs it alone, as one address before many replicas."""

import asyncio
import gc
import time
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager
from functools import partial
from typing import Any

import grpc

from coopnav.errors import CoopnavError
from coopnav.fusion.options import DEFAULT_FILTER
from coopnav.runtime import metrics
from coopnav.runtime.access import RECHECK_S, Access
from coopnav.runtime.feed import Feed
from coopnav.runtime.fleet import Fleet
from coopnav.runtime.inbox import MAX_RECORDS_PER_APPEND, Inbox
from coopnav.runtime.keys import check_vehicle_id
from coopnav.runtime.profiles import options_of
from coopnav.runtime.rpc import grpc_server, pass_of, status_codes
from coopnav.runtime.service import Service
from coopnav.runtime.store import Store
from coopnav.runtime.v1 import fusion_pb2 as pb
from coopnav.runtime.v1 import fusion_pb2_grpc, records_pb2
from coopnav.servers.fusion.intake import Intake
from coopnav.servers.fusion.receipts import Receipts
from coopnav.servers.fusion.warmup import Warmer

_SUMMARY_WAIT_S, _SUMMARY_POLL_S = 30.0, 0.02


async def run(service: Service) -> None:
    async with ingest_server(service):
        gc.freeze()
        await service.ready()
        await service.stopping.wait()


def ingest_server(service: Service) -> AbstractAsyncContextManager[None]:
    add = partial(fusion_pb2_grpc.add_FusionServicer_to_server, _Servicer(service.store))
    return grpc_server(service, service.settings.grpc_port, pb.DESCRIPTOR.services_by_name["Fusion"].full_name, add)


class _Servicer:
    def __init__(self, store: Store) -> None:
        self._store, self._settings, self._warmer = store, store.settings, Warmer()
        self._access, self._inbox, self._fleet = Access(store), Inbox(store), Fleet(store)
        self._feed = Feed(store, lambda news: news.fix)

    async def Ingest(self, _: object, context: Any) -> None:
        async with status_codes(context):
            token, began_ms = pass_of(self._access, context), time.time() * 1000
            grant, first = await token.grant(), await context.read()
            if first is grpc.aio.EOF or not first.HasField("hello"):
                raise CoopnavError("the first Upload must carry a Hello.")
            hello = first.hello
            grant.require_sender(check_vehicle_id(hello.vehicle))
            await context.write(pb.IngestReply(welcome=await self._welcome(hello)))
            intake, receipts = Intake(self._store, self._inbox, hello), Receipts(context, hello.receipt_delay_ms)
            if first.records:
                await receipts.add(await intake.take(first.records, grant))
            with metrics.LINKS.track_inprogress():
                while (upload := await context.read()) is not grpc.aio.EOF:
                    if upload.HasField("hello"):
                        raise CoopnavError("only the first Upload may carry a Hello; open a stream for each vehicle.")
                    await receipts.add(await intake.take(upload.records, await token.grant()))
            await receipts.send()
            await context.write(pb.IngestReply(summary=await self._summary(hello.vehicle, began_ms)))

    async def Watch(self, request: pb.WatchRequest, context: Any) -> AsyncIterator[records_pb2.Fix]:
        async with status_codes(context):
            token = pass_of(self._access, context)
            (await token.grant()).require_reader(request.vehicle)
            async with self._feed.listen([check_vehicle_id(request.vehicle)]) as listener:
                await context.send_initial_metadata(())  # tells the caller that no fix will be missed from here on
                while True:
                    fixes = await listener.take(RECHECK_S)
                    await token.grant()
                    for fix in fixes:
                        yield fix

    async def _welcome(self, hello: pb.Hello) -> pb.Welcome:
        options = options_of(hello.profile)
        await self._inbox.check_room(hello.vehicle)
        if options.filter != DEFAULT_FILTER:
            # Compiled here into the cache on disk, it holds up this vehicle only, and not a replica's others.
            await self._warmer.warm(options)
        return pb.Welcome(
            history=await self._inbox.history(hello.vehicle),
            max_records_per_upload=MAX_RECORDS_PER_APPEND,
            max_upload_bytes=self._settings.max_message_bytes,
            max_records_per_s=self._settings.max_records_per_s,
        )

    async def _summary(self, vehicle: str, since_ms: float) -> pb.Summary:
        deadline_s = time.monotonic() + _SUMMARY_WAIT_S
        while (progress := await self._fleet.progress(vehicle)) and progress.waiting and time.monotonic() < deadline_s:
            await asyncio.sleep(_SUMMARY_POLL_S)
        if progress is None:
            return pb.Summary()
        warnings = [text for received_ms, text in progress.warnings if received_ms >= since_ms]
        return pb.Summary(waiting=progress.waiting, fixes=progress.fixes, warnings=warnings)

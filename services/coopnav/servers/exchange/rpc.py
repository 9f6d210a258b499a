"""The Exchange gRPC service."""

import asyncio
import time
from contextlib import AbstractAsyncContextManager
from functools import partial
from typing import Any

import grpc

from coopnav.errors import CoopnavError
from coopnav.exchange import geonet
from coopnav.exchange.codec import BadFrame
from coopnav.gnss.positions import Place
from coopnav.runtime import metrics
from coopnav.runtime.access import RECHECK_S, Access
from coopnav.runtime.feed import Listener
from coopnav.runtime.inbox import LimitReached
from coopnav.runtime.outsiders import PRESENT_S, Post, authorised_sender, member_name
from coopnav.runtime.rpc import grpc_server, pass_of, status_codes
from coopnav.runtime.service import Service
from coopnav.runtime.store import Store
from coopnav.runtime.v1 import exchange_pb2 as pb
from coopnav.runtime.v1 import exchange_pb2_grpc
from coopnav.runtime.wire import check_place
from coopnav.servers.exchange.mail import Postman


def exchange_server(service: Service, postman: Postman) -> AbstractAsyncContextManager[None]:
    add = partial(exchange_pb2_grpc.add_ExchangeServicer_to_server, _Servicer(service.store, postman))
    name = pb.DESCRIPTOR.services_by_name["Exchange"].full_name
    return grpc_server(service, service.settings.exchange_port, name, add)


class _Servicer:
    def __init__(self, store: Store, postman: Postman) -> None:
        self._access, self._post, self._postman = Access(store), Post(store), postman
        self._room = store.settings.max_outside_senders

    async def Share(self, _: object, context: Any) -> None:
        async with status_codes(context):
            token = pass_of(self._access, context)
            grant, first = await token.grant(), await context.read()
            if first is grpc.aio.EOF:
                grant.require_sender(grant.vehicle or "that sends")
                raise CoopnavError("the stream ended before its first message.")
            sender, replies = authorised_sender(grant, first.sender, first.cem), Listener[pb.Incoming]()
            if not self._room:
                raise LimitReached("the most outside agents are connected already (COOPNAV_MAX_OUTSIDE_SENDERS).")

            def listener(packet: bytes) -> None:
                replies.put(pb.Incoming(cem=packet[geonet.HEADER_BYTES :]))

            self._room -= 1
            taking = None
            try:
                await self._postman.add(member_name(sender, False), listener)
                await self._take(sender, first, replies)
                await context.send_initial_metadata(())
                taking = asyncio.create_task(self._take_all(sender, context, replies))
                while not (taking.done() and time.monotonic() > taking.result() + 2 * PRESENT_S):
                    waiting = await replies.take(RECHECK_S)
                    await token.grant()
                    for reply in waiting:
                        await context.write(reply)
            finally:
                self._room += 1
                self._postman.remove(member_name(sender, False), listener)
                if taking:
                    taking.cancel()

    async def _take_all(self, sender: str, context: Any, replies: Listener[pb.Incoming]) -> float:
        """Returns when the agent's side ended."""
        while (message := await context.read()) is not grpc.aio.EOF:
            await self._take(sender, message, replies)
        return time.monotonic()

    async def _take(self, sender: str, message: pb.Outgoing, replies: Listener[pb.Incoming]) -> None:
        try:
            await self._post.send([self._post.admit(sender, message.cem, _place_of(message))])
        except BadFrame as bad:
            metrics.drop(f"CEM: {bad.reason}")
            replies.put(pb.Incoming(refused=f"{bad.reason}: {bad}"))


def _place_of(message: pb.Outgoing) -> Place | None:
    if not message.HasField("near"):
        return None
    try:
        check_place(message.near)
    except ValueError as error:
        raise BadFrame("malformed", f"near: {error}") from None
    return Place(message.near.lat_deg, message.near.lon_deg, message.near.height_m)

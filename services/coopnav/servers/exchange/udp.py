"""The exchange's UDP port. Anybody on an allowed network may send to it, so nothing that comes is trusted."""

import asyncio
import ipaddress
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any

from coopnav.errors import CoopnavError
from coopnav.exchange import geonet
from coopnav.exchange.codec import BadFrame, station_of
from coopnav.runtime import metrics
from coopnav.runtime.outsiders import PRESENT_S, Post, member_name
from coopnav.runtime.service import Service
from coopnav.runtime.settings import host_and_port
from coopnav.runtime.store import UNAVAILABLE
from coopnav.runtime.v1.stored_pb2 import Share
from coopnav.servers.exchange.mail import Postman

_MOST_WAITING = 2000  # frames on their way to Redis
_ROUND_S = 0.01
log = logging.getLogger(__name__)


@dataclass(eq=False, slots=True)
class _Agent:
    """It keeps to one host, and is answered at the port and in the form that it last used."""

    transport: Any
    address: tuple[Any, ...]
    wrapped: bool = False
    heard_s: float = 0.0
    listening: bool = False

    def __call__(self, packet: bytes) -> None:
        self.transport.sendto(packet if self.wrapped else packet[geonet.HEADER_BYTES :], self.address)


class _Gateway(asyncio.DatagramProtocol):
    def __init__(self, service: Service, postman: Postman) -> None:
        try:
            self._allowed = [ipaddress.ip_network(text.strip()) for text in service.settings.udp_allow.split(",")]
        except ValueError as error:
            raise CoopnavError(f"COOPNAV_UDP_ALLOW is not valid: {error}. Give networks such as 10.0.0.0/8.") from None
        self._post, self._postman = Post(service.store), postman
        self._agents: dict[str, _Agent] = {}
        self._waiting: list[Share] = []

    def connection_made(self, transport: Any) -> None:
        self._transport = transport

    def datagram_received(self, packet: bytes, address: tuple[Any, ...]) -> None:
        try:
            self._take(packet, address)
        except BadFrame as bad:
            metrics.drop(f"CEM: {bad.reason}")

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_ROUND_S if self._agents else 10 * _ROUND_S)
            shares, self._waiting = self._waiting, []
            try:
                for sender, agent in list(self._agents.items()):
                    await self._attend(sender, agent)
                await self._post.send(shares)
            except UNAVAILABLE:
                metrics.drop("CEM: no Redis", len(shares))

    def _take(self, packet: bytes, address: tuple[Any, ...]) -> None:
        source = ipaddress.ip_address(address[0].partition("%")[0])
        if not any((getattr(source, "ipv4_mapped", None) or source) in network for network in self._allowed):
            raise BadFrame("address not allowed", "the sender is outside COOPNAV_UDP_ALLOW")
        if len(self._waiting) >= _MOST_WAITING:
            raise BadFrame("rate limit", "frames come faster than they can be stored")
        frame, near = geonet.unwrap(packet)
        sender = str(station_of(frame))
        agent = self._agents.get(sender) or _Agent(self._transport, address)
        if agent.address[0] != address[0]:
            raise BadFrame("station id in use", f"station {sender} is sending from another address")
        self._waiting.append(self._post.admit(sender, frame, near, untrusted=True))
        agent.address, agent.wrapped, agent.heard_s = address, geonet.is_wrapped(packet), time.monotonic()
        self._agents[sender] = agent

    async def _attend(self, sender: str, agent: _Agent) -> None:
        if time.monotonic() - agent.heard_s > PRESENT_S:
            self._postman.remove(member_name(sender, True), agent)
            del self._agents[sender]
        elif not agent.listening:
            await self._postman.add(member_name(sender, True), agent)
            agent.listening = True


@asynccontextmanager
async def udp_gateway(service: Service, postman: Postman) -> AsyncIterator[None]:
    gateway, host, port = _Gateway(service, postman), service.settings.host, service.settings.udp_port or 0
    try:
        transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(lambda: gateway, (host, port))
    except OSError as error:
        raise CoopnavError(f"cannot listen on UDP port {port}: {error.strerror}. Change COOPNAV_UDP_PORT.") from None
    log.info("listening for UDP", extra={"address": host_and_port(*transport.get_extra_info("sockname")[:2])})
    running = asyncio.create_task(gateway.run())
    running.add_done_callback(lambda _: service.stopping.set())
    try:
        yield
    finally:
        running.cancel()
        transport.close()

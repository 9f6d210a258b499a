"""`coopnav serve exchange`."""

import asyncio
import gc
import math
import time
from contextlib import AsyncExitStack

from coopnav.runtime import presence
from coopnav.runtime.service import RETRY_S, Service
from coopnav.runtime.store import UNAVAILABLE
from coopnav.servers.exchange.mail import Postman
from coopnav.servers.exchange.router import Router
from coopnav.servers.exchange.rpc import exchange_server
from coopnav.servers.exchange.udp import udp_gateway

_ENTRIES_PER_READ = 64
_WAIT_S = 0.2
_SHORTEST_ROUND_S = 0.05  # lets frames gather: fusion pays for each batch that it is handed
_BALANCE_EVERY_S = 1.0


async def run(service: Service) -> None:
    router, postman = Router(service.store), Postman(service.store)
    async with AsyncExitStack() as stack:
        await stack.enter_async_context(exchange_server(service, postman))
        if service.settings.udp_port is not None:
            await stack.enter_async_context(udp_gateway(service, postman))
        gc.freeze()
        await asyncio.gather(*map(service.unless_stopped, (_route(service, router), postman.run())))


async def _route(service: Service, router: Router) -> None:
    store, balanced_s = service.store, -math.inf
    cursors: dict[str, bytes] = {}
    while True:
        started_s = time.monotonic()
        try:
            if started_s - balanced_s > _BALANCE_EVERY_S:
                cursors = {key: cursors.get(key) or await store.stream_end(key) for key in await _own_streams(service)}
                await router.tidy()
                balanced_s = started_s
                if not service.instance.ready:
                    await service.ready()
            found = await store.read(cursors, _ENTRIES_PER_READ, _WAIT_S)
            cursors |= {key: entries[-1][0] for key, entries in found.items()}
            await router.route([fields[b"d"] for entries in found.values() for _, fields in entries])
        except UNAVAILABLE:
            if not service.instance.ready:
                await service.ready()
            await asyncio.sleep(RETRY_S)
        await asyncio.sleep(started_s + _SHORTEST_ROUND_S - time.monotonic())


async def _own_streams(service: Service) -> list[str]:
    """The replicas deal the partitions out in the order of their ids.

    No lease is needed: while two disagree, a frame is lost or comes twice, and a radio does the same.
    """
    others = {one.id for one in await presence.instances(service.store) if one.service == "exchange" and one.ready}
    replicas = sorted({*others, service.instance.id})
    return [keys.shares for keys in service.store.partitions[replicas.index(service.instance.id) :: len(replicas)]]

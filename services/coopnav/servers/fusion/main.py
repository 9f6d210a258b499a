"""`coopnav serve fusion`."""

import gc
import logging
import threading
from contextlib import nullcontext

from coopnav.fusion.options import Options
from coopnav.runtime.service import Service, in_thread
from coopnav.servers.fusion.ingest import ingest_server
from coopnav.servers.fusion.replica import run_replica
from coopnav.servers.fusion.warmup import Warmer

log = logging.getLogger(__name__)


async def run(service: Service) -> None:
    stopping = threading.Event()
    async with ingest_server(service) if service.settings.fusion_listens else nullcontext():
        log.info("loading the kernels; a first start compiles them, which takes a minute or two")
        if not await service.unless_stopped(Warmer().warm(Options())):
            return
        gc.freeze()  # a full collection of numba's objects would stall every vehicle for a tenth of a second
        await service.ready()
        replica = in_thread(lambda: run_replica(service.settings, stopping))
        replica.add_done_callback(lambda _: service.stopping.set())
        await service.stopping.wait()
        stopping.set()
    await replica

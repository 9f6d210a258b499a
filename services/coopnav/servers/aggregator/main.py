"""`coopnav serve aggregator`."""

import asyncio
import gc
import logging
from contextlib import AbstractContextManager, nullcontext

import uvicorn

from coopnav.runtime.access import Access
from coopnav.runtime.listening import check_port, check_tls
from coopnav.runtime.service import Service
from coopnav.runtime.settings import host_and_port
from coopnav.servers.aggregator.app import create_app

_GRACE_S = 5
_POLL_S = 0.02
log = logging.getLogger(__name__)


class _Server(uvicorn.Server):
    def capture_signals(self) -> AbstractContextManager[None]:  # type: ignore[override]
        """The service has them."""
        return nullcontext()


async def run(service: Service) -> None:
    settings = service.settings
    await Access(service.store).check_listening()
    port = check_port(settings.host, settings.port)
    if settings.tls_cert and settings.tls_key:
        check_tls(settings.tls_cert, settings.tls_key)
    config = uvicorn.Config(
        create_app(service.store, service.stopping),
        host=settings.host,
        port=port,
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=_GRACE_S,
    )
    server = _Server(config)
    serving = asyncio.create_task(server.serve())
    serving.add_done_callback(lambda _: service.stopping.set())
    while not server.started and await service.rest(_POLL_S):
        pass
    gc.freeze()
    log.info("listening for HTTP", extra={"address": host_and_port(settings.host, port)})
    await service.ready()
    await service.stopping.wait()
    server.should_exit = True
    await serving

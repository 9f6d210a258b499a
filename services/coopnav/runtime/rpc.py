"""The server side of gRPC: listening with TLS, health and reflection, tokens, and errors as status codes."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from coopnav.errors import CoopnavError
from coopnav.runtime.access import Access, Forbidden, Pass, Unauthenticated
from coopnav.runtime.channel import KEEPALIVE_MS
from coopnav.runtime.inbox import LimitReached, TooFast
from coopnav.runtime.listening import check_port, check_tls
from coopnav.runtime.service import RETRY_S, Service
from coopnav.runtime.settings import host_and_port
from coopnav.runtime.store import UNAVAILABLE

_GRACE_S = 0.5  # vehicles' streams never end by themselves, and a cut one loses nothing
_WINDOW_BYTES = 1 << 18  # lets a vehicle catch up at its full rate over a link with a delay of 100 ms
_CODES = {
    Unauthenticated: grpc.StatusCode.UNAUTHENTICATED,
    Forbidden: grpc.StatusCode.PERMISSION_DENIED,
    LimitReached: grpc.StatusCode.RESOURCE_EXHAUSTED,
    TooFast: grpc.StatusCode.RESOURCE_EXHAUSTED,
}
log = logging.getLogger(__name__)


@asynccontextmanager
async def grpc_server(
    service: Service, port: int, name: str, add: Callable[[Any], None], *, bulk: bool = False
) -> AsyncIterator[None]:
    """Serve while the block runs. `add` registers the servicer whose full protobuf name is `name`.

    Only for `bulk` data is each link's capacity probed. With small messages the probes cost a tenth of the CPU time.
    """
    settings = service.settings
    await Access(service.store).check_listening()
    check_port(settings.host, port)
    server = grpc.aio.server(
        options=[
            ("grpc.so_reuseport", 0),
            ("grpc.max_receive_message_length", settings.max_message_bytes),
            *(() if bulk else (("grpc.http2.bdp_probe", 0), ("grpc.http2.lookahead_bytes", _WINDOW_BYTES))),
            ("grpc.keepalive_time_ms", 3 * KEEPALIVE_MS),
            ("grpc.http2.min_ping_interval_without_data_ms", KEEPALIVE_MS // 2),
            ("grpc.server.max_pending_requests", settings.max_vehicles),
            ("grpc.server.max_pending_requests_hard_limit", settings.max_vehicles),
        ]
    )
    add(server)
    checks = health.aio.HealthServicer()
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    reflection.enable_server_reflection((name, health.SERVICE_NAME, reflection.SERVICE_NAME), server)
    address = host_and_port(settings.host, port)
    if settings.tls_cert and settings.tls_key:
        check_tls(settings.tls_cert, settings.tls_key)
        pair = (settings.tls_key.read_bytes(), settings.tls_cert.read_bytes())
        server.add_secure_port(address, grpc.ssl_server_credentials([pair]))
    else:
        server.add_insecure_port(address)
    reporting = asyncio.create_task(_report_health(service, checks, name))
    await server.start()
    log.info("listening for gRPC", extra={"address": address})
    try:
        yield
    finally:
        reporting.cancel()
        await checks.enter_graceful_shutdown()
        await server.stop(_GRACE_S)


def pass_of(access: Access, context: Any) -> Pass:
    return Pass(access, next((value for key, value in context.invocation_metadata() if key == "authorization"), None))


@asynccontextmanager
async def status_codes(context: Any) -> AsyncIterator[None]:
    """End a call with the code that fits an error. The trailer "retry" marks a limit that will pass."""
    try:
        yield
    except CoopnavError as error:
        trailers = (("retry", "later"),) if isinstance(error, TooFast) else ()
        await context.abort(_CODES.get(type(error), grpc.StatusCode.INVALID_ARGUMENT), str(error), trailers)
    except UNAVAILABLE:
        await context.abort(grpc.StatusCode.UNAVAILABLE, "the service cannot use Redis at the moment.")


async def _report_health(service: Service, checks: Any, name: str) -> None:
    while True:
        serving = service.instance.ready and service.redis_is_up
        status = health_pb2.HealthCheckResponse.SERVING if serving else health_pb2.HealthCheckResponse.NOT_SERVING
        for subject in (health.OVERALL_HEALTH, name):
            await checks.set(subject, status)
        while serving == (service.instance.ready and service.redis_is_up):
            await asyncio.sleep(RETRY_S)

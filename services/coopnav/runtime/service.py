"""The life of a service process: logs, Redis, presence, signals and a graceful end."""

import asyncio
import logging
import resource
import signal
import socket
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

import uvloop

from coopnav.errors import CoopnavError
from coopnav.runtime import presence
from coopnav.runtime.logs import configure_logs
from coopnav.runtime.settings import Settings
from coopnav.runtime.store import UNAVAILABLE, Store, use_store

RETRY_S = 0.25
"""The pause before Redis is tried again."""

_BEATS_PER_LEASE = 5
log = logging.getLogger(__name__)

Result = TypeVar("Result")


class Service:
    """What a service's `async def run(service)` works with. It calls `ready`, and returns once `stopping` is set."""

    def __init__(self, name: str, store: Store) -> None:
        self.store = store
        self.settings = store.settings
        self.stopping = asyncio.Event()
        self.instance = presence.Instance(name)
        self.redis_is_up = True

    async def ready(self) -> None:
        self.instance.ready = True
        await self.beat()
        log.info("ready")

    async def rest(self, seconds: float) -> bool:
        """Wait a while. False means that the service is stopping."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self.stopping.wait(), seconds)
        return not self.stopping.is_set()

    async def unless_stopped(self, work: Awaitable[object]) -> bool:
        """Wait for some work. False means that it was cancelled because the service is stopping."""
        task, stop = asyncio.ensure_future(work), asyncio.create_task(self.stopping.wait())
        await asyncio.wait((task, stop), return_when=asyncio.FIRST_COMPLETED)
        stop.cancel()
        finished = task.done()
        while task.cancel():  # a call to Redis that fails at the same moment can swallow a cancellation
            await asyncio.wait((task,), timeout=RETRY_S)
        if not task.cancelled():
            task.result()
        return finished

    async def beat(self) -> None:
        try:
            await presence.announce(self.store, self.instance)
        except UNAVAILABLE as error:
            if self.redis_is_up:
                log.warning("waiting for Redis", extra={"address": self.store.address, "cause": str(error)})
            self.redis_is_up = False
        else:
            if not self.redis_is_up:
                log.info("Redis is back")
            self.redis_is_up = True


def run_service(name: str, settings: Settings, body: Callable[[Service], Awaitable[None]]) -> None:
    configure_logs(name, settings)
    with suppress(ValueError, OSError):  # each vehicle has a connection, and the usual soft limit is 1024
        most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    uvloop.run(_live(name, settings, body))


def check_service(name: str, settings: Settings) -> None:
    """Raise unless a process of a service is ready on this host."""
    found = use_store(settings, presence.instances)
    if not any(one.service == name and one.ready and one.host == socket.gethostname() for one in found):
        raise CoopnavError(f"{name} is not ready on this host.")


def in_thread(function: Callable[[], Result]) -> "asyncio.Future[Result]":
    """As `asyncio.to_thread`, but the process can end while the function runs, such as during a compilation."""
    outcome: Future[Result] = Future()
    outcome.set_running_or_notify_cancel()

    def work() -> None:
        try:
            outcome.set_result(function())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return asyncio.wrap_future(outcome)


async def _live(name: str, settings: Settings, body: Callable[[Service], Awaitable[None]]) -> None:
    async with Store(settings) as store:
        service = Service(name, store)
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, service.stopping.set)
        await service.beat()
        # Only on loopback can a service start without Redis: elsewhere it must first see that tokens exist.
        while not settings.on_loopback and not service.redis_is_up:
            if not await service.rest(RETRY_S):
                return
            await service.beat()
        beating = asyncio.create_task(_keep_beating(service))
        beating.add_done_callback(lambda _: service.stopping.set())
        try:
            await body(service)
        finally:
            service.stopping.set()
            await beating
        log.info("stopped")


async def _keep_beating(service: Service) -> None:
    while await service.rest(service.settings.lease_s / _BEATS_PER_LEASE):
        await service.beat()
    with suppress(*UNAVAILABLE):
        await presence.withdraw(service.store, service.instance)

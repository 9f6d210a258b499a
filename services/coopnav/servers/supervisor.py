"""`coopnav up`: every service as a process of its own, started again if it dies and ended in order."""

import asyncio
import os
import signal
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from coopnav.errors import CoopnavError
from coopnav.runtime import presence
from coopnav.runtime.access import Access
from coopnav.runtime.children import COOPNAV, spawn, stop
from coopnav.runtime.embedded import EmbeddedRedis, Running, locked_directory
from coopnav.runtime.listening import check_port, check_tls
from coopnav.runtime.settings import Settings, host_and_port
from coopnav.runtime.store import UNAVAILABLE, Store, use_store
from coopnav.servers.catalogue import SERVICES

_REDIS = "redis"
_POLL_S = 0.1
_RESTART_AFTER_S = 1.0
_SLOW_START_S = 10.0
_UNLESS_SET = {"COOPNAV_LOG_FORMAT": "text", "COOPNAV_LOG_LEVEL": "warning"}
_ALWAYS = {
    "COOPNAV_READY_NEEDS_FUSION": "true",
    "COOPNAV_FUSION_LISTENS": "false",  # with ingest in a process of its own, they can have a core each
}
_LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def run_all(settings: Settings, say: Callable[[str], None]) -> None:
    """Until SIGINT, SIGTERM or SIGHUP."""
    with locked_directory(settings.data_dir) as lock:
        supervisor = _Supervisor(_with_ports(settings), say)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup keeps its meaning
                signal.signal(number, supervisor.ask_to_stop)
        try:
            supervisor.run(lock)
        finally:
            supervisor.stop_all()


def _with_ports(settings: Settings) -> Settings:
    """Every port as a free number. The lesser ones move out of the way unless they were chosen."""
    ports: dict[str, int] = {}
    names = ["port", *(listing.grpc_port for listing in SERVICES.values() if listing.grpc_port)]
    for name in names:
        may_move = name not in ("port", "grpc_port") and name not in settings.model_fields_set
        wanted = 0 if may_move and "grpc_port" in settings.model_fields_set else getattr(settings, name)
        if wanted in ports.values():
            raise CoopnavError(f"two services cannot share port {wanted}; give each its own.")
        while name not in ports:
            try:
                port = check_port(settings.host, wanted)
            except CoopnavError:
                if not (may_move and wanted):
                    raise
                wanted = 0
            else:
                if port not in ports.values():
                    ports[name] = port
    return settings.model_copy(update=ports)


class _Supervisor:
    def __init__(self, settings: Settings, say: Callable[[str], None]) -> None:
        self._settings, self._say = settings, say
        self._starters: dict[str, Callable[[], subprocess.Popen[Any]]] = {}
        self._processes: dict[str, subprocess.Popen[Any]] = {}
        self._stopping = False

    def ask_to_stop(self, *_: object) -> None:
        self._stopping = True

    def run(self, lock: int) -> None:
        if self._settings.tls_cert and self._settings.tls_key:
            check_tls(self._settings.tls_cert, self._settings.tls_key)
        if self._settings.redis_url is None:
            embedded = EmbeddedRedis(self._settings, lock)
            self._settings = self._settings.model_copy(update={"redis_url": embedded.url})
            self._start(_REDIS, embedded.start)
        use_store(self._settings, self._start_services)
        if not self._stopping:
            running = self._describe()
            self._say(f"ready: the map and the API are at {running.api}, and the data in {self._settings.data_dir}")
            self._say(f"send a drive: coopnav agent FILE... --vehicle ID --server {running.grpc['fusion']}")
        while not self._stopping:
            time.sleep(_POLL_S)
            self._restart_the_dead()

    def stop_all(self) -> None:
        """Redis goes last, so that the services can leave their state in it."""
        stop(process for name, process in self._processes.items() if name != _REDIS)
        stop(self._processes.values())

    def _start(self, name: str, starter: Callable[[], "subprocess.Popen[Any]"]) -> None:
        self._starters[name] = starter
        self._processes[name] = starter()

    async def _start_services(self, store: Store) -> None:
        await store.client()
        await Access(store).check_listening()
        environment = {**_UNLESS_SET, **os.environ, **self._settings.environment(), **_ALWAYS}
        for name in SERVICES:
            self._start(name, partial(spawn, [*COOPNAV, "serve", name], env=environment))
        await self._wait_until_ready(store)

    async def _wait_until_ready(self, store: Store) -> None:
        waiting = {name for name in self._processes if name != _REDIS}
        self._say(f"starting {', '.join(sorted(waiting))}")
        explain_at_s = time.monotonic() + _SLOW_START_S
        while waiting and not self._stopping:
            await asyncio.sleep(_POLL_S)
            for name, process in self._processes.items():
                if process.poll() is not None and not self._stopping:
                    raise CoopnavError(
                        f"{name} did not start (exit status {process.returncode}); see its message above."
                    )
            with suppress(*UNAVAILABLE):
                ready = {(found.service, found.pid) for found in await presence.instances(store) if found.ready}
                waiting = {name for name in waiting if (name, self._processes[name].pid) not in ready}
            if waiting and time.monotonic() > explain_at_s:
                explain_at_s = float("inf")
                self._say(f"waiting for {', '.join(sorted(waiting))}: a first start compiles for a minute or two")

    def _restart_the_dead(self) -> None:
        for name, process in self._processes.items():
            if process.poll() is not None and not self._stopping:
                self._say(f"{name} ended (exit status {process.returncode}); starting it again")
                time.sleep(_RESTART_AFTER_S)
                self._processes[name] = self._starters[name]()
                self._describe()

    def _describe(self) -> Running:
        settings = self._settings
        host = _LOOPBACK_OF.get(settings.host, settings.host)
        ports = {name: getattr(settings, listing.grpc_port) for name, listing in SERVICES.items() if listing.grpc_port}
        ports["fusion"] = ports.pop("ingest")
        running = Running(
            api=f"{'https' if settings.tls_cert else 'http'}://{host_and_port(host, settings.port)}",
            grpc={name: host_and_port(host, port) for name, port in ports.items()},
            redis_url=settings.redis_url or "",
            pids={name: process.pid for name, process in self._processes.items()},
        )
        running.write(settings.data_dir)
        return running

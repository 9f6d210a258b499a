"""`coopnav serve worker`."""

import asyncio
import time
from contextlib import suppress

from coopnav.errors import CoopnavError
from coopnav.runtime.jobs import Jobs, State
from coopnav.runtime.service import RETRY_S, Service
from coopnav.runtime.store import UNAVAILABLE
from coopnav.servers.worker import upkeep
from coopnav.servers.worker.attempt import attempt_job
from coopnav.servers.worker.broker import Broker, broker_url, has_waiting_tasks

_ROUND_S = 0.5
_STRAYS_EVERY_S = 600.0
_STOP_PATIENCE_S = 8.0


async def run(service: Service) -> None:
    loop = asyncio.get_running_loop()
    attempts: set[asyncio.Task[None]] = set()

    async def attempt(id: str) -> None:
        task = asyncio.create_task(attempt_job(service, id))
        attempts.add(task)
        task.add_done_callback(attempts.discard)
        await task

    def run_job(id: str) -> None:
        if not service.stopping.is_set():
            asyncio.run_coroutine_threadsafe(attempt(id), loop).result()

    if not (url := await _await_redis(service)):
        return
    broker = Broker(url, service.settings.job_concurrency, run_job)
    consuming = broker.consume()
    await service.ready()
    try:
        await _keep_house(service, broker, consuming)
    finally:
        service.stopping.set()
        broker.stop()
        if attempts:  # each puts its job back in the queue
            await asyncio.wait(attempts, timeout=_STOP_PATIENCE_S)


async def _await_redis(service: Service) -> str | None:
    while True:
        with suppress(*UNAVAILABLE):
            return await broker_url(service.store)
        if not await service.rest(RETRY_S):
            return None


async def _keep_house(service: Service, broker: Broker, consuming: "asyncio.Future[None]") -> None:
    store, strays_due_s = service.store, 0.0
    while await service.rest(_ROUND_S):
        if consuming.done():
            raise CoopnavError(f"Celery has stopped ({consuming.exception()}); start the worker again.")
        with suppress(*UNAVAILABLE):
            await _dispatch(service, broker)
            await upkeep.remove_expired(store)
            if time.monotonic() > strays_due_s:
                strays_due_s = time.monotonic() + _STRAYS_EVERY_S
                await upkeep.remove_strays(store)


async def _dispatch(service: Service, broker: Broker) -> None:
    """Whenever Celery's queue is empty, offer it every queued job. So no lost message can lose a job."""
    store, jobs = service.store, await Jobs(service.store).open()
    for job in jobs:
        if job.state is State.RUNNING:
            await upkeep.rescue(store, job)
    queued = [job.id for job in jobs if job.state is State.QUEUED]
    if queued and not await has_waiting_tasks(store):
        if await broker_url(store) != broker.url:
            raise CoopnavError("the cluster has moved Celery's queue to another node; start the worker again.")
        await broker.offer(queued)

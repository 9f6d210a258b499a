"""The record of each job in Redis. It alone says what state a job is in: a Celery message is only a call to look."""

import asyncio
import time
from collections.abc import Callable
from enum import StrEnum
from typing import Any

from pydantic import BaseModel, Field

from coopnav.runtime.inbox import LimitReached
from coopnav.runtime.job_folder import Report
from coopnav.runtime.job_order import Order
from coopnav.runtime.keys import fleet_key
from coopnav.runtime.store import Script, Store

JOB_ID = r"^[0-9a-f]{32}$"

_RECORDS, _EXPIRIES = fleet_key("jobs"), fleet_key("job-expiries")
_SWAP = Script("swap_job")


class State(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELLED = "cancelled"


class Job(BaseModel):
    version: int = 1
    id: str
    order: Order
    state: State = State.QUEUED
    report: Report = Report()
    attempt: int = 0  # only the latest attempt may report
    crashes: int = 0
    created_s: float = Field(default_factory=time.time)
    started_s: float | None = None
    ended_s: float | None = None
    expires_s: float | None = None

    @property
    def is_open(self) -> bool:
        return self.state in (State.QUEUED, State.RUNNING)

    def but(self, **changes: Any) -> "Job":
        return self.model_copy(update=changes)


class Jobs:
    def __init__(self, store: Store) -> None:
        self._store = store

    async def check_room(self) -> None:
        if await self._store.call("HLEN", _RECORDS) >= self._store.settings.max_jobs:
            raise self._full()

    async def add(self, job: Job) -> None:
        if not await self._swap(b"", job):
            raise self._full()

    async def get(self, id: str) -> Job | None:
        return _living(await self._store.call("HGET", _RECORDS, id))

    async def all(self) -> list[Job]:
        """Oldest first."""
        return _in_order(await self._store.call("HVALS", _RECORDS))

    async def open(self) -> list[Job]:
        """Those that are queued or running, oldest first."""
        ids = await self._store.call("ZRANGEBYSCORE", _EXPIRIES, "+inf", "+inf")
        return _in_order(await self._store.call("HMGET", _RECORDS, *ids)) if ids else []

    async def expired(self) -> list[str]:
        return [id.decode() for id in await self._store.call("ZRANGEBYSCORE", _EXPIRIES, "-inf", time.time())]

    async def change(self, id: str, edit: Callable[[Job], Job | None]) -> Job | None:
        """Apply `edit` atomically. None means that there is no such job, or that `edit` declined by giving None."""
        while True:
            stored = await self._store.call("HGET", _RECORDS, id)
            job = _living(stored)
            if job is None or (changed := edit(job)) is None:
                return None
            if job.is_open and not changed.is_open:
                now_s = time.time()
                changed = changed.but(ended_s=now_s, expires_s=now_s + self._store.settings.job_retention_s)
            if changed == job or await self._swap(stored, changed):
                return changed

    async def remove(self, id: str) -> None:
        await asyncio.gather(self._store.call("HDEL", _RECORDS, id), self._store.call("ZREM", _EXPIRIES, id))

    async def _swap(self, old: bytes, job: Job) -> bool:
        arguments = [job.id, old, job.model_dump_json(), job.expires_s or "+inf", self._store.settings.max_jobs]
        return bool(await self._store.run(_SWAP, [_RECORDS, _EXPIRIES], arguments))

    def _full(self) -> LimitReached:
        return LimitReached(
            f"{self._store.settings.max_jobs} jobs are kept (COOPNAV_MAX_JOBS); delete some, or let them expire."
        )


def _living(stored: bytes | None) -> Job | None:
    job = Job.model_validate_json(stored) if stored else None
    return None if job and job.expires_s and job.expires_s <= time.time() else job


def _in_order(stored: list[bytes | None]) -> list[Job]:
    return sorted(filter(None, map(_living, stored)), key=lambda job: job.created_s)

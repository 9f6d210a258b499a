"""What every worker does between jobs and during them: rescue the abandoned, and remove the expired."""

import asyncio
import logging
import re
import time
from contextlib import suppress

from coopnav.runtime.job_folder import JobFolder, jobs_root
from coopnav.runtime.jobs import JOB_ID, Job, Jobs, State
from coopnav.runtime.store import Store
from coopnav.servers.worker.attempt import crashed, without_files

STRAY_AFTER_S = 3600.0
"""A folder with no job is what an aggregator leaves if it is killed during an upload."""

log = logging.getLogger(__name__)


async def rescue(store: Store, job: Job) -> None:
    """Queue a running job again if nothing holds its lock, which means that its worker is dead."""

    def if_unchanged(now: Job) -> Job | None:
        return crashed(now) if now.state is State.RUNNING and now.attempt == job.attempt else None

    try:
        with JobFolder.of(store.settings, job.id).locked() as lock:
            if lock is not None and await Jobs(store).change(job.id, if_unchanged):
                log.warning("a job has lost its worker", extra={"job": job.id})
    except FileNotFoundError:
        await Jobs(store).change(job.id, without_files)


async def remove_expired(store: Store) -> None:
    jobs = Jobs(store)
    for id in await jobs.expired():
        await asyncio.to_thread(JobFolder.of(store.settings, id).remove)
        await jobs.remove(id)


async def remove_strays(store: Store) -> None:
    known = {job.id for job in await Jobs(store).all()}
    for path in list(jobs_root(store.settings).glob("*")):
        with suppress(OSError):
            is_stray = re.fullmatch(JOB_ID, path.name) and path.name not in known
            if is_stray and path.stat().st_mtime < time.time() - STRAY_AFTER_S:
                with JobFolder(path).locked() as lock:
                    if lock is not None:
                        await asyncio.to_thread(JobFolder(path).remove)

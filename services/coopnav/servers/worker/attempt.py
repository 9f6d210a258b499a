"""One attempt at a job: a process of its own, which can be stopped at any moment and can crash alone."""

import asyncio
import logging
import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress

from coopnav.runtime import metrics
from coopnav.runtime.children import spawn
from coopnav.runtime.job_folder import JobFolder, Report
from coopnav.runtime.jobs import Job, Jobs, State
from coopnav.runtime.service import RETRY_S, Service
from coopnav.runtime.store import UNAVAILABLE

MAX_CRASHES = 5
"""A job that takes its worker down, as by exhausting the memory, must not do so for ever."""

_POLL_S = 0.2
log = logging.getLogger(__name__)


async def attempt_job(service: Service, id: str) -> None:
    """Run the job to its end, unless it is no longer queued or someone else has it."""
    jobs, folder = Jobs(service.store), JobFolder.of(service.settings, id)
    with suppress(*UNAVAILABLE):
        try:
            with folder.locked() as lock:
                if lock is not None and not service.stopping.is_set() and (job := await jobs.change(id, _begun)):
                    await _Attempt(service, job, folder).run(lock)
        except FileNotFoundError:
            await jobs.change(id, without_files)


def crashed(job: Job) -> Job:
    if job.crashes + 1 < MAX_CRASHES:
        return _queued(job.but(crashes=job.crashes + 1))
    return _failed(job, f"its process was killed {MAX_CRASHES} times. If memory ran out, split the input.")


def without_files(job: Job) -> Job | None:
    cause = "the worker does not find its files. The aggregator and the workers must share COOPNAV_DATA_DIR."
    return _failed(job, cause) if job.is_open else None


def _begun(job: Job) -> Job | None:
    if job.state is not State.QUEUED:
        return None
    return job.but(state=State.RUNNING, attempt=job.attempt + 1, started_s=time.time())


def _queued(job: Job) -> Job:
    return job.but(state=State.QUEUED, report=Report())


def _failed(job: Job, error: str) -> Job:
    return job.but(state=State.FAILED, report=Report(error=error))


class _Attempt:
    def __init__(self, service: Service, job: Job, folder: JobFolder) -> None:
        self._service, self._job, self._folder = service, job, folder

    async def run(self, lock: int) -> None:
        log.info("job begun", extra={"job": self._job.id, "attempt": self._job.attempt})
        try:
            edit = await self._compute(lock)
        except OSError as error:
            cause = f"the worker cannot run it: {error.strerror}."
            edit = lambda job: _failed(job, cause)  # noqa: E731
        job = await self._conclude(edit)
        log.info("job left", extra={"job": self._job.id, "status": job.state if job else State.CANCELLED})
        if job and not job.is_open:
            metrics.JOBS.labels(job.state).inc()
            await asyncio.to_thread(self._folder.remove_inputs)

    async def _compute(self, lock: int) -> Callable[[Job], Job]:
        """Returns what is to become of the job."""
        folder, settings = self._folder, self._service.settings
        folder.remove_outputs()
        folder.order.write_text(self._job.order.model_dump_json())
        program = [sys.executable, "-m", "coopnav.cli.job"]
        program += [str(folder.path), str(settings.max_decompressed_bytes)]
        # It must not start in the folder of the uploads, or Python would import from them.
        process = spawn(program, env=os.environ | {"TMPDIR": str(folder.path)}, pass_fds=[lock])
        try:
            await self._watch(process)
            status = process.poll()
        finally:
            process.kill()
            process.wait()
        if status == os.EX_IOERR:
            folder.remove_outputs()
            return lambda job: _failed(job, "its results cannot be stored. Make room in COOPNAV_DATA_DIR.")
        if status != 0:
            return _queued if status is None or self._service.stopping.is_set() else crashed
        if settings.fsync == "always":
            await asyncio.to_thread(folder.flush)
        report = self._folder.read_report()
        return lambda job: job.but(state=State.FAILED if report.error else State.SUCCEEDED, report=report)

    async def _watch(self, process: "subprocess.Popen[bytes]") -> None:
        """Pass on its progress until it ends or is no longer wanted. It goes on while Redis is down."""
        while await self._service.rest(_POLL_S) and process.poll() is None:
            with suppress(*UNAVAILABLE):
                if not await self._change(lambda job: job.but(report=self._folder.read_report())):
                    return

    async def _conclude(self, edit: Callable[[Job], Job]) -> Job | None:
        while True:
            try:
                return await self._change(edit)
            except UNAVAILABLE:
                if not await self._service.rest(RETRY_S):
                    raise

    async def _change(self, edit: Callable[[Job], Job]) -> Job | None:
        def if_still_mine(job: Job) -> Job | None:
            return edit(job) if job.state is State.RUNNING and job.attempt == self._job.attempt else None

        return await Jobs(self._service.store).change(self._job.id, if_still_mine)

"""A job's files, in the data directory that the aggregators and the workers share."""

import fcntl
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pydantic import BaseModel, Field

from coopnav.runtime.settings import Settings


class Report(BaseModel):
    """What a computation has to say so far."""

    progress: float = Field(default=0.0, description="The share of the input that is done, from 0 to 1")
    fixes: int = Field(default=0, description="Made so far")
    warnings: list[str] = []
    skipped: dict[str, int] = Field(default={}, description="How many items were left out, by reason")
    error: str | None = Field(default=None, description="Why it failed")


def jobs_root(settings: Settings) -> Path:
    return settings.data_dir.absolute() / "jobs"


class JobFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.inputs = path / "inputs"
        self.order = path / "order.json"
        self._report = path / "report.json"
        self.fixes = path / "fixes.csv"
        self.baselines = path / "baselines.csv"
        self._lock = path / "lock"

    @classmethod
    def of(cls, settings: Settings, id: str) -> "JobFolder":
        return cls(jobs_root(settings) / id)

    def create(self) -> None:
        self.path.parent.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.inputs.mkdir(parents=True)

    @contextmanager
    def locked(self) -> Iterator[int | None]:
        """The descriptor of the folder's lock, or None if it is taken. Raises FileNotFoundError without a folder.

        The kernel holds the lock for exactly as long as a process with that descriptor lives. So unlike a lease it
        cannot run out under a job that takes hours, or while Redis is down.
        """
        with open(self._lock, "a") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                taken = True
            else:
                taken = False
            yield None if taken else file.fileno()

    def read_report(self) -> Report:
        try:
            return Report.model_validate_json(self._report.read_bytes())
        except FileNotFoundError:
            return Report()

    def write_report(self, report: Report) -> None:
        draft = self._report.with_suffix(".new")
        draft.write_text(report.model_dump_json())
        draft.replace(self._report)

    def remove_outputs(self) -> None:
        for path in (self._report, self.fixes, self.baselines):
            path.unlink(missing_ok=True)

    def flush(self) -> None:
        """Put everything on the disk, before Redis is told that it is there."""
        for path in (*self.path.rglob("*"), self.path, self.path.parent):
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)

    def remove_inputs(self) -> None:
        shutil.rmtree(self.inputs, ignore_errors=True)

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

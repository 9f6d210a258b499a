"""The process that a worker starts for a job: `python -m coopnav.cli.job FOLDER MAX_BYTES`.

It runs `solve` or `receive` itself, so a job and the command line cannot differ. Its report goes to the job's folder.
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress
from pathlib import Path

from coopnav.cli.main import app, describe
from coopnav.cli.watch import WATCH, Watch, noting_times
from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.arguments import parse_time
from coopnav.runtime.job_folder import JobFolder, Report
from coopnav.runtime.job_order import METADATA_SUFFIXES, Order

_NICENESS = 5  # live vehicles come first
_REPORT_EVERY_S = 0.2
_NEARLY = 0.99  # smoothing and writing follow the last record


class _Progress:
    def __init__(self, folder: JobFolder) -> None:
        self.watch = Watch()
        self.span_ns: tuple[int, int] | None = None
        self._folder, self._lines, self._counted_bytes = folder, 0, 0

    @contextmanager
    def reported(self) -> Iterator[None]:
        ended = threading.Event()

        def report() -> None:
            while not ended.wait(_REPORT_EVERY_S):
                with suppress(OSError):
                    self._folder.write_report(self.report())

        thread = threading.Thread(target=report)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()

    def report(self) -> Report:
        watch, share = self.watch, self.watch.share
        if self.span_ns and watch.time_ns:
            first_ns, last_ns = self.span_ns
            share = (watch.time_ns - first_ns) / max(last_ns - first_ns, 1)
        return Report(
            progress=round(min(max(share, 0), _NEARLY), 3),
            fixes=self._count_fixes(),
            warnings=list(watch.diagnostics.warnings),
            skipped=dict(watch.diagnostics.skipped),
        )

    def _count_fixes(self) -> int:
        with suppress(FileNotFoundError), self._folder.fixes.open("rb") as file:
            file.seek(self._counted_bytes)
            self._lines += file.read().count(b"\n")
            self._counted_bytes = file.tell()
        return max(self._lines - 1, 0)


def run_job(folder: JobFolder, max_bytes: int) -> None:
    order, progress = Order.model_validate_json(folder.order.read_bytes()), _Progress(folder)
    os.chdir(folder.inputs)  # so that messages name the files as they were uploaded
    WATCH.set(progress.watch)
    outcome: dict[str, object] = {"progress": 1.0}
    with progress.reported(), open(os.devnull, "w") as nowhere, redirect_stderr(nowhere):
        try:
            files = order.files if order.command == "solve" else _sorted_for_receiver(order.files, max_bytes)
            _check_size(order, files, max_bytes)
            progress.span_ns = _span_ns(order) if order.command == "solve" else None
            app(_arguments(order, files, folder), standalone_mode=False)
        except Exception as error:
            outcome = {"error": describe(error).replace(f"{folder.path}/", "")}
    folder.write_report(progress.report().model_copy(update=outcome))


def _arguments(order: Order, files: dict[str, list[str]], folder: JobFolder) -> list[str]:
    """Every value is joined to its flag or follows `--`, so that none can be taken for a flag."""
    flags = [f"--{field}={path}" for field, paths in files.items() if field != "files" for path in paths]
    for name, value in order.options.items():
        if value is not False:
            flags.append(f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}"))
    if files.keys() & {"peer", "base"}:
        flags.append(f"--baselines={folder.baselines}")
    return [order.command, *flags, f"--output={folder.fixes}", "--", *files["files"]]


def _sorted_for_receiver(files: dict[str, list[str]], max_bytes: int) -> dict[str, list[str]]:
    """`receive` takes one recording. Metadata stands for its samples, and ephemerides among the files assist."""
    from coopnav.formats.inputs import find_inputs
    from coopnav.formats.recognition import HEAD_BYTES, recognise

    def is_log(name: str) -> bool:
        return any(recognise(file.head(HEAD_BYTES)) for file in find_inputs([Path(name)], Diagnostics(), max_bytes))

    names = files["files"]
    metadata = [name for name in names if Path(name).suffix.lower() in METADATA_SUFFIXES]
    logs = [name for name in names if len(names) > 1 and name not in metadata and is_log(name)]
    recordings = metadata or [name for name in names if name not in logs]
    if len(recordings) != 1:
        raise CoopnavError(f"{', '.join(recordings or names)}: a job takes one recording; send each as its own job.")
    return files | {"files": recordings, "nav": [*files.get("nav", ()), *logs]}


def _check_size(order: Order, files: dict[str, list[str]], max_bytes: int) -> None:
    """Unpack everything once, so that too much is refused before any of it is solved."""
    from coopnav.formats.inputs import find_inputs

    samples = files["files"] if order.command == "receive" else []
    names = [name for names in files.values() for name in names if name not in samples]
    for file in find_inputs([Path(name) for name in names], Diagnostics(), max_bytes):
        deque(file.open(Diagnostics()).blocks, maxlen=0)


def _span_ns(order: Order) -> tuple[int, int] | None:
    """The times of the first and the last epoch. What is wrong with the logs is left for the command to say."""
    from coopnav.formats.sources import read_records

    date_ns = parse_time(order.options["date"], "date") if "date" in order.options else None
    watch, first_ns = Watch(), None
    with suppress(CoopnavError):
        records = read_records([Path(name) for name in order.files["files"]], Diagnostics(), date_ns=date_ns)
        for _ in noting_times(records, watch):
            first_ns = first_ns or watch.time_ns
    return (first_ns, watch.time_ns) if first_ns and watch.time_ns else None


if __name__ == "__main__":
    os.nice(_NICENESS)
    try:
        run_job(JobFolder(Path(sys.argv[1])), int(sys.argv[2]))
    except OSError:  # with no room for a report, only the status can tell
        sys.exit(os.EX_IOERR)

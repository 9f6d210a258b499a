"""What the benchmarks and accuracy scripts share: the recordings, the scorer, process costs and tables."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("COOPNAV_TEST_DATA", ROOT.parent / "shared" / "data"))
COOPNAV = [sys.executable, "-m", "coopnav"]


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    peak_mb: float


def run_measured(command: Sequence[object], cwd: Path | None = None) -> Cost:
    """Run a whole process to its end, and stop with its output if it fails."""
    with tempfile.TemporaryFile() as log, tempfile.NamedTemporaryFile("r") as peak:
        # GNU time forks from a small process, so this script's own memory is not counted in the peak.
        timed = ["time", "-f", "%M", "-o", peak.name, *map(str, command)]
        started = time.perf_counter()
        process = subprocess.Popen(timed, stdin=subprocess.DEVNULL, stdout=log, stderr=log, cwd=cwd)
        _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            raise SystemExit(f"{command} failed:\n{log.read()[-2000:].decode(errors='replace')}")
        return Cost(wall_s, usage.ru_utime + usage.ru_stime, int(peak.read()) / 1024)


def run_tool(name: str, *arguments: object) -> str:
    """The output of a script in the tools folder beside the recordings."""
    command = [sys.executable, str(DATA.parent / "tools" / name), *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def score(fixes_csv: Path, truth_csv: Path) -> dict[str, float]:
    return dict(json.loads(run_tool("score.py", fixes_csv, truth_csv)))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, ready for the docs."""
    print("| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)

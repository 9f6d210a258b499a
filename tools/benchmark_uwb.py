"""Epochs a second on one core with eight anchors in range, beside the same drive without them."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

from measuring import COOPNAV, print_table, run_measured
from uwb_trials import Trial

from coopnav.fusion.engine import Engine
from coopnav.fusion.options import Options
from coopnav.gnss.records import Record
from coopnav.gnss.uwb import Anchor, UwbRanges
from coopnav.simulator.constellation import SYSTEMS
from coopnav.simulator.uwb import TagModel, ring_of_anchors

EPOCHS, REPEATS = 3000, 3
FILE_EPOCHS = 20_000
BASE = Trial(anchors_m=ring_of_anchors(8, 40.0), tag=TagModel(rate_hz=10), seconds=EPOCHS / 10)
DRIVES = {
    "GPS, 10 Hz; 8 ranges an epoch": BASE,
    "three systems, 10 Hz; 8 ranges": replace(BASE, systems=SYSTEMS),
    "GPS, 1 Hz; 40 ranges": replace(BASE, rate_hz=1, seconds=EPOCHS, tag=TagModel(rate_hz=5)),
    "positions, 10 Hz; 8 ranges": replace(BASE, positions_m=(2.0, 0.3)),
}


def epochs_per_s(records: list[Record], name: str) -> int:
    """From records to fixes, orbits and corrections included: the best of a few runs by CPU time."""
    least_s = float("inf")
    for _ in range(REPEATS):
        engine, started_s = Engine(Options(filter=name)), time.process_time()
        for record in records:
            engine.push(record)
        least_s = min(least_s, time.process_time() - started_s)
    return round(EPOCHS / least_s)


def whole_command() -> int:
    """From files to a file, start-up included."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        settings = "--anchors", 8, "--uwb-rate", 10, "--seconds", FILE_EPOCHS / 10
        run_measured([*COOPNAV, "simulate", "uwb", "-o", folder, *settings])
        files = "car.obs", "broadcast.nav", "--uwb", "ranges.csv", "--anchors", "anchors.csv"
        return round(FILE_EPOCHS / run_measured([*COOPNAV, "solve", *files, "-o", "fixes.csv"], folder).cpu_s)


def main() -> None:
    rows = []
    for title, trial in DRIVES.items():
        records = trial.records()
        plain = [record for record in records if not isinstance(record, Anchor | UwbRanges)]
        ekf = "" if trial.positions_m else epochs_per_s(records, "ekf")
        rows.append([title, epochs_per_s(records, "robust"), ekf, epochs_per_s(plain, "robust")])
    rows.append(["the first, as `coopnav solve` on files", whole_command(), "", ""])
    print_table(["input", "default", "`ekf`", "default without UWB"], rows)


if __name__ == "__main__":
    main()

"""Speed and accuracy of snapshots on the real recordings, and the time that a posterior map takes."""

import csv
import json
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from experiment_nuisance import look_at_the_sky
from measuring import DATA, print_table, score

from coopnav.errors import Diagnostics
from coopnav.formats.fixes_csv import write_positions
from coopnav.formats.outputs import write_fixes
from coopnav.gnss.frames import enu_axes_at
from coopnav.gnss.positions import Place, PositionSample
from coopnav.gnss.time import from_week
from coopnav.receiver.posterior.analysis import position_density
from coopnav.receiver.settings import Settings
from coopnav.receiver.snapshots.opening import open_snapshots
from coopnav.receiver.snapshots.series import locate_all

WALK, FLIGHT = DATA / "signals" / "snappergps-oxford-walks", DATA / "signals" / "flight-braunschweig-2012"


def located(path: Path, described: tuple, assisted: tuple, filtered: bool):
    opened = open_snapshots(path, described, assisted, (0.1, 1.0), Diagnostics())
    return locate_all(*opened, Settings(), filtered, Diagnostics())


def accuracy(path: Path) -> list:
    figures = score(path, WALK / "truth.csv")
    return [figures.get(name, "") for name in ("availability", "h_p50_m", "h_p95_m", "within_2drms")]


def walk_rows(path: Path):
    """From 41 km and 20 s away."""
    assisted = [WALK / "w00_fitted.rnx"], "2021-11-22T12:40:20Z", "52.0,-0.8,0"
    for title, filtered in (("coopnav, alone", False), ("coopnav, filtered", True)):
        remaining = located(WALK / "w00_snapshots.json", (None, None, None, False), assisted, filtered)
        fixes, wall_s, cpu_s = [next(remaining)], time.perf_counter(), time.process_time()
        fixes += remaining
        wall_s, cpu_s = time.perf_counter() - wall_s, time.process_time() - cpu_s
        write_fixes(fixes, path)
        yield [title, *accuracy(path), (len(fixes) - 1) / wall_s, 1e3 * cpu_s / (len(fixes) - 1)]
    with open(WALK / "truth.csv", newline="") as file:
        times_ns = [from_week(int(row["gps_week"]), float(row["gps_tow_s"])) for row in csv.DictReader(file)]
    places = (
        Place(each["latitude"], each["longitude"], 0) for each in json.loads((WALK / "w00_fixes.json").read_text())
    )
    write_positions(map(PositionSample, times_ns, places), path)
    yield ["the publisher, with Galileo too", *accuracy(path), "", ""]


def flight_error_m() -> float:
    """From 30 km and 10 s away."""
    assisted = [FLIGHT / "sxnsr_test_data_flight.12n"], "2012-01-26T12:45:53.056Z", "52.52,10.96,0"
    [fix] = located(FLIGHT / "sxnsr_test_data_flight.stream", ("r2_lsb", 20.48e6, 5499998.474, False), assisted, False)
    truth_m = Place(52.324629, 10.646681, 491.0).ecef_m()
    return float(
        np.hypot(*enu_axes_at(truth_m)[:2] @ (Place(fix.lat_deg, fix.lon_deg, fix.height_m).ecef_m() - truth_m))
    )


def posterior_ms() -> float:
    """From the delay-Doppler maps of eight satellites to the density, its moments and its modes."""
    look, solution = look_at_the_sky()
    times_ms = []
    for _ in range(30):
        started = time.perf_counter()
        position_density(look, solution, 20.0, 200)
        times_ms.append(1e3 * (time.perf_counter() - started))
    return statistics.median(times_ms)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        header = ["Walk", "Available", "Median (m)", "95 % (m)", "Within 2 DRMS", "Snapshots a second", "CPU (ms each)"]
        print_table(header, walk_rows(Path(folder) / "fixes.csv"))
    print()
    print_table(["Flight, horizontal error (m)", "200 × 200 posterior (ms)"], [[flight_error_m(), posterior_ms()]])

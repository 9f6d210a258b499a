"""The whole `coopnav receive` process on Krach's scenario, 20 Msps from a file, in the three direct modes."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import krach
from measuring import COOPNAV, print_table, run_measured, score

from coopnav.simulator.files import NAVIGATION_FILE
from coopnav.simulator.sample_files import TRUTH_FILE, write_sample_simulation


def rows(seconds: float, modes: list[str], folder: Path):
    scenario = krach.scenario(seconds, 0, krach.random_echoes(0, 30.0))
    scenario = replace(scenario, radio=replace(scenario.radio, sample_format="ci8"))
    samples, fixes = write_sample_simulation(scenario, folder), folder / "fixes.csv"
    command = [*COOPNAV, "receive", samples, "--nav", folder / NAVIGATION_FILE, "--near", "48.1,11.6,560", "-o", fixes]
    for mode in modes:
        cost = run_measured([*command, "--mode", mode])
        error_m = score(fixes, folder / TRUTH_FILE)["rms_3d_m"]
        yield [mode, seconds, cost.wall_s, cost.cpu_s, seconds / cost.wall_s, round(cost.peak_mb), error_m]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30.0)
    parser.add_argument("--modes", nargs="+", default=["multipath", "bdpe", "grid"])
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        header = ["Mode", "Signal (s)", "Wall (s)", "CPU (s)", "Times real time", "Peak (MB)", "3D RMSE (m)"]
        print_table(header, rows(given.seconds, given.modes, Path(scratch)))

"""The software receiver's accuracy: the Aichi recording, whole and weakened; then simulated tunnels.

python tools/receiver_accuracy.py
"""

import csv
import math
import tempfile
from pathlib import Path

import numpy as np
import pymap3d
from benchmark_receiver import AICHI, ASSISTANCE, SAMPLES
from measuring import COOPNAV, print_table, run_measured, run_tool, score

CASES = (  # the loss in dB and when it starts, whether assisted, the mode, and from when it is scored
    (0, 0, False, "bdpe", 25),
    (0, 0, False, "vector", 25),
    (0, 0, False, "scalar", 25),
    (0, 0, True, "bdpe", 0),
    (18, 28, False, "bdpe", 28),
    (22, 28, False, "bdpe", 28),
    (14, 0, True, "bdpe", 0),
)
TUNNEL_S, TUNNEL_SEEDS, BACK_WITHIN_M = (3, 18), range(5), 10


def errors_m(fixes_csv: Path, truth_csv: Path) -> dict[float, np.ndarray]:
    """East, north and up, by the seconds from the truth's first row."""
    fixes, truth = (
        {row["gps_tow_s"]: row for row in csv.DictReader(path.read_text().splitlines())}
        for path in (fixes_csv, truth_csv)
    )
    first_s, columns = float(next(iter(truth))), ("lat_deg", "lon_deg", "height_m")
    true = {round(float(tow) - first_s, 1): [float(row[name]) for name in columns] for tow, row in truth.items()}
    found = {round(float(tow) - first_s, 1): [float(row[name]) for name in columns] for tow, row in fixes.items()}
    return {at: np.array(pymap3d.geodetic2enu(*place, *true[at])) for at, place in found.items() if at in true}


def aichi(folder: Path, loss_db: int, fade_s: int, assisted: bool, mode: str, from_s: int) -> list[object]:
    samples, fixes, truth = folder / f"{loss_db}.ci8", folder / "fixes.csv", folder / "later.csv"
    if not samples.exists():
        run_tool("fade.py", AICHI / "iq_1bit.bin", samples, "--loss-db", loss_db, "--from-s", fade_s)
    run_measured([*COOPNAV, "receive", samples, *SAMPLES, *ASSISTANCE * assisted, "--mode", mode, "-o", fixes])
    lines = (AICHI / "truth.csv").read_text().splitlines(keepends=True)
    truth.write_text("".join([lines[0], *lines[1 + 10 * from_s :]]))
    figures, errors = score(fixes, truth), errors_m(fixes, AICHI / "truth.csv")
    median_3d = float(np.median([np.linalg.norm(error) for at, error in errors.items() if at >= from_s]))
    signal = f"−{loss_db} dB from {fade_s} s" if loss_db else "as it is"
    row = [signal, f"{mode}, {'assisted' if assisted else 'cold'}", f"{min(errors):.1f}", from_s]
    row += [figures[name] for name in ("availability", "h_p50_m", "h_p95_m", "h_rms_m")]
    return [*row, median_3d, figures["within_2drms"]]


def tunnel(folder: Path, seed: int) -> list[object]:
    route = ("--route", "city") if seed % 2 else ("--route", "lemniscate", "--speed", 15)
    near, (entry_s, exit_s) = "--near=48.1,11.6,560", TUNNEL_S
    simulate = [*COOPNAV, "simulate", "samples", "-o", folder, "--seconds", exit_s + 3, "--seed", seed, near, *route]
    run_measured([*simulate, "--tunnel", f"{entry_s},{exit_s}", "--clock-ppm", 5, "--clock-drift", 0.002])
    receive = [*COOPNAV, "receive", folder / "samples.sigmf-meta", "--nav", folder / "broadcast.nav", near]
    run_measured([*receive, "-o", folder / "fixes.csv"])
    errors = {at: math.hypot(*error[:2]) for at, error in errors_m(folder / "fixes.csv", folder / "truth.csv").items()}
    last_wrong_s = max(at for at, error in errors.items() if error > BACK_WITHIN_M or at <= exit_s - 0.1)
    return [seed, route[1], round(errors[exit_s - 0.2]), f"{last_wrong_s + 0.2 - exit_s:.1f}"]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        header = ["Signal", "Start", "First fix s", "Scored from s", "Available", "Median m", "p95 m", "RMS m"]
        print_table([*header, "3D median m", "Within 2 DRMS"], (aichi(Path(name), *case) for case in CASES))
        print()
        header = ["Seed", "Route", "Error at the exit m", f"Within {BACK_WITHIN_M} m after s"]
        print_table(header, (tunnel(Path(name), seed) for seed in TUNNEL_SEEDS))


if __name__ == "__main__":
    main()

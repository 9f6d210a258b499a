"""The command on recordings of other people's making: a generator's, and the real sky."""

import csv
import json
import os
import pty
import subprocess
from contextlib import suppress

import numpy as np
import pymap3d
import pytest

from tests.support.command import COOPNAV, coopnav
from tests.support.outside import recording, run_tool, score

AICHI = "signals/gps-l1ca-moving-aichi"
START_TOW_S = 583_224


def assistance():
    """Wrong by 2 s and 48 km."""
    return "--nav", recording(f"{AICHI}/brdc0010.22n"), "--time", "2022-01-01T18:00:08Z", "--near", "35.58,137.39,0"


def receive(folder, samples, sample_format, *options):
    path = folder / "fixes.csv"
    result = coopnav(
        "receive", samples, "--format", sample_format, "--rate", 2.6e6, "--no-troposphere", *options, "-o", path
    )
    return path, result.stderr


def rows_of(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def seconds_of(rows):
    return np.array([float(row["gps_tow_s"]) - START_TOW_S for row in rows])


def errors_m(rows, truth):
    columns = ("lat_deg", "lon_deg", "height_m")
    places = np.array([[float(row[name]) for name in columns] for row in rows]).T
    return np.array(pymap3d.geodetic2enu(*places, *truth)).T


def scored_from(path, from_s):
    """By the independent scorer, against the truth from a time on."""
    lines = recording(f"{AICHI}/truth.csv").read_text().splitlines(keepends=True)
    (path.parent / "truth.csv").write_text("".join([lines[0], *lines[1 + round(10 * from_s) :]]))
    return score(path, path.parent / "truth.csv")


def faded(folder, loss_db, from_s):
    run_tool(
        "fade.py", recording(f"{AICHI}/iq_1bit.bin"), folder / "faded.ci8", "--loss-db", loss_db, "--from-s", from_s
    )
    return folder / "faded.ci8"


@pytest.mark.parametrize("mode", ["bdpe", "scalar"])
def test_a_cold_start_fixes_by_25_s_to_a_metre_and_its_observables_solve_alike(tmp_path, mode):
    options = "--mode", mode, "--rinex", tmp_path / "a.obs"
    path, log = receive(tmp_path, recording(f"{AICHI}/iq_1bit.bin"), "c1", *options)
    rows = rows_of(path)[:-1]
    tenths = np.rint(10 * seconds_of(rows)).astype(int)
    assert tenths[0] <= 250 and np.array_equal(tenths, np.arange(tenths[0], tenths[0] + len(rows)))
    assert np.abs(10 * seconds_of(rows) - tenths).max() < 1e-6 and rows[0]["gps_week"] == "2190"
    truth = np.loadtxt(recording(f"{AICHI}/truth.csv"), delimiter=",", skiprows=1)[tenths, 2:].T
    assert np.median(np.linalg.norm(errors_m(rows, truth), axis=1)) <= 2.5
    assert scored_from(path, 25)["h_p50_m"] <= 1.2
    assert "G06" in log and "C/N0" in log

    coopnav("solve", tmp_path / "a.obs", tmp_path / "a.nav", "--filter", "wls", "-o", tmp_path / "solved.csv")
    solved = scored_from(tmp_path / "solved.csv", 25)
    assert solved["availability"] > 0.98 and solved["h_p50_m"] < 4  # it corrects for a troposphere that is not there


def test_after_a_fade_of_18_db_every_fix_is_there_and_within_five_metres(tmp_path):
    path, _ = receive(tmp_path, faded(tmp_path, 18, 28), "ci8", *assistance())
    assert seconds_of(rows_of(path))[0] <= 2
    figures = scored_from(path, 28)
    assert figures["availability"] == 1 and figures["h_p95_m"] <= 5 and figures["within_2drms"] >= 0.9, json.dumps(
        figures
    )


def test_after_a_fade_of_22_db_the_error_stays_under_ten_metres(tmp_path):
    figures = scored_from(receive(tmp_path, faded(tmp_path, 22, 28), "ci8")[0], 28)
    assert figures["availability"] == 1 and figures["h_rms_m"] <= 10 and figures["within_2drms"] >= 0.9


def test_14_db_down_from_the_start_assistance_gives_a_fix_by_5_s(tmp_path):
    path, _ = receive(tmp_path, faded(tmp_path, 14, 0), "ci8", *assistance())
    figures = scored_from(path, 0)
    assert seconds_of(rows_of(path))[0] <= 5 and figures["h_p50_m"] <= 10 and figures["within_2drms"] >= 0.9


def test_the_real_sky_of_japan_ends_within_20_m_of_its_readmes_fix():
    folder = recording("signals/pocketsdr-japan-2021")
    options = ["--format", "ci8", "--rate", 4e6, "--invert-q", "--nav", folder / "20211202_fitted.rnx"]
    options += ["--time", "2021-12-02T08:49:07Z", "--near", "36.15,138.05,0"]
    result = coopnav(
        "receive", "-", *options, input=(folder / "L1_20211202_084700_4MHz_IQ.bin").read_bytes(), text=False
    )
    rows = list(csv.DictReader(result.stdout.decode().splitlines()))
    assert len(rows) >= 4 and rows[-1]["status"] == "measured"
    assert np.hypot(*errors_m(rows, (35.873049, 138.389630, 1000))[-1, :2]) < 20


def test_a_terminal_shows_a_progress_bar_and_the_satellites(tmp_path):
    (tmp_path / "a.c1").write_bytes(recording(f"{AICHI}/iq_1bit.bin").read_bytes()[:1_300_000])
    command = [*COOPNAV, "receive", tmp_path / "a.c1", "--format", "c1", "--rate", "2.6e6", *assistance()]
    screen, terminal = pty.openpty()
    variables = os.environ | {"TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
    with subprocess.Popen([*command, "-o", tmp_path / "a.csv"], stderr=terminal, env=variables) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError), open(screen, "rb", buffering=0) as reading:
            while piece := reading.read(4096):
                shown += piece
    assert process.returncode == 0
    assert all(text in shown.decode() for text in ("━", "s of 2.0", "G19", "in use", "20 fixes"))


def test_a_tenth_of_a_second_from_an_aircraft_gives_its_place_and_velocity():
    folder = recording("signals/flight-braunschweig-2012")
    options = [
        "--format",
        "r2_lsb",
        "--rate",
        20.48e6,
        "--if",
        5499998.474,
        "--nav",
        folder / "sxnsr_test_data_flight.12n",
    ]
    options += ["--time", "2012-01-26T12:45:45Z", "--near", "52.5,10.3,0"]
    [row] = csv.DictReader(coopnav("receive", folder / "sxnsr_test_data_flight.stream", *options).stdout.splitlines())
    assert row["gps_tow_s"].startswith("391558.1")
    assert np.hypot(*errors_m([row], (52.324629, 10.646681, 491))[0, :2]) < 10
    velocity = [float(row[f"vel_{axis}_mps"]) for axis in ("east", "north", "up")]
    assert velocity == pytest.approx(pymap3d.ecef2enuv(18.19, -79.33, -11.43, 52.324629, 10.646681), abs=1)

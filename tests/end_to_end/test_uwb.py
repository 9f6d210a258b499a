"""UWB as users meet it: simulate, solve, and the agent against running services."""

import csv
import io
import math
import subprocess
import time

import pytest

from coopnav.gnss.time import SECOND_NS
from tests.support.command import COOPNAV, coopnav, refusal
from tests.support.devices import Terminal
from tests.support.stack import eventually, services
from tests.support.tags import lec_line

GNSS = "car.obs", "broadcast.nav"
UWB = "--uwb", "ranges.csv", "--anchors", "anchors.csv"
PLACE = "lat_deg", "lon_deg", "height_m"


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def track(fixes):
    return [float(fix[name]) for fix in fixes for name in ("gps_tow_s", *PLACE, "uwb_offset_s")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drive")
    coopnav("simulate", "uwb", "-o", folder, "--seconds", 60, "--rate", 2, "--outage", "45,55", "--late", 0.2)
    return folder


@pytest.fixture(scope="module")
def solved(folder):
    return rows(coopnav("solve", *GNSS, *UWB, cwd=folder).stdout)


def test_every_fix_of_solve_carries_the_offset(solved):
    assert len(solved) == 120 and all(fix["uwb_offset_s"] and fix["uwb_offset_sigma_s"] for fix in solved)
    assert (solved[0]["uwb_offset_observable"], solved[-1]["uwb_offset_observable"]) == ("false", "true")
    assert float(solved[-1]["uwb_offset_s"]) == pytest.approx(0.2, abs=0.015)


@pytest.mark.parametrize(
    ("files", "shift_s", "words"), [(GNSS, -18, "18 s behind"), (["car.truth.csv"], 18, "18 s ahead")]
)
def test_stamps_that_are_18_s_off_stop_solve_with_the_remedy(folder, files, shift_s, words):
    message = refusal("solve", *files, *UWB, "--uwb-shift", shift_s, cwd=folder)
    assert words in message and f"--uwb-shift {-shift_s}" in message


def test_swapped_anchors_stop_solve_even_where_both_numbers_could_be_latitudes(folder):
    (folder / "swapped.csv").write_text(
        (folder / "anchors.csv").read_text().replace("lat_deg,lon_deg", "lon_deg,lat_deg")
    )
    assert "latitude and longitude swapped" in refusal("solve", *GNSS, *UWB[:3], "swapped.csv", cwd=folder)


def test_anchors_outlast_a_restart_and_live_fixes_are_those_of_solve(folder, tmp_path):
    # The fleet's anchors come with the first ranges. Only if those precede the first epoch do they come as a file's do.
    logs = *GNSS, "--uwb-shift", -0.4
    solved = rows(coopnav("solve", *logs, *UWB, cwd=folder).stdout)
    anchors = rows((folder / "anchors.csv").read_text())
    with services(tmp_path, "fusion", lease_s=1) as stack:
        stack.http.post("/v1/anchors", json=anchors).raise_for_status()
        for name in ("redis", "aggregator"):
            stack.processes[name].kill()
            stack.processes[name].start()
        eventually(lambda: stack.http.get("/readyz").is_success)
        for vehicle, uwb in {"own-anchors": UWB, "shared-anchors": UWB[:2]}.items():
            link = "--vehicle", vehicle, "--server", stack.server, "--speed", 0, "--alone"
            coopnav("agent", *logs, *uwb, *link, cwd=folder)
            fixes = stack.http.get(f"/v1/vehicles/{vehicle}/track", params={"format": "csv"})
            assert track(rows(fixes.text)) == track(solved)
        a_tag_on_a_serial_port_gives_fixes_with_no_gnss(stack, tmp_path)


def a_tag_on_a_serial_port_gives_fixes_with_no_gnss(stack, tmp_path):
    corners_m = {"0A01": (10, 0), "0A02": (-8, 9), "0A03": (-6, -12), "0A04": (3, 14)}
    for name, (east_m, north_m) in corners_m.items():  # at the equator a degree is 111 319 m east and 110 574 m north
        place = {"lat_deg": north_m / 110_574, "lon_deg": east_m / 111_319, "height_m": 3.0}
        stack.http.put(f"/v1/anchors/{name}", json=place).raise_for_status()
    line = lec_line({name: math.hypot(east_m - 2, north_m - 1, 2) for name, (east_m, north_m) in corners_m.items()})
    with Terminal(tmp_path / "port") as port:
        link = "--vehicle", "forklift", "--server", stack.server, "--spool", tmp_path
        agent = subprocess.Popen([*COOPNAV, "agent", "--uwb", port.link, *link], stderr=subprocess.PIPE, text=True)

        def enough_fixes():
            port.send((line + "DIST,4,AN0,0A\r\n").encode())
            time.sleep(0.05)
            return len(fixes := stack.track("forklift")) > 15 and fixes

        try:
            *_, before, last = eventually(enough_fixes)
        finally:
            agent.terminate()
            said = agent.communicate(timeout=30)[1]
    assert (last["lon_deg"] * 111_319, last["lat_deg"] * 110_574) == pytest.approx((2, 1), abs=0.1)
    assert round((last["gps_tow_s"] - before["gps_tow_s"]) * SECOND_NS, -6) == SECOND_NS // 10
    assert "garbled line" in said and agent.returncode == 0

import base64
import csv
import json
import math
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.outputs import write_fixes
from coopnav.formats.snappergps import Capture
from coopnav.gnss.fix import Status
from coopnav.gnss.frames import enu_axes_at
from coopnav.gnss.positions import Place
from coopnav.gnss.time import SECOND_NS
from coopnav.receiver.assisted import Assistance
from coopnav.receiver.codes import L1_CA
from coopnav.receiver.frontend import first_samples
from coopnav.receiver.search import Dwell, search
from coopnav.receiver.settings import Settings
from coopnav.receiver.snapshots.opening import Snapshots, open_snapshots
from coopnav.receiver.snapshots.pilot import ranging_code
from coopnav.receiver.snapshots.series import locate_all
from coopnav.simulator.radio import Radio
from coopnav.simulator.routes import Parked
from coopnav.simulator.samples import Oscillator, SampleScenario, simulate_samples
from tests.support.command import coopnav, refusal
from tests.support.outside import recording, score

SKY = SampleScenario(seconds=0.012, route=Parked())


def moved(place, east_m, north_m):
    lon_deg = place.lon_deg + east_m / 111_320 / math.cos(math.radians(place.lat_deg))
    return Place(place.lat_deg + north_m / 111_200, lon_deg, 0.0)


def horizontal_m(fix, place):
    error_m = Place(fix.lat_deg, fix.lon_deg, fix.height_m).ecef_m() - place.ecef_m()
    return math.hypot(*(enu_axes_at(place.ecef_m()) @ error_m)[:2])


def capture(scenario, late_s=0.0):
    return Capture(scenario.start_ns + round(late_s * SECOND_NS), b"".join(simulate_samples(scenario)))


def locate(scenario, captures, away_m=(0, 0), filtered=False, sampling=None, diagnostics=None):
    assistance = Assistance(scenario.broadcast(), None, moved(scenario.origin, *away_m))
    snapshots = Snapshots("made-up", sampling or scenario.radio.sampling, captures)
    return list(locate_all(snapshots, assistance, Settings(), filtered, diagnostics or Diagnostics()))


def later(seconds, **changes):
    return replace(
        SKY, start_ns=SKY.start_ns + seconds * SECOND_NS, navigation=SKY.broadcast(), seed=seconds, **changes
    )


@pytest.mark.parametrize(
    ("changes", "away_m", "late_s"),
    [
        ({"seconds": 0.01}, (50e3, 0), 30),
        ({"seconds": 0.1, "seed": 1}, (-35e3, 35e3), -30),
        ({"seed": 2, "radio": Radio("cu8", 2.048e6), "oscillator": Oscillator(-60)}, (0, -50e3), 30),
        ({"seed": 3, "seconds": 0.1, "oscillator": Oscillator(0, tuning_hz=40e3)}, (30e3, 30e3), 10),
        ({"seed": 4, "radio": Radio("r2_lsb", 16.368e6, 4.092e6)}, (0, 50e3), -30),
    ],
)
def test_a_snapshot_gives_place_and_time_from_50_km_and_30_s_away(changes, away_m, late_s):
    scenario = replace(SKY, **changes)
    taken = capture(scenario, late_s)
    [fix] = locate(scenario, [taken], away_m)
    assert horizontal_m(fix, scenario.origin) < min(2 * math.hypot(fix.sigma_east_m, fix.sigma_north_m), 25)
    assert (fix.time_ns, fix.status) == (taken.time_ns, Status.MEASURED)
    assert fix.time_error_s == pytest.approx(-late_s, abs=0.05)


def test_satellites_too_weak_to_be_found_one_by_one_are_found_together():
    scenario = replace(SKY, seconds=0.02, cn0_dbhz=32.0, horizon_loss_db=0.0)
    taken = capture(scenario, 20)
    samples = first_samples(scenario.radio.sampling, [taken.data + bytes(64)], 0.021, Diagnostics())
    singly = search(samples, L1_CA, Dwell(5, 0.02), dict.fromkeys(L1_CA.satellites, (-6000.0, 6000.0)))
    [fix] = locate(scenario, [taken], (20e3, 20e3))
    assert len(singly) < 5 < fix.satellites
    assert horizontal_m(fix, scenario.origin) < 100


@pytest.mark.parametrize(
    ("changes", "away_m", "mirrored", "cause"),
    [
        ({"cn0_dbhz": -20.0}, (0, 0), False, "only 0 of the satellites"),
        ({}, (600e3, 0), False, "agree on no place within 50 km"),
        ({}, (0, 0), True, "--invert-q"),
    ],
)
def test_noise_a_distant_start_and_a_mirrored_spectrum_give_no_fix(changes, away_m, mirrored, cause):
    scenario = replace(SKY, **changes)
    with pytest.raises(CoopnavError, match=cause):
        locate(scenario, [capture(scenario)], away_m, sampling=replace(scenario.radio.sampling, invert_q=mirrored))


def test_four_satellites_cannot_tell_the_time_so_their_fix_is_suspect_and_says_how_far_off_it_may_be():
    [whole] = locate(SKY, [capture(SKY)])
    four = replace(SKY, satellites=whole.signals["satellite"][np.argsort(whole.signals["elevation_deg"])[-4:]].tolist())
    [fix] = locate(four, [capture(four, 20)])
    assert (fix.satellites, fix.status) == (4, Status.SUSPECT)
    assert 1000 < horizontal_m(fix, SKY.origin) < 2 * math.hypot(fix.sigma_east_m, fix.sigma_north_m)


def test_orbits_of_another_day_are_named_as_the_cause():
    with pytest.raises(CoopnavError, match="no GPS ephemeris covers 2024-03-08"):
        locate(SKY, [capture(SKY, 3 * 86_400)])


@pytest.fixture(scope="module")
def sequence():
    """Eight seconds: the fourth under a roof, and the last two 3 km away with a clock that has been set."""
    scenarios = [later(second, cn0_dbhz=-20.0 if second == 3 else 44.0) for second in range(6)]
    scenarios += [later(second, route=Parked(3000, 0)) for second in (6, 7)]
    return scenarios, [capture(each, 5.0 * (second > 5)) for second, each in enumerate(scenarios)]


def test_the_filter_narrows_coasts_and_starts_afresh_after_a_jump(sequence):
    scenarios, captures = sequence
    fixes = locate(SKY, captures, filtered=True)
    assert [fix.status for fix in fixes] == [Status.MEASURED] * 3 + [Status.COASTED] + [Status.MEASURED] * 4
    assert fixes[5].sigma_east_m < 0.8 * fixes[0].sigma_east_m
    assert max(horizontal_m(fix, each.place(each.start_ns)) for fix, each in zip(fixes, scenarios, strict=True)) < 25
    assert fixes[7].time_error_s == pytest.approx(-5, abs=0.05)


def test_a_fix_made_alone_owes_nothing_to_the_snapshots_before_it(sequence):
    diagnostics = Diagnostics()
    together, [single] = locate(SKY, sequence[1][:6], diagnostics=diagnostics), locate(SKY, sequence[1][5:6])
    assert horizontal_m(together[-1], Place(single.lat_deg, single.lon_deg, single.height_m)) < 1
    assert together[-1].sigma_east_m == pytest.approx(single.sigma_east_m, rel=0.1)
    assert diagnostics.skipped == {"snapshot without a fix": 1}


@pytest.mark.parametrize(("number", "first"), [(1, "05752067"), (2, "70146401"), (14, "07476042"), (18, "73202225")])
def test_pilot_codes_begin_as_is_gps_800_lists(number, first):
    code = ranging_code(L1_CA.satellites[number - 1])
    assert (len(code), int("".join(map(str, code[:24])), 2)) == (10_230, int(first, 8))


def test_samples_are_cut_into_a_snapshot_for_each_interval(tmp_path):
    (path := tmp_path / "samples").write_bytes((np.arange(2 * 2_000_000) // 40_000).astype(np.int8).tobytes())
    nav = recording("signals/snappergps-oxford-walks/w00_fitted.rnx")
    assisted = [nav], "2021-11-22T12:40:00Z", "52,-1,0"
    snapshots, given = open_snapshots(path, ("ci8", 2e6, None, False), assisted, (0.02, 0.33), Diagnostics())
    cut = [(each.time_ns - given.time_ns, len(each.data), each.data[0], each.data[-1]) for each in snapshots.captures]
    assert cut == [(0, 80_000, 0, 1), (330_000_000, 80_000, 33, 34), (660_000_000, 80_000, 66, 67)]


def test_the_real_flight_is_within_6_m_from_30_km_and_10_s_away(tmp_path):
    folder = recording("signals/flight-braunschweig-2012")
    arguments = [folder / "sxnsr_test_data_flight.stream", "--format", "r2_lsb", "--rate", 20.48e6, "--if", 5499998.474]
    arguments += ["--nav", folder / "sxnsr_test_data_flight.12n", "--time", "2012-01-26T12:45:53.056Z"]
    assert "Give --near" in refusal("snapshot", *arguments)
    [row] = csv.DictReader(coopnav("snapshot", *arguments, "--near", "52.52,10.96,0").stdout.splitlines())
    found = Place(*(float(row[column]) for column in ("lat_deg", "lon_deg", "height_m")))
    assert horizontal_m(found, Place(52.324629, 10.646681, 491.0)) < 6
    assert float(row["gps_tow_s"]) == 391_568.056
    assert float(row["time_error_s"]) == pytest.approx(-10, abs=0.03)


@pytest.mark.parametrize(("filtered", "count", "median_m"), [(False, 301, 13), (True, 100, 8)])
def test_every_snapshot_of_the_real_walk_gets_an_accurate_and_honest_fix(tmp_path, filtered, count, median_m):
    folder, diagnostics = recording("signals/snappergps-oxford-walks"), Diagnostics()
    assisted = [folder / "w00_fitted.rnx"], None, "52.0,-0.8,0"
    opened = open_snapshots(folder / "w00_snapshots.json", (None, None, None, False), assisted, (0.1, 1), diagnostics)
    write_fixes(islice(locate_all(*opened, Settings(), filtered, diagnostics), count), tmp_path / "fixes.csv")
    figures = score(tmp_path / "fixes.csv", folder / "truth.csv")
    assert (figures["availability"], diagnostics.warnings) == (round(count / 301, 3), [])
    assert figures["h_p50_m"] <= median_m
    assert figures["within_2drms"] >= 0.9


def test_a_snappergps_fix_keeps_its_tag_when_another_time_is_given_and_damage_is_skipped(tmp_path):
    folder = recording("signals/snappergps-oxford-walks")
    entries = json.loads((folder / "w00_snapshots.json").read_text())["snapshots"][:3]
    entries[1]["data"] = base64.b64encode(bytes(6138)).decode()
    (tmp_path / "walk").write_text(json.dumps({"snapshots": entries}), encoding="utf-16")
    assisted = "--nav", folder / "w00_fitted.rnx", "--near", "51.4,-1.0,0", "--time", "2021-11-22T12:40:28Z"
    result = coopnav("snapshot", tmp_path / "walk", *assisted, "--alone")
    rows = list(csv.DictReader(result.stdout.splitlines()))
    assert [row["utc"] for row in rows] == [entries[0]["timestamp"], entries[2]["timestamp"]]
    assert [float(row["time_error_s"]) for row in rows] == pytest.approx([0.12, 0.12], abs=0.08)
    assert "snapshot without a fix: 1" in result.stderr

from dataclasses import replace
from functools import cache

import numpy as np
import particle_accuracy
import pytest
from recordings import DRIVES

from coopnav.errors import Diagnostics
from coopnav.formats.outputs import write_fixes
from coopnav.formats.sources import read_records
from coopnav.fusion.engine import Engine
from coopnav.fusion.options import Options
from coopnav.gnss.fix import Status
from coopnav.simulator.fleet import Scenario
from coopnav.simulator.routes import Parked
from tests.support.driving import OPEN, altered, drive, push, rms, solve
from tests.support.outside import recording, score

each_filter = pytest.mark.parametrize("name", ["pf", "mw-pf", "soft-pf"])


@each_filter
@pytest.mark.parametrize(
    "steps",
    [
        lambda: drive(120, clock_steps=True, clock_drift_mps=6000),
        lambda: drive(120, clock_steps=True, clock_drift_mps=6000, doppler=False),
        lambda: drive(1200, replace(OPEN, rate_hz=1 / 30)),
        lambda: [step for at, step in enumerate(drive(150, replace(OPEN, rate_hz=5))) if at % 53 in (0, 1, 3, 8, 15)],
        lambda: drive(60, hardware_sigma_m=300.0, dual_frequency=True),
    ],
    ids=["clock steps", "no doppler", "every 30 s", "uneven rate", "large delays between constellations"],
)
def test_open_sky_fixes_stay_within_two_metres(name, steps):
    fixes, errors_m, _ = solve(name, steps())
    assert all(fix.status is Status.MEASURED for fix in fixes)
    assert rms(errors_m) < 1 and errors_m.max() < 2.5


@each_filter
def test_a_city_drive_is_three_times_better_than_least_squares_and_honestly_bounded(name):
    steps = drive(300, Scenario())
    fixes, errors_m, drms_m = solve(name, steps)
    assert rms(errors_m) < rms(solve("wls", steps)[1]) / 3
    assert np.mean(errors_m < 2 * drms_m) > 0.9 and np.median(drms_m) < 4
    assert (errors_m < [fix.hpl_m for fix in fixes]).all()


@each_filter
def test_an_outage_is_coasted_for_thirty_seconds_and_followed_by_a_clean_start(name):
    fixes, errors_m, drms_m = solve(name, drive(90, outages_s=((20, 30), (40, 80))))
    assert [fix and fix.status for fix in fixes[38:82]] == (
        [Status.MEASURED] * 2 + [Status.COASTED] * 30 + [None] * 10 + [Status.MEASURED] * 2
    )
    assert (np.diff(drms_m[40:70]) > 0).all() and (errors_m[40:70] < 2 * drms_m[40:70]).all()
    assert errors_m[30:40].max() < 2.5 and errors_m[80:].max() < 2.5


@each_filter
def test_three_satellites_carry_the_track_on(name):
    steps = drive(35)
    steps[20:] = [altered(step, step.epoch.signals[:3]) for step in steps[20:]]
    fixes, errors_m, drms_m = solve(name, steps)
    assert all(fix.status is Status.COASTED for fix in fixes[20:])
    assert errors_m.max() < 15 and (errors_m < 2 * drms_m).all()


@each_filter
@pytest.mark.parametrize(("column", "jump"), [("code_m", 7000.0), ("doppler_hz", 400.0)])
def test_a_clock_that_jumps_by_any_amount_does_not_move_the_fix(name, column, jump):
    steps = drive(40, replace(OPEN, rate_hz=2))
    for step in steps[40:]:
        step.epoch.signals[column] += jump
        if column == "doppler_hz":
            step.epoch.signals["code_m"] -= jump * 0.19 * (step.epoch.time_ns - steps[40].epoch.time_ns) / 1e9
    assert solve(name, steps)[1].max() < 3


@each_filter
def test_a_clock_that_jitters_by_tens_of_metres_as_a_phones_does_widens_nothing(name):
    steps, random = drive(60), np.random.default_rng(0)
    for step in steps:
        step.epoch.signals["code_m"] += random.normal(0, 30)
    _, errors_m, drms_m = solve(name, steps)
    assert errors_m.max() < 2.5 and np.median(drms_m) < 2


@each_filter
def test_the_guard_restarts_a_cloud_that_the_vehicle_has_left(name):
    here, there = (drive(40, route=Parked(east_m)) for east_m in (0, 120))
    _, errors_m, _ = solve(name, here[:20] + there[20:])
    assert errors_m[23:].max() < 2.5


@each_filter
def test_a_restored_filter_goes_on_bit_for_bit_and_another_seed_does_not(name):
    steps = drive(30, Scenario(), outages_s=((0, 2),))
    expected = push(Engine(Options(filter=name)), steps)
    engine, found = Engine(Options(filter=name)), []
    for step in steps:
        found += push(engine, [step])
        state, orbits, engine = engine.snapshot(), engine.navigation.snapshot(), Engine(Options(filter=name))
        engine.restore(state)
        engine.navigation.restore(orbits)
    assert repr(found) == repr(expected) != repr(push(Engine(Options(filter=name, seed=1)), steps))


@pytest.mark.parametrize("case", particle_accuracy.CASES)
def test_split_weights_beat_joint_weights_in_the_simulation_of_the_thesis(case):
    joint, split, many_joint, few_split = particle_accuracy.compare(case, seeds=2, seconds=40)[:, 0]
    assert split < 0.8 * joint and few_split <= many_joint


@cache
def records_of(title):
    return list(read_records(DRIVES[title].files, Diagnostics()))


@each_filter
@pytest.mark.parametrize(("title", "most_m"), [("TST F9P", 5), ("TST M8T", 8), ("Berlin", 13)])
def test_real_drives_meet_the_bounds_set_for_the_kalman_filter(tmp_path, name, title, most_m):
    folder, engine = recording(DRIVES[title].folder), Engine(Options(filter=name))
    write_fixes((fix for record in records_of(title) for fix in engine.push(record)), tmp_path / "fixes.csv")
    figures = score(tmp_path / "fixes.csv", folder / "truth.csv")
    assert figures["h_rms_m"] <= most_m and figures["drms_p50_m"] <= 2 * figures["h_rms_m"]
    assert figures["within_2drms"] >= 0.9 and figures["within_hpl"] >= 0.99

import numpy as np
import pytest

from coopnav.errors import Diagnostics
from coopnav.fusion.engine import Engine
from coopnav.fusion.options import Options
from coopnav.fusion.reference import ReferenceTrack
from coopnav.gnss.fix import Status
from coopnav.report.statistics import make_run
from coopnav.simulator.city import OPEN_SKY
from coopnav.simulator.fleet import Scenario, Vehicle
from coopnav.simulator.routes import Circle, Lemniscate, Parked
from coopnav.simulator.uwb import TagModel, ring_of_anchors, simulate_with_uwb

EIGHT, RING = Lemniscate(50, 10), ring_of_anchors(4, 40.0)


def drive(seconds=30, route=EIGHT, anchors_m=RING, outages_s=(), rate_hz=2, **tag):
    scenario, vehicle = Scenario(rate_hz=rate_hz, city=OPEN_SKY), Vehicle("car", route, outages_s=outages_s)
    return list(simulate_with_uwb(scenario, vehicle, anchors_m, TagModel(**tag), seconds))


def push(engine, steps):
    return [fix for step in steps for record in step.records for fix in engine.push(record)]


def solve(steps, diagnostics=None, **options):
    """The fixes after the first ten seconds, and their horizontal errors."""
    fixes = push(Engine(Options(**{"filter": "mw-pf"} | options), diagnostics), steps)
    fixes = [fix for fix in fixes if fix.time_ns > steps[0].epoch.time_ns + 10**10]
    return fixes, make_run("", fixes, ReferenceTrack([step.truth.sample for step in steps])).horizontal_m


def rms(errors_m):
    return np.sqrt(np.nanmean(errors_m**2))


@pytest.mark.parametrize(("name", "late_s"), [("pf", 0.1), ("mw-pf", -0.4), ("soft-pf", 0.45)])
def test_calibrating_the_offset_gives_decimetres_with_honest_bounds(name, late_s):
    steps = drive(late_s=late_s)
    fixes, errors_m = solve(steps, filter=name)
    assert rms(errors_m) < 0.25 and (errors_m < [fix.hpl_m for fix in fixes]).all()
    assert fixes[-1].uwb_offset_observable and fixes[-1].uwb_offset_s == pytest.approx(late_s, abs=0.03)


def test_without_calibration_late_stamps_leave_the_fix_behind_by_the_distance_driven():
    fixes, errors_m = solve(drive(late_s=0.1), uwb_calibration="none")
    assert rms(errors_m) == pytest.approx(1.0, abs=0.2) and np.isnan(fixes[-1].uwb_offset_s)


def test_a_parked_car_finds_its_place_and_no_offset():
    fixes, errors_m = solve(drive(route=Parked()))
    assert rms(errors_m) < 0.15
    assert all(abs(fix.uwb_offset_s) < 0.01 and not fix.uwb_offset_observable for fix in fixes)


def test_a_shared_bias_and_blocked_ranges_do_not_move_the_fix():
    diagnostics, steps = Diagnostics(), drive(late_s=0.0, bias_m=0.35, blocked_share=0.2)
    assert rms(solve(steps, diagnostics, uwb_calibration="none")[1]) < 0.2
    assert diagnostics.skipped["blocked UWB range"] == pytest.approx(0.2 * 4 * 5 * 30, rel=0.35)


def test_a_declared_lever_arm_gives_the_antennas_track():
    steps, options = drive(late_s=0.0, lever_arm_m=(1.5, -0.8, -0.5)), {"uwb_calibration": "none"}
    assert rms(solve(steps, **options, lever_forward_m=1.5, lever_left_m=-0.8, lever_up_m=-0.5)[1]) < 0.2
    assert rms(solve(steps, **options)[1]) > 1  # the fix then follows the tag


def test_anchors_alone_carry_the_track_through_a_tunnel_and_hand_it_back():
    fixes, errors_m = solve(drive(70, outages_s=((20, 60),)))
    assert len(fixes) >= 119 and all(fix.status is Status.MEASURED for fix in fixes)
    assert rms(errors_m) < 0.25 and errors_m.max() < 1 and fixes[-1].satellites > 15


def test_the_track_goes_on_when_the_anchors_are_left_behind_and_met_again():
    steps = drive(80, Circle(100, 10), ring_of_anchors(3, 25.0, (95, 30)), late_s=0.0, reach_m=60.0)
    fixes, errors_m = solve(steps, uwb_calibration="none")
    drms_m = np.array([np.hypot(fix.sigma_east_m, fix.sigma_north_m) for fix in fixes])
    assert errors_m.max() < 2.5 and np.mean(errors_m < 2 * drms_m) > 0.95
    assert drms_m[110] < drms_m[70] / 2 and errors_m[110] < 0.3


def test_a_cloud_that_the_ranges_contradict_is_loosened_and_found_again():
    here, there = (drive(route=Parked(east_m), outages_s=((5, 99),)) for east_m in (0, 8))
    assert solve(here[:24] + there[24:])[1][-10:].max() < 0.3


def test_a_restored_filter_goes_on_bit_for_bit():
    steps, options = drive(8), Options(filter="soft-pf")
    engine, found = Engine(options), []
    for step in steps:
        found += push(engine, [step])
        state, orbits, engine = engine.snapshot(), engine.navigation.snapshot(), Engine(options)
        engine.restore(state)
        engine.navigation.restore(orbits)
    assert repr(found) == repr(push(Engine(options), steps))

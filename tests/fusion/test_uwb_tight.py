"""Tight coupling on simulated drives, whose true offset, lever arm and path are known."""

from dataclasses import replace

import numpy as np
import pytest
from uwb_trials import Trial, rms

from coopnav.fusion.engine import Engine
from coopnav.fusion.options import Options
from coopnav.fusion.replay import replay
from coopnav.fusion.uwb.ranges import geometry_factor
from coopnav.gnss.fix import Status
from coopnav.gnss.frames import distance_m
from coopnav.gnss.positions import Place
from coopnav.gnss.uwb import Anchor, UwbRanges
from coopnav.simulator.routes import CityDrive, Parked
from coopnav.simulator.uwb import TagModel, street_anchors

SHORT = Trial(seconds=60, rate_hz=5)
STREETS = Trial(route=CityDrive(1), anchors_m=street_anchors(), rate_hz=1, seconds=200)


def test_calibration_cuts_the_error_by_58_percent_and_finds_the_offset_within_10_ms():
    trials = [(trial, trial.records()) for trial in (Trial(seed, seconds=60) for seed in range(2))]
    plain = [trial.run(records, uwb_calibration="none") for trial, records in trials]
    assert np.isnan(plain[0].fixes[-1].uwb_offset_s)
    for form in "state", "double":
        outcomes = [trial.run(records, uwb_calibration=form) for trial, records in trials]
        assert rms(one.rms_m() for one in outcomes) < 0.42 * rms(one.rms_m() for one in plain)
        assert [one.fixes[-1].uwb_offset_s for one in outcomes] == pytest.approx([0.1, 0.1], abs=0.01)


@pytest.mark.parametrize(("late_s", "name"), [(0.5, "robust"), (-0.5, "robust"), (0.25, "ekf")])
def test_half_a_second_either_way_is_found(late_s, name):
    outcome = replace(SHORT, tag=TagModel(late_s=late_s)).run(filter=name)
    first, last = outcome.fixes[0], outcome.fixes[-1]
    assert last.uwb_offset_s == pytest.approx(late_s, abs=0.015)
    assert (first.uwb_offset_observable, last.uwb_offset_observable) == (False, True)
    assert np.isfinite(outcome.column("uwb_offset_sigma_s")).all()
    assert outcome.rms_m(20) < 0.15 and outcome.within_2drms > 0.9


def test_a_drifting_offset_is_followed():
    trial = Trial(tag=TagModel(drift=4e-4), rate_hz=1, seconds=300)
    assert trial.run().fixes[-1].uwb_offset_s == pytest.approx(0.1 + 0.12, abs=0.015)


@pytest.mark.parametrize("form", ["state", "double"])
def test_in_a_parked_car_the_offset_stays_put_and_is_not_observable(form):
    outcome = replace(SHORT, route=Parked(5, 5)).run(uwb_calibration=form)
    assert np.ptp(outcome.column("uwb_offset_s")) == 0
    assert outcome.fixes[-1].uwb_offset_sigma_s >= 0.5 and not outcome.column("uwb_offset_observable").any()
    assert outcome.rms_m(5) < 0.3


def test_a_found_offset_holds_while_the_car_waits_at_a_crossing():
    outcome = STREETS.run()
    speeds_mps = [np.hypot(*STREETS.route.state(time_s)[3:5]) for time_s in outcome.times_s]
    waiting = np.convolve(np.equal(speeds_mps, 0), np.ones(4))[: len(speeds_mps)] == 4
    waiting &= outcome.times_s > 40
    assert waiting.sum() > 10
    assert np.abs(np.diff(outcome.column("uwb_offset_s"))[waiting[1:]]).max() < 0.001


def test_blocked_ranges_are_rejected_and_counted_and_a_range_bias_does_no_harm():
    outcome = replace(STREETS, tag=TagModel(blocked_share=0.2, bias_m=0.3), seconds=80).run()
    ranges = sum(len(r.ranges) for r in replace(STREETS, seconds=80).records() if isinstance(r, UwbRanges))
    assert outcome.diagnostics.skipped["blocked UWB range"] == pytest.approx(0.2 * ranges, rel=0.15)
    assert outcome.rms_m(30) < 0.15


def test_a_declared_lever_arm_gives_the_antennas_place():
    trial = replace(SHORT, tag=TagModel(lever_arm_m=(1.5, -0.6, -0.8)))
    outcome = trial.run(lever_forward_m=1.5, lever_left_m=-0.6, lever_up_m=-0.8)
    assert outcome.rms_m(15) < 0.12
    assert outcome.fixes[-1].uwb_offset_s == pytest.approx(0.1, abs=0.015)


def test_a_forward_tag_that_was_not_declared_is_told_from_the_offset_once_the_speed_changes():
    outcome = replace(STREETS, tag=TagModel(lever_arm_m=(1.0, 0, 0))).run()
    assert outcome.fixes[-1].uwb_offset_s == pytest.approx(0.1, abs=0.03)  # mistaken for it, the offset would be 0
    assert outcome.rms_m(100) == pytest.approx(1.0, abs=0.25)  # the fixes are of the tag


def test_passing_a_metre_from_an_anchor_costs_no_accuracy():
    anchors_m = np.array([[0.0, 0.3, 2.6], [60.0, 0.0, 5.0], [-30.0, 50.0, 4.0]])
    outcome = replace(SHORT, anchors_m=anchors_m, rate_hz=1).run()
    assert outcome.horizontal_m[outcome.times_s > 12].max() < 0.5  # it crosses the middle after 13 and 39 s


@pytest.mark.parametrize("rate_hz", [1, 5])
def test_fixes_keep_their_rate_through_a_tunnel_and_hand_back_without_a_jump(rate_hz):
    outcome = replace(STREETS, rate_hz=rate_hz, seconds=130, outage_s=(60, 110)).run()
    assert np.diff(outcome.times_s) == pytest.approx(1 / rate_hz, abs=0.002)
    inside = [fix for fix, time_s in zip(outcome.fixes, outcome.times_s, strict=True) if 60.1 < time_s < 109.9]
    assert {(fix.satellites, fix.status) for fix in inside} == {(0, Status.MEASURED)}
    assert np.ptp([fix.uwb_offset_s for fix in inside]) < 1e-6
    assert outcome.horizontal_m[outcome.times_s > 50].max() < 0.6 and outcome.fixes[-1].satellites > 4


def test_a_car_that_starts_in_a_depot_has_fixes_before_its_first_epoch():
    outcome = replace(SHORT, outage_s=(0, 20), tag=TagModel(late_s=0)).run()
    assert outcome.times_s[0] < 1.5 and 0 < np.diff(outcome.times_s).min() <= np.diff(outcome.times_s).max() < 0.21
    assert outcome.rms_m(2, 20) < 0.3 and outcome.rms_m(20) < 0.5


def test_the_position_is_found_again_after_the_anchors_are_surveyed_anew():
    records = STREETS.records()
    moved_m = np.array([6.0, 0.0, 0.0])
    wrong = [
        Anchor(f"A{at + 1}", STREETS.scenario.to_place(place_m + moved_m))
        for at, place_m in enumerate(STREETS.anchors_m)
    ]
    right, rest = records[: len(wrong)], records[len(wrong) :]
    outcome = STREETS.run([*wrong, *rest[: len(rest) // 2], *right, *rest[len(rest) // 2 :]])
    assert outcome.rms_m(40, 80) > 4 and outcome.rms_m(130) < 0.5


@pytest.mark.parametrize("name", ["wls", "raim"])
def test_single_epoch_filters_are_coupled_loosely(name):
    outcome = replace(SHORT, outage_s=(40, 50)).run(filter=name)
    assert len(outcome.fixes) == 300 and outcome.fixes[-1].satellites > 4
    assert outcome.rms_m(20) < 0.4 and outcome.fixes[-1].uwb_offset_observable


def test_smoothing_mends_the_first_fixes_and_keeps_the_offset():
    trial = replace(STREETS, seconds=40)
    plain = trial.run()
    fixes = list(replay(trial.records(), Options(), Engine().diagnostics, smooth=True))
    first_m = Place(fixes[0].lat_deg, fixes[0].lon_deg, fixes[0].height_m).ecef_m()
    error_m = distance_m(first_m, trial.scenario.to_ecef(trial.route.state(0.0)))
    assert error_m < 0.7 * np.linalg.norm(plain.errors_m[0])
    assert [fix.uwb_offset_s for fix in fixes] == plain.column("uwb_offset_s").tolist()


@pytest.mark.parametrize(("velocity", "factor"), [((3, 0, 0), 1.0), ((0, 3, 0), 2.0), ((3**0.5, 1, 0), 1.5)])
def test_the_geometry_weight_is_one_plus_the_sine_of_the_angle_to_the_anchor(velocity, factor):
    assert geometry_factor(np.array([-20.0, 0, 0]), np.array(velocity, float)) == pytest.approx(factor)

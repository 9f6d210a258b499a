"""Loose coupling, and UWB alone, on simulated drives."""

from dataclasses import replace

import numpy as np
import pytest
from uwb_trials import Trial

from coopnav.gnss.fix import Status
from coopnav.gnss.positions import PositionSample
from coopnav.simulator.routes import CityDrive, Parked
from coopnav.simulator.uwb import TagModel, street_anchors

STREETS = Trial(route=CityDrive(1), anchors_m=street_anchors(), rate_hz=1, seconds=200, positions_m=(2.0, 0.3))


@pytest.mark.parametrize(
    ("positions_m", "limit_m", "limit_s"), [((0.0, 0.02), 0.08, 0.01), ((2.0, 0.3), 0.6, 0.06), ((0.0, 1.5), 0.6, 0.06)]
)
def test_positions_of_any_grade_calibrate_the_ranges_with_no_option(positions_m, limit_m, limit_s):
    outcome = replace(STREETS, positions_m=positions_m, tag=TagModel(late_s=0.3)).run()
    assert outcome.rms_m(60) < limit_m and outcome.within_2drms > 0.8
    assert outcome.fixes[-1].uwb_offset_s == pytest.approx(0.3, abs=limit_s)


def test_positions_that_state_their_sigma_are_taken_at_their_word():
    records = [
        replace(record, sigma_horizontal_m=2.0, sigma_vertical_m=2.0) if isinstance(record, PositionSample) else record
        for record in STREETS.records()
    ]
    outcome = STREETS.run(records)
    assert outcome.fixes[0].sigma_east_m == pytest.approx(2.0) and outcome.rms_m(60) < 0.6


def test_fixes_go_on_at_the_positions_rate_while_they_are_withheld():
    outcome = replace(STREETS, rate_hz=4, seconds=100, positions_m=(0.0, 0.02), outage_s=(40, 80)).run()
    assert np.diff(outcome.times_s) == pytest.approx(0.25) and outcome.horizontal_m[outcome.times_s > 20].max() < 0.5


def test_the_offset_of_a_parked_car_with_noisy_positions_does_not_wander():
    outcome = Trial(route=Parked(5, 5), rate_hz=1, positions_m=(2.0, 0.5)).run()
    assert np.abs(outcome.column("uwb_offset_s")).max() < 0.01 and not outcome.fixes[-1].uwb_offset_observable


def test_ranges_alone_give_ten_fixes_a_second_whose_sigma_allows_for_the_unknown_offset():
    outcome = replace(STREETS, seconds=30, outage_s=(0, 30)).run()
    assert outcome.times_s == pytest.approx(np.round(outcome.times_s, 1)) and np.diff(outcome.times_s) == pytest.approx(
        0.1
    )
    assert {fix.uwb_offset_s for fix in outcome.fixes} == {0.0} and outcome.within_2drms > 0.95
    late_m = [np.hypot(*STREETS.route.state(time_s)[3:5]) * 0.1 for time_s in outcome.times_s[20:]]
    assert np.median(np.abs(outcome.horizontal_m[20:] - late_m)) < 0.1


def test_two_anchors_carry_the_fixes_on_but_do_not_vouch_for_them():
    anchors_m = np.array([[-60.0, 60.0, 5.0], [60.0, 60.0, 4.0]])
    trial = Trial(anchors_m=anchors_m, rate_hz=2, seconds=70, positions_m=(0.0, 0.02), outage_s=(20, 70))
    outcome = trial.run()
    assert outcome.times_s[-1] > 68 and outcome.fixes[-1].status is Status.COASTED
    assert np.median(outcome.horizontal_m[40:]) < 0.7 and outcome.within_2drms > 0.95


def test_positions_without_ranges_come_out_as_they_went_in():
    samples = [record for record in replace(STREETS, seconds=20).records() if isinstance(record, PositionSample)]
    fixes = STREETS.run(samples).fixes
    assert [fix.lat_deg for fix in fixes] == pytest.approx([sample.place.lat_deg for sample in samples], abs=1e-10)
    assert np.isnan(fixes[-1].sigma_east_m) and fixes[-1].uwb_offset_observable is None


def test_one_wild_position_is_marked_and_does_not_move_the_fix():
    trial = replace(STREETS, seconds=60)
    records = trial.records()
    at = [at for at, record in enumerate(records) if isinstance(record, PositionSample)][50]
    records[at] = replace(records[at], place=replace(records[at].place, lat_deg=records[at].place.lat_deg + 0.002))
    outcome = trial.run(records)
    assert outcome.fixes[50].status is Status.SUSPECT and outcome.horizontal_m[45:].max() < 1.5


def test_a_sigma_of_zero_is_unknown_and_not_perfect():
    trial = replace(STREETS, seconds=20)
    records = trial.records()
    zeroed = [
        replace(record, sigma_horizontal_m=0.0, sigma_vertical_m=0.0) if isinstance(record, PositionSample) else record
        for record in records
    ]
    assert repr(trial.run(zeroed).fixes) == repr(trial.run(records).fixes)

from dataclasses import replace

import numpy as np
import pytest

from coopnav.fusion.engine import Engine
from coopnav.fusion.estimate import dilution
from coopnav.fusion.measurements import MEASUREMENT, place_satellites
from coopnav.fusion.point import solve_position
from coopnav.gnss.fix import SIGNAL_USE, Status
from coopnav.gnss.frames import enu_axes_at
from coopnav.gnss.signals import System
from tests.support.driving import OPEN, altered, drive, solve


@pytest.mark.parametrize(("elevation_deg", "vertical"), [(-19.47, 0.75), (19.47, 3.0)])
def test_dilution_is_that_of_zoccas_two_tetrahedra(elevation_deg, vertical):
    signals = np.zeros(4, SIGNAL_USE)
    signals["satellite"], signals["used"] = [1, 2, 3, 4], True
    signals["azimuth_deg"], signals["elevation_deg"] = [0, 120, 240, 0], [elevation_deg] * 3 + [90]
    assert dilution(signals) == pytest.approx((4, np.sqrt(1.5), np.sqrt(1.5 + vertical)), abs=1e-3)


def test_damping_converges_where_gauss_newton_runs_away():
    """Transmitters near a plane, and a start almost in that plane: the first undamped step is enormous."""
    rows = np.zeros(6, MEASUREMENT)
    rows["position_m"] = [[900, 0, 1], [-700, 300, -2], [100, -800, 0], [0, 950, 2], [-400, -600, 1], [50, 60, 0]]
    truth_m, start_m = np.array([120.0, -40.0, 300.0]), np.array([3000.0, 2500.0, 5.0])
    rows["range_m"] = np.linalg.norm(rows["position_m"] - truth_m, axis=1) + 25.0

    state = np.r_[start_m, 0.0]
    for _ in range(4):
        distances_m = np.linalg.norm(rows["position_m"] - state[:3], axis=1)
        design = np.c_[(state[:3] - rows["position_m"]) / distances_m[:, None], np.ones(6)]
        state += np.linalg.lstsq(design, rows["range_m"] - distances_m - state[3])[0]
    assert np.linalg.norm(state[:3] - truth_m) > 1e4

    solution = solve_position(rows, np.ones(6), start_m)
    assert solution.solved
    assert [*solution.state[:2], abs(solution.state[2]), solution.state[3]] == pytest.approx([*truth_m, 25], abs=2)


def test_velocity_and_clock_come_from_the_doppler():
    steps = drive(40, clock_steps=True)
    for fix, step in zip(solve("wls", steps)[0], steps, strict=True):
        velocity_mps = enu_axes_at(step.truth.position_m) @ step.truth.velocity_mps
        assert [fix.vel_east_mps, fix.vel_north_mps, fix.vel_up_mps] == pytest.approx(velocity_mps, abs=0.2)
        assert fix.clock_drift_mps == pytest.approx(step.truth.clock_drift_mps, abs=0.2)
        assert fix.clock_bias_m == pytest.approx(step.truth.clock_bias_m, abs=10)


def test_without_doppler_the_velocity_is_unknown_not_zero():
    assert np.isnan(solve("wls", drive(1, doppler=False))[0][0].vel_east_mps)


@pytest.mark.parametrize("faults_m", [[40], [60, -35, 90], [299_792.458, 30], [2e6]])
def test_raim_names_and_drops_several_faults_that_wls_can_only_flag(faults_m):
    step = drive(1)[0]
    signals = step.epoch.signals.copy()
    faulty = np.argsort(-signals["cn0_dbhz"])[1 : 1 + 2 * len(faults_m) : 2]
    signals["code_m"][faulty] += faults_m
    (plain,), *_ = solve("wls", [altered(step, signals)])
    (fix,), (error_m,), _ = solve("raim", [altered(step, signals)])
    assert plain is None or plain.status is Status.SUSPECT
    assert fix.status is Status.MEASURED
    assert set(fix.signals["satellite"][~fix.signals["used"]]) == set(signals["satellite"][faulty])
    assert error_m < 3


def test_four_satellites_give_a_fix_without_a_bound_and_three_give_none():
    step = drive(1, replace(OPEN, systems=(System.GPS,)))[0]
    strongest = step.epoch.signals[np.argsort(-step.epoch.signals["cn0_dbhz"])]
    four, three = (solve("raim", [altered(step, strongest[:count])])[0][0] for count in (4, 3))
    assert (four.satellites, three) == (4, None)
    assert np.isnan(four.hpl_m)


def test_impossible_values_are_left_out():
    step, engine = drive(1)[0], Engine()
    for record in step.records[:-1]:
        engine.push(record)
    signals = step.epoch.signals.copy()
    signals["code_m"][:4] = [0.0, -2e7, np.inf, np.nan]
    signals["satellite"][4], signals["signal"][5] = 65_535, 65_535
    assert len(place_satellites(signals, step.epoch.time_ns, engine.navigation.orbits)) == len(signals) - 6

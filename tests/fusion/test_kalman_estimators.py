"""On simulated drives, where each kind of trouble can be made alone."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.linalg import expm

from coopnav.errors import Diagnostics
from coopnav.fusion import smoothing
from coopnav.fusion.engine import Engine
from coopnav.fusion.kalman.motion import singer_step
from coopnav.fusion.kalman.tuning import Motion
from coopnav.fusion.options import Options
from coopnav.fusion.replay import replay
from coopnav.gnss.fix import Status
from coopnav.gnss.signals import System
from coopnav.simulator.fleet import SatelliteFault, Scenario
from coopnav.simulator.routes import Lemniscate, Parked
from tests.support.driving import OPEN, altered, drive, error_enu_m, push, rms, solve

each_filter = pytest.mark.parametrize("name", ["ekf", "robust"])


@dataclass(frozen=True)
class Straight:
    """At rest until `from_s`, then gaining velocity for `gaining_s`."""

    acceleration_mps2: tuple[float, float, float]
    from_s: float
    gaining_s: float

    def state(self, time_s):
        moving_s = max(time_s - self.from_s, 0.0)
        gained_s, acceleration = min(moving_s, self.gaining_s), np.array(self.acceleration_mps2)
        return np.r_[acceleration * gained_s * (moving_s - gained_s / 2) + [0, 0, 2], acceleration * gained_s]


def spoiled(steps, spoil):
    """`spoil(signals, index)` changes a copy of each epoch's signals in place."""
    results = []
    for at, step in enumerate(steps):
        signals = step.epoch.signals.copy()
        spoil(signals, at)
        results.append(altered(step, signals))
    return results


def restarting_clock(signals, at):
    rng = np.random.default_rng(at)
    signals["code_m"] += rng.normal(0, 30)
    signals["doppler_hz"] += rng.normal(0, 10)


def code_only_step(signals, at):
    signals["code_m"] += 299_792.458 * (at >= 50)


def no_strength(signals, at):
    signals["cn0_dbhz"] = np.nan


TROUBLE = {
    "1 ms clock steps": lambda: drive(120, clock_steps=True, clock_drift_mps=6000),
    "steps and no Doppler": lambda: drive(120, clock_steps=True, clock_drift_mps=6000, doppler=False),
    "code alone": lambda: drive(120, doppler=False, phase=False),
    "a step in the code only": lambda: spoiled(drive(100), code_only_step),
    "a phone's clock": lambda: spoiled(drive(120, phase=False), restarting_clock),
    "no C/N0": lambda: spoiled(drive(60), no_strength),
    "every 30 s": lambda: drive(1500, replace(OPEN, rate_hz=1 / 30)),
    "every 5 min": lambda: drive(6000, replace(OPEN, rate_hz=1 / 300)),
    "uneven rate": lambda: [s for at, s in enumerate(drive(150, replace(OPEN, rate_hz=5))) if at % 53 in (0, 1, 3, 15)],
    "large delays between constellations": lambda: drive(60, hardware_sigma_m=300.0, dual_frequency=True),
    "no GPS": lambda: drive(60, replace(OPEN, systems=(System.GALILEO, System.BEIDOU))),
    "hard turns at 10 Hz": lambda: drive(25, replace(OPEN, rate_hz=10), route=Lemniscate(30, 12)),
    "a take-off": lambda: drive(90, route=Straight((2.5, 1.0, 0.4), 20, 30)),
}


@each_filter
@pytest.mark.parametrize("trouble", TROUBLE)
def test_every_epoch_gets_a_good_fix_within_its_bound(name, trouble):
    fixes, errors_m, _ = solve(name, TROUBLE[trouble]())
    assert rms(errors_m) < 2.5
    assert all(error_m < fix.hpl_m for fix, error_m in zip(fixes, errors_m, strict=True))


@pytest.mark.parametrize("step_s", [0.01, 1.0, 30.0])
def test_the_motion_model_equals_van_loans_integral(step_s):
    motion = Motion(acceleration_lasts_s=4.0)
    dynamics = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -1 / 4]])
    density = np.diag([0, motion.jolt_m2_s3, 2 * motion.acceleration_mps2**2 / 4])
    block = expm(np.block([[-dynamics, density], [np.zeros((3, 3)), dynamics.T]]) * step_s)
    transition, noise = singer_step(step_s, motion)
    assert transition == pytest.approx(block[3:, 3:].T, rel=1e-3, abs=1e-9)
    assert noise == pytest.approx(block[3:, 3:].T @ block[:3, 3:], rel=0.01)


@each_filter
def test_a_faulty_satellite_is_excluded_and_named(name):
    signals = drive(1)[0].epoch.signals
    satellite = int(signals["satellite"][signals["cn0_dbhz"].argmax()])
    fixes, errors_m, _ = solve(name, drive(60, replace(OPEN, faults=(SatelliteFault(satellite, -50.0, 20),))))
    assert errors_m.max() < 3
    assert all(satellite in fix.signals["satellite"][~fix.signals["used"]] for fix in fixes[20:])


@each_filter
def test_coasting_widens_then_stops_and_the_restart_is_clean(name):
    fixes, errors_m, drms_m = solve(name, drive(140, outages_s=((40, 120),)))
    assert {fix.status for fix in fixes[40:70]} == {Status.COASTED}
    assert (np.diff(drms_m[39:70]) > 0).all()
    assert all(error_m < fix.hpl_m for fix, error_m in zip(fixes[40:70], errors_m[40:70], strict=True))
    assert fixes[70:120] == [None] * 50
    assert fixes[120].status is Status.MEASURED
    assert errors_m[120:].max() < 3


@each_filter
def test_three_satellites_hold_the_position_better_than_none(name):
    steps = drive(65, replace(OPEN, systems=(System.GPS,)))
    three = steps[40].epoch.signals["satellite"][np.argsort(-steps[40].epoch.signals["cn0_dbhz"])[:3]]
    starved = [altered(step, step.epoch.signals[np.isin(step.epoch.signals["satellite"], three)]) for step in steps]
    fixes, errors_m, _ = solve(name, steps[:40] + starved[40:])
    _, blind_m, _ = solve(name, drive(65, replace(OPEN, systems=(System.GPS,)), outages_s=((40, 65),)))
    assert (fixes[-1].status, fixes[-1].satellites) == (Status.COASTED, 3)
    assert errors_m[-1] < blind_m[-1] / 3


@each_filter
@pytest.mark.parametrize("leap_m", [60.0, 5000.0])
def test_a_leap_that_no_motion_explains_is_never_reported_as_a_sure_fix_for_long(name, leap_m):
    steps = drive(40, route=Parked()) + drive(80, route=Parked(leap_m, 0.0))[40:]
    fixes, errors_m, _ = solve(name, steps)
    wrong = [
        error_m > fix.hpl_m and fix.status is Status.MEASURED for fix, error_m in zip(fixes, errors_m, strict=True)
    ]
    assert not any(wrong)
    assert errors_m[50:].max() < 3


def test_carrier_phase_gives_the_displacement_to_centimetres_despite_unflagged_slips():
    def slip(signals, at):
        signals["phase_cycles"][signals["satellite"] % 4 == 0] += at // 7
        signals["lock"] = 0

    steps = spoiled(drive(120), slip)
    records = [record for step in steps for record in step.records]
    wobbles_m = {}
    for name in ("ekf", "robust"):
        fixes = replay(records, Options(filter=name), Diagnostics(), smooth=True)
        errors_m = np.array([error_enu_m(fix, step)[:2] for fix, step in zip(fixes, steps, strict=True)])
        wobbles_m[name] = rms(np.diff(errors_m, axis=0))
    assert wobbles_m["robust"] < min(0.015, wobbles_m["ekf"] / 3)


@pytest.mark.parametrize("rate_hz", [1, 10])
def test_a_stop_pins_the_velocity_and_lets_go_of_a_gentle_start(rate_hz):
    steps = drive(50, replace(OPEN, rate_hz=rate_hz), route=Straight((0.15, 0, 0), 25, 25), phase=False)
    (held, errors_m, _), (free, *_) = solve("robust", steps), solve("ekf", steps)
    standing = slice(10 * rate_hz, 25 * rate_hz)
    assert rms([fix.vel_east_mps for fix in held[standing]]) < rms([fix.vel_east_mps for fix in free[standing]]) * 0.8
    assert errors_m.max() < 2.5


@pytest.mark.parametrize("name", ["wls", "ekf", "robust"])
def test_a_restored_engine_goes_on_bit_for_bit(name):
    steps = drive(60, Scenario(), outages_s=((30, 35),), dual_frequency=True)
    expected, engine, fixes = push(Engine(Options(filter=name)), steps), Engine(Options(filter=name)), []
    for step in steps:
        fixes += push(engine, [step])
        engine, old = Engine(engine.options), engine
        engine.navigation.restore(old.navigation.snapshot())
        engine.restore(old.snapshot())
    assert repr(fixes) == repr(expected)


def test_an_epoch_sent_again_is_counted_and_changes_nothing():
    steps, engine = drive(10), Engine()
    fixes = push(engine, steps[:6] + steps[3:])
    assert repr([fix for fix in fixes if fix]) == repr(push(Engine(), steps))
    assert engine.diagnostics.skipped["epoch out of order"] == 3


def smoothed_errors_m(name, steps, smooth=True):
    fixes = replay(
        [record for step in steps for record in step.records], Options(filter=name), Diagnostics(), smooth=smooth
    )
    return np.array([np.hypot(*error_enu_m(fix, step)[:2]) for fix, step in zip(fixes, steps, strict=True)])


@pytest.mark.parametrize("name", ["wls", "ekf", "robust"])
def test_smoothing_improves_any_estimator_in_a_city(name):
    steps = drive(300, Scenario(seed=1))
    assert rms(smoothed_errors_m(name, steps)) < 0.9 * rms(smoothed_errors_m(name, steps, smooth=False))


def test_smoothing_in_blocks_loses_no_fix_and_little_accuracy(monkeypatch):
    steps = drive(300, Scenario(seed=1))
    whole_m = smoothed_errors_m("robust", steps)
    monkeypatch.setattr(smoothing, "BLOCK", 70)
    monkeypatch.setattr(smoothing, "LOOK_AHEAD", 100)
    assert np.abs(smoothed_errors_m("robust", steps) - whole_m).max() < 1

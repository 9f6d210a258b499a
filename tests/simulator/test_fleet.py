import tracemalloc
from itertools import islice, pairwise

import numpy as np
import pytest

from coopnav.gnss.constants import LIGHT_SPEED_MPS
from coopnav.gnss.epoch import LOST_LOCK
from coopnav.gnss.signals import System, carrier_hz
from coopnav.simulator.city import OPEN_SKY
from coopnav.simulator.fleet import SatelliteFault, Scenario, Vehicle, city_vehicles, simulate_drive, simulate_fleet
from coopnav.simulator.observables import Path, ReceiverModel
from coopnav.simulator.routes import Circle, CityDrive, Parked


def series(steps, satellite):
    """One satellite's observations and truth, for a single-frequency receiver."""
    return (
        np.concatenate([step.epoch.signals[step.epoch.signals["satellite"] == satellite] for step in steps]),
        np.concatenate([step.truth.signals[step.truth.signals["satellite"] == satellite] for step in steps]),
    )


def strongest(step):
    return step.epoch.signals[step.epoch.signals["cn0_dbhz"].argmax()]


def test_phase_follows_the_integral_of_doppler_and_code_follows_phase():
    steps = list(simulate_drive(Scenario(rate_hz=10, city=OPEN_SKY), Vehicle("car", Circle()), 30))
    best = strongest(steps[0])
    signals, truth = series(steps, best["satellite"])
    wavelength_m = LIGHT_SPEED_MPS / carrier_hz(int(best["satellite"]), int(best["signal"]))
    integral = -np.trapezoid(signals["doppler_hz"], dx=0.1)
    assert (signals["phase_cycles"][-1] - signals["phase_cycles"][0] - integral) * wavelength_m == pytest.approx(
        0, abs=1.5
    )
    assert 0.1 < np.std(signals["code_m"] - truth["bias_m"] - signals["phase_cycles"] * wavelength_m) < 0.3


def test_a_stepping_clock_moves_every_code_by_one_millisecond():
    vehicle = Vehicle("car", Parked(), ReceiverModel(clock_steps=True, clock_drift_mps=6000))
    steps = list(simulate_drive(Scenario(city=OPEN_SKY), vehicle, 60))
    signals, _ = series(steps, strongest(steps[0])["satellite"])
    changes_m = np.diff(signals["code_m"])
    assert (changes_m - np.median(changes_m)).min() == pytest.approx(-299_792.458, abs=10)


def test_a_street_gives_lasting_long_ranges_weak_signals_and_slips_of_which_a_few_go_unflagged():
    steps = list(simulate_drive(Scenario(), Vehicle("car", CityDrive()), 900))
    signals = np.concatenate([step.epoch.signals for step in steps])
    truth = np.concatenate([step.truth.signals for step in steps])
    reflected, direct = truth["path"] == Path.REFLECTED, truth["path"] == Path.DIRECT
    assert 0.1 < reflected.mean() < 0.4 and np.median(truth["bias_m"][reflected]) > 10
    assert signals["cn0_dbhz"][reflected].mean() < signals["cn0_dbhz"][direct].mean() - 5
    flagged = signals["lock"] & LOST_LOCK > 0
    assert truth["slipped"][flagged].all() and 0 < np.mean(~flagged[truth["slipped"]]) < 0.1
    biases_m = series(steps, np.bincount(truth["satellite"][reflected]).argmax())[1]["bias_m"]
    assert np.corrcoef(biases_m[1:], biases_m[:-1])[0, 1] > 0.3


def test_neighbours_share_their_common_errors_and_faults_but_not_their_noise():
    fault = SatelliteFault(2, 80.0, from_s=1)
    vehicles = [Vehicle("a", Parked()), Vehicle("b", Parked())]
    (before, _), (first, second) = simulate_fleet(Scenario(city=OPEN_SKY, faults=(fault,)), vehicles, 2)
    assert first.truth.signals["common_m"].tolist() == second.truth.signals["common_m"].tolist()
    assert first.truth.signals["bias_m"].tolist() != second.truth.signals["bias_m"].tolist()
    assert 0.3 < before.truth.signals["common_m"].std() < 3
    assert np.diff(series([before, first], 2)[1]["common_m"]) == pytest.approx([80], abs=0.1)


def test_a_car_is_the_same_alone_and_in_its_fleet_and_another_seed_changes_it():
    vehicles = city_vehicles(3)
    in_fleet = list(simulate_fleet(Scenario(), vehicles, 5))[-1][2].epoch.signals["code_m"].tolist()
    alone, other = (list(simulate_drive(Scenario(seed=seed), vehicles[2], 5))[-1].epoch for seed in (0, 1))
    assert in_fleet == alone.signals["code_m"].tolist() != other.signals["code_m"].tolist()


def test_an_outage_empties_the_epochs_and_breaks_the_phase():
    steps = list(simulate_drive(Scenario(city=OPEN_SKY), Vehicle("car", Parked(), outages_s=((2, 4),)), 5))
    assert [len(step.epoch.signals) > 0 for step in steps] == [True, True, False, False, True]
    assert (steps[4].epoch.signals["lock"] == LOST_LOCK).all()


def test_cars_of_a_fleet_stay_within_radio_range_of_each_other():
    for steps in simulate_fleet(Scenario(rate_hz=0.02), city_vehicles(10), 2000):
        positions = np.array([step.truth.position_m for step in steps])
        assert ((np.linalg.norm(positions[:, None] - positions, axis=2) < 300).sum(axis=1) >= 3).all()


def test_a_fleet_runs_on_in_flat_memory_with_new_ephemerides_every_two_hours():
    ticks = simulate_fleet(Scenario(rate_hz=1 / 300, systems=(System.GPS,)), city_vehicles(2))
    news = [steps[0].epoch.time_ns for steps in islice(ticks, 100) if len(steps[0].records) > 1]
    assert {later - earlier for earlier, later in pairwise(news[1:])} == {7200 * 10**9}
    tracemalloc.start()
    held = [(sum(1 for _ in islice(ticks, 48)), tracemalloc.get_traced_memory()[0])[1] for _ in range(3)]
    tracemalloc.stop()
    assert held[2] < held[1] + 50_000

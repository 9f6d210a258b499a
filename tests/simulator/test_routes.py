import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coopnav.simulator.routes import Circle, CityDrive, Lemniscate, Parked


def sampled(route, seconds, step_s=0.1):
    return np.array([route.state(time_s) for time_s in np.arange(0, seconds, step_s)])


@pytest.mark.parametrize("route", [Parked(), Circle(), Lemniscate(), *map(CityDrive, range(5))])
def test_velocity_is_the_derivative_of_position_through_every_lap(route):
    states = sampled(route, 1500)
    assert np.diff(states[:, :3], axis=0) / 0.1 == pytest.approx((states[1:, 3:] + states[:-1, 3:]) / 2, abs=0.1)


@given(st.floats(0, 1e4))
def test_the_lemniscate_is_bernoullis_at_a_steady_speed(time_s):
    east, north, _, *velocity = Lemniscate(50, 7).state(time_s)
    assert (east**2 + north**2) ** 2 == pytest.approx(50**2 * (east**2 - north**2), abs=1e-3)
    assert np.linalg.norm(velocity) == pytest.approx(7)


@pytest.mark.parametrize("seed", range(5))
def test_a_city_drive_keeps_to_its_districts_streets_and_drives_like_a_car(seed):
    states = sampled(CityDrive(seed, blocks=3, corner=(-3, 6)), 1000)
    assert (np.abs((states[:, :2] + 50) % 100 - 50).min(axis=1) < 12.5).all()
    assert (np.abs(states[:, :2] - (-150, 750)) < 160).all()
    speeds = np.hypot(states[:, 3], states[:, 4])
    assert 0.05 < np.mean(speeds == 0) < 0.6 and speeds.max() < 14
    assert np.linalg.norm(np.diff(states[:, 3:], axis=0), axis=1).max() / 0.1 < 4

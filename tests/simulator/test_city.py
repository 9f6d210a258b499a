import math

import numpy as np
import pytest

from coopnav.simulator.city import NO_PATH_DB, direct_path, echo_path

DRIFTING_NORTH = np.array([50.0, 2.5, 0.0, 10.0, 1.0, 0.0])  # 10 m from the northern wall, 15 m from the southern


def street(north_m, south_m):
    heights = np.zeros((64, 64))
    heights[:, 1], heights[:, -1] = north_m, south_m
    return heights


def from_north(elevation_deg):
    return np.array([0.0, math.cos(math.radians(elevation_deg)), math.sin(math.radians(elevation_deg))])


def test_a_roof_passes_grazes_and_blocks_as_a_knife_edge():
    clear, grazing, hidden = (
        direct_path(street(10, 0), DRIFTING_NORTH, from_north(angle))[0] for angle in (60, 45, 20)
    )
    assert clear == 0 and grazing == pytest.approx(6.0, abs=0.1) and hidden > 25


def test_the_far_wall_adds_twice_its_distance_times_the_cosine_of_the_elevation():
    loss_db, detour_m, rate_mps = echo_path(street(10, 40), DRIFTING_NORTH, from_north(30))
    assert loss_db < 20
    assert detour_m == pytest.approx(2 * 15 * math.cos(math.radians(30)))
    assert rate_mps == pytest.approx(2 * 1.0 * math.cos(math.radians(30)))


@pytest.mark.parametrize("heights", [street(10, 5), street(60, 40)], ids=["wall too low", "wall in shadow"])
def test_there_is_no_echo_without_a_lit_wall(heights):
    assert echo_path(heights, DRIFTING_NORTH, from_north(30))[0] == NO_PATH_DB

from math import radians

import numpy as np
import pytest

from coopnav.gnss.atmosphere import klobuchar_delay_m, troposphere_mapping, zenith_troposphere_m
from coopnav.gnss.time import from_week

TERMS = np.array([3.82e-8, 1.49e-8, -1.79e-7, 0.0, 1.43e5, 0.0, -3.28e5, 1.13e5])


def test_klobuchar_gives_the_worked_example_of_its_paper():
    """40° N 100° W at 20:45 UT, azimuth 210°, elevation 20°: 23.8 m."""
    delay_m = klobuchar_delay_m(TERMS, from_week(2000, 74_700), *map(radians, (40, -100, 210, 20)))
    assert delay_m == pytest.approx(23.8, abs=0.1)


def test_at_night_the_vertical_delay_is_five_nanoseconds():
    assert klobuchar_delay_m(TERMS, from_week(2000, 7200), 0.7, 0.0, 0.0, radians(90)) == pytest.approx(1.5, abs=0.005)


def test_the_troposphere_is_as_thick_as_the_textbooks_say():
    assert zenith_troposphere_m(0.8, 0.0) == pytest.approx(2.41, abs=0.02)
    assert zenith_troposphere_m(0.8, 5500.0) == pytest.approx(1.16, abs=0.02)  # half the pressure
    assert zenith_troposphere_m(0.8, 60_000.0) < 0.001
    assert [troposphere_mapping(radians(deg)) for deg in (90, 30, 5)] == pytest.approx([1, 2, 10.2], abs=0.03)

import math

import numpy as np
import pymap3d
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from coopnav.gnss.frames import azimuth_elevation, ecef_to_geodetic, enu_axes, geodetic_to_ecef

latitudes, longitudes = st.floats(-math.pi / 2, math.pi / 2), st.floats(-math.pi, math.pi)
heights = st.floats(-2e3, 4e7)


@given(latitudes, longitudes, heights)
@example(math.pi / 2, 0.0, 0.0)
@example(-math.pi / 2, 1.0, 2800.0)
@example(0.0, math.pi, 0.0)
def test_geodetic_and_earth_fixed_agree_with_pymap3d_both_ways(lat, lon, height_m):
    expected_m = np.array(pymap3d.geodetic2ecef(lat, lon, height_m, deg=False))
    assert geodetic_to_ecef(lat, lon, height_m) == pytest.approx(expected_m, abs=1e-6)
    found_lat, found_lon, found_m = ecef_to_geodetic(expected_m)
    assert (found_lat, found_m) == (pytest.approx(lat, abs=1e-12), pytest.approx(height_m, abs=1e-6))
    assert geodetic_to_ecef(found_lat, found_lon, found_m) == pytest.approx(expected_m, abs=1e-6)


@given(latitudes, longitudes, st.floats(0.01, 6.27), st.floats(-1.5, 1.5))
def test_look_angles_agree_with_pymap3d(lat, lon, azimuth, elevation):
    towards = np.array(pymap3d.enu2uvw(*pymap3d.aer2enu(azimuth, elevation, 2e7, deg=False), lat, lon, deg=False))
    assert azimuth_elevation(enu_axes(lat, lon), towards) == pytest.approx((azimuth, elevation), abs=1e-9)


def test_the_centre_of_the_earth_gives_numbers():
    assert np.isfinite(ecef_to_geodetic(np.zeros(3))).all()

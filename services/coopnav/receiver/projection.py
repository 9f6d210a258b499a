"""The line-of-sight projection (Dampf 2021, 5.66 and 5.67): from a receiver's state to what each satellite shows."""

import numpy as np

from coopnav.gnss.atmosphere import klobuchar_delay_m, troposphere_mapping, zenith_troposphere_m
from coopnav.gnss.constants import LIGHT_SPEED_MPS
from coopnav.gnss.frames import azimuth_elevation, ecef_to_geodetic, enu_axes
from coopnav.gnss.navigation import select_orbit
from coopnav.gnss.orbits import CLOCK_DRIFT, CLOCK_S, STATE_SIZE, group_delay_s, state_seen_from
from coopnav.kernel import Table, Vector, kernel

SIGHT = np.dtype(
    [
        ("satellite", "i8"),
        ("unit", "f8", 3),  # from the receiver to the satellite, in ECEF
        ("range_m", "f8"),  # the pseudorange, but for the receiver's clock
        ("rate_mps", "f8"),  # its rate, likewise
        ("azimuth_rad", "f8"),
        ("elevation_rad", "f8"),
    ]
)


@kernel
def project(
    orbits: Table, klobuchar: Vector, satellites: Table, time_ns: int, pvt: Vector, troposphere: bool, mask_rad: float
) -> Table:
    """Rows of `SIGHT` on L1 for those of `satellites` that are healthy and above the mask, at a GPS time."""
    lat_rad, lon_rad, height_m = ecef_to_geodetic(pvt)
    axes = enu_axes(lat_rad, lon_rad)
    zenith_m = zenith_troposphere_m(lat_rad, height_m) if troposphere else 0.0
    rows, state, unit = np.zeros(len(satellites), SIGHT), np.empty(STATE_SIZE), np.empty(3)
    count = 0
    for satellite in satellites:
        index = select_orbit(orbits, satellite, time_ns)
        if index < 0:
            continue
        orbit, row = orbits[index], rows[count]
        range_m = state_seen_from(orbit, (time_ns - orbit.toe_ns) * 1e-9, pvt, state)
        row.satellite, row.rate_mps = satellite, -LIGHT_SPEED_MPS * state[CLOCK_DRIFT]
        for axis in range(3):
            row.unit[axis] = unit[axis] = (state[axis] - pvt[axis]) / range_m
            row.rate_mps += unit[axis] * (state[3 + axis] - pvt[3 + axis])
        row.azimuth_rad, row.elevation_rad = azimuth_elevation(axes, unit)
        row.range_m = range_m - LIGHT_SPEED_MPS * (state[CLOCK_S] - group_delay_s(orbit, 1))
        row.range_m += klobuchar_delay_m(klobuchar, time_ns, lat_rad, lon_rad, row.azimuth_rad, row.elevation_rad)
        row.range_m += zenith_m * troposphere_mapping(row.elevation_rad)
        count += row.elevation_rad >= mask_rad
    return rows[:count]

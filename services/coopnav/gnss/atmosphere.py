"""Delays in the ionosphere and the troposphere."""

import math

from coopnav.gnss.constants import LIGHT_SPEED_MPS
from coopnav.gnss.ephemeris import Klobuchar
from coopnav.gnss.time import DAY_NS
from coopnav.kernel import Vector, kernel

TYPICAL_KLOBUCHAR = Klobuchar((1.118e-8, 7.451e-9, -5.960e-8, -5.960e-8), (9.011e4, 1.638e4, -1.966e5, -6.554e4))
"""Terms for moderate solar activity, used until broadcast ones arrive: many logs hold none."""

_RELATIVE_HUMIDITY = 0.6
_TROPOPAUSE_M = 11_000.0
_STRATOSPHERE_SCALE_M = 6_340.0


@kernel
def klobuchar_delay_m(
    terms: Vector, time_ns: int, lat_rad: float, lon_rad: float, azimuth_rad: float, elevation_rad: float
) -> float:
    """Code delay on L1 (IS-GPS-200, figure 20-4). `terms` is α0 to α3, then β0 to β3."""
    elevation = max(elevation_rad, 0.0) / math.pi
    earth_angle = 0.0137 / (elevation + 0.11) - 0.022
    lat = min(max(lat_rad / math.pi + earth_angle * math.cos(azimuth_rad), -0.416), 0.416)
    lon = lon_rad / math.pi + earth_angle * math.sin(azimuth_rad) / math.cos(lat * math.pi)
    magnetic = lat + 0.064 * math.cos((lon - 1.617) * math.pi)
    local_s = (43_200 * lon + time_ns % DAY_NS * 1e-9) % 86_400
    amplitude_s = max(terms[0] + magnetic * (terms[1] + magnetic * (terms[2] + magnetic * terms[3])), 0.0)
    period_s = max(terms[4] + magnetic * (terms[5] + magnetic * (terms[6] + magnetic * terms[7])), 72_000.0)
    x = 2 * math.pi * (local_s - 50_400) / period_s
    daytime_s = amplitude_s * (1 - x**2 / 2 + x**4 / 24) if abs(x) < 1.57 else 0.0
    return LIGHT_SPEED_MPS * (1 + 16 * (0.53 - elevation) ** 3) * (5e-9 + daytime_s)


@kernel
def zenith_troposphere_m(lat_rad: float, height_m: float) -> float:
    """Saastamoinen's zenith delay in a standard atmosphere."""
    height = min(max(height_m, -500.0), _TROPOPAUSE_M)
    pressure_hpa = 1013.25 * (1 - 2.2557e-5 * height) ** 5.2568
    kelvin = 288.15 - 6.5e-3 * height
    vapour_hpa = 6.108 * _RELATIVE_HUMIDITY * math.exp((17.15 * kelvin - 4684.0) / (kelvin - 38.45))
    dry_m = 0.0022768 * pressure_hpa / (1 - 0.00266 * math.cos(2 * lat_rad) - 2.8e-7 * height)
    wet_m = 0.002277 * (1255 / kelvin + 0.05) * vapour_hpa
    return (dry_m + wet_m) * math.exp(-max(height_m - _TROPOPAUSE_M, 0.0) / _STRATOSPHERE_SCALE_M)


@kernel
def troposphere_mapping(elevation_rad: float) -> float:
    """Slant over zenith delay (Black and Eisner; RTCA DO-229, A.4.2.4), finite down to the horizon."""
    return 1.001 / math.sqrt(0.002001 + math.sin(max(elevation_rad, 0.0)) ** 2)

"""WGS 84 frames: Earth-fixed (ECEF), geodetic, and local east-north-up (ENU). Angles are radians."""

import math

import numpy as np

from coopnav.gnss.constants import EARTH_ECCENTRICITY_SQUARED, EARTH_FLATTENING, EARTH_RADIUS_M
from coopnav.kernel import Matrix, Vector, kernel

_POLAR_RADIUS_M = EARTH_RADIUS_M * (1 - EARTH_FLATTENING)
_BOWRING_STEPS = 3  # under a micrometre from the ground to geostationary height


@kernel
def geodetic_to_ecef(lat_rad: float, lon_rad: float, height_m: float) -> Vector:
    """The Earth-fixed position of a latitude, longitude and ellipsoidal height."""
    normal_m = EARTH_RADIUS_M / math.sqrt(1 - EARTH_ECCENTRICITY_SQUARED * math.sin(lat_rad) ** 2)
    ecef_m = np.empty(3)
    ecef_m[0] = (normal_m + height_m) * math.cos(lat_rad) * math.cos(lon_rad)
    ecef_m[1] = (normal_m + height_m) * math.cos(lat_rad) * math.sin(lon_rad)
    ecef_m[2] = (normal_m * (1 - EARTH_ECCENTRICITY_SQUARED) + height_m) * math.sin(lat_rad)
    return ecef_m


@kernel
def ecef_to_geodetic(ecef_m: Vector) -> tuple[float, float, float]:
    """Latitude, longitude and ellipsoidal height, by Bowring's iteration, which holds at the poles."""
    e2 = EARTH_ECCENTRICITY_SQUARED
    across_m = math.hypot(ecef_m[0], ecef_m[1])
    reduced = math.atan2(ecef_m[2], across_m * (1 - EARTH_FLATTENING))
    lat = reduced
    for _ in range(_BOWRING_STEPS):
        lat = math.atan2(
            ecef_m[2] + e2 / (1 - e2) * _POLAR_RADIUS_M * math.sin(reduced) ** 3,
            max(across_m - e2 * EARTH_RADIUS_M * math.cos(reduced) ** 3, 0.0),
        )
        reduced = math.atan2((1 - EARTH_FLATTENING) * math.sin(lat), math.cos(lat))
    surface_m = EARTH_RADIUS_M * math.sqrt(1 - e2 * math.sin(lat) ** 2)
    return lat, math.atan2(ecef_m[1], ecef_m[0]), across_m * math.cos(lat) + ecef_m[2] * math.sin(lat) - surface_m


@kernel
def enu_axes(lat_rad: float, lon_rad: float) -> Matrix:
    """The east, north and up unit vectors as rows: `axes @ ecef_vector` is that vector in ENU."""
    sin_lat, cos_lat, sin_lon, cos_lon = math.sin(lat_rad), math.cos(lat_rad), math.sin(lon_rad), math.cos(lon_rad)
    axes = np.empty((3, 3))
    axes[0, 0], axes[0, 1], axes[0, 2] = -sin_lon, cos_lon, 0.0
    axes[1, 0], axes[1, 1], axes[1, 2] = -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat
    axes[2, 0], axes[2, 1], axes[2, 2] = cos_lat * cos_lon, cos_lat * sin_lon, sin_lat
    return axes


@kernel
def enu_axes_at(ecef_m: Vector) -> Matrix:
    """`enu_axes` at an Earth-fixed position."""
    lat_rad, lon_rad, _ = ecef_to_geodetic(ecef_m)
    return enu_axes(lat_rad, lon_rad)


@kernel
def azimuth_elevation(axes: Matrix, towards_ecef: Vector) -> tuple[float, float]:
    """Azimuth (0 to 2π, clockwise from north) and elevation of an Earth-fixed direction of any length."""
    east, north, up = dot3(axes[0], towards_ecef), dot3(axes[1], towards_ecef), dot3(axes[2], towards_ecef)
    return math.atan2(east, north) % (2 * math.pi), math.atan2(up, math.hypot(east, north))


@kernel
def dot3(first: Vector, second: Vector) -> float:
    """The scalar product of the first three elements, without a call into BLAS."""
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@kernel
def distance_m(first_m: Vector, second_m: Vector) -> float:
    """The distance between two points, each given by its first three elements."""
    return math.sqrt(
        (first_m[0] - second_m[0]) ** 2 + (first_m[1] - second_m[1]) ** 2 + (first_m[2] - second_m[2]) ** 2
    )

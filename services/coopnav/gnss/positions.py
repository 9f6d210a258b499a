"""Positions that come in: a receiver's own fixes, a truth track, a surveyed antenna."""

import math
from dataclasses import dataclass

from coopnav.gnss.frames import geodetic_to_ecef
from coopnav.kernel import Vector


@dataclass(frozen=True, slots=True)
class Place:
    """A point on WGS 84, in the units that users write; the height is ellipsoidal."""

    lat_deg: float
    lon_deg: float
    height_m: float

    def ecef_m(self) -> Vector:
        return geodetic_to_ecef(math.radians(self.lat_deg), math.radians(self.lon_deg), float(self.height_m))


@dataclass(frozen=True, slots=True)
class PositionSample:
    """Where something was at one time. A sigma is for one axis, and NaN if the source gives none."""

    time_ns: int
    place: Place
    sigma_horizontal_m: float = math.nan
    sigma_vertical_m: float = math.nan


@dataclass(frozen=True, slots=True)
class SurveyedPosition:
    """A stream's statement that its antenna stands still at a known place."""

    place: Place

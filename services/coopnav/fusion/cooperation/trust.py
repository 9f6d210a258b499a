"""Whether a neighbour's claims agree with its own measurements and with everybody's ranges."""

import math

import numpy as np

from coopnav.errors import Diagnostics
from coopnav.fusion.cooperation.neighbour import Neighbour
from coopnav.fusion.cooperation.ranges import Ranges
from coopnav.fusion.cooperation.sightings import fit_alone
from coopnav.fusion.cooperation.trail import Trail
from coopnav.gnss.frames import distance_m, dot3
from coopnav.gnss.time import SECOND_NS, format_utc
from coopnav.kernel import Matrix, Vector, kernel

_GROSS_M, _GROSS_SIGMAS = 15.0, 4.0
"""An honest stand-alone estimate is seldom wrong by both."""
_LOCKED_DOUBT = 2.0  # on the variance of an estimate that reflections hold in the wrong place, and the network frees
_STATION_LEVEL_M, _STATION_UP_M = 10.0, 20.0  # beyond what the ionosphere does to a fix under an open sky
_WIDE_M2 = np.eye(3) * 1000.0**2
_FEWEST_SIGNALS = 4
_STRIKES = 3  # in a row; until then a neighbour is left out but not reported
_DOUBT_NS, _QUARANTINE_NS = SECOND_NS // 2, 60 * SECOND_NS


def _is_gross(error_m: Vector, covariance_m2: Matrix) -> bool:
    """Whether an error is beyond both limits along its own direction, or is no number."""
    squared_m2 = dot3(error_m, error_m)
    return not (squared_m2 < _GROSS_M**2 or squared_m2**2 < _GROSS_SIGMAS**2 * (error_m @ covariance_m2 @ error_m))


def is_too_far(correction_m: Vector, own: Trail) -> bool:
    """Whether no stand-alone estimate needs such a correction. Between buildings its height is twice as wrong."""
    up = own.stated_m / math.sqrt(dot3(own.stated_m, own.stated_m))
    return _is_gross(correction_m - up * dot3(correction_m, up) / 2, own.stated_m2 * _LOCKED_DOUBT)


def misplaced_station(neighbour: Neighbour) -> str | None:
    """What is wrong, if a station's own measurements put it elsewhere."""
    position_m, shift_m = neighbour.trail.stated_m, _own_shift_m(neighbour)
    if shift_m is None:
        blank = len(neighbour.frame.epoch.signals) < _FEWEST_SIGNALS
        return None if blank else "its measurements do not fit its surveyed position; check that, latitude first"
    up_m = dot3(shift_m, position_m) / math.sqrt(dot3(position_m, position_m))
    level_m = math.sqrt(max(dot3(shift_m, shift_m) - up_m**2, 0.0))
    if level_m < _STATION_LEVEL_M and abs(up_m) < _STATION_UP_M:
        return None
    return (
        f"its measurements put it {level_m:.0f} m across and {up_m:+.0f} m up from its surveyed position; "
        "check that position, whose height must be ellipsoidal"
    )


def misplaced_vehicle(neighbour: Neighbour, own: Trail) -> str | None:
    """What is wrong, if the baseline contradicts the stated positions and the neighbour's measurements side with it."""
    error_m, covariance_m2 = neighbour.pair.error(own, neighbour.trail)
    if not _is_gross(error_m, covariance_m2 + own.stated_m2 + neighbour.trail.stated_m2):
        return None
    squared_m2 = dot3(error_m, error_m)
    shift_m = _own_shift_m(neighbour)
    if shift_m is not None and dot3(shift_m, error_m) < squared_m2 / 2:
        return None  # it is the vehicle's own estimate that is off
    return f"its measurements put it {math.sqrt(squared_m2):.0f} m from where it says it is"


def _own_shift_m(neighbour: Neighbour) -> Vector | None:
    """From its stated position to where its own measurements put it; None if most of them fit nowhere near."""
    sightings = neighbour.trail.sightings.copy()
    shift_m = fit_alone(sightings, _WIDE_M2)
    fitting = np.count_nonzero(np.abs(sightings["excess_m"]) < _GROSS_M)
    return shift_m if fitting >= max(_FEWEST_SIGNALS, len(sightings) / 2) else None


@kernel
def range_conflicts(first_m: Vector, second_m: Vector, covariance_m2: Matrix, range_m: float, added_m2: float) -> bool:
    """Whether a range cannot be squared with two stated positions, whose difference has this covariance."""
    length_m, along_m2 = max(distance_m(first_m, second_m), 1e-3), added_m2
    for row in range(3):
        for column in range(3):
            share = (second_m[row] - first_m[row]) * (second_m[column] - first_m[column]) / length_m**2
            along_m2 += share * covariance_m2[row, column]
    return (range_m - length_m) ** 2 > max(_GROSS_M**2, _GROSS_SIGMAS**2 * along_m2)


def quarrelsome(neighbour: Neighbour, ranges: Ranges, trusted: set[int]) -> str | None:
    """What is wrong, if the neighbour quarrels with several, or with a trusted station that quarrels with no other."""
    opponents = ranges.opponents(neighbour.station)
    if len(opponents) > 1 or any(one in trusted and len(ranges.opponents(one)) == 1 for one in opponents):
        return "the ranges to it contradict where it says it is"
    return None


def judge(neighbour: Neighbour, fault: str | None, now_ns: int, diagnostics: Diagnostics) -> None:
    """Keep a faulty neighbour out: for this step at first, then until it has been sound for a minute."""
    if fault is None:
        neighbour.strikes = 0
        return
    neighbour.strikes += neighbour.frame.state is not None  # one that states nothing is placed by our own rough fix
    quarantined = neighbour.excluded_until_ns > now_ns + _DOUBT_NS
    if neighbour.strikes >= _STRIKES and not quarantined:
        diagnostics.warn(f"{neighbour.name} is excluded from {format_utc(now_ns)} on: {fault}.")
    lasting = quarantined or neighbour.strikes >= _STRIKES
    neighbour.excluded_until_ns = now_ns + (_QUARANTINE_NS if lasting else _DOUBT_NS)

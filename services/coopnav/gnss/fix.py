"""A position with its uncertainty: what every estimator and the receiver give back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from coopnav.gnss.peers import Baseline
from coopnav.gnss.time import format_utc, to_week

SIGNAL_USE = np.dtype(
    [
        ("satellite", "u2"),
        ("signal", "u2"),
        ("azimuth_deg", "f4"),
        ("elevation_deg", "f4"),
        ("cn0_dbhz", "f4"),
        ("residual_m", "f4"),
        ("used", "?"),  # false if the signal was excluded as faulty
    ]
)
"""How one signal served a fix."""


class Status(StrEnum):
    MEASURED = "measured"
    SUSPECT = "suspect"  # measured, but the measurements contradict each other beyond repair
    COASTED = "coasted"  # carried on from earlier fixes, with too few measurements to check it


@dataclass(frozen=True, slots=True, kw_only=True)
class Fix:
    """One position. Heights are ellipsoidal, sigmas are one standard deviation, and an unknown value is NaN."""

    time_ns: int  # GPS time since 1980-01-06, with the receiver's clock error removed
    lat_deg: float
    lon_deg: float
    height_m: float
    vel_east_mps: float = math.nan
    vel_north_mps: float = math.nan
    vel_up_mps: float = math.nan
    sigma_east_m: float = math.nan
    sigma_north_m: float = math.nan
    sigma_up_m: float = math.nan
    hpl_m: float = math.nan
    clock_bias_m: float = math.nan
    clock_drift_mps: float = math.nan
    satellites: int = 0
    status: Status = Status.MEASURED
    corr_east_north: float = math.nan  # correlation of the east and north errors
    hdop: float = math.nan
    pdop: float = math.nan
    uwb_offset_s: float = math.nan  # positive: the UWB stamps are late
    uwb_offset_sigma_s: float = math.nan
    uwb_offset_observable: bool | None = None
    time_error_s: float = math.nan  # of a snapshot: true time minus `time_ns`, which is then the snapshot's tag
    second_mode: bool | None = None  # the receiver's posterior has a second strong mode
    signals: NDArray[np.void] | None = field(default=None, compare=False, repr=False)  # rows of SIGNAL_USE
    baselines: tuple[Baseline, ...] = field(default=(), repr=False)

    @property
    def gps_week(self) -> int:
        return to_week(self.time_ns)[0]

    @property
    def gps_tow_s(self) -> float:
        return to_week(self.time_ns)[1]

    @property
    def utc(self) -> str:
        return format_utc(self.time_ns)


COLUMNS = (
    *("gps_week", "gps_tow_s", "utc", "lat_deg", "lon_deg", "height_m"),
    *("vel_east_mps", "vel_north_mps", "vel_up_mps", "sigma_east_m", "sigma_north_m", "sigma_up_m", "hpl_m"),
    *("clock_bias_m", "clock_drift_mps", "satellites", "status", "corr_east_north", "hdop", "pdop"),
)
"""The columns of every fixes file, each an attribute of `Fix`. The groups below follow where they apply."""
UWB_COLUMNS = ("uwb_offset_s", "uwb_offset_sigma_s", "uwb_offset_observable")
RECEIVER_COLUMNS = ("second_mode",)
SNAPSHOT_COLUMNS = ("time_error_s",)


def extra_columns(fixes: Sequence[Fix]) -> list[str]:
    """The groups of further columns in which some fix has a value."""

    def known(column: str) -> bool:
        return any((value := getattr(fix, column)) is not None and not math.isnan(value) for fix in fixes)

    groups = (UWB_COLUMNS, RECEIVER_COLUMNS, SNAPSHOT_COLUMNS)
    return [column for group in groups if any(map(known, group)) for column in group]

"""What an estimator gives back, in Earth-fixed terms, and its conversion to a `Fix`."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from coopnav.filters.algebra import add_observation, invert_in_place, transform_covariance
from coopnav.fusion.measurements import Measurements
from coopnav.gnss.constants import LIGHT_SPEED_MPS
from coopnav.gnss.fix import SIGNAL_USE, Fix, Status
from coopnav.gnss.frames import dot3, ecef_to_geodetic, enu_axes
from coopnav.gnss.peers import Baseline
from coopnav.kernel import Matrix, Table, Vector, kernel
from coopnav.snapshot import Snapshot

PVT_SIZE = 8
POSITION, VELOCITY, CLOCK_BIAS, CLOCK_DRIFT = 0, 3, 6, 7
"""Where things start in `Estimate.pvt`: ECEF position and velocity, then the clock in metres and m/s."""


@dataclass(frozen=True, slots=True, eq=False)
class Link:
    """The joint Gaussian of an estimate's PVT and, after it, the previous estimate's: what smoothing needs."""

    mean: Vector
    covariance: Matrix
    continued: bool  # false after a start, when the second half means nothing


class UwbReport(NamedTuple):
    offset_s: float  # positive: the stamps are late. NaN if it is not estimated
    sigma_s: float
    observable: bool
    rejected: int = 0  # of the ranges that came with this step


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """`pvt` holds NaN for what is unknown. `signals` has a row of `SIGNAL_USE` for each measurement."""

    time_ns: int  # GPS time: see `true_time_ns`
    pvt: Vector
    covariance_m2: Matrix  # of the position, in ECEF, lasting errors included
    signals: Table
    status: Status
    hpl_m: float = math.nan
    link: Link | None = None
    uwb: UwbReport | None = None
    baselines: tuple[Baseline, ...] = ()


class Estimator(Protocol):
    """State in and state out: after `restore(snapshot())` it goes on bit for bit as it would have."""

    def step(self, measurements: Measurements) -> Estimate | None:
        """Take the next epoch, which is later than the last and may have no rows. None means no fix."""

    def snapshot(self) -> Snapshot: ...

    def restore(self, snapshot: Snapshot) -> None: ...


@runtime_checkable
class RangingEstimator(Estimator, Protocol):
    """One that couples UWB ranges tightly. The fixes of any other are coupled loosely."""

    def step_with_ranges(self, measurements: Measurements, ranges: Table) -> Estimate | None:
        """As `step`, with the rows of `uwb.ranges.RANGE` that were measured since the last one, by stamp.

        From the first range on this is called in place of `step`, with or without ranges. Between epochs that fail
        to come it is called with no rows, at the tags that they would have had. The estimate must carry `uwb`.
        """


def true_time_ns(tag_ns: int, clock_bias_m: float) -> int:
    """The GPS time of a receiver's tag, to the microsecond."""
    return (tag_ns - round(clock_bias_m / LIGHT_SPEED_MPS * 1e9) + 500) // 1000 * 1000


def to_fix(estimate: Estimate) -> Fix:
    lat, lon, height, east, north, up, sigma_east, sigma_north, sigma_up, correlation = _local_terms(
        estimate.pvt, estimate.covariance_m2
    )
    satellites, hdop, pdop = dilution(estimate.signals)
    clock_bias_m, clock_drift_mps = estimate.pvt[CLOCK_BIAS:PVT_SIZE].tolist()
    uwb = estimate.uwb
    return Fix(
        time_ns=estimate.time_ns,
        lat_deg=lat,
        lon_deg=lon,
        height_m=height,
        vel_east_mps=east,
        vel_north_mps=north,
        vel_up_mps=up,
        sigma_east_m=sigma_east,
        sigma_north_m=sigma_north,
        sigma_up_m=sigma_up,
        corr_east_north=correlation,
        hpl_m=estimate.hpl_m,
        clock_bias_m=clock_bias_m,
        clock_drift_mps=clock_drift_mps,
        satellites=satellites,
        status=estimate.status,
        hdop=hdop,
        pdop=pdop,
        uwb_offset_s=uwb.offset_s if uwb else math.nan,
        uwb_offset_sigma_s=uwb.sigma_s if uwb else math.nan,
        uwb_offset_observable=uwb.observable if uwb else None,
        signals=estimate.signals,
        baselines=estimate.baselines,
    )


@kernel
def signal_use(rows: Table, residuals_m: Vector, used: Table) -> Table:
    """Rows of `SIGNAL_USE` for rows of `MEASUREMENT`."""
    signals = np.zeros(len(rows), SIGNAL_USE)
    for at in range(len(rows)):
        row, signal = rows[at], signals[at]
        signal.satellite, signal.signal, signal.cn0_dbhz = row.satellite, row.signal, row.cn0_dbhz
        signal.azimuth_deg, signal.elevation_deg = math.degrees(row.azimuth_rad), math.degrees(row.elevation_rad)
        signal.residual_m, signal.used = residuals_m[at], used[at]
    return signals


def satellites_used(signals: Table) -> int:
    return len(_one_for_each_used_satellite(signals))


@kernel
def _one_for_each_used_satellite(signals: Table) -> Table:
    """Indices into the signals, in which those of one satellite stand together."""
    firsts, count = np.empty(len(signals), np.int64), 0
    for at in range(len(signals)):
        if signals[at].used and not (count and signals[at].satellite == signals[firsts[count - 1]].satellite):
            firsts[count], count = at, count + 1
    return firsts[:count]


@kernel
def dilution(signals: Table) -> tuple[int, float, float]:
    """The number of satellites used, and their HDOP and PDOP with one clock (Zocca 2024, 3.8); NaN below four."""
    normal, design, firsts = np.zeros((4, 4)), np.ones(4), _one_for_each_used_satellite(signals)
    for at in firsts:
        azimuth, elevation = math.radians(signals[at].azimuth_deg), math.radians(signals[at].elevation_deg)
        design[0], design[1] = math.sin(azimuth) * math.cos(elevation), math.cos(azimuth) * math.cos(elevation)
        design[2] = math.sin(elevation)
        add_observation(normal, design, 1.0)
    count = len(firsts)
    if count < 4 or not invert_in_place(normal):
        return count, math.nan, math.nan
    return count, math.sqrt(normal[0, 0] + normal[1, 1]), math.sqrt(normal[0, 0] + normal[1, 1] + normal[2, 2])


@kernel
def _local_terms(pvt: Vector, covariance_m2: Matrix) -> tuple[float, ...]:
    lat, lon, height = ecef_to_geodetic(pvt)
    axes = enu_axes(lat, lon)
    local = transform_covariance(axes, covariance_m2)
    east, north, up = math.sqrt(local[0, 0]), math.sqrt(local[1, 1]), math.sqrt(local[2, 2])
    velocity = pvt[VELOCITY:]
    return (
        *(math.degrees(lat), math.degrees(lon), height),
        *(dot3(axes[0], velocity), dot3(axes[1], velocity), dot3(axes[2], velocity)),
        *(east, north, up, local[0, 1] / (east * north)),
    )

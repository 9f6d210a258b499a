"""A run's errors against truth, and the figures that sum them up."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from coopnav.errors import CoopnavError
from coopnav.fusion.reference import MATCH_NS, ReferenceTrack
from coopnav.gnss.fix import Fix, Status
from coopnav.gnss.frames import enu_axes
from coopnav.gnss.positions import Place
from coopnav.kernel import Matrix, Table, Vector

MAX_FIXES = 2_000_000

_COPIED = ("lat_deg", "lon_deg", "height_m", "hpl_m", "uwb_offset_s", "uwb_offset_sigma_s")
_FIX = np.dtype(
    [("time_ns", "i8"), ("position_m", "f8", 3), ("drms_m", "f8"), ("satellites", "i2"), ("measured", "?")]
    + [(name, "f8") for name in _COPIED]
)


@dataclass(frozen=True, eq=False)
class Run:
    """`errors_m` is east, north and up for each fix, and NaN where there is no truth."""

    name: str
    fixes: Table
    errors_m: Matrix
    availability: float

    @property
    def horizontal_m(self) -> Vector:
        return np.hypot(self.errors_m[:, 0], self.errors_m[:, 1])


@dataclass(frozen=True)
class Summary:
    """NaN is unknown. Shares run from 0 to 1."""

    fixes: int
    measured: float
    availability: float
    h_p50_m: float
    h_p95_m: float
    h_rms_m: float
    h_max_m: float
    rms_3d_m: float
    drms_p50_m: float
    within_2drms: float
    hpl_p50_m: float
    within_hpl: float


def make_run(name: str, fixes: Iterable[Fix], truth: ReferenceTrack | None) -> Run:
    table = np.fromiter(map(_row, islice(fixes, MAX_FIXES + 1)), _FIX)
    if not len(table):
        raise CoopnavError(f"{name} holds no fix. Give a file that `coopnav solve` or `coopnav receive` wrote.")
    if len(table) > MAX_FIXES:
        raise CoopnavError(f"{name} holds over {MAX_FIXES} fixes, the most for one report. Split it by time.")
    table = table[np.argsort(table["time_ns"], kind="stable")]
    if truth is None:
        return Run(name, table, np.full((len(table), 3), np.nan), math.nan)
    errors_m = _to_local(table["position_m"] - truth.at(table["time_ns"]), table)
    return Run(name, table, errors_m, _availability(table["time_ns"], truth))


def summarise(run: Run) -> Summary:
    horizontal_m, drms_m, hpl_m = run.horizontal_m, run.fixes["drms_m"], run.fixes["hpl_m"]
    return Summary(
        fixes=len(run.fixes),
        measured=float(run.fixes["measured"].mean()),
        availability=run.availability,
        h_p50_m=_percentile(horizontal_m, 50),
        h_p95_m=_percentile(horizontal_m, 95),
        h_rms_m=_rms(horizontal_m),
        h_max_m=_percentile(horizontal_m, 100),
        rms_3d_m=_rms(np.linalg.norm(run.errors_m, axis=1)),
        drms_p50_m=_percentile(drms_m, 50),
        within_2drms=_share_within(horizontal_m, 2 * drms_m),
        hpl_p50_m=_percentile(hpl_m, 50),
        within_hpl=_share_within(horizontal_m, hpl_m),
    )


def _row(fix: Fix) -> tuple[object, ...]:
    position_m = Place(fix.lat_deg, fix.lon_deg, fix.height_m).ecef_m()
    drms_m, measured = math.hypot(fix.sigma_east_m, fix.sigma_north_m), fix.status is Status.MEASURED
    return (fix.time_ns, position_m, drms_m, fix.satellites, measured, *(getattr(fix, name) for name in _COPIED))


def _to_local(vectors_m: Matrix, fixes: Table) -> Matrix:
    """Each in the frame of its own fix, so that a long journey does not mix height into the horizontal."""
    for vector_m, lat_deg, lon_deg in zip(vectors_m, fixes["lat_deg"].tolist(), fixes["lon_deg"].tolist(), strict=True):
        vector_m[:] = enu_axes(math.radians(lat_deg), math.radians(lon_deg)) @ vector_m
    return vectors_m


def _availability(times_ns: Table, truth: ReferenceTrack) -> float:
    """The share of the truth's rows with a fix within half the run's usual interval."""
    if len(truth.times_ns) == 1:
        return math.nan
    reach_ns = max(np.median(np.diff(times_ns)) / 2 if len(times_ns) > 1 else 0, MATCH_NS)
    first = np.searchsorted(times_ns, truth.times_ns - int(reach_ns))
    return float(np.mean(np.searchsorted(times_ns, truth.times_ns + int(reach_ns), side="right") > first))


def _percentile(values: Vector, percent: float) -> float:
    return float(np.nanpercentile(values, percent)) if np.isfinite(values).any() else math.nan


def _rms(values: Vector) -> float:
    return math.sqrt(np.nanmean(values**2)) if np.isfinite(values).any() else math.nan


def _share_within(errors_m: Vector, bounds_m: Vector) -> float:
    """A fix that states no bound counts as outside it, unless none states one."""
    known = np.isfinite(errors_m)
    return float(np.mean(errors_m[known] <= bounds_m[known])) if np.isfinite(bounds_m[known]).any() else math.nan

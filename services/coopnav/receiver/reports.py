"""What the receiver gives out: fixes and observables, and the state of each satellite for display."""

from dataclasses import dataclass

import numpy as np

from coopnav.fusion.estimate import CLOCK_BIAS, PVT_SIZE, Estimate, to_fix
from coopnav.fusion.integrity import protection_level_m
from coopnav.gnss.constants import LIGHT_SPEED_MPS
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.fix import SIGNAL_USE, Fix, Status
from coopnav.kernel import Matrix, Table, Vector
from coopnav.receiver.sky import View
from coopnav.receiver.state import FIX_INTERVAL_NS, LEVELS, RATES, TIME_ERROR, Solution

_CLOCK_STEP_NS = 10_000_000  # the observables' clock is kept within half of this of GPS time


@dataclass(frozen=True, slots=True)
class SatelliteState:
    satellite: int
    stage: str  # such as "bit sync" or "in use"
    cn0_dbhz: float
    doppler_hz: float
    azimuth_deg: float = np.nan
    elevation_deg: float = np.nan


def nearest_fix_time_ns(time_ns: int) -> int:
    return (time_ns + FIX_INTERVAL_NS // 2) // FIX_INTERVAL_NS * FIX_INTERVAL_NS


def signal_use(view: View, cn0_dbhz: Vector, residuals_m: Vector, used: np.ndarray) -> Table:
    """The rows of `SIGNAL_USE` for the satellites in view."""
    signals = np.zeros(len(view.sights), SIGNAL_USE)
    signals["satellite"], signals["signal"] = view.satellites, view.signal.name
    signals["azimuth_deg"] = np.degrees(view.sights["azimuth_rad"])
    signals["elevation_deg"] = np.degrees(view.sights["elevation_rad"])
    signals["cn0_dbhz"], signals["residual_m"], signals["used"] = cn0_dbhz, residuals_m, used
    return signals


def make_fix(solution: Solution, covariance_m2: Matrix, signals: Table, status: Status) -> Fix:
    """The fix at the whole tenth of a second nearest to the solution."""
    time_ns, pvt = nearest_fix_time_ns(solution.time_ns), solution.mean[:PVT_SIZE].copy()
    pvt[LEVELS] += np.nan_to_num(pvt[RATES]) * (time_ns - solution.time_ns) * 1e-9
    return to_fix(Estimate(time_ns, pvt, covariance_m2, signals, status, protection_level_m(pvt, covariance_m2)))


def make_epoch(solution: Solution, signals: Table) -> Epoch:
    """The observables of a solution's instant, tagged by a clock that steps to stay near GPS time."""
    step_ns = round(solution.mean[CLOCK_BIAS] / LIGHT_SPEED_MPS * 1e9 / _CLOCK_STEP_NS) * _CLOCK_STEP_NS
    stepped = signals.copy()
    stepped["code_m"] -= step_ns * 1e-9 * LIGHT_SPEED_MPS
    return Epoch(solution.origin_ns + round((solution.clock_s + solution.mean[TIME_ERROR]) * 1e9) - step_ns, stepped)

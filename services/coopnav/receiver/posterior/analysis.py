"""Everything that one tenth of a second says about the receiver's state, as arrays."""

from dataclasses import dataclass, replace

import numpy as np

from coopnav.fusion.estimate import CLOCK_BIAS, CLOCK_DRIFT, VELOCITY
from coopnav.gnss.fix import Fix
from coopnav.gnss.frames import enu_axes_at
from coopnav.gnss.signals import satellite_name
from coopnav.kernel import Vector
from coopnav.receiver.correlator import Bank, correlate, noise_sigma
from coopnav.receiver.frontend import Baseband
from coopnav.receiver.likelihood import Curves
from coopnav.receiver.look import Look
from coopnav.receiver.posterior.planes import Density, Plane, density, summed
from coopnav.receiver.posterior.rivals import Mode, two_modes
from coopnav.receiver.splines import spline_matrix
from coopnav.receiver.state import Solution

POINTS = 200

_WIDE_BANK = Bank(early=64, late=64)
_FINER = 5  # than the filters' curves, so that a nuisance of 0.2 m is resolved
_HALF_SIZES = 20.0, 1.0, 500.0  # of the maps of position, velocity and correlation, at least (Dampf, table 8.2)
_SHOWN_SHARE = 0.01  # of the peak
_REACH_M = 140.0, 1600.0  # of the look's bank, and of the wide one over a map's corner


@dataclass(frozen=True, slots=True, eq=False)
class Satellites:
    """One row a satellite. Delays count from what the fix expects of each; later is positive."""

    names: tuple[str, ...]
    correlation_delays_m: np.ndarray
    correlations: np.ndarray  # |P| of one symbol, as the root mean square; noise gives 1.4
    likelihood_delays_m: np.ndarray
    likelihoods: np.ndarray  # as a share of the peak
    nuisance_likelihoods: np.ndarray  # likewise, convolved with the nuisance


@dataclass(frozen=True, slots=True, eq=False)
class Rival:
    """A strong mode of the posterior over position and clock."""

    east_m: float
    north_m: float
    up_m: float
    clock_m: float
    satellites: tuple[str, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Posterior:
    """Of the tenth of a second around a fix, with no memory. `satellites` has the rows of `fix.signals`."""

    fix: Fix
    position: Density  # east and north, in metres
    velocity: Density  # east and north, in m/s
    clock: Density  # bias in metres, and drift in m/s
    correlation_sum: Plane  # Σ|P|² over the satellites, east and north
    satellites: Satellites
    rivals: tuple[Rival, ...]  # the two strongest modes if `fix.second_mode`; else none


def cuts(look: Look, solution: Solution) -> tuple[Curves, Curves, Curves]:
    """Each satellite's log likelihood of range without and with its nuisance, and of rate with it."""
    ranges = look.maps.range_curves(look.view.rate_design @ (solution.mean - look.view.solution.mean))
    ranges = Curves(ranges.values @ spline_matrix(ranges.values.shape[1], _FINER), ranges.first, ranges.step / _FINER)
    return ranges, ranges.with_nuisance(look.nuisance_m), look.maps.rate_curves().with_nuisance(look.nuisance_mps)


def position_density(look: Look, solution: Solution, half_m: float, points: int = POINTS) -> Density:
    design, axis_m = look.view.range_design, np.linspace(-half_m, half_m, points)
    slopes, offsets_m = (
        design[:, :3] @ enu_axes_at(solution.mean)[:2].T,
        design @ (solution.mean - look.view.solution.mean),
    )
    return density([(cuts(look, solution)[1], slopes, offsets_m)], axis_m, axis_m)


def analyse(
    samples: Baseband, look: Look, solution: Solution, fix: Fix, size_m: float | None = None, points: int = POINTS
) -> Posterior:
    """`size_m` is the width of the map of position; by default it grows until it holds the density."""
    view, axes, change = look.view, enu_axes_at(solution.mean), solution.mean - look.view.solution.mean
    offsets_m, offsets_mps = view.range_design @ change, view.rate_design @ change
    plain, ranges, rates = cuts(look, solution)
    rivals = tuple(_rival(mode, axes) for mode in two_modes(samples, look, solution) or ())
    farthest_m = max((max(abs(each.east_m), abs(each.north_m)) for each in rivals), default=0.0)
    half_m = _half_size_m(position_density(look, solution, _REACH_M[0])) if size_m is None else size_m / 2
    half_mps = max(_HALF_SIZES[1], 5 * np.sqrt(np.diag(solution.covariance)[VELOCITY : VELOCITY + 3].max()))
    unit, slopes = np.linspace(-1, 1, points), view.range_design[:, :3] @ axes[:2].T
    still = np.zeros(len(slopes))
    clock_terms = [
        (ranges, np.column_stack([view.range_design[:, CLOCK_BIAS], still]), offsets_m),
        (rates, np.column_stack([still, view.rate_design[:, CLOCK_DRIFT]]), offsets_mps),
    ]
    powers, wide_m = _powers(samples, look), unit * min(max(_HALF_SIZES[2], 1.3 * farthest_m), _REACH_M[1])
    return Posterior(
        fix=replace(fix, second_mode=bool(rivals)),
        position=density([(ranges, slopes, offsets_m)], unit * half_m, unit * half_m),
        velocity=density([(rates, slopes, offsets_mps)], unit * half_mps, unit * half_mps),
        clock=density(clock_terms, unit * half_m / 2, unit * half_mps / 2),
        correlation_sum=summed([(powers, slopes, offsets_m)], wide_m, wide_m),
        satellites=Satellites(
            tuple(map(satellite_name, view.satellites.tolist())),
            *(powers.offsets - offsets_m[:, None], np.sqrt(powers.values.clip(0))),
            *(plain.offsets - offsets_m[:, None], _shares(plain), _shares(ranges)),
        ),
        rivals=rivals,
    )


def _half_size_m(whole: Density) -> float:
    rows, columns = np.nonzero(whole.values > _SHOWN_SHARE * whole.values.max())
    return float(np.clip(1.2 * np.abs([whole.x[columns], whole.y[rows]]).max(), _HALF_SIZES[0], _REACH_M[0]))


def _powers(samples: Baseband, look: Look) -> Curves:
    signal, (count, periods, _) = look.view.signal, look.sums.shape
    length = signal.periods_per_symbol
    sums = correlate(samples, signal, _WIDE_BANK, look.view.replicas(samples.rate_hz, periods // length)[0], periods)
    symbols = sums.reshape(count, -1, length, sums.shape[2]).sum(axis=2) / noise_sigma(sums)
    held = np.maximum(np.count_nonzero(sums[:, :, 0], axis=1), 1)[:, None]
    lags_m = _WIDE_BANK.lags_chips * signal.chip_m
    powers = (np.abs(symbols) ** 2).sum(axis=1) / held @ spline_matrix(len(lags_m), _FINER)
    return Curves(powers.astype(np.float32), lags_m[0], (lags_m[1] - lags_m[0]) / _FINER)


def _shares(curves: Curves) -> Vector:
    return np.exp(curves.values - curves.values.max(axis=1, keepdims=True), dtype=float)


def _rival(mode: Mode, axes: np.ndarray) -> Rival:
    east_m, north_m, up_m = (axes @ mode.offset_m[:3]).tolist()
    return Rival(east_m, north_m, up_m, float(mode.offset_m[3]), tuple(map(satellite_name, mode.satellites)))

"""A solution from code phases and Dopplers alone, given a rough place and time (coarse-time positioning)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from coopnav.fusion.estimate import CLOCK_BIAS
from coopnav.fusion.point import HIGHEST_M, LOWEST_M
from coopnav.gnss.constants import LIGHT_SPEED_MPS
from coopnav.gnss.frames import ecef_to_geodetic
from coopnav.kernel import Vector
from coopnav.receiver.audit import FEWEST_SATELLITES
from coopnav.receiver.detection import Detection, common_slip
from coopnav.receiver.sky import Sky, View
from coopnav.receiver.state import TIME_ERROR, TUNING, Solution

UNKNOWN_BIAS_M = 1e7
"""A prior with this sigma on the clock bias does not know where the symbols begin, so that is searched for."""

_STEPS = 5
_EDGE_LEAD = 10.0
_LEAST_TUNING_SIGMA_MPS, _ECHO_SLIP_MPS = 5.0, 100.0  # a turning echo makes a code seem to slip
_OUTLIER_SIGMAS = 4.5
_RANGE_SIGMA_M = 6.0  # besides the noise: the atmosphere, orbits and echoes
_RATE_SIGMA_MPS = 0.5  # likewise: the motion within a dwell


@dataclass(frozen=True, slots=True, eq=False)
class Start:
    solution: Solution
    detections: list[Detection]  # those that agree with it
    clock_step_s: float  # how far the code phases lay from the prior's, within one period
    edges_sure: bool  # false if the dwell met too few changes of sign to place the symbols' edges


def periods_since_start(detections: Sequence[Detection], view: View, rate_hz: float) -> Vector:
    """How many code periods each replica has run by the view's instant."""
    sample = view.solution.clock_s * rate_hz
    return np.array([(sample - each.replica.start) / each.replica.period(view.signal, rate_hz) for each in detections])


def solve_coarse(detections: Sequence[Detection], prior: Solution, sky: Sky, rate_hz: float) -> Start | None:
    """The solution at the prior's instant, with the symbols' edges in place; None if the detections contradict it.

    A satellite that does not fit is left out, but only while those that remain can still check each other.
    The prior's ranges must be right to half a code period, apart from what they have in common.
    """
    kept = list(detections)
    fewest = FEWEST_SATELLITES + 1 + (prior.time_sigma_s > 0.01)
    while len(kept) >= FEWEST_SATELLITES:
        fitted = _fit(kept, prior, sky, rate_hz)
        if isinstance(fitted, Start):
            return fitted
        if fitted is None or len(kept) <= fewest:
            break
        del kept[fitted]
    return None


def _fit(detections: list[Detection], prior: Solution, sky: Sky, rate_hz: float) -> Start | int | None:
    """Gauss-Newton with the prior. If the residuals are too large, the index of the worst detection."""
    signal, satellites = sky.signal, [each.satellite for each in detections]
    view = sky.view(prior, satellites)
    if len(view.sights) < len(detections):
        return None
    run = periods_since_start(detections, view, rate_hz)
    starts = view.sent_s / signal.period_s - run
    common = math.remainder(starts[0], 1.0)
    start_periods = np.rint(starts - common).astype(int)
    ranges_m = view.ranges_m + (starts - start_periods) * signal.period_s * LIGHT_SPEED_MPS
    rates_mps = -signal.wavelength_m * np.array([each.replica.doppler_hz for each in detections])
    sigmas = np.concatenate(
        [
            np.hypot([each.delay_sigma_m for each in detections], _RANGE_SIGMA_M * view.error_scales),
            np.hypot([each.doppler_sigma_hz * signal.wavelength_m for each in detections], _RATE_SIGMA_MPS),
        ]
    )
    spreads = np.sqrt(np.diag(prior.covariance)) + 1e-9
    solution = prior
    for _ in range(_STEPS):
        # In units of the prior's sigmas the normal equations stay well conditioned.
        design = np.vstack([view.range_design, view.rate_design]) * spreads / sigmas[:, None]
        errors = np.concatenate([ranges_m - view.ranges_m, rates_mps - view.rates_mps]) / sigmas
        inverse = np.linalg.pinv(np.vstack([design, np.eye(len(spreads))]))
        step = inverse @ np.concatenate([errors, (prior.mean - solution.mean) / spreads])
        covariance = np.outer(spreads, spreads) * (inverse @ inverse.T)
        solution = replace(solution, mean=solution.mean + spreads * step, covariance=covariance)
        if len((view := sky.view(solution, satellites)).sights) < len(detections):
            return None
    leverages = (design * inverse[:, : len(design)].T).sum(axis=1)
    scores = np.abs(errors - design @ step) / np.sqrt(np.maximum(1 - leverages, 1e-3))
    if scores.max() > _OUTLIER_SIGMAS:
        return int(scores.argmax()) % len(detections)
    slack_m = 3 * math.sqrt(np.trace(solution.covariance[:3, :3]))
    if not LOWEST_M - slack_m < ecef_to_geodetic(solution.mean)[2] < HIGHEST_M + slack_m:
        return None
    solution = _with_tuning(solution, detections, prior, signal.wavelength_m)
    lead = math.inf
    if prior.covariance[CLOCK_BIAS, CLOCK_BIAS] > UNKNOWN_BIAS_M**2 / 2:
        solution, lead = _on_symbol_edges(solution, detections, start_periods, sky)
    return Start(solution, detections, common * signal.period_s, lead > _EDGE_LEAD)


def _with_tuning(solution: Solution, detections: list[Detection], prior: Solution, wavelength_m: float) -> Solution:
    slip_mps, sigma_mps = common_slip(detections)
    mean, covariance = solution.mean.copy(), solution.covariance.copy()
    if prior.covariance[TUNING, TUNING] > max(2 * sigma_mps, _ECHO_SLIP_MPS) ** 2:
        mean[TUNING] = detections[0].replica.tuning_hz * wavelength_m + slip_mps * (abs(slip_mps) > 2.5 * sigma_mps)
        covariance[TUNING, TUNING] = (
            max(2 * sigma_mps, min(abs(slip_mps), _ECHO_SLIP_MPS), _LEAST_TUNING_SIGMA_MPS) ** 2
        )
    if not prior.time_sigma_s:
        covariance[TIME_ERROR] = covariance[:, TIME_ERROR] = 0.0
    return replace(solution, mean=mean, covariance=covariance)


def _on_symbol_edges(
    solution: Solution, detections: list[Detection], start_periods: Vector, sky: Sky
) -> tuple[Solution, float]:
    """Bit synchronisation of all satellites at once: the geometry leaves one whole number of periods unknown.

    Also gives the lead of the best number over the next, in nats.
    """
    signal, length = sky.signal, sky.signal.periods_per_symbol
    shifts = np.array(sorted(range(-length // 2, length // 2), key=abs))
    rows = zip(detections, start_periods, strict=True)
    scores = sum(each.edge_scores[(-period - shifts) % length] for each, period in rows)
    shift_s = shifts[np.argmax(scores)] * signal.period_s
    mean = solution.mean.copy()
    mean[CLOCK_BIAS] -= shift_s * LIGHT_SPEED_MPS
    mean[TIME_ERROR] -= shift_s
    return replace(solution, mean=mean), float(np.diff(np.sort(scores))[-1])

"""Applies a fit to the track, with the offset's own update, and learns from how the ranges fitted."""

import math

import numpy as np

from coopnav.filters.algebra import dot, solve_in_place
from coopnav.filters.kalman import Slots, update
from coopnav.fusion.uwb.fit import Fit, factorise, fit_ranges, whiten
from coopnav.fusion.uwb.heading import state_rates
from coopnav.fusion.uwb.layout import ARM, DRIFT, OFFSET
from coopnav.fusion.uwb.model import GEOMETRY, RESIDUAL
from coopnav.fusion.uwb.ranges import REJECTED_WEIGHT
from coopnav.fusion.uwb.settings import RangeModel
from coopnav.fusion.uwb.states import add_state
from coopnav.gnss.frames import dot3
from coopnav.kernel import Matrix, Table, Vector, kernel

ALONE, HOLD, SINGLE, DOUBLE = range(4)
"""How the offset is updated: not at all and nor is the arm, not at all, with the rest, or by the geometry's weights."""

_TIMING_STATES = np.array([OFFSET, DRIFT, ARM, ARM + 1, ARM + 2])
_MEDIAN_SIGMAS = 0.674
_NOISE_PACE = 0.02  # each range moves the noise variance by this share, up or down
_SHARE_PACE = 1 / 30  # the shares of rejected ranges remember about thirty


@kernel
def correct(
    start: Vector,
    mean: Vector,
    covariance: Matrix,
    rates: Vector,
    base: int,
    memories: Table,
    ranges: Table,
    seats: Slots,
    timing: int,
    model: RangeModel,
) -> tuple[int, float]:
    """Returns how many ranges were rejected, and −2 log likelihood of them all."""
    fit = fit_ranges(start, mean, covariance, rates, base, memories, ranges, seats, model)
    if not math.isfinite(fit.cost):
        return len(ranges), 0.0
    update(mean, covariance, fit.slots, fit.design, fit.innovations, fit.variances)
    if timing != SINGLE:
        _update_offset_again(mean, covariance, base, fit, timing)
    _keep_offset_unseen(mean, covariance, base, memories, rates, state_rates(mean, covariance, base, memories, model))
    return _learn(fit, memories, seats, model)


@kernel
def _update_offset_again(mean: Vector, covariance: Matrix, base: int, fit: Fit, timing: int) -> None:
    """Swap the offset's optimal gain K for another, K′, which leaves the other states as they are (Zocca 2024, 6.3.4).

    Its variance grows by (K′ − K)·S·(K′ − K)ᵀ and so stays honest. A gain of zero holds it still.
    """
    count, rows = len(fit.variances), len(_TIMING_STATES) if timing == ALONE else 2
    weighted, factor, excess = np.empty(count), np.empty((count, count)), np.zeros((rows, count))
    for at in range(count):
        weighted[at] = fit.variances[at] * fit.facts[at, GEOMETRY]
    weighs = timing == DOUBLE and factorise(fit.predicted, weighted, factor)
    for row in range(rows):
        slot = base + _TIMING_STATES[row]
        optimal, other = fit.spread[:, slot].copy(), fit.spread[:, slot].copy()
        solve_in_place(fit.factor, optimal)
        if weighs:
            solve_in_place(factor, other)
        for at in range(count):
            change = weighs * other[at] - optimal[at]
            mean[slot] += change * fit.innovations[at]
            for column in range(at + 1):
                excess[row, column] += change * fit.factor[at, column]
    for row in range(rows):
        for column in range(rows):
            covariance[base + _TIMING_STATES[row], base + _TIMING_STATES[column]] += dot(excess[row], excess[column])


@kernel
def _keep_offset_unseen(
    mean: Vector, covariance: Matrix, base: int, memories: Table, before: Vector, after: Vector
) -> None:
    """Ranges cannot tell a late stamp or a forward tag from a path driven later, so a velocity learned from them says
    nothing of either. The covariance is carried over to the new rates, or the next ranges would seem to."""
    memory = memories[0]
    arm_s_m = 0.0
    if memory.headed and dot3(before, before) and dot3(after, after):
        arm_s_m = 1 / math.copysign(memory.steady_mps, dot3(memory.axes[0], after))
    for slot in range(len(mean)):
        if after[slot] != before[slot]:
            value = mean[slot]
            add_state(mean, covariance, slot, base + OFFSET, after[slot] - before[slot])
            add_state(mean, covariance, slot, base + ARM, (before[slot] - after[slot]) * arm_s_m)
            mean[slot] = value


@kernel
def _learn(fit: Fit, memories: Table, seats: Slots, model: RangeModel) -> tuple[int, float]:
    memory, surprises = memories[0], whiten(fit.factor, fit.innovations)
    rejections, deviance = 0, 0.0
    for at in range(len(surprises)):
        deviance += surprises[at] ** 2 + 2 * math.log(fit.factor[at, at])
        rejected = fit.weights[at] < REJECTED_WEIGHT
        rejections += rejected
        memory.rejected_share += _SHARE_PACE * (rejected - memory.rejected_share)
        memory.short_share += _SHARE_PACE * ((rejected and fit.facts[at, RESIDUAL] < 0) - memory.short_share)
        if not rejected:
            memory.noise_m2 *= 1 + (_NOISE_PACE if abs(surprises[at]) > _MEDIAN_SIGMAS else -_NOISE_PACE)
            if seats[at] >= 0:
                memory.fitted_ns[seats[at]] = memory.time_ns
    memory.noise_m2 = min(max(memory.noise_m2, model.least_noise_m**2), model.most_noise_m**2)
    memory.ranged_ns = memory.time_ns
    return rejections, deviance

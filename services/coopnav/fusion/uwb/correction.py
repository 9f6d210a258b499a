"""Applies a fit to the track, with the offset's own update, and learns from how the ranges fitted."""

import math

import numpy as np

from coopnav.filters.algebra import dot, solve_in_place
from coopnav.filters.kalman import Slots, update
from coopnav.fusion.uwb.fit import Fit, factorise, fit_ranges, whiten
from coopnav.fusion.uwb.heading import state_rates
from coopnav.fusion.uwb.holding import carry_over
from coopnav.fusion.uwb.layout import OFFSET
from coopnav.fusion.uwb.model import GEOMETRY, RESIDUAL
from coopnav.fusion.uwb.ranges import REJECTED_WEIGHT
from coopnav.fusion.uwb.settings import RangeModel
from coopnav.kernel import Matrix, Table, Vector, kernel

_TIMING_STATES = 2  # the offset and its drift
_MEDIAN_SIGMAS = 0.674
_NOISE_PACE = 0.02  # each range moves the noise variance by this share, up or down
_SHARE_PACE = 1 / 30  # the shares of rejected ranges remember about thirty


@kernel
def correct(
    start: Vector,
    mean: Vector,
    covariance: Matrix,
    base: int,
    memories: Table,
    rates: Vector,
    ranges: Table,
    seats: Slots,
    double: bool,
    model: RangeModel,
) -> tuple[int, float]:
    """Returns how many ranges were rejected, and −2 log likelihood of them all. `rates` is brought up to date."""
    fit = fit_ranges(start, mean, covariance, rates, base, memories, ranges, seats, model)
    if not math.isfinite(fit.cost):
        return len(ranges), 0.0
    update(mean, covariance, fit.slots, fit.design, fit.innovations, fit.variances)
    if double:
        _update_offset_again(mean, covariance, base, fit)
    after = state_rates(mean, covariance, base, memories, model)
    if (rates[0] != 0 or rates[1] != 0) and (after[0] != 0 or after[1] != 0):  # GNSS, not ranges, tells of a start
        carry_over(mean, covariance, base, memories, rates, after)
        for slot in range(len(rates)):
            rates[slot] = after[slot]
    return _learn(fit, memories, seats, model)


@kernel
def _update_offset_again(mean: Vector, covariance: Matrix, base: int, fit: Fit) -> None:
    """Swap the offset's optimal gain K for the K′ of ranges weighted by their geometry (Zocca 2024, 6.3.4).

    The other states stay as they are. The offset's variance grows by (K′ − K)·S·(K′ − K)ᵀ, and so stays honest.
    """
    count = len(fit.variances)
    weighted, factor, excess = np.empty(count), np.empty((count, count)), np.zeros((_TIMING_STATES, count))
    for at in range(count):
        weighted[at] = fit.variances[at] * fit.facts[at, GEOMETRY]
    if not factorise(fit.predicted, weighted, factor):
        return
    for row in range(_TIMING_STATES):
        slot = base + OFFSET + row
        optimal, other = fit.spread[:, slot].copy(), fit.spread[:, slot].copy()
        solve_in_place(fit.factor, optimal)
        solve_in_place(factor, other)
        for at in range(count):
            mean[slot] += (other[at] - optimal[at]) * fit.innovations[at]
            for column in range(at + 1):
                excess[row, column] += (other[at] - optimal[at]) * fit.factor[at, column]
    for row in range(_TIMING_STATES):
        for column in range(_TIMING_STATES):
            covariance[base + OFFSET + row, base + OFFSET + column] += dot(excess[row], excess[column])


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
            pace = _NOISE_PACE * (memory.noise_m2 > memory.least_m2)
            memory.noise_m2 *= 1 + (pace if abs(surprises[at]) > _MEDIAN_SIGMAS else -pace)
            if seats[at] >= 0:
                memory.fitted_ns[seats[at]] = memory.time_ns
    memory.noise_m2 = min(max(memory.noise_m2, model.least_noise_m**2), model.most_noise_m**2)
    memory.ranged_ns = memory.time_ns
    return rejections, deviance

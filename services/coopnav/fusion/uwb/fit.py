"""The most probable state given a batch of ranges: iterated for their curvature, reweighted for the blocked ones."""

import math
from typing import NamedTuple

import numpy as np

from coopnav.filters.algebra import cholesky_in_place, dot, solve_in_place
from coopnav.filters.kalman import Slots
from coopnav.fusion.uwb.layout import OFFSET
from coopnav.fusion.uwb.model import DISTANCE, FACTS, RESIDUAL, TERMS, VARIANCE, linearise
from coopnav.fusion.uwb.ranges import range_weight
from coopnav.fusion.uwb.settings import RangeModel
from coopnav.kernel import Matrix, Table, Vector, kernel

_MOST_ITERATIONS = 12
_MOST_ROUNDS = 14
_NARROWING = 0.25  # of the prior's share in the tolerance, each round
_SETTLED_WEIGHT = 0.05
_LEAST_WEIGHT = 1e-8
_LINEAR_SHARE = 0.05  # of a range's variance: a smaller error of linearisation is not worth another iteration
_MOST_MISFIT = 16.0  # a range four sigmas off is blocked, and one that is farther off is no worse


class Fit(NamedTuple):
    state: Vector
    slots: Slots
    design: Matrix
    facts: Matrix
    innovations: Vector  # against the prior mean
    variances: Vector  # with the weights in them
    weights: Vector
    spread: Matrix  # H·P
    predicted: Matrix  # H·P·Hᵀ
    factor: Matrix  # Cholesky's, of the innovations' covariance
    cost: float  # −2 log posterior, to compare fits of the same ranges; infinite if there is no fit


@kernel
def fit_ranges(
    start: Vector,
    mean: Vector,
    covariance: Matrix,
    rates: Vector,
    base: int,
    memories: Table,
    ranges: Table,
    seats: Slots,
    model: RangeModel,
) -> Fit:
    """Gauss-Newton from `start`. Far from an anchor one step is exact enough, and it stops there."""
    count, size = len(ranges), len(mean)
    slots, design, facts = np.empty((count, TERMS), np.int64), np.empty((count, TERMS)), np.empty((count, FACTS))
    spread, predicted, factor = np.empty((count, size)), np.empty((count, count)), np.empty((count, count))
    innovations, noises, variances = np.empty(count), np.empty(count), np.empty(count)
    weights, pulls, state = np.ones(count), np.empty(count), start.copy()
    next_slots, next_design = slots.copy(), design.copy()
    linearise(state, rates, base, memories, ranges, seats, model, next_slots, next_design, facts)
    doubt_m2, cost = 0.0, math.inf
    for iteration in range(_MOST_ITERATIONS):
        slots, design, next_slots, next_design = next_slots, next_design, slots, design
        for at in range(count):
            innovations[at] = facts[at, RESIDUAL]
            for term in range(TERMS):
                innovations[at] += design[at, term] * (state[slots[at, term]] - mean[slots[at, term]])
            noises[at] = facts[at, VARIANCE] + _curvature_m2(doubt_m2, facts[at, DISTANCE])
        _project(covariance, slots, design, spread, predicted)
        if not _reweigh(predicted, innovations, noises, model, weights, variances, factor, pulls):
            cost = math.inf
            break
        cost = 0.0
        for slot in range(size):
            state[slot] = mean[slot]
        for at in range(count):
            for slot in range(size):
                state[slot] += spread[at, slot] * pulls[at]
            cost += pulls[at] * (innovations[at] - variances[at] * pulls[at])
        doubt_m2 = _position_doubt_m2(covariance, base + OFFSET, spread, factor)
        linearise(state, rates, base, memories, ranges, seats, model, next_slots, next_design, facts)
        settled = True
        for at in range(count):
            missed_m2 = (facts[at, RESIDUAL] - variances[at] * pulls[at]) ** 2
            missed_m2 += 0.0 if iteration else _curvature_m2(doubt_m2, facts[at, DISTANCE])
            settled &= missed_m2 < _LINEAR_SHARE * variances[at]
            cost += min(facts[at, RESIDUAL] ** 2 / facts[at, VARIANCE], _MOST_MISFIT)
        if settled:
            break
    return Fit(state, slots, design, facts, innovations, variances, weights, spread, predicted, factor, cost)


@kernel
def _curvature_m2(doubt_m2: float, distance_m: float) -> float:
    """What a tangent plane misses of the sphere over a position's doubt (the second term of Zocca 2024, 6.2)."""
    return min((doubt_m2 / distance_m) ** 2, doubt_m2) / 2


@kernel(fastmath=True)
def _project(covariance: Matrix, slots: Slots, design: Matrix, spread: Matrix, predicted: Matrix) -> None:
    spread.fill(0.0)
    for at in range(len(design)):
        target = spread[at]
        for term in range(TERMS):
            source, share = covariance[slots[at, term]], design[at, term]
            for slot in range(len(target)):
                target[slot] += share * source[slot]
        for other in range(at + 1):
            total = 0.0
            for term in range(TERMS):
                total += design[other, term] * target[slots[other, term]]
            predicted[at, other] = predicted[other, at] = total


@kernel
def _reweigh(
    predicted: Matrix,
    innovations: Vector,
    noises: Vector,
    model: RangeModel,
    weights: Vector,
    variances: Vector,
    factor: Matrix,
    pulls: Vector,
) -> bool:
    """Fill the last four; `pulls` solves for the innovations. The tolerance narrows from the prior's width."""
    narrowed, proposed = 1.0, weights.copy()
    for round_ in range(_MOST_ROUNDS):
        settled = round_ > 0
        for at in range(len(noises)):
            slack_m2 = max(predicted[at, at], 0.0) * narrowed
            residual_m = variances[at] * pulls[at] if round_ else innovations[at]
            proposed[at] = max(range_weight(residual_m, noises[at] + slack_m2, model), _LEAST_WEIGHT)
            final = range_weight(residual_m, noises[at], model)
            settled &= abs(final - weights[at]) < _SETTLED_WEIGHT and final < 4 * weights[at]
        if settled:
            break
        for at in range(len(noises)):
            weights[at] = proposed[at]
            variances[at], pulls[at] = noises[at] / weights[at], innovations[at]
        if not factorise(predicted, variances, factor):
            return False
        solve_in_place(factor, pulls)
        narrowed *= _NARROWING
    return True


@kernel
def factorise(predicted: Matrix, variances: Vector, factor: Matrix) -> bool:
    """Cholesky's factor of `predicted` with the variances on its diagonal."""
    for at in range(len(variances)):
        for other in range(at + 1):
            factor[at, other] = predicted[at, other]
        factor[at, at] += variances[at]
    return cholesky_in_place(factor)


@kernel
def whiten(factor: Matrix, values: Vector) -> Vector:
    """L⁻¹ · values."""
    result = values.copy()
    for at in range(len(result)):
        for other in range(at):
            result[at] -= factor[at, other] * result[other]
        result[at] /= factor[at, at]
    return result


@kernel
def _position_doubt_m2(covariance: Matrix, offset: int, spread: Matrix, factor: Matrix) -> float:
    """The position's variance after the update, apart from the offset's share, which moves it along its path."""
    timing = whiten(factor, spread[:, offset].copy())
    timing_s2 = max(covariance[offset, offset] - dot(timing, timing), 1e-18)
    doubt_m2 = 0.0
    for axis in range(3):
        gain = whiten(factor, spread[:, axis].copy())
        doubt_m2 += covariance[axis, axis] - dot(gain, gain)
        doubt_m2 -= (covariance[axis, offset] - dot(gain, timing)) ** 2 / timing_s2
    return max(doubt_m2, 0.0)

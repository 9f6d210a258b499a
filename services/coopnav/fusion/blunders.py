"""Tests for faults that touch every signal of an epoch at once, and so look like no outlier."""

import math

import numpy as np

from coopnav.filters.algebra import dot, invert_in_place
from coopnav.filters.least_squares import normal_equations, studentised, weighted_squares
from coopnav.filters.reweighting import median
from coopnav.fusion.measurements import line_of_sight
from coopnav.gnss.frames import dot3
from coopnav.gnss.signals import NUMBERS_PER_SYSTEM, RANGING_SYSTEMS
from coopnav.kernel import Matrix, Table, Vector, kernel

WILD_MPS = 60.0
"""No reflection puts a rate this far from the others, and no road vehicle's motion many of them."""

_FEWEST_RATES = 5
_REVERSED_SHARE = 0.25**2  # of the variance; satellites' rates scatter by 400 m/s, and even an aircraft's far less

_TIME = 3 + RANGING_SYSTEMS  # the unknowns are the position, a clock for each constellation, and the time
_LEAST_TIME_ERROR_S = 0.3  # spreads the ranges by over 100 m, which no street does
_FEWEST_SPARE = 2
_SOUND_M = 15.0  # ranges that scatter less around the known position need no fit
_SURE_SHARE, _DOUBTFUL_SHARE = 0.1, 0.5  # of the squared residuals, left once the time is free
_CHANCE = 1e-3  # that residuals with another cause are explained so well


@kernel
def doppler_is_reversed(rows: Table, near_m: Vector) -> bool:
    """Whether the rates follow the satellites' motion only with the other sign."""
    towards = np.empty(3)
    count = 0
    total = squares = reversed_total = reversed_squares = 0.0
    for row in rows:
        if row.primary and math.isfinite(row.rate_mps):
            line_of_sight(row, near_m, towards)
            expected_mps = dot3(towards, row.velocity_mps)
            left_mps, reversed_mps = row.rate_mps - expected_mps, row.rate_mps + expected_mps
            count, total, squares = count + 1, total + left_mps, squares + left_mps**2
            reversed_total, reversed_squares = reversed_total + reversed_mps, reversed_squares + reversed_mps**2
    if count < _FEWEST_RATES:
        return False
    return reversed_squares - reversed_total**2 / count < _REVERSED_SHARE * (squares - total**2 / count)


@kernel
def wild_rates(rows: Table, near_m: Vector) -> tuple[int, int]:
    """How many rates are `WILD_MPS` from those of a receiver at rest, and how many rates there are."""
    towards, left_mps = np.empty(3), np.empty(len(rows))
    count = wild = 0
    for row in rows:
        if math.isfinite(row.rate_mps):
            line_of_sight(row, near_m, towards)
            left_mps[count], count = row.rate_mps - dot3(towards, row.velocity_mps), count + 1
    drift_mps = median(left_mps[:count])
    for at in range(count):
        wild += abs(left_mps[at] - drift_mps) > WILD_MPS
    return wild, count


@kernel
def time_error_s(rows: Table, near_m: Vector) -> float:
    """What must be added to the epoch's tag for the ranges to fit: 0 if nothing, NaN if they cannot tell.

    A wrong tag, unlike a wrong clock, is not in the pseudoranges. It puts each satellite where it was at another time.
    """
    design, excess_m, rates_mps = np.zeros((len(rows), _TIME + 1)), np.zeros(len(rows)), np.zeros(len(rows))
    weights, counts, means_m = np.zeros(len(rows)), np.zeros(RANGING_SYSTEMS), np.zeros(RANGING_SYSTEMS)
    spare, scatter_m2 = -4, 0.0
    for at in range(len(rows)):
        if rows[at].primary:
            system = rows[at].satellite // NUMBERS_PER_SYSTEM
            excess_m[at] = rows[at].range_m - line_of_sight(rows[at], near_m, design[at])
            rates_mps[at] = dot3(design[at], rows[at].velocity_mps)
            design[at, 3 + system] = weights[at] = 1.0
            spare += counts[system] > 0
            counts[system] += 1
            apart_m = excess_m[at] - means_m[system]
            means_m[system] += apart_m / counts[system]
            scatter_m2 += apart_m * (excess_m[at] - means_m[system])
    if spare < _FEWEST_SPARE:
        return math.nan
    if scatter_m2 < spare * _SOUND_M**2:
        return 0.0
    _, residuals_m, covariance = _fit(design, excess_m, weights)
    before = weighted_squares(residuals_m, weights)
    one_fault = 0.0  # what leaving out the worst range would explain
    for score in studentised(design, residuals_m, weights, covariance):
        one_fault = max(one_fault, score**2)
    for at in range(len(rows)):
        design[at, _TIME] = rates_mps[at]
    error_s, residuals_m, _ = _fit(design, excess_m, weights)
    after = weighted_squares(residuals_m, weights)
    if abs(error_s) < _LEAST_TIME_ERROR_S or after > _DOUBTFUL_SHARE * before:
        return 0.0
    sure = after < min(_SURE_SHARE, _CHANCE ** (2 / spare)) * before and before - after > one_fault
    return error_s if sure else math.nan


@kernel
def _fit(design: Matrix, excess_m: Vector, weights: Vector) -> tuple[float, Vector, Matrix]:
    """The time's unknown, the residuals and the covariance of a linear fit. The first two are NaN if it is singular."""
    covariance, gradient = normal_equations(design, excess_m, weights)
    solved = invert_in_place(covariance)
    state, residuals_m = np.empty(len(gradient)), np.empty(len(design))
    for at in range(len(state)):
        state[at] = dot(covariance[at], gradient) if solved else math.nan
    for at in range(len(design)):
        residuals_m[at] = excess_m[at] - dot(design[at], state)
    return state[_TIME], residuals_m, covariance

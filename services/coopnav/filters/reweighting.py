"""Weights that make a Kalman update shrug off outliers: iterated, graduated and skewed."""

from typing import NamedTuple

import numpy as np

from coopnav.filters.algebra import cholesky_in_place, dot, invert_in_place, solve_in_place
from coopnav.filters.least_squares import explained_variance, normal_equations
from coopnav.kernel import Matrix, Vector, kernel

_MOST_ROUNDS = 14
_SETTLING_ROUNDS = 3
_NARROWING = 0.25  # of the prior's share in the tolerance, each round


class Tails(NamedTuple):
    """A residual of z sigmas weighs (1 + (z / width)²)^−power. A power of 1 is Cauchy's likelihood."""

    short_width: float  # for measurements that are smaller than predicted
    long_width: float
    power: float


@kernel
def reweigh(
    design: Matrix, innovations: Vector, variances: Vector, prior: Matrix, tails: Tails
) -> tuple[Vector, Vector]:
    """Weights from 0 to 1, and the residuals that they leave, for a zero-mean prior with covariance `prior`.

    The tolerance starts as wide as the prior and narrows round by round, so that a poor prediction cannot
    lock out the measurements that would mend it.
    """
    count, size = design.shape
    weights, residuals, scaled, slack = np.ones(count), innovations.copy(), np.empty(count), np.empty(count)
    information = prior.copy()
    if not invert_in_place(information):
        information.fill(0.0)
        for at in range(size):
            information[at, at] = 1 / max(prior[at, at], 1e-12)
    for at in range(count):
        slack[at] = max(explained_variance(design[at], prior), 0.0)
    settled = 0
    for _ in range(_MOST_ROUNDS):
        narrow = True
        for at in range(count):
            weights[at] = tail_weight(residuals[at], variances[at] + slack[at], tails)
            scaled[at] = weights[at] / variances[at]
            narrow &= slack[at] < variances[at]
            slack[at] *= _NARROWING
        normal, shift = normal_equations(design, innovations, scaled)
        for row in range(size):
            for column in range(size):
                normal[row, column] += information[row, column]
        if not cholesky_in_place(normal):
            break
        solve_in_place(normal, shift)
        worst = 0.0
        for at in range(count):
            residuals[at] = innovations[at] - dot(design[at], shift)
            worst = max(worst, residuals[at] ** 2)
        for at in range(count):  # a wider tolerance would change no weight, and only take more rounds
            slack[at] = min(slack[at], worst)
        settled += narrow
        if settled == _SETTLING_ROUNDS:
            break
    for at in range(count):
        weights[at] = tail_weight(residuals[at], variances[at], tails)
    return weights, residuals


@kernel
def tail_weight(residual: float, variance: float, tails: Tails) -> float:
    width = tails.long_width if residual > 0 else tails.short_width
    cauchy = variance * width**2 / (variance * width**2 + residual**2)
    return cauchy if tails.power == 1 else cauchy * cauchy if tails.power == 2 else cauchy**tails.power


@kernel
def median(values: Vector) -> float:
    """By insertion, which is quickest for a few dozen values and compiles at once. NaN for none."""
    ordered = values.copy()
    for end in range(1, len(ordered)):
        at, value = end, ordered[end]
        while at > 0 and ordered[at - 1] > value:
            ordered[at] = ordered[at - 1]
            at -= 1
        ordered[at] = value
    return (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2 if len(ordered) else np.nan

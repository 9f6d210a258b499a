"""Pieces of weighted least squares: normal equations, damped steps and the tests of their residuals."""

import math

import numpy as np

from coopnav.filters.algebra import add_observation, cholesky_in_place, dot, solve_in_place
from coopnav.kernel import Matrix, Vector, kernel

_UNCHECKED = 1e-6  # a measurement with this little redundancy fits whatever it says


@kernel
def normal_equations(design: Matrix, residuals: Vector, weights: Vector) -> tuple[Matrix, Vector]:
    """HᵀWH and HᵀWr. An unknown that no measurement touches gets a 1 on the diagonal, and so stays put."""
    size = design.shape[1]
    normal, gradient = np.zeros((size, size)), np.zeros(size)
    for at in range(len(design)):
        if weights[at] > 0:
            add_observation(normal, design[at], weights[at])
            for column in range(size):
                gradient[column] += weights[at] * residuals[at] * design[at, column]
    for column in range(size):
        if normal[column, column] == 0:
            normal[column, column] = 1.0
    return normal, gradient


@kernel
def damped_step(normal: Matrix, gradient: Vector, damping: float, step: Vector) -> bool:
    """Levenberg-Marquardt's step (Zocca 2024, appendix A), which is Gauss-Newton's at no damping.

    The unknowns should share a unit, since all are damped alike. False if the damped equations are singular.
    """
    factor, largest = normal.copy(), 0.0
    for at in range(len(step)):
        largest = max(largest, normal[at, at] if gradient[at] else 0.0)
    for at in range(len(step)):
        factor[at, at] += damping * largest
        step[at] = gradient[at]
    if not cholesky_in_place(factor):
        return False
    solve_in_place(factor, step)
    return True


@kernel
def weighted_squares(residuals: Vector, weights: Vector) -> float:
    total = 0.0
    for at in range(len(residuals)):
        if weights[at] > 0:
            total += weights[at] * residuals[at] ** 2
    return total


@kernel
def explained_variance(design_row: Vector, covariance: Matrix) -> float:
    """h·P·hᵀ."""
    total = 0.0
    for at in range(len(design_row)):
        total += design_row[at] * dot(covariance[at], design_row)
    return total


@kernel
def studentised(design: Matrix, residuals: Vector, weights: Vector, covariance: Matrix) -> Vector:
    """Each residual over its own standard deviation; 0 for one that is unused or that nothing checks."""
    scores = np.zeros(len(residuals))
    for at in range(len(residuals)):
        redundancy = 1 - weights[at] * explained_variance(design[at], covariance)
        if weights[at] > 0 and redundancy > _UNCHECKED:
            scores[at] = residuals[at] * math.sqrt(weights[at] / redundancy)
    return scores


@kernel
def chi_square_limit(degrees: int, sigmas: float) -> float:
    """The chi-square value as rare as `sigmas` is for a normal variable (Wilson and Hilferty)."""
    spread = 2 / (9 * degrees)
    return degrees * (1 - spread + sigmas * math.sqrt(spread)) ** 3

"""Makes room for hard braking and sharp turns, so that the motion model can be calm the rest of the time."""

import math

import numpy as np

from coopnav.filters.algebra import add_observation, dot, invert_in_place
from coopnav.filters.kalman import symmetrise
from coopnav.filters.least_squares import explained_variance, normal_equations
from coopnav.filters.reweighting import Tails, reweigh
from coopnav.fusion.estimate import CLOCK_BIAS, CLOCK_DRIFT, VELOCITY
from coopnav.fusion.kalman.layout import ACCELERATION
from coopnav.gnss.frames import dot3
from coopnav.kernel import Matrix, Vector, kernel

_USUAL_CHI_SQUARE = 12.0  # exceeded by one sound epoch in sixty
_FEWEST_AGREEING, _AGREEING_SHARE = 5.0, 0.45  # as sums of weights, which average 0.7 for sound Doppler
_QUICKEST_S = 0.3
_TIMING = 0.2  # share of the step by which the instant of the swerve is unknown


@kernel
def reweigh_motion(
    design: Matrix, innovations: Vector, variances: Vector, prior: Matrix, tails: Tails, slack: float, widest: float
) -> tuple[Vector, Vector]:
    """`reweigh` for three motion states and a clock, with `slack` added to the sigma of the motion.

    If most measurements then look like outliers, yet agree well once it is `widest`, the prediction was at fault.
    """
    weights, residuals = reweigh(design, innovations, variances, _widened(prior, slack), tails)
    needed = max(_FEWEST_AGREEING, _AGREEING_SHARE * len(weights))
    if _total(weights) < needed / 2 < len(weights) / 2:
        free_weights, free_residuals = reweigh(design, innovations, variances, _widened(prior, widest), tails)
        if _total(free_weights) > needed:
            return free_weights, free_residuals
    return weights, residuals


@kernel
def allow_swerve(
    covariance: Matrix, predicted: Matrix, design: Matrix, innovations: Vector, weights: Vector, step_s: float
) -> float:
    """Widen the covariance along a change of velocity that the Doppler shows and the prediction rules out.

    `predicted` is the covariance of velocity and drift, and `weights` are inverse variances. Returns the size
    of the change in m/s, or 0.
    """
    spread, gradient = normal_equations(design, innovations, weights)
    if not invert_in_place(spread):
        return 0.0
    change, information = np.empty(4), predicted.copy()
    for row in range(4):
        change[row] = dot(spread[row], gradient)
        for column in range(4):
            information[row, column] += spread[row, column]
    surprise = explained_variance(change, information) if invert_in_place(information) else 0.0
    if surprise <= _USUAL_CHI_SQUARE:
        return 0.0
    share, size_mps = 1 - _USUAL_CHI_SQUARE / surprise, math.sqrt(dot3(change, change))
    direction = np.zeros(ACCELERATION + 3)
    for axis in range(3):
        direction[axis], direction[VELOCITY + axis] = change[axis] * step_s / 2, change[axis]
        direction[ACCELERATION + axis] = change[axis] / max(step_s, _QUICKEST_S)
        covariance[axis, axis] += share * (_TIMING * size_mps * step_s) ** 2
    direction[CLOCK_BIAS], direction[CLOCK_DRIFT] = change[3] * step_s / 2, change[3]
    add_observation(covariance, direction, share)
    symmetrise(covariance)
    return size_mps


@kernel
def _widened(prior: Matrix, sigma: float) -> Matrix:
    result = prior.copy()
    for axis in range(3):
        result[axis, axis] += sigma**2
    return result


@kernel
def _total(weights: Vector) -> float:
    total = 0.0
    for weight in weights:
        total += weight
    return total

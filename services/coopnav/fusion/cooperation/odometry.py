"""By how much a position's error changed between two sets of sightings, from their carrier phases."""

import math

import numpy as np

from coopnav.filters.algebra import dot, invert_in_place
from coopnav.filters.least_squares import normal_equations
from coopnav.filters.reweighting import median, reweigh
from coopnav.fusion.cooperation.settings import OdometryModel
from coopnav.kernel import Matrix, Table, Vector, kernel

_FEWEST_CARRIERS = 3
_CLOCK_M2 = 1.0  # beyond what the displacement explains, once the median change is taken out


@kernel
def refine_change(
    now: Table,
    before: Table,
    error_m: Vector,
    shared_m2: float,
    change_m: Vector,
    covariance: Matrix,
    model: OdometryModel,
) -> float:
    """Improve `change_m` and its covariance in place, and return how many carriers that rests on.

    `error_m` is the error that `before` is thought to have had, which counts as the satellites move.
    `shared_m2` adds to each carrier's variance. On single differences this is a triple difference.
    """
    design, innovations, variances = np.ones((len(now), 4)), np.empty(len(now)), np.empty(len(now))
    count = 0
    for seen in now:
        for held in before:
            same = held.satellite == seen.satellite and held.signal == seen.signal and held.group == seen.group
            if same and held.issue == seen.issue and math.isfinite(seen.phase_m - held.phase_m):
                innovations[count], variances[count] = seen.phase_m - held.phase_m, seen.phase_m2 + shared_m2
                for axis in range(3):
                    design[count, axis] = -seen.unit[axis]
                    innovations[count] += seen.unit[axis] * (change_m[axis] + error_m[axis])
                    innovations[count] -= held.unit[axis] * error_m[axis]
                count += 1
                break
    if count < _FEWEST_CARRIERS:
        return 0.0
    design, innovations, variances = design[:count], innovations[:count], variances[:count]
    prior, clock_m = np.zeros((4, 4)), median(innovations)
    for at in range(count):
        innovations[at] -= clock_m
    for row in range(3):
        for column in range(3):
            prior[row, column] = covariance[row, column]
    prior[3, 3] = _CLOCK_M2 + prior[0, 0] + prior[1, 1] + prior[2, 2]
    weights, _ = reweigh(design, innovations, variances, prior, model.tails)
    carriers = 0.0
    for at in range(count):
        carriers += min(2 * weights[at], 1.0)
    doubt = 1 + model.unchecked / (1 + max(carriers - 4, 0.0)) ** 3
    for at in range(count):
        weights[at] /= variances[at] * doubt
    normal, gradient = normal_equations(design, innovations, weights)
    if not invert_in_place(prior):
        return 0.0
    for row in range(4):
        for column in range(4):
            normal[row, column] += prior[row, column]
    if not invert_in_place(normal):
        return 0.0
    for row in range(3):
        change_m[row] += dot(normal[row], gradient)
        for column in range(3):
            covariance[row, column] = normal[row, column]
    return carriers

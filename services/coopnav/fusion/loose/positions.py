"""A receiver's positions as evidence: each has an error that lasts, and a smaller one that does not."""

import math
from typing import NamedTuple

import numpy as np

from coopnav.filters.algebra import transform_covariance
from coopnav.filters.kalman import decay, update
from coopnav.fusion.estimate import VELOCITY, Estimate
from coopnav.fusion.kalman.evidence import repetition
from coopnav.fusion.kalman.layout import ACCELERATION, FIXED_STATES
from coopnav.gnss.frames import dot3, enu_axes_at
from coopnav.kernel import Matrix, Vector, kernel

ERROR = FIXED_STATES
"""The lasting error east, north and up, in units of its sigma, follows the track's fixed states."""
VERTICAL_FACTOR = 2.0
"""Satellites give the height this much worse than either level axis."""

_ERROR_LASTS_S = 60.0
_OUTLIER_SIGMAS = 4.0
_MEDIAN_SIGMAS = 0.674
_LEAST_CLIMB_MPS = 0.03
_GRADE = 0.04  # vertical over level speed on a road,
_GRADE_LASTS_S = 5.0  # which stays the same for this long


class Position(NamedTuple):
    ecef_m: Vector
    sigma_horizontal_m: float  # NaN if the source gives none
    sigma_vertical_m: float

    @classmethod
    def of(cls, estimate: Estimate) -> "Position":
        east, north, up = np.diag(transform_covariance(enu_axes_at(estimate.pvt), estimate.covariance_m2)).tolist()
        return cls(estimate.pvt[:3].copy(), math.sqrt((east + north) / 2), math.sqrt(up))


@kernel
def update_position(
    mean: Vector, covariance: Matrix, position_m: Vector, lasting_m: tuple[float, float], noise_m: float, least_m: float
) -> tuple[float, float, int]:
    """`lasting_m` holds the level and the vertical sigma. The update takes the noise to be at least `least_m`.

    Returns the position's weight, −2 log of its likelihood,
    and by how many axes more the innovation was large than small."""
    axes = enu_axes_at(mean)
    slots, design = np.empty((3, 4), np.int64), np.empty((3, 4))
    innovations, variances, predicted = np.zeros(3), np.empty(3), np.zeros(3)
    squares, excess = 0.0, 0
    for row in range(3):
        for axis in range(3):
            slots[row, axis], design[row, axis] = axis, axes[row, axis]
            innovations[row] += axes[row, axis] * (position_m[axis] - mean[axis])
        slots[row, 3], design[row, 3] = ERROR + row, lasting_m[row // 2]
        innovations[row] -= design[row, 3] * mean[ERROR + row]
        for first in range(4):
            for second in range(4):
                share = design[row, first] * design[row, second]
                predicted[row] += share * covariance[slots[row, first], slots[row, second]]
        variances[row] = (noise_m * (VERTICAL_FACTOR if row == 2 else 1.0)) ** 2
        sigmas2 = innovations[row] ** 2 / (predicted[row] + variances[row])
        squares += sigmas2
        excess += (1 if sigmas2 > _MEDIAN_SIGMAS**2 else -1) * (row < 2)
    inflation, deviance = max(squares / _OUTLIER_SIGMAS**2, 1.0), 0.0
    for row in range(3):
        total_m2 = (predicted[row] + variances[row]) * inflation
        variances[row] = max(total_m2 - predicted[row], least_m**2)
        deviance += innovations[row] ** 2 / total_m2 + math.log(total_m2)
    update(mean, covariance, slots, design, innovations, variances)
    return 1 / inflation, deviance, excess


@kernel
def pass_time(mean: Vector, covariance: Matrix, step_s: float) -> None:
    """Let the positions' error drift, and observe that the road is nearly level."""
    for slot in range(ERROR, ERROR + 3):
        decay(mean, covariance, slot, math.exp(-step_s / _ERROR_LASTS_S), 1.0)
    up, velocity = enu_axes_at(mean)[2], mean[VELOCITY:]
    slots, design = np.empty((1, 3), np.int64), np.empty((1, 3))
    speed_m2_s2 = dot3(velocity, velocity)
    for axis in range(3):
        slots[0, axis], design[0, axis] = VELOCITY + axis, up[axis]
    variance = (_LEAST_CLIMB_MPS**2 + _GRADE**2 * speed_m2_s2) * repetition(step_s / _GRADE_LASTS_S)
    update(mean, covariance, slots, design, np.full(1, -dot3(up, velocity)), np.full(1, variance))


@kernel
def mean_square_acceleration(mean: Vector, covariance: Matrix) -> float:
    """As expected along a level axis; the vertical adds little."""
    total = 0.0
    for slot in range(ACCELERATION, ACCELERATION + 3):
        total += mean[slot] ** 2 + covariance[slot, slot]
    return total / 2

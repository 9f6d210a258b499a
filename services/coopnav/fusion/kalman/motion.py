"""Carries the vehicle and its clock forward in time."""

import math

import numpy as np

from coopnav.filters.algebra import transform_covariance
from coopnav.filters.kalman import symmetrise
from coopnav.fusion.estimate import CLOCK_BIAS, CLOCK_DRIFT, POSITION, VELOCITY
from coopnav.fusion.kalman.layout import ACCELERATION
from coopnav.fusion.kalman.tuning import Motion
from coopnav.gnss.frames import dot3
from coopnav.kernel import Matrix, Vector, kernel

_ORDERS = (POSITION, VELOCITY, ACCELERATION)
_TURNING_MPS = 3.0  # slower than this, a vehicle may go any way
_HEADING_LASTS_S = 20.0
_SHORT_STEP = 1 / 32  # of the acceleration's memory: over such a step it hardly fades


@kernel
def predict(mean: Vector, covariance: Matrix, step_s: float, motion: Motion) -> None:
    """Move position, velocity, acceleration and the clock on by `step_s`, which must not be negative."""
    transition, noise = singer_step(step_s, motion)
    for axis in range(3):
        for order in range(3):
            slot = _ORDERS[order] + axis
            _mix(mean, covariance, slot, slot, transition[order, order] - 1)
            for higher in range(order + 1, 3):
                _mix(mean, covariance, slot, _ORDERS[higher] + axis, transition[order, higher])
    _mix(mean, covariance, CLOCK_BIAS, CLOCK_DRIFT, step_s)

    shares = _noise_shares(mean, step_s, motion)
    for row in range(3):
        for column in range(3):
            share = shares[row, column]
            for first in range(3):
                for second in range(3):
                    covariance[_ORDERS[first] + row, _ORDERS[second] + column] += share * noise[first, second]
    drift_m2_s2 = motion.drift_m2_s3 * step_s
    covariance[CLOCK_BIAS, CLOCK_BIAS] += (motion.clock_m2_s + drift_m2_s2 * step_s / 3) * step_s
    covariance[CLOCK_DRIFT, CLOCK_BIAS] += drift_m2_s2 * step_s / 2
    covariance[CLOCK_DRIFT, CLOCK_DRIFT] += drift_m2_s2
    symmetrise(covariance)


@kernel
def singer_step(step_s: float, motion: Motion) -> tuple[Matrix, Matrix]:
    """Transition and noise of one axis, by doubling a short step: the closed form cancels badly for small ones."""
    t, doublings = step_s, 0
    while t > _SHORT_STEP * motion.acceleration_lasts_s:
        t, doublings = t / 2, doublings + 1
    fading = t / motion.acceleration_lasts_s
    transition, noise = np.eye(3), np.empty((3, 3))
    transition[0, 1], transition[0, 2] = t, t * t / 2 * (1 - fading / 3)
    transition[1, 2], transition[2, 2] = t * (1 - fading / 2), math.exp(-fading)
    jerk = 2 * motion.acceleration_mps2**2 / motion.acceleration_lasts_s * (1 - fading)
    for row in range(3):
        for column in range(3):
            power = 5 - row - column
            noise[row, column] = jerk * t**power / (power * (1 + (row == 0)) * (1 + (column == 0)))
            if row < 2 and column < 2:
                noise[row, column] += motion.jolt_m2_s3 * t ** (power - 2) / (power - 2)
    for _ in range(doublings):
        carried = transform_covariance(transition, noise)
        for row in range(3):
            for column in range(3):
                noise[row, column] += carried[row, column]
        transition[0, 2] += transition[0, 1] * transition[1, 2] + transition[0, 2] * transition[2, 2]
        transition[0, 1] *= 2
        transition[1, 2] *= 1 + transition[2, 2]
        transition[2, 2] **= 2
    return transition, noise


@kernel
def _noise_shares(mean: Vector, step_s: float, motion: Motion) -> Matrix:
    """The shape of the process noise in ECEF: 1 along the way, less across it, and least up the geocentric vertical."""
    x, y, z = mean[0], mean[1], mean[2]
    vx, vy, vz = mean[VELOCITY], mean[VELOCITY + 1], mean[VELOCITY + 2]
    side = (y * vz - z * vy, z * vx - x * vz, x * vy - y * vx)
    flattened = (1 - motion.vertical_share) / dot3(mean, mean)
    narrowed = (1 - motion.sideways_share) * math.exp(-step_s / _HEADING_LASTS_S)
    narrowed /= dot3(mean, mean) * (vx**2 + vy**2 + vz**2 + _TURNING_MPS**2)
    shares = np.eye(3)
    for row in range(3):
        for column in range(3):
            shares[row, column] -= flattened * mean[row] * mean[column] + narrowed * side[row] * side[column]
    return shares


@kernel
def _mix(mean: Vector, covariance: Matrix, target: int, source: int, factor: float) -> None:
    """state[target] += factor · state[source]."""
    if factor != 0:
        mean[target] += factor * mean[source]
        for other in range(len(mean)):
            covariance[target, other] += factor * covariance[source, other]
        for other in range(len(mean)):
            covariance[other, target] += factor * covariance[other, source]

"""Holds the position while the vehicle stands, when multipath would otherwise drag it."""

import numpy as np

from coopnav.filters.kalman import update
from coopnav.fusion.estimate import VELOCITY
from coopnav.fusion.kalman.layout import PREVIOUS
from coopnav.gnss.frames import distance_m, dot3
from coopnav.kernel import Matrix, Table, Vector, kernel

_STILL_MPS = 0.15  # slower than anyone walks or parks
_SURE_MPS = 0.5  # a velocity known worse than this cannot show a stop
_CONFIRM_S = 1.5
_LONGEST_STEP_S = 2.5  # between rarer epochs a vehicle can move and stop again
_CREEP_MPS = 0.02


@kernel
def update_standstill(mean: Vector, covariance: Matrix, step_s: float, learned: Table) -> None:
    """After a confirmed stop, observe zero velocity and zero displacement."""
    doubt_m2_s2 = 0.0
    for axis in range(VELOCITY, VELOCITY + 3):
        doubt_m2_s2 += covariance[axis, axis]
    slow = dot3(mean[VELOCITY:], mean[VELOCITY:]) < _STILL_MPS**2
    stayed = distance_m(mean, mean[PREVIOUS:]) < _STILL_MPS * step_s
    still = slow and stayed and doubt_m2_s2 < _SURE_MPS**2 and step_s < _LONGEST_STEP_S
    learned[0].still_s = learned[0].still_s + step_s if still else 0.0
    if learned[0].still_s < _CONFIRM_S:
        return
    slots, design = np.empty((6, 2), np.int64), np.ones((6, 2))
    innovations, variances = np.empty(6), np.empty(6)
    for slot in range(6):
        is_position = slot < VELOCITY
        slots[slot, 0], slots[slot, 1], design[slot, 1] = slot, PREVIOUS + slot, -1.0 * is_position
        innovations[slot] = mean[PREVIOUS + slot] * is_position - mean[slot]
        variances[slot] = _CREEP_MPS**2 * (step_s if is_position else 1.0)
    update(mean, covariance, slots, design, innovations, variances)

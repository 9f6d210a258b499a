"""The point and the offset that a fix reports."""

import math

import numpy as np

from coopnav.fusion.estimate import VELOCITY
from coopnav.fusion.uwb.layout import ARM, OFFSET
from coopnav.fusion.uwb.settings import RangeModel
from coopnav.kernel import Matrix, Table, Vector, kernel

_UNSEEN_ARM, _SEEN_ARM = 0.5, 0.2  # the arm's sigma over its prior's
_PLAIN_ARM_SIGMAS = 3.0


@kernel
def report(
    mean: Vector, covariance: Matrix, base: int, memories: Table, at_tag: bool, model: RangeModel
) -> tuple[Vector, Matrix]:
    """The shift from the antenna and the offset, and their covariance with the position's own in it.

    At a steady speed a tag that sits farther forward and stamps that are later look exactly alike. Until the speed
    has changed enough to part them, the forward arm is taken to be zero.
    """
    memory, arm, axes = memories[0], base + ARM, np.empty((3, 3))
    for side in range(3):
        for axis in range(3):
            to_tag = memory.frozen_axes[side, axis] if memory.frozen else memory.axes[side, axis]
            axes[side, axis] = to_tag - (0.0 if at_tag else memory.axes[side, axis])
    values, spread, joint = np.zeros(4), np.empty((4, len(mean))), np.empty((4, 4))
    values[3] = mean[base + OFFSET]
    for slot in range(len(mean)):
        spread[3, slot] = covariance[base + OFFSET, slot]
        for axis in range(3):
            spread[axis, slot] = covariance[axis, slot] + memory.frozen * mean[VELOCITY + axis] * spread[3, slot]
            for side in range(3):
                spread[axis, slot] += axes[side, axis] * covariance[arm + side, slot]
    for row in range(4):
        joint[row, 3] = spread[row, base + OFFSET]
        for axis in range(3):
            joint[row, axis] = spread[row, axis] + memory.frozen * mean[VELOCITY + axis] * joint[row, 3]
            for side in range(3):
                joint[row, axis] += axes[side, axis] * spread[row, arm + side]
    for side in range(3):
        for axis in range(3):
            values[axis] += axes[side, axis] * mean[arm + side]
    if at_tag and memory.headed:
        arm_m2 = covariance[arm, arm]
        assumed = min(max((math.sqrt(arm_m2) / model.forward_m - _SEEN_ARM) / (_UNSEEN_ARM - _SEEN_ARM), 0.0), 1.0)
        assumed *= math.exp(-max(mean[arm] ** 2 / arm_m2 - _PLAIN_ARM_SIGMAS**2, 0.0) / 2)
        for row in range(4):
            values[row] -= assumed * spread[row, arm] * mean[arm] / arm_m2
            for column in range(4):
                joint[row, column] -= assumed * spread[row, arm] * spread[column, arm] / arm_m2
    return values, joint

"""The point and the offset that a fix reports."""

import math

import numpy as np

from coopnav.fusion.estimate import PVT_SIZE, VELOCITY
from coopnav.fusion.integrity import protection_level_m
from coopnav.fusion.uwb.layout import ARM, OFFSET
from coopnav.kernel import Matrix, Table, Vector, kernel

_UNSEEN_ARM, _SEEN_ARM = 0.5, 0.2  # the arm's sigma over its prior's
_PLAIN_ARM_SIGMAS = 3.0


@kernel
def report(
    mean: Vector, covariance: Matrix, base: int, memories: Table, linked: Vector, widening: float, prior_arm_m: float
) -> tuple[Matrix, float, float, float]:
    """Move a link's mean to the reported point: the antenna if the arm was declared, and else the tag.

    Returns that point's covariance and protection level, and the offset with its sigma.
    """
    memory = memories[0]
    values, spread, joint = _moments(mean, covariance, base, memories)
    if math.isnan(memory.declared_m[0]) and memory.headed:
        _assume_no_arm(
            mean[base + ARM], covariance[base + ARM, base + ARM], prior_arm_m, spread[:, base + ARM], values, joint
        )
    position_m2 = np.empty((3, 3))
    for axis in range(3):
        linked[axis] += values[axis]
        linked[PVT_SIZE + axis] += memory.shift_m[axis]
        memory.shift_m[axis] = values[axis]
        for other in range(3):
            position_m2[axis, other] = joint[axis, other] * widening
    memory.offset_s, memory.offset_sigma_s = values[3], math.sqrt(max(joint[3, 3], 0.0))
    return position_m2, protection_level_m(linked, position_m2), memory.offset_s, memory.offset_sigma_s


@kernel
def _moments(mean: Vector, covariance: Matrix, base: int, memories: Table) -> tuple[Vector, Matrix, Matrix]:
    """The point's shift from the track and the offset; then the covariance of point and offset with every state, and
    with each other. A frozen path is on the ranges' time, so the offset's error moves the point along it."""
    memory, design, values = memories[0], np.zeros((4, len(mean))), np.zeros(4)
    design[3, base + OFFSET], values[3] = 1.0, mean[base + OFFSET]
    for axis in range(3):
        design[axis, axis], design[axis, base + OFFSET] = 1.0, memory.frozen * mean[VELOCITY + axis]
        for side in range(3):
            share = memory.frozen_axes[side, axis] if memory.frozen else memory.axes[side, axis]
            share -= 0.0 if math.isnan(memory.declared_m[0]) else memory.axes[side, axis]
            design[axis, base + ARM + side] = share
            values[axis] += share * mean[base + ARM + side]
    spread, joint = np.zeros((4, len(mean))), np.zeros((4, 4))
    for row in range(4):
        for slot in range(len(mean)):
            if design[row, slot] != 0:
                for other in range(len(mean)):
                    spread[row, other] += design[row, slot] * covariance[slot, other]
        for column in range(4):
            for slot in range(len(mean)):
                joint[row, column] += spread[row, slot] * design[column, slot]
    return values, spread, joint


@kernel
def _assume_no_arm(arm_m: float, arm_m2: float, prior_m: float, shared: Vector, values: Vector, joint: Matrix) -> None:
    """At a steady speed a tag that sits farther forward and stamps that are earlier look exactly alike. Until the speed
    has changed enough to part them, the forward arm is taken to be zero."""
    assumed = min(max((math.sqrt(arm_m2) / prior_m - _SEEN_ARM) / (_UNSEEN_ARM - _SEEN_ARM), 0.0), 1.0)
    assumed *= math.exp(-max(arm_m**2 / arm_m2 - _PLAIN_ARM_SIGMAS**2, 0.0) / 2)
    for row in range(4):
        values[row] -= assumed * shared[row] * arm_m / arm_m2
        for column in range(4):
            joint[row, column] -= assumed * shared[row] * shared[column] / arm_m2

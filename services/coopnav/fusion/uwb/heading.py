"""Whether the vehicle moves and which way it faces, told from its velocity alone."""

import math

import numpy as np

from coopnav.fusion.estimate import VELOCITY
from coopnav.fusion.kalman.layout import ACCELERATION
from coopnav.fusion.uwb.layout import KNOTS, OFFSET
from coopnav.fusion.uwb.settings import RangeModel
from coopnav.gnss.frames import dot3
from coopnav.kernel import Matrix, Table, Vector, kernel

_FASTEST_REVERSE_MPS = 4.0
_LONGEST_REVERSE_M = 15.0  # whoever goes faster or farther is facing that way after all
_REVERSAL_COSINE = -0.8  # a sharper change of course than this is no turn


@kernel
def moves(mean: Vector, covariance: Matrix, base: int, sigmas: float, model: RangeModel) -> bool:
    """Whether the speed exceeds `sigmas` of its own error."""
    speed_mps, sigma_mps = _speed(mean, covariance, base)
    return speed_mps > model.least_speed_mps + sigmas * sigma_mps


@kernel
def follow_speed(mean: Vector, covariance: Matrix, base: int, memories: Table, model: RangeModel) -> None:
    """Only a change of speed parts a forward lever arm from an offset, so noise must not pass for one."""
    memory, (speed_mps, sigma_mps) = memories[0], _speed(mean, covariance, base)
    memory.speed_sigma_mps = sigma_mps
    within_mps = model.steady_sigmas * sigma_mps + model.steady_share * speed_mps
    memory.steady_within_mps = min(within_mps, model.most_steady_share * speed_mps)
    if abs(speed_mps - memory.steady_mps) > memory.steady_within_mps:
        memory.steady_mps = speed_mps


@kernel
def _speed(mean: Vector, covariance: Matrix, base: int) -> tuple[float, float]:
    """With its sigma, leaving aside what the offset's error adds to that."""
    velocity, offset = mean[VELOCITY:], base + OFFSET
    speed_m2_s2, doubt, shared = dot3(velocity, velocity), 0.0, 0.0
    for axis in range(3):
        doubt += velocity[axis] * dot3(covariance[VELOCITY + axis, VELOCITY:], velocity)
        shared += velocity[axis] * covariance[VELOCITY + axis, offset]
    doubt -= shared**2 / max(covariance[offset, offset], 1e-18)
    return math.sqrt(speed_m2_s2), math.sqrt(max(doubt, 0) / max(speed_m2_s2, 1e-18))


@kernel
def state_rates(mean: Vector, covariance: Matrix, base: int, memories: Table, model: RangeModel) -> Vector:
    """How fast each state changes, and so what a shift in time does to it. All zero unless the vehicle surely moves.

    A standing car's velocity is noise, and a filter that believed it would find an offset in that noise.
    """
    rates = np.zeros(len(mean))
    if moves(mean, covariance, base, model.speed_sigmas, model):
        for axis in range(3):
            rates[axis], rates[VELOCITY + axis] = mean[VELOCITY + axis], mean[ACCELERATION + axis]
            for knot in range(2):
                slot = base + KNOTS + 6 * knot + axis
                rates[slot], rates[slot + 3] = mean[slot + 3], memories[0].knot_accelerations_mps2[knot, axis]
    return rates


@kernel
def follow_heading(mean: Vector, memories: Table, step_s: float) -> float:
    """Turn the axes to the course of a moving vehicle, or against it in reverse. Returns the angle to the left."""
    memory, velocity = memories[0], mean[VELOCITY:]
    axes = memory.axes
    ahead, aside = dot3(axes[0], velocity), dot3(axes[1], velocity)
    speed_mps = math.hypot(ahead, aside)
    memory.drives |= speed_mps > _FASTEST_REVERSE_MPS
    backwards = memory.drives and ahead < _REVERSAL_COSINE * speed_mps and speed_mps < _FASTEST_REVERSE_MPS
    memory.reversed_m = memory.reversed_m + speed_mps * step_s if backwards else 0.0
    sign = -1.0 if backwards and memory.reversed_m < _LONGEST_REVERSE_M else 1.0
    angle_rad, radius_m = math.atan2(sign * aside, sign * ahead), math.sqrt(dot3(mean, mean))
    forward = np.empty(3)
    for axis in range(3):
        forward[axis] = math.cos(angle_rad) * axes[0, axis] + math.sin(angle_rad) * axes[1, axis]
        axes[2, axis] = mean[axis] / radius_m  # the geocentric vertical is near enough
    face(axes, forward)
    return angle_rad


@kernel
def face(axes: Matrix, direction: Vector) -> None:
    """Given the up axis, set forward to the level part of a direction, and left to match."""
    climb = dot3(axes[2], direction)
    length = math.sqrt(dot3(direction, direction) - climb**2)
    for axis in range(3):
        axes[0, axis] = (direction[axis] - climb * axes[2, axis]) / length
    for axis in range(3):
        second, third = (axis + 1) % 3, (axis + 2) % 3
        axes[1, axis] = axes[2, second] * axes[0, third] - axes[2, third] * axes[0, second]

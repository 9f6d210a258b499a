"""Keeps the offset and the lever arm from being moved by what cannot observe them."""

import math

from coopnav.fusion.uwb.layout import ARM, BIAS, KNOTS, OFFSET
from coopnav.fusion.uwb.states import add_state
from coopnav.gnss.frames import dot3
from coopnav.kernel import Matrix, Table, Vector, kernel

_SLOWEST_MPS = 2.0  # below this the acceleration over the speed is no rate of turn


@kernel
def note_timing(mean: Vector, covariance: Matrix, base: int, memories: Table) -> None:
    memory = memories[0]
    for row in range(BIAS):
        memory.timing[row] = mean[base + row]
        for column in range(BIAS):
            memory.timing_covariance[row, column] = covariance[base + row, base + column]


@kernel
def hold_timing(mean: Vector, covariance: Matrix, base: int, memories: Table, count: int) -> None:
    """Put the first `count` states back as they were noted. That is exactly an update with no gain for them."""
    memory = memories[0]
    for row in range(count):
        mean[base + row] = memory.timing[row]
        for column in range(count):
            covariance[base + row, base + column] = memory.timing_covariance[row, column]


@kernel
def freeze(mean: Vector, covariance: Matrix, base: int, memories: Table, rates: Vector) -> None:
    """Make the path the tag's own, on the ranges' time. Neither offset nor heading then enters a range."""
    memory = memories[0]
    _retime(mean, covariance, base, memories, rates, 1.0)
    memory.frozen = True
    for side in range(3):
        for axis in range(3):
            memory.frozen_axes[side, axis] = memory.axes[side, axis]


@kernel
def thaw(mean: Vector, covariance: Matrix, base: int, memories: Table, rates: Vector) -> None:
    """Make the path the antenna's again, on GPS time."""
    memory = memories[0]
    for first in (0, base + KNOTS, base + KNOTS + 6):
        for side in range(2):
            for axis in range(3):
                turned = memory.frozen_axes[side, axis] - memory.axes[side, axis]
                add_state(mean, covariance, first + axis, base + ARM + side, turned)
    _retime(mean, covariance, base, memories, rates, -1.0)
    memory.frozen = False


@kernel
def carry_over(mean: Vector, covariance: Matrix, base: int, memories: Table, before: Vector, after: Vector) -> None:
    """Ranges cannot tell a late stamp or a forward tag from a path driven later, so a velocity learned from them says
    nothing of either. The covariance is carried over to the new rates, or the next ranges would seem to."""
    memory = memories[0]
    arm_s_m = 0.0
    if memory.headed:
        arm_s_m = 1 / math.copysign(memory.steady_mps, dot3(memory.axes[0], after))
    for slot in range(len(mean)):
        change = after[slot] - before[slot]
        if change != 0:
            _add_errors(mean, covariance, base, slot, change, -change * arm_s_m)


@kernel
def _retime(mean: Vector, covariance: Matrix, base: int, memories: Table, rates: Vector, sign: float) -> None:
    memory = memories[0]
    turns = memory.headed and memory.steady_mps > _SLOWEST_MPS
    speed_mps = math.copysign(memory.steady_mps, dot3(memory.axes[0], rates))
    for slot in range(len(mean)):
        if rates[slot] != 0:
            place = slot if slot < base else (slot - base - KNOTS) % 6
            arm = rates[slot] / speed_mps - (memory.axes[0, place] if place < 3 else 0.0) if turns else 0.0
            _add_errors(mean, covariance, base, slot, -sign * rates[slot], sign * arm)


@kernel
def _add_errors(mean: Vector, covariance: Matrix, base: int, slot: int, of_offset: float, of_arm: float) -> None:
    """Add multiples of the offset's and the forward arm's errors to a state's error, and nothing to its mean."""
    value = mean[slot]
    add_state(mean, covariance, slot, base + OFFSET, of_offset)
    add_state(mean, covariance, slot, base + ARM, of_arm)
    mean[slot] = value

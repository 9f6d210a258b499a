"""What happens to the UWB states at each fix, before its ranges are applied and after."""

import math

import numpy as np

from coopnav.filters.kalman import update
from coopnav.fusion.estimate import VELOCITY
from coopnav.fusion.uwb.heading import follow_heading, follow_speed, moves, state_rates
from coopnav.fusion.uwb.holding import freeze, hold_timing, note_timing, thaw
from coopnav.fusion.uwb.layout import ARM, BIAS, OFFSET
from coopnav.fusion.uwb.settings import CHECKING_ANCHORS, OBSERVABLE_S, RangeModel
from coopnav.fusion.uwb.states import age, blur_ranges, leave_knot, turn_arm
from coopnav.gnss.frames import dot3
from coopnav.kernel import Matrix, Table, Vector, kernel

RECENT_NS = 1_000_000_000
"""An anchor whose range fitted this lately still supports the position."""
SURE, VAGUE, LOST = range(3)
"""How far the predicted position can be trusted as the start of a fit."""

_INTERRUPTED_NS = 2_000_000_000
_QUICK_STEP_S, _RANGED_MPS = 0.4, 0.25
_SWERVE_RAD = 0.3  # a greater change of heading between two fixes was not followed as it happened,
_CREEPING_MPS = 0.9  # nor is any change below this speed
_FIRST_HEADING_MPS = 0.5  # rocking on the spot shows none
_VAGUE_M = 2.0  # a position known worse than this may be fitted to a mirror image
_SEARCH_PAUSE_NS = 2_000_000_000
_LOST_SHORT_SHARE = 0.15  # nothing shortens a range, so these many show a wrong position
_LOST_SHARE = 0.6


@kernel
def begin(
    mean: Vector,
    covariance: Matrix,
    base: int,
    memories: Table,
    time_ns: int,
    ranged: bool,
    timed: bool,
    coarse: bool,
    model: RangeModel,
) -> tuple[Vector, int, int, bool]:
    """Returns the rates to fit with, how many states to hold, the trust in the position, and whether the ranges
    resume after a pause on a path that GNSS holds."""
    memory = memories[0]
    step_s = (time_ns - memory.time_ns) * 1e-9
    if not timed:
        hold_timing(mean, covariance, base, memories, BIAS)
    _steer(mean, covariance, base, memories, step_s, model)
    follow_speed(mean, covariance, base, memories, model)
    rates, sharp = state_rates(mean, covariance, base, memories, model), timed and not coarse
    if sharp and memory.frozen:
        thaw(mean, covariance, base, memories, rates)
    elif not sharp and not memory.frozen:
        freeze(mean, covariance, base, memories, rates)
    observed = timed and (rates[0] != 0 or rates[1] != 0)
    memory.least_m2 = _slowing_m2(covariance[base + OFFSET, base + OFFSET], memories, step_s, model) if sharp else 0.0
    speed_mps = math.sqrt(dot3(mean[VELOCITY:], mean[VELOCITY:]))
    if sharp and observed != (memory.speed_mps > 0):  # the offset has acted all along, at the speeds left unseen
        unseen_mps = min(speed_mps, abs(memory.speed_mps))
        blur_ranges(covariance, base, memories, unseen_mps**2 * covariance[base + OFFSET, base + OFFSET])
    memory.speed_mps = speed_mps if rates[0] != 0 or rates[1] != 0 else -speed_mps
    memory.moving_s = memory.moving_s + min(step_s, 1.0) if observed and ranged else 0.0
    if not observed:
        hold_timing(mean, covariance, base, memories, ARM)
    age(mean, covariance, base, memories, time_ns, observed and ranged, model)
    note_timing(mean, covariance, base, memories)
    if not sharp:
        rates.fill(0.0)
    held = BIAS if not timed else 0 if observed and sharp else ARM
    return rates, held, _trust(covariance, memories), sharp and time_ns - memory.ranged_ns > _INTERRUPTED_NS


@kernel
def finish(mean: Vector, covariance: Matrix, base: int, memories: Table, held: int) -> None:
    hold_timing(mean, covariance, base, memories, held)
    note_timing(mean, covariance, base, memories)
    leave_knot(mean, covariance, base, memories)


@kernel
def count_recent(times_ns: Table, time_ns: int) -> int:
    count = 0
    for then_ns in times_ns:
        count += then_ns > time_ns - RECENT_NS
    return count


@kernel
def _slowing_m2(offset_s2: float, memories: Table, step_s: float, model: RangeModel) -> float:
    """From one fix to the next the noise in GNSS's velocity outweighs its true change, and would pass for knowledge of
    the offset. Ranges are therefore trusted only so far that it takes seconds of them to move it, most of all at first.
    """
    memory = memories[0]
    if step_s > _QUICK_STEP_S and memory.speed_sigma_mps > _RANGED_MPS:
        return 0.0  # between rare positions it is the ranges that know the velocity
    least_m = min(memory.speed_sigma_mps * model.slowing_s, model.most_slowing_m)
    return least_m**2 * (1 + memory.headed * offset_s2 / OBSERVABLE_S**2)


@kernel
def _steer(mean: Vector, covariance: Matrix, base: int, memories: Table, step_s: float, model: RangeModel) -> None:
    """The first heading tells which way the arm's states point, and so what is known of each."""
    memory = memories[0]
    if not moves(mean, covariance, base, model.heading_sigmas if memory.headed else model.speed_sigmas, model):
        return
    if not memory.headed and memory.steady_mps < _FIRST_HEADING_MPS:
        return
    angle_rad = follow_heading(mean, memories, step_s)
    if memory.headed:
        if (abs(angle_rad) > _SWERVE_RAD or memory.steady_mps < _CREEPING_MPS) and not memory.frozen:
            arm_m2 = mean[base + ARM] ** 2 + mean[base + ARM + 1] ** 2 + covariance[base + ARM, base + ARM]
            blur_ranges(covariance, base, memories, arm_m2 * (2 * math.sin(angle_rad / 2)) ** 2)
        return
    memory.headed = True
    turn_arm(mean, covariance, base, angle_rad)
    slots, innovations, variances = np.empty((2, 1), np.int64), np.empty(2), np.empty(2)
    for side in range(2):
        for axis in range(3):
            memory.frozen_axes[side, axis] = memory.axes[side, axis]
        slots[side, 0], innovations[side] = base + ARM + side, -mean[base + ARM + side]
        if math.isnan(memory.declared_m[side]):
            variances[side] = side * model.left_m**2  # the forward part has its prior already
        else:
            innovations[side] += memory.declared_m[side]
            variances[side] = model.declared_arm_m**2
    update(mean, covariance, slots, np.ones((2, 1)), innovations, variances)


@kernel
def _trust(covariance: Matrix, memories: Table) -> int:
    memory = memories[0]
    if memory.time_ns - memory.searched_ns < _SEARCH_PAUSE_NS:
        return SURE
    checked = count_recent(memory.heard_ns, memory.time_ns) >= CHECKING_ANCHORS
    if memory.short_share > _LOST_SHORT_SHARE or (memory.rejected_share > _LOST_SHARE and checked):
        return LOST
    return VAGUE if covariance[0, 0] + covariance[1, 1] + covariance[2, 2] > _VAGUE_M**2 else SURE

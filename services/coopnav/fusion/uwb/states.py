"""How the UWB states start and move on in time."""

import math

from coopnav.filters.kalman import Slots, copy_state, decay, reset
from coopnav.fusion.estimate import VELOCITY
from coopnav.fusion.kalman.layout import ACCELERATION
from coopnav.fusion.uwb.layout import ARM, BIAS, DRIFT, KNOTS, MAX_SEATS, OFFSET, PATTERN, SCALE, SEATS
from coopnav.fusion.uwb.settings import RangeModel
from coopnav.gnss.frames import dot3
from coopnav.kernel import Matrix, Table, Vector, kernel

_KNOT_SPACING_NS = 600_000_000  # the knots reach back at least this far, which covers the largest offset
_SEAT_KEPT_NS = 10_000_000_000  # an anchor that is silent for longer gives up its states to a new one
_HELD_DRIFT_S = 100.0  # a typical stop, over which the drift goes on unseen


@kernel
def age(
    mean: Vector, covariance: Matrix, base: int, memories: Table, time_ns: int, observed: bool, model: RangeModel
) -> None:
    """Let the errors drift until `time_ns`. The offset follows its drift only while it is `observed`."""
    memory = memories[0]
    step_s, memory.time_ns = max(time_ns - memory.time_ns, 0) * 1e-9, time_ns
    offset, drift = base + OFFSET, base + DRIFT
    if covariance[offset, offset] > 0:
        if observed:
            add_state(mean, covariance, offset, drift, step_s)
        else:
            covariance[offset, offset] += (mean[drift] ** 2 + covariance[drift, drift]) * _HELD_DRIFT_S * step_s
        covariance[offset, offset] += model.offset_wander_s**2 * step_s
        _fade(mean, covariance, drift, math.exp(-step_s / model.drift_lasts_s), model.drift)
    path_m = math.sqrt(dot3(mean[VELOCITY:], mean[VELOCITY:])) * step_s
    lasting = math.exp(-step_s / model.biases_last_s)
    passing = math.exp(-step_s / model.passing_lasts_s - path_m / model.passing_lasts_m)
    _fade(mean, covariance, base + BIAS, lasting, model.bias_m)
    _fade(mean, covariance, base + SCALE, lasting, model.scale)
    _fade(mean, covariance, base + PATTERN, passing, model.pattern_m)
    for seat in range(memory.seats):
        _fade(mean, covariance, base + SEATS + 2 * seat, lasting, model.anchor_bias_m)
        _fade(mean, covariance, base + SEATS + 2 * seat + 1, passing, model.multipath_m)


@kernel
def _fade(mean: Vector, covariance: Matrix, slot: int, kept: float, sigma: float) -> None:
    """A state with no variance is new, and gets its prior."""
    decay(mean, covariance, slot, kept if covariance[slot, slot] else 0.0, sigma**2)


@kernel
def seat_anchors(
    mean: Vector, covariance: Matrix, base: int, memories: Table, ranges: Table, time_ns: int, seats: Slots
) -> int:
    """Fill in each range's seat, or −1 if all are taken. Returns how many seats the belief must be given."""
    memory = memories[0]
    before = memory.seats
    for at in range(len(ranges)):
        seat, oldest = -1, 0
        for other in range(memory.seats):
            seat = other if memory.anchors[other] == ranges[at].anchor else seat
            oldest = other if memory.heard_ns[other] < memory.heard_ns[oldest] else oldest
        if seat < 0 and memory.seats and time_ns - memory.heard_ns[oldest] > _SEAT_KEPT_NS:
            seat, memory.fitted_ns[oldest] = oldest, 0
            for slot in range(base + SEATS + 2 * seat, base + SEATS + 2 * seat + 2):
                reset(mean, covariance, slot, 0.0, 0.0)
        elif seat < 0 and memory.seats < MAX_SEATS:
            seat, memory.seats = memory.seats, memory.seats + 1
        if seat >= 0:
            memory.anchors[seat], memory.heard_ns[seat] = ranges[at].anchor, time_ns
        seats[at] = seat
    return memory.seats - before


@kernel
def leave_knot(mean: Vector, covariance: Matrix, base: int, memories: Table) -> None:
    """Keep the present position and velocity as the newer knot, if that one is old enough to become the older."""
    memory = memories[0]
    if memory.time_ns - memory.knots_ns[1] < _KNOT_SPACING_NS:
        return
    for slot in range(6):
        copy_state(mean, covariance, base + KNOTS + 6 + slot, base + KNOTS + slot)
        copy_state(mean, covariance, slot, base + KNOTS + 6 + slot)
    memory.knots_ns[0], memory.knots_ns[1] = memory.knots_ns[1], memory.time_ns
    for axis in range(3):
        memory.knot_accelerations_mps2[0, axis] = memory.knot_accelerations_mps2[1, axis]
        memory.knot_accelerations_mps2[1, axis] = mean[ACCELERATION + axis]


@kernel
def add_state(mean: Vector, covariance: Matrix, target: int, source: int, factor: float) -> None:
    """state[target] += factor · state[source]."""
    mean[target] += factor * mean[source]
    variance = covariance[target, target] + factor * (
        2 * covariance[target, source] + factor * covariance[source, source]
    )
    for other in range(len(mean)):
        covariance[target, other] = covariance[other, target] = (
            covariance[target, other] + factor * covariance[source, other]
        )
    covariance[target, target] = variance


@kernel
def blur_ranges(covariance: Matrix, base: int, memories: Table, moved_m2: float) -> None:
    """The model is about to move the tag in one step, which in truth came gradually. Learn nothing from that step."""
    covariance[base + PATTERN, base + PATTERN] += moved_m2
    for seat in range(memories[0].seats):
        covariance[base + SEATS + 2 * seat + 1, base + SEATS + 2 * seat + 1] += moved_m2 / 4


@kernel
def turn_arm(mean: Vector, covariance: Matrix, base: int, angle_rad: float) -> None:
    """Express the arm in axes that are turned to the left by an angle, as three shears."""
    forward, left = base + ARM, base + ARM + 1
    for _ in range(2):  # by halves, since the shears of a half turn are infinite
        add_state(mean, covariance, forward, left, math.tan(angle_rad / 4))
        add_state(mean, covariance, left, forward, -math.sin(angle_rad / 2))
        add_state(mean, covariance, forward, left, math.tan(angle_rad / 4))

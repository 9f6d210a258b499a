"""What a track predicts for a range, at the instant when it was measured (after Zocca 2024, 6.18)."""

import math

import numpy as np

from coopnav.filters.kalman import Slots
from coopnav.fusion.estimate import VELOCITY
from coopnav.fusion.kalman.layout import ACCELERATION
from coopnav.fusion.uwb.heading import face
from coopnav.fusion.uwb.layout import ARM, BIAS, KNOTS, OFFSET, PATTERN, SCALE, SEATS
from coopnav.fusion.uwb.ranges import geometry_factor
from coopnav.fusion.uwb.settings import RangeModel
from coopnav.gnss.frames import dot3
from coopnav.kernel import Matrix, Row, Table, Vector, kernel

_PATH_TERMS = 12  # four vectors of the state give the position at any instant
TERMS = _PATH_TERMS + 9
RESIDUAL, VARIANCE, DISTANCE, GEOMETRY, FACTS = range(5)
"""The columns of what `linearise` finds for each range."""

_JOLT_M2_S3 = 0.1  # white acceleration, for how far the path strays from a cubic between two knots
_UNSEEN_ACCELERATION_MPS2 = 1.5  # before the older knot and after the present
_SHORTEST_SPAN_S = 0.002
_STEERING_MPS = 0.3  # below this the direction of an interpolated velocity is no heading
_SWINGING_MPS = 1.0  # a slower vehicle does not turn as fast as the noise in its velocity suggests
_NEAREST_M = 0.05


@kernel
def linearise(
    state: Vector,
    rates: Vector,
    base: int,
    memories: Table,
    ranges: Table,
    seats: Slots,
    model: RangeModel,
    slots: Slots,
    design: Matrix,
    facts: Matrix,
) -> None:
    """Fill the last three with each range's derivatives at `state`, as `kalman.update` takes them, and its facts."""
    memory = memories[0]
    vectors, shares, slopes = np.empty(4, np.int64), np.empty(4), np.empty(4)
    away, velocity, rate, axes = np.empty(3), np.empty(3), np.empty(3), memory.axes.copy()
    held = memory.frozen_axes if memory.frozen else memory.axes
    offset_s = memory.timing[OFFSET] if memory.frozen else state[base + OFFSET]
    for at in range(len(ranges)):
        row, terms, places = ranges[at], design[at], slots[at]
        when_s = (row.time_ns - memory.time_ns) * 1e-9 - offset_s
        variance_m2 = max(memory.noise_m2, memory.least_m2) + _interpolate(
            when_s, base, memory, vectors, shares, slopes
        )
        for axis in range(3):
            away[axis], velocity[axis], rate[axis] = -row.anchor_m[axis], 0.0, 0.0
            for part in range(4):
                away[axis] += shares[part] * state[vectors[part] + axis]
                velocity[axis] += slopes[part] * state[vectors[part] + axis]
                rate[axis] += shares[part] * rates[vectors[part] + axis]
        ahead = dot3(memory.axes[0], velocity)
        steers = memory.headed and not memory.frozen and abs(ahead) > _STEERING_MPS
        face(axes, velocity if steers else held[0])
        for side in range(3):
            for axis in range(3):
                axes[side, axis] *= -1.0 if steers and ahead < 0 and side < 2 else 1.0
                away[axis] += axes[side, axis] * state[base + ARM + side]
        distance_m = max(math.sqrt(dot3(away, away)), _NEAREST_M)

        swing_s = 0.0  # a sideways velocity turns the vehicle, and with it the arm
        if steers:
            swing_s = state[base + ARM] * dot3(axes[1], away) - state[base + ARM + 1] * dot3(axes[0], away)
            swing_s /= distance_m * math.copysign(max(abs(ahead), _SWINGING_MPS), ahead)
        closing_mps, speed_mps = 0.0, math.sqrt(dot3(rate, rate))
        for term in range(_PATH_TERMS):
            places[term], terms[term] = vectors[term // 3] + term % 3, shares[term // 3] * away[term % 3] / distance_m
            terms[term] += slopes[term // 3] * swing_s * axes[1, term % 3]
            closing_mps -= terms[term] * rates[places[term]]
        for side in range(3):
            places[12 + side], terms[12 + side] = base + ARM + side, dot3(axes[side], away) / distance_m
        if steers and speed_mps > _STEERING_MPS:  # the arm then acts as an offset does, and must do so exactly
            steady = abs(speed_mps - memory.steady_mps) < memory.steady_within_mps
            terms[12] = -closing_mps / math.copysign(memory.steady_mps if steady else speed_mps, ahead)
        places[15], terms[15] = base + OFFSET, closing_mps
        places[16], terms[16] = base + SCALE, distance_m
        places[17], terms[17] = base + BIAS, 1.0
        places[18], terms[18] = base + PATTERN, 1.0
        for part in range(2):
            places[19 + part], terms[19 + part] = base + SEATS + 2 * seats[at] + part, 1.0 * (seats[at] >= 0)
        residual_m = row.range_m - distance_m
        for term in range(16, TERMS):
            residual_m -= terms[term] * state[places[term]]
        if seats[at] < 0:
            variance_m2 += model.anchor_bias_m**2 + model.multipath_m**2
        facts[at, RESIDUAL], facts[at, VARIANCE] = residual_m, variance_m2 + (closing_mps * model.jitter_s) ** 2
        facts[at, DISTANCE], facts[at, GEOMETRY] = distance_m, geometry_factor(away, velocity)


@kernel
def _interpolate(when_s: float, base: int, memory: Row, vectors: Slots, shares: Vector, slopes: Vector) -> float:
    """The position `when_s` from now is Σ shares · vectors, and the velocity Σ slopes · vectors. Returns the variance
    of that position, given the vectors: a cubic between two knots, and an extrapolation outside them."""
    older, newer = base + KNOTS, base + KNOTS + 6
    older_s, newer_s = (memory.knots_ns[0] - memory.time_ns) * 1e-9, (memory.knots_ns[1] - memory.time_ns) * 1e-9
    first, last, from_s, to_s = (newer, 0, newer_s, 0.0) if when_s >= newer_s else (older, newer, older_s, newer_s)
    span_s, since_s = to_s - from_s, when_s - from_s
    if from_s <= when_s <= to_s and span_s > _SHORTEST_SPAN_S:
        x = since_s / span_s
        vectors[0], shares[0], slopes[0] = first, 1 - x * x * (3 - 2 * x), 6 * x * (x - 1) / span_s
        vectors[1], shares[1], slopes[1] = first + 3, since_s * (1 - x) ** 2, (1 - x) * (1 - 3 * x)
        vectors[2], shares[2], slopes[2] = last, 1 - shares[0], -slopes[0]
        vectors[3], shares[3], slopes[3] = last + 3, since_s * x * (x - 1), x * (3 * x - 2)
        return _JOLT_M2_S3 * (since_s * (1 - x)) ** 3 / 3
    present = when_s > -_SHORTEST_SPAN_S or older_s > -_SHORTEST_SPAN_S
    first, since_s = (0, when_s) if present else (first, since_s)
    vectors[0], shares[0], slopes[0] = first, 1.0, 0.0
    vectors[1], shares[1], slopes[1] = first + VELOCITY, since_s, 1.0
    vectors[2], shares[2], slopes[2] = ACCELERATION, present * since_s**2 / 2, present * since_s
    vectors[3], shares[3], slopes[3] = ACCELERATION, 0.0, 0.0
    return (_UNSEEN_ACCELERATION_MPS2 * since_s**2 / 2) ** 2

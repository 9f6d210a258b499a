"""The likelihood of UWB ranges for every particle. An anchor is near, so nothing here is linearised."""

import math

import numpy as np

from coopnav.filters.particles import Cloud, Samples, fast_log
from coopnav.fusion.particles.layout import ACCELERATION, RANGE_BIAS, VELOCITY
from coopnav.fusion.particles.likelihood import LINE
from coopnav.fusion.uwb.settings import RangeModel
from coopnav.gnss.frames import dot3
from coopnav.kernel import Matrix, Table, Vector, kernel

SIGHTING = np.dtype([("anchor_m", "f8", 3), ("when_s", "f8"), ("range_m", "f8"), ("variance", "f8")])
"""A range in the track's frame. The anchor is moved back by the lever arm, and `when_s` is its time from now."""

_JERK_MPS3 = 1.0  # the path within a step is taken as a parabola; a car strays from it by this
_STEERING_MPS = 0.3  # below this the direction of a velocity is no heading
_FACTORS_PER_LOGARITHM, _LARGEST_FACTOR = 4, 1e9


@kernel
def sight(
    ranges: Table,
    stamp_ns: int,
    origin_m: Vector,
    axes: Matrix,
    mean: Vector,
    forward: Vector,
    arm_m: Vector,
    variance_m2: float,
    model: RangeModel,
) -> Table:
    """Rows of `SIGHTING`. A range taken now would bear `stamp_ns`.

    `forward` is the local heading, or zero if it is unknown; `arm_m` is forward, left and up.
    """
    sightings, apart_m = np.zeros(len(ranges), SIGHTING), np.empty(3)
    for at in range(len(ranges)):
        row, sighting = ranges[at], sightings[at]
        since_s = (row.time_ns - stamp_ns) * 1e-9
        sighting.when_s, sighting.range_m = since_s, row.range_m
        east = mean[VELOCITY] + since_s * mean[ACCELERATION]
        north = mean[VELOCITY + 1] + since_s * mean[ACCELERATION + 1]
        speed_mps, ahead_mps = math.hypot(east, north), east * forward[0] + north * forward[1]
        signed_mps = math.copysign(speed_mps, ahead_mps)
        east, north = (
            (east / signed_mps, north / signed_mps) if abs(ahead_mps) > _STEERING_MPS else (forward[0], forward[1])
        )
        for axis in range(3):
            apart_m[axis] = row.anchor_m[axis] - origin_m[axis]
        sighting.anchor_m[0] = dot3(axes[0], apart_m) - arm_m[0] * east + arm_m[1] * north
        sighting.anchor_m[1] = dot3(axes[1], apart_m) - arm_m[0] * north - arm_m[1] * east
        sighting.anchor_m[2] = dot3(axes[2], apart_m) - arm_m[2]
        sighting.variance = variance_m2 + (speed_mps * model.jitter_s) ** 2 + (_JERK_MPS3 * since_s**3 / 6) ** 2
        sighting.variance += (model.scale * row.range_m / 4) ** 2  # the shared bias takes up most of it
    return sightings


@kernel(fastmath=True)
def add_range_likelihood(
    sightings: Table, states: Cloud, mean: Vector, model: RangeModel, log_weights: Samples
) -> None:
    """Student's t, so that a blocked range weighs little."""
    count, one, half = len(log_weights), np.float32(1), np.float32(0.5)
    product, squares = np.ones(count, np.float32), np.empty(count, np.float32)
    biases = states[RANGE_BIAS]
    for index in range(len(sightings)):
        sighting = sightings[index]
        t = np.float32(sighting.when_s)
        squares.fill(0)
        for axis in range(3):
            place, pace, push = states[axis], states[VELOCITY + axis], states[ACCELERATION + axis]
            apart = np.float32(mean[axis] - sighting.anchor_m[axis])
            velocity, acceleration = np.float32(mean[VELOCITY + axis]), np.float32(mean[ACCELERATION + axis])
            for at in range(count):
                away = apart + place[at] + t * (velocity + pace[at] + half * t * (acceleration + push[at]))
                squares[at] += away * away
        measured = np.float32(sighting.range_m - mean[RANGE_BIAS])
        long = np.float32(1 / (sighting.variance * model.long_width**2))
        short = np.float32(1 / (sighting.variance * model.short_width**2))
        for at in range(count):
            miss = measured - biases[at] - np.sqrt(squares[at])
            product[at] *= min(one + miss * miss * (long if miss > 0 else short), np.float32(_LARGEST_FACTOR))
        if (index + 1) % _FACTORS_PER_LOGARITHM == 0 or index + 1 == len(sightings):
            power = np.float32(model.long_width**2 / 2)  # the peak is then as narrow as a Gaussian's
            for at in range(count):
                log_weights[at] -= power * fast_log(product[at])
                product[at] = one


@kernel
def tangents(sightings: Table, mean: Vector) -> Table:
    """Rows of `LINE` that touch each range at the mean state, for judging the fit."""
    lines = np.zeros(len(sightings), LINE)
    for at in range(len(sightings)):
        sighting, line = sightings[at], lines[at]
        t = sighting.when_s
        for axis in range(3):
            moved_m = t * (mean[VELOCITY + axis] + t / 2 * mean[ACCELERATION + axis])
            line.design[axis] = mean[axis] + moved_m - sighting.anchor_m[axis]
        distance_m = max(math.sqrt(dot3(line.design, line.design)), 1e-3)
        for axis in range(3):
            line.design[axis] /= distance_m
        line.value = sighting.range_m - mean[RANGE_BIAS] - distance_m + dot3(line.design, mean)
        line.variance, line.is_range = sighting.variance, True
    return lines

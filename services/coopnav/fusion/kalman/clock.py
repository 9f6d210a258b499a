"""Follows clocks that no crystal model explains: 1 ms steps, retuned oscillators, phones that restart theirs.

Motion changes each satellite's measurement differently, so a change that all of them share is the clock's.
"""

import math

import numpy as np

from coopnav.filters.kalman import Slots, find, reset
from coopnav.fusion.estimate import CLOCK_BIAS, CLOCK_DRIFT, VELOCITY
from coopnav.fusion.kalman.biases import excess_m
from coopnav.fusion.kalman.evidence import common_jump
from coopnav.fusion.kalman.layout import REFERENCE_GROUP
from coopnav.gnss.constants import LIGHT_SPEED_MPS
from coopnav.kernel import Matrix, Table, Vector, kernel

_FEWEST_WITNESSES = 5
_LEAST_JUMP_M, _LEAST_JUMP_MPS = 1.5, 0.08  # as sigmas: so much is shared by chance
_STEP_M = 1e4  # no reflection is this long, so even one satellite proves such a jump
_AFTER_STEP_M2 = 100.0**2
_WANDER_LASTS_S = 20.0


@kernel
def follow_clock(mean: Vector, covariance: Matrix, keys: Slots, rows: Table, step_s: float, learned: Table) -> float:
    """Move the clock by what all ranges have jumped, and return that in metres."""
    innovations = np.empty(len(rows))
    count = 0
    for row in rows:
        slot = find(keys, row.group)
        if row.primary and (slot >= 0 or row.group == REFERENCE_GROUP):
            innovations[count] = excess_m(mean, row) - (mean[slot] if slot >= 0 else 0.0)
            count += 1
    jump_m = common_jump(innovations[:count], _LEAST_JUMP_M) if count and step_s else 0.0
    stepped = abs(jump_m) > _STEP_M
    if stepped:
        position_m2 = covariance[0, 0] + covariance[1, 1] + covariance[2, 2]
        reset(mean, covariance, CLOCK_BIAS, mean[CLOCK_BIAS], _AFTER_STEP_M2 + position_m2)
    elif count < _FEWEST_WITNESSES:
        jump_m = 0.0
    learned[0].clock_wander_m2_s = _loosen(
        covariance, CLOCK_BIAS, 0.0 if stepped else jump_m, step_s, learned[0].clock_wander_m2_s
    )
    mean[CLOCK_BIAS] += jump_m
    for axis in range(3):  # the epoch was taken that much earlier than it seemed
        mean[axis] -= mean[VELOCITY + axis] * jump_m / LIGHT_SPEED_MPS
    return jump_m


@kernel
def follow_drift(mean: Vector, covariance: Matrix, innovations: Vector, step_s: float, learned: Table) -> None:
    """Move the drift by what all Doppler innovations share, and take that out of them."""
    jump_mps = common_jump(innovations, _LEAST_JUMP_MPS) if len(innovations) >= _FEWEST_WITNESSES else 0.0
    before_m2_s2 = covariance[CLOCK_DRIFT, CLOCK_DRIFT]
    learned[0].drift_wander_m2_s3 = _loosen(covariance, CLOCK_DRIFT, jump_mps, step_s, learned[0].drift_wander_m2_s3)
    covariance[CLOCK_BIAS, CLOCK_BIAS] += (covariance[CLOCK_DRIFT, CLOCK_DRIFT] - before_m2_s2) * step_s**2
    mean[CLOCK_DRIFT] += jump_mps
    for at in range(len(innovations)):
        innovations[at] -= jump_mps


@kernel
def _loosen(covariance: Matrix, slot: int, jump: float, step_s: float, wander: float) -> float:
    """Add the jump and the wander to a state's variance. Returns the wander, which recent jumps teach."""
    surprise = jump**2 if jump**2 > covariance[slot, slot] else 0.0
    covariance[slot, slot] += surprise + wander * step_s
    return wander * math.exp(-step_s / _WANDER_LASTS_S) + surprise / max(_WANDER_LASTS_S, step_s)

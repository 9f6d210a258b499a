"""The lasting errors of ranges, as states: receiver delays, satellite biases, the ionosphere and clock jumps."""

import math

import numpy as np

from coopnav.filters.kalman import FIXED, Slots, decay, find, reset
from coopnav.filters.reweighting import median
from coopnav.fusion.estimate import CLOCK_BIAS, VELOCITY
from coopnav.fusion.kalman.evidence import common_jump
from coopnav.fusion.kalman.layout import IONOSPHERE, IONOSPHERE_SIGMAS_M, OTHER_KEYS, REFERENCE_GROUP, SATELLITE_KEYS
from coopnav.fusion.kalman.tuning import CodeModel
from coopnav.fusion.noise import lasting_variance_m2
from coopnav.gnss.constants import LIGHT_SPEED_MPS
from coopnav.gnss.frames import distance_m
from coopnav.kernel import Matrix, Row, Table, Vector, kernel

_IONOSPHERE_LASTS_S = 3600.0
_UNKNOWN_DELAY_M2 = 30.0**2
_DELAY_WANDER_M2_S = 1e-4
_LEAST_JUMP_M = 1.0
_CERTAIN_JUMP_M = 1e4  # no reflection is this long, so even one satellite proves it
_WANDER_FADES_S = 300.0
_MOST_WANDER_M2_S = 100.0


@kernel
def wanted_keys(keys: Slots, rows: Table, model: CodeModel) -> Slots:
    """The keys for this epoch: delays stay for good, satellites' biases while they are in view."""
    wanted = np.empty(len(keys) + 2 * len(rows), np.int64)
    count = 0
    for key in keys:
        if key < SATELLITE_KEYS or key >= OTHER_KEYS:
            wanted[count], count = key, count + 1
    for row in rows:
        if ranges(row, model) and row.group != REFERENCE_GROUP and find(wanted[:count], row.group) < 0:
            wanted[count], count = row.group, count + 1
    for row in rows:
        if row.primary and model.satellite_bias_factor:
            wanted[count], count = SATELLITE_KEYS + row.satellite, count + 1
    return wanted[:count].copy()


@kernel
def ranges(row: Row, model: CodeModel) -> bool:
    """Whether the row's code is used."""
    return row.primary or (model.second_band_factor > 0 and math.isfinite(row.range_m))


@kernel
def age_biases(mean: Vector, covariance: Matrix, keys: Slots, rows: Table, step_s: float, model: CodeModel) -> None:
    """Let the biases drift for `step_s`, and give a prior to those that have just appeared."""
    for term in range(3):
        kept = math.exp(-step_s / _IONOSPHERE_LASTS_S)
        decay(mean, covariance, IONOSPHERE + term, kept, IONOSPHERE_SIGMAS_M[term] ** 2)
    for slot in range(len(keys)):
        if FIXED < keys[slot] < SATELLITE_KEYS:
            if covariance[slot, slot] == 0:
                reset(mean, covariance, slot, _group_offset_m(mean, rows, keys[slot]), _UNKNOWN_DELAY_M2)
            covariance[slot, slot] += _DELAY_WANDER_M2_S * step_s
    for row in rows:
        slot = find(keys, SATELLITE_KEYS + row.satellite) if row.primary else -1
        if slot >= 0:
            kept = math.exp(-step_s / model.satellite_bias_lasts_s) if covariance[slot, slot] else 0.0
            decay(mean, covariance, slot, kept, model.satellite_bias_factor * lasting_variance_m2(row))


@kernel
def follow_clock_jump(
    mean: Vector, covariance: Matrix, keys: Slots, rows: Table, step_s: float, learned: Table
) -> float:
    """Move the clock by what all ranges have jumped, such as a receiver's 1 ms step, and return that in metres.

    Small jumps that recur show a code clock that does not follow the Doppler, which is then held more loosely.
    """
    innovations = np.empty(len(rows))
    count = 0
    for row in rows:
        slot = find(keys, row.group)
        if row.primary and (slot >= 0 or row.group == REFERENCE_GROUP):
            innovations[count] = _excess_m(mean, row) - (mean[slot] if slot >= 0 else 0.0)
            count += 1
    predicted_m2 = covariance[0, 0] + covariance[1, 1] + covariance[2, 2] + covariance[CLOCK_BIAS, CLOCK_BIAS]
    jump_m = common_jump(innovations[:count], math.sqrt(predicted_m2) + _LEAST_JUMP_M) if count else 0.0
    memory = learned[0]
    memory.since_jump_s += step_s
    memory.clock_wander_m2_s *= math.exp(-step_s / _WANDER_FADES_S)
    if not jump_m or (count < 4 and abs(jump_m) < _CERTAIN_JUMP_M):
        return 0.0
    reset(mean, covariance, CLOCK_BIAS, mean[CLOCK_BIAS] + jump_m, _UNKNOWN_DELAY_M2 + predicted_m2)
    for axis in range(3):  # the epoch was taken that much earlier than it seemed
        mean[axis] -= mean[VELOCITY + axis] * jump_m / LIGHT_SPEED_MPS
    if abs(jump_m) < _CERTAIN_JUMP_M:
        wander_m2_s = min(jump_m**2 / memory.since_jump_s, _MOST_WANDER_M2_S)
        memory.clock_wander_m2_s, memory.since_jump_s = max(memory.clock_wander_m2_s, wander_m2_s), 0.0
    return jump_m


@kernel
def _group_offset_m(mean: Vector, rows: Table, group: int) -> float:
    offsets = np.empty(len(rows))
    count = 0
    for row in rows:
        if row.group == group and math.isfinite(row.range_m):
            offsets[count], count = _excess_m(mean, row), count + 1
    return median(offsets[:count])


@kernel
def _excess_m(mean: Vector, row: Row) -> float:
    return row.range_m - distance_m(row.position_m, mean) - mean[CLOCK_BIAS]

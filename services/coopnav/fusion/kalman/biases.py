"""The lasting errors of ranges, as states: receiver delays, satellite biases and the ionosphere."""

import math

import numpy as np

from coopnav.filters.kalman import FIXED, Slots, decay, find, reset
from coopnav.filters.reweighting import median
from coopnav.fusion.estimate import CLOCK_BIAS
from coopnav.fusion.kalman.layout import IONOSPHERE, OTHER_KEYS, REFERENCE_GROUP, SATELLITE_KEYS
from coopnav.fusion.kalman.tuning import CodeModel
from coopnav.fusion.noise import lasting_variance_m2
from coopnav.gnss.constants import L1_HZ, LIGHT_SPEED_MPS
from coopnav.gnss.frames import distance_m
from coopnav.kernel import Matrix, Row, Table, Vector, kernel

IONOSPHERE_MISSED = (0.55, 0.45, 0.45)
"""Shares of the modelled vertical delay: overhead, and more at the eastern and the northern horizon."""

_SHELL_RATIO = 6371 / (6371 + 350)  # the Earth's radius over that of the ionosphere
_IONOSPHERE_LASTS_S = 3600.0
_SATELLITE_BIAS_LASTS_S = 1800.0
_UNKNOWN_DELAY_M2 = 30.0**2
_DELAY_WANDER_M2_S = 1e-4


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
        if row.primary and model.satellite_biases:
            wanted[count], count = SATELLITE_KEYS + row.satellite, count + 1
    return wanted[:count].copy()


@kernel
def ranges(row: Row, model: CodeModel) -> bool:
    """Whether the row's code is used."""
    return row.primary or (model.second_band and math.isfinite(row.range_m))


@kernel
def age_biases(mean: Vector, covariance: Matrix, keys: Slots, rows: Table, step_s: float) -> None:
    """Let the biases drift for `step_s`, and give a prior to those that have just appeared."""
    vertical_m = _modelled_vertical_m(rows)
    for term in range(3 if vertical_m else 0):
        slot = IONOSPHERE + term
        kept = math.exp(-step_s / _IONOSPHERE_LASTS_S) if covariance[slot, slot] else 0.0
        decay(mean, covariance, slot, kept, (IONOSPHERE_MISSED[term] * vertical_m) ** 2)
    for slot in range(len(keys)):
        if FIXED < keys[slot] < SATELLITE_KEYS:
            if covariance[slot, slot] == 0:
                reset(mean, covariance, slot, _group_offset_m(mean, rows, keys[slot]), _UNKNOWN_DELAY_M2)
            covariance[slot, slot] += _DELAY_WANDER_M2_S * step_s
    for row in rows:
        slot = find(keys, SATELLITE_KEYS + row.satellite) if row.primary else -1
        if slot >= 0:
            kept = math.exp(-step_s / _SATELLITE_BIAS_LASTS_S) if covariance[slot, slot] else 0.0
            decay(mean, covariance, slot, kept, lasting_variance_m2(row))


@kernel
def ionosphere_slant(row: Row) -> float:
    """A signal's delay over the vertical one on L1, through a thin shell."""
    dispersion = (row.wavelength_m * L1_HZ / LIGHT_SPEED_MPS) ** 2
    return dispersion / math.sqrt(1 - (_SHELL_RATIO * math.cos(row.elevation_rad)) ** 2)


@kernel
def pierce_reach(row: Row) -> float:
    """How far away a signal pierces the ionosphere: 0 overhead, and 1 at the horizon."""
    return (math.acos(_SHELL_RATIO * math.cos(row.elevation_rad)) - row.elevation_rad) / math.acos(_SHELL_RATIO)


@kernel
def _modelled_vertical_m(rows: Table) -> float:
    return rows[0].ionosphere_m / ionosphere_slant(rows[0]) if len(rows) else 0.0


@kernel
def _group_offset_m(mean: Vector, rows: Table, group: int) -> float:
    offsets = np.empty(len(rows))
    count = 0
    for row in rows:
        if row.group == group and math.isfinite(row.range_m):
            offsets[count], count = excess_m(mean, row), count + 1
    return median(offsets[:count])


@kernel
def excess_m(mean: Vector, row: Row) -> float:
    """A range beyond the distance and the clock."""
    return row.range_m - distance_m(row.position_m, mean) - mean[CLOCK_BIAS]

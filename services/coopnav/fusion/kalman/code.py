"""Position and clock from pseudoranges, most of which may be reflections."""

import math

import numpy as np

from coopnav.filters.kalman import FIXED, Slots, find, marginal, update
from coopnav.filters.reweighting import reweigh
from coopnav.fusion.estimate import CLOCK_BIAS, signal_use
from coopnav.fusion.kalman.biases import ranges
from coopnav.fusion.kalman.evidence import final_variance, relearned_scale, repetition
from coopnav.fusion.kalman.layout import IONOSPHERE, PREVIOUS, SATELLITE_KEYS
from coopnav.fusion.kalman.tuning import CodeModel
from coopnav.fusion.measurements import line_of_sight
from coopnav.fusion.noise import code_variance_m2, lasting_variance_m2, weakness
from coopnav.gnss.constants import L1_HZ, LIGHT_SPEED_MPS
from coopnav.gnss.frames import distance_m
from coopnav.kernel import Matrix, Row, Table, Vector, kernel

_SHARED = np.array([0, 1, 2, CLOCK_BIAS, IONOSPHERE, IONOSPHERE + 1, IONOSPHERE + 2])
_DELAY, _BIAS, _TERMS = 7, 8, 9  # a range depends on the shared states, its group's delay and its satellite's bias
_SHELL_RATIO = 6371 / (6371 + 350)  # the Earth's radius over that of the ionosphere
_USED_WEIGHT = 0.1  # below this a signal is reported as excluded


@kernel
def update_code(
    mean: Vector, covariance: Matrix, keys: Slots, rows: Table, step_s: float, learned: Table, model: CodeModel
) -> Table:
    """Returns how each signal was used. `step_s` is infinite at a start."""
    chosen = rows.copy()
    count = 0
    carriers = False
    for row in rows:
        carriers |= math.isfinite(row.phase_m)
        if ranges(row, model):
            chosen[count], count = row, count + 1
    rows = chosen[:count]
    slots, design, innovations = _linearise(mean, keys, rows)
    noises, tolerances = np.empty(count), np.empty(count)
    for at in range(count):
        noises[at] = model.scale * learned[0].code_scale * _variance_m2(rows[at], carriers, model)
        bias = slots[at, _BIAS]
        tolerances[at] = noises[at] + (covariance[bias, bias] if design[at, _BIAS] else 0.0)

    common, geometry = _without_satellite_biases(keys, slots, design)
    weights, residuals = reweigh(geometry, innovations, tolerances, marginal(covariance, common), model.tails)
    learned[0].code_scale = relearned_scale(
        learned[0].code_scale, residuals, tolerances, model.target_z, step_s / model.learning_s, model.least_scale
    )

    repeated = repetition(step_s / model.lasts_s + distance_m(mean, mean[PREVIOUS:]) / model.lasts_m)
    if step_s == np.inf:
        repeated = model.start_inflation
    used = np.empty(count, np.bool_)
    for at in range(count):
        noises[at], used[at] = final_variance(noises[at] * repeated, weights[at]), weights[at] > _USED_WEIGHT
    update(mean, covariance, slots, design, innovations, noises)
    return signal_use(rows, residuals, used)


def widening(learned: Table, model: CodeModel) -> float:
    """The factor from the filter's covariance to the one that is reported."""
    return model.widening * float(learned["code_scale"][0]) ** model.widening_power


@kernel
def _variance_m2(row: Row, carriers: bool, model: CodeModel) -> float:
    variance_m2 = code_variance_m2(row) * max(weakness(row), 1.0) ** model.weakness_power
    if carriers and not math.isfinite(row.phase_m):
        variance_m2 *= model.unlocked_factor
    if not row.primary:
        variance_m2 *= model.second_band_factor
    return variance_m2 + (0.0 if model.satellite_bias_factor else lasting_variance_m2(row))


@kernel
def _linearise(mean: Vector, keys: Slots, rows: Table) -> tuple[Slots, Matrix, Vector]:
    slots, design = np.empty((len(rows), _TERMS), np.int64), np.ones((len(rows), _TERMS))
    innovations = np.empty(len(rows))
    for at in range(len(rows)):
        row, terms = rows[at], design[at]
        innovations[at] = row.range_m - line_of_sight(row, mean, terms)
        terms[0], terms[1], terms[2] = -terms[0], -terms[1], -terms[2]
        off_zenith = math.cos(row.elevation_rad)
        slant = (row.wavelength_m * L1_HZ / LIGHT_SPEED_MPS) ** 2 / math.sqrt(1 - (_SHELL_RATIO * off_zenith) ** 2)
        reach = (math.acos(_SHELL_RATIO * off_zenith) - row.elevation_rad) / math.acos(_SHELL_RATIO)
        terms[4] = slant
        terms[5], terms[6] = slant * reach * math.sin(row.azimuth_rad), slant * reach * math.cos(row.azimuth_rad)
        for term in range(_DELAY):
            slots[at, term] = _SHARED[term]
        slots[at, _DELAY], slots[at, _BIAS] = find(keys, row.group), find(keys, SATELLITE_KEYS + row.satellite)
        for term in range(3, _TERMS):
            if slots[at, term] < 0:
                slots[at, term], terms[term] = 0, 0.0
            innovations[at] -= terms[term] * mean[slots[at, term]]
    return slots, design, innovations


@kernel
def _without_satellite_biases(keys: Slots, slots: Slots, design: Matrix) -> tuple[Slots, Matrix]:
    """The states that several ranges share, and the design over them: few enough to iterate on."""
    common = np.empty(len(keys), np.int64)
    size = 0
    for slot in range(len(keys)):
        if find(_SHARED, slot) >= 0 or FIXED < keys[slot] < SATELLITE_KEYS:
            common[size], size = slot, size + 1
    common, geometry = common[:size], np.zeros((len(design), size))
    for at in range(len(design)):
        for term in range(_DELAY):
            geometry[at, term] = design[at, term]
        geometry[at, find(common, slots[at, _DELAY])] += design[at, _DELAY]
    return common, geometry

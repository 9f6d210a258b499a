"""Position and clock from pseudoranges, most of which may be reflections."""

import math

import numpy as np

from coopnav.filters.kalman import FIXED, Slots, find, marginal, update
from coopnav.filters.reweighting import reweigh
from coopnav.fusion.estimate import CLOCK_BIAS, signal_use
from coopnav.fusion.kalman.biases import ionosphere_slant, pierce_reach, ranges
from coopnav.fusion.kalman.evidence import (
    TYPICAL_SIGMAS,
    distrust,
    final_variance,
    relearned_reflected_share,
    relearned_scale,
    repetition,
)
from coopnav.fusion.kalman.layout import IONOSPHERE, PREVIOUS, SATELLITE_KEYS
from coopnav.fusion.kalman.learned import shading
from coopnav.fusion.kalman.pull import yield_to_pull
from coopnav.fusion.kalman.tuning import CodeModel
from coopnav.fusion.measurements import line_of_sight
from coopnav.fusion.noise import lasting_variance_m2
from coopnav.gnss.frames import distance_m
from coopnav.kernel import Matrix, Row, Table, Vector, kernel

_SHARED = np.array([0, 1, 2, CLOCK_BIAS, IONOSPHERE, IONOSPHERE + 1, IONOSPHERE + 2])
_DELAY, _BIAS, _TERMS = 7, 8, 9  # a range depends on the shared states, its group's delay and its satellite's bias
_USED_WEIGHT = 0.1  # below this a signal is reported as excluded
_LENIENCE = 4.0  # on the variance with one satellite to spare, when an outlier is hard to tell
_FIRST_LEARNING_S = 2.0
_SURROUNDINGS_LAST_S = 30.0


@kernel
def update_code(
    mean: Vector, covariance: Matrix, keys: Slots, rows: Table, step_s: float, learned: Table, model: CodeModel
) -> Table:
    """Returns how each signal was used. `step_s` is infinite at a start."""
    starting = step_s == np.inf
    if starting:
        learned[0].code_scale = model.first_scale
    rows, satellites = _ranging_rows(rows, model)
    slots, design, innovations = _linearise(mean, keys, rows)
    noises, tolerances, lenient = np.empty(len(rows)), np.empty(len(rows)), np.empty(len(rows))
    for at in range(len(rows)):
        noises[at] = _variance_m2(rows[at], learned, model)
        innovations[at] -= model.lean_sigmas * learned[0].reflected_share * math.sqrt(noises[at])
        tolerances[at] = noises[at] + design[at, _BIAS] * covariance[slots[at, _BIAS], slots[at, _BIAS]]
        lenient[at] = tolerances[at] * (1 + _LENIENCE / max(satellites - 4, 1) ** 2)

    common, geometry = _without_satellite_biases(keys, slots, design)
    weights, residuals = reweigh(geometry, innovations, lenient, marginal(covariance, common), model.tails)
    _learn(learned, residuals, tolerances, weights, step_s, model)
    if not starting:
        yield_to_pull(covariance, design, residuals, weights, tolerances, step_s, learned)

    memories = 0.0 if starting else step_s / model.lasts_s + distance_m(mean, mean[PREVIOUS:]) / model.lasts_m
    shares = _news_shares(rows, weights, noises, memories, learned[0].credit, model)
    doubt, used = distrust(weights, model.distrust_power, 0.0), np.empty(len(rows), np.bool_)
    for at in range(len(rows)):
        noises[at], used[at] = final_variance(noises[at] * doubt / shares[at], weights[at]), weights[at] > _USED_WEIGHT
    update(mean, covariance, slots, design, innovations, noises)
    return signal_use(rows, residuals, used)


@kernel
def _ranging_rows(rows: Table, model: CodeModel) -> tuple[Table, int]:
    """The rows whose code is used, and the number of their satellites."""
    chosen = rows.copy()
    count = satellites = 0
    for row in rows:
        if ranges(row, model):
            chosen[count], count, satellites = row, count + 1, satellites + row.primary
    return chosen[:count], satellites


@kernel
def _variance_m2(row: Row, learned: Table, model: CodeModel) -> float:
    floor_m2 = (model.floor_m / max(math.sin(row.elevation_rad), 0.1)) ** 2
    variance_m2 = learned[0].code_scale * (floor_m2 + model.clear_m**2 * shading(row, learned, model.tenfold_db))
    # A second band has a delay of its own in each satellite, which the satellite's bias state does not hold.
    return variance_m2 + (0.0 if model.satellite_biases and row.primary else lasting_variance_m2(row))


@kernel
def _learn(
    learned: Table, residuals: Vector, variances: Vector, weights: Vector, step_s: float, model: CodeModel
) -> None:
    """The noise level, quickly at first; and the share of reflections."""
    memory = learned[0]
    memory.age_s += step_s if step_s < np.inf else 0.0
    pace = step_s / min(model.learning_s, _FIRST_LEARNING_S + memory.age_s)
    memory.code_scale = relearned_scale(
        memory.code_scale, residuals, variances, TYPICAL_SIGMAS, pace, model.least_scale
    )
    pace = step_s / _SURROUNDINGS_LAST_S
    memory.reflected_share = relearned_reflected_share(memory.reflected_share, residuals, weights, pace)


@kernel
def _news_shares(
    rows: Table, weights: Vector, noises: Vector, memories: float, credit: Table, model: CodeModel
) -> Vector:
    """How much of each range is news, so many `memories` of multipath after the last epoch.

    `credit` holds the information that each satellite has lately given. One that has just come out from
    behind a building gives more than that, and the excess is news even to a vehicle at rest.
    """
    kept, steady = math.exp(-memories), 1 / repetition(memories)
    for satellite in range(len(credit)):
        credit[satellite] *= kept
    shares = np.empty(len(rows))
    gained = 0.0
    for at in range(len(rows)):
        if rows[at].primary:
            information, held = weights[at] / noises[at], credit[rows[at].satellite]
            gained = max(1 - held / information, 0.0) if information > 0 else 0.0
            credit[rows[at].satellite] = max(held, information)
        shares[at] = max(steady, gained * model.newcomer_share)
    return shares


@kernel
def _linearise(mean: Vector, keys: Slots, rows: Table) -> tuple[Slots, Matrix, Vector]:
    slots, design = np.empty((len(rows), _TERMS), np.int64), np.ones((len(rows), _TERMS))
    innovations = np.empty(len(rows))
    for at in range(len(rows)):
        row, terms = rows[at], design[at]
        innovations[at] = row.range_m - line_of_sight(row, mean, terms)
        terms[0], terms[1], terms[2] = -terms[0], -terms[1], -terms[2]
        reach = pierce_reach(row)
        terms[4] = slant = ionosphere_slant(row)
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

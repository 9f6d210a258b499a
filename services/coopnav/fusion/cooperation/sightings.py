"""A receiver's measurements less the ranges from its stated position, and their differences between receivers.

What is left changes slowly, whatever the satellites and the vehicles do, so two receivers' sightings can be
differenced although they were not measured at the same instant. That is how epochs are aligned in time.
"""

import math

import numpy as np

from coopnav.filters.least_squares import damped_step, normal_equations
from coopnav.filters.reweighting import Tails, median, reweigh, tail_weight
from coopnav.fusion.cooperation.settings import BaselineModel, CodeModel, OdometryModel
from coopnav.fusion.kalman.biases import IONOSPHERE_MISSED, pierce_reach
from coopnav.fusion.measurements import line_of_sight
from coopnav.fusion.noise import code_variance_m2, lasting_variance_m2, strength_dbhz, weakness
from coopnav.gnss.epoch import HALF_CYCLE, LOST_LOCK
from coopnav.gnss.signals import BAND_STEP, NUMBERS_PER_SYSTEM, System
from coopnav.kernel import Matrix, Row, Table, Vector, kernel

SIGHTING = np.dtype(
    [
        ("unit", "f8", 3),  # towards the satellite
        ("code_m", "f8"),  # −unit · (true − stated position) + clock + errors; NaN if unknown
        ("phase_m", "f8"),  # the same with an ambiguity
        ("code_m2", "f8"),
        ("phase_m2", "f8"),  # of a change between two epochs
        ("lasting_m2", "f8"),  # of the errors that nearby receivers share
        ("excess_m", "f8"),  # the code's residual among this receiver's own signals
        ("issue", "i8"),  # when this changes, the phase jumps: by a new ephemeris or by half a cycle
        ("level", "f4", 2),  # the east and north parts of `unit`
        ("rise", "f4"),  # and its upward part
        ("strength_dbhz", "f4"),
        ("ionosphere_m", "f4", 3),  # what one sigma of each error of the ionosphere model adds to the code
        ("group", "i4"),  # signals of a group share a receiver delay
        ("satellite", "i2"),
        ("signal", "i2"),
        ("primary", "?"),
    ],
    align=True,
)

_SIGNALS = 10 * BAND_STEP
_FIT_TAILS = Tails(3.0, 1.5, 1.0)
_CLOCK_M2 = 30.0**2
_DAMPING = 1e-6  # lets too few signals give the shortest shift that explains them


@kernel
def sight(rows: Table, position_m: Vector, model: OdometryModel) -> Table:
    """Rows of `SIGHTING` for rows of `MEASUREMENT`."""
    sightings = np.zeros(len(rows), SIGHTING)
    for at in range(len(rows)):
        row, seen = rows[at], sightings[at]
        distance_m = line_of_sight(row, position_m, seen.unit)
        seen.code_m, seen.phase_m = row.range_m - distance_m, row.phase_m - distance_m
        seen.code_m2, seen.lasting_m2 = code_variance_m2(row), lasting_variance_m2(row)
        seen.phase_m2 = model.floor_m**2 + model.strong_m**2 * weakness(row)
        seen.level[0] = math.cos(row.elevation_rad) * math.sin(row.azimuth_rad)
        seen.level[1] = math.cos(row.elevation_rad) * math.cos(row.azimuth_rad)
        seen.rise, seen.strength_dbhz = math.sin(row.elevation_rad), strength_dbhz(row)
        reach = pierce_reach(row)
        seen.ionosphere_m[0] = IONOSPHERE_MISSED[0] * row.ionosphere_m
        seen.ionosphere_m[1] = IONOSPHERE_MISSED[1] * row.ionosphere_m * reach * math.sin(row.azimuth_rad)
        seen.ionosphere_m[2] = IONOSPHERE_MISSED[2] * row.ionosphere_m * reach * math.cos(row.azimuth_rad)
        seen.issue = row.toe_ns + (row.lock & HALF_CYCLE)
        seen.group, seen.satellite, seen.signal, seen.primary = row.group, row.satellite, row.signal, row.primary
    return sightings


@kernel
def fit_alone(sightings: Table, prior_m2: Matrix) -> Vector:
    """Fill in `excess_m` by a robust fit, and return where that fit moves the stated position."""
    count = len(sightings)
    groups, columns, size = np.empty(count, np.int64), np.empty(count, np.int64), 0
    for at in range(count):
        groups[size], columns[at] = sightings[at].group, 0
        while groups[columns[at]] != groups[size]:
            columns[at] += 1
        size += columns[at] == size
    design, prior = np.zeros((count, 3 + size)), np.eye(3 + size) * _CLOCK_M2
    innovations, variances, clocks_m = np.zeros(count), np.ones(count), np.empty(size)
    for column in range(size):
        clocks_m[column] = group_median_m(sightings, groups[column])
    for at in range(count):
        seen = sightings[at]
        if math.isfinite(seen.code_m):
            innovations[at], variances[at] = seen.code_m - clocks_m[columns[at]], seen.code_m2 + seen.lasting_m2
            design[at, 0], design[at, 1], design[at, 2] = -seen.unit[0], -seen.unit[1], -seen.unit[2]
            design[at, 3 + columns[at]] = 1.0
    for row in range(3):
        for column in range(3):
            prior[row, column] = prior_m2[row, column]
    _, residuals = reweigh(design, innovations, variances, prior, _FIT_TAILS)
    for at in range(count):
        sightings[at].excess_m, innovations[at], variances[at] = residuals[at], innovations[at] - residuals[at], 1.0
    normal, explained = normal_equations(design, innovations, variances)
    shift_m = np.zeros(3 + size)
    damped_step(normal, explained, _DAMPING, shift_m)
    return shift_m[:3].copy()


@kernel
def strongest_dbhz(sightings: Table) -> float:
    """The mean of the two strongest satellites."""
    first = second = 0.0
    for seen in sightings:
        if seen.primary:
            first, second = max(first, seen.strength_dbhz), max(second, min(first, seen.strength_dbhz))
    return (first + second) / 2


@kernel
def loss_db(seen: Row, clear_dbhz: float, model: CodeModel) -> float:
    """How much weaker a signal is than its elevation explains. One that has lost much has come round a building."""
    return max(clear_dbhz - model.horizon_db * (1 - seen.rise) - seen.strength_dbhz, 0.0)


@kernel
def group_median_m(sightings: Table, group: int) -> float:
    """Of the group's code; NaN if it has none."""
    values, count = np.empty(len(sightings)), 0
    for seen in sightings:
        if seen.group == group and math.isfinite(seen.code_m):
            values[count], count = seen.code_m, count + 1
    return median(values[:count])


@kernel
def difference(theirs: Table, ours: Table, apart_s: float, model: BaselineModel) -> Table:
    """Single differences of the signals that both receivers have in a band, from the same ephemeris.

    Each pairing of tracking modes is a group of its own, since each has its own delay.
    """
    singles, count = np.zeros(len(ours), SIGHTING), 0
    tails = Tails(2 * model.reflection_width, model.reflection_width, 1.0)
    for own in ours:
        for other in theirs:
            same = other.satellite == own.satellite and other.group == own.group
            if same and abs(other.issue - own.issue) <= HALF_CYCLE:
                singles[count] = own
                single, count = singles[count], count + 1
                single.code_m, single.phase_m = other.code_m - own.code_m, other.phase_m - own.phase_m
                single.phase_m2, single.code_m2 = own.phase_m2 + other.phase_m2, (model.ageing_mps * apart_s) ** 2
                for side in (own, other):
                    single.code_m2 += side.code_m2 / tail_weight(side.excess_m, side.code_m2 + side.lasting_m2, tails)
                if own.satellite // NUMBERS_PER_SYSTEM == System.GLONASS:
                    single.code_m2 += model.glonass_m**2
                single.group = (own.satellite // NUMBERS_PER_SYSTEM * _SIGNALS + own.signal) * _SIGNALS + other.signal
                single.issue = (own.issue & HALF_CYCLE) + 2 * (other.issue & HALF_CYCLE)
    return singles[:count]


@kernel
def forget_slipped(sightings: Table, signals: Table) -> None:
    """Drop the phases that an epoch of `OBSERVATION` rows flags as lost."""
    for signal in signals:
        if signal.lock & LOST_LOCK:
            for seen in sightings:
                if seen.satellite == signal.satellite and seen.signal // BAND_STEP == signal.signal // BAND_STEP:
                    seen.phase_m = np.nan

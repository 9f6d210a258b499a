"""One member's code in the network: what it says of that member's place, and of the errors that all share."""

import math

import numpy as np

from coopnav.filters.kalman import Slots, find, reset, update
from coopnav.filters.reweighting import median, reweigh
from coopnav.fusion.cooperation.layout import CLOCK, IONOSPHERE, MEMBER_KEYS, delay_key, satellite_key
from coopnav.fusion.cooperation.settings import CodeModel
from coopnav.fusion.cooperation.sightings import group_median_m, loss_db, strongest_dbhz
from coopnav.fusion.kalman.evidence import (
    TYPICAL_SIGMAS,
    distrust,
    final_variance,
    relearned_clear_dbhz,
    relearned_reflected_share,
    relearned_scale,
    repetition,
)
from coopnav.gnss.signals import NUMBERS_PER_SYSTEM, SATELLITE_IDS, System
from coopnav.kernel import Matrix, Row, Table, Vector, kernel

RECEIVER = np.dtype(
    [
        ("measured_s", "f8"),  # GPS time of its last code; 0 before the first
        ("driven_m", "f8"),  # by then
        ("clear_dbhz", "f8"),  # the C/N0 of an unobstructed signal from overhead
        ("scale", "f8"),  # its variances over the modelled ones
        ("reflected_share", "f8"),  # of its recent ranges
        ("credit", "f4", SATELLITE_IDS),  # the information that each satellite has lately given
    ]
)
"""What the network has learned about a member's receiver."""

_CLOCK, _IONOSPHERE, _DELAY, _BIAS, _TERMS = 3, 4, 7, 8, 9  # a range's terms, after the position's three
_CLOCK_M2, _DELAY_M2 = 30.0**2, 30.0**2


@kernel
def needed_keys(station: int, sightings: Table) -> Slots:
    """Of the satellites and delays that the sightings depend on, with repeats."""
    keys, count = np.empty(2 * len(sightings), np.int64), 0
    for seen in sightings:
        if _is_used(seen):
            keys[count], keys[count + 1], count = satellite_key(seen), delay_key(station, seen), count + 2
    return keys[:count]


@kernel
def apply_code(
    mean: Vector,
    covariance: Matrix,
    keys: Slots,
    station: int,
    sightings: Table,
    time_s: float,
    driven_m: float,
    receivers: Table,
    model: CodeModel,
) -> None:
    """`receivers` is the member's one row of `RECEIVER`, and `driven_m` its distance so far."""
    used, count, receiver = sightings.copy(), 0, receivers[0]
    for seen in sightings:
        if _is_used(seen):
            used[count], count = seen, count + 1
    if count < 2:
        return
    used, step_s = used[:count], time_s - receiver.measured_s if receiver.measured_s else 0.0
    memories = step_s / model.lasts_s + (driven_m - receiver.driven_m) / model.lasts_m if step_s else 0.0
    receiver.measured_s, receiver.driven_m = time_s, driven_m
    receiver.clear_dbhz = relearned_clear_dbhz(receiver.clear_dbhz, strongest_dbhz(used), step_s)
    slots, design, innovations = _linearise(mean, covariance, keys, station, used)
    variances = np.empty(count)
    for at in range(count):
        variances[at] = _variance_m2(used[at], receiver, model)

    foreseen = _foreseen_covariance(covariance, slots, design)
    weights, residuals = reweigh(np.eye(count), innovations, variances, foreseen, model.tails)
    pace = step_s / model.learning_s
    receiver.scale = relearned_scale(receiver.scale, residuals, variances, TYPICAL_SIGMAS, pace, model.least_scale)
    receiver.reflected_share = relearned_reflected_share(receiver.reflected_share, residuals, weights, pace)

    kept, doubt = math.exp(-memories), distrust(weights, model.distrust_power, 0.0)
    for satellite in range(SATELLITE_IDS):
        receiver.credit[satellite] *= kept
    for at in range(count):
        information, held = weights[at] / variances[at], receiver.credit[used[at].satellite]
        receiver.credit[used[at].satellite] = max(held, information)
        share = max(1 / repetition(memories), model.newcomer_share * (1 - held / information))
        variances[at] = final_variance(variances[at] * doubt / share, weights[at])
    update(mean, covariance, slots, design, innovations, variances)


@kernel
def _is_used(seen: Row) -> bool:
    """A second band would need a lasting error of its own for each satellite."""
    return seen.primary and math.isfinite(seen.code_m)


@kernel
def _variance_m2(seen: Row, receiver: Row, model: CodeModel) -> float:
    tenfolds = loss_db(seen, receiver.clear_dbhz, model) / model.tenfold_db + model.horizon_db * (1 - seen.rise) / 20
    noise_m2 = model.clear_m**2 * 10**tenfolds
    channels_m2 = model.glonass_m**2 * (seen.satellite // NUMBERS_PER_SYSTEM == System.GLONASS)
    return receiver.scale * ((model.floor_m / max(seen.rise, 0.1)) ** 2 + noise_m2) + channels_m2


@kernel
def _linearise(
    mean: Vector, covariance: Matrix, keys: Slots, station: int, sightings: Table
) -> tuple[Slots, Matrix, Vector]:
    """Also starts the clock afresh, and the delay of each group that is new."""
    slots, design = np.empty((len(sightings), _TERMS), np.int64), np.ones((len(sightings), _TERMS))
    first, rest = find(keys, station * MEMBER_KEYS), sightings.copy()
    innovations = np.empty(len(sightings))
    for at in range(len(sightings)):
        seen = sightings[at]
        for axis in range(3):
            slots[at, axis], design[at, axis] = first + axis, -seen.unit[axis]
            slots[at, _IONOSPHERE + axis], design[at, _IONOSPHERE + axis] = IONOSPHERE + axis, seen.ionosphere_m[axis]
        slots[at, _CLOCK], slots[at, _DELAY] = CLOCK, find(keys, delay_key(station, seen))
        slots[at, _BIAS], design[at, _BIAS] = find(keys, satellite_key(seen)), math.sqrt(seen.lasting_m2)
        for term in range(_TERMS):
            rest[at].code_m -= design[at, term] * mean[slots[at, term]] * (term not in (_CLOCK, _DELAY))
        innovations[at] = rest[at].code_m - mean[slots[at, _DELAY]]
    clock_m = median(innovations)
    reset(mean, covariance, CLOCK, clock_m, _CLOCK_M2 + covariance[first, first] + covariance[first + 2, first + 2])
    for at in range(len(sightings)):
        delay = slots[at, _DELAY]
        if covariance[delay, delay] == 0:
            reset(mean, covariance, delay, group_median_m(rest, rest[at].group) - clock_m, _DELAY_M2)
        innovations[at] = rest[at].code_m - clock_m - mean[delay]
    return slots, design, innovations


@kernel
def _foreseen_covariance(covariance: Matrix, slots: Slots, design: Matrix) -> Matrix:
    """H·P·Hᵀ. Outliers are judged in this space, which is smaller than the state's and has all its correlations."""
    foreseen = np.zeros((len(slots), len(slots)))
    for row in range(len(slots)):
        for column in range(row + 1):
            total = 0.0
            for one in range(_TERMS):
                for other in range(_TERMS):
                    entry = covariance[slots[row, one], slots[column, other]]
                    total += design[row, one] * entry * design[column, other]
            foreseen[row, column] = foreseen[column, row] = total
    return foreseen

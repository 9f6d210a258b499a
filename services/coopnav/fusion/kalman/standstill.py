"""Holds the position while the vehicle stands, when multipath would otherwise drag it."""

import math

import numpy as np

from coopnav.filters.kalman import update
from coopnav.filters.reweighting import median
from coopnav.fusion.estimate import VELOCITY
from coopnav.fusion.kalman.layout import PREVIOUS
from coopnav.fusion.measurements import line_of_sight
from coopnav.gnss.frames import distance_m, dot3
from coopnav.kernel import Matrix, Table, Vector, kernel

_STILL_MPS = 0.15  # slower than anyone walks or parks
_CALM_MPS = 0.1  # weak signals scatter nearly this much at rest, and a vehicle at 0.3 m/s more
_FEWEST_DOPPLERS = 5
_CONFIRM_S = 1.5
_LONGEST_STEP_S = 2.5  # between rarer epochs a vehicle can move and stop again
_CREEP_MPS = 0.02


@kernel
def update_standstill(mean: Vector, covariance: Matrix, rows: Table, step_s: float, learned: Table) -> None:
    """After a confirmed stop, observe zero velocity and zero displacement."""
    slow = dot3(mean[VELOCITY:], mean[VELOCITY:]) < _STILL_MPS**2
    stayed = distance_m(mean, mean[PREVIOUS:]) < _STILL_MPS * step_s
    still = slow and stayed and step_s < _LONGEST_STEP_S and _stir_mps(rows, mean) < _CALM_MPS
    learned[0].still_s = learned[0].still_s + step_s if still else 0.0
    if learned[0].still_s < _CONFIRM_S:
        return
    slots, design = np.empty((6, 2), np.int64), np.ones((6, 2))
    innovations, variances = np.empty(6), np.empty(6)
    for slot in range(6):
        is_position = slot < VELOCITY
        slots[slot, 0], slots[slot, 1], design[slot, 1] = slot, PREVIOUS + slot, -1.0 * is_position
        innovations[slot] = mean[PREVIOUS + slot] * is_position - mean[slot]
        variances[slot] = _CREEP_MPS**2 * (step_s if is_position else 1.0)
    update(mean, covariance, slots, design, innovations, variances)


@kernel
def _stir_mps(rows: Table, position_m: Vector) -> float:
    """How much the Doppler scatters about that of a receiver at rest; infinite with too few to tell.

    At rest even reflections have the right Doppler. And this owes nothing to the filter's velocity, which
    a stop would otherwise hold at zero, and so confirm itself.
    """
    rates, unit = np.empty(len(rows)), np.empty(3)
    count = 0
    for row in rows:
        if row.primary and math.isfinite(row.rate_mps):
            line_of_sight(row, position_m, unit)
            rates[count], count = row.rate_mps - dot3(unit, row.velocity_mps), count + 1
    drift_mps = median(rates[:count])
    for at in range(count):
        rates[at] = abs(rates[at] - drift_mps)
    return median(rates[:count]) if count >= _FEWEST_DOPPLERS else np.inf

"""Velocity and clock drift from Doppler, and from the road's being nearly level."""

import math

import numpy as np

from coopnav.filters.kalman import marginal, reset, update
from coopnav.filters.reweighting import reweigh
from coopnav.fusion.estimate import CLOCK_BIAS, CLOCK_DRIFT, VELOCITY
from coopnav.fusion.kalman.evidence import common_jump, final_variance, relearned_scale, repetition
from coopnav.fusion.kalman.tuning import RateModel
from coopnav.fusion.measurements import line_of_sight
from coopnav.fusion.noise import rate_variance_m2_s2
from coopnav.gnss.frames import dot3, enu_axes_at
from coopnav.kernel import Matrix, Table, Vector, kernel

_SLOTS = np.array([VELOCITY, VELOCITY + 1, VELOCITY + 2, CLOCK_DRIFT])
_LEAST_CLIMB_MPS = 0.05
_LEAST_JUMP_MPS = 0.5
_UNKNOWN_DRIFT_M2_S2 = 100.0
_LEAST_SCALE = 0.3


@kernel
def update_doppler(
    mean: Vector, covariance: Matrix, rows: Table, step_s: float, learned: Table, model: RateModel
) -> None:
    design, innovations, variances = np.ones((len(rows) + 1, 4)), np.empty(len(rows) + 1), np.empty(len(rows) + 1)
    velocity = mean[VELOCITY:]
    speed_m2_s2 = dot3(velocity, velocity)
    count = 0
    for row in rows:
        if math.isfinite(row.rate_mps):
            unit = design[count]
            line_of_sight(row, mean, unit)
            innovations[count] = row.rate_mps - dot3(unit, row.velocity_mps) + dot3(unit, velocity) - mean[CLOCK_DRIFT]
            variances[count] = model.scale * learned[0].rate_scale * rate_variance_m2_s2(row)
            variances[count] += model.speed_share**2 * speed_m2_s2
            if not math.isfinite(row.phase_m):
                variances[count] *= model.unlocked_factor
            unit[0], unit[1], unit[2] = -unit[0], -unit[1], -unit[2]
            count += 1
    if count >= 4:
        _follow_drift_jump(mean, covariance, innovations[:count], step_s)

    up = enu_axes_at(mean)[2]
    design[count, 0], design[count, 1], design[count, 2], design[count, 3] = up[0], up[1], up[2], 0.0
    innovations[count] = -dot3(up, velocity)
    variances[count] = _LEAST_CLIMB_MPS**2 + model.grade**2 * speed_m2_s2
    variances[count] *= repetition(step_s / model.grade_lasts_s)

    design, innovations, variances = design[: count + 1], innovations[: count + 1], variances[: count + 1]
    weights, residuals = reweigh(design, innovations, variances, marginal(covariance, _SLOTS), model.tails)
    learned[0].rate_scale = relearned_scale(
        learned[0].rate_scale, residuals[:count], variances[:count], 0.7, step_s / model.learning_s, _LEAST_SCALE
    )
    slots = np.empty((count + 1, 4), np.int64)
    repeated = repetition(step_s / model.lasts_s)
    for at in range(count + 1):
        variances[at] = final_variance(variances[at] * (repeated if at < count else 1.0), weights[at])
        for term in range(4):
            slots[at, term] = _SLOTS[term]
    update(mean, covariance, slots, design, innovations, variances)


@kernel
def _follow_drift_jump(mean: Vector, covariance: Matrix, innovations: Vector, step_s: float) -> None:
    """A receiver that retunes its oscillator moves every Doppler at once."""
    predicted_m2_s2 = 0.0
    for slot in _SLOTS:
        predicted_m2_s2 += covariance[slot, slot]
    jump_mps = common_jump(innovations, math.sqrt(predicted_m2_s2) + _LEAST_JUMP_MPS)
    if jump_mps:
        reset(mean, covariance, CLOCK_DRIFT, mean[CLOCK_DRIFT] + jump_mps, _UNKNOWN_DRIFT_M2_S2)
        covariance[CLOCK_BIAS, CLOCK_BIAS] += (jump_mps * step_s) ** 2
        for at in range(len(innovations)):
            innovations[at] -= jump_mps

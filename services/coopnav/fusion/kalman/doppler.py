"""Velocity and clock drift from Doppler, and from the road's being nearly level."""

import math

import numpy as np

from coopnav.filters.kalman import marginal, update_few
from coopnav.fusion.estimate import CLOCK_DRIFT, VELOCITY
from coopnav.fusion.kalman.clock import follow_drift
from coopnav.fusion.kalman.evidence import TYPICAL_SIGMAS, distrust, final_variance, relearned_scale, repetition
from coopnav.fusion.kalman.learned import shading
from coopnav.fusion.kalman.swerve import allow_swerve, reweigh_motion
from coopnav.fusion.kalman.tuning import RateModel
from coopnav.fusion.measurements import line_of_sight
from coopnav.gnss.frames import dot3, enu_axes_at
from coopnav.kernel import Matrix, Table, Vector, kernel

_SLOTS = np.array([VELOCITY, VELOCITY + 1, VELOCITY + 2, CLOCK_DRIFT])
_LEAST_CLIMB_MPS = 0.05
_WILDEST_MPS = 30.0


@kernel
def update_doppler(
    mean: Vector, covariance: Matrix, rows: Table, step_s: float, learned: Table, model: RateModel
) -> float:
    """Returns the change of velocity that the motion model did not foresee, in m/s; mostly 0."""
    design, innovations, variances = _linearise(mean, rows, step_s, learned, model)
    rates = len(innovations) - 1
    if step_s < np.inf:
        follow_drift(mean, covariance, innovations[:rates], step_s, learned)
    predicted = marginal(covariance, _SLOTS)
    weights, residuals = reweigh_motion(
        design, innovations, variances, predicted, model.tails, model.surprise_mps, _WILDEST_MPS
    )
    pace = step_s / model.learning_s
    learned[0].rate_scale = relearned_scale(
        learned[0].rate_scale, residuals[:rates], variances[:rates], TYPICAL_SIGMAS, pace, model.least_scale
    )

    doubt, repeated = (
        distrust(weights[:rates], model.distrust_power, model.unchecked),
        repetition(step_s / model.lasts_s),
    )
    trusted = np.empty(rates + 1)
    for at in range(rates + 1):
        trusted[at] = weights[at] / (variances[at] * doubt)
        variances[at] = final_variance(variances[at] * (doubt * repeated if at < rates else 1.0), weights[at])
    checked = rates > 4 and step_s < np.inf
    swerve_mps = allow_swerve(covariance, predicted, design, innovations, trusted, step_s) if checked else 0.0
    update_few(mean, covariance, _SLOTS, design, innovations, variances)
    return swerve_mps


@kernel
def _linearise(
    mean: Vector, rows: Table, step_s: float, learned: Table, model: RateModel
) -> tuple[Matrix, Vector, Vector]:
    """Design, innovations and variances: a row for each Doppler, and a last one for no vertical speed."""
    design, innovations, variances = np.ones((len(rows) + 1, 4)), np.empty(len(rows) + 1), np.empty(len(rows) + 1)
    velocity = mean[VELOCITY:]
    speed_m2_s2 = dot3(velocity, velocity)
    clear_m2_s2 = model.clear_mps**2 + model.speed_share**2 * speed_m2_s2
    count = 0
    for row in rows:
        if math.isfinite(row.rate_mps):
            unit = design[count]
            line_of_sight(row, mean, unit)
            innovations[count] = row.rate_mps - dot3(unit, row.velocity_mps) + dot3(unit, velocity) - mean[CLOCK_DRIFT]
            variances[count] = model.floor_mps**2 + clear_m2_s2 * shading(row, learned, model.tenfold_db)
            variances[count] *= learned[0].rate_scale
            unit[0], unit[1], unit[2] = -unit[0], -unit[1], -unit[2]
            count += 1
    up = enu_axes_at(mean)[2]
    design[count, 0], design[count, 1], design[count, 2], design[count, 3] = up[0], up[1], up[2], 0.0
    innovations[count] = -dot3(up, velocity)
    variances[count] = (_LEAST_CLIMB_MPS**2 + model.grade**2 * speed_m2_s2) * repetition(step_s / model.grade_lasts_s)
    return design[: count + 1], innovations[: count + 1], variances[: count + 1]

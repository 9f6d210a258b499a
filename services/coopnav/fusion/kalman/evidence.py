"""What the code, Doppler and phase updates share."""

import math

from coopnav.filters.reweighting import median
from coopnav.kernel import Vector, kernel

EXCLUDED_WEIGHT = 0.02
"""A measurement that weighs less is left out altogether."""
TYPICAL_SIGMAS = 0.67
"""Half of all Gaussian errors are larger."""

_MOST_SCALE = 300.0  # a phone's variances are some hundred times a survey receiver's
_JUMP_SIGMAS = 4.0
_MAD_TO_SIGMA = 1.48
_MOST_LEARNING_STEP = 1.0
_CLEAR_RISES_S, _CLEAR_FALLS_S = 5.0, 300.0  # a canyon must not pass for a worse antenna


@kernel
def repetition(fresh: float) -> float:
    """How many samples of a first-order process are worth one independent one, `fresh` memories apart."""
    return 1 / math.tanh(max(fresh, 1e-4) / 2)


@kernel
def distrust(weights: Vector, power: float, unchecked: float) -> float:
    """A factor on the variances of those that fit. Among many outliers, or among few, a fit may be chance."""
    fitting = 1e-9
    for weight in weights:
        fitting += weight
    return max(len(weights) / fitting, 1.0) ** power * (1 + unchecked * math.exp(-max(fitting - 4, 0.0)))


@kernel
def final_variance(variance: float, weight: float) -> float:
    """The variance to update with; 0, which `kalman.update` passes over, for an excluded measurement."""
    return variance / weight if weight > EXCLUDED_WEIGHT else 0.0


@kernel
def common_jump(innovations: Vector, predicted_sigma: float) -> float:
    """What all innovations share, if neither the prediction's error nor their own scatter explains it; else 0."""
    centre = median(innovations)
    deviations = innovations.copy()
    for at in range(len(deviations)):
        deviations[at] = abs(deviations[at] - centre)
    return centre if abs(centre) > _JUMP_SIGMAS * (predicted_sigma + _MAD_TO_SIGMA * median(deviations)) else 0.0


@kernel
def relearned_clear_dbhz(clear_dbhz: float, strongest_dbhz: float, step_s: float) -> float:
    """Move the C/N0 of an unobstructed signal, which is 0 until it is known, towards that of the strongest."""
    gap_db = strongest_dbhz - clear_dbhz
    pace = step_s / (_CLEAR_RISES_S if gap_db > 0 else _CLEAR_FALLS_S) if clear_dbhz else 1.0
    return clear_dbhz + gap_db * min(pace, 1.0)


@kernel
def relearned_reflected_share(share: float, residuals: Vector, weights: Vector, pace: float) -> float:
    """Move the share of ranges that are reflections towards that of the long outliers beyond the short ones."""
    lopsided = 0
    for at in range(len(residuals)):
        lopsided += (weights[at] < 0.5) * (1 if residuals[at] > 0 else -1)
    return share + (max(lopsided, 0) / len(residuals) - share) * min(pace, 1.0) if len(residuals) else share


@kernel
def relearned_scale(
    scale: float, residuals: Vector, variances: Vector, typical_sigmas: float, pace: float, least: float
) -> float:
    """Nudge a variance scale so that half of the residuals exceed `typical_sigmas`. Outliers count only once."""
    redundant = len(residuals) - 4
    if redundant < 2:
        return scale
    above = 0
    for at in range(len(residuals)):
        above += residuals[at] ** 2 * len(residuals) > typical_sigmas**2 * variances[at] * redundant
    step = min(4 * pace, _MOST_LEARNING_STEP) * (2 * above / len(residuals) - 1)
    return min(max(scale * math.exp(step), least), _MOST_SCALE)

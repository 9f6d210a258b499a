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

"""How much of a particle filter's error is the luck of its draws: the fixed-lag variance estimate (Zocca 2024, C.2).

A lineage has a row for each of the last few epochs, oldest first, with each particle's ancestor at that epoch.
"""

import numpy as np

from coopnav.filters.particles import Ancestors, Cloud, Samples
from coopnav.kernel import Vector, kernel


@kernel
def open_generation(lineage: Ancestors) -> None:
    """Forget the oldest epoch, and make each particle its own ancestor in the newest."""
    for row in range(len(lineage)):
        for at in range(lineage.shape[1]):
            lineage[row, at] = lineage[row + 1, at] if row + 1 < len(lineage) else at


@kernel
def inherit(lineage: Ancestors, ancestors: Ancestors) -> None:
    """Follow a resampling."""
    for row in range(len(lineage)):
        before = lineage[row].copy()
        for at in range(len(ancestors)):
            lineage[row, at] = before[ancestors[at]]


@kernel
def sampling_variances(states: Cloud, weights: Samples, families: Ancestors) -> Vector:
    """The variance of each row's mean, for a centred cloud whose `families` (a lineage's row) are in order."""
    variances = np.zeros(len(states))
    for row in range(len(states)):
        family_sum = 0.0
        for at in range(len(weights)):
            family_sum += weights[at] * states[row, at]
            ends = at + 1 == len(weights) or families[at + 1] != families[at]
            variances[row] += ends * family_sum**2
            family_sum *= not ends
    return variances

"""Admits doubt when the ranges keep pulling one way.

A wrong velocity can carry the filter off while it stays sure of itself. The learned noise would then grow to
excuse the residuals, and the error would last. Noise does not point the same way for long, but such an error does.
"""

import numpy as np

from coopnav.filters.algebra import cholesky_in_place, dot, solve_in_place
from coopnav.fusion.estimate import CLOCK_BIAS
from coopnav.fusion.kalman.layout import PREVIOUS
from coopnav.kernel import Matrix, Table, Vector, kernel

_SLOTS = (0, 1, 2, CLOCK_BIAS)
_MEMORY_S = 6.0
_USUAL_CHI_SQUARE = 2.7  # of one epoch's worth of pull, which lasting multipath alone can give
_YIELDS_S = 23.0  # in this time the whole shift becomes doubt
_FARTHEST_M = 200.0  # keeps the shift finite where the geometry does not fix it


@kernel
def yield_to_pull(
    covariance: Matrix,
    design: Matrix,
    residuals: Vector,
    weights: Vector,
    variances: Vector,
    step_s: float,
    learned: Table,
) -> None:
    """Widen the covariance along the shift of position and clock that would explain the recent residuals."""
    pull, pull_weight = learned[0].pull, learned[0].pull_weight
    fresh = min(step_s / _MEMORY_S, 0.5)
    shift, factor = np.empty(4), np.empty((4, 4))
    for row in range(4):
        pull[row] *= 1 - fresh
        for column in range(4):
            pull_weight[row, column] *= 1 - fresh
        for at in range(len(residuals)):
            scaled = fresh * weights[at] / variances[at] * design[at, row]
            pull[row] += scaled * residuals[at]
            for column in range(4):
                pull_weight[row, column] += scaled * design[at, column]
        shift[row] = pull[row]
        for column in range(4):
            factor[row, column] = pull_weight[row, column] + (row == column) / _FARTHEST_M**2
    if not cholesky_in_place(factor):
        return
    solve_in_place(factor, shift)
    significance = dot(shift, pull)
    if significance > _USUAL_CHI_SQUARE:
        share = (1 - _USUAL_CHI_SQUARE / significance) * min(step_s / _YIELDS_S, 1.0)
        for row in range(4):
            for column in range(4):
                # The last fix was off by the same shift, so the displacement since then stays as it was.
                for first in (_SLOTS[row], PREVIOUS + _SLOTS[row]):
                    for second in (_SLOTS[column], PREVIOUS + _SLOTS[column]):
                        covariance[first, second] += share * (shift[row] * shift[column])

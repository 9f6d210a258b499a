"""The divergence guard (Zocca 2024, 5.3.5): a fix from one epoch alone checks the cloud."""

import math

import numpy as np

from coopnav.fusion.particles.layout import BIAS
from coopnav.fusion.particles.likelihood import closeness, residual
from coopnav.fusion.particles.track import ParticleTrack
from coopnav.fusion.point import code_weights, plausible, solve_excluding
from coopnav.kernel import Table, Vector, kernel

_ASTRAY_M = 50.0
_CONVINCING_SATELLITES = 12
_SHORT_PATIENCE_S, _LONG_PATIENCE_S = 2.0, 5.0  # with more satellites than that, and with fewer
_FITTING_M = 10.0  # a cloud that fits two ranges in three this well is not worth the check
_BETTER_FIT = 1.2  # in the mean logarithm of `closeness`: the cloud misses the ranges by about twice as much


def patience_s(track: ParticleTrack, rows: Table, ranges: Table, near_m: Vector) -> float:
    """How long the cloud may go on as it stands in this epoch: for ever, unless it is astray.

    Between tall buildings the single fix is the one more often wrong, so it must also explain the ranges better.
    """
    mean = track.swarm.mean
    if 3 * _fitting(ranges, mean) >= 2 * len(rows):
        return math.inf
    rival = solve_excluding(rows, code_weights(rows), near_m)
    if not (rival.solved and rival.redundancy >= 1 and plausible(rival.state)):
        return math.inf
    rival_m = track.axes @ (rival.state[:BIAS] - track.origin_m)
    if math.dist(rival_m, mean[:BIAS]) < _ASTRAY_M or _fit(ranges, rival_m) < _fit(ranges, mean) + _BETTER_FIT:
        return math.inf
    return _SHORT_PATIENCE_S if len(rows) > _CONVINCING_SATELLITES else _LONG_PATIENCE_S


@kernel
def _fitting(ranges: Table, state: Vector) -> int:
    count = 0
    for line in ranges:
        count += abs(residual(line, state)) < _FITTING_M
    return count


@kernel
def _fit(ranges: Table, position_m: Vector) -> float:
    """The mean logarithm of `closeness` at a position, with the best of the clocks that its ranges suggest."""
    state, best = np.zeros(4), -np.inf
    state[0], state[1], state[2] = position_m[0], position_m[1], position_m[2]
    for suggesting in ranges:
        state[BIAS] += residual(suggesting, state)
        total = 0.0
        for line in ranges:
            total += math.log(closeness(line, residual(line, state)))
        best = max(best, total / len(ranges))
    return best

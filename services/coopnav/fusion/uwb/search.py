"""Where to start the fit when the position is too vague for its own neighbourhood to be the only candidate."""

import math

import numpy as np

from coopnav.filters.kalman import Belief, Slots
from coopnav.fusion.kalman.layout import PREVIOUS
from coopnav.fusion.uwb.fit import fit_ranges
from coopnav.fusion.uwb.layout import KNOTS
from coopnav.fusion.uwb.settings import RangeModel
from coopnav.kernel import Table, Vector

BELOW_ANCHORS_M = 2.0
"""Anchors are mounted about this far above a tag."""

_BEARINGS = 6
_ABOVE_COST = 6.0  # −2 log of the odds that a tag is above the anchors: the mirror image fits almost as well
_LOOSENED_M, _LOOSENED_MPS = 10.0, 2.0


def best_start(
    belief: Belief, rates: Vector, base: int, memories: Table, ranges: Table, seats: Slots, model: RangeModel
) -> Vector:
    """The best of the fits from the predicted place and from around the nearest anchor, below it and above."""
    mean, (forward, left, up) = belief.mean, memories["axes"][0]
    nearest = ranges[ranges["range_m"].argmin()]
    level_m = float((ranges["anchor_m"] @ up).mean())
    places_m = [mean[:3]]
    for bearing in np.arange(_BEARINGS) * 2 * math.pi / _BEARINGS:
        places_m.append(
            nearest["anchor_m"] + nearest["range_m"] * (math.cos(bearing) * forward + math.sin(bearing) * left)
        )
    tried_m = [mean[:3]]
    for height_m in (level_m - BELOW_ANCHORS_M, level_m + BELOW_ANCHORS_M):
        tried_m += [place_m + (height_m - place_m @ up) * up for place_m in places_m]
    best, least = mean, math.inf
    for place_m in tried_m:
        start = mean.copy()
        start[_positions(base)] += place_m - mean[:3]
        fit = fit_ranges(start, mean, belief.covariance, rates, base, memories, ranges, seats, model)
        cost = fit.cost + _ABOVE_COST * (fit.state[:3] @ up > level_m)
        if cost < least:
            best, least = fit.state, cost
    return best


def loosen(belief: Belief, base: int) -> None:
    """Admit that the whole recent path may lie elsewhere. Its shape stays, which carrier phase relies on."""
    for slots in _positions(base).T:
        belief.covariance[np.ix_(slots, slots)] += _LOOSENED_M**2
        belief.covariance[slots + 3, slots + 3] += _LOOSENED_MPS**2


def _positions(base: int) -> Slots:
    return np.add.outer([0, PREVIOUS, base + KNOTS, base + KNOTS + 6], np.arange(3))

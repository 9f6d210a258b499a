"""The precise posterior near a detection, from every satellite's likelihood: weak ones count for what they hold."""

from dataclasses import dataclass, replace

import numpy as np

from coopnav.filters.lattice import Weigh, given_moments, zoom
from coopnav.filters.particles import Cloud, Samples
from coopnav.kernel import Matrix, Vector
from coopnav.receiver.likelihood import Curves
from coopnav.receiver.sky import View
from coopnav.receiver.state import LEVELS, RATES, TIME_ERROR, Solution

RANGED = [*LEVELS, TIME_ERROR]
"""The states that a range depends on."""

_POINTS = 7  # along each axis of a lattice


@dataclass(frozen=True, slots=True, eq=False)
class Likelihoods:
    """Of a snapshot, around a view. `ranges` and `rates` include the nuisance, and a floor for a reflection."""

    view: View
    ranges: Curves
    rates: Curves
    cn0_dbhz: Vector
    log_ratios: Vector  # at each satellite's highest peak

    def posterior(self, prior: Solution, guess: Solution) -> Solution:
        """`guess` need only cover the result. Doppler hardly depends on the place, so it is weighed first."""
        mean, covariance = prior.mean, prior.covariance
        for curves, design, states in (
            (self.rates, self.view.rate_design, RATES),
            (self.ranges, self.view.range_design, RANGED),
        ):
            block = np.ix_(states, states)
            weigh = _weigher(curves, design[:, states], self.view.solution.mean[states])
            before = mean[states], covariance[block]
            start = _narrowed(before, (guess.mean[states], guess.covariance[block]))
            mean, covariance = given_moments(mean, covariance, states, *zoom(weigh, before, start, _POINTS))
        return replace(prior, mean=mean, covariance=covariance)


def _weigher(curves: Curves, design: Matrix, replica: Vector) -> Weigh:
    def weigh(centre: Vector, offsets: Cloud, log_weights: Samples) -> None:
        curves.weigh(np.ascontiguousarray(design), centre - replica, offsets, log_weights)

    return weigh


def _narrowed(first: tuple[Vector, Matrix], second: tuple[Vector, Matrix]) -> tuple[Vector, Matrix]:
    """The product of two Gaussians."""
    gain = np.linalg.solve(first[1] + second[1], second[1]).T
    return second[0] + gain @ (first[0] - second[0]), second[1] - gain @ second[1]

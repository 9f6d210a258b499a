"""The grid-based filter (Dampf 2021, 4.5), on a grid that follows the posterior's place, size and shape (9.2)."""

import numpy as np

from coopnav.filters.lattice import Lattice, given_moments, zoom
from coopnav.filters.particles import Cloud, Samples
from coopnav.kernel import Matrix, Vector
from coopnav.receiver.correlator import Bank
from coopnav.receiver.look import Look
from coopnav.receiver.settings import Settings
from coopnav.receiver.state import LEVELS, RATES

_LEVEL_POINTS, _RATE_POINTS = 13, 9  # along each of four axes


class GridFilter:
    """A grid over all ten states would be far too large, so it spans position and clock bias.

    Their density keeps any shape from look to look. The other states are Gaussian given those four; Doppler is
    weighed on a second grid, over velocity and drift, of which only the moments are kept. Nothing is random.
    """

    bank = Bank()

    def __init__(self, mean: Vector, covariance: Matrix, settings: Settings) -> None:
        self.mean, self.covariance, self._drivable = mean.copy(), covariance.copy(), settings.drivable
        self.lattice = Lattice(*self._moments(LEVELS), _LEVEL_POINTS)
        self._carried = np.eye(len(LEVELS))  # how the levels have moved since the lattice last did

    def propagate(self, transition: Matrix, noise: Matrix) -> None:
        onward = (transition @ self.covariance)[np.ix_(LEVELS, LEVELS)]
        self._carried = np.linalg.solve(self._moments(LEVELS)[1], onward.T).T @ self._carried
        self.mean = transition @ self.mean
        self.covariance = transition @ self.covariance @ transition.T + noise

    def update(self, look: Look) -> None:
        if look.snrs.any():
            self._weigh_rates(look)
            self._weigh_ranges(look)

    def _moments(self, states: list[int]) -> tuple[Vector, Matrix]:
        return self.mean[states], self.covariance[np.ix_(states, states)]

    def _weigh_rates(self, look: Look) -> None:
        curves, view = look.maps.rate_curves().with_nuisance(look.nuisance_mps), look.view
        design = np.ascontiguousarray(view.rate_design[:, RATES])

        def weigh(centre: Vector, offsets: Cloud, log_weights: Samples) -> None:
            curves.weigh(design, centre - view.solution.mean[RATES], offsets, log_weights)

        prior = self._moments(RATES)
        posterior = zoom(weigh, prior, prior, _RATE_POINTS)
        self.mean, self.covariance = given_moments(self.mean, self.covariance, RATES, *posterior)

    def _weigh_ranges(self, look: Look) -> None:
        view, (mean, covariance) = look.view, self._moments(LEVELS)
        change = self.mean - view.solution.mean
        curves = look.maps.range_curves(view.rate_design @ change).with_nuisance(look.nuisance_m)
        # A time error moves the ranges too, and follows the levels by regression.
        following = np.linalg.solve(covariance, self.covariance[LEVELS]).T
        design = np.column_stack([view.range_design @ following, view.range_design @ change])

        def weigh(centre: Vector, offsets: Cloud, log_weights: Samples) -> None:
            curves.weigh(design, np.append(centre - mean, 1.0), offsets, log_weights)
            if self._drivable:
                self._drivable.add_log_prior(centre, offsets, log_weights)

        self.lattice.move(self._carried, mean, covariance)
        self._carried = np.eye(len(LEVELS))
        self.lattice.update(weigh)
        posterior = self.lattice.mean, self.lattice.covariance
        self.mean, self.covariance = given_moments(self.mean, self.covariance, LEVELS, *posterior)

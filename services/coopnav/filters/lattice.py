"""Densities on a regular grid that is moved, turned and stretched to fit them (Dampf 2021, 4.5 and 9.2).

The points are laid out as a cloud of `filters.particles`, so whatever weighs particles weighs a lattice too.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from coopnav.filters import particles
from coopnav.filters.particles import Cloud, Samples
from coopnav.kernel import Matrix, Vector

Weigh = Callable[[Vector, Cloud, Samples], None]
"""Sets the log weight of each point, which lies at a centre plus its column of a cloud."""

_REACH_SIGMAS = 4.0  # from the centre to a face
_NARROWEST, _WIDEST = 0.6, 1.2  # how a density's width may differ from that which its lattice was laid out for
_OFF_CENTRE_SIGMAS = 0.7
_MOST_ROUNDS = 12
_LARGEST_SHARE = 0.25  # that one pass of diffusion may move to a neighbour


class Lattice:
    """`side` points along each axis. A point lies at `centre + basis @ units`, its units reaching ±4."""

    def __init__(self, mean: Vector, covariance: Matrix, side: int) -> None:
        self.centre, self.basis, self._side = mean.copy(), _root(covariance), side
        self._units = _units(len(mean), side)
        self._step = 2 * _REACH_SIGMAS / (side - 1)
        self.weights = np.empty(self._units.shape[1], np.float32)
        self._set(-0.5 * (self._units**2).sum(axis=0))

    @property
    def offsets(self) -> Cloud:
        """Of the points from the centre."""
        return self.basis.astype(np.float32) @ self._units

    @property
    def mean(self) -> Vector:
        return self.centre + self.basis @ self._unit_mean

    @property
    def covariance(self) -> Matrix:
        return self.basis @ self._unit_covariance @ self.basis.T

    def update(self, weigh: Weigh) -> None:
        """Multiply by a likelihood (Dampf 4.33). One that is too sharp for the steps is taken in several parts."""
        remaining, fresh = 1.0, np.empty_like(self.weights)
        for _ in range(_MOST_ROUNDS):
            before, power = np.log(self.weights), remaining
            weigh(self.centre, self.offsets, fresh)
            self._set(before + np.float32(power) * fresh)
            while self._widths()[0] < _NARROWEST * self._step and power > 1e-4 * remaining:
                power /= 3
                self._set(before + np.float32(power) * fresh)
            remaining -= power
            if remaining > 1e-3 or not self._fits():
                self._lay_out_again()
            if remaining <= 1e-3:
                return

    def move(self, transition: Matrix, mean: Vector, covariance: Matrix) -> None:
        """Carry the density through a linear map and blur it until it has these moments (Dampf 4.32).

        Neighbours share their weight along each axis. A slight shear of the lattice does the rest exactly.
        """
        self.basis = transition @ self.basis
        growth = np.diag(self._in_units(covariance) - self._unit_covariance)
        if growth.max() > 1:  # the noise is wider than the density, so little is left of its shape
            self.centre, self.basis = mean.copy(), _root(covariance)
            self._set(-0.5 * (self._units**2).sum(axis=0))
            return
        if growth.max() > 1e-6:
            self._diffuse(growth.clip(0) / self._step**2)
        self._shear(mean, covariance)

    def _in_units(self, covariance: Matrix) -> Matrix:
        inverse = np.linalg.inv(self.basis)
        return inverse @ covariance @ inverse.T

    def _shear(self, mean: Vector, covariance: Matrix) -> None:
        """Give the density these moments by moving the points, and no weight."""
        self.basis = self.basis @ _root(self._in_units(covariance)) @ np.linalg.inv(_root(self._unit_covariance))
        self.centre = mean - self.basis @ self._unit_mean

    def _set(self, log_weights: Samples) -> None:
        particles.normalise(log_weights, 1.0, self.weights)
        self._measure()

    def _measure(self) -> None:
        mean = self._units @ self.weights
        self._unit_mean = mean.astype(float)
        self._unit_covariance = particles.spread(self._units, self.weights) - np.outer(mean, mean)

    def _widths(self) -> Vector:
        return np.sqrt(np.linalg.eigvalsh(self._unit_covariance).clip(0))

    def _fits(self) -> bool:
        least, *_, most = self._widths()
        centred = np.abs(self._unit_mean).max() < _OFF_CENTRE_SIGMAS
        return centred and least > max(_NARROWEST, 0.9 * self._step) and most < _WIDEST

    def _diffuse(self, variances: Vector) -> None:
        weights = self.weights.reshape((self._side,) * len(variances))
        for axis, variance in enumerate(variances):
            passes, along = int(np.ceil(variance / 2 / _LARGEST_SHARE)), np.moveaxis(weights, axis, 0)
            for _ in range(passes):
                flow = np.diff(along, axis=0) * np.float32(variance / 2 / passes)
                along[:-1] += flow
                along[1:] -= flow
        self._measure()

    def _lay_out_again(self) -> None:
        """Only the density's departure from a Gaussian is interpolated, so doing this often blurs nothing."""
        from scipy.ndimage import map_coordinates  # slow to import, and `zoom` has no need of it

        mean, covariance = self.mean, self.covariance
        root = _root(self._unit_covariance + 1e-4 * np.eye(len(mean)))
        whitened = np.linalg.inv(root).astype(np.float32) @ (self._units - self._unit_mean[:, None].astype(np.float32))
        departure = np.log(self.weights / self.weights.max()) + 0.5 * (whitened**2).sum(axis=0)
        places = (self._unit_mean[:, None] + root @ self._units + _REACH_SIGMAS) / self._step
        moved = map_coordinates(departure.reshape((self._side,) * len(mean)), places, order=1, mode="nearest")
        self.basis = self.basis @ root
        self._set(moved - 0.5 * (self._units**2).sum(axis=0))
        self._shear(mean, covariance)


def zoom(weigh: Weigh, prior: tuple[Vector, Matrix], guess: tuple[Vector, Matrix], side: int) -> tuple[Vector, Matrix]:
    """The mean and covariance of a Gaussian prior times a likelihood, on lattices that close in from a guess."""
    units, step = _units(len(guess[0]), side), 2 * _REACH_SIGMAS / (side - 1)
    whitening = np.linalg.inv(_root(prior[1]))
    log_weights, weights = np.empty((2, units.shape[1]), np.float32)
    centre, basis = guess[0], _root(guess[1])
    for _ in range(_MOST_ROUNDS):
        weigh(centre, basis.astype(np.float32) @ units, log_weights)
        slopes = (whitening @ basis).astype(np.float32) @ units
        log_weights -= (whitening @ (centre - prior[0])).astype(np.float32) @ slopes + 0.5 * (slopes**2).sum(axis=0)
        particles.normalise(log_weights, 1.0, weights)
        shift = (units @ weights).astype(float)
        variances, axes = np.linalg.eigh(particles.spread(units, weights) - np.outer(shift, shift))
        # What falls between the points is not yet seen, so a lattice shrinks only by so much at a time.
        least = (_NARROWEST * step) ** 2
        centre, basis = centre + basis @ shift, basis @ (axes * np.sqrt(variances.clip(least / 2)))
        if variances[0] > least and variances[-1] < _WIDEST**2 and np.abs(shift).max() < _OFF_CENTRE_SIGMAS:
            break
    return centre, basis @ basis.T


def given_moments(
    mean: Vector, covariance: Matrix, states: list[int], new_mean: Vector, new_covariance: Matrix
) -> tuple[Vector, Matrix]:
    """A Gaussian after some of its states have been given new moments. The others follow by regression."""
    before = covariance[np.ix_(states, states)]
    gain = np.linalg.solve(before, covariance[states]).T
    after = covariance + gain @ (new_covariance - before) @ gain.T
    return mean + gain @ (new_mean - mean[states]), (after + after.T) / 2


@cache
def _units(dimensions: int, side: int) -> Cloud:
    axis = np.linspace(-_REACH_SIGMAS, _REACH_SIGMAS, side, dtype=np.float32)
    return np.array(np.meshgrid(*[axis] * dimensions, indexing="ij")).reshape(dimensions, -1)


def _root(covariance: Matrix) -> Matrix:
    return np.asarray(np.linalg.cholesky((covariance + covariance.T) / 2), float)

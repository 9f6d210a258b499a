"""Bayesian direct position estimation: particles weighed straight from the delay-Doppler maps (Dampf 2021, 6.4)."""

import numpy as np

from coopnav.filters import particles
from coopnav.kernel import Matrix, Vector
from coopnav.receiver.correlator import Bank
from coopnav.receiver.likelihood import Curves
from coopnav.receiver.look import Look
from coopnav.receiver.settings import Settings
from coopnav.receiver.state import RATES, STATES

_RESAMPLED_BELOW = 0.5  # of the particles, as an effective number
_LEAST_FOR_MOMENTS = 0.015  # likewise; a sharper likelihood is taken in several steps
_LEAST_FOR_RESAMPLING = 0.1
_MOST_STEPS = 8
_BANDWIDTH = 0.3  # parts the copies after resampling, yet keeps two modes apart


class DirectFilter:
    """Particles over the whole state, with the weights split between Doppler and delay (Zocca 2024, 4.4).

    Doppler is many times sharper than the velocity's prior at every update, and resampling for it would soon
    leave few distinct positions. So its weights only give the velocity's new moments, and every particle is
    shifted to match them. The weights from delay accumulate, so the position's posterior keeps any shape.
    """

    bank = Bank()

    def __init__(self, mean: Vector, covariance: Matrix, settings: Settings) -> None:
        self.mean, self.covariance = mean.copy(), covariance.copy()
        self.cloud = np.zeros((STATES, settings.particles), np.float32)  # offsets from the mean
        self.weights = np.full(settings.particles, 1 / settings.particles, np.float32)
        self._log_weights, self._fresh, self._trial = np.zeros((3, settings.particles), np.float32)
        self._random, self._drivable = particles.seeded(settings.seed), settings.drivable
        self._add_noise(covariance)

    def propagate(self, transition: Matrix, noise: Matrix) -> None:
        for row, column in zip(*np.nonzero(np.triu(transition, 1)), strict=True):
            particles.add_scaled(self.cloud[row], self.cloud[column], transition[row, column])
        self._add_noise(noise)
        self.mean = transition @ self.mean
        self.covariance = transition @ self.covariance @ transition.T + noise

    def update(self, look: Look) -> None:
        if not look.snrs.any():
            return
        view = look.view
        self._follow_rates(look.maps.rate_curves().with_nuisance(look.nuisance_mps), look)
        rates_mps = view.rate_design @ (self.mean - view.solution.mean)
        self._weigh_ranges(look.maps.range_curves(rates_mps).with_nuisance(look.nuisance_m), look)

    def _add_noise(self, covariance: Matrix) -> None:
        particles.add_correlated_noise(self.cloud, _lower_root(covariance), self._random)
        particles.recentre(self.cloud, self.weights, np.zeros(STATES))

    def _follow_rates(self, curves: Curves, look: Look) -> None:
        remaining = 1.0
        for _ in range(_MOST_STEPS):
            curves.weigh(look.view.rate_design, self.mean - look.view.solution.mean, self.cloud, self._fresh)
            power = particles.temper(self._fresh, remaining, _LEAST_FOR_MOMENTS * len(self.weights), self._trial)
            self._trial *= self.weights
            self._trial /= self._trial.sum()
            self._shift_rates()
            remaining -= power
            if remaining < 1e-3:
                return

    def _shift_rates(self) -> None:
        """Give the rates the moments that the trial weights imply. The other states follow by regression."""
        rates, shift = self.cloud[RATES], np.zeros(len(RATES))
        across = (self.cloud @ (rates * self.weights).T).astype(float)
        particles.recentre(rates, self._trial, shift)
        before, after = across[RATES], particles.spread(rates, self._trial)
        gain = across @ np.linalg.inv(before)
        root = np.linalg.cholesky(before)
        whitening = np.linalg.inv(root)
        values, vectors = np.linalg.eigh(whitening @ after @ whitening.T)
        shrink = root @ (vectors * (np.sqrt(np.maximum(values, 1e-4)) - 1)) @ vectors.T @ whitening
        rates += shift.astype(np.float32)[:, None]
        self.cloud += (gain @ shrink).astype(np.float32) @ rates
        self.mean = self.mean + gain @ shift

    def _weigh_ranges(self, curves: Curves, look: Look) -> None:
        remaining, count = 1.0, len(self.weights)
        for _ in range(_MOST_STEPS):
            curves.weigh(look.view.range_design, self.mean - look.view.solution.mean, self.cloud, self._fresh)
            if self._drivable:
                self._drivable.add_log_prior(self.mean, self.cloud, self._fresh)
            power = particles.temper(self._fresh, remaining, _LEAST_FOR_RESAMPLING * count, self._trial)
            particles.add_scaled(self._log_weights, self._fresh, power)
            effective = particles.normalise(self._log_weights, 1.0, self.weights)
            self._log_weights -= self._log_weights.max()
            particles.recentre(self.cloud, self.weights, self.mean)
            self.covariance = particles.spread(self.cloud, self.weights)
            if effective < _RESAMPLED_BELOW * count:
                self._resample()
            remaining -= power
            if remaining < 1e-3:
                return

    def _resample(self) -> None:
        particles.resample(self.cloud, self.weights, self._random)
        self.weights.fill(1 / len(self.weights))
        self._log_weights.fill(0.0)
        self.cloud *= np.float32(np.sqrt(1 - _BANDWIDTH**2))
        self._add_noise(_BANDWIDTH**2 * self.covariance)


def _lower_root(covariance: Matrix) -> Matrix:
    """A Cholesky factor that allows states with no variance, and the rounding of float32 sums."""
    sigmas = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    scale = np.where(sigmas > 0, sigmas, 1.0)
    correlation = covariance / np.outer(scale, scale) * (1 - 1e-4)
    np.fill_diagonal(correlation, 1.0)
    return sigmas[:, None] * np.linalg.cholesky(correlation)

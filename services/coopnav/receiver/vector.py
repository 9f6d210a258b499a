"""Vector tracking (Dampf 2021, 5.9): discriminators feed one Kalman filter, which steers every replica."""

import math

import numpy as np

from coopnav.kernel import Matrix, Vector
from coopnav.receiver.correlator import Bank
from coopnav.receiver.look import Look
from coopnav.receiver.settings import Settings
from coopnav.receiver.state import variances_along

_GATE_SIGMAS = 4.0


class VectorFilter:
    bank = Bank(early=1, late=1)

    def __init__(self, mean: Vector, covariance: Matrix, settings: Settings) -> None:
        self.mean, self.covariance = mean.copy(), covariance.copy()

    def propagate(self, transition: Matrix, noise: Matrix) -> None:
        self.mean = transition @ self.mean
        self.covariance = transition @ self.covariance @ transition.T + noise

    def update(self, look: Look) -> None:
        present = look.snrs > 0
        if not present.any():
            return
        ranges_m, range_variances, rates_mps, rate_variances = _discriminate(look, present)
        design = np.vstack([look.view.range_design[present], look.view.rate_design[present]])
        errors = np.concatenate([ranges_m, rates_mps])
        variances = np.concatenate([range_variances, rate_variances])
        variances += np.concatenate([look.nuisance_m[present], look.nuisance_mps[present]]) ** 2
        kept = errors**2 < _GATE_SIGMAS**2 * (variances + variances_along(design, self.covariance))
        design, noise = design[kept], np.diag(variances[kept])
        gain = np.linalg.solve(design @ self.covariance @ design.T + noise, design @ self.covariance).T
        remainder = np.eye(len(self.mean)) - gain @ design
        self.mean = self.mean + gain @ errors[kept]
        self.covariance = remainder @ self.covariance @ remainder.T + gain @ noise @ gain.T


def _discriminate(look: Look, present: np.ndarray) -> tuple[Vector, Vector, Vector, Vector]:
    """Early minus late power for the range, and the turn between a symbol's halves for the rate; with variances."""
    signal, snrs, step = look.view.signal, look.snrs[present], look.bank.step_chips
    half = signal.periods_per_symbol // 2
    halves = look.sums[present].reshape(len(snrs), -1, 2, half, 3).sum(axis=3) / math.sqrt(half)
    symbols = halves.shape[1]
    early, _, late = (np.abs(halves.sum(axis=2)) ** 2 / 4).mean(axis=1).T
    ranges_m = (late - early) / (4 * (1 - step) * snrs) * signal.chip_m
    range_variances = step / (2 * symbols * snrs) * (1 + 1 / snrs) * signal.chip_m**2
    turns_rad = np.angle((halves[:, :, 1, 1] * halves[:, :, 0, 1].conj()).sum(axis=1))
    mps_per_rad = signal.wavelength_m / (math.pi * signal.symbol_s)
    rate_variances = 2 / (symbols * snrs) * (1 + 1 / snrs) * mps_per_rad**2
    return ranges_m, range_variances, -turns_rad * mps_per_rad, rate_variances

"""From correlations to each satellite's likelihood of a range and of a range rate (Dampf 2021, chapter 7).

Around its peak a delay-Doppler map is the product of a curve in delay and a curve in Doppler, so only two cuts
through it are upsampled and convolved. Everything here is in metres and m/s, whatever the signal.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coopnav.filters.particles import Cloud, Samples
from coopnav.kernel import Matrix, Vector
from coopnav.receiver.codes import Signal
from coopnav.receiver.correlator import Bank, Sums, delay_doppler_maps
from coopnav.receiver.splines import peaks, spline_matrix
from coopnav.receiver.weights import look_up, optimal_log_weights, with_nuisance

BLOCKED_FLOOR = 1e-3
"""A satellite's likelihood never falls below this share of its peak: its signal may be a reflection."""

_DOPPLER_STEPS_PER_LOBE, _DOPPLER_LOBES = 8, 2  # on each side; a lobe is one over the symbol's length
_RATE_UPSAMPLING = 16
_DELAY_STEP_M = 1.2  # about the width of the strongest signal's likelihood


@dataclass(frozen=True, slots=True, eq=False)
class Curves:
    """One log likelihood a satellite, at even steps of its offset from the replica."""

    values: NDArray[np.floating]
    first: float
    step: float

    @property
    def offsets(self) -> Vector:
        return self.first + self.step * np.arange(self.values.shape[1])

    def peaks(self) -> tuple[Vector, Vector]:
        """Where each curve is highest, and the variance that its curvature there implies."""
        positions, bends = peaks(self.values)
        return self.first + positions * self.step, self.step**2 / bends

    def with_nuisance(self, sigmas: Vector, floor: float = BLOCKED_FLOOR) -> "Curves":
        return Curves(with_nuisance(self.values, sigmas / self.step, floor), self.first, self.step)

    def weigh(self, design: Matrix, centre: Vector, cloud: Cloud, log_weights: Samples) -> None:
        """Set the log weight of each particle, whose state lies `centre` plus its column from the replicas'."""
        look_up(self.values, design / self.step, (design @ centre - self.first) / self.step, cloud, log_weights)


@dataclass(frozen=True, slots=True, eq=False)
class Maps:
    """By satellite, range rate and range, as offsets from the replica."""

    log_weights: NDArray[np.float64]
    powers: NDArray[np.float32]  # the mean of |P|²/2 over the symbols; noise gives 1
    rates_mps: Vector
    ranges_m: Vector

    @property
    def centre(self) -> tuple[int, int]:
        """The cell of the replica itself."""
        return len(self.rates_mps) // 2, int(np.abs(self.ranges_m).argmin())

    def trusted(self, snrs: Vector) -> "Maps":
        """Tempered by each signal's known strength, C/N0 times the symbol's length.

        The optimal weight expects any amplitude, so it would follow the noise of a signal that is weak or gone.
        With a Gaussian amplitude of known power the log likelihood is smaller by snr / (1 + snr).
        """
        return Maps(self.log_weights * (snrs / (1 + snrs))[:, None, None], self.powers, self.rates_mps, self.ranges_m)

    def rate_curves(self) -> Curves:
        """The cut at the replica's delay."""
        values = self.log_weights[:, :, self.centre[1]] @ spline_matrix(len(self.rates_mps), _RATE_UPSAMPLING)
        return Curves(values, self.rates_mps[0], (self.rates_mps[1] - self.rates_mps[0]) / _RATE_UPSAMPLING)

    def range_curves(self, rates_mps: Vector) -> Curves:
        """The cut at each satellite's given offset in rate."""
        across = spline_matrix(len(self.rates_mps), _RATE_UPSAMPLING)
        points = np.interp(rates_mps, self.rates_mps[[0, -1]], (0, across.shape[1] - 1)).round().astype(int)
        cuts = (across.T[points, None] @ self.log_weights)[:, 0]
        step_m = self.ranges_m[1] - self.ranges_m[0]
        factor = int(np.ceil(step_m / _DELAY_STEP_M))
        return Curves(cuts @ spline_matrix(len(self.ranges_m), factor), self.ranges_m[0], step_m / factor)


def make_maps(sums: Sums, signal: Signal, bank: Bank) -> Maps:
    """`sums` start on a symbol's edge and have noise of variance 1 in I and in Q. Missing periods are zero."""
    reach = _DOPPLER_STEPS_PER_LOBE * _DOPPLER_LOBES
    offsets_hz = np.arange(reach, -reach - 1, -1) / (_DOPPLER_STEPS_PER_LOBE * signal.symbol_s)
    powers = np.abs(delay_doppler_maps(sums, signal, offsets_hz)) ** 2
    count, symbols, *cells = powers.shape
    log_weights = optimal_log_weights(powers.reshape(count, symbols, cells[0] * cells[1])).reshape(count, *cells)
    held = np.maximum(np.count_nonzero(sums[:, :, 0], axis=1) / signal.periods_per_symbol, 1, dtype=np.float32)
    mean_powers = powers.sum(axis=1) / (2 * held[:, None, None])
    return Maps(log_weights, mean_powers, -offsets_hz * signal.wavelength_m, bank.lags_chips * signal.chip_m)

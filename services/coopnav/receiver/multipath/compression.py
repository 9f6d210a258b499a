"""Signal compression (Krach 2008, II-A): a bank of correlators, whitened, stands for all the samples of a block."""

import math
from dataclasses import dataclass

import numpy as np

from coopnav.kernel import Matrix, Vector
from coopnav.receiver.correlator import Bank, Sums
from coopnav.receiver.look import Look
from coopnav.receiver.multipath.response import Passband, responses

BANK = Bank(step_chips=1 / 20, early=9, late=17)
"""14.7 m apart, which samples a band of 20 MHz. Among strong echoes a search can end 100 m after the direct path."""
BLOCK_PERIODS = 10
"""The paths' amplitudes are taken to hold for this long, and to be new in the next block."""

_NOISE_FLOOR = 3e-4  # of one correlator's variance; the replicas' rounding is not far below it
_REMEMBERED_LOOKS = 50


class Whitener:
    """Learns how the noise of neighbouring lags is correlated, which depends on the front end."""

    def __init__(self) -> None:
        self._covariance, self._looks = np.zeros((len(BANK.lags_chips), len(BANK.lags_chips))), 0

    def update(self, look: Look) -> Matrix:
        """The matrix that gives the bank white noise. Within a symbol, second differences hold nothing but noise."""
        _, _, lags = look.sums.shape
        symbols = look.sums.reshape(-1, look.view.signal.periods_per_symbol, lags)
        noise = np.diff(symbols[symbols[:, :, 0].all(axis=1)], 2, axis=1).reshape(-1, lags)
        if len(noise):
            self._looks = min(self._looks + 1, _REMEMBERED_LOOKS)
            fresh = (noise.conj().T @ noise).real / (12 * len(noise))
            self._covariance += ((fresh + fresh[::-1, ::-1]) / 2 - self._covariance) / self._looks
        variances, directions = np.linalg.eigh(self._covariance if self._looks else np.eye(lags))
        return (directions / np.sqrt(variances + _NOISE_FLOOR)).T


@dataclass(frozen=True, slots=True, eq=False)
class Compressed:
    """One satellite's look in the whitened space, where a block's noise has power one in each dimension."""

    blocks: Matrix  # by dimension: the blocks' real parts, then their imaginary parts
    direct: Matrix  # the response to a path at each delay that the direct one may have
    late: Matrix  # likewise for an echo
    power: float  # of the direct path in one block

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.blocks[0])) // 2


def compress(
    look: Look, row: int, whitening: Matrix, passband: Passband, direct_m: Vector, late_m: Vector
) -> Compressed:
    """Paths between the correlators are interpolated in the compressed space (Krach 9), by their known response."""
    signal, satellite = look.view.signal, int(look.view.satellites[row])
    blocks: Sums = look.sums[row].reshape(-1, BLOCK_PERIODS, len(whitening)).sum(axis=1) / math.sqrt(2 * BLOCK_PERIODS)
    return Compressed(
        whitening @ np.vstack([blocks.real, blocks.imag]).T,
        whitening @ responses(signal, satellite, look.bank, passband, direct_m),
        whitening @ responses(signal, satellite, look.bank, passband, late_m),
        float(look.snrs[row]) * BLOCK_PERIODS / signal.periods_per_symbol,
    )

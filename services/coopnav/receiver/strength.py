"""How strong each signal is: averaged while it is steady, and started afresh when it steps."""

import numpy as np
from numpy.typing import NDArray

from coopnav.gnss.signals import SATELLITE_IDS
from coopnav.kernel import Vector

_REMEMBERED_SYMBOLS = 100
_STEP_SIGMAS = 4.0
_PRESENT_SIGMAS = 3.5
_LEAST_SNR = 0.4  # 13 dB-Hz for 20 ms symbols; a weaker signal tells nothing
_LEAKAGE = 10**-2.5  # a signal this far below the strongest may be only the cross-correlation of their codes


class Strengths:
    """Signal-to-noise ratios in one symbol, which is C/N0 times its length."""

    def __init__(self) -> None:
        self._snrs, self._symbols = np.zeros(SATELLITE_IDS), np.zeros(SATELLITE_IDS)

    def update(self, satellites: NDArray[np.int64], powers: Vector, symbols: Vector | float) -> Vector:
        """Take each satellite's mean |P|²/2 over some symbols; return its ratio, or 0 if it is not clearly there."""
        if not len(satellites):
            return np.zeros(0)
        snrs, held = self._snrs[satellites], self._symbols[satellites]
        # In amplitude the noise is the same at every strength.
        steps = (np.sqrt(powers) - np.sqrt(1 + snrs)) / np.sqrt(0.5 / symbols + 0.5 / np.maximum(held, 1))
        together = abs(steps.clip(-2, 2).sum()) > _STEP_SIGMAS * len(steps) ** 0.5
        held = np.where(together | (np.abs(steps) > _STEP_SIGMAS), 0, held)
        held = np.minimum(held + symbols, np.maximum(_REMEMBERED_SYMBOLS, symbols))
        snrs += (powers - 1 - snrs) * symbols / held
        self._snrs[satellites], self._symbols[satellites] = np.maximum(snrs, -1), held
        least = np.maximum(_PRESENT_SIGMAS / np.sqrt(held), max(_LEAST_SNR, _LEAKAGE * snrs.max()))
        return np.where(snrs > least, snrs, 0.0)


def cn0_dbhz(snrs: Vector, symbol_s: float) -> Vector:
    """NaN for a signal that is not there."""
    return 10 * np.log10(np.where(snrs > 0, snrs, np.nan) / symbol_s)

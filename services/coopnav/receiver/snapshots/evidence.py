"""How strongly a correlation speaks for a signal, when its strength is not known."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from coopnav.kernel import Vector

ABSENT = 0.25
"""The prior probability that a satellite in view is blocked, or too weak to show."""

_CN0_DBHZ = np.arange(25.0, 53.0, 3.0)  # all equally likely
_TABULATED = np.linspace(0.0, 20.0, 401) ** 2  # energies; beyond them the ratio grows as the energy does


def log_ratios(energies: NDArray[np.floating], parts: int, duration_s: float) -> Vector:
    """Signal against noise alone, for Σ|P|²/2 over parts whose amplitudes are independent and Gaussian."""
    beyond = np.maximum(energies - _TABULATED[-1], 0.0)
    return np.interp(energies, _TABULATED, _table(parts, round(duration_s, 3))) + beyond


@lru_cache(maxsize=64)
def _table(parts: int, duration_s: float) -> Vector:
    snrs = 10 ** (_CN0_DBHZ[:, None] / 10) * duration_s / parts
    return np.logaddexp.reduce(_TABULATED * snrs / (1 + snrs) - parts * np.log1p(snrs)) - np.log(len(snrs))

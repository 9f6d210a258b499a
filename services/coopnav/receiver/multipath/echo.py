"""One echo as a hidden Markov chain (Krach 2008, III-C): off, or on with a strength, a delay and a delay rate.

Given position and clock the satellites are independent, so the chain is held on a grid and needs no particles.
"""

import numpy as np

from coopnav.kernel import Matrix, Vector
from coopnav.receiver.multipath.pairs import drift

DELAY_STEP_M = 1.5
DELAYS_M = np.arange(-105.0, 540.0, DELAY_STEP_M)
"""After the range that the filter expects, which may itself be late.

An echo reaches into the correlators up to a chip before it, so the delays end a chip after the last of those. An echo
that the chain could not hold would be taken for a nearer one, which moves the direct path.
"""
AMPLITUDES = np.array([0.15, 0.6])
"""Of a weak and a strong echo against the direct path; each is the sigma of a Gaussian."""

_RATES_MPS = np.array([-16.0, -6.0, -2.0, 0.0, 2.0, 6.0, 16.0])
_RATE_SHARES = np.array([0.02, 0.06, 0.17, 0.5, 0.17, 0.06, 0.02])  # most reflectors lie beside the path
_LIFE_S, _PAUSE_S, _STEADY_RATE_S = 5.0, 10.0, 5.0
_WANDER_M2_S = 0.5
_TYPICAL_DELAY_M = 100.0  # near echoes are the commonest


def _births() -> Matrix:
    shares = np.ones((len(AMPLITUDES), 1, 1)) * np.outer(_RATE_SHARES, np.exp(-np.abs(DELAYS_M) / _TYPICAL_DELAY_M))
    return shares / shares.sum()


_BIRTHS = _births()


class EchoChain:
    """The belief is by strength, rate and delay; what it lacks of one is the probability of no echo."""

    def __init__(self) -> None:
        self._belief = _BIRTHS * (_LIFE_S / (_LIFE_S + _PAUSE_S))

    @property
    def probability(self) -> float:
        return min(float(self._belief.sum()), 1.0)

    @property
    def by_delay(self) -> Matrix:
        """The belief by strength and delay."""
        return self._belief.sum(axis=1)

    @property
    def powers(self) -> Vector:
        """The expected power at each delay, against the direct path's."""
        return AMPLITUDES**2 @ self.by_delay

    @property
    def delay_m(self) -> float:
        shares = self._belief.sum(axis=(0, 1))
        return float(shares @ DELAYS_M / shares.sum())

    @property
    def rate_mps(self) -> float:
        shares = self._belief.sum(axis=(0, 2))
        return float(shares @ _RATES_MPS / shares.sum())

    def predict(self, interval_s: float, correction_m: float) -> None:
        """Krach 22 to 25. `correction_m` is how far the filter has moved its range since the last update."""
        steps = (_RATES_MPS * interval_s - correction_m) / DELAY_STEP_M
        moved = drift(self._belief, steps, _WANDER_M2_S * interval_s / (2 * DELAY_STEP_M**2))
        moved += interval_s / _STEADY_RATE_S * (moved.sum(axis=1, keepdims=True) * _RATE_SHARES[:, None] - moved)
        # An echo that ends may give way at once to another, which the same birth rate stands for.
        self._belief = (1 - interval_s / _LIFE_S) * moved
        self._belief += (1 - self._belief.sum()) * interval_s / _PAUSE_S * _BIRTHS

    def update(self, with_echo: Matrix, without: float) -> None:
        """Take the likelihoods by strength and delay, and that of no echo."""
        off = (1 - self.probability) * without
        self._belief = self._belief * with_echo[:, None]
        self._belief /= off + self._belief.sum()

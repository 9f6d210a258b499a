"""Watching where the steered signals really change sign.

A start cannot place the symbols' edges if it meets none, and lost samples can move them by whole code periods.
"""

import numpy as np

from coopnav.receiver.look import Look

_RUN = 5  # code periods on each side of a possible edge
_LEAD = 25.0  # nats by which another edge must beat the assumed one
_MEMORY = 0.97  # from one look to the next


class EdgeWatch:
    def __init__(self, periods_per_symbol: int) -> None:
        self._scores = np.zeros(periods_per_symbol)

    def lateness(self, look: Look) -> int:
        """By how many code periods the edges clearly come later than assumed; 0 until that is clear."""
        length, present = len(self._scores), look.snrs > 0
        if length < 2 * _RUN or not present.any():
            return 0
        totals = np.cumsum(look.sums[present, :, look.bank.early], axis=1)
        runs = totals[:, _RUN:] - totals[:, :-_RUN]
        first = length // 2 - _RUN - 1  # the product at this index straddles the middle of the first symbol
        products = (runs[:, _RUN:] * runs[:, :-_RUN].conj())[:, first : first + totals.shape[1] - length] / _RUN
        # An error in Doppler turns every product alike, so a change of sign is judged against their mean.
        turns = products.mean(axis=1, keepdims=True) + 1
        snrs = look.snrs[present, None] * (2 * _RUN / length)
        log_odds = -snrs / (1 + snrs) * (products * turns.conj() / np.abs(turns)).real
        self._scores = _MEMORY * self._scores + np.logaddexp(0, log_odds).reshape(-1, length).sum(axis=0)
        best = int(self._scores.argmax())
        if self._scores[best] - self._scores[length // 2] < max(_LEAD, self._scores[length // 2] / 5):
            return 0
        self._scores.fill(0.0)
        return best - length // 2

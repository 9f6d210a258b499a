"""A truth track, read at any instant. Labels and reports use it; no estimator does."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from coopnav.gnss.positions import PositionSample
from coopnav.gnss.time import SECOND_NS, format_utc
from coopnav.kernel import Matrix

MATCH_NS = 50_000_000
_LONGEST_GAP_NS = 3 * SECOND_NS // 2  # a chord this long strays under a metre from a car's path
_STILL_M = 0.05


class ReferenceTrack:
    """Samples must be in time order. A track of one sample is a point that never moves."""

    def __init__(self, samples: Sequence[PositionSample]) -> None:
        self.times_ns = np.array([sample.time_ns for sample in samples], np.int64)
        self.positions_m: Matrix = np.array([sample.place.ecef_m() for sample in samples])

    def span(self) -> str:
        return span_text(self.times_ns[0], self.times_ns[-1])

    def at(self, times_ns: NDArray[np.int64]) -> Matrix:
        """ECEF positions: interpolated over a short gap or a standstill, else a sample within 50 ms, else NaN."""
        if len(self.times_ns) == 1:
            return np.repeat(self.positions_m, len(times_ns), axis=0)
        after = np.clip(np.searchsorted(self.times_ns, times_ns), 1, len(self.times_ns) - 1)
        since_ns, until_ns = times_ns - self.times_ns[after - 1], self.times_ns[after] - times_ns
        start_m, step_m = self.positions_m[after - 1], self.positions_m[after] - self.positions_m[after - 1]
        bridged = (since_ns + until_ns <= _LONGEST_GAP_NS) | (np.abs(step_m).max(axis=1) < _STILL_M)
        between = bridged & (since_ns >= 0) & (until_ns >= 0)
        share = np.where(between, since_ns / (since_ns + until_ns), since_ns > until_ns)
        known = between | (np.minimum(np.abs(since_ns), np.abs(until_ns)) <= MATCH_NS)
        return start_m + np.where(known, share, np.nan)[:, None] * step_m


def span_text(first_ns: int, last_ns: int) -> str:
    return f"{format_utc(int(first_ns))} to {format_utc(int(last_ns))}"

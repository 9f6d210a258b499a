"""Whether a log's Doppler is the rate of its pseudoranges. One in another unit would carry a filter far off."""

import numpy as np

from coopnav.fusion.blunders import WILD_MPS, wild_rates
from coopnav.fusion.measurements import Measurements
from coopnav.gnss.time import SECOND_NS
from coopnav.kernel import Matrix, Table
from coopnav.snapshot import Snapshot

_FEWEST_WILD, _WILD_SHARE = 2, 0.25  # of the rates; the estimators drop a few outliers by themselves
_FEWEST_TO_ACQUIT = 5  # fewer can have nearly the same rate, which then agrees in any unit
_SHORTEST_NS = 9 * SECOND_NS // 10  # over less, a phone's code noise would pass for a rate
_LONGEST_NS = 600 * SECOND_NS  # over more, a satellite's rate is too far from changing steadily
_NOTHING = np.zeros((0, 3))


class DopplerCheck:
    """Rates that no road vehicle could have raise a doubt, which the ranges of a later epoch settle."""

    def __init__(self) -> None:
        self.contradicted = False
        self._fast = False  # the last doubt proved to be motion, as of an aircraft
        self._held, self._held_ns = _NOTHING, 0  # of the epoch that raised the doubt: signal, range and rate

    @property
    def pending(self) -> bool:
        return len(self._held) > 0

    @property
    def usable(self) -> bool:
        return not self.contradicted and (self._fast or not self.pending)

    def test(self, measurements: Measurements) -> None:
        """Call for some epochs, and for each one while a doubt is `pending`."""
        apart_ns = measurements.time_ns - self._held_ns
        if self.pending and apart_ns < _SHORTEST_NS:
            return
        if self.pending and apart_ns <= _LONGEST_NS and self._settle(_rated(measurements.rows), apart_ns / SECOND_NS):
            self._held = _NOTHING
            return
        wild, count = wild_rates(measurements.rows, measurements.near_m)
        doubtful = _too_many(wild, count) or (self.contradicted and not wild)
        self._held, self._held_ns = _rated(measurements.rows) if doubtful else _NOTHING, measurements.time_ns

    def snapshot(self) -> Snapshot:
        verdicts = np.array([self.contradicted, self._fast])
        return {"verdicts": verdicts, "held": self._held, "held_ns": np.array(self._held_ns)}

    def restore(self, snapshot: Snapshot) -> None:
        self.contradicted, self._fast = map(bool, snapshot.get("verdicts", (False, False)))
        self._held, self._held_ns = snapshot.get("held", _NOTHING), int(snapshot.get("held_ns", 0))

    def _settle(self, rated: Matrix, step_s: float) -> bool:
        """False if the two epochs share too few signals to tell. What all signals share is the clock's."""
        _, before, after = np.intersect1d(self._held[:, 0], rated[:, 0], return_indices=True)
        if len(before) <= _FEWEST_WILD:
            return False
        earlier, later = self._held[before], rated[after]
        misses_mps = (later[:, 1] - earlier[:, 1]) / step_s - (later[:, 2] + earlier[:, 2]) / 2
        wild = int(np.count_nonzero(np.abs(misses_mps - np.median(misses_mps)) > WILD_MPS))
        if _too_many(wild, len(before)):
            self.contradicted, self._fast = True, False
        elif not wild and len(before) >= _FEWEST_TO_ACQUIT:
            self.contradicted, self._fast = False, not self.contradicted
        return True


def _too_many(wild: int, count: int) -> bool:
    return wild >= max(_FEWEST_WILD, _WILD_SHARE * count)


def _rated(rows: Table) -> Matrix:
    rated = np.column_stack([rows["satellite"] << 16 | rows["signal"], rows["range_m"], rows["rate_mps"]])
    return rated[np.isfinite(rated).all(axis=1)]

"""When a fix is due although no epoch has come. The ranges' stamps are the only clock, so replays match live runs."""

import math

import numpy as np

from coopnav.gnss.time import SECOND_NS
from coopnav.snapshot import Snapshot

ALONE_INTERVAL_NS = SECOND_NS // 10
"""Between fixes when there has never been an epoch."""

_SHORTEST_NS, _LONGEST_NS = SECOND_NS // 100, SECOND_NS
_PATIENCE_NS = 3 * SECOND_NS // 2  # for an epoch that is merely slow, while the receiver has been giving them
_SETTLING_NS = SECOND_NS // 20  # for ranges that are out of order
_JITTER = 0.01  # of an interval
_SILENT_NS = 5 * SECOND_NS
_REMEMBERED = 3  # gaps between epochs: one lost epoch must not set the pace
_LEAP_NS = 2 * SECOND_NS  # a stamp this far ahead may be damaged, so it moves the clock only if another follows it
_CONFIRMING_NS = range(SECOND_NS // 200, 30 * SECOND_NS)


class Cadence:
    """Ticks keep the rate and the phase of the epochs, and come at least once a second."""

    def __init__(self) -> None:
        self.last_ns = -1  # of the last epoch or tick
        self.clock_ns = -1  # the time by the stamps
        self._epoch_ns = self._leap_ns = self._held_ns = -1
        self._lead_ns = 0  # by which the stamps were ahead of the last epoch when it came
        self._gaps_ns = [0] * _REMEMBERED
        self.interval_ns, self._gap_ns = self._pace()

    def note_stamps(self, stamps_ns: list[int]) -> None:
        """In ascending order."""
        for time_ns in stamps_ns[-1:] if stamps_ns and stamps_ns[-1] - self.clock_ns < _LEAP_NS else stamps_ns:
            self._note_stamp(time_ns)

    def note_epoch(self, time_ns: int) -> None:
        if self._epoch_ns >= 0:
            self._gaps_ns = [*self._gaps_ns[1:], time_ns - self._epoch_ns]
        self._epoch_ns, self.last_ns = time_ns, max(self.last_ns, time_ns)
        self._lead_ns = max(self.clock_ns - time_ns, 0)
        self.interval_ns, self._gap_ns = self._pace()

    def ran_ahead_of(self, epoch_ns: int) -> bool:
        """Whether an epoch shows the stamps to be wrong, as opposed to having been held up on its way itself."""
        unchecked = self._epoch_ns < 0 or self._held_ns - epoch_ns > _SILENT_NS
        return unchecked and self.last_ns - epoch_ns > _SILENT_NS

    def next_ns(self) -> int:
        if self.last_ns < 0:
            self.last_ns = self.clock_ns // ALONE_INTERVAL_NS * ALONE_INTERVAL_NS
        return self.last_ns + self.interval_ns

    def due_ns(self, offset_ns: int) -> int:
        """The stamp at which the next tick falls due, if the stamps are late by `offset_ns`."""
        next_ns = self.next_ns()
        if next_ns - self._epoch_ns < _SILENT_NS + self._gap_ns:
            return max(next_ns + self._lead_ns + _PATIENCE_NS, self._held_ns)
        return max(next_ns + max(offset_ns, 0) + _SETTLING_NS, self._held_ns)

    def skip_to(self, time_ns: int) -> None:
        """Leave out the ticks up to that time."""
        self.last_ns += max(time_ns - self.last_ns, 0) // self.interval_ns * self.interval_ns

    def snapshot(self) -> Snapshot:
        times_ns = [self.last_ns, self.clock_ns, self._epoch_ns, self._leap_ns, self._held_ns, self._lead_ns]
        return {"times_ns": np.array(times_ns + self._gaps_ns)}

    def restore(self, snapshot: Snapshot) -> None:
        self.last_ns, self.clock_ns, self._epoch_ns, *rest = snapshot["times_ns"].tolist()
        self._leap_ns, self._held_ns, self._lead_ns, *self._gaps_ns = rest
        self.interval_ns, self._gap_ns = self._pace()

    def _note_stamp(self, time_ns: int) -> None:
        if time_ns - self.clock_ns < _LEAP_NS:
            self.clock_ns, self._leap_ns = max(self.clock_ns, time_ns), -1
        elif time_ns - self._leap_ns in _CONFIRMING_NS:
            # Either the receiver has been silent all this while or the stamps are wrong. Its next epoch will tell.
            self.clock_ns, self._held_ns = time_ns, time_ns + _PATIENCE_NS * (self._epoch_ns >= 0)
        elif abs(time_ns - self._leap_ns) >= _CONFIRMING_NS.start:
            self._leap_ns = time_ns

    def _pace(self) -> tuple[int, int]:
        """The interval of the ticks, and the usual gap between epochs."""
        gaps_ns = sorted(filter(None, self._gaps_ns)) or [ALONE_INTERVAL_NS if self._epoch_ns < 0 else _LONGEST_NS]
        gap_ns = max(round(gaps_ns[(len(gaps_ns) - 1) // 2], -6), _SHORTEST_NS)
        return gap_ns // max(math.ceil(gap_ns / _LONGEST_NS - _JITTER), 1), gap_ns

"""Ranges between vehicles, held until both ends' trails have reached them, and the quarrels that they cause."""

from typing import NamedTuple

import numpy as np

from coopnav.gnss.time import SECOND_NS
from coopnav.snapshot import Snapshot

_INTERVAL_NS = 900_000_000
"""One range a second is taken for a pair. More would share their errors, and both ends report the same exchange."""
_WAITS_NS = 4 * SECOND_NS  # as far back as a trail reaches
_MOST_WAITING = 512
_QUARREL_CONFLICTS = 3  # fewer may be reflections
_QUARREL_LASTS_NS = 60 * SECOND_NS


class Range(NamedTuple):
    time_ns: int
    first: int  # station ids, the lower first
    second: int
    range_m: float
    variance_m2: float


_RANGE = np.dtype(list(zip(Range._fields, ("i8", "i8", "i8", "f8", "f8"), strict=True)))


class Ranges:
    def __init__(self) -> None:
        self.waiting: list[Range] = []
        self._taken_ns: dict[tuple[int, int], int] = {}
        self._conflicts: dict[tuple[int, int], tuple[int, int]] = {}  # how many, and when the last one was

    def add(self, time_ns: int, one: int, other: int, range_m: float, sigma_m: float) -> None:
        ends = (min(one, other), max(one, other))
        due = ends not in self._taken_ns or not -_WAITS_NS <= time_ns - self._taken_ns[ends] < _INTERVAL_NS
        if due and one != other and range_m > 0 and len(self.waiting) < _MOST_WAITING:
            self._taken_ns[ends] = time_ns
            self.waiting.append(Range(time_ns, *ends, range_m, sigma_m**2 if sigma_m >= 0 else 0.0))

    def expire(self, now_ns: int) -> None:
        self.waiting = [one for one in self.waiting if abs(now_ns - one.time_ns) < _WAITS_NS]
        self._taken_ns = {ends: at_ns for ends, at_ns in self._taken_ns.items() if abs(now_ns - at_ns) < _WAITS_NS}
        self._conflicts = {ends: seen for ends, seen in self._conflicts.items() if now_ns - seen[1] < _QUARREL_LASTS_NS}

    def note_conflict(self, one: Range) -> None:
        """The range cannot be squared with its ends' stated positions."""
        count, _ = self._conflicts.get((one.first, one.second), (0, 0))
        self._conflicts[one.first, one.second] = count + 1, one.time_ns

    def is_quarrel(self, one: Range) -> bool:
        return self._conflicts.get((one.first, one.second), (0, 0))[0] >= _QUARREL_CONFLICTS

    def opponents(self, station: int) -> list[int]:
        """The stations with which this one has a quarrel."""
        quarrels = (ends for ends, (count, _) in self._conflicts.items() if count >= _QUARREL_CONFLICTS)
        return [sum(ends) - station for ends in quarrels if station in ends]

    def snapshot(self) -> Snapshot:
        return {
            "waiting": np.array(self.waiting, _RANGE),
            "taken": np.array([(*ends, at_ns) for ends, at_ns in self._taken_ns.items()], np.int64),
            "conflicts": np.array([(*ends, *seen) for ends, seen in self._conflicts.items()], np.int64),
        }

    def restore(self, snapshot: Snapshot) -> None:
        self.waiting = [Range(*row) for row in snapshot["waiting"].tolist()]
        self._taken_ns = {(first, second): at_ns for first, second, at_ns in snapshot["taken"].tolist()}
        self._conflicts = {(row[0], row[1]): (row[2], row[3]) for row in snapshot["conflicts"].tolist()}

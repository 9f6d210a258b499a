"""Ranges that wait for the fix that they belong to."""

from bisect import bisect_left

import numpy as np

from coopnav.fusion.uwb.ranges import NO_RANGES, RANGE
from coopnav.kernel import Table
from coopnav.snapshot import Snapshot

MAX_WAITING = 4096
"""Five seconds of eight anchors at 100 Hz."""

_FLAT = np.dtype([(name, kind) for name, kind in zip("trkxyz", ("i8", "f8", "i8", "f8", "f8", "f8"), strict=True)])

_Waiting = tuple[int, float, int, float, float, float]


class RangeQueue:
    """They leave in the order of their stamps, whatever the order and the batches that they came in."""

    def __init__(self) -> None:
        self.waiting: list[_Waiting] = []  # the fields of `RANGE`, flat; append to it

    def first_ns(self, default_ns: int) -> int:
        return min(self.waiting)[0] if self.waiting else default_ns

    def take(self, until_ns: int) -> Table:
        """Rows of `RANGE` for those stamped up to then. A range that came twice is given once."""
        waiting = self.waiting
        waiting.sort()
        count = bisect_left(waiting, (until_ns + 1,))
        due = list(dict.fromkeys(waiting[:count]))
        del waiting[:count]
        return np.array(due, _FLAT).view(RANGE) if due else NO_RANGES

    def drop_after(self, time_ns: int) -> int:
        """Forget those stamped later, and return their number. Only right after `take`, which sorts."""
        count = 0
        while self.waiting and self.waiting[-1][0] > time_ns:
            self.waiting.pop()
            count += 1
        return count

    def snapshot(self) -> Snapshot:
        return {"waiting": np.array(self.waiting, _FLAT)}

    def restore(self, snapshot: Snapshot) -> None:
        self.waiting = snapshot["waiting"].tolist()

"""Ranges that wait for the fix that they belong to."""

from bisect import bisect_left

import numpy as np

from coopnav.fusion.uwb.anchors import Placed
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
        self._waiting: list[_Waiting] = []

    def __len__(self) -> int:
        return len(self._waiting)

    def first_ns(self, default_ns: int) -> int:
        return min(self._waiting)[0] if self._waiting else default_ns

    def add(self, time_ns: int, range_m: float, placed: Placed) -> None:
        self._waiting.append((time_ns, range_m, placed.key, *placed.position_m))

    def take(self, until_ns: int) -> Table:
        """Rows of `RANGE` for those stamped up to then. A range that came twice is given once."""
        waiting = self._waiting
        waiting.sort()
        count = bisect_left(waiting, (until_ns + 1,))
        due = list(dict.fromkeys(waiting[:count]))
        del waiting[:count]
        return np.array(due, _FLAT).view(RANGE) if due else NO_RANGES

    def drop_after(self, time_ns: int) -> int:
        """Forget those stamped later, and return their number. Only right after `take`, which sorts."""
        count = 0
        while self._waiting and self._waiting[-1][0] > time_ns:
            self._waiting.pop()
            count += 1
        return count

    def snapshot(self) -> Snapshot:
        return {"waiting": np.array(self._waiting, _FLAT)}

    def restore(self, snapshot: Snapshot) -> None:
        self._waiting = snapshot["waiting"].tolist()

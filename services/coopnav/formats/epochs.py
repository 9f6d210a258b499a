"""Building epochs signal by signal, as device formats give them."""

import math

import numpy as np

from coopnav.gnss.epoch import HALF_CYCLE, LOST_LOCK, MAX_SIGNALS, OBSERVATION, Epoch
from coopnav.gnss.time import LATEST_NS


class EpochBuilder:
    """Keeps one row for each signal, and remembers lock times from one epoch to the next."""

    def __init__(self) -> None:
        self._rows: dict[tuple[int, int], tuple] = {}
        self._locks: dict[tuple[int, int], tuple[float, int]] = {}

    def slipped(self, satellite: int, signal: int, lock_time: float, variant: int = 0) -> bool:
        """Whether the phase was not tracked all the way from this signal's last epoch.

        `lock_time` is any count that grows while it is. A change of `variant` is a slip too.
        """
        earlier, earlier_variant = self._locks.get((satellite, signal), (0, variant))
        self._locks[satellite, signal] = lock_time, variant
        return lock_time == 0 or lock_time < earlier or variant != earlier_variant

    def add(
        self, satellite: int, signal: int, values: tuple[float, float, float, float], slipped: bool, half_cycle: bool
    ) -> None:
        """`values` are code, phase, Doppler and C/N0."""
        if len(self._rows) < MAX_SIGNALS:
            lock = 0 if math.isnan(values[1]) else slipped * LOST_LOCK | half_cycle * HALF_CYCLE
            self._rows[satellite, signal] = (*values, satellite, signal, lock)

    def finish(self, time_ns: int) -> list[Epoch]:
        """The epoch of the signals added since the last one, if there were any and the time is possible."""
        rows, self._rows = self._rows, {}
        signals = np.zeros(len(rows), OBSERVATION)
        signals[:] = [rows[key] for key in sorted(rows)]
        return [Epoch(time_ns, signals)] if rows and 0 < time_ns <= LATEST_NS else []

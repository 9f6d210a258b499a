"""The ephemerides at hand, and which of them serves a satellite at a time."""

from collections.abc import Iterable

import numpy as np

from coopnav.gnss.atmosphere import TYPICAL_KLOBUCHAR
from coopnav.gnss.ephemeris import Klobuchar, Message, NavigationRecord
from coopnav.gnss.orbits import ORBIT, STATE_SIZE, orbit_row, satellite_state
from coopnav.gnss.signals import NUMBERS_PER_SYSTEM, System
from coopnav.gnss.time import SECOND_NS
from coopnav.kernel import Row, Table, Vector, kernel
from coopnav.snapshot import Snapshot

VALID_NS = np.array([7201, 1801, 14_401, 21_601, 7201]) * SECOND_NS
"""How far from its toe an ephemeris is used, in the order of `System`."""

_KEPT_PER_MESSAGE = 3
_QZSS_IGNORED_HEALTH = 0b1  # set on healthy satellites: it speaks of a signal that they do not send


class NavigationStore:
    """Holds each satellite's latest few ephemerides, so its size is bounded however long a vehicle drives.

    `orbits` is a table of `ORBIT` rows in order of satellite, and `klobuchar` the eight ionosphere terms.
    `revision` changes whenever they do.
    """

    def __init__(self, records: Iterable[NavigationRecord] = ()) -> None:
        self.klobuchar: Vector = np.array(TYPICAL_KLOBUCHAR.alpha + TYPICAL_KLOBUCHAR.beta)
        self.revision = 0
        self._rows: dict[tuple[int, int], list[bytes]] = {}  # by satellite and message
        self._orbits: Table | None = None
        for record in records:
            self.add(record)

    @property
    def orbits(self) -> Table:
        if self._orbits is None:
            rows = (row for key in sorted(self._rows) for row in self._rows[key])
            self._orbits = np.frombuffer(bytearray().join(rows), ORBIT)
        return self._orbits

    def add(self, record: NavigationRecord) -> None:
        """Keep a record. One that is already held changes nothing."""
        if isinstance(record, Klobuchar):
            terms = np.array(record.alpha + record.beta, dtype=float)
            if terms.any() and not np.array_equal(terms, self.klobuchar):
                self.klobuchar = terms
                self.revision += 1
            return
        row, held = orbit_row(record).tobytes(), self._rows.setdefault((record.satellite, record.message), [])
        if row not in held:
            held[:] = [*held, row][-_KEPT_PER_MESSAGE:]
            self._orbits = None
            self.revision += 1

    def orbit(self, satellite: int, time_ns: int) -> Row | None:
        """The `ORBIT` row that serves a satellite; None if none is valid then, or if it is unhealthy."""
        index = select_orbit(self.orbits, satellite, time_ns)
        return None if index < 0 else self.orbits[index]

    def state(self, satellite: int, time_ns: int) -> Vector | None:
        """A satellite's state, laid out as `orbits.STATE_SIZE` says; None as for `orbit`."""
        orbit = self.orbit(satellite, time_ns)
        if orbit is None:
            return None
        state = np.empty(STATE_SIZE)
        satellite_state(orbit, (time_ns - int(orbit["toe_ns"])) * 1e-9, state)
        return state

    def snapshot(self) -> Snapshot:
        return {"orbits": self.orbits, "klobuchar": self.klobuchar}

    def restore(self, snapshot: Snapshot) -> None:
        self.klobuchar = snapshot["klobuchar"].copy()
        self._rows, self._orbits = {}, None
        for row in snapshot["orbits"]:
            self._rows.setdefault((int(row["satellite"]), int(row["message"])), []).append(row.tobytes())


@kernel
def select_orbit(orbits: Table, satellite: int, time_ns: int) -> int:
    """The index of the ephemeris that serves a satellite; −1 if none is valid, or if the best is unhealthy."""
    low, high = 0, len(orbits)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if orbits[middle].satellite < satellite else (low, middle)
    best, least = -1, np.inf
    while low < len(orbits) and orbits[low].satellite == satellite:
        cost = _unfitness(orbits[low], time_ns)
        if cost <= least and cost < np.inf:
            best, least = low, cost
        low += 1
    return best if best >= 0 and _healthy(orbits[best]) else -1


@kernel
def _unfitness(orbit: Row, time_ns: int) -> float:
    """Age as a share of the validity, behind every legacy message and every Galileo orbit that has begun."""
    system = orbit.satellite // NUMBERS_PER_SYSTEM
    age = abs(time_ns - orbit.toe_ns) / VALID_NS[system]
    if age > 1:
        return np.inf
    # Galileo fits its orbits to the hours after toe, the others to the hours around it.
    early = system == System.GALILEO and time_ns <= orbit.toe_ns
    return age + 2 * early + (orbit.message != Message.LEGACY) * 0.5


@kernel
def _healthy(orbit: Row) -> bool:
    ignored = _QZSS_IGNORED_HEALTH if orbit.satellite // NUMBERS_PER_SYSTEM == System.QZSS else 0
    return (orbit.health & ~ignored) == 0 and orbit.accuracy_m >= 0

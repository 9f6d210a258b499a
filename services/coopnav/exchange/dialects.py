"""The satellite containers of version 1 and of the extended frames, to and from tables of counts.

A signal's key is `KEY_STEP * satellite + signal`, or 0 if it cannot be named. Its counts are of pseudorange,
carrier phase, Doppler and strength; its deltas are of the first three.
"""

from functools import cache
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from coopnav.exchange.codec import Container
from coopnav.exchange.quantities import Counts, Fields
from coopnav.gnss.signals import BAND_STEP, NUMBERS_PER_SYSTEM, SATELLITE_IDS, System, parse_signal

KEY_STEP = 1 << 16

_VERSION_1_SIGNALS = {  # the attribute is the usual one for the band, since version 1 does not tell it
    System.GPS: {1: "1C", 2: "2L", 3: "5Q"},
    System.GLONASS: {6: "1C", 7: "2C", 8: "3Q"},
    System.GALILEO: {11: "1C", 13: "5Q", 14: "7Q", 15: "6C"},
    System.BEIDOU: {18: "2I", 19: "7I", 20: "6I"},
}
_VERSION_1_PRNS = 32
_BANDS, _LETTERS = 9, 26
_BEFORE_A = ord("A") - 1


class Signals(NamedTuple):
    keys: list[int]
    counts: Counts
    locks: list[int] | None  # as the schema's Lock; version 1 has none


class Version1:
    intra, differential = "intra", "differential"
    weakest_dbhz = 20.0

    def __init__(self) -> None:
        self.fields = Fields(
            ("IntraSignal", "pseudorange", 100),
            *(("Tracking", "carrier-phase", 1000), ("Tracking", "doppler", 1000), ("Tracking", "signal-strength", 4)),
        )
        self.deltas = Fields(
            ("DifferentialSignal", "pseudorange-delta", 100),
            *(("TrackingDeltas", "carrier-phase-delta", 1000), ("TrackingDeltas", "doppler-delta", 1000)),
        )
        self._keys = {
            (number, prn): KEY_STEP * (NUMBERS_PER_SYSTEM * system + prn) + parse_signal(name)
            for system, names in _VERSION_1_SIGNALS.items()
            for number, name in names.items()
            for prn in range(1, _VERSION_1_PRNS + 1)
        }
        self._ids = {key // BAND_STEP: ids for ids, key in self._keys.items()}

    def name_of(self, key: int) -> tuple[int, int] | None:
        """What tells this signal from others on the wire; None if it cannot be sent."""
        return self._ids.get(key // BAND_STEP)

    def write_intra(self, signals: Signals) -> list[Container]:
        containers = self._write(self.fields, signals.counts, "tracking")
        for container, key in zip(containers, signals.keys, strict=True):
            container["signal"], container["prn"] = self._ids[key // BAND_STEP]
        return containers

    def write_differential(self, deltas: Counts, locks: list[int]) -> list[Container]:
        return self._write(self.deltas, deltas, "tracking-deltas")

    def read_intra(self, containers: list[Container]) -> Signals:
        keys = [self._keys.get((container["signal"], container["prn"]), 0) for container in containers]
        return Signals(keys, self._read(self.fields, containers, "tracking"), None)

    def read_differential(self, containers: list[Container]) -> tuple[Counts, list[int] | None]:
        return self._read(self.deltas, containers, "tracking-deltas"), None

    @staticmethod
    def _write(fields: Fields, counts: Counts, group: str) -> list[Container]:
        """The optional group is left out when nothing in it is available."""
        (first, *others), nothing = fields.names, fields.unavailable[1:].tolist()
        return [
            {first: code} if rest == nothing else {first: code, group: dict(zip(others, rest, strict=True))}
            for code, *rest in counts.tolist()
        ]

    @staticmethod
    def _read(fields: Fields, containers: list[Container], group: str) -> Counts:
        first, others, nothing = fields.names[0], itemgetter(*fields.names[1:]), fields.unavailable[1:].tolist()
        return np.array([(one[first], *(others(one[group]) if group in one else nothing)) for one in containers])


class Extended:
    intra, differential = "extended-intra", "extended-differential"
    weakest_dbhz = 0.0

    def __init__(self) -> None:
        units = (("pseudorange", 100), ("carrier-phase", 1000), ("doppler", 1000))
        self.fields = Fields(*(("ExtendedSignal", name, unit) for name, unit in (*units, ("signal-strength", 4))))
        self.deltas = Fields(*(("ExtendedDelta", f"{name}-delta", unit) for name, unit in units))

    def name_of(self, key: int) -> int | None:
        return key

    def write_intra(self, signals: Signals) -> list[Container]:
        containers = self._write(self.fields, signals.counts, signals.locks or [])
        for container, key in zip(containers, signals.keys, strict=True):
            container["system"], container["prn"] = divmod(key // KEY_STEP, NUMBERS_PER_SYSTEM)
            container["band"], container["attribute"] = divmod(key % KEY_STEP - _BEFORE_A, BAND_STEP)
        return containers

    def write_differential(self, deltas: Counts, locks: list[int]) -> list[Container]:
        return self._write(self.deltas, deltas, locks)

    def read_intra(self, containers: list[Container]) -> Signals:
        keys = []
        for system, prn, band, attribute in map(itemgetter("system", "prn", "band", "attribute"), containers):
            satellite = NUMBERS_PER_SYSTEM * system + prn
            named = prn and satellite < SATELLITE_IDS and band <= _BANDS and attribute <= _LETTERS
            keys.append(KEY_STEP * satellite + BAND_STEP * band + _BEFORE_A + attribute if named else 0)
        return Signals(keys, *self._read(self.fields, containers))

    def read_differential(self, containers: list[Container]) -> tuple[Counts, list[int] | None]:
        return self._read(self.deltas, containers)

    @staticmethod
    def _write(fields: Fields, counts: Counts, locks: list[int]) -> list[Container]:
        rows = zip(counts.tolist(), locks, strict=True)
        return [dict(zip(fields.names, row, strict=True), lock=lock) for row, lock in rows]

    @staticmethod
    def _read(fields: Fields, containers: list[Container]) -> tuple[Counts, list[int]]:
        counts = np.array(list(map(itemgetter(*fields.names), containers)), np.int64).reshape(-1, len(fields.names))
        return counts, [container["lock"] for container in containers]


Dialect = Version1 | Extended


@cache
def dialect(extended: bool) -> Dialect:
    return Extended() if extended else Version1()

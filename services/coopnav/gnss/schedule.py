"""Hands out a navigation file's records as a live receiver would come by them: each when it is first needed."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from typing import TypeVar

from coopnav.gnss.ephemeris import Ephemeris, Klobuchar, Message, NavigationRecord
from coopnav.gnss.navigation import VALID_NS
from coopnav.gnss.signals import NUMBERS_PER_SYSTEM, System
from coopnav.gnss.time import LATEST_NS, SECOND_NS

_LEAD_NS = SECOND_NS  # a signal's flight and a receiver's clock error are shorter

AnyRecord = TypeVar("AnyRecord", bound=NavigationRecord)


class NavigationSchedule:
    """Feeding `due` to a `NavigationStore` keeps the best ephemeris there, whatever order the records came in."""

    def __init__(self, records: Iterable[NavigationRecord]) -> None:
        ionospheres: dict[int, Klobuchar] = {}
        orbits: dict[tuple[int, Message], dict[int, Ephemeris]] = defaultdict(dict)
        for record in records:
            if isinstance(record, Klobuchar):
                ionospheres[record.time_ns] = _either(ionospheres.get(record.time_ns), record)
            else:
                by_toe = orbits[record.satellite, record.message]
                by_toe[record.toe_ns] = _either(by_toe.get(record.toe_ns), record)
        spans = _ionosphere_spans(ionospheres)
        for key in sorted(orbits):
            spans += _orbit_spans(orbits[key])
        self._waiting = sorted(spans, key=lambda span: span[0])[::-1]
        toes = [toe_ns for by_toe in orbits.values() for toe_ns in by_toe]
        self.toe_span_ns: tuple[int, int] | None = (min(toes), max(toes)) if toes else None

    def due(self, time_ns: int) -> list[NavigationRecord]:
        """What is needed at `time_ns` and was not handed out before. Times must not go back."""
        records = []
        while self._waiting and self._waiting[-1][0] <= time_ns + _LEAD_NS:
            _, until_ns, record = self._waiting.pop()
            if until_ns >= time_ns - _LEAD_NS:
                records.append(record)
        return records


_Span = tuple[int, int, NavigationRecord]


def _either(held: AnyRecord | None, new: AnyRecord) -> AnyRecord:
    """One of two records for the same time: the unhealthy one, or else one that does not depend on their order."""
    if held is None or held == new:
        return new
    return max(held, new, key=lambda record: (getattr(record, "health", 0), repr(record)))


def _ionosphere_spans(by_time: dict[int, Klobuchar]) -> list[_Span]:
    times = sorted(by_time)
    edges = [0, *times[1:], LATEST_NS]
    return [(edges[at], edges[at + 1], by_time[time_ns]) for at, time_ns in enumerate(times)]


def _orbit_spans(by_toe: dict[int, Ephemeris]) -> list[_Span]:
    toes = sorted(by_toe)
    system = by_toe[toes[0]].satellite // NUMBERS_PER_SYSTEM
    valid_ns = int(VALID_NS[system])
    handovers = [
        min(later, earlier + valid_ns) if system == System.GALILEO else (earlier + later) // 2
        for earlier, later in pairwise(toes)
    ]
    edges = [0, *handovers, LATEST_NS]
    return [
        (max(edges[at], toe_ns - valid_ns), min(edges[at + 1], toe_ns + valid_ns), by_toe[toe_ns])
        for at, toe_ns in enumerate(toes)
    ]

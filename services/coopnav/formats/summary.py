"""What a file holds, in the terms that decide whether it can give a fix."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from heapq import heappush, heappushpop
from pathlib import Path

import numpy as np

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.coverage import SYSTEM_TITLES, Coverage, describe_lack
from coopnav.formats.inputs import MAX_BYTES
from coopnav.formats.logs import Log, find_logs, informed_by, names_of
from coopnav.formats.recording import open_recording
from coopnav.formats.sampling import Recording
from coopnav.formats.source import Content
from coopnav.formats.uwb.summary import describe as describe_uwb
from coopnav.gnss.ephemeris import Klobuchar, NavigationRecord
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.positions import Place, PositionSample, SurveyedPosition
from coopnav.gnss.signals import NUMBERS_PER_SYSTEM, RANGING_SYSTEMS, System, signal_name, system_of
from coopnav.gnss.time import SECOND_NS, format_utc

_QUANTITIES = {"code_m": "code", "phase_cycles": "phase", "doppler_hz": "Doppler", "cn0_dbhz": "C/N0"}
_SATELLITES_OF_A_FIX = 4
_GAP_INTERVALS = 1.9  # one epoch missing
_GAPS_SHOWN = 3
_INTERVAL_STEP_NS = 5_000_000  # wider than a clock's jitter and steps

Lines = list[tuple[str, str]]


@dataclass
class Timing:
    count: int = 0
    first_ns: int = 0
    last_ns: int = 0
    _steps: Counter[int] = field(default_factory=Counter)
    _longest: list[tuple[int, int]] = field(default_factory=list)

    def add(self, time_ns: int) -> None:
        if not self.count:
            self.first_ns = time_ns
        elif (step_ns := abs(time_ns - self.last_ns)) > 0:
            self._steps[max(1, round(step_ns / _INTERVAL_STEP_NS)) * _INTERVAL_STEP_NS] += 1
            (heappush if len(self._longest) < _GAPS_SHOWN else heappushpop)(self._longest, (step_ns, self.last_ns))
        self.count, self.last_ns = self.count + 1, time_ns

    def lines(self, things: str) -> Lines:
        length_s = (self.last_ns - self.first_ns) / SECOND_NS
        span = ("span", f"{format_utc(self.first_ns)} to {format_utc(self.last_ns)} ({length_s:.0f} s)")
        if not self._steps:
            return [span, (things, str(self.count))]
        usual_ns = self._steps.most_common(1)[0][0]
        rate = f"at {SECOND_NS / usual_ns:.3g} Hz" if usual_ns <= SECOND_NS else f"every {usual_ns / SECOND_NS:g} s"
        gaps = sum(count for step_ns, count in self._steps.items() if step_ns > _GAP_INTERVALS * usual_ns)
        longest = ", ".join(
            f"{step_ns / SECOND_NS:.1f} s after {format_utc(time_ns)}"
            for step_ns, time_ns in sorted(self._longest, reverse=True)[:gaps]
        )
        return [span, (things, f"{self.count} {rate}"), ("gaps", f"{gaps}; longest: {longest}" if gaps else "none")]


class _Observations:
    """Tallies a log's epochs, and how the ephemerides at hand serve them."""

    def __init__(self, navigation: Sequence[NavigationRecord]) -> None:
        self.timing = Timing()
        self.station: Place | None = None
        self.solvable = 0
        self.unserved: Epoch | None = None
        self._coverage = Coverage(navigation)
        self._signals: set[int] = set()  # satellite << 16 | signal
        self._measured: set[str] = set()
        self._served: set[int] = set()

    def add(self, epoch: Epoch) -> None:
        self.timing.add(epoch.time_ns)
        signals = epoch.signals
        self._signals.update((signals["satellite"].astype(np.int64) << 16 | signals["signal"]).tolist())
        self._measured.update(name for name in _QUANTITIES.keys() - self._measured if np.isfinite(signals[name]).any())
        self._coverage.due(epoch.time_ns)
        served = set(signals["satellite"][self._coverage.served(epoch) & np.isfinite(signals["code_m"])].tolist())
        self._served |= served
        self.solvable += len(served) >= _SATELLITES_OF_A_FIX
        if not served and self.unserved is None:
            self.unserved = epoch

    def lines(self) -> Lines:
        lines = self.timing.lines("epochs")
        by_system: dict[System, list[int]] = defaultdict(list)
        for key in sorted(self._signals):
            by_system[system_of(key >> 16)].append(key)
        for system, keys in by_system.items():
            names = " ".join(sorted({signal_name(key & 0xFFFF) for key in keys}))
            lines.append(
                (SYSTEM_TITLES[system], f"{_count(len({key >> 16 for key in keys}), 'satellite')}; signals {names}")
            )
        lines.append(("measured", ", ".join(title for name, title in _QUANTITIES.items() if name in self._measured)))
        if place := self.station:
            lines.append(("station", f"{place.lat_deg:.9f},{place.lon_deg:.9f},{place.height_m:.4f}"))
        return lines

    def unused_systems(self) -> list[str]:
        observed = {(key >> 16) // NUMBERS_PER_SYSTEM for key in self._signals}
        unused = observed - {satellite // NUMBERS_PER_SYSTEM for satellite in self._served}
        return [SYSTEM_TITLES[System(system)] for system in sorted(unused) if system < RANGING_SYSTEMS]


def summarise(
    paths: Sequence[Path], diagnostics: Diagnostics, date_ns: int | None = None
) -> Iterator[tuple[str, Lines]]:
    """Each file's name, with labelled lines about it. The ephemerides of all the files count for each."""
    recordings = {path: recording for path in paths if (recording := _described_recording(path))}
    for path, recording in recordings.items():
        yield str(path), _recording_lines(recording)
    if others := [path for path in paths if path not in recordings]:
        yield from _summarise_logs(find_logs(others, diagnostics, date_ns, MAX_BYTES), diagnostics)


def _described_recording(path: Path) -> Recording | None:
    """Radio samples can be told only by the metadata that the file is or has beside it."""
    try:
        return open_recording(path) if path.is_file() else None
    except CoopnavError:
        return None


def _recording_lines(recording: Recording) -> Lines:
    sampling, start = recording.sampling, format_utc(recording.time_ns) if recording.time_ns else "an unknown time"
    return [
        ("format", f"radio samples, {sampling.layout.name}"),
        ("span", f"{recording.duration_s or 0:.3f} s from {start}"),
        ("samples", f"at {sampling.rate_hz / 1e6:g} MHz, with L1 at {sampling.if_hz / 1e6:g} MHz"),
        ("for a fix", "`coopnav receive` needs about 40 s of them; with --nav, `coopnav snapshot` needs milliseconds"),
    ]


def _summarise_logs(logs: list[Log], diagnostics: Diagnostics) -> Iterator[tuple[str, Lines]]:
    own = [[r for r in log.read(Content.NAVIGATION, diagnostics) if isinstance(r, NavigationRecord)] for log in logs]
    navigation = [record for records in own for record in records]
    holders = names_of([log for log, records in zip(logs, own, strict=True) if records])
    alone = not any(log.format.raw for log in logs)
    for log, records in zip(informed_by(navigation, logs), own, strict=True):
        lines = [("format", ", in ".join([log.format.title, *reversed(log.input.wrappings)]))]
        if log.format.holds is Content.UWB:
            yield log.name, lines + describe_uwb(log.read(Content.UWB, diagnostics))
            continue
        observations, positions = _Observations(navigation), _positions_in(log, diagnostics)
        for record in log.read(Content.OBSERVATIONS, diagnostics):
            if isinstance(record, Epoch):
                observations.add(record)
            elif isinstance(record, SurveyedPosition):
                observations.station = observations.station or record.place
        if observations.timing.count:
            lines += observations.lines() + [("own fixes", str(positions.count))] * bool(positions.count)
            verdict = _verdict(observations, navigation, holders)
        elif positions.count:
            lines += positions.lines("positions")
            verdict = "no raw observations; these positions serve as truth, or to be joined with UWB ranges"
        else:
            verdict = "needs a receiver's raw observations" if alone or not records else ""
        yield log.name, lines + _navigation_lines(records) + [("for a fix", verdict)] * bool(verdict)


def _positions_in(log: Log, diagnostics: Diagnostics) -> Timing:
    """A raw log's own fixes are an aside, whose faults are not worth a word."""
    timing = Timing()
    try:
        samples = log.read(Content.POSITIONS, Diagnostics() if log.format.raw else diagnostics)
        for time_ns in sorted(sample.time_ns for sample in samples if isinstance(sample, PositionSample)):
            timing.add(time_ns)
    except CoopnavError:
        if not log.format.raw:
            raise
    return timing


def _navigation_lines(records: Sequence[NavigationRecord]) -> Lines:
    orbits = [record for record in records if not isinstance(record, Klobuchar)]
    if not orbits:
        return []
    counts = Counter(system_of(satellite) for satellite in sorted({orbit.satellite for orbit in orbits}))
    first, last = (format_utc(pick(orbit.toe_ns for orbit in orbits)) for pick in (min, max))
    return [
        (
            "ephemerides",
            "satellites of " + ", ".join(f"{SYSTEM_TITLES[system]} {count}" for system, count in counts.items()),
        ),
        ("", f"reference times {first} to {last}"),
        ("ionosphere", "GPS terms" if len(orbits) < len(records) else "no terms, so typical ones are used"),
    ]


def _verdict(observations: _Observations, navigation: Sequence[NavigationRecord], holders: str) -> str:
    count, solvable = observations.timing.count, observations.solvable
    lack = describe_lack(observations.unserved, navigation, holders) if observations.unserved else ""
    if not solvable:
        return lack or f"no epoch has {_SATELLITES_OF_A_FIX} satellites with a pseudorange and an ephemeris"
    parts = [f"ready: {solvable} of {count} epochs have {_SATELLITES_OF_A_FIX} or more satellites with an ephemeris"]
    if unused := observations.unused_systems():
        parts.append(f"ephemerides for {', '.join(unused)} would add satellites")
    return "; ".join(parts + [lack] * bool(lack))


def _count(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"

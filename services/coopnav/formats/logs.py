"""Inputs whose format is known."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.inputs import Input, find_inputs
from coopnav.formats.recognition import HEAD_BYTES, Format, describe_unknown, recognise
from coopnav.formats.source import Content
from coopnav.gnss.ephemeris import GlonassEphemeris, Klobuchar, NavigationRecord
from coopnav.gnss.records import Record

_NAMES_SHOWN = 3


@dataclass(frozen=True, slots=True)
class Log:
    input: Input
    format: Format
    date_ns: int | None = None
    hint_ns: int | None = None
    channels: Mapping[int, int] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.input.name

    def read(self, wanted: Content, diagnostics: Diagnostics) -> Iterator[Record]:
        """From the start, in the file's own order."""
        if not wanted & self.format.holds:
            return iter(())
        known = {"date_ns": self.date_ns, "hint_ns": self.hint_ns, "channels": self.channels}
        return self.format.read(self.input.open(diagnostics, wanted=wanted, **known))


def informed_by(navigation: Sequence[NavigationRecord], logs: Sequence[Log]) -> list[Log]:
    """The logs, with what ephemerides tell that RTCM observations do not: the date and the GLONASS channels."""
    toes = sorted(record.toe_ns for record in navigation if not isinstance(record, Klobuchar))
    channels = {record.satellite: record.channel for record in navigation if isinstance(record, GlonassEphemeris)}
    return [replace(log, hint_ns=toes[len(toes) // 2] if toes else None, channels=channels) for log in logs]


def find_logs(paths: Sequence[Path], diagnostics: Diagnostics, date_ns: int | None, max_bytes: int) -> list[Log]:
    """A file of no known format is an error if it was named, and is passed over in a folder or an archive."""
    logs, unknown = [], []
    for file in find_inputs(paths, diagnostics, max_bytes):
        head = file.head(HEAD_BYTES)
        if known := recognise(head):
            logs.append(Log(file, known, date_ns))
        elif file.named:
            raise CoopnavError(f"{file.name}: {describe_unknown(head)}")
        else:
            unknown.append(file)
    if not logs:
        place = ", ".join(map(str, paths)) or "no input was given"
        raise CoopnavError(f"{place}: there is no file of a known format. Name a log, or a folder that holds one.")
    if unknown:
        diagnostics.warn(f"{names_of(unknown)}: not of a known format, so left out.")
    return logs


def names_of(files: Sequence[Log] | Sequence[Input]) -> str:
    """For a message: the first few."""
    names = ", ".join(file.name for file in files[:_NAMES_SHOWN])
    return names if len(files) <= _NAMES_SHOWN else f"{names} and {len(files) - _NAMES_SHOWN} more"

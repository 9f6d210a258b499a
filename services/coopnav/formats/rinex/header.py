"""The header of a RINEX file, and what it says about the columns of the observations."""

import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from coopnav.errors import CoopnavError
from coopnav.formats.rinex.scan import COLUMN, MAX_COLUMNS, UNREAD
from coopnav.formats.source import Source
from coopnav.formats.text import decode_line, line_blocks
from coopnav.gnss.signals import SYSTEM_LETTERS, System, parse_signal
from coopnav.gnss.time import Scale
from coopnav.kernel import Table

LABEL_COLUMN = 60
_MAX_HEADER_LINES = 5000
_VERSION_LABEL = "RINEX VERSION / TYPE"
_QUANTITIES = {"C": 0, "P": 0, "L": 1, "D": 2, "S": 3}
_SCALES = {"GLO": Scale.UTC, "UTC": Scale.UTC, "BDT": Scale.BEIDOU, "BDS": Scale.BEIDOU} | dict.fromkeys(
    ("GPS", "GAL", "QZS", "IRN"), Scale.GPS
)
_SCALE_OF_SOLE_SYSTEM = {"R": Scale.UTC, "C": Scale.BEIDOU}


@dataclass(frozen=True, slots=True)
class Header:
    version: float
    kind: str  # the file type's letter
    system: str
    lines: list[tuple[int, str]]  # with their numbers

    @property
    def last_line(self) -> int:
        return self.lines[-1][0]


def sections(source: Source, observations: bool) -> Iterator[tuple[Header, Iterator[bytes]]]:
    """Each header with the blocks of lines under it: files may have been joined end to end.

    Only sections of observations are given, or only the others.
    """
    text = _Text(line_blocks(source.blocks))
    while True:
        header = text.header(source.name)
        body = text.body()
        if (header.kind == "O") == observations:
            yield header, body
        else:
            source.diagnostics.warn(
                f"{source.name}, line {header.lines[0][0]}: a RINEX file of another kind is joined on here, and is "
                "left out. Give it as a file of its own."
            )
        deque(body, maxlen=0)
        if not text.pending:
            return


class _Text:
    def __init__(self, blocks: Iterator[bytes]) -> None:
        self.pending = b""
        self._blocks, self._lines_read = blocks, 0

    def header(self, name: str) -> Header:
        lines: list[tuple[int, str]] = []
        for block in chain([self.pending], self._blocks):
            start = 0
            while start < len(block) and len(lines) < _MAX_HEADER_LINES:
                end = block.find(b"\n", start) + 1 or len(block)
                self._lines_read += 1
                lines.append((self._lines_read, decode_line(block[start:end]).rstrip()))
                start = end
                if lines[-1][1].upper().endswith("END OF HEADER"):
                    self.pending = block[start:]
                    return _identified(name, lines)
            if len(lines) == _MAX_HEADER_LINES:
                break
        raise CoopnavError(
            f"{name}, line {self._lines_read}: the RINEX header has no END OF HEADER, so the file is truncated or "
            "damaged. Fetch or convert it again."
        )

    def body(self) -> Iterator[bytes]:
        first, self.pending = self.pending, b""
        for block in chain([first], self._blocks):
            # The label's slash is found much faster than the label, and data has none.
            label = block.find(_VERSION_LABEL.encode()) if b"/" in block else -1
            start = block.rfind(b"\n", 0, max(label, 0)) + 1
            if label - start >= LABEL_COLUMN:
                block, self.pending = block[:start], block[start:]
            self._lines_read += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
            yield block
            if self.pending:
                return


def label_of(line: str) -> str:
    return line[LABEL_COLUMN:].strip().upper()


def _identified(name: str, lines: list[tuple[int, str]]) -> Header:
    number, line = next(((number, line) for number, line in lines if _VERSION_LABEL in line.upper()), lines[0])
    version = re.fullmatch(r"\s*([234](?:[.,]\d*)?)\s*", line[:20])
    if not version or label_of(line) != _VERSION_LABEL:
        raise CoopnavError(
            f"{name}, line {number}: this is not the first line of RINEX 2, 3 or 4, or its columns were shifted. "
            "Use the file as the converter wrote it."
        )
    return Header(float(version[1].replace(",", ".")), line[20].upper(), line[40].upper(), lines)


@dataclass
class ObservationLayout:
    """The observation types, scale factors and time scale in force. Event records may change them."""

    version: float
    scale: Scale
    types: dict[str, list[str]] = field(default_factory=dict)  # by system letter; RINEX 2 has one list, under ""
    _announced: dict[str, int] = field(default_factory=dict)
    _factors: dict[tuple[str, str], int] = field(default_factory=dict)  # by system and type; "" stands for all
    _system: str = ""  # of the line that the next one may continue
    _factor: int = 1

    @classmethod
    def of(cls, header: Header, name: str) -> "ObservationLayout":
        layout = cls(header.version, _SCALE_OF_SOLE_SYSTEM.get(header.system, Scale.GPS))
        layout.update(header.lines, name)
        return layout

    def update(self, lines: list[tuple[int, str]], name: str) -> None:
        for number, line in lines:
            try:
                self._take(label_of(line), line[:LABEL_COLUMN])
            except (ValueError, KeyError):
                raise CoopnavError(
                    f"{name}, line {number}: {label_of(line)} is damaged, and the observations cannot be read "
                    "without it. Mend the line or convert the log again."
                ) from None
        if not self.types or any(len(types) != self._announced[system] for system, types in self.types.items()):
            raise CoopnavError(
                f"{name}, line {lines[-1][0]}: the header's list of observation types is missing or incomplete. "
                "Mend it or convert the log again."
            )

    def columns(self) -> tuple[Table, Table]:
        """For each system, a `COLUMN` for each observation type, and how many there are."""
        columns, counts = np.zeros((len(System), MAX_COLUMNS), COLUMN), np.zeros(len(System), np.int64)
        for system, letter in zip(System, SYSTEM_LETTERS, strict=True):
            key = letter if self.version >= 3 else ""
            types, slots = self.types.get(key, []), dict[int, int]()
            counts[system] = len(types)
            for at, name in enumerate(types):
                signal = self._signal(system, name, types)
                factor = self._factors.get((key, name), self._factors.get((key, ""), 1))
                slot = slots.setdefault(signal, len(slots)) if signal else UNREAD
                columns[system, at] = (slot, signal, _QUANTITIES.get(name[0], 0), 1000.0 * factor)
        return columns, counts

    def _take(self, label: str, text: str) -> None:
        if label in ("SYS / # / OBS TYPES", "# / TYPES OF OBSERV"):
            if text[:6].strip():
                self._system = text[0] if self.version >= 3 else ""
                self._announced[self._system], self.types[self._system] = int(text[1:6]), []
            self.types[self._system] += text[6:].split()
            if len(self.types[self._system]) > MAX_COLUMNS:
                raise ValueError
        elif label in ("SYS / SCALE FACTOR", "OBS SCALE FACTOR"):
            if text[:6].strip():
                self._system, self._factor = text[0].strip(), int(text[1:6])
            if self._factor <= 0:
                raise ValueError
            for name in text[10 if self.version >= 3 else 12 :].split() or [""]:
                self._factors[self._system, name] = self._factor
        elif label == "TIME OF FIRST OBS" and (scale := re.search("[A-Z]+", text.upper())):
            self.scale = _SCALES[scale[0]]

    def _signal(self, system: System, name: str, types: list[str]) -> int:
        """0 for a type that is no measurement of a signal."""
        if name[0] not in _QUANTITIES or len(name) < 2:
            return 0
        code = name[1:] if self.version >= 3 else _rinex2_code(system, name, types)
        # B1I was band 1 in RINEX 3.02, and some writers kept to that. From 3.04 on, 1X is B1C.
        if system is System.BEIDOU and (code in ("1I", "1Q") or (code == "1X" and self.version < 3.04)):
            code = f"2{code[1]}"
        try:
            return parse_signal(code)
        except ValueError:
            return 0


def _rinex2_code(system: System, name: str, types: list[str]) -> str:
    """RINEX 2 names no tracking mode. Phase, Doppler and strength go with the code that receivers track."""
    quantity, band = name[0], name[1]
    if band in "ABCD":  # RINEX 2.12
        return {"A": "1C", "B": "1X", "C": "2X", "D": "2C"}[band]
    if system is System.BEIDOU:
        return f"{band}I"
    if system is System.GALILEO or band not in "12":
        return f"{band}X"
    with_precise = "C1" not in types if band == "1" else "P2" in types or "C2" not in types
    if system in (System.GPS, System.GLONASS) and (quantity == "P" or (quantity != "C" and with_precise)):
        return f"{band}{'W' if system is System.GPS else 'P'}"
    return "2X" if band == "2" and system is not System.GLONASS else f"{band}C"

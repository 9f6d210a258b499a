"""Epochs from a RINEX observation file."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from coopnav.formats.rinex import scan
from coopnav.formats.rinex.header import ObservationLayout, sections
from coopnav.formats.source import Source
from coopnav.formats.text import decode_line
from coopnav.gnss.epoch import OBSERVATION, Epoch
from coopnav.gnss.time import LATEST_NS, from_calendar

_MAX_RECORD_BYTES = 1 << 20  # 200 satellites with every observation type
_LINE_FEED = ord("\n")


def read(source: Source) -> Iterator[Epoch]:
    for header, blocks in sections(source, observations=True):
        reader = _BodyReader(source, ObservationLayout.of(header, source.name), header.last_line + 1)
        for block in chain(blocks, [None]):
            yield from reader.feed(block)


class _BodyReader:
    def __init__(self, source: Source, layout: ObservationLayout, first_line: int) -> None:
        self._source, self._layout = source, layout
        self._columns = layout.columns()
        self._text, self._first_line = b"", first_line
        self._last_line_cut = False

    def feed(self, block: bytes | None) -> Iterator[Epoch]:
        """The epochs that a block of lines completes. None marks the end of the file."""
        if block:
            self._last_line_cut = not block.endswith(b"\n")
            self._text += block + b"\n" * self._last_line_cut
        final = block is None or len(self._text) > _MAX_RECORD_BYTES + len(block)
        text = np.frombuffer(self._text, np.uint8)
        starts = np.concatenate(([0], np.flatnonzero(text == _LINE_FEED) + 1))
        signals = np.zeros(len(text) // scan.VALUE_WIDTH + scan.MAX_COLUMNS, OBSERVATION)
        records = np.zeros(len(starts), scan.RECORD)
        shift = 3 if self._layout.version >= 3 else 0
        while True:
            found, lines = scan.scan_records(text, starts, shift, *self._columns, final, records, signals)
            for record in records[:found].tolist():
                if epoch := self._take(record, starts, signals):
                    yield epoch
            self._first_line += lines
            starts = starts[lines:]
            if not found or records[found - 1]["outcome"] != scan.EVENT:
                break
            signals = signals[records[found - 1]["first"] :]
            records = records[found:]
        self._text = self._text[starts[0] :]

    def _take(self, record: tuple, starts: np.ndarray, signals: np.ndarray) -> Epoch | None:
        outcome, line, end_line, first, count, bad_line, bad_lines, *calendar = record
        number = self._first_line + line
        at_cut = self._last_line_cut and end_line == len(starts) - 1
        if outcome == scan.EVENT:
            self._apply_event(number + 1, self._text[starts[line + 1] : starts[end_line]])
        elif outcome == scan.CUT or (at_cut and (bad_lines or outcome == scan.DAMAGED)):
            self._source.warn_of_cut(self._first_line + end_line - 1, "an epoch")
            # A cut in the next epoch's first line leaves this one whole.
            if outcome == scan.EPOCH and bad_lines == 1 and self._begins_epoch(starts[end_line - 1]):
                return self._epoch(number, calendar, signals[first : first + count])
        elif outcome == scan.DAMAGED:
            self._source.skip("damaged epoch", number, "the epoch's first line is unreadable or does not fit its lines")
        elif outcome == scan.EPOCH:
            if bad_lines:
                cause = "observations are unreadable, missing or without their epoch line"
                self._source.skip("damaged record", self._first_line + bad_line, cause, bad_lines)
            return self._epoch(number, calendar, signals[first : first + count])
        return None

    def _begins_epoch(self, offset: int) -> bool:
        line = self._text[offset:]
        return line.startswith(b">") or (self._layout.version < 3 and line[1:3].strip().isdigit() and line[3:4] <= b" ")

    def _epoch(self, number: int, calendar: list, signals: np.ndarray) -> Epoch | None:
        year, month, day, hour, minute, second = calendar
        try:
            time_ns = from_calendar(year, month, day, hour, minute, second, self._layout.scale)
        except ValueError:
            time_ns = -1
        if not 0 <= time_ns <= LATEST_NS:
            self._source.skip("damaged epoch", number, "there is no such date and time")
            return None
        return Epoch(time_ns, signals) if len(signals) else None

    def _apply_event(self, number: int, text: bytes) -> None:
        lines = [(at, decode_line(line)) for at, line in enumerate(text.splitlines(), number)]
        if any("COMMENT" not in line for _, line in lines):
            self._layout.update(lines, self._source.name)
            self._columns = self._layout.columns()

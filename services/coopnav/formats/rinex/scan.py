"""Kernels that read the epochs of a RINEX observation file from a block of its lines.

`text` is the block's bytes, and line `n` is `text[starts[n] : starts[n + 1] - 1]`. An epoch's first line has the
same fields in every version, three columns further right from RINEX 3 on: that is `shift`.
"""

from typing import Any

import numpy as np

from coopnav.gnss.epoch import HALF_CYCLE, LOST_LOCK, MAX_SIGNALS
from coopnav.gnss.signals import NUMBERS_PER_SYSTEM, SATELLITE_IDS, SYSTEM_LETTERS
from coopnav.kernel import Row, Table, kernel

COLUMN = np.dtype([("slot", "i8"), ("signal", "i8"), ("quantity", "i8"), ("divisor", "f8")])
"""An observation type: which of a satellite's signals it belongs to, and whether it is code, phase, Doppler or C/N0."""
MAX_COLUMNS = 128
UNREAD = -1

RECORD = np.dtype(
    [(name, "i8") for name in ("outcome", "line", "end_line", "first", "count", "bad_line", "bad_lines")]
    + [(name, "i8") for name in ("year", "month", "day", "hour", "minute")]
    + [("second", "f8")]
)
"""The lines from one epoch line to the next. Its signals are `count` rows from `first`; `bad_lines` were unusable."""
EPOCH, EVENT, DAMAGED, CUT, NOTHING = range(5)

VALUE_WIDTH = 14
_FIELD_WIDTH = 16
_POINT_COLUMN = 10
_FIELDS_A_LINE, _SATELLITES_A_LINE, _SATELLITES_COLUMN = 5, 12, 32  # RINEX 2
_POWER_FAILURE, _CYCLE_SLIPS = 1, 6
_BLANK, _BAD = 1 << 61, 1 << 62
_SPACE, _ZERO, _MINUS, _POINT, _COMMA, _STAR, _MARK = b" 0-.,*>"
_widened: Any = np.int64  # a byte, before arithmetic
_SYSTEM_OF_LETTER = np.array([SYSTEM_LETTERS.find(chr(code).replace(" ", "G")) for code in range(256)])


@kernel
def scan_records(
    text: Table, starts: Table, shift: int, columns: Table, counts: Table, final: bool, records: Table, signals: Table
) -> tuple[int, int]:
    """Fill `records` and `signals`. Returns how many records were found and how many lines they take.

    It stops after an event, which may change the columns, and unless `final` before a record that may go on.
    """
    lines, line, found, filled = len(starts) - 1, 0, 0, 0
    seen = np.zeros(SATELLITE_IDS, np.int64)
    while line < lines:
        record = records[found]
        flag = _epoch_flag(text, starts, line, shift)
        announced = _integer(text, starts, line, shift + 29, 3) if flag >= 0 else -1
        event = _POWER_FAILURE < flag < _CYCLE_SLIPS
        end = line + 1
        while end < lines and event and end <= line + announced and _is_header_line(text, starts, end):
            end += 1
        while end < lines and not event and _epoch_flag(text, starts, end, shift) < 0:
            end += 1
        if end == lines and not final:
            break
        record.line, record.end_line, record.first = line, end, filled
        if event:
            record.outcome = EVENT
            return found + 1, end
        if flag == _CYCLE_SLIPS or _are_blank(text, starts, line, end):
            record.outcome = NOTHING
        elif announced < 0 or not _read_time(text, starts, line, shift, record):
            record.outcome = DAMAGED
        elif shift:
            _read_satellite_lines(text, starts, announced, columns, counts, record, signals, seen)
        else:
            _read_listed_satellites(text, starts, announced, columns, counts, record, signals)
        if record.outcome == CUT and end < lines:
            record.outcome = EPOCH if shift and record.count else DAMAGED
        if record.count > MAX_SIGNALS:
            record.outcome = DAMAGED
        if flag == _POWER_FAILURE:
            for at in range(filled, filled + record.count):
                signals[at].lock |= LOST_LOCK
        filled += record.count
        found, line = found + 1, end
    return found, line


@kernel
def _read_satellite_lines(
    text: Table, starts: Table, announced: int, columns: Table, counts: Table, record: Row, signals: Table, seen: Table
) -> None:
    """RINEX 3 and 4: each line names its satellite."""
    taken = 0
    for line in range(record.line + 1, record.end_line):
        if _are_blank(text, starts, line, line + 1):
            continue
        taken += 1
        satellite = _satellite(text, starts, line, 0) if taken <= announced and text[starts[line]] != _SPACE else -1
        if satellite > 0 and seen[satellite] == record.line + 1:  # lines of two epochs have run together
            record.outcome = DAMAGED
            return
        if satellite > 0:
            seen[satellite] = record.line + 1
        if satellite < 0 or not _read_signals(text, starts, line, 3, satellite, columns, counts, record, signals):
            _note_bad_line(record, line)
    if taken < announced:
        if record.bad_lines:
            record.count = 0
        _note_bad_line(record, record.line)
        record.outcome = CUT


@kernel
def _read_listed_satellites(
    text: Table, starts: Table, announced: int, columns: Table, counts: Table, record: Row, signals: Table
) -> None:
    """RINEX 2: only a line's place tells its satellite, so with a line too many or too few the epoch is lost."""
    height = (counts[0] + _FIELDS_A_LINE - 1) // _FIELDS_A_LINE
    first = record.line + max(1, (announced + _SATELLITES_A_LINE - 1) // _SATELLITES_A_LINE)
    end = first + announced * height
    if end > record.end_line:
        record.outcome = CUT
        return
    for line in range(end, record.end_line):
        if not _are_blank(text, starts, line, line + 1):
            if _thousandths(text, starts[line], starts[line + 1] - 1) != _BAD:
                record.outcome = DAMAGED
                return
            _note_bad_line(record, line)  # the next epoch's first line is damaged
            break
    for at in range(announced):
        column = _SATELLITES_COLUMN + 3 * (at % _SATELLITES_A_LINE)
        satellite = _satellite(text, starts, record.line + at // _SATELLITES_A_LINE, column)
        line = first + at * height
        if satellite < 0 or not _read_signals(text, starts, line, 0, satellite, columns, counts, record, signals):
            _note_bad_line(record, line)


@kernel
def _read_signals(
    text: Table,
    starts: Table,
    line: int,
    indent: int,
    satellite: int,
    columns: Table,
    counts: Table,
    record: Row,
    signals: Table,
) -> bool:
    """Add a satellite's measured signals to the record; false, and nothing added, if a field is damaged."""
    if satellite == 0:
        return True
    system, first, slots = satellite // NUMBERS_PER_SYSTEM, record.first + record.count, 0
    at, end = starts[line] + indent, starts[line + 1] - 1
    for index in range(counts[system]):
        if indent == 0 and index and index % _FIELDS_A_LINE == 0:
            line += 1
            at, end = starts[line], starts[line + 1] - 1
        column, value = columns[system, index], _thousandths(text, at, end)
        if value == _BAD:
            return False
        if column.slot == slots:
            row = signals[first + slots]
            row.code_m = row.phase_cycles = row.doppler_hz = row.cn0_dbhz = np.nan
            row.satellite, row.signal, row.lock = satellite, column.signal, 0
            slots += 1
        if column.slot != UNREAD and value != _BLANK and value != 0:
            row = signals[first + column.slot]
            if column.quantity == 0:
                row.code_m = value / column.divisor
            elif column.quantity == 1:
                row.phase_cycles = value / column.divisor
                if at + VALUE_WIDTH < end and text[at + VALUE_WIDTH] > _ZERO:
                    row.lock = text[at + VALUE_WIDTH] & (LOST_LOCK | HALF_CYCLE)
            elif column.quantity == 2:
                row.doppler_hz = value / column.divisor
            else:
                row.cn0_dbhz = value / column.divisor
        at += _FIELD_WIDTH
    for slot in range(first, first + slots):
        row = signals[slot]
        if row.cn0_dbhz > 0 or not (np.isnan(row.code_m) and np.isnan(row.phase_cycles) and np.isnan(row.doppler_hz)):
            signals[record.first + record.count] = row
            record.count += 1
    return counts[system] > 0


@kernel
def _thousandths(text: Table, at: int, end: int) -> int:
    """An F14.3 field. A point out of its column means that the line was shifted, and its digits cannot be trusted."""
    if at + VALUE_WIDTH > end or text[at + VALUE_WIDTH - 1] == _SPACE:
        for index in range(at, min(end, at + VALUE_WIDTH)):
            if text[np.uint64(index)] > _SPACE:
                return _BAD
        return _BLANK
    if text[at + _POINT_COLUMN] != _POINT and text[at + _POINT_COLUMN] != _COMMA:
        return _BLANK if text[at] == _STAR else _BAD  # Fortran fills a field that overflows with stars
    value, sign, index = 0, 1, at
    while text[np.uint64(index)] == _SPACE:
        index += 1
    if text[index] == _MINUS:
        sign, index = -1, index + 1
    for place in range(index, at + VALUE_WIDTH):
        digit = _widened(text[np.uint64(place)]) - _ZERO
        if 0 <= digit <= 9:
            value = 10 * value + digit
        elif place != at + _POINT_COLUMN:
            return _BAD
    return sign * value


@kernel
def _epoch_flag(text: Table, starts: Table, line: int, shift: int) -> int:
    """−1 if the line does not begin an epoch or an event."""
    at = starts[line] + shift + 28
    if at >= starts[line + 1] - 1 or (shift and text[starts[line]] != _MARK):
        return -1
    flag = _widened(text[at]) - _ZERO
    return flag if 0 <= flag <= _CYCLE_SLIPS and text[at - 1] == _SPACE and text[at - 2] == _SPACE else -1


@kernel
def _is_header_line(text: Table, starts: Table, line: int) -> bool:
    """Whether it has a label: unlike the list of satellites in RINEX 2, that has two letters in a row."""
    letters = 0
    for at in range(starts[line] + 60, starts[line + 1] - 1):
        letters = letters + 1 if text[at] > _MARK else 0
        if letters == 2:
            return True
    return False


@kernel
def _read_time(text: Table, starts: Table, line: int, shift: int, record: Row) -> bool:
    record.year = _integer(text, starts, line, 1, 2 + shift)
    if not shift and record.year >= 0:
        record.year += 1900 if record.year >= 80 else 2000
    record.month, record.day = _integer(text, starts, line, shift + 3, 3), _integer(text, starts, line, shift + 6, 3)
    record.hour = _integer(text, starts, line, shift + 9, 3)
    record.minute = _integer(text, starts, line, shift + 12, 3)
    whole, fraction = _integer(text, starts, line, shift + 15, 3), _integer(text, starts, line, shift + 19, 7)
    if text[starts[line] + shift + 17] == _SPACE:  # Fortran may leave out the zero before the point
        whole = 0
    record.second = whole + fraction * 1e-7
    return min(record.year, record.month, record.day, record.hour, record.minute, whole, fraction) >= 0


@kernel
def _satellite(text: Table, starts: Table, line: int, column: int) -> int:
    """−1 for a damaged name; 0 for a number too high to be kept."""
    number = _integer(text, starts, line, column + 1, 2)
    if number <= 0 or _SYSTEM_OF_LETTER[text[starts[line] + column]] < 0:
        return -1
    system = _SYSTEM_OF_LETTER[text[starts[line] + column]]
    return system * NUMBERS_PER_SYSTEM + number if number < NUMBERS_PER_SYSTEM else 0


@kernel
def _integer(text: Table, starts: Table, line: int, column: int, width: int) -> int:
    """Digits after any blanks; −1 for anything else."""
    first, value = starts[line] + column, -1
    if first + width >= starts[line + 1]:
        return -1
    for at in range(first, first + width):
        digit = _widened(text[at]) - _ZERO
        if 0 <= digit <= 9:
            value = 10 * max(value, 0) + digit
        elif text[at] != _SPACE or value >= 0:
            return -1
    return value


@kernel
def _are_blank(text: Table, starts: Table, first: int, end: int) -> bool:
    at = starts[first]
    while at < starts[end] and text[at] <= _SPACE:
        at += 1
    return at == starts[end]


@kernel
def _note_bad_line(record: Row, line: int) -> None:
    if record.bad_lines == 0:
        record.bad_line = line
    record.bad_lines += 1

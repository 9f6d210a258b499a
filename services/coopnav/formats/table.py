"""Every CSV-like input: finds the header, the delimiter and the spelling, and turns each row into a value.

LAYOUT = Layout("anchors", required=("anchor_id", *PLACE), aliases={"anchor_id": ("id",)})
anchors = read_rows(source, LAYOUT, lambda row: Anchor(row.text("anchor_id"), row.place()))
"""

import csv
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache
from itertools import chain, islice
from typing import TypeVar
from unicodedata import normalize

from coopnav.errors import CoopnavError
from coopnav.formats.source import Source
from coopnav.formats.spelling import AmbiguousError, Spelling
from coopnav.formats.text import numbered_lines
from coopnav.gnss.positions import Place
from coopnav.gnss.time import LATEST_NS, SECOND_NS, WEEK_NS, WEEK_S, from_unix_ns, from_week

PLACE = ("lat_deg", "lon_deg", "height_m")
MAX_HEIGHT_M = 100_000

_TIMES = (("gps_week", "gps_tow_s"), ("utc",), ("unix_s",))
_ALIASES = {
    "gps_week": ("week",),
    "gps_tow_s": ("gps_tow", "tow", "tow_s"),
    "utc": ("utc_time", "time_utc"),
    "unix_s": ("unix_time", "unix_time_s"),
    "lat_deg": ("lat", "latitude", "latitude_deg"),
    "lon_deg": ("lon", "longitude", "longitude_deg"),
    "height_m": ("height", "ellipsoidal_height", "ellipsoidal_height_m"),  # an "altitude" may be above sea level
}
_UNITS = {"m": "m", "s": "s", "deg": "°"}  # by the end of a column's name; a cell may repeat its unit
_DELIMITERS = ",;\t| "
_MAX_TITLE_LINES = 100
_SAMPLED_ROWS = 200
_UNKNOWN = frozenset(("", "nan", "na", "n/a", "#n/a", "null", "none", "-"))
_MIN_UNIX_DIGITS = 10
_MAX_INTEGER_DIGITS = 20

Value = TypeVar("Value")
_Line = tuple[int, list[str], bool]


@dataclass(frozen=True)
class Layout:
    """The columns that a kind of table has. They may come in any order and case, among others."""

    title: str  # "positions", for messages
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    timed: bool = False  # it needs gps_week and gps_tow_s, or utc, or unix_s
    aliases: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    tag: str = ""  # in a file with several kinds of row, what the first required column says in ours
    telltales: Mapping[str, str] = field(default_factory=dict)  # patterns, by column, that only our rows all match

    def locate(self, cells: list[str]) -> dict[str, list[int]]:
        """Where a header has each known column. A column's own name goes before its aliases."""
        names = [_letters(cell) for cell in cells]
        found = {}
        for column in chain(self.required, self.optional, *(_TIMES if self.timed else ())):
            aliases = self.aliases.get(column, ()) + _ALIASES.get(column, ())
            spellings = set(map(_letters, (column,) if _letters(column) in names else aliases))
            if places := [at for at, name in enumerate(names) if name in spellings]:
                found[column] = places
        return found

    def missing(self, found: Iterable[str]) -> list[str]:
        present = set(found)
        lacks_time = self.timed and not any(present.issuperset(columns) for columns in _TIMES)
        time = ["gps_week and gps_tow_s (or utc, or unix_s)"] * lacks_time
        return time + [column for column in self.required if column not in present]


@dataclass(frozen=True, slots=True)
class Row:
    """One row's cells by column name. Its methods raise ValueError, which skips and counts the row."""

    line: int
    _cells: list[str]
    _columns: dict[str, int]
    _spelling: Spelling
    _headings: int

    def text(self, column: str) -> str:
        """Trimmed; empty if the table or the row lacks the column."""
        at = self._columns.get(column, len(self._cells))
        return self._cells[at].strip() if at < len(self._cells) else ""

    def has(self, column: str) -> bool:
        return self.text(column).lower() not in _UNKNOWN

    def number(self, column: str, lowest: float = -math.inf, highest: float = math.inf) -> float:
        value = float(self._digits(column))
        if not lowest <= value <= highest or math.isinf(value):
            raise ValueError(f"{column} is {self.text(column)}, outside {lowest:g} to {highest:g}")
        return value

    def integer(self, column: str, resolution: int = 1) -> int:
        """Exact however long. Stops the file if a spreadsheet has rounded it more coarsely than `resolution`."""
        digits = self._digits(column)
        if digits.lstrip("-").isdigit():
            return int(digits)
        value = Decimal(digits)
        if not value.adjusted() < _MAX_INTEGER_DIGITS:
            raise ValueError(f"{column} is {digits}, which is too large")
        if 10 ** int(value.as_tuple().exponent) > resolution and value.adjusted() >= _MIN_UNIX_DIGITS:
            raise AmbiguousError(f"{column} {digits} was rounded by a spreadsheet. Use the file as it was logged")
        return int(value)

    def require_every_cell(self) -> None:
        """For tables that a program wrote, where a missing cell means that the others have shifted."""
        if len(self._cells) < self._headings:
            raise ValueError(f"{len(self._cells)} cells stand under {self._headings} headings")

    def optional_number(self, column: str, lowest: float = -math.inf, highest: float = math.inf) -> float:
        """NaN for an empty cell."""
        return self.number(column, lowest, highest) if self.has(column) else math.nan

    def place(self) -> Place:
        lat_deg, lon_deg = self.number("lat_deg", -90, 90), self.number("lon_deg", -180, 360)
        return Place(lat_deg, lon_deg, self.number("height_m", -MAX_HEIGHT_M, MAX_HEIGHT_M))

    def time_ns(self) -> int:
        if "gps_week" in self._columns and "gps_tow_s" in self._columns:
            week = self.number("gps_week", 0, LATEST_NS // WEEK_NS)
            if not week.is_integer():
                raise ValueError(f"gps_week is {self.text('gps_week')}, not a whole number")
            time_ns = from_week(int(week), self.number("gps_tow_s", 0, 2 * WEEK_S))
        elif "utc" in self._columns:
            time_ns = self._spelling.utc_ns(self.text("utc"))
        else:
            digits = self._digits("unix_s")
            if "e" in digits.lower() and len(Decimal(digits).as_tuple().digits) < _MIN_UNIX_DIGITS:
                raise AmbiguousError(f"unix_s {digits} was rounded by a spreadsheet. Save it with all its digits")
            time_ns = from_unix_ns(int(Decimal(digits) * SECOND_NS))
        if not 0 <= time_ns <= LATEST_NS:
            raise ValueError("the time is not between 1980 and 2095")
        return time_ns

    def _digits(self, column: str) -> str:
        try:
            return self._spelling.number(
                self.text(column).removesuffix(_UNITS.get(column.rpartition("_")[2], "")).rstrip()
            )
        except ValueError as error:
            raise ValueError(f"{column}: {error}") from None


def is_possible(place: Place) -> bool:
    return abs(place.lat_deg) <= 90 and abs(place.lon_deg) <= 360 and abs(place.height_m) <= MAX_HEIGHT_M


def missing_columns(head: bytes, layout: Layout) -> list[str]:
    """What the line most like the layout's header lacks, in the first bytes of a file."""
    return _find_header(numbered_lines([head]), layout).missing


def has_header(head: bytes, layout: Layout) -> bool:
    """Whether the first bytes of a file hold the layout's header."""
    return not missing_columns(head, layout)


def read_rows(source: Source, layout: Layout, convert: Callable[[Row], Value | None]) -> Iterator[Value]:
    """What `convert` makes of each row, unless that is None. A table with only damaged rows is an error."""
    lines = numbered_lines(source.blocks)
    header = _find_header(lines, layout)
    columns = _columns_of(header, layout, source.name)
    rows = _rows_under(header, lines)
    if layout.tag:
        rows = _tagged(rows, layout, columns, source)
    sample = list(islice(rows, 1 if source.live else _SAMPLED_ROWS))
    cells = (row[at] for _, row, _ in sample for at in columns.values() if at < len(row))
    spelling = Spelling.of(cells, header.delimiter)
    first_fault, good = "", False
    for number, row, ended in chain(sample, rows):
        if not ended and len(row) < len(header.cells):
            source.warn_of_cut(number, "a row")
            continue
        try:
            if "".join(row[len(header.cells) :]).strip():
                raise ValueError(f"{len(row)} cells stand under {len(header.cells)} headings")
            value = convert(Row(number, row, columns, spelling, len(header.cells)))
        except AmbiguousError as error:
            raise CoopnavError(f"{source.name}, line {number}: {error}.") from None
        except ValueError as error:
            first_fault = first_fault or f"line {number}: {error}"
            source.skip("damaged row", number, error)
            continue
        good = True
        if value is not None:
            yield value
    if first_fault and not good:
        raise CoopnavError(f"{source.name}, {first_fault}. No row can be read as {layout.title}; mend the file.")


@dataclass(frozen=True)
class _Header:
    line: int
    delimiter: str
    cells: list[str]
    found: dict[str, list[int]]
    missing: list[str]


def _find_header(lines: Iterator[tuple[int, str]], layout: Layout) -> _Header:
    """The first line that has every column, or else the one that comes nearest."""
    nearest = _Header(1, ",", [], {}, layout.missing(()))
    for number, line in islice(lines, _MAX_TITLE_LINES):
        for delimiter in filter(line.__contains__, _DELIMITERS):
            cells = _split(line.lstrip("#%"), delimiter)
            found = layout.locate(cells)
            header = _Header(number, delimiter, cells, found, layout.missing(found))
            if not header.missing:
                return header
            if len(found) > len(nearest.found):
                nearest = header
    return nearest


def _columns_of(header: _Header, layout: Layout, name: str) -> dict[str, int]:
    if header.missing:
        raise CoopnavError(
            f"{name}, line {header.line}: a table of {layout.title} needs a header row with "
            f"{', '.join(header.missing)}. Add or rename those columns."
        )
    for column, places in header.found.items():
        if len(places) > 1:
            raise CoopnavError(f"{name}, line {header.line}: {len(places)} columns could be {column}. Keep one.")
    return {column: places[0] for column, places in header.found.items()}


def _rows_under(header: _Header, lines: Iterator[tuple[int, str]]) -> Iterator[_Line]:
    """Line number, cells and whether the line has its end; without blank rows, comments and repeated headers."""
    for number, line in lines:
        cells = _split(line, header.delimiter)
        comment = line.startswith("#") and len(cells) != len(header.cells)
        if "".join(cells).strip() and cells != header.cells and not comment:
            yield number, cells, line.endswith("\n")


def _tagged(rows: Iterator[_Line], layout: Layout, columns: dict[str, int], source: Source) -> Iterator[_Line]:
    """The rows of the layout's kind. One that is of that kind by all but its tag is counted as damaged."""
    telltales = [(columns[column], re.compile(pattern)) for column, pattern in layout.telltales.items()]
    tag_at = columns[layout.required[0]]
    for row in rows:
        number, cells, _ = row
        if layout.tag in "".join(cells[tag_at : tag_at + 1]).lower():
            yield row
        elif telltales and all(at < len(cells) and pattern.fullmatch(cells[at].strip()) for at, pattern in telltales):
            source.skip("damaged row", number, f"these are {layout.title}, but the row's tag is garbled")


@lru_cache(maxsize=1024)
def _letters(heading: str) -> str:
    """The same for "Lat (deg)", "LatDeg" and "lat_deg"."""
    return re.sub(r"[\W_]+", "", normalize("NFKC", heading).casefold())


def _split(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line.rstrip("\n")
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]

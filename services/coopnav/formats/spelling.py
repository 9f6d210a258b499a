"""Numbers and dates as people and spreadsheets spell them. What could be read in two ways is never guessed."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from unicodedata import normalize

from coopnav.gnss.time import parse_utc


class AmbiguousError(Exception):
    """A value has two readings. Unlike a damaged one it stops the file, because every row shares the doubt."""


_PLAIN = str.maketrans({"−": "-", "–": "-", " ": None, "\xa0": None, "\u202f": None, "'": None, "’": None})
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_WITH_FRACTION = re.compile(r"[-+]?[\d.,]*([.,])\d+([eE][-+]?\d+)?")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE_AND_TIME = re.compile(
    r"(?P<date>.*?\d)[,T_\s]+(?:at )?(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"\s*(?P<half>[AP]M)?\s*(?:Z|UTC|GMT)?\s*(?P<offset>[-+]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)
_YEAR_LAST = re.compile(r"(\d\d?)([/-])(\d\d?)\2\d{4}\b")
_MAX_CELL_LENGTH = 64


@dataclass(frozen=True, slots=True)
class Spelling:
    """A file's habits. None where its rows do not show one, or show both."""

    decimal_mark: str | None = "."
    day_first: bool | None = None

    @classmethod
    def of(cls, cells: Iterable[str], delimiter: str) -> "Spelling":
        marks, orders = set(), set()
        for cell in cells:
            text = cell[:_MAX_CELL_LENGTH].translate(_PLAIN)
            if (number := _WITH_FRACTION.fullmatch(text)) and not _GROUPED[number[1]].fullmatch(text):
                marks.add(number[1])
            elif (date := _YEAR_LAST.match(cell.strip())) and max(int(date[1]), int(date[3])) > 12:
                orders.add(int(date[1]) > 12)
        if not marks and delimiter == ",":
            marks.add("")
        return cls(marks.pop() if len(marks) == 1 else None, orders.pop() if len(orders) == 1 else None)

    def number(self, cell: str) -> str:
        """The cell as Python writes a number. Raises ValueError or AmbiguousError."""
        if self.decimal_mark != "," and _NUMBER.fullmatch(cell):
            return cell
        text = normalize("NFKC", cell[:_MAX_CELL_LENGTH]).translate(_PLAIN)
        last = max(".,", key=text.rfind)
        if _GROUPED[last].fullmatch(text):
            if text.count(last) > 1 or self.decimal_mark not in (last, None, ""):
                text = text.replace(last, "")
            elif last == "," and self.decimal_mark == "":
                raise AmbiguousError(f"the comma in {cell!r} may mark decimals or thousands. Write a decimal point")
        elif last in text:
            whole, _, fraction = text.rpartition(last)
            other = "," if last == "." else "."
            if _GROUPED[other].fullmatch(whole):
                text = f"{whole.replace(other, '')}.{fraction}"
        text = text.replace(",", ".")
        if len(cell) > _MAX_CELL_LENGTH or not _NUMBER.fullmatch(text):
            raise ValueError(f"{cell[:_MAX_CELL_LENGTH]!r} is no number")
        return text

    def utc_ns(self, cell: str) -> int:
        """The GPS time of a date and time, which is UTC unless it names an offset. Raises as `number` does."""
        parts = _DATE_AND_TIME.fullmatch(cell[:_MAX_CELL_LENGTH])
        if not parts:
            if re.fullmatch(r"\d{8}T\d{6}\S*", cell):
                return parse_utc(cell)
            raise ValueError(f"{cell[:_MAX_CELL_LENGTH]!r} is no date and time such as 2021-05-17T02:33:13.5Z")
        if parts["second"] is None:
            raise AmbiguousError(f"{cell!r} has lost its seconds. Save the column as text, or with seconds shown")
        year, month, day = self._date(parts["date"])
        hour = int(parts["hour"])
        if parts["half"]:
            hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
        clock = f"{hour:02d}:{parts['minute']}:{parts['second']}{parts['offset'] or ''}"
        return parse_utc(f"{year:04d}-{month:02d}-{day:02d}T{clock}") + int(f"{parts['fraction'] or '':0<9}"[:9])

    def _date(self, text: str) -> tuple[int, int, int]:
        numbers = re.findall(r"\d+", text)
        named = [at for at, month in enumerate(_MONTHS, 1) if month in text.lower()]
        if len(numbers) + len(named) != 3 or len(named) > 1:
            raise ValueError(f"{text!r} is no date")
        if len(numbers[0]) == 4:
            return int(numbers[0]), named[0] if named else int(numbers[1]), int(numbers[-1])
        if len(numbers[-1]) != 4:
            raise AmbiguousError(f"{text!r} does not show which number is the year. Write it as 2021-05-17")
        first, second, year = int(numbers[0]), named[0] if named else int(numbers[1]), int(numbers[-1])
        if named or "." in text or first > 12 or first == second:
            return year, second, first
        if second <= 12 and self.day_first is None:
            raise AmbiguousError(f"{text!r} may have the day or the month first. Write it as 2021-05-17")
        return (year, second, first) if second <= 12 and self.day_first else (year, first, second)

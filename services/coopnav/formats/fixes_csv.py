"""The fixes file, out and in, and the table of positions, which is a fixes file with fewer columns."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from coopnav.errors import Diagnostics
from coopnav.formats.inputs import open_file
from coopnav.formats.source import Source
from coopnav.formats.table import PLACE, Layout, Row, read_rows
from coopnav.gnss.fix import COLUMNS, Fix, Status
from coopnav.gnss.positions import PositionSample
from coopnav.gnss.time import SECOND_NS, WEEK_NS

_SIGMAS = ("sigma_east_m", "sigma_north_m", "sigma_up_m")
POSITIONS = Layout("positions", PLACE, _SIGMAS, timed=True)

_NUMBERS = tuple(field.name for field in fields(Fix) if field.type is float and field.name not in PLACE)
_FLAGS = tuple(field.name for field in fields(Fix) if field.type == bool | None)
_FIXES = Layout("fixes", PLACE, (*_NUMBERS, *_FLAGS, "satellites", "status"), timed=True)
_DECIMALS = {"lat_deg": 10, "lon_deg": 10, "hdop": 2, "pdop": 2}  # 1e-10 degrees is 0.01 mm
_DECIMALS_OF_SECONDS, _DECIMALS_OF_OTHERS = 6, 4


def csv_text(fixes: Iterable[Fix], extra_columns: Sequence[str] = ()) -> Iterator[str]:
    """The header, then a line for each fix."""
    columns = (*COLUMNS, *extra_columns)
    yield ",".join(columns) + "\n"
    others = [(column, f".{decimals_of(column)}f") for column in columns[2:]]
    for fix in fixes:
        cells = [_cell(getattr(fix, column), form) for column, form in others]
        yield f"{week_and_second(fix.time_ns)},{','.join(cells)}\n"


def write_positions(samples: Iterable[PositionSample], path: Path) -> None:
    """A table of positions, such as truth."""
    with open(path, "w", encoding="ascii", newline="") as file:
        file.write(f"gps_week,gps_tow_s,{','.join(PLACE)}\n")
        for sample in samples:
            cells = (f"{getattr(sample.place, column):.{decimals_of(column)}f}" for column in PLACE)
            file.write(f"{week_and_second(sample.time_ns)},{','.join(cells)}\n")


def decimals_of(column: str) -> int:
    return _DECIMALS.get(column, _DECIMALS_OF_SECONDS if column.endswith("_s") else _DECIMALS_OF_OTHERS)


def week_and_second(time_ns: int) -> str:
    """The cells of gps_week and gps_tow_s, exact to the nanosecond."""
    week, tow_ns = divmod(time_ns, WEEK_NS)
    fraction = f"{tow_ns % SECOND_NS:09d}".rstrip("0")
    return f"{week},{tow_ns // SECOND_NS}.{fraction:0<3}"


def _cell(value: Any, form: str) -> str:
    if isinstance(value, float):
        return format(value, form) if math.isfinite(value) else ""
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def read_fixes(path: Path, diagnostics: Diagnostics) -> Iterator[Fix]:
    """The fixes of a fixes file, in its order. Only the time and the position must be there."""
    return read_rows(open_file(path, diagnostics), _FIXES, _fix)


def read(source: Source) -> Iterator[PositionSample]:
    return read_rows(source, POSITIONS, _position)


def _fix(row: Row) -> Fix | None:
    if not (row.has("lat_deg") or row.has("lon_deg")):
        return None
    place = row.place()
    known: dict[str, Any] = {column: row.number(column) for column in _NUMBERS if row.has(column)}
    known |= {column: row.text(column).lower() in ("true", "1") for column in _FLAGS if row.has(column)}
    if row.has("satellites"):
        known["satellites"] = int(row.number("satellites", 0, 1000))
    if row.has("status"):
        known["status"] = Status(row.text("status").lower())
    return Fix(time_ns=row.time_ns(), lat_deg=place.lat_deg, lon_deg=place.lon_deg, height_m=place.height_m, **known)


def _position(row: Row) -> PositionSample | None:
    if not (row.has("lat_deg") or row.has("lon_deg")):
        return None
    east_m, north_m, up_m = (row.optional_number(column, 0) for column in _SIGMAS)
    return PositionSample(row.time_ns(), row.place(), math.hypot(east_m, north_m) / math.sqrt(2), up_m)

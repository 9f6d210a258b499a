"""RTKLIB's solution file, in and out."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from coopnav.errors import CoopnavError
from coopnav.formats.source import UNKNOWN_GEOID_SIGMA_M, Source
from coopnav.formats.table import is_possible
from coopnav.formats.text import numbered_lines
from coopnav.gnss.fix import Fix, Status
from coopnav.gnss.frames import ecef_to_geodetic
from coopnav.gnss.positions import Place, PositionSample
from coopnav.gnss.time import LATEST_NS, SECOND_NS, Scale, from_calendar, from_week, leap_seconds, to_calendar

_COLUMN_TITLES = re.compile(r"%\s*(GPST|UTC|JST)[\s,;]+(latitude\(deg|latitude\(d|x-ecef|e-baseline)")
_JAPAN_AHEAD_OF_UTC_NS = 9 * 3600 * SECOND_NS
_SINGLE, _DEAD_RECKONING = 5, 7
_HEADER = (
    "% program   : coopnav\n"
    "% (lat/lon/height=WGS84/ellipsoidal,Q=5:single,7:dead reckoning,ns=# of satellites)\n"
    "%  GPST                  latitude(deg) longitude(deg)  height(m)   Q  ns   sdn(m)   sde(m)   sdu(m)"
    "  sdne(m)  sdeu(m)  sdun(m) age(s)  ratio\n"
)


def pos_text(fixes: Iterable[Fix]) -> Iterator[str]:
    """The format has no way to leave a value out, so an unknown sigma is 0."""
    yield _HEADER
    for fix in fixes:
        moment = to_calendar(fix.time_ns + 500_000)
        covariance = fix.corr_east_north * fix.sigma_east_m * fix.sigma_north_m
        sigmas = (
            fix.sigma_north_m,
            fix.sigma_east_m,
            fix.sigma_up_m,
            math.copysign(abs(covariance) ** 0.5, covariance),
            0,
            0,
        )
        quality = _DEAD_RECKONING if fix.status is Status.COASTED else _SINGLE
        yield (
            f"{moment:%Y/%m/%d %H:%M:%S}.{moment.microsecond // 1000:03d} {fix.lat_deg:14.9f} {fix.lon_deg:14.9f} "
            f"{fix.height_m:10.4f} {quality:3d} {fix.satellites:3d} "
            f"{' '.join(f'{sigma if math.isfinite(sigma) else 0:8.4f}' for sigma in sigmas)}   0.00    0.0\n"
        )


@dataclass(frozen=True)
class _Form:
    scale: str
    coordinates: str
    above_sea: bool


def read(source: Source) -> Iterator[PositionSample]:
    form, above_sea = None, False
    for number, line in numbered_lines(source.blocks):
        if line.lstrip().startswith("%"):
            above_sea = above_sea or "/geodetic" in line
            if "lat/lon/height=Tokyo" in line or "e-baseline" in line:
                raise CoopnavError(
                    f"{source.name}, line {number}: these are not positions on WGS 84. Have RTKLIB write latitude, "
                    "longitude and height, or ECEF."
                )
            if titles := _COLUMN_TITLES.search(line):
                form = _Form(titles[1], titles[2], above_sea)
                if above_sea:
                    source.diagnostics.warn(f"{source.name}: heights are above sea level, so up to 100 m off.")
        elif form and line.strip():
            try:
                yield _sample(line, form)
            except (ValueError, IndexError, OverflowError):
                source.skip("damaged row", number, "this is no time, position, quality and satellite count")


def _sample(line: str, form: _Form) -> PositionSample:
    line = line.strip()
    cells = re.split(r"[\s,;/:]+", line if "." in line else line.replace(",", "."))
    dated = "/" in line[:5]
    values = [float(cell) for cell in cells[6 if dated else 2 :] if cell]
    if form.coordinates == "latitude(d":
        values[:6] = [math.copysign(abs(d) + m / 60 + s / 3600, d) for d, m, s in (values[:3], values[3:6])]
    (first, second, third, quality, satellites), sigmas = values[:5], [*values[5:8], 0, 0, 0]
    place, horizontal_m, vertical_m = Place(first, second, third), math.hypot(*sigmas[:2]) / math.sqrt(2), sigmas[2]
    if form.coordinates == "x-ecef":
        lat_rad, lon_rad, height_m = ecef_to_geodetic(np.array([first, second, third]))
        place = Place(math.degrees(lat_rad), math.degrees(lon_rad), height_m)
        horizontal_m = vertical_m = math.hypot(*sigmas[:3]) / math.sqrt(3)
    time_ns = _time_ns(cells, dated, form.scale)
    if not (is_possible(place) and quality in range(8) and satellites.is_integer() and 0 <= time_ns <= LATEST_NS):
        raise ValueError
    vertical_m = UNKNOWN_GEOID_SIGMA_M if form.above_sea else vertical_m
    return PositionSample(time_ns, place, horizontal_m or math.nan, vertical_m or math.nan)


def _time_ns(cells: list[str], dated: bool, scale: str) -> int:
    if dated:
        year, month, day, hour, minute = map(int, cells[:5])
        time_ns = from_calendar(year, month, day, hour, minute, float(cells[5]), Scale.GPS)
    else:
        time_ns = from_week(int(cells[0]), float(cells[1]))
    if scale == "GPST":
        return time_ns
    time_ns -= _JAPAN_AHEAD_OF_UTC_NS * (scale == "JST")
    return time_ns + leap_seconds(time_ns + leap_seconds(time_ns) * SECOND_NS) * SECOND_NS

"""Positions from NMEA 0183: GGA or GNS, with the date of RMC or ZDA and the errors of GST."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, time
from typing import Any

from coopnav.errors import CoopnavError
from coopnav.formats.source import UNKNOWN_GEOID_SIGMA_M, Content, Source, now_ns
from coopnav.gnss.positions import Place, PositionSample
from coopnav.gnss.time import DAY_NS, LATEST_NS, Scale, from_calendar, to_calendar

_SENTENCES = (b"GGA", b"GNS", b"RMC", b"ZDA", b"GST")
_UNKNOWN_HEIGHT_SIGMA_M = 1000.0
_MAX_UNDATED = 600
_FIRST_YEAR = 1980


@dataclass
class _Moment:
    """What the sentences with one time of day have said."""

    clock: time
    day: date | None = None
    position: tuple[float, float] | None = None
    altitude_m: float = math.nan
    separation_m: float = math.nan
    sigma_horizontal_m: float = math.nan
    sigma_vertical_m: float = math.nan


class NmeaDecoder:
    def __init__(self, source: Source) -> None:
        self.time_ns: int | None = None
        self._source = source
        self._moment: _Moment | None = None
        self._undated: deque[_Moment] = deque()

    def take(self, frame: bytes) -> Iterator[PositionSample]:
        """Raises ValueError for a sentence whose content is impossible."""
        if Content.POSITIONS not in self._source.wanted or frame[3:6] not in _SENTENCES or frame[1:2] == b"P":
            return
        fields = _parse(frame)
        if not isinstance(clock := fields.get("time"), time):
            return
        if self._moment is None or clock != self._moment.clock:
            yield from self._close()
            self._moment = _Moment(clock)
        try:
            _note(self._moment, frame[3:6], fields)
        except (KeyError, TypeError) as error:
            raise ValueError(f"{frame[3:6].decode()} lacks a field") from error

    def finish(self) -> Iterator[PositionSample]:
        yield from self._close()
        if self._undated:
            yield from self._release(self._assumed_time_ns())

    def _close(self) -> Iterator[PositionSample]:
        moment, self._moment = self._moment, None
        if moment and moment.position:
            self._undated.append(moment)
        if moment and moment.day:
            self.time_ns = _time_ns(moment.day, moment.clock)
        if self.time_ns is not None:
            yield from self._release(self.time_ns)
        elif len(self._undated) > (1 if self._source.live else _MAX_UNDATED):
            yield from self._release(self._assumed_time_ns())

    def _assumed_time_ns(self) -> int:
        source = self._source
        if source.date_ns is not None:
            return _time_ns(to_calendar(source.date_ns, Scale.UTC).date(), self._undated[0].clock)
        if source.live:
            return now_ns()
        raise CoopnavError(f"{source.name}: this NMEA has no RMC or ZDA sentence, so no date. Give it with --date.")

    def _release(self, near_ns: int) -> Iterator[PositionSample]:
        while self._undated:
            moment = self._undated.popleft()
            days = (to_calendar(near_ns + shift * DAY_NS, Scale.UTC).date() for shift in (-1, 0, 1))
            near_ns = min((_time_ns(day, moment.clock) for day in days), key=lambda time_ns: abs(time_ns - near_ns))
            self.time_ns = near_ns
            if moment.position and 0 <= near_ns <= LATEST_NS:
                height_m, sigma_vertical_m = self._height(moment)
                place = Place(*moment.position, height_m)
                yield PositionSample(near_ns, place, moment.sigma_horizontal_m, sigma_vertical_m)

    def _height(self, moment: _Moment) -> tuple[float, float]:
        """The ellipsoidal height and its sigma."""
        name, warn = self._source.name, self._source.diagnostics.warn
        if math.isnan(moment.altitude_m):
            warn(f"{name}: positions without a height are given height 0, so only horizontal results mean anything.")
            return 0.0, _UNKNOWN_HEIGHT_SIGMA_M
        if math.isnan(moment.separation_m):
            warn(f"{name}: there is no geoid separation, so heights are above sea level and up to 100 m off.")
            return moment.altitude_m, UNKNOWN_GEOID_SIGMA_M
        return moment.altitude_m + moment.separation_m, moment.sigma_vertical_m


def _parse(frame: bytes) -> dict[str, Any]:
    from pynmeagps import NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError

    try:
        message = NMEAReader.parse(frame + b"\r\n", validate=0)
    except (NMEAMessageError, NMEAParseError, NMEATypeError) as error:
        raise ValueError(f"{frame[3:6].decode()} has an unreadable field") from error
    return vars(message) if message else {}


def _note(moment: _Moment, sentence: bytes, fields: dict[str, Any]) -> None:
    if sentence == b"GST":
        moment.sigma_horizontal_m = math.hypot(_number(fields["stdLat"]), _number(fields["stdLong"])) / math.sqrt(2)
        moment.sigma_vertical_m = _number(fields["stdAlt"])
    elif sentence == b"ZDA":
        if fields["year"] and _FIRST_YEAR < fields["year"] < 2095:
            moment.day = date(fields["year"], fields["month"], fields["day"])
    elif sentence == b"RMC":
        if fields["status"] == "A" and isinstance(day := fields["date"], date):
            moment.day = day if day.year >= _FIRST_YEAR else day.replace(year=day.year + 100)
            moment.position = moment.position or _position(fields)
    elif fields["quality"] if sentence == b"GGA" else fields["posMode"].strip("N"):
        moment.position = _position(fields)
        moment.altitude_m, moment.separation_m = _number(fields["alt"]), _number(fields["sep"])


def _position(fields: dict[str, Any]) -> tuple[float, float]:
    lat_deg, lon_deg = _number(fields["lat"]), _number(fields["lon"])
    if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 180 and fields["NS"] in ("N", "S") and fields["EW"] in ("E", "W")):
        raise ValueError("a fix has no possible position")
    return lat_deg, lon_deg


def _number(value: Any) -> float:
    return float(value) if isinstance(value, int | float) and abs(value) < 1e6 else math.nan


def _time_ns(day: date, clock: time) -> int:
    second = clock.second + clock.microsecond / 1e6
    return from_calendar(day.year, day.month, day.day, clock.hour, clock.minute, second, Scale.UTC)

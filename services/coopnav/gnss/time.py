"""Time scales. Inside the package a time is integer nanoseconds of GPS time since 1980-01-06."""

from bisect import bisect_right
from datetime import UTC, date, datetime, timedelta
from enum import Enum

SECOND_NS = 1_000_000_000
DAY_NS = 86_400 * SECOND_NS
WEEK_S = 604_800
WEEK_NS = WEEK_S * SECOND_NS
BEIDOU_WEEK_OFFSET = 1356
BEIDOU_BEHIND_GPS_NS = 14 * SECOND_NS
MOSCOW_AHEAD_OF_UTC_NS = 3 * 3600 * SECOND_NS
LATEST_NS = 6000 * WEEK_NS
"""The year 2095: later times are taken for damage."""

_GPS_EPOCH = datetime(1980, 1, 6)
_GPS_EPOCH_UNIX_NS = 315_964_800 * SECOND_NS
_LEAP_MONTHS = (
    *((1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7)),
    *((1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1)),
)
_LEAPS_UTC_NS = [(datetime(year, month, 1) - _GPS_EPOCH).days * DAY_NS for year, month in _LEAP_MONTHS]
_LEAP_STARTS_GPS_NS = [utc_ns + earlier * SECOND_NS for earlier, utc_ns in enumerate(_LEAPS_UTC_NS)]


class Scale(Enum):
    """The scale of a calendar time. Galileo, QZSS and NavIC keep GPS time; RINEX gives GLONASS times in UTC."""

    GPS = "GPS"
    UTC = "UTC"
    BEIDOU = "BDT"


def from_week(week: int, tow_s: float) -> int:
    """The time of a full GPS week and a second of that week."""
    return week * WEEK_NS + round(tow_s * SECOND_NS)


def to_week(time_ns: int) -> tuple[int, float]:
    """The full GPS week and the second of that week."""
    week, tow_ns = divmod(time_ns, WEEK_NS)
    return week, tow_ns / SECOND_NS


def from_calendar(
    year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: float = 0.0, scale: Scale = Scale.GPS
) -> int:
    """The time of a calendar date; second 60 is a leap second. Raises ValueError if there is no such date."""
    if not (0 <= hour < 24 and 0 <= minute < 60 and 0 <= second < 61):
        raise ValueError(f"{hour}:{minute}:{second} is no time of day")
    days = date(year, month, day).toordinal() - _GPS_EPOCH.toordinal()
    minute_ns = days * DAY_NS + (hour * 60 + minute) * 60 * SECOND_NS
    if scale is Scale.UTC:
        minute_ns += bisect_right(_LEAPS_UTC_NS, minute_ns) * SECOND_NS
    elif scale is Scale.BEIDOU:
        minute_ns += BEIDOU_BEHIND_GPS_NS
    return minute_ns + round(second * SECOND_NS)


def leap_seconds(time_ns: int) -> int:
    """GPS time minus UTC. An inserted second already counts while it lasts."""
    return bisect_right(_LEAP_STARTS_GPS_NS, time_ns)


def from_unix_ns(unix_ns: int) -> int:
    """The time of a Unix stamp, which counts no leap seconds."""
    utc_ns = unix_ns - _GPS_EPOCH_UNIX_NS
    return utc_ns + bisect_right(_LEAPS_UTC_NS, utc_ns) * SECOND_NS


def to_unix_ns(time_ns: int) -> int:
    """The Unix stamp; a leap second repeats the second before it."""
    return time_ns - leap_seconds(time_ns) * SECOND_NS + _GPS_EPOCH_UNIX_NS


def to_calendar(time_ns: int, scale: Scale = Scale.GPS) -> datetime:
    """The calendar time, cut to microseconds and without a zone."""
    if scale is Scale.UTC:
        time_ns -= leap_seconds(time_ns) * SECOND_NS
    elif scale is Scale.BEIDOU:
        time_ns -= BEIDOU_BEHIND_GPS_NS
    return _GPS_EPOCH + timedelta(microseconds=time_ns // 1000)


def format_utc(time_ns: int) -> str:
    """ISO 8601 in UTC, rounded to the millisecond: 2021-05-17T02:33:13.000Z."""
    time_ns += 500_000
    text = to_calendar(time_ns, Scale.UTC).isoformat(timespec="milliseconds")
    if leap_seconds(time_ns) > leap_seconds(time_ns - SECOND_NS):
        text = f"{text[:17]}60{text[19:]}"
    return f"{text}Z"


def parse_utc(text: str) -> int:
    """The time of an ISO 8601 text, which is UTC unless it names an offset. Raises ValueError."""
    text = text.strip()
    in_leap_second = text[16:19] == ":60"
    moment = datetime.fromisoformat(f"{text[:17]}59{text[19:]}" if in_leap_second else text)
    if moment.tzinfo:
        try:
            moment = moment.astimezone(UTC)
        except OverflowError as error:
            raise ValueError(f"{text} is out of range") from error
    second = moment.second + moment.microsecond / 1e6 + in_leap_second
    return from_calendar(moment.year, moment.month, moment.day, moment.hour, moment.minute, second, Scale.UTC)


def nearest_in_period(phase_ns: int, period_ns: int, near_ns: int) -> int:
    """The time closest to `near_ns` that lies `phase_ns` into a period, such as a week or a day."""
    return near_ns + (phase_ns - near_ns + period_ns // 2) % period_ns - period_ns // 2


def resolve_week(truncated_week: int, near_ns: int, modulus: int = 1024) -> int:
    """The full GPS week closest to `near_ns` of a week number that was sent modulo `modulus`."""
    return nearest_in_period(truncated_week, modulus, near_ns // WEEK_NS)

"""A place or a time as a user types it, on the command line or in a job's form. Importing this costs nothing."""

import math
from typing import TYPE_CHECKING

from coopnav.errors import CoopnavError
from coopnav.gnss.time import LATEST_NS, parse_utc

if TYPE_CHECKING:
    from coopnav.gnss.positions import Place

_MAX_HEIGHT_M = 100_000


def parse_place(text: str, option: str) -> "Place":
    """The place of LAT,LON,H."""
    from coopnav.gnss.positions import Place

    try:
        lat_deg, lon_deg, height_m = (float(value) for value in text.split(","))
    except ValueError:
        lat_deg = lon_deg = height_m = math.nan
    if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 360 and abs(height_m) <= _MAX_HEIGHT_M):
        raise CoopnavError(f"{option} {text}: give LAT,LON,H in degrees and metres, such as 35.274,137.014,100.")
    return Place(lat_deg, lon_deg, height_m)


def parse_time(text: str, option: str) -> int:
    """The GPS time of a UTC date, or date and time."""
    try:
        time_ns = parse_utc(text)
    except ValueError:
        time_ns = -1
    if not 0 <= time_ns <= LATEST_NS:
        raise CoopnavError(f"{option} {text}: give UTC from 1980 on as ISO 8601, such as 2022-01-01T18:00:06Z.")
    return time_ns

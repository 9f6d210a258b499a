"""Fixes as NMEA 0183. Its altitude is above sea level, which takes a geoid, so that field stays empty."""

import math
from collections.abc import Iterable, Iterator

from coopnav.gnss.fix import Fix, Status

_KNOT_MPS = 1852 / 3600
_MINUTE_STEPS = 10**7  # 0.2 mm
_SLOWEST_WITH_COURSE_MPS = 0.2


def nmea_text(fixes: Iterable[Fix]) -> Iterator[str]:
    return map(sentences_of, fixes)


def sentences_of(fix: Fix) -> str:
    """GGA, RMC and GST."""
    from pynmeagps import calc_checksum

    utc, coasted = fix.utc, fix.status is Status.COASTED
    clock, day = utc[11:23].replace(":", ""), f"{utc[8:10]}{utc[5:7]}{utc[2:4]}"
    place = f"{_angle(fix.lat_deg, 2, 'NS')},{_angle(fix.lon_deg, 3, 'EW')}"
    speed_mps = math.hypot(fix.vel_east_mps, fix.vel_north_mps)
    course_deg = round(math.degrees(math.atan2(fix.vel_east_mps, fix.vel_north_mps)), 2) % 360
    motion = _fields(speed_mps / _KNOT_MPS, course_deg if speed_mps > _SLOWEST_WITH_COURSE_MPS else math.nan)
    errors = _fields(*_error_ellipse(fix), fix.sigma_north_m, fix.sigma_east_m, fix.sigma_up_m)
    bodies = (
        f"GNGGA,{clock},{place},{6 if coasted else 1},{min(fix.satellites, 99):02d},{_fields(fix.hdop)},,M,,M,,",
        f"GNRMC,{clock},A,{place},{motion},{day},,,{'E' if coasted else 'A'}",
        f"GNGST,{clock},,{errors}",
    )
    return "".join(f"${body}*{calc_checksum(body)}\r\n" for body in bodies)


def _angle(degrees: float, digits: int, sides: str) -> str:
    whole, steps = divmod(round(abs(degrees) * 60 * _MINUTE_STEPS), 60 * _MINUTE_STEPS)
    return f"{whole:0{digits}d}{steps / _MINUTE_STEPS:010.7f},{sides[degrees < 0]}"


def _fields(*values: float) -> str:
    return ",".join(f"{value:.2f}" if math.isfinite(value) else "" for value in values)


def _error_ellipse(fix: Fix) -> tuple[float, float, float]:
    """The semi-axes in metres, and the major one's bearing in degrees."""
    east, north = fix.sigma_east_m**2, fix.sigma_north_m**2
    shared = fix.corr_east_north * fix.sigma_east_m * fix.sigma_north_m
    mean, spread = (east + north) / 2, math.hypot((north - east) / 2, shared)
    return (
        (mean + spread) ** 0.5,
        abs(mean - spread) ** 0.5,
        math.degrees(math.atan2(2 * shared, north - east) / 2) % 180,
    )

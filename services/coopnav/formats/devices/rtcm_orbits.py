"""RTCM 3's ephemeris messages, whose fields pyrtcm reads. It names each by its data field number."""

from typing import Any

from coopnav.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, Message
from coopnav.gnss.messages.bits import SEMICIRCLE_RAD
from coopnav.gnss.messages.glonass import glonass_ephemeris
from coopnav.gnss.messages.kepler import GALILEO_WEEK_OFFSET, galileo_health, kepler_ephemeris
from coopnav.gnss.signals import System, satellite_id
from coopnav.gnss.time import (
    BEIDOU_WEEK_OFFSET,
    DAY_NS,
    MOSCOW_AHEAD_OF_UTC_NS,
    SECOND_NS,
    WEEK_NS,
    WEEK_S,
    from_calendar,
    from_week,
    nearest_in_period,
    resolve_week,
)

GLONASS_MESSAGE = 1020
KEPLER_MESSAGES = {1019: System.GPS, 1044: System.QZSS, 1042: System.BEIDOU, 1045: System.GALILEO, 1046: System.GALILEO}

_COLUMNS = (System.GPS, System.QZSS, System.BEIDOU, System.GALILEO)
_FIELDS = {
    "number": (9, 429, 488, 252),
    "week": (76, 452, 489, 289),
    "issue": (71, 434, 492, 290),
    "toc_s": (81, 430, 493, 293),
    "toe_s": (93, 442, 505, 304),
    "clock_drift_rate": (82, 431, 494, 294),
    "clock_drift": (83, 432, 495, 295),
    "clock_bias_s": (84, 433, 496, 296),
    "crs_m": (86, 435, 498, 297),
    "crc_m": (98, 447, 510, 309),
    "cuc_rad": (89, 438, 501, 300),
    "cus_rad": (91, 440, 503, 302),
    "cic_rad": (94, 443, 506, 305),
    "cis_rad": (96, 445, 508, 307),
    "eccentricity": (90, 439, 502, 301),
    "sqrt_semi_major": (92, 441, 504, 303),
    "group_delay_s": (101, 455, 513, 312),
}
_SEMICIRCLE_FIELDS = {
    "inclination_rate_rad_s": (79, 450, 491, 292),
    "mean_motion_offset_rad_s": (87, 436, 499, 298),
    "mean_anomaly_rad": (88, 437, 500, 299),
    "node_rad": (95, 444, 507, 306),
    "inclination_rad": (97, 446, 509, 308),
    "perigee_rad": (99, 448, 511, 310),
    "node_rate_rad_s": (100, 449, 512, 311),
}
_WEEKS = {System.BEIDOU: (BEIDOU_WEEK_OFFSET, 8192), System.GALILEO: (GALILEO_WEEK_OFFSET, 4096)}  # first, modulus
_WEEK_END_S = 6 * 3600
_GLONASS_CHANNEL_OFFSET = 7
_FOUR_YEARS_NS = 1461 * DAY_NS


def stated_toe_ns(message: Any, era_ns: int) -> int:
    """By the message's own week. Within hours of a week's end, that may be the week in which it was sent."""
    system = KEPLER_MESSAGES[int(message.identity)]
    first_week, modulus = _WEEKS.get(system, (0, 1024))
    week, toe_s = (_field(message, _FIELDS[name][_COLUMNS.index(system)]) for name in ("week", "toe_s"))
    return from_week(resolve_week(week + first_week, era_ns, modulus), toe_s)


def is_near_week_end(time_ns: int) -> bool:
    return not _WEEK_END_S < time_ns % WEEK_NS // SECOND_NS < WEEK_S - _WEEK_END_S


def kepler_of(message: Any, near_ns: int) -> KeplerEphemeris:
    number = int(message.identity)
    system = KEPLER_MESSAGES[number]
    column = _COLUMNS.index(system)
    values = {name: _field(message, fields[column]) for name, fields in _FIELDS.items()}
    values |= {name: _field(message, fields[column]) * SEMICIRCLE_RAD for name, fields in _SEMICIRCLE_FIELDS.items()}
    toe_ns = stated_toe_ns(message, near_ns)
    in_doubt = is_near_week_end(toe_ns) and abs(toe_ns - near_ns) < WEEK_NS + DAY_NS
    values |= _own_terms(number, message)
    return kepler_ephemeris(satellite_id(system, values["number"]), values, near_ns if in_doubt else toe_ns)


def _own_terms(number: int, m: Any) -> dict[str, Any]:
    if number == 1019:
        return {"accuracy_index": m.DF077, "health": m.DF102, "clock_issue": m.DF085}
    if number == 1044:
        return {"accuracy_index": m.DF453, "health": m.DF454, "clock_issue": m.DF456}
    if number == 1042:
        delays = {"group_delay_s": m.DF513 * 1e-9, "second_group_delay_s": m.DF514 * 1e-9}
        return {"accuracy_index": m.DF490, "health": m.DF515, "clock_issue": m.DF497, **delays}
    if number == 1045:
        return {"accuracy_index": m.DF291, "health": galileo_health(e5a=(m.DF315, m.DF314)), "message": Message.FNAV}
    health = galileo_health(e1b=(m.DF288, m.DF287), e5b=(m.DF317, m.DF316))
    return {"accuracy_index": m.DF286, "health": health, "second_group_delay_s": m.DF313}


def glonass_channel_of(message: Any) -> tuple[int, int]:
    """The satellite and its channel."""
    return satellite_id(System.GLONASS, message.DF038), message.DF040 - _GLONASS_CHANNEL_OFFSET


def glonass_of(message: Any, heard_ns: int | None, era_ns: int) -> GlonassEphemeris | None:
    """Until an epoch has told the time, the message's optional day number must; None if it has none."""
    values = {
        f"{axis}_{unit}": _field(message, first + at) * 1e3
        for axis, first in (("x", 111), ("y", 114), ("z", 117))
        for at, unit in enumerate(("mps", "m", "mps2"))
    }
    # Some stations set the malfunction flag of string 3 on healthy satellites, so only Bn is believed.
    values |= {"toe_s": message.DF110 * 900, "health": message.DF108, "malfunction": 0}
    values |= {"clock_drift": message.DF121 * 2**-40, "tau_s": message.DF124 * 2**-30}
    values["group_delay_s"] = message.DF125 * 2**-30
    if heard_ns is None:
        if not message.DF129:
            return None
        moscow_ns = from_calendar(1996, 1, 1) + (message.DF129 - 1) * DAY_NS + values["toe_s"] * SECOND_NS
        heard_ns = nearest_in_period(moscow_ns - MOSCOW_AHEAD_OF_UTC_NS, _FOUR_YEARS_NS, era_ns)
    return glonass_ephemeris(*glonass_channel_of(message), values, heard_ns)


def _field(message: Any, number: int) -> Any:
    return getattr(message, f"DF{number:03d}")

"""Galileo's I/NAV and F/NAV messages (Galileo OS SIS ICD, 4.2 and 4.3). A damaged page raises ValueError."""

from coopnav.gnss.ephemeris import Message, NavigationRecord
from coopnav.gnss.messages.bits import SEMICIRCLE_RAD, Layout, S, U, bits_at, in_sequence, unpack
from coopnav.gnss.messages.crc import crc24q
from coopnav.gnss.messages.kepler import GALILEO_WEEK_OFFSET, galileo_health, kepler_ephemeris
from coopnav.gnss.signals import number_of
from coopnav.gnss.time import from_week

INAV_PAGE_BITS = 220
"""The even half without its tail, then the odd half up to the end of the check bits."""
INAV_WORD_BITS = 128
FNAV_PAGE_BITS = 238
"""Up to the end of the check bits."""

_ANGLE_RAD, _RATE_RAD_S = 2**-31 * SEMICIRCLE_RAD, 2**-43 * SEMICIRCLE_RAD
_ISSUE, _NUMBER, _ACCURACY = ("issue", 10, U, 1), ("number", 6, U, 1), ("accuracy_index", 8, U, 1)
_TOE, _SENT = ("toe_s", 14, U, 60), (("week", 12, U, 1), ("tow_s", 20, U, 1))
_MEAN_ANOMALY, _PERIGEE = ("mean_anomaly_rad", 32, S, _ANGLE_RAD), ("perigee_rad", 32, S, _ANGLE_RAD)
_NODE, _NODE_RATE = ("node_rad", 32, S, _ANGLE_RAD), ("node_rate_rad_s", 24, S, _RATE_RAD_S)
_INCLINATION, _INCLINATION_RATE = ("inclination_rad", 32, S, _ANGLE_RAD), ("inclination_rate_rad_s", 14, S, _RATE_RAD_S)
_SHAPE = (("eccentricity", 32, U, 2**-33), ("sqrt_semi_major", 32, U, 2**-19))
_IN_PLANE = (
    *(("mean_motion_offset_rad_s", 16, S, _RATE_RAD_S), ("cuc_rad", 16, S, 2**-29), ("cus_rad", 16, S, 2**-29)),
    *(("crc_m", 16, S, 2**-5), ("crs_m", 16, S, 2**-5)),
)
_OUT_OF_PLANE = (("cic_rad", 16, S, 2**-29), ("cis_rad", 16, S, 2**-29))
_CLOCK = (
    *(("toc_s", 14, U, 60), ("clock_bias_s", 31, S, 2**-34)),
    *(("clock_drift", 21, S, 2**-46), ("clock_drift_rate", 6, S, 2**-59)),
)
_DELAY, _SECOND_DELAY = ("group_delay_s", 10, S, 2**-32), ("second_group_delay_s", 10, S, 2**-32)
_INAV_HEALTH = (("e5b_status", 2, U, 1), ("e1b_status", 2, U, 1), ("e5b_validity", 1, U, 1), ("e1b_validity", 1, U, 1))
_TYPE_BITS, _IONOSPHERE_BITS = 6, 41

INAV_WORDS: dict[int, Layout] = {
    1: in_sequence(_TYPE_BITS, _ISSUE, _TOE, _MEAN_ANOMALY, *_SHAPE),
    2: in_sequence(_TYPE_BITS, _ISSUE, _NODE, _INCLINATION, _PERIGEE, _INCLINATION_RATE),
    3: in_sequence(_TYPE_BITS, _ISSUE, _NODE_RATE, *_IN_PLANE, _ACCURACY),
    4: in_sequence(_TYPE_BITS, _ISSUE, _NUMBER, *_OUT_OF_PLANE, *_CLOCK),
    5: in_sequence(_TYPE_BITS, _IONOSPHERE_BITS, _DELAY, _SECOND_DELAY, *_INAV_HEALTH, *_SENT),
}
FNAV_PAGES: dict[int, Layout] = {
    1: in_sequence(
        _TYPE_BITS,
        *(_NUMBER, _ISSUE, *_CLOCK, _ACCURACY, _IONOSPHERE_BITS, _DELAY),
        *(("e5a_status", 2, U, 1), *_SENT, ("e5a_validity", 1, U, 1)),
    ),
    2: in_sequence(_TYPE_BITS, _ISSUE, _MEAN_ANOMALY, _NODE_RATE, *_SHAPE, _NODE, _INCLINATION_RATE),
    3: in_sequence(_TYPE_BITS, _ISSUE, _INCLINATION, _PERIGEE, *_IN_PLANE, _TOE),
    4: in_sequence(_TYPE_BITS, _ISSUE, *_OUT_OF_PLANE),
}


class InavDecoder:
    """Collects one satellite's words."""

    def __init__(self, satellite: int) -> None:
        self._satellite = satellite
        self._words: dict[int, dict] = {}

    def add(self, page: int, near_ns: int) -> list[NavigationRecord]:
        halves, alert = (
            bits_at(page, INAV_PAGE_BITS, at, 1) * 2 + bits_at(page, INAV_PAGE_BITS, 114 + at, 1) for at in (0, 1)
        )
        word = bits_at(page, INAV_PAGE_BITS, 2, 112) << 16 | bits_at(page, INAV_PAGE_BITS, 116, 16)
        kind = bits_at(word, INAV_WORD_BITS, 0, _TYPE_BITS)
        if halves != 0b01 or alert or kind not in INAV_WORDS:
            return []
        if crc24q(page, INAV_PAGE_BITS):
            raise ValueError("a Galileo page fails its check")
        self._words[kind] = unpack(INAV_WORDS[kind], word, INAV_WORD_BITS)
        return _ephemeris(self._satellite, self._words, len(INAV_WORDS), Message.LEGACY)


class FnavDecoder:
    """Collects one satellite's pages."""

    def __init__(self, satellite: int) -> None:
        self._satellite = satellite
        self._pages: dict[int, dict] = {}

    def add(self, page: int, near_ns: int) -> list[NavigationRecord]:
        kind = bits_at(page, FNAV_PAGE_BITS, 0, _TYPE_BITS)
        if kind not in FNAV_PAGES:
            return []
        if crc24q(page, FNAV_PAGE_BITS):
            raise ValueError("a Galileo page fails its check")
        self._pages[kind] = unpack(FNAV_PAGES[kind], page, FNAV_PAGE_BITS)
        return _ephemeris(self._satellite, self._pages, len(FNAV_PAGES), Message.FNAV)


def _ephemeris(satellite: int, parts: dict[int, dict], needed: int, message: Message) -> list[NavigationRecord]:
    if len(parts) < needed or len({part["issue"] for part in parts.values() if "issue" in part}) > 1:
        return []
    values = {name: value for part in parts.values() for name, value in part.items()}
    parts.clear()
    if values["number"] != number_of(satellite):
        raise ValueError("a Galileo page comes from another satellite")
    states = ((values.get(f"{name}_validity", 0), values.get(f"{name}_status", 0)) for name in ("e1b", "e5a", "e5b"))
    values |= {"health": galileo_health(*states), "message": message}
    return [kepler_ephemeris(satellite, values, from_week(values["week"] + GALILEO_WEEK_OFFSET, values["tow_s"]))]

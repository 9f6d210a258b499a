"""The modern civil messages: CNAV of GPS and QZSS (IS-GPS-200, 30.3.3), and BeiDou's B-CNAV1 and B-CNAV2
(BDS-SIS-ICD-B1C and -B2a, 6.2). A message ends with its check bits; a damaged one raises ValueError.
"""

import math

from coopnav.gnss.ephemeris import Klobuchar, Message, NavigationRecord
from coopnav.gnss.messages.accuracy import cnav_accuracy_m
from coopnav.gnss.messages.bits import SEMICIRCLE_RAD, Layout, S, U, in_sequence, unpack
from coopnav.gnss.messages.crc import crc24q
from coopnav.gnss.messages.kepler import kepler_ephemeris
from coopnav.gnss.signals import System, number_of, system_of
from coopnav.gnss.time import BEIDOU_WEEK_OFFSET, WEEK_NS, from_week, nearest_in_period

CNAV_BITS = 300
BCNAV2_BITS = 288
BCNAV1_ORBIT_BITS, BCNAV1_PAGE_BITS = 600, 264  # subframes 2 and 3
L5_HEALTH = 0b1
"""Left out of an ephemeris's health: it is set on every GPS satellite while L5 is not declared operational."""

_ANGLE_RAD, _RATE_RAD_S = 2**-32 * SEMICIRCLE_RAD, 2**-44 * SEMICIRCLE_RAD
_REFERENCE_AXIS_M = {System.GPS: 26_559_710, System.QZSS: 42_164_200}
_BEIDOU_REFERENCE_AXIS_M = (0, 42_162_200, 42_162_200, 27_906_100)  # by orbit type: reserved, GEO, IGSO, MEO
_REFERENCE_NODE_RATE_RAD_S = -2.6e-9 * SEMICIRCLE_RAD
_UNKNOWN_GROUP_DELAY_S = -4096 * 2**-35

_TOE, _WEEK = ("toe_s", 11, U, 300), ("week", 13, U, 1)
_IN_PLANE = (
    *(("axis_offset_m", 26, S, 2**-9), ("semi_major_rate_mps", 25, S, 2**-21)),
    *(("mean_motion_offset_rad_s", 17, S, _RATE_RAD_S), ("mean_motion_rate_rad_s2", 23, S, 2**-57 * SEMICIRCLE_RAD)),
    *(("mean_anomaly_rad", 33, S, _ANGLE_RAD), ("eccentricity", 33, U, 2**-34), ("perigee_rad", 33, S, _ANGLE_RAD)),
)
_PLANE = (("node_rad", 33, S, _ANGLE_RAD), ("inclination_rad", 33, S, _ANGLE_RAD))
_PERTURBATIONS = (
    *(("inclination_rate_rad_s", 15, S, _RATE_RAD_S), ("cis_rad", 16, S, 2**-30), ("cic_rad", 16, S, 2**-30)),
    *(("crs_m", 24, S, 2**-8), ("crc_m", 24, S, 2**-8), ("cus_rad", 21, S, 2**-30), ("cuc_rad", 21, S, 2**-30)),
)

_CNAV_HEADER = in_sequence(8, ("number", 6, U, 1), ("type", 6, U, 1), ("tow_s", 17, U, 6))
_CNAV: dict[int, Layout] = {
    10: in_sequence(38, _WEEK, ("health", 3, U, 1), 11, ("accuracy", 5, S, 1), _TOE, *_IN_PLANE),
    11: in_sequence(38, _TOE, *_PLANE, ("node_rate_rad_s", 17, S, _RATE_RAD_S), *_PERTURBATIONS),
    30: in_sequence(
        60,
        *(("toc_s", 11, U, 300), ("clock_bias_s", 26, S, 2**-35), ("clock_drift", 20, S, 2**-48)),
        *(("clock_drift_rate", 10, S, 2**-60), ("group_delay_s", 13, S, 2**-35)),
    ),
}
_CNAV_IONOSPHERE = in_sequence(
    192, *((f"term{at}", 8, S, 2.0**power) for at, power in enumerate((-30, -27, -24, -24, 11, 14, 16, 16)))
)

_BEIDOU_ORBIT_1 = (("issue", 8, U, 1), _TOE, ("orbit_type", 2, U, 1), *_IN_PLANE)
_BEIDOU_ORBIT_2 = (*_PLANE, ("node_rate_rad_s", 19, S, _RATE_RAD_S), *_PERTURBATIONS)
_BEIDOU_CLOCK = (
    *(("toc_s", 11, U, 300), ("clock_bias_s", 25, S, 2**-34)),
    *(("clock_drift", 22, S, 2**-50), ("clock_drift_rate", 11, S, 2**-66)),
)
_CLOCK_ISSUE, _HEALTH = ("clock_issue", 10, U, 1), ("health", 2, U, 1)
_B1C_DELAY, _B2A_DELAY = ("group_delay_s", 12, S, 2**-34), ("second_group_delay_s", 12, S, 2**-34)
_BCNAV1_ORBIT = in_sequence(
    0,
    *(_WEEK, ("tow_s", 8, U, 3600), _CLOCK_ISSUE, *_BEIDOU_ORBIT_1, *_BEIDOU_ORBIT_2),
    *(*_BEIDOU_CLOCK, _B2A_DELAY, 12, _B1C_DELAY),
)
_BCNAV1_PAGE = in_sequence(6, _HEALTH)
_BCNAV2_HEADER = in_sequence(0, ("number", 6, U, 1), ("type", 6, U, 1), ("tow_s", 18, U, 3))
_BCNAV2: dict[int, Layout] = {
    10: in_sequence(30, _WEEK, 10, *_BEIDOU_ORBIT_1),
    11: in_sequence(30, _HEALTH, 10, *_BEIDOU_ORBIT_2),
    30: in_sequence(42, *_BEIDOU_CLOCK, _CLOCK_ISSUE, _B2A_DELAY, 12, 74, _B1C_DELAY),
}
_BCNAV2_STEP_S = 3


class CnavDecoder:
    """Collects one GPS or QZSS satellite's messages 10, 11 and 30."""

    def __init__(self, satellite: int) -> None:
        self._satellite = satellite
        self._parts: dict[int, dict] = {}

    def add(self, message: int, near_ns: int) -> list[NavigationRecord]:
        header = unpack(_CNAV_HEADER, message, CNAV_BITS)
        if header["type"] not in _CNAV or header["number"] != number_of(self._satellite):
            return []
        self._parts[header["type"]] = header | _checked(_CNAV[header["type"]], message, CNAV_BITS)
        records = self._ephemeris()
        if header["type"] == 30 and system_of(self._satellite) is System.GPS:
            a0, a1, a2, a3, b0, b1, b2, b3 = unpack(_CNAV_IONOSPHERE, message, CNAV_BITS).values()
            sent_ns = nearest_in_period(from_week(0, header["tow_s"]), WEEK_NS, near_ns)
            records.append(Klobuchar((a0, a1, a2, a3), (b0, b1, b2, b3), sent_ns))
        return records

    def _ephemeris(self) -> list[NavigationRecord]:
        if len(self._parts) < len(_CNAV):
            return []
        first, second, clock = (self._parts[kind] for kind in _CNAV)
        if not first["toe_s"] == second["toe_s"] == clock["toc_s"]:
            return []
        self._parts = {}
        values = clock | second | first
        values["node_rate_rad_s"] += _REFERENCE_NODE_RATE_RAD_S
        values["health"] &= ~L5_HEALTH
        values["accuracy_m"] = cnav_accuracy_m(values["accuracy"])
        if values["group_delay_s"] == _UNKNOWN_GROUP_DELAY_S:
            values["group_delay_s"] = 0.0
        return _ephemeris(self._satellite, values, _REFERENCE_AXIS_M[system_of(self._satellite)], values["week"])


class Bcnav1Decoder:
    """One satellite's subframe 2, which is a whole ephemeris but for the health in subframe 3."""

    def __init__(self, satellite: int) -> None:
        self._satellite = satellite
        self._health: dict | None = None

    def add(self, subframe: int, near_ns: int) -> list[NavigationRecord]:
        """Either subframe: the week at its head makes subframe 2 the larger number."""
        if subframe.bit_length() <= BCNAV1_PAGE_BITS:
            self._health = _checked(_BCNAV1_PAGE, subframe, BCNAV1_PAGE_BITS)
        elif self._health:
            values = _checked(_BCNAV1_ORBIT, subframe, BCNAV1_ORBIT_BITS) | self._health
            return _beidou_ephemeris(self._satellite, values)
        return []


class Bcnav2Decoder:
    """Collects one satellite's messages 10, 11 and 30. Message 11 has no issue number, but follows its 10 at once."""

    def __init__(self, satellite: int) -> None:
        self._satellite = satellite
        self._parts: dict[int, dict] = {}

    def add(self, message: int, near_ns: int) -> list[NavigationRecord]:
        header = unpack(_BCNAV2_HEADER, message, BCNAV2_BITS)
        if header["type"] not in _BCNAV2 or header["number"] != number_of(self._satellite):
            return []
        self._parts[header["type"]] = header | _checked(_BCNAV2[header["type"]], message, BCNAV2_BITS)
        if len(self._parts) < len(_BCNAV2):
            return []
        first, second, clock = (self._parts[kind] for kind in _BCNAV2)
        if second["tow_s"] != first["tow_s"] + _BCNAV2_STEP_S:
            return []
        self._parts = {}
        return _beidou_ephemeris(self._satellite, clock | second | first)


def _checked(layout: Layout, message: int, length: int) -> dict:
    if crc24q(message, length):
        raise ValueError("a navigation message fails its check")
    return unpack(layout, message, length)


def _beidou_ephemeris(satellite: int, values: dict) -> list[NavigationRecord]:
    if values["clock_issue"] % 256 != values["issue"]:
        return []
    axis_m = _BEIDOU_REFERENCE_AXIS_M[values["orbit_type"]]
    return _ephemeris(satellite, values | {"accuracy_index": 0}, axis_m, values["week"] + BEIDOU_WEEK_OFFSET)


def _ephemeris(satellite: int, values: dict, reference_axis_m: float, week: int) -> list[NavigationRecord]:
    values |= {"sqrt_semi_major": math.sqrt(reference_axis_m + values["axis_offset_m"]), "message": Message.CNAV}
    return [kepler_ephemeris(satellite, values, from_week(week, values["tow_s"]))]

"""BeiDou's D1 and D2 messages (BDS-SIS-ICD-B1I, 5.2 and 5.3).

A subframe is one integer of 300 bits: ten de-interleaved words, each with its parity bits last. The layouts are those
of the data bits alone, with the pieces of a whole ephemeris put end to end.
"""

from dataclasses import dataclass

from coopnav.gnss.ephemeris import NavigationRecord
from coopnav.gnss.messages.bits import SEMICIRCLE_RAD, Layout, S, U, bits_at, in_sequence, joined, unpack
from coopnav.gnss.messages.kepler import kepler_ephemeris
from coopnav.gnss.signals import number_of
from coopnav.gnss.time import BEIDOU_WEEK_OFFSET, WEEK_S, from_week

SUBFRAME_BITS = 300
DATA_BITS = 224
PREAMBLE = 0x712
WORD_DATA_BITS = (26, *[22] * 9)
HEADER = in_sequence(0, ("preamble", 11, U, 1), 4, ("subframe", 3, U, 1), ("sow_s", 20, U, 1), ("page", 4, U, 1))

_ANGLE_RAD, _RATE_RAD_S = 2**-31 * SEMICIRCLE_RAD, 2**-43 * SEMICIRCLE_RAD
_STATE = (
    *(("health", 1, U, 1), ("clock_issue", 5, U, 1), ("accuracy_index", 4, U, 1), ("week", 13, U, 1)),
    *(("toc_s", 17, U, 8), ("group_delay_s", 10, S, 1e-10), ("second_group_delay_s", 10, S, 1e-10)),
)
_CLOCK, _DRIFT_RATE = (
    (("clock_bias_s", 24, S, 2**-33), ("clock_drift", 22, S, 2**-50)),
    ("clock_drift_rate", 11, S, 2**-66),
)
_MOTION = (
    *(("issue", 5, U, 1), ("mean_motion_offset_rad_s", 16, S, _RATE_RAD_S)),
    *(("cuc_rad", 18, S, 2**-31), ("mean_anomaly_rad", 32, S, _ANGLE_RAD)),
)
_ECCENTRICITY, _AXIS, _TOE = ("eccentricity", 32, U, 2**-33), ("sqrt_semi_major", 32, U, 2**-19), ("toe_s", 17, U, 8)
_CUS, _CIC, _CIS = ((name, 18, S, 2**-31) for name in ("cus_rad", "cic_rad", "cis_rad"))
_RADIAL = (("crc_m", 18, S, 2**-6), ("crs_m", 18, S, 2**-6))
_INCLINATION, _NODE, _PERIGEE = ((name, 32, S, _ANGLE_RAD) for name in ("inclination_rad", "node_rad", "perigee_rad"))
_NODE_RATE, _INCLINATION_RATE = ("node_rate_rad_s", 24, S, _RATE_RAD_S), ("inclination_rate_rad_s", 14, S, _RATE_RAD_S)
_IONOSPHERE_BITS = 64


@dataclass(frozen=True)
class Plan:
    """How a message spreads an ephemeris over its numbered parts: subframes in D1, pages of subframe 1 in D2."""

    pieces: dict[int, tuple[int, int]]  # by part: first data bit and width
    step_s: int  # from one part to the next
    layout: Layout

    @property
    def length(self) -> int:
        return sum(width for _, width in self.pieces.values())


D1 = Plan(
    dict.fromkeys((1, 2, 3), (38, 186)),
    6,
    in_sequence(
        0,
        *(*_STATE, _IONOSPHERE_BITS, _DRIFT_RATE, *_CLOCK, *_MOTION, _ECCENTRICITY, _CUS, *_RADIAL, _AXIS, _TOE),
        *(_INCLINATION, _CIC, _NODE_RATE, _CIS, _INCLINATION_RATE, _NODE, _PERIGEE),
    ),
)
D2 = Plan(
    {1: (42, 60), 3: (80, 28), **dict.fromkeys((4, 5, 6, 7), (42, 64)), 8: (42, 66), 9: (42, 64), 10: (42, 19)},
    3,
    in_sequence(
        0,
        *(*_STATE, *_CLOCK, _DRIFT_RATE, *_MOTION, _CUS, _ECCENTRICITY, _AXIS, _CIC, _CIS, _TOE),
        *(_INCLINATION, *_RADIAL, _NODE_RATE, _NODE, _PERIGEE, _INCLINATION_RATE),
    ),
)


def is_geostationary(satellite: int) -> bool:
    return not 5 < number_of(satellite) < 59


class BeidouDecoder:
    """Collects one satellite's subframes. They carry no issue number, so all must be of one frame."""

    def __init__(self, satellite: int) -> None:
        self._satellite = satellite
        self._plan = D2 if is_geostationary(satellite) else D1
        self._pieces: dict[int, int] = {}
        self._frame_s = -1

    def add(self, subframe: int, near_ns: int) -> list[NavigationRecord]:
        words = ((bits_at(subframe, SUBFRAME_BITS, 30 * at, width), width) for at, width in enumerate(WORD_DATA_BITS))
        data, plan = joined(words), self._plan
        header = unpack(HEADER, data, DATA_BITS)
        part = header["subframe"] if plan is D1 else header["page"] if header["subframe"] == 1 else 0
        if header["preamble"] != PREAMBLE or part not in plan.pieces:
            return []
        if (frame_s := (header["sow_s"] - (part - 1) * plan.step_s) % WEEK_S) != self._frame_s:
            self._frame_s, self._pieces = frame_s, {}
        self._pieces[part] = bits_at(data, DATA_BITS, *plan.pieces[part])
        if len(self._pieces) < len(plan.pieces):
            return []
        whole = joined((self._pieces[part], width) for part, (_, width) in plan.pieces.items())
        values = unpack(plan.layout, whole, plan.length)
        if values["toe_s"] != values["toc_s"]:
            return []
        return [kepler_ephemeris(self._satellite, values, from_week(values["week"] + BEIDOU_WEEK_OFFSET, frame_s))]

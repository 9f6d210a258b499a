"""The legacy message of GPS and QZSS (IS-GPS-200, figure 20-1 and tables 20-I, 20-III and 20-X).

A subframe is one integer of 240 bits: its ten words of 24 data bits, without parity and with the polarity resolved.
"""

from coopnav.gnss.ephemeris import Klobuchar, NavigationRecord
from coopnav.gnss.messages.bits import Layout, semicircles, signed, unpack, unsigned
from coopnav.gnss.messages.kepler import kepler_ephemeris
from coopnav.gnss.signals import System, system_of
from coopnav.gnss.time import WEEK_NS, WEEK_S, from_week, nearest_in_period, resolve_week

SUBFRAME_BITS = 240
PREAMBLE = 0x8B
IONOSPHERE_PAGE_ID = 56  # page 18 of subframe 4

HEADER: Layout = {
    "preamble": unsigned((0, 8)),
    "next_tow_s": unsigned((24, 17), scale=6),  # when the next subframe starts
    "subframe": unsigned((43, 3)),
}
CLOCK: Layout = {  # subframe 1
    "week": unsigned((48, 10)),
    "accuracy_index": unsigned((60, 4)),
    "health": unsigned((64, 6)),
    "clock_issue": unsigned((70, 2), (168, 8)),
    "group_delay_s": signed((160, 8), scale=2**-31),
    "toc_s": unsigned((176, 16), scale=16),
    "clock_drift_rate": signed((192, 8), scale=2**-55),
    "clock_drift": signed((200, 16), scale=2**-43),
    "clock_bias_s": signed((216, 22), scale=2**-31),
}
ORBIT_1: Layout = {  # subframe 2
    "issue": unsigned((48, 8)),
    "crs_m": signed((56, 16), scale=2**-5),
    "mean_motion_offset_rad_s": semicircles((72, 16), scale=2**-43),
    "mean_anomaly_rad": semicircles((88, 32), scale=2**-31),
    "cuc_rad": signed((120, 16), scale=2**-29),
    "eccentricity": unsigned((136, 32), scale=2**-33),
    "cus_rad": signed((168, 16), scale=2**-29),
    "sqrt_semi_major": unsigned((184, 32), scale=2**-19),
    "toe_s": unsigned((216, 16), scale=16),
}
ORBIT_2: Layout = {  # subframe 3
    "cic_rad": signed((48, 16), scale=2**-29),
    "node_rad": semicircles((64, 32), scale=2**-31),
    "cis_rad": signed((96, 16), scale=2**-29),
    "inclination_rad": semicircles((112, 32), scale=2**-31),
    "crc_m": signed((144, 16), scale=2**-5),
    "perigee_rad": semicircles((160, 32), scale=2**-31),
    "node_rate_rad_s": semicircles((192, 24), scale=2**-43),
    "issue": unsigned((216, 8)),
    "inclination_rate_rad_s": semicircles((224, 14), scale=2**-43),
}
IONOSPHERE: Layout = {  # subframe 4
    "page_id": unsigned((50, 6)),
    **{f"alpha{at}": signed((56 + 8 * at, 8), scale=2.0**power) for at, power in enumerate((-30, -27, -24, -24))},
    **{f"beta{at}": signed((88 + 8 * at, 8), scale=2.0**power) for at, power in enumerate((11, 14, 16, 16))},
}

UNKNOWN_GROUP_DELAY_S = -128 * 2**-31


class LnavDecoder:
    """Collects one satellite's subframes."""

    def __init__(self, satellite: int) -> None:
        self._satellite = satellite
        self._parts: dict[int, dict] = {}
        self._given: NavigationRecord | None = None

    def add(self, subframe: int, near_ns: int) -> list[NavigationRecord]:
        """What this subframe completes and is new. `near_ns` picks the 20-year era of the week number.

        Ionosphere terms that come before any subframe 1 are dated by `near_ns` too.
        """
        header = unpack(HEADER, subframe, SUBFRAME_BITS)
        if header["preamble"] != PREAMBLE or header["next_tow_s"] >= WEEK_S:
            return []
        tow_s = (header["next_tow_s"] - 6) % WEEK_S
        if header["subframe"] == 4:
            return self._ionosphere(unpack(IONOSPHERE, subframe, SUBFRAME_BITS), tow_s, near_ns)
        if layout := {1: CLOCK, 2: ORBIT_1, 3: ORBIT_2}.get(header["subframe"]):
            self._parts[header["subframe"]] = unpack(layout, subframe, SUBFRAME_BITS) | {"tow_s": tow_s}
            return self._ephemeris(near_ns)
        return []

    def sent_ns(self, near_ns: int) -> int | None:
        """When the latest subframe 1 began; None before there was one."""
        clock = self._parts.get(1)
        return from_week(resolve_week(clock["week"], near_ns), clock["tow_s"]) if clock else None

    def _ephemeris(self, near_ns: int) -> list[NavigationRecord]:
        sent_ns = self.sent_ns(near_ns)
        if len(self._parts) < 3 or sent_ns is None:
            return []
        clock, first, second = self._parts[1], self._parts[2], self._parts[3]
        if not clock["clock_issue"] % 256 == first["issue"] == second["issue"]:
            return []
        values = clock | first | second
        if values["group_delay_s"] == UNKNOWN_GROUP_DELAY_S:
            values["group_delay_s"] = 0.0
        try:
            ephemeris = kepler_ephemeris(self._satellite, values, sent_ns)
        except ValueError:
            return []
        fresh, self._given = ephemeris != self._given, ephemeris
        return [ephemeris] if fresh else []

    def _ionosphere(self, page: dict, tow_s: int, near_ns: int) -> list[NavigationRecord]:
        # QZSS fits its terms to its own region.
        if page["page_id"] != IONOSPHERE_PAGE_ID or system_of(self._satellite) is not System.GPS:
            return []
        _, a0, a1, a2, a3, b0, b1, b2, b3 = page.values()
        time_ns = nearest_in_period(from_week(0, tow_s), WEEK_NS, self.sent_ns(near_ns) or near_ns)
        return [Klobuchar((a0, a1, a2, a3), (b0, b1, b2, b3), max(time_ns, 0))]

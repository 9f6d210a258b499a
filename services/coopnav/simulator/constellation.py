"""Made-up GPS, Galileo and BeiDou satellites in the real systems' orbits, and what they broadcast."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from coopnav.errors import CoopnavError
from coopnav.gnss.constants import EARTH_RATE_RAD_S, LIGHT_SPEED_MPS
from coopnav.gnss.ephemeris import KeplerEphemeris, Klobuchar, NavigationRecord
from coopnav.gnss.signals import System, satellite_id
from coopnav.gnss.time import BEIDOU_BEHIND_GPS_NS, SECOND_NS, WEEK_NS

HOUR_NS = 3600 * SECOND_NS
ISSUE_NS = 2 * HOUR_NS
IONOSPHERE = Klobuchar(
    (14 * 2.0**-30, 2 * 2.0**-27, -(2.0**-24), -(2.0**-24)), (48 * 2.0**11, 4 * 2.0**14, -3 * 2.0**16, -(2.0**16))
)

_CLOCK_SWING_RAD_S = 2 * math.pi / 1e8  # clocks swing over three years, so that they stay in range at any date
_CLOCK_ERROR_M, _RADIAL_ERROR_M, _ALONG_ERROR_M, _ACROSS_ERROR_M = 0.5, 0.15, 1.0, 0.4
_LNAV_STEPS = {  # IS-GPS-200, tables 20-I and 20-III
    **dict.fromkeys(("inclination_rad", "node_rad", "perigee_rad", "mean_anomaly_rad"), math.pi * 2.0**-31),
    **dict.fromkeys(("node_rate_rad_s", "mean_motion_offset_rad_s"), math.pi * 2.0**-43),
    **dict.fromkeys(("cuc_rad", "cus_rad", "cic_rad", "cis_rad"), 2.0**-29),
    **dict.fromkeys(("crc_m", "crs_m"), 2.0**-5),
    **dict.fromkeys(("clock_bias_s", "group_delay_s", "second_group_delay_s"), 2.0**-31),
    "clock_drift": 2.0**-43,
    "clock_drift_rate": 2.0**-55,
    "sqrt_semi_major": 2.0**-19,
    "eccentricity": 2.0**-33,
}


@dataclass(frozen=True)
class _Shell:
    planes: int
    slots: int
    first_number: int
    radius_m: float
    inclination_deg: float
    most_eccentricity: float
    gravity_m3_s2: float
    earth_rate_rad_s: float
    toe_shift_ns: int = 0  # from the even hour in the middle of an issue's two hours
    behind_gps_ns: int = 0


_SHELLS = {
    System.GPS: _Shell(6, 5, 1, 26_559_700, 55, 0.015, 3.986005e14, EARTH_RATE_RAD_S),
    System.GALILEO: _Shell(3, 8, 1, 29_599_800, 56, 0.0005, 3.986004418e14, EARTH_RATE_RAD_S, -HOUR_NS),
    System.BEIDOU: _Shell(
        3, 8, 19, 27_906_100, 55, 0.001, 3.986004418e14, 7.292115e-5, BEIDOU_BEHIND_GPS_NS, BEIDOU_BEHIND_GPS_NS
    ),
}
SYSTEMS = tuple(_SHELLS)


def issue_at(time_ns: int) -> int:
    """A count that goes up when the ephemerides change, on every odd hour."""
    return (time_ns + HOUR_NS) // ISSUE_NS


class Constellation:
    """The same seed gives the same satellites at any date. With `errors`, broadcasts err as real ones do."""

    def __init__(self, systems: Iterable[System] = SYSTEMS, seed: int = 0, errors: bool = False) -> None:
        self.systems = sorted(set(systems))
        if not self.systems or not set(self.systems) <= set(SYSTEMS):
            raise CoopnavError("The simulator has GPS (G), Galileo (E) and BeiDou (C): choose one or more of these.")
        self.size = sum(_SHELLS[system].planes * _SHELLS[system].slots for system in self.systems)
        self._seed, self._errors = seed, errors

    def exact(self, time_ns: int) -> list[KeplerEphemeris]:
        """The true orbits and clocks around a time, in order of satellite. One issue joins the next smoothly."""
        return [
            self._exact(system, index, issue_at(time_ns))
            for system in self.systems
            for index in range(_SHELLS[system].planes * _SHELLS[system].slots)
        ]

    def broadcast(self, time_ns: int) -> list[NavigationRecord]:
        """The ionosphere terms, then an ephemeris for each of `exact`, in whole steps of the GPS message."""
        return [IONOSPHERE, *(self._as_sent(orbit) for orbit in self.exact(time_ns))]

    def _exact(self, system: System, index: int, issue: int) -> KeplerEphemeris:
        shell = _SHELLS[system]
        satellite = satellite_id(system, shell.first_number + index)
        draw = iter(np.random.default_rng([self._seed, satellite]).uniform(-1, 1, 20).tolist()).__next__
        turn, lead = np.random.default_rng([self._seed, system, 0]).uniform(0, 2 * math.pi, 2).tolist()
        plane, slot = divmod(index, shell.slots)
        toe_ns = issue * ISSUE_NS + shell.toe_shift_ns
        toe_s, toe_of_week_s = toe_ns // SECOND_NS, (toe_ns - shell.behind_gps_ns) % WEEK_NS // SECOND_NS

        # All of a shell share their rates, or its pattern would dissolve over the decades since 1980.
        motion_offset, node_rate = 4.5e-9, -8e-9
        motion = math.sqrt(shell.gravity_m3_s2 / shell.radius_m**3) + motion_offset
        node = turn + 2 * math.pi * plane / shell.planes + (node_rate - shell.earth_rate_rad_s) * toe_s
        latitude = lead + 2 * math.pi * (slot + plane / shell.planes) / shell.slots + 0.15 * draw()
        perigee = math.pi * draw()
        swing_s, swing_rad = 3e-4 * draw(), math.pi * draw() + _CLOCK_SWING_RAD_S * toe_s
        return KeplerEphemeris(
            satellite=satellite,
            toe_ns=toe_ns,
            toc_ns=toe_ns,
            clock_bias_s=swing_s * math.sin(swing_rad),
            clock_drift=swing_s * _CLOCK_SWING_RAD_S * math.cos(swing_rad),
            clock_drift_rate=-swing_s * _CLOCK_SWING_RAD_S**2 * math.sin(swing_rad) / 2,
            sqrt_semi_major=math.sqrt(shell.radius_m),
            eccentricity=shell.most_eccentricity * (0.55 + 0.45 * draw()),
            inclination_rad=math.radians(shell.inclination_deg + draw()),
            inclination_rate_rad_s=0.0,
            node_rad=math.remainder(node + shell.earth_rate_rad_s * toe_of_week_s, 2 * math.pi),
            node_rate_rad_s=node_rate,
            perigee_rad=perigee,
            mean_anomaly_rad=math.remainder(latitude - perigee + motion * toe_s, 2 * math.pi),
            mean_motion_offset_rad_s=motion_offset,
            cuc_rad=4e-6 * draw(),
            cus_rad=8e-6 * draw(),
            crc_m=250 + 80 * draw(),
            crs_m=80 * draw(),
            cic_rad=1e-7 * draw(),
            cis_rad=1e-7 * draw(),
            group_delay_s=1e-8 * draw(),
            second_group_delay_s=0.0 if system is System.GPS else 1e-8 * draw(),
            accuracy_m=3.12 if system is System.GALILEO else 2.0,
            issue=issue % 240,
            clock_issue=issue % 240,
        )

    def _as_sent(self, orbit: KeplerEphemeris) -> KeplerEphemeris:
        values = {name: getattr(orbit, name) for name in _LNAV_STEPS}
        if self._errors:
            clock, radial, along, across = np.random.default_rng([self._seed, orbit.satellite, orbit.toe_ns]).normal(
                0, (_CLOCK_ERROR_M, _RADIAL_ERROR_M, _ALONG_ERROR_M, _ACROSS_ERROR_M)
            )
            values["clock_bias_s"] += clock / LIGHT_SPEED_MPS
            values["crc_m"] += radial
            values["mean_anomaly_rad"] += along / orbit.sqrt_semi_major**2
            values["inclination_rad"] += across / orbit.sqrt_semi_major**2
        return replace(orbit, **{name: round(values[name] / step) * step for name, step in _LNAV_STEPS.items()})

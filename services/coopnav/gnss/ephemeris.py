"""What satellites broadcast. Times are on the GPS scale whatever the system; angles are radians.

A record that no satellite could have sent raises ValueError when it is made.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar

from coopnav.gnss.signals import NUMBERS_PER_SYSTEM, System
from coopnav.gnss.time import DAY_NS, LATEST_NS

_KEPLER_SYSTEMS = (System.GPS, System.GALILEO, System.BEIDOU, System.QZSS)
_KEPLER_LIMITS = {  # the widest message field, with room to spare
    **dict.fromkeys(("inclination_rad", "node_rad", "perigee_rad", "mean_anomaly_rad"), 7.0),
    **dict.fromkeys(("cuc_rad", "cus_rad", "cic_rad", "cis_rad"), 1e-3),
    **dict.fromkeys(("inclination_rate_rad_s", "node_rate_rad_s", "mean_motion_offset_rad_s"), 1e-5),
    **dict.fromkeys(("group_delay_s", "second_group_delay_s", "clock_drift"), 1e-6),
    **dict.fromkeys(("clock_drift_rate", "mean_motion_rate_rad_s2"), 1e-9),
    **dict.fromkeys(("crc_m", "crs_m", "accuracy_m"), 1e5),
    **dict.fromkeys(("health", "issue", "clock_issue"), 1 << 16),
    "clock_bias_s": 0.1,
    "semi_major_rate_mps": 10.0,
}
_GLONASS_LIMITS = {"clock_bias_s": 0.01, "clock_drift": 1e-8, "group_delay_s": 1e-6, "health": 1 << 16}


class Message(IntEnum):
    """The message that carried an orbit, which decides what its clock and group delays refer to."""

    LEGACY = 0  # GPS and QZSS LNAV, Galileo I/NAV, BeiDou D1 and D2
    FNAV = 1  # Galileo F/NAV
    CNAV = 2  # GPS and QZSS CNAV and CNAV-2; BeiDou CNAV1, CNAV2 and CNAV3


@dataclass(frozen=True, slots=True, kw_only=True)
class KeplerEphemeris:
    """Orbit and clock of a GPS, Galileo, BeiDou or QZSS satellite (IS-GPS-200, tables 20-I and 20-III).

    `group_delay_s` and `second_group_delay_s` are: GPS and QZSS, TGD and nothing; Galileo, BGD(E1, E5a) and
    BGD(E1, E5b); BeiDou D1 and D2, TGD1 and TGD2; BeiDou CNAV, those of the B1C and B2a pilots.
    """

    satellite: int
    toe_ns: int
    toc_ns: int
    clock_bias_s: float
    clock_drift: float
    clock_drift_rate: float
    sqrt_semi_major: float
    eccentricity: float
    inclination_rad: float
    inclination_rate_rad_s: float
    node_rad: float
    node_rate_rad_s: float
    perigee_rad: float
    mean_anomaly_rad: float
    mean_motion_offset_rad_s: float
    cuc_rad: float = 0.0
    cus_rad: float = 0.0
    crc_m: float = 0.0
    crs_m: float = 0.0
    cic_rad: float = 0.0
    cis_rad: float = 0.0
    semi_major_rate_mps: float = 0.0
    mean_motion_rate_rad_s2: float = 0.0
    group_delay_s: float = 0.0
    second_group_delay_s: float = 0.0
    accuracy_m: float = 2.0  # URA or SISA; negative if the system makes no promise
    health: int = 0  # the broadcast bits, as RINEX writes them
    issue: int = 0  # IODE, IODnav or AODE
    clock_issue: int = 0  # IODC or AODC
    message: Message = Message.LEGACY

    def __post_init__(self) -> None:
        _require_identity(self, _KEPLER_SYSTEMS)
        _require("the clock's age", self.toc_ns - self.toe_ns, -DAY_NS, DAY_NS)
        _require("sqrt_semi_major", self.sqrt_semi_major, 4500, 7000)
        _require("eccentricity", self.eccentricity, 0, 0.5)
        for name, limit in _KEPLER_LIMITS.items():
            _require(name, getattr(self, name), -limit, limit)


@dataclass(frozen=True, slots=True, kw_only=True)
class GlonassEphemeris:
    """State vector and clock of a GLONASS satellite (GLONASS ICD 5.1, table 4.5), in PZ-90."""

    satellite: int
    toe_ns: int
    clock_bias_s: float  # −τn, as RINEX writes it
    clock_drift: float  # +γn
    position_m: tuple[float, float, float]
    velocity_mps: tuple[float, float, float]
    acceleration_mps2: tuple[float, float, float]
    channel: int
    group_delay_s: float = 0.0  # Δτn: band 2 behind band 1
    health: int = 0
    message: ClassVar[Message] = Message.LEGACY

    def __post_init__(self) -> None:
        _require_identity(self, (System.GLONASS,))
        _require("the orbit's radius", math.hypot(*self.position_m), 2.3e7, 2.8e7)
        _require("the speed", math.hypot(*self.velocity_mps), 1e3, 6e3)
        _require("the acceleration", math.hypot(*self.acceleration_mps2), 0, 1e-3)
        _require("channel", self.channel, -7, 13)
        for name, limit in _GLONASS_LIMITS.items():
            _require(name, getattr(self, name), -limit, limit)


@dataclass(frozen=True, slots=True)
class Klobuchar:
    """The GPS ionosphere terms (IS-GPS-200, table 20-X), in seconds and semicircles as broadcast."""

    alpha: tuple[float, float, float, float]
    beta: tuple[float, float, float, float]
    time_ns: int = 0  # about when they were broadcast; 0 if that is not known

    def __post_init__(self) -> None:
        _require("time_ns", self.time_ns, 0, LATEST_NS)
        for alpha, beta in zip(self.alpha, self.beta, strict=True):
            _require("alpha", alpha, -1e-5, 1e-5)
            _require("beta", beta, -1e7, 1e7)


Ephemeris = KeplerEphemeris | GlonassEphemeris
NavigationRecord = KeplerEphemeris | GlonassEphemeris | Klobuchar


def _require_identity(ephemeris: Ephemeris, systems: tuple[System, ...]) -> None:
    system, number = divmod(ephemeris.satellite, NUMBERS_PER_SYSTEM)
    if system not in systems or not number:
        raise ValueError(f"satellite {ephemeris.satellite} has no orbit of this kind")
    _require("toe_ns", ephemeris.toe_ns, 0, LATEST_NS)


def _require(name: str, value: float, lowest: float, highest: float) -> None:
    if not lowest <= value <= highest:
        raise ValueError(f"{name} is {value:g}, outside {lowest:g} to {highest:g}")

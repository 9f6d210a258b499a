"""What satellites broadcast. Times are on the GPS scale whatever the system; angles are radians."""

from dataclasses import dataclass
from enum import IntEnum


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


@dataclass(frozen=True, slots=True)
class Klobuchar:
    """The GPS ionosphere terms (IS-GPS-200, table 20-X), in seconds and semicircles as broadcast."""

    alpha: tuple[float, float, float, float]
    beta: tuple[float, float, float, float]
    time_ns: int = 0  # about when they were broadcast; 0 if that is not known


Ephemeris = KeplerEphemeris | GlonassEphemeris
NavigationRecord = KeplerEphemeris | GlonassEphemeris | Klobuchar

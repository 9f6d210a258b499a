"""Plausible ephemerides."""

from coopnav.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris
from coopnav.gnss.signals import parse_satellite
from coopnav.gnss.time import from_week

TOE_NS = from_week(2200, 302_400)


def kepler(name, toe_ns=TOE_NS, **changes):
    values = {
        "clock_bias_s": 1e-4,
        "clock_drift": 3e-12,
        "clock_drift_rate": 1e-19,
        "sqrt_semi_major": 5153.7,
        "eccentricity": 0.012,
        "mean_motion_offset_rad_s": 4.5e-9,
        "inclination_rad": 0.96,
        "inclination_rate_rad_s": 2e-10,
        "node_rad": 1.1,
        "node_rate_rad_s": -8e-9,
        "perigee_rad": 0.7,
        "mean_anomaly_rad": -2.0,
        "crc_m": 220.0,
        "crs_m": -60.0,
        "cuc_rad": -3e-6,
        "cus_rad": 8e-6,
        "cic_rad": 1e-7,
        "cis_rad": -2e-7,
    }
    return KeplerEphemeris(satellite=parse_satellite(name), toe_ns=toe_ns, toc_ns=toe_ns, **values | changes)


def glonass():
    return GlonassEphemeris(
        satellite=parse_satellite("R07"),
        toe_ns=TOE_NS,
        clock_bias_s=-4e-5,
        clock_drift=9e-13,
        position_m=(7.0e6, -12.2e6, 21.3e6),
        velocity_mps=(780.0, 2800.0, 1350.0),
        acceleration_mps2=(0.0, 1.7e-6, -5e-6),
        channel=5,
    )

"""Satellite position, velocity and clock from a broadcast ephemeris."""

import math
from dataclasses import fields

import numpy as np

from coopnav.gnss.constants import EARTH_RATE_RAD_S, LIGHT_SPEED_MPS
from coopnav.gnss.ephemeris import Ephemeris, KeplerEphemeris, Message
from coopnav.gnss.signals import CARRIER_HZ, NUMBERS_PER_SYSTEM, System
from coopnav.gnss.time import BEIDOU_BEHIND_GPS_NS, WEEK_NS
from coopnav.kernel import Row, Table, Vector, kernel

_KEPLER_COLUMNS = [(field.name, "f8" if field.type is float else "i8") for field in fields(KeplerEphemeris)]
ORBIT = np.dtype(
    [
        *_KEPLER_COLUMNS,
        *((name, "f8", 3) for name in ("position_m", "velocity_mps", "acceleration_mps2")),
        ("channel", "i8"),
    ]
)
"""Either kind of ephemeris as a table row, with the dataclasses' field names."""

STATE_SIZE = 8
CLOCK_S, CLOCK_DRIFT = 6, 7
"""A satellite state is ECEF position (m), ECEF velocity (m/s), clock error (s) and clock drift (s/s)."""

# Each interface specification fixes its own values. In the order of `System`.
_GRAVITY_M3_S2 = np.array([3.986005e14, 3.9860044e14, 3.986004418e14, 3.986004418e14, 3.986005e14])
_EARTH_RATE_RAD_S = np.array([EARTH_RATE_RAD_S, 7.292115e-5, EARTH_RATE_RAD_S, 7.292115e-5, EARTH_RATE_RAD_S])
_PZ90_RADIUS_M = 6_378_136.0
_PZ90_J2 = 1.0826257e-3
_GLONASS_STEP_S = 60.0
_GEOSTATIONARY_TILT_RAD = math.radians(-5.0)
_KEPLER_TOLERANCE_RAD = 1e-13
_GLONASS_ACCURACY_M = 4.0  # most records carry no figure; about twice that of the other systems


def orbit_row(ephemeris: Ephemeris) -> Table:
    """A table of one `ORBIT` row."""
    if isinstance(ephemeris, KeplerEphemeris):
        return np.array([(*(getattr(ephemeris, name) for name, _ in _KEPLER_COLUMNS), 0, 0, 0, 0)], ORBIT)
    row = np.zeros(1, ORBIT)
    for field in fields(ephemeris):
        row[field.name] = getattr(ephemeris, field.name)
    row["toc_ns"], row["accuracy_m"] = ephemeris.toe_ns, _GLONASS_ACCURACY_M
    return row


@kernel
def satellite_state(orbit: Row, since_toe_s: float, state: Vector) -> None:
    """Fill `state` for an instant of system time. The clock includes relativity but no group delay."""
    since_toc_s = since_toe_s + (orbit.toe_ns - orbit.toc_ns) * 1e-9
    state[CLOCK_S] = orbit.clock_bias_s + since_toc_s * (orbit.clock_drift + since_toc_s * orbit.clock_drift_rate)
    state[CLOCK_DRIFT] = orbit.clock_drift + 2 * since_toc_s * orbit.clock_drift_rate
    if orbit.satellite // NUMBERS_PER_SYSTEM == System.GLONASS:
        _integrate_glonass(orbit, since_toe_s, state)
    else:
        _propagate_kepler(orbit, since_toe_s, state)


@kernel
def state_at_transmission(orbit: Row, tag_ns: int, code_m: float, state: Vector) -> None:
    """Fill `state` for the instant at which a signal left, from its pseudorange at the receiver's time tag."""
    since_toe_s = (tag_ns - orbit.toe_ns) * 1e-9 - code_m / LIGHT_SPEED_MPS
    since_toc_s = since_toe_s + (orbit.toe_ns - orbit.toc_ns) * 1e-9
    satellite_state(orbit, since_toe_s - orbit.clock_bias_s - orbit.clock_drift * since_toc_s, state)


@kernel
def state_seen_from(orbit: Row, since_toe_s: float, receiver_m: Vector, state: Vector) -> float:
    """Fill `state` for the signal that reaches a receiver at an instant, in the frame of that instant.

    Returns the geometric range, which includes the Earth's rotation during the flight.
    """
    range_m = 0.075 * LIGHT_SPEED_MPS
    for _ in range(3):
        satellite_state(orbit, since_toe_s - range_m / LIGHT_SPEED_MPS, state)
        rotate_with_earth(state, range_m / LIGHT_SPEED_MPS)
        rotate_with_earth(state[3:], range_m / LIGHT_SPEED_MPS)
        range_m = math.sqrt(
            (state[0] - receiver_m[0]) ** 2 + (state[1] - receiver_m[1]) ** 2 + (state[2] - receiver_m[2]) ** 2
        )
    return range_m


@kernel
def rotate_with_earth(vector: Vector, flight_s: float) -> None:
    """Express an Earth-fixed vector in the frame of `flight_s` later: the Sagnac effect (Zocca 2024, B.1)."""
    angle = EARTH_RATE_RAD_S * flight_s
    cosine = 1 - angle * angle / 2
    vector[0], vector[1] = cosine * vector[0] + angle * vector[1], cosine * vector[1] - angle * vector[0]


@kernel
def group_delay_s(orbit: Row, band: int) -> float:
    """How much later than the broadcast clock a band's code leaves; NaN if this message does not tell.

    IS-GPS-200 20.3.3.3.3.2; Galileo OS SIS ICD 5.1.5; BeiDou B1I ICD 5.2.4.10.
    """
    system = orbit.satellite // NUMBERS_PER_SYSTEM
    first, second = orbit.group_delay_s, orbit.second_group_delay_s
    if system == System.GLONASS:
        return 0.0 if band == 1 else first
    if system == System.BEIDOU:
        if band <= 2:  # B1I and B1C share their hardware to about a nanosecond
            return first
        if band == 6:
            return 0.0
        known = band == 5 if orbit.message == Message.CNAV else band == 7 and orbit.satellite % NUMBERS_PER_SYSTEM <= 18
        return second if known else math.nan
    gamma = (CARRIER_HZ[system, 1] / CARRIER_HZ[system, band]) ** 2
    if system == System.GALILEO:
        e1_s = first if orbit.message == Message.FNAV else second
        return e1_s + (gamma - 1) * (e1_s if band == 7 else first)
    return first * gamma if band == 2 else first


@kernel
def _propagate_kepler(orbit: Row, t: float, state: Vector) -> None:
    """IS-GPS-200 table 20-IV and its derivative, `t` seconds after toe; relativity by 20.3.3.3.3.1."""
    system, number = divmod(orbit.satellite, NUMBERS_PER_SYSTEM)
    gravity, earth_rate, e = _GRAVITY_M3_S2[system], _EARTH_RATE_RAD_S[system], orbit.eccentricity
    a = orbit.sqrt_semi_major**2 + orbit.semi_major_rate_mps * t
    motion = math.sqrt(gravity) / orbit.sqrt_semi_major**3 + orbit.mean_motion_offset_rad_s
    anomaly = _eccentric_anomaly(orbit.mean_anomaly_rad + (motion + orbit.mean_motion_rate_rad_s2 * t / 2) * t, e)
    sin_e, cos_e = math.sin(anomaly), math.cos(anomaly)
    anomaly_rate = (motion + orbit.mean_motion_rate_rad_s2 * t) / (1 - e * cos_e)

    latitude = math.atan2(math.sqrt(1 - e * e) * sin_e, cos_e - e) + orbit.perigee_rad
    latitude_rate = anomaly_rate * math.sqrt(1 - e * e) / (1 - e * cos_e)
    sin_2, cos_2 = math.sin(2 * latitude), math.cos(2 * latitude)
    u = latitude + orbit.cus_rad * sin_2 + orbit.cuc_rad * cos_2
    r = a * (1 - e * cos_e) + orbit.crs_m * sin_2 + orbit.crc_m * cos_2
    i = orbit.inclination_rad + orbit.inclination_rate_rad_s * t + orbit.cis_rad * sin_2 + orbit.cic_rad * cos_2
    u_rate = latitude_rate * (1 + 2 * (orbit.cus_rad * cos_2 - orbit.cuc_rad * sin_2))
    r_rate = a * e * sin_e * anomaly_rate + 2 * latitude_rate * (orbit.crs_m * cos_2 - orbit.crc_m * sin_2)
    r_rate += orbit.semi_major_rate_mps * (1 - e * cos_e)
    i_rate = orbit.inclination_rate_rad_s + 2 * latitude_rate * (orbit.cis_rad * cos_2 - orbit.cic_rad * sin_2)

    geostationary = system == System.BEIDOU and (number <= 5 or number >= 59)
    toe_of_week_s = (orbit.toe_ns - (BEIDOU_BEHIND_GPS_NS if system == System.BEIDOU else 0)) % WEEK_NS * 1e-9
    node_rate = orbit.node_rate_rad_s - (0.0 if geostationary else earth_rate)
    node = orbit.node_rad + node_rate * t - earth_rate * toe_of_week_s

    x, y = r * math.cos(u), r * math.sin(u)
    x_rate, y_rate = r_rate * x / r - y * u_rate, r_rate * y / r + x * u_rate
    sin_i, cos_i, sin_node, cos_node = math.sin(i), math.cos(i), math.sin(node), math.cos(node)
    across_rate = y_rate * cos_i - y * sin_i * i_rate
    state[0], state[1], state[2] = x * cos_node - y * cos_i * sin_node, x * sin_node + y * cos_i * cos_node, y * sin_i
    state[3] = x_rate * cos_node - across_rate * sin_node - state[1] * node_rate
    state[4] = x_rate * sin_node + across_rate * cos_node + state[0] * node_rate
    state[5] = y_rate * sin_i + y * cos_i * i_rate
    if geostationary:
        _untilt_geostationary(state, earth_rate, t)

    relativity_s = -2 * math.sqrt(gravity) * orbit.sqrt_semi_major * e / LIGHT_SPEED_MPS**2
    state[CLOCK_S] += relativity_s * sin_e
    state[CLOCK_DRIFT] += relativity_s * cos_e * anomaly_rate


@kernel
def _eccentric_anomaly(mean_anomaly: float, eccentricity: float) -> float:
    anomaly = mean_anomaly
    for _ in range(30):
        step = (anomaly - eccentricity * math.sin(anomaly) - mean_anomaly) / (1 - eccentricity * math.cos(anomaly))
        anomaly -= step
        if abs(step) < _KEPLER_TOLERANCE_RAD:
            break
    return anomaly


@kernel
def _untilt_geostationary(state: Vector, earth_rate: float, t: float) -> None:
    """BeiDou gives these orbits in an inertial frame tilted by 5° (B1I ICD, table 5-11)."""
    sin_tilt, cos_tilt = math.sin(_GEOSTATIONARY_TILT_RAD), math.cos(_GEOSTATIONARY_TILT_RAD)
    sin_turn, cos_turn = math.sin(earth_rate * t), math.cos(earth_rate * t)
    for at in (0, 3):
        x, y = state[at], cos_tilt * state[at + 1] + sin_tilt * state[at + 2]
        state[at + 2] = cos_tilt * state[at + 2] - sin_tilt * state[at + 1]
        state[at], state[at + 1] = cos_turn * x + sin_turn * y, cos_turn * y - sin_turn * x
    state[3] += earth_rate * state[1]
    state[4] -= earth_rate * state[0]


@kernel
def _integrate_glonass(orbit: Row, t: float, state: Vector) -> None:
    """Fourth-order Runge-Kutta from the broadcast state vector (GLONASS ICD 5.1, A.3.1.2)."""
    slope, total, trial = np.zeros(6), np.empty(6), np.empty(6)
    for axis in range(3):
        state[axis], state[3 + axis] = orbit.position_m[axis], orbit.velocity_mps[axis]
    steps = math.ceil(abs(t) / _GLONASS_STEP_S)
    for _ in range(steps):
        total.fill(0.0)
        for reach, share in ((0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
            for at in range(6):
                trial[at] = state[at] + slope[at] * reach * t / steps
            _glonass_slope(trial, orbit.acceleration_mps2, slope)
            for at in range(6):
                total[at] += share * slope[at]
        for at in range(6):
            state[at] += total[at] * t / steps / 6


@kernel
def _glonass_slope(state: Vector, lunisolar_mps2: Vector, slope: Vector) -> None:
    gravity, rate = _GRAVITY_M3_S2[System.GLONASS.value], _EARTH_RATE_RAD_S[System.GLONASS.value]
    r2 = state[0] ** 2 + state[1] ** 2 + state[2] ** 2
    central = gravity / (r2 * math.sqrt(r2))
    oblate = 1.5 * _PZ90_J2 * central * _PZ90_RADIUS_M**2 / r2
    pull = -central - oblate * (1 - 5 * state[2] ** 2 / r2)
    slope[0], slope[1], slope[2] = state[3], state[4], state[5]
    slope[3] = (pull + rate**2) * state[0] + 2 * rate * state[4] + lunisolar_mps2[0]
    slope[4] = (pull + rate**2) * state[1] - 2 * rate * state[3] + lunisolar_mps2[1]
    slope[5] = (pull - 2 * oblate) * state[2] + lunisolar_mps2[2]

"""An epoch made ready for an estimator: satellites placed, and every modelled delay removed."""

import math
from dataclasses import dataclass

import numpy as np

from coopnav.gnss.atmosphere import klobuchar_delay_m, troposphere_mapping, zenith_troposphere_m
from coopnav.gnss.constants import L1_HZ, LIGHT_SPEED_MPS
from coopnav.gnss.frames import azimuth_elevation, distance_m, ecef_to_geodetic, enu_axes
from coopnav.gnss.navigation import select_orbit
from coopnav.gnss.orbits import (
    CLOCK_DRIFT,
    CLOCK_S,
    STATE_SIZE,
    group_delay_s,
    rotate_with_earth,
    state_at_transmission,
)
from coopnav.gnss.signals import (
    BAND_STEP,
    CARRIER_HZ,
    GLONASS_CHANNEL_STEP_HZ,
    NUMBERS_PER_SYSTEM,
    RANGING_SYSTEMS,
    System,
)
from coopnav.kernel import Row, Table, Vector, kernel

MEASUREMENT = np.dtype(
    [
        ("position_m", "f8", 3),  # of the satellite at transmission, in the Earth-fixed frame of reception
        ("velocity_mps", "f8", 3),
        ("range_m", "f8"),  # distance + receiver clock; NaN if the band's group delay is unknown
        ("rate_mps", "f8"),  # range rate + receiver clock drift; NaN without Doppler
        ("phase_m", "f8"),  # distance + receiver clock + ambiguity; NaN without phase
        ("wavelength_m", "f8"),
        ("cn0_dbhz", "f8"),  # NaN if unknown
        ("azimuth_rad", "f8"),
        ("elevation_rad", "f8"),
        ("ionosphere_m", "f8"),  # the modelled delays that were removed
        ("troposphere_m", "f8"),
        ("accuracy_m", "f8"),  # of the orbit and clock, as broadcast
        ("toe_ns", "i8"),  # when this changes, so may the orbit's error
        ("satellite", "i8"),
        ("signal", "i8"),
        ("group", "i8"),  # signals of a group share a receiver delay: 10 × system + band
        ("lock", "i8"),
        ("primary", "?"),  # one row a satellite is primary, on the L1 band if it can be
    ],
    align=True,
)
"""One signal. A satellite has at most two, the primary one first, and satellites are in order."""

GROUPS = 10 * RANGING_SYSTEMS
SHORTEST_CODE_M, LONGEST_CODE_M = 1e6, 1e8  # room for a receiver clock that is wrong by 60 ms
_FASTEST_RATE_MPS = 5e4  # a satellite's motion and a 150 ppm oscillator
_LOWER_BANDS_HZ = 1.4e9
_BANDS_BY_PREFERENCE = {  # those with a broadcast group delay first
    System.GPS: (1, 2, 5),
    System.GLONASS: (1, 2),
    System.GALILEO: (1, 5, 7, 8),
    System.BEIDOU: (2, 1, 6, 7, 5),
    System.QZSS: (1, 2, 5),
}
_ATTRIBUTES_BY_PREFERENCE = "CLQIXSPDBEZAWYMN"  # open signals and pilots before semi-codeless tracking
_UNUSED = 10_000


def _preferences() -> Table:
    ranks = np.full((len(System), 10, BAND_STEP), _UNUSED, np.int16)
    for system, bands in _BANDS_BY_PREFERENCE.items():
        for band_rank, band in enumerate(bands):
            for rank, attribute in enumerate(_ATTRIBUTES_BY_PREFERENCE):
                ranks[system, band, ord(attribute)] = 100 * band_rank + rank
    return ranks


_PREFERENCE = _preferences()


@dataclass(frozen=True, slots=True, eq=False)
class Measurements:
    """One epoch's rows of `MEASUREMENT`, corrected for a receiver near `near_m` (ECEF)."""

    time_ns: int  # the receiver's tag
    rows: Table
    near_m: Vector


@kernel
def place_satellites(signals: Table, tag_ns: int, orbits: Table) -> Table:
    """Rows for each satellite's best signal in the upper and the lower bands, corrected for its clock.

    This half of the work needs no position. Satellites without a usable ephemeris are left out.
    """
    chosen = choose_signals(signals)
    rows = np.zeros(min(len(signals), chosen.size), MEASUREMENT)
    state = np.empty(STATE_SIZE)
    count = 0
    for satellite in range(len(chosen)):
        index = select_orbit(orbits, satellite, tag_ns) if max(chosen[satellite, 0], chosen[satellite, 1]) >= 0 else -1
        first = count
        for at in chosen[satellite]:
            if index >= 0 and at >= 0:
                if count == first:
                    state_at_transmission(orbits[index], tag_ns, signals[at].code_m, state)
                _fill(rows[count], signals[at], orbits[index], state)
                rows[count].primary = count == first
                count += count > first or math.isfinite(rows[count].range_m)
    return rows[:count]


@kernel
def correct_path(
    placed: Table, tag_ns: int, receiver_m: Vector, klobuchar: Vector, troposphere: bool, mask_rad: float
) -> Table:
    """The rows above the mask, with the Earth's rotation and the atmosphere's delays removed."""
    lat_rad, lon_rad, height_m = ecef_to_geodetic(receiver_m)
    axes = enu_axes(lat_rad, lon_rad)
    zenith_m = zenith_troposphere_m(lat_rad, height_m) if troposphere else 0.0
    rows, towards = placed.copy(), np.empty(3)
    count = 0
    azimuth_rad = elevation_rad = l1_delay_m = 0.0
    for row in rows:
        flight_s = distance_m(row.position_m, receiver_m) / LIGHT_SPEED_MPS
        rotate_with_earth(row.position_m, flight_s)
        rotate_with_earth(row.velocity_mps, flight_s)
        if row.primary:
            line_of_sight(row, receiver_m, towards)
            azimuth_rad, elevation_rad = azimuth_elevation(axes, towards)
            l1_delay_m = klobuchar_delay_m(klobuchar, tag_ns, lat_rad, lon_rad, azimuth_rad, elevation_rad)
        row.azimuth_rad, row.elevation_rad = azimuth_rad, elevation_rad
        row.ionosphere_m = l1_delay_m * (row.wavelength_m * L1_HZ / LIGHT_SPEED_MPS) ** 2
        row.troposphere_m = zenith_m * troposphere_mapping(elevation_rad)
        row.range_m -= row.troposphere_m + row.ionosphere_m
        row.phase_m -= row.troposphere_m - row.ionosphere_m
        if elevation_rad >= mask_rad:
            rows[count] = row
            count += 1
    return rows[:count]


@kernel
def line_of_sight(row: Row, receiver_m: Vector, unit: Vector) -> float:
    """Fill `unit` with the direction from the receiver to the satellite, and return their distance."""
    distance = distance_m(row.position_m, receiver_m)
    for axis in range(3):
        unit[axis] = (row.position_m[axis] - receiver_m[axis]) / distance
    return distance


@kernel
def choose_signals(signals: Table) -> Table:
    """For each satellite, the indices of its best signal in the upper and the lower bands, or −1."""
    chosen = np.full((RANGING_SYSTEMS * NUMBERS_PER_SYSTEM, 2), -1, np.int32)
    for at in range(len(signals)):
        signal = signals[at]
        rank = _rank(signal)
        if rank < _UNUSED and SHORTEST_CODE_M < signal.code_m < LONGEST_CODE_M:
            lower = int(
                CARRIER_HZ[signal.satellite // NUMBERS_PER_SYSTEM, signal.signal // BAND_STEP] < _LOWER_BANDS_HZ
            )
            held = chosen[signal.satellite, lower]
            if held < 0 or rank < _rank(signals[held]):
                chosen[signal.satellite, lower] = at
    return chosen


@kernel
def _rank(signal: Row) -> int:
    system, band = signal.satellite // NUMBERS_PER_SYSTEM, signal.signal // BAND_STEP
    return _PREFERENCE[system, band, signal.signal % BAND_STEP] if system < RANGING_SYSTEMS and band < 10 else _UNUSED


@kernel
def _fill(row: Row, signal: Row, orbit: Row, state: Vector) -> None:
    system, band = signal.satellite // NUMBERS_PER_SYSTEM, signal.signal // BAND_STEP
    for axis in range(3):
        row.position_m[axis], row.velocity_mps[axis] = state[axis], state[3 + axis]
    row.wavelength_m = LIGHT_SPEED_MPS / (CARRIER_HZ[system, band] + orbit.channel * GLONASS_CHANNEL_STEP_HZ[band])
    row.range_m = signal.code_m + LIGHT_SPEED_MPS * (state[CLOCK_S] - group_delay_s(orbit, band))
    # Receivers write 0 for what they did not measure.
    rate_mps, phase_m = -signal.doppler_hz * row.wavelength_m, signal.phase_cycles * row.wavelength_m
    row.rate_mps = rate_mps + LIGHT_SPEED_MPS * state[CLOCK_DRIFT] if 0 < abs(rate_mps) < _FASTEST_RATE_MPS else np.nan
    row.phase_m = phase_m + LIGHT_SPEED_MPS * state[CLOCK_S] if 0 < abs(phase_m) < 1e12 else np.nan
    row.cn0_dbhz = signal.cn0_dbhz if 0 < signal.cn0_dbhz < 70 else np.nan
    row.accuracy_m, row.toe_ns = orbit.accuracy_m, orbit.toe_ns
    row.satellite, row.signal, row.group, row.lock = signal.satellite, signal.signal, 10 * system + band, signal.lock

"""The signals that reach a district at one instant, with the errors that all its vehicles share."""

import math

import numpy as np

from coopnav.gnss.atmosphere import klobuchar_delay_m, troposphere_mapping, zenith_troposphere_m
from coopnav.gnss.constants import L1_HZ, LIGHT_SPEED_MPS
from coopnav.gnss.ephemeris import KeplerEphemeris, NavigationRecord
from coopnav.gnss.frames import azimuth_elevation, dot3, ecef_to_geodetic, enu_axes
from coopnav.gnss.orbits import CLOCK_DRIFT, CLOCK_S, STATE_SIZE, group_delay_s, orbit_row, state_seen_from
from coopnav.gnss.signals import BAND_STEP, CARRIER_HZ, NUMBERS_PER_SYSTEM, System, parse_signal
from coopnav.kernel import Table, Vector, kernel
from coopnav.simulator.constellation import IONOSPHERE, Constellation, issue_at

ARRIVAL = np.dtype(
    [
        ("position_m", "f8", 3),  # of the satellite, as seen from the origin
        ("velocity_mps", "f8", 3),
        ("towards", "f8", 3),  # ENU
        ("range_m", "f8"),  # from the origin
        ("code_delay_m", "f8"),  # the satellite's clock and group delay, and the atmosphere
        ("phase_delay_m", "f8"),
        ("drift_mps", "f8"),
        ("common_m", "f8"),  # what the broadcast models leave of the code's delay
        ("wavelength_m", "f8"),
        ("cn0_dbhz", "f8"),  # in the open
        ("satellite", "i8"),
        ("signal", "i8"),
        ("channel", "i8"),  # twice the satellite's index, plus one in the lower band
    ]
)

SIGNALS = {System.GPS: ("1C", "5Q"), System.GALILEO: ("1C", "5Q"), System.BEIDOU: ("2I", "6I")}
"""Each system's signal in the upper and the lower band."""

_SIGNAL_IDS = np.array([[parse_signal(name) for name in SIGNALS.get(system, ("1C", "1C"))] for system in System])
_MASK_RAD = math.radians(5)
_HORIZON_DBHZ, _ZENITH_DBHZ = 36.0, 49.0
_IONOSPHERE_ERROR, _IONOSPHERE_TILT, _IONOSPHERE_WAVE = 0.25, 0.08, 0.03  # shares of the broadcast delay
_WAVE_S = 1200.0  # a travelling disturbance
_ZENITH_ERROR_M = 0.08


class Sky:
    """Without `errors`, the broadcast orbits, clocks and atmosphere models are right."""

    def __init__(self, systems: tuple[System, ...], origin_m: Vector, seed: int, errors: bool) -> None:
        self._constellation = Constellation(systems, seed, errors)
        self._origin_m = origin_m
        self._klobuchar = np.array(IONOSPHERE.alpha + IONOSPHERE.beta)
        sigmas = (_IONOSPHERE_ERROR, _IONOSPHERE_TILT, _IONOSPHERE_TILT, _IONOSPHERE_WAVE, _ZENITH_ERROR_M)
        self._weather = np.random.default_rng([seed, len(sigmas)]).normal(0, sigmas) * errors
        self._errors = errors
        self._issue = -1
        self.channels = 2 * self._constellation.size

    def at(self, time_ns: int) -> tuple[list[NavigationRecord], Table]:
        """What is newly broadcast since the last call, and the rows of `ARRIVAL` above the horizon."""
        news: list[NavigationRecord] = []
        if issue_at(time_ns) != self._issue:
            self._issue, news = issue_at(time_ns), self._constellation.broadcast(time_ns)
            self._sent = np.concatenate([orbit_row(sent) for sent in news if isinstance(sent, KeplerEphemeris)])
            exact = self._constellation.exact(time_ns)
            self._exact = np.concatenate([orbit_row(orbit) for orbit in exact]) if self._errors else self._sent
        return news, _arrivals(self._exact, self._sent, time_ns, self._origin_m, self._klobuchar, self._weather)


@kernel
def _arrivals(exact: Table, sent: Table, time_ns: int, origin_m: Vector, klobuchar: Vector, weather: Vector) -> Table:
    lat_rad, lon_rad, height_m = ecef_to_geodetic(origin_m)
    axes, zenith_m = enu_axes(lat_rad, lon_rad), zenith_troposphere_m(lat_rad, height_m)
    rows, count = np.zeros(2 * len(exact), ARRIVAL), 0
    state, told, line = np.empty(STATE_SIZE), np.empty(STATE_SIZE), np.empty(3)
    for index in range(len(exact)):
        orbit = exact[index]
        since_toe_s = (time_ns - orbit.toe_ns) * 1e-9
        range_m = state_seen_from(orbit, since_toe_s, origin_m, state)
        for axis in range(3):
            line[axis] = (state[axis] - origin_m[axis]) / range_m
        azimuth, elevation = azimuth_elevation(axes, line)
        if elevation < _MASK_RAD:
            continue
        orbit_error_m = range_m - state_seen_from(sent[index], since_toe_s, origin_m, told)
        modelled_m = klobuchar_delay_m(klobuchar, time_ns, lat_rad, lon_rad, azimuth, elevation)
        wave = math.sin(2 * math.pi * (time_ns * 1e-9 / _WAVE_S + 2 * dot3(axes[1], line)))
        excess = weather[0] + weather[1] * dot3(axes[0], line) + weather[2] * dot3(axes[1], line) + weather[3] * wave
        mapping = troposphere_mapping(elevation)
        system = orbit.satellite // NUMBERS_PER_SYSTEM
        for lower in range(2):
            row, count = rows[count], count + 1
            row.satellite, row.signal, row.channel = orbit.satellite, _SIGNAL_IDS[system, lower], 2 * index + lower
            for axis in range(3):
                row.position_m[axis], row.velocity_mps[axis] = state[axis], state[3 + axis]
                row.towards[axis] = dot3(axes[axis], line)
            band = row.signal // BAND_STEP
            ionosphere_m = modelled_m * (L1_HZ / CARRIER_HZ[system, band]) ** 2
            clock_s = state[CLOCK_S] - group_delay_s(orbit, band)
            shared_m = (zenith_m + weather[4]) * mapping - LIGHT_SPEED_MPS * clock_s
            row.code_delay_m = shared_m + ionosphere_m * (1 + excess)
            row.phase_delay_m = shared_m - ionosphere_m * (1 + excess)
            clock_error_m = LIGHT_SPEED_MPS * (told[CLOCK_S] - group_delay_s(sent[index], band) - clock_s)
            row.common_m = orbit_error_m + clock_error_m + ionosphere_m * excess + weather[4] * mapping
            row.range_m, row.drift_mps = range_m, -LIGHT_SPEED_MPS * state[CLOCK_DRIFT]
            row.wavelength_m = LIGHT_SPEED_MPS / CARRIER_HZ[system, band]
            row.cn0_dbhz = _HORIZON_DBHZ + (_ZENITH_DBHZ - _HORIZON_DBHZ) * math.sin(elevation) ** 0.8
            row.cn0_dbhz += 1.5 * math.sin(orbit.satellite * 2.4) - 2 * lower  # satellites differ in power
    return rows[:count]

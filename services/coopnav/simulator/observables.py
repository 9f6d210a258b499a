"""What one vehicle's GNSS receiver measures of the sky: code, phase, Doppler and C/N0, with their faults."""

import math
from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np

from coopnav.filters.particles import Random, seeded, uniform
from coopnav.gnss.constants import LIGHT_SPEED_MPS
from coopnav.gnss.epoch import LOST_LOCK, OBSERVATION
from coopnav.gnss.frames import distance_m
from coopnav.gnss.orbits import rotate_with_earth
from coopnav.gnss.signals import NUMBERS_PER_SYSTEM, System
from coopnav.kernel import Matrix, Row, Table, Vector, kernel
from coopnav.simulator.city import NO_PATH_DB, City, direct_path, echo_path


class Path(IntEnum):
    DIRECT = 0
    MIXED = 1  # the direct signal and a weaker reflection
    REFLECTED = 2  # the receiver follows the reflection


SIGNAL_TRUTH = np.dtype(
    [
        ("bias_m", "f8"),  # the code's error from the antenna's surroundings, thermal noise left out
        ("common_m", "f8"),  # its error from orbit, clock, atmosphere and satellite faults
        ("satellite", "u2"),
        ("signal", "u2"),
        ("path", "u1"),
        ("slipped", "?"),  # the phase's ambiguity changed, whether or not the receiver says so
    ],
    align=True,
)


@dataclass(frozen=True)
class ReceiverModel:
    """A mass-market receiver. Thermal noise is given at 45 dB-Hz."""

    code_sigma_m: float = 0.3
    rate_sigma_mps: float = 0.03
    phase_sigma_m: float = 0.002
    noise_follows_cn0: bool = True  # its variance grows tenfold for each 10 dB lost
    scatter_sigma_m: float = 0.35  # lasting code error from the ground and the car; doubled between buildings
    hardware_sigma_m: float = 2.0  # of the delay of each system and band, against GPS L1
    dual_frequency: bool = False
    doppler: bool = True
    phase: bool = True
    clock_steps: bool = False  # the clock runs free and jumps by 1 ms; otherwise it is steered
    clock_drift_mps: float = 150.0  # of the free-running clock


_MODEL = np.dtype([(field.name, "f8") for field in fields(ReceiverModel)])
_CHANNEL = np.dtype(
    [("seen_s", "f8"), ("locked_s", "f8"), ("scatter", "f4"), ("cycles", "f4"), ("reflected", "?")], align=True
)
_MILLISECOND_M = LIGHT_SPEED_MPS * 1e-3
_BIAS_NOISE_M2_S, _DRIFT_NOISE_M2_S3 = 0.01, 0.04  # a temperature-compensated crystal
_STEERING_S, _FREE_DRIFT_S = 100.0, 3000.0
_ACQUIRE_DBHZ, _TRACK_DBHZ, _PHASE_DBHZ = 27.0, 22.0, 29.0
_CN0_SIGMA_DB = 0.7
_SCATTER_PARKED_S, _SCATTER_M = 60.0, 20.0  # scatter renews itself in this time, or over this distance
_CORRELATOR_M = (30.0, 10.0)  # an echo of equal strength pulls the code at most this far, by band
_CHIP_M = (293.0, 29.3)
_LOOP_HZ = 1.0  # the code loop averages away fading that is faster
_SLIPS_AT_LIMIT_HZ, _UNFLAGGED_SLIPS = 0.3, 0.2  # slips grow ten times rarer with each 5 dB


class SimulatedReceiver:
    """`clock` holds the true bias (m) and drift (m/s) at the last epoch."""

    def __init__(self, model: ReceiverModel, city: City, channels: int, seed: int) -> None:
        random = np.random.default_rng(seed)
        self._model = np.array([tuple(getattr(model, name) for name in _MODEL.names or ())], _MODEL)
        self._heights_m = city.heights_m if city.height_m else np.zeros((0, 0))
        self._random = seeded(seed)
        self._channels = np.zeros(channels, _CHANNEL)
        self._channels["seen_s"] = self._channels["locked_s"] = -np.inf
        self._hardware_m = random.normal(0, model.hardware_sigma_m, (len(System), 2))
        self._hardware_m[System.GPS, 0] = 0
        self._last_s = 0.0
        free = (random.uniform(-0.5, 0.5) * _MILLISECOND_M, model.clock_drift_mps)
        self.clock = np.array(free if model.clock_steps else (random.normal(0, 30), 0.0))

    def measure(self, arrivals: Table, time_s: float, local: Vector, ecef: Vector) -> tuple[Table, Table]:
        """Rows of `OBSERVATION` and of `SIGNAL_TRUTH` when the receiver's clock shows `time_s` from the start.

        `local` and `ecef` are the position and velocity at that GPS time.
        """
        last_s, self._last_s = self._last_s, time_s
        return _measure(
            *(arrivals, last_s, time_s, local, ecef, self._heights_m),
            *(self._model, self._hardware_m, self.clock, self._channels, self._random),
        )


@kernel
def _measure(
    arrivals: Table,
    last_s: float,
    time_s: float,
    local: Vector,
    ecef: Vector,
    heights_m: Matrix,
    models: Table,
    hardware_m: Matrix,
    clock: Vector,
    channels: Table,
    random: Random,
) -> tuple[Table, Table]:
    model, interval_s = models[0], time_s - last_s
    _run_clock(clock, model, interval_s, random)
    signals, truths = np.zeros(len(arrivals), OBSERVATION), np.zeros(len(arrivals), SIGNAL_TRUTH)
    kept = math.exp(-interval_s * (1 / _SCATTER_PARKED_S + math.hypot(local[3], local[4]) / _SCATTER_M))
    count, work = 0, np.empty(3)
    direct, echo, range_m, rate_mps = (0.0, 0.0), (NO_PATH_DB, 0.0, 0.0), 0.0, 0.0
    for arrival in arrivals:
        lower, channel = arrival.channel % 2, channels[arrival.channel]
        if not lower:
            range_m, rate_mps = _range_and_rate(arrival, ecef, clock[0] / LIGHT_SPEED_MPS, work)
            if len(heights_m):
                direct, echo = (
                    direct_path(heights_m, local, arrival.towards),
                    echo_path(heights_m, local, arrival.towards),
                )
        elif not model.dual_frequency:
            continue
        path, loss_db, code_m, phase_m, echo_mps = _combine(direct, echo, arrival.wavelength_m, lower)
        cn0_dbhz, tracked = arrival.cn0_dbhz - loss_db, channel.seen_s == last_s
        if cn0_dbhz < (_TRACK_DBHZ if tracked else _ACQUIRE_DBHZ):
            continue
        signal, truth, count = signals[count], truths[count], count + 1
        memory = kept if tracked else 0.0
        channel.scatter = memory * channel.scatter + math.sqrt(1 - memory**2) * _normal(random)
        channel.seen_s = time_s
        scatter_m = channel.scatter * model.scatter_sigma_m * (2 if len(heights_m) else 1) * (1.5 - arrival.towards[2])
        signal.satellite = truth.satellite = arrival.satellite
        signal.signal = truth.signal = arrival.signal
        truth.bias_m, truth.common_m, truth.path = code_m + scatter_m, arrival.common_m, path

        noise = 10 ** ((45 - cn0_dbhz) / 20) if model.noise_follows_cn0 else 1.0
        delayed_m = range_m + clock[0] + hardware_m[arrival.satellite // NUMBERS_PER_SYSTEM, lower]
        signal.cn0_dbhz = cn0_dbhz + _CN0_SIGMA_DB * _normal(random)
        signal.code_m = delayed_m + arrival.code_delay_m + truth.bias_m + noise * model.code_sigma_m * _normal(random)
        seen_mps = rate_mps + clock[1] + arrival.drift_mps + echo_mps + noise * model.rate_sigma_mps * _normal(random)
        signal.doppler_hz = -seen_mps / arrival.wavelength_m if model.doppler else np.nan
        signal.phase_cycles = np.nan
        if model.phase and cn0_dbhz >= _PHASE_DBHZ:
            truth.slipped, signal.lock = _hold_phase(channel, path == Path.REFLECTED, cn0_dbhz, last_s, time_s, random)
            phase_m += delayed_m + arrival.phase_delay_m + noise * model.phase_sigma_m * _normal(random)
            signal.phase_cycles = phase_m / arrival.wavelength_m + channel.cycles
    return signals[:count], truths[:count]


@kernel
def _normal(random: Random) -> float:
    return math.sqrt(-2 * math.log(1 - uniform(random))) * math.cos(2 * math.pi * uniform(random))


@kernel
def _run_clock(clock: Vector, model: Row, interval_s: float, random: Random) -> None:
    steps = math.ceil(interval_s)
    for _ in range(steps):
        step_s, drift_mps = interval_s / steps, clock[1]
        if model.clock_steps:
            pull_mps2 = (model.clock_drift_mps - drift_mps) / _FREE_DRIFT_S
        else:
            pull_mps2 = -2 * drift_mps / _STEERING_S - clock[0] / _STEERING_S**2
        clock[1] += pull_mps2 * step_s + math.sqrt(_DRIFT_NOISE_M2_S3 * step_s) * _normal(random)
        clock[0] += (drift_mps + clock[1]) / 2 * step_s + math.sqrt(_BIAS_NOISE_M2_S * step_s) * _normal(random)
    clock[0] -= _MILLISECOND_M * round(clock[0] / _MILLISECOND_M)


@kernel
def _range_and_rate(arrival: Row, ecef: Vector, early_s: float, line: Vector) -> tuple[float, float]:
    """From the vehicle, which measures `early_s` before the instant of `arrival` and `ecef`."""
    longer_s = (distance_m(arrival.position_m, ecef) - arrival.range_m) / LIGHT_SPEED_MPS
    for axis in range(3):
        line[axis] = arrival.position_m[axis] - arrival.velocity_mps[axis] * (early_s + longer_s)
    rotate_with_earth(line, longer_s)
    squared = along = 0.0
    for axis in range(3):
        apart_m = line[axis] - ecef[axis] + ecef[3 + axis] * early_s
        squared += apart_m**2
        along += apart_m * (arrival.velocity_mps[axis] - ecef[3 + axis])
    return math.sqrt(squared), along / math.sqrt(squared)


@kernel
def _combine(
    direct: tuple[float, float], echo: tuple[float, float, float], wavelength_m: float, lower: int
) -> tuple[int, float, float, float, float]:
    """The path, loss (dB), code and phase errors (m) and rate error (m/s) of the sum of two rays.

    The loops follow the stronger. The weaker pulls them by its amplitude and phase, as far as a correlator lets it.
    """
    if echo[0] == NO_PATH_DB:
        return Path.DIRECT.value, direct[0], direct[1], direct[1], 0.0
    reflected = echo[0] < direct[0]
    loss_db, detour_m, rate_mps = echo if reflected else (direct[0], direct[1], 0.0)
    apart_m = direct[1] - echo[1] if reflected else echo[1] - direct[1]
    ratio = min(10 ** (-abs(echo[0] - direct[0]) / 20), 0.8) * max(1 - abs(apart_m) / (1.2 * _CHIP_M[lower]), 0.0)
    slow = 1 / math.hypot(1.0, echo[2] / wavelength_m / _LOOP_HZ)
    angle = 2 * math.pi * apart_m / wavelength_m
    along, across = slow * ratio * math.cos(angle), slow * ratio * math.sin(angle)
    power = 1 + 2 * along + ratio**2
    limit_m = ratio * _CORRELATOR_M[lower]
    code_m = detour_m + min(max(apart_m * (along + ratio**2) / power, -limit_m), limit_m)
    phase_m = detour_m + math.atan2(across, 1 + along) * wavelength_m / (2 * math.pi)
    path = Path.REFLECTED.value if reflected else Path.MIXED.value
    return path, loss_db - 10 * math.log10(power), code_m, phase_m, rate_mps


@kernel
def _hold_phase(
    channel: Row, reflected: bool, cn0_dbhz: float, last_s: float, time_s: float, random: Random
) -> tuple[bool, int]:
    """Whether the phase slipped since the last epoch, and the lock flags, which miss some small slips."""
    broken = channel.locked_s != last_s or channel.reflected != reflected
    channel.locked_s, channel.reflected = time_s, reflected
    if broken:
        channel.cycles = math.floor(2000 * uniform(random)) - 1000
        return True, LOST_LOCK
    if uniform(random) < (time_s - last_s) * _SLIPS_AT_LIMIT_HZ * 10 ** ((_PHASE_DBHZ - cn0_dbhz) / 5):
        channel.cycles += (1 + math.floor(3 * uniform(random))) * (1 if uniform(random) < 0.5 else -1)
        return True, 0 if uniform(random) < _UNFLAGGED_SLIPS else LOST_LOCK
    return False, 0

"""The synthetic multi-correlator (Dampf 2021, 5.10): short sums at several lags, then a transform over time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from coopnav.gnss.constants import LIGHT_SPEED_MPS
from coopnav.kernel import Vector
from coopnav.receiver.codes import Signal
from coopnav.receiver.cores import map_on_two_cores
from coopnav.receiver.despreading import REPLICA_LEVEL, despread, fill_replica
from coopnav.receiver.frontend import Baseband

Sums = NDArray[np.complex64]

MAX_LAG_CHIPS = 8
_POINTS_PER_CHIP = 128
_OVERSHOOT = 1.6  # a band-limited code stays under this
_TABLE_STEP_M = 0.6  # the rounding of a replica's delay is at most half of this


@dataclass(frozen=True, slots=True)
class Bank:
    """Evenly spaced lags, from `early` steps before the replica to `late` steps after it.

    The replica's edges are ramps two steps wide. That rounds the peak just enough for a spline through the
    lags to be true to it, whatever the front end's bandwidth.
    """

    step_chips: float = 1 / 8
    early: int = 4
    late: int = 4

    def __post_init__(self) -> None:
        if max(self.early, self.late) * self.step_chips > MAX_LAG_CHIPS or not 0 < self.step_chips <= 0.5:
            raise ValueError(f"a bank has steps of at most half a chip and reaches at most {MAX_LAG_CHIPS} chips")

    @property
    def lags_chips(self) -> Vector:
        return (np.arange(-self.early, self.late + 1) * self.step_chips).astype(np.float64)


@dataclass(frozen=True, slots=True)
class Replica:
    """Where a satellite's signal is expected."""

    satellite: int
    start: float  # the sample at which a code period begins
    doppler_hz: float  # of the carrier
    tuning_hz: float = 0.0  # the part of that which comes from the tuner, and so does not stretch the code

    def period(self, signal: Signal, rate_hz: float) -> float:
        """The length of a code period in samples."""
        return signal.period_s * rate_hz / (1 + (self.doppler_hz - self.tuning_hz) / signal.carrier_hz)


@lru_cache(maxsize=128)
def replica_table(signal: Signal, satellite: int, rate_hz: float, ramp_chips: float) -> tuple[NDArray[np.int8], int]:
    """The table that `despread` takes, and its margin."""
    per_chip = rate_hz / signal.chip_rate_hz
    margin = math.ceil((MAX_LAG_CHIPS + 2) * per_chip)
    phases = math.ceil(LIGHT_SPEED_MPS / rate_hz / _TABLE_STEP_M)
    table = np.empty((phases, math.ceil(signal.chips * per_chip) + 2 * margin + 2), np.int8)
    # At most rates a sharp replica's aliases average out over a period. With whole samples to a chip or two,
    # they add up instead, and would shift the peak by metres.
    if abs(math.remainder(2 * per_chip, 1.0)) * signal.chips < 2:
        chips = (np.arange(table.shape[1]) - margin + np.arange(phases)[:, None] / phases) / per_chip
        table[:] = np.rint(_band_limited(signal.code(satellite), chips, ramp_chips, per_chip / 2))
    else:
        fill_replica(table, signal.code(satellite), margin, 1 / per_chip, ramp_chips)
    return table, margin


def _band_limited(code: NDArray[np.int8], chips: Vector, ramp_chips: float, highest_per_chip: float) -> Vector:
    """The ramped code at some positions, without its frequencies from `highest_per_chip` up."""
    lines = np.arange(math.ceil(highest_per_chip * len(code)))
    cycles, points = lines / len(code), _POINTS_PER_CHIP * len(code)
    shape = np.sinc(cycles) * np.sinc(cycles * ramp_chips) * np.exp(-1j * np.pi * cycles)
    wave = np.fft.irfft(np.fft.fft(code)[lines % len(code)] * shape, points) * _POINTS_PER_CHIP
    position = chips % len(code) * _POINTS_PER_CHIP
    return np.interp(position, np.arange(points + 1), np.append(wave, wave[0])) * (REPLICA_LEVEL / _OVERSHOOT)


def correlate(samples: Baseband, signal: Signal, bank: Bank, replicas: Sequence[Replica], periods: int) -> Sums:
    """Sums by replica, code period and lag. Each carrier has phase zero at its replica's `start`."""
    rate_hz = samples.rate_hz
    lags = bank.lags_chips * rate_hz / signal.chip_rate_hz
    sums = np.empty((len(replicas), periods, len(lags)), np.complex64)

    def fill(index: int) -> None:
        replica = replicas[index]
        table, margin = replica_table(signal, replica.satellite, rate_hz, 2 * bank.step_chips)
        despread(
            *(samples.in_phase, samples.quadrature, table, margin, signal.period_s * rate_hz, lags),
            *(float(replica.start - samples.first), replica.period(signal, rate_hz), 0.0, replica.doppler_hz / rate_hz),
            sums[index],
        )

    map_on_two_cores(fill, range(len(replicas)))
    return sums


def noise_sigma(sums: Sums) -> float:
    """The noise in I or in Q of one sum, from second differences over the periods, which a steady signal leaves.

    The median passes over data-bit edges. It is infinite if there are no samples, so that they weigh nothing.
    """
    series = sums[:, :, :: max(sums.shape[2] - 1, 1)]
    whole = (series[:, 2:] != 0) & (series[:, :-2] != 0)
    power = np.abs(np.diff(series, 2, axis=1)[whole]) ** 2
    return math.sqrt(float(np.median(power)) / (12 * math.log(2))) if power.any() else math.inf


def delay_doppler_maps(sums: Sums, signal: Signal, offsets_hz: Vector) -> Sums:
    """Correlations by replica, symbol, Doppler offset and lag (Dampf 5.73), for sums that start on a symbol's edge.

    The noise keeps its variance, and the phase is that of the symbol's middle.
    """
    length = signal.periods_per_symbol
    times_s = (np.arange(length) - (length - 1) / 2) * signal.period_s
    transform = (np.exp(-2j * np.pi * np.outer(offsets_hz, times_s)) / math.sqrt(length)).astype(np.complex64)
    return transform @ sums.reshape(len(sums), sums.shape[1] // length, length, sums.shape[2])

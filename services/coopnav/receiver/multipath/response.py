"""What one path, at any delay, puts into each correlator of a bank."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from coopnav.kernel import Matrix, Vector
from coopnav.receiver.codes import Signal
from coopnav.receiver.correlator import Bank

_POINTS_PER_CHIP = 2048  # 14 cm
_SPAN_CHIPS = 16
_LEAD_CHIPS = 3  # of a table, before the peak


class Passband(NamedTuple):
    """A Butterworth filter. An analogue one also delays the band's edges, and so leaves a tail like an echo's."""

    bandwidth_hz: float  # two-sided
    order: int = 8
    analogue: bool = False


PASSBANDS = (
    *(Passband(1e6 * mhz) for mhz in (2, 2.5, 3.2, 4, 5, 6.5, 8, 10, 13, 16, 20, 26, 1000)),
    *(Passband(1e6 * mhz, order, True) for mhz in (2, 2.5, 3, 3.5, 4.2, 5, 6.5, 9) for order in (3, 5)),
)
"""Those that a front end may have. 1000 MHz stands for a generator with no filter."""


def responses(signal: Signal, satellite: int, bank: Bank, passband: Passband, delays_m: Vector) -> Matrix:
    """By lag and delay, for a path of amplitude one."""
    table = _correlation(signal, satellite, 2 * bank.step_chips, passband)
    apart_chips = bank.lags_chips[:, None] - delays_m / signal.chip_m
    return table.take(np.rint((apart_chips + _LEAD_CHIPS) * _POINTS_PER_CHIP).astype(np.int64), mode="clip")


@lru_cache(maxsize=256)
def _correlation(signal: Signal, satellite: int, ramp_chips: float, passband: Passband) -> Vector:
    """Each code has side lobes of its own, which tilt its triangle by up to 6 %."""
    code, pulse = signal.code(satellite).astype(float), _pulse(ramp_chips, passband, signal.chip_rate_hz)
    points = np.arange(-_LEAD_CHIPS * _POINTS_PER_CHIP, _LEAD_CHIPS * _POINTS_PER_CHIP)
    lobes = ((lag, code @ np.roll(code, lag) / len(code)) for lag in range(-_LEAD_CHIPS - 1, _LEAD_CHIPS + 2))
    return np.sum([height * pulse[points - lag * _POINTS_PER_CHIP] for lag, height in lobes], axis=0)


@lru_cache(maxsize=64)
def _pulse(ramp_chips: float, passband: Passband, chip_rate_hz: float) -> Vector:
    """One filtered chip against one of the replica, whose edges are ramps. Its peak comes first, and wraps around."""
    per_chip = np.fft.rfftfreq(_SPAN_CHIPS * _POINTS_PER_CHIP, 1 / _POINTS_PER_CHIP)
    poles = 1j * np.exp(1j * np.pi * (np.arange(passband.order) + 0.5) / passband.order)
    passed = 1 / (2j * per_chip * chip_rate_hz / passband.bandwidth_hz - poles[:, None]).prod(axis=0)
    spectrum = np.sinc(per_chip) ** 2 * np.sinc(per_chip * ramp_chips) * (passed if passband.analogue else abs(passed))
    pulse = np.fft.irfft(spectrum) * _POINTS_PER_CHIP
    return np.roll(pulse, -pulse.argmax())

"""One channel's tracking loops (Dampf 2021, 5.5 to 5.7): a Costas PLL helped by an FLL, and a carrier-aided DLL."""

import math

import numpy as np

from coopnav.kernel import Row, Table, Vector, kernel
from coopnav.receiver.despreading import despread

LOOPS = np.dtype(
    [
        ("start", "f8"),  # the sample at which the next code period begins
        ("cycles", "f8"),  # the carrier's phase there
        ("doppler_hz", "f8"),
        ("doppler_rate_hz_s", "f8"),
        ("steering_hz", "f8"),  # the PLL's proportional term
        ("tuning_hz", "f8"),  # the DLL's integrator, as the Doppler that the code does not share
        ("phase_lock", "f8"),  # the mean cosine of twice the phase error
        ("last_square", "c16"),
        ("updates", "i8"),
    ]
)
BLOCK = 10
"""Code periods from one update to the next."""
PHASE_LOCKED = 0.6

_PLL_RAD_S = 12.0 / 0.7845  # third order, 12 Hz
_FLL_RAD_S = 3.0 / 0.53  # second order, 3 Hz
_LOCK_MEMORY = 0.96
_FIRST_DLL_UPDATES, _MOST_DLL_UPDATES = 20, 600  # the DLL fits a line to ever more updates: 8 Hz, narrowing to 0.3 Hz


@kernel
def run_loops(
    loops: Row,
    in_phase: Table,
    quadrature: Table,
    first: int,
    table: Table,
    margin: int,
    lags: Vector,
    nominal_period: float,
    rate_hz: float,
    carrier_hz: float,
    coherent: bool,
    power: float,
    prompts: Table,
) -> None:
    """Track over whole blocks, filling one prompt a period. `lags` are early, prompt and late, in samples.

    `coherent` says that no block straddles a symbol's edge. `power` is the signal's |P|² in one period.
    """
    sums = np.empty((BLOCK, 3), np.complex64)
    for done in range(0, len(prompts), BLOCK):
        carrier_now_hz = loops.doppler_hz + loops.steering_hz
        period = nominal_period / (1 + (carrier_now_hz - loops.tuning_hz) / carrier_hz)
        despread(
            *(in_phase, quadrature, table, margin, nominal_period, lags),
            *(loops.start - first, period, loops.cycles % 1.0, carrier_now_hz / rate_hz, sums),
        )
        for at in range(BLOCK):
            prompts[done + at] = sums[at, 1]
        interval_s = BLOCK * period / rate_hz
        loops.start += BLOCK * period
        loops.cycles += carrier_now_hz * interval_s
        square, late_lead = _discriminate(sums, BLOCK if coherent else 1)
        _steer_carrier(loops, square, interval_s)

        # Over the replica's ramp, |L|² − |E|² is 3.5 times the power for each chip of error, and a lag is 1/8 chip.
        error = min(max(late_lead / power * 8 / 3.5, -2.0), 2.0) * lags[2]
        count = min(loops.updates + _FIRST_DLL_UPDATES, _MOST_DLL_UPDATES)
        loops.start += 4 / count * error
        loops.cycles += 4 / count * error * carrier_now_hz / rate_hz
        loops.tuning_hz += 6 / count**2 * error / (BLOCK * period) * carrier_hz
        loops.updates += 1


@kernel
def _discriminate(sums: Table, length: int) -> tuple[complex, float]:
    """The prompt squared, which removes the data, and the mean late minus early power; over runs of `length`."""
    square, late_lead = 0j, 0.0
    for start in range(0, len(sums), length):
        early = prompt = late = 0j
        for at in range(start, start + length):
            early, prompt, late = early + sums[at, 0], prompt + sums[at, 1], late + sums[at, 2]
        square += prompt * prompt
        late_lead += (abs(late) ** 2 - abs(early) ** 2) / (length * len(sums))
    return square, late_lead


@kernel
def _steer_carrier(loops: Row, square: complex, interval_s: float) -> None:
    phase_cycles = math.atan2(square.imag, square.real) / (4 * math.pi)
    turn = square * loops.last_square.conjugate()
    loops.last_square = square
    loops.phase_lock += (1 - _LOCK_MEMORY) * (math.cos(4 * math.pi * phase_cycles) - loops.phase_lock)
    error_hz = math.atan2(turn.imag, turn.real) / (4 * math.pi * interval_s) + loops.steering_hz
    help_rad_s = _FLL_RAD_S * max(1 - max(loops.phase_lock, 0.0) / PHASE_LOCKED, 0.0)
    loops.doppler_rate_hz_s += interval_s * (_PLL_RAD_S**3 * phase_cycles + help_rad_s**2 * error_hz)
    pull_hz_s = 1.1 * _PLL_RAD_S**2 * phase_cycles + 1.414 * help_rad_s * error_hz
    loops.doppler_hz += interval_s * (loops.doppler_rate_hz_s + pull_hz_s)
    loops.steering_hz = 2.4 * _PLL_RAD_S * phase_cycles

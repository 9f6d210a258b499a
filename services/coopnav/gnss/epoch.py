"""What a receiver measured at one instant."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

OBSERVATION = np.dtype(
    [
        ("code_m", "f8"),
        ("phase_cycles", "f8"),  # grows with range, as in RINEX
        ("doppler_hz", "f8"),  # positive for an approaching satellite
        ("cn0_dbhz", "f4"),
        ("satellite", "u2"),
        ("signal", "u2"),
        ("lock", "u1"),
    ],
    align=True,
)
"""One signal of one satellite, named as in `signals`. What was not measured is NaN."""

LOST_LOCK = 1
"""Bit of `lock`: the phase may have slipped since the last epoch."""
HALF_CYCLE = 2
"""Bit of `lock`: the phase may be wrong by half a cycle."""

MAX_SIGNALS = 512


@dataclass(frozen=True, slots=True, eq=False)
class Epoch:
    """`time_ns` is the receiver's own tag on the GPS scale, so it includes the receiver's clock error."""

    time_ns: int
    signals: NDArray[np.void]


def blank_signals(count: int) -> NDArray[np.void]:
    """`count` rows of `OBSERVATION` with nothing measured."""
    signals = np.zeros(count, OBSERVATION)
    for column in ("code_m", "phase_cycles", "doppler_hz", "cn0_dbhz"):
        signals[column] = np.nan
    return signals

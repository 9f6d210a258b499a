"""How wrong a measurement is expected to be, from its strength, its elevation and its constellation."""

import math

import numpy as np

from coopnav.gnss.signals import NUMBERS_PER_SYSTEM
from coopnav.kernel import Row, kernel

STRONG_DBHZ = 45.0
CODE_FLOOR_M = 0.3  # multipath near the antenna, which strength does not cure
CODE_STRONG_M = 0.7  # at STRONG_DBHZ, multipath included
RATE_FLOOR_MPS = 0.02
RATE_STRONG_MPS = 0.05

# Orbit, clock and code-bias errors seen in practice, in the order of `System`. The broadcast accuracy is a
# cautious bound, so it counts only where it is worse than the nominal value.
_SIGNAL_IN_SPACE_M = np.array([0.7, 2.5, 0.5, 1.0, 1.0])
_NOMINAL_ACCURACY_M = 4.0
_IONOSPHERE_LEFT = 0.2  # share of the modelled delay that differs between satellites
_TROPOSPHERE_LEFT = 0.03


@kernel
def strength_dbhz(row: Row) -> float:
    """The C/N0, or where it is unknown a patch antenna's at that elevation."""
    return row.cn0_dbhz if math.isfinite(row.cn0_dbhz) else 33 + 15 * math.sin(row.elevation_rad)


@kernel
def weakness(row: Row) -> float:
    """Noise variance relative to a strong signal's: tenfold for 10 dB."""
    return math.exp((STRONG_DBHZ - strength_dbhz(row)) * (math.log(10) / 10))


@kernel
def code_variance_m2(row: Row) -> float:
    """Of tracking noise and ordinary multipath."""
    return CODE_FLOOR_M**2 / max(math.sin(row.elevation_rad), 0.1) + CODE_STRONG_M**2 * weakness(row)


@kernel
def lasting_variance_m2(row: Row) -> float:
    """Of what the orbit, clock and atmosphere models leave, which lasts for many minutes."""
    orbit_m = _SIGNAL_IN_SPACE_M[row.satellite // NUMBERS_PER_SYSTEM] + max(row.accuracy_m - _NOMINAL_ACCURACY_M, 0)
    return orbit_m**2 + (_IONOSPHERE_LEFT * row.ionosphere_m) ** 2 + (_TROPOSPHERE_LEFT * row.troposphere_m) ** 2


@kernel
def rate_variance_m2_s2(row: Row) -> float:
    return RATE_FLOOR_MPS**2 + RATE_STRONG_MPS**2 * weakness(row)

"""What the filter learns about a receiver and its surroundings, beside the Kalman state."""

import math

import numpy as np

from coopnav.fusion.kalman.evidence import relearned_clear_dbhz
from coopnav.fusion.noise import strength_dbhz
from coopnav.gnss.signals import NUMBERS_PER_SYSTEM, RANGING_SYSTEMS
from coopnav.kernel import Row, Table, kernel

LEARNED = np.dtype(
    [
        ("age_s", "f8"),  # of the track
        ("code_scale", "f8"),  # this receiver's variances over the modelled ones
        ("rate_scale", "f8"),
        ("clear_dbhz", "f8"),  # the C/N0 of an unobstructed signal, which differs by 15 dB between antennas
        ("reflected_share", "f8"),  # of recent ranges
        ("clock_wander_m2_s", "f8"),  # beyond a good crystal's
        ("drift_wander_m2_s3", "f8"),
        ("still_s", "f8"),  # how long the vehicle has stood
        ("pull", "f8", 4),  # recent ranges' weighted residuals on position and clock: HᵀWr
        ("pull_weight", "f8", (4, 4)),  # and HᵀWH
        ("credit", "f4", RANGING_SYSTEMS * NUMBERS_PER_SYSTEM),  # the information that each satellite lately gave
    ]
)

_CLEAR_WIDENING, _REFLECTED_WIDENING = 1.3, 3.9  # calibrated against the truth of real drives


def nothing_learned() -> Table:
    """A table of one `LEARNED` row."""
    learned = np.zeros(1, LEARNED)
    learned["code_scale"] = learned["rate_scale"] = 1.0
    return learned


@kernel
def learn_clear_level(rows: Table, step_s: float, learned: Table) -> None:
    """Follow the mean of the two strongest satellites."""
    first = second = 0.0
    for row in rows:
        if row.primary:
            strength = strength_dbhz(row)
            first, second = max(first, strength), max(second, min(first, strength))
    if second:
        learned[0].clear_dbhz = relearned_clear_dbhz(learned[0].clear_dbhz, (first + second) / 2, step_s)


@kernel
def shading(row: Row, learned: Table, tenfold_db: float) -> float:
    """A factor that grows tenfold for each `tenfold_db` that a signal is weaker than an unobstructed one.

    The loss, not the C/N0 itself, tells whether a signal came round a building.
    """
    return math.exp(max(learned[0].clear_dbhz - strength_dbhz(row), 0.0) * math.log(10) / tenfold_db)


@kernel
def widening(learned: Table) -> float:
    """The factor from the filter's covariance to the one that is reported.

    Reflections that pass for direct signals all err the same way, which no weight in the filter accounts for.
    """
    return _CLEAR_WIDENING + _REFLECTED_WIDENING * learned[0].reflected_share

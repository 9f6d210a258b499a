"""A range as the estimators take it, and what any of them needs to weigh one."""

import math

import numpy as np

from coopnav.fusion.uwb.settings import RangeModel
from coopnav.kernel import Table, Vector, kernel

RANGE = np.dtype(
    [
        ("time_ns", "i8"),  # the stamp, not corrected for the offset
        ("range_m", "f8"),
        ("anchor", "i8"),  # a positive number that stands for the anchor's id and place
        ("anchor_m", "f8", 3),  # ECEF
    ]
)

NO_RANGES = np.zeros(0, RANGE)
REJECTED_WEIGHT = 0.2
"""A range that weighs less counts as blocked or false."""


@kernel
def range_weight(residual_m: float, variance_m2: float, model: RangeModel) -> float:
    """From 1 for a range that fits to nearly 0 for one that is blocked. The residual is measured minus predicted."""
    width = model.long_width if residual_m > 0 else model.short_width
    return 1 / (1 + (residual_m**2 / (variance_m2 * width**2)) ** 2)


@kernel
def geometry_factor(towards: Vector, velocity: Vector) -> float:
    """By how much a range's variance grows for the offset's update: 1 head-on, 2 side-on (Zocca 2024, 6.22)."""
    along = distance_m2 = speed_m2_s2 = 0.0
    for axis in range(3):
        along += towards[axis] * velocity[axis]
        distance_m2 += towards[axis] ** 2
        speed_m2_s2 += velocity[axis] ** 2
    return 1 + math.sqrt(max(1 - along**2 / max(distance_m2 * speed_m2_s2, 1e-18), 0.0))


@kernel
def count_anchors(ranges: Table) -> int:
    count = 0
    for at in range(len(ranges)):
        earlier = 0
        while ranges[earlier].anchor != ranges[at].anchor:
            earlier += 1
        count += earlier == at
    return count

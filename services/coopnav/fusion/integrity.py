"""Horizontal protection levels. docs/estimators.md states their assumptions."""

import math

from coopnav.filters.algebra import dot, transform_covariance
from coopnav.filters.least_squares import chi_square_limit, explained_variance
from coopnav.fusion.point import FALSE_ALARM_SIGMAS, PointSolution
from coopnav.gnss.frames import dot3, enu_axes_at
from coopnav.kernel import Matrix, Vector, kernel

RISK = 1e-3
"""The probability, for one fix, that the horizontal error exceeds the protection level."""
TAIL_DEGREES = 5
"""Urban errors have heavier tails than a Gaussian's: they are taken as Student's t with these degrees of freedom."""
MAX_COAST_S = 30.0
"""Fixes stop this long after the last one that measurements supported."""

# The radius of a bivariate t with unit variances exceeds r with probability (1 + r² / (ν − 2))^(−ν / 2).
PROTECTION_SIGMAS = math.sqrt((TAIL_DEGREES - 2) * (RISK ** (-2 / TAIL_DEGREES) - 1))


@kernel
def protection_level_m(position_m: Vector, covariance_m2: Matrix) -> float:
    """The bound at `RISK` for an ECEF covariance that already accounts for lasting errors."""
    local = transform_covariance(enu_axes_at(position_m), covariance_m2)
    major_m2 = (local[0, 0] + local[1, 1]) / 2 + math.hypot((local[0, 0] - local[1, 1]) / 2, local[0, 1])
    return PROTECTION_SIGMAS * math.sqrt(major_m2)


@kernel
def undetected_fault_m(solution: PointSolution) -> float:
    """The largest horizontal shift that one faulty range can cause before it fails the chi-square test.

    NaN without redundancy, when any fault passes.
    """
    if solution.redundancy < 1:
        return math.nan
    axes, shift = enu_axes_at(solution.state), solution.state[:3].copy()
    steepest = 0.0
    for at in range(len(solution.weights)):
        design, weight = solution.design[at], solution.weights[at]
        if weight > 0:
            for axis in range(3):
                shift[axis] = dot(solution.covariance[axis], design)
            checked = max(1 - weight * explained_variance(design, solution.covariance), 1e-6)
            steepest = max(steepest, weight * (dot3(axes[0], shift) ** 2 + dot3(axes[1], shift) ** 2) / checked)
    return math.sqrt(steepest * chi_square_limit(solution.redundancy, FALSE_ALARM_SIGMAS))

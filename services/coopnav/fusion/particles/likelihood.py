"""The likelihood of ranges or range rates for every particle, and the soft treatment of faults.

A measurement's likelihood is its `closeness` squared. For a rate that is Student's t with three degrees of
freedom. So it is for a range that is too long, as reflections make them; one that is too short is punished harder.
"""

import math

import numpy as np

from coopnav.filters.algebra import dot
from coopnav.filters.least_squares import explained_variance
from coopnav.filters.particles import Cloud, Samples, fast_log
from coopnav.kernel import Matrix, Row, Table, Vector, kernel

LINE = np.dtype(
    [
        ("design", "f8", 4),  # by east, north, up and clock, or by their rates
        ("value", "f8"),  # what was measured, less what a state of zero would measure
        ("variance", "f8"),
        ("fault", "f8"),  # the bias that a suspect range seems to have
        ("fault_variance", "f8"),  # 0 unless it is suspect
        ("is_range", "?"),
    ],
    align=True,
)
"""A measurement, linear in four states. Over a kilometre of cloud a satellite's range bends by 2 cm."""

_LONG_SIGMAS, _SHORT_SIGMAS, _RATE_SIGMAS = 2.0, 3.0, 1.5  # the widths of the peaks
_FAULT_SIGMAS, _LEAST_FAULT_M = 3.0, 5.0
_SHORT_FAULT_FACTOR = 4.0  # a range that seems short more often means that the cloud is wrong
_FACTORS_PER_LOGARITHM, _LARGEST_FACTOR = 4, 1e9  # their product fits a float32


@kernel
def residual(line: Row, state: Vector) -> float:
    return line.value - dot(line.design, state)


@kernel
def closeness(line: Row, miss: float) -> float:
    """From 1 for a measurement that fits, down to 0."""
    long, short, stiff = _shape(line)
    return 1 / float(_remoteness(np.float32(miss), long, short, stiff))


@kernel
def suspect_faults(ranges: Table, state: Vector, covariance: Matrix) -> float:
    """Take each innovation beyond its threshold as that range's bias (Zocca 2024, 5.8).

    Returns the share of such ranges, which is the weight left to the hypothesis of no bias (5.12). A bias that
    is read from an innovation is no surer than the threshold, so its hypothesis has a likelihood that wide.
    """
    suspects = 0
    for line in ranges:
        innovation = residual(line, state)
        sigma_m = math.sqrt(line.variance + max(explained_variance(line.design, covariance), 0.0))
        if max(innovation, -innovation / _SHORT_FAULT_FACTOR) > max(_FAULT_SIGMAS * sigma_m, _LEAST_FAULT_M):
            line.fault, line.fault_variance = innovation, (_FAULT_SIGMAS * sigma_m) ** 2
            suspects += 1
    return suspects / max(len(ranges), 1)


@kernel(fastmath=True)
def add_log_likelihood(
    lines: Table, states: Cloud, mean: Vector, power: float, unbiased_share: float, log_weights: Samples
) -> None:
    """For the first four rows of `states`, times `power`. A suspect line mixes its two hypotheses (5.11)."""
    count, one = len(log_weights), np.float32(1)
    product = np.ones(count, np.float32)
    east, north, up, clock = states[0], states[1], states[2], states[3]
    for index in range(len(lines)):
        line = lines[index]
        a, b, c = np.float32(line.design[0]), np.float32(line.design[1]), np.float32(line.design[2])
        centre = np.float32(residual(line, mean))
        long, short, stiff = _shape(line)
        if line.fault_variance == 0:
            for at in range(count):
                miss = centre - a * east[at] - b * north[at] - c * up[at] - clock[at]
                product[at] *= _remoteness(miss, long, short, stiff)
        else:
            fault, shifted = np.float32(line.fault), np.float32(1 / (line.fault_variance * _LONG_SIGMAS**2))
            unbiased = np.float32(unbiased_share)
            biased = np.float32((1 - unbiased_share) * math.sqrt(line.variance / line.fault_variance))
            for at in range(count):
                miss = centre - a * east[at] - b * north[at] - c * up[at] - clock[at]
                sound = one / _remoteness(miss, long, short, stiff)
                faulty = one / (one + (miss - fault) * (miss - fault) * shifted)
                mixture = unbiased * sound * sound + biased * faulty * faulty
                product[at] /= np.sqrt(max(mixture, np.float32(_LARGEST_FACTOR**-2)))
        if (index + 1) % _FACTORS_PER_LOGARITHM == 0 or index + 1 == len(lines):
            scale = np.float32(2 * power)
            for at in range(count):
                log_weights[at] -= scale * fast_log(product[at])
                product[at] = one


@kernel
def _shape(line: Row) -> tuple[np.float32, np.float32, np.float32]:
    long = np.float32(1 / (line.variance * (_LONG_SIGMAS if line.is_range else _RATE_SIGMAS) ** 2))
    short = np.float32(1 / (line.variance * _SHORT_SIGMAS**2))
    return (long, short, short) if line.is_range else (long, long, np.float32(0))


@kernel(fastmath=True)
def _remoteness(miss: np.float32, long: np.float32, short: np.float32, stiff: np.float32) -> np.float32:
    one, squared = np.float32(1), miss * miss
    factor = one + squared * long if miss > 0 else (one + squared * short) * (one + squared * stiff)
    return min(factor, np.float32(_LARGEST_FACTOR))

"""Particle machinery: noise, weights, moments, resampling and regularisation. Each kernel works in place.

A cloud is a float32 array with one row a state and one column a particle, so that every loop runs on vector
instructions. It holds offsets from a float64 reference that its owner keeps; `recentre` keeps them small.
Consecutive rows, `states[:4]`, are a cloud too, which is how parts of a state get weights of their own.
"""

import math

import numpy as np
from numpy.typing import NDArray

from coopnav.filters.algebra import cholesky_in_place
from coopnav.kernel import Matrix, Vector, kernel

Cloud = NDArray[np.float32]
Samples = NDArray[np.float32]
"""One value a particle: a row of a cloud, weights or log weights."""
Ancestors = NDArray[np.uint32]
Random = NDArray[np.uint64]
"""A generator's whole state: one word, which goes into a snapshot as it is."""

_NORMALS_PERIOD = 1 << 15  # with its overlap the table stays in the second-level cache
_RUN = 2048
_POWER_HALVINGS = 6


def _normals() -> Samples:
    values = np.random.RandomState(0).standard_normal(_NORMALS_PERIOD)  # numpy never changes this legacy stream
    return np.resize((values - values.mean()) / values.std(), _NORMALS_PERIOD + _RUN).astype(np.float32)


_NORMALS = _normals()


def seeded(seed: int) -> Random:
    return np.random.SeedSequence(seed % 2**64).generate_state(1, np.uint64).astype(np.uint64)


@kernel
def uniform(random: Random) -> float:
    """The next number in [0, 1), by SplitMix64."""
    random[0] += np.uint64(0x9E3779B97F4A7C15)
    word = random[0]
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((word ^ (word >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@kernel(fastmath=True)
def add_scaled(target: Samples, source: Samples, scale: float) -> None:
    """target += scale · source, as in position += interval · velocity."""
    factor = np.float32(scale)
    for at in range(len(target)):
        target[at] += factor * source[at]


@kernel
def add_noise(values: Samples, sigma: float, random: Random) -> None:
    """Add Gaussian noise. It is read in runs from random places of a fixed table, at the cost of one addition."""
    for first in range(0, len(values), _RUN):
        add_scaled(values[first : first + _RUN], _NORMALS[int(uniform(random) * _NORMALS_PERIOD) :], sigma)


@kernel
def add_correlated_noise(states: Cloud, factor: Matrix, random: Random) -> None:
    """Add noise of covariance L·Lᵀ, where L is the lower triangle of `factor`."""
    for first in range(0, states.shape[1], _RUN):
        for source in range(len(states)):
            normals = _NORMALS[int(uniform(random) * _NORMALS_PERIOD) :]
            for row in range(source, len(states)):
                if factor[row, source] != 0:
                    add_scaled(states[row][first : first + _RUN], normals, factor[row, source])


@kernel(fastmath=True)
def fast_exp(x: np.float32) -> np.float32:
    """eˣ to 1e-5 of itself, in a form that vectorises. Below −60 it stays at e⁻⁶⁰, clear of slow denormals."""
    twos = min(max(x, np.float32(-60.0)), np.float32(60.0)) * np.float32(1.4426950408889634)
    whole = np.floor(twos + np.float32(0.5))
    r = (twos - whole) * np.float32(0.6931471805599453)
    tail = np.float32(1 / 6) + r * (np.float32(1 / 24) + r * np.float32(1 / 120))
    series = np.float32(1) + r * (np.float32(1) + r * (np.float32(0.5) + r * tail))
    return series * np.int32((np.int32(whole) + 127) << 23).view(np.float32)


@kernel(fastmath=True)
def fast_log(x: np.float32) -> np.float32:
    """ln x to 1e-5 for a positive, finite x, in a form that vectorises."""
    bits = np.float32(x).view(np.int32)
    twos = np.int32((bits - 0x3F3504F3) >> 23)  # leaves a mantissa between √½ and √2
    mantissa = np.int32(bits - (twos << 23)).view(np.float32)
    s = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
    series = s * (np.float32(2) + s * s * (np.float32(2 / 3) + s * s * np.float32(2 / 5)))
    return series + np.float32(twos) * np.float32(0.6931471805599453)


@kernel(fastmath=True)
def normalise(log_weights: Samples, power: float, weights: Samples) -> float:
    """Fill `weights` with exp(power · log weight), summing to one; return the effective size (Zocca 2024, 4.27).

    Log weights must be finite. A power under one tempers the likelihood.
    """
    peak, scale = _largest(log_weights), np.float32(power)
    total = squares = np.float32(0)
    for at in range(len(weights)):
        weight = max(fast_exp(scale * (log_weights[at] - peak)), np.float32(1e-18))
        weights[at] = weight
        total += weight
        squares += weight * weight
    share = np.float32(1) / total
    for at in range(len(weights)):
        weights[at] *= share
    return float(total) * float(total) / float(squares)


@kernel
def temper(log_weights: Samples, most_power: float, least_size: float, weights: Samples) -> float:
    """Normalise with about the largest power, up to `most_power`, that leaves `least_size` effective particles.

    Returns that power. Resampling, regularising and weighing again with the power that remains lets a cloud
    take in a likelihood far narrower than itself (progressive correction).
    """
    power = most_power
    for _ in range(4 * _POWER_HALVINGS):
        size = normalise(log_weights, power, weights)
        if size >= least_size:
            break
        power *= max(min(math.sqrt(size / least_size), 0.7), 0.5**_POWER_HALVINGS)
    return power


@kernel(fastmath=True)
def weighted_mean(values: Samples, weights: Samples) -> float:
    total = np.float32(0)
    for at in range(len(values)):
        total += weights[at] * values[at]
    return float(total)


@kernel(fastmath=True)
def recentre(states: Cloud, weights: Samples, reference: Vector) -> None:
    """Move the cloud's weighted mean into `reference`, which is then the estimate (Zocca 2024, 4.26)."""
    for row in range(len(states)):
        values = states[row]
        mean = np.float32(weighted_mean(values, weights))
        reference[row] += mean
        for at in range(len(values)):
            values[at] -= mean


@kernel(fastmath=True)
def spread(states: Cloud, weights: Samples) -> Matrix:
    """The weighted covariance of a cloud that `recentre` has centred."""
    covariance = np.empty((len(states), len(states)))
    for row in range(len(states)):
        for column in range(row + 1):
            first, second, total = states[row], states[column], np.float32(0)
            for at in range(len(weights)):
                total += weights[at] * first[at] * second[at]
            covariance[row, column] = covariance[column, row] = total
    return covariance


@kernel
def resample(states: Cloud, weights: Samples, random: Random) -> Ancestors:
    """Systematic resampling, after which all particles weigh the same. Returns each one's ancestor, in order."""
    count = len(weights)
    ancestors = np.zeros(count + 1, np.uint32)
    # Each particle marks where its copies begin, and one with none is overwritten by the next: no branches.
    edge, scale = uniform(random), count / _total(weights)
    for at in range(count):
        ancestors[np.uint32(min(int(edge), count))] = at
        edge += weights[at] * scale
    latest = np.uint32(0)
    for at in range(count):
        latest = max(latest, ancestors[at])
        ancestors[at] = latest
    before = np.empty(count, np.float32)
    for row in range(len(states)):
        values = states[row]
        for at in range(count):
            before[at] = values[at]
        for at in range(count):
            values[at] = before[ancestors[at]]
    return ancestors[:count]


@kernel
def regularise(states: Cloud, covariance: Matrix, bandwidth: float, random: Random) -> None:
    """Part the copies in a centred, resampled cloud without changing its covariance.

    Each particle shrinks by √(1 − bandwidth²) and gains noise of bandwidth² · covariance, so 0 changes nothing
    and 1 draws a Gaussian cloud afresh.
    """
    factor = np.empty_like(covariance)
    for coupling in (1 - 1e-5, 0.0):  # float32 sums can leave a flat cloud's covariance slightly indefinite
        for row in range(len(states)):
            for column in range(len(states)):
                factor[row, column] = bandwidth**2 * covariance[row, column] * (1.0 if row == column else coupling)
            factor[row, row] += 1e-24
        if cholesky_in_place(factor):
            break
    for row in range(len(states)):
        rescale(states[row], math.sqrt(1 - bandwidth**2))
    add_correlated_noise(states, factor, random)


@kernel(fastmath=True)
def rescale(values: Samples, scale: float) -> None:
    factor = np.float32(scale)
    for at in range(len(values)):
        values[at] *= factor


@kernel(fastmath=True)
def _total(weights: Samples) -> float:
    total = 0.0
    for at in range(len(weights)):
        total += weights[at]
    return total


@kernel
def _largest(values: Samples) -> np.float32:
    """The maximum, taken over integers that sort as the floats do, since only that form vectorises."""
    bits, best = values.view(np.int32), np.int32(-(2**31))
    for at in range(len(bits)):
        best = max(best, np.int32(bits[at] ^ ((bits[at] >> 31) & 0x7FFFFFFF)))
    return np.int32(best ^ ((best >> 31) & 0x7FFFFFFF)).view(np.float32)

"""A Gaussian belief whose states can come and go, and Kalman updates for measurements that touch few of them."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from coopnav.kernel import Matrix, Vector, kernel
from coopnav.snapshot import Snapshot

Slots = NDArray[np.int64]

FIXED = -1
"""The key of a state whose place is known beforehand. Such states come first."""

_NO_WEIGHT = 1e-12  # what rounding leaves of a direction that no measurement sees


class Belief:
    """A mean and a covariance. States that come and go are found by their keys."""

    def __init__(self, mean: Vector, variances: Vector) -> None:
        self.mean = mean
        self.covariance = np.diag(variances)
        self.keys: Slots = np.full(len(mean), FIXED)

    def rekey(self, keys: Slots) -> None:
        """Hold exactly these states. New ones start with no mean and no variance; the rest are marginalised."""
        self.mean, self.covariance = _rearranged(self.mean, self.covariance, self.keys, keys)
        self.keys = keys

    def snapshot(self) -> Snapshot:
        """The covariance is exactly symmetric, so half of it is enough."""
        return {"mean": self.mean, "keys": self.keys, "triangle": self.covariance[_lower(len(self.keys))]}

    @classmethod
    def restored(cls, snapshot: Snapshot) -> "Belief":
        belief = cls(snapshot["mean"].copy(), np.zeros(len(snapshot["mean"])))
        belief.keys = snapshot["keys"].copy()
        lower = _lower(len(belief.keys))
        belief.covariance[lower] = belief.covariance.T[lower] = snapshot["triangle"]
        return belief


@cache
def _lower(size: int) -> NDArray[np.bool_]:
    return np.tri(size, dtype=bool)


@kernel
def find(keys: Slots, key: int) -> int:
    """The index of a key; −1 if it is not there."""
    for index in range(len(keys)):
        if keys[index] == key:
            return index
    return -1


@kernel
def reset(mean: Vector, covariance: Matrix, slot: int, value: float, variance: float) -> None:
    """Start one state afresh, unrelated to the others."""
    decay(mean, covariance, slot, 0.0, variance)
    mean[slot] = value


@kernel
def decay(mean: Vector, covariance: Matrix, slot: int, kept: float, steady_variance: float) -> None:
    """One step of a first-order Gauss-Markov state, of which the share `kept` remains."""
    mean[slot] *= kept
    for other in range(len(mean)):
        covariance[slot, other] *= kept
        covariance[other, slot] *= kept
    covariance[slot, slot] += (1 - kept**2) * steady_variance


@kernel
def copy_state(mean: Vector, covariance: Matrix, source: int, target: int) -> None:
    """Make `target` an exact copy of `source`, so that later measurements can refer to its present value."""
    mean[target] = mean[source]
    for other in range(len(mean)):
        covariance[target, other] = covariance[other, target] = covariance[source, other]
    covariance[target, target] = covariance[source, source]


@kernel(fastmath=True)
def update(
    mean: Vector, covariance: Matrix, slots: Slots, design: Matrix, innovations: Vector, variances: Vector
) -> None:
    """Apply independent measurements one by one, which needs no inverse.

    Measurement i is Σⱼ design[i, j] · state[slots[i, j]], and its innovation is against the mean on entry.
    One with a variance of zero or less is passed over.
    """
    size = len(mean)
    correction, spread = np.zeros(size), np.empty(size)
    for at in range(len(innovations)):
        if variances[at] <= 0:
            continue
        spread.fill(0.0)
        innovation, total = innovations[at], variances[at]
        for term in range(slots.shape[1]):
            if design[at, term] != 0:
                _add_scaled(spread, covariance[slots[at, term]], design[at, term])
                innovation -= design[at, term] * correction[slots[at, term]]
        for term in range(slots.shape[1]):
            total += design[at, term] * spread[slots[at, term]]
        scale = 1 / math.sqrt(max(total, variances[at]))
        for index in range(size):
            spread[index] *= scale
        _add_scaled(correction, spread, innovation * scale)
        for index in range(size):
            _add_scaled(covariance[index], spread, -spread[index])
    _add_scaled(mean, correction, 1.0)
    symmetrise(covariance)


@kernel
def update_few(
    mean: Vector, covariance: Matrix, slots: Slots, design: Matrix, innovations: Vector, variances: Vector
) -> None:
    """As `update`, for many measurements of the same few `slots`.

    They are first rotated into as many as there are slots (Gentleman's Givens rotations, without roots).
    """
    size = len(slots)
    triangle, targets, weights, row = np.eye(size), np.zeros(size), np.zeros(size), np.empty(size)
    for at in range(len(innovations)):
        weight, target = 1 / variances[at] if variances[at] > 0 else 0.0, innovations[at]
        for column in range(size):
            row[column] = design[at, column]
        for pivot in range(size):
            lead = row[pivot]
            if weight * lead * lead > 0:
                total = weights[pivot] + weight * lead * lead
                kept, added = weights[pivot] / total, weight * lead / total
                weights[pivot], weight = total, weight * kept
                for column in range(pivot + 1, size):
                    value = row[column]
                    row[column] -= lead * triangle[pivot, column]
                    triangle[pivot, column] = kept * triangle[pivot, column] + added * value
                target, targets[pivot] = target - lead * targets[pivot], kept * targets[pivot] + added * target
    every = np.empty((size, size), np.int64)
    for pivot in range(size):
        weights[pivot] = 1 / weights[pivot] if weights[pivot] > _NO_WEIGHT else 0.0
        for column in range(size):
            every[pivot, column] = slots[column]
    update(mean, covariance, every, triangle, targets, weights)


@kernel
def symmetrise(covariance: Matrix) -> None:
    """Copy the lower triangle over the upper one, from which rounding may have parted it."""
    for row in range(len(covariance)):
        for column in range(row):
            covariance[column, row] = covariance[row, column]


@kernel
def marginal(covariance: Matrix, slots: Slots) -> Matrix:
    """The covariance of some of the states."""
    result = np.empty((len(slots), len(slots)))
    for row in range(len(slots)):
        for column in range(len(slots)):
            result[row, column] = covariance[slots[row], slots[column]]
    return result


@kernel(fastmath=True, inline=True)
def _add_scaled(target: Vector, source: Vector, factor: float) -> None:
    for index in range(len(target)):
        target[index] += factor * source[index]


@kernel
def _rearranged(mean: Vector, covariance: Matrix, keys: Slots, new_keys: Slots) -> tuple[Vector, Matrix]:
    size = len(new_keys)
    sources = np.empty(size, np.int64)
    for index in range(size):
        sources[index] = index if new_keys[index] == FIXED else find(keys, new_keys[index])
    new_mean, new_covariance = np.zeros(size), np.zeros((size, size))
    for row in range(size):
        if sources[row] >= 0:
            new_mean[row] = mean[sources[row]]
            for column in range(size):
                if sources[column] >= 0:
                    new_covariance[row, column] = covariance[sources[row], sources[column]]
    return new_mean, new_covariance

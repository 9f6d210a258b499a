"""The posterior on a plane through the solution, with the other states held there (Dampf 2021, 8.1)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coopnav.filters import particles
from coopnav.kernel import Matrix, Vector
from coopnav.receiver.likelihood import Curves

_LEAST_MODE = 0.01  # of the highest
_VALLEY = 0.5  # of a mode's height: the density must fall below this on the way to any higher one
_TRIED_PEAKS, _WAY_POINTS = 60, 64

Term = tuple[Curves, Matrix, Vector]
"""Each satellite's curve, how its offset changes along the plane's two axes, and its offset at the origin."""


@dataclass(frozen=True, slots=True, eq=False)
class Plane:
    """`values[row, column]` belongs to `y[row]` and `x[column]`, which are offsets from the fix."""

    x: Vector
    y: Vector
    values: NDArray[np.floating]


@dataclass(frozen=True, slots=True, eq=False)
class Density(Plane):
    """The values are probabilities, and sum to one."""

    mean: Vector  # x and y
    covariance: Matrix
    modes: Matrix  # a row for each, highest first: x, y, and its height as a share of the highest


def summed(terms: Sequence[Term], x: Vector, y: Vector) -> Plane:
    """All the satellites' curves, added at each point."""
    points = np.array([np.tile(x, len(y)), np.repeat(y, len(x))], np.float32)
    total, part = np.zeros((2, points.shape[1]), np.float32)
    for curves, slopes, offsets in terms:
        curves.weigh(np.column_stack([slopes, offsets]), np.array([0.0, 0.0, 1.0]), points, part)
        total += part
    return Plane(x, y, total.reshape(len(y), len(x)))


def density(terms: Sequence[Term], x: Vector, y: Vector) -> Density:
    """For curves of log likelihood and a level prior, with the moments of Dampf 8.1 and 8.2."""
    log_weights = summed(terms, x, y).values.astype(np.float32, copy=False).ravel()
    weights = np.empty_like(log_weights)
    particles.normalise(log_weights, 1.0, weights)
    values = weights.reshape(len(y), len(x)).astype(float)
    values /= values.sum()
    by_x, by_y = values.sum(axis=0), values.sum(axis=1)
    mean = np.array([by_x @ x, by_y @ y])
    across, along = x - mean[0], y - mean[1]
    shared = along @ values @ across
    covariance = np.array([[by_x @ across**2, shared], [shared, by_y @ along**2]])
    cells = _modes(values)
    modes = np.column_stack([x[cells[:, 1]], y[cells[:, 0]], values[*cells.T] / values.max()])
    return Density(x, y, values, mean, covariance, modes)


def _modes(values: Matrix) -> np.ndarray:
    """Rows and columns. A ridge ripples on a grid, so a peak counts only if a valley parts it from the higher ones."""
    padded, (rows, columns) = np.pad(values, 1), values.shape
    peaks = values > _LEAST_MODE * values.max()
    for row, column in np.ndindex(3, 3):
        peaks &= values >= padded[row : row + rows, column : column + columns]
    cells = np.argwhere(peaks)[np.argsort(-values[peaks], kind="stable")[:_TRIED_PEAKS]]
    shares, kept = np.linspace(0, 1, _WAY_POINTS)[:, None, None], [0]
    for at in range(1, len(cells)):
        ways = np.rint(cells[at] + shares * (cells[:at] - cells[at])).astype(int)
        if (values[ways[..., 0], ways[..., 1]].min(axis=0) < _VALLEY * values[*cells[at]]).all():
            kept.append(at)
    return cells[kept]

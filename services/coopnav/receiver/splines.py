"""Cubic interpolation of evenly spaced values, as one matrix product."""

from functools import cache

import numpy as np

from coopnav.kernel import Matrix, Vector


@cache
def spline_matrix(nodes: int, factor: int) -> Matrix:
    """`values @ matrix` is the natural cubic spline through the values, at `factor` points a step."""
    identity = np.eye(nodes)
    inner = 4 * np.eye(nodes - 2) + np.eye(nodes - 2, k=1) + np.eye(nodes - 2, k=-1)
    bends = np.zeros((nodes, nodes))
    bends[1:-1] = np.linalg.solve(inner, np.diff(identity, 2, axis=0))
    position = np.arange((nodes - 1) * factor + 1) / factor
    left = np.minimum(position.astype(int), nodes - 2)
    after = (position - left)[:, None]
    before = 1 - after
    straight = before * identity[left] + after * identity[left + 1]
    return np.ascontiguousarray(
        (straight + (before**3 - before) * bends[left] + (after**3 - after) * bends[left + 1]).T
    )


def peaks(curves: np.ndarray) -> tuple[Vector, Vector]:
    """For each row, where its maximum lies between the points, and minus its second difference there."""
    rows, top = np.arange(len(curves)), curves[:, 1:-1].argmax(axis=1) + 1
    before, at, after = curves[rows, top - 1], curves[rows, top], curves[rows, top + 1]
    bend = np.maximum(2 * at - before - after, 1e-12)
    return top + np.clip((after - before) / (2 * bend), -1, 1), bend

"""The positions of a vehicle and its neighbours together, from their stand-alone estimates and the ranges.

Only the ranges are remembered, as a likelihood over the members' present errors, which odometry carries from step
to step. The stand-alone estimates already hold their own past, so each step takes them afresh and stores nothing
of them: no information is counted twice, and a member that turns out to be wrong leaves no trace.
"""

import math
from typing import NamedTuple

import numpy as np

from coopnav.filters.algebra import dot, invert_in_place
from coopnav.filters.kalman import symmetrise, update
from coopnav.filters.reweighting import tail_weight
from coopnav.fusion.cooperation.settings import NetworkModel
from coopnav.gnss.frames import distance_m, dot3
from coopnav.kernel import Matrix, Vector, kernel
from coopnav.snapshot import Snapshot

_FORGETTING_M2 = np.eye(3) * 1e4**2
_NEAREST_M = 1.0  # closer than this, a range has no direction
_LEAST_WEIGHT = 0.02


class Reference(NamedTuple):
    """A baseline through which the vehicle's own GNSS enters, with weight `share`, in place of its own estimate."""

    member: int
    error_m: Vector
    covariance_m2: Matrix
    share: float


class Solution(NamedTuple):
    """Of what must be added to each member's stated position, the vehicle's own first; then the common error."""

    mean: Vector
    covariance: Matrix


class Network:
    """Member 0 is the vehicle itself."""

    def __init__(self) -> None:
        self.information, self.evidence = np.zeros((3, 3)), np.zeros(3)

    def knows(self, member: int) -> bool:
        """Whether the ranges say anything of use about a member."""
        block = self.information[3 * member : 3 * member + 3, 3 * member : 3 * member + 3]
        return bool(block.trace() > 1e-3)

    def add_member(self) -> None:
        self.information, self.evidence = np.pad(self.information, (0, 3)), np.pad(self.evidence, (0, 3))

    def move(self, member: int, change_m: Vector, change_m2: Matrix) -> None:
        _move(self.information, self.evidence, 3 * member, change_m, change_m2)

    def forget(self, member: int) -> None:
        """Drop what the ranges say about a member, and keep what they said, through it, about the others."""
        self.move(member, np.zeros(3), _FORGETTING_M2)

    def remove_member(self, member: int) -> None:
        self.forget(member)
        kept = np.flatnonzero(np.arange(len(self.evidence)) // 3 != member)
        self.information, self.evidence = self.information[np.ix_(kept, kept)], self.evidence[kept]

    def clear(self) -> None:
        self.information.fill(0.0)
        self.evidence.fill(0.0)

    def snapshot(self) -> Snapshot:
        return {"information": self.information.copy(), "evidence": self.evidence.copy()}

    def restore(self, snapshot: Snapshot) -> None:
        self.information, self.evidence = snapshot["information"].copy(), snapshot["evidence"].copy()


@kernel
def solve(
    information: Matrix,
    evidence: Vector,
    stated_m2: Matrix,
    weights: Vector,
    up: Vector,
    reference: Reference,
    model: NetworkModel,
) -> tuple[bool, Solution]:
    """Join the ranges with the stated estimates, whose covariances are stacked in `stated_m2`.

    `weights` discount the estimates that the others contradict, and are renewed for the next step.
    """
    common = len(evidence)
    covariance, gathered = np.zeros((common + 3, common + 3)), np.zeros(common + 3)
    for row in range(common):
        gathered[row] = evidence[row]
        for column in range(common):
            covariance[row, column] = information[row, column]
    loadings, precisions = np.empty((common, 3)), np.empty((common, 3))
    for member in range(len(weights)):
        first = 3 * member
        loading, precision = loadings[first : first + 3], precisions[first : first + 3]
        _split(stated_m2[first : first + 3], up, model, loading, precision)
        weight = weights[member] * (1 - reference.share if member == 0 else 1.0)
        _link(covariance, first, common, loading, precision, weight)
    for axis in range(common, common + 3):
        covariance[axis, axis] += 1.0
    precision = reference.covariance_m2.copy()
    if reference.share and invert_in_place(precision):
        _link(covariance, 3 * reference.member, 0, np.eye(3), precision, reference.share)
        for axis in range(3):
            pull = reference.share * dot(precision[axis], reference.error_m)
            gathered[3 * reference.member + axis] += pull
            gathered[axis] -= pull
    solved, mean = invert_in_place(covariance), np.zeros(common + 3)
    for row in range(len(mean) if solved else 0):
        mean[row] = dot(covariance[row], gathered)
    own_m = np.empty(3)
    for member in range(len(weights)):
        first, squares = 3 * member, 0.0
        for axis in range(3):
            own_m[axis] = mean[first + axis] - dot3(loadings[first + axis], mean[common:])
        for axis in range(3):
            squares += own_m[axis] * dot3(precisions[first + axis], own_m)
        weights[member] = min(max((model.prior_degrees + 3) / (model.prior_degrees + squares), _LEAST_WEIGHT), 1.0)
    return solved, Solution(mean, covariance)


@kernel
def add_range(
    information: Matrix,
    evidence: Vector,
    solution: Solution,
    ends: tuple[int, int],
    first: Vector,
    second: Vector,
    range_m: float,
    variance_m2: float,
    model: NetworkModel,
) -> None:
    """Remember a range and apply it to the solution. `first` and `second` are the ends' stated states."""
    mean, covariance = solution.mean, solution.covariance
    slots, design, line_m = np.empty((1, 6), np.int64), np.empty((1, 6)), np.empty(3)
    for axis in range(3):
        slots[0, axis], slots[0, 3 + axis] = 3 * ends[0] + axis, 3 * ends[1] + axis
        line_m[axis] = second[axis] + mean[slots[0, 3 + axis]] - first[axis] - mean[slots[0, axis]]
    length_m = math.sqrt(dot3(line_m, line_m))
    if length_m < _NEAREST_M:
        return
    along_m2 = around_m2 = explained_m = 0.0
    for axis in range(3):
        design[0, axis], design[0, 3 + axis] = -line_m[axis] / length_m, line_m[axis] / length_m
    for row in range(6):
        explained_m += design[0, row] * mean[slots[0, row]]
        for column in range(6):
            entry = covariance[slots[0, row], slots[0, column]]
            along_m2 += design[0, row] * design[0, column] * entry
            around_m2 += entry * ((row == column) - (abs(row - column) == 3))
    curvature_m = (around_m2 - along_m2) / (2 * length_m)  # what an error across the line adds to the range
    variance_m2 += model.range_m**2 + (model.stamp_s * distance_m(first[3:], second[3:])) ** 2 + 4 * curvature_m**2
    innovation_m = range_m - length_m - curvature_m
    # An outlier is discounted against the solution's own doubt too, or a first range would always be believed.
    variance_m2 += (variance_m2 + along_m2) * (1 / tail_weight(innovation_m, variance_m2 + along_m2, model.tails) - 1)
    for row in range(6):
        evidence[slots[0, row]] += design[0, row] * (innovation_m + explained_m) / variance_m2
        for column in range(6):
            information[slots[0, row], slots[0, column]] += design[0, row] * design[0, column] / variance_m2
    update(mean, covariance, slots, design, np.full(1, innovation_m), np.full(1, variance_m2))


@kernel
def _split(stated_m2: Matrix, up: Vector, model: NetworkModel, loading: Matrix, precision: Matrix) -> None:
    """An error is `loading` times the district's standard normal error, plus one of its own with this precision."""
    for row in range(3):
        for column in range(3):
            vertical = up[row] * up[column]
            loading[row, column] = model.common_level_m * ((row == column) - vertical) + model.common_up_m * vertical
            precision[row, column] = stated_m2[row, column]
    invert_in_place(precision)
    products = np.zeros((3, 3))
    ratio = 0.0  # the trace of L² P⁻¹, which bounds the common error's share in any direction
    for row in range(3):
        for column in range(3):
            products[row, column] = dot3(loading[row], loading[column])
            ratio += products[row, column] * precision[row, column]
    shrink = 1 / max(_largest_share(products, precision, ratio) / model.most_common, 1.0)
    for row in range(3):
        for column in range(3):
            loading[row, column] *= math.sqrt(shrink)
            precision[row, column] = stated_m2[row, column] - shrink * products[row, column]
    invert_in_place(precision)


@kernel
def _largest_share(common_m2: Matrix, precision: Matrix, trace: float) -> float:
    """An upper bound on the largest eigenvalue of their product, from its first two moments."""
    squares = 0.0
    for row in range(3):
        for column in range(3):
            squares += dot3(common_m2[row], precision[column]) * dot3(common_m2[column], precision[row])
    return trace / 3 + math.sqrt(max(2 * (squares - trace**2 / 3) / 3, 0.0))


@kernel
def _link(information: Matrix, first: int, second: int, factor: Matrix, precision: Matrix, weight: float) -> None:
    """Add the information that three states at `first`, less `factor` times those at `second`, are near zero."""
    for row in range(3):
        for column in range(3):
            cross = weight * dot3(precision[row], factor[column])
            information[first + row, first + column] += weight * precision[row, column]
            information[first + row, second + column] -= cross
            information[second + column, first + row] -= cross
            for other in range(3):
                information[second + other, second + column] += factor[other, row] * cross


@kernel
def _move(information: Matrix, evidence: Vector, first: int, change_m: Vector, change_m2: Matrix) -> None:
    """The likelihood once one member's error has changed by an uncertain amount: Λ − Λ(Q⁻¹ + Λ)⁻¹Λ."""
    size, inner = len(evidence), change_m2.copy()
    columns = np.empty((size, 3))
    for row in range(size):
        for axis in range(3):
            columns[row, axis] = information[row, first + axis]
        evidence[row] += dot3(columns[row], change_m)
    if not invert_in_place(inner):
        return
    for row in range(3):
        for column in range(3):
            inner[row, column] += columns[first + row, column]
    if not invert_in_place(inner):
        return
    gain, own = np.empty(3), evidence[first : first + 3].copy()
    for row in range(size):
        for axis in range(3):
            gain[axis] = dot3(columns[row], inner[axis])
        evidence[row] -= dot3(gain, own)
        for column in range(row + 1):
            information[row, column] -= dot3(gain, columns[column])
    symmetrise(information)

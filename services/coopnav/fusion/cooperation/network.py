"""One Kalman filter over a vehicle, its neighbours and the errors of the sky that they share.

It takes every member's pseudoranges and the ranges between members, each once. A member's state is what must be added
to its stated position, and odometry carries that from step to step. Every shared state has unit variance.
"""

import math
from typing import NamedTuple

import numpy as np

from coopnav.filters.algebra import cholesky_in_place, invert_in_place
from coopnav.filters.kalman import FIXED, Belief, Slots, decay, find, update
from coopnav.filters.least_squares import explained_variance
from coopnav.filters.reweighting import tail_weight
from coopnav.fusion.cooperation.layout import FIXED_STATES, IONOSPHERE, MEMBER_KEYS
from coopnav.fusion.cooperation.pseudoranges import RECEIVER, apply_code, needed_keys
from coopnav.fusion.cooperation.settings import NetworkModel
from coopnav.gnss.frames import distance_m, dot3
from coopnav.kernel import Matrix, Table, Vector, kernel
from coopnav.snapshot import Snapshot, nest, part

_NEAREST_M = 1.0  # closer than this, a range has no direction
_UNSEEN_S = 60.0  # a satellite or a delay that no member has used for so long is dropped
_DELAY_WANDER_M2_S = 1e-4


class Visit(NamedTuple):
    """A member's latest epoch. `driven_m` is its distance so far. The vehicle and a station are `vouched` for."""

    station: int
    vouched: bool
    time_s: float
    stated_m: Vector
    stated_m2: Matrix
    sightings: Table
    driven_m: float


class Link(NamedTuple):
    """A range between two stations, with their stated positions and velocities at its time."""

    ends: tuple[int, int]
    first: Vector
    second: Vector
    range_m: float
    variance_m2: float


class Solution(NamedTuple):
    mean: Vector
    covariance: Matrix
    keys: Slots

    def of(self, station: int) -> tuple[Vector, Matrix]:
        """What must be added to a member's stated position, and the covariance of that."""
        first = find(self.keys, station * MEMBER_KEYS)
        return self.mean[first : first + 3].copy(), self.covariance[first : first + 3, first : first + 3].copy()

    def between(self, station: int, other: int) -> tuple[Vector, Matrix]:
        """The same for the vector from one member to another."""
        return _between(self.mean, self.covariance, self.keys, station, other)


class Network:
    """Members are known by their station ids. `ranged` holds those that a range has reached."""

    def __init__(self, model: NetworkModel) -> None:
        self._model = model
        self.clear()

    def __contains__(self, station: int) -> bool:
        return station in self._receivers

    def clear(self) -> None:
        self._belief = Belief(np.zeros(FIXED_STATES), np.ones(FIXED_STATES))
        self._receivers: dict[int, Table] = {}
        self._used_s: dict[int, float] = {}  # by key, of satellites and delays
        self._stepped_s = 0.0
        self.ranged: set[int] = set()

    def move(self, station: int, change_m: Vector, change_m2: Matrix) -> None:
        """A member's stated position has become wrong by this much more."""
        if station in self._receivers:
            belief = self._belief
            _move(belief.mean, belief.covariance, belief.keys, station, change_m, change_m2, self._model)

    def widening(self, station: int) -> float:
        """From the filter's covariance to the reported one. Reflections that pass for direct signals all err alike."""
        return 1 + self._model.reflected_widening * float(self._receivers[station]["reflected_share"][0])

    def forget(self, station: int) -> None:
        """Drop a member, and keep what it has told of the others."""
        if self._receivers.pop(station, None) is not None:
            self.ranged.discard(station)
            self._used_s = {key: at_s for key, at_s in self._used_s.items() if key // MEMBER_KEYS != station}
            self._belief.rekey(self._belief.keys[self._belief.keys // MEMBER_KEYS != station])

    def measure(self, now_s: float, visits: list[Visit]) -> None:
        """Apply each visit's code. A station that is no member yet becomes one."""
        model, belief = self._model, self._belief
        joining = [visit.station for visit in visits if visit.station not in self._receivers]
        for station in joining:
            self._receivers[station] = np.zeros(1, RECEIVER)
            self._receivers[station]["scale"] = model.code.first_scale
        self._hold_states(now_s, visits)
        step_s, self._stepped_s = now_s - (self._stepped_s or now_s), now_s
        state = belief.mean, belief.covariance, belief.keys
        _age(*state, step_s, model)
        for visit in visits:
            station, receiver = visit.station, self._receivers[visit.station]
            if station in joining:
                _join(belief.covariance, belief.keys, station, visit.stated_m2, visit.vouched, model)
            if is_placed(visit.stated_m, visit.stated_m2, model):
                _pin(*state, station, visit.stated_m, visit.stated_m2, visit.vouched, model)
            apply_code(*state, station, visit.sightings, visit.time_s, visit.driven_m, receiver, model.code)

    def solve(self, links: list[Link], foreseen: list[Link]) -> Solution:
        """Remember `links`. The `foreseen` ones serve this solution alone."""
        solution = Solution(self._belief.mean, self._belief.covariance, self._belief.keys)
        self._apply(solution, links)
        if foreseen:
            solution = Solution(solution.mean.copy(), solution.covariance.copy(), solution.keys)
            self._apply(solution, foreseen)
        return solution

    def snapshot(self) -> Snapshot:
        return {
            "stations": np.array(list(self._receivers), np.int64),
            "receivers": np.concatenate([np.zeros(0, RECEIVER), *self._receivers.values()]),
            "ranged": np.array(sorted(self.ranged), np.int64),
            "used": np.array(list(self._used_s), np.int64),
            "times_s": np.array([self._stepped_s, *self._used_s.values()]),
            **nest(belief=self._belief.snapshot()),
        }

    def restore(self, snapshot: Snapshot) -> None:
        receivers = snapshot["receivers"]
        self._receivers = {one: receivers[at : at + 1].copy() for at, one in enumerate(snapshot["stations"].tolist())}
        self._stepped_s, *used_s = snapshot["times_s"].tolist()
        self._used_s = dict(zip(snapshot["used"].tolist(), used_s, strict=True))
        self.ranged, self._belief = set(snapshot["ranged"].tolist()), Belief.restored(part(snapshot, "belief"))

    def _hold_states(self, now_s: float, visits: list[Visit]) -> None:
        for visit in visits:
            self._used_s |= dict.fromkeys(needed_keys(visit.station, visit.sightings).tolist(), now_s)
        self._used_s = {key: at_s for key, at_s in self._used_s.items() if now_s - at_s < _UNSEEN_S}
        places = [station * MEMBER_KEYS + axis for station in self._receivers for axis in range(3)]
        keys = [FIXED] * FIXED_STATES + places + list(self._used_s)
        if keys != self._belief.keys.tolist():
            self._belief.rekey(np.array(keys))

    def _apply(self, solution: Solution, links: list[Link]) -> None:
        for link in links:
            if link.ends[0] in self._receivers and link.ends[1] in self._receivers:
                _apply_range(solution.mean, solution.covariance, solution.keys, *link, self._model)
                self.ranged.update(link.ends)


@kernel
def is_placed(stated_m: Vector, stated_m2: Matrix, model: NetworkModel) -> bool:
    """Whether an estimate is better than any from code alone: it is a survey's, or comes from anchors."""
    return _level_m2(stated_m, stated_m2) < model.placed_m**2


@kernel
def is_borne_out(error_m: Vector, covariance_m2: Matrix, model: NetworkModel) -> bool:
    """Whether a neighbour's stated position is as near to an independent estimate as their covariances allow."""
    precision = covariance_m2.copy()
    return invert_in_place(precision) and explained_variance(error_m, precision) < model.claim_sigmas**2


@kernel
def _level_m2(position_m: Vector, covariance_m2: Matrix) -> float:
    trace_m2 = covariance_m2[0, 0] + covariance_m2[1, 1] + covariance_m2[2, 2]
    return trace_m2 - explained_variance(position_m, covariance_m2) / dot3(position_m, position_m)


@kernel
def _join(covariance: Matrix, keys: Slots, station: int, stated_m2: Matrix, vouched: bool, model: NetworkModel) -> None:
    """Start a new member from its stated estimate, much widened."""
    first = find(keys, station * MEMBER_KEYS)
    widening = model.own_scale + (stated_m2[0, 0] + stated_m2[1, 1] + stated_m2[2, 2]) / model.own_m**2
    for row in range(3):
        for column in range(3):
            covariance[first + row, first + column] = widening * (stated_m2[row, column] + stated_m2[column, row]) / 2
        covariance[first + row, first + row] += 0.0 if vouched else model.unproven_m**2


@kernel
def _pin(
    mean: Vector,
    covariance: Matrix,
    keys: Slots,
    station: int,
    stated_m: Vector,
    stated_m2: Matrix,
    vouched: bool,
    model: NetworkModel,
) -> None:
    """Take a placed member's estimate as a measurement, each time that the network's has twice its variance."""
    first = find(keys, station * MEMBER_KEYS)
    error_m, held_m2 = mean[first : first + 3].copy(), covariance[first : first + 3, first : first + 3].copy()
    level_m2 = _level_m2(stated_m, held_m2)
    for row in range(3):
        for column in range(3):
            held_m2[row, column] += stated_m2[row, column]
    believed = vouched or (level_m2 < model.checked_m**2 and is_borne_out(error_m, held_m2, model))
    factor = stated_m2.copy()
    if not (believed and level_m2 > 2 * _level_m2(stated_m, stated_m2) and invert_in_place(factor)):
        return
    if cholesky_in_place(factor):  # the columns of the precision's root are three independent measurements
        slots, design, innovations = np.empty((3, 3), np.int64), np.zeros((3, 3)), np.empty(3)
        for row in range(3):
            for axis in range(3):
                slots[row, axis], design[row, axis] = first + axis, factor[axis, row] * (axis >= row)
            innovations[row] = -dot3(design[row], error_m)
        update(mean, covariance, slots, design, innovations, np.ones(3))


@kernel
def _age(mean: Vector, covariance: Matrix, keys: Slots, step_s: float, model: NetworkModel) -> None:
    """Let the shared errors and the delays drift. A satellite that is new gets its prior."""
    kept = math.exp(-step_s / model.shared_lasts_s)
    for slot in range(IONOSPHERE, len(keys)):
        if keys[slot] <= FIXED:
            decay(mean, covariance, slot, kept if covariance[slot, slot] else 0.0, 1.0)
        elif keys[slot] % MEMBER_KEYS >= 3 and covariance[slot, slot]:
            covariance[slot, slot] += _DELAY_WANDER_M2_S * step_s


@kernel
def _move(
    mean: Vector,
    covariance: Matrix,
    keys: Slots,
    station: int,
    change_m: Vector,
    change_m2: Matrix,
    model: NetworkModel,
) -> None:
    first, trace_m2 = find(keys, station * MEMBER_KEYS), change_m2[0, 0] + change_m2[1, 1] + change_m2[2, 2]
    scale = min(model.odometry_scale + trace_m2 / model.doubtful_step_m**2, model.most_odometry_scale)
    for row in range(3):
        mean[first + row] += change_m[row]
        for column in range(3):
            covariance[first + row, first + column] += scale * (change_m2[row, column] + change_m2[column, row]) / 2


@kernel
def _between(mean: Vector, covariance: Matrix, keys: Slots, station: int, other: int) -> tuple[Vector, Matrix]:
    near, far = find(keys, station * MEMBER_KEYS), find(keys, other * MEMBER_KEYS)
    error_m, covariance_m2 = np.empty(3), np.empty((3, 3))
    for row in range(3):
        error_m[row] = mean[far + row] - mean[near + row]
        for column in range(3):
            covariance_m2[row, column] = covariance[far + row, far + column] + covariance[near + row, near + column]
            covariance_m2[row, column] -= covariance[far + row, near + column] + covariance[near + row, far + column]
    return error_m, covariance_m2


@kernel
def _apply_range(
    mean: Vector,
    covariance: Matrix,
    keys: Slots,
    ends: tuple[int, int],
    first: Vector,
    second: Vector,
    range_m: float,
    variance_m2: float,
    model: NetworkModel,
) -> None:
    slots, design, line_m = np.empty((1, 6), np.int64), np.empty((1, 6)), np.empty(3)
    near, far = find(keys, ends[0] * MEMBER_KEYS), find(keys, ends[1] * MEMBER_KEYS)
    for axis in range(3):
        slots[0, axis], slots[0, 3 + axis] = near + axis, far + axis
        line_m[axis] = second[axis] + mean[far + axis] - first[axis] - mean[near + axis]
    length_m = math.sqrt(dot3(line_m, line_m))
    if length_m < _NEAREST_M:
        return
    along_m2 = around_m2 = 0.0
    for axis in range(3):
        design[0, axis], design[0, 3 + axis] = -line_m[axis] / length_m, line_m[axis] / length_m
    for row in range(6):
        for column in range(6):
            entry = covariance[slots[0, row], slots[0, column]]
            along_m2 += design[0, row] * design[0, column] * entry
            around_m2 += entry * ((row == column) - (abs(row - column) == 3))
    curvature_m = (around_m2 - along_m2) / (2 * length_m)  # what an error across the line adds to the range
    variance_m2 += model.range_m**2 + (model.stamp_s * distance_m(first[3:], second[3:])) ** 2 + 4 * curvature_m**2
    innovation_m = range_m - length_m - curvature_m
    # An outlier is discounted against the solution's own doubt too, or a first range would always be believed.
    variance_m2 += (variance_m2 + along_m2) * (1 / tail_weight(innovation_m, variance_m2 + along_m2, model.tails) - 1)
    update(mean, covariance, slots, design, np.full(1, innovation_m), np.full(1, variance_m2))

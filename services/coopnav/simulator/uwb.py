"""What a vehicle's UWB tag measures to fixed anchors, and the stamps that a poorly synchronised clock gives it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from coopnav.gnss.records import Record
from coopnav.gnss.uwb import MAX_BATCH, UWB_RANGE, Anchor, UwbRanges
from coopnav.kernel import Matrix, Vector
from coopnav.simulator.fleet import Scenario, Step, Vehicle, simulate_drive
from coopnav.simulator.routes import BLOCK_M, Route, ground_m

_BLOCKED_M = (0.5, 3.0)  # the detour around a person or a car
_POLE_HEIGHTS_M = (3.0, 6.0)
_KERB_M = 11.0  # from the middle of a street


@dataclass(frozen=True)
class TagModel:
    """A tag that polls the anchors in turn. Errors are standard deviations."""

    rate_hz: float = 5.0  # for each anchor
    late_s: float = 0.1  # of the stamps
    drift: float = 0.0  # by which they grow later, in seconds a second
    noise_m: float = 0.08
    bias_m: float = 0.0  # of every range; this one is a value
    anchor_bias_m: float = 0.0
    blocked_share: float = 0.03
    reach_m: float = 150.0
    lever_arm_m: tuple[float, float, float] = (0.0, 0.0, 0.0)  # from the GNSS antenna: forward, left and up

    def offset_s(self, time_s: float) -> float:
        return self.late_s + self.drift * time_s


class SimulatedTag:
    """`anchors_m` has a row of east, north and up for each anchor. Their ids are A1 and up."""

    def __init__(self, scenario: Scenario, route: Route, anchors_m: Matrix, model: TagModel, number: int = 0) -> None:
        self.anchors = [Anchor(f"A{at + 1}", scenario.to_place(place_m)) for at, place_m in enumerate(anchors_m)]
        self._start_ns, self._route, self._anchors_m, self._model = scenario.start_ns, route, anchors_m, model
        self._random = np.random.default_rng([scenario.seed, number, len(anchors_m)])
        self._phases = self._random.random(len(anchors_m))
        self._biases_m = model.bias_m + self._random.normal(0, model.anchor_bias_m, len(anchors_m))
        self._forward = np.array([1.0, 0.0])
        self._round = 0
        self._waiting: list[tuple[int, float, str]] = []

    def until(self, time_ns: int) -> list[UwbRanges]:
        """The ranges stamped up to that time that have not been given yet, in order."""
        model = self._model
        while self._stamp_ns(self._round / model.rate_hz) <= time_ns:
            self._poll()
        self._waiting.sort()
        due = [row for row in self._waiting if row[0] <= time_ns]
        del self._waiting[: len(due)]
        return [UwbRanges(np.array(due[at : at + MAX_BATCH], UWB_RANGE)) for at in range(0, len(due), MAX_BATCH)]

    def drive(self, seconds: float) -> Iterator[UwbRanges]:
        """All that are measured in that time."""
        for second in range(1, math.ceil(seconds) + 1):
            yield from self.until(self._stamp_ns(min(second, seconds)))

    def _poll(self) -> None:
        model, random = self._model, self._random
        near_m = self._route.state(self._round / model.rate_hz)[:3]
        heard = np.flatnonzero(np.linalg.norm(self._anchors_m - near_m, axis=1) < model.reach_m)
        for at in heard[self._phases[heard].argsort()]:
            time_s = (self._round + self._phases[at]) / model.rate_hz
            range_m = math.dist(self._tag_m(time_s), self._anchors_m[at]) + self._biases_m[at]
            range_m += random.normal(0, model.noise_m) + (random.random() < model.blocked_share) * random.uniform(
                *_BLOCKED_M
            )
            self._waiting.append((self._stamp_ns(time_s), round(max(range_m, 0.001), 3), self.anchors[at].id))
        self._round += 1

    def _tag_m(self, time_s: float) -> Vector:
        state = self._route.state(time_s)
        if speed_mps := math.hypot(state[3], state[4]):
            self._forward = state[3:5] / speed_mps
        (east, north), (forward_m, left_m, up_m) = self._forward, self._model.lever_arm_m
        return state[:3] + np.array([forward_m * east - left_m * north, forward_m * north + left_m * east, up_m])

    def _stamp_ns(self, time_s: float) -> int:
        return self._start_ns + round((time_s + self._model.offset_s(time_s)) * 1e6) * 1000


def ring_of_anchors(count: int, radius_m: float, centre_m: Sequence[float] = (0.0, 0.0)) -> Matrix:
    """Evenly around a point, on poles of different heights."""
    angles = math.pi / 2 + 2 * math.pi * np.arange(count) / count
    heights_m = np.linspace(*_POLE_HEIGHTS_M[::-1], count)
    return np.column_stack(
        [centre_m[0] + radius_m * np.cos(angles), centre_m[1] + radius_m * np.sin(angles), heights_m]
    )


def street_anchors(corner_m: Sequence[float] = (0.0, 0.0), blocks: int = 3) -> Matrix:
    """For the district of `CityDrive`: one at each crossing, and one half way along each block on the other kerb."""
    places_m = []
    for column, row in np.ndindex(2 * blocks + 1, 2 * blocks + 1):
        if not (column % 2 and row % 2):
            side_m = -_KERB_M if column % 2 or row % 2 else _KERB_M
            east_m, north_m = corner_m[0] + column * BLOCK_M / 2 + side_m, corner_m[1] + row * BLOCK_M / 2 + side_m
            pole_m = _POLE_HEIGHTS_M[(column + row) // 2 % 2]
            places_m.append((east_m, north_m, ground_m(east_m, north_m) + pole_m))
    return np.array(places_m)


def simulate_with_uwb(
    scenario: Scenario, vehicle: Vehicle, anchors_m: Matrix, model: TagModel, seconds: float = math.inf
) -> Iterator[Step]:
    """As `simulate_drive`, with the anchors and the ranges among each step's records."""
    tag = SimulatedTag(scenario, vehicle.route, anchors_m, model)
    anchors: list[Record] = list(tag.anchors)
    for step in simulate_drive(scenario, vehicle, seconds):
        step.records[:0] = [*anchors, *tag.until(step.epoch.time_ns)]
        anchors = []
        yield step

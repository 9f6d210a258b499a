"""Where a vehicle is at any instant, in metres east, north and up of a scenario's origin. Routes have no end."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from coopnav.kernel import Vector

BLOCK_M = 100.0
"""Streets run east and north along the multiples of this."""
ANTENNA_HEIGHT_M = 1.6

_LANE_M = 4.0  # to the right of the street's middle
_CORNER_M = 12.0  # a turn starts this far before the middle of a crossing, and a car waits there
_TURN_MPS = 4.0
_STOP_SHARE = 0.3
_WANDERED_BLOCKS = 24
_HILL_M, _HILL_RAD_M = 3.0, 2 * math.pi / 900  # slopes of up to 2 %
_HEADINGS = ((1, 0), (0, 1), (-1, 0), (0, -1))


class Route(Protocol):
    def state(self, time_s: float) -> Vector:
        """East, north and up position (m), then velocity (m/s), at any time from the scenario's start."""


def ground_m(east_m: float, north_m: float) -> float:
    """The height of the city's streets."""
    return _HILL_M * math.sin(east_m * _HILL_RAD_M) * math.sin(north_m * _HILL_RAD_M)


@dataclass(frozen=True)
class Parked:
    east_m: float = 0.0
    north_m: float = 0.0
    up_m: float = ANTENNA_HEIGHT_M

    def state(self, time_s: float) -> Vector:
        return np.array((self.east_m, self.north_m, self.up_m, 0.0, 0.0, 0.0))


@dataclass(frozen=True)
class Circle:
    """Anticlockwise around the origin, starting east of it."""

    radius_m: float = 100.0
    speed_mps: float = 10.0

    def state(self, time_s: float) -> Vector:
        angle, radius, speed = self.speed_mps * time_s / self.radius_m, self.radius_m, self.speed_mps
        cos, sin = math.cos(angle), math.sin(angle)
        return np.array((radius * cos, radius * sin, ANTENNA_HEIGHT_M, -speed * sin, speed * cos, 0.0))


@dataclass(frozen=True)
class Lemniscate:
    """Bernoulli's figure of eight at a steady speed, from its eastern tip. A lap is 5.244 half widths."""

    half_width_m: float = 100.0
    speed_mps: float = 10.0

    def state(self, time_s: float) -> Vector:
        from scipy.special import ellipj  # slow to import, and no other route needs it

        size, speed, root = self.half_width_m, self.speed_mps, math.sqrt(2)
        sn, cn, dn, _ = ellipj(root * speed * time_s / size, 0.5)
        east_mps, north_mps = -speed * root * sn * (dn**2 + cn**2 / 2), speed * dn * (cn**2 - sn**2)
        return np.array((size * cn * dn, size * cn * sn / root, ANTENNA_HEIGHT_M, east_mps, north_mps, 0.0))


class _Leg(NamedTuple):
    """A straight or an arc, driven with a steady change of speed."""

    east_m: float
    north_m: float
    heading_rad: float  # anticlockwise from east
    speed_mps: float
    acceleration_mps2: float = 0.0
    curvature_rad_m: float = 0.0

    def after(self, time_s: float) -> tuple[float, float, float, float]:
        """East, north, heading and speed."""
        east, north, heading, speed, acceleration, curvature = self
        path_m = (speed + acceleration * time_s / 2) * time_s
        half_turn = curvature * path_m / 2
        chord_m = 2 * math.sin(half_turn) / curvature if curvature else path_m
        east, north = east + chord_m * math.cos(heading + half_turn), north + chord_m * math.sin(heading + half_turn)
        return east, north, heading + 2 * half_turn, speed + acceleration * time_s


class CityDrive:
    """A random round trip, driven again and again: it keeps right, slows for turns and waits at some crossings.

    It stays in a district `blocks` wide whose south-west crossing is `corner`, counted in blocks.
    """

    def __init__(self, seed: int = 0, blocks: int = 3, corner: tuple[int, int] = (0, 0)) -> None:
        random = np.random.default_rng([seed, blocks])
        (east, north), headings = _round_trip(random, max(blocks, 2))
        along_east, along_north = _HEADINGS[headings[0]]
        self._legs: list[_Leg] = []
        self._starts_s: list[float] = []
        self._lap_s = 0.0
        self._end = (
            (corner[0] + east) * BLOCK_M + _CORNER_M * along_east + _LANE_M * along_north,
            (corner[1] + north) * BLOCK_M + _CORNER_M * along_north - _LANE_M * along_east,
            headings[0] * math.pi / 2,
            _TURN_MPS,
        )
        for at, heading in enumerate(headings):
            turn = (headings[(at + 1) % len(headings)] - heading + 1) % 4 - 1
            self._drive_block(random, turn, last=at == len(headings) - 1)
        self._lead_s = random.uniform(0, self._lap_s)

    def state(self, time_s: float) -> Vector:
        lap_s = (time_s + self._lead_s) % self._lap_s
        at = bisect_right(self._starts_s, lap_s) - 1
        east, north, heading, speed = self._legs[at].after(lap_s - self._starts_s[at])
        east_mps, north_mps = speed * math.cos(heading), speed * math.sin(heading)
        x, y = east * _HILL_RAD_M, north * _HILL_RAD_M
        up_mps = _HILL_M * _HILL_RAD_M * (math.cos(x) * math.sin(y) * east_mps + math.sin(x) * math.cos(y) * north_mps)
        return np.array((east, north, ground_m(east, north) + ANTENNA_HEIGHT_M, east_mps, north_mps, up_mps))

    def _drive_block(self, random: np.random.Generator, turn: int, last: bool) -> None:
        """Along one street and over the crossing at its end; `turn` is 1 for left and −1 for right."""
        cruise_mps, speeding_m, braking_m, wait_s, chance = random.uniform((8, 25, 22, 5, 0), (13, 38, 32, 35, 1))
        leaving_mps = _TURN_MPS if turn or last else cruise_mps
        self._add(speeding_m, cruise_mps)
        self._add(BLOCK_M - 2 * _CORNER_M - speeding_m - braking_m, cruise_mps)
        if chance < _STOP_SHARE:
            self._add(braking_m, 0.0)
            self._append(_Leg(*self._end[:3], 0.0), wait_s)
            leaving_mps = min(leaving_mps, 2 * _TURN_MPS)
        else:
            self._add(braking_m, leaving_mps)
        radius_m = _CORNER_M + turn * _LANE_M
        self._add(radius_m * math.pi / 2 if turn else 2 * _CORNER_M, leaving_mps, turn / radius_m)

    def _add(self, length_m: float, final_mps: float, curvature_rad_m: float = 0.0) -> None:
        duration_s = 2 * length_m / (self._end[3] + final_mps)
        self._append(_Leg(*self._end, (final_mps - self._end[3]) / duration_s, curvature_rad_m), duration_s)

    def _append(self, leg: _Leg, duration_s: float) -> None:
        self._legs.append(leg)
        self._starts_s.append(self._lap_s)
        self._lap_s += duration_s
        self._end = leg.after(duration_s)


def _round_trip(random: np.random.Generator, blocks: int) -> tuple[tuple[int, int], list[int]]:
    """A crossing, and the heading along each block of a walk that returns to it without a U-turn."""
    east, north, heading = blocks // 2, blocks // 2, int(random.integers(4))
    first_seen: dict[tuple[int, int, int], int] = {}
    headings: list[int] = []
    while len(headings) - first_seen.setdefault((east, north, heading), len(headings)) < _WANDERED_BLOCKS:
        headings.append(heading)
        east, north = east + _HEADINGS[heading][0], north + _HEADINGS[heading][1]
        ways = [
            way
            for way in (heading, heading, (heading + 1) % 4, (heading - 1) % 4)
            if 0 <= east + _HEADINGS[way][0] <= blocks and 0 <= north + _HEADINGS[way][1] <= blocks
        ]
        heading = ways[int(random.random() * len(ways))]
    return (east, north), headings[first_seen[east, north, heading] :]

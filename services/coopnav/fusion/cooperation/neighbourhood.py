"""A vehicle with its neighbours: who they are, and one step of their trails, baselines and network."""

import math
from typing import NamedTuple

import numpy as np

from coopnav.errors import Diagnostics
from coopnav.fusion.cooperation import trust
from coopnav.fusion.cooperation.neighbour import Neighbour
from coopnav.fusion.cooperation.network import Network, Reference, Solution, add_range, solve
from coopnav.fusion.cooperation.ranges import Range, Ranges
from coopnav.fusion.cooperation.settings import Settings
from coopnav.fusion.cooperation.trail import Trail
from coopnav.gnss.frames import dot3
from coopnav.gnss.peers import PeerEpoch
from coopnav.gnss.time import SECOND_NS
from coopnav.kernel import Matrix, Table, Vector
from coopnav.snapshot import Snapshot, nest, part

MAX_NEIGHBOURS = 16
VEHICLE_AGE_NS, STATION_AGE_NS = 5 * SECOND_NS, 95 * SECOND_NS
"""A frame is used while it is this near the vehicle's own time. A station at 30 s may miss two."""

_REMEMBERED_NS = 40 * SECOND_NS  # beyond that age: the ranges to a neighbour that has left still tie us to its estimate
_REPLACED_NS = 2 * SECOND_NS  # a neighbour that is silent this long gives its place to a new one
_RANGE_AHEAD_S = 0.15  # how far a trail is carried on to meet a range
_FORESEEN_S = 2.5
_BETTER_PLACED = 0.5  # of the variance: a moving neighbour serves as the reference only if that at least halves it
_FARTHEST_M, _FARTHEST_SIGMAS = 50.0, 6.0  # a reference that would move the fix by more is itself what is wrong
_SHARED_M2, _STREET_DOUBT = 2.0, 4.0
"""All that a baseline removes is the error that both ends share. Its variance beyond that is from reflections, which
the vehicle's own estimator handles better, and counts this many times more against it."""
_NO_REFERENCE = Reference(0, np.zeros(3), np.eye(3), 0.0)

Look = tuple[Vector, Matrix, Table]
"""A stated position, its covariance, and the sightings from there."""


class _Due(NamedTuple):
    """A range between two members, with their stated states at its time."""

    final: bool  # both trails have reached it. Until then it serves the present step only, and is not remembered
    ends: tuple[int, int]
    first: Vector
    second: Vector
    range_m: float
    variance_m2: float


def usable_age_ns(surveyed: bool) -> int:
    return STATION_AGE_NS if surveyed else VEHICLE_AGE_NS


class Neighbourhood:
    """Neighbour i is member i + 1 of the network."""

    def __init__(self, station: int, settings: Settings, diagnostics: Diagnostics) -> None:
        self.station = station
        self.neighbours: list[Neighbour] = []
        self.own, self.network, self.ranges = Trail(settings.odometry), Network(), Ranges()
        self._weight = 1.0
        self._settings, self._diagnostics = settings, diagnostics

    def admit(self, frame: PeerEpoch) -> Neighbour | None:
        """None if every place is taken by a neighbour that is heard. A station always gets one from a vehicle."""
        newcomer = Neighbour(frame, self._settings)
        if len(self.neighbours) >= MAX_NEIGHBOURS:
            time_ns = frame.epoch.time_ns
            quietest = max(self.neighbours, key=lambda one: (not one.surveyed, abs(time_ns - one.frame.epoch.time_ns)))
            silent = abs(time_ns - quietest.frame.epoch.time_ns) > _REPLACED_NS
            if quietest.surveyed or not (silent or newcomer.surveyed):
                return None
            self.dismiss(quietest)
        self.neighbours.append(newcomer)
        self.network.add_member()
        return newcomer

    def dismiss(self, neighbour: Neighbour) -> None:
        self.network.remove_member(self.neighbours.index(neighbour) + 1)
        self.neighbours.remove(neighbour)

    def expire(self, now_ns: int) -> None:
        self.ranges.expire(now_ns)
        for one in list(self.neighbours):
            if abs(now_ns - one.frame.epoch.time_ns) > usable_age_ns(one.surveyed) + _REMEMBERED_NS:
                self.dismiss(one)

    def step(self, now_ns: int, own: Look, looks: dict[Neighbour, Look]) -> Solution | None:
        """None when the neighbours add nothing to the stand-alone position."""
        self.network.move(0, *self.own.step(*own))
        trusted = {self.station, *(one.station for one in self.neighbours if one.surveyed)}
        for member, one in enumerate(self.neighbours, 1):
            if one in looks:
                fault = self._follow(member, one, looks[one], now_ns) or trust.quarrelsome(one, self.ranges, trusted)
                trust.judge(one, fault, now_ns, self._diagnostics)
                if one.excluded_until_ns > now_ns:
                    self.network.forget(member)
        due, reference = self._due_ranges(now_ns), self._reference(now_ns)
        if not (due or reference.share or self.network.knows(0)):
            return None
        return self._solve(due, reference)

    def snapshot(self) -> Snapshot:
        parts = {f"neighbour{at}": one.snapshot() for at, one in enumerate(self.neighbours)}
        parts |= {"own": self.own.snapshot(), "network": self.network.snapshot(), "ranges": self.ranges.snapshot()}
        return {"weight": np.array(self._weight), "count": np.array(len(self.neighbours)), **nest(**parts)}

    def restore(self, snapshot: Snapshot) -> None:
        names = (f"neighbour{at}" for at in range(int(snapshot["count"])))
        self.neighbours = [Neighbour.restored(part(snapshot, name), self._settings) for name in names]
        self._weight = float(snapshot["weight"])
        self.own.restore(part(snapshot, "own"))
        self.network.restore(part(snapshot, "network"))
        self.ranges.restore(part(snapshot, "ranges"))

    def _follow(self, member: int, neighbour: Neighbour, look: Look, now_ns: int) -> str | None:
        """Step a neighbour's trail and baseline, and say what is wrong with it, if anything."""
        if neighbour.surveyed:
            neighbour.trail.stand(*look)
        else:
            self.network.move(member, *neighbour.trail.step(*look))
        neighbour.fresh = False
        neighbour.pair.step(self.own, neighbour.trail, (now_ns - neighbour.frame.epoch.time_ns) * 1e-9)
        if neighbour.surveyed:
            return trust.misplaced_station(neighbour)
        return trust.misplaced_vehicle(neighbour, self.own)

    def _due_ranges(self, now_ns: int) -> list[_Due]:
        if not self.ranges.waiting:
            return []
        members = {self.station: (0, self.own, self.own.stepped_s)}
        for member, near in enumerate(self.neighbours, 1):
            if near.pair.supported_s and near.excluded_until_ns <= now_ns:
                members[near.station] = member, near.trail, math.inf if near.surveyed else near.trail.stepped_s
        due = []
        waiting: list[Range] = []
        for measured in self.ranges.waiting:
            one, other = members.get(measured.first), members.get(measured.second)
            ahead_s = measured.time_ns * 1e-9 - min(one[2], other[2]) if one and other else math.inf
            if not (final := ahead_s < _RANGE_AHEAD_S):
                waiting.append(measured)
            if not (one and other and ahead_s < _FORESEEN_S):
                continue
            (first, first_m2), (second, second_m2) = one[1].at(measured.time_ns), other[1].at(measured.time_ns)
            variance_m2, stated_m2 = measured.variance_m2 + first_m2 + second_m2, one[1].stated_m2 + other[1].stated_m2
            if trust.range_conflicts(first, second, stated_m2, measured.range_m, variance_m2):
                if final:
                    self.ranges.note_conflict(measured)
            elif not self.ranges.is_quarrel(measured):
                due.append(_Due(final, (one[0], other[0]), first, second, measured.range_m, variance_m2))
        self.ranges.waiting = waiting
        return due

    def _reference(self, now_ns: int) -> Reference:
        """The baseline that places the vehicle best, weighed against its own estimate by covariance intersection.

        Both hold the vehicle's own measurements, so their weights add up to one.
        """
        best, own_m2 = _NO_REFERENCE, self.own.stated_m2.trace()
        for member, one in enumerate(self.neighbours, 1):
            through_m2 = one.trail.stated_m2.trace()
            promising = one.surveyed or through_m2 < _BETTER_PLACED * own_m2
            if promising and one.pair.supported_s and one.excluded_until_ns <= now_ns:
                error_m, covariance_m2 = one.pair.error(self.own, one.trail)
                covariance_m2 *= 1 + _STREET_DOUBT * max(1 - _SHARED_M2 / covariance_m2.trace(), 0.0)
                through_m2 += covariance_m2.trace()
                share = own_m2**2 / (own_m2**2 + through_m2**2)
                believable = dot3(error_m, error_m) < _FARTHEST_M**2 + _FARTHEST_SIGMAS**2 * own_m2
                if believable and share > best.share and (one.surveyed or through_m2 < _BETTER_PLACED * own_m2):
                    best = Reference(member, error_m, covariance_m2, float(share))
        return best

    def _solve(self, due: list[_Due], reference: Reference) -> Solution | None:
        network, model, here_m = self.network, self._settings.network, self.own.stated_m
        stated_m2 = np.concatenate([self.own.stated_m2, *(one.trail.stated_m2 for one in self.neighbours)])
        weights = np.array([self._weight, *(one.weight for one in self.neighbours)])
        up = here_m / math.sqrt(dot3(here_m, here_m))
        solved, solution = solve(network.information, network.evidence, stated_m2, weights, up, reference, model)
        if solved:
            scratch = network.information.copy(), network.evidence.copy()
            for measured in sorted(due, key=lambda one: not one.final):
                information, evidence = (network.information, network.evidence) if measured.final else scratch
                add_range(information, evidence, solution, *measured[1:], model)
        if not (solved and self._is_plausible(solution, reference)):
            network.clear()
            self._diagnostics.skip("inconsistent ranges", "the ranges between vehicles contradict the own estimate")
            return None
        self._weight, *others = weights.tolist()
        for one, weight in zip(self.neighbours, others, strict=True):
            one.weight = weight
        return solution

    def _is_plausible(self, solution: Solution, reference: Reference) -> bool:
        """The last defence against bad ranges: they may not move the fix grossly beyond what the reference does."""
        expected_m = -reference.share * reference.error_m
        apart = trust.is_gross(solution.mean[:3] - expected_m, self.own.stated_m2)
        return not apart and bool(solution.covariance.diagonal().min() > 0)

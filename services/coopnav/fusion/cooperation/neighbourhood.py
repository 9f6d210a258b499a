"""A vehicle with its neighbours: who they are, and one step of their trails, baselines and network."""

import math

import numpy as np

from coopnav.errors import Diagnostics
from coopnav.fusion.cooperation import trust
from coopnav.fusion.cooperation.intersection import Placing, intersection
from coopnav.fusion.cooperation.neighbour import Neighbour
from coopnav.fusion.cooperation.network import Link, Network, Solution, Visit, is_borne_out, is_placed
from coopnav.fusion.cooperation.ranges import Range, Ranges
from coopnav.fusion.cooperation.settings import Settings
from coopnav.fusion.cooperation.trail import Trail
from coopnav.gnss.frames import distance_m, dot3
from coopnav.gnss.peers import PeerEpoch
from coopnav.gnss.time import SECOND_NS
from coopnav.kernel import Matrix, Table, Vector
from coopnav.snapshot import Snapshot, nest, part

MAX_NEIGHBOURS = 16
VEHICLE_AGE_NS, STATION_AGE_NS = 5 * SECOND_NS, 95 * SECOND_NS
"""A frame is used while it is this near the vehicle's own time. A station at 30 s may miss two."""

_REMEMBERED_NS = 40 * SECOND_NS  # beyond that age, in case the neighbour comes back
_IDLES_NS = 120 * SECOND_NS  # without a range or a placed neighbour, the network then knows no more than the vehicle
_REPLACED_NS = 2 * SECOND_NS  # a neighbour that is silent this long gives its place to a new one
_RANGE_AHEAD_S = 0.15  # how far a trail is carried on to meet a range
_FORESEEN_S = 2.5
_BETTER_PLACED = 0.5  # of the variance: a moving neighbour serves as the reference only if that at least halves it
_FARTHEST_M, _FARTHEST_SIGMAS = 50.0, 6.0  # a station that would move the fix by more is itself what is wrong
_SHARED_M2, _STREET_DOUBT = 2.0, 4.0
"""All that a baseline removes is the error that both ends share. Its variance beyond that is from reflections, which
the other estimates handle better, and counts this many times more against it."""
_IDENTITY = np.eye(3)

Look = tuple[Vector, Matrix, Table]
"""A stated position, its covariance, and the sightings from there."""


def usable_age_ns(surveyed: bool) -> int:
    return STATION_AGE_NS if surveyed else VEHICLE_AGE_NS


class Neighbourhood:
    """`solution` is the network's at the last step, and None while that has nothing to work on."""

    def __init__(self, station: int, settings: Settings, diagnostics: Diagnostics) -> None:
        self.station = station
        self.neighbours: list[Neighbour] = []
        self.own, self.network, self.ranges = Trail(settings.odometry), Network(settings.network), Ranges()
        self.solution: Solution | None = None
        self._busy_until_ns = 0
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
        return newcomer

    def dismiss(self, neighbour: Neighbour) -> None:
        self.network.forget(neighbour.station)
        self.neighbours.remove(neighbour)

    def expire(self, now_ns: int) -> None:
        self.ranges.expire(now_ns)
        for one in list(self.neighbours):
            if abs(now_ns - one.frame.epoch.time_ns) > usable_age_ns(one.surveyed) + _REMEMBERED_NS:
                self.dismiss(one)

    def step(self, now_ns: int, own: Look, looks: dict[Neighbour, Look]) -> Placing | None:
        """None when the neighbours add nothing to the stand-alone position."""
        self.network.move(self.station, *self.own.step(*own))
        trusted = {self.station, *(one.station for one in self.neighbours if one.surveyed)}
        fresh = [one for one in looks if one.fresh]
        for one in self.neighbours:
            if one in looks:
                fault = self._follow(one, looks[one], now_ns) or trust.quarrelsome(one, self.ranges, trusted)
                trust.judge(one, fault, now_ns, self._diagnostics)
                if one.excluded_until_ns > now_ns:
                    self.network.forget(one.station)
        self.solution = self._solve(now_ns, [one for one in fresh if one.excluded_until_ns <= now_ns])
        by_network = self._by_network()  # which also restarts a network that has gone astray
        if is_placed(self.own.stated_m, self.own.stated_m2, self._settings.network):
            return None  # by anchors, with whose survey a station's may disagree
        placings = [placing for placing in (by_network, self._by_baseline(now_ns)) if placing]
        return intersection([*placings, Placing(np.zeros(3), self.own.stated_m2)]) if placings else None

    def snapshot(self) -> Snapshot:
        parts = {f"neighbour{at}": one.snapshot() for at, one in enumerate(self.neighbours)}
        parts |= {"own": self.own.snapshot(), "network": self.network.snapshot(), "ranges": self.ranges.snapshot()}
        return {
            "busy_until_ns": np.array(self._busy_until_ns),
            "count": np.array(len(self.neighbours)),
            **nest(**parts),
        }

    def restore(self, snapshot: Snapshot) -> None:
        names = (f"neighbour{at}" for at in range(int(snapshot["count"])))
        self.neighbours = [Neighbour.restored(part(snapshot, name), self._settings) for name in names]
        self._busy_until_ns = int(snapshot["busy_until_ns"])
        self.own.restore(part(snapshot, "own"))
        self.network.restore(part(snapshot, "network"))
        self.ranges.restore(part(snapshot, "ranges"))

    def _follow(self, neighbour: Neighbour, look: Look, now_ns: int) -> str | None:
        """Step a neighbour's trail and baseline, and say what is wrong with it, if anything."""
        if neighbour.surveyed:
            neighbour.trail.stand(*look)
        else:
            self.network.move(neighbour.station, *neighbour.trail.step(*look))
        neighbour.fresh = False
        neighbour.pair.step(self.own, neighbour.trail, (now_ns - neighbour.frame.epoch.time_ns) * 1e-9)
        if neighbour.surveyed:
            return trust.misplaced_station(neighbour)
        return trust.misplaced_vehicle(neighbour, self.own)

    def _due_ranges(self, now_ns: int) -> tuple[list[Link], list[Link]]:
        """Those that both ends' trails have reached, and those that they will soon."""
        links: list[Link] = []
        foreseen: list[Link] = []
        if not self.ranges.waiting:
            return links, foreseen
        trails = {self.station: (self.own, self.own.stepped_s)}
        for near in self.neighbours:
            if near.pair.supported_s and near.excluded_until_ns <= now_ns:
                trails[near.station] = near.trail, math.inf if near.surveyed else near.trail.stepped_s
        waiting: list[Range] = []
        for measured in self.ranges.waiting:
            one, other = trails.get(measured.first), trails.get(measured.second)
            ahead_s = measured.time_ns * 1e-9 - min(one[1], other[1]) if one and other else math.inf
            if not (reached := ahead_s < _RANGE_AHEAD_S):
                waiting.append(measured)
            if not (one and other and ahead_s < _FORESEEN_S):
                continue
            (first, first_m2), (second, second_m2) = one[0].at(measured.time_ns), other[0].at(measured.time_ns)
            variance_m2, stated_m2 = measured.variance_m2 + first_m2 + second_m2, one[0].stated_m2 + other[0].stated_m2
            if trust.range_conflicts(first, second, stated_m2, measured.range_m, variance_m2):
                if reached:
                    self.ranges.note_conflict(measured)
            elif not self.ranges.is_quarrel(measured):
                link = Link((measured.first, measured.second), first, second, measured.range_m, variance_m2)
                (links if reached else foreseen).append(link)
        self.ranges.waiting = waiting
        return links, foreseen

    def _solve(self, now_ns: int, heard: list[Neighbour]) -> Solution | None:
        """Step the network, if ranges or a placed neighbour have lately given it something to gain."""
        network, model, (links, foreseen) = self.network, self._settings.network, self._due_ranges(now_ns)
        if links or foreseen or any(is_placed(one.trail.stated_m, one.trail.stated_m2, model) for one in heard):
            self._busy_until_ns = now_ns + _IDLES_NS
        if now_ns >= self._busy_until_ns:
            if self.station in network:
                network.clear()
            return None
        trails = [(one.station, one.surveyed, one.frame.epoch.time_ns, one.trail) for one in heard]
        trails.sort(key=lambda entry: entry[3].stated_m2.trace())  # the better placed help to judge the others' code
        visits = [
            Visit(station, vouched, time_ns * 1e-9, trail.stated_m, trail.stated_m2, trail.sightings, trail.driven_m)
            for station, vouched, time_ns, trail in (*trails, (self.station, True, now_ns, self.own))
        ]
        network.measure(now_ns * 1e-9, visits)
        return network.solve(links, foreseen)

    def _by_network(self) -> Placing | None:
        """The last defence against bad data: it may not move the fix grossly."""
        if not self.solution:
            return None
        correction_m, covariance_m2 = self.solution.of(self.station)
        if trust.is_too_far(correction_m, self.own) or not covariance_m2.diagonal().min() > 0:
            self.network.clear()
            self.solution = None
            self._diagnostics.skip("inconsistent neighbours", "their ranges or code contradict the own estimate")
            return None
        apart_m = [distance_m(self.own.stated_m, one.trail.stated_m) for one in self.neighbours if one.surveyed]
        floor_m = self._settings.baseline.floor_m + self._settings.baseline.distance_share * min(apart_m, default=0.0)
        return Placing(correction_m, covariance_m2 * self.network.widening(self.station) + _IDENTITY * floor_m**2)

    def _by_baseline(self, now_ns: int) -> Placing | None:
        """Through the neighbour that places the vehicle best. Under an open sky this beats the network."""
        placings, own_m2 = [], self.own.stated_m2.trace()
        for one in self.neighbours:
            limit_m2 = math.inf if one.surveyed else _BETTER_PLACED * own_m2
            if one.trail.stated_m2.trace() < limit_m2 and one.pair.supported_s and one.excluded_until_ns <= now_ns:
                error_m, covariance_m2 = one.pair.error(self.own, one.trail)
                covariance_m2 *= 1 + _STREET_DOUBT * max(1 - _SHARED_M2 / covariance_m2.trace(), 0.0)
                covariance_m2 += one.trail.stated_m2
                if one.surveyed:
                    believable = dot3(error_m, error_m) < _FARTHEST_M**2 + _FARTHEST_SIGMAS**2 * own_m2
                else:
                    believable = is_borne_out(error_m, covariance_m2 + self.own.stated_m2, self._settings.network)
                if believable and covariance_m2.trace() < limit_m2:
                    placings.append(Placing(-error_m, covariance_m2))
        return min(placings, key=lambda one: one.covariance_m2.trace(), default=None)

"""Cooperation as the engine sees it: frames and ranges in; screened measurements, a better fix and baselines out.

The work is done in steps of about a second, whatever the rate: the errors that it estimates change slowly. Between
steps, each position follows its own velocity.
"""

import math
from collections import deque
from dataclasses import replace
from itertools import starmap

import numpy as np

from coopnav.errors import Diagnostics
from coopnav.filters.least_squares import explained_variance
from coopnav.fusion.cooperation.faults import faulty_satellites
from coopnav.fusion.cooperation.neighbour import Neighbour
from coopnav.fusion.cooperation.neighbourhood import Look, Neighbourhood, usable_age_ns
from coopnav.fusion.cooperation.pair import levelled
from coopnav.fusion.cooperation.settings import SETTINGS
from coopnav.fusion.cooperation.sightings import fit_alone, forget_slipped, sight
from coopnav.fusion.estimate import CLOCK_BIAS, VELOCITY, Estimate, signal_use
from coopnav.fusion.integrity import protection_level_m
from coopnav.fusion.measurements import MEASUREMENT, Measurements
from coopnav.fusion.sky import Sky
from coopnav.gnss.epoch import Epoch, blank_signals
from coopnav.gnss.frames import dot3, enu_axes_at
from coopnav.gnss.peers import SHORT_IDS, Baseline, BaselineStatus, PeerEpoch, PeerRange, station_id
from coopnav.gnss.signals import satellite_name
from coopnav.gnss.time import SECOND_NS, format_utc
from coopnav.kernel import Matrix, Vector, kernel
from coopnav.snapshot import Snapshot, nest, part

_STEP_NS, _STAGGERS = 950_000_000, 10
_AHEAD_NS = 600 * SECOND_NS  # a frame may be this far ahead of a vehicle that logs seldom
_FAULT_LASTS_NS = 10 * SECOND_NS  # after the last vote, which rides out lost frames
_FRESH_S = 2.5  # a baseline that has not been measured for longer is coasted
_COASTS_S = 30.0
_OWN_RANGES, _SHARED_NS = 64, SECOND_NS // 5
_OWN_RANGE = np.dtype([("time_ns", "i8"), ("target", "i8"), ("range_m", "f8")])
_IDENTITY = np.eye(3)


class Cooperation:
    def __init__(self, name: str, sky: Sky, diagnostics: Diagnostics, tag_ns: int) -> None:
        """`tag_ns` is that of the vehicle's last epoch, or 0."""
        self._sky, self._diagnostics = sky, diagnostics
        self._hood = Neighbourhood(station_id(name), SETTINGS, diagnostics)
        self._own_ranges: deque[PeerRange] = deque(maxlen=_OWN_RANGES)
        self._tag_ns, self._stepped_ns, self._stamps_late_ns = tag_ns, 0, 0
        self._looks: dict[Neighbour, Look] | None = None
        self._faulty_until_ns: dict[int, int] = {}
        self._correction = np.zeros((0, 3))  # of the last step, above its covariance; empty if there is none

    @property
    def alone(self) -> bool:
        return not self._hood.neighbours

    def hear(self, frame: PeerEpoch) -> None:
        """Take a neighbour's frame. It is used at the vehicle's next step."""
        hood, time_ns, surveyed = self._hood, frame.epoch.time_ns, bool(frame.state and frame.state.surveyed)
        if self._tag_ns and not -_AHEAD_NS < self._tag_ns - time_ns <= usable_age_ns(surveyed):
            return self._drop(frame, "stale frame")
        neighbour = self._named(frame.peer)
        if neighbour and 0 <= neighbour.frame.epoch.time_ns - time_ns <= usable_age_ns(surveyed):
            return self._take_ranges(neighbour, frame)
        if neighbour and (neighbour.frame.epoch.time_ns > time_ns or neighbour.is_another(frame)):
            hood.dismiss(neighbour)
            neighbour = None
        if not neighbour and station_id(frame.peer) in (hood.station, *(one.station for one in hood.neighbours)):
            return self._drop(frame, "station id in use")
        if not (neighbour := neighbour or hood.admit(frame)):
            return self._drop(frame, "too many neighbours")
        neighbour.hear(frame)
        return self._take_ranges(neighbour, frame)

    def take_range(self, target: str, stamp_ns: int, range_m: float) -> bool:
        """Take one of the vehicle's own ranges. False if the target is no neighbour."""
        hood, station, time_ns = self._hood, station_id(target), stamp_ns - self._stamps_late_ns
        if known := any(one.station == station for one in hood.neighbours):
            hood.ranges.add(time_ns, hood.station, station, range_m, math.nan)
            self._own_ranges.append(PeerRange(time_ns, station, range_m))
        return known

    def shared_ranges(self, tag_ns: int) -> tuple[PeerRange, ...]:
        """The vehicle's own ranges that are recent enough for a frame."""
        return tuple(one for one in self._own_ranges if abs(tag_ns - one.time_ns) < _SHARED_NS)

    def screen(self, epoch: Epoch, measurements: Measurements) -> Measurements:
        """The vehicle's measurements without the satellites that its neighbours have found faulty."""
        hood, now_ns = self._hood, epoch.time_ns
        self._tag_ns, self._looks = now_ns, None
        for sightings in (hood.own.sightings, *(one.pair.singles for one in hood.neighbours)):
            forget_slipped(sightings, epoch.signals)
        if now_ns - self._stepped_ns >= _STEP_NS:
            self._looks = self._look(measurements)
        if not self._faulty_until_ns:
            return measurements
        return replace(measurements, rows=measurements.rows[~self._faulty(measurements)])

    def improve(self, measurements: Measurements, alone: Estimate) -> Estimate:
        """The stand-alone estimate with what the neighbours add. `measurements` are those before `screen`."""
        own, velocity_mps = self._hood.own, alone.pvt[VELOCITY:CLOCK_BIAS]
        own.hear(alone.time_ns, velocity_mps)
        if alone.uwb and alone.uwb.observable:
            self._stamps_late_ns = round(alone.uwb.offset_s * SECOND_NS)
        if self._looks is not None or math.isnan(velocity_mps[0]):
            self._step(measurements, alone)
        state, added_m2 = own.at(alone.time_ns)
        changes: dict = {"baselines": self._baselines(alone.time_ns, state, added_m2)}
        if len(self._correction):
            pvt, covariance_m2 = alone.pvt.copy(), self._correction[1:] + _IDENTITY * added_m2
            pvt[:VELOCITY] = state[:VELOCITY] + self._correction[0]
            changes |= {"pvt": pvt, "covariance_m2": covariance_m2, "link": None}
            changes["hpl_m"] = protection_level_m(pvt, covariance_m2)
        if self._faulty_until_ns:
            rows = measurements.rows[self._faulty(measurements)]
            excluded = signal_use(rows, np.full(len(rows), np.nan), np.zeros(len(rows), bool))
            changes["signals"] = np.sort(np.concatenate([alone.signals, excluded]), order="satellite", kind="stable")
        return replace(alone, **changes)

    def carry(self, alone: Estimate) -> Estimate:
        """As `screen` and `improve`, for an estimate that other sensors made without an epoch."""
        nothing = Measurements(alone.time_ns, np.zeros(0, MEASUREMENT), alone.pvt[:VELOCITY].copy())
        self.screen(Epoch(alone.time_ns, blank_signals(0)), nothing)
        return self.improve(nothing, alone)

    def snapshot(self) -> Snapshot:
        return {
            "times_ns": np.array([self._tag_ns, self._stepped_ns, self._stamps_late_ns]),
            "faulty": np.array(list(self._faulty_until_ns.items()), np.int64),
            "correction": self._correction,
            "own_ranges": np.array([(one.time_ns, one.target, one.range_m) for one in self._own_ranges], _OWN_RANGE),
            **nest(hood=self._hood.snapshot()),
        }

    def restore(self, snapshot: Snapshot) -> None:
        self._tag_ns, self._stepped_ns, self._stamps_late_ns = snapshot["times_ns"].tolist()
        self._faulty_until_ns, self._correction = dict(snapshot["faulty"].tolist()), snapshot["correction"].copy()
        self._own_ranges = deque(starmap(PeerRange, snapshot["own_ranges"].tolist()), _OWN_RANGES)
        self._hood.restore(part(snapshot, "hood"))

    def _named(self, name: str) -> Neighbour | None:
        return next((one for one in self._hood.neighbours if one.name == name), None)

    def _drop(self, frame: PeerEpoch, reason: str) -> None:
        self._diagnostics.skip(reason, f"{frame.peer}'s frame of {format_utc(frame.epoch.time_ns)}")

    def _take_ranges(self, sender: Neighbour, frame: PeerEpoch) -> None:
        hood = self._hood
        for measured in frame.ranges if sender.excluded_until_ns <= self._tag_ns else ():
            targets = [measured.target]
            if measured.short:
                targets = [one.station for one in hood.neighbours if one.short_id == measured.target]
                targets += [hood.station] if hood.station % SHORT_IDS == measured.target else []
            if len(targets) == 1:
                hood.ranges.add(measured.time_ns, sender.station, targets[0], measured.range_m, measured.sigma_m)

    def _look(self, measurements: Measurements) -> dict[Neighbour, Look]:
        """What the neighbours' frames show, and their verdict on the satellites."""
        now_ns, looks = self._tag_ns, {}
        self._hood.expire(now_ns)
        for one in self._hood.neighbours:
            timely = abs(now_ns - one.frame.epoch.time_ns) <= usable_age_ns(one.surveyed)
            if timely and (one.fresh or one.surveyed) and (look := one.look(self._sky, measurements.near_m)):
                looks[one] = look
        held = self._faulty_until_ns = {key: end for key, end in self._faulty_until_ns.items() if end > now_ns}
        witnesses = ((look[2], one.surveyed) for one, look in looks.items() if one.excluded_until_ns <= now_ns)
        for satellite, bias_m in faulty_satellites(witnesses, self._hood.own.sightings).items():
            if satellite not in measurements.rows["satellite"]:
                continue
            if satellite not in held:
                self._diagnostics.warn(
                    f"{satellite_name(satellite)} is excluded from {format_utc(now_ns)} on: "
                    f"the neighbours find its range wrong by {bias_m:.0f} m."
                )
            held[satellite] = now_ns + _FAULT_LASTS_NS
        return looks

    def _faulty(self, measurements: Measurements) -> np.ndarray:
        return np.isin(measurements.rows["satellite"], list(self._faulty_until_ns))

    def _step(self, measurements: Measurements, alone: Estimate) -> None:
        looks = self._look(measurements) if self._looks is None else self._looks
        rows = measurements.rows[~self._faulty(measurements)] if self._faulty_until_ns else measurements.rows
        position_m, covariance_m2 = alone.pvt[:VELOCITY].copy(), np.ascontiguousarray(alone.covariance_m2)
        sightings = sight(rows, position_m, SETTINGS.odometry)
        fit_alone(sightings, covariance_m2)
        placing = self._hood.step(self._tag_ns, (position_m, covariance_m2, sightings), looks)
        # A shorter first interval keeps the vehicles that began together, as after a restart, from stepping at once.
        early_ns = 0 if self._stepped_ns else self._hood.station % _STAGGERS * _STEP_NS // _STAGGERS
        self._stepped_ns, self._looks = self._tag_ns - early_ns, None
        self._correction = np.vstack([placing.correction_m, placing.covariance_m2]) if placing else np.zeros((0, 3))
        for one in self._hood.neighbours:
            self._choose_baseline(one)

    def _choose_baseline(self, neighbour: Neighbour) -> None:
        """That of the double differences, or the network's if ranges tell the distance better."""
        hood, pair = self._hood, neighbour.pair
        error_m, covariance_m2 = pair.error(hood.own, neighbour.trail)
        unmeasured_s = hood.own.stepped_s - pair.supported_s
        status = pair.status if unmeasured_s < _FRESH_S else BaselineStatus.COASTED
        if neighbour.excluded_until_ns > self._tag_ns:
            status = BaselineStatus.EXCLUDED
        elif hood.solution and hood.network.ranged >= {hood.station, neighbour.station}:
            line_m = neighbour.trail.stated_m - hood.own.stated_m
            ranged_m, ranged_m2 = hood.solution.between(hood.station, neighbour.station)
            if explained_variance(line_m, ranged_m2) < explained_variance(line_m, covariance_m2) / 2:
                error_m, covariance_m2, status = ranged_m, ranged_m2, BaselineStatus.RANGED
        known = unmeasured_s < _COASTS_S or status is BaselineStatus.RANGED
        neighbour.status = status if known else None
        if neighbour.surveyed:  # on a mast or a roof
            neighbour.offset = np.vstack([error_m, covariance_m2])
        else:
            ends = (hood.own.stated_m, neighbour.trail.stated_m)
            neighbour.offset = levelled(*ends, error_m, covariance_m2, SETTINGS.baseline)

    def _baselines(self, time_ns: int, own: Vector, own_m2: float) -> tuple[Baseline, ...]:
        baselines, axes = [], enu_axes_at(own)
        for one in self._hood.neighbours:
            if one.status and abs(self._tag_ns - one.frame.epoch.time_ns) <= usable_age_ns(one.surveyed):
                other, other_m2 = one.trail.at(time_ns)
                terms = _local_terms(own, other, one.offset, own_m2 + other_m2, axes)
                baselines.append(Baseline(time_ns, one.name, *terms, one.status.value))
        return tuple(baselines)


@kernel
def _local_terms(
    own: Vector, other: Vector, offset: Matrix, added_m2: float, axes: Matrix
) -> tuple[float, float, float, float]:
    """East, north, up, and the sigma of the length. That of a vector near zero is the whole of its error."""
    line_m = np.empty(3)
    for axis in range(3):
        line_m[axis] = other[axis] - own[axis] + offset[0, axis]
    squared_m2, total_m2 = dot3(line_m, line_m), offset[1, 0] + offset[2, 1] + offset[3, 2]
    along_m2 = explained_variance(line_m, offset[1:]) / max(squared_m2, 1e-12)
    across_m2 = total_m2 - along_m2
    variance_m2 = along_m2 + added_m2 + across_m2**2 / (across_m2 + 4 * squared_m2)
    return dot3(axes[0], line_m), dot3(axes[1], line_m), dot3(axes[2], line_m), math.sqrt(variance_m2)

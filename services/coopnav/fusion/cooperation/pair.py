"""The filter of one baseline: double differences of code, smoothed by those of the carrier.

It estimates by how much the difference of the two stated positions is wrong, so it leans on neither. Single
differences with a free clock are double differences with their full covariance, and need no reference satellite.
"""

import math

import numpy as np

from coopnav.filters.kalman import Belief, Slots, find, reset, update
from coopnav.filters.reweighting import Tails, median, reweigh
from coopnav.fusion.cooperation.odometry import refine_change
from coopnav.fusion.cooperation.settings import BaselineModel, Settings
from coopnav.fusion.cooperation.sightings import SIGHTING, difference, group_median_m
from coopnav.fusion.cooperation.trail import Trail
from coopnav.fusion.kalman.evidence import distrust, final_variance, relearned_scale, repetition
from coopnav.gnss.frames import distance_m, dot3
from coopnav.gnss.peers import BaselineStatus
from coopnav.gnss.signals import SATELLITE_IDS
from coopnav.kernel import Matrix, Table, Vector, kernel
from coopnav.snapshot import Snapshot, nest, part

_CLOCK, _FIXED = 3, 4  # the states are the error, the clocks' difference, and a delay for each group
_MOST_GROUPS = 16
_START_M2, _CLOCK_M2, _DELAY_M2 = 100.0**2, 30.0**2, 30.0**2
_DELAY_WANDER_M2_S = 1e-4
_FEWEST_SATELLITES = 4
_TYPICAL_SIGMAS = 0.7  # the median size of a normal residual
_SPARE_PER_LESSON, _MOST_LESSONS = 5, 5  # a first epoch with many spare signals tells the noise level by itself
_STATUSES = tuple(BaselineStatus)
_IDENTITY = np.eye(3)


class Pair:
    """`error_m` is what must be added to the neighbour's stated position less the vehicle's own."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._belief = Belief(np.zeros(_FIXED), np.full(_FIXED, _START_M2))
        self.singles = np.zeros(0, SIGHTING)
        self.status = BaselineStatus.COASTED
        self.supported_s = 0.0  # when code last measured it
        self._drift_m, self._drift_m2 = np.zeros(3), np.zeros((3, 3))
        self._stepped_s = self._apart_s = self._driven_m = 0.0
        self._scale = settings.baseline.first_scale
        self._given = np.zeros(SATELLITE_IDS, np.float32)

    def error(self, own: Trail, other: Trail) -> tuple[Vector, Matrix]:
        """The error and its covariance for the trails' last steps, which may be later than this filter's."""
        model, belief = self._settings.baseline, self._belief
        floor_m = model.floor_m + model.distance_share * distance_m(own.stated_m, other.stated_m)
        drift_m2, widening = other.drift_m2 + own.drift_m2 - self._drift_m2, 1 + model.widening * min(self._scale, 1.0)
        error_m = belief.mean[:3] + (other.drift_m - own.drift_m - self._drift_m)
        return error_m, belief.covariance[:3, :3] * widening + drift_m2 + _IDENTITY * floor_m**2

    def step(self, own: Trail, other: Trail, apart_s: float) -> None:
        """Take the trails' latest sightings, of which the neighbour's are `apart_s` the older."""
        odometry, model, belief = self._settings.odometry, self._settings.baseline, self._belief
        singles = difference(other.sightings, own.sightings, apart_s, model)
        drift_m, drift_m2 = other.drift_m - own.drift_m, other.drift_m2 + own.drift_m2
        step_s, driven_m = own.stepped_s - self._stepped_s, own.driven_m + other.driven_m
        carriers = fresh = 0.0
        if self._stepped_s:
            change_m, change_m2 = drift_m - self._drift_m, drift_m2 - self._drift_m2 + _IDENTITY * odometry.floor_m**2
            moved_m = driven_m - self._driven_m
            if step_s < odometry.longest_s:
                shared_m2 = (odometry.drift_mps * (apart_s - self._apart_s)) ** 2 + (odometry.path_share * moved_m) ** 2
                shared_m2 += (odometry.drift_mps * step_s) ** 2 / 10
                change_m2 *= model.own_odometry
                carriers = refine_change(singles, self.singles, belief.mean, shared_m2, change_m, change_m2, odometry)
            _predict(belief.mean, belief.covariance, change_m, change_m2, step_s)
            fresh = step_s / model.lasts_s + moved_m / model.lasts_m
        keys = _wanted_keys(belief.keys, singles)
        if len(keys) != len(belief.keys):
            belief.rekey(keys)
        pace, tails = step_s / model.learning_s * bool(fresh), model.tails if other.started else model.station_tails
        satellites, self._scale = update_pair(
            belief.mean, belief.covariance, belief.keys, singles, self._given, self._scale, fresh, pace, tails, model
        )
        self.status = BaselineStatus.COASTED
        if satellites >= _FEWEST_SATELLITES:
            self.status = BaselineStatus.SMOOTHED if carriers >= _FEWEST_SATELLITES else BaselineStatus.CODE
            self.supported_s = own.stepped_s
        self.singles, self._drift_m, self._drift_m2 = singles, drift_m, drift_m2
        self._stepped_s, self._apart_s, self._driven_m = own.stepped_s, apart_s, driven_m

    def snapshot(self) -> Snapshot:
        numbers = (self.supported_s, self._stepped_s, self._apart_s, self._driven_m, self._scale)
        return {
            "numbers": np.array([*numbers, _STATUSES.index(self.status)]),
            "drift": np.vstack([self._drift_m, self._drift_m2]),
            "given": self._given.copy(),
            "singles": self.singles.copy(),
            **nest(belief=self._belief.snapshot()),
        }

    def restore(self, snapshot: Snapshot) -> None:
        *numbers, status = snapshot["numbers"].tolist()
        self.supported_s, self._stepped_s, self._apart_s, self._driven_m, self._scale = numbers
        self.status, self.singles = _STATUSES[int(status)], snapshot["singles"].copy()
        self._drift_m, self._drift_m2 = snapshot["drift"][0].copy(), snapshot["drift"][1:].copy()
        self._given = snapshot["given"].copy()
        self._belief = Belief.restored(part(snapshot, "belief"))


@kernel
def update_pair(
    mean: Vector,
    covariance: Matrix,
    keys: Slots,
    singles: Table,
    given: Table,
    scale: float,
    fresh: float,
    pace: float,
    tails: Tails,
    model: BaselineModel,
) -> tuple[int, float]:
    """Apply the code of single differences. Returns the satellites that fit, and the relearned variance scale.

    Multipath has renewed itself by `fresh` memories since the last step. `given` holds the information that each
    satellite has lately given: what exceeds that is news even to vehicles at rest.
    """
    slots, design = np.empty((len(singles), 5), np.int64), np.ones((len(singles), 5))
    innovations, variances, used = np.empty(len(singles)), np.empty(len(singles)), singles.copy()
    _start_clock_and_delays(mean, covariance, keys, singles)
    count = 0
    for single in singles:
        delay = find(keys, single.group)
        if delay >= 0 and math.isfinite(single.code_m):
            for axis in range(3):
                slots[count, axis], design[count, axis] = axis, -single.unit[axis]
            slots[count, 3], slots[count, 4] = _CLOCK, delay
            innovations[count] = single.code_m + dot3(single.unit, mean) - mean[_CLOCK] - mean[delay]
            variances[count], used[count], count = scale * single.code_m2, single, count + 1
    dense = np.zeros((count, len(mean)))
    for at in range(count):
        for term in range(5):
            dense[at, slots[at, term]] = design[at, term]
    innovations, variances = innovations[:count], variances[:count]
    weights, residuals = reweigh(dense, innovations, variances, covariance, tails)
    for _ in range(0 if fresh else min((count - len(mean)) // _SPARE_PER_LESSON, _MOST_LESSONS)):
        learned = relearned_scale(scale, residuals, variances, _TYPICAL_SIGMAS, 1.0, model.least_scale)
        for at in range(count):
            variances[at] *= learned / scale
        scale = learned
        weights, residuals = reweigh(dense, innovations, variances, covariance, tails)
    if count > len(mean):
        scale = relearned_scale(scale, residuals, variances, _TYPICAL_SIGMAS, pace, model.least_scale)
    doubt, kept = distrust(weights, model.distrust, 0.0), math.exp(-fresh)
    for satellite in range(len(given)):
        given[satellite] *= kept
    satellites, gained = 0, 0.0
    for at in range(count):
        if used[at].primary:
            information, satellite = weights[at] / used[at].code_m2, used[at].satellite
            gained, given[satellite] = 1 - given[satellite] / information, max(given[satellite], information)
        share = max(1 / repetition(fresh), model.news * gained)
        variances[at] = final_variance(variances[at] * doubt / share, weights[at])
        satellites += variances[at] > 0 and used[at].primary
    update(mean, covariance, slots[:count], design[:count], innovations, variances)
    return satellites, scale


@kernel
def levelled(own_m: Vector, other_m: Vector, error_m: Vector, covariance_m2: Matrix, model: BaselineModel) -> Matrix:
    """The error above its covariance, given that two vehicles near each other are most likely on one road.

    Between buildings the height is by far the worst known. The prior mixes that road with another level, so a
    neighbour that is clearly on a bridge stays there, and one that may be gets the uncertainty of both.
    """
    up, spread, result = np.empty(3), np.empty(3), np.empty((4, 3))
    height_m = squared_m2 = 0.0
    for axis in range(3):
        up[axis], apart_m = own_m[axis] / math.sqrt(dot3(own_m, own_m)), other_m[axis] - own_m[axis] + error_m[axis]
        height_m, squared_m2 = height_m + up[axis] * apart_m, squared_m2 + apart_m**2
    for axis in range(3):
        spread[axis] = dot3(covariance_m2[axis], up)
    road_m2 = dot3(spread, up) + model.roof_m**2 + model.grade**2 * squared_m2
    other_m2 = road_m2 + model.other_level_m**2
    odds = (1 / model.same_road - 1) * math.sqrt(road_m2 / other_m2)
    odds *= math.exp(min(height_m**2 * (1 / road_m2 - 1 / other_m2) / 2, 50.0))
    road = 1 / (1 + odds)
    precision = road / road_m2 + (1 - road) / other_m2
    undecided = road * (1 - road) * (height_m / road_m2 - height_m / other_m2) ** 2
    for row in range(3):
        result[0, row] = error_m[row] - spread[row] * precision * height_m
        for column in range(3):
            result[1 + row, column] = covariance_m2[row, column] - spread[row] * spread[column] * (
                precision - undecided
            )
    return result


@kernel
def _start_clock_and_delays(mean: Vector, covariance: Matrix, keys: Slots, singles: Table) -> None:
    """The clocks' difference is free at every step. A group that is new gets its delay from its own signals."""
    offsets, count = np.empty(len(singles)), 0
    for single in singles:
        delay = find(keys, single.group)
        if delay >= 0 and covariance[delay, delay] > 0 and math.isfinite(single.code_m):
            offsets[count], count = single.code_m + dot3(single.unit, mean) - mean[delay], count + 1
    clock_m = median(offsets[:count])
    for delay in range(_FIXED, len(keys)):
        if covariance[delay, delay] == 0:
            offset_m = group_median_m(singles, keys[delay])
            clock_m = clock_m if math.isfinite(clock_m) else offset_m
            reset(mean, covariance, delay, offset_m - clock_m, _DELAY_M2 + 4 * dot3(mean, mean))
    doubt_m2 = _CLOCK_M2 + covariance[0, 0] + covariance[1, 1] + covariance[2, 2]
    reset(mean, covariance, _CLOCK, clock_m if math.isfinite(clock_m) else 0.0, doubt_m2)


@kernel
def _wanted_keys(keys: Slots, singles: Table) -> Slots:
    wanted, count = np.empty(_FIXED + _MOST_GROUPS, np.int64), len(keys)
    for at in range(count):
        wanted[at] = keys[at]
    for single in singles:
        if count < len(wanted) and math.isfinite(single.code_m) and find(wanted[:count], single.group) < 0:
            wanted[count], count = single.group, count + 1
    return wanted[:count].copy()


@kernel
def _predict(mean: Vector, covariance: Matrix, change_m: Vector, change_m2: Matrix, step_s: float) -> None:
    for row in range(3):
        mean[row] += change_m[row]
        for column in range(3):
            covariance[row, column] += (change_m2[row, column] + change_m2[column, row]) / 2
    for delay in range(_FIXED, len(mean)):
        covariance[delay, delay] += _DELAY_WANDER_M2_S * step_s

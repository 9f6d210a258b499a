"""Fixes from positions and ranges, from ranges alone, or from positions alone."""

import math
from dataclasses import replace

import numpy as np

from coopnav.fusion.estimate import CLOCK_BIAS, Estimate, UwbReport
from coopnav.fusion.integrity import protection_level_m
from coopnav.fusion.loose.hypothesis import Grade, Hypothesis
from coopnav.fusion.loose.positions import VERTICAL_FACTOR, Position
from coopnav.fusion.options import Options
from coopnav.fusion.uwb.ranges import NO_RANGES, count_anchors
from coopnav.fusion.uwb.search import BELOW_ANCHORS_M
from coopnav.fusion.uwb.settings import CHECKING_ANCHORS, RangeModel
from coopnav.gnss.fix import Status
from coopnav.gnss.frames import enu_axes_at
from coopnav.gnss.time import SECOND_NS
from coopnav.kernel import Table
from coopnav.snapshot import Snapshot, nest, part

_NO_ARM = RangeModel(forward_m=1e-3, left_m=1e-3, up_m=1e-3)  # an arm is lost in an error of decimetres or more
GRADES = (
    Grade(3.0, 0.05, 0.5, _NO_ARM._replace(least_speed_mps=1.0)),  # and so is the offset, at a walking pace
    Grade(0.4, 0.03, 0.1, _NO_ARM._replace(least_speed_mps=0.5)),
    Grade(0.02, 0.015, 0.02, RangeModel()),
)
"""A plain receiver, one with corrections, and RTK: coarsest first."""

_HOPELESS = 80.0  # a hypothesis is never further behind in deviance, so it can win as soon as the positions change
_REVIVED_NS = 20 * SECOND_NS  # one that stays far behind for this long may have gone astray
_SWITCH = 25.0  # by how much one must be ahead to take over
_PATIENCE_S = 5.0
_START_M = 100.0  # wide: the first position is then applied in full
_START_HEIGHT_M = 2.0  # from ranges alone, which hardly tell the height
_GATHERED_NS = 8 * SECOND_NS // 10  # the first ranges are applied together, so that they give the velocity too
_INTERRUPTED_NS = 2 * SECOND_NS


class LooseEstimator:
    """Positions seldom say how good they are, and smooth ones need not be accurate: only the ranges can tell.
    So a track is kept for each grade, and the likeliest gives the fix. Positions that state a sigma need only one."""

    def __init__(self, options: Options) -> None:
        self._hypotheses = [Hypothesis(grade, options) for grade in GRADES]
        self._leader = 0
        self._gathered = NO_RANGES
        self._ranged_ns = -1
        self._found = math.nan, math.nan  # the offset and its sigma, by the estimator that last gave the fixes

    @property
    def sharp(self) -> bool:
        """Whether the last position was better than the ranges."""
        return self._hypotheses[self._leader].sharp

    def step(self, time_ns: int, position: Position | None, ranges: Table) -> Estimate | None:
        ranges = self._gather(time_ns, ranges)
        if not self._prepare(time_ns, position, ranges):
            return None
        active = {at: hypothesis for at, hypothesis in enumerate(self._hypotheses) if hypothesis.track}
        ranging = self._ranged_ns >= 0 or len(self._gathered) > 0
        estimates = {at: hypothesis.step(time_ns, position, ranges, ranging) for at, hypothesis in active.items()}
        best = min(active, key=lambda at: active[at].deviance - _SWITCH * (at == self._leader))
        self._leader, least = best, active[best].deviance
        for hypothesis in active.values():
            hypothesis.deviance -= least
        estimate = estimates[best]
        estimate = replace(estimate, pvt=np.concatenate([estimate.pvt[:CLOCK_BIAS], (math.nan, math.nan)]))
        if position and self._ranged_ns < 0:
            return _as_given(estimate, position)
        return replace(estimate, status=Status.SUSPECT) if position and active[best].doubt_s else estimate

    def yield_to(self, found: UwbReport | None) -> None:
        """Another estimator gives the fixes. Should it fail, this one starts from its offset."""
        if self._hypotheses[0].track or len(self._gathered):
            self.forget_place()
        if found and not math.isnan(found.offset_s):
            self._found = found[:2]

    def forget_place(self) -> None:
        self._keep_only(self._leader)
        self._hypotheses[0].track, self._gathered, self._ranged_ns = None, NO_RANGES, min(self._ranged_ns, 0)

    def snapshot(self) -> Snapshot:
        parts = nest(**{str(at): hypothesis.snapshot() for at, hypothesis in enumerate(self._hypotheses)})
        return {
            "gathered": self._gathered,
            "found": np.array(self._found),
            "numbers": np.array([self._leader, self._ranged_ns]),
            **parts,
        }

    def restore(self, snapshot: Snapshot) -> None:
        self._gathered = snapshot["gathered"].copy()
        self._found = tuple(snapshot["found"].tolist())
        self._leader, self._ranged_ns = snapshot["numbers"].tolist()
        for at, hypothesis in enumerate(self._hypotheses):
            hypothesis.restore(part(snapshot, str(at)))

    def _gather(self, time_ns: int, ranges: Table) -> Table:
        if time_ns - self._ranged_ns > _INTERRUPTED_NS and (len(ranges) or len(self._gathered)):
            ranges = np.concatenate([self._gathered, ranges])
            ranges = self._gathered = ranges[ranges["time_ns"] > time_ns - 2 * _INTERRUPTED_NS]
            if not len(ranges) or np.ptp(ranges["time_ns"]) < _GATHERED_NS:
                return NO_RANGES
            if not self._hypotheses[0].track and count_anchors(ranges) < CHECKING_ANCHORS:
                return NO_RANGES
            self._gathered = NO_RANGES
        if len(ranges):
            self._ranged_ns = time_ns
        return ranges

    def _prepare(self, time_ns: int, position: Position | None, ranges: Table) -> bool:
        """Start, drop and revive hypotheses. False if none has a track."""
        first, leader = self._hypotheses[0], self._hypotheses[self._leader]
        if leader.track is None or leader.track.lost_by(time_ns) or (position and leader.doubt_s > _PATIENCE_S):
            self._keep_only(self._leader)
            first.track = None
            if not math.isnan(self._found[0]):
                first.coupling.assume_offset(*self._found)
                self._found = math.nan, math.nan
            if position:
                first.start(time_ns, position.ecef_m, _START_M, _START_M)
            elif count_anchors(ranges) >= CHECKING_ANCHORS:
                centre_m = ranges["anchor_m"].mean(axis=0)
                below_m = centre_m - BELOW_ANCHORS_M * enu_axes_at(centre_m)[2]
                first.start(time_ns, below_m, float(ranges["range_m"].max()), _START_HEIGHT_M)
            else:
                self._ranged_ns = min(self._ranged_ns, 0)
                return False
        if position and not math.isnan(position.sigma_horizontal_m):
            self._keep_only(self._leader)
        elif position:
            leader = self._hypotheses[self._leader]
            for at, hypothesis in enumerate(self._hypotheses):
                if hypothesis.deviance < _HOPELESS / 2 or hypothesis.track is None:
                    hypothesis.hopeless_ns = time_ns
                hypothesis.deviance = min(hypothesis.deviance, _HOPELESS)
                # A coarser one is never revived from a finer, whose certainty it could not undo.
                if hypothesis.track is None or (at > self._leader and time_ns - hypothesis.hopeless_ns > _REVIVED_NS):
                    hypothesis.copy(leader)
                    hypothesis.hopeless_ns = time_ns
        return True

    def _keep_only(self, kept: int) -> None:
        first, other = self._hypotheses[0], self._hypotheses[kept]
        if kept and other.track:
            first.copy(other)
        first.deviance, self._leader = 0.0, 0
        for hypothesis in self._hypotheses[1:]:
            hypothesis.track, hypothesis.deviance = None, 0.0


def _as_given(estimate: Estimate, position: Position) -> Estimate:
    """Until there are ranges nothing can improve on the receiver's position, nor tell how good it is."""
    level_m, vertical_m = position.sigma_horizontal_m, position.sigma_vertical_m
    axes = enu_axes_at(position.ecef_m)
    variances_m2 = np.square([level_m, level_m, VERTICAL_FACTOR * level_m if math.isnan(vertical_m) else vertical_m])
    covariance_m2 = (axes.T * variances_m2) @ axes
    estimate.pvt[:3] = position.ecef_m
    return replace(estimate, covariance_m2=covariance_m2, hpl_m=protection_level_m(position.ecef_m, covariance_m2))

"""A Kalman belief about one vehicle at one instant: what every sensor's update works on."""

import numpy as np

from coopnav.filters.kalman import Belief, copy_state, marginal
from coopnav.fusion.estimate import PVT_SIZE, Estimate, Link
from coopnav.fusion.integrity import MAX_COAST_S, protection_level_m
from coopnav.fusion.kalman.layout import (
    ACCELERATION,
    FIXED_STATES,
    PREVIOUS,
)
from coopnav.fusion.kalman.learned import nothing_learned
from coopnav.fusion.kalman.motion import predict
from coopnav.fusion.kalman.tuning import Motion
from coopnav.gnss.fix import Status
from coopnav.gnss.time import SECOND_NS
from coopnav.kernel import Matrix, Table, Vector, kernel
from coopnav.snapshot import Snapshot, nest, part

_COAST_NS = round((MAX_COAST_S + 0.5) * SECOND_NS)  # the half second lets a log with just that interval through
_LINKED = np.r_[:PVT_SIZE, PREVIOUS : PREVIOUS + PVT_SIZE]


class Track:
    """`time_ns` is the GPS time of the belief, `fix_ns` that of the last fix (−1 before the first), and
    `supported_ns` the last time at which measurements fixed the position."""

    def __init__(self, belief: Belief, time_ns: int, motion: Motion) -> None:
        self.belief = belief
        self.time_ns = self.supported_ns = time_ns
        self.fix_ns = -1
        self.motion = motion
        self.learned = nothing_learned()

    @classmethod
    def starting(cls, time_ns: int, pvt: Vector, sigmas: Vector, motion: Motion) -> "Track":
        """A track from a first PVT and its standard deviations."""
        mean, spread = np.zeros(FIXED_STATES), np.zeros(FIXED_STATES)
        mean[:PVT_SIZE], spread[:PVT_SIZE] = pvt, sigmas
        spread[ACCELERATION:PREVIOUS] = motion.acceleration_mps2
        track = cls(Belief(mean, spread**2), time_ns, motion)
        _copy_pvt(track.belief.mean, track.belief.covariance)
        return track

    def lost_by(self, time_ns: int) -> bool:
        """Whether it would by then have coasted for longer than is allowed."""
        return time_ns - self.supported_ns > _COAST_NS

    def advance(self, time_ns: int) -> None:
        """Predict to a later time; an earlier one changes nothing."""
        if time_ns > self.time_ns:
            predict(self.belief.mean, self.belief.covariance, (time_ns - self.time_ns) * 1e-9, self.motion)
            self.time_ns = time_ns

    def conclude(self, signals: Table, status: Status, widening: float = 1.0) -> Estimate:
        """Report the present PVT, its covariance times `widening`, and make it the one that `PREVIOUS` holds."""
        mean, covariance = self.belief.mean, self.belief.covariance
        link = Link(mean[_LINKED], marginal(covariance, _LINKED) * widening, continued=self.fix_ns >= 0)
        pvt, position_m2 = link.mean[:PVT_SIZE], link.covariance[:3, :3].copy()
        _copy_pvt(mean, covariance)
        self.fix_ns = self.time_ns
        return Estimate(self.time_ns, pvt, position_m2, signals, status, protection_level_m(pvt, position_m2), link)

    def snapshot(self) -> Snapshot:
        times_ns = np.array([self.time_ns, self.fix_ns, self.supported_ns])
        return {"times_ns": times_ns, "learned": self.learned, **nest(belief=self.belief.snapshot())}

    @classmethod
    def restored(cls, snapshot: Snapshot, motion: Motion) -> "Track":
        track = cls(Belief.restored(part(snapshot, "belief")), 0, motion)
        track.time_ns, track.fix_ns, track.supported_ns = snapshot["times_ns"].tolist()
        track.learned = snapshot["learned"].copy()
        return track


@kernel
def _copy_pvt(mean: Vector, covariance: Matrix) -> None:
    for slot in range(PVT_SIZE):
        copy_state(mean, covariance, slot, PREVIOUS + slot)

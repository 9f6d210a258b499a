"""One Kalman track of a vehicle, on one assumption about how good its positions are."""

import math
from typing import NamedTuple

import numpy as np

from coopnav.filters.kalman import reset
from coopnav.fusion.estimate import PVT_SIZE, VELOCITY, Estimate
from coopnav.fusion.kalman.track import Track
from coopnav.fusion.kalman.tuning import Motion
from coopnav.fusion.loose.positions import (
    ERROR,
    VERTICAL_FACTOR,
    Position,
    mean_square_acceleration,
    pass_time,
    update_position,
)
from coopnav.fusion.options import Options
from coopnav.fusion.uwb.coupling import RangeCoupling
from coopnav.fusion.uwb.settings import CHECKING_ANCHORS, RangeModel
from coopnav.gnss.fix import SIGNAL_USE, Status
from coopnav.gnss.frames import enu_axes_at
from coopnav.kernel import Table, Vector
from coopnav.snapshot import Snapshot, nest, part

MOTION = Motion(acceleration_mps2=1.5, acceleration_lasts_s=2.0, jolt_m2_s3=0.05, vertical_share=0.03)

_ERROR_KEYS = 1900 + np.arange(3)
_UNKNOWN_SPEED_MPS = 15.0
_NOISE_SHARE = 0.1  # of a stated sigma: at least this much is new with each position
_LEAST_SIGMA_M, _MOST_NOISE_M = 0.01, 20.0
_NOISE_PACE = 0.06  # each axis of each position moves the noise's sigma by this share, up or down
_SHARP_M = 0.04  # positions with less noise than this know the velocity better than ranges do
_RARE_S = 0.4  # unless they are further apart than this
_DOUBTED_S = 1.5  # positions that have been rejected for this long no longer time the track
_RANGED_M = 0.1  # about the error of a position from ranges
_SLOWING = 0.7  # of the lasting error, as noise in one second
_LEAST_MPS2, _MOST_MPS2 = 0.3, 5.0  # of the acceleration, which is learned over
_LEARNING_S = 10.0
_REJECTED_WEIGHT = 0.1
_NO_SIGNALS = np.zeros(0, SIGNAL_USE)


class Grade(NamedTuple):
    """Sigmas along a level axis."""

    lasting_m: float
    least_noise_m: float
    first_noise_m: float
    ranges: RangeModel


class Hypothesis:
    def __init__(self, grade: Grade, options: Options) -> None:
        self.grade = grade
        self.track: Track | None = None
        self.coupling = RangeCoupling(options, grade.ranges)
        self.deviance = 0.0  # −2 log likelihood, above that of the best hypothesis
        self.doubt_s = 0.0  # for how long it has rejected the positions
        self.sharp = False  # whether the last position knew the path better than ranges do
        self.hopeless_ns = -1  # since when it has been far behind the best
        self._noise_m = grade.first_noise_m
        self._acceleration_mps2 = MOTION.acceleration_mps2

    def start(self, time_ns: int, position_m: Vector, level_m: float, vertical_m: float) -> None:
        pvt = np.concatenate([position_m, np.zeros(PVT_SIZE - 3)])
        track = self.track = Track.starting(time_ns, pvt, np.ones(PVT_SIZE), MOTION)
        belief, axes = track.belief, enu_axes_at(position_m)
        belief.rekey(np.append(belief.keys, _ERROR_KEYS))
        for first, sigmas in ((0, (level_m, level_m, vertical_m)), (VELOCITY, (_UNKNOWN_SPEED_MPS,) * 2 + (1.0,))):
            block = axes.T @ np.diag(np.square(sigmas)) @ axes
            belief.covariance[first : first + 3, first : first + 3] = (block + block.T) / 2
        self._forget_error(track)

    def copy(self, other: "Hypothesis") -> None:
        """Go on from another's track, whose positions had an error of another size."""
        assert other.track
        self.track = Track.restored(other.track.snapshot(), MOTION)
        self.coupling.take_over(other.coupling, self.track)
        self._acceleration_mps2 = other._acceleration_mps2
        self._forget_error(self.track)

    def step(self, time_ns: int, position: Position | None, ranges: Table, ranging: bool) -> Estimate:
        """`ranging` says that the vehicle has UWB at all."""
        track, status, before = self.track, Status.COASTED, self.deviance
        assert track
        step_ns = max(time_ns - track.time_ns, 0)
        step_s = step_ns * 1e-9
        jolt_m2_s3 = MOTION.jolt_m2_s3 * self._acceleration_mps2**2
        track.motion = MOTION._replace(acceleration_mps2=self._acceleration_mps2, jolt_m2_s3=jolt_m2_s3)
        track.advance(time_ns)
        pass_time(track.belief.mean, track.belief.covariance, step_s)
        lasting_m = self._lasting_m(position) if position else (math.nan, math.nan)
        coarse = self._noise_m > _SHARP_M or lasting_m[0] > _RANGED_M
        # The sharper source goes first: the offset is read from the velocity, which should be known by the second.
        ranges_first = ranging and (coarse or step_s > _RARE_S) and track.fix_ns >= 0
        timed = position is not None and self.doubt_s < _DOUBTED_S
        if ranges_first:
            resumes = len(ranges) and not self.coupling.anchors_fitting(time_ns - step_ns)
            self.deviance += self.coupling.update(track, ranges, timed, coarse)
            if resumes:  # earlier positions were timed by a velocity that only now is known
                self._forget_error(track)
        if position:
            self.sharp = not coarse
            self.coupling.regain_gnss(track)
            fits = self._weigh(track, position, lasting_m, step_s)
            if coarse:
                self.coupling.note_coarse_position(track)
            self.doubt_s = 0.0 if fits else self.doubt_s + max(min(step_s, 1.0), 1e-3)
            status, track.supported_ns = Status.MEASURED, time_ns
        if ranging and not ranges_first:
            self.deviance += self.coupling.update(track, ranges, timed, coarse)
        if not position:  # ranges alone say nothing of the positions' grade
            self.deviance, self.hopeless_ns = before, self.hopeless_ns + step_ns
        self._learn_motion(track, step_s)
        return self.coupling.conclude(track, _NO_SIGNALS, status) if ranging else track.conclude(_NO_SIGNALS, status)

    def snapshot(self) -> Snapshot:
        parts = nest(coupling=self.coupling.snapshot(), track=self.track.snapshot() if self.track else {})
        return {
            "hopeless_ns": np.array(self.hopeless_ns),
            "sharp": np.array(self.sharp),
            "learned": np.array([self.deviance, self.doubt_s, self._noise_m, self._acceleration_mps2]),
            **parts,
        }

    def restore(self, snapshot: Snapshot) -> None:
        self.deviance, self.doubt_s, self._noise_m, self._acceleration_mps2 = snapshot["learned"].tolist()
        self.hopeless_ns, self.sharp = int(snapshot["hopeless_ns"]), bool(snapshot["sharp"])
        self.coupling.restore(part(snapshot, "coupling"))
        track = part(snapshot, "track")
        self.track = Track.restored(track, MOTION) if track else None

    def _learn_motion(self, track: Track, step_s: float) -> None:
        """A cart and a car on a bend differ tenfold in acceleration."""
        seen_m2_s4 = mean_square_acceleration(track.belief.mean, track.belief.covariance)
        held_m2_s4 = self._acceleration_mps2**2
        held_m2_s4 += (seen_m2_s4 - held_m2_s4) * -math.expm1(-step_s / _LEARNING_S)
        self._acceleration_mps2 = min(max(math.sqrt(held_m2_s4), _LEAST_MPS2), _MOST_MPS2)

    def _forget_error(self, track: Track) -> None:
        self.doubt_s = 0.0
        for slot in range(ERROR, ERROR + 3):
            reset(track.belief.mean, track.belief.covariance, slot, 0.0, 1.0)

    def _lasting_m(self, position: Position) -> tuple[float, float]:
        """The level and the vertical sigma: as stated, or else the grade's."""
        level_m, vertical_m = position.sigma_horizontal_m, position.sigma_vertical_m
        level_m = self.grade.lasting_m if math.isnan(level_m) else max(level_m, _LEAST_SIGMA_M)
        return level_m, VERTICAL_FACTOR * level_m if math.isnan(vertical_m) else max(vertical_m, _LEAST_SIGMA_M)

    def _weigh(self, track: Track, position: Position, lasting_m: tuple[float, float], step_s: float) -> bool:
        """Apply the position and learn its noise. Returns whether it fits."""
        level_m, least_m, most_m = lasting_m[0], self.grade.least_noise_m, _MOST_NOISE_M
        if not math.isnan(position.sigma_horizontal_m):
            least_m, most_m = max(_NOISE_SHARE * level_m, _LEAST_SIGMA_M), 2 * level_m
        noise_m = min(max(self._noise_m, least_m), most_m)
        # The errors of the ranges' position and velocity go together, which over a second or two looks like an
        # offset. A position that is far coarser is therefore made to act only over many seconds.
        placed = self.coupling.anchors_fitting(track.time_ns) >= CHECKING_ANCHORS - 1
        slow_m = placed * _SLOWING * max(level_m - _RANGED_M, 0.0) / math.sqrt(min(max(step_s, 1e-3), 1.0))
        weight, deviance, excess = update_position(
            track.belief.mean, track.belief.covariance, position.ecef_m, lasting_m, noise_m, slow_m
        )
        self._noise_m = noise_m * math.exp(_NOISE_PACE * excess)
        self.deviance += deviance
        return weight > _REJECTED_WEIGHT

"""One Kalman track of a vehicle, on one assumption about how good its positions are."""

import math
from typing import NamedTuple

import numpy as np

from coopnav.filters.kalman import reset
from coopnav.fusion.estimate import PVT_SIZE, VELOCITY, Estimate
from coopnav.fusion.kalman.track import Track
from coopnav.fusion.kalman.tuning import Motion
from coopnav.fusion.loose.positions import ERROR, VERTICAL_FACTOR, Position, pass_time, update_position
from coopnav.fusion.options import Options
from coopnav.fusion.uwb.coupling import RangeCoupling
from coopnav.gnss.fix import SIGNAL_USE, Status
from coopnav.gnss.frames import enu_axes_at
from coopnav.kernel import Table, Vector
from coopnav.snapshot import Snapshot, nest, part

MOTION = Motion(acceleration_mps2=1.0, acceleration_lasts_s=2.0, jolt_m2_s3=0.05, vertical_share=0.03)

_ERROR_KEYS = 1900 + np.arange(3)
_UNKNOWN_SPEED_MPS = 15.0
_NOISE_SHARE = 0.1  # of a stated sigma: at least this much is new with each position
_LEAST_SIGMA_M, _MOST_NOISE_M = 0.01, 20.0
_NOISE_PACE = 0.06  # each axis of each position moves the noise's sigma by this share, up or down
_REJECTED_WEIGHT = 0.1
_NO_SIGNALS = np.zeros(0, SIGNAL_USE)


class Grade(NamedTuple):
    """Sigmas along a level axis."""

    lasting_m: float
    least_noise_m: float
    first_noise_m: float


class Hypothesis:
    def __init__(self, grade: Grade, options: Options) -> None:
        self.grade = grade
        self.track: Track | None = None
        self.coupling = RangeCoupling(options)
        self.deviance = 0.0  # −2 log likelihood, above that of the best hypothesis
        self.doubt_s = 0.0  # for how long it has rejected the positions
        self._noise_m = grade.first_noise_m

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
        self.coupling.restore(other.coupling.snapshot())
        self._forget_error(self.track)

    def step(self, time_ns: int, position: Position | None, ranges: Table, ranging: bool) -> Estimate:
        """`ranging` says that the vehicle has UWB at all."""
        track, status = self.track, Status.COASTED
        assert track
        step_s = max(time_ns - track.time_ns, 0) * 1e-9
        track.advance(time_ns)
        pass_time(track.belief.mean, track.belief.covariance, step_s)
        if position:
            fits = self._weigh(track, position)
            self.doubt_s = 0.0 if fits else self.doubt_s + max(min(step_s, 1.0), 1e-3)
            status, track.supported_ns = Status.MEASURED, time_ns
        if not ranging:
            return track.conclude(_NO_SIGNALS, status)
        self.deviance += self.coupling.update(track, ranges, timed=position is not None and not self.doubt_s)
        return self.coupling.conclude(track, _NO_SIGNALS, status)

    def snapshot(self) -> Snapshot:
        parts = nest(coupling=self.coupling.snapshot(), track=self.track.snapshot() if self.track else {})
        return {"learned": np.array([self.deviance, self.doubt_s, self._noise_m]), **parts}

    def restore(self, snapshot: Snapshot) -> None:
        self.deviance, self.doubt_s, self._noise_m = snapshot["learned"].tolist()
        self.coupling.restore(part(snapshot, "coupling"))
        track = part(snapshot, "track")
        self.track = Track.restored(track, MOTION) if track else None

    def _forget_error(self, track: Track) -> None:
        self.doubt_s = 0.0
        for slot in range(ERROR, ERROR + 3):
            reset(track.belief.mean, track.belief.covariance, slot, 0.0, 1.0)

    def _weigh(self, track: Track, position: Position) -> bool:
        """Whether the position fits. Its noise is learned; its lasting error is as stated, or else the grade's."""
        level_m, least_m, most_m = self.grade.lasting_m, self.grade.least_noise_m, _MOST_NOISE_M
        if not math.isnan(position.sigma_horizontal_m):
            level_m = max(position.sigma_horizontal_m, _LEAST_SIGMA_M)
            least_m, most_m = max(_NOISE_SHARE * level_m, _LEAST_SIGMA_M), 2 * level_m
        stated = not math.isnan(position.sigma_vertical_m)
        vertical_m = max(position.sigma_vertical_m, _LEAST_SIGMA_M) if stated else VERTICAL_FACTOR * level_m
        noise_m, belief = min(max(self._noise_m, least_m), most_m), track.belief
        weight, deviance, excess = update_position(
            belief.mean, belief.covariance, position.ecef_m, (level_m, vertical_m), noise_m
        )
        self._noise_m = noise_m * math.exp(_NOISE_PACE * excess)
        self.deviance += deviance
        return weight > _REJECTED_WEIGHT

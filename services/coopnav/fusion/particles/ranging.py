"""UWB ranges as evidence for a particle track (Zocca 2024, 6.2).

The ranges' time offset comes from a Kalman filter that runs beside the cloud on the same measurements. It hardly
changes and shows only faintly, and as a state of the particles it is worn down by resampling to a sure but wrong value.
"""

import math

import numpy as np

from coopnav.filters.particles import Samples
from coopnav.fusion.estimate import UwbReport
from coopnav.fusion.kalman.estimator import KalmanEstimator
from coopnav.fusion.kalman.tuning import EKF
from coopnav.fusion.measurements import Measurements
from coopnav.fusion.options import Options
from coopnav.fusion.particles.anchors import add_range_likelihood, sight, tangents
from coopnav.fusion.particles.layout import ACCELERATION, BIAS, DRIFT, RANGE_BIAS, RANGING_SIZE, SIZE, VELOCITY
from coopnav.fusion.particles.likelihood import LINE
from coopnav.fusion.particles.lines import judge
from coopnav.fusion.particles.track import ParticleTrack
from coopnav.fusion.uwb.heading import face, follow_heading
from coopnav.fusion.uwb.layout import MEMORY
from coopnav.fusion.uwb.ranges import count_anchors
from coopnav.fusion.uwb.settings import CHECKING_ANCHORS, OBSERVABLE_S, RangeModel
from coopnav.gnss.time import SECOND_NS
from coopnav.kernel import Matrix, Table
from coopnav.snapshot import Snapshot, nest, part

MODEL = RangeModel()

_FITTED = np.dtype([("anchor", "i8"), ("time_ns", "i8"), ("design", "f8", 4)])
_RECENT_NS = SECOND_NS  # an anchor whose range fitted this lately still supports the position
_OUT_OF_RANGE_NS = 5 * SECOND_NS
_BIAS_LASTS_S = 120.0  # shorter than in truth, or resampling would wear its spread away
_STANDING_MPS = 0.3
_DOPPLER_TIMING_S = 0.1  # a receiver's Doppler can be this early or late, and an undeclared arm acts alike in turns
_SOUND_SIGMAS = 4.0
_NOISE_PACE, _MEDIAN_SIGMAS = 0.02, 0.674  # each range moves the noise variance by this share, up or down
_SHARE_PACE = 1 / 30
_LOST_SHORT_SHARE = 0.2  # nothing shortens a range, so these many show a wrong position
_LOOSENED_M, _LOOSENED_MPS = 10.0, 2.0
_ABOVE_COST, _VAGUE_HEIGHT_M = 3.0, 1.0  # −log of the odds that a tag is above its anchors, where its mirror image is


class ParticleRanging:
    """For each step call `calibrate`, and then `apply` once the satellites have been weighed."""

    def __init__(self, options: Options) -> None:
        self._calibrator = KalmanEstimator(EKF, options) if options.uwb_calibration != "none" else None
        self._arm_m = np.array(options.lever_arm_m or (0.0, 0.0, 0.0))
        self._memories = np.zeros(1, MEMORY)
        self._memories["offset_sigma_s"] = MODEL.offset_s if self._calibrator else 0.0
        self._memories["noise_m2"] = MODEL.noise_m**2
        self._fitted = np.zeros(0, _FITTED)
        self._rejected = 0

    @property
    def report(self) -> UwbReport:
        if self._calibrator is None:
            return UwbReport(math.nan, math.nan, False, self._rejected)
        offset_s, sigma_s = self._memories[["offset_s", "offset_sigma_s"]].item()
        return UwbReport(offset_s, sigma_s, sigma_s < OBSERVABLE_S, self._rejected)

    @property
    def anchors(self) -> int:
        """How many vouch for the position."""
        return len(self._fitted)

    @property
    def holds(self) -> bool:
        """Whether they are enough to give the position without satellites."""
        return self.anchors >= CHECKING_ANCHORS - 1

    def calibrate(self, track: ParticleTrack | None, measurements: Measurements, ranges: Table) -> None:
        """Take the newest offset. A cloud that the ranges hold moves along its path by the change."""
        estimate = self._calibrator.step_with_ranges(measurements, ranges) if self._calibrator else None
        if estimate and estimate.uwb:
            memory = self._memories[0]
            if track and track.ranging and self.anchors:
                mean, change_s = track.swarm.mean, estimate.uwb.offset_s - memory["offset_s"]
                mean[:BIAS] += change_s * (mean[VELOCITY:DRIFT] + change_s / 2 * mean[ACCELERATION:RANGE_BIAS])
                mean[VELOCITY:DRIFT] += change_s * mean[ACCELERATION:RANGE_BIAS]
            memory["offset_s"], memory["offset_sigma_s"] = estimate.uwb.offset_s, estimate.uwb.sigma_s

    def apply(self, track: ParticleTrack, ranges: Table, now_ns: int, interval_s: float) -> None:
        memory = self._memories[0]
        self._fitted, self._rejected = self._fitted[self._fitted["time_ns"] > now_ns - _RECENT_NS], 0
        self._follow_heading(track, interval_s)
        if len(ranges):
            memory["ranged_ns"] = now_ns
        if now_ns - memory["ranged_ns"] > _OUT_OF_RANGE_NS:
            track.swarm.resize(SIZE)
        elif track.ranging:
            track.swarm.fade(RANGE_BIAS, math.exp(-interval_s / _BIAS_LASTS_S), MODEL.bias_m)
        else:
            track.swarm.resize(RANGING_SIZE)
            track.renew_acceleration(math.inf)
            track.swarm.diffuse(RANGE_BIAS, MODEL.bias_m)
        if len(ranges):
            self._correct(track, ranges, now_ns)

    def allow_for_timing(self, track: ParticleTrack, ranges: Table, rates: Table) -> None:
        """Widen the satellites' lines by how far the cloud, which keeps the anchors' time, may be from theirs."""
        if track.ranging:
            mean, sigma_s = track.swarm.mean, self._memories["offset_sigma_s"][0]
            ranges["variance"] += (sigma_s * ranges["design"][:, :BIAS] @ mean[VELOCITY:DRIFT]) ** 2
            along_mps2 = rates["design"][:, :BIAS] @ mean[ACCELERATION:RANGE_BIAS]
            rates["variance"] += (sigma_s**2 + _DOPPLER_TIMING_S**2) * along_mps2**2

    def timing_covariance_m2(self, track: ParticleTrack) -> Matrix:
        """What the offset's error adds to the local position's, along the path."""
        along_m = self._memories["offset_sigma_s"][0] * track.swarm.mean[VELOCITY:DRIFT]
        return np.outer(along_m, along_m)

    def lasting_lines(self, track: ParticleTrack) -> Table:
        """A line for each anchor that vouches, with the variance of the errors that its ranges share."""
        lines = np.zeros(len(self._fitted), LINE)
        lines["design"] = self._fitted["design"]
        lines["value"] = lines["design"] @ track.swarm.mean[:VELOCITY]
        lines["variance"] = self._memories["noise_m2"] + MODEL.bias_m**2
        return lines

    def snapshot(self) -> Snapshot:
        calibrator = nest(calibrator=self._calibrator.snapshot()) if self._calibrator else {}
        return {"memory": self._memories.copy(), "fitted": self._fitted.copy(), **calibrator}

    def restore(self, snapshot: Snapshot) -> None:
        self._memories, self._fitted = snapshot["memory"].copy(), snapshot["fitted"].copy()
        if self._calibrator:
            self._calibrator.restore(part(snapshot, "calibrator"))

    def _follow_heading(self, track: ParticleTrack, interval_s: float) -> None:
        memory, level = self._memories[0], slice(VELOCITY, VELOCITY + 2)
        if not memory["headed"]:
            memory["axes"][2] = track.axes[2]
            face(memory["axes"], track.axes[1])
        if math.hypot(*track.swarm.mean[level]) > _STANDING_MPS + math.sqrt(np.trace(track.swarm.covariance(level))):
            follow_heading(track.pvt, self._memories, interval_s)
            memory["headed"] = True

    def _correct(self, track: ParticleTrack, ranges: Table, now_ns: int) -> None:
        swarm, memory = track.swarm, self._memories[0]
        # One anchor's ranges share errors that the cloud has no state for, so together they count for less.
        variance_m2 = memory["noise_m2"] + len(ranges) / count_anchors(ranges) * MODEL.multipath_m**2
        variance_m2 += 0.0 if memory["headed"] else self._arm_m[:2] @ self._arm_m[:2]
        forward = track.axes @ memory["axes"][0] * memory["headed"]
        stamp_ns = now_ns + round(memory["offset_s"] * SECOND_NS)
        sightings = sight(
            ranges, stamp_ns, track.origin_m, track.axes, swarm.mean, forward, self._arm_m, variance_m2, MODEL
        )
        mirrored = (
            max(count_anchors(ranges), self.anchors) >= CHECKING_ANCHORS and swarm.states[2].std() > _VAGUE_HEIGHT_M
        )
        level_m = sightings["anchor_m"][:, 2].mean()

        def weigh(log_weights: Samples) -> None:
            add_range_likelihood(sightings, swarm.states, swarm.mean, MODEL, log_weights)
            if mirrored:
                log_weights[swarm.states[2] > level_m - swarm.mean[2]] -= _ABOVE_COST

        swarm.correct(slice(None), weigh)
        self._learn(track, ranges, tangents(sightings, swarm.mean), now_ns)

    def _learn(self, track: ParticleTrack, ranges: Table, lines: Table, now_ns: int) -> None:
        swarm, memory = track.swarm, self._memories[0]
        misses_m, sound = judge(lines, swarm.mean, _SOUND_SIGMAS)
        self._rejected = len(ranges) - int(np.count_nonzero(sound))
        larger = np.where(misses_m[sound] ** 2 > _MEDIAN_SIGMAS**2 * memory["noise_m2"], 1, -1)
        noise_m2 = memory["noise_m2"] * math.exp(np.clip(_NOISE_PACE * larger.sum(), -0.5, 0.5))
        memory["noise_m2"] = min(max(noise_m2, MODEL.noise_m**2), MODEL.most_noise_m**2)

        fitted = np.zeros(len(ranges), _FITTED)
        fitted["anchor"], fitted["time_ns"], fitted["design"] = ranges["anchor"], now_ns, lines["design"]
        fitted = np.concatenate([fitted[sound][::-1], self._fitted])
        self._fitted = fitted[np.unique(fitted["anchor"], return_index=True)[1]]

        kept = (1 - _SHARE_PACE) ** len(ranges)
        memory["short_share"] = kept * memory["short_share"] + (1 - kept) * np.mean(~sound & (misses_m < 0))
        if memory["short_share"] > _LOST_SHORT_SHARE:
            memory["short_share"] = 0.0
            for axis in range(BIAS):
                swarm.diffuse(axis, _LOOSENED_M)
                swarm.diffuse(VELOCITY + axis, _LOOSENED_MPS)

"""UWB ranges as evidence for a particle track (Zocca 2024, 6.2), with their time offset as a state."""

import math

import numpy as np

from coopnav.filters.particles import Samples
from coopnav.filters.swarm import Likelihood
from coopnav.fusion.estimate import UwbReport
from coopnav.fusion.options import Options
from coopnav.fusion.particles.anchors import add_range_likelihood, sight, tangents
from coopnav.fusion.particles.layout import BIAS, OFFSET, RANGE_BIAS, RANGING_SIZE, SIZE, VELOCITY
from coopnav.fusion.particles.likelihood import LINE
from coopnav.fusion.particles.lines import judge
from coopnav.fusion.particles.track import ParticleTrack
from coopnav.fusion.uwb.heading import face, follow_heading
from coopnav.fusion.uwb.layout import MEMORY
from coopnav.fusion.uwb.ranges import count_anchors
from coopnav.fusion.uwb.settings import OBSERVABLE_S, RangeModel
from coopnav.gnss.time import SECOND_NS
from coopnav.kernel import Table
from coopnav.snapshot import Snapshot

MODEL = RangeModel()

_FITTED = np.dtype([("anchor", "i8"), ("time_ns", "i8"), ("design", "f8", 4)])
_RECENT_NS = SECOND_NS  # an anchor whose range fitted this lately still supports the position
_OUT_OF_RANGE_NS = 5 * SECOND_NS
_BIAS_LASTS_S = 120.0  # shorter than in truth, since resampling wears away the spread of a state that never changes
_OFFSET_WANDER_S = 0.001  # in one second; it stands in for a drift state too
_STANDING_MPS = 0.3
_SOUND_SIGMAS = 4.0
_NOISE_PACE, _MEDIAN_SIGMAS = 0.02, 0.674  # each range moves the noise variance by this share, up or down
_SHARE_PACE = 1 / 30
_LOST_SHORT_SHARE = 0.2  # nothing shortens a range, so these many show a wrong position
_LOOSENED_M, _LOOSENED_MPS = 10.0, 2.0
_ABOVE_COST, _VAGUE_HEIGHT_M = 3.0, 1.0  # −log of the odds that a tag is above its anchors, where its mirror image is


class ParticleRanging:
    """For each step call `prepare`, let the cloud weigh what it returns, and call `review`."""

    def __init__(self, options: Options) -> None:
        self._calibrating = options.uwb_calibration != "none"
        self._arm_m = np.array(options.lever_arm_m or (0.0, 0.0, 0.0))
        self._memories = np.zeros(1, MEMORY)
        self._memories["offset_sigma_s"] = MODEL.offset_s * self._calibrating
        self._memories["noise_m2"] = MODEL.noise_m**2
        self._fitted = np.zeros(0, _FITTED)
        self._rejected = 0

    @property
    def report(self) -> UwbReport:
        memory = self._memories[0]
        offset_s, sigma_s = (
            float(memory[name]) if self._calibrating else math.nan for name in ("offset_s", "offset_sigma_s")
        )
        return UwbReport(offset_s, sigma_s, sigma_s < OBSERVABLE_S, self._rejected)

    @property
    def anchors(self) -> int:
        """How many vouch for the position."""
        return len(self._fitted)

    def lasting_lines(self, track: ParticleTrack) -> Table:
        """A line for each of those, with the variance of the errors that its ranges share."""
        lines = np.zeros(len(self._fitted), LINE)
        lines["design"] = self._fitted["design"]
        lines["value"] = lines["design"] @ track.swarm.mean[:VELOCITY]
        lines["variance"] = self._memories["noise_m2"] + MODEL.bias_m**2
        return lines

    def prepare(self, track: ParticleTrack, ranges: Table, now_ns: int, interval_s: float) -> list[Likelihood]:
        swarm, memory = track.swarm, self._memories[0]
        self._age(track, now_ns if len(ranges) else int(memory["ranged_ns"]), now_ns, interval_s)
        if not len(ranges):
            return []
        # One anchor's ranges share errors that the cloud has no state for, so together they count for less.
        variance_m2 = memory["noise_m2"] + len(ranges) / count_anchors(ranges) * MODEL.multipath_m**2
        variance_m2 += 0.0 if memory["headed"] else self._arm_m[:2] @ self._arm_m[:2]
        forward = track.axes @ memory["axes"][0] * memory["headed"]
        self._sightings = sightings = sight(
            ranges, now_ns, track.origin_m, track.axes, swarm.mean, forward, self._arm_m, variance_m2, MODEL
        )
        level_m = sightings["anchor_m"][:, 2].mean()

        def weigh_ranges(log_weights: Samples) -> None:
            add_range_likelihood(sightings, swarm.states, swarm.mean, MODEL, log_weights)

        def prefer_below(log_weights: Samples) -> None:
            log_weights[swarm.states[2] > level_m - swarm.mean[2]] -= _ABOVE_COST

        return [weigh_ranges, prefer_below] if swarm.states[2].std() > _VAGUE_HEIGHT_M else [weigh_ranges]

    def review(self, track: ParticleTrack, ranges: Table, now_ns: int, timed: bool) -> None:
        """Learn from the fit. `timed` says that GNSS holds the track too, without which no offset can be seen."""
        swarm, memory = track.swarm, self._memories[0]
        self._fitted, self._rejected = self._fitted[self._fitted["time_ns"] > now_ns - _RECENT_NS], 0
        if not track.ranging:
            return
        if len(ranges):
            self._learn(track, ranges, now_ns)
        if self._calibrating and len(ranges) and timed and self._moves(track):
            memory["offset_s"], memory["offset_sigma_s"] = swarm.mean[OFFSET], swarm.states[OFFSET].std()
        elif self._calibrating:
            swarm.pin(OFFSET, memory["offset_s"], memory["offset_sigma_s"])

    def snapshot(self) -> Snapshot:
        return {"memory": self._memories.copy(), "fitted": self._fitted.copy()}

    def restore(self, snapshot: Snapshot) -> None:
        self._memories, self._fitted = snapshot["memory"].copy(), snapshot["fitted"].copy()

    def _age(self, track: ParticleTrack, ranged_ns: int, now_ns: int, interval_s: float) -> None:
        """Add the states when ranges come, let them drift, and drop them when the anchors are left behind."""
        swarm, memory = track.swarm, self._memories[0]
        memory["ranged_ns"] = ranged_ns
        wander_s = _OFFSET_WANDER_S * math.sqrt(interval_s) * self._calibrating
        memory["offset_sigma_s"] = min(math.hypot(memory["offset_sigma_s"], wander_s), MODEL.offset_s)
        if not memory["headed"]:
            memory["axes"][2] = track.axes[2]
            face(memory["axes"], track.axes[1])
        if self._moves(track):
            follow_heading(track.pvt, self._memories, interval_s)
            memory["headed"] = True
        if now_ns - ranged_ns > _OUT_OF_RANGE_NS:
            swarm.resize(SIZE)
        elif track.ranging:
            swarm.fade(RANGE_BIAS, math.exp(-interval_s / _BIAS_LASTS_S), MODEL.bias_m)
            swarm.diffuse(OFFSET, wander_s)
        else:
            swarm.resize(RANGING_SIZE)
            track.renew_acceleration(math.inf)
            swarm.diffuse(RANGE_BIAS, MODEL.bias_m)
            swarm.mean[OFFSET] = memory["offset_s"]
            swarm.diffuse(OFFSET, memory["offset_sigma_s"])

    def _moves(self, track: ParticleTrack) -> bool:
        level = slice(VELOCITY, VELOCITY + 2)
        speed_mps = math.hypot(*track.swarm.mean[level])
        return speed_mps > _STANDING_MPS + math.sqrt(np.trace(track.swarm.covariance(level)))

    def _learn(self, track: ParticleTrack, ranges: Table, now_ns: int) -> None:
        swarm, memory = track.swarm, self._memories[0]
        lines = tangents(self._sightings, swarm.mean)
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

"""Ranges as evidence for a Kalman track, whether satellites or a receiver's positions are its other source."""

import math
from dataclasses import replace

import numpy as np

from coopnav.filters.kalman import Belief, Slots, find, reset, update
from coopnav.fusion.estimate import PVT_SIZE, Estimate, UwbReport
from coopnav.fusion.integrity import protection_level_m
from coopnav.fusion.kalman.track import Track
from coopnav.fusion.options import Options
from coopnav.fusion.uwb.correction import correct
from coopnav.fusion.uwb.heading import face, follow_heading, follow_speed, moves, state_rates
from coopnav.fusion.uwb.holding import freeze, hold_timing, note_timing, thaw
from coopnav.fusion.uwb.layout import ARM, BIAS, BLOCK_KEY, MEMORY, OFFSET, SEATS
from coopnav.fusion.uwb.ranges import count_anchors
from coopnav.fusion.uwb.report import report
from coopnav.fusion.uwb.search import best_start, loosen
from coopnav.fusion.uwb.settings import CHECKING_ANCHORS, OBSERVABLE_S, RangeModel
from coopnav.fusion.uwb.states import age, blur_ranges, leave_knot, seat_anchors, turn_arm
from coopnav.gnss.fix import Status
from coopnav.gnss.frames import enu_axes_at
from coopnav.gnss.time import SECOND_NS
from coopnav.kernel import Table, Vector
from coopnav.snapshot import Snapshot

_BATCH = 48  # ranges fitted together; the work grows with the cube of this
_RECENT_NS = SECOND_NS  # an anchor whose range fitted this lately still supports the position
_INTERRUPTED_NS = 2 * SECOND_NS
_SWERVE_RAD = 0.3  # a greater change of heading between two fixes was not followed as it happened
_CREEPING_MPS = 0.9  # nor is any change below this speed
_FIRST_HEADING_MPS = 0.5  # rocking on the spot shows none
_SURELY_MOVING_S = 1.5
_VAGUE_M = 2.0  # a position known worse than this may be fitted to a mirror image
_SEARCH_PAUSE_NS = 2 * SECOND_NS
_LOST_SHORT_SHARE = 0.15  # nothing shortens a range, so these many show a wrong position
_LOST_SHARE = 0.6


class RangeCoupling:
    """Call `update` once a fix, after the track's other updates, and then `conclude` in place of the track's own."""

    def __init__(self, options: Options, model: RangeModel | None = None) -> None:
        self._model = model or RangeModel()
        self._calibration = options.uwb_calibration
        self._arm_m = options.lever_arm_m
        self._memories = np.zeros(1, MEMORY)
        self._rejected = 0
        self._memories["offset_sigma_s"] = self._model.offset_s * (self._calibration != "none")
        self._memories["noise_m2"] = self._model.noise_m**2

    def update(self, track: Track, ranges: Table, timed: bool, coarse: bool = False) -> float:
        """Apply the ranges, and return −2 log of their likelihood. `timed` says that GNSS holds the track too.

        If that is by `coarse` positions, the path stays the tag's own, and the offset is theirs to find.
        """
        base = find(track.belief.keys, BLOCK_KEY)
        if base < 0:
            base = self._attach(track)
        belief, memories, now_ns = track.belief, self._memories, track.time_ns
        memory, seats = memories[0], np.empty(len(ranges), np.int64)
        if added := seat_anchors(belief.mean, belief.covariance, base, memories, ranges, now_ns, seats):
            held = SEATS + 2 * (int(memory["seats"]) - added)
            belief.rekey(np.insert(belief.keys, base + held, BLOCK_KEY + held + np.arange(2 * added)))
        states = belief.mean, belief.covariance, base, memories
        step_s = (now_ns - int(memory["time_ns"])) * 1e-9
        if not timed:
            hold_timing(*states, BIAS)
        self._follow_heading(belief, base, step_s)
        follow_speed(*states, self._model)
        rates, sharp = state_rates(*states, self._model), timed and not coarse
        if sharp == bool(memory["frozen"]):
            (thaw if sharp else freeze)(*states, rates)
        observed = timed and self._calibration != "none" and bool(rates[0] or rates[1])
        memory["moving_s"] = memory["moving_s"] + min(step_s, 1.0) if observed and len(ranges) else 0.0
        held = 0 if observed else ARM if timed else BIAS
        hold_timing(*states, min(held, ARM))
        age(*states, now_ns, observed and len(ranges) > 0, self._model)
        note_timing(*states)
        deviance, self._rejected = 0.0, 0
        for first in range(0, len(ranges), _BATCH):
            batch = slice(first, first + _BATCH)
            deviance += self._apply(
                belief, base, rates if sharp and not first else self._rates(belief, base), ranges[batch], seats[batch]
            )
        hold_timing(*states, max(held, ARM * coarse))
        note_timing(*states)
        leave_knot(*states)
        return deviance

    def conclude(self, track: Track, signals: Table, status: Status, widening: float = 1.0) -> Estimate:
        """The fix, which counts as measured if enough anchors vouch for it, whatever `status` says of the rest."""
        belief, memory = track.belief, self._memories[0]
        anchors = self.anchors_fitting(track.time_ns)
        if anchors >= CHECKING_ANCHORS - 1:
            track.supported_ns = track.time_ns
        estimate = track.conclude(signals, Status.MEASURED if anchors >= CHECKING_ANCHORS else status, widening)
        base = find(belief.keys, BLOCK_KEY)
        values, joint = report(belief.mean, belief.covariance, base, self._memories, self._arm_m is None, self._model)
        assert estimate.link
        estimate.link.mean[:3] += values[:3]  # `pvt` is a view of this
        estimate.link.mean[PVT_SIZE : PVT_SIZE + 3] += memory["shift_m"]
        offset_s, sigma_s = float(values[3]), math.sqrt(max(joint[3, 3], 0.0))
        memory["shift_m"], memory["offset_s"], memory["offset_sigma_s"] = values[:3], offset_s, sigma_s
        if self._calibration == "none":
            offset_s = sigma_s = math.nan
        covariance_m2 = joint[:3, :3] * widening
        return replace(
            estimate,
            covariance_m2=covariance_m2,
            hpl_m=protection_level_m(estimate.pvt, covariance_m2),
            uwb=UwbReport(offset_s, sigma_s, sigma_s < OBSERVABLE_S, self._rejected),
        )

    def regain_gnss(self, track: Track) -> None:
        """Call before an update by GNSS that follows fixes without it."""
        belief = track.belief
        if self._memories["frozen"][0] and (base := find(belief.keys, BLOCK_KEY)) >= 0:
            states = belief.mean, belief.covariance, base, self._memories
            thaw(*states, state_rates(*states, self._model))

    def note_position(self, track: Track, coarse: bool) -> None:
        """Call after a position's update. A coarse one may move the offset only once the ranges have shown motion."""
        belief = track.belief
        if coarse and (base := find(belief.keys, BLOCK_KEY)) >= 0:
            states = belief.mean, belief.covariance, base, self._memories
            hold_timing(*states, ARM * bool(self._memories["moving_s"][0] < _SURELY_MOVING_S))
            note_timing(*states)
            freeze(*states, state_rates(*states, self._model))

    def anchors_fitting(self, time_ns: int) -> int:
        return int(np.count_nonzero(self._memories["fitted_ns"] > time_ns - _RECENT_NS))

    def assume_offset(self, offset_s: float, sigma_s: float) -> None:
        """Take what another estimator found as the prior of the next track."""
        self._memories["offset_s"], self._memories["offset_sigma_s"] = offset_s, sigma_s

    def take_over(self, other: "RangeCoupling", track: Track) -> None:
        """Go on with a copy of another's track, which may have assumed something else of the arm."""
        self._memories = other._memories.copy()
        if self._arm_m is None and (base := find(track.belief.keys, BLOCK_KEY)) >= 0:
            self.regain_gnss(track)
            self._forget_arm(track.belief, base)
            if self._calibration != "none":  # the other took an arm for a part of the offset
                hidden_s = self._model.forward_m / max(float(self._memories["steady_mps"][0]), 1.0)
                track.belief.covariance[base + OFFSET, base + OFFSET] += hidden_s**2
            note_timing(track.belief.mean, track.belief.covariance, base, self._memories)

    def snapshot(self) -> Snapshot:
        return {"memory": self._memories.copy()}

    def restore(self, snapshot: Snapshot) -> None:
        self._memories = snapshot["memory"].copy()

    def _attach(self, track: Track) -> int:
        """Give a new track the UWB states. Only the offset and the noise carry over from an earlier one."""
        belief, base, earlier = track.belief, len(track.belief.keys), self._memories[0]
        self._memories = memories = np.zeros(1, MEMORY)
        memories["noise_m2"] = earlier["noise_m2"]
        belief.rekey(np.append(belief.keys, BLOCK_KEY + np.arange(SEATS)))
        reset(belief.mean, belief.covariance, base + OFFSET, earlier["offset_s"], earlier["offset_sigma_s"] ** 2)
        self._forget_arm(belief, base)
        _, north, memories["axes"][0, 2] = enu_axes_at(belief.mean)
        face(memories["axes"][0], north)
        memories["time_ns"] = track.time_ns
        for _ in range(2):
            memories["knots_ns"][0, 1] = 0
            leave_knot(belief.mean, belief.covariance, base, memories)
        memories["knots_ns"] = track.time_ns
        note_timing(belief.mean, belief.covariance, base, memories)
        return base

    def _forget_arm(self, belief: Belief, base: int) -> None:
        self._memories["headed"] = False
        level_m = math.hypot(*self._arm_m[:2], self._model.declared_arm_m) if self._arm_m else self._model.forward_m
        up = (self._arm_m[2], self._model.declared_arm_m) if self._arm_m else (0.0, self._model.up_m)
        for side, (value_m, sigma_m) in enumerate(((0.0, level_m), (0.0, level_m), up)):
            reset(belief.mean, belief.covariance, base + ARM + side, value_m, sigma_m**2)

    def _rates(self, belief: Belief, base: int) -> Vector:
        if self._memories["frozen"][0]:
            return np.zeros(len(belief.mean))
        return state_rates(belief.mean, belief.covariance, base, self._memories, self._model)

    def _follow_heading(self, belief: Belief, base: int, step_s: float) -> None:
        """The first heading tells which way the arm's states point, and so what is known of each."""
        mean, covariance, memory, model = belief.mean, belief.covariance, self._memories[0], self._model
        headed = memory["headed"]
        if not moves(mean, covariance, base, model.heading_sigmas if headed else model.speed_sigmas, model):
            return
        if not headed and memory["steady_mps"] < _FIRST_HEADING_MPS:
            return
        angle_rad = follow_heading(mean, self._memories, step_s)
        creeps = memory["steady_mps"] < _CREEPING_MPS
        if headed and (abs(angle_rad) > _SWERVE_RAD or creeps) and not memory["frozen"]:
            blur_ranges(mean, covariance, base, self._memories, angle_rad)
        elif not headed:
            memory["headed"], memory["frozen_axes"] = True, memory["axes"]
            turn_arm(mean, covariance, base, angle_rad)
            slots = base + ARM + np.arange(2)
            known_m = np.array(self._arm_m[:2] if self._arm_m else (0.0, 0.0))
            sigmas_m = np.array((self._model.declared_arm_m,) * 2 if self._arm_m else (0.0, self._model.left_m))
            update(mean, covariance, slots[:, None].copy(), np.ones((2, 1)), known_m - mean[slots], sigmas_m**2)

    def _apply(self, belief: Belief, base: int, rates: Vector, ranges: Table, seats: Slots) -> float:
        memories, mean, covariance, model = self._memories, belief.mean, belief.covariance, self._model
        memory, start = memories[0], mean
        if self._must_search(belief, base, ranges):
            start = best_start(belief, rates, base, memories, ranges, seats, model)
        if memory["time_ns"] - memory["ranged_ns"] > _INTERRUPTED_NS and not memory["frozen"]:
            # The ranges may know the velocity far better than the track does, so a trial finds the rates.
            tried = mean.copy(), covariance.copy()
            correct(start, *tried, rates, base, memories.copy(), ranges, seats, False, model)
            follow_speed(*tried, base, memories, model)
            rates = state_rates(*tried, base, memories, model)
        double = self._calibration == "double"
        rejected, deviance = correct(start, mean, covariance, rates, base, memories, ranges, seats, double, model)
        self._rejected += rejected
        return deviance

    def _must_search(self, belief: Belief, base: int, ranges: Table) -> bool:
        """Whether the position is vague, or has just been made so because the ranges keep contradicting it."""
        memory, covariance = self._memories[0], belief.covariance
        if memory["time_ns"] - memory["searched_ns"] < _SEARCH_PAUSE_NS:
            return False
        heard = np.count_nonzero(memory["heard_ns"] > memory["time_ns"] - _RECENT_NS)
        if memory["short_share"] > _LOST_SHORT_SHARE or (
            memory["rejected_share"] > _LOST_SHARE and heard >= CHECKING_ANCHORS
        ):
            loosen(belief, base)
            memory["short_share"] = memory["rejected_share"] = 0.0
        elif covariance[0, 0] + covariance[1, 1] + covariance[2, 2] < _VAGUE_M**2 or count_anchors(ranges) < 2:
            return False
        memory["searched_ns"] = memory["time_ns"]
        return True

"""Ranges as evidence for a Kalman track, whether satellites or a receiver's positions are its other source."""

import math

import numpy as np

from coopnav.filters.kalman import Belief, Slots, find, reset
from coopnav.fusion.estimate import Estimate, UwbReport
from coopnav.fusion.kalman.track import Track
from coopnav.fusion.options import Options
from coopnav.fusion.uwb.correction import correct
from coopnav.fusion.uwb.heading import face, follow_speed, state_rates
from coopnav.fusion.uwb.holding import freeze, hold_timing, note_timing, thaw
from coopnav.fusion.uwb.layout import ARM, BLOCK_KEY, MEMORY, OFFSET, SEATS
from coopnav.fusion.uwb.ranges import count_anchors
from coopnav.fusion.uwb.report import report
from coopnav.fusion.uwb.search import best_start, loosen
from coopnav.fusion.uwb.settings import CHECKING_ANCHORS, OBSERVABLE_S, RangeModel
from coopnav.fusion.uwb.states import leave_knot, seat_anchors
from coopnav.fusion.uwb.stepping import LOST, SURE, begin, count_recent, finish
from coopnav.gnss.fix import Status
from coopnav.gnss.frames import enu_axes_at
from coopnav.kernel import Matrix, Table, Vector
from coopnav.snapshot import Snapshot

_BATCH = 24  # ranges fitted together; the work grows with the cube of this
_FIRST_BATCH = 48  # when the position is being sought
_SURELY_MOVING_S = 1.5


class RangeCoupling:
    """Call `update` once a fix, after the track's other updates, and then `conclude` in place of the track's own."""

    def __init__(self, options: Options, model: RangeModel | None = None) -> None:
        self._model = model or RangeModel()
        self._calibration = options.uwb_calibration
        self._arm_m = options.lever_arm_m
        self._rejected = 0
        self._remember(np.zeros(1, MEMORY))
        self._memories["offset_sigma_s"] = self._model.offset_s * (self._calibration != "none")
        self._memories["noise_m2"] = self._model.noise_m**2

    def update(self, track: Track, ranges: Table, timed: bool, coarse: bool = False) -> float:
        """Apply the ranges, and return −2 log of their likelihood. `timed` says that GNSS holds the track too.

        If that is by `coarse` positions, the path stays the tag's own, and the offset is theirs to find.
        """
        belief, model, seats = track.belief, self._model, np.empty(len(ranges), np.int64)
        if (base := find(belief.keys, BLOCK_KEY)) < 0:
            base = self._attach(track)
        if added := seat_anchors(*self._states(belief, base), ranges, track.time_ns, seats):
            end = SEATS + 2 * (int(self._memories["seats"][0]) - added)
            belief.rekey(np.insert(belief.keys, base + end, BLOCK_KEY + end + np.arange(2 * added)))
        states = self._states(belief, base)
        rates, held, trust, resumes = begin(*states, track.time_ns, len(ranges) > 0, timed, coarse, model)
        start, size = belief.mean, _BATCH if trust == SURE and not resumes else _FIRST_BATCH
        if len(ranges) and trust != SURE:
            start = self._search(belief, base, rates, ranges[:size], seats[:size], lost=trust == LOST)
        if len(ranges) and resumes:
            rates = self._try(start, belief, base, rates, ranges[:size], seats[:size])
        deviance, self._rejected, double = 0.0, 0, self._calibration == "double"
        for first in range(0, len(ranges), size):
            batch = slice(first, first + size)
            rejected, added_deviance = correct(start, *states, rates, ranges[batch], seats[batch], double, model)
            start, deviance, self._rejected = belief.mean, deviance + added_deviance, self._rejected + rejected
        finish(*states, held)
        return deviance

    def conclude(self, track: Track, signals: Table, status: Status, widening: float = 1.0) -> Estimate:
        """The fix, which counts as measured if enough anchors vouch for it, whatever `status` says of the rest."""
        anchors = self.anchors_fitting(track.time_ns)
        if anchors >= CHECKING_ANCHORS - 1:
            track.supported_ns = track.time_ns
        own = track.conclude(signals, Status.MEASURED if anchors >= CHECKING_ANCHORS else status, widening)
        assert own.link  # `pvt` is a view of its mean, which the report moves
        states = self._states(track.belief, find(track.belief.keys, BLOCK_KEY))
        covariance_m2, hpl_m, offset_s, sigma_s = report(*states, own.link.mean, widening, self._model.forward_m)
        if self._calibration == "none":
            offset_s = sigma_s = math.nan
        uwb = UwbReport(offset_s, sigma_s, sigma_s < OBSERVABLE_S, self._rejected)
        return Estimate(own.time_ns, own.pvt, covariance_m2, signals, own.status, hpl_m, own.link, uwb)

    def anchors_fitting(self, time_ns: int) -> int:
        return count_recent(self._fitted_ns, time_ns)

    def regain_gnss(self, track: Track) -> None:
        """Call before an update by GNSS that may follow fixes without it."""
        if self._frozen[0] and (base := find(track.belief.keys, BLOCK_KEY)) >= 0:
            states = self._states(track.belief, base)
            thaw(*states, state_rates(*states, self._model))

    def note_coarse_position(self, track: Track) -> None:
        """Call after its update, which may move the offset only once the ranges have shown motion for a while."""
        if (base := find(track.belief.keys, BLOCK_KEY)) >= 0:
            states = self._states(track.belief, base)
            hold_timing(*states, ARM * bool(self._memories["moving_s"][0] < _SURELY_MOVING_S))
            note_timing(*states)
            freeze(*states, state_rates(*states, self._model))

    def assume_offset(self, offset_s: float, sigma_s: float) -> None:
        """Take what another estimator found as the prior of the next track."""
        self._memories["offset_s"], self._memories["offset_sigma_s"] = offset_s, sigma_s

    def take_over(self, other: "RangeCoupling", track: Track) -> None:
        """Go on with a copy of another's track, which may have taken an arm for a part of the offset."""
        self._remember(other._memories.copy())
        belief = track.belief
        if self._arm_m is None and (base := find(belief.keys, BLOCK_KEY)) >= 0:
            self.regain_gnss(track)
            self._forget_arm(belief, base)
            if self._calibration != "none":
                hidden_s = self._model.forward_m / max(float(self._memories["steady_mps"][0]), 1.0)
                belief.covariance[base + OFFSET, base + OFFSET] += hidden_s**2
            note_timing(*self._states(belief, base))

    def snapshot(self) -> Snapshot:
        return {"memory": self._memories.copy()}

    def restore(self, snapshot: Snapshot) -> None:
        self._remember(snapshot["memory"].copy())

    def _remember(self, memories: Table) -> None:
        """With views of the fields that every fix reads, since looking one up by name is slow."""
        self._memories, self._fitted_ns, self._frozen = memories, memories["fitted_ns"][0], memories["frozen"]

    def _states(self, belief: Belief, base: int) -> tuple[Vector, Matrix, int, Table]:
        """The first arguments of the kernels."""
        return belief.mean, belief.covariance, base, self._memories

    def _attach(self, track: Track) -> int:
        """Give a new track the UWB states. Only the offset and the noise carry over from an earlier one."""
        belief, base, earlier = track.belief, len(track.belief.keys), self._memories[0]
        self._remember(memories := np.zeros(1, MEMORY))
        memories["noise_m2"], memories["time_ns"] = earlier["noise_m2"], track.time_ns
        memories["declared_m"] = self._arm_m or math.nan
        belief.rekey(np.append(belief.keys, BLOCK_KEY + np.arange(SEATS)))
        reset(belief.mean, belief.covariance, base + OFFSET, earlier["offset_s"], earlier["offset_sigma_s"] ** 2)
        self._forget_arm(belief, base)
        _, north, memories["axes"][0, 2] = enu_axes_at(belief.mean)
        face(memories["axes"][0], north)
        for _ in range(2):
            memories["knots_ns"][0, 1] = 0
            leave_knot(*self._states(belief, base))
        memories["knots_ns"] = track.time_ns
        note_timing(*self._states(belief, base))
        return base

    def _forget_arm(self, belief: Belief, base: int) -> None:
        model, arm_m = self._model, self._arm_m
        self._memories["headed"] = False
        level_m = math.hypot(*arm_m[:2], model.declared_arm_m) if arm_m else model.forward_m
        up = (arm_m[2], model.declared_arm_m) if arm_m else (0.0, model.up_m)
        for side, (value_m, sigma_m) in enumerate(((0.0, level_m), (0.0, level_m), up)):
            reset(belief.mean, belief.covariance, base + ARM + side, float(value_m), sigma_m**2)

    def _search(self, belief: Belief, base: int, rates: Vector, ranges: Table, seats: Slots, lost: bool) -> Vector:
        """Where to start the fit. A position that the ranges keep contradicting is first made vague."""
        memories = self._memories
        if lost:
            loosen(belief, base)
            memories["short_share"] = memories["rejected_share"] = 0.0
        elif count_anchors(ranges) < CHECKING_ANCHORS - 1:
            return belief.mean
        memories["searched_ns"] = memories["time_ns"]
        return best_start(belief, rates, base, memories, ranges, seats, self._model)

    def _try(self, start: Vector, belief: Belief, base: int, rates: Vector, ranges: Table, seats: Slots) -> Vector:
        """The rates after a trial update: ranges that resume may know the velocity far better than the track does."""
        tried = belief.mean.copy(), belief.covariance.copy(), base
        correct(start, *tried, self._memories.copy(), rates, ranges, seats, False, self._model)
        follow_speed(*tried, self._memories, self._model)
        return state_rates(*tried, self._memories, self._model)

"""The Kalman estimator: start, predict, apply each kind of evidence, and notice when it has gone astray."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from coopnav.fusion.estimate import CLOCK_BIAS, CLOCK_DRIFT, Estimate, satellites_used, true_time_ns
from coopnav.fusion.kalman.biases import age_biases, wanted_keys
from coopnav.fusion.kalman.clock import follow_clock
from coopnav.fusion.kalman.code import update_code
from coopnav.fusion.kalman.doppler import update_doppler
from coopnav.fusion.kalman.learned import learn_clear_level, widening
from coopnav.fusion.kalman.phase import CARRIER, LONGEST_STEP_S, remember_carriers, update_phase
from coopnav.fusion.kalman.standstill import update_standstill
from coopnav.fusion.kalman.track import Track
from coopnav.fusion.kalman.tuning import Tuning
from coopnav.fusion.kalman.watch import Watch
from coopnav.fusion.measurements import Measurements
from coopnav.fusion.options import Options
from coopnav.fusion.single_epoch import SingleEpochEstimator
from coopnav.gnss.fix import Status
from coopnav.kernel import Table
from coopnav.snapshot import Snapshot, nest, part

if TYPE_CHECKING:
    from coopnav.fusion.uwb.coupling import RangeCoupling

_START_SIGMAS = np.array([100.0] * 3 + [30.0] * 3 + [100.0, 100.0])  # wide: the first epoch is then applied in full
_UNKNOWN_DRIFT_MPS = 3000.0  # a 10 ppm oscillator


class KalmanEstimator:
    def __init__(self, tuning: Tuning, options: Options | None = None) -> None:
        self.tuning = tuning
        self.track: Track | None = None
        self._carriers = np.zeros(0, CARRIER)
        self._tag_ns = 0
        self._watch = Watch()
        self._options = options or Options()
        self._coupling: RangeCoupling | None = None

    def step(self, measurements: Measurements) -> Estimate | None:
        return self._step(measurements, None)

    def step_with_ranges(self, measurements: Measurements, ranges: Table) -> Estimate | None:
        self._coupling = self._coupling or self._new_coupling()
        return self._step(measurements, ranges)

    def _step(self, measurements: Measurements, ranges: Table | None) -> Estimate | None:
        step_s, self._tag_ns = (measurements.time_ns - self._tag_ns) * 1e-9, measurements.time_ns
        if self.track and not self.track.lost_by(self._gps_time_ns(self.track)):
            estimate = self._follow(self.track, measurements, ranges, step_s)
            if not self._watch.gone_astray(estimate, measurements, step_s):
                return replace(estimate, status=Status.SUSPECT) if self._watch.doubt_s else estimate
        self.track, self._watch = self._start(measurements), Watch()
        return self._follow(self.track, measurements, ranges, math.inf) if self.track else None

    def snapshot(self) -> Snapshot:
        track = nest(track=self.track.snapshot()) if self.track else {}
        coupling = nest(coupling=self._coupling.snapshot()) if self._coupling else {}
        doubt_s = np.array(self._watch.doubt_s)
        return {"carriers": self._carriers, "tag_ns": np.array(self._tag_ns), "doubt_s": doubt_s, **track, **coupling}

    def restore(self, snapshot: Snapshot) -> None:
        self._carriers, self._tag_ns = snapshot["carriers"].copy(), int(snapshot["tag_ns"])
        self._watch = Watch(float(snapshot["doubt_s"]))
        track = part(snapshot, "track")
        self.track = Track.restored(track, self.tuning.motion) if track else None
        self._coupling = None
        if coupling := part(snapshot, "coupling"):
            self._coupling = self._new_coupling()
            self._coupling.restore(coupling)

    def _new_coupling(self) -> "RangeCoupling":
        from coopnav.fusion.uwb.coupling import RangeCoupling  # only a vehicle with UWB waits for its kernels

        return RangeCoupling(self._options)

    def _gps_time_ns(self, track: Track) -> int:
        bias_m, drift_mps = track.belief.mean[CLOCK_BIAS : CLOCK_DRIFT + 1].tolist()
        return true_time_ns(self._tag_ns, bias_m + drift_mps * (self._tag_ns - track.time_ns) * 1e-9)

    def _start(self, measurements: Measurements) -> Track | None:
        first = SingleEpochEstimator(excluding=True).step(measurements)
        if first is None:
            return None
        sigmas = _START_SIGMAS.copy()
        if math.isnan(first.pvt[CLOCK_DRIFT]):
            sigmas[CLOCK_DRIFT] = _UNKNOWN_DRIFT_MPS
        return Track.starting(first.time_ns, np.nan_to_num(first.pvt), sigmas, self.tuning.motion)

    def _follow(self, track: Track, measurements: Measurements, ranges: Table | None, step_s: float) -> Estimate:
        """`step_s` is the time since the last epoch, and infinite at a start."""
        if self._coupling and len(measurements.rows) >= 4:
            self._coupling.regain_gnss(track)
        signals = self._apply(track, measurements.rows, step_s)
        status = Status.MEASURED if satellites_used(signals) >= 4 else Status.COASTED
        if status is Status.MEASURED:
            track.supported_ns = track.time_ns
        widened = widening(track.learned)
        if self._coupling is None or ranges is None:
            return track.conclude(signals, status, widened)
        self._coupling.update(track, ranges, timed=status is Status.MEASURED)
        return self._coupling.conclude(track, signals, status, widened)

    def _apply(self, track: Track, rows: Table, step_s: float) -> Table:
        tuning, belief, learned = self.tuning, track.belief, track.learned
        track.advance(self._gps_time_ns(track))
        moved_s = 0.0 if step_s == math.inf else step_s
        jump_m = follow_clock(belief.mean, belief.covariance, belief.keys, rows, moved_s, learned)
        if jump_m:
            track.time_ns = true_time_ns(track.time_ns, jump_m)
        belief.rekey(wanted_keys(belief.keys, rows, tuning.code))
        mean, covariance = belief.mean, belief.covariance
        age_biases(mean, covariance, belief.keys, rows, moved_s)
        learn_clear_level(rows, step_s, learned)
        swerve_mps = update_doppler(mean, covariance, rows, step_s, learned, tuning.rate)
        if tuning.phase:
            if step_s < LONGEST_STEP_S:
                update_phase(mean, covariance, rows, self._carriers, step_s, bool(jump_m), swerve_mps, tuning.phase)
            self._carriers = remember_carriers(rows)
        if tuning.detects_stops:
            update_standstill(mean, covariance, rows, step_s, learned)
        return update_code(mean, covariance, belief.keys, rows, step_s, learned, tuning.code)

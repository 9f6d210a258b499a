"""Position, velocity and clock by a particle filter on code and Doppler (Zocca 2024, 4.3, 4.4 and 5.3)."""

import math
from typing import TYPE_CHECKING

import numpy as np

from coopnav.filters.lineage import open_generation
from coopnav.filters.particles import seeded
from coopnav.fusion.estimate import CLOCK_BIAS, Estimate, signal_use, true_time_ns
from coopnav.fusion.integrity import MAX_COAST_S, protection_level_m
from coopnav.fusion.measurements import GROUPS, Measurements
from coopnav.fusion.options import Options
from coopnav.fusion.particles.guard import patience_s
from coopnav.fusion.particles.layout import BIAS, MOTION, VELOCITY
from coopnav.fusion.particles.lines import judge, lasting_covariance, learn_delays, linearise, misfit, remove_delays
from coopnav.fusion.particles.settings import ParticleSettings
from coopnav.fusion.particles.track import ParticleTrack
from coopnav.fusion.point import code_weights, plausible, solve_excluding, solve_velocity
from coopnav.fusion.uwb.ranges import NO_RANGES
from coopnav.fusion.uwb.settings import CHECKING_ANCHORS
from coopnav.gnss.fix import Status
from coopnav.gnss.time import SECOND_NS
from coopnav.kernel import Matrix, Table, Vector
from coopnav.snapshot import Snapshot, nest, part

if TYPE_CHECKING:
    from coopnav.fusion.drivable import DrivableArea
    from coopnav.fusion.particles.ranging import ParticleRanging

_LONGEST_STEP_S = 10.0  # after a longer one a fresh start, if there can be one, beats any prediction
_START_SIGMAS, _WIDEST_START_M = 3.0, 100.0  # a fix from one epoch in a street can be this wrong
_SURE_START_M = 12.0  # ranges that agree well enough for a start this narrow count in full
_LEAST_FIRST_RANGES = 5  # those that disagree count for less, but together for this many
_LEAST_RATES_TO_SPLIT = 5  # with fewer, velocity must also be learned from the ranges, which takes joint weights
_SOUND_SIGMAS = 3.0
_QUICKEST_LEARNING = 0.3


class ParticleEstimator:
    def __init__(self, settings: ParticleSettings, options: Options, drivable: "DrivableArea | None" = None) -> None:
        self._settings, self._options, self._drivable = settings, options, drivable
        self._random = seeded(options.seed)
        self._track: ParticleTrack | None = None
        self._ranging: ParticleRanging | None = None
        self._delays = np.full((GROUPS, 2), np.nan)
        self._scales = np.ones(2)  # of the code's and the rates' sigmas, as the residuals show them
        self._last_ns = self._supported_ns = self._trusted_ns = 0
        self._first_power = 1.0  # serves only the step that sets it

    def step(self, measurements: Measurements) -> Estimate | None:
        return self._step(measurements, NO_RANGES)

    def step_with_ranges(self, measurements: Measurements, ranges: Table) -> Estimate | None:
        self._ranging = self._ranging or self._new_ranging()
        self._ranging.calibrate(self._track, measurements, ranges)
        return self._step(measurements, ranges)

    def snapshot(self) -> Snapshot:
        return {
            "random": self._random.copy(),
            "delays": self._delays.copy(),
            "scales": self._scales.copy(),
            "times_ns": np.array([self._last_ns, self._supported_ns, self._trusted_ns]),
            **(nest(track=self._track.snapshot()) if self._track else {}),
            **(nest(ranging=self._ranging.snapshot()) if self._ranging else {}),
        }

    def restore(self, snapshot: Snapshot) -> None:
        self._random, self._delays, self._scales = (snapshot[name].copy() for name in ("random", "delays", "scales"))
        self._last_ns, self._supported_ns, self._trusted_ns = snapshot["times_ns"].tolist()
        track, self._ranging = part(snapshot, "track"), None
        self._track = ParticleTrack.restored(track, self._random, self._settings) if track else None
        if ranging := part(snapshot, "ranging"):
            self._ranging = self._new_ranging()
            self._ranging.restore(ranging)

    def _new_ranging(self) -> "ParticleRanging":
        from coopnav.fusion.particles.ranging import ParticleRanging  # only a vehicle with UWB waits for its kernels

        return ParticleRanging(self._options)

    def _step(self, measurements: Measurements, uwb: Table) -> Estimate | None:
        rows, time_ns = measurements.rows[measurements.rows["primary"]], measurements.time_ns
        interval_s, self._last_ns = (time_ns - self._last_ns) / SECOND_NS, time_ns
        track = self._track if time_ns - self._supported_ns <= MAX_COAST_S * SECOND_NS else None
        fresh = self._start(rows, measurements.near_m) if not track or interval_s > _LONGEST_STEP_S else None
        if track and not fresh:
            ranges = self._advance(track, rows, uwb, interval_s)
            allowed_s = patience_s(track, rows, ranges, measurements.near_m)
            if allowed_s == math.inf:
                self._trusted_ns = time_ns
            if time_ns - self._trusted_ns <= allowed_s * SECOND_NS:
                return self._conclude(track, rows, ranges)
            self._delays.fill(np.nan)
            fresh = self._start(rows, measurements.near_m)
        self._track = fresh
        return self._conclude(fresh, rows, self._advance(fresh, rows, uwb, 0.0)) if fresh else None

    def _start(self, rows: Table, near_m: Vector) -> ParticleTrack | None:
        solution = solve_excluding(rows, code_weights(rows), near_m)
        if not (solution.solved and plausible(solution.state)):
            return None
        self._supported_ns = self._trusted_ns = self._last_ns
        position_m = solution.state[:3].copy()
        motion = solve_velocity(rows, solution.weights, position_m, True)
        doubt_m = math.sqrt(np.trace(solution.covariance[:3, :3])) + math.sqrt(np.mean(solution.residuals**2))
        sigma_m = min(_START_SIGMAS * doubt_m, _WIDEST_START_M)
        self._first_power = min(max(_SURE_START_M / sigma_m, _LEAST_FIRST_RANGES / len(rows)), 1.0)
        return ParticleTrack.starting(position_m, sigma_m, motion, self._random, self._settings)

    def _advance(self, track: ParticleTrack, rows: Table, uwb: Table, interval_s: float) -> Table:
        """Take one epoch and return its ranges' lines. An interval of zero is a new track's first."""
        settings, swarm, ranging = self._settings, track.swarm, self._ranging
        anchored = ranging is not None and ranging.holds
        life_s = settings.anchored_error_life_s if anchored else settings.error_life_s
        power = min(interval_s / life_s, 1.0) or self._first_power

        open_generation(swarm.lineage)
        track.begin_step(interval_s)
        speed_mps = math.hypot(swarm.mean[VELOCITY], swarm.mean[VELOCITY + 1])
        ranges, rates = linearise(rows, track.origin_m, track.axes, self._scales[1], speed_mps)
        track.follow_drift(rates)
        if ranging:
            ranging.allow_for_timing(track, ranges, rates)
        split = settings.split_weights and len(rates) >= _LEAST_RATES_TO_SPLIT and not anchored
        if split:
            track.weigh_motion(rates)
        track.end_step(interval_s)
        remove_delays(ranges, rows, swarm.mean, self._delays)
        track.follow_bias(ranges, first=not interval_s)
        track.weigh_place(ranges, power, None if split else rates, self._drivable)
        if ranging:
            ranging.apply(track, uwb, true_time_ns(self._last_ns, swarm.mean[BIAS]), interval_s)
        learn_delays(ranges, rows, swarm.mean, power, interval_s, self._delays)
        self._learn_scales(ranges, rates, swarm.mean, interval_s)
        return ranges

    def _learn_scales(self, ranges: Table, rates: Table, mean: Vector, interval_s: float) -> None:
        """The code's scale only widens what is reported: in the likelihood it would excuse a wrong position."""
        settings, (code, rate) = self._settings, self._scales.tolist()
        gain = min(interval_s / settings.learning_s or 1.0, _QUICKEST_LEARNING)
        code *= (misfit(ranges, mean, code) / code) ** gain
        rate *= misfit(rates, mean[MOTION], 1.0) ** gain
        self._scales[:] = min(max(code, 1.0), settings.most_code_scale), min(max(rate, 1.0), settings.most_rate_scale)

    def _conclude(self, track: ParticleTrack, rows: Table, ranges: Table) -> Estimate:
        misses_m, sound = judge(ranges, track.swarm.mean, _SOUND_SIGMAS * self._scales[0])
        satellites, anchors = np.count_nonzero(sound), self._ranging.anchors if self._ranging else 0
        if satellites >= 4 or (self._ranging and self._ranging.holds):
            self._supported_ns = self._last_ns
        if satellites >= 4 or anchors >= CHECKING_ANCHORS:
            status = Status.MEASURED
        else:
            status = Status.SUSPECT if len(rows) >= 4 else Status.COASTED
        pvt, covariance_m2 = track.pvt, self._covariance_m2(track, ranges)
        return Estimate(
            time_ns=true_time_ns(self._last_ns, pvt[CLOCK_BIAS]),
            pvt=pvt,
            covariance_m2=covariance_m2,
            signals=signal_use(rows, misses_m, sound),
            status=status,
            hpl_m=protection_level_m(pvt, covariance_m2),
            uwb=self._ranging.report if self._ranging else None,
        )

    def _covariance_m2(self, track: ParticleTrack, lines: Table) -> Matrix:
        """The cloud's spread, the luck of its draws and the errors that never average out, in ECEF."""
        settings, swarm, widening = self._settings, track.swarm, self._scales[0] ** 2
        local_m2 = swarm.covariance(slice(0, BIAS)) + np.diag(swarm.sampling_variances[:BIAS])
        if self._ranging and self._ranging.anchors:
            lines = np.concatenate([lines, self._ranging.lasting_lines(track)], dtype=lines.dtype)
            local_m2 += self._ranging.timing_covariance_m2(track)
            widening = 1.0 if self._ranging.holds else widening
        local_m2 += settings.lasting_share * lasting_covariance(lines, swarm.mean, settings.most_lasting_m)
        return widening * track.axes.T @ local_m2 @ track.axes

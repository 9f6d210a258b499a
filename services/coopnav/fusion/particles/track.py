"""A cloud of vehicle states in a local frame that travels with it, and how it moves and is weighed."""

import math
from typing import TYPE_CHECKING

import numpy as np

from coopnav.filters.particles import Random, Samples
from coopnav.filters.swarm import Swarm
from coopnav.fusion.particles.layout import ACCELERATION, BIAS, DRIFT, MOTION, PLACE, RANGE_BIAS, SIZE, VELOCITY
from coopnav.fusion.particles.likelihood import add_log_likelihood, suspect_faults
from coopnav.fusion.particles.lines import shared_residual
from coopnav.fusion.particles.settings import ParticleSettings
from coopnav.gnss.constants import LIGHT_SPEED_MPS
from coopnav.gnss.frames import enu_axes_at
from coopnav.kernel import Table, Vector
from coopnav.snapshot import Snapshot

if TYPE_CHECKING:
    from coopnav.fusion.drivable import DrivableArea

_START_MPS = (2.0, 2.0, 1.0, 2.0)
_BLIND_START_MPS = (15.0, 15.0, 1.0, 3000.0)  # without Doppler: any car, and a 10 ppm oscillator
_MILLISECOND_M = LIGHT_SPEED_MPS * 1e-3
_JUMP_SIGMAS = 4.0  # of the cloud, and of the scatter between satellites
_BIAS_JUMP_M, _DRIFT_JUMP_MPS = (4.0, 1000.0), (0.5, 30.0)  # never a jump below the first, always above the second
_JITTER_LASTS_S = 60.0
_STEADY_S = 4.0  # over shorter steps acceleration hardly changes, so the two ends' velocities tell the path


class ParticleTrack:
    def __init__(self, swarm: Swarm, origin_m: Vector, settings: ParticleSettings) -> None:
        self.swarm, self.origin_m, self._settings = swarm, origin_m, settings
        self.axes = enu_axes_at(origin_m)
        self._jitter_m = 0.0  # a clock that has jumped is expected to go on, as a phone's does

    @classmethod
    def starting(
        cls, position_m: Vector, sigma_m: float, motion: Vector, random: Random, settings: ParticleSettings
    ) -> "ParticleTrack":
        """`motion` is the ECEF velocity and the drift, or NaN. The clock bias is left for the first ranges to set."""
        track = cls(Swarm(SIZE, settings.particles, random, settings.variance_lag), position_m, settings)
        known = not math.isnan(motion[0])
        if known:
            track.swarm.mean[VELOCITY:DRIFT], track.swarm.mean[DRIFT] = track.axes @ motion[:3], motion[3]
        for row, sigma in enumerate((sigma_m,) * VELOCITY + (_START_MPS if known else _BLIND_START_MPS)):
            track.swarm.diffuse(row, sigma)
        return track

    @property
    def position_m(self) -> Vector:
        return self.origin_m + self.swarm.mean[:BIAS] @ self.axes

    @property
    def pvt(self) -> Vector:
        mean = self.swarm.mean
        return np.concatenate([self.position_m, mean[VELOCITY:DRIFT] @ self.axes, (mean[BIAS], mean[DRIFT])])

    @property
    def ranging(self) -> bool:
        """Whether the cloud has the states for UWB ranges, acceleration among them."""
        return len(self.swarm.mean) > SIZE

    def begin_step(self, interval_s: float) -> None:
        """Put the origin where the vehicle should be after the interval, move half way and draw the new velocities.

        Positions then advance by the mean of the velocities at both ends, of which `end_step` adds the second.
        """
        swarm, settings = self.swarm, self._settings
        ahead_m = swarm.mean[VELOCITY:DRIFT] * interval_s
        self.origin_m = self.position_m + ahead_m @ self.axes
        self.axes = enu_axes_at(self.origin_m)
        swarm.mean[:BIAS] = -ahead_m
        self.end_step(interval_s)
        level, wander = settings.acceleration_m2_s3, settings.wander_m2_s
        if self.ranging:
            level, wander = settings.jolt_m2_s3, settings.ranging_wander_m2_s
            self.renew_acceleration(interval_s)
            swarm.integrate(VELOCITY, ACCELERATION, 3, interval_s)
        unseen_s3 = interval_s**3 / 12 * min(interval_s / _STEADY_S, 1.0)
        for row, density in enumerate((level, level, settings.climb_m2_s3, settings.drift_m2_s3)):
            swarm.diffuse(
                row, math.sqrt((settings.bias_m2_s if row == BIAS else wander) * interval_s + density * unseen_s3)
            )
            swarm.diffuse(VELOCITY + row, math.sqrt(density * interval_s))
        if self._jitter_m:
            self._jitter_m *= math.exp(-interval_s / _JITTER_LASTS_S)
            swarm.diffuse(BIAS, self._jitter_m * math.sqrt(min(interval_s, 1.0)))

    def renew_acceleration(self, interval_s: float) -> None:
        """The state is the mean acceleration over the step, so the path within it is a parabola."""
        settings = self._settings
        for axis, sigma in enumerate((settings.acceleration_mps2, settings.acceleration_mps2, settings.climb_mps2)):
            self.swarm.fade(ACCELERATION + axis, math.exp(-interval_s / settings.acceleration_lasts_s), sigma)

    def end_step(self, interval_s: float) -> None:
        self.swarm.integrate(0, VELOCITY, 4, interval_s / 2)

    def weigh_motion(self, rates: Table) -> None:
        """Correct the velocity, the drift and any acceleration, with weights of their own."""
        swarm = self.swarm

        def weigh(log_weights: Samples) -> None:
            add_log_likelihood(rates, swarm.states[MOTION], swarm.mean[MOTION], 1.0, 1.0, log_weights)

        swarm.correct(slice(VELOCITY, RANGE_BIAS), weigh)

    def weigh_place(self, ranges: Table, power: float, rates: Table | None, drivable: "DrivableArea | None") -> None:
        """Correct the position and the clock bias; given `rates` too, correct all states with joint weights."""
        swarm, unbiased_share = self.swarm, 1.0
        if self._settings.soft_faults:
            uncertainty = swarm.covariance(PLACE) + np.diag(swarm.sampling_variances[PLACE])
            unbiased_share = suspect_faults(ranges, swarm.mean, uncertainty)

        def weigh(log_weights: Samples) -> None:
            add_log_likelihood(ranges, swarm.states, swarm.mean, power, unbiased_share, log_weights)
            if drivable:
                offsets_m = self.axes.T.astype(np.float32) @ swarm.states[:BIAS]
                prior = np.zeros_like(log_weights)
                drivable.add_log_prior(self.position_m, offsets_m, prior)
                log_weights += np.float32(power * self._settings.map_power) * prior
            if rates is not None:
                add_log_likelihood(rates, swarm.states[MOTION], swarm.mean[MOTION], 1.0, 1.0, log_weights)

        if len(ranges):
            swarm.correct(PLACE if rates is None else slice(None), weigh)

    def follow_drift(self, rates: Table) -> None:
        """Move the cloud after an oscillator whose frequency has jumped."""
        self._follow(MOTION, rates, _DRIFT_JUMP_MPS)

    def follow_bias(self, ranges: Table, first: bool) -> None:
        """Move the cloud after a clock that has jumped. Whole milliseconds cost it no certainty."""
        if len(ranges):
            jump_m, _ = shared_residual(ranges, self.swarm.mean)
            self.swarm.mean[BIAS] += jump_m if first else round(jump_m / _MILLISECOND_M) * _MILLISECOND_M
        self._jitter_m = max(self._jitter_m, self._follow(PLACE, ranges, _BIAS_JUMP_M))

    def snapshot(self) -> Snapshot:
        return {"origin_m": self.origin_m, "jitter_m": np.array(self._jitter_m), **self.swarm.snapshot()}

    @classmethod
    def restored(cls, snapshot: Snapshot, random: Random, settings: ParticleSettings) -> "ParticleTrack":
        track = cls(Swarm.restored(snapshot, random), snapshot["origin_m"].copy(), settings)
        track._jitter_m = float(snapshot["jitter_m"])
        return track

    def _follow(self, part: slice, lines: Table, limits: tuple[float, float]) -> float:
        """A jump is what the satellites agree on and the cloud cannot explain. Returns the doubt that it adds."""
        swarm, (least, most) = self.swarm, limits
        jump, scatter = shared_residual(lines, swarm.mean[part])
        if abs(jump) > (min(least + _JUMP_SIGMAS * scatter, most) if len(lines) >= 4 else most):
            design = lines["design"].mean(axis=0)
            if jump**2 > _JUMP_SIGMAS**2 * design @ swarm.covariance(part) @ design:
                swarm.mean[part.start + BIAS] += jump
                doubt = min(abs(jump), _JUMP_SIGMAS * (least + scatter))
                swarm.diffuse(part.start + BIAS, doubt)
                return doubt
        return 0.0

"""What the receiver estimates, and how that moves from one instant to the next.

The receiver's clock counts samples: it reads `origin_ns` at sample 0. The first eight states are those of
`fusion.estimate`. Two more follow:

- `TUNING`, in m/s: how much faster the clock bias grows than the carriers' drift says. It is zero when one
  oscillator drives both tuner and converter, and not when the tuner rounds its frequency or `--if` is off.
- `TIME_ERROR`, in seconds: true time minus the clock's corrected reading. Code phases and symbol edges fix time
  only within a symbol, so until a time of week is read it shows only in how far the satellites have moved.
"""

from dataclasses import dataclass, replace

import numpy as np

from coopnav.fusion.estimate import CLOCK_BIAS, CLOCK_DRIFT, POSITION, PVT_SIZE, VELOCITY
from coopnav.gnss.constants import LIGHT_SPEED_MPS
from coopnav.gnss.frames import enu_axes_at
from coopnav.kernel import Matrix, Vector

TUNING, TIME_ERROR, STATES = PVT_SIZE, PVT_SIZE + 1, PVT_SIZE + 2
LEVELS = [POSITION, POSITION + 1, POSITION + 2, CLOCK_BIAS]
RATES = [VELOCITY, VELOCITY + 1, VELOCITY + 2, CLOCK_DRIFT]
FIX_INTERVAL_NS = 100_000_000
FIX_INTERVAL_S = FIX_INTERVAL_NS * 1e-9

# Spectral densities. Harder manoeuvres and worse clocks are noticed in the Dopplers and given more.
_HORIZONTAL_M2_S3 = 2.0  # a car's speed changes by about 1.4 m/s in a second
_VERTICAL_M2_S3 = 0.2
_DRIFT_M2_S3 = 0.2  # a temperature-compensated crystal, shaken and warming
_WANDER_M2_S = 0.02  # lets the position and clock follow slow changes in the ranges' errors
_TUNING_M2_S3 = 1e-5


@dataclass(frozen=True, slots=True, eq=False)
class Solution:
    """A Gaussian belief about the state at one instant of the sample stream."""

    origin_ns: int
    clock_s: float  # since sample 0
    mean: Vector
    covariance: Matrix

    @property
    def time_ns(self) -> int:
        """GPS time."""
        offset_s = self.clock_s - self.mean[CLOCK_BIAS] / LIGHT_SPEED_MPS + self.mean[TIME_ERROR]
        return self.origin_ns + round(offset_s * 1e9)

    @property
    def time_sigma_s(self) -> float:
        return float(max(self.covariance[TIME_ERROR, TIME_ERROR], 0.0) ** 0.5)

    def clock_s_at(self, time_ns: int) -> float:
        """What the clock will read at a GPS time."""
        return self.clock_s + (time_ns - self.time_ns) * 1e-9 / (1 - clock_rate_mps(self.mean) / LIGHT_SPEED_MPS)

    def at(self, clock_s: float) -> "Solution":
        """Carried forward or back by the motion model."""
        transition, noise = motion(self.mean, clock_s - self.clock_s)
        covariance = transition @ self.covariance @ transition.T + noise
        return Solution(self.origin_ns, clock_s, transition @ self.mean, covariance)

    def given_time_error(self, error_s: float) -> "Solution":
        """Conditioned on the time error being exactly this."""
        if not self.time_sigma_s:
            return self
        gain = self.covariance[TIME_ERROR] / self.time_sigma_s**2
        covariance = self.covariance - np.outer(gain, self.covariance[TIME_ERROR])
        covariance[TIME_ERROR] = covariance[:, TIME_ERROR] = 0.0
        return replace(self, mean=self.mean + gain * (error_s - self.mean[TIME_ERROR]), covariance=covariance)

    def rebased(self, bias_ns: int, time_error_ns: int) -> "Solution":
        """The same belief with part of the clock bias and of the time error moved into the origin.

        `time_error_ns` must be whole symbols, or the replicas would shift.
        """
        mean = self.mean.copy()
        mean[CLOCK_BIAS] -= bias_ns * 1e-9 * LIGHT_SPEED_MPS
        mean[TIME_ERROR] -= time_error_ns / 1e9
        return replace(self, origin_ns=self.origin_ns - bias_ns + time_error_ns, mean=mean)


def clock_rate_mps(state: Vector) -> float:
    return float(state[CLOCK_DRIFT] + state[TUNING])


def motion(state: Vector, interval_s: float) -> tuple[Matrix, Matrix]:
    """The transition matrix and the process noise: steady velocity and drift, under white acceleration."""
    transition = np.eye(STATES)
    transition[LEVELS, RATES] = transition[CLOCK_BIAS, TUNING] = interval_s
    up = enu_axes_at(state)[2]
    density = np.diag([_HORIZONTAL_M2_S3] * 3 + [_DRIFT_M2_S3])
    density[:3, :3] += (_VERTICAL_M2_S3 - _HORIZONTAL_M2_S3) * np.outer(up, up)
    noise = acceleration_noise(density, interval_s)
    noise[LEVELS, LEVELS] += _WANDER_M2_S * abs(interval_s)
    noise[TUNING, TUNING] = _TUNING_M2_S3 * abs(interval_s)
    return transition, noise


_INTO_LEVELS, _INTO_RATES = np.eye(STATES)[:, LEVELS], np.eye(STATES)[:, RATES]


def acceleration_noise(density: Matrix, interval_s: float) -> Matrix:
    """The process noise of a spectral density over the four `RATES`."""
    middle = _INTO_RATES + _INTO_LEVELS * (interval_s / 2)
    within = _INTO_LEVELS @ density @ _INTO_LEVELS.T * (interval_s**2 / 12)
    return abs(interval_s) * (middle @ density @ middle.T + within)


def variances_along(design: Matrix, covariance: Matrix) -> Vector:
    """The variance of each row of `design` times the state."""
    return np.maximum(((design @ covariance) * design).sum(axis=1), 0.0)

"""What is known before a snapshot: from the user, or from the snapshot before.

A snapshot's clock starts at its own tag, so `TIME_ERROR` is the tag's error. Its bias is new every time.
"""

from dataclasses import replace

import numpy as np

from coopnav.fusion.estimate import CLOCK_BIAS, CLOCK_DRIFT, POSITION, VELOCITY
from coopnav.gnss.constants import LIGHT_SPEED_MPS
from coopnav.gnss.frames import enu_axes_at
from coopnav.kernel import Vector
from coopnav.receiver.state import STATES, TIME_ERROR, TUNING, Solution

PLACE_SIGMAS_M = (35e3, 35e3, 4e3)  # east, north and up: 50 km is well inside, and so is an airliner
TIME_SIGMA_S = 20.0

_SPEED_SIGMAS_MPS = (80.0, 80.0, 15.0)
_DRIFT_SIGMA_MPS = 300.0  # one part in a million; a larger offset is found from one satellite first
_BIAS_SIGMA_M = 1e6  # level over a code period
_TAG_JITTER_S, _TAG_DRIFT = 0.002, 3e-5  # of a watch crystal
_SURPRISES = {POSITION: 100.0, VELOCITY: 10.0}  # allowed for in the search, beyond the motion model
_SURPRISE_DRIFT_MPS, _SURPRISE_TIME_S = 10.0, 0.1


def wide(tag_ns: int, clock_s: float, near: Vector) -> Solution:
    """Knows only roughly the place, time error and oscillator of the state `near`."""
    mean, covariance, axes = near.copy(), np.zeros((STATES, STATES)), enu_axes_at(near)
    mean[VELOCITY : VELOCITY + 3] = 0.0
    for first, sigmas in ((POSITION, PLACE_SIGMAS_M), (VELOCITY, _SPEED_SIGMAS_MPS)):
        covariance[first : first + 3, first : first + 3] = axes.T * np.square(sigmas) @ axes
    clock = [CLOCK_BIAS, CLOCK_DRIFT, TIME_ERROR]
    covariance[clock, clock] = np.square([_BIAS_SIGMA_M, _DRIFT_SIGMA_MPS, TIME_SIGMA_S])
    return Solution(tag_ns, clock_s, mean, covariance)


def carried(last: Solution, tag_ns: int, clock_s: float) -> Solution | None:
    """By the motion model; None after so long a pause that it says less than `wide`."""
    interval_s = (tag_ns - last.origin_ns) * 1e-9 + clock_s - last.clock_s
    moved = with_bias(last, 0.0).at(last.clock_s + interval_s)
    mean, covariance = moved.mean, moved.covariance
    mean[CLOCK_BIAS] = covariance[CLOCK_BIAS] = covariance[:, CLOCK_BIAS] = covariance[TUNING, TUNING] = 0.0
    covariance[CLOCK_BIAS, CLOCK_BIAS] = _BIAS_SIGMA_M**2
    covariance[TIME_ERROR, TIME_ERROR] += _TAG_JITTER_S**2 + (_TAG_DRIFT * interval_s) ** 2
    known = np.trace(covariance[:3, :3]) < PLACE_SIGMAS_M[2] ** 2
    return Solution(tag_ns, clock_s, mean, covariance) if known else None


def with_bias(solution: Solution, bias_m: float) -> Solution:
    """The same true time with another clock bias."""
    mean = solution.mean.copy()
    mean[TIME_ERROR] += (bias_m - mean[CLOCK_BIAS]) / LIGHT_SPEED_MPS
    mean[CLOCK_BIAS] = bias_m
    return replace(solution, mean=mean)


def for_search(prior: Solution) -> Solution:
    sigmas = np.zeros(STATES)
    for first, sigma in _SURPRISES.items():
        sigmas[first : first + 3] = sigma
    sigmas[CLOCK_DRIFT], sigmas[TIME_ERROR] = _SURPRISE_DRIFT_MPS, _SURPRISE_TIME_S
    return replace(prior, covariance=prior.covariance + np.diag(sigmas**2))

"""The backward pass for recorded logs (Rauch, Tung and Striebel), over each fix's link to the one before."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from coopnav.filters.algebra import cholesky_in_place, dot, solve_in_place, transform_covariance
from coopnav.filters.kalman import update
from coopnav.fusion.estimate import CLOCK_BIAS, PVT_SIZE, VELOCITY, Estimate, Link
from coopnav.fusion.integrity import protection_level_m
from coopnav.fusion.kalman.evidence import repetition
from coopnav.fusion.kalman.track import Track
from coopnav.fusion.kalman.tuning import Motion
from coopnav.kernel import Matrix, Vector, kernel

BLOCK, LOOK_AHEAD = 12_000, 6_000
"""Fixes are smoothed a block at a time, each with at least this many after it, so memory is bounded."""

_VELOCITY_SIGMA_MPS = 0.7  # of an estimator that states none
_ERROR_LASTS_S = 10.0
_OUTLIER_SIGMAS = 2.0
_UNKNOWN = np.full(PVT_SIZE, 1e3)
_SLOTS = np.array([[0, 1, 2]] * 3 + [[3, 4, 5]] * 3)

_Linked = tuple[Estimate, Link]


def smoothed(estimates: Iterable[Estimate]) -> Iterator[Estimate]:
    """The same estimates, each improved by those after it. If the input fails, those so far still come out."""
    held: list[_Linked] = []
    try:
        for linked in _linked(estimates):
            held.append(linked)
            if len(held) == BLOCK + LOOK_AHEAD:
                done, held = _backward(held)[:BLOCK], held[BLOCK:]
                yield from done
    except Exception:
        yield from _backward(held)
        raise
    yield from _backward(held)


def _backward(estimates: list[_Linked]) -> list[Estimate]:
    results: list[Estimate] = []
    later: tuple[Vector, Matrix] | None = None
    for estimate, link in reversed(estimates):
        mean, covariance = later or (link.mean[:PVT_SIZE].copy(), link.covariance[:PVT_SIZE, :PVT_SIZE].copy())
        later = _step_back(link.mean, link.covariance, mean, covariance) if link.continued else None
        pvt = estimate.pvt.copy()
        pvt[:CLOCK_BIAS] = mean[:CLOCK_BIAS]  # the clock stays the one that gave the fix its time
        if estimate.link:  # any other estimator's errors last for an unknown time, so its uncertainty stands
            position_m2 = covariance[:3, :3].copy()
            estimate = replace(estimate, covariance_m2=position_m2, hpl_m=protection_level_m(pvt, position_m2))
        results.append(replace(estimate, pvt=pvt, link=None))
    return results[::-1]


def _linked(estimates: Iterable[Estimate]) -> Iterator[_Linked]:
    """Gives links to the estimates that have none, by following them with a vehicle's motion model."""
    track: Track | None = None
    link: Link | None
    broken = False
    for estimate in estimates:
        if estimate.link:
            link = replace(estimate.link, continued=False) if broken else estimate.link
            track, broken = None, False
        else:
            if track is None or track.lost_by(estimate.time_ns):
                track = Track.starting(estimate.time_ns, np.nan_to_num(estimate.pvt), _UNKNOWN, Motion())
            link, broken = _follow(track, estimate), True
        assert link is not None
        yield estimate, link


def _follow(track: Track, estimate: Estimate) -> Link | None:
    step_s = (estimate.time_ns - track.time_ns) * 1e-9
    track.advance(estimate.time_ns)
    track.supported_ns = track.time_ns
    variances_m2, axes = np.linalg.eigh(estimate.covariance_m2)
    design = np.vstack([axes.T, np.eye(3)])
    mean, covariance = track.belief.mean, track.belief.covariance
    offset = estimate.pvt - mean[:PVT_SIZE]
    innovations = np.r_[axes.T @ offset[:VELOCITY], offset[VELOCITY:CLOCK_BIAS]]
    repeated = repetition(step_s / _ERROR_LASTS_S) if step_s else 1.0
    variances = np.r_[variances_m2 * repeated, np.full(3, _VELOCITY_SIGMA_MPS**2)] * np.isfinite(innovations)
    innovations = np.nan_to_num(innovations)
    predicted = np.r_[np.diag(axes.T @ covariance[:3, :3] @ axes), np.diag(covariance)[VELOCITY:CLOCK_BIAS]]
    variances *= 1 + innovations**2 / (_OUTLIER_SIGMAS**2 * (variances / repeated + predicted))
    update(mean, covariance, _SLOTS, design, innovations, variances)
    return track.conclude(estimate.signals, estimate.status).link


@kernel
def _step_back(joint_mean: Vector, joint: Matrix, mean: Vector, covariance: Matrix) -> tuple[Vector, Matrix]:
    """The previous PVT given everything, from its regression on the present one and that one's smoothed moments."""
    factor, gain = np.empty((PVT_SIZE, PVT_SIZE)), np.empty((PVT_SIZE, PVT_SIZE))
    shift, change = np.empty(PVT_SIZE), np.empty((PVT_SIZE, PVT_SIZE))
    for row in range(PVT_SIZE):
        shift[row] = mean[row] - joint_mean[row]
        for column in range(PVT_SIZE):
            factor[row, column], gain[row, column] = joint[row, column], joint[PVT_SIZE + row, column]
            change[row, column] = covariance[row, column] - joint[row, column]
    if cholesky_in_place(factor):
        for row in range(PVT_SIZE):
            solve_in_place(factor, gain[row])
    else:
        gain.fill(0.0)
    earlier_mean, earlier = np.empty(PVT_SIZE), transform_covariance(gain, change)
    for row in range(PVT_SIZE):
        earlier_mean[row] = joint_mean[PVT_SIZE + row] + dot(gain[row], shift)
        for column in range(PVT_SIZE):
            earlier[row, column] += joint[PVT_SIZE + row, PVT_SIZE + column]
    return earlier_mean, earlier

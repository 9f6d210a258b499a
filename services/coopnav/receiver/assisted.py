"""Starting from a rough place and time, and starting again from a solution that was lost. No message is read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from coopnav.fusion.estimate import CLOCK_BIAS, CLOCK_DRIFT, POSITION, VELOCITY
from coopnav.gnss.constants import LIGHT_SPEED_MPS
from coopnav.gnss.ephemeris import NavigationRecord
from coopnav.gnss.positions import Place
from coopnav.kernel import Vector
from coopnav.receiver.acquisition import COLD_DWELL, choose_tuning, find_anchor
from coopnav.receiver.audit import FEWEST_SATELLITES
from coopnav.receiver.broadcasts import Broadcasts
from coopnav.receiver.coarse import UNKNOWN_BIAS_M, Start, solve_coarse
from coopnav.receiver.detection import Detection, refine
from coopnav.receiver.frontend import Baseband
from coopnav.receiver.search import Dwell, search
from coopnav.receiver.sky import Sky, View
from coopnav.receiver.state import LEVELS, RATES, STATES, TIME_ERROR, TUNING, Solution, variances_along

MEDIUM_DWELL, LONG_DWELL = Dwell(8, 0.24), Dwell(10, 1.0)
PLACE_SIGMA_M, TIME_SIGMA_S = 50e3, 2.0

_SPEED_SIGMA_MPS = 300.0
_ANCHORS = 4  # the highest satellites
_WELL_CHECKED = 6  # satellites: one more than the unknowns
_PLENTY = 8  # satellites; if so many contradict the assistance, a longer dwell would only find them again
_WIDEST_POSITION_SIGMA_M = 150.0  # the correlators' reach
_WIDE_SIGMAS, _NARROW_SIGMAS = 25.0, 6.0  # a steady turn or a warming crystal soon outruns a random walk
_LEAST_SPAN_HZ = 150.0


@dataclass(frozen=True, slots=True)
class Assistance:
    """Any part may be missing; an assisted start needs all three."""

    navigation: Sequence[NavigationRecord] = ()
    time_ns: int | None = None  # of the first sample
    near: Place | None = None

    def prior(self) -> Solution | None:
        if not self.navigation or self.time_ns is None or self.near is None:
            return None
        return rough_prior(self.time_ns, self.near.ecef_m())


def rough_prior(origin_ns: int, position_m: Vector) -> Solution:
    """All that an assisted start assumes, given about when sample 0 was taken and about where."""
    mean, sigmas = np.zeros(STATES), np.full(STATES, _SPEED_SIGMA_MPS)
    mean[POSITION : POSITION + 3], sigmas[POSITION : POSITION + 3] = position_m[:3], PLACE_SIGMA_M
    sigmas[[CLOCK_DRIFT, TUNING]], sigmas[CLOCK_BIAS], sigmas[TIME_ERROR] = 1e5, UNKNOWN_BIAS_M, TIME_SIGMA_S
    return Solution(origin_ns, 0.0, mean, np.diag(sigmas**2))


@dataclass(frozen=True, slots=True)
class _Rung:
    dwell: Dwell
    offset_share: float  # of the oscillator's whole range; a long dwell over all of it would take too long
    motion_hz: float  # how far the receiver's own motion may part two satellites' Dopplers


_LADDER = (_Rung(COLD_DWELL, 1.0, 3000.0), _Rung(MEDIUM_DWELL, 0.1, 1000.0), _Rung(LONG_DWELL, 0.03, 600.0))
_WIDE_RUNG, _QUICK_RUNG = _Rung(Dwell(4, 0.2), 0.6, 1000.0), _Rung(COLD_DWELL, 0.04, 1000.0)
_QUICK_PAUSE_S, _LONGEST_PAUSE_S = 1.0, 10.0


class AssistedSearch:
    """Tries ever longer dwells. One satellite reveals the oscillator's offset, and then the rest are cheap to find.

    Once all have failed they are repeated ever more seldom, with a quick look each second between.
    """

    def __init__(self, prior: Solution, sky: Sky, broadcasts: Broadcasts) -> None:
        self._prior, self._sky, self._broadcasts = prior, sky, broadcasts
        self._offset_hz: float | None = None
        self._attempts, self._last_s, self._due_s = 0, 0.0, 0.0
        self._contradicted = False
        self.most_found: list[Detection] = []

    @property
    def exhausted(self) -> bool:
        """Whether every dwell has been tried once."""
        return self._attempts >= len(_LADDER)

    def poll(self, samples: Baseband, last: bool) -> Start | None:
        """Search the latest samples if that is due.

        With `last` no more will come, so it is due, and a start that is hard to check is taken too.
        """
        now_s, cycle = samples.end / samples.rate_hz, (*_LADDER, _WIDE_RUNG)
        rung = cycle[self._attempts % len(cycle)]
        if last or now_s >= max(self._due_s, rung.dwell.duration_s + 2 * self._sky.signal.period_s):
            self._attempts += 1
            self._due_s = now_s + (min(now_s / 2, _LONGEST_PAUSE_S) if self.exhausted else 0.0)
        elif self.exhausted and now_s >= self._last_s + _QUICK_PAUSE_S:
            rung = _QUICK_RUNG
        else:
            return None
        self._last_s = now_s
        self._broadcasts.advance(self._prior.time_ns + round(now_s * 1e9))
        return self._attempt(samples, _QUICK_RUNG if self._contradicted else rung, last)

    def _attempt(self, samples: Baseband, rung: _Rung, last: bool) -> Start | None:
        signal, self._contradicted = self._sky.signal, False
        samples = samples.latest(rung.dwell.duration_s + signal.period_s)
        prior = replace(self._prior, clock_s=_middle_s(samples))
        view = self._sky.view(prior)
        highest = np.argsort(-view.sights["elevation_rad"])[:_ANCHORS]
        expected_hz = dict(zip(view.satellites.tolist(), view.dopplers_hz.tolist(), strict=True))
        reach_hz = rung.motion_hz + rung.offset_share * self._sky.settings.max_offset_ppm * 1e-6 * signal.carrier_hz
        anchors = {each: expected_hz[each] + (self._offset_hz or 0.0) for each in view.satellites[highest].tolist()}
        if not (anchor := find_anchor(samples, signal, rung.dwell, anchors, reach_hz)):
            return None
        self._offset_hz = anchor[0].replica.doppler_hz - expected_hz[anchor[0].replica.satellite]
        tuning_hz = choose_tuning(samples, signal, rung.dwell, anchor[0], self._offset_hz)
        half_hz = np.full(len(view.sights), rung.motion_hz)
        detections = _find(samples, view, rung.dwell, self._offset_hz, half_hz, tuning_hz)
        self.most_found = max(self.most_found, detections, key=len)
        if len(detections) < (FEWEST_SATELLITES if last or self.exhausted else _WELL_CHECKED):
            return None
        start = solve_coarse(detections, prior, self._sky, samples.rate_hz)
        self._contradicted = start is None and len(detections) >= _PLENTY
        return _anew(start, prior, self._sky)


def recover(samples: Baseband, coasted: Solution, sky: Sky, dwell: Dwell, slipped: bool) -> tuple[Start, bool] | None:
    """A start from the latest samples, and whether the time has jumped, which means that samples were lost.

    `slipped` says that the coasted time is already known to be wrong.
    """
    samples = samples.latest(dwell.duration_s + sky.signal.period_s)
    coasted = coasted.at(_middle_s(samples))
    view = sky.view(coasted)
    sigmas = _WIDE_SIGMAS if dwell is COLD_DWELL else _NARROW_SIGMAS
    spans_hz = sigmas * np.sqrt(variances_along(view.rate_design, coasted.covariance)) / sky.signal.wavelength_m
    detections = _find(samples, view, dwell, 0.0, spans_hz + _LEAST_SPAN_HZ, view.tuning_hz)
    variances = np.diag(coasted.covariance).copy()
    variances[LEVELS] = 9 * variances[LEVELS] + 1000.0**2
    variances[RATES] = 9 * variances[RATES] + 30.0**2
    prior = replace(coasted, covariance=np.diag(variances))
    start = solve_coarse(detections, prior, sky, samples.rate_hz)
    if start and len(start.detections) >= len(detections) - 1 and not slipped:
        step_m = start.solution.mean[CLOCK_BIAS] - coasted.mean[CLOCK_BIAS]
        allowed_m2 = coasted.covariance[CLOCK_BIAS, CLOCK_BIAS] + start.solution.covariance[CLOCK_BIAS, CLOCK_BIAS]
        if step_m**2 < _WIDE_SIGMAS**2 * allowed_m2:
            return (start, False) if _steerable(start.solution) else None
    variances[CLOCK_BIAS], variances[TIME_ERROR] = UNKNOWN_BIAS_M**2, TIME_SIGMA_S**2
    prior = replace(coasted, covariance=np.diag(variances))
    start = _anew(solve_coarse(detections, prior, sky, samples.rate_hz), prior, sky)
    if start is None:
        return None
    jump_s = abs(start.solution.time_ns - coasted.time_ns) * 1e-9
    moved_s = (
        abs(start.clock_step_s) - _WIDE_SIGMAS * coasted.covariance[CLOCK_BIAS, CLOCK_BIAS] ** 0.5 / LIGHT_SPEED_MPS
    )
    return start, slipped or moved_s > 1e-7 or jump_s > 5 * start.solution.time_sigma_s


def _middle_s(samples: Baseband) -> float:
    return (samples.first + samples.end) / 2 / samples.rate_hz


def _find(
    samples: Baseband, view: View, dwell: Dwell, offset_hz: float, half_hz: Vector, tuning_hz: float
) -> list[Detection]:
    rows = zip(view.satellites.tolist(), (view.dopplers_hz + offset_hz).tolist(), half_hz.tolist(), strict=True)
    spans_hz = {satellite: (hz - half, hz + half) for satellite, hz, half in rows}
    return refine(samples, view.signal, dwell, search(samples, view.signal, dwell, spans_hz, tuning_hz))


def _steerable(solution: Solution) -> bool:
    return bool(np.trace(solution.given_time_error(0.0).covariance[:3, :3]) < _WIDEST_POSITION_SIGMA_M**2)


def _anew(start: Start | None, prior: Solution, sky: Sky) -> Start | None:
    """The start with its clock set to GPS time. One that nothing checks must at least lie where the prior said."""
    if start is None or not _steerable(start.solution):
        return None
    solution, symbol_ns = start.solution, sky.signal.symbol_ns
    if len(start.detections) < _WELL_CHECKED:
        moved = np.abs(solution.mean - prior.mean) / np.sqrt(np.diag(prior.covariance))
        if max(np.linalg.norm(moved[:3]), moved[VELOCITY : VELOCITY + 3].max(), moved[TIME_ERROR]) > 2:
            return None
    bias_ns = round(solution.mean[CLOCK_BIAS] / LIGHT_SPEED_MPS * 1e9)
    whole_ns = round(solution.mean[TIME_ERROR] * 1e9 / symbol_ns) * symbol_ns
    return replace(start, solution=solution.rebased(bias_ns, whole_ns))

"""One snapshot after another to fixes: detect, weigh, and filter if that is wanted."""

from dataclasses import replace

import numpy as np

from coopnav.fusion.estimate import CLOCK_BIAS, PVT_SIZE, Estimate, to_fix
from coopnav.fusion.integrity import MAX_COAST_S, protection_level_m
from coopnav.fusion.point import plausible
from coopnav.gnss.fix import SIGNAL_USE, Fix, Status
from coopnav.kernel import Matrix, Table, Vector
from coopnav.receiver.audit import FEWEST_SATELLITES
from coopnav.receiver.frontend import Baseband
from coopnav.receiver.reports import signal_use
from coopnav.receiver.sky import Sky
from coopnav.receiver.snapshots import priors
from coopnav.receiver.snapshots.collective import Agreement
from coopnav.receiver.snapshots.conditioning import Conditioned, condition
from coopnav.receiver.snapshots.detection import detect, retuned
from coopnav.receiver.snapshots.measuring import measure
from coopnav.receiver.snapshots.weighing import RANGED, Likelihoods
from coopnav.receiver.state import RATES, STATES, TIME_ERROR, Solution

_OFF_CENTRE_M = 100.0  # a range further than this from its replica is correlated again
_UNSOLVED_TIME_S = 1.0  # as four satellites leave it; the place is then a kilometre or more off
_FIRST_RETUNINGS, _RETUNING_PAUSE = 3, 10  # snapshots; the search is slow, and a log may begin with hours indoors
_RESTART_SIGMAS = 6.0
_PRESENT_LOG_RATIO = 4.0
_AGREEING_NATS = 5.5  # below a satellite's own peak; its floor is at 6.9
_LASTING_SIGMA_M = 3.0  # of a range from the zenith: orbit, clock, ionosphere and standing echoes


class Locator:
    """The last fix always narrows the next search. Only a filtered fix also owes anything to it."""

    def __init__(self, sky: Sky, near_m: Vector, time_error_s: float, filtered: bool) -> None:
        self._sky, self._filtered = sky, filtered
        self._near = np.zeros(STATES)
        self._near[:3], self._near[TIME_ERROR] = near_m, time_error_s
        self._last: Solution | None = None
        self._lasting_m2 = np.zeros((3, 3))
        self._searches = 0
        self.most_clear = 0
        """The most satellites that any one snapshot has shown beyond doubt."""

    @property
    def time_error_s(self) -> float:
        return float(self._near[TIME_ERROR])

    def locate(self, tag_ns: int, samples: Baseband) -> Fix | None:
        snapshot, middle_s = condition(samples), samples.duration_s / 2
        carried = priors.carried(self._last, tag_ns, middle_s) if self._last else None
        found = self._search(snapshot, priors.wide(tag_ns, middle_s, self._near), carried)
        if found is None:
            return self._coast(carried)
        near = found.mean.copy()
        near[:3], near[TIME_ERROR] = self._near[:3], self._near[TIME_ERROR]
        prior = priors.wide(tag_ns, middle_s, near)
        likelihoods = measure(snapshot, self._sky.view(found), self._sky.settings)
        solution = likelihoods.posterior(prior, found)
        if np.abs(likelihoods.view.range_design @ (solution.mean - found.mean)).max() > _OFF_CENTRE_M:
            likelihoods = measure(snapshot, self._sky.view(solution), self._sky.settings)
            solution = likelihoods.posterior(prior, solution)
        lasting_m2 = np.zeros((3, 3))
        if self._filtered and carried:
            carried = priors.with_bias(carried, solution.mean[CLOCK_BIAS])
            if _compatible(solution, carried):
                solution = likelihoods.posterior(carried, solution)
                lasting_m2 = self._lasting_m2 = _lasting_m2(likelihoods)
        signals = _signal_use(likelihoods, solution)
        used = signals["used"].sum()
        if used < FEWEST_SATELLITES and not lasting_m2.any():
            return self._coast(carried)
        self._last, self._near = solution, priors.with_bias(solution, 0.0).mean
        sound = 2 * used >= np.isfinite(signals["cn0_dbhz"]).sum() and solution.time_sigma_s < _UNSOLVED_TIME_S
        status = Status.MEASURED if sound else Status.SUSPECT
        return _make_fix(solution, lasting_m2, signals, Status.COASTED if used < FEWEST_SATELLITES else status)

    def _search(self, snapshot: Conditioned, wide: Solution, carried: Solution | None) -> Solution | None:
        """Ever wider. The oscillator's whole range is searched only until its offset is known."""
        weak = None
        if carried and (found := self._believed(detect(snapshot, priors.for_search(carried), self._sky), 1)):
            if found.picked >= FEWEST_SATELLITES:
                return found.solution
            weak = found.solution if self._filtered and found.clear and not found.contradicted else None
        found = self._believed(detect(snapshot, wide, self._sky), FEWEST_SATELLITES)
        self._searches += 1
        due = self._searches <= _FIRST_RETUNINGS or self._searches % _RETUNING_PAUSE == 0
        if not found and not self._last and due and (tuned := retuned(snapshot, wide, self._sky)):
            found = self._believed(detect(snapshot, tuned, self._sky), FEWEST_SATELLITES)
        if found and (found.picked > len(RANGED) or found.clear >= FEWEST_SATELLITES):
            return found.solution  # with none to spare, so wide a search could have taken noise for a satellite
        return weak

    def _believed(self, found: Agreement | None, fewest: int) -> Agreement | None:
        """Any five ranges fit some place and time, so the clear satellites that do not fit must be few."""
        if found is None:
            return None
        self.most_clear = max(self.most_clear, found.clear)
        spare = found.picked - len(RANGED)
        sound = found.certain and found.picked >= fewest and found.contradicted <= max(spare - 1, 0)
        return found if sound and plausible(found.solution.mean) else None

    def _coast(self, carried: Solution | None) -> Fix | None:
        if not (self._filtered and carried and self._last):
            return None
        if (carried.origin_ns - self._last.origin_ns) * 1e-9 > MAX_COAST_S:
            return None
        return _make_fix(carried, self._lasting_m2, np.zeros(0, SIGNAL_USE), Status.COASTED)


def _compatible(alone: Solution, carried: Solution) -> bool:
    """False after a manoeuvre, or a step of the tags, that the motion model did not allow for."""
    states = [*range(3), *RATES, TIME_ERROR]
    apart, covariance = (alone.mean - carried.mean)[states], alone.covariance + carried.covariance
    return bool(apart @ np.linalg.solve(covariance[np.ix_(states, states)], apart) < _RESTART_SIGMAS**2 + len(states))


def _lasting_m2(likelihoods: Likelihoods) -> Matrix:
    """The filter takes every error for fresh, so those that last are carried through the geometry here."""
    view, present = likelihoods.view, likelihoods.log_ratios > _PRESENT_LOG_RATIO
    design, weights = view.range_design[present][:, RANGED], 1 / likelihoods.ranges.peaks()[1][present]
    known = np.diag(1 / np.square([*[priors.PLACE_SIGMAS_M[2]] * 4, priors.TIME_SIGMA_S]))
    gain = np.linalg.solve(design.T * weights @ design + known, design.T * weights)[:3]
    return gain * (_LASTING_SIGMA_M * view.error_scales[present]) ** 2 @ gain.T


def _signal_use(likelihoods: Likelihoods, solution: Solution) -> Table:
    view, ranges = likelihoods.view, likelihoods.ranges
    offsets_m = view.range_design @ (solution.mean - view.solution.mean)
    present = likelihoods.log_ratios > _PRESENT_LOG_RATIO
    fits = np.array([np.interp(at, ranges.offsets, curve) for at, curve in zip(offsets_m, ranges.values, strict=True)])
    return signal_use(
        view,
        np.where(present, likelihoods.cn0_dbhz, np.nan),
        np.where(present, ranges.peaks()[0] - offsets_m, np.nan),
        present & (fits > -np.minimum(_AGREEING_NATS, likelihoods.log_ratios / 2)),
    )


def _make_fix(solution: Solution, lasting_m2: Matrix, signals: Table, status: Status) -> Fix:
    pvt, covariance_m2 = solution.mean[:PVT_SIZE].copy(), solution.covariance[:3, :3] + lasting_m2
    pvt[CLOCK_BIAS] = np.nan  # known only within a code period, and part of the time error
    estimate = Estimate(solution.origin_ns, pvt, covariance_m2, signals, status, protection_level_m(pvt, covariance_m2))
    return replace(to_fix(estimate), time_error_s=float(priors.with_bias(solution, 0.0).mean[TIME_ERROR]))

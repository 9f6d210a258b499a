"""The loop that every steered mode shares: predict, steer the replicas, correlate, update (Dampf 2021, figure 6.6)."""

from dataclasses import replace

import numpy as np

from coopnav.gnss.epoch import Epoch, blank_signals
from coopnav.gnss.fix import Fix, Status
from coopnav.receiver.audit import CLEAR_SNR, Audit, Verdict
from coopnav.receiver.broadcasts import Broadcasts
from coopnav.receiver.correlator import Replica, Sums, correlate, noise_sigma
from coopnav.receiver.edges import EdgeWatch
from coopnav.receiver.frontend import Baseband
from coopnav.receiver.likelihood import make_maps
from coopnav.receiver.listener import Listener
from coopnav.receiver.look import Look, MakeFilter, Sifter
from coopnav.receiver.posterior.rivals import two_modes
from coopnav.receiver.reports import SatelliteState, make_epoch, make_fix, nearest_fix_time_ns, signal_use
from coopnav.receiver.sky import Sky, View
from coopnav.receiver.state import (
    FIX_INTERVAL_NS,
    FIX_INTERVAL_S,
    STATES,
    TIME_ERROR,
    Solution,
    acceleration_noise,
    motion,
    variances_along,
)
from coopnav.receiver.strength import Strengths, cn0_dbhz

_WIDEST_TIME_SIGMA_S = 0.1  # with more, the posterior is a ridge too long for the correlators' reach
_PEAK_ENERGY = 26.0  # Σ|P|²/2 of five symbols; noise passes it in one map of a hundred thousand
_SURPRISE = 3.0  # the median squared Doppler error over its variance; 0.45 is normal
_LOOKS_PER_WATCH = 10  # for a second mode, which takes a far wider bank than the filters
_LARGEST_TIME_STEP_S = 10.0
_EDGE_SLACK_PERIODS = 2  # a weak start may miss the edges by this much and still read the time


class Navigator:
    """Makes a fix on every whole tenth of GPS time from `first_ns` on.

    A time error that the satellites' motion cannot show, as with only four of them, is held at a guess and
    counted into the reported covariance until the time of week is read.
    """

    def __init__(self, start: Solution, first_ns: int, sky: Sky, broadcasts: Broadcasts, make: MakeFilter) -> None:
        self._sky, self._broadcasts, self._make = sky, broadcasts, make
        self._held = np.zeros((STATES, STATES))
        if start.time_sigma_s > _WIDEST_TIME_SIGMA_S:
            guess = start.given_time_error(0.0)
            start, self._held = guess, start.covariance - guess.covariance
        self.filter = make(start.mean, start.covariance, sky.settings)
        self._origin_ns, self._clock_s, self._next_ns = start.origin_ns, start.clock_s, first_ns
        self._strengths, self._audit, self._listener = Strengths(), Audit(), Listener(broadcasts)
        self._symbols = FIX_INTERVAL_NS // sky.signal.symbol_ns
        self._edges, self._odd_offset = EdgeWatch(sky.signal.periods_per_symbol), 0
        self._looks, self._second_mode = 0, False
        self.look: Look | None = None
        self.fitted = start
        """What the filter made of `look`. Unlike `solution`, it stays in that look's time when the time is read."""
        self.verdict: Verdict | None = None
        self.time_slipped = False
        """Whether the message has contradicted a time that it gave, which only lost samples can cause."""

    @property
    def solution(self) -> Solution:
        return Solution(self._origin_ns, self._clock_s, self.filter.mean, self.filter.covariance + self._held)

    @property
    def next_clock_s(self) -> float:
        """The instant of the next fix. Its symbols end at most `reach_s` later."""
        return self.solution.clock_s_at(self._next_ns)

    @property
    def reach_s(self) -> float:
        return (self._symbols / 2 + 0.6) * self._sky.signal.symbol_s

    def step(self, samples: Baseband) -> tuple[Fix, Epoch]:
        clock_s = self.next_clock_s
        self.filter.propagate(*motion(self.filter.mean, clock_s - self._clock_s))
        self._clock_s = clock_s
        self._broadcasts.advance(self._next_ns)
        look, replicas, firsts = self._look_at(samples)
        if lateness := self._edges.lateness(look):
            self._move_edges(lateness)
            look, replicas, firsts = self._look_at(samples)
        if isinstance(self.filter, Sifter):
            look = self.filter.sift(look)
        self.look, view = look, look.view
        self._allow_for_manoeuvre(look)
        self.filter.update(look)

        self.fitted = solution = Solution(self._origin_ns, clock_s, self.filter.mean.copy(), self.filter.covariance)
        self.verdict = verdict = self._audit.judge(look, solution)
        covariance_m2 = (solution.covariance + self._held)[:3, :3] + verdict.lasting_m2
        fix = make_fix(solution, covariance_m2, _signal_use(look, verdict), verdict.status)
        if self._looks % _LOOKS_PER_WATCH == 0:
            self._second_mode = two_modes(samples, look, solution) is not None
        self._looks += 1
        fix = replace(fix, second_mode=self._second_mode)
        epoch = make_epoch(solution, _observations(look, verdict))
        rates_mps = view.rate_design @ (solution.mean - view.solution.mean)
        for offsets in self._listener.hear(look, replicas, firsts, rates_mps, samples.rate_hz):
            self._check_time(min(offsets, key=abs))
        self._next_ns = nearest_fix_time_ns(self.solution.time_ns) + FIX_INTERVAL_NS
        return fix, epoch

    def states(self) -> list[SatelliteState]:
        if self.look is None or self.verdict is None:
            return []
        stages = np.where(self.verdict.used, "in use", np.where(self.look.snrs > 0, "astray", "blocked"))
        rows = zip(_signal_use(self.look, self.verdict), stages, self.look.view.dopplers_hz, strict=True)
        return [
            SatelliteState(int(use["satellite"]), stage, use["cn0_dbhz"], hz, use["azimuth_deg"], use["elevation_deg"])
            for use, stage, hz in rows
        ]

    def _look_at(self, samples: Baseband) -> tuple[Look, list[Replica], list[int]]:
        """Correlate around the filter's mean. Also gives the replicas, and the number of each one's first symbol."""
        predicted = Solution(self._origin_ns, self._clock_s, self.filter.mean.copy(), self.filter.covariance)
        view = self._sky.view(predicted)
        replicas, firsts = view.replicas(samples.rate_hz, self._symbols)
        periods = self._symbols * view.signal.periods_per_symbol
        return (
            self._examine(view, correlate(samples, view.signal, self.filter.bank, replicas, periods)),
            replicas,
            firsts,
        )

    def _examine(self, view: View, sums: Sums) -> Look:
        settings, bank = self._sky.settings, self.filter.bank
        sums *= 1 / noise_sigma(sums)
        maps = make_maps(sums, view.signal, bank)
        # The peak of a weak signal's map is mostly noise, so its strength is taken where it was expected.
        tops, centres = maps.powers.max(axis=(1, 2), initial=0), maps.powers[:, *maps.centre]
        powers = np.where(tops * self._symbols > _PEAK_ENERGY, tops, centres)
        snrs = self._strengths.update(view.satellites, powers, self._symbols)
        nuisance_mps = np.full(len(snrs), settings.nuisance_doppler_hz * view.signal.wavelength_m)
        nuisance_m = settings.nuisance_delay_m * view.error_scales
        return Look(view, bank, sums, maps.trusted(snrs), snrs, nuisance_m, nuisance_mps)

    def _allow_for_manoeuvre(self, look: Look) -> None:
        """Widen the prior if most clear signals lie further off in Doppler than the motion model allows."""
        clear = look.snrs > CLEAR_SNR
        if clear.sum() < 3:
            return
        rates_mps, variances = look.maps.rate_curves().peaks()
        variances += look.nuisance_mps**2 + variances_along(look.view.rate_design, self.filter.covariance)
        squares = np.sort(rates_mps[clear] ** 2)
        if np.sort((rates_mps**2 / variances)[clear])[(len(squares) - 1) // 2] > _SURPRISE:
            density = 2 * squares[len(squares) // 2] / FIX_INTERVAL_S
            self.filter.propagate(np.eye(STATES), acceleration_noise(density * np.eye(4), FIX_INTERVAL_S))

    def _move_edges(self, periods: int) -> None:
        """Set the clock back, so that the replicas' symbols begin later. A time that is only estimated stays."""
        step_s, mean = periods * self._sky.signal.period_s, self.filter.mean.copy()
        self._origin_ns -= round(step_s * 1e9)
        if self.solution.time_sigma_s:
            mean[TIME_ERROR] += step_s
            self.filter = self._make(mean, self.filter.covariance, self._sky.settings)
        else:
            self.time_slipped |= abs(periods) > _EDGE_SLACK_PERIODS

    def _check_time(self, offset: int) -> None:
        """Take the message's word that the symbols' numbers are short by `offset`, if the filter allows it."""
        solution, signal = self.solution, self._sky.signal
        error_s = offset * signal.symbol_s
        if solution.time_sigma_s:
            if abs(error_s - solution.mean[TIME_ERROR]) < 5 * solution.time_sigma_s + 3 * signal.symbol_s:
                known = solution.given_time_error(error_s).rebased(0, offset * signal.symbol_ns)
                if abs(error_s - solution.mean[TIME_ERROR]) > _WIDEST_TIME_SIGMA_S:
                    known = replace(known, covariance=4 * known.covariance)
                self._origin_ns, self._held = known.origin_ns, np.zeros((STATES, STATES))
                self.filter = self._make(known.mean, known.covariance, self._sky.settings)
                self._listener = Listener(self._broadcasts) if offset else self._listener
        elif abs(error_s) < _LARGEST_TIME_STEP_S:
            self.time_slipped |= offset != 0 and offset == self._odd_offset
            self._odd_offset = offset


def _signal_use(look: Look, verdict: Verdict) -> np.ndarray:
    return signal_use(look.view, cn0_dbhz(look.snrs, look.view.signal.symbol_s), verdict.residuals_m, verdict.used)


def _observations(look: Look, verdict: Verdict) -> np.ndarray:
    """The clear signals' own peaks. They are a by-product: the filter never sees them."""
    view = look.view
    signals = blank_signals(len(view.sights))
    signals["satellite"], signals["signal"] = view.satellites, view.signal.name
    signals["code_m"] = view.ranges_m + verdict.ranges_m
    signals["doppler_hz"] = -(view.rates_mps + verdict.rates_mps) / view.signal.wavelength_m
    signals["cn0_dbhz"] = cn0_dbhz(look.snrs, view.signal.symbol_s)
    measured = verdict.status is not Status.COASTED
    return signals[(look.snrs > CLEAR_SNR) & verdict.used & measured]

"""The conventional receiver: channels, the searches that fill them, their observables and a least-squares fix."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coopnav.fusion.estimate import CLOCK_BIAS, PVT_SIZE, Estimate
from coopnav.fusion.options import Options
from coopnav.fusion.single_epoch import SingleEpochEstimator
from coopnav.fusion.sky import Sky as Corrections
from coopnav.gnss.constants import LIGHT_SPEED_MPS
from coopnav.gnss.epoch import blank_signals
from coopnav.gnss.fix import Status
from coopnav.gnss.time import WEEK_NS, nearest_in_period
from coopnav.kernel import Table
from coopnav.receiver.broadcasts import Broadcasts
from coopnav.receiver.channel import Channel
from coopnav.receiver.coarse import periods_since_start
from coopnav.receiver.cores import map_on_two_cores
from coopnav.receiver.detection import Detection, common_slip
from coopnav.receiver.frontend import Baseband
from coopnav.receiver.reports import make_epoch
from coopnav.receiver.sky import Sky
from coopnav.receiver.state import RATES, STATES, TIME_ERROR, TUNING, Solution

_TYPICAL_FLIGHT_NS = 75_000_000
_FLIGHTS_APART_NS = 80_000_000  # a geosynchronous satellite on the horizon against GPS overhead
_GUESS_TOLERANCE_PERIODS = 0.05
_RATE_SIGMA_MPS, _TUNING_SIGMA_MPS = 1.0, 1.0


class Tracker:
    def __init__(self, sky: Sky, broadcasts: Broadcasts, rate_hz: float) -> None:
        self._sky, self._broadcasts, self._rate_hz = sky, broadcasts, rate_hz
        options = Options(troposphere=sky.settings.troposphere, elevation_mask_deg=sky.settings.elevation_mask_deg)
        self._corrections, self._estimator = Corrections(sky.navigation, options), SingleEpochEstimator(excluding=True)
        self.channels: dict[int, Channel] = {}
        self.dropped: dict[int, Channel] = {}
        """Each satellite's last channel, until it has a new one."""
        self.solution: Solution | None = None
        """The latest that was measured, or the one that started the channels."""
        self._guess_m2 = np.zeros((3, 3))

    def add(self, detections: Sequence[Detection]) -> None:
        """Open a channel for each. If a recent solution foretells its code phase, it knows the time at once."""
        if not detections:
            return
        signal = self._sky.signal
        slip_mps, sigma_mps = common_slip(detections)
        for detection in detections:
            tuning_hz = detection.replica.tuning_hz + slip_mps * (abs(slip_mps) > 3 * sigma_mps) / signal.wavelength_m
            channel = self.channels[detection.satellite] = Channel(detection, signal, self._rate_hz, tuning_hz)
            self.dropped.pop(detection.satellite, None)
            if self.solution is not None:
                self._guess_time(channel, detection, self.solution.at(detection.replica.start / self._rate_hz))

    def begin(self, solution: Solution, detections: Sequence[Detection]) -> None:
        """Start from an assisted solution, whose time error stands until a time of week is read."""
        self.solution, self.channels = solution, {}
        self._guess_m2 = (solution.covariance - solution.given_time_error(0.0).covariance)[:3, :3]
        self.add(detections)

    def advance(self, samples: Baseband) -> None:
        channels = list(self.channels.values())
        guesses = [channel.week_periods if channel.guessed else None for channel in channels]
        found = map_on_two_cores(lambda channel: channel.advance(samples), channels)
        corrected = False
        for channel, guess, subframes in zip(channels, guesses, found, strict=True):
            for subframe in subframes:
                self._broadcasts.decode(channel.satellite, subframe)
            if subframes and guess is not None and channel.week_periods is not None and not corrected:
                self._correct_guesses(channel.week_periods - guess)
                corrected = True
            if channel.lost:
                self.dropped[channel.satellite] = self.channels.pop(channel.satellite)

    def solve(self, clock_s: float) -> tuple[Solution, Estimate, Table] | None:
        """At an instant near the loops' own: the solution, the estimate behind it, and the rows of `OBSERVATION`."""
        sent_ns = self._sent_ns(clock_s * self._rate_hz)
        if not sent_ns:
            return None
        middle_ns = sorted(whole for whole, _ in sent_ns.values())[len(sent_ns) // 2]
        sent_ns = {each: sent for each, sent in sent_ns.items() if abs(sent[0] - middle_ns) < _FLIGHTS_APART_NS}
        clock = self.solution and self.solution.at(clock_s)
        if clock is None or abs(clock.time_ns - middle_ns - _TYPICAL_FLIGHT_NS) > _FLIGHTS_APART_NS:
            origin_ns = middle_ns + _TYPICAL_FLIGHT_NS - round(clock_s * 1e9)
            clock = Solution(origin_ns, clock_s, np.zeros(STATES), np.zeros((STATES, STATES)))
        signals = self._observe(sent_ns, clock)
        epoch = make_epoch(clock, signals)
        self._broadcasts.advance(epoch.time_ns)
        measurements = self._corrections.measure(epoch)
        estimate = self._estimator.step(measurements) if measurements else None
        if estimate is None or not np.isfinite(estimate.pvt).all():
            return None
        estimate = replace(estimate, covariance_m2=estimate.covariance_m2 + self._guess_m2)
        solution = self._as_solution(estimate, clock, signals["code_m"][0] - epoch.signals["code_m"][0])
        if not clock.mean.any():  # the clock was only a guess, and is now set
            bias_ns = round(solution.mean[CLOCK_BIAS] / LIGHT_SPEED_MPS * 1e9)
            solution = solution.rebased(bias_ns, 0)
            signals["code_m"] -= bias_ns * 1e-9 * LIGHT_SPEED_MPS
        if estimate.status is Status.MEASURED:
            self._corrections.follow(epoch.time_ns, estimate.pvt)
            self.solution = solution
        return solution, estimate, signals

    def _observe(self, sent_ns: dict[Channel, tuple[int, float]], clock: Solution) -> Table:
        signals = blank_signals(len(sent_ns))
        for row, (channel, (whole_ns, fraction_s)) in zip(signals, sent_ns.items(), strict=True):
            row["code_m"] = ((clock.origin_ns - whole_ns) * 1e-9 + clock.clock_s - fraction_s) * LIGHT_SPEED_MPS
            row["phase_cycles"], row["doppler_hz"], row["lock"] = channel.carrier_at(clock.clock_s * self._rate_hz)
            row["satellite"], row["signal"], row["cn0_dbhz"] = channel.satellite, channel.signal.name, channel.cn0_dbhz
        return signals

    def _sent_ns(self, sample: float) -> dict[Channel, tuple[int, float]]:
        """When what arrives at a sample was sent: the start of its code period, and the seconds since."""
        signal, near_ns = self._sky.signal, self._broadcasts.near_ns
        near_ns = self.solution.time_ns if self.solution else near_ns
        period_ns, sent_ns = signal.symbol_ns // signal.periods_per_symbol, {}
        for channel in self.channels.values():
            if channel.week_periods is not None and near_ns is not None and channel.settled:
                whole, fraction = divmod(channel.periods_at(sample), 1)
                whole_ns = nearest_in_period((channel.week_periods + int(whole)) * period_ns, WEEK_NS, near_ns)
                sent_ns[channel] = whole_ns, fraction * signal.period_s
        return sent_ns

    def _as_solution(self, estimate: Estimate, clock: Solution, step_m: float) -> Solution:
        """`step_m` is the part of the clock's bias that the epoch's tag had already taken out."""
        mean, covariance = np.zeros(STATES), np.zeros((STATES, STATES))
        mean[:PVT_SIZE], mean[TIME_ERROR] = estimate.pvt, clock.mean[TIME_ERROR]
        mean[CLOCK_BIAS] += step_m
        mean[TUNING] = np.median([each.tuning_hz for each in self.channels.values()]) * self._sky.signal.wavelength_m
        covariance[:3, :3] = estimate.covariance_m2
        covariance[CLOCK_BIAS, CLOCK_BIAS] = np.trace(estimate.covariance_m2)
        covariance[RATES, RATES], covariance[TUNING, TUNING] = _RATE_SIGMA_MPS**2, _TUNING_SIGMA_MPS**2
        return replace(clock, mean=mean, covariance=covariance)

    def _guess_time(self, channel: Channel, detection: Detection, solution: Solution) -> None:
        view = self._sky.view(solution, [detection.satellite])
        if len(view.sights):
            signal = view.signal
            [start] = view.sent_s / signal.period_s - periods_since_start([detection], view, self._rate_hz)
            if abs(math.remainder(start, 1.0)) < _GUESS_TOLERANCE_PERIODS:
                week_symbol = view.first_symbol % (WEEK_NS // signal.symbol_ns)
                channel.guess_time(week_symbol * signal.periods_per_symbol + round(start))

    def _correct_guesses(self, periods: int) -> None:
        """One channel has read the time; the others' guesses were short by as much as its own."""
        signal = self._sky.signal
        period_ns = signal.symbol_ns // signal.periods_per_symbol
        periods = nearest_in_period(periods, WEEK_NS // period_ns, 0)
        for channel in self.channels.values():
            if channel.guessed and channel.week_periods is not None:
                channel.week_periods += periods
        if self.solution is not None and self._guess_m2.any():
            mean = self.solution.mean.copy()
            mean[TIME_ERROR] = 0.0
            self.solution = replace(self.solution, origin_ns=self.solution.origin_ns + periods * period_ns, mean=mean)
        self._guess_m2 = np.zeros((3, 3))

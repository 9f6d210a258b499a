"""Deciding when to search for satellites that have no channel, and where."""

import math

import numpy as np

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.fusion.estimate import CLOCK_DRIFT
from coopnav.receiver.acquisition import COLD_DWELL, GLANCE, SKY_DOPPLER_HZ, acquire, acquire_near, is_mirrored
from coopnav.receiver.audit import FEWEST_SATELLITES
from coopnav.receiver.broadcasts import Broadcasts
from coopnav.receiver.detection import Detection, refine
from coopnav.receiver.frontend import Baseband
from coopnav.receiver.search import search
from coopnav.receiver.sky import Sky
from coopnav.receiver.state import TUNING, Solution
from coopnav.receiver.tracker import Tracker

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 2.0, 30.0  # between searches of the whole sky, doubling
_RISING_FIRST_S = 5.0
_REACQUISITION_S = 0.5
_REACQUISITION_HZ = 400.0
_RECENT_S = 3.0  # for this long a dropped channel still foretells its code phase to a chip
_JUMP_CHIPS = 3.0


class MirroredSpectrum(CoopnavError):
    """The carriers move against their codes, so no fix can ever come."""


class Scout:
    def __init__(self, tracker: Tracker, sky: Sky, broadcasts: Broadcasts, diagnostics: Diagnostics) -> None:
        self._tracker, self._sky, self._broadcasts, self._diagnostics = tracker, sky, broadcasts, diagnostics
        self._sweep_due_s, self._pause_s, self._reacquisition_due_s = 0.0, _FIRST_PAUSE_S, 0.0
        self._rising_due_s = _RISING_FIRST_S
        self.found: dict[int, Detection] = {}
        """The latest detection of every satellite so far."""
        self.losses = 0

    def fill_channels(self, samples: Baseband) -> None:
        """For a receiver that has no steered solution: look for whatever is not tracked."""
        now_s, tracker, signal = samples.end / samples.rate_hz, self._tracker, self._sky.signal
        samples = samples.latest(COLD_DWELL.duration_s + signal.period_s)
        if now_s >= self._reacquisition_due_s and (spans_hz := self._foretold_hz(now_s)):
            self._reacquisition_due_s = now_s + _REACQUISITION_S
            hits = search(samples, signal, COLD_DWELL, spans_hz, self._tuning_hz)
            self._open(refine(samples, signal, COLD_DWELL, hits), samples)
        if now_s < self._sweep_due_s:
            if not (self.found or tracker.solution) and now_s >= self._reacquisition_due_s:
                self._glance(samples)
            return
        if tracker.channels:
            wanted = [each for each in signal.satellites if each not in tracker.channels]
            if tracker.solution:
                wanted = [each for each in wanted if self._broadcasts.lacks(each, tracker.solution.time_ns)]
            dopplers_hz = [channel.doppler_hz for channel in tracker.channels.values()]
            middle_hz = (min(dopplers_hz) + max(dopplers_hz)) / 2
            detections = acquire_near(samples, signal, wanted, middle_hz, 1.5 * SKY_DOPPLER_HZ, self._tuning_hz)
        else:
            detections = acquire(samples, signal, self._sky.settings.max_offset_ppm)
            if is_mirrored(detections, signal):
                raise MirroredSpectrum
        self._open(detections, samples)
        enough = len(tracker.channels) > FEWEST_SATELLITES + 1
        self._sweep_due_s = now_s + (_LONGEST_PAUSE_S if enough else self._pause_s)
        self._pause_s = _FIRST_PAUSE_S if enough else min(2 * self._pause_s, _LONGEST_PAUSE_S)

    def watch_for_rising(self, samples: Baseband, solution: Solution) -> None:
        """For a steered receiver: only a satellite without an ephemeris needs a channel, and only until it has one."""
        now_s, tracker, signal = samples.end / samples.rate_hz, self._tracker, self._sky.signal
        for satellite in list(tracker.channels):
            if not self._broadcasts.lacks(satellite, solution.time_ns):
                del tracker.channels[satellite]
        if now_s >= self._rising_due_s:
            self._rising_due_s = now_s + _LONGEST_PAUSE_S
            wanted = [each for each in signal.satellites if self._broadcasts.lacks(each, solution.time_ns)]
            offset_hz, tuning_hz = solution.mean[[CLOCK_DRIFT, TUNING]] / signal.wavelength_m
            samples = samples.latest(COLD_DWELL.duration_s + signal.period_s)
            wanted = [each for each in wanted if each not in tracker.channels]
            tracker.add(acquire_near(samples, signal, wanted, -offset_hz, SKY_DOPPLER_HZ, tuning_hz))

    @property
    def _tuning_hz(self) -> float:
        channels = self._tracker.channels or self._tracker.dropped
        return float(np.median([channel.tuning_hz for channel in channels.values()])) if channels else 0.0

    def _glance(self, samples: Baseband) -> None:
        """Between whole searches of a silent sky, a cheap look for anything clear brings the next one forward."""
        signal, span_hz = self._sky.signal, (-1.5 * SKY_DOPPLER_HZ, 1.5 * SKY_DOPPLER_HZ)
        self._reacquisition_due_s = samples.end / samples.rate_hz + _FIRST_PAUSE_S
        if search(samples, signal, GLANCE, dict.fromkeys(signal.satellites, span_hz)):
            self._sweep_due_s, self._pause_s = 0.0, _FIRST_PAUSE_S

    def _foretold_hz(self, now_s: float) -> dict[int, tuple[float, float]]:
        """The Dopplers of the satellites that were dropped, or that a solution puts in view."""
        tracker = self._tracker
        dopplers_hz = {each: channel.doppler_hz for each, channel in tracker.dropped.items()}
        if tracker.solution is not None:
            view = self._sky.view(tracker.solution.at(now_s))
            dopplers_hz = dict(zip(view.satellites.tolist(), view.dopplers_hz.tolist(), strict=True))
        missing = {each: hz for each, hz in dopplers_hz.items() if each not in tracker.channels}
        return {each: (hz - _REACQUISITION_HZ, hz + _REACQUISITION_HZ) for each, hz in missing.items()}

    def _open(self, detections: list[Detection], samples: Baseband) -> None:
        tracker, signal = self._tracker, self._sky.signal
        jumped = 0
        for detection in detections:
            if (old := tracker.dropped.get(detection.satellite)) is not None:
                periods = old.periods_at(detection.replica.start)
                recent = (periods - old.periods) * signal.period_s < _RECENT_S
                jumped += recent and abs(math.remainder(periods, 1.0)) * signal.chips > _JUMP_CHIPS
        if jumped >= 2:
            self.losses += 1
            tracker.solution = None
            report_lost_samples(self._diagnostics, samples.first / samples.rate_hz)
        tracker.add(detections)
        self.found |= {detection.satellite: detection for detection in detections}


def report_lost_samples(diagnostics: Diagnostics, before_s: float) -> None:
    diagnostics.skip("samples lost", f"the code phases jump shortly before {before_s:.1f} s")

"""Guessing what a recording really is, when its stated format, rate or IF shows no satellite."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from coopnav.errors import Diagnostics
from coopnav.formats.sample_layout import named_layout
from coopnav.formats.sampling import HIGHEST_RATE_HZ, LOWEST_RATE_HZ, Sampling
from coopnav.gnss.signals import System, system_of
from coopnav.receiver.acquisition import COLD_DWELL, GLANCE, find_anchor, is_mirrored
from coopnav.receiver.codes import L1_CA
from coopnav.receiver.detection import refine
from coopnav.receiver.frontend import first_samples
from coopnav.receiver.repetition import autocorrelation, clearest_period, mean_frequency_hz
from coopnav.receiver.search import Hit, search

_FORMATS = (  # the commonest first
    *("ci8", "cu8", "ci16_le", "cf32_le", "ri8", "c1", "r1", "r2_lsb", "r2", "c2", "ri16_le", "ru8", "rf32_le"),
    *("ci32_le", "ci16_be", "c1_lsb", "r1_lsb", "c2_lsb", "c2_sm", "r2_sm", "r2_sm_lsb"),
)
_PROBES = ("ci8", "ci16_le", "cf32_le", "c2", "r1")  # under one of these, the bytes of any format are seen to repeat
_REPEAT_SIGMAS = 5.5  # of 23 000 lags of noise, one passes this in a thousand recordings
_OTHER_FORMATS = 6  # tried when neither the stated format nor the stated rate can be right
_NEAR_HZ = 8e3
_IF_ERROR_HZ = 150e3
_FALSE_ALARM = 1e-5  # of each trial
_GPS = [satellite for satellite in L1_CA.satellites if system_of(satellite) is System.GPS]


def sound(head: bytes, stated: Sampling) -> Sampling | None:
    """The description nearest to the stated one under which the first bytes do show satellites."""
    for trials in _trials(head, stated):
        strength, best, hits = 0.0, stated, []
        for sampling in trials:
            found = _glance(head, sampling)
            if (total := sum(hit.strength for hit in found)) > 1.05 * strength:
                strength, best, hits = total, sampling, found
        if hits:
            samples = first_samples(best, [head], COLD_DWELL.duration_s + L1_CA.period_s, Diagnostics())
            if not is_mirrored(refine(samples, L1_CA, replace(GLANCE, duration_s=samples.duration_s), hits), L1_CA):
                return best
            return replace(
                best, invert_q=not best.invert_q, if_hz=0.0 - best.if_hz if best.layout.is_complex else best.if_hz
            )
    return None


def _trials(head: bytes, stated: Sampling) -> Iterator[list[Sampling]]:
    """Groups of descriptions, those that change less before those that change more."""
    periods_bytes = _periods_bytes(head, stated)
    for groups in zip(*(_trials_of(head, stated, size) for size in periods_bytes), strict=True):
        yield [trial for group in groups for trial in group]
    if not periods_bytes:
        yield _with_usual_ifs(stated)


def _trials_of(head: bytes, stated: Sampling, period_bytes: float) -> Iterator[list[Sampling]]:
    layouts = [stated.layout, *(named_layout(name) for name in _FORMATS if name != stated.layout.name)]
    rates_hz = {layout: period_bytes / layout.bytes_per_sample / L1_CA.period_s for layout in layouts}
    same = [layout for layout in layouts if abs(rates_hz[layout] / stated.rate_hz - 1) < 3e-4]
    fitting = [replace(stated, layout=layout) for layout in same[:2]]
    possible = [
        layout for layout in layouts if layout not in same and LOWEST_RATE_HZ <= rates_hz[layout] <= HIGHEST_RATE_HZ
    ]
    others = [replace(stated, layout=layout, rate_hz=round(rates_hz[layout])) for layout in possible[:_OTHER_FORMATS]]
    if others and others[0].layout is stated.layout:
        fitting.insert(0, others.pop(0))
    yield fitting + [replace(stated, layout=layout) for layout in same[2:]]
    yield [trial for sampling in fitting for trial in _with_usual_ifs(sampling)]
    yield _with_measured_if(head, fitting[0]) if fitting else []
    yield [trial for sampling in others for trial in _with_usual_ifs(sampling)]


def _periods_bytes(head: bytes, stated: Sampling) -> list[float]:
    """The bytes of one code period, which show under many a wrong format too; or two candidates."""
    repeats = []
    for layout in (stated.layout, *(named_layout(name) for name in _PROBES if name != stated.layout.name)):
        if (correlation := autocorrelation(head, layout)) is not None:
            sigmas, period = clearest_period(correlation)
            repeats.append((sigmas, period * layout.bytes_per_sample))
    sizes = [size for sigmas, size in sorted(repeats, reverse=True) if sigmas > _REPEAT_SIGMAS]
    # A probe with values too wide for the period to be among its lags sees a multiple of it.
    return sorted({sizes[0], min(size for size in sizes if not sizes[0] % size)}) if sizes else []


def _with_usual_ifs(sampling: Sampling) -> list[Sampling]:
    stated_hz, quarter_hz = sampling.if_hz, sampling.rate_hz / 4
    usual_hz = (stated_hz, -stated_hz, 0.0) if sampling.layout.is_complex else (stated_hz or quarter_hz, quarter_hz)
    return [replace(sampling, if_hz=if_hz) for if_hz in dict.fromkeys(usual_hz)]


def _with_measured_if(head: bytes, sampling: Sampling) -> list[Sampling]:
    correlation = autocorrelation(head, sampling.layout)
    if correlation is None:
        return []
    trial = replace(sampling, if_hz=mean_frequency_hz(correlation, sampling.rate_hz), invert_q=False)
    samples = first_samples(trial, [head], GLANCE.duration_s + L1_CA.period_s, Diagnostics())
    hits = find_anchor(samples, L1_CA, GLANCE, dict.fromkeys(_GPS, 0.0), _IF_ERROR_HZ)
    dopplers_hz = [hit.replica.doppler_hz for hit in hits]
    return [replace(trial, if_hz=round(trial.if_hz + float(np.mean(dopplers_hz)), -3))] if hits else []


def _glance(head: bytes, sampling: Sampling) -> list[Hit]:
    samples = first_samples(sampling, [head], GLANCE.duration_s + L1_CA.period_s, Diagnostics())
    return search(samples, L1_CA, GLANCE, dict.fromkeys(_GPS, (-_NEAR_HZ, _NEAR_HZ)), false_alarm=_FALSE_ALARM)

"""Guessing what a recording really is, when its stated format, rate or IF shows no satellite."""

import math
from dataclasses import replace

import numpy as np

from coopnav.errors import Diagnostics
from coopnav.formats.sample_layout import SampleLayout, named_layout
from coopnav.formats.sampling import HIGHEST_RATE_HZ, LOWEST_RATE_HZ, Sampling
from coopnav.receiver.acquisition import GLANCE, acquire, find_anchor, is_mirrored
from coopnav.receiver.codes import L1_CA
from coopnav.receiver.correlator import Sums
from coopnav.receiver.frontend import Baseband, first_samples
from coopnav.receiver.search import search

_FORMATS = (
    *("ci8", "cu8", "ri8", "ru8", "ci16_le", "ri16_le", "cf32_le", "rf32_le", "ci32_le", "ci16_be"),
    *("c1", "c1_lsb", "r1", "r1_lsb", "c2", "c2_lsb", "c2_sm", "r2", "r2_lsb", "r2_sm", "r2_sm_lsb"),
)
_SOUNDED_SAMPLES = 1 << 19
_REPEAT_SIGMAS = 5.5  # of 23 000 lags of noise, one passes this in a thousand recordings
_TRIED_FORMATS = 5
_NEAR_HZ = 11e3
_IF_ERROR_HZ = 150e3  # of the centroid
_LOOKED_AT_S = 0.062


def sound(head: bytes, stated: Sampling) -> Sampling | None:
    """The likeliest other description under which the first bytes do show satellites."""
    repeats = []
    for layout in (stated.layout, *(named_layout(name) for name in _FORMATS if name != stated.layout.name)):
        values = _whitened(head, layout)
        if values is not None and (found := _repeat(values))[0] > _REPEAT_SIGMAS:
            repeats.append((found[0] * (1.1 if layout is stated.layout else 1.0), layout, found[1]))
    candidates = [(layout, lag) for _, layout, lag in sorted(repeats, key=lambda each: -each[0])[:_TRIED_FORMATS]]
    best: tuple[float, Sampling] | None = None
    for layout, lag in candidates or [(stated.layout, round(stated.rate_hz * L1_CA.period_s))]:
        rate_hz = stated.rate_hz if abs(lag - stated.rate_hz * L1_CA.period_s) < 1 else lag / L1_CA.period_s
        sampling = Sampling(layout, rate_hz, stated.if_hz, stated.invert_q)
        if (tuned := _tuned(head, sampling, stated, lag, widely=best is None and bool(candidates))) and (
            best is None or tuned[0] > 1.05 * best[0]
        ):
            best = tuned
    if best is None:
        return None
    sampling = best[1]
    if is_mirrored(acquire(_samples(head, sampling), L1_CA), L1_CA):
        if_hz = -sampling.if_hz if sampling.layout.is_complex else sampling.if_hz
        return replace(sampling, invert_q=not sampling.invert_q, if_hz=if_hz + 0.0)
    return sampling


def _whitened(head: bytes, layout: SampleLayout) -> Sums | None:
    """The samples with the spectrum's shape and spurs taken out, and for real ones its mirror half."""
    size = min(len(head) // layout.frame_bytes, math.ceil(_SOUNDED_SAMPLES / layout.frame_samples)) * layout.frame_bytes
    values = layout.decode(np.frombuffer(head, np.uint8, size))
    if len(values) < 1 << 16 or not np.abs(values).max() < 1e12:
        return None
    samples = values.view(np.complex64) if layout.is_complex else values
    spectrum = np.fft.fft(samples[: 1 << len(samples).bit_length() - 1])
    if not layout.is_complex:
        spectrum[len(spectrum) // 2 :] = 0
    amplitude = np.abs(spectrum).reshape(64, -1)
    typical = np.median(amplitude, axis=1, keepdims=True)
    # A stop band holds no signal, so it is not raised to the level of the pass band.
    gain = np.where(amplitude < 4 * typical, 1 / np.maximum(typical, 0.7 * typical.max() + 1e-20), 0)
    return np.fft.ifft(spectrum * gain.ravel())


def _repeat(samples: Sums) -> tuple[float, int]:
    """The clearest lag at which the samples repeat, in sigmas and samples. Codes repeat whatever the IF.

    Each satellite's Doppler turns its share, so one multiple of the period may cancel: the first few are added.
    """
    spectrum = np.fft.fft(samples)
    power = np.abs(np.fft.ifft(spectrum * spectrum.conj())) ** 2
    lags = np.arange(round(LOWEST_RATE_HZ * L1_CA.period_s), round(HIGHEST_RATE_HZ * L1_CA.period_s) + 1)
    multiples = np.arange(1, max(min(len(samples) // 2 // lags[-1], 6), 1) + 1)
    totals = power[np.outer(multiples, lags)].sum(axis=0)
    if not totals.std() > 0:
        return 0.0, 0
    roots = np.cbrt(totals)
    scores = (roots - roots.mean()) / roots.std()
    best = int(lags[scores.argmax()])
    for divisor in range(12, 1, -1):  # a multiple of the period repeats as well
        lag = round(best / divisor)
        if lag >= lags[0] and scores[lag - lags[0]] > max(_REPEAT_SIGMAS, 0.6 * scores.max()):
            return float(scores.max()), lag
    return float(scores.max()), best


def _tuned(head: bytes, sampling: Sampling, stated: Sampling, lag: int, widely: bool) -> tuple[float, Sampling] | None:
    """The sampling with an IF at which satellites show, and how strongly they do."""
    for if_hz in dict.fromkeys((stated.if_hz, -stated.if_hz, 0.0, sampling.rate_hz / 4, -sampling.rate_hz / 4)):
        trial = replace(sampling, if_hz=if_hz + 0.0)
        spans_hz = dict.fromkeys(L1_CA.satellites, (-_NEAR_HZ, _NEAR_HZ))
        if (if_hz >= 0 or sampling.layout.is_complex) and (
            hits := search(_samples(head, trial), L1_CA, GLANCE, spans_hz)
        ):
            return sum(hit.strength for hit in hits), trial
    if not widely:
        return None
    trial = replace(sampling, if_hz=_centroid_hz(head, sampling, lag))
    hits = find_anchor(_samples(head, trial), L1_CA, GLANCE, dict.fromkeys(L1_CA.satellites, 0.0), _IF_ERROR_HZ)
    if not hits:
        return None
    if_hz = round(trial.if_hz + float(np.mean([hit.replica.doppler_hz for hit in hits])), -3)
    return sum(hit.strength for hit in hits), replace(trial, if_hz=if_hz)


def _centroid_hz(head: bytes, sampling: Sampling, lag: int) -> float:
    """The mean frequency of what repeats: the phase slope of the autocorrelation across its peaks."""
    samples = _whitened(head, sampling.layout)
    assert samples is not None
    correlation = np.fft.ifft(np.abs(np.fft.fft(samples)) ** 2)
    peaks = np.arange(1, min(len(samples) // 2 // lag, 16) + 1) * lag
    reach = math.ceil(sampling.rate_hz / L1_CA.chip_rate_hz / 2)
    around = correlation[peaks[:, None] + np.arange(-reach, reach + 1)]
    cycles = np.angle((around[:, 1:] * around[:, :-1].conj()).sum()) / math.tau
    return float(cycles * sampling.rate_hz) * (-1 if sampling.invert_q and sampling.layout.is_complex else 1)


def _samples(head: bytes, sampling: Sampling) -> Baseband:
    return first_samples(sampling, [head], _LOOKED_AT_S, Diagnostics())

"""The search over every code phase at once by FFT, for a row of Doppler bins (Dampf 2021, 5.4)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from statistics import NormalDist
from typing import Final

import numpy as np

from coopnav.receiver.codes import Signal
from coopnav.receiver.cores import map_on_two_cores
from coopnav.receiver.correlator import Replica, Sums
from coopnav.receiver.frontend import Baseband
from coopnav.receiver.powers import add_powers, judge_row
from coopnav.receiver.settings import FALSE_ALARM

_PROMINENCE = 2.0  # over the fourth highest peak; in noise or interference the highest leads by less
_SPUR_AMPLITUDE = 4.0  # over the mean of a spectrum; noise passes it in four lines of a million
_SINGLE_PRECISION: Final = "ortho"  # with no factor to apply numpy transforms in doubles, at up to five times the cost


@dataclass(frozen=True, slots=True)
class Dwell:
    """Groups of `coherent` code periods are summed in phase, and their powers added over `duration_s`."""

    coherent: int
    duration_s: float

    def bin_hz(self, signal: Signal) -> float:
        return 1 / (2 * self.coherent * signal.period_s)


@dataclass(frozen=True, slots=True)
class Hit:
    replica: Replica
    strength: float  # the peak's power over the mean of its Doppler bin


def search(
    samples: Baseband,
    signal: Signal,
    dwell: Dwell,
    spans_hz: Mapping[int, tuple[float, float]],
    tuning_hz: float = 0.0,
    false_alarm: float = FALSE_ALARM,
) -> list[Hit]:
    """The satellites that stand out within their span of Doppler, in the first samples, strongest first."""
    cells, bin_hz, per_line = cells_of(signal), dwell.bin_hz(signal), 2 * dwell.coherent
    groups = resampled(samples, signal, dwell, cells)
    bins = {each: range(round(low / bin_hz), round(high / bin_hz) + 1) for each, (low, high) in spans_hz.items()}
    if not len(groups) or not bins:
        return []
    threshold = -NormalDist().inv_cdf(false_alarm / (cells * sum(map(len, bins.values()))))
    group_cells = np.arange(len(groups)) * dwell.coherent * cells + (dwell.coherent - 1) * cells / 2

    def search_residue(residue: int) -> list[Hit]:
        wanted = [
            (each, at) for each, span in bins.items() for at in span[(residue - span.start) % per_line :: per_line]
        ]
        if not wanted:
            return []
        spectra = folded_spectra(groups, residue)
        hits, product, power = [], np.empty_like(spectra), np.empty(cells, np.float32)
        for satellite, at in wanted:
            code = code_spectrum(signal, satellite, cells)[-(at // per_line) % cells :][:cells]
            np.fft.ifft(np.multiply(spectra, code, out=product), out=product)  # type: ignore[arg-type]  # as below
            advance = np.rint(group_cells * (at * bin_hz - tuning_hz) / signal.carrier_hz).astype(np.int64)
            add_powers(product.view(np.float32), advance, power)
            cell, strength, score, prominence = judge_row(power, len(groups))
            if score > threshold and prominence > _PROMINENCE:
                start = samples.first + cell / cells * signal.period_s * samples.rate_hz
                hits.append(Hit(Replica(satellite, start, at * bin_hz, tuning_hz), strength))
        return hits

    hits = [hit for found in map_on_two_cores(search_residue, range(per_line)) for hit in found]
    best = {hit.replica.satellite: hit for hit in sorted(hits, key=lambda hit: hit.strength)}
    return sorted(best.values(), key=lambda hit: -hit.strength)


def cells_of(signal: Signal) -> int:
    """The code phases that a search tries: at least two a chip, and a power of two for the FFT."""
    return 1 << (2 * signal.chips - 1).bit_length()


@lru_cache(maxsize=1)  # a start searches the same samples many times
def resampled(samples: Baseband, signal: Signal, dwell: Dwell, cells: int) -> Sums:
    """The samples by group, period and cell, at exactly `cells` to a nominal period, with narrow spurs cut down."""
    span = dwell.coherent * signal.period_s * samples.rate_hz
    length, size = round(span), dwell.coherent * cells
    count = max(int(min(len(samples.in_phase) - 1, dwell.duration_s * samples.rate_hz + 1) / span), 0)
    half = min(length, size) // 2
    lines = np.r_[0:half, -half:0]
    groups = np.zeros((count, size), np.complex64)
    for index, group in enumerate(groups):
        first = round(index * span)
        part = samples.in_phase[first : first + length] + 1j * samples.quadrature[first : first + length]
        spectrum = np.fft.fft(part, norm=_SINGLE_PRECISION)[lines]
        amplitude = np.abs(spectrum)
        spurs = amplitude > _SPUR_AMPLITUDE * amplitude.mean()
        spectrum[spurs] *= amplitude.mean() / amplitude[spurs]
        group[lines] = spectrum
        if abs(early := index * span - first + (span - length) / 2) > 1e-3:
            group[lines] *= np.exp(2j * np.pi * early / length * lines)
    np.fft.ifft(groups, out=groups)  # type: ignore[arg-type]  # numpy keeps single precision; its stubs do not
    return groups.reshape(count, dwell.coherent, cells)


def folded_spectra(groups: Sums, residue: int) -> Sums:
    """Of each group with its periods added, for the Doppler bin `residue`. The scale is arbitrary.

    Bins a whole number of spectral lines apart share these, since the code's spectrum is shifted instead.
    """
    carrier = _carrier(*groups.shape[1:], residue)
    folded = (carrier[:, 0] @ groups) * carrier[0]
    return np.fft.fft(folded, norm=_SINGLE_PRECISION).astype(np.complex64, copy=False)


@cache
def _carrier(coherent: int, cells: int, residue: int) -> Sums:
    """By period and cell. There are `2 * coherent` bins from one spectral line to the next."""
    cycles = residue * np.arange(coherent * cells) / (2 * coherent * cells)
    return np.exp(-2j * np.pi * cycles).astype(np.complex64).reshape(coherent, cells)


@cache
def code_spectrum(signal: Signal, satellite: int, cells: int) -> Sums:
    """The conjugate spectrum of the chips, band-limited to `cells` lines, and twice over so that a shift is a slice."""
    lines = np.fft.fftfreq(cells, 1 / cells)
    chip = np.sinc(lines / signal.chips) * np.exp(-1j * np.pi * lines / signal.chips)
    spectrum = np.fft.fft(signal.code(satellite))[lines.astype(int) % signal.chips] * chip
    return np.tile(spectrum.conj() / signal.chips, 2).astype(np.complex64)

"""Each satellite's many possible code phases and Dopplers. No threshold decides among them: the geometry will."""

import math

import numpy as np
from scipy import fft

from coopnav.kernel import Matrix, Vector
from coopnav.receiver.frontend import Baseband
from coopnav.receiver.powers import add_powers
from coopnav.receiver.search import Dwell, cells_of, code_spectrum, folded_spectra, resampled
from coopnav.receiver.sky import View
from coopnav.receiver.snapshots.evidence import log_ratios
from coopnav.receiver.snapshots.peaks import local_peaks

RANGE, RATE, LOG_RATIO = range(3)
"""The columns of a satellite's candidates. The range holds only within a code period's length."""

_COHERENT_PERIODS = 5  # or near it, so that the groups fill the snapshot; a longer one would often hold a bit edge
_LEAST_SIGMAS = 3.0  # of the noise, above its mean


def dwell_for(duration_s: float, period_s: float) -> Dwell:
    periods = int(duration_s / period_s + 0.05)
    groups = max(round(periods / _COHERENT_PERIODS), 1)
    return Dwell(periods // groups, periods // groups * groups * period_s)


def find_candidates(samples: Baseband, dwell: Dwell, view: View, spans_hz: Vector, most: int) -> list[Matrix]:
    """For each satellite, the highest peaks within its span of the expected Doppler, at the view's instant."""
    signal, per_line = view.signal, 2 * dwell.coherent
    cells, bin_hz = cells_of(signal), dwell.bin_hz(signal)
    groups = resampled(samples, signal, dwell, cells)
    spectra = [folded_spectra(groups, residue) for residue in range(per_line)]
    middle = view.solution.clock_s / signal.period_s
    from_middle = ((np.arange(len(groups)) + 0.5) * dwell.coherent - middle) * cells / signal.carrier_hz

    def search(satellite: int, doppler_hz: float, span_hz: float) -> Matrix:
        bins = range(math.floor((doppler_hz - span_hz) / bin_hz), math.ceil((doppler_hz + span_hz) / bin_hz) + 1)
        code, energies = code_spectrum(signal, satellite, cells), np.empty((len(bins), cells), np.float32)
        for row, at in zip(energies, bins, strict=True):
            sums = fft.ifft(spectra[at % per_line] * code[-(at // per_line) % cells :][:cells], overwrite_x=True)
            advance = np.rint(from_middle * (at * bin_hz - view.tuning_hz)).astype(np.int64)
            add_powers(sums.view(np.float32), advance, row)
        energies *= len(groups) / np.maximum(energies.mean(axis=1, keepdims=True), 1e-30)  # noise gives one a group
        found = local_peaks(energies, len(groups) + _LEAST_SIGMAS * len(groups) ** 0.5)
        rows, columns, tops = found[np.argsort(-found[:, 2])[:most]].T
        periods = (view.solution.origin_ns % signal.symbol_ns) * 1e-9 / signal.period_s + columns / cells
        rates_mps = -(bins.start + rows) * bin_hz * signal.wavelength_m
        ranges_m = periods * signal.chips * signal.chip_m
        return np.column_stack([ranges_m, rates_mps, log_ratios(tops, len(groups), dwell.duration_s)])

    return list(map(search, view.satellites.tolist(), view.dopplers_hz, spans_hz))

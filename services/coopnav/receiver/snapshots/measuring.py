"""Each satellite's likelihood of a range and a rate, from a snapshot that is correlated around a rough solution."""

import math
from dataclasses import replace

import numpy as np

from coopnav.kernel import Matrix, Vector
from coopnav.receiver.codes import Signal
from coopnav.receiver.correlator import Bank, Replica, Sums, correlate, delay_doppler_maps
from coopnav.receiver.likelihood import Curves, Maps
from coopnav.receiver.settings import Settings
from coopnav.receiver.sky import View
from coopnav.receiver.snapshots.conditioning import RAMP_S, Conditioned
from coopnav.receiver.snapshots.evidence import ABSENT, log_ratios
from coopnav.receiver.snapshots.pilot import L1C_PILOT
from coopnav.receiver.snapshots.weighing import Likelihoods
from coopnav.receiver.splines import spline_matrix

_LAGS = 8  # on each side, 37 m apart
_OFFSETS_HZ = np.linspace(100.0, -100.0, 33)
_SPLIT_NATS = 1.7  # what a further part gains from noise alone, and the even odds of its bit
_UNLIKELY_NATS = 10.0
_OWN_RATE_LOG_RATIO = 10.0  # from here on a satellite's own Doppler is better than the rough solution's
_NO_PILOT = 0.75  # the prior probability; most satellites are older than L1C
_ECHO_SIGMA_M = 4.0  # beside the receiver's nuisance: a snapshot is too short to average a turning echo away
_LEAST_PART = 0.02  # of a symbol


def measure(snapshot: Conditioned, view: View, settings: Settings) -> Likelihoods:
    signal, rate_hz, length = view.signal, snapshot.samples.rate_hz, view.signal.periods_per_symbol
    symbols = math.ceil(snapshot.duration_s / signal.symbol_s) + 2
    replicas, _ = view.replicas(rate_hz, symbols + 1)
    sums, held = _correlate(snapshot, signal, replicas, (symbols + 1) * length)
    first = _symbol_edge(snapshot, signal, replicas, sums[:, :, _LAGS], held)
    kept = slice(first, first + symbols * length)
    shares = held[:, kept].reshape(len(held), symbols, length).mean(axis=2)
    energies, ratios = _energies(delay_doppler_maps(sums[:, kept], signal, _OFFSETS_HZ), shares, snapshot.duration_s)
    ranges_m = _bank(signal, _LAGS).lags_chips * signal.chip_m
    maps = Maps(_or_absent(ratios, ABSENT), energies, -_OFFSETS_HZ * signal.wavelength_m, ranges_m)

    rates, tops = maps.rate_curves(), ratios.max(axis=(1, 2))
    rates_mps = np.where(tops > _OWN_RATE_LOG_RATIO, rates.peaks()[0], 0.0)
    ranges = maps.range_curves(rates_mps)
    pilots = [
        replace(_delayed(each, signal, snapshot, first), doppler_hz=each.doppler_hz + offset_hz)
        for each, offset_hz in zip(replicas, -rates_mps / signal.wavelength_m, strict=True)
    ]
    ranges = replace(ranges, values=ranges.values + _pilot_curves(snapshot, pilots, symbols * signal.symbol_s, ranges))
    excess = energies.max(axis=(1, 2)) - np.count_nonzero(shares > _LEAST_PART, axis=1)
    return Likelihoods(
        view,
        ranges.with_nuisance(np.hypot(settings.nuisance_delay_m, _ECHO_SIGMA_M) * view.error_scales),
        rates.with_nuisance(np.full(len(held), settings.nuisance_doppler_hz * signal.wavelength_m)),
        10 * np.log10(np.maximum(excess, 1e-3) / snapshot.duration_s),
        tops,
    )


def _bank(signal: Signal, lags: int) -> Bank:
    return Bank(RAMP_S * signal.chip_rate_hz / 2, lags, lags)


def _correlate(
    snapshot: Conditioned, signal: Signal, replicas: list[Replica], periods: int, lags: int = _LAGS
) -> tuple[Sums, Matrix]:
    """The sums, with noise of variance 1 in a whole period, and the share of each period that the snapshot holds."""
    sums = correlate(snapshot.samples, signal, _bank(signal, lags), replicas, periods)
    starts_s = np.array([[each.start / snapshot.samples.rate_hz] for each in replicas])
    edges_s = (starts_s + np.arange(periods + 1) * signal.period_s).clip(0, snapshot.duration_s)
    return sums / np.float32(snapshot.noise_sigma(signal)), np.diff(edges_s) / signal.period_s


def _symbol_edge(snapshot: Conditioned, signal: Signal, replicas: list[Replica], prompts: Sums, held: Matrix) -> int:
    """The period on which the symbols begin. The geometry leaves one such number for all satellites together.

    A short snapshot often holds no change of bit. Then only the pilots can tell, since they begin there too.
    """
    length = signal.periods_per_symbol
    edges = np.arange(length)[:, None] + np.arange(0, prompts.shape[1], length)
    sums, lengths = _between(prompts, edges), _between(held, edges)
    parts = np.where(lengths > 0.5, np.abs(sums) ** 2 / (2 * np.maximum(lengths, 0.5)) - _SPLIT_NATS, 0.0)
    scores = parts.sum(axis=(0, 2))
    likely = [int(each) for each in np.argsort(-scores) if scores[each] > scores.max() - _UNLIKELY_NATS]
    heard = [each for each, score in zip(replicas, parts[:, likely[0]].sum(axis=1), strict=True) if score > 0]
    per_pilot = round(L1C_PILOT.period_s / signal.period_s)
    phases = list(dict.fromkeys(each % per_pilot for each in likely))
    if len(phases) == 1 or not heard:
        return likely[0]
    trials = [_delayed(each, signal, snapshot, phase) for phase in phases for each in heard]
    pilots = _correlate(snapshot, L1C_PILOT, trials, prompts.shape[1] // per_pilot - 1, 0)
    gains = _or_absent(_energies(*pilots, snapshot.duration_s)[1], _NO_PILOT).reshape(len(phases), -1).sum(axis=1)
    return max(likely, key=lambda each: scores[each] + gains[phases.index(each % per_pilot)])


def _between(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Each row's sums from one edge to the next."""
    return np.diff((np.cumsum(values, axis=1) - values)[:, edges])


def _delayed(replica: Replica, signal: Signal, snapshot: Conditioned, periods: int) -> Replica:
    return replace(replica, start=replica.start + periods * replica.period(signal, snapshot.samples.rate_hz))


def _energies(correlations: Sums, shares: Matrix, duration_s: float) -> tuple[np.ndarray, np.ndarray]:
    """Σ|P|²/2 over the symbols, of which the snapshot holds these shares, and the log likelihood ratios of that."""
    scales = np.where(shares > _LEAST_PART, 0.5 / np.maximum(shares, _LEAST_PART), 0.0).astype(np.float32)
    energies = np.einsum("sp,sp...->s...", scales, np.abs(correlations) ** 2)
    rows = zip(energies, np.count_nonzero(scales, axis=1).tolist(), strict=True)
    return energies, np.array([log_ratios(each, parts, duration_s) for each, parts in rows])


def _or_absent(ratios: Vector, absent: float) -> Vector:
    return np.logaddexp(ratios + math.log(1 - absent), math.log(absent))


def _pilot_curves(snapshot: Conditioned, replicas: list[Replica], span_s: float, like: Curves) -> Matrix:
    """At the points of C/A's curves. The peak is too sharp to interpolate its power, so the sums are interpolated."""
    sums, shares = _correlate(snapshot, L1C_PILOT, replicas, round(span_s / L1C_PILOT.period_s))
    fine = sums @ spline_matrix(2 * _LAGS + 1, like.values.shape[1] // (2 * _LAGS)).astype(np.float32)
    return _or_absent(_energies(fine, shares, snapshot.duration_s)[1], _NO_PILOT)

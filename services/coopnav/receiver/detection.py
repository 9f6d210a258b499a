"""A search's hit made precise by direct correlation: delay, Doppler, strength and where its symbols begin."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from coopnav.kernel import Vector
from coopnav.receiver.codes import Signal
from coopnav.receiver.correlator import Bank, Replica, Sums, correlate, noise_sigma
from coopnav.receiver.frontend import Baseband
from coopnav.receiver.search import Dwell, Hit
from coopnav.receiver.splines import peaks, spline_matrix

_BANK = Bank(early=7, late=7)  # a hit is good to half a cell, and the code may drift a little
_DOPPLER_STEP_HZ = 5.0
_UPSAMPLING = 16
_LEAK_MARGIN_DB = 9.0  # a leak that was found is one that noise and a second leak have raised
_SAME_LINE_HZ = 30.0
_CONFIRMED_SHARE = 0.55  # of a hit's power must remain when whole symbols are summed in phase


@dataclass(frozen=True, slots=True, eq=False)
class Detection:
    """One satellite over one dwell. `replica` starts with the first whole period, and is best in the middle."""

    replica: Replica
    cn0_dbhz: float
    delay_sigma_m: float
    doppler_sigma_hz: float
    edge_scores: Vector  # the log likelihood that a symbol begins this many periods after `replica.start`
    slip_mps: float  # how fast the code falls behind the replica's
    slip_sigma_mps: float

    @property
    def satellite(self) -> int:
        return self.replica.satellite


def refine(samples: Baseband, signal: Signal, dwell: Dwell, hits: Sequence[Hit]) -> list[Detection]:
    """The hits that hold up, strongest first. Those that are only a stronger satellite's leakage are dropped."""
    periods = int(min(samples.duration_s, dwell.duration_s) / signal.period_s) - 1
    if not hits or periods < 4:
        return []
    sums = correlate(samples, signal, _BANK, [hit.replica for hit in hits], periods)
    sums /= noise_sigma(sums)
    found = [_measure(each, signal, samples.rate_hz, dwell, hit) for each, hit in zip(sums, hits, strict=True)]
    kept: list[Detection] = []
    for detection in sorted(filter(None, found), key=lambda each: -each.cn0_dbhz):
        if not any(_leaks_into(stronger, detection, signal, samples.rate_hz) for stronger in kept):
            kept.append(detection)
    return kept


def common_slip(detections: Sequence[Detection]) -> tuple[float, float]:
    """The mean rate at which the codes fall behind their replicas, and its sigma, in m/s."""
    weights = np.array([detection.slip_sigma_mps**-2 for detection in detections])
    return float(weights @ [each.slip_mps for each in detections] / weights.sum()), float(weights.sum() ** -0.5)


def _leaks_into(strong: Detection, weak: Detection, signal: Signal, rate_hz: float) -> bool:
    """Whether the cross-correlation of their codes, at their delays and Dopplers, explains the weak one."""
    line_hz = 1 / signal.period_s
    apart_hz = strong.replica.doppler_hz - weak.replica.doppler_hz
    if abs(math.remainder(apart_hz, line_hz)) > _SAME_LINE_HZ:
        return False
    chips = np.arange(0, signal.chips, 1 / 8)
    product = np.exp(2j * np.pi * apart_hz * chips / signal.chip_rate_hz)
    for each in (strong, weak):
        delayed = chips - each.replica.start / rate_hz * signal.chip_rate_hz
        product *= signal.code(each.satellite)[np.floor(delayed).astype(int) % signal.chips]
    return weak.cn0_dbhz < strong.cn0_dbhz + 20 * math.log10(abs(product.mean()) + 1e-9) + _LEAK_MARGIN_DB


def _measure(sums: Sums, signal: Signal, rate_hz: float, dwell: Dwell, hit: Hit) -> Detection | None:
    periods, length, replica = len(sums), signal.periods_per_symbol, hit.replica
    times_s = np.arange(periods) * signal.period_s
    short = np.add.reduceat(sums, np.arange(0, periods, dwell.coherent))
    prompt = sums[:, (np.abs(short) ** 2).sum(axis=0).argmax()]

    steps = math.ceil(dwell.bin_hz(signal) / _DOPPLER_STEP_HZ)
    offsets_hz = np.arange(-steps, steps + 1) * _DOPPLER_STEP_HZ
    turned = prompt[:, None] * np.exp(-2j * np.pi * np.outer(times_s, offsets_hz))
    energy = np.array([_symbol_energies(turned, edge, length).sum(axis=0) for edge in range(length)])
    edge, column = np.unravel_index(energy.argmax(), energy.shape)
    [position], [doppler_bend] = peaks(energy[edge][None])
    offset_hz = (position - steps) * _DOPPLER_STEP_HZ

    by_symbol = _symbol_energies(sums * np.exp(-2j * np.pi * offset_hz * times_s)[:, None], int(edge), length)
    snr = (by_symbol.sum(axis=0).max() - len(by_symbol)) / periods * length
    if snr * dwell.coherent / length < _CONFIRMED_SHARE * (hit.strength - 1):
        return None
    trust = snr / (1 + snr)
    lengths = np.diff([*_symbol_starts(periods, int(edge), length), periods])
    early = np.cumsum(lengths) - lengths / 2 < periods / 2
    halves = np.array([by_symbol[early].sum(axis=0), by_symbol[~early].sum(axis=0)])
    curves = np.vstack([halves.sum(axis=0), halves]) @ spline_matrix(sums.shape[1], _UPSAMPLING)
    positions, bends = peaks(curves)
    step_m = _BANK.step_chips * signal.chip_m / _UPSAMPLING
    delays_m, sigmas_m = (positions - _BANK.early * _UPSAMPLING) * step_m, step_m / np.sqrt(trust * bends)

    better = replace(replica, doppler_hz=replica.doppler_hz + offset_hz)
    middle = replica.start + periods / 2 * replica.period(signal, rate_hz)
    middle += delays_m[0] / signal.chip_m / signal.chip_rate_hz * rate_hz
    half_s = periods * signal.period_s / 2
    return Detection(
        replica=replace(better, start=middle - periods / 2 * better.period(signal, rate_hz)),
        cn0_dbhz=10 * math.log10(snr / signal.symbol_s),
        delay_sigma_m=min(sigmas_m[0], signal.chip_m / 2),
        doppler_sigma_hz=_DOPPLER_STEP_HZ / math.sqrt(trust * doppler_bend),
        edge_scores=trust * (energy[:, column] - energy[edge, column]),
        slip_mps=(delays_m[2] - delays_m[1]) / half_s + offset_hz * signal.wavelength_m,
        slip_sigma_mps=math.hypot(*sigmas_m[1:]) / half_s,
    )


def _symbol_starts(periods: int, edge: int, length: int) -> list[int]:
    return [0, *range(edge or length, periods, length)]


def _symbol_energies(sums: Sums, edge: int, length: int) -> Vector:
    """|P|²/2 of each symbol, the two cut ones included, if one begins with period `edge`. Noise gives 1."""
    starts = _symbol_starts(len(sums), edge, length)
    return np.abs(np.add.reduceat(sums, starts)) ** 2 / (2 * np.diff([*starts, len(sums)]))[:, None]

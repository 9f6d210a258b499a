import numpy as np
import pytest
from scipy.signal import resample_poly

from coopnav.errors import Diagnostics
from coopnav.formats.sample_layout import named_layout
from coopnav.formats.sampling import Sampling
from coopnav.receiver.codes import L1_CA, Signal
from coopnav.receiver.cores import ahead
from coopnav.receiver.correlator import Bank, Replica, correlate, delay_doppler_maps, noise_sigma
from coopnav.receiver.frontend import Baseband, History, first_samples
from coopnav.receiver.likelihood import make_maps

SATELLITE = 7


def code_at(signal, chips, ramp=1e-9):
    """The chips with ramps for edges: the mean over a window, from their running integral."""
    integral = np.concatenate([[0], np.cumsum(np.tile(signal.code(SATELLITE), 3))])
    middle = chips % signal.chips + signal.chips
    at = np.arange(len(integral))
    return (np.interp(middle + ramp / 2, at, integral) - np.interp(middle - ramp / 2, at, integral)) / ramp


def received(signal, rate_hz, start, doppler_hz, noise=0.0, seconds=0.045):
    times_s = (np.arange(round(seconds * rate_hz)) - start) / rate_hz
    chips = times_s * signal.chip_rate_hz * (1 + doppler_hz / signal.carrier_hz)
    values = code_at(signal, chips, 1e-3) * np.exp(2j * np.pi * doppler_hz * times_s + 1j)
    return values + noise * np.random.default_rng(0).standard_normal(2 * len(values)).view(complex)


def baseband(values, rate_hz):
    return Baseband(values.real.astype(np.float32), values.imag.astype(np.float32), rate_hz)


@pytest.mark.parametrize("rate_hz", [2.6e6, 38.192e6 / 7])
def test_the_multi_correlator_agrees_with_direct_correlation_at_every_cell(rate_hz):
    replica, bank, offsets_hz = Replica(SATELLITE, 1234.56, -3210.0), Bank(), np.array([-40.0, -5.0, 0.0, 12.0, 30.0])
    values = received(L1_CA, rate_hz, replica.start + 0.4, replica.doppler_hz + 12, noise=3.0)
    sums = correlate(baseband(values, rate_hz), L1_CA, bank, [replica], 40)
    [fast] = delay_doppler_maps(sums, L1_CA, offsets_hz)

    times_s = (np.arange(len(values)) - replica.start) / rate_hz
    chips = times_s * 1.023e6 * (1 + replica.doppler_hz / 1575.42e6)
    direct = np.empty(fast.shape, complex)
    for symbol in range(2):
        inside = chips // (20 * 1023) == symbol
        turns = np.outer(offsets_hz, times_s[inside] - times_s[inside].mean()) + replica.doppler_hz * times_s[inside]
        codes = np.array([code_at(L1_CA, chips[inside] - lag, 0.25) for lag in bank.lags_chips])
        direct[symbol] = values[inside] * np.exp(-2j * np.pi * turns) @ codes.T / np.sqrt(inside.sum())
    assert np.abs(fast - direct).max() < 0.003 * np.abs(direct).max()


def test_the_doppler_response_has_its_first_null_at_one_over_the_symbol():
    samples = baseband(received(L1_CA, 2.6e6, 100.0, 1000.0), 2.6e6)
    sums = correlate(samples, L1_CA, Bank(early=0, late=0), [Replica(SATELLITE, 100.0, 1000.0)], 20)
    response = np.abs(delay_doppler_maps(sums, L1_CA, np.array([0.0, 25.0, 50.0]))).ravel()
    assert response / response[0] == pytest.approx([1, 2 / np.pi, 0], abs=2e-3)


def test_the_noise_is_measured_whatever_its_scale_and_the_signal_beside_it():
    samples = baseband(50 * received(L1_CA, 2.6e6, 0.0, 500.0, noise=2.0, seconds=0.4), 2.6e6)
    sums = correlate(samples, L1_CA, Bank(), [Replica(SATELLITE, 0.0, 495.0)], 390)
    assert noise_sigma(sums) == pytest.approx(100 * (1 - 0.25 / 3) ** 0.5, rel=0.08)


def test_a_signal_shaped_like_galileo_e1_needs_only_its_description():
    chips = np.outer(np.random.default_rng(3).choice([-1, 1], 4092), [1, -1]).ravel().astype(np.int8)
    signal = Signal(0, 1575.42e6, 2.046e6, 8184, 1, (SATELLITE,), lambda _: chips)
    samples = baseband(received(signal, 8e6, 500.3, 2000.0), 8e6)
    sums = correlate(samples, signal, Bank(), [Replica(SATELLITE, 500.0, 2000.0)], 10)
    [late_m], _ = make_maps(sums, signal, Bank()).range_curves(np.zeros(1)).peaks()
    assert late_m == pytest.approx(0.3 * 299_792_458 / 8e6, abs=1.5)


def front_end(data, name, rate_hz, if_hz=0.0, invert_q=False, piece=10**9, diagnostics=None):
    pieces = [data[start : start + piece] for start in range(0, len(data), piece)]
    samples = first_samples(
        Sampling(named_layout(name), rate_hz, if_hz, invert_q), pieces, 1.0, diagnostics or Diagnostics()
    )
    return samples.in_phase + 1j * samples.quadrature


def test_real_samples_come_out_as_scipy_mixes_and_decimates_them_however_they_are_cut():
    values = np.random.default_rng(0).choice(np.array([-1, 1], np.int8), 600_000)
    ours = front_end(values.tobytes(), "ri8", 12e6, 3.1e6)
    theirs = resample_poly(values * np.exp(-2j * np.pi * 3.1e6 / 12e6 * np.arange(len(values))), 1, 3)[: len(ours)]
    assert abs(np.vdot(ours, theirs)) / np.linalg.norm(ours) / np.linalg.norm(theirs) > 0.99
    assert np.array_equal(ours, front_end(values.tobytes(), "ri8", 12e6, 3.1e6, piece=7001))


def test_inverting_q_conjugates_and_an_offset_is_removed():
    data = (np.random.default_rng(0).normal(30, 10, 100_000)).astype(np.int8).tobytes()
    plain = front_end(data, "ci8", 2.6e6)
    assert np.array_equal(plain.conj(), front_end(data, "ci8", 2.6e6, invert_q=True))
    assert abs(plain.mean()) < 1e-4 and np.var(plain) == pytest.approx(1, rel=1e-3)


def test_damaged_floats_and_a_cut_sample_are_counted_and_do_not_spread():
    values, diagnostics = np.random.default_rng(0).standard_normal(20_000, np.float32), Diagnostics()
    values[[5, 900, 901]] = np.nan, np.inf, -1e30
    assert np.var(front_end(values.tobytes() + b"abc", "cf32_le", 4e6, diagnostics=diagnostics)) == pytest.approx(
        1, rel=1e-3
    )
    assert diagnostics.skipped == {"not a usable number": 3, "incomplete sample": 1}


def test_the_history_keeps_the_latest_samples_under_their_own_numbers():
    history = History(1000.0, 0.1)
    for first in range(0, 3000, 30):
        history.append(baseband(np.arange(first, first + 30) * (1 + 1j), 1000.0))
    assert history.samples.duration_s <= 0.2
    assert history.samples.latest(0.1).quadrature.tolist() == list(range(2900, 3000))


def test_a_failure_of_the_reading_thread_reaches_the_reader_after_what_came_before():
    def failing():
        yield 1
        raise OSError("unplugged")

    items = ahead(failing(), 4)
    assert next(items) == 1
    with pytest.raises(OSError, match="unplugged"):
        next(items)

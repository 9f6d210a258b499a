import numpy as np
import pytest
from scipy.special import i0e, logsumexp

from coopnav.receiver.codes import L1_CA
from coopnav.receiver.correlator import Bank
from coopnav.receiver.likelihood import BLOCKED_FLOOR, Curves, make_maps
from coopnav.receiver.weights import optimal_log_weights

CHIP_M, WAVELENGTH_M = 293.0523, 0.190294


def plain_weight(amplitude):
    return amplitude**2 / 2 + np.log(i0e(amplitude**2 / 4))


def weight(amplitudes):
    return optimal_log_weights(np.square(amplitudes).astype(np.float32)[None, None])[0]


def width(offsets, log_weights):
    weights = np.exp(log_weights - logsumexp(log_weights))
    return np.sqrt(weights @ offsets**2 - (weights @ offsets) ** 2)


def triangle(offsets_m, seconds, cn0_dbhz=45):
    return np.sqrt(2 * seconds * 10 ** (cn0_dbhz / 10)) * np.maximum(1 - np.abs(offsets_m) / CHIP_M, 0)


def test_the_weight_has_the_worked_values():
    expected = [0, 0.265564, 1.235914, 10.686746, 47.476728, 44994.070432]
    assert weight([0, 1, 2, 5, 10, 300]) == pytest.approx(expected, abs=1e-6)


def test_the_weight_is_scipys_at_every_strength_and_adds_over_many_symbols():
    powers = np.geomspace(1e-6, 1e8, 500, dtype=np.float32)
    amplitudes = np.sqrt(powers, dtype=float)
    assert weight(amplitudes) == pytest.approx(plain_weight(amplitudes), abs=1e-6)
    assert optimal_log_weights(powers.reshape(1, -1, 1)).item() == pytest.approx(
        plain_weight(amplitudes).sum(), abs=1e-3
    )


@pytest.mark.parametrize(("seconds", "sigma_m"), [(0.001, 6.97), (0.01, 0.659), (0.1, 0.0655)])
def test_a_noise_free_triangle_gives_the_worked_widths(seconds, sigma_m):
    offsets_m = np.linspace(-30, 30, 20_001) * sigma_m
    assert width(offsets_m, weight(triangle(offsets_m, seconds))) == pytest.approx(sigma_m, rel=0.003)


def test_with_the_nuisance_a_strong_signals_width_is_the_nuisances():
    offsets_m = np.arange(-2000, 2001) * 0.02
    curves = Curves(weight(triangle(offsets_m, 0.1))[None], offsets_m[0], 0.02).with_nuisance(
        np.array([3.0]), floor=0.0
    )
    assert width(offsets_m, curves.values[0].astype(float)) == pytest.approx(3.0, rel=0.002)


def rounded_triangle(offsets_m):
    """A code against a replica whose edges are quarter-chip ramps."""
    return np.maximum(1 - np.abs(offsets_m[:, None] / CHIP_M + np.linspace(-1 / 8, 1 / 8, 101)), 0).mean(axis=1)


def period_sums(offsets_m, cn0_dbhz, late_m, doppler_hz):
    """Five symbols with data, by period and offset, without noise."""
    carrier = np.exp(2j * np.pi * doppler_hz * np.arange(100) * 1e-3) * np.repeat([1, -1, -1, 1, -1], 20)
    return np.sqrt(2e-3 * 10 ** (cn0_dbhz / 10)) * np.outer(carrier, rounded_triangle(offsets_m - late_m))


@pytest.mark.parametrize(("cn0_dbhz", "late_m", "doppler_hz"), [(45, 2.0, 1.3), (35, -4.0, -2.0), (24, 5.0, 3.0)])
def test_the_fast_likelihood_agrees_with_the_plain_double_sum(cn0_dbhz, late_m, doppler_hz):
    """Dampf 7.11 over a fine grid in both nuisances, against two spline cuts through nine lags."""
    delays_m, dopplers_hz = np.arange(-50, 50, 0.25), np.arange(-20, 20, 0.1)
    by_symbol = period_sums(delays_m, cn0_dbhz, late_m, doppler_hz).reshape(5, 20, -1)
    plane = plain_weight(
        np.abs(np.exp(-2j * np.pi * np.outer(dopplers_hz, np.arange(20) * 1e-3)) @ by_symbol) / 20**0.5
    ).sum(axis=0)

    random = np.random.default_rng(0)
    particles_m, particles_hz = random.normal(late_m, 2.5, 40), random.normal(doppler_hz, 0.8, 40)
    plain = np.array(
        [
            logsumexp(plane - ((delays_m - metres) / 3) ** 2 / 2 - (dopplers_hz[:, None] - hertz) ** 2 / 2)
            for metres, hertz in zip(particles_m, particles_hz, strict=True)
        ]
    )

    sums = period_sums(Bank().lags_chips * CHIP_M, cn0_dbhz, late_m, doppler_hz)[None].astype(np.complex64)
    maps, cloud = make_maps(sums, L1_CA, Bank()), np.array([particles_m, -particles_hz * WAVELENGTH_M], np.float32)
    by_range, by_rate = np.empty((2, 40), np.float32)
    ranges = maps.range_curves(np.array([-doppler_hz * WAVELENGTH_M])).with_nuisance(np.array([3.0]), floor=0.0)
    ranges.weigh(np.array([[1.0, 0.0]]), np.zeros(2), cloud, by_range)
    rates = maps.rate_curves().with_nuisance(np.array([WAVELENGTH_M]), floor=0.0)
    rates.weigh(np.array([[0.0, 1.0]]), np.zeros(2), cloud, by_rate)
    assert np.std(by_range + by_rate - plain) < 0.1 * np.std(plain) + 0.005


def test_the_convolution_is_the_plain_sum_with_a_floor():
    offsets, curves = np.arange(200.0), np.random.default_rng(0).normal(0, 2, (1, 200))
    curves[0, 90], curves[0, [0, -1]] = 15, -30
    plain = logsumexp(curves - (offsets[:, None] - offsets) ** 2 / (2 * 2.5**2), axis=1)
    expected = np.logaddexp(plain - plain.max(), np.log(BLOCKED_FLOOR))
    assert Curves(curves, 0.0, 1.0).with_nuisance(np.array([2.5])).values[0] == pytest.approx(expected, abs=1e-4)


def test_a_satellite_that_is_not_there_prefers_no_particle():
    noise = np.random.default_rng(0).standard_normal((1, 100, 18), np.float32).view(np.complex64)
    curves = make_maps(noise, L1_CA, Bank()).trusted(np.zeros(1)).range_curves(np.zeros(1))
    assert np.ptp(curves.with_nuisance(np.array([3.0])).values) < 1e-6

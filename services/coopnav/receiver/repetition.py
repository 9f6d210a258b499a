"""What the repetition of the codes tells with no search: the length of their period, and about where they lie."""

import math

import numpy as np

from coopnav.formats.sample_layout import SampleLayout
from coopnav.formats.sampling import HIGHEST_RATE_HZ, LOWEST_RATE_HZ
from coopnav.receiver.codes import L1_CA
from coopnav.receiver.correlator import Sums

_FEWEST_SAMPLES, _MOST_SAMPLES = 1 << 16, 1 << 20
_BANDS = 64
_MULTIPLES = 6
_RIVALS = 40


def autocorrelation(head: bytes, layout: SampleLayout) -> Sums | None:
    """Of the samples without their spectrum's shape and spurs, or the mirror half of real ones. None if unreadable."""
    size = min(len(head) // layout.frame_bytes, math.ceil(_MOST_SAMPLES / layout.frame_samples)) * layout.frame_bytes
    values = layout.decode(np.frombuffer(head, np.uint8, size))
    if len(values) < 2 * _FEWEST_SAMPLES or not np.abs(values).max() < 1e12:
        return None
    samples = values.view(np.complex64) if layout.is_complex else values
    amplitude = np.abs(np.fft.fft(samples[: 1 << len(samples).bit_length() - 1])).reshape(_BANDS, -1)
    if not layout.is_complex:
        amplitude[_BANDS // 2 :] = 0
    typical = np.median(amplitude[:, ::8], axis=1, keepdims=True)
    # A stop band holds no signal, so it is not raised to the level of the pass band.
    whitened = np.where(amplitude < 4 * typical, amplitude / np.maximum(typical, 0.7 * typical.max() + 1e-20), 0)
    return np.fft.ifft(whitened.ravel() ** 2).astype(np.complex64, copy=False)


def clearest_period(correlation: Sums) -> tuple[float, int]:
    """How clearly the samples repeat, in sigmas, and after how many. Codes repeat whatever the IF.

    Each satellite's Doppler turns its share, so any one multiple of the period may cancel: several are added.
    """
    lags = np.arange(round(LOWEST_RATE_HZ * L1_CA.period_s), round(HIGHEST_RATE_HZ * L1_CA.period_s) + 1)
    multiples = np.arange(1, min(len(correlation) // 2 // lags[-1], _MULTIPLES) + 1)
    powers = np.abs(correlation[np.outer(multiples, lags)]) ** 2
    roots = np.cbrt(powers.sum(axis=0))
    if not roots.std() > 0:
        return 0.0, 0
    # Half the period scores too, by every other multiple; and so does twice the period, by all.
    rivals = np.sort(np.argsort(-roots)[:_RIVALS])
    steady = np.sort(powers[:, rivals], axis=0)[(len(multiples) - 1) // 2]
    shortest = rivals[steady > 0.3 * steady.max()][0]
    return float((roots.max() - roots.mean()) / roots.std()), int(lags[shortest + roots[shortest:][:8].argmax()])


def mean_frequency_hz(correlation: Sums, rate_hz: float) -> float:
    """Of what repeats: the slope of the phase across the autocorrelation's peaks. It is good to about 100 kHz."""
    period = rate_hz * L1_CA.period_s
    peaks = np.rint(np.arange(1, min(len(correlation) / 2 / period, 16)) * period).astype(int)
    reach = math.ceil(rate_hz / L1_CA.chip_rate_hz / 2)
    around = correlation[peaks[:, None] + np.arange(-reach, reach + 1)]
    return float(np.angle((around[:, 1:] * around[:, :-1].conj()).sum()) / math.tau * rate_hz)

"""A snapshot made ready for precise correlation: filtered to match its noise, and brought to a new rate."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from coopnav.kernel import Vector
from coopnav.receiver.codes import Signal
from coopnav.receiver.frontend import Baseband

RAMP_S = 0.25 / 1.023e6
"""The edges of every replica that meets these samples must be ramps of this length."""

_LOWEST_RATE_HZ, _UPSAMPLING = 5e6, 1.22
_MARGIN_S, _PADDING_S = 1e-4, 0.0101  # for the filter to ring out in, and for the longest code period
_BAND_HZ = 40e3  # over which the noise's density is averaged
_SPUR_POWER = 10.0  # over that density; noise passes it in one line of twenty thousand
_FLAT_HZ = 0.7e6  # every front end passes this much on either side
_LARGEST_GAIN = 1.6


@dataclass(frozen=True, slots=True, eq=False)
class Conditioned:
    """`samples` are padded with zeros at both ends, so that the cut code periods count too."""

    samples: Baseband
    duration_s: float
    frequencies_hz: Vector
    powers: Vector  # of a sample, in each band, as a replica's ramps leave it

    def noise_sigma(self, signal: Signal) -> float:
        """In I or in Q of one period's sum. It is infinite if there is no noise, so that nothing counts."""
        code, per_chip = signal.code(signal.satellites[0]).astype(np.float32), self.frequencies_hz / signal.chip_rate_hz
        chips = (code @ code + 2 * (code[1:] @ code[:-1]) * np.cos(2 * np.pi * per_chip)) / len(code)
        replica = chips * np.sinc(per_chip) ** 2 * self.samples.rate_hz / signal.chip_rate_hz
        return math.sqrt(self.powers @ replica / 2) or math.inf


def condition(samples: Baseband) -> Conditioned:
    """At a whole number of samples a chip a replica moves in whole samples, so the rate is raised to another."""
    count = len(samples.in_phase)
    length = fft.next_fast_len(count + math.ceil(2 * _MARGIN_S * samples.rate_hz))
    spectrum = fft.fft(samples.in_phase + np.complex64(1j) * samples.quadrature, length)
    starts = np.arange(0, length, round(_BAND_HZ / samples.rate_hz * length))
    widths = np.diff(starts, append=length)
    frequencies_hz = fft.fftfreq(length, 1 / samples.rate_hz)[starts + widths // 2]

    powers, flat = np.abs(spectrum) ** 2, np.abs(frequencies_hz) < _FLAT_HZ
    level = np.median((np.add.reduceat(powers, starts) / widths)[flat]) + 1e-20
    spurs = powers > _SPUR_POWER * level
    spectrum[spurs] *= level / powers[spurs]
    powers[spurs] = level
    densities = np.add.reduceat(powers, starts) / widths / level
    ramps = np.sinc(frequencies_hz * RAMP_S)
    gains = _matched_gains(densities) / np.maximum(ramps, 1 / _LARGEST_GAIN)
    spectrum *= np.repeat(gains.astype(np.float32), widths)

    wider, half = fft.next_fast_len(round(length * max(_UPSAMPLING, _LOWEST_RATE_HZ / samples.rate_hz))), length // 2
    values = fft.ifft(np.concatenate([spectrum[:half], np.zeros(wider - length, np.complex64), spectrum[half:]]))
    rate_hz = samples.rate_hz * wider / length
    padding, lead = math.ceil(_PADDING_S * rate_hz), round(_MARGIN_S * rate_hz)
    values = np.pad(np.roll(values, lead), padding)
    padded = Baseband(values.real.copy(), values.imag.copy(), rate_hz, -padding - lead)
    kept = densities * widths * (gains * ramps) ** 2 * level * length / count / wider**2
    return Conditioned(padded, samples.duration_s, frequencies_hz, kept)


def _matched_gains(densities: Vector) -> Vector:
    """The front end's response over the noise's density, which is one in the middle of the band.

    The converter adds a level floor. What stands above that floor came through the filter as the signal did, and so
    gives the response; what stands above one is interference.
    """
    floor = min(float(np.percentile(densities, 10)), 0.5) * 0.9
    response = np.sqrt(((densities - floor) / (1 - floor)).clip(0, 1))
    return np.minimum(response / np.maximum(densities, 1e-9), _LARGEST_GAIN) * np.minimum(densities / 0.05, 1)

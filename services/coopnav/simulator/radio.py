"""A simulated front end: its filter, its noise and its converter."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from coopnav.errors import CoopnavError
from coopnav.formats.sample_layout import named_layout, packed_levels, plain_dtype
from coopnav.formats.sampling import Sampling
from coopnav.kernel import Vector
from coopnav.receiver.codes import L1_CA

POINTS_PER_CHIP = 64

_ROLL_OFF = 0.1  # of the bandwidth, on each side of its edge
_DEFAULT_SHARE = 0.85  # of the band that the sample rate leaves room for
_PACKED_RMS = {2: 1.0, 4: 2.0, 16: 6.0}  # by the number of levels: what a gain control would choose
_INTEGER_RMS = 0.18  # of full scale


@dataclass(frozen=True, slots=True)
class Radio:
    """`bandwidth_hz` is two-sided. None fills the band that is free of aliases; infinity means no filter at all."""

    sample_format: str = "ci8"
    rate_hz: float = 2.6e6
    if_hz: float = 0.0
    bandwidth_hz: float | None = None

    def __post_init__(self) -> None:
        if not self.filter_hz >= 1e6:
            raise CoopnavError(
                f"the simulated front end would pass {self.filter_hz:g} Hz, and needs 1e6 or more. "
                "Give a wider --bandwidth, or an --if further from half the rate (and from zero, for real samples)."
            )

    @property
    def sampling(self) -> Sampling:
        return Sampling(named_layout(self.sample_format), self.rate_hz, self.if_hz)

    @property
    def filter_hz(self) -> float:
        folded_hz = abs((self.sampling.if_hz + self.rate_hz / 2) % self.rate_hz - self.rate_hz / 2)
        room_hz = self.rate_hz if self.sampling.layout.is_complex else 2 * min(folded_hz, self.rate_hz / 2 - folded_hz)
        return _DEFAULT_SHARE * room_hz if self.bandwidth_hz is None else self.bandwidth_hz

    def noise(self, count: int, random: np.random.Generator) -> NDArray[np.float32]:
        """I and Q about zero frequency, with the density that white noise of power one would have."""
        if self.filter_hz >= self.rate_hz:
            return random.standard_normal((2, count), np.float32) * np.float32(0.5**0.5)
        lines, gains = _passband(self.filter_hz, self.rate_hz, count)
        spectrum = np.zeros(count, np.complex64)
        spectrum[lines] = random.standard_normal(2 * len(lines), np.float32).view(np.complex64) * gains
        noise = np.fft.ifft(spectrum, norm="ortho")
        return np.stack([noise.real, noise.imag])

    def quantise(self, planes: NDArray[np.float32]) -> bytes:
        """The bytes for I and Q, after gain control. A packed format needs a multiple of eight samples."""
        values = planes.T.ravel() if self.sample_format[0] == "c" else planes[0]
        values = values / np.float32(max(np.sqrt(values @ values / len(values)), 1e-20))
        if packing := packed_levels(self.sample_format):
            levels, shifts = packing
            steps = np.floor(values * (_PACKED_RMS[len(levels)] / 2) + len(levels) / 2).clip(0, len(levels) - 1)
            codes = np.argsort(levels).astype(np.uint8)[steps.astype(np.uint8)].reshape(-1, len(shifts))
            return (codes @ (1 << shifts).astype(np.uint8)).tobytes()
        dtype = plain_dtype(self.sample_format)
        assert dtype is not None
        if dtype.kind != "f":
            lowest, highest = np.iinfo(dtype).min, np.iinfo(dtype).max
            half = (highest - lowest) / 2
            values = np.rint(values.clip(-5, 5) * (_INTEGER_RMS * half) + (half if dtype.kind == "u" else 0))
        return values.astype(dtype).tobytes()


@lru_cache(maxsize=64)
def filtered_code(satellite: int, bandwidth_hz: float) -> NDArray[np.float32]:
    """Two periods of a code after the filter, at `POINTS_PER_CHIP`. The filter has no delay."""
    points = np.repeat(L1_CA.code(satellite), POINTS_PER_CHIP).astype(float)
    spectrum = np.fft.rfft((points + np.roll(points, 1)) / 2)
    spectrum *= _response(np.arange(len(spectrum)) / L1_CA.period_s, bandwidth_hz)
    return np.tile(np.fft.irfft(spectrum), 2).astype(np.float32)


@lru_cache(maxsize=4)
def _passband(bandwidth_hz: float, rate_hz: float, count: int) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
    gains = _response(np.fft.fftfreq(count, 1 / rate_hz).astype(np.float64), bandwidth_hz) * 0.5**0.5
    lines = np.flatnonzero(gains > 1e-6)
    return lines, gains[lines].astype(np.float32)


def _response(frequencies_hz: Vector, bandwidth_hz: float) -> Vector:
    """Flat, with edges that are a quarter wave and pass half the power at ±bandwidth / 2."""
    beyond = (2 * np.abs(frequencies_hz) / bandwidth_hz - 1) / _ROLL_OFF
    return np.cos(np.pi / 4 * (1 + beyond.clip(-1, 1)))

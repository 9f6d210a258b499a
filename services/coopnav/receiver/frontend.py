"""From the bytes of any recording to complex samples with L1 at zero, at a rate that is cheap to correlate."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from coopnav.errors import Diagnostics
from coopnav.formats.sampling import Sampling
from coopnav.receiver.mixing import centre_and_scale, decimate, mix_down

Plane = NDArray[np.float32]

WORKING_RATE_HZ = 4e6
"""Faster input is decimated to no less than this, which keeps the main lobe and the first side lobes."""
_BLOCK_S = 0.02  # gain and mean are set afresh for each block
_TAPS_PER_FACTOR = 8
_LARGEST_VALUE = 1e18  # its square still fits a float32


@dataclass(frozen=True, slots=True, eq=False)
class Baseband:
    """A run of complex samples. Sample numbers count from the start of the stream."""

    in_phase: Plane
    quadrature: Plane
    rate_hz: float
    first: int = 0

    @property
    def end(self) -> int:
        return self.first + len(self.in_phase)

    @property
    def duration_s(self) -> float:
        return len(self.in_phase) / self.rate_hz

    def between(self, first: int, end: int) -> "Baseband":
        """As much of that range as is held."""
        first = min(max(first, self.first), self.end)
        part = slice(first - self.first, max(end, first) - self.first)
        return Baseband(self.in_phase[part], self.quadrature[part], self.rate_hz, first)

    def latest(self, duration_s: float) -> "Baseband":
        return self.between(self.end - math.ceil(duration_s * self.rate_hz), self.end)


class FrontEnd:
    """Decodes, mixes and decimates. The result does not depend on how the bytes were cut into pieces."""

    def __init__(self, sampling: Sampling, diagnostics: Diagnostics, lowest_rate_hz: float = WORKING_RATE_HZ) -> None:
        self._sampling, self._diagnostics = sampling, diagnostics
        self._factor = max(int(sampling.rate_hz / lowest_rate_hz), 1)
        self.rate_hz = sampling.rate_hz / self._factor
        mirrored = sampling.invert_q and not sampling.layout.is_complex
        self._cycles_per_sample = Fraction(-sampling.if_hz if mirrored else sampling.if_hz) / Fraction(sampling.rate_hz)
        reach = np.arange(-(half := _TAPS_PER_FACTOR * self._factor // 2), half + 1)
        self._taps = (np.sinc(reach / self._factor) * np.hamming(len(reach)) / self._factor**0.5).astype(np.float32)
        self._unfiltered = np.zeros((2, half), np.float32)  # so that the filter adds no delay
        self._taken = self._given = 0

    def convert(self, pieces: Iterable[bytes]) -> Iterator[Baseband]:
        """Consecutive runs of about 20 ms."""
        layout = self._sampling.layout
        size = math.ceil(_BLOCK_S * self._sampling.rate_hz / layout.frame_samples) * layout.frame_bytes
        waiting = b""
        for piece in pieces:
            waiting += piece
            for start in range(0, len(waiting) - size + 1, size):
                yield self._convert(np.frombuffer(waiting, np.uint8, size, start))
            waiting = waiting[len(waiting) // size * size :]
        whole, spare = divmod(len(waiting), layout.frame_bytes)
        if spare:
            self._diagnostics.skip("incomplete sample", f"the last {spare} bytes")
        if whole:
            yield self._convert(np.frombuffer(waiting, np.uint8, whole * layout.frame_bytes))

    def _convert(self, data: NDArray[np.uint8]) -> Baseband:
        layout = self._sampling.layout
        values = layout.decode(data)
        if not (values.max() < _LARGEST_VALUE and values.min() > -_LARGEST_VALUE):
            damaged = ~(np.abs(values) < _LARGEST_VALUE)
            values[damaged] = 0.0
            place = f"samples near {self._taken / self._sampling.rate_hz:.2f} s"
            self._diagnostics.skip("not a usable number", place, int(damaged.sum()))
        planes = np.empty((2, len(values) >> layout.is_complex), np.float32)
        centre_and_scale(values, layout.is_complex, -1.0 if self._sampling.invert_q else 1.0, *planes)
        if self._cycles_per_sample % 1:
            start, step = float(self._cycles_per_sample * self._taken % 1), float(self._cycles_per_sample % 1)
            mix_down(planes[0], planes[1], start, step)
        self._taken += planes.shape[1]
        if self._factor > 1:
            planes = self._decimated(planes)
        self._given += planes.shape[1]
        return Baseband(planes[0], planes[1], self.rate_hz, self._given - planes.shape[1])

    def _decimated(self, planes: Plane) -> Plane:
        planes = np.concatenate([self._unfiltered, planes], axis=1)
        filtered = np.empty((2, max((planes.shape[1] - len(self._taps)) // self._factor + 1, 0)), np.float32)
        for source, target in zip(planes, filtered, strict=True):
            decimate(source, self._taps, self._factor, target)
        self._unfiltered = planes[:, filtered.shape[1] * self._factor :]
        return filtered


class History:
    """The latest samples of a stream, in one piece and in bounded memory."""

    def __init__(self, rate_hz: float, kept_s: float) -> None:
        self._kept = math.ceil(kept_s * rate_hz)
        self._planes = np.empty((2, self._kept + self._kept // 2), np.float32)
        self._first = self._count = 0
        self._rate_hz = rate_hz

    @property
    def samples(self) -> Baseband:
        """Valid until the next `append`."""
        return Baseband(self._planes[0, : self._count], self._planes[1, : self._count], self._rate_hz, self._first)

    def append(self, run: Baseband) -> None:
        added = len(run.in_phase)
        if self._count + added > self._planes.shape[1]:
            held, kept = self._planes, min(self._kept, self._count)
            if kept + added > held.shape[1]:
                self._planes = np.empty((2, kept + added), np.float32)
            for plane in range(2):
                self._planes[plane, :kept] = held[plane, self._count - kept : self._count]
            self._first, self._count = self._first + self._count - kept, kept
        self._planes[0, self._count : self._count + added] = run.in_phase
        self._planes[1, self._count : self._count + added] = run.quadrature
        self._count += added


def first_samples(sampling: Sampling, pieces: Iterable[bytes], duration_s: float, diagnostics: Diagnostics) -> Baseband:
    """The start of a stream, or all of it if it is shorter."""
    front_end = FrontEnd(sampling, diagnostics)
    history = History(front_end.rate_hz, duration_s + _BLOCK_S)
    for run in front_end.convert(pieces):
        history.append(run)
        if history.samples.duration_s >= duration_s:
            break
    return history.samples.between(0, math.ceil(duration_s * front_end.rate_hz))

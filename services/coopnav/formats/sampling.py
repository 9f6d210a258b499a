"""What must be known about a stream of samples, and where a recording keeps them."""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from coopnav.errors import CoopnavError
from coopnav.formats.sample_layout import SampleLayout
from coopnav.gnss.positions import Place

LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 2e6, 25e6
STANDARD_INPUT = Path("-")
_READ_BYTES = 1 << 18


@dataclass(frozen=True, slots=True)
class Sampling:
    """`if_hz` is where 1575.42 MHz lies in the samples, once Q is inverted if `invert_q` asks for that.

    For real samples `invert_q` means a mirrored spectrum, as a local oscillator above the carrier gives.
    """

    layout: SampleLayout
    rate_hz: float
    if_hz: float = 0.0
    invert_q: bool = False

    def __post_init__(self) -> None:
        if not LOWEST_RATE_HZ <= self.rate_hz <= HIGHEST_RATE_HZ:
            unit = " It is in hertz: write 2.6e6 for 2.6 Msps." if 0 < self.rate_hz < 1e5 else ""
            raise CoopnavError(f"--rate {self.rate_hz:g}: the sample rate must be from 2e6 to 25e6.{unit}")
        if not (math.isfinite(self.if_hz) and abs(self.if_hz) < 2e9):
            raise CoopnavError(f"--if {self.if_hz:g}: give the frequency in hertz at which L1 lies in the samples.")


@dataclass(frozen=True, slots=True)
class Metadata:
    """What a SigMF or ION description says; None where it is silent."""

    data: Path
    layout: SampleLayout | None = None
    rate_hz: float | None = None
    if_hz: float = 0.0
    first_byte: int = 0
    byte_count: int | None = None
    time_ns: int | None = None  # of the first sample
    place: Place | None = None


@dataclass(frozen=True, slots=True)
class Recording:
    """A file or pipe of samples. `time_ns` and `place` are what its metadata claims."""

    path: Path
    sampling: Sampling
    first_byte: int = 0
    byte_count: int | None = None  # None for a pipe
    time_ns: int | None = None
    place: Place | None = None

    @property
    def name(self) -> str:
        return "standard input" if self.path == STANDARD_INPUT else str(self.path)

    @property
    def duration_s(self) -> float | None:
        if self.byte_count is None:
            return None
        return self.byte_count / self.sampling.layout.bytes_per_sample / self.sampling.rate_hz

    def blocks(self) -> Iterator[bytes]:
        """The bytes of the samples, in pieces of any length."""
        # An unbuffered file of its own: a thread that waits on sys.stdin's buffer would hang the exit.
        piped = self.path == STANDARD_INPUT
        with open(sys.stdin.fileno() if piped else self.path, "rb", buffering=0, closefd=not piped) as file:
            if self.first_byte:
                file.seek(self.first_byte)
            left = math.inf if self.byte_count is None else self.byte_count
            while left > 0 and (block := file.read(int(min(_READ_BYTES, left)))):
                left -= len(block)
                yield block

"""Ultra-wideband ranges and the anchors that they are measured to."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coopnav.gnss.positions import Place

MAX_ANCHOR_ID_BYTES = 32
MAX_ANCHORS = 10_000
"""In one file, for one vehicle, or in a service."""
MAX_BATCH = 512
"""The rows of a `UwbRanges` that travels."""
MAX_RANGE_M = 2000.0
"""Beyond the reach of any UWB radio: a longer range is damaged, or in other units."""

UWB_RANGE = np.dtype([("time_ns", "i8"), ("range_m", "f8"), ("anchor", f"S{MAX_ANCHOR_ID_BYTES}")])
"""One range. `time_ns` is the stamp as given, on the GPS scale; `anchor` is the anchor's id in UTF-8."""


@dataclass(frozen=True, slots=True, eq=False)
class UwbRanges:
    """One or more rows of `UWB_RANGE`, in any order."""

    ranges: NDArray[np.void]

    @property
    def time_ns(self) -> int:
        """The latest stamp, which gives the batch its place in a stream."""
        return int(self.ranges["time_ns"].max())


@dataclass(frozen=True, slots=True)
class Anchor:
    id: str
    place: Place
    shared: bool = False  # from the service, so it gives way to a vehicle's own anchor with this id
    withdrawn: bool = False  # the service no longer has it, and `place` means nothing


def check_anchor_id(text: str) -> str:
    """Raises ValueError."""
    if not text.isprintable() or text != text.strip() or not 0 < len(text.encode()) <= MAX_ANCHOR_ID_BYTES:
        raise ValueError(f"{text[:40]!r} is no anchor id: that has 1 to {MAX_ANCHOR_ID_BYTES} bytes of printable text")
    return text

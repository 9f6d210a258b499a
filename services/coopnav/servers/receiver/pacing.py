"""Replaying samples no faster than they were taken."""

import time
from collections.abc import Iterable, Iterator

from coopnav.formats.sampling import Sampling

_MOST_BEHIND_S = 2.0  # a reader that has stalled, as in a first compilation, is not then flooded


def paced(pieces: Iterable[bytes], sampling: Sampling, speed: float) -> Iterator[bytes]:
    """At `speed` times real time; 0 is as fast as they are taken."""
    due_s = time.monotonic()
    for piece in pieces:
        if speed:
            length_s = len(piece) / sampling.layout.bytes_per_sample / sampling.rate_hz / speed
            due_s = max(due_s + length_s, time.monotonic() - _MOST_BEHIND_S)
            time.sleep(max(due_s - time.monotonic(), 0.0))
        yield piece

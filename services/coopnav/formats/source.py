"""What every reader is given: a named stream of byte blocks, from a file or from a device."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import Flag, auto

from coopnav.errors import Diagnostics
from coopnav.gnss.time import WEEK_NS, from_unix_ns

UNKNOWN_GEOID_SIGMA_M = 50.0
"""Of a height above sea level that stands for an ellipsoidal one: they differ by up to 106 m."""

_HALF_AN_ERA_NS = 510 * WEEK_NS


def now_ns() -> int:
    return from_unix_ns(time.time_ns())


class Content(Flag):
    """Kinds of record."""

    OBSERVATIONS = auto()  # epochs, and the surveyed position of their antenna
    NAVIGATION = auto()
    POSITIONS = auto()
    UWB = auto()  # ranges or anchors
    ALL = OBSERVATIONS | NAVIGATION | POSITIONS  # that a GNSS receiver gives


@dataclass(frozen=True, slots=True)
class Source:
    name: str
    blocks: Iterator[bytes]  # decompressed, and cut anywhere
    diagnostics: Diagnostics
    wanted: Content = Content.ALL  # a reader may save itself the work of decoding the rest
    date_ns: int | None = None  # about when it was recorded, for formats that do not say
    hint_ns: int | None = None  # the same, as the other inputs suggest
    channels: Mapping[int, int] = field(default_factory=dict)  # of the GLONASS satellites, as far as known
    live: bool = False  # the next block may be long in coming, so a reader must not look ahead

    @property
    def era_ns(self) -> int:
        """A time within ten years of the recording, to resolve a 10-bit week: if none is known, of the last twenty."""
        return self.date_ns or self.hint_ns or now_ns() - _HALF_AN_ERA_NS

    def skip(self, reason: str, line: int, cause: object, count: int = 1) -> None:
        self.diagnostics.skip(reason, f"{self.name}, line {line}: {cause}", count)

    def warn_of_cut(self, line: int, inside: str) -> None:
        self.diagnostics.warn(
            f"{self.name}, line {line}: the file is truncated in the middle of {inside}. What comes before is used."
        )

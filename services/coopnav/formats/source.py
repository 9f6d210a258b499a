"""What every reader is given: a named stream of byte blocks, from a file or from a device."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Flag, auto

from coopnav.errors import Diagnostics


class Content(Flag):
    """Kinds of record."""

    OBSERVATIONS = auto()  # epochs, and the surveyed position of their antenna
    NAVIGATION = auto()
    POSITIONS = auto()
    ALL = OBSERVATIONS | NAVIGATION | POSITIONS


@dataclass(frozen=True, slots=True)
class Source:
    name: str
    blocks: Iterator[bytes]  # decompressed, and cut anywhere
    diagnostics: Diagnostics
    wanted: Content = Content.ALL  # a reader may save itself the work of decoding the rest
    date_ns: int | None = None  # about when it was recorded, for formats that do not say
    live: bool = False  # the next block may be long in coming, so a reader must not look ahead

    def skip(self, reason: str, line: int, cause: object, count: int = 1) -> None:
        self.diagnostics.skip(reason, f"{self.name}, line {line}: {cause}", count)

    def warn_of_cut(self, line: int, inside: str) -> None:
        self.diagnostics.warn(
            f"{self.name}, line {line}: the file is truncated in the middle of {inside}. What comes before is used."
        )

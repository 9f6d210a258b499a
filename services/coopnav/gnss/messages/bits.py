"""Fields of a message that is held as one integer, whose highest bit was sent first."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

SEMICIRCLE_RAD = math.pi


class Sign(Enum):
    NONE = auto()
    TWOS_COMPLEMENT = auto()
    MAGNITUDE = auto()  # a sign bit before the magnitude, as GLONASS sends


U, S, M = Sign.NONE, Sign.TWOS_COMPLEMENT, Sign.MAGNITUDE  # for tables


@dataclass(frozen=True, slots=True)
class Field:
    """`parts` are (first bit from 0, width), most significant first. With an integer scale the value is an integer."""

    parts: tuple[tuple[int, int], ...]
    scale: float
    sign: Sign

    @property
    def width(self) -> int:
        return sum(width for _, width in self.parts)

    def read(self, message: int, length: int) -> Any:
        count = 0
        for first, width in self.parts:
            count = count << width | bits_at(message, length, first, width)
        if self.sign is not Sign.NONE and count >= (half := 1 << self.width - 1):
            count = count - 2 * half if self.sign is Sign.TWOS_COMPLEMENT else half - count
        return count * self.scale

    def placed(self, value: float, length: int) -> int:
        """A message with only this field set. A value that does not fit wraps round, as angles and weeks do."""
        count = round(value / self.scale)
        if self.sign is Sign.MAGNITUDE and count < 0:
            count = (1 << self.width - 1) - count
        message = 0
        for first, width in reversed(self.parts):
            message |= (count & (1 << width) - 1) << length - first - width
            count >>= width
        return message


Layout = Mapping[str, Field]


def unsigned(*parts: tuple[int, int], scale: float = 1) -> Field:
    return Field(parts, scale, Sign.NONE)


def signed(*parts: tuple[int, int], scale: float = 1) -> Field:
    return Field(parts, scale, Sign.TWOS_COMPLEMENT)


def semicircles(*parts: tuple[int, int], scale: float) -> Field:
    """An angle or its rate, read in radians."""
    return signed(*parts, scale=scale * SEMICIRCLE_RAD)


def in_sequence(first: int, *items: tuple[str, int, Sign, float] | int) -> Layout:
    """Fields that follow each other, each a name, a width, a sign and a scale. A bare number skips that many bits."""
    layout = {}
    for item in items:
        if isinstance(item, int):
            first += item
        else:
            name, width, sign, scale = item
            layout[name] = Field(((first, width),), scale, sign)
            first += width
    return layout


def joined(pieces: Iterable[tuple[int, int]]) -> int:
    """The message of (value, width) pieces, first sent first."""
    message = 0
    for value, width in pieces:
        message = message << width | value & (1 << width) - 1
    return message


def bits_at(message: int, length: int, first: int, width: int) -> int:
    return message >> length - first - width & (1 << width) - 1


def unpack(layout: Layout, message: int, length: int) -> dict[str, Any]:
    return {name: field.read(message, length) for name, field in layout.items()}


def pack(layout: Layout, values: Mapping[str, float], length: int) -> int:
    """The message of the layout's fields; one that `values` lacks is zero. Join layouts with `|`."""
    return sum(field.placed(values.get(name, 0), length) for name, field in layout.items())

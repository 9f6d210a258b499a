"""Navigation bits as receivers pass them on, sorted to a decoder for each satellite and signal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from coopnav.gnss.ephemeris import NavigationRecord
from coopnav.gnss.messages import beidou, cnav, galileo, glonass, lnav
from coopnav.gnss.messages.bits import joined


class Decoder(Protocol):
    def add(self, message: int, near_ns: int, /) -> list[NavigationRecord]: ...


@dataclass(frozen=True)
class Carrier:
    """A kind of message: who decodes it, and how it lies in a receiver's 32-bit words."""

    new_decoder: Callable[..., Decoder]  # takes the satellite, and for GLONASS the channel
    words: int
    message_of: Callable[[Sequence[int]], int]


def leading_bits(words: Sequence[int], count: int) -> int:
    return joined((word, 32) for word in words) >> 32 * len(words) - count


def _packed(new_decoder: Callable[..., Decoder], length: int) -> Carrier:
    return Carrier(new_decoder, (length + 31) // 32, lambda words: leading_bits(words, length))


LNAV = Carrier(lnav.LnavDecoder, 10, lambda words: joined((word >> 6, 24) for word in words[:10]))
CNAV = _packed(cnav.CnavDecoder, cnav.CNAV_BITS)
INAV = _packed(galileo.InavDecoder, galileo.INAV_PAGE_BITS)
FNAV = _packed(galileo.FnavDecoder, galileo.FNAV_PAGE_BITS)
BEIDOU = _packed(beidou.BeidouDecoder, beidou.SUBFRAME_BITS)
BCNAV2 = _packed(cnav.Bcnav2Decoder, cnav.BCNAV2_BITS)
GLONASS = _packed(glonass.GlonassDecoder, glonass.STRING_BITS)


class Broadcasts:
    def __init__(self) -> None:
        self._decoders: dict[tuple, Decoder] = {}

    def add(
        self, carrier: Carrier, satellite: int, signal: int, channel: int, words: Sequence[int], near_ns: int
    ) -> list[NavigationRecord]:
        """`signal` is any number that tells a satellite's signals apart. Raises ValueError for a damaged message."""
        if len(words) < carrier.words:
            return []
        arguments = (satellite, channel) if carrier is GLONASS else (satellite,)
        key = (carrier.new_decoder, signal, *arguments)
        if key not in self._decoders:
            self._decoders[key] = carrier.new_decoder(*arguments)
        return self._decoders[key].add(carrier.message_of(words), near_ns)

"""The framing of the legacy message (IS-GPS-200, 20.3.2 and 20.3.5): parity, subframes and the time of week."""

from collections import defaultdict
from collections.abc import Iterable

from coopnav.gnss.messages.bits import bits_at
from coopnav.gnss.messages.lnav import HEADER, PREAMBLE, SUBFRAME_BITS
from coopnav.gnss.time import WEEK_S

WORDS, WORD_BITS, DATA_BITS = 10, 30, 24
SENT_BITS = WORDS * WORD_BITS
BITS_PER_WEEK = WEEK_S * 50

_PARITY_TAPS = (  # table 20-XIV: which of the last word's final two bits, and which data bits, each parity bit sums
    (29, (1, 2, 3, 5, 6, 10, 11, 12, 13, 14, 17, 18, 20, 23)),
    (30, (2, 3, 4, 6, 7, 11, 12, 13, 14, 15, 18, 19, 21, 24)),
    (29, (1, 3, 4, 5, 7, 8, 12, 13, 14, 15, 16, 19, 20, 22)),
    (30, (2, 4, 5, 6, 8, 9, 13, 14, 15, 16, 17, 20, 21, 23)),
    (30, (1, 3, 5, 6, 7, 9, 10, 14, 15, 16, 17, 18, 21, 22, 24)),
    (29, (3, 5, 6, 8, 9, 10, 11, 13, 15, 19, 22, 23, 24)),
)
_PARITY_MASKS = [(WORD_BITS - last, sum(1 << DATA_BITS - bit for bit in bits)) for last, bits in _PARITY_TAPS]
_DATA_MASK = (1 << DATA_BITS) - 1
_ZERO_ENDED_WORDS = (1, 9)
_REFERENCE_MEMORY = 0.5  # of the phase reference, from one symbol to the next
_COUNT_BITS = 17
_HEAD_BITS = 2 + WORD_BITS + _COUNT_BITS  # the last two bits of a subframe, then the next up to its time of week


def encode_word(data: int, previous: int) -> int:
    """The 30 bits that are sent for 24 data bits, after the word `previous`."""
    word = data ^ _DATA_MASK * (previous & 1)
    for shift, mask in _PARITY_MASKS:
        word = word << 1 | ((data & mask).bit_count() ^ previous >> shift) & 1
    return word


def encode_subframe(subframe: int) -> int:
    """The 300 bits that are sent. Two spare bits in the second word and in the last make each end in zeros."""
    sent = 0
    for index in range(WORDS):
        data = bits_at(subframe, SUBFRAME_BITS, index * DATA_BITS, DATA_BITS)
        word = encode_word(data, sent)
        if index in _ZERO_ENDED_WORDS:
            word = next(each for spare in range(4) if not (each := encode_word(data & ~3 | spare, sent)) & 3)
        sent = sent << WORD_BITS | word
    return sent


def decode_subframe(received: int) -> int | None:
    """The data of 300 bits in either polarity; None unless they are a subframe whose every word passes parity."""
    if received >> SENT_BITS - 8 != PREAMBLE:
        received ^= (1 << SENT_BITS) - 1
    if received >> SENT_BITS - 8 != PREAMBLE or received & 3:
        return None
    subframe = previous = 0
    for index in range(WORDS):
        word = bits_at(received, SENT_BITS, index * WORD_BITS, WORD_BITS)
        data = word >> WORD_BITS - DATA_BITS ^ _DATA_MASK * (previous & 1)
        if encode_word(data, previous) != word or (index in _ZERO_ENDED_WORDS and word & 3):
            return None
        subframe, previous = subframe << DATA_BITS | data, word
    numbered = 1 <= HEADER["subframe"].read(subframe, SUBFRAME_BITS) <= 5
    return subframe if numbered and end_of(subframe) < BITS_PER_WEEK else None


def end_of(subframe: int) -> int:
    """The bit of the week that follows a subframe."""
    return int(HEADER["next_tow_s"].read(subframe, SUBFRAME_BITS)) * 50


class FrameReader:
    """One satellite's symbols to subframes. The phase need only be steady from one symbol to the next."""

    def __init__(self) -> None:
        self._reference = 1 + 0j
        self._bits = 0

    def turn(self, rotation: complex) -> None:
        """The symbols that follow are turned by this against those before."""
        self._reference *= rotation

    def read(self, symbols: Iterable[complex]) -> list[tuple[int, int]]:
        """Each subframe that ends among these, after how many of them, and its data."""
        found = []
        for count, symbol in enumerate(symbols, 1):
            bit = (symbol * self._reference.conjugate()).real < 0
            self._reference = _REFERENCE_MEMORY * self._reference + (-symbol if bit else symbol)
            self._bits = (self._bits << 1 | bit) & (1 << SENT_BITS) - 1
            head = self._bits >> SENT_BITS - 8
            if head in (PREAMBLE, PREAMBLE ^ 0xFF) and (subframe := decode_subframe(self._bits)) is not None:
                found.append((count, subframe))
        return found


class WeekTimeReader:
    """Reads the time of week from all satellites together, since they send the same bits for it.

    That works on signals of which none could be decoded alone.
    """

    def __init__(self) -> None:
        self._agreements: dict[int, float] = defaultdict(float)
        self._bits = 0

    def add(self, first_symbol: int, agreements: Iterable[float]) -> None:
        """For one satellite's consecutive symbols, the evidence that each has the sign of the one before."""
        for symbol, agreement in enumerate(agreements, first_symbol):
            self._agreements[symbol] += agreement

    def offsets(self, complete_before: int) -> list[tuple[int, ...]]:
        """For each preamble among the symbols that every satellite has given, what to add to a symbol's number.

        There are two answers, since the count's polarity follows a bit that differs between satellites.
        """
        found = []
        for symbol in sorted(symbol for symbol in self._agreements if symbol < complete_before):
            self._bits = (self._bits << 1 | (self._bits ^ (self._agreements.pop(symbol) < 0)) & 1) % (1 << _HEAD_BITS)
            if self._bits >> _HEAD_BITS - 10 in (PREAMBLE, PREAMBLE ^ 0x3FF):
                count, half = self._bits % (1 << _COUNT_BITS), BITS_PER_WEEK // 2
                last_bits = (
                    (each - 1) * SENT_BITS + _HEAD_BITS - 3 for each in (count, count ^ (1 << _COUNT_BITS) - 1)
                )
                found.append(tuple((bit - symbol + half) % BITS_PER_WEEK - half for bit in last_bits))
        return found

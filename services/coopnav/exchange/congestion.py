"""How many D frames a sender may add to its one I frame a second, by how busy the channel is."""

import math

RADIO_BITS_PER_S = 6e6
"""The default rate of an ITS-G5 channel."""

_SLOTS_BY_LOAD = (  # up to this load, the tenths of a second after the I frame at which a D frame may go
    (0.3, (1, 2, 3, 4, 5, 6, 7, 8, 9)),
    (0.4, (2, 4, 6, 8)),
    (0.5, (3, 7)),
    (0.6, (5,)),
)
_OVERHEAD_BYTES = 100  # the radio's preamble, spacing and headers, as the bytes that would fit in their time
_MEMORY_S = 2.0  # longer than the cycle of I frames, so that senders do not swing together


def allowed_slots(load: float) -> tuple[int, ...]:
    """`load` is the busy share of the channel, from 0 to 1."""
    return next((slots for limit, slots in _SLOTS_BY_LOAD if load < limit), ())


class ChannelLoad:
    """The busy share of a channel, from the packets that were sent and heard on it."""

    def __init__(self, bits_per_s: float = RADIO_BITS_PER_S) -> None:
        self._capacity_bits = bits_per_s * _MEMORY_S
        self._bits = 0.0
        self._at_s = -math.inf

    def add(self, size_bytes: int, now_s: float) -> None:
        self._bits = self.at(now_s) * self._capacity_bits + 8 * (size_bytes + _OVERHEAD_BYTES)
        self._at_s = now_s

    def at(self, now_s: float) -> float:
        return self._bits * math.exp(min(self._at_s - now_s, 0.0) / _MEMORY_S) / self._capacity_bits

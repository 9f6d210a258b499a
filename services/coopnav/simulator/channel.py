"""A broadcast radio channel that loses, delays, reorders and repeats packets."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from coopnav.errors import CoopnavError


@dataclass(frozen=True)
class ChannelModel:
    """Each packet meets its own fate on the way to each receiver."""

    loss: float = 0.0
    delay_s: float = 0.0
    jitter_s: float = 0.0  # the mean of an exponential delay on top, which reorders packets
    repeats: float = 0.0  # the share that arrives twice

    def __post_init__(self) -> None:
        if not (0 <= self.loss <= 1 and 0 <= self.repeats <= 1 and self.delay_s >= 0 and self.jitter_s >= 0):
            raise CoopnavError(f"{self} cannot be simulated: give shares from 0 to 1, and delays of 0 or more.")


class Channel:
    def __init__(self, model: ChannelModel, seed: int = 0) -> None:
        self._model = model
        self._random = np.random.default_rng(seed)
        self._in_flight: list[tuple[int, int, str, bytes]] = []
        self._order = count()

    def send(self, time_ns: int, receiver: str, packet: bytes) -> None:
        model, random = self._model, self._random
        if random.random() >= model.loss:
            for _ in range(1 + (random.random() < model.repeats)):
                arrival_ns = time_ns + round((model.delay_s + random.exponential(model.jitter_s)) * 1e9)
                heapq.heappush(self._in_flight, (arrival_ns, next(self._order), receiver, packet))

    def arrivals(self, before_ns: int) -> Iterator[tuple[str, bytes]]:
        """The receiver and the packet of whatever has arrived, in the order that it did."""
        while self._in_flight and self._in_flight[0][0] < before_ns:
            yield heapq.heappop(self._in_flight)[2:]

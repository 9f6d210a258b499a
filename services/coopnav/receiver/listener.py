"""Reading the message from steered correlators, which have no phase lock."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from coopnav.kernel import Vector
from coopnav.receiver.broadcasts import Broadcasts
from coopnav.receiver.correlator import Replica
from coopnav.receiver.frames import FrameReader, WeekTimeReader
from coopnav.receiver.look import Look

_LEAST_SNR_ALONE = 8.0  # 26 dB-Hz: below this hardly a subframe passes parity


class Listener:
    """Keeps the ephemerides fresh, and reads the time of week."""

    def __init__(self, broadcasts: Broadcasts) -> None:
        self._broadcasts = broadcasts
        self._readers: dict[int, FrameReader] = {}
        self._last: dict[int, tuple[int, complex]] = {}  # the next symbol's number, and the symbol before it
        self._week_time = WeekTimeReader()

    def hear(
        self, look: Look, replicas: Sequence[Replica], firsts: Sequence[int], rates_mps: Vector, rate_hz: float
    ) -> list[tuple[int, ...]]:
        """`rates_mps` is how far the replicas turned out to be off. Returns `WeekTimeReader.offsets`."""
        signal, (count, periods, _) = look.view.signal, look.sums.shape
        offsets_hz = -rates_mps / signal.wavelength_m
        turns = np.exp(-2j * np.pi * np.outer(offsets_hz, (np.arange(periods) + 0.5) * signal.period_s))
        length = signal.periods_per_symbol
        by_symbol = (look.sums[:, :, look.bank.early] * turns).reshape(count, periods // length, length).sum(axis=2)
        rows = zip(replicas, firsts, by_symbol.tolist(), look.snrs.tolist(), offsets_hz.tolist(), strict=True)
        for replica, first, symbols, snr, offset_hz in rows:
            expected, last = self._last.get(replica.satellite, (0, 0j))
            if not snr or expected > first + 1:
                self._last.pop(replica.satellite, None)
                continue
            if expected == first + 1:  # the window has slipped back by one symbol
                before, first, symbols = symbols[0], first + 1, symbols[1:]
            else:
                before = last if expected == first else 0j
            pairs = zip(symbols, [before, *symbols], strict=False)
            self._week_time.add(first, (snr / (1 + snr) * (now * then.conjugate()).real for now, then in pairs))
            # The next replica starts with phase zero where this one ends.
            cycles = (replica.doppler_hz + offset_hz) * periods * replica.period(signal, rate_hz) / rate_hz
            rotation = cmath.exp(2j * math.pi * cycles)
            self._last[replica.satellite] = first + len(symbols), symbols[-1] * rotation
            if snr > _LEAST_SNR_ALONE:
                reader = self._readers.setdefault(replica.satellite, FrameReader())
                for _, subframe in reader.read(symbols):
                    self._broadcasts.decode(replica.satellite, subframe)
                reader.turn(rotation)
        return self._week_time.offsets(min(firsts)) if firsts else []

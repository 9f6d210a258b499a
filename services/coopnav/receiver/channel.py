"""One satellite tracked by its own loops, from a detection through bit and frame synchronisation to observables."""

import math

import numpy as np

from coopnav.gnss.epoch import HALF_CYCLE, LOST_LOCK
from coopnav.receiver.codes import Signal
from coopnav.receiver.correlator import Bank, Sums, replica_table
from coopnav.receiver.detection import Detection
from coopnav.receiver.frames import FrameReader, end_of
from coopnav.receiver.frontend import Baseband
from coopnav.receiver.loops import BLOCK, LOOPS, PHASE_LOCKED, run_loops
from coopnav.receiver.reports import SatelliteState

_BANK = Bank(early=1, late=1)
_EDGE_LEAD = 12.0  # nats by which the best symbol edge must lead the next
_LOST_DBHZ = 21.0  # the FLL cannot hold a weaker signal
_LONGEST_SILENCE_S = 20.0  # three subframes: a clear signal that gives none in this time is a false lock
_CLEAR_DBHZ = 33.0
_REMEMBERED_SYMBOLS = 25
_SETTLING_UPDATES = 10


class Channel:
    """`periods` counts the code periods tracked. Once `week_periods` is known, their sum is the time of week."""

    def __init__(self, detection: Detection, signal: Signal, rate_hz: float, tuning_hz: float) -> None:
        self.satellite, self.signal, self._rate_hz = detection.satellite, signal, rate_hz
        self._loops = np.zeros(1, LOOPS)[0]
        self._loops["start"], self._loops["doppler_hz"] = detection.replica.start, detection.replica.doppler_hz
        self._loops["tuning_hz"] = tuning_hz
        self.periods = 0
        self.week_periods: int | None = None
        self.guessed = False
        """Whether `week_periods` comes from a solution, and not yet from the message."""
        self.lost = False
        self._snr = 10 ** (detection.cn0_dbhz / 10) * signal.symbol_s
        self._noise = 1.0  # |P|² of one period; the front end has made the samples' power one
        self._edge_scores = np.zeros(signal.periods_per_symbol)
        self._edge: int | None = None
        self._tail = np.zeros(0, np.complex64)
        self._reader = FrameReader()
        self._heard_periods = 0
        self._slipped = True

    @property
    def cn0_dbhz(self) -> float:
        return 10 * math.log10(max(self._snr, 1e-3) / self.signal.symbol_s)

    @property
    def doppler_hz(self) -> float:
        return float(self._loops["doppler_hz"])

    @property
    def tuning_hz(self) -> float:
        return float(self._loops["tuning_hz"])

    @property
    def settled(self) -> bool:
        return self._loops["updates"] >= _SETTLING_UPDATES or self.guessed

    def state(self) -> SatelliteState:
        stage = "bit sync" if self._edge is None else "frame sync" if self.week_periods is None else "tracking"
        return SatelliteState(self.satellite, stage, self.cn0_dbhz, self.doppler_hz)

    def guess_time(self, week_periods: int) -> None:
        """Take the time of week, and with it the symbols' edge, from a solution."""
        self.week_periods, self.guessed = week_periods, True
        self._edge = -week_periods % self.signal.periods_per_symbol

    def advance(self, samples: Baseband) -> list[int]:
        """Track the whole symbols that have come, and return the subframes that they complete."""
        signal, length = self.signal, self.signal.periods_per_symbol
        nominal = signal.period_s * self._rate_hz
        behind = max(math.ceil((samples.first - self._loops["start"]) / nominal), 0)
        self._skip(behind + (0 if self._edge is None else (self._edge - self.periods - behind) % length))
        symbols = int((samples.end - self._loops["start"] - nominal) / (length * nominal))
        if symbols <= 0:
            return []
        prompts = np.empty(symbols * length, np.complex64)
        table, margin = replica_table(signal, self.satellite, self._rate_hz, 2 * _BANK.step_chips)
        lags = _BANK.lags_chips * self._rate_hz / signal.chip_rate_hz
        run_loops(
            *(self._loops, samples.in_phase, samples.quadrature, samples.first, table, margin, lags, nominal),
            *(self._rate_hz, signal.carrier_hz, self._edge is not None, self._noise * self._snr / length, prompts),
        )
        self.periods += len(prompts)
        self._slipped |= bool(self._loops["phase_lock"] < PHASE_LOCKED)
        self._measure_strength(prompts)
        if self._edge is None:
            self._find_edge(prompts)
            return []
        return self._read(prompts.reshape(symbols, length).sum(axis=1))

    def periods_at(self, sample: float) -> float:
        """How many periods the code has run at a sample near the loops' own."""
        elapsed_s = (sample - self._loops["start"]) / self._rate_hz
        stretch = 1 + (self.doppler_hz - self.tuning_hz) / self.signal.carrier_hz
        return self.periods + elapsed_s * stretch / self.signal.period_s

    def carrier_at(self, sample: float) -> tuple[float, float, int]:
        """The phase in cycles of range (NaN unless locked), the Doppler, and the bits of `lock` since the last call."""
        elapsed_s, rate_hz_s = (sample - self._loops["start"]) / self._rate_hz, self._loops["doppler_rate_hz_s"]
        cycles = self._loops["cycles"] + elapsed_s * (self.doppler_hz + rate_hz_s * elapsed_s / 2)
        locked = bool(self._loops["phase_lock"] >= PHASE_LOCKED)
        lock, self._slipped = HALF_CYCLE | LOST_LOCK * self._slipped, not locked
        return -cycles if locked else math.nan, self.doppler_hz + rate_hz_s * elapsed_s, lock

    def _skip(self, periods: int) -> None:
        stretch = 1 + (self.doppler_hz - self.tuning_hz) / self.signal.carrier_hz
        skipped_s = periods * self.signal.period_s / stretch
        self._loops["start"] += skipped_s * self._rate_hz
        self._loops["cycles"] += skipped_s * self.doppler_hz
        self.periods += periods

    def _measure_strength(self, prompts: Sums) -> None:
        """The noise is the scatter of the prompts, and the signal what a block's sum holds beyond that."""
        length = self.signal.periods_per_symbol
        symbols = len(prompts) / length
        noise = float(np.median(np.abs(np.diff(prompts)) ** 2)) / (2 * math.log(2))
        self._noise += (noise - self._noise) * min(symbols / min(self.periods / length, 4 * _REMEMBERED_SYMBOLS), 1)
        run = 1 if self._edge is None and self.cn0_dbhz > 40 else BLOCK // 2 if self._edge is None else BLOCK
        power = float((np.abs(prompts.reshape(-1, run).sum(axis=1)) ** 2).mean()) / run
        snr = (power / self._noise - 1) * length / run if self._noise else 0.0
        stepped = abs(math.sqrt(max(snr + 2, 0)) - math.sqrt(max(self._snr + 2, 0))) > 5 * math.sqrt(0.5 / symbols)
        self._snr += (snr - self._snr) * (1 if stepped else min(symbols / _REMEMBERED_SYMBOLS, 1))
        silent_s = (self.periods - self._heard_periods) * self.signal.period_s
        unproven = not self.guessed and (self.week_periods is None or self.cn0_dbhz > _CLEAR_DBHZ)
        if self.week_periods is not None and self.cn0_dbhz < _CLEAR_DBHZ:
            self._heard_periods = self.periods
        self.lost = self.cn0_dbhz < _LOST_DBHZ or (unproven and silent_s > _LONGEST_SILENCE_S)

    def _find_edge(self, prompts: Sums) -> None:
        """Add up the energy of symbols for each place that their edge might have, until one leads clearly."""
        length = self.signal.periods_per_symbol
        series = np.concatenate([self._tail, prompts])
        totals, self._tail = np.concatenate([[0], np.cumsum(series)]), series[-length:]
        energies = np.abs(totals[length:-1] - totals[: -length - 1]) ** 2 / (length * max(self._noise, 1e-12))
        first = (self.periods - len(series)) % length
        self._edge_scores += np.roll(energies.reshape(-1, length).sum(axis=0), first)
        second, best = np.sort(self._edge_scores)[-2:]
        if best - second > max(_EDGE_LEAD, 0.3 * self._snr):
            self._edge = int(self._edge_scores.argmax())

    def _read(self, symbols: Sums) -> list[int]:
        length, found = self.signal.periods_per_symbol, self._reader.read(symbols.tolist())
        for count, subframe in found:
            self.week_periods = end_of(subframe) * length - (self.periods - (len(symbols) - count) * length)
            self.guessed, self._heard_periods = False, self.periods
        return [subframe for _, subframe in found]

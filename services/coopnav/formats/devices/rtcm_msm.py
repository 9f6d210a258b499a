"""RTCM 3's multiple signal messages, MSM4 to MSM7 (RTCM 10403.3, 3.5.12)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

from coopnav.formats.epochs import EpochBuilder
from coopnav.gnss.constants import LIGHT_SPEED_MPS
from coopnav.gnss.messages.glonass import from_moscow
from coopnav.gnss.signals import BAND_STEP, NUMBERS_PER_SYSTEM, System, carrier_hz, parse_signal
from coopnav.gnss.time import BEIDOU_BEHIND_GPS_NS, DAY_NS, WEEK_NS, nearest_in_period

_SYSTEMS = {
    107: System.GPS,
    108: System.GLONASS,
    109: System.GALILEO,
    110: System.SBAS,
    111: System.QZSS,
    112: System.BEIDOU,
    113: System.NAVIC,
}
_MILLISECOND_NS, _MILLISECOND_M = 1_000_000, LIGHT_SPEED_MPS / 1000
_TIME_BYTES, _MASKS_BIT = 7, 73
_UNKNOWN_DAY, _UNKNOWN_RANGE_MS = 7, 255
_MAX_CHANNEL_CODE, _CHANNEL_OFFSET = 13, 7
_FIRST_SBAS_NUMBER = 20
_FINE_LOCK = 1 << 16  # a station may send two levels, whose lock counts must not be compared with each other


@dataclass(frozen=True, slots=True)
class MsmHeader:
    system: System
    level: int  # 1 to 7
    station: int
    stamp: int
    more_follow: bool

    @classmethod
    def of(cls, number: int, payload: bytes) -> "MsmHeader | None":
        """None for another kind of message."""
        if number // 10 not in _SYSTEMS or not 1 <= number % 10 <= 7 or len(payload) < _TIME_BYTES:
            return None
        bits = int.from_bytes(payload[:_TIME_BYTES])
        return cls(_SYSTEMS[number // 10], number % 10, bits >> 32 & 0xFFF, bits >> 2 & (1 << 30) - 1, bool(bits & 2))

    def time_ns(self, near_ns: int) -> int:
        if self.system is not System.GLONASS:
            behind_ns = BEIDOU_BEHIND_GPS_NS if self.system is System.BEIDOU else 0
            return nearest_in_period(self.stamp * _MILLISECOND_NS + behind_ns, WEEK_NS, near_ns)
        day, of_day_ms = divmod(self.stamp, 1 << 27)
        period_ns = DAY_NS if day == _UNKNOWN_DAY else WEEK_NS
        return from_moscow(day * DAY_NS + of_day_ms * _MILLISECOND_NS, period_ns, near_ns)

    @property
    def tells_the_day(self) -> bool:
        return self.system is not System.GLONASS or self.stamp >> 27 != _UNKNOWN_DAY


class _Bits:
    def __init__(self, payload: bytes, first: int) -> None:
        self._message, self._left = int.from_bytes(payload), 8 * len(payload) - first

    def counts(self, width: int, count: int) -> list[int]:
        self._left -= width * count
        if self._left < 0:
            raise ValueError("an MSM is shorter than its masks say")
        run, mask = self._message >> self._left & (1 << width * count) - 1, (1 << width) - 1
        return [run >> shift & mask for shift in range(width * (count - 1), -1, -width)]

    def values(self, width: int, count: int, scale: float) -> list[float]:
        """Signed; the most negative one stands for none."""
        half = 1 << width - 1
        return [math.nan if raw == half else ((raw ^ half) - half) * scale for raw in self.counts(width, count)]

    def mask(self, width: int) -> list[int]:
        """The places of the set bits, from 0."""
        return [at for at, bit in enumerate(f"{self.counts(width, 1)[0]:0{width}b}") if bit == "1"] if width else []


def add_signals(header: MsmHeader, payload: bytes, channels: Mapping[int, int], builder: EpochBuilder) -> None:
    """A GLONASS phase is left out while its satellite's channel is in neither `channels` nor the message."""
    bits, with_rates, fine = _Bits(payload, _MASKS_BIT), header.level in (5, 7), header.level >= 6
    places, signals = bits.mask(64), [_signals_of(header.system).get(at + 1) for at in bits.mask(32)]
    cells = bits.mask(len(places) * len(signals))
    whole_ms = bits.counts(8, len(places))
    extras = bits.counts(4, len(places)) if with_rates else [_MAX_CHANNEL_CODE + 1] * len(places)
    rough_m = [
        math.nan if whole == _UNKNOWN_RANGE_MS else (whole + part / 1024) * _MILLISECOND_M
        for whole, part in zip(whole_ms, bits.counts(10, len(places)), strict=True)
    ]
    rough_mps = bits.values(14, len(places), 1.0) if with_rates else [math.nan] * len(places)
    columns = (
        bits.values(20 if fine else 15, len(cells), _MILLISECOND_M * 2 ** (-29 if fine else -24)),
        bits.values(24 if fine else 22, len(cells), _MILLISECOND_M * 2 ** (-31 if fine else -29)),
        bits.counts(10 if fine else 4, len(cells)),
        bits.counts(1, len(cells)),
        [raw / (16 if fine else 1) or math.nan for raw in bits.counts(10 if fine else 6, len(cells))],
        bits.values(15, len(cells), 1e-4) if with_rates else [math.nan] * len(cells),
    )
    first_number = _FIRST_SBAS_NUMBER if header.system is System.SBAS else 1
    for cell, code_m, phase_m, lock, half_cycle, cn0_dbhz, rate_mps in zip(cells, *columns, strict=True):
        at, signal = cell // len(signals), signals[cell % len(signals)]
        if not signal or places[at] + first_number >= NUMBERS_PER_SYSTEM:
            continue
        satellite = header.system * NUMBERS_PER_SYSTEM + places[at] + first_number
        channel = extras[at] - _CHANNEL_OFFSET if extras[at] <= _MAX_CHANNEL_CODE else channels.get(satellite)
        per_metre = _cycles_per_metre(satellite, signal, channel)
        phase, doppler_hz = (rough_m[at] + phase_m) * per_metre, -(rough_mps[at] + rate_mps) * per_metre
        slipped = builder.slipped(satellite, signal + _FINE_LOCK * fine, lock)
        builder.add(satellite, signal, (rough_m[at] + code_m, phase, doppler_hz, cn0_dbhz), slipped, bool(half_cycle))


@cache
def _cycles_per_metre(satellite: int, signal: int, channel: int | None) -> float:
    if channel is None and satellite // NUMBERS_PER_SYSTEM == System.GLONASS and signal // BAND_STEP <= 2:
        return math.nan
    return carrier_hz(satellite, signal, channel or 0) / LIGHT_SPEED_MPS


@cache
def _signals_of(system: System) -> dict[int, int]:
    from pyrtcm import rtcmtables

    names = getattr(rtcmtables, f"{'IRNSS' if system is System.NAVIC else system.name}_SIG_MAP")
    return {number: parse_signal(name) for number, (_, name) in names.items()}

"""The MeasEpoch block of SBF: for each satellite one full sub-block, then its other signals as differences."""

import math
import struct
from functools import cache

from coopnav.formats.epochs import EpochBuilder
from coopnav.gnss.constants import LIGHT_SPEED_MPS
from coopnav.gnss.signals import NUMBERS_PER_SYSTEM, System, carrier_hz, parse_signal

_SVID_RANGES = (  # first and last SVID, system, first number
    *((1, 37, System.GPS, 1), (38, 61, System.GLONASS, 1), (63, 68, System.GLONASS, 25), (71, 106, System.GALILEO, 1)),
    *((120, 140, System.SBAS, 20), (141, 180, System.BEIDOU, 1), (181, 190, System.QZSS, 1)),
    *((191, 197, System.NAVIC, 1), (198, 215, System.SBAS, 41), (216, 222, System.NAVIC, 8)),
    (223, 245, System.BEIDOU, 41),
)
SATELLITES = {
    svid: system * NUMBERS_PER_SYSTEM + number + svid - first
    for first, last, system, number in _SVID_RANGES
    for svid in range(first, last + 1)
}
GLONASS_CHANNEL_OFFSET = 8

_HEAD, _FULL, _OFFSETS = struct.Struct("<14xBBBB2x"), struct.Struct("<xBBBIiHbBHBB"), struct.Struct("<BBBBbBHHH")
_SCRAMBLED, _E6B_TRACKED = 0x80, 0x40
_EXTENDED_SIGNAL, _E6_SIGNAL = 31, 19
_SEMI_CODELESS_SIGNALS = (1, 2)  # their C/N0 is stored without the offset of 10 dB-Hz
_HALF_CYCLE = 0b100
_NO_PHASE, _NO_DOPPLER, _NO_CN0 = -128 << 16, -1 << 31, 255
_NO_CODE_OFFSET, _NO_DOPPLER_OFFSET = -4 << 16, -16 << 16
_LONGEST_LOCK_S = 254  # a difference sub-block counts no further


def add_signals(block: bytes, builder: EpochBuilder) -> None:
    """Those of the main antenna. Raises ValueError or struct.error."""
    count, full_size, offsets_size, flags = _HEAD.unpack_from(block)
    if flags & _SCRAMBLED:
        raise ValueError("the receiver scrambled its measurements, for want of the permission to log them")
    if full_size < _FULL.size or offsets_size < _OFFSETS.size:
        raise ValueError("MeasEpoch's sub-blocks are too short")
    at = _HEAD.size
    for _ in range(count):
        kind, svid, high, low, doppler, phase_low, phase_high, cn0, lock_s, info, others = _FULL.unpack_from(block, at)
        at += full_size
        satellite, channel = SATELLITES.get(svid, 0), (info >> 3) - GLONASS_CHANNEL_OFFSET
        code_m = ((high & 0xF) << 32 | low) / 1000 or math.nan
        doppler_hz = math.nan if doppler == _NO_DOPPLER else doppler / 1e4
        first = _Signal(satellite, channel, kind, info, flags)
        first.add(builder, code_m, (phase_high << 16) + phase_low, doppler_hz, cn0, lock_s)
        for _ in range(others):
            kind, lock_s, cn0, highs, phase_high, info, low, phase_low, doppler = _OFFSETS.unpack_from(block, at)
            at += offsets_size
            other = _Signal(satellite, channel, kind, info, flags)
            code_offset = (((highs & 7) ^ 4) - 4 << 16) + low
            doppler_offset = (((highs >> 3) ^ 16) - 16 << 16) + doppler
            other_m = math.nan if code_offset == _NO_CODE_OFFSET else code_m + code_offset / 1000
            other_hz = doppler_hz * other.carrier_hz / first.carrier_hz + doppler_offset / 1e4
            other_hz = math.nan if doppler_offset == _NO_DOPPLER_OFFSET else other_hz
            other.add(builder, other_m, (phase_high << 16) + phase_low, other_hz, cn0, lock_s)


class _Signal:
    def __init__(self, satellite: int, channel: int, kind: int, info: int, flags: int) -> None:
        self._satellite, self._antenna, self._half_cycle = satellite, kind >> 5, bool(info & _HALF_CYCLE)
        self._index = 32 + (info >> 3) if kind & 0x1F == _EXTENDED_SIGNAL else kind & 0x1F
        self._signal = _signal_of(self._index, bool(flags & _E6B_TRACKED)) if satellite else 0
        self.carrier_hz = carrier_hz(satellite, self._signal, channel) or math.nan

    def add(self, builder: EpochBuilder, code_m: float, phase: int, doppler_hz: float, cn0: int, lock_s: int) -> None:
        """`phase` is in thousandths of a cycle beyond the code."""
        if self._antenna or math.isnan(self.carrier_hz):
            return
        phase_cycles = math.nan if phase == _NO_PHASE else code_m * self.carrier_hz / LIGHT_SPEED_MPS + phase / 1000
        cn0_dbhz = math.nan if cn0 == _NO_CN0 else cn0 / 4 + 10 * (self._index not in _SEMI_CODELESS_SIGNALS)
        lock_s = 0 if phase == _NO_PHASE else min(lock_s, _LONGEST_LOCK_S)
        slipped = builder.slipped(self._satellite, self._signal, lock_s)
        builder.add(
            self._satellite, self._signal, (code_m, phase_cycles, doppler_hz, cn0_dbhz), slipped, self._half_cycle
        )


@cache
def _signal_of(index: int, e6b_tracked: bool) -> int:
    from pysbf2.sbftypes_decodes import SIGNAL_TYPE

    name = ("6B" if e6b_tracked else "6C") if index == _E6_SIGNAL else SIGNAL_TYPE.get(index, ("",))[-1]
    return parse_signal(name) if name[:1].isdigit() else 0

"""u-blox's UBX: RXM-RAWX, RXM-SFRBX and NAV-PVT."""

import math
import struct
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress

from coopnav.formats.devices import broadcast
from coopnav.formats.devices.broadcast import Broadcasts, Carrier, leading_bits
from coopnav.formats.epochs import EpochBuilder
from coopnav.formats.source import Content, Source
from coopnav.formats.table import is_possible
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.messages import beidou, cnav, galileo
from coopnav.gnss.messages.bits import joined
from coopnav.gnss.positions import Place, PositionSample
from coopnav.gnss.records import Record
from coopnav.gnss.signals import NUMBERS_PER_SYSTEM, System, parse_signal
from coopnav.gnss.time import LATEST_NS, WEEK_NS, WEEK_S, Scale, from_calendar, from_week, nearest_in_period

RAWX, SFRBX, NAV_PVT = b"\x02\x15", b"\x02\x13", b"\x01\x07"

_SYSTEMS = {
    0: System.GPS,
    1: System.SBAS,
    2: System.GALILEO,
    3: System.BEIDOU,
    5: System.QZSS,
    6: System.GLONASS,
    7: System.NAVIC,
}
_SIGNAL_NAMES = {  # by gnssId and sigId
    0: {0: "1C", 3: "2L", 4: "2S", 6: "5I", 7: "5Q"},
    1: {0: "1C"},
    2: {0: "1C", 1: "1B", 3: "5I", 4: "5Q", 5: "7I", 6: "7Q", 8: "6B", 9: "6C", 10: "6A"},
    3: {0: "2I", 1: "2I", 2: "7I", 3: "7I", 4: "6I", 10: "6I", 5: "1P", 6: "1D", 7: "5P", 8: "5D"},
    5: {0: "1C", 1: "1Z", 4: "2S", 5: "2L", 8: "5I", 9: "5Q", 12: "1E"},
    6: {0: "1C", 2: "2C"},
    7: {0: "5A"},
}
_SIGNALS = {(gnss, at): parse_signal(name) for gnss, names in _SIGNAL_NAMES.items() for at, name in names.items()}
_SBAS_PRN_OFFSET, _GLONASS_CHANNEL_OFFSET = 100, 7
_RAWX_HEAD, _RAWX_SIGNAL = struct.Struct("<dHxB4x"), struct.Struct("<ddfBBBxHB3xBx")
_CODE_VALID, _PHASE_VALID, _HALF_CYCLE_VALID, _HALF_CYCLE_SUBTRACTED = 1, 2, 4, 8
_MAX_UNDATED_MESSAGES = 2000
_GLONASS_ID = b"\x06"
_CNAV_PREAMBLE = 0x8B
_FIXES_WITH_HEIGHT = (3, 4)  # 3D, and with dead reckoning

_INAV = Carrier(
    galileo.InavDecoder, 8, lambda words: leading_bits(words[:4], 114) << 106 | leading_bits(words[4:], 106)
)
_BEIDOU = Carrier(beidou.BeidouDecoder, 10, lambda words: joined((word, 30) for word in words[:10]))
_BCNAV1 = Carrier(
    cnav.Bcnav1Decoder,
    9,
    lambda words: leading_bits(words, cnav.BCNAV1_ORBIT_BITS if len(words) >= 19 else cnav.BCNAV1_PAGE_BITS),
)
_CARRIERS = {  # by gnssId and sigId; old firmware leaves sigId zero
    **dict.fromkeys(((2, 0), (2, 1), (2, 5)), _INAV),
    **dict.fromkeys(((3, 0), (3, 1), (3, 2), (3, 3), (3, 4), (3, 10)), _BEIDOU),
    **dict.fromkeys(((6, 0), (6, 2)), broadcast.GLONASS),
    (2, 3): broadcast.FNAV,
    (3, 6): _BCNAV1,
    (3, 8): broadcast.BCNAV2,
}


class UbxDecoder:
    def __init__(self, source: Source) -> None:
        self.time_ns: int | None = None
        self._source = source
        self._builder, self._broadcasts = EpochBuilder(), Broadcasts()
        self._undated: deque[bytes] = deque(maxlen=_MAX_UNDATED_MESSAGES)

    def take(self, frame: bytes) -> Iterator[Record]:
        """Raises ValueError or struct.error for a message whose content is impossible."""
        identity, payload, wanted = frame[2:4], frame[6:-2], self._source.wanted
        if identity == RAWX:
            yield from self._epoch(payload)
        elif identity == SFRBX and Content.NAVIGATION in wanted:
            if self.time_ns is None:
                self._undated.append(payload)
            else:
                yield from self._navigation(payload, self.time_ns)
        elif identity == NAV_PVT and (Content.POSITIONS in wanted or self.time_ns is None):
            yield from self._position(frame)
        if self._undated and self.time_ns is not None:
            yield from self._release(self.time_ns)

    def finish(self) -> Iterator[Record]:
        """Without a time from the receiver, GLONASS has no day. The others carry their week."""
        self._undated = deque(payload for payload in self._undated if payload[:1] != _GLONASS_ID)
        return self._release(self._source.era_ns)

    def _release(self, near_ns: int) -> Iterator[Record]:
        while self._undated:
            with suppress(ValueError, struct.error):
                yield from self._navigation(self._undated.popleft(), near_ns)

    def _epoch(self, payload: bytes) -> list[Epoch]:
        tow_s, week, count = _RAWX_HEAD.unpack_from(payload)
        if len(payload) != _RAWX_HEAD.size + count * _RAWX_SIGNAL.size:
            raise ValueError("RXM-RAWX is not as long as its signals")
        if not 0 <= tow_s <= WEEK_S + 1 or week >= LATEST_NS // WEEK_NS:
            raise ValueError("RXM-RAWX has an impossible time")
        if week == 0 or count == 0:  # the receiver has not found the time yet
            return []
        self.time_ns = from_week(week, tow_s)
        if Content.OBSERVATIONS not in self._source.wanted:
            return []
        for row in _RAWX_SIGNAL.iter_unpack(payload[_RAWX_HEAD.size :]):
            self._add_signal(*row)
        return self._builder.finish(self.time_ns)

    def _add_signal(
        self,
        code_m: float,
        phase: float,
        doppler_hz: float,
        gnss: int,
        svid: int,
        sigid: int,
        lock_ms: int,
        cn0: int,
        state: int,
    ) -> None:
        satellite, signal = _satellite(gnss, svid), _SIGNALS.get((gnss, sigid))
        if not satellite or not signal:
            return
        if _SYSTEMS[gnss] is System.BEIDOU and beidou.is_geostationary(satellite):
            phase += 0.5  # u-blox tracks the D2 message half a cycle apart from D1
        values = (
            code_m if state & _CODE_VALID else math.nan,
            phase if state & _PHASE_VALID else math.nan,
            doppler_hz,
            cn0,
        )
        slipped = self._builder.slipped(satellite, signal, lock_ms, state & _HALF_CYCLE_SUBTRACTED)
        self._builder.add(satellite, signal, values, slipped, not state & _HALF_CYCLE_VALID)

    def _navigation(self, payload: bytes, near_ns: int) -> Sequence[Record]:
        gnss, svid, sigid, frequency, count = struct.unpack_from("5B", payload)
        words = struct.unpack_from(f"<{count}I", payload, 8)
        carrier = _CARRIERS.get((gnss, sigid))
        if _SYSTEMS.get(gnss) in (System.GPS, System.QZSS) and words:
            carrier = broadcast.CNAV if words[0] >> 24 == _CNAV_PREAMBLE else broadcast.LNAV
        if not carrier or not (satellite := _satellite(gnss, svid)):
            return []
        return self._broadcasts.add(carrier, satellite, sigid, frequency - _GLONASS_CHANNEL_OFFSET, words, near_ns)

    def _position(self, frame: bytes) -> list[PositionSample]:
        from pyubx2 import UBXMessageError, UBXParseError, UBXReader, UBXTypeError

        try:
            pvt = UBXReader.parse(frame, validate=0)
            if not (pvt.validDate and pvt.validTime):
                return []
            day_ns = from_calendar(pvt.year, pvt.month, pvt.day, scale=Scale.UTC)
            time_ns = nearest_in_period(pvt.iTOW * 1_000_000, WEEK_NS, day_ns)
            place = Place(pvt.lat, pvt.lon, pvt.height / 1e3)
            if not (0 < time_ns < LATEST_NS and is_possible(place)):
                raise ValueError("NAV-PVT has an impossible time or place")
            self.time_ns = time_ns
            if not pvt.gnssFixOk or pvt.fixType not in _FIXES_WITH_HEIGHT:
                return []
            return [PositionSample(time_ns, place, pvt.hAcc / 1e3 / math.sqrt(2), pvt.vAcc / 1e3)]
        except (UBXMessageError, UBXParseError, UBXTypeError, AttributeError) as error:
            raise ValueError("NAV-PVT is too short") from error


def _satellite(gnss: int, svid: int) -> int:
    """0 if it has no number here, as a GLONASS satellite whose slot is still unknown."""
    system = _SYSTEMS.get(gnss)
    number = svid - _SBAS_PRN_OFFSET * (system is System.SBAS)
    return system * NUMBERS_PER_SYSTEM + number if system is not None and 0 < number < NUMBERS_PER_SYSTEM else 0

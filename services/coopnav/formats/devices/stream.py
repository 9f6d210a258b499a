"""A receiver's stream, in which UBX, RTCM 3, SBF and NMEA may be mixed, as records."""

import struct
from collections.abc import Iterable, Iterator

from coopnav.formats.devices.framing import JUNK, NMEA, RTCM, SBF, UBX, Frame, split_frames
from coopnav.formats.devices.nmea import NmeaDecoder
from coopnav.formats.devices.rtcm import RtcmDecoder
from coopnav.formats.devices.sbf import SbfDecoder
from coopnav.formats.devices.ubx import UbxDecoder
from coopnav.formats.source import Content, Source
from coopnav.gnss.ephemeris import Klobuchar, NavigationRecord
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.positions import PositionSample, SurveyedPosition
from coopnav.gnss.records import Record
from coopnav.gnss.time import DAY_NS

_TEXT = bytes(range(32, 127)) + b"\r\n\t"
_MAX_REMEMBERED = 1000
_IONOSPHERE_KEPT_NS = DAY_NS // 4  # satellites hold terms of different ages, and must not take turns


def read(source: Source) -> Iterator[Record]:
    return _Stream(source).records()


class _Stream:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._ubx, self._rtcm, self._sbf = UbxDecoder(source), RtcmDecoder(source), SbfDecoder(source)
        self._nmea = NmeaDecoder(source)
        self._has_own_epochs = self._has_binary_positions = False
        self._given: dict[NavigationRecord, None] = {}
        self._ionosphere: Klobuchar | None = None

    def records(self) -> Iterator[Record]:
        decoders = {UBX: self._ubx.take, RTCM: self._rtcm.take, SBF: self._sbf.take, NMEA: self._nmea.take}
        junk: Frame | None = None
        for frame in split_frames(self._source.blocks):
            if frame.protocol == JUNK:
                junk = junk or (frame if _is_damage(frame.data) else None)
                continue
            if junk:
                self._skip(junk, "the bytes here are no whole message")
                junk = None
            if frame.protocol == NMEA and self._has_binary_positions:
                continue
            try:
                yield from self._chosen(frame.protocol, decoders[frame.protocol](frame.data))
            except (ValueError, OverflowError, struct.error) as error:
                self._skip(frame, error)
            self._rtcm.hint_ns = self._ubx.time_ns or self._sbf.time_ns or self._rtcm.hint_ns
        if junk:
            self._skip(junk, "the stream ends in mid-message")
        yield from self._chosen(UBX, self._ubx.finish())
        yield from self._chosen(RTCM, self._rtcm.finish())
        if not self._has_binary_positions:
            yield from self._nmea.finish()

    def _chosen(self, protocol: int, records: Iterable[Record]) -> Iterator[Record]:
        """Without repeats, and without a second account of the receiver in another protocol."""
        name, diagnostics = self._source.name, self._source.diagnostics
        for record in records:
            if isinstance(record, Epoch | SurveyedPosition):
                self._has_own_epochs |= protocol != RTCM
                if protocol == RTCM and self._has_own_epochs:
                    diagnostics.warn(
                        f"{name}: RTCM observations beside the receiver's own are left out, as they may be a base "
                        "station's."
                    )
                else:
                    yield record
            elif isinstance(record, PositionSample):
                self._has_binary_positions |= protocol != NMEA
                yield from [record] * (Content.POSITIONS in self._source.wanted)
            elif isinstance(record, NavigationRecord) and self._is_new(record):
                yield record

    def _is_new(self, record: NavigationRecord) -> bool:
        if isinstance(record, Klobuchar):
            if self._ionosphere and abs(record.time_ns - self._ionosphere.time_ns) < _IONOSPHERE_KEPT_NS:
                return False
            self._ionosphere = record
            return True
        if record in self._given:
            return False
        self._given[record] = None
        if len(self._given) > _MAX_REMEMBERED:
            del self._given[next(iter(self._given))]
        return True

    def _skip(self, frame: Frame, cause: object) -> None:
        # A file is read once for its ephemerides and again for the rest; junk is counted the second time.
        if frame.protocol != JUNK or self._source.wanted is not Content.NAVIGATION:
            self._source.diagnostics.skip("damaged message", f"{self._source.name}, byte {frame.offset}: {cause}")


def _is_damage(junk: bytes) -> bool:
    """Receivers and loggers put prompts and time stamps between the messages."""
    return bool(junk.translate(None, _TEXT)) or b"$G" in junk or b"*" in junk

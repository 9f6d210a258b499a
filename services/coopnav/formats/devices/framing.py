"""Finds the messages in a stream of bytes by their checksums.

After a failed check the search goes on at the very next byte, so a damaged length costs no other message. The readers
of pyubx2, pyrtcm and pysbf2 go on after the bytes that the length announced.
"""

import binascii
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from coopnav.gnss.messages.crc import CRC24Q_TABLE
from coopnav.kernel import Table, kernel

UBX, RTCM, SBF, NMEA, JUNK = range(5)
PROTOCOL_TITLES = ("UBX", "RTCM 3", "SBF", "NMEA")

_MAX_UBX_BYTES = 8192  # RXM-RAWX with 255 signals
_MAX_SBF_BYTES = 16_384
_MAX_NMEA_BYTES = 1024
_MIN_FRAME_BYTES = 6
_NONE, _UNFINISHED = 0, -1
_DOLLAR, _AT, _STAR, _SPACE, _TILDE = b"$@* ~"
_widened: Any = np.int64  # a byte, before arithmetic
_CRC24Q = np.array(CRC24Q_TABLE)
_CRC16 = np.array([binascii.crc_hqx(bytes([byte]), 0) for byte in range(256)])
_HEX_DIGITS = np.array(["0123456789ABCDEF".find(chr(code).upper()[0]) for code in range(256)])


class Frame(NamedTuple):
    protocol: int  # JUNK for the bytes between messages
    offset: int
    data: bytes


def split_frames(blocks: Iterable[bytes]) -> Iterator[Frame]:
    """Each message as soon as its last byte has come."""
    rest, offset = b"", 0
    for block in chain(blocks, [None]):
        data = rest + (block or b"")
        found = np.empty((len(data) // _MIN_FRAME_BYTES + 1, 3), np.int64)
        count, searched = _find_frames(np.frombuffer(data, np.uint8), block is None, found)
        at = 0
        for protocol, start, end in [*found[:count].tolist(), (JUNK, searched, searched)]:
            if start > at and not data[at:start].isspace():
                yield Frame(JUNK, offset + at, data[at:start])
            if end > start:
                yield Frame(protocol, offset + start, data[start:end])
            at = end
        rest, offset = data[searched:], offset + searched


@kernel
def _find_frames(data: Table, final: bool, found: Table) -> tuple[int, int]:
    """Fill `found` with protocol, start and end. Returns how many, and where a message may be unfinished."""
    at = count = 0
    while at < len(data):
        protocol, length = JUNK, _NONE
        if data[at] == 0xB5:
            protocol, length = UBX, _ubx_length(data, at)
        elif data[at] == 0xD3:
            protocol, length = RTCM, _rtcm_length(data, at)
        elif data[at] == _DOLLAR and at + 1 < len(data) and data[at + 1] == _AT:
            protocol, length = SBF, _sbf_length(data, at)
        elif data[at] == _DOLLAR:
            protocol, length = NMEA, _nmea_length(data, at)
        if length == _UNFINISHED and not final:
            break
        if length > 0:
            found[count, 0], found[count, 1], found[count, 2] = protocol, at, at + length
            count += 1
        at += max(length, 1)
    return count, at


@kernel
def _ubx_length(data: Table, at: int) -> int:
    if at + 6 > len(data):
        return _UNFINISHED
    length = 8 + _widened(data[at + 4]) + 256 * _widened(data[at + 5])
    if data[at + 1] != 0x62 or length > _MAX_UBX_BYTES:
        return _NONE
    if at + length > len(data):
        return _UNFINISHED
    first = second = 0
    for index in range(at + 2, at + length - 2):
        first += _widened(data[index])
        second += first
    return length if first % 256 == data[at + length - 2] and second % 256 == data[at + length - 1] else _NONE


@kernel
def _rtcm_length(data: Table, at: int) -> int:
    if at + 3 > len(data):
        return _UNFINISHED
    if data[at + 1] > 3:
        return _NONE
    length = 6 + 256 * _widened(data[at + 1]) + _widened(data[at + 2])
    if at + length > len(data):
        return _UNFINISHED
    remainder = 0
    for index in range(at, at + length):
        remainder = (remainder << 8 & 0xFFFFFF) ^ _CRC24Q[remainder >> 16 ^ _widened(data[index])]
    return _NONE if remainder else length


@kernel
def _sbf_length(data: Table, at: int) -> int:
    if at + 8 > len(data):
        return _UNFINISHED
    length = _widened(data[at + 6]) + 256 * _widened(data[at + 7])
    if length % 4 or not 8 < length <= _MAX_SBF_BYTES:
        return _NONE
    if at + length > len(data):
        return _UNFINISHED
    remainder = 0
    for index in range(at + 4, at + length):
        remainder = (remainder << 8 & 0xFFFF) ^ _CRC16[remainder >> 8 ^ _widened(data[index])]
    return length if remainder == _widened(data[at + 2]) + 256 * _widened(data[at + 3]) else _NONE


@kernel
def _nmea_length(data: Table, at: int) -> int:
    """Up to the checksum, without the line's end."""
    checksum = 0
    for index in range(at + 1, at + _MAX_NMEA_BYTES):
        if index + 2 >= len(data):
            return _UNFINISHED
        if data[index] == _STAR:
            high, low = _HEX_DIGITS[data[index + 1]], _HEX_DIGITS[data[index + 2]]
            return index + 3 - at if index > at + 5 and low >= 0 and 16 * high + low == checksum else _NONE
        if not _SPACE <= data[index] <= _TILDE or data[index] == _DOLLAR:
            break
        checksum ^= _widened(data[index])
    return _NONE

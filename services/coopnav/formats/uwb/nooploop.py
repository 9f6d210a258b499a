"""The frames of Nooploop's LinkTrack that hold ranges: anchor frame 0, tag frame 0, and node frames 2 and 3."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from coopnav.errors import CoopnavError
from coopnav.formats.source import Source, now_ns
from coopnav.formats.uwb.settings import NO_UWB, UwbInput
from coopnav.gnss.time import SECOND_NS
from coopnav.gnss.uwb import UWB_RANGE, UwbRanges

_HEADER = 0x55
_ANCHOR_FRAME, _TAG_FRAME = 0, 1
_FIXED_BYTES = {_ANCHOR_FRAME: 896, _TAG_FRAME: 128}
_ANCHOR_FRAME_END = 0xEE  # in place of a sum
_TAG_BLOCKS, _TAG_BLOCK_BYTES, _NO_TAG = 30, 27, 0xFF
_TAG_ROLE = 2
_LONGEST_STEP_MS = 3_600_000  # a longer step of the device's clock is a restart
_CLOCK_ERROR = 1e-4  # of its crystal, at most


class _NodeFrame(NamedTuple):
    clock_at: int
    count_at: int
    node_bytes: int


_NODE_FRAMES = {4: _NodeFrame(clock_at=102, count_at=118, node_bytes=13), 5: _NodeFrame(6, 20, 7)}


class Junk(NamedTuple):
    size: int


def split_frames(blocks: Iterable[bytes]) -> Iterator[bytes | Junk]:
    """Each sound frame as soon as it is whole, and what lies between them."""
    held, junk = b"", 0
    remaining, ended = iter(blocks), False
    while not ended:
        block = next(remaining, None)
        ended, held, at = block is None, held + (block or b""), 0
        while (start := held.find(_HEADER, at)) >= 0:
            junk, at, size = junk + start - at, start, _size(held, start)
            if start + size > len(held) and not ended:
                break
            frame = held[start : start + size]
            if size and len(frame) == size and _sound(frame):
                if junk:
                    yield Junk(junk)
                yield frame
                junk, at = 0, start + size
            else:
                junk, at = junk + 1, start + 1
        else:
            junk, at = junk + len(held) - at, len(held)
        held = held[at:]
    if junk:
        yield Junk(junk)


def read(source: Source, given: UwbInput = NO_UWB) -> Iterator[UwbRanges]:
    """A batch for each frame, timed by the device's clock: from the start in a log, and by arrivals if live."""
    offset, last_ms, time_ns, tag = 0, None, given.start_ns or 0, given.tag
    for frame in split_frames(source.blocks):
        if isinstance(frame, Junk):
            if offset or not source.live:  # a port is opened in the middle of a frame
                source.diagnostics.skip("garbled frame", f"{source.name}, byte {offset}: {frame.size} bytes")
            offset += frame.size
            continue
        offset += len(frame)
        clock_ms, by_tag = decode(frame)
        step_ms, first = (clock_ms - (clock_ms if last_ms is None else last_ms)) % 2**32, last_ms is None
        last_ms, restarted = clock_ms, step_ms > _LONGEST_STEP_MS
        if restarted and not source.live:
            source.diagnostics.warn(
                f"{source.name}, byte {offset}: the device restarted, so later frames have no time."
            )
            return
        time_ns += round(step_ms * SECOND_NS / 1000 * (1 + _CLOCK_ERROR * source.live))
        if source.live:  # a frame cannot arrive before it was measured, so the quickest arrivals set the clock
            time_ns = now_ns() if first or restarted else min(time_ns, now_ns())
        if given.tag is None and len(tags := {*by_tag, tag} - {None}) > 1:
            names = ", ".join(sorted(map(str, tags)))
            raise CoopnavError(f"{source.name}: there are ranges of the tags {names}. Choose one with --uwb-tag.")
        tag = next(iter(by_tag), None) if tag is None else tag
        if rows := [(time_ns, range_m, str(anchor)) for anchor, range_m in by_tag.get(tag, ()) if range_m]:
            yield UwbRanges(np.array(rows, UWB_RANGE))


def _size(data: bytes, start: int) -> int:
    """Of the frame that may begin there; 0 if none can, and past the end of the data if that cannot be told yet."""
    if start + 1 >= len(data):
        return 2
    kind = data[start + 1]
    if kind not in _NODE_FRAMES:
        return _FIXED_BYTES.get(kind, 0)
    _, count_at, node_bytes = _NODE_FRAMES[kind]
    if start + count_at >= len(data):
        return count_at + 1
    size = _unsigned(data, start + 2, 2)
    return size if size == count_at + 2 + node_bytes * data[start + count_at] else 0


def _sound(frame: bytes) -> bool:
    if frame[1] != _ANCHOR_FRAME:
        return sum(frame[:-1]) % 256 == frame[-1]
    blocks = range(2, 2 + _TAG_BLOCKS * _TAG_BLOCK_BYTES, _TAG_BLOCK_BYTES)
    return frame[-1] == _ANCHOR_FRAME_END and all(frame[at] == _NO_TAG or frame[at + 1] == _TAG_ROLE for at in blocks)


def decode(frame: bytes) -> tuple[int, dict[int | None, list[tuple[int, float]]]]:
    """The device's clock in milliseconds, and each tag's anchors and ranges. A range of 0 was not measured."""
    if frame[1] == _TAG_FRAME:
        return _unsigned(frame, 108, 4), {frame[2]: [(at, _millimetres(frame, 22 + 3 * at)) for at in range(8)]}
    if frame[1] == _ANCHOR_FRAME:
        blocks = range(2, 2 + _TAG_BLOCKS * _TAG_BLOCK_BYTES, _TAG_BLOCK_BYTES)
        return _unsigned(frame, 879, 4), {
            frame[block]: [(at, _unsigned(frame, block + 11 + 2 * at, 2) / 100) for at in range(8)]
            for block in blocks
            if frame[block] != _NO_TAG
        }
    clock_at, count_at, node_bytes = _NODE_FRAMES[frame[1]]
    nodes = [at for at in range(count_at + 1, len(frame) - 1, node_bytes) if frame[at] != _TAG_ROLE]
    return _unsigned(frame, clock_at, 4), {frame[5]: [(frame[at + 1], _millimetres(frame, at + 2)) for at in nodes]}


def _unsigned(data: bytes, at: int, size: int) -> int:
    return int.from_bytes(data[at : at + size], "little")


def _millimetres(frame: bytes, at: int) -> float:
    return int.from_bytes(frame[at : at + 3], "little", signed=True) / 1000

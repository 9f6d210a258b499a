"""UWB input as records: a recording merged into a receiver's stream by time, or a device as it sends."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.inputs import MAX_BYTES, Input, find_inputs
from coopnav.formats.source import Source, now_ns
from coopnav.formats.uwb import anchors as anchor_table
from coopnav.formats.uwb import dwm1001, nooploop, table
from coopnav.formats.uwb.recognition import ANCHOR_TABLE, DWM1001, NOOPLOOP, RANGE_TABLE, recognise_uwb
from coopnav.formats.uwb.settings import UwbInput
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.positions import PositionSample
from coopnav.gnss.records import Record
from coopnav.gnss.time import SECOND_NS, WEEK_NS, format_utc, leap_seconds
from coopnav.gnss.uwb import MAX_BATCH, UWB_RANGE, Anchor, UwbRanges
from coopnav.kernel import Table

MAX_RANGES = 20_000_000
"""Of one recording, which is sorted in memory: a gigabyte, or three days of eight anchors at 10 Hz."""

_READERS = {RANGE_TABLE: table.read, DWM1001: dwm1001.read, NOOPLOOP: nooploop.read}
_HEAD_BYTES = 1 << 16
_BATCH_NS = SECOND_NS // 4  # an agent that replays the log sends each batch when its last range is due
_ADJOINING_NS = 2 * SECOND_NS  # ranges that begin as the receiver's log ends continue it
UNDATED_NS = 52 * WEEK_NS  # stamps before this count from the start of a device's log


def with_uwb(
    records: Iterator[Record],
    found: Sequence[Input],
    given: UwbInput,
    diagnostics: Diagnostics,
    max_bytes: int = MAX_BYTES,
) -> Iterator[Record]:
    """The anchors, then a receiver's records, if any, with the ranges among them by stamp.

    `found` are the UWB files that were recognised among the other inputs.
    """
    anchor_files = [file for file in found if recognise_uwb(file.head(_HEAD_BYTES)) is ANCHOR_TABLE]
    range_files = [file for file in found if file not in anchor_files]
    range_files += find_inputs(given.ranges, diagnostics, max_bytes)
    anchors = _anchors_in(anchor_files + find_inputs(given.anchors, diagnostics, max_bytes), diagnostics)
    if not range_files:
        if anchors:
            diagnostics.warn("there are anchors but no UWB ranges; give those with --uwb.")
        yield from records
        return
    names = ", ".join(file.name for file in range_files)
    ahead: list[Record] = []
    for record in records:
        ahead.append(record)
        if isinstance(record, Epoch | PositionSample):
            break
    ranges = _ranges_in(range_files, given, diagnostics, alone=not ahead)
    used = _used_anchors(ranges, anchors, given, names)
    first = ahead[-1] if ahead else None
    if isinstance(first, Epoch | PositionSample) and ranges["time_ns"][-1] < first.time_ns - _ADJOINING_NS:
        raise _no_overlap(names, ranges, "begins", first.time_ns)
    yield from used
    yield from _merged(chain(ahead, records), ranges, names)


def holds_anchors(path: Path) -> bool:
    return all(recognise_uwb(file.head(_HEAD_BYTES)) is ANCHOR_TABLE for file in find_inputs([path], Diagnostics()))


def read_anchors(paths: Sequence[Path], diagnostics: Diagnostics) -> list[Anchor]:
    return list(_anchors_in(find_inputs(paths, diagnostics), diagnostics).values())


def read_live_ranges(name: str, blocks: Iterable[bytes], given: UwbInput, diagnostics: Diagnostics) -> Iterator[Record]:
    """Each line or frame of a device as soon as it is whole."""
    remaining, head, kind = iter(blocks), b"", None
    while kind not in _READERS:
        block = next(remaining, None)
        if block is None and not head:
            return
        if block is None or len(head) > _HEAD_BYTES:
            raise CoopnavError(
                f"{name}: this is not the output of a DWM1001 (lec or les) or a Nooploop LinkTrack, nor a CSV of "
                "UWB ranges. On a serial port, check the baud rate."
            )
        head += block
        kind = recognise_uwb(head)
    assert kind
    for batch in _READERS[kind](Source(name, chain([head], remaining), diagnostics, live=True), given):
        batch.ranges["time_ns"] += round(given.shift_s * SECOND_NS)
        yield batch


def _anchors_in(files: Sequence[Input], diagnostics: Diagnostics) -> dict[bytes, Anchor]:
    anchors: dict[bytes, Anchor] = {}
    for file in files:
        found = list(anchor_table.read(file.open(diagnostics)))
        if not found:
            raise CoopnavError(f"{file.name}: there is no anchor under the header. Add a row for each.")
        for anchor in found:
            if anchors.setdefault(anchor.id.encode(), anchor) != anchor:
                raise CoopnavError(f"{file.name}: another file has the anchor {anchor.id!r} elsewhere. Keep one.")
    return anchors


def _ranges_in(files: Sequence[Input], given: UwbInput, diagnostics: Diagnostics, alone: bool) -> Table:
    """All of them, by stamp. A file of no known kind is read as a table, so that the message names what it lacks."""
    parts, count = [], 0
    for file in files:
        kind = recognise_uwb(file.head(_HEAD_BYTES))
        if kind is ANCHOR_TABLE:
            raise CoopnavError(f"{file.name}: this file holds anchors, not ranges. Give it with --anchors.")
        own = []
        for batch in _READERS[kind or RANGE_TABLE](file.open(diagnostics), given):
            own.append(batch.ranges)
            if (count := count + len(batch.ranges)) > MAX_RANGES:
                raise CoopnavError(f"{file.name}: more than the limit of {MAX_RANGES} ranges. Split the recording.")
        if not own:
            raise CoopnavError(f"{file.name}: no UWB range could be read from it. Check that it is the right file.")
        ranges = np.concatenate(own, dtype=UWB_RANGE)
        if kind in (DWM1001, NOOPLOOP) and ranges["time_ns"][0] < UNDATED_NS:
            _date(ranges, file.name, diagnostics, alone)
        parts.append(ranges)
    ranges = np.concatenate(parts)
    ranges["time_ns"] += round(given.shift_s * SECOND_NS)
    return ranges[np.lexsort((ranges["range_m"], ranges["time_ns"]))]


def _date(ranges: Table, name: str, diagnostics: Diagnostics, alone: bool) -> None:
    if not alone:
        raise CoopnavError(
            f"{name}: the device's output carries no time, so it cannot be matched with the GNSS log. Give the UTC "
            "of its first line or frame with --uwb-start, to within half a second."
        )
    diagnostics.warn(f"{name}: the device's output carries no time, so it is taken to end now; see --uwb-start.")
    ranges["time_ns"] += now_ns() - ranges["time_ns"].max()


def _used_anchors(ranges: Table, anchors: dict[bytes, Anchor], given: UwbInput, names: str) -> list[Anchor]:
    ids = np.unique(ranges["anchor"]).tolist()
    used = [anchors[name] for name in ids if name in anchors]
    if not anchors and not given.anchors_elsewhere:
        raise CoopnavError(f"{names}: ranges need the positions of their anchors. Give those with --anchors.")
    if anchors and not used:
        ranged, known = (", ".join(repr(name.decode()) for name in list(some)[:3]) for some in (ids, anchors))
        raise CoopnavError(
            f"{names}: every range is to an unknown anchor. They name {ranged}, and the anchors given are {known}. "
            "Spell the ids alike in both files."
        )
    return used


def _merged(records: Iterator[Record], ranges: Table, names: str) -> Iterator[Record]:
    stamps_ns, done, last_ns = ranges["time_ns"].copy(), 0, None
    for record in records:
        if isinstance(record, Epoch | PositionSample):
            last_ns = record.time_ns
            end = int(stamps_ns.searchsorted(last_ns, "right"))
            yield from _batches(ranges, stamps_ns, done, end)
            done = max(done, end)
        yield record
    if last_ns is not None and stamps_ns[0] > last_ns + _ADJOINING_NS:
        raise _no_overlap(names, ranges, "ends", last_ns)
    yield from _batches(ranges, stamps_ns, done, len(ranges))


def _batches(ranges: Table, stamps_ns: Table, first: int, end: int) -> Iterator[UwbRanges]:
    while first < end:
        stop = min(int(stamps_ns.searchsorted(stamps_ns[first] + _BATCH_NS)), first + MAX_BATCH, end)
        yield UwbRanges(ranges[first:stop])
        first = stop


def _no_overlap(names: str, ranges: Table, edge: str, gnss_ns: int) -> CoopnavError:
    first, last = (format_utc(max(int(ranges["time_ns"][at]), 0)) for at in (0, -1))
    return CoopnavError(
        f"{names}: the UWB stamps do not overlap the GNSS log. They run from {first} to {last}, and the log {edge} at "
        f"{format_utc(gnss_ns)}. Check the week, the time zone and the time scale (GPS time is "
        f"{leap_seconds(gnss_ns)} s ahead of UTC); --uwb-shift adds seconds to the stamps."
    )

"""Which kind of UWB input a file or a stream is, told from its first bytes."""

from typing import NamedTuple

from coopnav.formats.fixes_csv import POSITIONS
from coopnav.formats.table import has_header
from coopnav.formats.text import line_blocks
from coopnav.formats.uwb import dwm1001, nooploop
from coopnav.formats.uwb.anchors import ANCHORS
from coopnav.formats.uwb.table import RANGES


class Kind(NamedTuple):
    title: str
    module: str  # in `formats`, with a function `read(source)`


RANGE_TABLE = Kind("CSV of UWB ranges", "uwb.table")
ANCHOR_TABLE = Kind("CSV of UWB anchors", "uwb.anchors")
DWM1001 = Kind("DWM1001 shell output", "uwb.dwm1001")
NOOPLOOP = Kind("Nooploop LinkTrack frames", "uwb.nooploop")

_FRAMES_SNIFFED_BYTES = 8192


def recognise_uwb(head: bytes) -> Kind | None:
    if has_header(head, RANGES):
        return RANGE_TABLE
    if has_header(head, ANCHORS) and not has_header(head, POSITIONS):
        return ANCHOR_TABLE
    if dwm1001.START.search(b"".join(line_blocks([head])).decode("latin-1")):
        return DWM1001
    # A one-byte sum passes by chance now and then, so frames must make up much of the data.
    sniffed = head[:_FRAMES_SNIFFED_BYTES]
    framed = sum(len(frame) for frame in nooploop.split_frames([sniffed]) if isinstance(frame, bytes))
    return NOOPLOOP if 2 * framed > len(sniffed) else None

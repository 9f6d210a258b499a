"""The lines that the shell of a Decawave DWM1001 tag prints after `lec` or `les`. They carry no time."""

import re
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from coopnav.errors import CoopnavError
from coopnav.formats.source import Source, now_ns
from coopnav.formats.spelling import AmbiguousError, Spelling
from coopnav.formats.text import numbered_lines
from coopnav.formats.uwb.settings import NO_UWB, UwbInput
from coopnav.gnss.time import SECOND_NS, from_unix_ns
from coopnav.gnss.uwb import UWB_RANGE, UwbRanges

_ID, _METRES = r"[0-9A-Fa-f]{4}", r"-?\d{1,6}\.\d\d"
_PLACE = r"(?:-?\d{1,6}\.\d\d|-?nan)(?:,(?:-?\d{1,6}\.\d\d|-?nan)){2}"
_LEC_ANCHOR = re.compile(rf",AN\d\d?,({_ID}),{_PLACE},({_METRES})")
_LES_ANCHOR = re.compile(rf"({_ID})\[{_PLACE}\]=({_METRES})")
_LEC = re.compile(rf"DIST,(\d\d?)(?:{_LEC_ANCHOR.pattern})*(?:,POS,{_PLACE},\w+)?")
_LES = re.compile(rf"(?:{_LES_ANCHOR.pattern}\s*)+(?:le_us=\d+\s*)?(?:est\[{_PLACE},\w+\])?")
START = re.compile(rf"DIST,\d\d?(?=,AN|\s*$)|(?<![0-9A-Fa-f]){_ID}\[{_PLACE}\]=")
"""Where a line's ranges begin. A logger may have put a stamp before that."""
_PROMPT = "dwm>"
_CHATTER = re.compile(r"(le[csp])?|POS,.*|DWM1001 .*|Copyright .*|License .*|Compiled .*|Help .*")
_UNIX = re.compile(r"\d{9,10}(\.\d+)?")


def read(source: Source, given: UwbInput = NO_UWB) -> Iterator[UwbRanges]:
    """A batch for each line. Its stamp is the line's own, or its arrival if live, or else counts from the start."""
    count, stamped = 0, None
    for number, line in numbered_lines(source.blocks):
        text = line.replace(_PROMPT, "").strip()
        start = START.search(text)
        if not start and _CHATTER.fullmatch(text):
            continue
        count += 1  # a garbled line took its turn too
        try:
            if not start:
                raise ValueError(f"{text[:40]!r} is no line of lec or les")
            ranges, stamp = _ranges(text[start.start() :]), text[: start.start()].strip(" \t[],;:>")
            time_ns = _stamp_ns(stamp) if stamp else None
            stamped = bool(stamp) if stamped is None else stamped
            if time_ns is None and stamped:
                raise ValueError("it has no stamp, unlike the lines before")
        except AmbiguousError as error:
            raise CoopnavError(f"{source.name}, line {number}: {error}.") from None
        except ValueError as error:
            source.skip("garbled line", number, error)
            continue
        if time_ns is None:
            counted_ns = (given.start_ns or 0) + round((count - 1) * SECOND_NS / given.rate_hz)
            time_ns = now_ns() if source.live else counted_ns
        if ranges:
            yield UwbRanges(np.array([(time_ns, float(range_m), name.upper()) for name, range_m in ranges], UWB_RANGE))


def _ranges(text: str) -> list[tuple[str, str]]:
    if lec := _LEC.fullmatch(text):
        ranges = _LEC_ANCHOR.findall(text)
        if len(ranges) != int(lec[1]):
            raise ValueError(f"it announces {lec[1]} anchors and has {len(ranges)}")
    elif _LES.fullmatch(text):
        ranges = _LES_ANCHOR.findall(text)
    else:
        raise ValueError("its fields are not those of lec or les")
    if len(dict(ranges)) < len(ranges):
        raise ValueError("it has an anchor twice")
    return ranges


def _stamp_ns(text: str) -> int:
    return from_unix_ns(int(Decimal(text) * SECOND_NS)) if _UNIX.fullmatch(text) else Spelling().utc_ns(text)

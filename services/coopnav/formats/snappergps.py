"""The JSON that SnapperGPS receivers export: time-stamped snapshots of 12 ms, one bit a sample, in Base64."""

import base64
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.inputs import find_inputs
from coopnav.formats.json_document import read_json
from coopnav.formats.sample_layout import named_layout
from coopnav.formats.sampling import Sampling
from coopnav.gnss.time import LATEST_NS, parse_utc

SAMPLING = Sampling(named_layout("r1_lsb"), 4.092e6, 4.092e6)
"""The IF equals the rate, so L1 folds to zero and every satellite shows at plus and minus its Doppler."""
MAX_BYTES = 256 << 20
"""About 30 000 snapshots; a receiver's memory holds fewer."""

_SNIFFED_BYTES = 4096
_FEWEST_BYTES, _MOST_BYTES = 5115, 51_150  # 10 and 100 ms


@dataclass(frozen=True, slots=True)
class Capture:
    time_ns: int  # of the first sample, by the receiver's own clock
    data: bytes


def is_snappergps(path: Path) -> bool:
    """Raw samples can look like anything, so only a file that is named as JSON is also unpacked to see."""
    if not path.is_file():
        return False
    if ".json" in map(str.lower, path.suffixes):
        head = b"".join(each.head(_SNIFFED_BYTES) for each in find_inputs([path], Diagnostics())[:1])
        return b'"core:' not in head.replace(b"\0", b"")
    with path.open("rb") as file:
        return b'"snapshots"' in file.read(_SNIFFED_BYTES).replace(b"\0", b"")


def read_captures(path: Path, diagnostics: Diagnostics) -> list[Capture]:
    """In order of time. A damaged snapshot is skipped."""
    document = read_json(path, diagnostics, MAX_BYTES, "SnapperGPS")
    entries = document.get("snapshots") if isinstance(document, dict) else None
    if not isinstance(entries, list):
        raise CoopnavError(f'{path}: it has no list "snapshots". Give the JSON that SnapperGPS exports, or samples.')
    captures: dict[int, Capture] = {}
    for number, entry in enumerate(entries, 1):
        try:
            capture = _capture(entry)
        except ValueError as error:
            diagnostics.skip("damaged snapshot", f"{path}, snapshot {number}: {error}")
            continue
        if captures.setdefault(capture.time_ns, capture) is not capture:
            diagnostics.skip("repeated time", f"{path}, snapshot {number}: an earlier one has its timestamp")
    if not captures:
        raise CoopnavError(f"{path}: it holds no usable snapshot. Export the recording again.")
    return [captures[time_ns] for time_ns in sorted(captures)]


def _capture(entry: Any) -> Capture:
    stamp, text = (entry.get("timestamp"), entry.get("data")) if isinstance(entry, dict) else (None, None)
    if not (isinstance(stamp, str) and isinstance(text, str)):
        raise ValueError('it lacks the text "timestamp" or "data"')
    try:
        time_ns = parse_utc(stamp)
    except (ValueError, OverflowError):
        time_ns = -1
    if not 0 <= time_ns <= LATEST_NS:
        raise ValueError(f"the timestamp {stamp!r:.40} is no ISO 8601 time from 1980 on")
    try:
        data = base64.b64decode("".join(text.split()), validate=True)
    except ValueError:
        raise ValueError("its data is not Base64") from None
    if not _FEWEST_BYTES <= len(data) <= _MOST_BYTES:
        raise ValueError(f"its {len(data)} bytes are not 10 to 100 ms of samples")
    return Capture(time_ns, data)

"""The table of UWB ranges, in and out."""

from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from coopnav.formats.fixes_csv import week_and_second
from coopnav.formats.source import Source
from coopnav.formats.table import Layout, Row, read_rows
from coopnav.formats.uwb.anchors import ID_ALIASES, anchor_id
from coopnav.formats.uwb.settings import NO_UWB, UwbInput
from coopnav.gnss.uwb import MAX_BATCH, UWB_RANGE, UwbRanges

RANGES = Layout(
    "UWB ranges", ("anchor_id", "range_m"), timed=True, aliases={"anchor_id": ID_ALIASES, "range_m": ("distance_m",)}
)


def read(source: Source, _: UwbInput = NO_UWB) -> Iterator[UwbRanges]:
    """In the file's order."""

    def convert(row: Row) -> tuple[int, float, bytes] | None:
        values = row.time_ns(), row.number("range_m"), anchor_id(row).encode()
        if values[1] < 0:
            source.skip("negative UWB range", row.line, f"range_m is {row.text('range_m')}")
            return None
        return values

    rows = read_rows(source, RANGES, convert)
    while batch := list(islice(rows, 1 if source.live else MAX_BATCH)):
        yield UwbRanges(np.array(batch, UWB_RANGE))


def write_ranges(batches: Iterable[UwbRanges], path: Path) -> None:
    """Of anchors whose ids need no quoting."""
    with open(path, "w", encoding="utf-8", newline="") as file:
        file.write("gps_week,gps_tow_s,anchor_id,range_m\n")
        for batch in batches:
            for time_ns, range_m, name in batch.ranges.tolist():
                file.write(f"{week_and_second(time_ns)},{name.decode()},{range_m:.3f}\n")

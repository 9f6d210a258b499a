"""The table of anchors, in and out."""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path

from coopnav.errors import CoopnavError
from coopnav.formats.source import Source
from coopnav.formats.table import PLACE, Layout, Row, read_rows
from coopnav.gnss.uwb import MAX_ANCHORS, Anchor, check_anchor_id

ID_ALIASES = ("anchor", "anchorid", "id")
ANCHORS = Layout("anchors", ("anchor_id", *PLACE), aliases={"anchor_id": ID_ALIASES})


def read(source: Source) -> Iterator[Anchor]:
    """Each anchor once."""
    seen: dict[str, tuple[int, Anchor]] = {}

    def convert(row: Row) -> Anchor | None:
        if 90 < abs(row.number("lat_deg")) <= 360 and abs(row.number("lon_deg")) <= 90:
            raise CoopnavError(
                f"{source.name}, line {row.line}: latitude and longitude look swapped, since lat_deg is "
                f"{row.text('lat_deg')}. Exchange the two columns."
            )
        anchor = Anchor(anchor_id(row), row.place())
        line, first = seen.setdefault(anchor.id, (row.line, anchor))
        if first != anchor:
            raise CoopnavError(
                f"{source.name}, line {row.line}: the anchor {anchor.id!r} has another place on line {line}. Keep one."
            )
        if len(seen) > MAX_ANCHORS:
            raise CoopnavError(f"{source.name}: more than the limit of {MAX_ANCHORS} anchors. Keep those nearby.")
        return anchor if line == row.line else None

    return read_rows(source, ANCHORS, convert)


def anchor_id(row: Row) -> str:
    return check_anchor_id(row.text("anchor_id"))


def write_anchors(anchors: Iterable[Anchor], path: Path) -> None:
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(ANCHORS.required)
        for anchor in anchors:
            place = anchor.place
            writer.writerow((anchor.id, f"{place.lat_deg:.10f}", f"{place.lon_deg:.10f}", f"{place.height_m:.4f}"))

"""What `coopnav inspect` says of a file of ranges or anchors."""

from collections import Counter
from collections.abc import Iterable

from coopnav.formats.uwb.stream import UNDATED_NS
from coopnav.gnss.records import Record
from coopnav.gnss.time import SECOND_NS, format_utc
from coopnav.gnss.uwb import Anchor, UwbRanges

_IDS_SHOWN = 8


def describe(records: Iterable[Record]) -> list[tuple[str, str]]:
    """Labelled lines."""
    ids: Counter[str] = Counter()
    span_ns: list[int] = []
    for record in records:
        if isinstance(record, Anchor):
            ids[record.id] += 1
        elif isinstance(record, UwbRanges):
            ids.update(name.decode() for name in record.ranges["anchor"].tolist())
            stamps_ns = span_ns + record.ranges["time_ns"].tolist()
            span_ns = [min(stamps_ns), max(stamps_ns)]
    anchors = ("anchors", f"{len(ids)}: {', '.join(list(ids)[:_IDS_SHOWN])}{', ...' * (len(ids) > _IDS_SHOWN)}")
    if not span_ns:
        return [anchors, ("for a fix", "needs UWB ranges")]
    first_ns, last_ns = span_ns
    undated = first_ns < UNDATED_NS
    span = "no stamps" if undated else f"{format_utc(first_ns)} to {format_utc(last_ns)}"
    return [
        ("span", f"{span} ({(last_ns - first_ns) / SECOND_NS:.0f} s)"),
        ("ranges", str(ids.total())),
        anchors,
        ("for a fix", f"needs the anchors' positions{', and --uwb-start' * undated}"),
    ]

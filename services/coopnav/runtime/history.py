"""Which records a vehicle has sent already. The agent and the service judge by the same rules."""

from coopnav.gnss.time import SECOND_NS
from coopnav.runtime.v1.fusion_pb2 import History
from coopnav.runtime.v1.records_pb2 import Record

UNTIMED, UNORDERED = "", "other"
ORDERED = ("epoch", "position", "fix")

_SPAN_MARGIN_NS = 2 * SECOND_NS  # the kinds of one log begin at slightly different times


def timing(record: Record) -> tuple[str, int]:
    """The field of `History` that a record counts towards, without its "_ns", and the record's time."""
    kind = record.WhichOneof("kind")
    if kind in ORDERED:
        return str(kind), getattr(record, str(kind)).time_ns
    if kind == "uwb":
        return UNORDERED, max(record.uwb.time_ns, default=0)
    if kind == "peer":
        return UNORDERED, record.peer.epoch.time_ns
    return UNTIMED, 0


def latest_ns(history: History, kind: str) -> int:
    return int(getattr(history, f"{kind}_ns"))


def covers(history: History, time_ns: int) -> bool:
    """Whether the vehicle has sent records from this time, as opposed to only later ones."""
    return any(span.from_ns - _SPAN_MARGIN_NS <= time_ns <= span.to_ns + _SPAN_MARGIN_NS for span in history.spans)

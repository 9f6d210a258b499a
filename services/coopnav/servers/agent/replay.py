"""Sending a recorded log: leaving out what the service has, at the log's own pace or faster."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

from coopnav.errors import CoopnavError
from coopnav.gnss.fix import Fix
from coopnav.gnss.records import Record
from coopnav.gnss.time import SECOND_NS, format_utc
from coopnav.runtime.history import ORDERED, UNORDERED, UNTIMED, covers, latest_ns, timing
from coopnav.runtime.v1 import records_pb2
from coopnav.runtime.v1.fusion_pb2 import History
from coopnav.runtime.wire import record_to_wire
from coopnav.servers.agent.uplink import Tally, Uplink

_HELD_RECORDS = 4096  # ephemerides and anchors: many times what can be valid at once
_LONGEST_PAUSE_S = 60.0  # of log time; a longer gap, as between two drives, is cut to this


def replay(records: Iterable[Record | Fix], uplink: Uplink, speed: float) -> Tally:
    """Send until everything is acknowledged. `speed` is a multiple of real time; 0 is as fast as accepted."""
    history, left_out, pace = uplink.history(), Tally(), _Pace(speed)
    for message in _news(map(record_to_wire, records), history, left_out):
        kind, time_ns = timing(message)
        if kind != UNTIMED and time_ns > latest_ns(history, kind):
            pace.wait_for(time_ns)
        uplink.send_message(message)
    sent = uplink.finish()
    tally = replace(sent, repeated=sent.repeated + left_out.repeated, outdated=sent.outdated + left_out.outdated)
    if left_out.outdated or (tally.outdated and not tally.accepted):
        raise CoopnavError(
            f"{tally.outdated} records were not added, as they are older than what vehicle {uplink.vehicle} has sent "
            f"already (up to {format_utc(history.spans[-1].to_ns)}); {tally.accepted} were added. A filter cannot go "
            f"back: use another --vehicle, or first DELETE /v1/vehicles/{uplink.vehicle}."
        )
    return tally


def _news(messages: Iterable[records_pb2.Record], history: History, left_out: Tally) -> Iterator[records_pb2.Record]:
    """Ephemerides and anchors are held back until a measurement comes that the service does not have."""
    held: deque[records_pb2.Record] = deque(maxlen=_HELD_RECORDS)
    resumed = not history.spans
    for message in messages:
        kind, time_ns = timing(message)
        if kind == UNTIMED and not resumed:
            held.append(message)
        elif kind in ORDERED and time_ns <= latest_ns(history, kind):
            known = covers(history, time_ns)
            left_out.repeated += known
            left_out.outdated += not known
        elif kind == UNORDERED and not resumed and not _may_be_new(history, time_ns):
            left_out.outdated += 1
        else:
            if not resumed and time_ns > latest_ns(history, kind):
                resumed = True
                yield from held
            yield message


def _may_be_new(history: History, time_ns: int) -> bool:
    """Whether the service should judge a record that may come out of order."""
    return covers(history, time_ns) or time_ns > history.spans[-1].to_ns


class _Pace:
    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._latest_ns: int | None = None
        self._due_s = 0.0

    def wait_for(self, time_ns: int) -> None:
        if self._latest_ns is None:
            self._latest_ns, self._due_s = time_ns, time.monotonic()
        elif self._speed and time_ns > self._latest_ns:
            self._due_s += min((time_ns - self._latest_ns) / SECOND_NS, _LONGEST_PAUSE_S) / self._speed
            self._latest_ns = time_ns
            time.sleep(max(0.0, self._due_s - time.monotonic()))

"""A stream that is still being sent, as records: each as soon as it is whole."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.coverage import Coverage
from coopnav.formats.recognition import HEAD_BYTES, describe_unknown, recognise
from coopnav.formats.source import Content, Source
from coopnav.gnss.ephemeris import NavigationRecord
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.positions import PositionSample, SurveyedPosition
from coopnav.gnss.records import Record
from coopnav.gnss.time import SECOND_NS

_RAW_AWAITED_NS = 3 * SECOND_NS  # then a receiver's own positions stand in for its observations
_EPHEMERIS_AWAITED_NS = 120 * SECOND_NS  # satellites repeat theirs every 30 s


def read_live(
    name: str,
    blocks: Iterable[bytes],
    diagnostics: Diagnostics,
    *,
    navigation: Sequence[NavigationRecord] = (),
    date_ns: int | None = None,
    surveyed: bool = False,
) -> Iterator[Record]:
    """`navigation` is known beforehand, from files. Only with `surveyed` is the stream's own position believed."""
    remaining, head, known = iter(blocks), b"", None
    while not known:
        block = next(remaining, None)
        if block is None and not head:
            return
        if block is None or len(head) > HEAD_BYTES:
            raise CoopnavError(f"{name}: {describe_unknown(head)} On a serial port, check the baud rate.")
        head += block
        known = recognise(head)
    if known.holds is Content.UWB:
        raise CoopnavError(f"{name}: this is {known.title}. Give it with --uwb.")
    source = Source(name, chain([head], remaining), diagnostics, Content.ALL, date_ns, live=True)
    yield from _chosen(source, known.read(source), Coverage(navigation), surveyed)


def _chosen(source: Source, records: Iterator[Record], coverage: Coverage, surveyed: bool) -> Iterator[Record]:
    first_epoch_ns, has_navigation = None, False
    waiting: list[PositionSample] | None = []
    for record in records:
        if isinstance(record, PositionSample):
            if first_epoch_ns is None and waiting is None:
                yield record
            elif first_epoch_ns is None and waiting is not None:
                waiting.append(record)
                if abs(record.time_ns - waiting[0].time_ns) > _RAW_AWAITED_NS or len(waiting) > 100:
                    source.diagnostics.warn(f"{source.name}: no raw observations come, so its own positions are used.")
                    yield from waiting
                    waiting = None
        elif isinstance(record, Epoch):
            first_epoch_ns = first_epoch_ns or record.time_ns
            due = coverage.due(record.time_ns)
            has_navigation = has_navigation or bool(due)
            if not has_navigation and record.time_ns - first_epoch_ns > _EPHEMERIS_AWAITED_NS:
                source.diagnostics.warn(
                    f"{source.name}: no ephemeris has come in two minutes, and a fix needs them. Have the receiver "
                    "send its navigation messages, or add a navigation file."
                )
            yield from [*due, record]
        elif surveyed or not isinstance(record, SurveyedPosition):
            has_navigation = has_navigation or isinstance(record, NavigationRecord)
            yield record
    if first_epoch_ns is None:
        yield from waiting or ()

"""One receiver's logs as one stream in time order, with only the logs that overlap open at once."""

import heapq
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain, pairwise, repeat

import numpy as np

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.logs import Log
from coopnav.formats.source import Content
from coopnav.gnss.epoch import MAX_SIGNALS, OBSERVATION, Epoch
from coopnav.gnss.positions import PositionSample
from coopnav.gnss.time import SECOND_NS, format_utc

Timed = Epoch | PositionSample

_SAME_TIME_NS = 1000  # formats round a time tag differently
_SAME_EPOCH_NS = 2_000_000  # each piece of a phone's log takes its own estimate of the clock, up to 1 ms apart
_SAME_CODE_M = 0.03  # MSM4 keeps a pseudorange to 18 mm; two receivers on one antenna differ by far more
_SAME_PLACE_M = 0.03
_CHECKED_AHEAD_NS = 900 * SECOND_NS  # logs that start this close are compared before any epoch is given out


def in_time_order(logs: Sequence[Log], wanted: Content, diagnostics: Diagnostics) -> Iterator[Timed]:
    """The epochs or the positions of the logs. Where logs overlap, they must be of one receiver."""
    waiting = _by_start([log for log in logs if wanted & log.format.holds], wanted)
    active: list[tuple[int, int, Timed, Iterator[Timed], Log]] = []
    last_ns, last_log = -_SAME_EPOCH_NS - 1, None
    while waiting or active:
        if waiting and (not active or waiting[0][0] <= active[0][0] + _SAME_TIME_NS):
            _, log = waiting.popleft()
            if active:
                _require_one_receiver(active[0][-1], log, wanted)
            stream = _ordered(log, wanted, diagnostics)
            if first := next(stream, None):
                heapq.heappush(active, (first.time_ns, -len(waiting), first, stream, log))
            continue
        time_ns, rank, record, stream, log = heapq.heappop(active)
        if time_ns > last_ns + (_SAME_TIME_NS if log is last_log else _SAME_EPOCH_NS):
            last_ns, last_log = time_ns, log
            yield _made_whole(record, active[0][2]) if active else record
        if following := next(stream, None):
            heapq.heappush(active, (following.time_ns, rank, following, stream, log))


def _by_start(logs: list[Log], wanted: Content) -> deque[tuple[int, Log]]:
    if len(logs) == 1:
        return deque([(0, logs[0])])
    firsts = (next(_ordered(log, wanted, Diagnostics()), None) for log in logs)
    starts = [(first.time_ns if first else 0, log) for first, log in zip(firsts, logs, strict=True)]
    starts.sort(key=lambda start: (start[0], start[1].name))
    for (earlier_ns, earlier), (later_ns, later) in pairwise(starts):
        if later_ns - earlier_ns < _CHECKED_AHEAD_NS:
            _require_one_receiver(earlier, later, wanted)
    return deque(starts)


def _ordered(log: Log, wanted: Content, diagnostics: Diagnostics) -> Iterator[Timed]:
    """A log's records without those out of order. One damaged time far ahead must not cost all that follow."""
    kind = Epoch if wanted is Content.OBSERVATIONS else PositionSample
    records: Iterator[Timed] = (record for record in log.read(wanted, diagnostics) if isinstance(record, kind))
    if log.format.sortable:
        records = iter(sorted(records, key=lambda record: record.time_ns))
    last_ns = -1
    window: deque[Timed | None] = deque(maxlen=3)
    failures: list[CoopnavError] = []
    for newest in chain(_until_failure(records, failures), repeat(None, 2)):
        window.append(newest)
        if len(window) < 3 or (record := window[0]) is None:
            continue
        following = [other.time_ns for other in (window[1], window[2]) if other]
        ahead = following and all(last_ns < time_ns < record.time_ns for time_ns in following)
        if record.time_ns > last_ns and not ahead:
            last_ns = record.time_ns
            yield record
        else:
            reason = "repeated epoch" if record.time_ns == last_ns else "epoch out of order"
            diagnostics.skip(reason, f"{log.name}: the epoch of {format_utc(record.time_ns)}")
    if failures:
        raise failures[0]


def _until_failure(records: Iterator[Timed], failures: list[CoopnavError]) -> Iterator[Timed]:
    try:
        yield from records
    except CoopnavError as error:
        failures.append(error)


def _require_one_receiver(earlier: Log, later: Log, wanted: Content) -> None:
    """Logs that overlap are of one receiver if they say the same at the first time that they share."""
    ours, theirs = _ordered(earlier, wanted, Diagnostics()), _ordered(later, wanted, Diagnostics())
    one, other = next(ours, None), next(theirs, None)
    if other is None:
        return
    start_ns = other.time_ns
    while one and one.time_ns < start_ns - _SAME_TIME_NS:
        one = next(ours, None)
    if one is None:
        return
    if following := next(ours, None):
        ours = chain([following], ours)
    elif _are_pieces(one, other):  # a logger that starts a new file does not wait for the epoch's end
        return
    while one and other and abs(one.time_ns - other.time_ns) > _SAME_TIME_NS:
        one, other = (next(ours, None), other) if one.time_ns < other.time_ns else (one, next(theirs, None))
    if one and other and _are_pieces(one, other):
        raise CoopnavError(
            f"{earlier.name} and {later.name} overlap in time from {format_utc(start_ns)} but share no signal, so "
            "nothing shows that they are of one receiver. Give one of them, or one file with all the signals."
        )
    if not (one and other and _agree(one, other)):
        raise CoopnavError(
            f"{earlier.name} and {later.name} overlap in time from {format_utc(start_ns)} but come from different "
            "receivers. Give one receiver's files at a time; `solve` takes another's with --peer or --base."
        )


def _are_pieces(one: Timed, other: Timed) -> bool:
    """Whether two records are of one instant and have no signal in common."""
    if not (isinstance(one, Epoch) and isinstance(other, Epoch)) or abs(one.time_ns - other.time_ns) > _SAME_EPOCH_NS:
        return False
    ours, theirs = (epoch.signals[["satellite", "signal"]].tolist() for epoch in (one, other))
    return set(ours).isdisjoint(theirs)


def _made_whole(record: Timed, other: Timed) -> Timed:
    """The record with the rest of its signals, if the next file begins with those."""
    if record.time_ns != other.time_ns or not _are_pieces(record, other):
        return record
    assert isinstance(record, Epoch) and isinstance(other, Epoch)
    signals = np.concatenate([record.signals, other.signals], dtype=OBSERVATION)[:MAX_SIGNALS]
    return Epoch(record.time_ns, np.sort(signals, order=["satellite", "signal"]))


def _agree(one: Timed, other: Timed) -> bool:
    if isinstance(one, PositionSample) and isinstance(other, PositionSample):
        return bool(np.linalg.norm(one.place.ecef_m() - other.place.ecef_m()) < _SAME_PLACE_M)
    assert isinstance(one, Epoch) and isinstance(other, Epoch)
    same_satellite = one.signals["satellite"][:, None] == other.signals["satellite"]
    same_code = np.abs(one.signals["code_m"][:, None] - other.signals["code_m"]) < _SAME_CODE_M
    shared, agreeing = (
        set(one.signals["satellite"][pairs.any(axis=1)]) for pairs in (same_satellite, same_satellite & same_code)
    )
    return len(agreeing) > len(shared) / 2

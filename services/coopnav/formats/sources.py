"""Any files, in any order, as the one stream of records that the engine takes."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.coverage import Coverage, describe_lack
from coopnav.formats.inputs import MAX_BYTES
from coopnav.formats.logs import Log, find_logs, informed_by, names_of
from coopnav.formats.source import Content
from coopnav.formats.timeline import in_time_order
from coopnav.formats.uwb.settings import NO_UWB, UwbInput
from coopnav.formats.uwb.stream import with_uwb
from coopnav.gnss.ephemeris import NavigationRecord
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.positions import Place, SurveyedPosition
from coopnav.gnss.records import Record

_EPOCHS_SEARCHED_FOR_STATION = 1000  # stations repeat their position at least once a minute


def read_records(
    paths: Sequence[Path],
    diagnostics: Diagnostics,
    *,
    date_ns: int | None = None,
    max_bytes: int = MAX_BYTES,
    uwb: UwbInput = NO_UWB,
) -> Iterator[Record]:
    """One receiver's epochs in time order, each navigation record just before the first epoch that needs it.

    Inputs without raw observations give their positions instead. `date_ns` is about when the logs were made, for
    those that do not say, and `max_bytes` limits their decompressed size.
    UWB anchors come first, and ranges in their place.
    """
    logs = find_logs(paths, diagnostics, date_ns, max_bytes) if paths or not uwb.ranges else []
    ranging = [log.input for log in logs if log.format.holds is Content.UWB]
    logs = [log for log in logs if log.format.holds is not Content.UWB]
    yield from with_uwb(
        _receiver_records(logs, diagnostics) if logs else iter(()), ranging, uwb, diagnostics, max_bytes
    )


def _receiver_records(logs: list[Log], diagnostics: Diagnostics) -> Iterator[Record]:
    navigation, holders = _navigation_in(logs, diagnostics)
    logs = informed_by(navigation, logs)
    epochs = _epochs_in(logs, diagnostics)
    if first := next(epochs, None):
        if unused := [log for log in logs if Content.POSITIONS in log.format.holds and not log.format.raw]:
            diagnostics.warn(f"{names_of(unused)}: positions are left out when there are raw observations.")
        yield from _with_navigation(first, epochs, logs, navigation, holders, diagnostics)
        return
    raw = [log for log in logs if log.format.raw]
    if raw and not any(next(in_time_order([log], Content.POSITIONS, Diagnostics()), None) for log in raw):
        raise _no_observations(raw)  # other positions, such as the truth in the same folder, are not this receiver's
    positions = in_time_order(logs, Content.POSITIONS, diagnostics)
    if not (position := next(positions, None)):
        raise _no_observations(logs)
    if raw:
        diagnostics.warn(f"{names_of(raw)}: there are no raw observations, so the receiver's own positions are used.")
    yield from chain([position], positions)


def read_epochs(
    paths: Sequence[Path], diagnostics: Diagnostics, *, date_ns: int | None = None, max_bytes: int = MAX_BYTES
) -> Iterator[Epoch]:
    """One receiver's epochs alone, as of a peer or a base station, which needs no ephemerides."""
    logs = find_logs(paths, diagnostics, date_ns, max_bytes)
    navigation, _ = _navigation_in([log for log in logs if log.format.raw], Diagnostics())
    epochs = _epochs_in(informed_by(navigation, logs), diagnostics)
    if not (first := next(epochs, None)):
        raise _no_observations(logs)
    yield from chain([first], epochs)


def read_surveyed_position(paths: Sequence[Path], *, max_bytes: int = MAX_BYTES) -> Place | None:
    """Where a station's log first says that its antenna stands, as RTCM does in message 1005 or 1006."""
    quiet = Diagnostics()
    for log in find_logs(paths, quiet, None, max_bytes):
        for record in islice(log.read(Content.OBSERVATIONS, quiet), _EPOCHS_SEARCHED_FOR_STATION):
            if isinstance(record, SurveyedPosition):
                return record.place
    return None


def read_navigation(
    paths: Sequence[Path], diagnostics: Diagnostics, *, date_ns: int | None = None, max_bytes: int = MAX_BYTES
) -> list[NavigationRecord]:
    """Every ephemeris and set of ionosphere terms, once. Finding none is an error."""
    logs = find_logs(paths, diagnostics, date_ns, max_bytes)
    records, _ = _navigation_in(logs, diagnostics)
    if not records:
        raise CoopnavError(f"{names_of(logs)}: no ephemerides in {logs[0].format.title}. Give a navigation file.")
    return records


def _navigation_in(logs: Sequence[Log], diagnostics: Diagnostics) -> tuple[list[NavigationRecord], str]:
    """The records, and the names of the logs that held any."""
    records: dict[NavigationRecord, None] = {}
    holders = []
    for log in logs:
        found = log.read(Content.NAVIGATION, diagnostics)
        if own := dict.fromkeys(record for record in found if isinstance(record, NavigationRecord)):
            records |= own
            holders.append(log)
    return list(records), names_of(holders)


def _epochs_in(logs: Sequence[Log], diagnostics: Diagnostics) -> Iterator[Epoch]:
    return (epoch for epoch in in_time_order(logs, Content.OBSERVATIONS, diagnostics) if isinstance(epoch, Epoch))


def _with_navigation(
    first: Epoch,
    epochs: Iterator[Epoch],
    logs: Sequence[Log],
    navigation: list[NavigationRecord],
    holders: str,
    diagnostics: Diagnostics,
) -> Iterator[Record]:
    observers = names_of([log for log in logs if log.format.raw] or logs)
    coverage, warned = Coverage(navigation), False
    for epoch in chain([first], epochs):
        due = coverage.due(epoch.time_ns)
        if not warned and not coverage.served(epoch).any():
            lack, warned = f"{observers}: {describe_lack(epoch, navigation, holders)}", True
            if epoch is first and not _any_served(logs, navigation):
                raise CoopnavError(lack)
            diagnostics.warn(lack)
        yield from due
        yield epoch


def _any_served(logs: Sequence[Log], navigation: list[NavigationRecord]) -> bool:
    coverage = Coverage(navigation)
    for epoch in _epochs_in(logs, Diagnostics()) if navigation else ():
        coverage.due(epoch.time_ns)
        if coverage.served(epoch).any():
            return True
    return False


def _no_observations(logs: Sequence[Log]) -> CoopnavError:
    if observers := [log for log in logs if log.format.holds is not Content.NAVIGATION]:
        return CoopnavError(
            f"{names_of(observers)}: no epoch of raw observations could be read. `coopnav inspect` shows what is there."
        )
    return CoopnavError(f"{names_of(logs)}: only navigation data, and no observations. Add the receiver's log.")

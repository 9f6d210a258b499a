"""An agent's sources, files or live, as one stream of records."""

import os
import queue
import select
import shutil
import stat
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.inputs import BLOCK_BYTES, STANDARD_INPUT
from coopnav.formats.live import read_live
from coopnav.formats.sources import read_navigation, read_records, read_surveyed_position
from coopnav.formats.uwb.settings import NO_UWB, UwbInput
from coopnav.formats.uwb.stream import holds_anchors, read_anchors, read_live_ranges
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.positions import Place, PositionSample, SurveyedPosition
from coopnav.gnss.records import Record
from coopnav.servers.sources.address import NtripAddress, parse_source
from coopnav.servers.sources.links import lasting_blocks
from coopnav.servers.sources.ublox import raw_output_commands

_PIPE_WATCHED_S, _PIPED_LOG_BYTES = 2.0, 4 << 20  # no receiver sends that much in that time
_QUEUED_RECORDS = 1000
_STOP_CHECK_S = 0.2


@dataclass(frozen=True, slots=True)
class Feed:
    records: Iterator[Record]
    live: bool  # records come at their own pace, and cannot be asked for again


@contextmanager
def open_sources(
    sources: Sequence[str],
    diagnostics: Diagnostics,
    *,
    date_ns: int | None = None,
    uwb_sources: Sequence[str] = (),
    uwb: UwbInput = NO_UWB,
    surveyed: bool = False,
    position: Place | None = None,
    ublox_raw: bool = False,
    say: Callable[[str], None] = lambda _: None,
    stop: threading.Event | None = None,
) -> Iterator[Feed]:
    """Files alone give what `solve` reads. Beside live sources, files give their ephemerides.

    `surveyed` believes the position that a stream states, as is always done for NTRIP; `position` goes before that.
    `ublox_raw` turns on a receiver's raw output. Live records go on until `stop` is set or the context is left.
    """
    stop = stop or threading.Event()
    greeting = raw_output_commands() if ublox_raw else b""
    station = [SurveyedPosition(position)] if position else []
    paths: list[Path] = []
    streams: list[tuple[str, Iterator[bytes], bool]] = []
    with ExitStack() as stack:
        stack.callback(stop.set)
        for source in dict.fromkeys(map(parse_source, sources)):
            if not isinstance(source, Path):
                is_station = not position and (surveyed or isinstance(source, NtripAddress))
                streams.append((str(source), lasting_blocks(source, stop, say, greeting), is_station))
            elif isinstance(piped := _standard_input(stack) if _is_pipe(source) else source, Path):
                paths.append(piped)
            else:
                streams.append(("standard input", piped, surveyed and not position))
        tags = [parse_source(text) for text in dict.fromkeys(uwb_sources)]
        recorded = tuple(tag for tag in tags if isinstance(tag, Path))
        uwb = replace(uwb, ranges=recorded, anchors_elsewhere=True)
        if not streams and len(recorded) == len(tags):
            if ublox_raw:
                raise CoopnavError("--ublox-raw sets up a receiver: give its serial port or TCP address.")
            station = [_station_of(paths)] if surveyed and not position else station
            yield Feed(chain(station, read_records(paths, diagnostics, date_ns=date_ns, uwb=uwb)), live=False)
            return
        anchor_paths = [*uwb.anchors, *filter(holds_anchors, paths)]
        paths = [path for path in paths if path not in anchor_paths]
        if logs := recorded or (() if streams else paths):
            raise CoopnavError(
                f"{logs[0]}: a recording cannot go with a live device. Give GNSS and UWB both live, or both as files."
            )
        navigation = read_navigation(paths, diagnostics, date_ns=date_ns) if paths else []
        read = partial(read_live, diagnostics=diagnostics, navigation=navigation, date_ns=date_ns)
        readers = {name: read(name, blocks, surveyed=is_station) for name, blocks, is_station in streams}
        for tag in tags:
            assert not isinstance(tag, Path)
            readers[str(tag)] = read_live_ranges(str(tag), lasting_blocks(tag, stop, say), uwb, diagnostics)
        yield Feed(chain(station, read_anchors(anchor_paths, diagnostics), _merged(readers, stop)), live=True)


def _station_of(paths: list[Path]) -> SurveyedPosition:
    if place := read_surveyed_position(paths):
        return SurveyedPosition(place)
    raise CoopnavError(
        f"{paths[0]}: no station position is stated, as RTCM 1005 or 1006 would. Give it with --position."
    )


def _is_pipe(path: Path) -> bool:
    return str(path) == STANDARD_INPUT and os.name == "posix" and not stat.S_ISREG(os.fstat(sys.stdin.fileno()).st_mode)


def _standard_input(stack: ExitStack) -> Path | Iterator[bytes]:
    """A pipe that ends soon or flows fast holds a log, which is kept as a file. Any other is a live stream."""
    read = partial(os.read, sys.stdin.fileno(), BLOCK_BYTES)
    head, until_s = b"", time.monotonic() + _PIPE_WATCHED_S
    while len(head) < _PIPED_LOG_BYTES:
        if (left_s := until_s - time.monotonic()) <= 0 or not select.select([sys.stdin], [], [], left_s)[0]:
            return chain([head], iter(read, b""))
        if not (block := read()):
            break
        head += block
    path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "standard input")
    with path.open("wb") as file:
        file.write(head)
        shutil.copyfileobj(sys.stdin.buffer, file)
    return path


def _merged(streams: dict[str, Iterator[Record]], stop: threading.Event) -> Iterator[Record]:
    """In the order of arrival. Only one of the streams may say where the vehicle is."""
    arrivals: queue.Queue[tuple[str, Record | Exception | None]] = queue.Queue(_QUEUED_RECORDS)
    for name, records in streams.items():
        threading.Thread(target=_pump, args=(name, records, arrivals, stop), daemon=True).start()
    running, receiver = len(streams), None
    while running and not stop.is_set():
        try:
            name, item = arrivals.get(timeout=_STOP_CHECK_S)
        except queue.Empty:
            continue
        if isinstance(item, Exception):
            raise item
        if isinstance(item, Epoch | PositionSample | SurveyedPosition) and name != (receiver := receiver or name):
            raise CoopnavError(
                f"{receiver} and {name} are two receivers. Run an agent for each, with its own --vehicle; "
                "a station then helps every vehicle near it."
            )
        if item is None:
            running -= 1
        else:
            yield item


def _pump(name: str, records: Iterator[Record], arrivals: queue.Queue, stop: threading.Event) -> None:
    def put(item: Record | Exception | None) -> None:
        while not stop.is_set():
            with suppress(queue.Full):
                return arrivals.put((name, item), timeout=_STOP_CHECK_S)
        return None

    try:
        for record in records:
            put(record)
        put(None)
    except Exception as error:
        put(error)

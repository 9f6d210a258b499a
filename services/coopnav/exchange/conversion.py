"""Files to CEMs and back: descriptions in JSON, a receiver's logs, and RINEX."""

import codecs
import json
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from itertools import chain
from pathlib import Path

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.exchange import description, geonet
from coopnav.exchange.codec import BadFrame, station_of
from coopnav.exchange.encoder import StreamEncoder
from coopnav.exchange.frame_files import Sent, read_packets
from coopnav.exchange.recorded import decoded_frames
from coopnav.formats.inputs import MAX_BYTES, STANDARD_INPUT, Input, find_inputs, open_file
from coopnav.formats.rinex.writer import write_observations
from coopnav.formats.source import Source
from coopnav.formats.sources import read_epochs, read_navigation, read_records
from coopnav.formats.text import decode_line, line_blocks
from coopnav.fusion.engine import Engine
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.peers import PeerEpoch, PeerState, station_id
from coopnav.gnss.positions import Place
from coopnav.gnss.signals import system_of
from coopnav.kernel import Table

MAX_DOCUMENT_CHARACTERS = 1 << 24

_RINEX = (".obs", ".rnx")
_BETWEEN_MESSAGES = re.compile(r"(?:[\s,\[\]\x1a\0\ufeff]|(?:#|//|```).*\n)*+")  # comment lines too


def frames_of(
    paths: Sequence[Path],
    name: str,
    encoder: StreamEncoder,
    place: Place | None,
    diagnostics: Diagnostics,
    date_ns: int | None,
) -> Iterator[Sent]:
    """The frames that JSON files describe, or else those that the receiver of these logs would have sent."""
    inputs = find_inputs(paths, diagnostics, MAX_BYTES)
    if any(map(_is_json, inputs)) or any(str(path) == STANDARD_INPUT for path in paths):
        for one in inputs:
            yield from _built(one.open(diagnostics))
        return
    for offer, sky in _offers(paths, name, place, diagnostics, date_ns):
        if frame := encoder.encode(offer, sky=sky):
            yield Sent(frame, offer.state)


def write_decoded(path: Path, output: Path | None, sender: str | None, diagnostics: Diagnostics) -> int:
    """As RINEX or as JSON lines, by the output's extension. Returns the number of frames."""
    if output and output.suffix.lower() in _RINEX:
        return _write_rinex(path, output, sender, diagnostics)
    lines, count = _described(path, sender, diagnostics), 0
    if (first := next(lines, None)) is not None:
        with open(output, "w", encoding="ascii") if output else nullcontext(sys.stdout) as file:
            for count, line in enumerate(chain([first], lines), 1):  # noqa: B007
                file.write(line)
    return count


def _is_json(one: Input) -> bool:
    head = b"".join(line_blocks([next(one.open(Diagnostics()).blocks, b"")[:4096]]))
    return head.lstrip().startswith((b"{", b"[")) or b'"protocol_version"' in head


def _built(source: Source) -> Iterator[Sent]:
    """One message, a list of them, or one after another."""
    text, line, failure = "", 1, None
    for block in chain(_plain(source.blocks), [b"\n"]):
        text, start, failure = text + decode_line(block), 0, None
        while (at := _BETWEEN_MESSAGES.match(text, start).end()) < len(text):  # type: ignore[union-attr]
            line, start = line + text.count("\n", start, at), at
            try:
                message, end = json.JSONDecoder().raw_decode(text, at)
                yield Sent(description.build(message))
            except json.JSONDecodeError as error:  # the next block may complete it
                failure = f"line {line + text.count(chr(10), at, error.pos)}: this is not JSON ({error.msg})"
                break
            except (CoopnavError, ValueError, RecursionError) as error:
                raise CoopnavError(f"{source.name}, line {line}: {error}") from None
            line, start = line + text.count("\n", at, end), end
        if len(text := text[start:]) > MAX_DOCUMENT_CHARACTERS:
            break
    if failure:
        raise CoopnavError(f"{source.name}, {failure}. Give what `coopnav cem decode` writes; a log must be a file.")


def _plain(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Only text in UTF-16 or 32 goes through `line_blocks`, which would cut a list that is all on one line."""
    head = next(blocks, b"")
    whole = chain([head.removeprefix(codecs.BOM_UTF8)], blocks)
    return line_blocks(whole) if b"\0" in head[:8] else whole


def _offers(
    paths: Sequence[Path], name: str, place: Place | None, diagnostics: Diagnostics, date_ns: int | None
) -> Iterator[tuple[PeerEpoch, Table | None]]:
    """With the sender's stand-alone state and its sky, if there are ephemerides to solve it with."""
    if place or not _has_navigation(paths, date_ns):
        for epoch in read_epochs(paths, diagnostics, date_ns=date_ns):
            yield PeerEpoch(name, epoch, PeerState.of_station(epoch.time_ns, place) if place else None), None
        return
    engine = Engine(name=name)
    for record in read_records(paths, diagnostics, date_ns=date_ns):
        engine.estimates(record)
        if isinstance(record, Epoch) and (offer := engine.offer()):
            yield offer, engine.sky


def _has_navigation(paths: Sequence[Path], date_ns: int | None) -> bool:
    try:
        return bool(read_navigation(paths, Diagnostics(), date_ns=date_ns))
    except CoopnavError:
        return False


def _described(path: Path, sender: str | None, diagnostics: Diagnostics) -> Iterator[str]:
    for place, packet in read_packets(open_file(path, diagnostics)):
        try:
            frame, _ = geonet.unwrap(packet)
            if sender is None or station_of(frame) == station_id(sender):
                yield json.dumps(description.describe(frame), separators=(",", ":")) + "\n"
        except BadFrame as bad:
            diagnostics.skip(bad.reason, f"{place}: {bad}")


def _write_rinex(path: Path, output: Path, sender: str | None, diagnostics: Diagnostics) -> int:
    """In two passes, since the header must list every signal."""
    (held,) = find_inputs([path], diagnostics, MAX_BYTES)[:1]

    def frames(notes: Diagnostics) -> Iterator[PeerEpoch]:
        last_ns = 0
        for frame in decoded_frames(held.open(notes), notes):
            if sender is None or station_id(frame.peer) == station_id(sender):
                names.add(frame.peer)
                if frame.epoch.time_ns > last_ns:
                    last_ns = frame.epoch.time_ns
                    yield frame
                elif len(names) == 1:
                    notes.skip("out of order", f"{path}: a frame of {frame.peer} came after a later one")

    names: set[str] = set()
    rows = (row for frame in frames(Diagnostics()) for row in frame.epoch.signals[["satellite", "signal"]].tolist())
    signals = {(system_of(satellite), signal) for satellite, signal in rows}
    if len(names) > 1:
        raise CoopnavError(f"{path}: RINEX holds one receiver. Add --sender, one of {', '.join(sorted(names)[:10])}.")
    return write_observations((frame.epoch for frame in frames(diagnostics)), output, signals, "".join(names))

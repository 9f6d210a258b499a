"""Other receivers' logs as neighbours: each is solved on its own, sent as CEMs and decoded, as it would be live."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.exchange import geonet
from coopnav.exchange.codec import MAX_SIGNALS, BadFrame
from coopnav.exchange.decoder import StreamDecoder
from coopnav.exchange.encoder import StreamEncoder
from coopnav.exchange.frame_files import holds_frames, read_packets
from coopnav.formats.inputs import MAX_BYTES, STANDARD_INPUT, find_inputs, open_file
from coopnav.formats.source import Source
from coopnav.formats.sources import read_epochs, read_surveyed_position
from coopnav.fusion.cooperation.neighbourhood import MAX_NEIGHBOURS, usable_age_ns
from coopnav.fusion.engine import Engine
from coopnav.fusion.options import Options
from coopnav.gnss.ephemeris import NavigationRecord
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.peers import PeerEpoch, PeerState, station_id
from coopnav.gnss.positions import Place
from coopnav.gnss.records import Record
from coopnav.gnss.time import SECOND_NS, format_utc

_LEAD_NS = SECOND_NS // 20  # tags this close belong to one instant, whichever is the earlier
_WARM_UP_NS = 120 * SECOND_NS  # of a log that starts before the vehicle's, this much is solved
_SAME_RANGE_M = 0.006  # just over the rounding of a CEM; two receivers never agree so well
_WRAPPINGS = (".gz", ".z", ".zip", ".bz2")


def decoded_frames(source: Source, diagnostics: Diagnostics) -> Iterator[PeerEpoch]:
    """The epochs in a file of CEMs."""
    decoder = StreamDecoder()
    for place, packet in read_packets(source):
        try:
            yield decoder.decode(geonet.unwrap(packet)[0])
        except BadFrame as bad:
            diagnostics.skip(bad.reason, f"{place}: {bad}")


class _Peer:
    """`place` makes it a surveyed station."""

    def __init__(
        self,
        path: Path,
        name: str,
        place: Place | None,
        options: Options,
        diagnostics: Diagnostics,
        date_ns: int | None,
    ) -> None:
        self.path, self.heard = path, False
        self.engine = Engine(Options(troposphere=options.troposphere), name=name)
        self._name, self._place, self._diagnostics = name, place, diagnostics
        self._encoder, self._decoder = StreamEncoder(name, MAX_SIGNALS), StreamDecoder()
        self._echoes: set[str] = set()  # the vehicle itself, in a capture of the whole channel
        if _is_cem_file(path):
            frames = decoded_frames(open_file(path, diagnostics), diagnostics)
            self._items: Iterator[Epoch | PeerEpoch] = self._of_base(frames) if place else frames
        else:
            self._items = read_epochs([path], diagnostics, date_ns=date_ns)
        self._next = self._following()
        if self._next is None:
            raise CoopnavError(f"{path}: no frame could be decoded. `coopnav cem decode` shows what is wrong.")
        self.first_ns = self.last_ns = _tag_ns(self._next)

    def frames(self, own: Epoch) -> Iterator[PeerEpoch]:
        """What the vehicle has received by this epoch of its own, and can still use."""
        now_ns = own.time_ns
        while (item := self._next) and (time_ns := _tag_ns(item)) <= now_ns + _LEAD_NS:
            self._next = self._following()
            self.last_ns = time_ns
            frame = self._sent(item) if now_ns - time_ns < _WARM_UP_NS else None
            if frame and now_ns - time_ns <= usable_age_ns(bool(self._place)):
                self.heard = True
                if frame.peer in self._echoes or (not self._place and _repeats(frame.epoch, own)):
                    self._echoes.add(frame.peer)
                    self._diagnostics.skip("own frame", f"{self.path}: {frame.peer} is the vehicle itself")
                else:
                    yield frame

    def _following(self) -> Epoch | PeerEpoch | None:
        return next(self._items, None)

    def _of_base(self, frames: Iterator[PeerEpoch]) -> Iterator[PeerEpoch]:
        """A capture may hold other senders too, who do not stand at the base's place."""
        base, _ = _base_among_senders(self.path)
        for frame in frames:
            if station_id(frame.peer) == base:
                yield replace(frame, peer=self._name)
            else:
                self._diagnostics.skip("not the base", f"{self.path}: a frame of {frame.peer}")

    def _sent(self, item: Epoch | PeerEpoch) -> PeerEpoch | None:
        state = PeerState.of_station(_tag_ns(item), self._place) if self._place else None
        if isinstance(item, PeerEpoch):
            return replace(item, state=state or item.state)
        if not state:
            self.engine.estimates(item)
        offer = PeerEpoch(self._name, item, state) if state else self.engine.offer()
        frame = self._encoder.encode(offer) if offer else None
        return self._decoder.decode(frame, self._name) if frame else None


def with_neighbours(
    records: Iterable[Record],
    peers: Sequence[Path],
    base: Path | None,
    base_position: Place | None,
    options: Options,
    diagnostics: Diagnostics,
    date_ns: int | None = None,
) -> Iterator[Record]:
    """A vehicle's stream with its neighbours' decoded frames, each just before the first epoch that it can serve."""
    logs: list[tuple[Path, Place | None]] = [(path, None) for path in peers]
    if base:
        logs.append((base, base_position or _stated_position(base)))
    elif base_position:
        raise CoopnavError("a base position was given without a base. Add the station's log as --base.")
    if len(logs) > MAX_NEIGHBOURS:
        raise CoopnavError(f"{len(logs)} neighbours were given; a vehicle can use {MAX_NEIGHBOURS}.")
    return _merged(iter(records), logs, options, diagnostics, date_ns) if logs else iter(records)


def _merged(
    stream: Iterator[Record],
    logs: Sequence[tuple[Path, Place | None]],
    options: Options,
    diagnostics: Diagnostics,
    date_ns: int | None,
) -> Iterator[Record]:
    head, first_ns = _up_to_first_epoch(stream, logs[0][0])
    names = _names([path for path, _ in logs])
    last_ns = first_ns
    others = [
        _Peer(path, name, place, options, diagnostics, date_ns or first_ns)
        for (path, place), name in zip(logs, names, strict=True)
    ]
    for record in chain(head, stream):
        for other in others:
            if isinstance(record, Epoch):
                last_ns = record.time_ns
                yield from other.frames(record)
            elif isinstance(record, NavigationRecord):
                other.engine.push(record)
        yield record
    if unheard := next((other for other in others if not other.heard), None):
        edge = f"starts at {format_utc(unheard.first_ns)}"
        if unheard.first_ns <= last_ns:
            edge = f"has no epoch after {format_utc(unheard.last_ns)} that is near one of them"
        raise CoopnavError(
            f"{unheard.path}: the vehicle's epochs run from {format_utc(first_ns)} to {format_utc(last_ns)}, "
            f"and this log {edge}. Give one that was recorded at the same time."
        )


def _stated_position(base: Path) -> Place:
    """That of an RTCM log or of CEMs. A RINEX header's is often metres off, so it is never taken."""
    place = _base_among_senders(base)[1] if _is_cem_file(base) else read_surveyed_position([base])
    if place is None:
        raise CoopnavError(f"{base}: the log does not state a surveyed position. Add --base-position LAT,LON,H.")
    return place


def _base_among_senders(path: Path) -> tuple[int | None, Place | None]:
    """The station id of a file's one surveyed sender, or else of its only sender; and the place that it states."""
    names: dict[int, str] = {}
    places: dict[int, Place] = {}
    for frame in decoded_frames(open_file(path, Diagnostics()), Diagnostics()):
        names[station := station_id(frame.peer)] = frame.peer
        if frame.state and frame.state.surveyed:
            places.setdefault(station, frame.state.place)
    candidates = list(places or names)
    if len(candidates) > 1:
        raise CoopnavError(
            f"{path}: the base could be any of {', '.join(names[one] for one in candidates[:10])}. Keep one: "
            f"coopnav cem decode {path} --sender NAME | coopnav cem encode - -o base.hex"
        )
    return (candidates[0], places.get(candidates[0])) if candidates else (None, None)


def _repeats(heard: Epoch, own: Epoch) -> bool:
    """Whether these are the vehicle's own measurements, which as a neighbour's would count twice."""
    if heard.time_ns != own.time_ns:
        return False
    codes_m = heard.signals["code_m"][np.isfinite(heard.signals["code_m"])]
    return len(codes_m) > 0 and bool((np.abs(codes_m[:, None] - own.signals["code_m"]) < _SAME_RANGE_M).any(1).all())


def _is_cem_file(path: Path) -> bool:
    files = find_inputs([path], Diagnostics(), MAX_BYTES) if path.is_file() else []
    return len(files) == 1 and holds_frames(next(files[0].open(Diagnostics()).blocks, b""))


def _up_to_first_epoch(stream: Iterator[Record], peer: Path) -> tuple[list[Record], int]:
    head = []
    for record in stream:
        head.append(record)
        if isinstance(record, Epoch):
            return head, record.time_ns
    raise CoopnavError(f"{peer}: a neighbour is of use only beside raw observations. Give the vehicle's raw log.")


def _names(paths: Sequence[Path]) -> list[str]:
    """File names without their extensions, numbered where they would be the same."""
    names: list[str] = []
    for path in paths:
        plain = path.with_suffix("") if path.suffix.lower() in _WRAPPINGS else path
        name = stem = "stdin" if str(path) == STANDARD_INPUT else plain.stem[:60] or "peer"
        while name in names:
            name = f"{stem}-{len(names) + 1}" if name == stem else f"{name}+"
        names.append(name)
    return names


def _tag_ns(item: Epoch | PeerEpoch) -> int:
    return item.time_ns if isinstance(item, Epoch) else item.epoch.time_ns

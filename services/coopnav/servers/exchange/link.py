"""A vehicle that needs no server: it solves its own records, and exchanges CEMs with others by UDP."""

import math
import re
import select
import socket
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.exchange import geonet
from coopnav.exchange.codec import BadFrame, station_of
from coopnav.exchange.congestion import ChannelLoad
from coopnav.exchange.decoder import StreamDecoder
from coopnav.exchange.encoder import StreamEncoder
from coopnav.exchange.untrusted import distrusted
from coopnav.fusion.engine import Engine
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.fix import Fix
from coopnav.gnss.peers import PeerState, station_id
from coopnav.gnss.positions import Place, SurveyedPosition
from coopnav.gnss.records import Record
from coopnav.gnss.time import SECOND_NS

MAX_SENDERS = 64

_DATAGRAM_BYTES = 65_535
_MOST_AT_ONCE = 1000  # packets between two epochs; a flood must not stop the vehicle's own fixes
_REPEAT_S = 0.2  # a replay that waits repeats its frame, for a neighbour that starts later
_PATIENCE_S = 3.0  # a replay does not wait for a neighbour that makes no progress for this long
_LONGEST_PAUSE_S = 60.0


def parse_address(text: str, option: str) -> tuple[int, tuple[Any, ...]]:
    """The family and the socket address of [HOST:]PORT. The host is this machine's loopback unless it is given."""
    match = re.fullmatch(r"(?:\[?([^\s\[\]]+?)\]?:)?(\d{1,5})", text)
    if not match or int(match[2]) > 65_535:
        raise CoopnavError(f"{option} {text}: give PORT or HOST:PORT, such as 127.0.0.1:2200.")
    try:
        family, *_, address = socket.getaddrinfo(match[1] or "127.0.0.1", int(match[2]), type=socket.SOCK_DGRAM)[0]
    except (OSError, UnicodeError):
        raise CoopnavError(f"{option} {text}: there is no host {match[1]!r}. Check its spelling.") from None
    return family, address


@dataclass(slots=True)
class Traffic:
    sent: int = 0
    sent_bytes: int = 0
    received: int = 0
    seconds: float = 0.0  # of the vehicle's own time


class Radio:
    """A UDP socket that speaks CEM. Of the senders, only the `trusted` ones may be stations or claim great accuracy."""

    def __init__(self, listen: str, destinations: Sequence[str], wrapped: bool, trusted: Collection[str]) -> None:
        family, address = parse_address(listen, "--listen")
        parsed = [parse_address(text, "--to") for text in destinations]
        if any(other != family or not to[1] for other, to in parsed):
            raise CoopnavError("--to needs a port above 0, and an address of the same kind (IPv4 or IPv6) as --listen.")
        self.destinations, self.wrapped = [to for _, to in parsed], wrapped
        self.trusted = set(map(station_id, trusted))
        self.socket = socket.socket(family, socket.SOCK_DGRAM)
        try:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            self.socket.bind(address)
        except OSError as error:
            self.socket.close()
            raise CoopnavError(f"--listen {listen}: {error.strerror}. Choose another port or host.") from None


class Link:
    def __init__(self, engine: Engine, encoder: StreamEncoder, radio: Radio, diagnostics: Diagnostics) -> None:
        self.traffic = Traffic()
        self._engine, self._encoder, self._radio, self._diagnostics = engine, encoder, radio, diagnostics
        self._decoder, self._load = StreamDecoder(MAX_SENDERS), ChannelLoad()
        self._place: Place | None = None
        self._packet, self._sent_ns = b"", 0
        self._progress: dict[str, tuple[int, float]] = {}  # each neighbour's latest tag, and when that came

    def run_live(self, records: Iterable[Record]) -> Iterator[Fix]:
        for record in records:
            if isinstance(record, Epoch):
                self._receive(0.0)
            yield from self._push(record)

    def replay(self, records: Iterable[Record], speed: float, wait_s: float) -> Iterator[Fix]:
        """A log at `speed` times real time, or at 0 as fast as it goes; and never ahead of a neighbour's log.

        After its first frame it waits up to `wait_s` for a neighbour.
        """
        due_s, last_ns, alone_until_s = time.monotonic(), 0, time.monotonic() + wait_s
        for record in records:
            if isinstance(record, Epoch):
                if last_ns and speed:
                    due_s += min((record.time_ns - last_ns) / SECOND_NS, _LONGEST_PAUSE_S) / speed
                self._receive(0.0)
                while time.monotonic() < due_s:
                    self._receive(due_s - time.monotonic())
                while self._packet and self._is_ahead(alone_until_s):
                    if not self._receive(_REPEAT_S):
                        self._transmit()
                    due_s = time.monotonic()
                last_ns = record.time_ns
            yield from self._push(record)

    def _is_ahead(self, alone_until_s: float) -> bool:
        now_s = time.monotonic()
        if not self.traffic.received:
            return now_s < alone_until_s
        self._progress = {name: seen for name, seen in self._progress.items() if now_s - seen[1] < _PATIENCE_S}
        return (
            min((tag_ns for tag_ns, _ in self._progress.values()), default=math.inf) < self._sent_ns - SECOND_NS // 20
        )

    def _push(self, record: Record) -> list[Fix]:
        if isinstance(record, SurveyedPosition):
            self._place = record.place
        fixes = self._engine.push(record)
        if isinstance(record, Epoch) and (offer := self._engine.offer()):
            if self._place:
                offer = replace(offer, state=PeerState.of_station(record.time_ns, self._place))
            if frame := self._encoder.encode(offer, self._load.at(time.monotonic()), self._engine.sky):
                self._packet = geonet.wrap(frame, offer.state) if self._radio.wrapped else frame
                self._load.add(len(self._packet), time.monotonic())
                self._transmit()
                traffic = self.traffic
                traffic.sent, traffic.sent_bytes = traffic.sent + 1, traffic.sent_bytes + len(self._packet)
                traffic.seconds += (record.time_ns - self._sent_ns) / SECOND_NS if self._sent_ns else 0.0
                self._sent_ns = record.time_ns
        return fixes

    def _transmit(self) -> None:
        for address in self._radio.destinations:
            try:
                self._radio.socket.sendto(self._packet, address)
            except OSError as error:
                self._diagnostics.skip("frame not sent", f"to {address[0]} port {address[1]}: {error.strerror}")

    def _receive(self, wait_s: float) -> bool:
        """Take what has come, waiting this long for the first packet. True if any frame was new."""
        received, port = self.traffic.received, self._radio.socket
        for at in range(_MOST_AT_ONCE):
            if not select.select([port], [], [], 0.0 if at else max(wait_s, 0.0))[0]:
                break
            try:
                packet, address = port.recvfrom(_DATAGRAM_BYTES)
                self._take(packet)
            except BadFrame as bad:
                if bad.reason != "duplicate":  # which is how a replay waits
                    self._diagnostics.skip(bad.reason, f"from {address[0]} port {address[1]}: {bad}")
            except ConnectionError:  # how Windows tells that a neighbour is not listening yet
                continue
        return self.traffic.received > received

    def _take(self, packet: bytes) -> None:
        frame, _ = geonet.unwrap(packet)
        if (station := station_of(frame)) == self._encoder.station:
            raise BadFrame("duplicate", "a broadcast comes back to its sender")
        decoded = self._decoder.decode(frame)
        self._load.add(len(packet), time.monotonic())
        self.traffic.received += 1
        if len(self._progress) < MAX_SENDERS or decoded.peer in self._progress:
            self._progress[decoded.peer] = decoded.epoch.time_ns, time.monotonic()
        self._engine.push(decoded if station in self._radio.trusted else distrusted(decoded))

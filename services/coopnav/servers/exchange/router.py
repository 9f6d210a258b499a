"""From shares to deliveries: each frame is encoded once, decoded once, and handed to everybody in range."""

import asyncio
import logging
import math
import time
from dataclasses import dataclass, field, replace

from google.protobuf.message import DecodeError

from coopnav.exchange import geonet
from coopnav.exchange.codec import MAX_SIGNALS, BadFrame
from coopnav.exchange.decoder import StreamDecoder
from coopnav.exchange.encoder import StreamEncoder
from coopnav.exchange.untrusted import distrusted, unsurveyed
from coopnav.gnss.peers import PeerEpoch, PeerState, station_id
from coopnav.gnss.positions import Place
from coopnav.gnss.time import SECOND_NS
from coopnav.runtime import metrics
from coopnav.runtime.inbox import Inbox
from coopnav.runtime.outsiders import (
    MAIL_FIELD,
    MAILBOX_FRAMES,
    PRESENT_S,
    is_untrusted,
    mailbox,
    member_name,
    sender_name,
)
from coopnav.runtime.stations import StationStore
from coopnav.runtime.store import Store
from coopnav.runtime.v1 import records_pb2
from coopnav.runtime.v1.stored_pb2 import Share, ShareBatch
from coopnav.runtime.wire import record_from_wire, record_to_wire
from coopnav.servers.exchange.nearby import Nearby

_STALE_S = 5.0  # since a share's record reached the service
_GATHERING_S = 0.035  # the lag of a service with little to do
_FULL_LOAD_S = 0.06  # this much more counts as a channel that is always busy
_LOAD_MEMORY_S = 2.0
_SEARCH_EVERY_S, _SOONEST_SEARCH_S = 1.0, 0.1  # the second is for logs that are replayed faster than real time
_STATION_BANDS = 2  # stations are few, so each may send its second band too
_FORGOTTEN_S = 70.0
log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Sender:
    member: str
    place: Place | records_pb2.Place | None = None
    hearers: list[str] = field(default_factory=list)
    searched_s: float = -math.inf
    searched_ns: int = 0
    heard_s: float = 0.0
    encoder: StreamEncoder | None = None


@dataclass(slots=True)
class _Frame:
    """An outside agent's, which had to be decoded to be placed; or a vehicle's offer, which may have no hearers."""

    sender: _Sender
    share: Share
    decoded: PeerEpoch | None = None


class Router:
    def __init__(self, store: Store) -> None:
        self._store, self._settings = store, store.settings
        self._inbox, self._nearby, self._registry = Inbox(store), Nearby(store), StationStore(store)
        self._stations: dict[str, Place] = {}
        self._revision = -1
        self._senders: dict[str, _Sender] = {}
        # Apart, so that senders without a token cannot take the others' places.
        self._decoders = {untrusted: StreamDecoder(self._settings.max_outside_senders) for untrusted in (False, True)}
        self._own_decoder = StreamDecoder(self._settings.max_vehicles)
        self._load, self._loaded_s = 0.0, time.monotonic()

    async def tidy(self) -> None:
        """Follow the list of stations, and forget the senders that have fallen silent."""
        if (revision := await self._registry.revision()) != self._revision:
            self._stations, self._revision = await self._registry.all(), revision
        now_s = time.monotonic()
        self._senders = {name: one for name, one in self._senders.items() if now_s - one.heard_s < _FORGOTTEN_S}

    async def route(self, batches: list[bytes]) -> None:
        """Whatever is wrong with one frame costs only that frame."""
        frames, searches = [], {}
        for share in self._fresh(batches):
            try:
                frames.append(frame := self._place(share))
            except Exception as error:
                _count(error)
                continue
            if self._search_is_due(frame):
                searches[frame.sender.member] = frame.sender
        await asyncio.gather(*map(self._search, searches.values()))
        deliveries, mail = [], []
        for frame in frames:
            try:
                cem, decoded = self._sent(frame)
            except Exception as error:
                _count(error)
                continue
            if decoded:
                metrics.FRAMES.inc()
                metrics.FRAME_BYTES.inc(len(cem))
                hearers = frame.sender.hearers
                if vehicles := [name for name in hearers if name == sender_name(name)]:
                    deliveries.append((record_to_wire(decoded), vehicles))
                if len(vehicles) < len(hearers):
                    packet = geonet.wrap(cem, decoded.state)
                    mail += [(mailbox(name), packet) for name in hearers if name != sender_name(name)]
        call = self._store.call
        calls = [call("XADD", key, "MAXLEN", "~", MAILBOX_FRAMES, "*", MAIL_FIELD, packet) for key, packet in mail]
        calls += [call("EXPIRE", key, 3 * PRESENT_S) for key in {key for key, _ in mail}]
        await asyncio.gather(self._inbox.deliver(deliveries), *calls)

    def _fresh(self, batches: list[bytes]) -> list[Share]:
        """The shares that are worth sending. Their lag, which includes fusion's, is the load on the channel."""
        shares: list[Share] = []
        for data in batches:
            try:
                shares += ShareBatch.FromString(data).shares
            except DecodeError:
                metrics.drop("damaged entry")
        now_s = time.time()
        lags_s = [now_s - share.received_unix_ms / 1000 for share in shares]
        if lags_s:
            pace, self._loaded_s = min((time.monotonic() - self._loaded_s) / _LOAD_MEMORY_S, 1.0), time.monotonic()
            load = (sorted(lags_s)[len(lags_s) // 2] - _GATHERING_S) / _FULL_LOAD_S
            self._load += pace * (min(max(load, 0.0), 1.0) - self._load)
            metrics.CHANNEL_LOAD.set(self._load)
        metrics.drop("CEM: stale", sum(lag_s > _STALE_S for lag_s in lags_s))
        return [share for share, lag_s in zip(shares, lags_s, strict=True) if lag_s <= _STALE_S]

    def _place(self, share: Share) -> _Frame:
        """Find the sender, and note where it is."""
        decoded: PeerEpoch | None = None
        place: Place | records_pb2.Place | None = None
        if share.HasField("offer"):
            name = member = share.offer.peer
            place = share.offer.state.place if share.offer.HasField("state") else None
        else:
            name, member = share.sender, member_name(share.sender, share.untrusted)
            if share.cem:
                decoded = self._believed(self._decoders[share.untrusted].decode(share.cem, name), share.untrusted)
                place = decoded.state.place if decoded.state else None
            place = place or (share.near if share.HasField("near") else None)
        place = (None if share.untrusted else self._stations.get(name)) or place
        if member not in self._senders and place is None:
            raise BadFrame("no position", f"nothing says where {name} is")
        sender = self._senders.setdefault(member, _Sender(member))
        sender.place, sender.heard_s = place or sender.place, time.monotonic()
        return _Frame(sender, share, decoded)

    def _search_is_due(self, frame: _Frame) -> bool:
        sender, time_ns = frame.sender, (frame.decoded or frame.share.offer).epoch.time_ns
        elapsed_s = sender.heard_s - sender.searched_s
        due = elapsed_s > (_SOONEST_SEARCH_S if time_ns - sender.searched_ns >= SECOND_NS else _SEARCH_EVERY_S)
        if due:
            sender.searched_s, sender.searched_ns = sender.heard_s, time_ns
        return due

    async def _search(self, sender: _Sender) -> None:
        assert sender.place is not None
        name, untrusted = sender_name(sender.member), is_untrusted(sender.member)
        surveyed = name in self._stations and not untrusted
        found = await self._nearby.hearers(sender.member, sender.place.lat_deg, sender.place.lon_deg, surveyed)
        station = station_id(name)
        sender.hearers = [other for other in found if station_id(sender_name(other)) != station]
        if untrusted and len(sender.hearers) < len(found):
            sender.hearers = []
            metrics.drop("CEM: station id in use")

    def _sent(self, frame: _Frame) -> tuple[bytes, PeerEpoch | None]:
        """A frame's bytes and what they say; None if there is nothing to send."""
        sender, settings = frame.sender, self._settings
        if not sender.hearers:
            sender.encoder = None
            return b"", None
        if not frame.share.HasField("offer"):
            return frame.share.cem, frame.decoded
        epoch = frame.share.offer.epoch
        if sender.encoder and not any(epoch.lock) and not sender.encoder.is_due(epoch.time_ns, self._load):
            return b"", None  # the encoder would only count its losses of lock
        offer = record_from_wire(records_pb2.Record(peer=frame.share.offer))
        assert isinstance(offer, PeerEpoch)
        signals = min(settings.cem_signals * (_STATION_BANDS if offer.peer in self._stations else 1), MAX_SIGNALS)
        if not sender.encoder or sender.encoder.limit != signals:
            sender.encoder = StreamEncoder(offer.peer, signals, settings.cem_version_1, staggered=True)
        cem = sender.encoder.encode(self._believed(offer), self._load)
        if cem is None:
            return b"", None
        decoded = self._own_decoder.decode(cem, offer.peer)
        return cem, self._believed(decoded) if settings.cem_version_1 else decoded

    def _believed(self, frame: PeerEpoch, untrusted: bool = False) -> PeerEpoch:
        """A listed station is where the list says, and nobody else is a station."""
        if untrusted:
            return distrusted(frame)
        if place := self._stations.get(frame.peer):
            return replace(frame, state=PeerState.of_station(frame.epoch.time_ns, place))
        return unsurveyed(frame)


def _count(error: Exception) -> None:
    if isinstance(error, BadFrame):
        metrics.drop(f"CEM: {error.reason}")
    else:
        metrics.drop("CEM: failure")
        log.error("a frame could not be routed", exc_info=error)

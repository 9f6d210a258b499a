"""Many senders' I and D frames back to epochs, through loss, reordering, duplicates and restarts."""

import time
from collections import OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from coopnav.exchange import codec
from coopnav.exchange.codec import MAX_SIGNALS, TIMESTAMP_ZERO_NS, BadFrame, Container
from coopnav.exchange.containers import read_sensors, read_state
from coopnav.exchange.dialects import KEY_STEP, dialect
from coopnav.exchange.encoder import INTRA_IDS
from coopnav.gnss.epoch import HALF_CYCLE, LOST_LOCK, OBSERVATION, Epoch
from coopnav.gnss.peers import PeerEpoch, station_id
from coopnav.gnss.time import LATEST_NS, SECOND_NS, format_utc
from coopnav.kernel import Matrix, Table

MAX_SENDERS = 1000
STALE_NS = 2 * SECOND_NS
"""A frame this far behind its sender's newest is dropped."""

_KEPT_INTRAS = 4  # enough for the D frames that are not stale, with an early I frame among them
_KEPT_TIMES = 32
_IDLE_S = 10.0  # a sender that is silent this long may lose its place to a new one
_RESTART_WITHIN_NS = 60 * SECOND_NS  # two I frames of the slowest sender


@dataclass(slots=True)
class _Intra:
    id: int
    time_ns: int
    extended: bool
    keys: list[int]
    known: Matrix  # counts
    signals: Table
    name: str
    transmitter: int | None
    sensors: list[Container]


@dataclass(slots=True)
class _Sender:
    heard_s: float = 0.0
    newest_ns: int = 0
    stale_intra_ns: int = 0  # of the last frame, if it was a stale I frame
    intras: deque[_Intra] = field(default_factory=lambda: deque(maxlen=_KEPT_INTRAS))
    times_ns: deque[int] = field(default_factory=lambda: deque(maxlen=_KEPT_TIMES))
    losses: dict[int, int] = field(default_factory=dict)


class StreamDecoder:
    """Its memory is bounded: a few frames for each of at most `max_senders` senders."""

    def __init__(self, max_senders: int = MAX_SENDERS, clock: Callable[[], float] = time.monotonic) -> None:
        self._senders: OrderedDict[object, _Sender] = OrderedDict()
        self._max_senders = max_senders
        self._clock = clock

    def decode(self, frame: bytes, name: str | None = None) -> PeerEpoch:
        """The frame's content. A frame that must be dropped raises BadFrame and changes nothing.

        `name` is for a link that knows who is sending; otherwise the frame tells.
        """
        return self.take(codec.decode(frame, in_range=False), name)

    def take(self, message: Container, name: str | None = None) -> PeerEpoch:
        """As `decode`, for a message that is already parsed."""
        station, (kind, body) = message["station-id"], message["frame"]
        time_ns, extended = body["timestamp"] + TIMESTAMP_ZERO_NS, kind.startswith("extended")
        if time_ns > LATEST_NS:
            raise BadFrame("malformed", f"station {station} sent a timestamp after the year 2095")
        state = read_state(body["state"], time_ns) if "state" in body else None
        identity, is_intra = (name, station), kind.endswith("intra")
        sender = self._admit(self._senders.get(identity) or _Sender(), station, time_ns, is_intra)
        if is_intra:
            intra, locks = _read_intra(body, station, time_ns, extended)
            known, sensor_deltas = intra.known, None
        else:
            intra = _intra_of(sender, body, station, time_ns, extended)
            deltas, locks = dialect(extended).read_differential(body["signals"])
            known, sensor_deltas = intra.known.copy(), body.get("sensors", ())
            known[:, :3] += dialect(extended).deltas.known(deltas)
        self._remember(identity, sender, time_ns)
        if is_intra:
            sender.intras.append(intra)
        ranges = read_sensors(intra.sensors, sensor_deltas, state.time_ns if state else time_ns)
        signals = _signals(intra, known, _lock_flags(sender, intra.keys, locks, time_ns) if locks else 0)
        return PeerEpoch(name or intra.name, Epoch(time_ns, signals), state, ranges, intra.transmitter)

    def _admit(self, sender: _Sender, station: int, time_ns: int, is_intra: bool) -> _Sender:
        """The sender's record, or a new one if its time has run back for good: two stale I frames in a row."""
        if time_ns < sender.newest_ns - STALE_NS:
            if is_intra and 0 < time_ns - sender.stale_intra_ns <= _RESTART_WITHIN_NS:
                return _Sender()
            if is_intra:
                sender.stale_intra_ns = time_ns
            raise BadFrame("stale", f"station {station}'s frame of {format_utc(time_ns)} is older than its last")
        if time_ns in sender.times_ns:
            raise BadFrame("duplicate", f"station {station}'s frame of {format_utc(time_ns)} came before")
        return sender

    def _remember(self, identity: object, sender: _Sender, time_ns: int) -> None:
        senders, now_s = self._senders, self._clock()
        if identity not in senders and len(senders) >= self._max_senders:
            if now_s - next(iter(senders.values())).heard_s < _IDLE_S:
                raise BadFrame("too many senders", f"{self._max_senders} senders are active, which is the limit")
            senders.popitem(last=False)
        senders[identity] = sender
        senders.move_to_end(identity)
        sender.heard_s, sender.newest_ns, sender.stale_intra_ns = now_s, max(sender.newest_ns, time_ns), 0
        sender.times_ns.append(time_ns)


def _read_intra(body: Container, station: int, time_ns: int, extended: bool) -> tuple[_Intra, list[int] | None]:
    keys, counts, locks = dialect(extended).read_intra(body["signals"])
    known = dialect(extended).fields.known(counts)
    if 0 in keys or len(set(keys)) < len(keys):  # what has no name, or that of an earlier signal, is unavailable
        known[[not key or key in keys[:row] for row, key in enumerate(keys)]] = np.nan
    signals = np.zeros(len(keys), OBSERVATION)
    signals["satellite"], signals["signal"] = np.divmod(np.array(keys, np.int64), KEY_STEP)
    name = body.get("name", "")
    if not name or station_id(name) != station:
        name = str(station)
    extras = (name, body.get("transmitter-id"), body.get("sensors", []))
    return _Intra(body["intra-id"], time_ns, extended, keys, known, signals, *extras), locks


def _intra_of(sender: _Sender, body: Container, station: int, time_ns: int, extended: bool) -> _Intra:
    """The latest I frame that fits. The protocol's authors label a D frame with its I frame's id plus one."""
    fitting = [
        intra
        for intra in sender.intras
        if (body["intra-id"] - intra.id) % INTRA_IDS <= (not extended)
        and 0 < time_ns - intra.time_ns <= SECOND_NS
        and time_ns - intra.time_ns == body.get("since-intra", time_ns - intra.time_ns)
        and (intra.extended, len(intra.keys)) == (extended, len(body["signals"]))
    ]
    if not fitting:
        raise BadFrame("no I frame", f"station {station}'s D frame of {format_utc(time_ns)} lacks its I frame")
    return max(fitting, key=lambda intra: intra.time_ns)


def _lock_flags(sender: _Sender, keys: list[int], locks: list[int], time_ns: int) -> list[int]:
    """A carrier was lost if its count differs from that in the newest frame so far."""
    losses = sender.losses
    pairs = list(zip(keys, locks, strict=True))
    flags = [LOST_LOCK * (lock // 2 != losses.get(key, 0)) + HALF_CYCLE * (lock % 2) for key, lock in pairs]
    if time_ns == sender.newest_ns:
        if len(losses) > 2 * MAX_SIGNALS:
            losses.clear()
        losses.update((key, lock // 2) for key, lock in pairs)
    return flags


def _signals(intra: _Intra, known: Matrix, flags: list[int] | int) -> Table:
    """The rows in which something was measured."""
    signals, values = intra.signals.copy(), dialect(intra.extended).fields.values(known).T
    signals["code_m"], signals["phase_cycles"], signals["doppler_hz"] = values[:3]
    signals["cn0_dbhz"], signals["lock"] = values[3] + dialect(intra.extended).weakest_dbhz, flags
    empty = np.isnan(values[:3]).all(0)
    return signals[~empty] if empty.any() else signals

"""One sender's epochs as a stream of I and D frames."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from coopnav.errors import CoopnavError
from coopnav.exchange import codec
from coopnav.exchange.codec import MAX_SIGNALS, TIMESTAMP_ZERO_NS, Container
from coopnav.exchange.congestion import allowed_slots
from coopnav.exchange.containers import write_sensor_deltas, write_sensors, write_state
from coopnav.exchange.dialects import KEY_STEP, Signals, dialect
from coopnav.exchange.selection import ranked
from coopnav.gnss.epoch import HALF_CYCLE, LOST_LOCK
from coopnav.gnss.peers import PeerEpoch, station_id
from coopnav.gnss.time import SECOND_NS
from coopnav.kernel import Matrix, Table

RADIO_SIGNALS = 10
"""What the protocol's authors allow a message on a shared radio channel."""
INTRA_IDS = 1 << 16

_SLOT_NS = SECOND_NS // 10
_JITTER_NS = _SLOT_NS // 10  # by which a receiver's tags may come early
_LOCK_COUNTS = 16
_MAX_NAME = 64


@dataclass(slots=True)
class _Intra:
    id: int
    time_ns: int
    keys: list[int]
    known: Matrix
    sensors: list[Container]
    last_slot: int = 0


class StreamEncoder:
    """Sends at most `signals` signals a frame; with `version_1`, only what foreign peers can read.

    If `staggered`, the second I frame comes early by a time of the sender's own, so that those of senders who began
    together do not coincide for ever.
    """

    def __init__(
        self, name: str, signals: int = RADIO_SIGNALS, version_1: bool = False, *, staggered: bool = False
    ) -> None:
        if not 1 <= signals <= MAX_SIGNALS:
            raise CoopnavError(f"a CEM cannot hold {signals} signals; give 1 to {MAX_SIGNALS}.")
        self.station = station_id(name)
        sendable = name != str(self.station) and name.isascii() and name.isprintable() and 0 < len(name) <= _MAX_NAME
        self._name = name if sendable else None
        self.limit, self._extended = signals, not version_1
        self._dialect = dialect(self._extended)
        self._intra: _Intra | None = None
        self._losses: Counter[int] = Counter()
        self._cycle_ns = SECOND_NS - staggered * (self.station % (SECOND_NS // _SLOT_NS)) * _SLOT_NS

    def is_due(self, time_ns: int, load: float) -> bool:
        """Whether an epoch gets a frame. One that misses the allowed slots serves the last that it has passed."""
        if (slot := self._slot(time_ns)) is None or self._intra is None:
            return True
        return any(self._intra.last_slot < allowed <= slot for allowed in allowed_slots(load))

    def encode(self, offer: PeerEpoch, load: float = 0.0, sky: Table | None = None) -> bytes | None:
        """The frame for an epoch, or None if none is due. `load` is the busy share of the channel.

        `sky` is the `signals` of the epoch's fix, by which the best ones can be chosen for their geometry.
        An I frame goes once a second, and at once when time runs back or the changes outgrow a D frame.
        """
        signals, time_ns = offer.epoch.signals, offer.epoch.time_ns
        if time_ns < TIMESTAMP_ZERO_NS:
            return None
        keys = (signals["satellite"].astype(np.int64) * KEY_STEP + signals["signal"]).tolist()
        flags = dict(zip(keys, signals["lock"].tolist(), strict=True))
        for key, flag in flags.items():
            if flag & LOST_LOCK:
                self._losses[key] += 1
        if not self.is_due(time_ns, load):
            return None
        if (intra := self._intra) and (slot := self._slot(time_ns)) is not None:
            intra.last_slot = slot
            if body := self._differential(intra, signals, keys, flags):
                return self._frame(self._dialect.differential, body, intra, offer)
        rows = self._best_rows(signals, keys, sky)
        if not (rows or (self._extended and offer.state)):
            return None
        keys, counts = [keys[row] for row in rows], self._dialect.fields.counts(self._values(signals)[rows])
        self._cycle_ns = SECOND_NS if intra else self._cycle_ns
        intra = self._intra = _Intra(self._next_id(time_ns), time_ns, keys, self._dialect.fields.known(counts), [])
        body = {"signals": self._dialect.write_intra(Signals(keys, counts, self._locks(keys, flags)))}
        return self._frame(self._dialect.intra, body, intra, offer)

    def _slot(self, time_ns: int) -> int | None:
        """The tenths of a second since the I frame; None if it is time for another."""
        since_ns = time_ns - self._intra.time_ns if self._intra else -1
        return (since_ns + _JITTER_NS) // _SLOT_NS if 0 <= since_ns < self._cycle_ns - _JITTER_NS else None

    def _differential(self, intra: _Intra, signals: Table, keys: list[int], flags: dict[int, int]) -> Container | None:
        """None when most changes of one kind are too large, as after a step of the receiver's clock."""
        fields, deltas = self._dialect.fields, self._dialect.deltas
        values = self._values(signals)
        if keys != intra.keys:
            rows = {key: row for row, key in reversed(list(enumerate(keys)))}
            values = np.vstack([values, np.full(4, np.nan)])[[rows.get(key, -1) for key in intra.keys]]
        changes = (fields.known(fields.counts(values)) - intra.known)[:, :3]
        counts = deltas.fitted(changes)
        measured, fitting = (changes == changes).sum(0).tolist(), (counts < deltas.unavailable).sum(0).tolist()
        if any(2 * fit < total for fit, total in zip(fitting, measured, strict=True)):
            return None
        containers = self._dialect.write_differential(counts, self._locks(intra.keys, flags))
        return {"differential-id": intra.last_slot - 1, "signals": containers}

    def _frame(self, kind: str, body: Container, intra: _Intra, offer: PeerEpoch) -> bytes:
        tag_ns = offer.epoch.time_ns
        body |= {"intra-id": intra.id, "timestamp": tag_ns - TIMESTAMP_ZERO_NS}
        if self._extended:
            state = write_state(offer.state, tag_ns) if offer.state else None
            time_ns = offer.state.time_ns if offer.state and state else tag_ns
            if kind == self._dialect.intra:
                intra.sensors = write_sensors(offer.ranges, time_ns)
                extras = {"transmitter-id": offer.transmitter, "name": self._name, "sensors": intra.sensors or None}
            else:
                sensors = write_sensor_deltas(intra.sensors, offer.ranges, time_ns)
                extras = {"since-intra": tag_ns - intra.time_ns, "sensors": sensors or None}
            body |= {name: value for name, value in (*extras.items(), ("state", state)) if value is not None}
        header = {"protocol-version": codec.PROTOCOL_VERSION, "message-id": codec.MESSAGE_ID}
        return codec.encode({**header, "station-id": self.station, "frame": (kind, body)})

    def _next_id(self, time_ns: int) -> int:
        """Receivers also accept a D frame for the I frame with the id before its own, within a second of that.

        So an early I frame skips an id, and the first id comes from the time, which a restart does not repeat.
        """
        if self._intra is None:
            return time_ns // _JITTER_NS % INTRA_IDS
        return (self._intra.id + 1 + (time_ns - self._intra.time_ns < SECOND_NS - _JITTER_NS)) % INTRA_IDS

    def _best_rows(self, signals: Table, keys: list[int], sky: Table | None) -> list[int]:
        """Of those that can be sent, in the epoch's order."""
        order: Iterable[int] = range(len(keys))
        if len(keys) > self.limit or not self._extended:
            fields, sent = self._dialect.fields, set(self._intra.keys if self._intra else ())
            named_rows = np.array([self._dialect.name_of(key) is not None for key in keys], bool)
            ranging = named_rows & (fields.counts(self._values(signals))[:, 0] < fields.unavailable[0])
            order = ranked(signals, ranging, np.array([key in sent for key in keys], bool), sky, self.limit)
        named: dict[object, int] = {}
        for row in order:
            named.setdefault(self._dialect.name_of(keys[row]), row)
        named.pop(None, None)
        return sorted(list(named.values())[: self.limit])

    def _values(self, signals: Table) -> Matrix:
        values = np.empty((len(signals), 4))
        values[:, 0], values[:, 1], values[:, 2] = signals["code_m"], signals["phase_cycles"], signals["doppler_hz"]
        values[:, 3] = signals["cn0_dbhz"]
        values[:, 3] -= self._dialect.weakest_dbhz
        return values

    def _locks(self, keys: list[int], flags: dict[int, int]) -> list[int]:
        return [2 * (self._losses[key] % _LOCK_COUNTS) + bool(flags.get(key, 0) & HALF_CYCLE) for key in keys]

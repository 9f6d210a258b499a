"""The anchors that one vehicle knows."""

import hashlib
from typing import NamedTuple

import numpy as np

from coopnav.gnss.positions import Place
from coopnav.gnss.uwb import MAX_ANCHOR_ID_BYTES, MAX_ANCHORS, Anchor
from coopnav.kernel import Table
from coopnav.snapshot import Snapshot

_ROW = np.dtype([("id", f"S{MAX_ANCHOR_ID_BYTES}"), ("place", "f8", 3), ("shared", "?")])


class Placed(NamedTuple):
    anchor: Anchor
    terms: tuple[int, float, float, float]  # a key that changes when it is moved, and its ECEF position


class Anchors:
    def __init__(self) -> None:
        self._placed: dict[bytes, Placed] = {}
        self._table: Table | None = None

    def __len__(self) -> int:
        return len(self._placed)

    def add(self, anchor: Anchor) -> None:
        """Past `MAX_ANCHORS`, the one that was first given is forgotten. No range can name one with too long an id."""
        name = anchor.id.encode()
        held = self._placed.get(name)
        if len(name) > MAX_ANCHOR_ID_BYTES or (held and (held.anchor == anchor or anchor.shared > held.anchor.shared)):
            return
        self._table = None
        if anchor.withdrawn:
            self._placed.pop(name, None)
            return
        position_m = anchor.place.ecef_m()
        key = int.from_bytes(hashlib.blake2b(name + position_m.tobytes(), digest_size=7).digest()) + 1
        x_m, y_m, z_m = position_m.tolist()
        self._placed[name] = Placed(anchor, (key, x_m, y_m, z_m))
        if len(self._placed) > MAX_ANCHORS:
            del self._placed[next(iter(self._placed))]

    def find(self, name: bytes) -> Placed | None:
        return self._placed.get(name)

    def with_key(self, key: int) -> Anchor | None:
        return next((placed.anchor for placed in self._placed.values() if placed.terms[0] == key), None)

    def snapshot(self) -> Snapshot:
        if self._table is None:
            rows = [(name, placed.anchor.place, placed.anchor.shared) for name, placed in self._placed.items()]
            self._table = np.array([(name, (at.lat_deg, at.lon_deg, at.height_m), by) for name, at, by in rows], _ROW)
        return {"table": self._table} if self._placed else {}

    def restore(self, snapshot: Snapshot) -> None:
        self._placed, self._table = {}, None
        for name, place, shared in snapshot["table"].tolist() if snapshot else ():
            self.add(Anchor(name.decode(), Place(*place.tolist()), shared))

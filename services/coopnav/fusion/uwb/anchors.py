"""The anchors that one vehicle knows: its own, and those that it can look up."""

import hashlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coopnav.gnss.positions import Place
from coopnav.gnss.uwb import MAX_ANCHOR_ID_BYTES, MAX_ANCHORS, Anchor
from coopnav.kernel import Table
from coopnav.snapshot import Snapshot

_ROW = np.dtype([("id", f"S{MAX_ANCHOR_ID_BYTES}"), ("place", "f8", 3)])
_MOST_PLACED = 256  # far more than are in range at once


class Placed(NamedTuple):
    anchor: Anchor
    key: int  # changes when the anchor is moved, so that what was learned of it is forgotten
    position_m: tuple[float, float, float]


class Anchors:
    """`shared` finds an anchor by its id in UTF-8. It is asked for those that the vehicle was not given itself."""

    def __init__(self) -> None:
        self.shared: Callable[[bytes], Anchor | None] = lambda _: None
        self._own: dict[bytes, Anchor] = {}
        self._table: Table | None = None
        self._placed: dict[bytes, Placed] = {}

    def add(self, anchor: Anchor) -> None:
        """Past `MAX_ANCHORS`, the one that was given longest ago is forgotten."""
        name = anchor.id.encode()
        self._own.pop(name, None)
        self._own[name], self._table = anchor, None
        if len(self._own) > MAX_ANCHORS:
            del self._own[next(iter(self._own))]

    def find(self, name: bytes) -> Placed | None:
        anchor = self._own.get(name) or self.shared(name)
        placed = self._placed.get(name)
        if anchor is None or (placed and placed.anchor is anchor):
            return placed if anchor else None
        if len(self._placed) >= _MOST_PLACED:
            self._placed.clear()
        position_m = anchor.place.ecef_m()
        key = int.from_bytes(hashlib.blake2b(name + position_m.tobytes(), digest_size=7).digest()) + 1
        placed = self._placed[name] = Placed(anchor, key, tuple(position_m.tolist()))
        return placed

    def with_key(self, key: int) -> Anchor | None:
        """For a message: the anchor of a range that came lately."""
        return next((placed.anchor for placed in self._placed.values() if placed.key == key), None)

    def snapshot(self) -> Snapshot:
        if self._table is None:
            places = ((name, anchor.place) for name, anchor in self._own.items())
            self._table = np.array([(name, (at.lat_deg, at.lon_deg, at.height_m)) for name, at in places], _ROW)
        return {"own": self._table} if self._own else {}

    def restore(self, snapshot: Snapshot) -> None:
        table = self._table = snapshot.get("own", np.zeros(0, _ROW)).copy()
        rows = zip(table["id"].tolist(), table["place"].tolist(), strict=True)
        self._own = {name: Anchor(name.decode(), Place(*place)) for name, place in rows}

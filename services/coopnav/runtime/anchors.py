"""The fleet's UWB anchors: kept in Redis until they are deleted, and handed to the vehicles that range to them."""

import time
from collections.abc import Sequence

from coopnav.gnss.positions import Place
from coopnav.gnss.uwb import MAX_ANCHORS, Anchor
from coopnav.runtime.inbox import LimitReached
from coopnav.runtime.keys import fleet_key
from coopnav.runtime.places import place_from_json, place_to_json
from coopnav.runtime.store import Script, Store
from coopnav.runtime.v1 import records_pb2 as pb
from coopnav.runtime.wire import record_to_wire

RECHECK_S = 2.0
"""A change reaches a connected vehicle within this time."""

_KEY = fleet_key("anchors")  # hash: id to a JSON object
_PUT = Script("put_anchors")
_NOWHERE = Place(0.0, 0.0, 0.0)
_MOST_NEW = 64  # for one record, however many ids a faulty device makes up


class AnchorStore:
    def __init__(self, store: Store) -> None:
        self._store = store

    async def put(self, anchors: Sequence[Anchor]) -> int:
        """Add or move all of them or none, and return how many are new."""
        fields = [text for anchor in anchors for text in (anchor.id, place_to_json(anchor.place))]
        added = int(await self._store.run(_PUT, [_KEY], [MAX_ANCHORS, *fields]))
        if added < 0:
            raise LimitReached(f"the service keeps at most {MAX_ANCHORS} anchors; delete some first.")
        return added

    async def get(self, names: Sequence[bytes]) -> list[Anchor | None]:
        stored = await self._store.call("HMGET", _KEY, *names)
        return [_decode(name, text) if text else None for name, text in zip(names, stored, strict=True)]

    async def all(self) -> list[Anchor]:
        """In the order of their ids."""
        return [_decode(name, text) for name, text in sorted((await self._store.call("HGETALL", _KEY)).items())]

    async def delete(self, name: str) -> bool:
        return bool(await self._store.call("HDEL", _KEY, name))


class AnchorSupply:
    """For one connection. Anchors travel in the vehicle's own stream, so a replica that takes over replays them too."""

    def __init__(self, store: Store) -> None:
        self._anchors = AnchorStore(store)
        self._sent: dict[bytes, Anchor | None] = {}
        self._checked: set[bytes] = set()
        self._recheck_s = 0.0

    async def due(self, ranges: pb.UwbRanges) -> list[pb.Record]:
        """What the vehicle's engine must hear before these ranges, of the anchors that they name."""
        if time.monotonic() > self._recheck_s:
            self._checked, self._recheck_s = set(), time.monotonic() + RECHECK_S
            if len(self._sent) > MAX_ANCHORS:
                self._sent.clear()
        if not (names := sorted(set(ranges.anchor) - self._checked)[:_MOST_NEW]):
            return []
        news = []
        for name, anchor in zip(names, await self._anchors.get(names), strict=True):
            if name not in self._sent or self._sent[name] != anchor:
                news.append(anchor or Anchor(name.decode(errors="replace"), _NOWHERE, shared=True, withdrawn=True))
            self._sent[name] = anchor
        self._checked.update(names)
        return [record_to_wire(anchor) for anchor in news]


def _decode(name: bytes, text: bytes) -> Anchor:
    return Anchor(name.decode(), place_from_json(text), shared=True)

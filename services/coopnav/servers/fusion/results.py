"""What a round of entries has produced, and the writes that store it."""

import time
from collections import Counter, defaultdict

from coopnav.gnss.fix import Fix
from coopnav.gnss.peers import PeerEpoch
from coopnav.runtime import metrics
from coopnav.runtime.keys import PartitionKeys
from coopnav.runtime.partition import Write
from coopnav.runtime.settings import Settings
from coopnav.runtime.v1.stored_pb2 import FixBatch, ShareBatch, VehicleFix
from coopnav.runtime.wire import fix_to_wire, signals_to_wire, to_wire
from coopnav.servers.fusion.vehicle import Vehicle

_NEWS_KEPT_MS = 10_000  # a listener or a neighbour has no use for anything older


class Results:
    def __init__(self) -> None:
        self.fused: Counter[Vehicle] = Counter()  # records that the vehicles themselves sent
        self._tracks: dict[Vehicle, list[bytes]] = defaultdict(list)
        self._latest: dict[Vehicle, tuple[VehicleFix, Fix]] = {}
        self._feed, self._shares = FixBatch(), ShareBatch()

    def add_fix(self, vehicle: Vehicle, fix: Fix, received_ms: int) -> None:
        """The track keeps a fix's columns, the feed adds its baselines, and the latest fix its signals too."""
        message = fix_to_wire(fix, details=False)
        self._tracks[vehicle].append(message.SerializeToString())
        news = self._feed.fixes.add(vehicle=vehicle.name, fix=message, received_unix_ms=received_ms)
        for baseline in fix.baselines:
            news.fix.baselines.add(**to_wire(baseline))
        self._latest[vehicle] = news, fix

    def add_share(self, offer: PeerEpoch, received_ms: int) -> None:
        self._shares.shares.add(offer=to_wire(offer), received_unix_ms=received_ms)

    def writes(self, keys: PartitionKeys, settings: Settings, now_ms: int) -> list[Write]:
        writes: list[Write] = []
        for stream, batch in ((keys.feed, self._feed), (keys.shares, self._shares)):
            if data := batch.SerializeToString():
                writes.append(("XADD", stream, "MINID", "~", str(now_ms - _NEWS_KEPT_MS), "*", "d", data))
        for vehicle, count in self.fused.items():
            writes += ("HINCRBY", vehicle.keys.ledger, "waiting", str(-count)), *vehicle.new_warnings()
        most, kept_ms = str(settings.track_max_fixes), str(round(settings.track_retention_s * 1000))
        for vehicle, fixes in self._tracks.items():
            track = vehicle.keys.track
            writes += [("XADD", track, "MAXLEN", "~", most, "*", "f", data) for data in fixes]
            writes.append(("PEXPIRE", track, kept_ms))
            writes.append(("HINCRBY", vehicle.keys.ledger, "fixes", str(len(fixes))))
        for vehicle, (news, fix) in self._latest.items():
            if fix.signals is not None:
                news.fix.signals.CopyFrom(signals_to_wire(fix.signals))
            writes.append(("HSET", keys.latest, vehicle.name, news.SerializeToString()))
        return writes

    def count_as_committed(self) -> None:
        now_s = time.time()
        metrics.FIXES.inc(len(self._feed.fixes))
        for news in self._feed.fixes:
            metrics.LATENCY.observe(now_s - news.received_unix_ms / 1000)

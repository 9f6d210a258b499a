"""One vehicle inside a fusion replica: its engine, and how that is stored and resumed."""

import json
import logging
import time
from collections import deque

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.fusion.engine import Engine
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.fix import Fix
from coopnav.gnss.peers import PeerEpoch, PeerState
from coopnav.gnss.records import Record
from coopnav.runtime import metrics
from coopnav.runtime.keys import VehicleKeys
from coopnav.runtime.partition import Write
from coopnav.runtime.profiles import options_of
from coopnav.runtime.snapshots import snapshot_from_wire, snapshot_to_wire
from coopnav.runtime.store import entry_order
from coopnav.runtime.v1.fusion_pb2 import Profile
from coopnav.runtime.v1.stored_pb2 import Checkpoint, Snapshot
from coopnav.runtime.wire import check_place
from coopnav.snapshot import part

CHECKPOINT_VERSION = 2
_OUTDATED_PARTS = {1: ("cooperation",), CHECKPOINT_VERSION: ()}
"""For each version that can be resumed, the parts of its snapshot that must start afresh."""
_KEPT_WARNINGS = 10
_SAME_EPOCH_NS = 50_000_000  # a fix's time differs from its epoch's tag by the receiver's clock error
_FAILURES_BEFORE_RESTART = 3  # one may be the record's fault; several in a row are the state's
log = logging.getLogger(__name__)


class _Notes(Diagnostics):
    """An engine's diagnostics, for the metrics and the API. Records that are applied again say nothing new."""

    def __init__(self, stored: bytes | None) -> None:
        super().__init__(self._keep)
        self.kept: deque[tuple[int, str]] = deque(json.loads(stored or "[]"), _KEPT_WARNINGS)
        self.changed = False
        self.received_ms: int | None = round(time.time() * 1000)  # None while records are applied again

    def skip(self, reason: str, detail: str, count: int = 1) -> None:
        super().skip(reason, detail, count)
        if self.received_ms is not None:
            metrics.drop(reason, count)

    def _keep(self, message: str) -> None:
        if self.received_ms is not None:
            self.kept.append((self.received_ms, message))
            self.changed = True


class Vehicle:
    """`entry` is the place in the inbox up to which the engine has had this vehicle's records."""

    def __init__(self, name: str, keys: VehicleKeys, stored: dict[bytes, bytes]) -> None:
        self.name, self.keys = name, keys
        self.entry = (0, 0)
        self.profile = Profile()
        self._notes = _Notes(stored.get(b"warnings"))
        self._engine = Engine(None, self._notes, name)
        self._stored_revision: int | None = None
        self._failures = 0
        self._own_fix: Fix | None = None
        if b"checkpoint" in stored:
            self._resume(stored)

    def begin(self, entry: tuple[int, int], again: bool) -> None:
        """Note the entry whose records come next, and whether its fixes are committed already."""
        self.entry = entry
        self._notes.received_ms = None if again else entry[0]

    def adopt(self, profile: Profile) -> None:
        if profile != self.profile:
            same_options = profile.options == self.profile.options
            self.profile = Profile.FromString(profile.SerializeToString())  # a copy lets go of the whole entry
            if not same_options:
                self._restart()

    def push(self, record: Record | Fix) -> list[Fix]:
        """Never raises: a record that the engine cannot take costs only its own fix."""
        if isinstance(record, Fix):
            self._own_fix = record
            return [record]
        if self.profile.own_fixes and isinstance(record, Epoch | PeerEpoch):
            return []
        if self.profile.alone and isinstance(record, PeerEpoch):
            return []
        try:
            fixes = self._engine.push(record)
            for fix in fixes:
                check_place(fix)
        except Exception as error:
            self._note_failure(error)
            return []
        if fixes:
            self._failures = 0
        return fixes

    def offer(self, epoch: Epoch) -> PeerEpoch | None:
        """What neighbours may have of the epoch that was just pushed."""
        if self.profile.alone:
            return None
        if not self.profile.own_fixes:
            return self._engine.offer()
        fix = self._own_fix if self._own_fix and abs(self._own_fix.time_ns - epoch.time_ns) < _SAME_EPOCH_NS else None
        return PeerEpoch(self.name, epoch, PeerState.of_fix(fix) if fix else None)

    def checkpoint(self) -> Write:
        navigation = self._engine.navigation
        checkpoint = Checkpoint(
            version=CHECKPOINT_VERSION,
            entry_id="{}-{}".format(*self.entry),
            profile=self.profile,
            engine=snapshot_to_wire(self._engine.snapshot()),
        )
        write: list[str | bytes] = ["HSET", self.keys.state, "checkpoint", checkpoint.SerializeToString()]
        if navigation.revision != self._stored_revision:
            write += "navigation", snapshot_to_wire(navigation.snapshot()).SerializeToString()
            self._stored_revision = navigation.revision
        return write

    def new_warnings(self) -> list[Write]:
        changed, self._notes.changed = self._notes.changed, False
        return [("HSET", self.keys.state, "warnings", json.dumps(list(self._notes.kept)))] if changed else []

    def _resume(self, stored: dict[bytes, bytes]) -> None:
        try:
            navigation = snapshot_from_wire(Snapshot.FromString(stored[b"navigation"]))
            self._engine.navigation.restore(navigation)
            checkpoint = Checkpoint.FromString(stored[b"checkpoint"])
            self.entry = entry_order(checkpoint.entry_id)
            self.adopt(checkpoint.profile)
            state = snapshot_from_wire(checkpoint.engine)
            self._engine.anchors.restore(part(state, "anchors"))  # a vehicle sends its own only once
            if (outdated := _OUTDATED_PARTS.get(checkpoint.version)) is None:
                raise ValueError(f"its version is {checkpoint.version}")
            self._engine.restore({name: array for name, array in state.items() if name.split(".")[0] not in outdated})
        except Exception as error:
            log.warning("stored state not usable", extra={"vehicle": self.name, "cause": repr(error)})
            self._notes.warn(f"the filter started afresh, as its stored state could not be used ({error!r}).")
            self._restart()

    def _restart(self) -> None:
        """A new filter with the same ephemerides and anchors."""
        navigation, anchors = self._engine.navigation.snapshot(), self._engine.anchors.snapshot()
        try:
            options = options_of(self.profile)
        except CoopnavError as error:  # accepted by a replica of another version
            self._notes.warn(f"the default options are used, as {error}")
            options = None
        self._engine = Engine(options, self._notes, self.name)
        self._engine.navigation.restore(navigation)
        self._engine.anchors.restore(anchors)
        self._stored_revision, self._failures = None, 0

    def _note_failure(self, error: Exception) -> None:
        if not self._notes.skipped["engine failure"]:
            log.error("the engine failed on a record", extra={"vehicle": self.name}, exc_info=error)
        self._notes.skip("engine failure", f"{type(error).__name__}: {error}")
        self._failures += 1
        if self._failures >= _FAILURES_BEFORE_RESTART:
            self._restart()

"""One vehicle's records in, its fixes out. `solve`, jobs and the fusion service all run this."""

from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from coopnav.errors import Diagnostics
from coopnav.fusion.estimate import Estimate, to_fix
from coopnav.fusion.estimators import make_estimator
from coopnav.fusion.options import Options
from coopnav.fusion.sky import Sky
from coopnav.fusion.uwb.anchors import Anchors
from coopnav.fusion.uwb.cadence import Cadence
from coopnav.fusion.vetting import Vetting
from coopnav.gnss.ephemeris import NavigationRecord
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.fix import Fix, Status
from coopnav.gnss.navigation import NavigationStore
from coopnav.gnss.peers import PeerEpoch, PeerState
from coopnav.gnss.positions import PositionSample
from coopnav.gnss.records import Record
from coopnav.gnss.time import format_utc
from coopnav.gnss.uwb import Anchor, UwbRanges
from coopnav.kernel import Table
from coopnav.snapshot import Snapshot, nest, part

if TYPE_CHECKING:
    from coopnav.fusion.cooperation.cooperation import Cooperation
    from coopnav.fusion.drivable import DrivableArea
    from coopnav.fusion.uwb.aiding import Aiding


class Engine:
    """`snapshot` leaves out `navigation`, which changes seldom and has a snapshot of its own.

    `name` is what neighbours know the vehicle by.
    """

    def __init__(
        self,
        options: Options | None = None,
        diagnostics: Diagnostics | None = None,
        name: str = "",
        drivable: "DrivableArea | None" = None,
    ) -> None:
        self.name = name
        self.options = options or Options()
        self.diagnostics = diagnostics or Diagnostics()
        self.navigation = NavigationStore()
        self._sky = Sky(self.navigation, self.options)
        self._vetting = Vetting(self._sky, self.diagnostics)
        self._estimator = make_estimator(self.options, drivable)
        self._last_epoch_ns = -1
        self.anchors = Anchors()
        self._cadence = Cadence()
        self._aiding: Aiding | None = None  # from the first anchor, range or position on
        self._cooperation: Cooperation | None = None  # while there are neighbours
        self._latest: tuple[Epoch, Estimate | None] | None = None  # with its stand-alone estimate

    @property
    def uwb_fault(self) -> str:
        """Why the UWB input as a whole is being left out, with the remedy; empty if it is not."""
        return self._aiding.fault if self._aiding else ""

    def push(self, record: Record) -> list[Fix]:
        """Take the next record, and return the fixes that it completes."""
        return [to_fix(estimate) for estimate in self.estimates(record)]

    def estimates(self, record: Record) -> list[Estimate]:
        """As `push`, for those who go on working in Earth-fixed terms."""
        if isinstance(record, Epoch):
            return self._take_epoch(record)
        if isinstance(record, UwbRanges):
            return self._take_ranges(record)
        if isinstance(record, PositionSample) and self._last_epoch_ns < 0:  # raw observations say more
            return self._aided().take_position(record)
        if isinstance(record, NavigationRecord):
            self.navigation.add(record)
        elif isinstance(record, Anchor):
            self.anchors.add(record)
            if not record.withdrawn:
                self._aided()
        elif isinstance(record, PeerEpoch):
            self._cooperating().hear(record)
        return []

    def offer(self) -> PeerEpoch | None:
        """What to share of the epoch that was just pushed. Nothing in it was learned from neighbours."""
        if self._latest is None:
            return None
        epoch, alone = self._latest
        ranges = self._cooperation.shared_ranges(epoch.time_ns) if self._cooperation else ()
        return PeerEpoch(self.name, epoch, PeerState.of_fix(to_fix(alone)) if alone else None, ranges)

    @property
    def sky(self) -> Table | None:
        """The `signals` of the fix of the epoch that was just pushed."""
        return self._latest[1].signals if self._latest and self._latest[1] else None

    def snapshot(self) -> Snapshot:
        parts = nest(sky=self._sky.snapshot(), vetting=self._vetting.snapshot(), estimator=self._estimator.snapshot())
        parts |= nest(anchors=self.anchors.snapshot(), cadence=self._cadence.snapshot())
        parts |= nest(aiding=self._aiding.snapshot()) if self._aiding else {}
        parts |= nest(cooperation=self._cooperation.snapshot()) if self._cooperation else {}
        return {"last_epoch_ns": np.array(self._last_epoch_ns), **parts}

    def restore(self, snapshot: Snapshot) -> None:
        self._last_epoch_ns = int(snapshot["last_epoch_ns"])
        self._sky.restore(part(snapshot, "sky"))
        self._vetting.restore(part(snapshot, "vetting"))
        self._estimator.restore(part(snapshot, "estimator"))
        self.anchors.restore(part(snapshot, "anchors"))
        self._cadence.restore(part(snapshot, "cadence"))
        self._aiding = self._cooperation = self._latest = None
        if cooperation := part(snapshot, "cooperation"):
            self._cooperating().restore(cooperation)
        if aiding := part(snapshot, "aiding"):
            self._aided().restore(aiding)

    def _aided(self) -> "Aiding":
        if self._aiding is None:
            from coopnav.fusion.uwb.aiding import Aiding  # only a vehicle with UWB waits for its kernels

            self._aiding = Aiding(self._estimator, self.anchors, self._cadence, self.options, self.diagnostics)
        return self._aiding

    def _cooperating(self) -> "Cooperation":
        if self._cooperation is None:
            from coopnav.fusion.cooperation.cooperation import Cooperation  # as for UWB

            self._cooperation = Cooperation(self.name, self._sky, self.diagnostics, max(self._last_epoch_ns, 0))
        return self._cooperation

    def _take_ranges(self, record: UwbRanges) -> list[Estimate]:
        """Those to neighbours go to cooperation, and the others to the anchors' estimator."""
        rows = record.ranges.tolist()
        if cooperation := self._cooperation:
            kept = [
                bool(self.anchors.find(name)) or not cooperation.take_range(name.decode(errors="replace"), *measured)
                for *measured, name in rows
            ]
            rows, record = list(compress(rows, kept)), UwbRanges(record.ranges[kept])
        if not self._aiding:
            for *_, name in rows:  # perhaps to a vehicle that has not been heard yet, which must not start anything
                shown = name.decode(errors="replace")
                cause = f"no position is given for the anchor {shown!r}, and no neighbour of that name has been heard"
                self.diagnostics.skip("unknown anchor", cause)
            return []
        return self._carried(self._aided().take_ranges(record)) if rows else []

    def _carried(self, estimates: list[Estimate]) -> list[Estimate]:
        return list(map(self._cooperation.carry, estimates)) if self._cooperation else estimates

    def _take_epoch(self, epoch: Epoch) -> list[Estimate]:
        self._latest = None
        if epoch.time_ns <= self._last_epoch_ns:
            self.diagnostics.skip("epoch out of order", f"the epoch of {format_utc(epoch.time_ns)}")
            return []
        self._last_epoch_ns = epoch.time_ns
        epoch, measurements = self._vetting.measure(epoch)
        unscreened = measurements
        if self._cooperation and measurements:
            measurements = self._cooperation.screen(epoch, measurements)
        if self._aiding:
            earlier, estimate = self._aiding.take_epoch(epoch.time_ns, measurements)
        else:
            self._cadence.note_epoch(epoch.time_ns)
            earlier, estimate = [], self._estimator.step(measurements) if measurements else None
        self._latest = epoch, estimate
        if estimate is None:
            if not self._vetting.mistimed:
                self.diagnostics.skip("too few usable satellites", f"no fix at {format_utc(epoch.time_ns)}")
            return earlier
        if estimate.status is Status.MEASURED:
            self._sky.follow(epoch.time_ns, estimate.pvt)
        if self._cooperation and unscreened:
            estimate = self._cooperation.improve(unscreened, estimate)
            if self._cooperation.alone:
                self._cooperation = None
        return [*earlier, estimate]

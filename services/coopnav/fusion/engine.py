"""One vehicle's records in, its fixes out. `solve`, jobs and the fusion service all run this."""

import numpy as np

from coopnav.errors import Diagnostics
from coopnav.fusion.estimate import Estimate, to_fix
from coopnav.fusion.estimators import make_estimator
from coopnav.fusion.options import Options
from coopnav.fusion.sky import Sky
from coopnav.gnss.ephemeris import NavigationRecord
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.fix import Fix, Status
from coopnav.gnss.navigation import NavigationStore
from coopnav.gnss.records import Record
from coopnav.gnss.time import format_utc
from coopnav.snapshot import Snapshot, nest, part


class Engine:
    """`snapshot` leaves out `navigation`, which changes seldom and has a snapshot of its own."""

    def __init__(self, options: Options | None = None, diagnostics: Diagnostics | None = None) -> None:
        self.options = options or Options()
        self.diagnostics = diagnostics or Diagnostics()
        self.navigation = NavigationStore()
        self._sky = Sky(self.navigation, self.options)
        self._estimator = make_estimator(self.options)
        self._last_epoch_ns = -1

    def push(self, record: Record) -> list[Fix]:
        """Take the next record, and return the fixes that it completes."""
        return [to_fix(estimate) for estimate in self.estimates(record)]

    def estimates(self, record: Record) -> list[Estimate]:
        """As `push`, for those who go on working in Earth-fixed terms."""
        if isinstance(record, Epoch):
            return self._take_epoch(record)
        if isinstance(record, NavigationRecord):
            self.navigation.add(record)
        return []

    def snapshot(self) -> Snapshot:
        parts = nest(sky=self._sky.snapshot(), estimator=self._estimator.snapshot())
        return {"last_epoch_ns": np.array(self._last_epoch_ns), **parts}

    def restore(self, snapshot: Snapshot) -> None:
        self._last_epoch_ns = int(snapshot["last_epoch_ns"])
        self._sky.restore(part(snapshot, "sky"))
        self._estimator.restore(part(snapshot, "estimator"))

    def _take_epoch(self, epoch: Epoch) -> list[Estimate]:
        if epoch.time_ns <= self._last_epoch_ns:
            self.diagnostics.skip("epoch out of order", f"the epoch of {format_utc(epoch.time_ns)}")
            return []
        self._last_epoch_ns = epoch.time_ns
        measurements = self._sky.measure(epoch)
        estimate = self._estimator.step(measurements) if measurements else None
        if estimate is None:
            self.diagnostics.skip("too few usable satellites", f"no fix at {format_utc(epoch.time_ns)}")
            return []
        if estimate.status is Status.MEASURED:
            self._sky.follow(epoch.time_ns, estimate.pvt)
        return [estimate]

"""Keeps a log's own blunders from the estimators: Doppler with the wrong sign or unit, and time tags that are off."""

import math
from dataclasses import replace

import numpy as np

from coopnav.errors import Diagnostics
from coopnav.fusion.blunders import doppler_is_reversed, time_error_s
from coopnav.fusion.doppler_check import DopplerCheck
from coopnav.fusion.measurements import Measurements
from coopnav.fusion.sky import Sky
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.time import format_utc, leap_seconds
from coopnav.snapshot import Snapshot, nest, part

_TRUSTED_EPOCHS = 15  # go untested after a sound one, since the tests cost a tenth of a fix
_STEADY_NS = 100_000_000  # a tag can become wrong only by breaking the log's rhythm by more than this
_REVERSED = "the Doppler has the wrong sign, and is used reversed. It should be positive for an approaching satellite."
_CONTRADICTED = (
    "the Doppler contradicts the rate of the pseudoranges, and is left out, so the fixes are less accurate. It should "
    "be in hertz, not m/s, and positive for an approaching satellite."
)


class Vetting:
    """Each verdict stands until an epoch has enough satellites to overturn it."""

    def __init__(self, sky: Sky, diagnostics: Diagnostics) -> None:
        self._sky, self._diagnostics = sky, diagnostics
        self._reversed = False
        self._doppler = DopplerCheck()
        self._time_error_s = 0.0
        self._tag_ns = self._step_ns = self._trusted = 0

    @property
    def mistimed(self) -> bool:
        return bool(self._time_error_s)

    def measure(self, epoch: Epoch) -> tuple[Epoch, Measurements | None]:
        """The epoch, its Doppler put right or left out, and what `Sky.measure` makes of it: None if it is mistimed."""
        epoch = _with_doppler_times(epoch, -1) if self._reversed else epoch
        measurements, due = self._sky.measure(epoch), self._is_due(epoch.time_ns)
        if measurements and due:
            self._test_time(measurements)
            if self.mistimed:
                self._diagnostics.skip("wrong time tag", self._describe_time_error(epoch.time_ns))
                return epoch, None
            if doppler_is_reversed(measurements.rows, measurements.near_m):
                self._diagnostics.warn(_REVERSED)
                self._reversed, self._doppler = not self._reversed, DopplerCheck()
                epoch = _with_doppler_times(epoch, -1)
                measurements = self._sky.measure(epoch)
        if measurements and (due or self._doppler.pending):
            self._doppler.test(measurements)
            if self._doppler.contradicted:
                self._diagnostics.warn(_CONTRADICTED)
        if self._doppler.usable:
            return epoch, measurements
        if measurements:
            measurements.rows["rate_mps"] = math.nan
        return _with_doppler_times(epoch, math.nan), measurements

    def snapshot(self) -> Snapshot:
        rhythm = np.array([self._tag_ns, self._step_ns, self._trusted])
        own = {"reversed": np.array(self._reversed), "time_error_s": np.array(self._time_error_s), "rhythm": rhythm}
        return own | nest(doppler=self._doppler.snapshot())

    def restore(self, snapshot: Snapshot) -> None:
        self._doppler.restore(part(snapshot, "doppler"))
        self._reversed = bool(snapshot.get("reversed", False))
        self._time_error_s = float(snapshot.get("time_error_s", 0.0))
        self._tag_ns, self._step_ns, self._trusted = map(int, snapshot.get("rhythm", (0, 0, 0)))

    def _is_due(self, tag_ns: int) -> bool:
        step_ns = tag_ns - self._tag_ns
        self._trusted = max(self._trusted - 1, 0) if abs(step_ns - self._step_ns) < _STEADY_NS else 0
        self._tag_ns, self._step_ns = tag_ns, step_ns
        return not self._trusted

    def _test_time(self, measurements: Measurements) -> None:
        if not math.isnan(error_s := time_error_s(measurements.rows, measurements.near_m)):
            self._time_error_s, self._trusted = error_s, 0 if error_s else _TRUSTED_EPOCHS + 1

    def _describe_time_error(self, tag_ns: int) -> str:
        error_s = self._time_error_s
        remedy = "Convert the log again, or correct its times"
        if round(error_s) == leap_seconds(tag_ns):
            remedy = "The tags seem to be UTC; in RINEX, say so with GLO for GPS in TIME OF FIRST OBS"
        side = "later" if error_s > 0 else "earlier"
        return f"the ranges tagged {format_utc(tag_ns)} were measured about {abs(error_s):.1f} s {side}. {remedy}"


def _with_doppler_times(epoch: Epoch, factor: float) -> Epoch:
    signals = epoch.signals.copy()
    signals["doppler_hz"] *= factor
    return replace(epoch, signals=signals)

"""Keeps a log's own blunders from the estimators: Doppler with the wrong sign, and time tags that are off."""

import math
from dataclasses import replace

import numpy as np

from coopnav.errors import Diagnostics
from coopnav.fusion.blunders import doppler_is_reversed, time_error_s
from coopnav.fusion.measurements import Measurements
from coopnav.fusion.sky import Sky
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.time import format_utc, leap_seconds
from coopnav.snapshot import Snapshot

_TRUSTED_EPOCHS = 15  # go untested after a sound one, since the tests cost a tenth of a fix
_STEADY_NS = 100_000_000  # a tag can become wrong only by breaking the log's rhythm by more than this


class Vetting:
    """Each verdict stands until an epoch has enough satellites to overturn it."""

    def __init__(self, sky: Sky, diagnostics: Diagnostics) -> None:
        self._sky, self._diagnostics = sky, diagnostics
        self._reversed = False
        self._time_error_s = 0.0
        self._tag_ns = self._step_ns = self._trusted = 0

    @property
    def mistimed(self) -> bool:
        return bool(self._time_error_s)

    def measure(self, epoch: Epoch) -> tuple[Epoch, Measurements | None]:
        """The epoch with its Doppler put right, and what `Sky.measure` makes of it; None if its time is wrong."""
        epoch = _with_doppler_reversed(epoch) if self._reversed else epoch
        measurements = self._sky.measure(epoch)
        if not self._is_due(epoch.time_ns) or measurements is None:
            return epoch, measurements
        if not math.isnan(error_s := time_error_s(measurements.rows, measurements.near_m)):
            self._time_error_s, self._trusted = error_s, 0 if error_s else _TRUSTED_EPOCHS + 1
        if self.mistimed:
            self._diagnostics.skip("wrong time tag", self._describe_time_error(epoch.time_ns))
            return epoch, None
        if doppler_is_reversed(measurements.rows, measurements.near_m):
            self._diagnostics.warn(
                "the Doppler has the wrong sign, and is used reversed. It should be positive for an approaching "
                "satellite."
            )
            self._reversed, epoch = not self._reversed, _with_doppler_reversed(epoch)
            measurements = self._sky.measure(epoch)
        return epoch, measurements

    def snapshot(self) -> Snapshot:
        rhythm = np.array([self._tag_ns, self._step_ns, self._trusted])
        return {"reversed": np.array(self._reversed), "time_error_s": np.array(self._time_error_s), "rhythm": rhythm}

    def restore(self, snapshot: Snapshot) -> None:
        self._reversed = bool(snapshot.get("reversed", False))
        self._time_error_s = float(snapshot.get("time_error_s", 0.0))
        self._tag_ns, self._step_ns, self._trusted = map(int, snapshot.get("rhythm", (0, 0, 0)))

    def _is_due(self, tag_ns: int) -> bool:
        step_ns = tag_ns - self._tag_ns
        self._trusted = max(self._trusted - 1, 0) if abs(step_ns - self._step_ns) < _STEADY_NS else 0
        self._tag_ns, self._step_ns = tag_ns, step_ns
        return not self._trusted

    def _describe_time_error(self, tag_ns: int) -> str:
        error_s = self._time_error_s
        remedy = "Convert the log again, or correct its times"
        if round(error_s) == leap_seconds(tag_ns):
            remedy = "The tags seem to be UTC; in RINEX, say so with GLO for GPS in TIME OF FIRST OBS"
        side = "later" if error_s > 0 else "earlier"
        return f"the ranges tagged {format_utc(tag_ns)} were measured about {abs(error_s):.1f} s {side}. {remedy}"


def _with_doppler_reversed(epoch: Epoch) -> Epoch:
    signals = epoch.signals.copy()
    signals["doppler_hz"] *= -1
    return replace(epoch, signals=signals)

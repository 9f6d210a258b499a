"""The engine's work for a vehicle with UWB: which estimator gets the ranges, and the fixes between epochs."""

import math
from bisect import bisect_left
from dataclasses import replace

import numpy as np

from coopnav.errors import Diagnostics
from coopnav.fusion.estimate import CLOCK_BIAS, VELOCITY, Estimate, Estimator, RangingEstimator, UwbReport
from coopnav.fusion.integrity import MAX_COAST_S, PROTECTION_SIGMAS
from coopnav.fusion.loose.estimator import GRADES, LooseEstimator
from coopnav.fusion.loose.positions import VERTICAL_FACTOR, Position
from coopnav.fusion.measurements import MEASUREMENT, Measurements
from coopnav.fusion.options import Options
from coopnav.fusion.single_epoch import SingleEpochEstimator
from coopnav.fusion.uwb.anchors import Anchors
from coopnav.fusion.uwb.cadence import Cadence
from coopnav.fusion.uwb.crosscheck import CrossCheck
from coopnav.fusion.uwb.screening import Screening
from coopnav.fusion.uwb.settings import RangeModel
from coopnav.gnss.fix import Status
from coopnav.gnss.positions import PositionSample
from coopnav.gnss.time import SECOND_NS, format_utc
from coopnav.gnss.uwb import UwbRanges
from coopnav.kernel import Table, Vector
from coopnav.snapshot import Snapshot, nest, part

_BRIDGED_NS = 2 * SECOND_NS  # with neither epochs nor ranges, fixes go on for this long
_SETTLED_NS = 4 * SECOND_NS // 10  # sharp positions need no ranges, which calibrate best where the path has settled
_MOST_OFFSET_S = 1.0
_NO_ROWS = np.zeros(0, MEASUREMENT)


class Aiding:
    """Ranges go to the chosen estimator if it can take them and has a fix to give, and otherwise to a loose one."""

    def __init__(
        self, estimator: Estimator, anchors: Anchors, cadence: Cadence, options: Options, diagnostics: Diagnostics
    ) -> None:
        self._estimator = estimator
        self._tight = estimator if isinstance(estimator, RangingEstimator) else None
        self._loose = LooseEstimator(options)
        self._screening = Screening(anchors, diagnostics)
        self._crosscheck = CrossCheck(diagnostics)
        self._anchors, self._cadence = anchors, cadence
        self._diagnostics = diagnostics
        prior = (math.nan, math.nan) if options.uwb_calibration == "none" else (0.0, RangeModel().offset_s)
        self._unranged = UwbReport(*prior, observable=False)
        self._offset_ns = 0
        self._ranged_ns = self._fixed_ns = self._position_ns = -1
        self._last = np.zeros(CLOCK_BIAS)  # the position and velocity of the last fix

    @property
    def fault(self) -> str:
        return self._screening.audit.fault or self._screening.swap

    def take_ranges(self, record: UwbRanges) -> list[Estimate]:
        """As if one by one in the order of their stamps, so that it does not matter how they were batched."""
        cadence, estimates = self._cadence, []
        rows = sorted(record.ranges.tolist())
        while rows:  # as many at a time as cannot bring a tick, and one more
            due_ns = cadence.due_ns(self._offset_ns) if cadence.clock_ns >= 0 else -1
            count = bisect_left(rows, (due_ns,)) + 1 if cadence.clock_ns < due_ns else 1
            stamps_ns = self._screening.admit(rows[:count], cadence.last_ns + self._offset_ns, self._speed_mps())
            del rows[:count]
            cadence.note_stamps(stamps_ns)
            while (
                stamps_ns and cadence.clock_ns >= max(due_ns, 0) and cadence.clock_ns >= cadence.due_ns(self._offset_ns)
            ):
                estimates += self._tick(cadence.clock_ns - self._offset_ns)
        return estimates

    def take_epoch(self, tag_ns: int, measurements: Measurements | None) -> tuple[list[Estimate], Estimate | None]:
        """The fixes that were still owed before the epoch, and its own."""
        earlier, in_time = self._arrive(tag_ns)
        if not in_time:
            return earlier, None
        sighted = measurements if measurements and len(measurements.rows) >= 4 else None
        audited, checked = self._screening.audit.wants_fix(tag_ns), self._checks(tag_ns)
        plain = SingleEpochEstimator(excluding=True).step(sighted) if sighted and (audited or checked) else None
        if plain and audited:
            self._audit(tag_ns, plain.pvt[:3])
        ranges = self._release(tag_ns, sighted.near_m if sighted else self._near_m(tag_ns))
        self._screening.drop_early(tag_ns, self._cadence.clock_ns)
        estimate = self._step(tag_ns, measurements, ranges)
        if estimate and plain and checked:
            level_m = plain.hpl_m if plain.status is Status.MEASURED else math.nan
            self._crosscheck.compare(tag_ns, estimate.pvt, plain.pvt[:3], level_m, VERTICAL_FACTOR * level_m)
        return earlier, self._noted(estimate)

    def take_position(self, sample: PositionSample) -> list[Estimate]:
        if sample.time_ns <= self._position_ns:
            self._diagnostics.skip("position out of order", f"the position of {format_utc(sample.time_ns)}")
            return []
        time_ns = self._position_ns = sample.time_ns
        estimates, in_time = self._arrive(time_ns)
        if in_time:
            # Receivers write a sigma of 0 when they know none.
            level_m, vertical_m = sample.sigma_horizontal_m or math.nan, sample.sigma_vertical_m or math.nan
            position = Position(sample.place.ecef_m(), level_m, vertical_m)
            if self._screening.audit.wants_fix(time_ns):
                self._audit(time_ns, position.ecef_m)
            ranges = self._release(time_ns - _SETTLED_NS * self._loose.sharp, position.ecef_m)
            self._screening.drop_early(time_ns, self._cadence.clock_ns)
            estimate = self._loose.step(time_ns, position, ranges)
            if estimate and self._checks(time_ns):
                self._crosscheck.compare(time_ns, estimate.pvt, position.ecef_m, *_bounds_m(position))
            estimates += filter(None, [self._noted(estimate)])
        return estimates

    def snapshot(self) -> Snapshot:
        times_ns = np.array([self._offset_ns, self._ranged_ns, self._fixed_ns, self._position_ns])
        parts = nest(loose=self._loose.snapshot(), screening=self._screening.snapshot())
        parts |= nest(crosscheck=self._crosscheck.snapshot())
        return {"times_ns": times_ns, "last": self._last.copy(), **parts}

    def restore(self, snapshot: Snapshot) -> None:
        self._offset_ns, self._ranged_ns, self._fixed_ns, self._position_ns = snapshot["times_ns"].tolist()
        self._last = snapshot["last"].copy()
        self._loose.restore(part(snapshot, "loose"))
        self._screening.restore(part(snapshot, "screening"))
        self._crosscheck.restore(part(snapshot, "crosscheck"))

    def _arrive(self, time_ns: int) -> tuple[list[Estimate], bool]:
        """The ticks before an epoch or a position, and whether it has come before a later tick."""
        cadence, estimates = self._cadence, []
        if cadence.ran_ahead_of(time_ns):
            ahead_s = (cadence.last_ns - time_ns) / SECOND_NS
            self._diagnostics.warn(
                f"the UWB stamps, and the fixes from them so far, are {ahead_s:.0f} s ahead of GNSS."
            )
            cadence.last_ns = self._ranged_ns = self._fixed_ns = -1
            self._loose.forget_place()
        while cadence.last_ns >= 0 and cadence.next_ns() < (limit_ns := time_ns - cadence.interval_ns // 2):
            estimates += self._tick(limit_ns)
        in_time = time_ns > max(cadence.last_ns, self._fixed_ns)
        if not in_time:
            self._diagnostics.skip("epoch after a later UWB fix", f"the epoch of {format_utc(time_ns)}")
        cadence.note_epoch(time_ns)
        return estimates, in_time

    def _tick(self, limit_ns: int) -> list[Estimate]:
        """The next fix without an epoch. Where there are no ranges either, it skips to them or to the limit."""
        cadence = self._cadence
        tag_ns = cadence.last_ns = cadence.next_ns()
        ranges = self._release(tag_ns, self._near_m(tag_ns))
        if not self._ranging(tag_ns):
            next_range_ns = self._screening.queue.first_ns(limit_ns + self._offset_ns) - self._offset_ns
            cadence.skip_to(min(next_range_ns, limit_ns) - cadence.interval_ns)
            return []
        estimate = self._noted(self._step(tag_ns, Measurements(tag_ns, _NO_ROWS, self._last[:3]), ranges))
        return [estimate] if estimate else []

    def _step(self, tag_ns: int, measurements: Measurements | None, ranges: Table) -> Estimate | None:
        if self._tight is None:
            own = self._estimator.step(measurements) if measurements and len(measurements.rows) else None
            if own is None:
                return self._loose.step(tag_ns, None, ranges)
            estimate = self._loose.step(own.time_ns, Position.of(own), ranges)
            if estimate is None or self._ranged_ns < 0:
                return replace(own, uwb=estimate.uwb if estimate else None)
            estimate.pvt[CLOCK_BIAS:] = own.pvt[CLOCK_BIAS:]
            return replace(estimate, signals=own.signals)
        if estimate := self._tight.step_with_ranges(measurements, ranges) if measurements else None:
            self._loose.yield_to(estimate.uwb)
            return estimate
        return self._loose.step(tag_ns, None, ranges)

    def _release(self, time_ns: int, near_m: Vector | None) -> Table:
        ranges = self._screening.release(time_ns + self._offset_ns, near_m)
        if len(ranges):
            self._ranged_ns = time_ns
        return ranges

    def _noted(self, estimate: Estimate | None) -> Estimate | None:
        if estimate:
            self._fixed_ns, self._last = estimate.time_ns, estimate.pvt[:CLOCK_BIAS].copy()
            uwb = estimate.uwb or self._unranged
            if estimate.uwb is None and len(self._anchors):
                estimate = replace(estimate, uwb=uwb)
            if self._crosscheck.contradicted and self._ranging(estimate.time_ns):
                estimate = replace(estimate, status=Status.SUSPECT)
            offset_s = 0.0 if math.isnan(uwb.offset_s) else min(max(uwb.offset_s, -_MOST_OFFSET_S), _MOST_OFFSET_S)
            self._offset_ns = round(offset_s * SECOND_NS)
            if uwb.rejected:
                self._diagnostics.skipped["blocked UWB range"] += uwb.rejected  # usual, so worth no warning
            if abs(uwb.offset_s) > _MOST_OFFSET_S and uwb.observable:
                self._diagnostics.warn(
                    f"the UWB stamps seem more than {_MOST_OFFSET_S:g} s {'late' if uwb.offset_s > 0 else 'early'}, "
                    "which is beyond calibration, so the fixes may be wrong. Bring them nearer with --uwb-shift."
                )
        return estimate

    def _audit(self, time_ns: int, position_m: Vector) -> None:
        audit = self._screening.audit
        audit.note_fix(time_ns, position_m)
        if audit.fault:
            self._diagnostics.warn(audit.fault)

    def _ranging(self, time_ns: int) -> bool:
        return time_ns - self._ranged_ns <= _BRIDGED_NS

    def _checks(self, time_ns: int) -> bool:
        return self._crosscheck.is_due(time_ns) and self._ranging(time_ns)

    def _near_m(self, time_ns: int) -> Vector | None:
        return self._last if time_ns - self._fixed_ns < MAX_COAST_S * SECOND_NS / 2 else None

    def _speed_mps(self) -> float:
        return math.hypot(*self._last[VELOCITY:].tolist())


def _bounds_m(position: Position) -> tuple[float, float]:
    """Of its level and its vertical error. Receivers flatter themselves, so none counts as better than a plain one."""
    level_m = float(np.fmax(position.sigma_horizontal_m, GRADES[0].lasting_m))
    vertical_m = float(np.fmax(position.sigma_vertical_m, VERTICAL_FACTOR * level_m))
    return PROTECTION_SIGMAS * level_m, PROTECTION_SIGMAS * vertical_m

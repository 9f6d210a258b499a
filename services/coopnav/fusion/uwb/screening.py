"""Which ranges reach an estimator, and when. Each one that does not is counted, with its reason."""

import numpy as np

from coopnav.errors import Diagnostics
from coopnav.fusion.uwb.anchors import Anchors
from coopnav.fusion.uwb.audit import MISPLACED_M, MOVING_MPS, StampAudit, any_misplaced, describe_swap
from coopnav.fusion.uwb.queue import MAX_WAITING, RangeQueue
from coopnav.fusion.uwb.ranges import NO_RANGES
from coopnav.gnss.time import LATEST_NS, SECOND_NS, format_utc, leap_seconds
from coopnav.gnss.uwb import MAX_RANGE_M
from coopnav.kernel import Table, Vector
from coopnav.snapshot import Snapshot, nest, part

_LATEST_NS = 3 * SECOND_NS  # after the fix that it belongs to; an older range says little about the present
_EARLIEST_NS = 60 * SECOND_NS


class Screening:
    def __init__(self, anchors: Anchors, diagnostics: Diagnostics) -> None:
        self.audit = StampAudit()
        self.queue = RangeQueue()
        self.swap = ""  # what is wrong, if an anchor has proved to have its coordinates exchanged
        self._anchors = anchors
        self._diagnostics = diagnostics
        self._audited_s = 0

    def admit(self, rows: list[tuple[int, float, bytes]], fixed_ns: int, speed_mps: float) -> list[int]:
        """Queue rows of `UWB_RANGE`, given the stamp that the last fix reached. Returns the sound ones' stamps."""
        find, waiting, stamps_ns = self._anchors.find, self.queue.waiting, []
        auditing, oldest_ns = speed_mps > MOVING_MPS and self.audit.open, fixed_ns - _LATEST_NS
        if self.audit.fault:
            self._diagnostics.skip("UWB stamp on the wrong time scale", "every range from here on", len(rows))
            return []
        for stamp_ns, range_m, name in rows:
            placed = find(name)
            if not (placed and 0 < range_m <= MAX_RANGE_M and 0 < stamp_ns < LATEST_NS):
                self._diagnostics.skip(*_describe_fault(stamp_ns, range_m, name))
                continue
            stamps_ns.append(stamp_ns)
            if auditing and stamp_ns // SECOND_NS != self._audited_s:
                self._audited_s = stamp_ns // SECOND_NS
                self.audit.note_range(stamp_ns, range_m, placed.terms[1:], speed_mps)
            if stamp_ns < oldest_ns:
                self._diagnostics.skip("UWB range too late", _describe_gap(stamp_ns, fixed_ns))
            elif len(waiting) < MAX_WAITING:
                waiting.append((stamp_ns, range_m, *placed.terms))
            else:
                self._diagnostics.skip("too many UWB ranges", f"more than {MAX_WAITING} wait for one fix")
        return stamps_ns

    def release(self, until_ns: int, near_m: Vector | None) -> Table:
        """The ranges stamped up to then, without those that a vehicle near this place cannot have measured."""
        ranges = self.queue.take(until_ns)
        if near_m is not None and len(ranges) and any_misplaced(ranges, near_m):
            ranges = self._well_placed(ranges, near_m)
        return NO_RANGES if self.audit.fault else ranges

    def drop_early(self, epoch_ns: int, clock_ns: int) -> None:
        """Right after `release`, forget what is stamped far beyond an epoch that has only just come."""
        if count := self.queue.drop_after(epoch_ns + _EARLIEST_NS):
            detail = _describe_gap(clock_ns, epoch_ns) if clock_ns > epoch_ns + _EARLIEST_NS else "a damaged stamp"
            self._diagnostics.skip("UWB range too early", detail, count)

    def snapshot(self) -> Snapshot:
        own = {"audited_s": np.array(self._audited_s), "swap": np.frombuffer(self.swap.encode(), np.uint8)}
        return own | nest(audit=self.audit.snapshot(), queue=self.queue.snapshot())

    def restore(self, snapshot: Snapshot) -> None:
        self._audited_s, self.swap = int(snapshot["audited_s"]), snapshot["swap"].tobytes().decode()
        self.audit.restore(part(snapshot, "audit"))
        self.queue.restore(part(snapshot, "queue"))

    def _well_placed(self, ranges: Table, near_m: Vector) -> Table:
        distances_m = np.linalg.norm(ranges["anchor_m"] - near_m[:3], axis=1)
        misplaced = np.abs(distances_m - ranges["range_m"]) > MISPLACED_M
        for row, distance_m in zip(ranges[misplaced], distances_m[misplaced], strict=True):
            anchor = self._anchors.with_key(row["anchor"])
            swap = describe_swap(anchor, near_m, row["range_m"]) if anchor else ""
            self.swap = self.swap or swap
            named = f"the anchor {anchor.id!r}" if anchor else "an anchor"
            far = (
                f"{named} is given {distance_m / 1000:.0f} km from the vehicle; check its position and the range's unit"
            )
            self._diagnostics.skip("misplaced anchor", swap.rstrip(".") or far)
        return ranges[~misplaced]


def _describe_fault(stamp_ns: int, range_m: float, name: bytes) -> tuple[str, str]:
    """The reason and the detail."""
    anchor = f"the anchor {name.decode(errors='replace')!r}"
    if not 0 < stamp_ns < LATEST_NS:
        return "impossible UWB stamp", f"a range to {anchor}"
    if not 0 < range_m <= MAX_RANGE_M:
        reason = "negative UWB range" if range_m < 0 else "impossible UWB range"
        return reason, f"{range_m:g} m to {anchor} at {format_utc(stamp_ns)}"
    return "unknown anchor", f"no position is given for {anchor}"


def _describe_gap(stamp_ns: int, gnss_ns: int) -> str:
    gap_s = abs(stamp_ns - gnss_ns) / SECOND_NS
    gap = f"UWB stamps are {gap_s:.0f} s {'behind' if stamp_ns < gnss_ns else 'ahead of'} the fixes"
    if abs(gap_s - leap_seconds(gnss_ns)) < 2:
        return f"{gap}: UTC may have been taken for GPS time, which is {leap_seconds(gnss_ns)} s ahead of it"
    return f"{gap} and do not overlap them; set the clock that stamps them"

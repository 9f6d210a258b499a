"""Holds the ranges against GNSS alone, to catch stamps on the wrong time scale and anchors in the wrong place."""

import numpy as np

from coopnav.filters.reweighting import median
from coopnav.gnss.frames import distance_m
from coopnav.gnss.positions import Place
from coopnav.gnss.time import SECOND_NS, leap_seconds
from coopnav.gnss.uwb import Anchor
from coopnav.kernel import Row, Table, Vector, kernel
from coopnav.snapshot import Snapshot

MISPLACED_M = 1000.0
"""No GNSS fix and no blocked range is this wrong."""
MOVING_MPS = 0.5
"""At rest every time scale fits."""

_SECONDS = 64  # the leap seconds either way, and enough between them to judge by
_PROOFS = ((15, 0.25), (6, 0.03))  # so many seconds whose ranges fit within this share of the way driven in the shift
_CLEARLY = 3.0  # by this factor and
_CLEARLY_M = 2.0  # this margin one time scale must fit better than the other, in most seconds
_MOST_SECONDS = 0.8
_SAMPLE = np.dtype(
    [
        ("fix_ns", "i8"),
        ("fix_m", "f8", 3),
        ("stamp_ns", "i8"),
        ("anchor_m", "f8", 3),
        ("range_m", "f8"),
        ("speed_mps", "f8"),
    ]
)


class StampAudit:
    """Keeps a position and a range for each recent second, until the stamps have proved right or wrong."""

    def __init__(self) -> None:
        self.fault = ""
        self._samples = np.zeros(_SECONDS, _SAMPLE)

    @property
    def open(self) -> bool:
        return len(self._samples) > 0

    def wants_fix(self, time_ns: int) -> bool:
        second = time_ns // SECOND_NS
        return self.open and self._samples["fix_ns"][second % _SECONDS] // SECOND_NS != second

    def note_range(self, stamp_ns: int, range_m: float, anchor_m: tuple[float, float, float], speed_mps: float) -> None:
        sample = self._samples[stamp_ns // SECOND_NS % _SECONDS]
        sample["stamp_ns"], sample["anchor_m"], sample["range_m"] = stamp_ns, anchor_m, range_m
        sample["speed_mps"] = speed_mps

    def note_fix(self, time_ns: int, position_m: Vector) -> None:
        """A position that owes nothing to the ranges."""
        sample = self._samples[time_ns // SECOND_NS % _SECONDS]
        sample["fix_ns"], sample["fix_m"] = time_ns, position_m
        leap_s = leap_seconds(time_ns)
        behind, ahead = (_verdict(self._samples, shift_s * SECOND_NS) for shift_s in (leap_s, -leap_s))
        if behind > 0:
            self.fault = (
                f"the UWB stamps are {leap_s} s behind the GNSS log, as when UTC is taken for GPS time. "
                f"Give them in a column utc or unix_s, or add --uwb-shift {leap_s}."
            )
        elif ahead > 0:
            self.fault = (
                f"the UWB stamps are {leap_s} s ahead of the GNSS log, as when GPS time is taken for UTC. "
                f"Give them in the columns gps_week and gps_tow_s, or add --uwb-shift -{leap_s}."
            )
        if self.fault or behind == ahead == -1:
            self._samples = np.zeros(0, _SAMPLE)

    def snapshot(self) -> Snapshot:
        return {"samples": self._samples.copy(), "fault": np.frombuffer(self.fault.encode(), np.uint8)}

    def restore(self, snapshot: Snapshot) -> None:
        self._samples, self.fault = snapshot["samples"].copy(), snapshot["fault"].tobytes().decode()


def describe_swap(anchor: Anchor, position_m: Vector, range_m: float) -> str:
    """What to say if the anchor would fit the range with its latitude and longitude exchanged; else empty."""
    place = anchor.place
    swapped_m = Place(place.lon_deg, place.lat_deg, place.height_m).ecef_m()
    if abs(distance_m(swapped_m, position_m) - range_m) > MISPLACED_M:
        return ""
    return (
        f"the anchor {anchor.id!r} has its latitude and longitude swapped: it is given at {place.lat_deg:.5f}, "
        f"{place.lon_deg:.5f}, and the vehicle is near {place.lon_deg:.5f}, {place.lat_deg:.5f}. Exchange them."
    )


@kernel
def any_misplaced(ranges: Table, position_m: Vector) -> bool:
    misplaced = False
    for row in ranges:
        misplaced |= abs(distance_m(row.anchor_m, position_m) - row.range_m) > MISPLACED_M
    return misplaced


@kernel
def _verdict(samples: Table, shift_ns: int) -> int:
    """1 if the ranges clearly fit better with the shift added to their stamps, −1 if clearly worse, else 0."""
    misses_m, ways_m, count = np.empty((2, len(samples))), np.empty(len(samples)), 0
    for sample in samples:
        misses_m[0, count], misses_m[1, count] = _miss_m(samples, sample, 0), _miss_m(samples, sample, shift_ns)
        ways_m[count] = sample.speed_mps * abs(shift_ns) / SECOND_NS
        count += misses_m[0, count] + misses_m[1, count] < np.inf
    for fewest, share in _PROOFS:
        for shifted in range(2 * (count >= fewest)):
            limit_m, fitting = (median(misses_m[1 - shifted, :count]) - _CLEARLY_M) / _CLEARLY, 0
            for at in range(count):
                fitting += misses_m[shifted, at] < min(limit_m, share * ways_m[at])
            if fitting >= _MOST_SECONDS * count:
                return 2 * shifted - 1
    return 0


@kernel
def _miss_m(samples: Table, sample: Row, shift_ns: int) -> float:
    """By how much a range misses the path between two fixes; infinite if there are none around its time."""
    time_ns = sample.stamp_ns + shift_ns
    second = time_ns // SECOND_NS - (time_ns < samples[time_ns // SECOND_NS % _SECONDS].fix_ns)
    before, after = samples[second % _SECONDS], samples[(second + 1) % _SECONDS]
    if not sample.stamp_ns or before.fix_ns // SECOND_NS != second or after.fix_ns // SECOND_NS != second + 1:
        return np.inf
    share, distance_m2 = (time_ns - before.fix_ns) / (after.fix_ns - before.fix_ns), 0.0
    for axis in range(3):
        distance_m2 += (before.fix_m[axis] * (1 - share) + after.fix_m[axis] * share - sample.anchor_m[axis]) ** 2
    return abs(distance_m2**0.5 - sample.range_m)

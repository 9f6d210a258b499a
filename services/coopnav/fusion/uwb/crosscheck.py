"""Holds the fixes against GNSS alone. Ranges outweigh it, so wrongly surveyed anchors carry a fix off unnoticed."""

import math

import numpy as np

from coopnav.errors import Diagnostics
from coopnav.gnss.frames import enu_axes_at
from coopnav.gnss.time import SECOND_NS, format_utc
from coopnav.kernel import Vector
from coopnav.snapshot import Snapshot

_REPEAT_NS = 9 * SECOND_NS // 10
_PAUSE_NS = 10 * SECOND_NS  # while checks keep passing, since a fix from GNSS alone costs a fifth of one with ranges
_PATIENCE = 5  # checks: between tall buildings, GNSS alone leaves its bound for a few seconds
_MOST_DOUBT = 30  # with one anchor wrong, the fix is right now and then
_ARM_M = 2.0  # the fix may be of the tag, and GNSS is of the antenna


class CrossCheck:
    def __init__(self, diagnostics: Diagnostics) -> None:
        self._diagnostics = diagnostics
        self.contradicted = False  # it stands while GNSS cannot tell, as in a tunnel
        self._warned = False
        self._due_ns = self._doubt = 0  # the doubt counts failed checks, less those that passed

    def is_due(self, time_ns: int) -> bool:
        return time_ns >= self._due_ns

    def compare(self, time_ns: int, fix_m: Vector, alone_m: Vector, level_m: float, vertical_m: float) -> None:
        """The last two bound the error of `alone_m`, and are NaN if nothing does."""
        self._due_ns = time_ns + _REPEAT_NS
        if math.isnan(level_m):
            return
        east_m, north_m, up_m = (enu_axes_at(alone_m) @ (fix_m[:3] - alone_m)).tolist()
        aside_m = math.hypot(east_m, north_m)
        if aside_m <= level_m + _ARM_M and abs(up_m) <= vertical_m + _ARM_M:
            self._doubt = max(self._doubt - 1, -_PATIENCE)
        else:
            self._doubt = min(max(self._doubt, 0) + 1, _MOST_DOUBT)
        self.contradicted = self._doubt >= (1 if self.contradicted else _PATIENCE)
        if self._doubt == -_PATIENCE:
            self._due_ns = time_ns + _PAUSE_NS
        if self.contradicted and not self._warned:
            self._warned = True
            self._diagnostics.warn(_describe(time_ns, aside_m, up_m))

    def snapshot(self) -> Snapshot:
        return {"numbers": np.array([self._due_ns, self._doubt, self.contradicted, self._warned])}

    def restore(self, snapshot: Snapshot) -> None:
        self._due_ns, self._doubt, contradicted, warned = map(int, snapshot.get("numbers", (0, 0, 0, 0)))
        self.contradicted, self._warned = bool(contradicted), bool(warned)


def _describe(time_ns: int, aside_m: float, up_m: float) -> str:
    return (
        f"at {format_utc(time_ns)} the UWB ranges put the vehicle {aside_m:.0f} m beside and {abs(up_m):.0f} m "
        f"{'above' if up_m > 0 else 'below'} where GNSS alone does, so fixes are suspect while that lasts. Unless "
        "reflections have put GNSS that far off, check the anchors' ids and positions, that their heights are "
        "ellipsoidal, that the ranges are in metres, and the stamps."
    )

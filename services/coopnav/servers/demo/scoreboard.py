"""Each vehicle's error against the truth, which the services never see."""

import math
import threading
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from rich import box
from rich.table import Table

from coopnav.gnss.fix import Fix
from coopnav.gnss.frames import enu_axes_at
from coopnav.gnss.positions import Place
from coopnav.gnss.time import from_week
from coopnav.kernel import Vector

_TRUTHS_KEPT = 600  # a fix that comes later than this many epochs is not scored
_SAME_EPOCH_NS = 20_000_000  # a fix's time differs from its epoch's tag by the receiver's clock error


@dataclass(slots=True)
class Errors:
    """Horizontal errors, summed as they come."""

    count: int = 0
    last_m: float = math.nan
    squares_m2: float = 0.0

    def add(self, place: Place, true_ecef_m: Vector) -> None:
        east_m, north_m, _ = enu_axes_at(true_ecef_m) @ (place.ecef_m() - true_ecef_m)
        self.count, self.last_m = self.count + 1, math.hypot(east_m, north_m)
        self.squares_m2 += self.last_m**2

    @property
    def rms_m(self) -> float:
        return math.sqrt(self.squares_m2 / self.count) if self.count else math.nan


@dataclass(slots=True)
class _Score:
    errors: Errors = field(default_factory=Errors)
    alone: Errors = field(default_factory=Errors)  # of the same epochs, solved without neighbours
    bounded: int = 0  # fixes whose error is within twice their stated DRMS
    latest: dict[str, Any] = field(default_factory=dict)
    truths: deque[tuple[int, Vector, Fix | None]] = field(default_factory=lambda: deque(maxlen=_TRUTHS_KEPT))


class Scoreboard:
    """Safe for threads."""

    def __init__(self) -> None:
        self._scores: dict[str, _Score] = {}
        self._lock = threading.Lock()

    def expect(self, vehicle: str, time_ns: int, true_ecef_m: Vector, alone: Fix | None = None) -> None:
        """`alone` is the fix that the vehicle would have had without neighbours."""
        with self._lock:
            self._scores.setdefault(vehicle, _Score()).truths.append((time_ns, true_ecef_m, alone))

    def score(self, fix: dict[str, Any]) -> None:
        """Take a document of /v1/stream."""
        time_ns = from_week(fix["gps_week"], fix["gps_tow_s"])
        with self._lock:
            score = self._scores.get(fix["id"], _Score())
            while score.truths and score.truths[0][0] < time_ns + _SAME_EPOCH_NS:
                true_ns, true_ecef_m, alone = score.truths.popleft()
                if true_ns > time_ns - _SAME_EPOCH_NS:
                    score.errors.add(Place(fix["lat_deg"], fix["lon_deg"], fix["height_m"]), true_ecef_m)
                    score.bounded += score.errors.last_m <= 2 * _drms_m(fix)
                    score.latest = fix
                    if alone:
                        score.alone.add(Place(alone.lat_deg, alone.lon_deg, alone.height_m), true_ecef_m)

    def table(self, most_rows: int | None = None) -> Table:
        table = Table("vehicle", box=box.SIMPLE_HEAD, pad_edge=False)
        for title in ("fixes", "peers", "UWB\nms", "error\nm", "stated\nm", "RMS m\nalone", "RMS m with\ncooperation"):
            table.add_column(title, justify="right")
        with self._lock:
            for vehicle, score in list(self._scores.items())[:most_rows]:
                latest, offset_s = score.latest, score.latest.get("uwb_offset_s")
                counts = (
                    score.errors.count,
                    len(latest.get("baselines", ())),
                    f"{offset_s * 1e3:.0f}" if offset_s else "",
                )
                both_m = (
                    (score.alone.rms_m, score.errors.rms_m) if score.alone.count else (score.errors.rms_m, math.nan)
                )
                figures = (score.errors.last_m, _drms_m(latest), *both_m)
                table.add_row(vehicle, *map(str, counts), *("" if math.isnan(m) else f"{m:.2f}" for m in figures))
        return table

    @property
    def fixes(self) -> int:
        with self._lock:
            return sum(score.errors.count for score in self._scores.values())

    def summary(self) -> str:
        """Of the vehicles that cooperate."""
        with self._lock:
            scores = [score for score in self._scores.values() if score.alone.count]
            if not (count := sum(score.errors.count for score in scores)):
                return "no fix of a cooperating vehicle."
            alone_m = math.sqrt(sum(one.alone.squares_m2 for one in scores) / sum(one.alone.count for one in scores))
            rms_m = math.sqrt(sum(score.errors.squares_m2 for score in scores) / count)
            bounded = sum(score.bounded for score in scores) / count
            return (
                f"{count} fixes of {len(scores)} simulated vehicles: horizontal RMS error {rms_m:.2f} m with "
                f"cooperation and {alone_m:.2f} m alone, {bounded:.0%} within twice the stated error."
            )


def _drms_m(fix: dict[str, Any]) -> float:
    return math.hypot(fix.get("sigma_east_m") or math.nan, fix.get("sigma_north_m") or math.nan)

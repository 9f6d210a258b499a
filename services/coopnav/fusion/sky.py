"""Turns a vehicle's epochs into measurements, keeping the rough position that the corrections need."""

import math

import numpy as np

from coopnav.fusion.measurements import Measurements, correct_path, place_satellites
from coopnav.fusion.options import Options
from coopnav.fusion.point import locate
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.navigation import NavigationStore
from coopnav.gnss.time import SECOND_NS
from coopnav.kernel import Table, Vector
from coopnav.snapshot import Snapshot

_FRESH_NS = 5 * SECOND_NS  # no road vehicle moves far enough in this time to change a correction by a centimetre


class Sky:
    def __init__(self, navigation: NavigationStore, options: Options) -> None:
        self._navigation = navigation
        self._troposphere = options.troposphere
        self._mask_rad = math.radians(options.elevation_mask_deg)
        self._near_m = np.full(3, np.nan)
        self._near_ns = 0

    def measure(self, epoch: Epoch) -> Measurements | None:
        """None until some epoch has had enough satellites to tell roughly where the vehicle is."""
        placed = place_satellites(epoch.signals, epoch.time_ns, self._navigation.orbits)
        if abs(epoch.time_ns - self._near_ns) > _FRESH_NS:
            located_m = locate(placed)
            if not math.isnan(located_m[0]):
                self._near_m = located_m
        return None if math.isnan(self._near_m[0]) else self._corrected(placed, epoch.time_ns, self._near_m)

    def measure_at(self, epoch: Epoch, near_m: Vector) -> Measurements:
        """Another receiver's epoch, corrected for its own place."""
        placed = place_satellites(epoch.signals, epoch.time_ns, self._navigation.orbits)
        return self._corrected(placed, epoch.time_ns, near_m)

    def follow(self, time_ns: int, position_m: Vector) -> None:
        """Take a trusted fix as the place to correct the next epochs for."""
        self._near_ns, self._near_m = time_ns, position_m[:3].copy()

    def snapshot(self) -> Snapshot:
        return {"near_m": self._near_m, "near_ns": np.array(self._near_ns)}

    def restore(self, snapshot: Snapshot) -> None:
        self._near_m, self._near_ns = snapshot["near_m"].copy(), int(snapshot["near_ns"])

    def _corrected(self, placed: Table, tag_ns: int, near_m: Vector) -> Measurements:
        rows = correct_path(placed, tag_ns, near_m, self._navigation.klobuchar, self._troposphere, self._mask_rad)
        return Measurements(tag_ns, rows, near_m)

"""A prior on position from a map: a hypothesis that lies outside every drivable area loses weight."""

import math
from collections.abc import Sequence

import numpy as np

from coopnav.errors import Diagnostics
from coopnav.filters.particles import Cloud, Samples
from coopnav.formats.areas import metres_per_degree
from coopnav.gnss.frames import ecef_to_geodetic, enu_axes_at
from coopnav.kernel import Matrix, Table, Vector, kernel

OFF_ROAD_NATS = 2.0
"""Lost at each update. Maps have gaps, so a track that the signals carry well off the road must be free to go."""

_CELL_M, _CELLS = 0.5, 1024  # of the tile around the vehicle; the prior falls over one cell
_ROAMING_M = 100.0  # from the tile's middle, before another is drawn


class DrivableArea:
    """The union of polygons. Each is a list of closed rings of longitude and latitude: its outline, then its holes."""

    def __init__(self, polygons: Sequence[Sequence[Matrix]], name: str = "the map") -> None:
        self._name = name
        self._rings = [(ring, index > 0) for polygon in polygons for index, ring in enumerate(polygon)]
        corners_deg = np.concatenate([ring for ring, _ in self._rings])
        starts = np.cumsum([0, *(len(ring) for ring, _ in self._rings[:-1])])
        self._lows_deg, self._highs_deg = (pick.reduceat(corners_deg, starts) for pick in (np.minimum, np.maximum))
        self._tile: tuple[Vector, Matrix, Table] | None = None
        self.visited = False
        """Whether any of it has lain within some 250 m of a position that was weighed."""

    def add_log_prior(self, centre_m: Vector, offsets_m: Cloud, log_weights: Samples) -> None:
        """For points at an ECEF centre plus the first three rows of their columns. Heights do not count."""
        if self._tile is None or np.linalg.norm(centre_m[:3] - self._tile[0]) > _ROAMING_M:
            self._tile = centre_m[:3].copy(), enu_axes_at(centre_m)[:2] / _CELL_M, self._draw(centre_m)
        middle_m, axes, tile = self._tile
        origin = axes @ (centre_m[:3] - middle_m) + _CELLS / 2
        _add_from_tile(tile, origin, axes.astype(np.float32) @ offsets_m[:3], log_weights)

    def warn_if_unvisited(self, diagnostics: Diagnostics) -> None:
        """Call after the last fix."""
        if not self.visited:
            diagnostics.warn(f"{self._name}: no fix came near its areas. GeoJSON has the longitude first.")

    def _draw(self, centre_m: Vector) -> Table:
        """From the rings that reach the tile alone, since a map may be of a whole region."""
        lat_rad, lon_rad, _ = ecef_to_geodetic(centre_m)
        cell_deg = _CELL_M / metres_per_degree(lat_rad)
        low_deg, high_deg = (np.degrees([lon_rad, lat_rad]) + side * cell_deg * _CELLS / 2 for side in (-1, 1))
        crossings = np.zeros((_CELLS, _CELLS + 1), np.int32)
        for at in np.flatnonzero(((self._lows_deg < high_deg) & (self._highs_deg > low_deg)).all(axis=1)):
            corners = (_wound(*self._rings[at]) - low_deg) / cell_deg
            _mark_crossings(np.hstack([corners[:-1], corners[1:]]), crossings)
        inside = crossings.cumsum(axis=1)[:, :-1] > 0
        self.visited |= bool(inside.any())
        return np.where(inside, np.float32(0), np.float32(-OFF_ROAD_NATS))


def _wound(ring: Matrix, hole: bool) -> Matrix:
    """Outlines anticlockwise and holes clockwise, so that a point's winding number counts the areas that hold it."""
    east, north = (ring - ring[0]).T
    return ring[::-1] if (east[:-1] @ north[1:] > east[1:] @ north[:-1]) == hole else ring


@kernel
def _mark_crossings(edges: Matrix, crossings: Table) -> None:
    """Each row's running sum becomes the winding number."""
    rows, columns = crossings.shape
    for edge in edges:
        first, end = math.ceil(min(edge[1], edge[3])), math.ceil(max(edge[1], edge[3]))
        for row in range(max(first, 0), min(end, rows)):
            column = edge[0] + (row - edge[1]) / (edge[3] - edge[1]) * (edge[2] - edge[0])
            crossings[row, min(max(math.ceil(column), 0), columns - 1)] += 1 if edge[3] < edge[1] else -1


@kernel(fastmath=True)
def _add_from_tile(tile: Table, origin: Vector, places: Table, log_weights: Samples) -> None:
    last = len(tile) - 1.001
    for at in range(len(log_weights)):
        east, north = min(max(origin[0] + places[0, at], 0.0), last), min(max(origin[1] + places[1, at], 0.0), last)
        column, row = int(east), int(north)
        below = tile[row, column] + (east - column) * (tile[row, column + 1] - tile[row, column])
        above = tile[row + 1, column] + (east - column) * (tile[row + 1, column + 1] - tile[row + 1, column])
        log_weights[at] += below + (north - row) * (above - below)

"""Areas from GeoJSON (RFC 7946): polygons as they are, and lines as roads of some width."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.json_document import read_json
from coopnav.gnss.constants import EARTH_ECCENTRICITY_SQUARED, EARTH_RADIUS_M
from coopnav.kernel import Matrix, Vector

MAX_BYTES = 64 << 20
ROAD_WIDTH_M = 10.0
"""Of a line whose feature has no `width`: two lanes and room to park."""

_WIDEST_ROAD_M = 200.0
_KINDS = {kind.lower(): kind for kind in ("Polygon", "MultiPolygon", "LineString", "MultiLineString")}
_CAP_ANGLES = np.linspace(-math.pi / 2, math.pi / 2, 5)

Polygon = list[Matrix]
"""Closed rings of longitude and latitude in degrees: the outline, then any holes."""


def read_areas(path: Path, diagnostics: Diagnostics) -> list[Polygon]:
    polygons: list[Polygon] = []
    for place, geometry, properties in _geometries(read_json(path, diagnostics, MAX_BYTES, "GeoJSON"), str(path), {}):
        stated, coordinates = geometry.get("type"), geometry.get("coordinates")
        kind = _KINDS.get(str(stated).strip().lower())
        try:
            if kind in ("Polygon", "MultiPolygon"):
                parts = [coordinates] if kind == "Polygon" else coordinates
                polygons += [[_ring(ring) for ring in part] for part in parts if len(part)]
            elif kind in ("LineString", "MultiLineString"):
                width_m = _width_m(properties, place, diagnostics)
                for line in [coordinates] if kind == "LineString" else coordinates:
                    polygons += _road(_positions(line, 2), width_m)
            else:
                diagnostics.skip("not an area or a line", f"{place}: its geometry's type is {stated!r:.40}")
        except (TypeError, KeyError, OverflowError):
            raise CoopnavError(f"{place}: its coordinates are not those of a {kind}. Mend or remove it.") from None
        except ValueError as error:
            raise CoopnavError(f"{place}: {error}.") from None
    if not polygons:
        raise CoopnavError(f"{path}: it holds no Polygon or LineString. Give the drivable areas as GeoJSON.")
    return polygons


def metres_per_degree(lat_rad: float) -> Vector:
    """Of longitude and of latitude."""
    flattened = 1 - EARTH_ECCENTRICITY_SQUARED * math.sin(lat_rad) ** 2
    across_m = math.radians(EARTH_RADIUS_M) / math.sqrt(flattened)
    return np.array([across_m * math.cos(lat_rad), across_m * (1 - EARTH_ECCENTRICITY_SQUARED) / flattened])


def _geometries(node: Any, place: str, properties: Any) -> Iterator[tuple[str, Any, Any]]:
    """Each geometry with the place to name in a message, and its feature's properties."""
    if not isinstance(node, dict):
        yield place, {}, {}
    elif isinstance(node.get("features"), list):
        for number, feature in enumerate(node["features"], 1):
            yield from _geometries(feature, f"{place}, feature {number}", {})
    elif "geometry" in node:
        yield from _geometries(node.get("geometry"), place, node.get("properties"))
    elif isinstance(node.get("geometries"), list):
        for geometry in node["geometries"]:
            yield from _geometries(geometry, place, properties)
    else:
        yield place, node, properties


def _positions(coordinates: Any, fewest: int) -> Matrix:
    try:
        positions = np.array([position[:2] for position in coordinates], float)
    except ValueError:
        raise TypeError from None
    if len(positions) < fewest or positions.shape[1:] != (2,):
        raise ValueError(f"a ring or line has fewer than {fewest} positions. Mend or remove it")
    if len(wild := positions[~(np.abs(positions) <= (180, 90)).all(axis=1)]):
        raise ValueError(f"{wild[0].tolist()} is no longitude and latitude. Export the map in WGS 84 (EPSG:4326)")
    return positions


def _ring(coordinates: Any) -> Matrix:
    positions = _positions(coordinates, 3)
    return np.vstack([positions, positions[:1]])


def _width_m(properties: Any, place: str, diagnostics: Diagnostics) -> float:
    """OpenStreetMap writes widths as text, sometimes with the unit."""
    stated = properties.get("width") if isinstance(properties, dict) else None
    if stated is None:
        return ROAD_WIDTH_M
    try:
        width_m = float(str(stated).strip().removesuffix("m").replace(",", "."))
    except ValueError:
        width_m = math.nan
    if not 0 < width_m <= _WIDEST_ROAD_M:
        diagnostics.skip(
            "unusable width", f"{place}: {stated!r:.40} is no width in metres, so {ROAD_WIDTH_M:g} is taken"
        )
        return ROAD_WIDTH_M
    return width_m


def _road(line_deg: Matrix, width_m: float) -> list[Polygon]:
    """Each stretch as a bar with rounded ends, so that bends leave no gap."""
    scale = metres_per_degree(math.radians(line_deg[0, 1]))
    east_m, north_m = (np.diff(line_deg, axis=0) * scale).T
    angles = np.arctan2(north_m, east_m)[:, None] + _CAP_ANGLES
    cap_deg = width_m / 2 * np.stack([np.cos(angles), np.sin(angles)], axis=2) / scale
    ahead, behind = line_deg[1:, None] + cap_deg, line_deg[:-1, None] - cap_deg
    return [[ring] for ring in np.concatenate([ahead, behind, ahead[:, :1]], axis=1)]

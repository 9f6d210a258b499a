import json
from dataclasses import replace

import numpy as np
import pymap3d
import pytest

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.areas import read_areas
from coopnav.fusion.drivable import OFF_ROAD_NATS, DrivableArea
from coopnav.fusion.engine import Engine
from coopnav.fusion.options import PARTICLE_FILTERS, Options
from coopnav.gnss.positions import Place
from coopnav.gnss.signals import System
from coopnav.simulator.routes import Parked
from tests.support.driving import OPEN, drive, error_enu_m, push

ORIGIN = 47.07, 15.44, 400.0


def positions(*points_m):
    return [list(pymap3d.enu2geodetic(east_m, north_m, 0, *ORIGIN)[1::-1]) for east_m, north_m in points_m]


def square(east_m, half_m):
    return positions(*((east_m + x * half_m, y * half_m) for x, y in ((-1, -1), (-1, 1), (1, 1), (1, -1), (-1, -1))))


def feature(kind, coordinates, **properties):
    return {"type": "Feature", "properties": properties, "geometry": {"type": kind, "coordinates": coordinates}}


def read(folder, document, diagnostics=None, encoding="utf-8"):
    (path := folder / "map.geojson").write_text(
        document if isinstance(document, str) else json.dumps(document), encoding
    )
    return read_areas(path, diagnostics or Diagnostics())


def drivable(area, east_m, north_m):
    centre_m, point_m = (np.array(pymap3d.enu2ecef(*at, *ORIGIN)) for at in ((east_m + 7, 20, 0), (east_m, north_m, 9)))
    log_weights = np.zeros(1, np.float32)
    area.add_log_prior(centre_m, (point_m - centre_m)[:, None].astype(np.float32), log_weights)
    return {0.0: True, -OFF_ROAD_NATS: False}[float(log_weights[0])]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_prior_is_level_on_the_union_of_areas_and_roads_and_lower_elsewhere(tmp_path, encoding):
    features = [
        feature("Polygon", [square(0, 30), square(0, 10)]),
        feature("MultiPolygon", [[square(35, 10)[::-1]], [square(3000, 5)[:-1]]]),
        feature("LineString", positions((100, 0), (200, 0), (200, 90)), width="6 m"),
        feature("MultiLineString", [positions((-900, 50), (900, 50))]),
        feature("Point", positions((0, 0))[0]),
    ]
    diagnostics = Diagnostics()
    area = DrivableArea(read(tmp_path, {"type": "FeatureCollection", "features": features}, diagnostics, encoding))
    inside = (20, 0), (28, 0), (44, 9), (3004, 4), (150, 2.2), (201.5, -1.5), (202, 80), (-500, 54.2)
    outside = (0, 0), (9, -9), (46, 0), (0, 31), (3006, 0), (150, 3.8), (-500, 55.8), (1500, 50)
    assert [drivable(area, *at) for at in inside + outside] == [True] * len(inside) + [False] * len(outside)
    assert diagnostics.skipped == {"not an area or a line": 1}


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ("", "it is empty"),
        ('{"type": "Polygon",\n "coordinates": [[', "line 2"),
        ("[" * 100_000, "nested too deeply"),
        ([], "no Polygon or LineString"),
        (feature("Polygon", [[[533e3, 5213e3]] * 4]), "WGS 84"),
        (feature("Polygon", [[[15, 47], [15, None], [16, 48]]]), "no longitude and latitude"),
        ({"features": [feature("Polygon", [square(0, 1)]), feature("Polygon", square(0, 1))]}, "feature 2: its coord"),
        (feature("LineString", positions((0, 0))), "fewer than 2"),
        (feature("MultiPolygon", None), "not those of a MultiPolygon"),
    ],
    ids=range(9),
)
def test_a_bad_map_is_refused_with_its_place_and_cause(tmp_path, document, cause):
    with pytest.raises(CoopnavError, match=rf"map\.geojson.*{cause}"):
        read(tmp_path, document)


@pytest.mark.parametrize("name", PARTICLE_FILTERS)
def test_a_particle_filter_leans_towards_a_road_beside_it_and_ignores_one_far_off(name):
    steps = drive(40, replace(OPEN, origin=Place(*ORIGIN), systems=(System.GPS,)), route=Parked())

    def east_m(area=None):
        fixes = push(Engine(Options(filter=name), drivable=area), steps)
        return np.mean([error_enu_m(fix, step)[0] for fix, step in zip(fixes[10:], steps[10:], strict=True)])

    alone_m = east_m()
    beside, far = (DrivableArea([[np.array(square(alone_m + gap_m + 10, 10))]]) for gap_m in (0, 30))
    assert east_m(beside) > alone_m + 0.25 and east_m(far) == pytest.approx(alone_m, abs=0.5)


def test_a_type_may_be_in_any_case_and_an_unknown_one_is_named(tmp_path):
    features, diagnostics = [feature(" polygon", [square(0, 1)]), feature("Polygone", [square(0, 1)])], Diagnostics()
    assert len(read(tmp_path, {"features": features}, diagnostics)) == 1
    assert "feature 2: its geometry's type is 'Polygone'" in diagnostics.warnings[0]
    with pytest.raises(CoopnavError, match="saved as UTF-8"):
        read(tmp_path, '{"name": "表通り"}', encoding="cp932")

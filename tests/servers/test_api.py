"""The REST routes, on fixes whose values are known."""

import csv
import io
import math
from itertools import islice
from xml.etree import ElementTree

import numpy as np
import pytest

from coopnav.gnss.fix import COLUMNS, RECEIVER_COLUMNS, SIGNAL_USE, SNAPSHOT_COLUMNS, UWB_COLUMNS
from coopnav.gnss.peers import Baseline
from tests.support.fleet import START_NS, drive, fix_at, fuse, ranges_at
from tests.support.stack import api_only, eventually

SIGNALS = np.array([(5, 323, 120.5, 45.25, 41.0, math.nan, False)], SIGNAL_USE)
BASELINE = Baseline(START_NS, "fiji", 3.0, 4.0, 0.0, 0.5, "code")


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with api_only(tmp_path_factory.mktemp("api"), max_listeners=2) as client:
        send(client, "long", [fix_at(second, lon_deg=7 + second / 1e5) for second in range(1200)])
        send(client, "fiji", [fix_at(0, lat_deg=-17.0, lon_deg=179.5)])
        send(client, "full", [ranges_at(0), fix_at(0.5, uwb_offset_s=0.1, signals=SIGNALS, baselines=(BASELINE,))])
        send(client, "blind", drive(2)[-1:])
        yield client


def send(api, vehicle, records):
    api.with_store(lambda store: fuse(store, vehicle, records))


def ids(page):
    return [item["id"] for item in page["items"]]


def test_pvt_has_the_columns_of_a_fixes_file_and_its_age(api):
    pvt = api.get("/v1/vehicles/full/pvt")
    assert set(pvt) == {*COLUMNS, *UWB_COLUMNS, *RECEIVER_COLUMNS, *SNAPSHOT_COLUMNS, "age_s"}
    assert (pvt["gps_week"], pvt["gps_tow_s"], pvt["utc"]) == (2369, 122400.5, "2025-06-02T09:59:42.500Z")
    assert (pvt["lat_deg"], pvt["uwb_offset_s"], pvt["hpl_m"], pvt["status"]) == (45.0, 0.1, None, "measured")
    assert 0 <= pvt["age_s"] < 300


def test_a_vehicle_shows_its_signals_and_baselines(api):
    assert api.get("/v1/vehicles/full")["signals"] == [
        {"satellite": "G05", "signal": "1C", "azimuth_deg": 120.5, "elevation_deg": 45.25}
        | {"cn0_dbhz": 41.0, "residual_m": None, "used": False}
    ]
    (neighbour,) = api.get("/v1/vehicles/full/neighbours")["items"]
    assert (neighbour["peer"], neighbour["range_m"], neighbour["status"]) == ("fiji", 5.0, "code")


def test_a_vehicle_without_a_fix_says_why(api):
    response = api.http.get("/v1/vehicles/blind/pvt")
    assert response.status_code == 404 and "has no fix yet. Its last warning" in response.json()["detail"]
    assert api.get("/v1/vehicles")["items"][0] == {"id": "blind", "pvt": None, "baselines": []}
    assert api.track("blind") == []


def test_pages_hold_every_vehicle_once(api):
    first = api.get("/v1/vehicles", limit=2)
    second = api.get("/v1/vehicles", limit=2, cursor=first["next"])
    assert (ids(first), ids(second), second["next"]) == (["blind", "fiji"], ["full", "long"], None)


@pytest.mark.parametrize(
    ("bbox", "expected"),
    [
        ("6,44,7.001,46", ["full"]),
        ("179,-20,-179,-10", ["fiji"]),
        ("-180,-90,180,90", ["fiji", "full", "long"]),
        ("0,0,1,1", []),
    ],
)
def test_a_box_selects_by_the_latest_fix(api, bbox, expected):
    assert ids(api.get("/v1/vehicles", bbox=bbox)) == expected


def test_a_track_is_whole_without_a_range_and_includes_both_bounds_with_one(api):
    assert [fix["gps_tow_s"] for fix in api.track("long")] == list(range(122400, 123600))
    span = {"from": "2025-06-02T10:00:00Z", "to": "2025-06-02T12:00:02+02:00"}
    assert [fix["gps_tow_s"] for fix in api.get("/v1/vehicles/long/track", **span)["items"]] == [122418, 122419, 122420]
    assert [fix["gps_tow_s"] for fix in api.get("/v1/vehicles/long/track", last=2)["items"]] == [123598, 123599]


def test_a_track_comes_in_every_format(api):
    def as_format(name, vehicle="long"):
        return api.http.get(f"/v1/vehicles/{vehicle}/track", params={"format": name})

    rows = list(csv.DictReader(io.StringIO(as_format("csv").text)))
    assert len(rows) == 1200 and float(rows[-1]["lon_deg"]) == 7.01199
    assert as_format("geojson").json()["features"][-1]["geometry"]["coordinates"] == [7.01199, 45.0, 3.0]
    assert len(ElementTree.fromstring(as_format("gpx").content).findall(".//{*}trkpt")) == 1200
    assert float(next(csv.DictReader(io.StringIO(as_format("csv", "full").text)))["uwb_offset_s"]) == 0.1


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/v1/vehicles/nobody/pvt", 404, "no vehicle nobody"),
        ("/v1/vehicles/nobody/track", 404, "no vehicle nobody"),
        ("/v1/vehicles/{p0}/pvt", 422, "path id"),
        ("/v1/vehicles?limit=1001", 422, "query limit"),
        ("/v1/vehicles?bbox=22.2,114.1,22.4,114.3", 422, "WEST,SOUTH,EAST,NORTH"),
        ("/v1/vehicles/long/track?from=yesterday", 422, "ISO 8601"),
        ("/v1/vehicles/long/track?from=2026-01-01&to=2025-01-01", 422, "later than"),
        ("/v1/vehicles/long/track?format=xls", 422, "'csv'"),
        ("/v2", 404, "Not Found"),
    ],
)
def test_an_error_is_a_problem_document(api, path, status, words):
    response = api.http.get(path)
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json")
    assert response.json()["status"] == status and words in response.json()["detail"]


def test_a_body_past_the_limit_is_refused(api):
    assert api.http.request("DELETE", "/v1/vehicles/long", content=bytes(2**20 + 1)).status_code == 413


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "rebound.example"}, 403),
        ({"Host": "127.0.0.1.example"}, 403),
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "localhost:9", "Origin": "http://localhost:9"}, 200),
        ({"Host": "[::1]:9"}, 200),
    ],
)
def test_without_tokens_other_sites_pages_are_refused(api, headers, status):
    assert api.http.get("/v1/vehicles", headers=headers).status_code == status


def test_the_manual_of_the_api_needs_no_internet(api):
    page = api.http.get("/docs").text
    assert "https://" not in page and api.http.get("/docs/static/swagger-ui-bundle.js").is_success


def test_the_stream_gives_new_fixes_of_the_chosen_vehicles_and_has_a_limit(api):
    with api.events(vehicle="x") as chosen, api.events(bbox="0,0,10,10", interval_s=3600) as thinned:
        assert api.http.get("/v1/stream").status_code == 429
        send(api, "y", [fix_at(0), fix_at(1, lat_deg=1.0), fix_at(2, lat_deg=2.0)])
        assert next(thinned)["lat_deg"] == 1.0
        send(api, "x", [fix_at(0, lat_deg=3.0), fix_at(1, baselines=(BASELINE,))])
        assert next(thinned)["lat_deg"] == 3.0
        assert [(event["id"], len(event["baselines"])) for event in islice(chosen, 2)] == [("x", 0), ("x", 1)]
    eventually(lambda: api.http.send(api.http.build_request("GET", "/v1/stream"), stream=True).is_success)
    assert [api.http.delete(f"/v1/vehicles/{name}").status_code for name in "xyx"] == [204, 204, 404]

"""/v1/anchors on a real Redis."""

import pytest

from coopnav.gnss.positions import Place
from coopnav.gnss.uwb import MAX_ANCHORS, Anchor
from coopnav.runtime.access import Grant, Scope
from coopnav.runtime.anchors import AnchorStore
from coopnav.runtime.inbox import Inbox
from coopnav.runtime.v1.fusion_pb2 import Hello
from coopnav.runtime.v1.stored_pb2 import Entry
from coopnav.runtime.wire import record_to_wire
from coopnav.servers.fusion.intake import Intake
from tests.support.fleet import fix_at, ranges_at
from tests.support.stack import api_only

PLACE = {"lat_deg": 45.0625, "lon_deg": 7.6622, "height_m": 295.5}
ADMIN_TOKEN = "a-token-for-these-tests-only"


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with api_only(tmp_path_factory.mktemp("api"), admin_token=ADMIN_TOKEN) as client:
        yield client


@pytest.fixture
def http(api):
    yield api.http
    api.with_store(lambda store: store.call("DEL", "coopnav:{fleet}:anchors"))


def test_an_anchor_is_added_moved_read_and_deleted(http):
    assert http.put("/v1/anchors/gate 1/é", json=PLACE).status_code == 201
    assert http.put("/v1/anchors/gate 1/é", json=PLACE | {"height_m": 1.0}).status_code == 200
    assert http.get("/v1/anchors/gate 1/é").json() == {"anchor_id": "gate 1/é", **PLACE, "height_m": 1.0}
    assert [http.delete("/v1/anchors/gate 1/é").status_code for _ in range(2)] == [204, 404]
    assert http.get("/v1/anchors/gate 1/é").headers["content-type"] == "application/problem+json"


def test_one_or_many_are_posted_and_listed_by_page_and_area(http):
    assert http.post("/v1/anchors", json={"anchor_id": 3, **PLACE, "lat_deg": 10}).status_code == 201
    http.post("/v1/anchors", json=[{"anchor_id": "b", **PLACE}, {"id": "a", **PLACE}]).raise_for_status()
    page = http.get("/v1/anchors", params={"limit": 2}).json()
    rest = http.get("/v1/anchors", params={"cursor": page["next"]}).json()
    assert [item["anchor_id"] for item in page["items"] + rest["items"]] == ["3", "a", "b"] and rest["next"] is None
    assert len(http.get("/v1/anchors", params={"bbox": "7,45,8,46"}).json()["items"]) == 2
    assert http.post("/v1/anchors", json=page).json()["items"] == page["items"]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"lat_deg": 127.0, "lon_deg": 37.5}, "swapped"),
        ({"anchor_id": "x" * 33}, "32 bytes"),
        ({"anchor_id": "a"}, "given 2 times"),
        ({"height_m": None}, "height_m"),
    ],
)
def test_a_list_with_one_bad_anchor_stores_none(http, fault, words):
    response = http.post("/v1/anchors", json=[{"anchor_id": "a", **PLACE}, {"anchor_id": "b", **PLACE, **fault}])
    assert response.status_code == 422 and words in response.json()["detail"]
    assert http.get("/v1/anchors").json()["items"] == []


def test_there_is_a_limit_but_an_anchor_can_still_be_moved_at_it(http):
    http.post("/v1/anchors", json=[{"anchor_id": str(at), **PLACE} for at in range(MAX_ANCHORS)]).raise_for_status()
    assert [http.put(f"/v1/anchors/{name}", json=PLACE).status_code for name in ("more", "7")] == [429, 200]


def test_an_anchor_reaches_a_vehicle_just_before_its_first_range_whatever_the_batches(with_store):
    async def scenario(store):
        await AnchorStore(store).put([Anchor("é", Place(**PLACE))])
        records = [record_to_wire(record) for record in (fix_at(0), ranges_at(0.5), ranges_at(0.6), fix_at(1))]
        receipt = await Intake(store, Inbox(store), Hello(vehicle="a")).take(records, Grant(Scope.ADMIN))
        stored = await store.call("XRANGE", store.partition("a").inbox, "-", "+")
        entries = [Entry.FromString(fields[b"d"]) for _, fields in stored]
        kinds = [record.WhichOneof("kind") for entry in entries for record in entry.records]
        assert (kinds, receipt.accepted) == (["fix", "anchor", "uwb", "uwb", "fix"], 4)

    with_store(scenario)


def test_a_token_is_needed(http):
    assert http.put("/v1/anchors/a", json=PLACE, headers={"Authorization": ""}).status_code == 401
    assert http.get("/v1/anchors", headers={"Authorization": ""}).status_code == 401

"""The exchange in a running system: vehicles of the fleet, a station, and outside agents by REST, gRPC and UDP."""

import math
import queue
import socket
from contextlib import ExitStack
from dataclasses import asdict, replace
from itertools import count

import grpc
import pytest

from coopnav.exchange import geonet
from coopnav.exchange.decoder import StreamDecoder
from coopnav.exchange.encoder import StreamEncoder
from coopnav.gnss.peers import PeerEpoch, PeerState, station_id
from coopnav.gnss.positions import Place, SurveyedPosition
from coopnav.runtime.v1.exchange_pb2 import Outgoing
from coopnav.runtime.v1.exchange_pb2_grpc import ExchangeStub
from coopnav.runtime.wire import to_wire
from coopnav.simulator.city import OPEN_SKY
from coopnav.simulator.fleet import Scenario, Vehicle, simulate_fleet
from coopnav.simulator.routes import Parked
from tests.support.cem import offer
from tests.support.stack import eventually, services

OCTETS = {"Content-Type": "application/octet-stream"}
_districts = count(1)


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    settings = {"udp_port": port, "neighbours": 3, "udp_allow": "127.0.0.1/32"}
    with services(tmp_path_factory.mktemp("data"), "fusion", "exchange", **settings) as running:
        running.udp = ("127.0.0.1", port)
        yield running


class District:
    """Receivers parked along a street, far from those of any other test. Those in `outside` have no uplink."""

    def __init__(self, stack, links, east_m, outside=(), alone=()):
        self.stack, self.scenario = stack, Scenario(origin=Place(45.0, float(next(_districts)), 300.0), city=OPEN_SKY)
        self._fleet = simulate_fleet(self.scenario, [Vehicle(name, Parked(at, 0, 1.5)) for name, at in east_m.items()])
        self._encoders = {name: StreamEncoder(name) for name in outside}
        self._uplinks = {
            name: links.enter_context(stack.uplink(name, alone=name in alone)) for name in east_m if name not in outside
        }
        self.steps = {}

    def tick(self):
        """Send the next epoch of the fleet's vehicles."""
        self.steps = {step.vehicle: step for step in next(self._fleet)}
        for name, uplink in self._uplinks.items():
            for record in self.steps[name].records:
                uplink.send(record)
        week, tow_s = divmod(self.steps[name].epoch.time_ns / 1e9, 604_800)
        for name in self._uplinks:
            pvt = lambda name=name: self.stack.http.get(f"/v1/vehicles/{name}/pvt").json()  # noqa: E731
            eventually(lambda pvt=pvt: pvt().get("gps_tow_s", 0) > tow_s - 0.1, what=f"the fix of week {week}")

    def frame(self, name, surveyed=False):
        step = self.steps[name]
        state = replace(PeerState.of_station(step.epoch.time_ns, step.truth.place), surveyed=surveyed)
        return self._encoders[name].encode(PeerEpoch(name, step.epoch, state))

    def neighbours(self, name):
        return {item["peer"]: item for item in self.stack.get(f"/v1/vehicles/{name}/neighbours")["items"]}

    def until(self, condition):
        return eventually(lambda: self.tick() or condition())


@pytest.fixture
def links():
    with ExitStack() as opened:
        yield opened


def dropped(stack, reason):
    return stack.metric("coopnav_drops_total", reason=f"CEM: {reason}")


def test_frames_go_to_the_nearest_in_range_and_never_to_a_vehicle_that_is_alone(stack, links):
    street = {"a": 0, "b": 10, "c": 25, "d": 45, "e": 200, "far": 520, "shy": 5}
    district = District(stack, links, street, alone=["shy"])
    district.until(lambda: set(district.neighbours("a")) == {"b", "c", "d"} and "e" in district.neighbours("d"))
    assert district.neighbours("a")["c"]["east_m"] == pytest.approx(25, abs=2)
    assert district.neighbours("far") == district.neighbours("shy") == {}


def test_a_listed_station_serves_vehicles_kilometres_away_until_it_is_deleted(stack, links):
    district = District(stack, links, {"rsu-1": 0, "van": 4000})
    surveyed = asdict(district.scenario.to_place((0, 0, 1.5)))
    assert stack.http.put("/v1/stations/rsu-1", json=surveyed).status_code == 201
    assert stack.get("/v1/stations")["items"] == [{"id": "rsu-1", "cem_station_id": station_id("rsu-1"), **surveyed}]
    district.until(lambda: stack.get("/v1/vehicles/van/pvt")["sigma_east_m"] < 0.35)
    fix = stack.get("/v1/vehicles/van/pvt")
    position_m = Place(fix["lat_deg"], fix["lon_deg"], fix["height_m"]).ecef_m()
    assert math.dist(position_m, district.steps["van"].truth.position_m) < 1.5
    assert district.neighbours("van")["rsu-1"]["range_m"] == pytest.approx(4000, abs=1)
    assert [stack.http.delete("/v1/stations/rsu-1").status_code for _ in range(2)] == [204, 404]


def test_a_station_that_lists_itself_cannot_spoil_the_list(stack):
    assert stack.send("mine", [SurveyedPosition(Place(10, 20, -3000))]).refused == 1
    assert stack.send("west", [SurveyedPosition(Place(10, -200, 5))]).refused == 0
    assert [(one["id"], one["lon_deg"]) for one in stack.get("/v1/stations")["items"]] == [("west", 160)]
    stack.http.delete("/v1/stations/west").raise_for_status()


def test_a_listener_without_a_name_is_asked_for_one(stack):
    assert "give `sender`" in stack.http.post("/v1/cem?near=45,7,300").json()["detail"]


def test_an_outside_agent_sends_and_receives_by_rest(stack, links):
    district = District(stack, links, {"taxi": 0, "bus": 30}, outside=["bus"])

    def exchanged():
        stack.http.post("/v1/cem?sender=bus", content=district.frame("bus"), headers=OCTETS).raise_for_status()
        return "bus" in district.neighbours("taxi") and stack.get("/v1/cem", sender="bus")["items"]

    assert StreamDecoder().decode(bytes.fromhex(district.until(exchanged)[0])).peer == "taxi"
    assert district.neighbours("taxi")["bus"]["range_m"] == pytest.approx(30, abs=2)
    as_another = stack.http.post("/v1/cem?sender=taxi", content=StreamEncoder("bus").encode(offer(0)), headers=OCTETS)
    assert as_another.status_code == 422 and f"must send as station {station_id('taxi')}" in as_another.text


def test_an_outside_agent_sends_and_receives_by_grpc_and_a_bad_frame_does_not_end_its_stream(stack, links):
    district, outgoing = District(stack, links, {"cab": 0, "tram": 30}, outside=["tram"]), queue.Queue()
    channel = links.enter_context(grpc.insecure_channel(stack.grpc["exchange"], [("grpc.enable_http_proxy", 0)]))
    replies = ExchangeStub(channel).Share(iter(outgoing.get, None))
    links.callback(outgoing.put, None)
    outgoing.put(Outgoing(sender="tram", near=to_wire(district.scenario.origin)))
    outgoing.put(Outgoing(cem=b"\x02\x02 a CAM"))
    assert next(replies).refused.startswith("foreign")
    district.until(lambda: outgoing.put(Outgoing(cem=district.frame("tram"))) or "tram" in district.neighbours("cab"))
    for _ in range(3):
        district.tick()
    assert StreamDecoder().decode(next(replies).cem).peer == "cab"


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_udp_sender_is_answered_in_its_own_form_and_is_never_taken_for_a_station(stack, links, wrapped):
    car, radio = f"coach-{wrapped}", str(1000 + wrapped)
    district = District(stack, links, {car: 0, radio: 30}, outside=[radio])
    port = links.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
    port.settimeout(0.2)

    def exchanged():
        frame = district.frame(radio, surveyed=True)
        port.sendto(geonet.wrap(frame, None) if wrapped else frame, stack.udp)
        try:
            return radio in district.neighbours(car) and port.recv(9000)
        except TimeoutError:
            return None

    packet = district.until(exchanged)
    assert geonet.is_wrapped(packet) == wrapped and StreamDecoder().decode(geonet.unwrap(packet)[0]).peer == car
    assert stack.get(f"/v1/vehicles/{car}/pvt")["sigma_east_m"] > 0.6  # a station would halve it


def test_bad_udp_packets_are_counted_by_reason_and_stop_nothing(stack):
    encoder, state = StreamEncoder("77"), PeerState(offer(0).epoch.time_ns, Place(-20, 20, 0))
    old, first, following = (encoder.encode(offer(tenth, state=state)) for tenth in (-100, 0, 1))
    orphans = StreamEncoder("78")
    packets = {
        "truncated": [first[:40]],
        "oversized": [first + bytes(6000)],
        "foreign": [b"GET / HTTP/1.1"],
        "duplicate": [first, following, following],
        "stale": [old],
        "no I frame": [orphans.encode(offer(0)) and orphans.encode(offer(1))],
        "no position": [StreamEncoder("79", version_1=True).encode(offer(0))],
        "rate limit": [StreamEncoder("80").encode(offer(0))[:20]] * 150,
    }
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as port:
        for packet in (packet for group in packets.values() for packet in group):
            port.sendto(packet, stack.udp)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as port:
        port.bind(("127.0.0.2", 0))
        port.sendto(first, stack.udp)
    for reason in (*packets, "address not allowed"):
        eventually(lambda reason=reason: dropped(stack, reason), 20, reason)
    assert stack.http.get("/readyz").is_success and not dropped(stack, "failure")


def test_rest_decode_followed_by_encode_gives_the_same_bytes(stack):
    frame = StreamEncoder("car-1").encode(offer(0))
    described = stack.http.post("/v1/cem/decode", content=frame, headers=OCTETS).json()
    encoded = stack.http.post("/v1/cem/encode", json=described)
    assert (encoded.content, encoded.headers["content-type"]) == (frame, "application/octet-stream")
    for route, body in (("", frame[:-3]), ("/decode", b""), ("/encode", b"{"), ("/encode", b"[" * 9999)):
        refused = stack.http.post(f"/v1/cem{route}", content=body, headers=OCTETS)
        assert (refused.status_code, refused.headers["content-type"]) == (422, "application/problem+json")

"""The live path on a Redis Cluster of three nodes."""

from contextlib import ExitStack

import pytest
import redis

from coopnav.errors import Diagnostics
from coopnav.formats.sources import read_records
from coopnav.gnss.positions import Place
from coopnav.simulator.city import OPEN_SKY
from coopnav.simulator.fleet import Scenario, Vehicle, simulate_fleet
from coopnav.simulator.routes import Parked
from tests.support.command import coopnav
from tests.support.fleet import as_served, drive, served, solved
from tests.support.outside import recording
from tests.support.stack import eventually, free_port, redis_server, up

SLOTS = 16384


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    with ExitStack() as running:
        clients, first = [], None
        for index in range(3):
            bus_port = free_port()
            options = ("--cluster-enabled", "yes", "--cluster-port", bus_port)
            server = running.enter_context(redis_server(tmp_path_factory.mktemp("node"), *options))
            client = running.enter_context(redis.Redis.from_url(server.url))
            client.url, first = server.url, first or (server.port, bus_port)
            client.execute_command("CLUSTER", "ADDSLOTSRANGE", index * SLOTS // 3, (index + 1) * SLOTS // 3 - 1)
            client.execute_command("CLUSTER", "MEET", "127.0.0.1", *first)
            clients.append(client)
        eventually(lambda: all(b"cluster_state:ok" in one.execute_command("CLUSTER", "INFO") for one in clients))
        yield clients


@pytest.fixture(scope="module")
def stack(nodes, tmp_path_factory):
    with up(tmp_path_factory.mktemp("data"), redis_url=nodes[0].url) as running:
        yield running


def test_a_real_drive_gives_the_fixes_of_solve(stack):
    folder = recording("drives/hk-tst-2021")
    files = [folder / "20210517.light-urban.tste.ublox.f9p.obs.gz", folder / "hksc137c.nav.gz"]
    coopnav("agent", *files, "--vehicle", "f9p", "--server", stack.server, "--speed", 0)
    assert served(stack, "f9p") == as_served(solved(read_records(files, Diagnostics())))


def test_vehicles_on_every_node_are_listed_streamed_counted_and_deleted(stack, nodes):
    names, log = [f"car-{number}" for number in range(8)], drive(2)
    with stack.events(vehicle=names) as events:
        for name in names:
            stack.send(name, log)
        assert sorted(next(events)["id"] for _ in range(2 * len(names))) == sorted(2 * names)
    assert all(node.keys("*:track:car-*") for node in nodes)
    assert [item["id"] for item in stack.get("/v1/vehicles", limit=8)["items"]] == names
    assert stack.metric("coopnav_vehicles") >= len(names)
    assert {stack.http.delete(f"/v1/vehicles/{name}").status_code for name in names} == {204}
    assert not any(node.keys("*:track:car-*") for node in nodes)


def test_neighbours_in_different_partitions_get_baselines(stack):
    vehicles = [Vehicle(name, Parked(east_m, 0, 0)) for name, east_m in (("west", 0), ("east", 40))]
    fleet = simulate_fleet(Scenario(rate_hz=10, city=OPEN_SKY, origin=Place(10.0, 10.0, 0.0)), vehicles)
    with stack.uplink("west") as west, stack.uplink("east") as east:

        def baselines():
            for uplink, step in zip((west, east), next(fleet), strict=True):
                for record in step.records:
                    uplink.send(record)
            return stack.http.get("/v1/vehicles/west/neighbours").json().get("items")

        assert eventually(baselines)[0]["east_m"] == pytest.approx(40, abs=5)


def test_a_job_runs(stack):
    files = [
        ("files", (path.name, path.read_bytes())) for path in recording("drives/hk-tst-static-2020").glob("[2h]*.gz")
    ]
    job = f"/v1/jobs/{stack.http.post('/v1/jobs', files=files).raise_for_status().json()['id']}"
    assert eventually(lambda: {stack.get(job)["status"]} - {"queued", "running"}, 120) == {"succeeded"}

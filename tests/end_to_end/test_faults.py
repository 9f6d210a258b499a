"""Nothing acknowledged is lost or applied twice, whatever is killed."""

import os
import signal
import threading
import time
from contextlib import ExitStack, contextmanager

import pytest
import redis

from coopnav.errors import Diagnostics
from coopnav.formats.fixes_csv import csv_text
from coopnav.formats.sources import read_records
from coopnav.fusion.options import Options
from coopnav.gnss.epoch import Epoch
from coopnav.simulator.city import OPEN_SKY
from coopnav.simulator.fleet import Scenario, city_vehicles, simulate_fleet
from tests.support.command import COOPNAV, coopnav
from tests.support.fleet import as_served, served, solved, solved_each
from tests.support.fresh import in_fresh_process
from tests.support.outside import recording
from tests.support.stack import START_S, Process, eventually, free_port, is_running, service, services, up

RATE_HZ = 5
ALONE = {"car-1": Options(), "car-2": Options(filter="mw-pf", seed=5)}
LEASE_S = 1.5


class Traffic:
    """Six simulated vehicles that send in real time until `finish`. Those not in `ALONE` cooperate."""

    def __init__(self, client, links):
        self.vehicles = city_vehicles(6)
        self.sent = {one.id: [] for one in self.vehicles}
        self._uplinks = {
            name: links.enter_context(client.uplink(name, ALONE.get(name), alone=name in ALONE)) for name in self.sent
        }
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._send)
        self._thread.start()
        links.callback(self._end)

    def _send(self):
        for steps in simulate_fleet(Scenario(rate_hz=RATE_HZ, city=OPEN_SKY), self.vehicles):
            for step in steps:
                self.sent[step.vehicle] += step.records
                for record in step.records:
                    self._uplinks[step.vehicle].send(record)
            if self._ended.wait(1 / RATE_HZ):
                return

    def _end(self):
        self._ended.set()
        self._thread.join()

    def epochs(self, name):
        return [record.time_ns for record in self.sent[name] if isinstance(record, Epoch)]

    def flows(self, client):
        """Wait until every vehicle has a fix for an epoch that is still to be sent."""
        goal = len(self.epochs("car-1")) + 1

        def caught_up(name):
            response = client.http.get(f"/v1/vehicles/{name}")
            return response.is_success and response.json()["fixes"] >= goal

        eventually(lambda: all(map(caught_up, self.sent)), 120, "a new fix of every vehicle")

    def finish_and_check(self, client):
        self._end()
        for uplink in self._uplinks.values():
            uplink.finish()
        undisturbed = in_fresh_process(solved_each, {name: (self.sent[name], ALONE[name]) for name in ALONE})
        for name in self.sent:
            track = served(client, name)
            assert [time_ns for time_ns, *_ in track] == pytest.approx(self.epochs(name), rel=0, abs=5e6), name
            if name in ALONE:
                assert track == as_served(undisturbed[name]), name


@contextmanager
def with_two_replicas(folder):
    """Each service as a process that a test may kill. Of the two fusion replicas, the first takes agents."""
    settings = {"lease_s": LEASE_S, "partitions": 4, "neighbour_range_m": 1000}
    with services(folder, "fusion", "exchange", "worker", **settings) as client, ExitStack() as running:
        replica = running.enter_context(service("fusion", fusion_listens=False, **client.settings))
        yield client, client.processes | {"replica": replica}, running


def wait_for_shared_partitions(client, processes):
    def shared():
        assert [name for name, process in processes.items() if process.popen.poll() is not None] == []
        lines = client.http.get("/metrics").text.splitlines()
        return sum(line.startswith("coopnav_partitions_held") and line.endswith(" 2.0") for line in lines) == 2

    eventually(shared, START_S, "two replicas with two partitions each")


def leases(client):
    with redis.Redis.from_url(client.redis_url) as store:
        return {store.get(key) for key in store.keys("coopnav:*:lease")} - {None}


def running_job(client, files):
    uploads = [("files", (path.name, path.read_bytes())) for path in files]
    job = f"/v1/jobs/{client.http.post('/v1/jobs', files=uploads).raise_for_status().json()['id']}"
    eventually(lambda: client.get(job)["status"] == "running", what="the job's start")
    return job


def test_every_acknowledged_epoch_has_one_fix_after_each_part_is_killed(tmp_path):
    folder = recording("drives/hk-tst-2021")
    files = [folder / "20210517.light-urban.tste.ublox.m8t.GC.obs.gz", folder / "hksc137c.nav.gz"]
    with with_two_replicas(tmp_path) as (client, processes, running):
        wait_for_shared_partitions(client, processes)
        agent = ["agent", *files, "--vehicle", "real", "--server", client.server, "--alone"]
        processes["agent"] = running.enter_context(Process([*COOPNAV, *agent, "--speed", 3], {}))
        traffic = Traffic(client, running)
        eventually(lambda: client.track("real"))
        traffic.flows(client)

        for name in ("fusion", "exchange", "aggregator", "worker", "redis", "agent"):
            if name == "worker":
                job = running_job(client, files)
            processes[name].kill()
            if name == "redis":
                for path in (
                    "/v1/vehicles",
                    "/v1/vehicles/real/pvt",
                    "/v1/vehicles/real/track",
                    "/v1/stream",
                    "/readyz",
                ):
                    assert client.http.get(path).status_code == 503
                assert client.http.get("/healthz").status_code == 200
            time.sleep(0.5)
            processes[name].start()
            traffic.flows(client)

        wait_for_shared_partitions(client, processes)
        before = leases(client)
        processes["replica"].popen.send_signal(signal.SIGSTOP)
        try:
            eventually(lambda: len(leases(client) - before) >= 2, what="the takeover")
            traffic.flows(client)
        finally:
            processes["replica"].popen.send_signal(signal.SIGCONT)
        wait_for_shared_partitions(client, processes)
        traffic.flows(client)

        processes["agent"].kill()
        coopnav(*agent, "--speed", 0)
        undisturbed = solved(read_records(files, Diagnostics()))
        assert served(client, "real") == as_served(undisturbed)
        eventually(lambda: client.get("/v1/vehicles/car-3/neighbours")["items"], what="cooperation")
        traffic.finish_and_check(client)
        eventually(lambda: client.get(job)["status"] == "succeeded", 120, "the job's end")
        assert client.http.get(f"{job}/result").text == "".join(csv_text(undisturbed))


def test_killing_all_of_up_and_starting_it_again_loses_nothing(tmp_path):
    settings = {"port": free_port(), "grpc_port": free_port(), "lease_s": LEASE_S, "fsync": "always"}
    with ExitStack() as links:
        with up(tmp_path, **settings) as stack:
            traffic = Traffic(stack, links)
            traffic.flows(stack)
            eventually(lambda: len(stack.track("car-1")) > 5 * RATE_HZ)  # past the first checkpoint
            os.killpg(stack.process.pid, signal.SIGKILL)
        with up(tmp_path, **settings) as stack:
            traffic.flows(stack)
            traffic.finish_and_check(stack)
            pids = stack.pids.values()
            stack.process.kill()  # the supervisor alone, which has no chance to end the others
            eventually(lambda: not any(map(is_running, pids)), what="the end of the orphans")

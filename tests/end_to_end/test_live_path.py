"""`coopnav up` and `coopnav agent` as a user runs them."""

import csv
import io
import os
import signal
import subprocess
from itertools import islice

import pymap3d
import pytest

from coopnav.runtime.embedded import Running
from tests.support.command import COOPNAV, coopnav, refusal
from tests.support.outside import recording
from tests.support.stack import environment, eventually, free_port, is_running, up


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with up(tmp_path_factory.mktemp("data"), fsync="always") as running:
        yield running


@pytest.fixture(scope="module")
def drive():
    folder = recording("drives/hk-tst-2021")
    return folder / "20210517.light-urban.tste.ublox.f9p.obs.gz", folder / "hksc137c.nav.gz"


def agent(stack, files, vehicle, *options):
    return ["agent", *files, "--vehicle", vehicle, "--server", stack.server, "--speed", "0", *options]


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def ecef(fix):
    return pymap3d.geodetic2ecef(float(fix["lat_deg"]), float(fix["lon_deg"]), float(fix["height_m"]))


@pytest.fixture(scope="module")
def sent(stack, drive):
    return coopnav(*agent(stack, drive, "f9p"))


def test_a_real_drive_gives_the_fixes_of_solve_to_a_millimetre(stack, drive, sent):
    offline, live = rows(coopnav("solve", *drive).stdout), stack.track("f9p")
    assert len(offline) > 600
    assert [fix["gps_tow_s"] for fix in live] == pytest.approx([float(fix["gps_tow_s"]) for fix in offline], abs=1e-6)
    for served, solved in zip(live, offline, strict=True):
        assert ecef(served) == pytest.approx(ecef(solved), abs=5e-4)


def test_each_vehicle_has_the_filter_that_it_chose(stack, drive):
    coopnav(*agent(stack, drive, "plain", "--filter", "wls", "--alone"))
    served = stack.http.get("/v1/vehicles/plain/track?format=csv").text
    assert served == coopnav("solve", *drive, "--filter", "wls").stdout


def test_sending_a_log_twice_adds_nothing(stack, drive, sent):
    before, records = stack.track("f9p"), stack.get("/v1/vehicles/f9p")["fixes"]
    assert "nothing added" in coopnav(*agent(stack, drive, "f9p")).stderr
    assert stack.track("f9p") == before and len(before) == records


def test_an_older_log_is_refused_with_the_remedy(stack, sent):
    message = refusal(*agent(stack, sorted(recording("drives/hk-tst-static-2020").glob("[2h]*.gz")), "f9p"))
    assert "older than what vehicle f9p has sent already (up to 2021-05-17T02:46:01" in message
    assert "another --vehicle" in message


def test_a_log_is_replayed_at_its_own_pace_and_streamed(stack, drive):
    command = [*COOPNAV, *map(str, agent(stack, drive, "paced", "--alone", "--speed", "5"))]
    with stack.events(vehicle="paced") as events, subprocess.Popen(command) as process:
        seconds = [event["gps_tow_s"] for event in islice(events, 3)]
        fixes_so_far = len(stack.track("paced"))
        process.terminate()
    assert [second - seconds[0] for second in seconds] == pytest.approx([0, 1, 2], abs=0.01)
    assert fixes_so_far < 100  # at full speed the whole drive would be there


def test_the_agent_says_when_no_server_answers(drive):
    server = f"127.0.0.1:{free_port()}"
    message = refusal("agent", *drive, "--vehicle", "a", "--server", server, "--patience", "0")
    assert f"no fusion service answers at {server}" in message


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--vehicle", "a b"], "cannot name a vehicle"),
        (["--vehicle", "a", "--server", "http://127.0.0.1"], "give HOST:PORT"),
        (["--vehicle", "a", "--speed", "-1"], "--speed"),
        (["--vehicle", "a", "--filter", "best"], "no filter 'best'"),
    ],
)
def test_the_agent_refuses_bad_options_at_once(drive, options, words):
    assert words in refusal("agent", *drive, *options)


def test_up_says_which_port_is_taken(stack, tmp_path):
    port = stack.api.rpartition(":")[2]
    message = refusal("up", "--data-dir", tmp_path, "--port", port, "--grpc-port", 0, env=environment())
    assert f"cannot listen on 127.0.0.1 port {port}" in message


def test_up_starts_a_dead_service_again(stack, sent):
    dead = stack.pids["aggregator"]
    os.kill(dead, signal.SIGKILL)
    eventually(lambda: stack.pids["aggregator"] != dead and stack.track("f9p"))


def test_ctrl_c_ends_up_and_leaves_no_process(stack):
    pids = stack.pids
    assert {"redis", "fusion", "aggregator"} <= set(pids) and len(set(pids.values())) == len(pids)
    os.killpg(stack.process.pid, signal.SIGINT)
    assert stack.process.wait(60) == 0
    assert not any(map(is_running, pids.values())) and Running.read(stack.data_dir) is None


def test_the_demo_ends_by_itself_with_a_summary():
    port = free_port()
    output = coopnav("demo", "--vehicles", 3, "--seconds", 4, "--port", port).stdout
    assert f"curl http://127.0.0.1:{port}/v1/vehicles/car-1/pvt" in output
    assert all(f"car-{number}" in output for number in (1, 2, 3))
    assert float(output.partition("RMS error ")[2].split()[0]) < 20

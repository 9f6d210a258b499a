import asyncio
import os
import socket
import threading
import time
from dataclasses import replace

import grpc
import numpy as np
import pytest

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.gnss.positions import Place
from coopnav.gnss.time import format_utc, from_unix_ns, from_week
from coopnav.receiver.assisted import Assistance
from coopnav.receiver.settings import Settings
from coopnav.runtime.channel import Endpoint
from coopnav.runtime.service import Service
from coopnav.runtime.settings import load_settings
from coopnav.runtime.store import Store
from coopnav.runtime.v1 import receiver_pb2 as pb
from coopnav.runtime.v1.receiver_pb2_grpc import ReceiverStub
from coopnav.servers.receiver import own_source
from coopnav.servers.receiver.client import make_hello, receive_remotely
from coopnav.simulator.sample_files import write_sample_simulation
from coopnav.simulator.samples import SampleScenario
from tests.support.command import coopnav, refusal
from tests.support.fresh import in_fresh_process
from tests.support.radio import fixes_of, horizontal_error_m, poor_assistance
from tests.support.stack import eventually, services

SCENARIO = SampleScenario(seconds=1.5)
TOKEN = "an-administrator-token-for-tests"


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return write_sample_simulation(SCENARIO, tmp_path_factory.mktemp("simulation"))


@pytest.fixture(scope="module")
def stack(tmp_path_factory, recording):
    folder = tmp_path_factory.mktemp("data")
    os.mkfifo(folder / "radio")
    own = {"source": folder / "radio", "vehicle": "on-board", "format": "ci8", "rate_hz": 2.6e6, "near": "48,11.5,500"}
    own |= {"nav": recording.with_name("broadcast.nav"), "time": format_utc(SCENARIO.start_ns)}
    settings = {f"receiver_{name}": value for name, value in own.items()}
    with services(folder, "receiver", "fusion", admin_token=TOKEN, max_sample_streams=1, **settings) as running:
        yield running


def hello(vehicle, assistance=None):
    return make_hello(vehicle, SCENARIO.radio.sampling, Settings(), assistance or poor_assistance(SCENARIO))


def remotely(stack, greeting, pieces, token=TOKEN):
    return list(receive_remotely(Endpoint(stack.grpc["receiver"], token), greeting, pieces, Diagnostics()))


def track_errors_m(stack, vehicle, count):
    track = eventually(lambda: len(items := stack.track(vehicle)) >= count and items, 300, "the track")
    places = [
        (Place(each["lat_deg"], each["lon_deg"], 0), from_week(each["gps_week"], each["gps_tow_s"])) for each in track
    ]
    return np.array([horizontal_error_m(place, SCENARIO.place(time_ns)) for place, time_ns in places])


def test_samples_sent_by_grpc_give_the_offline_fixes_and_a_vehicle_of_the_fleet(stack, recording):
    fixes = remotely(stack, hello("remote"), [recording.read_bytes()])
    offline = in_fresh_process(fixes_of, SCENARIO)
    assert [(fix.time_ns, fix.lat_deg, fix.lon_deg) for fix in fixes] == [
        (fix.time_ns, fix.lat_deg, fix.lon_deg) for fix in offline
    ]
    errors_m = track_errors_m(stack, "remote", len(offline))
    assert len(errors_m) == 15 and errors_m.max() < 6
    assert stack.get("/v1/vehicles/remote/pvt")["lat_deg"] == pytest.approx(offline[-1].lat_deg, abs=1e-8)
    with stack.uplink("remote", own_fixes=True) as uplink:
        assert abs(uplink.history().epoch_ns - offline[-1].time_ns) < 1e6


def test_the_stream_command_sends_a_recording_and_prints_its_fixes(stack, recording):
    options = ["--nav", recording.with_name("broadcast.nav"), "--near", "48,11.5,500", "--speed", 0, "--token", TOKEN]
    result = coopnav("stream", recording, "--vehicle", "command", "--server", stack.grpc["receiver"], *options)
    assert len(result.stdout.splitlines()) == 16
    assert track_errors_m(stack, "command", 15).max() < 6


def test_the_service_reads_its_own_pipe_again_after_a_radio_that_gave_nothing(stack, recording):
    radio = stack.settings["receiver_source"]
    radio.write_bytes(bytes(1000))
    threading.Event().wait(1.0)
    radio.write_bytes(recording.read_bytes())
    assert track_errors_m(stack, "on-board", 15).max() < 6


def test_a_radio_that_comes_late_is_timed_from_its_coming(tmp_path, monkeypatch):
    os.mkfifo(radio := tmp_path / "radio")
    settings, times_ns = load_settings(receiver_source=radio, receiver_format="ci8", receiver_rate_hz=2.6e6), []

    async def note_time(session, pieces, _):
        times_ns.append(session._order.assistance.time_ns)
        await asyncio.to_thread(list, pieces)

    async def scenario():
        service = Service("receiver", Store(settings))
        service.stopping.set()  # so one radio is all
        running = asyncio.create_task(own_source.OwnSource(service).run())
        await asyncio.sleep(0.1)
        came_ns = from_unix_ns(time.time_ns())
        await asyncio.gather(running, asyncio.to_thread(radio.write_bytes, bytes(1000)))
        assert times_ns[0] >= came_ns

    monkeypatch.setattr(own_source.Session, "run", note_time)
    asyncio.run(scenario())


def test_a_stream_without_a_fix_ends_with_the_reason(stack, recording):
    with pytest.raises(CoopnavError, match="no fix: ephemeris incomplete"):
        remotely(stack, hello("cold", Assistance()), [recording.read_bytes()[:1_000_000]])
    assert stack.track("cold") == []


def test_a_bad_hello_or_token_is_refused_with_its_cause(stack):
    for change, cause in (({"rate_hz": 1e3}, "sample rate"), ({"format": "wav"}, "no such sample format")):
        with pytest.raises(CoopnavError, match=cause):
            remotely(stack, pb.SampleHello(**{"vehicle": "bad", "format": "ci8", "rate_hz": 4e6, **change}), [])
    with pytest.raises(CoopnavError, match="not valid"):
        remotely(stack, hello("bad", replace(poor_assistance(SCENARIO), near=Place(100, 0, 0))), [])
    with pytest.raises(CoopnavError, match="token"):
        remotely(stack, hello("bad"), [], token=None)


def test_streams_past_the_limit_are_refused_until_one_is_cut(stack, recording):
    endpoint, release = Endpoint(stack.grpc["receiver"], TOKEN), threading.Event()

    def uploads():
        yield pb.SampleUpload(hello=hello("first"), samples=recording.read_bytes()[:1_000_000])
        release.wait()

    with endpoint.channel() as channel:
        call = ReceiverStub(channel).Receive(uploads(), metadata=endpoint.metadata)
        assert next(call).HasField("fix")
        with pytest.raises(CoopnavError, match="limit of 1 streams"):
            remotely(stack, hello("second"), [])
        call.cancel()
        release.set()
        assert call.code() is grpc.StatusCode.CANCELLED

    def admitted():
        try:
            return remotely(stack, hello("second"), [recording.read_bytes()[:1_000_000]])
        except CoopnavError:
            return None

    assert len(eventually(admitted)) == 2


def test_a_missing_service_is_named(recording):
    with socket.socket() as held:  # bound but not listening
        held.bind(("127.0.0.1", 0))
        message = refusal("stream", recording, "--vehicle", "a", "--server", f"127.0.0.1:{held.getsockname()[1]}")
    assert "no receiver service answers" in message

"""Live sources on a pseudo-terminal and on loopback servers, RTKLIB's str2str among them."""

import base64
import io
import json
import os
import select
import socket
import subprocess
import sys
import termios
import threading
from contextlib import ExitStack, contextmanager
from itertools import islice, takewhile
from pathlib import Path

import pytest
from pyubx2 import SET, UBXReader

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.devices.framing import NMEA, split_frames
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.fix import Fix
from coopnav.gnss.positions import Place, PositionSample, SurveyedPosition
from coopnav.gnss.time import SECOND_NS, from_calendar
from coopnav.servers.sources.address import NtripAddress, SerialAddress, TcpAddress, parse_source
from coopnav.servers.sources.feed import open_sources
from coopnav.servers.sources.links import lasting_blocks
from coopnav.servers.sources.nmea_server import NmeaServer
from coopnav.servers.sources.ublox import raw_output_commands
from tests.support.devices import Terminal, connected, scripted_server
from tests.support.logs import M8T, MSM7, TST_NAVIGATION, UBX, content, saved
from tests.support.outside import program, recording
from tests.support.records import epochs_of, fingerprints
from tests.support.stack import Process, eventually, free_port

pytestmark = pytest.mark.timeout(120)


@contextmanager
def live(*sources, **options):
    said = []
    with open_sources([str(source) for source in sources], Diagnostics(), say=said.append, **options) as feed:
        assert feed.live
        yield feed.records, said


def next_of(kind, records, count):
    return list(islice((record for record in records if isinstance(record, kind)), count))


@pytest.fixture(scope="module")
def station():
    """Some RTCM, and its epochs as they are read from a file."""
    return content(MSM7)[:40_000], epochs_of(recording(MSM7))[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("/dev/ttyACM0", SerialAddress("/dev/ttyACM0", 115_200)),
        ("/dev/ttyUSB1:38400", SerialAddress("/dev/ttyUSB1", 38_400)),
        ("serial://ttyUSB1:9600", SerialAddress("/dev/ttyUSB1", 9600)),
        ("serial:///dev/x?baud=460800", SerialAddress("/dev/x", 460_800)),
        ("COM3", SerialAddress("COM3")),
        ("tcp://[::1]:5000", TcpAddress("::1", 5000)),
        ("ntrip://me%40x:p%2Fw@localhost/BASE", NtripAddress("localhost", 2101, "BASE", "me@x", "p/w")),
        ("drive:1234", Path("drive:1234")),
    ],
)
def test_sources_are_told_apart_by_their_form(text, expected):
    assert parse_source(text) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("ntrip://me:secret@localhost:2101", "MOUNTPOINT"),
        ("ntrip://me:12/secret@localhost/BASE", "%2F"),
        ("tcp://local..host:5000", "tcp://HOST:PORT"),
    ],
)
def test_a_malformed_address_is_refused_without_showing_its_password(text, words):
    with pytest.raises(CoopnavError, match=words) as refusal:
        parse_source(text)
    assert "secret" not in str(refusal.value)


def test_a_serial_receiver_is_set_up_again_each_time_it_is_plugged_in(tmp_path):
    data, commands = content(UBX)[:60_000], raw_output_commands()
    expected = fingerprints(epochs_of(saved(tmp_path / "log", data))[0][:15])
    with Terminal(tmp_path / "port") as port, live(f"{port.link}:57600", ublox_raw=True) as (records, said):

        def play_receiver():
            assert port.take(len(commands)) == commands and port.speed == termios.B57600
            port.send(data)

        threading.Thread(target=play_receiver, daemon=True).start()
        assert fingerprints(next_of(Epoch, records, 15)) == expected
        port.unplug()
        eventually(lambda: said)
        port.plug()
        threading.Thread(target=play_receiver, daemon=True).start()
        assert any(epoch.time_ns == expected[0][0] for epoch in records if isinstance(epoch, Epoch))
    assert "trying again" in said[0] and "receiving" in said[-1]


def test_the_set_up_commands_ask_old_and_new_receivers_for_raw_data_in_ram_only():
    *old, usb, _, _ = (message for _, message in UBXReader(io.BytesIO(raw_output_commands()), msgmode=SET))
    assert [message.payload for message in old] == [b"\x02\x15\x01", b"\x02\x13\x01"]
    assert (usb.CFG_MSGOUT_UBX_RXM_RAWX_USB, usb.CFG_MSGOUT_UBX_RXM_SFRBX_USB, usb.ram, usb.flash, usb.bbr) == (
        1,
        1,
        1,
        0,
        0,
    )


def test_a_tcp_source_that_hangs_up_in_mid_message_loses_only_that_message(station):
    data, epochs = station
    with scripted_server(data[:20_000], data[20_010:]) as port, live(f"tcp://127.0.0.1:{port}") as (records, said):
        heard = fingerprints(next_of(Epoch, records, 50))
    assert sum(one != other for one, other in zip(heard, fingerprints(epochs), strict=False)) <= 1
    assert "the other end closed" in said[0]


def test_a_silent_link_is_opened_anew():
    stop, said = threading.Event(), []
    with scripted_server(b"", b"at last") as port:
        assert next(lasting_blocks(TcpAddress("127.0.0.1", port), stop, said.append, silence_s=0.3)) == b"at last"
    assert "silent for 0.3 s" in said[0]


def chunked(data):
    pieces = (data[at : at + 5000] for at in range(0, len(data), 5000))
    return b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + b"".join(
        b"%x\r\n%s\r\n" % (len(x), x) for x in pieces
    )


@pytest.mark.parametrize("reply_of", [lambda data: b"ICY 200 OK\r\n" + data, chunked])
def test_an_ntrip_mountpoint_is_a_surveyed_station(reply_of, station, monkeypatch):
    monkeypatch.setenv("COOPNAV_NTRIP_PASSWORD", "secret")
    (data, epochs), requests = station, []
    with (
        scripted_server(b"HTTP/1.1 503 Busy\r\n\r\n", reply_of(data), requests=requests) as port,
        live(f"ntrip://me@127.0.0.1:{port}/BASE") as (records, said),
    ):
        heard = list(islice(records, 70))
    assert fingerprints(next_of(Epoch, heard, 20)) == fingerprints(epochs[:20])
    assert next_of(SurveyedPosition, heard, 1)[0].place.ecef_m() == pytest.approx(
        [4173735.5742, 854228.0898, 4731488.3984], abs=1e-3
    )
    assert requests[1].startswith(b"GET /BASE HTTP/1.1") and base64.b64encode(b"me:secret") in requests[1]
    assert "secret" not in "".join(said)


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (b"HTTP/1.1 401 Unauthorized\r\n\r\n", "refuses the login"),
        (b"SOURCETABLE 200 OK\r\n\r\nSTR;NORTH;x\r\nSTR;SOUTH;x\r\nENDSOURCETABLE\r\n", "It offers NORTH, SOUTH"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n<html>", "no NTRIP caster"),
        (b"ICY 200 OK\r\n" + b"\x55" * 80_000, "not recognised"),
    ],
    ids=["login", "mountpoint", "web page", "noise"],
)
def test_a_casters_refusal_is_a_clear_error(reply, message):
    with (
        scripted_server(reply, requests=[]) as port,
        live(f"ntrip://127.0.0.1:{port}/BASE") as (records, _),
        pytest.raises(CoopnavError, match=message),
    ):
        next(records)


@pytest.mark.parametrize(
    ("output", "source"),
    [("tcpsvr://:{}", "tcp://127.0.0.1:{}"), ("ntripc://a:b@:{}/BASE", "ntrip://a:b@127.0.0.1:{}/BASE")],
)
def test_str2str_can_be_the_source(output, source, station):
    (_, epochs), port, done = station, free_port(), threading.Event()
    command = [program("str2str"), "-out", output.format(port)]
    relay = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, bufsize=0)

    def play():
        whole = content(MSM7)
        for at in range(0, len(whole), 1000):
            if not done.wait(0.02):
                relay.stdin.write(whole[at : at + 1000])

    with relay, ExitStack() as stack:
        stack.callback(relay.kill)
        (player := threading.Thread(target=play)).start()
        stack.callback(player.join)
        stack.callback(done.set)
        with live(source.format(port)) as (records, _):
            heard = next_of(Epoch, records, 12)[2:]
    start = [epoch.time_ns for epoch in epochs].index(heard[0].time_ns)
    assert fingerprints(heard) == fingerprints(epochs[start : start + 10])


def test_a_receiver_without_raw_output_gives_its_own_positions():
    sentences = b"\r\n".join(frame.data for frame in split_frames([content(UBX)[:90_000]]) if frame.protocol == NMEA)
    with scripted_server(sentences) as port, live(f"tcp://127.0.0.1:{port}") as (records, _):
        assert {type(record) for record in islice(records, 20)} == {PositionSample}


def test_files_beside_a_live_source_give_their_ephemerides_after_a_given_position():
    with (
        scripted_server(content(M8T)[:9000]) as port,
        live(f"tcp://127.0.0.1:{port}", recording(TST_NAVIGATION), position=Place(22, 114, 5)) as (records, _),
    ):
        kinds = [type(record).__name__ for record in takewhile(lambda record: not isinstance(record, Epoch), records)]
    assert kinds[0] == "SurveyedPosition" and kinds.count("KeplerEphemeris") > 20


@pytest.mark.parametrize("ends", [True, False])
def test_a_pipe_that_ends_is_a_log_and_one_that_goes_on_is_live(ends, station, monkeypatch):
    (data, epochs), (reading, writing) = station, os.pipe()
    with open(reading) as stdin, open(writing, "wb", buffering=0) as sender:
        monkeypatch.setattr(sys, "stdin", stdin)
        sender.write(data)
        if ends:
            sender.close()
        with open_sources(["-"], Diagnostics()) as feed:
            assert feed.live is not ends
            assert fingerprints(next_of(Epoch, feed.records, 20)) == fingerprints(epochs[:20])


def test_two_live_receivers_are_not_mixed(station):
    with (
        scripted_server(station[0]) as first,
        scripted_server(content(UBX)[:20_000]) as second,
        live(f"tcp://127.0.0.1:{first}", f"tcp://127.0.0.1:{second}") as (records, _),
        pytest.raises(CoopnavError, match="two receivers"),
    ):
        list(records)


def fix_at(second):
    time_ns = from_calendar(2025, 8, 28) + second * SECOND_NS
    return Fix(time_ns=time_ns, lat_deg=40.0966916, lon_deg=-105.1471665, height_m=1580.0, satellites=12, hdop=0.9)


def test_gpsd_takes_our_nmea_server_as_its_receiver():
    port, reports, stream = free_port(), [], b""
    with NmeaServer("0") as server:
        command = [program("gpsd"), "-N", "-n", "-S", port, f"tcp://127.0.0.1:{server.port}"]
        with Process(command, {"stderr": subprocess.DEVNULL}), connected(port) as watcher:
            watcher.sendall(b'?WATCH={"enable":true,"json":true}\n')
            for second in range(600):
                server.send(fix_at(second))
                stream += watcher.recv(1 << 16) if select.select([watcher], [], [], 0.05)[0] else b""
                if reports := [
                    one for one in map(json.loads, stream.split(b"\n")[:-1]) if "lat" in one and "time" in one
                ]:
                    break
    assert (reports[0]["lat"], reports[0]["lon"]) == pytest.approx((40.0966916, -105.1471665), abs=1e-8)
    assert reports[0]["time"].startswith("2025-08-2") and "altMSL" not in reports[0]


def test_a_client_that_stops_reading_holds_up_neither_the_agent_nor_the_others():
    with NmeaServer("0") as server, socket.socket() as stalled:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        stalled.connect(("127.0.0.1", server.port))
        for second in range(2000):
            server.send(fix_at(second))
        with connected(server.port) as reader:
            server.send(fix_at(0))
            assert reader.recv(1000).startswith(b"$GNGGA,235942.000,4005.8014960,N,10508.8299900,W,1,12,0.90,,M,,M,,")
        with pytest.raises(CoopnavError, match="cannot listen"):
            NmeaServer(str(server.port))

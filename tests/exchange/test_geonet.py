import subprocess

import pytest

from coopnav.exchange import geonet
from coopnav.exchange.codec import BadFrame
from coopnav.exchange.encoder import StreamEncoder
from coopnav.exchange.frame_files import Sent, write_frames
from coopnav.gnss.peers import PeerState
from coopnav.gnss.positions import Place
from tests.support.cem import START_NS, offer
from tests.support.outside import program

MOVING = PeerState(START_NS, Place(45.0625, -7.6622, 290.0), 3.0, -4.0, 0.0)


def test_tshark_dissects_our_packets_with_no_malformed_field(tmp_path):
    states, encoder = (MOVING, PeerState.of_station(START_NS, MOVING.place), None), StreamEncoder("258")
    sent = [Sent(encoder.encode(offer(tenth)), state) for tenth, state in enumerate(states)]
    write_frames(sent, tmp_path / "cem.pcap")
    fields = ["frame.protocols", "_ws.malformed", "_ws.expert", "btpb.dstport", "geonw.ch.htype", "data.data"]
    fields += [f"geonw.src_pos.{name}" for name in ("lat", "long", "speed", "hdg", "addr.type", "addr.mid")]
    command = [program("tshark"), "-n", "-r", tmp_path / "cem.pcap", "-T", "fields", *(f"-e{name}" for name in fields)]
    rows = [line.split("\t") for line in subprocess.check_output(command, text=True).splitlines()]
    common = ["eth:ethertype:gnw:btpb:data", "", "", "2200", "0x50"]
    assert [row[:6] for row in rows] == [[*common, one.frame.hex()] for one in sent]
    assert rows[0][6:] == ["450625000", "-76622000", "500", "1431", "5", "02:00:00:00:01:02"]
    assert rows[1][10] == "15"  # a roadside unit


def test_a_wrapped_frame_comes_back_with_its_place_and_without_padding():
    frame = StreamEncoder("7").encode(offer(0))
    assert geonet.unwrap(geonet.wrap(frame, MOVING) + bytes(9)) == (frame, Place(45.0625, -7.6622, 0.0))
    assert geonet.unwrap(geonet.wrap(frame, None)) == geonet.unwrap(frame) == (frame, None)


def test_cut_secured_and_other_services_packets_are_refused():
    packet = geonet.wrap(StreamEncoder("7").encode(offer(0)), MOVING)
    cam = packet[:40] + (2001).to_bytes(2) + packet[42:]
    for bad, reason in ((packet[:30], "truncated"), (packet[:-1], "truncated"), (cam, "foreign"), (b"\x12", "foreign")):
        with pytest.raises(BadFrame) as caught:
            geonet.unwrap(bad)
        assert caught.value.reason == reason

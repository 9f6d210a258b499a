"""Descriptions as people write them, and captures of several senders as neighbours."""

import json

import pytest

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.exchange.conversion import frames_of
from coopnav.exchange.description import describe
from coopnav.exchange.encoder import StreamEncoder
from coopnav.exchange.frame_files import Sent, write_frames
from coopnav.exchange.recorded import with_neighbours
from coopnav.fusion.options import Options
from coopnav.gnss.peers import PeerEpoch, PeerState
from coopnav.gnss.positions import Place
from tests.support.cem import START_NS, offer

MAST = Place(45.0, 7.0, 300.0)
CLOCKS_M = {"car": 0.0, "van": 100.0, "mast": 200.0}  # by which their frames are told apart


def test_comments_nulls_and_numbers_in_other_spellings_give_the_same_frame(tmp_path):
    frame = StreamEncoder("7").encode(offer(0))
    message = describe(frame)
    message |= {"timestamp": str(message["timestamp"]), "station_id": 7.0, "name": None}
    (tmp_path / "notes").write_text(f"```json\n// the first\n{json.dumps(message)}\n# the last\n```")
    built = frames_of([tmp_path / "notes"], "1", StreamEncoder("1"), None, Diagnostics(), None)
    assert [sent.frame for sent in built] == [frame]


def capture(folder, *names):
    frames = []
    for name in names:
        state = PeerState.of_station(START_NS, MAST) if name == "mast" else None
        frames.append(Sent(StreamEncoder(name).encode(offer(0, clock_m=CLOCKS_M[name], state=state))))
    write_frames(frames, folder / "channel.pcap")
    return folder / "channel.pcap"


def heard_by_the_car(peers=(), base=None, base_position=None):
    own = offer(0).epoch
    records = with_neighbours([own], peers, base, base_position, Options(), Diagnostics())
    frames = [record for record in records if isinstance(record, PeerEpoch)]
    return [(one.peer, round(one.epoch.signals["code_m"][0] - own.signals["code_m"][0])) for one in frames]


@pytest.mark.parametrize("position", [None, MAST])
def test_of_a_capture_only_the_surveyed_sender_is_the_base(tmp_path, position):
    assert heard_by_the_car(base=capture(tmp_path, "van", "mast"), base_position=position) == [("channel", 200)]


def test_a_capture_in_which_any_sender_could_be_the_base_is_refused(tmp_path):
    with pytest.raises(CoopnavError, match=r"any of car, van.*--sender"):
        heard_by_the_car(base=capture(tmp_path, "car", "van"), base_position=MAST)


def test_a_vehicle_is_not_its_own_neighbour(tmp_path):
    assert heard_by_the_car(peers=[capture(tmp_path, "car", "van", "mast")]) == [("van", 100), ("mast", 200)]

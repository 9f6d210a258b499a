import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from coopnav.errors import CoopnavError
from coopnav.exchange import codec
from coopnav.exchange.codec import BadFrame
from coopnav.exchange.decoder import StreamDecoder
from coopnav.exchange.description import build, describe
from coopnav.exchange.encoder import StreamEncoder
from coopnav.gnss.peers import PeerRange, PeerState
from coopnav.gnss.positions import Place
from coopnav.gnss.time import parse_utc
from tests.support.cem import START_NS, offer
from tests.support.outside import recording

MESSAGE = {
    "protocol_version": 1,
    "message_id": 200,
    "station_id": 7,
    "frame": "intra",
    "intra_id": 3,
    "timestamp": 5,
    "signals": [{"signal": 1, "prn": 5, "pseudorange": 2_000_000_000}],
}


def frames_of_every_kind():
    extras = {"state": PeerState(START_NS, Place(45, 7, 300)), "ranges": (PeerRange(START_NS, 9, 12.5, 0.1),)}
    encoders = (StreamEncoder("car-1"), StreamEncoder("7", version_1=True))
    return [encoder.encode(offer(tenth, **extras)) for encoder in encoders for tenth in (0, 1)]


def test_the_authors_vectors_encode_and_decode_exactly():
    vectors = [json.loads(line) for line in recording("cem/vectors.jsonl").read_text().splitlines()]
    assert len(vectors) == 30
    for vector in vectors:
        assert build(vector["value"]).hex() == vector["uper_hex"], vector["name"]
        assert describe(bytes.fromhex(vector["uper_hex"])) == vector["value"], vector["name"]


def test_ten_full_signals_take_the_published_sizes():
    tracking = {"carrier_phase": 10**11, "doppler": 0, "signal_strength": 1}
    unsure = {f"{name}_uncertainty": 201 for name in ("pseudorange", "carrier_phase", "doppler")}
    intra = MESSAGE | {"signals": [MESSAGE["signals"][0] | tracking | unsure] * 10}
    deltas = [{"pseudorange_delta": 0, "carrier_phase_delta": 0, "doppler_delta": 0}] * 10
    differential = MESSAGE | {"frame": "differential", "differential_id": 0, "signals": deltas}
    assert (len(build(intra)), len(build(differential))) == (189, 92)


def test_timestamps_count_from_2004_through_leap_seconds():
    assert parse_utc("2004-01-01T00:00:00Z") == codec.TIMESTAMP_ZERO_NS


def test_the_largest_frame_is_within_the_limit():
    largest = describe(frames_of_every_kind()[0])
    unsure = {f"{name}_uncertainty": 1 for name in ("pseudorange", "carrier_phase", "doppler")}
    largest["signals"] = [largest["signals"][0] | unsure] * 200
    largest["sensors"] = [largest["sensors"][0] | {"angle": 1, "angle_uncertainty": 1}] * 32
    largest |= {"name": "n" * 64, "transmitter_id": 1}
    assert describe(build(largest)) == largest


@pytest.mark.parametrize("kind", range(4))
def test_every_cut_of_a_frame_is_truncated_and_an_extra_byte_is_malformed(kind):
    frame = frames_of_every_kind()[kind]
    assert build(json.loads(json.dumps(describe(frame)))) == frame
    for packet, reason in [*((frame[:size], "truncated") for size in range(len(frame))), (frame + b"\0", "malformed")]:
        with pytest.raises(BadFrame) as caught:
            codec.decode(packet)
        assert caught.value.reason == reason, len(packet)


@pytest.mark.parametrize(
    ("packet", "reason"),
    [
        (b"\x02\x02" + bytes(40), "foreign"),  # a CAM
        (b"\x02\xc8" + bytes(40), "foreign"),  # a later version
        (b"\x01\xc8\0\0\0\x07\x85\x01\0", "foreign"),  # a later extension
        (b"\x01\xc8" + bytes(6000), "oversized"),
    ],
)
def test_other_packets_are_refused_by_reason(packet, reason):
    with pytest.raises(BadFrame) as caught:
        codec.decode(packet)
    assert caught.value.reason == reason


@given(st.integers(0, 3), st.lists(st.tuples(st.integers(0, 400), st.integers(1, 255)), min_size=1, max_size=6))
def test_a_damaged_frame_is_refused_or_gives_its_own_bytes_back(kind, damage):
    frames, decoder = frames_of_every_kind(), StreamDecoder()
    damaged = bytearray(frames[kind])
    for place, bits in damage:
        damaged[place % len(damaged)] ^= bits
    if kind % 2:
        decoder.decode(frames[kind - 1])
    for check in (lambda frame: build(describe(frame)) == frame, decoder.decode):
        try:
            assert check(bytes(damaged))
        except BadFrame as bad:
            assert bad.reason in ("truncated", "malformed", "foreign", "no I frame", "stale", "duplicate")


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"station_id": 2**32}, "station_id is 4294967296; it must be a whole number from 0 to 4294967295"),
        ({"intra_id": True}, "intra_id is true"),
        ({"timestamp": 5.43e17}, "timestamp is 5.43e"),  # it has lost its nanoseconds
        ({"intra_id": None}, "intra_id is missing"),
        ({"frame": "p"}, "one of intra, differential"),
        ({"signals": []}, "1 to 200 items"),
        ({"signals": [{"signal": 1, "prn": 33, "pseudorange": 2 * 10**9}]}, r"signals\[0\].prn is 33"),
        ({"signals": [MESSAGE["signals"][0] | {"doppler": 5}]}, r"signals\[0\].carrier_phase is missing"),
        ({"speed": 3}, "no field .speed"),
        ({"message_id": 2}, "message_id 200"),
    ],
)
def test_a_wrong_description_names_its_field(change, named):
    with pytest.raises(CoopnavError, match=named):
        build(MESSAGE | change)

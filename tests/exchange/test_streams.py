import gzip
import math
from contextlib import suppress
from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coopnav.errors import Diagnostics
from coopnav.exchange.codec import BadFrame
from coopnav.exchange.congestion import ChannelLoad
from coopnav.exchange.decoder import StreamDecoder
from coopnav.exchange.description import build, describe
from coopnav.exchange.encoder import StreamEncoder
from coopnav.exchange.untrusted import distrusted
from coopnav.formats.sources import read_epochs
from coopnav.gnss.epoch import HALF_CYCLE, LOST_LOCK, Epoch, blank_signals
from coopnav.gnss.fix import SIGNAL_USE
from coopnav.gnss.peers import PeerEpoch, PeerRange, PeerState
from coopnav.gnss.positions import Place
from coopnav.gnss.signals import parse_satellite, parse_signal, satellite_name
from coopnav.simulator.channel import Channel, ChannelModel
from tests.support.cem import HALF_UNITS, START_NS, TENTH_NS, assert_within_half_a_unit, offer, pairs
from tests.support.outside import recording

BOTH_VERSIONS = pytest.mark.parametrize("version_1", [False, True])
MILLISECOND_M = 299_792.458


def through(offers, **settings):
    encoder, decoder = StreamEncoder("7", **settings), StreamDecoder()
    return [decoder.decode(encoder.encode(one)) for one in offers]


def kinds(frames):
    return "".join(describe(frame)["frame"].removeprefix("extended_")[0].upper() if frame else "-" for frame in frames)


def reason_for(decoder, frame):
    with pytest.raises(BadFrame) as caught:
        decoder.decode(frame)
    return caught.value.reason


def samarcanda():
    """The trace's epochs. Its own marks of "unavailable" become NaN."""
    names = {1: "G1C", 2: "G2L", 6: "R1C", 7: "R2C", 11: "E1C", 13: "E5Q", 18: "C2I", 19: "C7I"}
    lines = gzip.decompress(recording("cem/samarcanda-observables.txt.gz").read_bytes()).decode().split()
    for tenth, at in enumerate(range(0, len(lines), 55)):
        rows = np.array([line.split(",") for line in lines[at + 1 : at + 55]], float)
        if lines[at][0] == "I":
            first = np.where(rows[:, [2, 4, 6]] == (29000000.01, 160000000.001, 5000.001), np.nan, rows[:, [2, 4, 6]])
            values, strengths = first, 20 + rows[:, 8] / 4
        else:
            values = first + np.where(rows[:, 2:] == (1000.01, 5500.001, 30.001), np.nan, rows[:, 2:])
        signals = blank_signals(len(rows))
        signals["satellite"] = [parse_satellite(f"{names[number][0]}{prn:.0f}") for number, prn in rows[:, :2]]
        signals["signal"] = [parse_signal(names[number][1:]) for number in rows[:, 0]]
        signals["code_m"], signals["phase_cycles"], signals["doppler_hz"] = values.T
        signals["cn0_dbhz"] = strengths
        yield Epoch(START_NS + tenth * TENTH_NS, signals)


def share_carried(epochs, version_1=False):
    encoder, decoder = StreamEncoder("7", 200, version_1), StreamDecoder()
    carried = measured = 0
    for epoch in epochs:
        measured += sum(np.isfinite(epoch.signals[column]).sum() for column in HALF_UNITS)
        if frame := encoder.encode(PeerEpoch("7", epoch)):
            carried += assert_within_half_a_unit(epoch, decoder.decode(frame).epoch)
    return carried / measured


@pytest.mark.parametrize(("version_1", "least_share"), [(False, 0.999), (True, 0.9)])
def test_the_samarcanda_trace_survives_within_half_a_unit(version_1, least_share):
    assert share_carried(samarcanda(), version_1) >= least_share


@pytest.mark.parametrize(
    ("log", "least_share"),
    [
        ("hk-tst-2021/20210517.light-urban.tste.ublox.f9p.obs.gz", 1),
        ("hk-tst-2021/20210517.light-urban.tste.ublox.m8t.GC.obs.gz", 1),
        ("hk-tst-static-2020/2020_06_03_TST_03.obs.gz", 1),
        ("berlin-potsdamer-2016/Berlin_Potsdamer_Platz.obs.gz", 0.9),  # at 5 Hz, what is new waits for an I frame
    ],
)
def test_every_drive_survives_within_half_a_unit(log, least_share):
    assert share_carried(read_epochs([recording(f"drives/{log}")], Diagnostics())) >= least_share


@BOTH_VERSIONS
@given(st.integers(0, 2**32), st.floats(0, 0.6), st.floats(0, 0.8), st.integers(1, 39), st.integers(1, 39))
def test_loss_reordering_repeats_a_clock_step_and_a_restart_never_give_a_wrong_value(
    version_1, seed, loss, jitter_s, step, restart
):
    channel, decoder = Channel(ChannelModel(loss, 0.0, jitter_s, repeats=0.2), seed), StreamDecoder()
    sky, sent, arrived = ["G05", "G13", "E07", "C19", "G30"], {}, []
    for tenth in range(40):
        if tenth in (0, restart):
            encoder = StreamEncoder("7", version_1=version_1)
        one = offer(tenth, np.roll(sky, tenth // 7)[:4], clock_m=MILLISECOND_M * (tenth >= step))
        sent[one.epoch.time_ns] = one.epoch
        channel.send(one.epoch.time_ns, "", encoder.encode(one))
    for _, frame in channel.arrivals(2**62):
        with suppress(BadFrame):
            arrived.append(decoder.decode(frame).epoch)
    for epoch in arrived:
        assert assert_within_half_a_unit(sent[epoch.time_ns], epoch) >= 6


@BOTH_VERSIONS
def test_a_lost_d_frame_costs_itself_and_a_lost_i_frame_its_second(version_1):
    encoder, decoder = StreamEncoder("7", version_1=version_1), StreamDecoder()
    frames = [encoder.encode(offer(tenth)) for tenth in range(31)]
    assert kinds(frames) == "IDDDDDDDDD" * 3 + "I"
    for tenth in (0, 1, 3, 9, 20, 8 + 20, 21):
        assert len(decoder.decode(frames[tenth]).epoch.signals) == 4
    assert [reason_for(decoder, frames[tenth]) for tenth in (11, 21, 2)] == ["no I frame", "duplicate", "stale"]


def test_d_frames_labelled_with_the_next_id_are_accepted_across_the_wrap():
    encoder, decoder = StreamEncoder("7", version_1=True), StreamDecoder()
    for tenth in (0, 1, 10, 9, 11, 20, 21):
        if tenth == 0:
            messages = [describe(encoder.encode(offer(at))) for at in range(22)]
        relabelled = messages[tenth] | {"intra_id": (65_534 + tenth // 10 + (tenth % 10 > 0)) % 65_536}
        assert assert_within_half_a_unit(offer(tenth).epoch, decoder.decode(build(relabelled)).epoch) == 12


def test_the_encoders_ids_wrap():
    first_tenth = (65_535 - START_NS // 10**7 % 65_536) / 10
    encoder = StreamEncoder("7")
    assert [describe(encoder.encode(offer(first_tenth + at)))["intra_id"] for at in (0, 10, 20)] == [65_535, 0, 1]


def test_a_sender_whose_time_runs_back_is_followed_from_its_second_i_frame():
    encoder, decoder = StreamEncoder("7"), StreamDecoder()
    decoder.decode(encoder.encode(offer(36_000)))
    assert reason_for(decoder, encoder.encode(offer(0))) == "stale"
    assert decoder.decode(encoder.encode(offer(10))).epoch.time_ns == offer(10).epoch.time_ns


@BOTH_VERSIONS
def test_a_lost_satellite_keeps_its_slot_and_a_new_one_waits_for_the_next_i_frame(version_1):
    skies = [("G05", "G13", "E07"), ("E07", "G05", "G20"), ("G13", "G05", "G20"), ("G05", "G20")]
    heard = through([offer(tenth, sky) for tenth, sky in zip((0, 1, 2, 10), skies, strict=True)], version_1=version_1)
    names = [list(map(satellite_name, frame.epoch.signals["satellite"])) for frame in heard]
    assert names == [["G05", "G13", "E07"], ["G05", "E07"], ["G05", "G13"], ["G05", "G20"]]


@BOTH_VERSIONS
def test_a_clock_step_brings_a_fresh_i_frame(version_1):
    encoder = StreamEncoder("7", version_1=version_1)
    assert kinds(encoder.encode(offer(at, clock_m=MILLISECOND_M * (at >= 3))) for at in range(6)) == "IDDIDD"


def test_what_real_receivers_give_needs_the_extension_and_is_never_wrapped_without_it():
    one = offer(0, ("G05", "C03", "C59", "E36", "J02"))
    signals = one.epoch.signals
    signals["code_m"][1], signals["phase_cycles"][0], signals["doppler_hz"][0] = 4.19e7, -1234.5, 7500.0
    signals["cn0_dbhz"][0] = 12
    assert assert_within_half_a_unit(one.epoch, through([one])[0].epoch) == 15
    plain = through([one], version_1=True)[0].epoch.signals
    assert list(map(satellite_name, plain["satellite"])) == ["G05", "C03"]
    assert np.isnan([plain["phase_cycles"][0], plain["doppler_hz"][0], plain["cn0_dbhz"][0], plain["code_m"][1]]).all()


@given(st.floats(), st.floats(), st.floats(), st.booleans())
def test_any_value_comes_back_or_is_unavailable(code_m, phase_cycles, doppler_hz, version_1):
    offers = [offer(tenth) for tenth in range(2)]
    for one in offers[int(math.isnan(code_m)) :]:
        for column, value in zip(HALF_UNITS, (code_m, phase_cycles, doppler_hz), strict=True):
            one.epoch.signals[column][0] = value
    for sent, heard in zip(offers, through(offers, version_1=version_1), strict=True):
        assert assert_within_half_a_unit(sent.epoch, heard.epoch) >= 9


def test_a_loss_of_lock_shows_even_if_its_frame_was_lost():
    encoder, decoder, offers = StreamEncoder("7"), StreamDecoder(), [offer(tenth) for tenth in range(4)]
    offers[1].epoch.signals["lock"][2] = LOST_LOCK
    offers[3].epoch.signals["lock"][0] = HALF_CYCLE
    frames = [encoder.encode(one) for one in offers]
    flags = [decoder.decode(frames[at]).epoch.signals["lock"].tolist() for at in (0, 2, 3)]
    assert flags == [[0, 0, 0, 0], [0, 0, LOST_LOCK, 0], [HALF_CYCLE, 0, 0, 0]]


def test_the_best_ten_are_the_strongest_of_different_satellites():
    one = offer(0, [f"G{number:02d}" for number in range(1, 15)] + ["G14"])
    one.epoch.signals["signal"][-1], one.epoch.signals["cn0_dbhz"][-1] = parse_signal("5Q"), 55
    before, after = pairs(one.epoch, through([one])[0].epoch)
    assert after["satellite"].tolist() == list(range(5, 15)) and np.array_equal(before["cn0_dbhz"], after["cn0_dbhz"])


def test_with_their_directions_low_satellites_are_preferred_to_more_overhead():
    one, sky = offer(0, [f"G{number:02d}" for number in range(1, 9)]), np.zeros(8, SIGNAL_USE)
    one.epoch.signals["cn0_dbhz"] = [48] * 5 + [41] * 3
    sky["satellite"], sky["used"] = range(1, 9), True
    sky["azimuth_deg"], sky["elevation_deg"] = [0, 70, 140, 210, 280, 0, 120, 240], [75] * 5 + [20] * 3
    heard = StreamDecoder().decode(StreamEncoder("7", 5).encode(one, sky=sky))
    assert {6, 7, 8} < set(heard.epoch.signals["satellite"])


def test_state_ranges_and_name_travel_in_i_and_d_frames():
    def with_extras(tenth):
        time_ns = START_NS + tenth * TENTH_NS - 437_000
        state = PeerState(time_ns, Place(-33.123456789, 190.5, 61.2345), 12.344, -3.0, math.nan, 1.5, 0.4, 700.0, -0.3)
        ranges = (PeerRange(time_ns - 20_000_000, 70_000, 25.004 + tenth, 0.1), PeerRange(time_ns, 8, 301.0))
        return offer(tenth, state=state, ranges=(*ranges, PeerRange(time_ns - 150_000_000, 9, 5.0)))

    encoder, decoder = StreamEncoder("car-1"), StreamDecoder()
    for tenth in (0, 1):
        sent, heard = with_extras(tenth), decoder.decode(encoder.encode(with_extras(tenth)))
        assert (heard.peer, heard.state.time_ns) == ("car-1", sent.state.time_ns)
        assert astuple(heard.state.place) == pytest.approx((-33.12345679, -169.5, 61.234), abs=1e-9)
        expected = (12.34, -3.0, math.nan, 1.5, 0.4, math.nan, -0.3, math.nan)
        assert astuple(heard.state)[2:-1] == pytest.approx(expected, rel=0.03, nan_ok=True)
        assert heard.ranges == (replace(sent.ranges[0], range_m=25.0 + tenth, sigma_m=pytest.approx(0.1)),)


def test_a_cameras_range_is_used_only_with_its_uncertainty():
    ranges = (PeerRange(START_NS, 8, 20.0), PeerRange(START_NS, 9, 30.0, 1.0))
    message = describe(StreamEncoder("7").encode(offer(0, ranges=ranges)))
    message["sensors"] = [sensor | {"sensor_type": 4} for sensor in message["sensors"]]
    assert [one.target for one in StreamDecoder().decode(build(message)).ranges] == [9]


@given(st.floats(0.001, 100), st.floats(0.001, 100), st.floats(-0.99, 0.99))
def test_an_untrusted_sender_counts_as_no_better_than_2_m_in_any_direction(east_m, north_m, correlation):
    claim = PeerState(START_NS, Place(45, 7, 300), 0, 0, 0, east_m, north_m, 0.01, correlation, surveyed=True)
    state = distrusted(offer(0, state=claim)).state
    cross_m2 = state.corr_east_north * state.sigma_east_m * state.sigma_north_m
    least_m2, _ = np.linalg.eigvalsh([[state.sigma_east_m**2, cross_m2], [cross_m2, state.sigma_north_m**2]])
    assert least_m2 > 3.999 and state.sigma_up_m == 2 and not state.surveyed


def test_a_name_that_does_not_fit_its_station_id_is_not_believed():
    message = describe(StreamEncoder("car-1").encode(offer(0))) | {"station_id": 5}
    assert StreamDecoder().decode(build(message)).peer == "5"


@pytest.mark.parametrize(
    ("load", "second"), [(0.0, "IDDDDDDDDD"), (0.35, "I-D-D-D-D-"), (0.45, "I--D---D--"), (0.9, "I---------")]
)
def test_congestion_leaves_fewer_d_frames(load, second):
    encoder = StreamEncoder("7")
    assert kinds(encoder.encode(offer(tenth), load) for tenth in range(20)) == second * 2


def test_a_fast_receiver_still_sends_ten_frames_a_second():
    encoder = StreamEncoder("7")
    assert kinds(encoder.encode(offer(tick / 2)) for tick in range(21)) == "I-" + "D-" * 9 + "I"


def test_the_load_is_the_share_of_air_time():
    load = ChannelLoad(bits_per_s=1e6)
    for tick in range(2000):  # 100 packets a second, each as long as 500 bytes
        load.add(400, tick / 100)
    assert load.at(20.0) == pytest.approx(0.4, rel=0.02) and load.at(40.0) < 0.01


def test_senders_are_limited_until_one_falls_silent():
    now_s = [0.0]
    decoder, frames = StreamDecoder(3, lambda: now_s[0]), [StreamEncoder(str(at)).encode(offer(0)) for at in range(4)]
    assert [decoder.decode(frame).peer for frame in frames[:3]] == ["0", "1", "2"]
    assert reason_for(decoder, frames[3]) == "too many senders"
    now_s[0] = 11.0
    assert decoder.decode(frames[3]).peer == "3"


@BOTH_VERSIONS
def test_senders_that_began_together_send_their_later_intra_frames_at_different_times(version_1):
    for name, expected in (("10", "IDDDDDDDDDIDDDDDDDDDI"), ("13", "IDDDDDDIDDDDDDDDDIDDD")):
        encoder, decoder = StreamEncoder(name, version_1=version_1, staggered=True), StreamDecoder()
        offers = [offer(tenth) for tenth in range(21)]
        frames = [encoder.encode(one) for one in offers]
        assert kinds(frames) == expected
        assert [decoder.decode(frame).epoch.time_ns for frame in frames] == [one.epoch.time_ns for one in offers]

"""UBX, RTCM 3 and SBF logs against RTKLIB's convbin, and as they are really recorded: mixed, cut and corrupted."""

import io
import math
import random
from itertools import pairwise

import pytest
from pyrtcm import RTCMReader
from pyubx2 import UBXReader

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.devices.framing import JUNK, RTCM, split_frames
from coopnav.formats.devices.rtcm import message_number
from coopnav.formats.positions import read_positions
from coopnav.formats.rinex.writer import write_navigation
from coopnav.formats.sources import read_epochs, read_navigation, read_records, read_surveyed_position
from coopnav.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris
from coopnav.gnss.epoch import HALF_CYCLE, LOST_LOCK, Epoch
from coopnav.gnss.time import SECOND_NS, WEEK_NS, from_calendar, to_week
from tests.support.logs import MSM4, MSM7, SBF, UBX, content, convbin, rtcm_message, saved
from tests.support.outside import recording
from tests.support.records import epochs_of, fingerprints, largest_differences, unmatched_ephemerides

RINEX_ROUNDING = 0.0007


def frames_of(data):
    return [frame.data for frame in split_frames([data]) if frame.protocol != JUNK]


def navigation_of(path):
    return read_navigation([path], Diagnostics())


@pytest.mark.parametrize(
    ("relative", "kind", "start"),
    [
        (UBX, "ubx", None),
        (MSM4, "rtcm3", "2018/07/14 23:50:00"),
        (MSM7, "rtcm3", "2019/01/20 21:00:00"),
        (SBF, "sbf", None),
    ],
)
def test_observables_and_ephemerides_equal_convbin(relative, kind, start, tmp_path):
    log = recording(relative)
    observations, navigation = convbin(log, kind, tmp_path, start)
    ours, theirs = epochs_of(log)[0], epochs_of(observations)[0]
    ignored = []
    if kind == "sbf":  # this convbin stores SBF's C/N0 250 times too small, and misplaces Galileo's flags
        ignored = ["message", "health"]
        for epoch in theirs:
            epoch.signals["cn0_dbhz"] *= 250
    assert len(ours) == len(theirs)
    assert max(largest_differences(ours, theirs).values()) < RINEX_ROUNDING
    own, others = navigation_of(log), navigation_of(navigation)
    assert len(others) >= 12
    assert not unmatched_ephemerides(own, [one for one in others if isinstance(one, KeplerEphemeris)], ignored)
    glonass = [one for one in others if isinstance(one, GlonassEphemeris)]
    assert not unmatched_ephemerides(own, glonass, ["group_delay_s"], rtol=1e-6)  # RINEX 3.04 has no such field


def test_the_messages_found_are_those_that_pyubx2_finds():
    data = content(UBX)[:100_000]
    theirs = [
        raw.rstrip(b"\r\n") if raw[:1] == b"$" else raw
        for raw, _ in UBXReader(io.BytesIO(data), parsing=False, quitonerror=0)
    ]
    assert frames_of(data) == theirs
    in_drops = split_frames(data[at : at + 3] for at in range(0, 9000, 3))
    assert [frame.data for frame in in_drops if frame.protocol != JUNK] == frames_of(data[:9000])


@pytest.mark.parametrize("relative", [UBX, MSM7, SBF])
def test_corrupt_bytes_and_cut_ends_cost_only_the_messages_that_they_touch(relative, tmp_path):
    frames, generator = frames_of(content(relative)[:80_000]), random.Random(1)
    hit = set(generator.sample(range(1, len(frames) - 1), 30))
    damaged = [bytearray(frame) for frame in frames]
    for at in hit:
        damaged[at][generator.choice([1, 2, 4, 5, 6, len(frames[at]) // 2])] ^= 0x02
    data = b"".join(damaged)[3:-3]
    assert frames_of(data) == [frame for at, frame in enumerate(frames[1:-1], 1) if at not in hit]
    _, diagnostics = epochs_of(saved(tmp_path / "log", data))
    assert diagnostics.skipped["damaged message"] > 20 and "log, byte 0" in diagnostics.warnings[0]


def test_a_base_stations_rtcm_in_a_receivers_stream_is_not_mixed_with_it(tmp_path):
    own, base = frames_of(content(UBX)[:60_000]), frames_of(content(MSM7)[:60_000])
    mixed = b"".join(other + frame for frame, other in zip(own, base, strict=False))
    epochs, diagnostics = epochs_of(saved(tmp_path / "mixed", mixed))
    assert fingerprints(epochs) == fingerprints(epochs_of(saved(tmp_path / "own", b"".join(own[: len(base)])))[0])
    assert any("RTCM observations beside the receiver's own" in warning for warning in diagnostics.warnings)


def test_lock_flags_follow_the_indicators_that_pyrtcm_reads(tmp_path):
    frames = [frame for frame in frames_of(content(MSM7)[:30_000]) if message_number(frame) == 1087]
    epochs, earlier, seen = epochs_of(saved(tmp_path / "log", b"".join(frames)))[0], {}, set()
    for epoch, fields in zip(epochs, (vars(RTCMReader.parse(frame)) for frame in frames), strict=True):
        assert len(epoch.signals) == fields["NCell"]
        for at, row in enumerate(epoch.signals.tolist(), 1):
            lock, half_cycle = fields[f"DF407_{at:02d}"], fields[f"DF420_{at:02d}"]
            expected = LOST_LOCK * (lock == 0 or lock < earlier.get(row[4:6], 0)) + HALF_CYCLE * half_cycle
            assert math.isnan(row[1]) or row[6] == expected
            earlier[row[4:6]] = lock
            seen.add(row[6])
    assert {0, LOST_LOCK | HALF_CYCLE} <= seen


def test_rtcm_finds_its_own_date_says_so_and_crosses_the_week():
    epochs, diagnostics = epochs_of(recording(MSM4))
    assert (to_week(epochs[0].time_ns), to_week(epochs[-1].time_ns)) == ((2009, 604_209), (2010, 542))
    assert {later.time_ns - earlier.time_ns for earlier, later in pairwise(epochs)} == {SECOND_NS}
    assert any("Assumed that it starts on 2018-07-14" in warning for warning in diagnostics.warnings)


def without(relative, numbers, part=slice(200_000)):
    return b"".join(frame for frame in frames_of(content(relative)[part]) if message_number(frame) not in numbers)


@pytest.mark.parametrize(("part", "week"), [(slice(200_000), 2009), (slice(720_000, 900_000), 2010)])
@pytest.mark.parametrize("missing", [(1013,), (1013, 1042, 1045, 1046)])
def test_ephemerides_tell_the_week_on_either_side_of_its_end(part, week, missing, tmp_path):
    epochs, _ = epochs_of(saved(tmp_path / "log", without(MSM4, missing, part)))
    assert to_week(epochs[0].time_ns)[0] == week


def test_rtcm_without_ephemerides_takes_the_date_of_the_navigation_file_or_the_option(tmp_path):
    log = saved(tmp_path / "log", without(MSM7, (1019, 1020, 1042, 1046)))
    write_navigation(navigation_of(recording(MSM7)), tmp_path / "nav")
    diagnostics, first_ns = Diagnostics(), epochs_of(recording(MSM7))[0][0].time_ns
    first = next(record for record in read_records([log, tmp_path / "nav"], diagnostics) if isinstance(record, Epoch))
    assert first.time_ns == first_ns and "going by the other inputs" in diagnostics.warnings[0]
    epochs, diagnostics = epochs_of(log, date_ns=from_calendar(2019, 1, 19))
    assert epochs[0].time_ns == first_ns and not diagnostics.warnings
    assert "going by today's date" in epochs_of(log)[1].warnings[0]


def test_a_wrong_date_is_contradicted_by_the_stream():
    with pytest.raises(CoopnavError, match="start on 2019-03-10, but its own messages say 2019-01-20"):
        next(read_records([recording(MSM7)], Diagnostics(), date_ns=from_calendar(2019, 3, 10)))
    for day in (14, 15):
        assert (
            next(read_epochs([recording(MSM4)], Diagnostics(), date_ns=from_calendar(2018, 7, day))).time_ns // WEEK_NS
            == 2009
        )


def test_a_second_station_in_a_recording_is_left_out(tmp_path):
    def of_another_station(frame):
        return rtcm_message(frame[3:5] + bytes([frame[5] ^ 1]) + frame[6:-3])

    frames = [frame.data for frame in split_frames([content(MSM7)[:30_000]]) if frame.protocol == RTCM]
    _, diagnostics = epochs_of(saved(tmp_path / "log", b"".join(frames + list(map(of_another_station, frames)))))
    assert diagnostics.skipped["message of another station"] > 100


def test_the_stations_position_is_given_only_when_asked_for():
    truth = read_positions(recording("formats/rtcm3-msm4-stromlo/truth.csv"), Diagnostics())[0].place
    assert read_surveyed_position([recording(MSM4)]).ecef_m() == pytest.approx(truth.ecef_m(), abs=1e-3)
    kinds = {type(record).__name__ for record in read_records([recording(MSM7)], Diagnostics())}
    assert kinds == {"Epoch", "KeplerEphemeris", "GlonassEphemeris"}


@pytest.mark.parametrize(("log", "table"), [(UBX, "ubx-walk/truth.csv"), (SBF, "sbf-septentrio/receiver_fix.csv")])
def test_a_receivers_own_fixes_can_be_read_as_positions(log, table):
    own = {sample.time_ns: sample for sample in read_positions(recording(log), Diagnostics())}
    for sample in read_positions(recording(f"formats/{table}"), Diagnostics()):
        assert own[sample.time_ns].place.ecef_m() == pytest.approx(sample.place.ecef_m(), abs=1e-3)
        assert 0 < own[sample.time_ns].sigma_horizontal_m < 2

"""Tables of ranges and anchors, and the output of DWM1001 and Nooploop devices."""

from itertools import chain

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.source import Source, now_ns
from coopnav.formats.sources import read_records
from coopnav.formats.uwb import dwm1001, nooploop
from coopnav.formats.uwb.recognition import DWM1001, NOOPLOOP, recognise_uwb
from coopnav.formats.uwb.settings import UwbInput
from coopnav.formats.uwb.stream import read_live_ranges
from coopnav.gnss.positions import Place, PositionSample
from coopnav.gnss.time import SECOND_NS, from_week
from coopnav.gnss.uwb import Anchor, UwbRanges
from tests.support.outside import recording
from tests.support.tags import lec_line, tag_frame

START_NS = from_week(2345, 280703)  # 2024-12-18T05:58:05Z, Unix time 1734501485
ANCHORS = "anchor_id,lat_deg,lon_deg,height_m\nA,37.5,127.0,50\nB,37.5001,127.0,51\n"
POSITIONS = "gps_week,gps_tow_s,lat_deg,lon_deg,height_m\n2345,280703,37.5,127,49\n2345,280704,37.5,127,49\n"
RANGES = "gps_week,gps_tow_s,anchor_id,range_m\n"


def rows_of(records):
    return [row for record in records if isinstance(record, UwbRanges) for row in record.ranges.tolist()]


def device(module, data, given_=UwbInput(), size=4096):  # noqa: B008
    diagnostics = Diagnostics()
    blocks = (data[at : at + size] for at in range(0, len(data), size))
    return rows_of(module.read(Source("tag", blocks, diagnostics), given_)), diagnostics


def files(tmp_path, ranges, anchors=ANCHORS, positions=POSITIONS, **settings):
    for name, text in {"ranges": ranges, "anchors": anchors, "positions": positions}.items():
        (tmp_path / name).write_text(text)
    diagnostics = Diagnostics()
    uwb = UwbInput(ranges=(tmp_path / "ranges",), anchors=(tmp_path / "anchors",) * bool(anchors), **settings)
    return list(read_records([tmp_path / "positions"], diagnostics, uwb=uwb)), diagnostics


@pytest.mark.parametrize(
    "table",
    [
        "gps_week,gps_tow_s,anchor_id,range_m,rssi_dbm\n2345,280703.25,A,6.125,-80\n",
        "range_m;anchor_id;utc\r\n6,125;A;2024-12-18T05:58:05.250Z\r\n",
        "unix_s\tanchor_id\trange_m\n1734501485.25\tA\t6.125\n",
    ],
)
def test_each_kind_of_stamp_gives_the_same_gps_time(tmp_path, table):
    assert rows_of(files(tmp_path, table)[0]) == [(START_NS + SECOND_NS // 4, 6.125, b"A")]


def test_anchors_come_first_and_ranges_take_their_place_by_stamp(tmp_path):
    records, _ = files(tmp_path, RANGES + "2345,280704.5,A,3\n2345,280703.5,A,2\n2345,280702.5,A,1\n")
    assert [type(record) for record in records] == [Anchor, *[UwbRanges, PositionSample] * 2, UwbRanges]
    assert records[0] == Anchor("A", Place(37.5, 127.0, 50)) and [row[1] for row in rows_of(records)] == [1, 2, 3]


def test_ranges_and_anchors_are_recognised_among_the_other_files(tmp_path):
    named, _ = files(tmp_path, RANGES + "2345,280703.5,B,2\n")
    found = list(read_records([tmp_path], Diagnostics()))
    assert rows_of(found) == rows_of(named) and found[0] == named[0]


def test_negative_and_garbled_rows_are_skipped_with_their_lines(tmp_path):
    rows = "2345,280703.1,A,-2\n2345,280703.2,A,x\n2345,2807\n2345,280703.3,,4\n2345,280703.4,A,5\n"
    records, diagnostics = files(tmp_path, RANGES + rows)
    assert [row[1] for row in rows_of(records)] == [5]
    assert diagnostics.skipped == {"negative UWB range": 1, "damaged row": 3} and "line 2" in diagnostics.warnings[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"anchors": "anchor_id,lat_deg,lon_deg,height_m\nA,127.0,37.5,50\n"},
            "line 2: latitude and longitude look swap",
        ),
        ({"anchors": ANCHORS + "A,37.6,127.0,50\n"}, "another place on line 2"),
        ({"anchors": "anchor_id,x_m,y_m,z_m\nA,1,2,3\n"}, "lat_deg, lon_deg, height_m"),
        ({"anchors": ""}, "--anchors"),
        ({"ranges": ANCHORS}, "holds anchors"),
        ({"ranges": RANGES}, "no UWB range"),
        ({"ranges": "anchor_id,range_m\nA,1\n"}, "gps_week and gps_tow_s"),
        ({"ranges": RANGES + "2345,280703,a,1\n"}, "every range is to an unknown anchor"),
        ({"ranges": RANGES + "2344,280703,A,1\n"}, "do not overlap.*begins"),
        ({"ranges": RANGES + "2345,284303,A,1\n"}, "do not overlap.*ends"),
        ({"ranges": lec_line({"0A1B": 1.0})}, "carries no time.*--uwb-start"),
    ],
)
def test_input_that_cannot_be_used_is_refused_with_the_cause(tmp_path, change, words):
    with pytest.raises(CoopnavError, match=words):
        files(tmp_path, **{"ranges": RANGES + "2345,280703,A,1\n", **change})


def test_a_shift_is_added_to_the_stamps(tmp_path):
    assert rows_of(files(tmp_path, RANGES + "2345,280685,A,1\n", shift_s=18)[0])[0][0] == START_NS


def test_the_quoted_lec_lines_are_read_and_the_corrupt_one_is_skipped():
    data = recording("uwb/device-output/dwm1001_lec.txt").read_bytes()
    rows, diagnostics = device(dwm1001, data, UwbInput(start_ns=START_NS, rate_hz=5))
    assert recognise_uwb(data) is DWM1001 and diagnostics.skipped == {"garbled line": 1} and len(rows) == 16
    assert [row[1:] for row in rows[:4]] == [(6.44, b"1151"), (6.50, b"0CA8"), (3.24, b"111C"), (3.19, b"1150")]
    assert rows[-1] == (START_NS + 600_000_000, 2.56, b"2BA2")


def test_the_quoted_les_lines_are_read_and_lep_lines_hold_no_ranges():
    data = recording("uwb/device-output/dwm1001_les.txt").read_bytes()
    rows, diagnostics = device(dwm1001, data + recording("uwb/device-output/dwm1001_lep.txt").read_bytes())
    assert recognise_uwb(data) is DWM1001 and not diagnostics.skipped
    assert [row[1] for row in rows] == [6.48, 6.51, 3.18, 3.16, 3.38, 5.49, 7.73, 9.01]


@pytest.mark.parametrize("stamp", ["1734501485.5 ", "[2024-12-18 05:58:05.500] ", "2024-12-18T14:58:05.5+09:00,"])
def test_a_loggers_stamp_before_a_line_is_its_time(stamp):
    rows, diagnostics = device(dwm1001, f"dwm> lec\r\n{stamp}{lec_line({'0A1B': 2.5})}dwm> ".encode())
    assert rows == [(START_NS + SECOND_NS // 2, 2.5, b"0A1B")] and not diagnostics.skipped


@given(st.integers(1, 200), st.integers(1, 12))
def test_a_line_that_lost_characters_never_gives_a_range_that_was_not_sent(at, lost):
    sent = {"1151": 16.44, "0CA8": 26.5, "111C": 3.24}
    line = lec_line(sent)
    rows, _ = device(dwm1001, (line[: at % len(line)] + line[at % len(line) + lost :]).encode())
    whole_metres_lost = {6.44, 1.44, 6.5, 2.5}  # the format has no checksum, so these cannot be told
    assert all(sent.get(name.decode()) == range_m or range_m in whole_metres_lost for _, range_m, name in rows)


@pytest.mark.parametrize(
    ("name", "tag", "ranges_m", "clock_ms"),
    [
        ("anchorframe0", 0, [3.64, 3.34, 4.90, 4.93], 33313),
        ("anchorframe0", 2, [3.18, 2.98, 5.30, 5.31], 33313),
        ("tagframe0", None, [3.125, 5.539, 6.861, 4.684], 44556),
        ("nodeframe2", None, [3.179, 5.548, 6.728, 4.651], 9157),
        ("nodeframe3", None, [2.850, 6.051, 7.304, 5.350], 463352),
    ],
)
def test_nooploop_frames_give_the_vendors_values(name, tag, ranges_m, clock_ms):
    data = recording(f"uwb/device-output/nooploop_{name}.bin").read_bytes()
    rows, diagnostics = device(nooploop, data, UwbInput(tag=tag))
    assert recognise_uwb(data) is NOOPLOOP and not diagnostics.skipped
    assert [row[1:] for row in rows] == list(zip(ranges_m, (b"0", b"1", b"2", b"3"), strict=True))
    assert nooploop.decode(data)[0] == clock_ms


def test_frames_of_two_tags_need_a_choice():
    with pytest.raises(CoopnavError, match=r"tags 0, 2.*--uwb-tag"):
        device(nooploop, recording("uwb/device-output/nooploop_anchorframe0.bin").read_bytes())


@given(st.binary(max_size=40), st.integers(1, 300))
def test_frames_are_found_between_junk_however_the_bytes_are_cut(junk, size):
    damaged = bytearray(tag_frame(2**32 - 10, [9.0]))
    damaged[22] ^= 1
    data = junk + tag_frame(2**32 - 20, [1.0]) + damaged + junk + tag_frame(30, [2.0, 0.0, 3.0])
    rows, diagnostics = device(nooploop, data, UwbInput(start_ns=START_NS), size)
    assert rows == [(START_NS, 1.0, b"0"), (START_NS + 50_000_000, 2.0, b"0"), (START_NS + 50_000_000, 3.0, b"2")]
    assert diagnostics.skipped["garbled frame"] >= 1


def test_random_bytes_are_no_frames():
    assert recognise_uwb(np.random.default_rng(0).bytes(1 << 16)) is None


@pytest.mark.parametrize("message", [lec_line({"0A1B": 2.5}).encode(), tag_frame(5, [2.5])], ids=["lec", "frame"])
def test_a_live_device_is_stamped_on_arrival_and_not_read_ahead(message):
    def never():
        raise AssertionError("the reader waited for more")
        yield

    before_ns = now_ns()
    batch = next(read_live_ranges("port", chain([message[-9:], message], never()), UwbInput(), Diagnostics()))
    assert before_ns <= batch.time_ns <= now_ns() and batch.ranges["range_m"].tolist() == [2.5]

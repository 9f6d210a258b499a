import pytest
from hypothesis import given
from hypothesis import strategies as st

from coopnav.gnss import time
from coopnav.gnss.time import SECOND_NS, WEEK_NS, Scale

times = st.integers(0, 3000 * WEEK_NS)


@pytest.mark.parametrize(
    ("utc", "week", "tow_s"),
    [
        ("1980-01-06T00:00:00.000Z", 0, 0),
        ("1999-08-21T23:59:47.000Z", 1024, 0),  # the first rollover
        ("2019-04-06T23:59:42.000Z", 2048, 0),  # the second
        ("2016-12-31T23:59:59.000Z", 1930, 16),
        ("2016-12-31T23:59:60.500Z", 1930, 17.5),
        ("2017-01-01T00:00:00.000Z", 1930, 18),
        ("2022-01-01T18:00:06.000Z", 2190, 583224),
    ],
)
def test_utc_meets_gps_time_at_known_instants(utc, week, tow_s):
    assert time.to_week(time.parse_utc(utc)) == (week, tow_s)
    assert time.format_utc(time.from_week(week, tow_s)) == utc


def test_beidou_time_began_fourteen_seconds_into_gps_week_1356():
    assert time.to_week(time.from_calendar(2006, 1, 1, scale=Scale.BEIDOU)) == (1356, 14)


def test_an_offset_in_the_text_is_honoured():
    assert time.parse_utc("2022-01-02T03:00:06+09:00") == time.parse_utc("2022-01-01T18:00:06")


def test_unix_time_has_no_leap_seconds():
    assert time.from_unix_ns(1_641_060_006 * SECOND_NS) == time.from_week(2190, 583224)


@pytest.mark.parametrize("text", ["", "yesterday", "2021-02-30", "2021-01-01T25:00:00", "0001-01-01T00:00+09:00"])
def test_an_impossible_date_is_refused(text):
    with pytest.raises(ValueError):
        time.parse_utc(text)


@given(times)
def test_week_and_second_keep_every_nanosecond(time_ns):
    assert time.from_week(*time.to_week(time_ns)) == time_ns


@given(times)
def test_utc_text_keeps_the_millisecond(time_ns):
    assert abs(time.parse_utc(time.format_utc(time_ns)) - time_ns) <= 500_000


@given(st.integers(400_000_000 * SECOND_NS, 3_000_000_000 * SECOND_NS))
def test_unix_stamps_come_back(unix_ns):
    assert time.to_unix_ns(time.from_unix_ns(unix_ns)) == unix_ns


@given(st.integers(512, 4000), st.integers(-511, 511))
def test_a_truncated_week_resolves_within_ten_years(week, off_by):
    assert time.resolve_week(week % 1024, (week + off_by) * WEEK_NS) == week


def test_a_second_of_week_crosses_the_week_end():
    assert time.nearest_in_period(2 * SECOND_NS, WEEK_NS, time.from_week(2009, 604_799)) == time.from_week(2010, 2)

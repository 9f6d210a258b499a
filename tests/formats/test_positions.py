"""Positions from tables as people save them, from NMEA and from RTKLIB."""

import subprocess

import pytest

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.positions import read_positions
from coopnav.gnss.positions import Place
from coopnav.gnss.time import SECOND_NS, from_calendar, from_week
from tests.support.logs import COMPACT1, RINEX2, content, nmea_sentence, saved
from tests.support.outside import program, recording

CLEAN = (
    "gps_week,gps_tow_s,lat_deg,lon_deg,height_m\n2158,95593.5,22.3,-114.25,2.125\n2158,95594.5,22.5,-114.5,1234.5\n"
)
EXPECTED = [
    (from_week(2158, 95593.5), Place(22.3, -114.25, 2.125)),
    (from_week(2158, 95594.5), Place(22.5, -114.5, 1234.5)),
]
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED_AS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons and decimal commas": EUROPEAN,
    "points between thousands": EUROPEAN.replace("2158", "2.158").replace("1234,", "1.234,"),
    "commas between thousands": CLEAN.replace("2158", '"2,158"').replace("1234.5", '"1,234.5"'),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned with blanks": CLEAN.replace(",", "   "),
    "no-break spaces": CLEAN.replace(",", ",\xa0"),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "headings in words": "GPS Week,GPS TOW (s),Latitude,LonDeg,Height [m]\n" + "".join(ROWS),
    "another order": "".join(",".join(["x", *line.split(",")[::-1]]) + "\n" for line in CLEAN.splitlines()),
    "titles and blank rows": ("sep=,\nFahrt über die Brücke\n\n" + CLEAN.replace("\n", "\n,,,,\n")).encode("cp1252"),
    "two files joined": f"\ufeff{HEADER}{ROWS[0]}\ufeff{HEADER}{ROWS[1]}",
    "sorted the other way": HEADER + "".join(ROWS[::-1]),
    "typeset minus": CLEAN.replace("-", "−"),
    "full-width digits": CLEAN.replace("2158", "２１５８"),
    "units in cells": CLEAN.replace("2.125", "2.125 m").replace("22.3", "22.3°"),
}


def read(tmp_path, data, **options):
    diagnostics = Diagnostics()
    return read_positions(saved(tmp_path / "truth", data), diagnostics, **options), diagnostics


def timed_by(column, *cells):
    return f"{column};lat_deg;lon_deg;height_m\n" + "".join(f"{cell};22.3;114.2;3.5\n" for cell in cells)


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_table_saved_another_way_gives_the_same_positions(way, tmp_path):
    samples, diagnostics = read(tmp_path, SAVED_AS[way])
    assert [(sample.time_ns, sample.place) for sample in samples] == EXPECTED and not diagnostics.warnings


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        ("utc", "2021-05-17T02:32:55.5Z"),
        ("utc", "2021-05-17 10:32:55.500+08:00"),
        ("utc", "2021/5/17 2:32:55.5 UTC"),
        ("utc", "17.05.2021 02:32:55,5"),
        ("utc", "5/17/2021 2:32:55.5 AM"),
        ("utc", "17-May-2021 02:32:55.5"),
        ("utc", "May 17, 2021 02:32:55.5"),
        ("utc", "20210517T023255.5Z"),
        ("unix_s", "1621218775.5"),
    ],
)
def test_every_spelling_of_a_time_gives_the_same_gps_time(column, cell, tmp_path):
    assert read(tmp_path, timed_by(column, cell))[0][0].time_ns == from_week(2158, 95593.5)


def test_one_clear_date_settles_the_order_of_day_and_month_for_the_file(tmp_path):
    samples, _ = read(tmp_path, timed_by("utc", "12/05/2021 00:00:00", "13/05/2021 00:00:00"))
    assert samples[0].time_ns == from_calendar(2021, 5, 12, 0, 0, 18)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (timed_by("utc", "01/02/2021 00:00:00"), "line 2: '01/02/2021' may have the day or the month first"),
        (timed_by("utc", "21-05-17 00:00:00"), "which number is the year"),
        (timed_by("utc", "2021-05-17 02:32"), "lost its seconds"),
        (timed_by("unix_s", "1.62122E+09"), "rounded by a spreadsheet"),
        (timed_by("unix_s", "1621218775500"), "line 2: the time is not between"),
        (HEADER + '2158,95593,22,114,"1,234"\n', "may mark decimals or thousands"),
        (HEADER + "2158,95593,5,22,3,114,2,3,5\n", "9 cells stand under 5 headings"),
        (HEADER + "2158,95593,114.2,22.3,3\n", "lat_deg is 114.2, outside"),
        ("lat,latitude,lon,height,utc\n", "2 columns could be lat_deg"),
        (HEADER, "no positions"),
    ],
)
def test_what_is_ambiguous_or_wrong_throughout_is_named(text, message, tmp_path):
    with pytest.raises(CoopnavError, match=message):
        read(tmp_path, text)


def test_a_damaged_row_is_skipped_and_a_row_without_a_fix_is_passed_over(tmp_path):
    samples, diagnostics = read(tmp_path, CLEAN + "2158,95595,2x.5,114,3\n2158,95596,,,\n2158,95597,22.")
    assert len(samples) == 2 and diagnostics.skipped == {"damaged row": 1}
    assert "line 4: lat_deg" in diagnostics.warnings[0] and "line 6: the file is truncated" in diagnostics.warnings[1]


def gga(clock, heights="545.4,M,46.9,M", quality=1):
    return nmea_sentence(f"GPGGA,{clock},4807.038,S,01131.000,W,{quality},08,0.9,{heights},,")


def test_nmea_heights_become_ellipsoidal_and_dates_carry_over_midnight(tmp_path):
    rmc = nmea_sentence("GPRMC,235959.00,A,4807.038,S,01131.000,W,0.0,,311221,,,A")
    text = gga("235958.00") + gga("235959.00") + rmc + gga("000000.00") + gga("000001.00", quality=0)
    text += gga("000002.00") + nmea_sentence("GPGST,000002.00,1.0,2.0,1.0,0.0,3.0,3.0,5.0")
    for data in (text, text.encode("utf-16"), "".join(f"12:00:00 {line}\n" for line in text.split())):
        samples, diagnostics = read(tmp_path, data)
        assert [(sample.time_ns - from_calendar(2022, 1, 1)) / SECOND_NS for sample in samples] == [16, 17, 18, 20]
        assert samples[0].place == Place(pytest.approx(-48.1173), pytest.approx(-11.5166667), pytest.approx(592.3))
        assert (samples[-1].sigma_horizontal_m, samples[-1].sigma_vertical_m) == pytest.approx((3, 5))
        assert not diagnostics.warnings


def test_nmea_without_a_date_or_a_geoid_separation_says_so(tmp_path):
    with pytest.raises(CoopnavError, match="--date"):
        read(tmp_path, gga("235959.00"))
    [sample], diagnostics = read(tmp_path, gga("235900.00", "545.4,M,,M"), date_ns=from_calendar(2021, 5, 17, 0, 0, 18))
    assert sample.time_ns == from_calendar(2021, 5, 17, 23, 59, 18) and sample.sigma_vertical_m >= 50
    assert "above sea level" in diagnostics.warnings[0]


def test_every_form_of_rtklibs_solution_gives_the_same_positions(tmp_path):
    folder = recording(COMPACT1).parent
    files = [saved(tmp_path / "a.21o", content(RINEX2)), folder / "dlf10010.21g"]
    files.append(saved(tmp_path / "a.21n", content("formats/rinex211-hatanaka-delft/cbw10010.21n.gz")))
    tracks = []
    for form in ([], ["-t"], ["-u"], ["-t", "-u", "-g"], ["-e"], ["-s", ","], ["-n"]):
        command = [program("rnx2rtkp"), "-p", "0", "-sys", "G,R", *form, "-o", tmp_path / "out", *files]
        subprocess.run(command, check=True, capture_output=True)
        tracks.append(read(tmp_path, (tmp_path / "out").read_bytes())[0])
    assert len(tracks[0]) > 20
    for track in tracks[1:]:
        for sample, plain in zip(track, tracks[0], strict=True):
            assert sample.time_ns == plain.time_ns
            assert sample.place.ecef_m() == pytest.approx(plain.place.ecef_m(), abs=2e-3)

"""`coopnav inspect`, against what each recording's README says."""

import os

import pytest

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.summary import summarise
from tests.support.command import coopnav, run_here
from tests.support.logs import ANDROID, F9P, MSM4, TST_NAVIGATION, UBX, saved
from tests.support.outside import recording


def summary(*relatives):
    return [dict(lines) for _, lines in summarise([recording(relative) for relative in relatives], Diagnostics())]


def test_a_log_alone_shows_its_outage_and_the_navigation_file_that_it_needs(capsys):
    run_here("inspect", recording(F9P))
    text = capsys.readouterr().out
    for expected in ("RINEX 3.03 observations, in gzip", "657 at 1 Hz", "1; longest: 131.0 s", "signals 2I 7I"):
        assert expected in text
    assert "Add a RINEX navigation file for 2021-05-17" in text


def test_with_its_navigation_file_it_is_ready_but_for_one_constellation():
    log, navigation = summary(F9P, TST_NAVIGATION)
    assert log["for a fix"].startswith("ready: 657 of 657") and "QZSS would add" in log["for a fix"]
    assert navigation["ionosphere"].startswith("no terms")


def test_device_logs_show_their_protocols_rates_and_station():
    [ubx], [rtcm], [phone] = summary(UBX), summary(MSM4), summary(ANDROID)
    assert (ubx["format"], ubx["epochs"], ubx["gaps"]) == ("UBX and NMEA", "536 at 4 Hz", "none")
    assert rtcm["station"].startswith("-35.3161") and rtcm["measured"] == "code, phase, C/N0"
    assert "2023-09-07" in phone["for a fix"]


def test_positions_and_radio_samples_are_told_from_observations():
    samples, truth = summary(
        "signals/ion-sdr-metadata-samples/CODC/20170911_1118Z.sdrx", "drives/hk-tst-2021/truth.csv"
    )
    assert samples["format"].startswith("radio samples") and truth["positions"] == "787 at 1 Hz"


def test_an_unknown_file_is_refused_with_the_known_formats(tmp_path):
    with pytest.raises(CoopnavError, match=r"not recognised\. Give RINEX, UBX"):
        run_here("inspect", saved(tmp_path / "notes.txt", "hello"))


def test_a_name_that_is_not_unicode_is_shown_escaped(tmp_path):
    path = saved(tmp_path / os.fsdecode(b"caf\xe9.csv"), "gps_week,gps_tow_s,lat_deg,lon_deg,height_m\n2158,1,2,3,4\n")
    assert "caf\\udce9.csv" in coopnav("inspect", path, env=os.environ | {"PYTHONIOENCODING": "utf-8:strict"}).stdout

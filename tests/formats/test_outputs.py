"""What we write, read by the programs that it is meant for."""

import csv
import dataclasses
import json
import math
import subprocess
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.fixes_csv import read_fixes
from coopnav.formats.maps import gpx_text, kml_text
from coopnav.formats.outputs import write_fixes
from coopnav.formats.positions import read_positions
from coopnav.formats.rinex.writer import write_navigation, write_observations
from coopnav.formats.sources import read_navigation
from coopnav.gnss.fix import UWB_COLUMNS, Fix, Status
from coopnav.gnss.signals import system_of
from coopnav.gnss.time import LATEST_NS, SECOND_NS, from_week
from tests.support.logs import MSM7
from tests.support.outside import program, recording
from tests.support.records import epochs_of

FIXES = [
    Fix(
        time_ns=from_week(2158, 95593.5) + at * SECOND_NS,
        lat_deg=-22.30118241 + at * 1e-4,
        lon_deg=-114.17901767,
        height_m=1234.5678,
        vel_east_mps=3.0,
        vel_north_mps=4.0,
        sigma_east_m=1.5,
        sigma_north_m=2.5,
        sigma_up_m=3.5,
        satellites=9,
        hdop=1.25,
        status=Status.COASTED if at == 3 else Status.MEASURED,
    )
    for at in range(4)
]


def written(folder, extension, fixes=FIXES):
    assert write_fixes(fixes, folder / f"fixes.{extension}") == len(fixes)
    return folder / f"fixes.{extension}"


def output_of(*command, **options):
    return subprocess.run(
        [program(command[0]), *command[1:]], check=True, capture_output=True, text=True, **options
    ).stdout


@given(st.integers(0, LATEST_NS), st.floats(-90, 90), st.floats(-180, 180), st.floats(-500, 20_000))
def test_a_fixes_file_keeps_time_to_the_nanosecond_and_place_to_a_tenth_of_a_millimetre(
    tmp_path_factory, time_ns, lat_deg, lon_deg, height_m
):
    fix = dataclasses.replace(FIXES[0], time_ns=time_ns, lat_deg=lat_deg, lon_deg=lon_deg, height_m=height_m)
    [again] = read_fixes(written(tmp_path_factory.getbasetemp(), "csv", [fix]), Diagnostics())
    assert again.time_ns == time_ns and again.height_m == pytest.approx(height_m, abs=1e-4)
    assert (again.lat_deg, again.lon_deg) == pytest.approx((lat_deg, lon_deg), abs=1e-4 / 111_320)


def test_unknown_values_are_empty_and_extra_columns_follow(tmp_path):
    fix = dataclasses.replace(FIXES[3], uwb_offset_s=0.123456, uwb_offset_observable=False)
    write_fixes([fix], tmp_path / "fixes.csv", UWB_COLUMNS)
    [row] = csv.DictReader((tmp_path / "fixes.csv").read_text().splitlines())
    assert (row["gps_tow_s"], row["utc"], row["hpl_m"], row["status"]) == (
        "95596.500",
        "2021-05-17T02:32:58.500Z",
        "",
        "coasted",
    )
    [again] = read_fixes(tmp_path / "fixes.csv", Diagnostics())
    assert (again.uwb_offset_s, again.uwb_offset_observable, again.status) == (0.123456, False, Status.COASTED)
    assert math.isnan(again.hpl_m)


@pytest.mark.parametrize("extension", ["gpx", "kml", "nmea"])
def test_gpsbabel_reads_the_track_and_finds_no_false_altitude(extension, tmp_path):
    text = output_of(
        "gpsbabel", "-t", "-i", extension, "-f", written(tmp_path, extension), "-o", "unicsv,utc=0", "-F", "-"
    )
    rows = list(csv.DictReader(text.splitlines()))
    assert [(float(row["Latitude"]), float(row["Longitude"])) for row in rows] == [
        pytest.approx((fix.lat_deg, fix.lon_deg), abs=1e-6) for fix in FIXES
    ]
    assert "1234" not in text and (extension == "kml" or rows[0]["Time"] == "02:32:55.500")


def test_gpsd_decodes_our_nmea(tmp_path):
    lines = output_of("gpsdecode", input=written(tmp_path, "nmea").read_bytes().decode()).splitlines()
    report = [report for report in map(json.loads, lines) if report.get("time") == "2021-05-17T02:32:57.500Z"][-1]
    assert any(
        (one.get("lat"), one.get("speed"), one.get("track")) == pytest.approx((FIXES[2].lat_deg, 5, 36.87), abs=0.005)
        for one in map(json.loads, lines)
        if "speed" in one
    )
    assert "altMSL" not in report and "1234" not in "".join(lines)


def test_rtklib_and_we_read_our_pos_file(tmp_path):
    path = written(tmp_path, "pos")
    output_of("pos2kml", "-gpx", "-a", "-tu", "-o", tmp_path / "out.gpx", path)
    points = ElementTree.parse(tmp_path / "out.gpx").findall(".//{*}trkpt")
    assert [float(point.get("lat")) for point in points] == pytest.approx([fix.lat_deg for fix in FIXES], abs=1e-8)
    first = read_positions(path, Diagnostics())[0]
    assert (first.time_ns, first.place.height_m, first.sigma_vertical_m) == (FIXES[0].time_ns, 1234.5678, 3.5)


def test_geojson_is_strict_json_with_longitude_first(tmp_path):
    def refuse(constant):
        raise AssertionError(constant)

    first = json.loads(written(tmp_path, "geojson").read_text(), parse_constant=refuse)["features"][0]
    assert first["geometry"]["coordinates"] == [-114.17901767, -22.30118241, 1234.5678]
    assert (first["properties"]["hpl_m"], first["properties"]["status"]) == (None, "measured")


@pytest.mark.parametrize("text_of", [gpx_text, kml_text])
def test_a_tracks_name_stays_text(text_of):
    assert ElementTree.fromstring("".join(text_of(FIXES, "<b>&\x00"))).find(".//{*}name").text == "<b>&"


def test_rnx2rtkp_gets_its_usual_fixes_from_our_rinex(tmp_path):
    log = recording(MSM7)
    epochs = epochs_of(log)[0][:20]
    kinds = {(system_of(row[4]), row[5]) for epoch in epochs for row in epoch.signals.tolist()}
    write_observations(epochs, tmp_path / "ours.obs", kinds)
    write_navigation(read_navigation([log], Diagnostics()), tmp_path / "ours.nav")
    output_of(
        "rnx2rtkp", "-k", log.parent / "rtklib.conf", "-p", "0", "-o", "out.pos", "ours.obs", "ours.nav", cwd=tmp_path
    )
    truth = read_positions(log.parent / "truth.csv", Diagnostics())[0].place.ecef_m()
    fixes = read_positions(tmp_path / "out.pos", Diagnostics())
    assert len(fixes) == 20 and all(math.dist(fix.place.ecef_m(), truth) < 10 for fix in fixes)


def failing_after(count):
    yield from FIXES[:count]
    raise CoopnavError("the input broke")


def test_a_failure_leaves_an_old_file_alone_or_a_new_one_well_formed(tmp_path):
    path = written(tmp_path, "geojson")
    for count, left in ((0, 4), (2, 2)):
        with pytest.raises(CoopnavError, match="the input broke"):
            write_fixes(failing_after(count), path)
        assert len(json.loads(path.read_text())["features"]) == left


@pytest.mark.parametrize(
    ("name", "message"), [("fixes.xlsx", r"Use \.csv, \.geojson"), ("new/fixes.csv", "does not exist")]
)
def test_an_impossible_output_is_refused_before_any_work(name, message, tmp_path):
    with pytest.raises(CoopnavError, match=message):
        write_fixes(failing_after(0), tmp_path / name)


@pytest.mark.parametrize("extension", ["gpx", "kml", "geojson"])
def test_a_track_for_maps_given_as_input_is_called_that(extension, tmp_path):
    with pytest.raises(CoopnavError, match="is a track for maps"):
        read_positions(written(tmp_path, extension), Diagnostics())

import csv
import datetime
import gzip
import io
import subprocess
import sys

import numpy as np
import pytest
from drivable_accuracy import write_streets

import coopnav as api
from tests.support.command import coopnav, refusal, run_here
from tests.support.logs import F9P, M8T, RINEX4_NAVIGATION, TST_NAVIGATION, content, saved
from tests.support.outside import recording

INTERFACE = (
    "gps_week,gps_tow_s,utc,lat_deg,lon_deg,height_m,vel_east_mps,vel_north_mps,vel_up_mps,sigma_east_m,"
    "sigma_north_m,sigma_up_m,hpl_m,clock_bias_m,clock_drift_mps,satellites,status"
)


@pytest.fixture(scope="module")
def printed():
    return coopnav("solve", recording(TST_NAVIGATION), recording(M8T)).stdout


def test_fixes_go_to_standard_output_with_the_promised_columns(printed):
    assert printed.startswith(INTERFACE)
    assert len(list(csv.DictReader(io.StringIO(printed)))) == 782


def test_the_python_api_gives_the_commands_fixes(printed, tmp_path):
    fixes = api.solve(str(recording(M8T)), recording(TST_NAVIGATION))
    assert api.write_fixes(fixes, tmp_path / "fixes.csv") == 782
    assert (tmp_path / "fixes.csv").read_text() == printed
    assert (fixes[0].gps_week, fixes[0].utc[:10], fixes[0].status) == (2158, "2021-05-17", api.Status.MEASURED)


def test_the_python_api_raises_and_warns_in_its_own_classes(tmp_path):
    with pytest.raises(api.CoopnavError, match="no filter 'kalman'"):
        api.solve(recording(M8T), recording(TST_NAVIGATION), filter="kalman")
    with pytest.raises(api.CoopnavError, match="absent"):
        api.solve(tmp_path / "absent.obs")
    with pytest.warns(api.CoopnavWarning, match=r"cut\.obs"):
        assert api.solve(saved(tmp_path / "cut.obs", content(M8T)[:50_000]), recording(TST_NAVIGATION))


def test_a_truncated_file_gives_the_fixes_up_to_the_cut_and_names_the_line(printed, tmp_path):
    text = content(M8T)[:200_000]
    result = coopnav("solve", saved(tmp_path / "cut.obs.gz", gzip.compress(text)), recording(TST_NAVIGATION))
    assert printed.startswith(result.stdout)
    assert result.stdout.count("\n") >= text.count(b"\n>") - 1
    assert "cut.obs.gz" in result.stderr
    assert "line" in result.stderr


@pytest.mark.parametrize(
    ("files", "expected"),
    [([M8T], "navigation"), ([M8T, RINEX4_NAVIGATION], "2021-05-17"), ([M8T, F9P, TST_NAVIGATION], "receiver")],
)
def test_unusable_input_gets_one_message_and_leaves_the_output_alone(files, expected, tmp_path):
    output = saved(tmp_path / "fixes.csv", "earlier work")
    with pytest.raises(api.CoopnavError, match=expected):
        run_here("solve", *map(recording, files), "-o", output)
    assert output.read_text() == "earlier work"


def test_help_lists_every_command_and_imports_no_numba():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "coopnav", "--help"], capture_output=True, text=True
    )
    for name in [
        "demo",
        "solve",
        "label",
        "report",
        "acquire",
        "receive",
        "snapshot",
        "posterior",
        "simulate",
        "cem",
        "up",
        "serve",
        "agent",
        "token",
    ]:
        assert f"\n  {name} " in result.stdout
    assert "numba" not in result.stderr


def test_an_input_is_never_the_output(tmp_path):
    log = saved(tmp_path / "log.txt", content(M8T))
    assert "overwritten" in refusal("solve", log, recording(TST_NAVIGATION), "-o", log)
    assert log.read_bytes() == content(M8T)


def test_the_python_api_gives_the_posterior_as_arrays():
    folder = recording("signals/flight-braunschweig-2012")
    found = api.posterior(
        folder / "sxnsr_test_data_flight.stream",
        at=0.05,
        format="r2_lsb",
        rate_hz=20.48e6,
        if_hz=5_499_998.474,
        nav=folder / "sxnsr_test_data_flight.12n",
        time=datetime.datetime(2012, 1, 26, 12, 45, 43),
        near=(52.3, 10.6, 400),
        points=50,
    )
    assert found.position.values.shape == (50, 50)
    assert found.position.values.sum() == pytest.approx(1)
    assert (found.fix.lat_deg, found.fix.lon_deg) == pytest.approx((52.324629, 10.646681), abs=3e-4)


def test_a_map_is_for_the_particle_filters_and_one_of_another_place_gets_a_warning(tmp_path, capsys):
    streets = write_streets(tmp_path / "turin.geojson")
    files = saved(tmp_path / "short.obs", content(M8T)[:50_000].rpartition(b"\n>")[0]), recording(TST_NAVIGATION)
    run_here("solve", *files, "--filter", "pf", "--drivable", streets)
    assert "turin.geojson: no fix came near" in capsys.readouterr().err
    with pytest.warns(api.CoopnavWarning, match="no fix came near"):
        assert api.solve(*files, filter="soft-pf", drivable=streets)
    with pytest.raises(api.CoopnavError, match="robust cannot use drivable areas; choose one of pf, mw-pf, soft-pf"):
        api.solve(*files, drivable=streets)


def test_a_lever_arm_may_be_an_array(tmp_path):
    track = saved(tmp_path / "track.csv", "gps_week,gps_tow_s,lat_deg,lon_deg,height_m\n2158,1,2,3,4\n")
    assert len(api.solve(track, lever_arm=np.array([1.0, 0.0, 0.5]))) == 1


def test_the_python_api_writes_the_uwb_columns_without_calibration_too(tmp_path):
    api.write_fixes([api.Fix(time_ns=0, lat_deg=1, lon_deg=2, height_m=3, uwb_offset_observable=False)], tmp_path / "a")
    assert (
        (tmp_path / "a").read_text().splitlines()[0].endswith("uwb_offset_s,uwb_offset_sigma_s,uwb_offset_observable")
    )

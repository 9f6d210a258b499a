import csv
import re
import subprocess

import numpy as np
import pymap3d
import pytest

from coopnav.errors import CoopnavError
from tests.support.command import coopnav, run_here
from tests.support.outside import program


def table(path):
    with open(path) as file:
        return list(csv.DictReader(file))


def ecef(rows):
    return np.array(
        [pymap3d.geodetic2ecef(*(float(row[k]) for k in ("lat_deg", "lon_deg", "height_m"))) for row in rows]
    )


def test_rtklib_finds_the_true_track_in_the_simulated_files(tmp_path):
    options = ["--route", "circle", "--seconds", 120, "--clock-steps", "--dual-frequency", "--near", "-33.9,151.2,40"]
    coopnav("simulate", "observables", *options, "--time", "2024-03-02T22:59:00Z", "-o", tmp_path)
    (tmp_path / "rtklib.conf").write_text("pos1-ionoopt=brdc\npos1-tropopt=saas\npos1-navsys=41\nout-solformat=xyz\n")
    command = [program("rnx2rtkp"), "-k", "rtklib.conf", "-p", "0", "-o", "out.pos", "car.obs", "broadcast.nav"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    theirs = np.loadtxt(tmp_path / "out.pos", comments="%", usecols=(2, 3, 4))
    errors_m = np.linalg.norm(theirs - ecef(table(tmp_path / "car.truth.csv")), axis=1)
    assert len(errors_m) == 120 and np.sqrt(np.mean(errors_m**2)) < 3


def test_solve_reads_each_car_of_a_fleet(tmp_path):
    run_here("simulate", "fleet", "--vehicles", 2, "--seconds", 20, "--buildings", 0, "--systems", "ge", "-o", tmp_path)
    run_here(
        "solve", tmp_path / "car-2.obs", tmp_path / "broadcast.nav", "--filter", "wls", "-o", tmp_path / "fixes.csv"
    )
    errors_m = ecef(table(tmp_path / "fixes.csv")) - ecef(table(tmp_path / "car-2.truth.csv"))
    assert np.linalg.norm(errors_m, axis=1).max() < 6
    assert {(row["satellite"][0], row["path"]) for row in table(tmp_path / "car-1.biases.csv")} == {
        ("G", "direct"),
        ("E", "direct"),
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["observables", "--systems", "GR"], "--systems GR"),
        (["observables", "--seconds", "nan"], "--seconds nan"),
        (["observables", "--rate", "0"], "0 Hz"),
        (["observables", "--outage", "9,3"], "FROM,UNTIL"),
        (["observables", "--route", "circle", "--buildings", "20"], "--route city"),
        (["observables", "--seed", "-1"], "negative"),
        (["observables", "--time", "1980-01-06"], "--time"),
        (["fleet", "--vehicles", "0"], "1 to 10000"),
        (["fleet", "--seconds", "1e6"], "over the limit"),
    ],
)
def test_impossible_requests_are_refused_before_anything_is_written(tmp_path, arguments, message):
    with pytest.raises(CoopnavError, match=re.escape(message)):
        run_here("simulate", *arguments, "-o", tmp_path / "new")
    assert not (tmp_path / "new").exists()

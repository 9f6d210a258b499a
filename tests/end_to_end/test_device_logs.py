"""Each kind of device log gives fixes, held against RTKLIB's figures in the recording's README."""

import numpy as np
import pymap3d
import pytest

from coopnav.errors import Diagnostics
from coopnav.formats.outputs import write_fixes
from coopnav.formats.positions import read_positions
from coopnav.formats.sources import read_records
from coopnav.fusion.options import Options
from coopnav.fusion.replay import replay
from coopnav.gnss.signals import satellite_name
from tests.support.logs import COMPACT3, MSM4, MSM7, OLD_ANDROID, RINEX4_NAVIGATION, SBF, UBX
from tests.support.outside import recording, score

DUTY_CYCLED = "formats/android-gnsslogger/pseudoranges_log_2016_06_30_21_26_07.txt.gz"


def solved(relatives, **options):
    records = read_records([recording(relative) for relative in relatives], Diagnostics())
    return list(replay(records, Options(**options), Diagnostics(), smooth=False))


@pytest.mark.parametrize(
    ("files", "truth", "options", "availability", "rms_m"),
    [
        ([MSM7], "truth.csv", {}, 1, 2.77),
        ([MSM4], "truth.csv", {"filter": "wls"}, 1, 1.14),  # the default filter is 18 % above: see docs/formats.md
        ([SBF], "receiver_fix.csv", {}, 1, 1.27),
        ([COMPACT3, RINEX4_NAVIGATION], "truth.csv", {}, 1, 1.10),
        ([OLD_ANDROID, "formats/android-gnsslogger/hour2350.16n.gz"], "truth.csv", {}, 0.594, 7.33),
        ([DUTY_CYCLED, "formats/android-gnsslogger/hour1820.16n.gz"], "truth_2016_06_30.csv", {}, 0.74, 10.33),
    ],
    ids=["MSM7", "MSM4", "SBF", "RINEX 4", "Android", "duty-cycled Android"],
)
def test_as_many_fixes_as_rtklib_and_at_most_a_tenth_more_error(files, truth, options, availability, rms_m, tmp_path):
    write_fixes(solved(files, **options), tmp_path / "fixes.csv")
    figures = score(tmp_path / "fixes.csv", recording(files[0]).parent / truth)
    assert figures["availability"] >= availability and figures["h_rms_m"] <= 1.1 * rms_m


def test_a_u_blox_log_alone_uses_three_constellations_and_follows_the_walk():
    """The reference is RTK against an unknown base, so the walk's shape is held more tightly than its place."""
    fixes = solved([UBX])
    assert {satellite_name(one)[0] for one in fixes[0].signals["satellite"][fixes[0].signals["used"]]} == set("GEC")
    by_time, errors = {round(fix.time_ns, -7): fix for fix in fixes}, []
    for truth in read_positions(recording(UBX).parent / "truth.csv", Diagnostics()):
        fix, place = by_time[round(truth.time_ns, -7)], truth.place
        errors.append(pymap3d.geodetic2enu(fix.lat_deg, fix.lon_deg, 0, place.lat_deg, place.lon_deg, 0)[:2])
    assert np.sqrt(np.mean(np.sum(np.square(errors), axis=1))) < 8.47
    assert np.sqrt(np.var(errors, axis=0).sum()) < 1.0

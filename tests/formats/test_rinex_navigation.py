"""The RINEX navigation reader and writer."""

import warnings

import georinex
import numpy as np
import pytest

from coopnav.errors import Diagnostics
from coopnav.formats.rinex.writer import write_navigation
from coopnav.formats.sources import read_navigation
from coopnav.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar, Message
from coopnav.gnss.signals import parse_satellite, satellite_name
from coopnav.gnss.time import SECOND_NS, Scale, from_calendar, to_calendar
from tests.support.logs import RINEX4_NAVIGATION, content, saved
from tests.support.outside import recording
from tests.support.records import unmatched_ephemerides

GEORINEX_NAMES = {
    "clock_bias_s": "SVclockBias",
    "clock_drift": "SVclockDrift",
    "sqrt_semi_major": "sqrtA",
    "eccentricity": "Eccentricity",
    "inclination_rad": "Io",
    "inclination_rate_rad_s": "IDOT",
    "node_rad": "Omega0",
    "node_rate_rad_s": "OmegaDot",
    "perigee_rad": "omega",
    "mean_anomaly_rad": "M0",
    "mean_motion_offset_rad_s": "DeltaN",
    "cuc_rad": "Cuc",
    "cus_rad": "Cus",
    "crc_m": "Crc",
    "crs_m": "Crs",
    "cic_rad": "Cic",
    "cis_rad": "Cis",
    "group_delay_s": "TGD",
}
GPS_3 = "drives/hk-tst-static-2020/hksc155c.20n.gz"


def read(path):
    diagnostics = Diagnostics()
    return read_navigation([path], diagnostics), diagnostics


def excerpt(relative, folder, records, height):
    head, mark, body = content(relative).partition(b"END OF HEADER")
    return saved(folder / "excerpt.16n", head + mark + b"".join(body.splitlines(keepends=True)[: 1 + records * height]))


def by_georinex(path):
    with warnings.catch_warnings(action="ignore"):
        return georinex.load(path)


@pytest.mark.parametrize("relative", ["drives/berlin-potsdamer-2016/brdc1580.16n.gz", GPS_3])
def test_gps_ephemerides_and_ionosphere_equal_georinex(relative, tmp_path):
    path = excerpt(relative, tmp_path, 5, 8)
    (*orbits, ionosphere), theirs = read(path)[0], by_georinex(path)
    assert len(orbits) == 5
    assert ionosphere.alpha + ionosphere.beta == tuple(theirs.attrs["ionospheric_corr_GPS"])
    for orbit in orbits:
        other = theirs.sel(sv=satellite_name(orbit.satellite), time=to_calendar(orbit.toc_ns))
        assert {name: getattr(orbit, name) for name in GEORINEX_NAMES} == {
            a: float(other[b]) for a, b in GEORINEX_NAMES.items()
        }
        assert orbit.toe_ns == (int(other["GPSWeek"]) * 604_800 + int(other["Toe"])) * SECOND_NS


def test_glonass_ephemerides_equal_georinex(tmp_path):
    path = excerpt("drives/berlin-potsdamer-2016/brdc1580.16g.gz", tmp_path, 5, 4)
    orbits, theirs = read(path)[0], by_georinex(path)
    assert len(orbits) == 5
    for orbit in orbits:
        other = theirs.sel(sv=satellite_name(orbit.satellite), time=to_calendar(orbit.toe_ns, Scale.UTC))
        state = [float(other[name]) for name in ("X", "Y", "Z", "dX", "dY", "dZ", "SVclockBias", "FreqNum")]
        assert np.allclose([*orbit.position_m, *orbit.velocity_mps, orbit.clock_bias_s, orbit.channel], state, 1e-12, 0)


def test_rinex_4_gives_each_kind_of_record_that_positioning_uses():
    records, diagnostics = read(recording(RINEX4_NAVIGATION))
    text = content(RINEX4_NAVIGATION).decode()
    assert not diagnostics.warnings
    assert sum(isinstance(record, GlonassEphemeris) for record in records) == text.count(" FDMA")
    assert sum(getattr(record, "message", None) is Message.FNAV for record in records) == text.count(" FNAV")
    [ionosphere] = [record for record in records if isinstance(record, Klobuchar)]
    assert ionosphere.time_ns == from_calendar(2022, 6, 8, 9, 59, 48) and ionosphere.beta[3] == -589_824


def modern_record(name, message, last_rows):
    rows = [(1e-4, 2e-12, 0), (0.003, 30, 4e-9, 1), (1e-6, 0.01, 2e-6, 5153.6), (295_200, 1e-8, 2, 2e-8)]
    rows += [(0.96, 200, -1.4, -8e-9), (5e-11, 3e-14, 3, 0), *last_rows]
    lines = ("".join(" " * 19 if value is None else f"{value:19.12E}" for value in row) for row in rows)
    return f"> EPH {name} {message}\n{name} 2022 06 08 10 00 00" + "\n    ".join(lines) + "\n"


def test_rinex_4_cnav_records_are_read_by_their_own_layouts(tmp_path):
    text = content(RINEX4_NAVIGATION).decode().partition("> EPH")[0]
    text += modern_record("G04", "CNAV", [(2, 1, -4e-9, 7), (1e-9,) * 4, (288_000, 2213)])
    beidou_rows = [(0, 1, 2, 3), (1e-9, None, 5e-9, 6e-9), (0, 1, 0, 263), (295_000, None, None, 7)]
    text += modern_record("C30", "CNV1", beidou_rows) + "> EOP G04 CNVX\n    anything\n"
    (gps, beidou), diagnostics = read(saved(tmp_path / "modern.rnx", text))
    assert not diagnostics.warnings
    assert (gps.message, gps.semi_major_rate_mps, gps.mean_motion_rate_rad_s2) == (Message.CNAV, 0.003, 3e-14)
    assert (gps.toe_ns, gps.group_delay_s, gps.accuracy_m, gps.health) == (from_calendar(2022, 6, 8, 10), -4e-9, 4, 0)
    assert (beidou.satellite, beidou.toe_ns) == (parse_satellite("C30"), from_calendar(2022, 6, 8, 10, 0, 14))
    assert (beidou.group_delay_s, beidou.second_group_delay_s, beidou.health, beidou.issue) == (5e-9, 6e-9, 1, 7)


@pytest.mark.parametrize(
    "change", [lambda line: b"", lambda line: line[:30] + line[31:], lambda line: line[:30] + b"x" + line[31:]]
)
def test_a_damaged_record_is_skipped_and_counted(change, tmp_path):
    path = excerpt(GPS_3, tmp_path, 3, 8)
    whole, lines = read(path)[0], path.read_bytes().splitlines(keepends=True)
    lines[-14] = change(lines[-14])
    records, diagnostics = read(saved(path, b"".join(lines)))
    assert [record for record in records if isinstance(record, KeplerEphemeris)] == [whole[0], whole[2]]
    assert diagnostics.skipped == {"damaged record": 1} and f"line {len(lines) - 15}" in diagnostics.warnings[0]


def test_a_truncated_file_gives_the_records_before_the_cut(tmp_path):
    path = excerpt(GPS_3, tmp_path, 3, 8)
    records, diagnostics = read(saved(path, path.read_bytes()[:-200]))
    assert len(records) == 3 and "truncated" in diagnostics.warnings[0]


def test_what_is_written_is_read_back(tmp_path):
    records = read(recording(RINEX4_NAVIGATION))[0]
    write_navigation(records, tmp_path / "written.nav")
    again = read(tmp_path / "written.nav")[0]
    assert len(again) == len(records)
    keplers = [record for record in records if isinstance(record, KeplerEphemeris)]
    assert not unmatched_ephemerides(again, keplers, rtol=0)
    assert not unmatched_ephemerides(again, records, ignored=["group_delay_s"], rtol=1e-12)

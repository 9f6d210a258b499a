import gzip
import re
import subprocess
from collections import defaultdict
from dataclasses import replace

import hatanaka
import numpy as np
import pytest

from coopnav.errors import Diagnostics
from coopnav.formats.sources import read_records
from coopnav.gnss.constants import LIGHT_SPEED_MPS
from coopnav.gnss.ephemeris import Message, NavigationRecord
from coopnav.gnss.navigation import NavigationStore
from coopnav.gnss.orbits import CLOCK_S, STATE_SIZE, group_delay_s, orbit_row, state_at_transmission, state_seen_from
from coopnav.gnss.signals import parse_satellite, satellite_name, system_of
from coopnav.gnss.time import SECOND_NS, parse_utc
from tests.support.orbits import TOE_NS, glonass, kepler
from tests.support.outside import program, recording

RTKLIB_ORDER = [
    f"{letter}{n:02d}" for letter, last in zip("GREJC", (32, 27, 36, 10, 63), strict=True) for n in range(1, last + 1)
]
SETS = {
    "formats/rinex3-hatanaka-esbc": ("*MO.crx.gz", "*MN.rnx.gz", 6990),
    "pairs/nagoya-static-pair-2024": ("rover.obs.gz", "base.nav.gz", 150),
}


def rtklib_states(observations, navigation, configuration, interval_s, folder):
    """From its trace: {the tag to the second: {satellite: ECEF position and clock in metres}}."""
    (folder / "o.obs").write_bytes(hatanaka.decompress(observations))
    (folder / "n.rnx").write_bytes(gzip.decompress(navigation.read_bytes()))
    command = [program("rnx2rtkp"), "-k", configuration, "-p", "0", "-ti", str(interval_s), "-x", "4", "-o", "o.pos"]
    subprocess.run([*command, "o.obs", "n.rnx"], cwd=folder, check=True, capture_output=True)
    states = defaultdict(dict)
    pattern = r"4 (\S+ \S+) sat= *(\d+) rs= *(\S+) +(\S+) +(\S+) dts= *(\S+) var=.*svh=00"
    for sent, number, *values in re.findall(pattern, (folder / "o.pos.trace").read_text()):
        x, y, z, clock_ns = map(float, values)
        if x and int(number) <= len(RTKLIB_ORDER):
            second = round(parse_utc(sent.replace("/", "-")) / SECOND_NS) - 18  # the text is GPS time
            states[second][parse_satellite(RTKLIB_ORDER[int(number) - 1])] = [x, y, z, clock_ns * 0.299792458]
    return states


def test_positions_and_clocks_agree_with_rtklib_to_a_centimetre_for_every_constellation(tmp_path):
    worst_m = defaultdict(float)
    for name, (observations, navigation, interval_s) in SETS.items():
        folder = recording(name)
        paths = [next(folder.glob(observations)), next(folder.glob(navigation))]
        expected = rtklib_states(*paths, folder / "rtklib.conf", interval_s, tmp_path)
        store, state = NavigationStore(), np.empty(STATE_SIZE)
        for record in read_records(paths, Diagnostics()):
            if isinstance(record, NavigationRecord):
                store.add(record)
                continue
            for satellite, theirs in expected.get(round(record.time_ns / SECOND_NS), {}).items():
                codes = record.signals["code_m"][record.signals["satellite"] == satellite]
                orbit = store.orbit(satellite, record.time_ns)
                assert orbit is not None, satellite_name(satellite)
                state_at_transmission(orbit, record.time_ns, np.nanmedian(codes), state)
                error_m = np.array([*state[:3], state[CLOCK_S] * LIGHT_SPEED_MPS]) - theirs
                geostationary = satellite_name(satellite) in ("C01", "C02", "C03", "C04", "C05", "C59", "C60")
                kind = "BEIDOU GEO" if geostationary else system_of(satellite).name
                worst_m[kind] = max(worst_m[kind], np.linalg.norm(error_m[:3]), abs(error_m[3]))
    print(dict(worst_m))
    assert set(worst_m) == {"GPS", "GLONASS", "GALILEO", "BEIDOU", "BEIDOU GEO", "QZSS"}
    assert max(worst_m.values()) < 0.01


@pytest.mark.parametrize("ephemeris", [kepler("G05"), kepler("C03", sqrt_semi_major=6493.4), kepler("E11"), glonass()])
def test_velocity_and_clock_drift_are_the_slopes_of_position_and_clock(ephemeris):
    store = NavigationStore([ephemeris])
    before, now, after = (store.state(ephemeris.satellite, TOE_NS + ms * 10**6) for ms in (699_900, 700_000, 700_100))
    assert now[3:6] == pytest.approx((after - before)[:3] / 0.2, abs=1e-4)
    assert now[7] == pytest.approx((after - before)[6] / 0.2, abs=1e-16)


def test_an_orbit_is_continuous_across_the_end_of_the_week():
    week_end_ns = TOE_NS // (604_800 * SECOND_NS) * 604_800 * SECOND_NS
    store = NavigationStore([kepler("G05", toe_ns=week_end_ns - 3600 * SECOND_NS)])
    before, after = (store.state(parse_satellite("G05"), week_end_ns + ms * 10**6) for ms in (-1, 1))
    assert after[:3] - before[:3] == pytest.approx(before[3:6] * 0.002, abs=1e-4)


def test_the_range_includes_the_sagnac_term_of_the_closed_form():
    ephemeris, receiver_m, state = kepler("G05"), np.array([4e6, 3e6, 3.9e6]), np.empty(STATE_SIZE)
    range_m = state_seen_from(orbit_row(ephemeris)[0], 0.0, receiver_m, state)
    sent = NavigationStore([ephemeris]).state(ephemeris.satellite, TOE_NS - round(range_m / 0.299792458))
    sagnac_m = 7.2921151467e-5 * (sent[0] * receiver_m[1] - sent[1] * receiver_m[0]) / LIGHT_SPEED_MPS
    assert abs(sagnac_m) > 1
    assert range_m == pytest.approx(np.linalg.norm(sent[:3] - receiver_m) + sagnac_m, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "message", "band", "expected_ns"),
    [
        ("G05", Message.LEGACY, 1, 2),
        ("G05", Message.LEGACY, 2, 2 * (77 / 60) ** 2),
        ("E11", Message.LEGACY, 1, 3),
        ("E11", Message.LEGACY, 7, 3 * (154 / 118) ** 2),
        ("E11", Message.FNAV, 1, 2),
        ("E11", Message.FNAV, 5, 2 * (154 / 115) ** 2),
        ("C11", Message.LEGACY, 2, 2),
        ("C11", Message.LEGACY, 7, 3),
        ("C11", Message.LEGACY, 6, 0),
        ("C30", Message.LEGACY, 5, np.nan),
    ],
)
def test_group_delays_follow_the_interface_specifications(name, message, band, expected_ns):
    ephemeris = kepler(name, message=message, group_delay_s=2e-9, second_group_delay_s=3e-9)
    assert group_delay_s(orbit_row(ephemeris)[0], band) * 1e9 == pytest.approx(expected_ns, nan_ok=True)


@pytest.mark.parametrize("damage", [{"eccentricity": 1.2}, {"node_rad": np.nan}, {"sqrt_semi_major": 0.0}])
def test_an_impossible_orbit_is_refused_by_name(damage):
    with pytest.raises(ValueError, match=next(iter(damage))):
        replace(kepler("G05"), **damage)

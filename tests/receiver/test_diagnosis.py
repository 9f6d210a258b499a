import re
from dataclasses import replace

import numpy as np
import pytest

from coopnav.errors import CoopnavError
from coopnav.formats.sample_layout import named_layout
from coopnav.formats.sampling import Sampling
from coopnav.gnss.time import DAY_NS
from coopnav.receiver.assisted import Assistance
from coopnav.receiver.diagnosis import explain_silence
from coopnav.receiver.reception import Reception
from coopnav.receiver.settings import Settings
from coopnav.simulator.samples import SampleScenario, simulate_samples
from tests.support.command import refusal
from tests.support.outside import recording
from tests.support.radio import poor_assistance

SCENARIO = SampleScenario(seconds=0.15)
AICHI = "gps-l1ca-moving-aichi/iq_1bit.bin"
FLIGHT = "flight-braunschweig-2012/sxnsr_test_data_flight.stream"
POCKET_4, POCKET_24 = (
    f"pocketsdr-japan-2021/L1_{name}.bin" for name in ("20211202_084700_4MHz_IQ", "20211201_054600_24MHz_I")
)


def sampling(name, *rest):
    return Sampling(named_layout(name), *rest)


def head_of(name):
    with recording(f"signals/{name}").open("rb") as file:
        return file.read(4 << 20)


def reason(data, described=None, assistance=None):
    with pytest.raises(CoopnavError, match=r"^it: no fix: ") as caught:
        list(Reception("it", described or SCENARIO.radio.sampling, [data], Settings(max_offset_ppm=2), assistance))
    return str(caught.value)


def simulated(**changes):
    return b"".join(simulate_samples(replace(SCENARIO, **changes)))


def test_noise_alone_gives_no_fix_even_with_assistance():
    noise = np.random.default_rng(0).normal(0, 24, 6_000_000).astype(np.int8).tobytes()
    assert "no signal" in reason(noise, assistance=poor_assistance(SCENARIO))


@pytest.mark.parametrize(("size", "cause"), [(0, "no samples"), (5200, "only 1.0 ms"), (500_000, "all the same")])
def test_an_empty_or_dead_recording_is_named_as_such(size, cause):
    assert cause in reason(bytes(size))


def test_three_satellites_are_too_few():
    assert "too few satellites: only G11, G16, G25" in reason(
        simulated(satellites=(11, 16, 25)), None, poor_assistance(SCENARIO)
    )


def test_a_short_cold_start_asks_for_assistance():
    assert re.search("ephemeris incomplete.*--nav, --time and --near", reason(simulated()))


def test_assistance_for_another_day_or_place_is_blamed():
    good = poor_assistance(SCENARIO)
    assert "no ephemeris covers 2024-03-08" in reason(
        simulated(), None, replace(good, time_ns=good.time_ns + 3 * DAY_NS)
    )
    far = Assistance(good.navigation, good.time_ns, replace(good.near, lon_deg=good.near.lon_deg + 6))
    assert "do not fit the assistance" in reason(simulated(), None, far)


def test_a_rate_that_is_a_little_off_is_measured():
    suggested = re.search(r"Try --rate (\d+)", reason(simulated(seconds=0.5), sampling("ci8", 2.60005e6)))
    assert int(suggested[1]) == pytest.approx(2.6e6, abs=5)


def test_real_lost_samples_are_placed_where_the_readme_has_them():
    times_ms = re.search(r"samples lost.* near (\d+), (\d+) ms", reason(head_of(POCKET_24), sampling("ri8", 24e6, 6e6)))
    assert tuple(map(int, times_ms.groups())) == pytest.approx((44, 87), abs=5)


def test_the_wrong_sign_of_q_ends_the_command_with_the_option_to_try(tmp_path):
    message = refusal(
        "receive", recording(f"signals/{POCKET_4}"), "--format", "ci8", "--rate", 4e6, "-o", tmp_path / "a.csv"
    )
    assert "Try --invert-q" in message and not (tmp_path / "a.csv").exists()


@pytest.mark.parametrize(
    ("name", "stated", "advice"),
    [
        (AICHI, ("ci8", 2.6e6), "format is.*--format c1 --rate 2600000 --if 0"),
        (AICHI, ("c1", 2.048e6), "rate is.*--format c1 --rate 2600000 --if 0"),
        (POCKET_4, ("ci8", 8e6), "--format ci8 --rate 4000000 --if 0 --invert-q"),
        (FLIGHT, ("r2", 20.48e6, 5.5e6), "format is.*--format r2_lsb"),
        (FLIGHT, ("r2_lsb", 20.48e6, 4.092e6), r"IF is.*--if 5(50[0-4]|49[6-9])000"),
    ],
)
def test_a_wrong_description_of_a_recording_is_answered_with_the_right_one(name, stated, advice):
    assert re.search(advice, explain_silence(head_of(name), sampling(*stated), 0.1))

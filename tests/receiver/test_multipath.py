import csv
import math
from dataclasses import replace

import krach
import numpy as np
import pytest
from experiment_multipath import rmse

from coopnav.errors import Diagnostics
from coopnav.formats.recording import open_recording
from coopnav.gnss.fix import Fix
from coopnav.receiver.assistance_options import read_assistance
from coopnav.receiver.assisted import Assistance
from coopnav.receiver.codes import L1_CA
from coopnav.receiver.correlator import Replica, correlate
from coopnav.receiver.frontend import Baseband
from coopnav.receiver.multipath.channel import DIRECT_M, read_paths
from coopnav.receiver.multipath.compression import BANK, Compressed
from coopnav.receiver.multipath.echo import AMPLITUDES, DELAYS_M, EchoChain
from coopnav.receiver.multipath.response import Passband, responses
from coopnav.receiver.reception import Reception
from coopnav.receiver.settings import Settings
from coopnav.simulator.files import NAVIGATION_FILE
from coopnav.simulator.radio import Radio
from coopnav.simulator.sample_files import write_sample_simulation
from coopnav.simulator.samples import Echo, SampleScenario, simulate_samples
from tests.support.command import coopnav
from tests.support.outside import recording
from tests.support.radio import receive


@pytest.mark.parametrize("satellite", L1_CA.satellites[5:8])  # their side lobes tilt the triangle in all three ways
def test_the_modelled_response_is_what_the_correlators_give_for_a_delayed_code(satellite):
    chips = np.arange(60_000) / 20e6 * L1_CA.chip_rate_hz - 40.0 / L1_CA.chip_m
    wave = L1_CA.code(satellite)[np.floor(chips).astype(int) % L1_CA.chips].astype(np.float32)
    sums = correlate(Baseband(wave, 0 * wave, 20e6), L1_CA, BANK, [Replica(satellite, 20_000.0, 0.0)], 1)
    modelled = responses(L1_CA, satellite, BANK, Passband(1e9), np.array([40.0]))
    assert modelled[:, 0] == pytest.approx(sums[0, 0].real / 20_000**0.5, abs=0.003)


def test_the_likelihood_is_that_of_a_gaussian_vector_with_the_paths_in_its_covariance():
    random, power = np.random.default_rng(0), 30.0
    direct, late = (np.exp(-(((np.arange(-9, 16)[:, None] * 15 - each) / 25) ** 2)) for each in (DIRECT_M, DELAYS_M))
    blocks = random.standard_normal((25, 4)) / 2**0.5 + np.c_[direct[:, 160], late[:, 100]] @ [
        [4, 1, -3, 2],
        [1, -2, 0, 1],
    ]
    prior = EchoChain()

    def likelihood(covariance):
        return math.exp(80 - np.trace(blocks.T @ np.linalg.solve(covariance, blocks))) / np.linalg.det(covariance) ** 2

    def expected(at):
        alone = np.eye(25) + power * np.outer(direct[:, at], direct[:, at])
        return (1 - prior.probability) * likelihood(alone) + sum(
            share * likelihood(alone + power * AMPLITUDES[strength] ** 2 * np.outer(late[:, delay], late[:, delay]))
            for (strength, delay), share in np.ndenumerate(prior.by_delay)
            if DELAYS_M[delay] >= DIRECT_M[at] + 2
        )

    found = read_paths(Compressed(blocks, direct, late, power), [EchoChain()], 0.0, 3.0).log_likelihoods
    assert found[[150, 166, 175]] - found[160] == pytest.approx(
        np.log([expected(at) / expected(160) for at in (150, 166, 175)]), abs=0.01
    )


@pytest.mark.parametrize("delay_m", [330.0, 450.0])
def test_an_echo_beyond_the_last_correlator_is_found_and_leaves_the_direct_path_in_place(delay_m):
    def shapes(delays_m):
        """Whitened, for noise that is correlated as the chips are."""
        noise = (1 - np.abs(BANK.lags_chips[:, None] - BANK.lags_chips)).clip(0)
        return np.linalg.solve(np.linalg.cholesky(noise), responses(L1_CA, 1, BANK, Passband(20e6), delays_m))

    amplitudes = np.random.default_rng(0).standard_normal((2, 20)) * [[22.0], [11.0]]
    signal = Compressed(shapes(np.array([0.0, delay_m])) @ amplitudes, shapes(DIRECT_M), shapes(DELAYS_M), 1000.0)
    echo = EchoChain()
    assert read_paths(signal, [echo], 0.0, 3.0).delay_m == pytest.approx(0, abs=0.3)
    assert (echo.probability, echo.delay_m) == pytest.approx((1, delay_m), rel=0.01)


@pytest.fixture(scope="module")
def compared():
    """Three seconds of Krach's scenario. The third satellite's echo ends, and the fourth has none."""
    first, second, third, _ = krach.satellites()
    echoes = [Echo(first, 40, 0.7, 0.5, -0.3), Echo(second, 90, 0.15, 0, 2), Echo(third, 120, 0.6, 1, 3, -6, 0, 2.8)]
    return list(krach.compare(krach.scenario(3.3, 0, echoes)))


def test_two_paths_beat_the_dll_tenfold_and_one_path_twofold(compared):
    locks_m, one_m, two_m, four_m = rmse([errors_m for errors_m, *_ in compared[5:]])
    assert max(two_m, four_m) < min(locks_m / 10, one_m / 2)


def test_echoes_are_reported_with_their_delays_while_they_last(compared):
    early, late = compared[16][1].echoes, compared[-1][1].echoes
    assert [each.probability > 0.95 for each in early] == [True, True, True, False]
    assert [each.delay_m for each in early[:3]] == [
        pytest.approx(*each) for each in ((40, 0.05), (90, 0.1), (104, 0.03))
    ]
    assert early[2].rate_mps == pytest.approx(-6, abs=2)
    assert [each.probability < 0.3 for each in late] == [False, False, True, True]


def test_a_real_front_ends_filter_is_recognised_and_not_taken_for_an_echo():
    folder, diagnostics = recording("signals/pocketsdr-japan-2021"), Diagnostics()
    source = open_recording(folder / "L1_20211202_084700_4MHz_IQ.bin", "ci8", 4e6, 0.0, True)
    given = read_assistance(source, [folder / "20211202_fitted.rnx"], "2021-12-02T08:49:09Z", "36,138.3,0", diagnostics)
    outputs = Reception("real", source.sampling, source.blocks(), Settings(mode="multipath"), given)
    assert sum(isinstance(each, Fix) for each in outputs) >= 4
    navigator = outputs.receiver.navigator
    assert navigator.filter.passband.analogue
    assert len(navigator.look.echoes) == 8 and max(each.probability for each in navigator.look.echoes) < 0.5


def test_with_no_echoes_it_is_no_worse_than_plain_bdpe():
    scenario = replace(krach.scenario(1.0, 0, []), navigation=(), satellites=L1_CA.satellites, radio=Radio("ci8", 12e6))
    pieces = list(simulate_samples(scenario))
    assistance = Assistance(scenario.broadcast(), scenario.start_ns, scenario.origin)
    plain_m, joint_m = (
        rmse([krach.error_m(scenario, fix) for fix in receive(scenario, mode, assistance, pieces).fixes])
        for mode in ("bdpe", "multipath")
    )
    assert joint_m <= plain_m


def test_the_command_writes_each_satellites_echo_for_every_fix(tmp_path):
    """The time of week is read after 1.1 s, which starts the filter afresh."""
    scenario = SampleScenario(
        seconds=1.3,
        start_ns=krach.START_NS - 100_000_000,
        radio=Radio("ci8", 8e6),
        navigation=krach.orbits_through([*krach.SKY_DEG, (290, 40), (350, 20)]),
        echoes=[Echo(krach.satellites()[0], 200, 0.6, 0, 4)],
    )
    assisted = "--nav", tmp_path / NAVIGATION_FILE, "--near", "48.1,11.6,0"
    samples = write_sample_simulation(scenario, tmp_path)
    result = coopnav("receive", samples, *assisted, "--mode", "multipath", "--echoes", tmp_path / "e.csv")
    fixes = list(csv.DictReader(result.stdout.splitlines()))
    rows = list(csv.DictReader((tmp_path / "e.csv").read_text().splitlines()))
    assert [row["gps_tow_s"] for row in rows] == [fix["gps_tow_s"] for fix in fixes for _ in range(6)]
    last = {row["satellite"]: row for row in rows[-6:]}
    assert [name for name, row in last.items() if float(row["echo_probability"]) > 0.5] == ["G01"]
    assert (len(last), float(last["G01"]["echo_delay_m"])) == (6, pytest.approx(200, abs=5))
    assert {fix["second_mode"] for fix in fixes} == {"true"}  # with the echo and three others, four paths agree

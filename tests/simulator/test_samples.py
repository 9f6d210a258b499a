import math
import shlex
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import welch

from coopnav.formats.sample_layout import named_layout
from coopnav.receiver.codes import L1_CA
from coopnav.simulator.radio import Radio
from coopnav.simulator.routes import Parked
from coopnav.simulator.samples import Echo, Fade, Oscillator, SampleScenario, simulate_samples
from tests.support.command import coopnav, refusal
from tests.support.outside import score

SATELLITE, RATE_HZ = 25, 10.23e6
ALONE = SampleScenario(
    seconds=0.01,
    satellites=(SATELLITE,),
    route=Parked(),
    radio=Radio("cf32_le", RATE_HZ, 0, math.inf),
    oscillator=Oscillator(0, 0, 0),
    cn0_dbhz=70,
    horizon_loss_db=0,
)


def samples(scenario):
    return np.frombuffer(b"".join(simulate_samples(scenario)), np.complex64)


def profile(scenario):
    """By a plain FFT search of the first millisecond: the Doppler, and the signal-to-noise ratio at each delay."""
    period, code = samples(scenario)[:10230], np.fft.fft(np.repeat(L1_CA.code(SATELLITE), 10)).conj()
    dopplers_hz = np.arange(-4000, 4000, 50)
    spectra = np.fft.fft(period * np.exp(-2j * np.pi * np.outer(dopplers_hz, np.arange(10230) / RATE_HZ)))
    power = np.abs(np.fft.ifft(spectra * code)) ** 2 / 10230**2
    row = power.max(axis=1).argmax()
    return dopplers_hz[row], power[row] / (np.var(period) - power.max())


def test_the_signal_has_the_stated_strength_and_a_fade_takes_its_loss():
    for fades, expected in (((), 70), ([Fade(0, loss_db=12)], 58)):
        assert 10 * np.log10(profile(replace(ALONE, fades=fades))[1].max() * RATE_HZ) == pytest.approx(
            expected, abs=0.7
        )
    assert profile(replace(ALONE, fades=[Fade(0)]))[1].max() * RATE_HZ < 10**4.5


def test_a_fast_oscillator_lowers_the_carrier():
    assert profile(replace(ALONE, oscillator=Oscillator(1, 0, 0)))[0] - profile(ALONE)[0] == pytest.approx(
        -1575, abs=60
    )


def test_an_echo_comes_as_late_and_as_weak_as_stated():
    _, power = profile(replace(ALONE, echoes=[Echo(SATELLITE, 3 * 293.05, 0.5)]))
    assert np.roll(power, -power.argmax())[30] / power.max() == pytest.approx(0.25, abs=0.06)


def test_a_gap_leaves_out_its_samples_and_moves_no_others():
    whole, broken = (samples(replace(ALONE, gaps_s=gaps_s)) for gaps_s in ((), [(0.004, 0.008)]))
    kept = np.delete(whole, np.s_[40_920:81_840])
    assert len(broken) == len(kept) and np.allclose(broken / broken[0], kept / kept[0], atol=1e-4)


def test_the_front_end_passes_its_band_around_the_if_and_nothing_else():
    frequencies_hz, density = welch(
        samples(replace(ALONE, cn0_dbhz=40, radio=Radio("cf32_le", RATE_HZ, 2e6, 3e6))), RATE_HZ, return_onesided=False
    )
    passed = frequencies_hz[density > 0.5 * np.median(density[np.abs(frequencies_hz - 2e6) < 1e6])]
    assert (passed.min(), passed.max()) == pytest.approx((0.5e6, 3.5e6), abs=6e4)


@pytest.mark.parametrize("name", ["ci8", "cu8", "ci16_be", "c1", "c2_sm", "c4_lsb"])
def test_each_format_holds_the_same_signal(name):
    data = b"".join(simulate_samples(replace(ALONE, radio=replace(ALONE.radio, sample_format=name))))
    values = named_layout(name).decode(np.frombuffer(data, np.uint8))
    assert np.corrcoef(values, samples(ALONE).view(np.float32))[0, 1] > {"c1": 0.78, "c2_sm": 0.92}.get(name, 0.99)


def test_the_command_that_the_simulator_suggests_finds_its_truth(tmp_path):
    echoes = "--echo", "G05,900,0.3,1", "--echo", "J01,50,0.5,0"
    made = coopnav("simulate", "samples", "-o", tmp_path, "--seconds", 1, "--near=-33.9,-70.6,500", *echoes)
    assert "J01: a satellite that is not in the sky has no echo" in made.stderr
    coopnav(*shlex.split(made.stderr.partition("Try: coopnav ")[2]), cwd=tmp_path)
    figures = score(tmp_path / "fixes.csv", tmp_path / "truth.csv")
    assert figures["availability"] >= 0.9 and figures["h_p95_m"] < 5


@pytest.mark.parametrize("options", [("--tunnel", "5,2"), ("--format", "ri8", "--if", "0")])
def test_an_impossible_simulation_is_refused_with_the_option(tmp_path, options):
    assert options[-2] in refusal("simulate", "samples", "-o", tmp_path, *options)

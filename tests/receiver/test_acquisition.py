import csv
import io

import numpy as np
import pytest

from coopnav.errors import Diagnostics
from coopnav.formats.recording import open_recording
from coopnav.receiver.acquisition import COLD_DWELL, GLANCE, acquire
from coopnav.receiver.codes import L1_CA
from coopnav.receiver.frontend import Baseband, first_samples
from coopnav.receiver.reception import find_satellites
from coopnav.receiver.search import search
from coopnav.simulator.radio import Radio
from coopnav.simulator.routes import Parked
from coopnav.simulator.samples import Fade, Oscillator, SampleScenario, simulate_samples
from tests.support.command import coopnav
from tests.support.outside import recording

POCKET, ION = "pocketsdr-japan-2021", "ion-sdr-metadata-samples"
# Each with the heading of its table in the README, its options, and weak GPS satellites that the table lacks.
# The orbits put the one over Japan in view at the Doppler found; those of Hanoi show again in the later samples.
REAL = {
    "flight": (
        "flight-braunschweig-2012/sxnsr_test_data_flight.stream",
        "## Verified",
        ("r2_lsb", 20.48e6, 5499998.474),
        (),
    ),
    "12 MHz": (f"{POCKET}/L1_20211125_004000_12MHz_I.bin", "### 2021-11-25", ("ri8", 12e6, 3e6), (28,)),
    "4 MHz": (f"{POCKET}/L1_20211202_084700_4MHz_IQ.bin", "### 2021-12-02", ("ci8", 4e6, 0, True), ()),
    "24 MHz": (f"{POCKET}/L1_20211201_054600_24MHz_I.bin", "### 2021-12-01", ("ri8", 24e6, 6e6), ()),
    "CODC": (f"{ION}/CODC/20170911_1118Z.dat", "## CODC", (), ()),
    "JRC": (f"{ION}/JRC/150408_125245_UTC.xml", "## JRC", (), (6, 19, 32)),
    "IFEN": (f"{ION}/IFEN/SX3_AltBOC_DualRF.smfx", "## IFEN", (), ()),
}


def readme_table(name, heading):
    """By PRN: the code start in chips, the Doppler and C/N0."""
    section = recording(f"signals/{name.split('/')[0]}/README.md").read_text().split(heading)[1].split("\n#")[0]
    rows = [line.split("|")[1:6] for line in section.splitlines() if line[:3].strip("| ").isdigit() and line[0] == "|"]
    return {int(prn): (float(chips), float(hz), float(cn0)) for prn, _, chips, hz, cn0 in rows}


@pytest.mark.parametrize("case", REAL)
def test_real_recordings_show_every_clear_satellite_of_their_readme_and_no_false_one(case):
    name, heading, options, weak = REAL[case]
    source, listed, diagnostics = (
        open_recording(recording(f"signals/{name}"), *options),
        readme_table(name, heading),
        Diagnostics(),
    )
    detections, rate_hz = find_satellites(name, source.sampling, source.blocks(), 100, 1e-3, diagnostics)
    found = {each.satellite: each for each in detections if each.satellite <= 32}
    assert {prn for prn, (_, _, cn0) in listed.items() if cn0 >= 38} <= found.keys() <= {*listed, *weak}
    assert len(found) == len(detections) or "MHz" in case or case == "JRC", "QZSS is heard only in East Asia"
    for prn in found.keys() & listed.keys():
        assert found[prn].replica.start / rate_hz * 1.023e6 == pytest.approx(listed[prn][0], abs=0.15)
        assert found[prn].replica.doppler_hz == pytest.approx(listed[prn][1], abs=6)
        assert found[prn].cn0_dbhz == pytest.approx(listed[prn][2], abs=4)
    # The PocketSDR's real recordings jump after every mebibyte, which in the 12 MHz one is past the README's 80 ms.
    assert any("samples lost" in warning for warning in diagnostics.warnings) == (case in ("12 MHz", "24 MHz", "JRC"))


def test_the_command_reads_standard_input_and_names_qzss_over_japan(tmp_path):
    data = recording(f"signals/{REAL['12 MHz'][0]}").read_bytes()
    result = coopnav("acquire", "-", "--format", "ri8", "--rate", "12e6", "--if", "3e6", input=data, text=False)
    lines = [",".join(line.split()) for line in result.stdout.decode().splitlines()]
    rows = {row["satellite"]: row for row in csv.DictReader(io.StringIO("\n".join(lines)))}
    assert float(rows["G05"]["code_start_samples"]) == pytest.approx(5610.9, abs=0.5)
    assert [rows[name]["prn"] for name in rows if name[0] == "J"] == ["193", "194", "195", "199"]


def test_noise_passes_the_threshold_no_more_often_than_stated():
    random, alarms = np.random.default_rng(0), 0
    for _ in range(150):
        noise = Baseband(*random.standard_normal((2, 21_000), np.float32), 2.6e6)
        alarms += bool(search(noise, L1_CA, GLANCE, {1: (-2000, 2000), 2: (-2000, 2000)}, false_alarm=0.1))
    assert alarms <= 15


def test_carriers_in_the_band_are_taken_for_no_satellite():
    times_s = np.arange(160_000) / 2.6e6
    tones = sum(np.exp(2j * np.pi * hz * times_s) for hz in (1234.0, 250_300.0, -511_340.0))
    planes = np.random.default_rng(0).standard_normal((2, len(times_s))) + np.array([tones.real, tones.imag])
    assert not search(
        Baseband(*planes.astype(np.float32), 2.6e6), L1_CA, COLD_DWELL, dict.fromkeys(range(1, 9), (-5e3, 5e3))
    )


def found_in(scenario):
    samples = first_samples(scenario.radio.sampling, simulate_samples(scenario), 0.061, Diagnostics())
    return {each.satellite: each for each in acquire(samples, L1_CA)}


@pytest.fixture(scope="module")
def plain():
    return found_in(SampleScenario(seconds=0.07, route=Parked(), oscillator=Oscillator(0)))


def test_a_cheap_oscillator_shifts_every_doppler_alike(plain):
    found = found_in(
        SampleScenario(seconds=0.07, route=Parked(), radio=Radio("cu8", 2.048e6), oscillator=Oscillator(45))
    )
    assert found.keys() == plain.keys() and len(found) >= 9
    shifts_hz = [found[each].replica.doppler_hz - plain[each].replica.doppler_hz for each in plain]
    assert shifts_hz == pytest.approx([-45 * 1575.42] * len(plain), abs=10)


def test_the_leakage_of_a_very_strong_satellite_is_taken_for_no_other(plain):
    others = tuple(plain)[1:]
    found = found_in(SampleScenario(seconds=0.07, route=Parked(), cn0_dbhz=62, fades=[Fade(0, 1, 15, others)]))
    assert len(plain) - 1 <= len(found) and found.keys() <= plain.keys()

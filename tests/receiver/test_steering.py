"""The whole receiver on simulated samples, always behind an imperfect clock and with poor assistance."""

import re
from dataclasses import replace

import numpy as np
import pytest

from coopnav.errors import Diagnostics
from coopnav.formats.recording import open_recording
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.fix import Fix
from coopnav.gnss.signals import parse_satellite
from coopnav.gnss.time import SECOND_NS, from_week
from coopnav.receiver.assisted import Assistance
from coopnav.receiver.posterior.instant import posterior_at
from coopnav.receiver.reception import Reception
from coopnav.receiver.settings import Settings
from coopnav.simulator.radio import Radio
from coopnav.simulator.routes import Circle, CityDrive
from coopnav.simulator.samples import Echo, Fade, Oscillator, SampleScenario, simulate_samples
from tests.support.radio import poor_assistance, receive

BASE = SampleScenario(seconds=1.5)


@pytest.fixture(scope="module")
def base_pieces():
    """A hundredth of a second each."""
    return list(simulate_samples(BASE))


@pytest.fixture(scope="module")
def base_signals(base_pieces):
    return receive(BASE, pieces=base_pieces[:20]).fixes[-1].signals


@pytest.fixture(scope="module")
def sky(base_signals):
    """The satellites in use, highest first."""
    return base_signals["satellite"][np.argsort(-base_signals["elevation_deg"])].tolist()


class Launch:
    """From rest to 2 g in an instant."""

    def state(self, time_s):
        driven_s = max(time_s - 0.6, 0)
        return np.array([10 * driven_s**2, 0, 0, 20 * driven_s, 0, 0.0])


@pytest.mark.parametrize(
    "changes",
    [
        {"radio": Radio("cu8", 2.048e6), "oscillator": Oscillator(-28, 0.02, 1.0)},
        {"radio": Radio("ci16_le", 2.046e6), "oscillator": Oscillator(3, tuning_hz=150)},
        {"radio": Radio("cf32_le", 38.192e6 / 7, 1.25e6, 2.4e6), "oscillator": Oscillator(0, tuning_hz=25e3)},
        {"radio": Radio("r2_lsb", 16.368e6, 4.092e6), "seconds": 0.8},
        {"route": Launch()},
    ],
    ids=["dongle", "two samples a chip", "wrong IF", "real", "launch"],
)
def test_any_front_end_and_motion_gives_every_fix_to_a_few_metres(changes):
    scenario = replace(BASE, **changes)
    outcome = receive(scenario)
    assert outcome.times_s[0] < 0.3 and np.allclose(np.diff(outcome.times_s), 0.1, atol=1e-9)
    assert set(outcome.statuses) == {"measured"} and outcome.errors_m[-1] < 3
    last = outcome.fixes[-2]
    velocity = scenario.route.state(outcome.times_s[-2])[3:]
    assert (last.vel_east_mps, last.vel_north_mps, last.vel_up_mps) == pytest.approx(velocity, abs=0.7)


@pytest.fixture(scope="module")
def fast_clock():
    return list(simulate_samples(replace(BASE, oscillator=Oscillator(2.0))))


@pytest.mark.parametrize("mode", ["bdpe", "vector", "scalar"])
def test_each_mode_gives_the_clocks_drift_and_observables_whose_doppler_is_their_ranges_rate(fast_clock, mode):
    outcome = receive(BASE, mode, pieces=fast_clock)
    assert outcome.errors_m[-1] < 4 and outcome.fixes[-1].clock_drift_mps == pytest.approx(599.6, abs=1)
    first, last = [each for each in outcome.outputs if isinstance(each, Epoch)][4:-1][::9]
    rates_mps = (last.signals["code_m"] - first.signals["code_m"]) / ((last.time_ns - first.time_ns) / SECOND_NS)
    mean_hz = (first.signals["doppler_hz"] + last.signals["doppler_hz"]) / 2
    assert np.median(np.abs(rates_mps + 0.190294 * mean_hz)) < 8
    assert np.nanmax(last.signals["cn0_dbhz"]) == pytest.approx(46, abs=1.5)


def test_after_a_tunnel_of_15_s_the_fix_is_back_within_10_m_in_2_s():
    outcome = receive(
        replace(BASE, seconds=18, route=Circle(150, 20), oscillator=Oscillator(5, 0.005), fades=[Fade(1, 16)])
    )
    assert np.allclose(np.diff(outcome.times_s), 0.1, atol=1e-9)
    assert set(outcome.statuses[outcome.between(1.3, 15.9)]) == {"coasted"}
    deep = outcome.between(15, 15.95)  # a later look already hears the sky
    assert outcome.errors_m[deep].min() > 200 and outcome.drms_m[deep].min() > 40
    assert (
        set(outcome.statuses[outcome.between(17)]) == {"measured"} and outcome.errors_m[outcome.between(17)].max() < 10
    )
    assert not outcome.diagnostics.skipped


def test_signals_too_weak_for_any_loop_still_give_honest_direct_fixes():
    scenario = replace(BASE, seconds=5, route=CityDrive(1), fades=[Fade(1.5, loss_db=24)])
    pieces = list(simulate_samples(scenario))
    direct = receive(scenario, pieces=pieces)
    assert set(direct.statuses[direct.between(2.5)]) == {"measured"}
    assert direct.errors_m.max() < 8 and np.mean(direct.errors_m < 2 * direct.drms_m) >= 0.9
    assert receive(scenario, "scalar", pieces=pieces).between(3).sum() < 10


def test_a_start_at_30_db_hz_finds_the_oscillator_too():
    outcome = receive(replace(BASE, seconds=2.5, cn0_dbhz=31, oscillator=Oscillator(4)))
    assert outcome.times_s[0] < 1.2 and outcome.errors_m[-1] < 2 * outcome.drms_m[-1] < 25


def test_a_drive_that_starts_in_a_garage_has_a_fix_within_a_second_of_the_sky():
    outcome = receive(replace(BASE, seconds=3.6, fades=[Fade(0, 2.4)]), settings={"max_offset_ppm": 2})
    assert 2.4 < outcome.times_s[0] < 3.5 and outcome.errors_m.max() < 10


def test_satellites_heard_only_by_reflection_are_left_out(sky):
    reflected = (sky[2], sky[5])
    echoes = [Echo(each, 60, 0.6, from_s=0.5) for each in reflected]
    outcome = receive(replace(BASE, fades=[Fade(0.5, satellites=reflected, direct_only=True)], echoes=echoes))
    signals = outcome.fixes[-2].signals
    assert set(signals["satellite"][~signals["used"]]) == set(reflected)
    assert signals["residual_m"][~signals["used"]] == pytest.approx([60, 60], abs=15)
    assert outcome.errors_m[-1] < 3


@pytest.fixture(scope="module")
def unbroken():
    return b"".join(simulate_samples(replace(BASE, seconds=3.5)))


@pytest.mark.parametrize(("mode", "lost_s"), [("bdpe", 0.01234), ("bdpe", 0.5), ("scalar", 0.01234)])
def test_lost_samples_are_reported_and_the_time_is_found_again(unbroken, mode, lost_s):
    cut, resumed, end = (2 * round(time_s * BASE.radio.rate_hz) for time_s in (1, 1 + lost_s, 3 + lost_s))
    outcome = receive(BASE, mode, pieces=[unbroken[:cut], unbroken[resumed:end]])
    assert outcome.diagnostics.skipped == {"samples lost": 1}
    later = outcome.between(2.3 + lost_s)
    assert later.sum() >= 6 and set(outcome.statuses[later]) == {"measured"} and outcome.errors_m[later].max() < 8


@pytest.fixture(scope="module")
def four():
    """Four satellites, and a stated time that is a second early: the scenario, assistance, samples and outcome."""
    scenario = replace(BASE, seconds=4.2, start_ns=from_week(2304, 0) - 2_200_000_000)
    signals = receive(replace(scenario, seconds=0.2)).fixes[-1].signals
    chosen = signals["satellite"][np.argsort(-signals["elevation_deg"])][[0, 3, 4, 5]].tolist()
    assistance = Assistance(scenario.broadcast(), scenario.start_ns - SECOND_NS, scenario.origin)
    pieces = list(simulate_samples(replace(scenario, satellites=chosen)))
    return scenario, assistance, pieces, receive(scenario, assistance=assistance, pieces=pieces)


def test_four_satellites_state_the_doubt_about_time_until_it_is_read_across_the_weeks_end(four):
    *_, outcome = four
    assert outcome.errors_m[0] > 100 and (outcome.errors_m < 2 * outcome.drms_m).all()
    assert outcome.errors_m[-1] < 20 and outcome.times_s[-1] == pytest.approx(4.2, abs=0.11)
    assert "cannot check the stated time" in outcome.diagnostics.warnings[0]


def test_the_doubt_is_stated_too_if_the_only_fix_comes_with_the_last_samples(four):
    scenario, assistance, pieces, _ = four
    outcome = receive(scenario, assistance=assistance, pieces=pieces[:15])
    assert outcome.errors_m[0] > 100 and "cannot check the stated time" in outcome.diagnostics.warnings[0]


def test_the_posterior_of_the_look_that_reads_the_time_is_as_sharp_as_any(four, tmp_path):
    scenario, assistance, pieces, outcome = four
    at_s = outcome.times_s[outcome.drms_m > 100][-1] + 1  # its tag is still a second early
    (path := tmp_path / "samples").write_bytes(b"".join(pieces))
    posterior = posterior_at(open_recording(path, "ci8", 2.6e6), at_s, Settings(), assistance, Diagnostics())
    assert (posterior.fix.time_ns - scenario.start_ns) / SECOND_NS == pytest.approx(at_s - 1)
    sigmas_m = np.sqrt(np.diag(posterior.position.covariance))
    assert sigmas_m.max() < 6 and (np.abs(posterior.position.mean) < 3 * sigmas_m).all()


def test_a_wrong_place_and_time_only_delay_the_fix_until_the_time_is_read():
    scenario = replace(BASE, seconds=8, start_ns=from_week(2304, 210_028.5))
    elsewhere = replace(scenario.origin, lat_deg=scenario.origin.lat_deg + 5)
    assistance = Assistance(scenario.broadcast(), scenario.start_ns + 600 * SECOND_NS, elsewhere)
    outcome = receive(scenario, assistance=assistance)
    assert outcome.errors_m.max() < 5 and "600 s before the stated time" in outcome.diagnostics.warnings[0]


def test_a_satellite_joins_when_it_appears_and_leaves_when_it_is_blocked(sky):
    outcome = receive(replace(BASE, fades=[Fade(0, 0.6, satellites=(sky[1],)), Fade(0.9, satellites=(sky[2],))]))
    used = [set(fix.signals["satellite"][fix.signals["used"]]) for fix in outcome.fixes]
    assert used[2] == set(sky) - {sky[1]} and used[-2] == set(sky) - {sky[2]}


def test_a_qzss_satellite_without_an_ephemeris_is_found_read_and_then_steered(sky):
    scenario = replace(BASE, seconds=24.2, start_ns=from_week(2304, 210_024.3), radio=Radio("ci8", 2.048e6, 0, np.inf))
    given = [each for each in scenario.broadcast() if getattr(each, "satellite", sky[0]) in (sky[0], *sky[2:7])]
    [orbit, *_] = [each for each in scenario.broadcast() if getattr(each, "satellite", 0) == sky[1]]
    newcomer = replace(orbit, satellite=parse_satellite("J02"))
    outcome = receive(
        replace(scenario, navigation=[*given, newcomer]),
        "vector",
        Assistance(given, scenario.start_ns, scenario.origin),
    )
    assert [fix.satellites for fix in outcome.fixes[::60]] == [6, 6, 6, 6, 7]
    last = outcome.fixes[-2].signals[-1]
    assert last["satellite"] == newcomer.satellite and abs(last["residual_m"]) < 10


def test_a_satellite_is_steered_from_when_it_rises_over_the_mask_and_until_it_sets(base_pieces, base_signals):
    low = min(base_signals, key=lambda signal: signal["elevation_deg"])
    later = receive(replace(BASE, seconds=0.2, start_ns=BASE.start_ns + SECOND_NS)).fixes[-1].signals
    [later_deg] = later["elevation_deg"][later["satellite"] == low["satellite"]]
    settings = Settings(elevation_mask_deg=float(low["elevation_deg"] + later_deg) / 2)
    outputs = Reception("sim", BASE.radio.sampling, base_pieces, settings, poor_assistance(BASE))
    steered = [low["satellite"] in fix.signals["satellite"] for fix in outputs if isinstance(fix, Fix)]
    rising = bool(later_deg > low["elevation_deg"])
    assert steered[:4] == [not rising] * 4 and steered[-4:] == [rising] * 4


def test_scalar_tracking_gives_a_carrier_phase_that_follows_the_doppler_and_says_when_fixes_stop():
    outcome = receive(replace(BASE, seconds=5, fades=[Fade(1.6)]), "scalar")
    first, last = [each for each in outcome.outputs if isinstance(each, Epoch)][11:14:2]
    mean_hz = (first.signals["doppler_hz"] + last.signals["doppler_hz"]) / 2
    turned = last.signals["phase_cycles"] - first.signals["phase_cycles"]
    assert turned == pytest.approx(-mean_hz * (last.time_ns - first.time_ns) / SECOND_NS, abs=0.15)
    assert outcome.times_s[-1] < 2 and re.search(r"no fix from 1\.\d s: no signal", outcome.diagnostics.warnings[0])


@pytest.mark.parametrize("mode", ["bdpe", "scalar"])
def test_a_stretch_of_zeros_is_an_outage_like_any_other(base_pieces, mode):
    pieces = [bytes(len(piece)) if 50 <= at < 90 else piece for at, piece in enumerate(base_pieces)]
    outcome = receive(BASE, mode, pieces=pieces)
    assert "measured" not in outcome.statuses[outcome.between(0.65, 0.85)]
    assert outcome.times_s[-1] > 1.35 and outcome.statuses[-1] == "measured" and outcome.errors_m.max() < 15


def test_fixes_coast_when_every_given_ephemeris_runs_out():
    scenario = replace(BASE, seconds=1, start_ns=from_week(2304, 216_000 + 7200.4))
    old = replace(scenario, start_ns=from_week(2304, 216_000), seconds=0).broadcast()
    outcome = receive(scenario, assistance=Assistance(old, scenario.start_ns, scenario.origin))
    assert (outcome.statuses[0], outcome.statuses[-1]) == ("measured", "coasted") and outcome.errors_m.max() < 10


def test_the_same_samples_give_the_same_fixes_however_they_are_cut(base_pieces):
    data = b"".join(base_pieces[:60])
    cut = [data[start : start + 99_991] for start in range(0, len(data), 99_991)]
    whole, pieces = (receive(BASE, pieces=each).fixes for each in ([data], cut))
    assert [(fix.lat_deg, fix.sigma_up_m) for fix in whole] == [(fix.lat_deg, fix.sigma_up_m) for fix in pieces]

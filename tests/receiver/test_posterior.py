"""The experiments of Dampf (2021), 8.3 and 8.4, on simulated samples; the second mode; and the page."""

import math
from dataclasses import replace
from functools import cache

import krach
import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.recording import open_recording
from coopnav.gnss.fix import Fix
from coopnav.gnss.frames import enu_axes_at
from coopnav.gnss.navigation import NavigationStore
from coopnav.receiver.assisted import Assistance
from coopnav.receiver.codes import L1_CA
from coopnav.receiver.correlator import Bank, correlate, noise_sigma
from coopnav.receiver.frontend import first_samples
from coopnav.receiver.likelihood import Curves, make_maps
from coopnav.receiver.look import Look
from coopnav.receiver.posterior.analysis import cuts, position_density
from coopnav.receiver.posterior.instant import posterior_at
from coopnav.receiver.posterior.planes import density
from coopnav.receiver.reception import Reception
from coopnav.receiver.settings import Settings
from coopnav.receiver.sky import Sky
from coopnav.receiver.state import STATES, Solution
from coopnav.simulator.radio import Radio
from coopnav.simulator.routes import Parked
from coopnav.simulator.samples import Echo, Fade, Oscillator, SampleScenario, simulate_samples
from tests.support.command import coopnav
from tests.support.outside import program, recording

OPEN_SKY = SampleScenario(seconds=0.45, route=Parked())


def true_view(scenario, clock_s):
    mean = np.zeros(STATES)
    mean[:6] = scenario.pvt(0)
    solution = Solution(scenario.start_ns, clock_s, mean, np.zeros((STATES, STATES)))
    return Sky(L1_CA, NavigationStore(scenario.broadcast()), Settings()).view(solution)


@cache
def look_from_the_truth(sky_deg, cn0_dbhz=50.0, symbols=5, echo=None):
    """Dampf's set-up: a receiver that stands still, and a grid around the true state."""
    orbits = krach.orbits_through(sky_deg)
    scenario = replace(
        krach.scenario(0.14, 0, [Echo(orbits[1].satellite, *echo)] if echo else []),
        navigation=orbits,
        route=Parked(),
        cn0_dbhz=cn0_dbhz,
        oscillator=Oscillator(0, 0, 0),
        radio=Radio("cf32_le", 5e6),
    )
    samples = first_samples(scenario.radio.sampling, simulate_samples(scenario), 0.14, Diagnostics())
    view, ones = true_view(scenario, 0.07), np.ones(len(sky_deg))
    sums = correlate(samples, L1_CA, Bank(), view.replicas(samples.rate_hz, symbols)[0], 20 * symbols)
    sums /= noise_sigma(sums)
    return Look(view, Bank(), sums, make_maps(sums, L1_CA, Bank()), ones, 3.0 * ones, 0.19 * ones)


def range_moments(nuisance_m=3.0, **settings):
    """Of one satellite's likelihood with its nuisance, and without the floor, which Dampf has not."""
    look = look_from_the_truth(((0, 60),), **settings)
    curves = cuts(look, look.view.solution)[0].with_nuisance(np.array([nuisance_m]), floor=0.0)
    weights = np.exp(curves.values[0], dtype=float)
    mean_m = np.average(curves.offsets, weights=weights)
    return mean_m, np.average((curves.offsets - mean_m) ** 2, weights=weights) ** 0.5


@pytest.mark.parametrize("nuisance_m", [1.0, 3.0, 6.0])
def test_the_width_falls_to_the_nuisance_sigma_as_signal_and_time_grow(nuisance_m):
    steps = (36.0, 1), (45.0, 1), (45.0, 5), (58.0, 5)
    widths_m = [range_moments(cn0_dbhz=cn0, symbols=count, nuisance_m=nuisance_m)[1] for cn0, count in steps]
    assert widths_m == sorted(widths_m, reverse=True)
    assert widths_m[0] > 1.3 * nuisance_m
    assert widths_m[-1] == pytest.approx(nuisance_m, rel=0.1)


def test_constructive_and_destructive_echoes_shift_the_mean_opposite_ways():
    clean, constructive, destructive = (
        range_moments(nuisance_m=1.0, echo=echo) for echo in (None, (50.0, 0.5, 0.0), (50.0, 0.5, math.pi))
    )
    assert destructive[0] < -8 < -3 < clean[0] < 3 < 8 < constructive[0]
    assert destructive[1] > clean[1]


def test_a_stronger_echo_shifts_the_mean_further_and_an_equal_one_to_half_its_delay():
    means_m = [range_moments(cn0_dbhz=56.0, echo=(50.0, amplitude))[0] for amplitude in (0.2, 0.6, 1.0)]
    assert means_m == sorted(means_m)
    assert means_m[-1] == pytest.approx(25, abs=2)


def axes_of(*sky_deg):
    """The widths at half height along the principal axes, and the long one's azimuth."""
    look = look_from_the_truth(sky_deg)
    plane = position_density(look, look.view.solution, 20.0)
    rows, columns = np.nonzero(plane.values > plane.values.max() / 2)
    variances, axes = np.linalg.eigh(np.cov(plane.x[columns], plane.y[rows]))
    return *(4 * variances**0.5), math.degrees(math.atan2(*axes[:, 1])) % 180, len(plane.modes)


def test_two_satellites_at_right_angles_give_a_round_posterior():
    short_m, long_m, _, modes = axes_of((40, 20), (310, 20))
    assert (short_m, long_m) == pytest.approx([2.355 * 3 / math.cos(math.radians(20))] * 2, rel=0.12)
    assert modes == 1


def test_two_opposite_satellites_give_a_ridge_across_their_line():
    short_m, long_m, azimuth_deg, modes = axes_of((313, 20), (133, 20))
    assert long_m > 8 * short_m
    assert azimuth_deg == pytest.approx(43, abs=3)
    assert modes == 1


def test_moments_and_modes_are_those_of_the_closed_form():
    offsets = np.arange(-400, 401) / 10
    two_peaks = np.log(np.exp(-((offsets + 6) ** 2) / 2) + 0.5 * np.exp(-((offsets - 9) ** 2) / 2) + 1e-30)
    curves = Curves(np.array([two_peaks, -((offsets - 2) ** 2) / 18], np.float32), -40.0, 0.1)
    axis = np.linspace(-20, 20, 201)
    plane = density([(curves, np.eye(2), np.zeros(2))], axis, axis)
    assert plane.mean == pytest.approx([-1, 2], abs=0.01)
    assert plane.covariance == pytest.approx(np.diag([1 + 15**2 * 2 / 9, 9]), abs=0.02)
    assert plane.modes == pytest.approx(np.array([[-6, 2, 1], [9, 2, 0.5]]), abs=0.01)


def copies(east_m, north_m, clock_m, amplitude):
    """What a spoofer adds: every satellite once more, as from another place and time."""
    view, shift_m = true_view(OPEN_SKY, 0.0), np.array([east_m, north_m, 0]) @ enu_axes_at(OPEN_SKY.pvt(0))
    rows = zip(view.satellites.tolist(), clock_m - view.sights["unit"] @ shift_m, strict=True)
    return [Echo(satellite, delay_m, amplitude, 1.7 * satellite) for satellite, delay_m in rows]


@pytest.mark.parametrize(
    ("changes", "flagged"),
    [
        (dict, False),
        (lambda: {"cn0_dbhz": 56.0}, False),
        (lambda: {"cn0_dbhz": 36.0}, False),
        (lambda: {"echoes": copies(0, 0, 200, 0.7)[:1]}, False),
        (lambda: {"echoes": copies(400, 200, 100, 0.8)}, True),
        (lambda: {"echoes": copies(0, 0, 500, 0.6)}, True),
        (
            lambda: {
                "echoes": (half := copies(60, 0, 80, 1.0)[::2]),
                "fades": [Fade(0, satellites=tuple(each.satellite for each in half), direct_only=True)],
            },
            True,
        ),
    ],
    ids=["clean", "strong", "weak", "one echo among ten satellites", "spoofer", "repeater", "half reflected"],
)
def test_a_fix_is_flagged_when_another_solution_is_nearly_as_well_supported(changes, flagged):
    scenario = replace(OPEN_SKY, **{**changes(), "seconds": 1.3})
    assistance = Assistance(scenario.broadcast(), scenario.start_ns, scenario.origin)
    outputs = Reception("made-up", scenario.radio.sampling, simulate_samples(scenario), Settings(), assistance)
    assert next(each for each in outputs if isinstance(each, Fix)).second_mode is flagged


@pytest.fixture(scope="module")
def repeated(tmp_path_factory):
    scenario = replace(OPEN_SKY, echoes=copies(0, 0, 500, 0.6))
    (path := tmp_path_factory.mktemp("posterior") / "samples").write_bytes(b"".join(simulate_samples(scenario)))
    return open_recording(path, "ci8", 2.6e6), Assistance(scenario.broadcast(), scenario.start_ns, scenario.origin)


def test_the_arrays_show_the_true_state_and_the_repeater(repeated):
    posterior = posterior_at(repeated[0], 0.3, Settings(), repeated[1], Diagnostics())
    assert abs(posterior.fix.time_ns - OPEN_SKY.start_ns - 300_000_000) <= 50_000_000
    for plane, bound in ((posterior.position, 5), (posterior.velocity, 0.3), (posterior.clock, 3)):
        assert (plane.values.shape, plane.values.sum()) == ((200, 200), pytest.approx(1))
        assert np.abs(plane.mean).max() < bound
    assert sorted(each.clock_m for each in posterior.rivals) == pytest.approx([0, 500], abs=40)
    summed, satellites = posterior.correlation_sum, posterior.satellites
    row, column = np.unravel_index(summed.values.argmax(), summed.values.shape)
    assert math.hypot(summed.x[column], summed.y[row]) < 20
    first = satellites.correlation_delays_m[0], satellites.correlations[0] / satellites.correlations[0].max()
    assert np.interp([-400, 0, 500], *first) == pytest.approx([0, 1, 0.6], abs=0.25)


@pytest.mark.parametrize("at_s", [-1.0, 0.5, math.nan])
def test_an_instant_outside_the_recording_is_refused(repeated, at_s):
    with pytest.raises(CoopnavError, match=r"--at is .* from 0 to 0\.450"):
        posterior_at(repeated[0], at_s, Settings(), repeated[1], Diagnostics())


def test_a_browser_draws_the_page_of_a_real_recording_offline(tmp_path):
    folder = recording("signals/flight-braunschweig-2012")
    (samples := tmp_path / "<b>flight").symlink_to(folder / "sxnsr_test_data_flight.stream")
    coopnav(
        *("posterior", samples, "--format", "r2_lsb", "--rate", 20.48e6, "--if", 5499998.474, "--near", "52.4,10.7,0"),
        *("--nav", folder / "sxnsr_test_data_flight.12n", "--time", "2012-01-26T12:45:43Z", "--at", 0.05),
        *("-o", tmp_path / "page.html"),
    )
    with sync_playwright() as playwright:
        page, events = playwright.chromium.launch(executable_path=program("chromium")).new_page(offline=True), []
        page.on("pageerror", lambda error: events.append(error))
        page.on("request", lambda request: request.url.startswith("data:") or events.append(request.url))
        page.goto((tmp_path / "page.html").as_uri())
        page.wait_for_selector("#likelihood-G32 .trace", state="attached")
        assert page.locator(".heatmaplayer image").count() == 4
        assert page.locator("[id^=correlation-G] .trace").count() == 9  # the satellites above the mask
        assert "<b>flight at 2012-01-26T12:45:43.100Z" in page.inner_text("p >> nth=0")
        assert page.locator("#second-mode").count() == 0
        assert events == [(tmp_path / "page.html").as_uri()]

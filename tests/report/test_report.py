import math
from dataclasses import asdict, replace

import numpy as np
import pymap3d
import pytest
from playwright.sync_api import sync_playwright

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.fixes_csv import write_positions
from coopnav.formats.outputs import write_fixes
from coopnav.fusion.reference import ReferenceTrack
from coopnav.gnss.fix import UWB_COLUMNS, Fix
from coopnav.gnss.positions import Place, PositionSample
from coopnav.gnss.time import DAY_NS, SECOND_NS, from_calendar
from coopnav.report.comparison import report_files
from coopnav.report.figures import MOST_POINTS, error_figure
from coopnav.report.statistics import make_run, summarise
from tests.support.command import coopnav
from tests.support.outside import program, score

START_NS = from_calendar(2024, 5, 1)
MARKUP_NAME = "<img src=x onerror=alert(1)> & <b>co.csv"


def place(east_m, north_m):
    return [float(value) for value in pymap3d.enu2geodetic(east_m, north_m, 0, 48.0, 11.0, 500.0)]


def fix(second, error_m, **more):
    lat_deg, lon_deg, height_m = place(second % 1000, error_m)
    stated = {"sigma_east_m": 1.2, "sigma_north_m": 1.6, "hpl_m": 8.5, "satellites": 9} | more
    return Fix(time_ns=START_NS + second * SECOND_NS, lat_deg=lat_deg, lon_deg=lon_deg, height_m=height_m, **stated)


def truth(seconds):
    return [PositionSample(START_NS + at * SECOND_NS, Place(*place(at % 1000, 0))) for at in range(seconds)]


@pytest.fixture
def folder(tmp_path):
    write_positions(truth(100), tmp_path / "truth.csv")
    write_fixes((fix(at, at % 10 + 0.2) for at in range(100) if not 40 <= at < 60), tmp_path / "plain.csv")
    with_uwb = (fix(at, 3.0, uwb_offset_s=0.1, uwb_offset_sigma_s=0.2 / (at + 1)) for at in range(100))
    write_fixes(with_uwb, tmp_path / MARKUP_NAME, UWB_COLUMNS)
    return tmp_path


def test_the_figures_are_those_of_the_independent_scorer(folder):
    fixes = [fix(at, at % 10 + 0.2) for at in range(100) if not 40 <= at < 60]
    ours, theirs = (
        asdict(summarise(make_run("", fixes, ReferenceTrack(truth(100))))),
        score(folder / "plain.csv", folder / "truth.csv"),
    )
    assert {name: ours[name] for name in theirs} == pytest.approx(theirs, abs=2e-3)


def test_a_browser_draws_every_plot_offline_and_shows_names_as_text(folder):
    coopnav(
        "report", folder / "plain.csv", folder / MARKUP_NAME, "--truth", folder / "truth.csv", "-o", folder / "r.html"
    )
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program("chromium")).new_page(offline=True)
        troubles, requests = [], []
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("dialog", lambda dialog: troubles.append(dialog.message) or dialog.dismiss())
        page.on("request", lambda request: requests.append(request.url))
        page.goto((folder / "r.html").as_uri())
        page.wait_for_selector("#satellites .scatterlayer .trace", state="attached")
        traces = {"track": 3, "error-0": 3, "error-1": 3, "cdf": 2, "uwb-offset": 2, "satellites": 2}
        assert {name: page.locator(f"#{name} .scatterlayer .trace").count() for name in traces} == traces
        assert page.locator("#error-0 .scatterlayer .trace").last.locator(".js-line").count() == 2  # broken at the gap
        assert page.locator("tbody th").all_inner_texts() == ["plain.csv", MARKUP_NAME]
        assert page.locator("#cdf .legendtext").all_text_contents() == ["plain.csv", MARKUP_NAME]
        assert page.locator("[data-figure=h_rms_m]").all_inner_texts() == [f"{math.sqrt(30.34):.2f}", "3.00"]
        assert page.locator("[data-figure=within_2drms]").all_inner_texts() == ["40.0%", "100.0%"]
        page.set_viewport_size({"width": 400, "height": 800})
        page.wait_for_function("document.documentElement.scrollWidth <= 400")
    assert not troubles and requests == [(folder / "r.html").as_uri()]


def test_without_truth_or_sigmas_the_page_leaves_out_what_it_cannot_know(folder):
    bare, stated = (report_files([folder / name], None, Diagnostics()) for name in ("truth.csv", "plain.csv"))
    assert 'id="track"' in bare and 'id="error-0"' not in bare and 'id="satellites"' not in bare
    assert 'id="error-0"' in stated and 'id="cdf"' not in stated and 'data-figure="h_rms_m"' not in stated


def test_a_single_fix_and_runs_of_the_same_name_are_reported(folder):
    (folder / "other").mkdir()
    write_fixes([fix(3, 0.0)], folder / "other" / "plain.csv")
    page = report_files([folder / "plain.csv", folder / "other" / "plain.csv"], folder / "truth.csv", Diagnostics())
    assert "</span>other/plain.csv</th>" in page


def test_thinning_a_long_run_keeps_its_worst_error():
    one = fix(0, 1.0)
    fixes = [fix(at, 70.0) if at == 13_000 else replace(one, time_ns=START_NS + at * SECOND_NS) for at in range(20_000)]
    run = make_run("long", fixes, ReferenceTrack(truth(1)))
    errors_m = error_figure(run, "red", (START_NS, fixes[-1].time_ns)).data[-1].y
    assert len(errors_m) <= MOST_POINTS and np.nanmax(errors_m) == pytest.approx(70, abs=0.01)


def test_input_that_cannot_be_compared_is_refused_or_flagged(folder):
    write_fixes([replace(fix(0, 0), time_ns=START_NS + DAY_NS)], folder / "tomorrow.csv")
    write_fixes([replace(fix(0, 0), lat_deg=11.0, lon_deg=48.0)], folder / "swapped.csv")
    write_fixes([], folder / "empty.csv")
    for names, message in (
        (["tomorrow.csv"], r"truth\.csv .* covers no fix of tomorrow\.csv"),
        (["empty.csv"], r"empty\.csv"),
        (["plain.csv"] * 11, "at most 10"),
    ):
        with pytest.raises(CoopnavError, match=message):
            report_files([folder / name for name in names], folder / "truth.csv", Diagnostics())
    assert "longitude are not swapped" in report_files([folder / "swapped.csv"], folder / "truth.csv", Diagnostics())


def test_runs_may_be_rtklibs_or_a_receivers_own_and_nmea_takes_a_date(folder):
    for name in ("run.pos", "run.nmea"):
        write_fixes((fix(at, 3.0) for at in range(30, 100)), folder / name)
    sentences = (folder / "run.nmea").read_text().splitlines(keepends=True)
    (folder / "run.nmea").write_text("".join(line for line in sentences if "RMC" not in line))
    options = ("--truth", folder / "truth.csv", "--date", "2024-05-01", "-o", "-")
    page = coopnav("report", folder / "run.pos", folder / "run.nmea", *options).stdout
    assert page.count('<td data-figure="h_rms_m">3.00</td>') == 2

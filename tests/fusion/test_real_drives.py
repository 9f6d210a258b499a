from functools import cache
from statistics import mean

import compare_estimators
import pytest
from compare_estimators import SMOOTHED
from recordings import DRIVES, OTHERS

from tests.support.outside import recording


@cache
def figures(title):
    log = (DRIVES | OTHERS)[title]
    recording(log.folder)
    return compare_estimators.figures(log, ["ekf", "robust", SMOOTHED] if title in DRIVES else ["wls", "robust"])


@pytest.mark.parametrize(
    ("title", "name", "limit_m"),
    [
        *(("TST F9P", "ekf", 5), ("TST M8T", "ekf", 8), ("Berlin", "ekf", 13)),
        *(("TST F9P", "robust", 2.8), ("TST M8T", "robust", 4.8), ("Berlin", "robust", 8.5)),
        ("ESBC", "wls", 1.15),
    ],
)
def test_nearly_every_epoch_gets_an_accurate_fix(title, name, limit_m):
    assert figures(title)[name]["fixed"] >= 0.99
    assert figures(title)[name]["h_rms_m"] <= limit_m


@pytest.mark.parametrize("title", DRIVES)
def test_the_stated_uncertainty_holds_and_is_not_vacuous(title):
    robust = figures(title)["robust"]
    assert robust["within_2drms"] >= 0.9
    assert robust["drms_p50_m"] <= 2 * robust["h_rms_m"]
    assert robust["within_hpl"] >= 0.99
    assert robust["hpl_p50_m"] <= 30


def test_smoothing_takes_fifteen_percent_off_and_keeps_its_bound():
    forward, backward = (mean(figures(title)[name]["h_rms_m"] for title in DRIVES) for name in ("robust", SMOOTHED))
    assert backward <= 0.85 * forward
    assert min(figures(title)[SMOOTHED]["within_hpl"] for title in DRIVES) >= 0.99


@pytest.mark.parametrize("title", ["ESBC", "Nagoya", "Kamakura"])
def test_under_open_sky_the_default_is_no_worse_than_least_squares(title):
    assert figures(title)["robust"]["h_rms_m"] <= figures(title)["wls"]["h_rms_m"]

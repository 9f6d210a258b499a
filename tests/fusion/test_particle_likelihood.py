import numpy as np
import pytest
from scipy import stats

from coopnav.fusion.particles.likelihood import LINE, add_log_likelihood, suspect_faults

CLOCKS_M = np.linspace(-80, 80, 321)


def lines(values, is_range=True):
    made = np.zeros(len(values), LINE)
    made["design"][:, 3], made["value"], made["variance"], made["is_range"] = 1, values, 1, is_range
    return made


def along_the_clock(made, unbiased_share=1.0):
    states, log_weights = np.zeros((4, len(CLOCKS_M)), np.float32), np.zeros(len(CLOCKS_M), np.float32)
    states[3] = CLOCKS_M
    add_log_likelihood(made, states, np.zeros(4), 1.0, unbiased_share, log_weights)
    return log_weights


def test_rates_have_students_likelihood_however_many_there_are():
    values = np.arange(-5.0, 6.0)
    expected = stats.t.logpdf(values[:, None] - CLOCKS_M, 3, scale=1.5 / np.sqrt(3)).sum(axis=0)
    found = along_the_clock(lines(values, is_range=False))
    assert found - found.max() == pytest.approx(expected - expected.max(), abs=1e-3)


def test_a_long_range_is_far_likelier_than_an_equally_short_one():
    found = along_the_clock(lines([0.0]))
    assert found[CLOCKS_M == -30] > found[CLOCKS_M == 30] + np.log(100)


def test_a_suspect_range_gets_a_second_mode_at_the_prediction():
    made = lines([0.0, 1.0, -2.0, 60.0])
    share = suspect_faults(made, np.zeros(4), np.eye(4))
    assert share == 0.25 and made["fault"].tolist() == [0, 0, 0, 60]
    found = along_the_clock(made[3:], share)
    peaks = (found[1:-1] > found[:-2]) & (found[1:-1] > found[2:])
    assert CLOCKS_M[1:-1][peaks].tolist() == [0, 60]


def test_an_uncertain_prediction_suspects_nothing():
    assert suspect_faults(lines([0.0, 60.0]), np.zeros(4), 900 * np.eye(4)) == 0

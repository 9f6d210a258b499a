import numpy as np
import pytest
from scipy import stats

from coopnav.filters.algebra import invert_in_place
from coopnav.filters.kalman import FIXED, Belief, update, update_few
from coopnav.filters.least_squares import chi_square_limit, studentised
from coopnav.filters.reweighting import Tails, reweigh


def random_belief(rng, size):
    root = rng.normal(size=(size, size))
    belief = Belief(rng.normal(size=size), np.ones(size))
    belief.covariance = root @ root.T
    return belief


@pytest.mark.parametrize("seed", range(3))
def test_one_by_one_updates_equal_the_textbook_gain(seed):
    rng = np.random.default_rng(seed)
    belief = random_belief(rng, 9)
    slots = np.array([rng.permutation(9)[:3] for _ in range(6)])
    terms, innovations, variances = rng.normal(size=(6, 3)), rng.normal(size=6), rng.uniform(0.1, 2, 6)
    design = np.zeros((6, 9))
    np.put_along_axis(design, slots, terms, axis=1)
    gain = belief.covariance @ design.T @ np.linalg.inv(design @ belief.covariance @ design.T + np.diag(variances))
    mean, covariance = belief.mean + gain @ innovations, (np.eye(9) - gain @ design) @ belief.covariance
    update(belief.mean, belief.covariance, slots, terms, innovations, variances)
    assert belief.mean == pytest.approx(mean)
    assert belief.covariance == pytest.approx(covariance)


@pytest.mark.parametrize("rank", [1, 3, 4])
def test_measurements_of_a_few_states_can_be_merged_first(rank):
    rng = np.random.default_rng(rank)
    merged, plain = random_belief(np.random.default_rng(0), 9), random_belief(np.random.default_rng(0), 9)
    slots, design = np.array([7, 1, 2, 5]), rng.normal(size=(30, rank)) @ rng.normal(size=(rank, 4))
    innovations, variances = rng.normal(size=30), rng.uniform(-0.5, 2, 30)
    update_few(merged.mean, merged.covariance, slots, design, innovations, variances)
    update(plain.mean, plain.covariance, np.tile(slots, (30, 1)), design, innovations, variances)
    assert merged.mean == pytest.approx(plain.mean)
    assert merged.covariance == pytest.approx(plain.covariance)


def test_states_that_stay_keep_their_moments_when_others_come_and_go():
    belief = random_belief(np.random.default_rng(0), 5)
    belief.keys = np.array([FIXED, FIXED, 7, 8, 9])
    expected = belief.covariance[np.ix_([0, 1, 4, 2], [0, 1, 4, 2])]
    belief.rekey(np.array([FIXED, FIXED, 9, 7, 3]))
    assert belief.covariance[:4, :4] == pytest.approx(expected)
    assert (belief.mean[4], *belief.covariance[4]) == (0, 0, 0, 0, 0, 0)


def test_a_singular_matrix_is_refused_and_a_regular_one_inverted():
    assert not invert_in_place(np.ones((3, 3)))
    matrix = random_belief(np.random.default_rng(1), 6).covariance
    expected = np.linalg.inv(matrix)
    assert invert_in_place(matrix)
    assert matrix == pytest.approx(expected)


@pytest.mark.parametrize("degrees", [1, 2, 5, 30])
def test_the_chi_square_limit_is_close_to_scipys(degrees):
    assert chi_square_limit(degrees, 3.09) == pytest.approx(stats.chi2.isf(1e-3, degrees), rel=0.035)


def test_studentised_residuals_of_a_mean_have_the_closed_form():
    residuals = np.array([3.0, -1.0, -1.0, -1.0])
    scores = studentised(np.ones((4, 1)), residuals, np.ones(4), np.array([[0.25]]))
    assert scores == pytest.approx(residuals / np.sqrt(0.75))


def test_reweighting_finds_the_direct_signals_when_reflections_are_as_many_and_the_prior_is_far_off():
    readings = 50 + np.array([-0.5, 0.2, 0.4, -0.1, 0.0, 9.0, 14.0, 22.0, 35.0, 60.0])
    weights, residuals = reweigh(np.ones((10, 1)), readings, np.ones(10), np.array([[1e4]]), Tails(3.0, 1.0, 1.0))
    assert readings[0] - residuals[0] == pytest.approx(50, abs=0.3)
    assert weights[:5].min() > 0.8 > 0.02 > weights[5:].max()

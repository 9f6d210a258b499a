import numpy as np
import pytest

from coopnav.filters.lattice import Lattice, given_moments, zoom

COVARIANCE = np.array([[400.0, 120.0, 0.0], [120.0, 100.0, -20.0], [0.0, -20.0, 25.0]])


def observation(design, value, sigma):
    def weigh(centre, offsets, log_weights):
        log_weights[:] = -0.5 * ((design @ centre + design @ offsets - value) / sigma) ** 2

    return weigh


def kalman(mean, covariance, design, value, sigma):
    gain = covariance @ design / (design @ covariance @ design + sigma**2)
    return mean + gain * (value - design @ mean), covariance - np.outer(gain, design @ covariance)


def assert_same_gaussian(found, expected):
    whitening = np.linalg.inv(np.linalg.cholesky(expected[1]))
    assert whitening @ (found[0] - expected[0]) == pytest.approx(0, abs=0.1)
    assert whitening @ found[1] @ whitening.T == pytest.approx(np.eye(3), abs=0.1)


@pytest.mark.parametrize("sigma", [30.0, 0.05])
def test_zooming_finds_kalmans_posterior_however_sharp_the_likelihood(sigma):
    prior, seen = (np.array([1.0, 2.0, 3.0]), COVARIANCE), (np.array([1.0, -1.0, 0.5]), 20.0, sigma)
    assert_same_gaussian(zoom(observation(*seen), prior, prior, 9), kalman(*prior, *seen))


def test_a_lattice_follows_a_kalman_filter_as_the_posterior_shrinks_and_grows():
    random, state, belief = np.random.default_rng(0), np.array([10.0, 5.0, -3.0]), (np.zeros(3), COVARIANCE)
    lattice, transition, sizes = Lattice(*belief, 13), np.array([[1, 0.1, 0], [0, 1, 0], [0, 0, 1.0]]), []
    for step in range(40):
        noise = (0.002 if step < 25 else 0.2) * np.eye(3)
        state = random.multivariate_normal(transition @ state, noise)
        belief = transition @ belief[0], transition @ belief[1] @ transition.T + noise
        lattice.move(transition, transition @ lattice.mean, transition @ lattice.covariance @ transition.T + noise)
        design, sigma = random.standard_normal(3), 0.5 if step < 25 else 20.0
        seen = design, random.normal(design @ state, sigma), sigma
        lattice.update(observation(*seen))
        belief = kalman(*belief, *seen)
        sizes.append(np.abs(lattice.offsets).max())
        assert_same_gaussian((lattice.mean, lattice.covariance), belief)
    assert sizes[0] > 20 * sizes[24] and sizes[-1] > 3 * sizes[24]


def test_a_lattice_keeps_two_modes_until_later_evidence_decides():
    def either_side(centre, offsets, log_weights):
        log_weights[:] = -0.5 * ((np.abs(centre[0] + offsets[0]) - 10) / 4) ** 2

    lattice = Lattice(np.zeros(2), 100 * np.eye(2), 21)
    lattice.update(either_side)
    lattice.move(np.eye(2), lattice.mean, lattice.covariance + 0.1 * np.eye(2))
    assert lattice.weights[np.abs(lattice.centre[0] + lattice.offsets[0]) < 2].sum() < 0.05
    lattice.update(observation(np.array([1.0, 0.0]), 3.0, 4.0))
    assert lattice.mean[0] > 4.5  # a Gaussian of the same moments would give 2.5


def test_new_moments_of_one_state_move_the_others_as_an_observation_of_it_would():
    expected = kalman(np.zeros(3), COVARIANCE, np.array([0.0, 1.0, 0.0]), 7.0, 5.0)
    mean, covariance = given_moments(np.zeros(3), COVARIANCE, [1], expected[0][1:2], expected[1][1:2, 1:2])
    assert (mean, covariance) == (pytest.approx(expected[0]), pytest.approx(expected[1]))

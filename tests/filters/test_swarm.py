import numpy as np
import pytest

from coopnav.filters.lineage import open_generation, sampling_variances
from coopnav.filters.particles import seeded
from coopnav.filters.swarm import Swarm


def observe(swarm, value, sigma):
    def weigh(log_weights):
        log_weights -= 0.5 * ((swarm.states[0] + swarm.mean[0] - value) / sigma) ** 2

    swarm.correct(slice(0, len(swarm.mean)), weigh)


@pytest.mark.parametrize("sigma", [3.0, 0.01], ids=["in one step", "by stages"])
def test_a_linear_gaussian_update_matches_kalmans(sigma):
    swarm = Swarm(2, 20_000, seeded(0))
    swarm.diffuse(0, 3.0)
    swarm.diffuse(1, 2.0)
    swarm.integrate(0, 1, 1, 2.0)
    observe(swarm, 4.0, sigma)
    prior = np.array([[25.0, 8.0], [8.0, 4.0]])
    gain = prior[0] / (25 + sigma**2)
    posterior = prior - np.outer(gain, prior[0])
    assert np.abs((swarm.mean - 4 * gain) / np.sqrt(np.diag(posterior))).max() < 0.06
    assert np.diag(swarm.covariance(slice(0, 2))) == pytest.approx(np.diag(posterior), rel=0.08)


def test_the_sampling_variance_squares_each_familys_weighted_sum():
    states, weights = np.array([[1, 2, -3, 0]], np.float32), np.full(4, 0.25, np.float32)
    assert sampling_variances(states, weights, np.array([0, 0, 2, 3], np.uint32)) == pytest.approx([2 * 0.75**2])


def test_the_fixed_lag_estimate_has_the_size_of_the_scatter_between_seeds():
    means, estimates = [], []
    for seed in range(150):
        swarm = Swarm(1, 1000, seeded(seed), lag=4)
        for value in 0.5, -0.3, 0.8, 0.1, 0.4, -0.2:
            open_generation(swarm.lineage)
            swarm.diffuse(0, 1.0)
            observe(swarm, value, 2.0)
        means.append(swarm.mean[0])
        estimates.append(swarm.sampling_variances[0])
    assert np.mean(estimates) == pytest.approx(np.var(means), rel=0.35)

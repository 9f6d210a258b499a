import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from coopnav.filters import particles as p

TABLE_4_1 = np.array([[4, 7, 1], [6, 4, 2]], np.float32)


def weigh(states, rows):
    """Weights and estimate for a direct observation of 4 with σ = 2 on each of `rows`."""
    cloud, weights, estimate = states[rows].copy(), np.empty(3, np.float32), np.zeros(2)[rows]
    p.normalise(-((cloud - 4) ** 2).sum(axis=0) / 8, 1.0, weights)
    p.recentre(cloud, weights, estimate)
    return weights, estimate


def test_joint_weights_match_zocca_table_4_1():
    weights, estimate = weigh(TABLE_4_1, slice(0, 2))
    assert weights == pytest.approx([0.538, 0.288, 0.175], abs=6e-4)
    assert estimate == pytest.approx([4.340, 4.726], abs=2e-3)


def test_split_weights_match_zocca_table_4_1():
    for rows, expected in (slice(0, 1), [0.606, 0.197, 0.197]), (slice(1, 2), [0.274, 0.452, 0.274]):
        weights, estimate = weigh(TABLE_4_1, rows)
        assert weights == pytest.approx(expected, abs=6e-4)
        assert estimate == pytest.approx([4], abs=1e-5)


@given(st.floats(-59, 59, width=32))
def test_fast_exponential_and_logarithm_match_numpy(x):
    assert p.fast_exp(np.float32(x)) == pytest.approx(np.exp(x), rel=1e-5)
    assert p.fast_log(np.float32(np.exp(x))) == pytest.approx(x, abs=1e-5)


@pytest.mark.parametrize("level", [-45_000, 0, 45_000])
def test_effective_size_counts_the_particles_that_share_the_weight(level):
    log_weights = np.where(np.arange(1000) % 4, level - 500, level).astype(np.float32)
    assert p.normalise(log_weights, 1.0, np.empty(1000, np.float32)) == pytest.approx(250, rel=1e-4)


def test_noise_is_gaussian_and_independent_between_rows_and_steps():
    cloud, random = np.zeros((2, 20_000), np.float32), p.seeded(1)
    for _ in range(100):
        for row in cloud:
            p.add_noise(row, 0.3, random)
    assert stats.kstest(cloud[0] / 3, "norm").pvalue > 0.01
    assert abs(np.corrcoef(cloud)[0, 1]) < 0.03


def test_a_copied_random_state_goes_on_alike_and_another_seed_does_not():
    random = p.seeded(1)
    p.uniform(random)
    assert p.uniform(random.copy()) == p.uniform(random) != p.uniform(p.seeded(2))


@given(st.lists(st.sampled_from([0, 0.01, 1, 7]), min_size=1, max_size=60).filter(any), st.integers(0, 99))
def test_systematic_resampling_copies_each_particle_within_one_of_its_share(shares, seed):
    weights = (np.array(shares) / sum(shares)).astype(np.float32)
    cloud = np.arange(len(weights), dtype=np.float32)[None].copy()
    ancestors = p.resample(cloud, weights, p.seeded(seed))
    assert cloud[0].tolist() == ancestors.tolist()
    assert np.abs(np.bincount(ancestors, minlength=len(weights)) - weights * len(weights)).max() < 1


@pytest.mark.parametrize("covariance", [[[4, 1.8], [1.8, 1]], [[1, 0], [0, 0]], [[1, 1], [1, 1]]])
def test_regularising_parts_the_copies_and_keeps_the_covariance(covariance):
    draws = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 5000)
    cloud = np.ascontiguousarray(np.repeat(draws, 4, axis=0).T, np.float32)
    p.regularise(cloud, p.spread(cloud, np.full(20_000, 1 / 20_000, np.float32)), 0.5, p.seeded(0))
    assert len(np.unique(cloud[0])) > 19_000
    assert np.cov(cloud) == pytest.approx(np.cov(draws.T), rel=0.03, abs=1e-6)


def test_tempering_reaches_a_posterior_a_thousand_times_narrower_than_the_prior():
    cloud, weights, mean, random = np.zeros((3, 4000), np.float32), np.empty(4000, np.float32), np.zeros(3), p.seeded(0)
    p.add_correlated_noise(cloud, 1000 * np.eye(3), random)
    remaining = 1.0
    while remaining > 0:
        log_weights = (-0.5 * ((cloud + mean[:, None] - 700) ** 2).sum(axis=0)).astype(np.float32)
        remaining -= p.temper(log_weights, remaining, 1000.0, weights)
        p.recentre(cloud, weights, mean)
        covariance = p.spread(cloud, weights)
        p.resample(cloud, weights, random)
        p.regularise(cloud, covariance, 0.6, random)
    assert mean == pytest.approx([700] * 3, abs=0.15)
    assert covariance == pytest.approx(np.eye(3), abs=0.15)

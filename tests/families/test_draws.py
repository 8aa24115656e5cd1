"""Random samples from each family, against its distribution function."""

import numpy as np
import pytest

from spatialreg_env.families.family import Family

CASES = [
    ("gaussian", -3.0, 4.0),
    ("gamma", 20.0, 1.7),
    ("inverse_gaussian", 5.0, 0.1),
    ("inverse_gaussian", 1e6, 1e4),
    ("tweedie", 2.0, 3.0),
    ("tweedie", 500.0, 0.1),
    ("poisson", 2.5, 1.0),
    ("poisson", 2.5, 0.25),
    ("binomial", 0.3, 1.0),
    ("binomial", 0.3, 1 / 7),
]


@pytest.mark.parametrize(("name", "mean", "dispersion"), CASES)
def test_draws_follow_the_distribution_function(name, mean, dispersion):
    distribution, size = Family.named(name).distribution, 40_000
    draws = distribution.draw(np.full(size, mean), dispersion, np.random.default_rng(0))
    points = np.quantile(draws, np.linspace(0.01, 0.99, 25), method="lower")
    expected = distribution.tail(points, np.array(mean), np.array(dispersion), upper=False)
    shares = (draws[:, None] <= points).mean(axis=0)
    assert np.abs(shares - expected).max() < 1.63 / np.sqrt(size)  # Kolmogorov's 1 % point.


@pytest.mark.parametrize("name", sorted({name for name, _, _ in CASES}))
def test_no_dispersion_gives_the_mean_and_a_missing_mean_stays_missing(name):
    mean = np.array([[0.25, 0.5], [np.nan, np.nan], [0.25, 0.5]])
    dispersion = np.array([[0.0], [1.0], [np.nan]])
    draws = Family.named(name).distribution.draw(mean, dispersion, np.random.default_rng(0))
    np.testing.assert_array_equal(draws, [[0.25, 0.5], [np.nan] * 2, [np.nan] * 2])


def test_a_count_too_large_for_an_integer_is_its_mean():
    poisson = Family.named("poisson").distribution
    assert poisson.draw(np.array([1e30]), 1.0, np.random.default_rng(0)) == 1e30

"""Vecchia's approximation against brute force, the dense back end and numerical derivatives."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import spatialreg_env as sre
from spatialreg_env.covariance.spatial import SpatialCovariance
from spatialreg_env.gp.dense import DenseProcess
from spatialreg_env.gp.process import Observations
from spatialreg_env.gp.spectral import Spectrum
from spatialreg_env.gp.vecchia.conditionals import NUDGE, NoisyField
from spatialreg_env.gp.vecchia.latent import LatentPosterior, LatentPrior
from spatialreg_env.gp.vecchia.latent_process import LatentProcess
from spatialreg_env.gp.vecchia.likelihood import whitened_products
from spatialreg_env.gp.vecchia.neighbours import Neighbours, VecchiaLayout
from spatialreg_env.gp.vecchia.noise_table import NoiseTable
from spatialreg_env.gp.vecchia.process import VecchiaProcess

RANDOM = np.random.default_rng(0)
LAYOUTS = {
    "scattered": RANDOM.uniform(size=(300, 2)),
    "grid": np.indices((17, 17)).reshape(2, -1).T.astype(float),
    "line": np.column_stack([np.zeros(100), RANDOM.uniform(size=100)]),
    "solid": RANDOM.uniform(size=(200, 3)) + 5e6,
}
# Forty places, of which some were visited again.
POINTS = LAYOUTS["scattered"][np.append(np.arange(40), [0, 0, 3, 9, 9])]
TREND = np.column_stack([np.ones(45), RANDOM.normal(size=45)])
SAMPLES = Observations(POINTS, RANDOM.normal(size=(45, 2)), RANDOM.uniform(0.1, 0.3, 45), TREND)


def exponential(log_sill=0.0, log_range=-1.5):
    model = sre.VariogramModel("exponential", psill=np.exp(log_sill), range=np.exp(log_range))
    return SpatialCovariance(model)


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_point_is_the_furthest_from_those_before_it(name):
    points = LAYOUTS[name]
    ordered = points[np.argsort(Neighbours(points, 5, np.asarray).ranks)]
    distances = cdist(ordered, ordered)
    for rank in range(1, len(points)):
        gaps = distances[rank:, :rank].min(axis=1)
        assert gaps[0] == pytest.approx(gaps.max())


@pytest.mark.parametrize("name", LAYOUTS)
def test_neighbours_are_the_nearest_that_are_allowed(name):
    points = LAYOUTS[name]
    neighbours, distances = Neighbours(points, 7, np.asarray), cdist(points, points)
    groups, ranks = np.arange(len(points)) % 3, neighbours.ranks
    for rows, is_allowed in [
        (neighbours.earlier, ranks < ranks[:, None]),
        (neighbours.outside(groups, 7), groups != groups[:, None]),
    ]:
        allowed = np.where(is_allowed, distances, np.inf)
        found = np.where(rows < 0, np.inf, np.take_along_axis(allowed, rows, axis=1))
        np.testing.assert_allclose(found, np.sort(allowed, axis=1)[:, :7])


def test_with_all_neighbours_it_is_the_dense_process():
    covariance, targets = exponential(), LAYOUTS["scattered"][38:44]
    process = VecchiaProcess.of(covariance, SAMPLES, VecchiaLayout.of(POINTS, 40, np.asarray))
    dense = DenseProcess.of(covariance, SAMPLES)
    at_targets = targets, TREND[:6]
    for ours, exact in zip(process.predict(*at_targets), dense.predict(*at_targets), strict=True):
        np.testing.assert_allclose(ours, exact, atol=1e-10)
    np.testing.assert_allclose(
        process.error_covariance(*at_targets), dense.error_covariance(*at_targets), atol=1e-10
    )
    squares = (SAMPLES.values * dense.dual).sum(axis=0)
    np.testing.assert_allclose(process.sum_of_squares, squares)
    np.testing.assert_allclose((process.innovations() ** 2).sum(axis=0), squares)
    place = process.layout.place
    visited_once = np.bincount(place)[place] == 1
    for ours, exact in zip(process.left_out(place), dense.left_out(place), strict=True):
        np.testing.assert_allclose(ours[visited_once], exact[visited_once], atol=1e-10)


def test_the_table_of_likelihoods_is_the_spectrums_but_for_a_constant():
    shares = np.array([0.5, 0.7, 0.9])
    table = NoiseTable(exponential(), VecchiaLayout.of(POINTS, 40, np.asarray), TREND)
    exact = Spectrum.of(exponential().among(POINTS), TREND)
    gaps = table.log_likelihoods(SAMPLES.values, shares)
    gaps -= exact.log_likelihoods(SAMPLES.values, shares)
    assert np.ptp(gaps) < 1e-8


def products_at(log_sill, log_range, points, count):
    nudged = [exponential(log_sill, log_range + NUDGE)]
    field = NoisyField(exponential(log_sill, log_range), points, np.full(len(points), 0.2), nudged)
    return whitened_products(field, Neighbours(points, count, np.asarray), np.sin(9 * points))


def test_slopes_are_those_of_the_approximation():
    points, at = LAYOUTS["scattered"], np.array([0.0, -1.5])
    products = products_at(*at, points, 10)
    for parameter, step in enumerate(1e-5 * np.eye(2)):
        above, below = products_at(*at + step, points, 10), products_at(*at - step, points, 10)
        np.testing.assert_allclose(
            products.matrix_slopes[parameter], (above.matrix - below.matrix) / 2e-5, atol=1e-3
        )
        change = (above.log_determinant - below.log_determinant) / 2e-5
        assert products.log_determinant_slopes[parameter] == pytest.approx(change, rel=1e-5)


def test_the_information_is_fishers():
    points = POINTS[:40]
    among = exponential().among(points)
    slopes = among, among * cdist(points, points) / np.exp(-1.5)
    solved = [np.linalg.solve(among + 0.2 * np.eye(40), slope) for slope in slopes]
    fisher = [[np.trace(first @ second) / 2 for first in solved] for second in solved]
    np.testing.assert_allclose(products_at(0, -1.5, points, 40).information, fisher, rtol=1e-5)


@pytest.mark.parametrize(("name", "nugget"), [("exponential", 0.0), ("gaussian", 0.01)])
def test_many_draws_have_the_kriging_variance_and_its_correlation(name, nugget):
    covariance = SpatialCovariance(sre.VariogramModel(name, psill=1, range=0.25))
    points, targets = LAYOUTS["scattered"][:80], np.indices((30, 30)).reshape(2, -1).T / 29
    samples = Observations(points, np.zeros(80), np.full(80, nugget), np.ones((80, 1)))
    process, trend = DenseProcess.of(covariance, samples), np.ones((900, 1))
    draws = process.error_sampler(targets, trend)(3000, np.random.default_rng(0))
    exact = process.error_covariance(targets, trend)
    np.testing.assert_allclose(draws.std(axis=1), np.sqrt(exact.diagonal()), rtol=0.1)
    assert draws.mean(axis=0).std() == pytest.approx(np.sqrt(exact.mean()), rel=0.06)


@pytest.mark.parametrize(("name", "tolerance"), [("exponential", 0.04), ("matern", 0.08)])
def test_the_latent_posterior_is_the_dense_one_where_half_the_samples_tell_little(name, tolerance):
    shape = 1.5 if name == "matern" else None
    covariance = SpatialCovariance(sre.VariogramModel(name, psill=1, range=0.15, shape=shape))
    points, targets = LAYOUTS["scattered"], np.random.default_rng(1).uniform(-0.1, 1.1, (60, 2))
    noise, values = np.where(points[:, 0] > 0.5, 1e3, 0.1), np.sin(9 * points[:, [1]])
    dense = DenseProcess.of(covariance, Observations(points, values, noise, values[:, :0]))
    neighbours = Neighbours(points, 30, np.asarray)
    posterior = LatentPosterior(
        LatentPrior.of(covariance, neighbours, is_smooth=bool(shape)), noise
    )
    field, no_trend = posterior.smooth(values), np.empty((60, 0))
    process = LatentProcess(posterior, field, values[:, :0], np.empty((0, 1)), np.empty((0, 0)))
    ours, exact = (each.predict(targets, no_trend) for each in (process, dense))
    np.testing.assert_allclose(ours.mean, exact.mean, atol=0.02)
    np.testing.assert_allclose(ours.field_variance, exact.field_variance, rtol=tolerance)
    errors = dense.error_covariance(targets, no_trend)
    np.testing.assert_allclose(process.error_covariance(targets, no_trend), errors, atol=0.03)
    draws = process.error_sampler(targets, no_trend)(8000, np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(draws), errors, atol=0.06)

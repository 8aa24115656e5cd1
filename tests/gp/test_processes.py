"""Every back end of the Gaussian process against the textbook equations."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import spatialreg_env as sre
from spatialreg_env.covariance.spatial import SpatialCovariance
from spatialreg_env.gp.dense import DenseProcess
from spatialreg_env.gp.draws import correlated_normals
from spatialreg_env.gp.factors import InverseFactor, WeightedFactor
from spatialreg_env.gp.neighbourhood import NeighbourhoodProcess
from spatialreg_env.gp.neighbours import NearestSamples, Neighbourhood
from spatialreg_env.gp.process import Observations
from spatialreg_env.gp.vecchia.neighbours import VecchiaLayout
from spatialreg_env.gp.vecchia.process import VecchiaProcess

RANDOM = np.random.default_rng(0)
POINTS, TARGETS = RANDOM.uniform(size=(30, 3)), RANDOM.uniform(size=(6, 3))
TREND, TARGET_TREND = (np.column_stack([np.ones(len(at)), at[:, 0]]) for at in (POINTS, TARGETS))
SAMPLES = Observations(POINTS, RANDOM.normal(size=30), RANDOM.uniform(0.1, 0.3, 30), TREND)
FORMULAS = {
    "exponential": lambda distance: 2 * np.exp(-distance / 0.4),
    "linear": lambda distance: -5 * distance,
}


def process_of(back_end, name, samples=SAMPLES):
    covariance = SpatialCovariance(sre.VariogramModel(name, psill=2, range=0.4))
    if back_end == "dense":
        return DenseProcess.of(covariance, samples)
    if back_end == "vecchia":
        layout = VecchiaLayout.of(samples.points, 30, covariance.positions)
        return VecchiaProcess.of(covariance, samples, layout)
    search = NearestSamples(Neighbourhood(30), KDTree(samples.points), samples.values)
    return NeighbourhoodProcess(covariance, samples, search)


def kriged_by_hand(name, trend, target_trend):
    """The means and the covariance of their errors, from the bordered system."""
    formula, columns = FORMULAS[name], trend.shape[1]
    among = formula(cdist(POINTS, POINTS)) + np.diag(SAMPLES.noise)
    system = np.block([[among, trend], [trend.T, np.zeros((columns, columns))]])
    right = np.vstack([formula(cdist(POINTS, TARGETS)), target_trend.T])
    solved = np.linalg.solve(system, right)
    return SAMPLES.values @ solved[:30], formula(cdist(TARGETS, TARGETS)) - right.T @ solved


every_process = pytest.mark.parametrize(
    ("back_end", "name"), [(back_end, name) for back_end in ("dense", "local") for name in FORMULAS]
)


@every_process
def test_prediction_in_three_dimensions_is_universal_kriging(back_end, name):
    process = process_of(back_end, name)
    mean, covariance = kriged_by_hand(name, TREND, TARGET_TREND)
    kriged = process.predict(TARGETS, TARGET_TREND)
    np.testing.assert_allclose(kriged.mean, mean, atol=1e-9)
    np.testing.assert_allclose(kriged.field_variance + kriged.trend_variance, covariance.diagonal())
    np.testing.assert_allclose(
        process.error_covariance(TARGETS, TARGET_TREND), covariance, atol=1e-9
    )
    # The field's part is that of simple kriging; without a sill, that of ordinary kriging.
    kept = 1 if name == "linear" else 0
    given_trend = kriged_by_hand(name, TREND[:, :kept], TARGET_TREND[:, :kept])[1]
    np.testing.assert_allclose(kriged.field_variance, given_trend.diagonal())


@every_process
def test_leaving_out_is_predicting_from_the_rest(back_end, name):
    groups = np.array([0, 0, 0, *range(1, 28)])
    left_out = process_of(back_end, name).left_out(groups)
    for group in (0, 5):
        held, rest = SAMPLES[groups == group], SAMPLES[groups != group]
        expected = process_of("dense", name, rest).predict(held.points, held.trend)
        kriged = np.array(left_out.as_kriged(SAMPLES.values, SAMPLES.noise))[:, groups == group]
        np.testing.assert_allclose(kriged, expected, atol=1e-9)


@pytest.mark.parametrize("back_end", ["dense", "local"])
def test_determinant_and_solve(back_end):
    factor = process_of(back_end, "exponential").factor
    matrix = FORMULAS["exponential"](cdist(POINTS, POINTS)) + np.diag(SAMPLES.noise)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(matrix @ factor.solve(SAMPLES.values), SAMPLES.values)


def test_both_factors_answer_alike():
    covariance, rows = FORMULAS["exponential"](cdist(POINTS, POINTS)), np.array([3, 17, 4])
    inverse = np.linalg.inv(covariance + np.diag(SAMPLES.noise))
    for factor in (
        InverseFactor(covariance + np.diag(SAMPLES.noise)),
        WeightedFactor(covariance, 1 / SAMPLES.noise),
    ):
        whitened = factor.whiten(TREND.T)
        np.testing.assert_allclose(whitened @ whitened.T, TREND.T @ inverse @ TREND)
        np.testing.assert_allclose(factor.inverse_diagonal(), inverse.diagonal())
        np.testing.assert_allclose(factor.inverse_block(rows), inverse[np.ix_(rows, rows)])


@pytest.mark.parametrize("back_end", ["dense", "local", "vecchia"])
def test_joint_draws_have_the_covariance_of_the_errors(back_end):
    sampler = process_of(back_end, "exponential").error_sampler(TARGETS, TARGET_TREND)
    covariance = kriged_by_hand("exponential", TREND, TARGET_TREND)[1]
    draws = sampler(30_000, np.random.default_rng(1))
    np.testing.assert_allclose(np.cov(draws), covariance, atol=0.03 * covariance.max())


def test_draws_at_one_place_are_the_same():
    covariance = np.array([[4.0, 4, 0], [4, 4, 0], [0, 0, 0]])
    first, second, certain = correlated_normals(covariance, 2000, np.random.default_rng(1))
    np.testing.assert_allclose(first, second, atol=1e-3)
    np.testing.assert_allclose(certain, 0, atol=1e-100)
    assert first.std() == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("name", FORMULAS)
def test_leaving_out_without_some_samples_is_as_if_they_were_never_taken(name):
    absent, groups = np.arange(30) % 7 == 0, np.arange(30) // 2
    kept = ~absent
    fewer = Observations(POINTS[kept], SAMPLES.values[kept], SAMPLES.noise[kept], TREND[kept])
    expected = process_of("dense", name, fewer).left_out(groups[kept])
    left_out = process_of("dense", name).left_out_without(absent, groups)
    np.testing.assert_allclose(left_out.error, expected.error, rtol=1e-8)
    np.testing.assert_allclose(left_out.variance, expected.variance, rtol=1e-8)

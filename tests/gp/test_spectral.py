"""The spectral likelihood against dense formulas, and the variograms drawn from it."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import spatialreg_env as sre
from spatialreg_env.gp.plausible import plausible_variograms
from spatialreg_env.gp.process import Observations
from spatialreg_env.gp.spectral import Spectrum
from tests.support import synthetic_field


def test_likelihood_and_precision_are_those_of_dense_matrices():
    random = np.random.default_rng(0)
    places, values = random.uniform(size=(2, 20, 2))
    correlation = np.exp(-cdist(places, places) / 0.3)
    trend = np.column_stack([np.ones(20), places[:, 0]])
    spectrum = Spectrum.of(correlation, trend)
    inverse = np.linalg.inv(0.8 * correlation + 0.2 * np.eye(20))
    information = trend.T @ inverse @ trend
    precision = inverse - inverse @ trend @ np.linalg.solve(information, trend.T @ inverse)
    squares = (values * (precision @ values)).sum(axis=0)
    expected = np.log(np.linalg.det(inverse) / np.linalg.det(information) / squares**18) / 2
    assert spectrum.log_likelihoods(values, np.array([0.5, 0.2]))[1] == pytest.approx(expected)
    root = spectrum.precision_root(0.2)
    np.testing.assert_allclose(root @ root.T, precision, atol=1e-10)


def test_plausible_variograms_lie_about_the_true_one():
    random = np.random.default_rng(1)
    places, noise = random.uniform(size=(300, 2)), random.choice([1.0, 4.0], 300)
    values = synthetic_field(random, places, 2, 0.1) + random.normal(0, np.sqrt(0.3 * noise))
    like = sre.VariogramModel("exponential", psill=1, range=1)
    models = plausible_variograms(Observations(places, values, noise, np.ones((300, 1))), like)
    assert len({model.range for model in models}) > 1
    assert np.median([model.nugget for model in models]) == pytest.approx(0.3, rel=0.4)
    rises = [model(0.05) - model.nugget for model in models]
    assert np.median(rises) == pytest.approx(2 * (1 - np.exp(-0.5)), rel=0.3)

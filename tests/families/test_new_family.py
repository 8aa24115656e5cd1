"""A family with a shape parameter needs only its own class and an entry in the register."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

import spatialreg_env as sre
from spatialreg_env.errors import OptionError
from spatialreg_env.families.distribution import Distribution, ShapeParameter, whole_count
from spatialreg_env.families.family import DISTRIBUTIONS, Family
from spatialreg_env.families.saturated import UnitScale
from spatialreg_env.regression.fitting import fit_model
from spatialreg_env.regression.result import RegressionFit
from spatialreg_env.regression.specification import Specification, specify

SIZE = 2.5


class NegativeBinomial(Distribution):
    """V(μ) = μ + μ² / size."""

    name = "negative_binomial"
    links = ("log",)
    discrete = True
    shape_parameters = (ShapeParameter("size", default=1.0, lower=0.0, upper=1e6),)

    def law(self, mean):
        size = self.shape["size"]
        return stats.nbinom(size, size / (size + mean))

    def variance(self, mean):
        return mean + mean**2 / self.shape["size"]

    def variance_slopes(self, mean):
        return 1 + 2 * mean / self.shape["size"], 2 / self.shape["size"]

    def unit_deviance(self, y, mean):
        size = self.shape["size"]
        return 2 * (special.xlogy(y, y / mean) - (y + size) * np.log((y + size) / (mean + size)))

    def saturated(self, y, weights):
        return UnitScale(weights @ self.law(y).logpmf(y))

    def tail(self, y, mean, dispersion, *, upper):
        law = self.law(mean)
        return (law.sf if upper else law.cdf)(whole_count(y, dispersion))

    def scatter(self, mean, dispersion, random):
        return self.law(mean).rvs(random_state=random)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(DISTRIBUTIONS, NegativeBinomial.name, NegativeBinomial)


@pytest.fixture
def counts():
    random = np.random.default_rng(0)
    a = random.uniform(size=300)
    z = random.negative_binomial(SIZE, SIZE / (SIZE + np.exp(1 + a)))
    return pd.DataFrame({"a": a, "z": z})


@pytest.fixture
def fit(counts):
    """The size is held at a value other than its default."""
    family = Family.named("negative binomial", size=SIZE)
    spec = Specification(specify("glm", "z ~ a").formula, family, "ml")
    return RegressionFit(fit_model(spec, counts))


def by_statsmodels(counts, size=SIZE):
    family = sm.families.NegativeBinomial(alpha=1 / size)
    return sm.GLM(counts.z, sm.add_constant(counts.a), family).fit(tol=1e-12)


def test_the_fit_is_that_of_statsmodels(fit, counts):
    expected = by_statsmodels(counts)
    np.testing.assert_allclose(fit.params, expected.params, rtol=1e-6)
    np.testing.assert_allclose(fit.bse, expected.bse, rtol=1e-6)
    assert (fit.deviance, fit.llf, fit.aic) == pytest.approx(
        (expected.deviance, expected.llf, expected.aic)
    )
    assert "negative_binomial family, size = 2.5, log link" in str(fit)
    assert fit.check().ok


def test_the_public_functions_take_the_family_at_its_default_shape(counts):
    fit = sre.glm("z ~ a", counts, family="negative_binomial")
    np.testing.assert_allclose(fit.bse, by_statsmodels(counts, size=1).bse, rtol=1e-6)


def test_the_shape_survives_pickling_refitting_and_prediction(fit, counts):
    again = pickle.loads(pickle.dumps(fit)).refit(np.arange(250))
    expected = by_statsmodels(counts[:250])
    np.testing.assert_allclose(again.bse, expected.bse, rtol=1e-6)
    predicted = again.predict(counts[:250], limit=6)
    law = stats.nbinom(SIZE, SIZE / (SIZE + expected.fittedvalues))
    # Ours also hold the doubt about the coefficients, which is small.
    np.testing.assert_allclose(predicted["sd"], law.std(), rtol=0.02)
    np.testing.assert_allclose(predicted["p_exceed"], law.sf(6), atol=0.005)


@pytest.mark.parametrize(
    ("shape", "message"), [({"size": 0}, "between 0 and"), ({"power": 1.5}, "size")]
)
def test_a_shape_must_be_known_and_within_its_bounds(shape, message):
    with pytest.raises(OptionError, match=message):
        Family.named("negative_binomial", **shape)

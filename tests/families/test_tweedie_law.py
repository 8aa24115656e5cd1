"""The Tweedie density and tails against plain sums of their series."""

import numpy as np
import pytest
from scipy import optimize

from spatialreg_env.families.family import Family
from spatialreg_env.regression.censoring import log_beyond
from tests.families.laws import TweedieLaw

MEAN = np.array([0.05, 0.4, 1.0, 3.0, 40.0, 2.0, 7.0])
DISPERSION = np.array([2.0, 0.5, 1.0, 0.05, 3.0, 30.0, 0.02])
Y = np.array([1.5, 0.1, 1.1, 3.9, 2.0, 25.0, 6.0])


@pytest.fixture(params=[1.01, 1.2, 1.5, 1.8, 1.99])
def power(request):
    return request.param


def test_density_and_tails(power):
    ours = Family.named("tweedie", power=power).distribution
    law = TweedieLaw(power, MEAN, DISPERSION, terms=6000)
    for y in (Y, 0 * Y):
        assert ours.log_density(y, MEAN, DISPERSION) == pytest.approx(law.logpdf(y), abs=1e-8)
        np.testing.assert_allclose(ours.tail(y, MEAN, DISPERSION, upper=False), law.cdf(y), 1e-7)
        np.testing.assert_allclose(ours.tail(y, MEAN, DISPERSION, upper=True), law.sf(y), 1e-7)


def test_limits_outside_the_range():
    ours, one = Family.named("tweedie").distribution, np.ones(3)
    above = ours.tail(np.array([-1, np.inf, np.nan]), one, one, upper=True)
    np.testing.assert_array_equal(above, [1, 0, np.nan])


@pytest.mark.parametrize("side", [1, -1])
def test_the_censored_term_and_its_derivatives(power, side):
    family, law = Family.named("tweedie", power=power), TweedieLaw(power, MEAN, DISPERSION, 6000)
    terms, above, below = (
        log_beyond(family, Y, np.full(7, side), np.log(MEAN) + gap, DISPERSION)
        for gap in (0, 1e-4, -1e-4)
    )
    assert terms[0] == pytest.approx(np.log(law.cdf(Y) if side > 0 else law.sf(Y)), abs=1e-7)
    np.testing.assert_allclose(terms[1:], (above - below)[:3] / 2e-4, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("scale", [1.0, 1e-9])
def test_the_scale_maximises_the_likelihood_of_many_rows(scale):
    ours, random = Family.named("tweedie", power=1.4).distribution, np.random.default_rng(0)
    mean, weights = random.lognormal(size=2000), random.uniform(0.5, 2, 2000)
    y = ours.draw(mean, scale / weights, random)
    deviance, saturated = weights @ ours.unit_deviance(y, mean), ours.saturated(y, weights)
    best = optimize.minimize_scalar(
        lambda log: -ours.log_density(y, mean, np.exp(log) / weights).sum(),
        np.log(scale) + np.array([-0.1, 0.1]),
        tol=1e-7,
    )
    found = saturated.best_scale(deviance, 0)
    assert found == pytest.approx(np.exp(best.x), rel=1e-4)
    assert found == pytest.approx(scale, rel=0.1)
    assert saturated(found) - deviance / (2 * found) == pytest.approx(-best.fun, abs=1e-4)

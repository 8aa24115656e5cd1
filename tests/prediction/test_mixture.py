"""Mixtures of distributions against SciPy's formulas and against their own draws."""

import numpy as np
import pytest
from scipy import integrate, stats

from spatialreg_env.errors import OptionError
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.mixture import Mixture
from spatialreg_env.prediction.transform import Transform
from spatialreg_env.validation.crps import crps

LOG = Transform((("log", 0.0),))
LAWS = stats.norm(2, 0.5), stats.lognorm(1, scale=np.exp(1.5))
WEIGHTS = np.array([0.3, 0.7])


def mixture(rows=1):
    ones = np.ones(rows)
    normal = Predictive(2 * ones, 0 * ones, 0.16 * ones, 0.09 * ones)
    lognormal = Predictive(1.5 * ones, 0 * ones, 0.75 * ones, 0.25 * ones, transform=LOG)
    return Mixture([normal, lognormal], 10 * WEIGHTS)


def below(value):
    return WEIGHTS @ [law.cdf(value) for law in LAWS]


def test_moments_follow_the_law_of_total_variance():
    mean, _, sd = mixture().moments()
    assert mean == pytest.approx(WEIGHTS @ [law.mean() for law in LAWS])
    assert sd**2 + mean**2 == pytest.approx(WEIGHTS @ [law.moment(2) for law in LAWS])


@pytest.mark.parametrize("level", [1e-6, 0.05, 0.5, 0.95, 1 - 1e-6])
def test_quantiles_invert_the_distribution_function(level):
    quantile = mixture().quantile(level)[0]
    assert below(quantile) == pytest.approx(level, rel=1e-5)
    assert mixture().exceedance(quantile) == pytest.approx(1 - level, rel=1e-5)


def test_the_crps_is_its_integral():
    exact = integrate.quad(lambda value: below(value) ** 2, -5, 3)[0]
    exact += integrate.quad(lambda value: (1 - below(value)) ** 2, 3, np.inf)[0]
    assert crps(mixture(), np.array([3.0]), link_scale=False) == pytest.approx(exact, rel=2e-3)


def test_joint_draws_have_the_mixture_as_their_margin():
    random = np.random.default_rng(0)
    samples = mixture().given_errors(random.normal(size=(4000, 1)), random).draw(random)
    assert stats.kstest(samples, below).pvalue > 0.01


def test_a_component_without_weight_may_lack_a_prediction():
    known, lacking = (
        Predictive(np.array([1.0, eta]), np.zeros(2), np.zeros(2), np.ones(2))
        for eta in (5, np.nan)
    )
    assert Mixture([known, lacking], [[1, 1], [1, 0]]).quantile(0.5) == pytest.approx([1, 5])
    assert Mixture([known, lacking], [1, 1]).is_missing.tolist() == [False, True]


def test_components_on_different_scales_have_no_link_scale():
    with pytest.raises(OptionError, match="no single scale"):
        mixture().moments(link_scale=True)

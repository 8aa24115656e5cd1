"""Predictive distributions against adaptive integration and SciPy's distributions."""

import numpy as np
import pytest
from scipy import integrate, stats

from spatialreg_env.families.family import Family
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.interface import CURVE_SCORES
from spatialreg_env.prediction.transform import Transform

SCIPY = {
    "gaussian": lambda mean, scale: stats.norm(mean, np.sqrt(scale)),
    "gamma": lambda mean, scale: stats.gamma(1 / scale, scale=mean * scale),
    "inverse_gaussian": lambda mean, scale: stats.invgauss(mean * scale, scale=1 / scale),
    "poisson": lambda mean, scale: stats.poisson(mean),
}


def predictive(name, link, mean, spread, scale, **options):
    family = Family.named(name, link)
    eta = family.link(np.array([mean]))
    sd = spread * mean / np.abs(family.link.derivatives(eta)[0])
    return Predictive(
        eta, np.zeros(1), sd**2, np.array([scale]), family.distribution, family.link, **options
    )


@pytest.mark.parametrize("spread", [0.01, 0.15, 0.6])
@pytest.mark.parametrize(
    ("name", "link", "mean", "scale"),
    [
        ("gaussian", "log", 5.0, 0.5),
        ("gamma", "log", 5.0, 0.002),
        ("gamma", "log", 5.0, 1.5),
        ("gamma", "identity", 5.0, 0.2),
        ("gamma", "inverse", 5.0, 0.1),
        ("inverse_gaussian", "log", 5.0, 0.1),
        ("inverse_gaussian", "identity", 5.0, 0.001),
        ("poisson", "log", 300.0, 1.0),
        ("poisson", "sqrt", 2.0, 1.0),
    ],
)
def test_tails_and_quantiles(name, link, mean, scale, spread):
    ours = predictive(name, link, mean, spread, scale)
    centre, sd = ours.eta[0], np.sqrt(ours.latent_variance[0])
    low = max(Family.named(name, link).valid_range[0], centre - 9 * sd)
    eta = low + (centre + 9 * sd - low) * (np.arange(40_000) + 0.5) / 40_000
    weights = stats.norm.pdf(eta, centre, sd)

    def tail(y):
        return np.average(SCIPY[name](ours.link.inverse(eta), scale).sf(y), weights=weights)

    for limit in (0.3 * mean, mean, 2 * mean):
        assert ours.exceedance(limit)[0] == pytest.approx(tail(limit), abs=1e-4)
    for probability in (0.05, 0.5, 0.99):
        value = ours.quantile(probability)[0]
        if name == "poisson":
            assert tail(value) <= 1 - probability < tail(value - 1)
        else:
            assert 1 - tail(value) == pytest.approx(probability, abs=1e-4)


@pytest.mark.parametrize("df", [4, 10, 30, 100, 1000])
def test_averaging_over_the_scale_gives_student_t(df):
    # With η known, the link does not matter, and the general path must give the t distribution.
    ours = predictive("gaussian", "log", 50.0, 0.0, 4.0, df=df)
    for t in (-1, 1.645, 2.5):
        assert ours.exceedance(50 + 2 * t)[0] == pytest.approx(stats.t.sf(t, df), abs=3e-4)


def test_moments_of_a_gamma_with_a_lognormal_mean():
    moments = predictive("gamma", "log", 5.0, 0.7, 0.2).moments()
    latent = stats.lognorm(0.7, scale=5)
    assert moments.mean[0] == pytest.approx(latent.mean())
    assert moments.se[0] == pytest.approx(latent.std())
    assert moments.sd[0] ** 2 == pytest.approx(latent.var() + 0.2 * latent.moment(2))


@pytest.mark.parametrize("name", ["gaussian", "gamma", "inverse_gaussian"])
@pytest.mark.parametrize("steps", [(("log", 0),), (("add", 2), ("power", 0.5)), (("boxcox", 0.3),)])
def test_moments_through_a_transform(name, steps):
    transform, scale = Transform(steps), 0.02 if name != "inverse_gaussian" else 0.005
    moments = predictive(name, "identity", 3.0, 0.0, scale, transform=transform).moments()
    density = SCIPY[name](3.0, scale).pdf
    first, second = (
        integrate.quad(
            lambda y, p=p: transform.inverse(np.array(y)) ** p * density(y), 0.5, 15, points=[3]
        )[0]
        for p in (1, 2)
    )
    assert moments.mean[0] == pytest.approx(first, rel=1e-5)
    assert moments.sd[0] ** 2 == pytest.approx(second - first**2, rel=1e-3)


@pytest.mark.parametrize("name", ["gamma", "inverse_gaussian", "poisson"])
def test_a_limit_below_every_possible_value_is_surely_exceeded(name):
    assert predictive(name, "log", 5.0, 0.9, 1.0).exceedance(-1)[0] == pytest.approx(1)
    logged = predictive("gaussian", "identity", 1.0, 0.1, 1.0, transform=Transform((("log", 0),)))
    assert logged.exceedance(-1)[0] == logged.exceedance(0)[0] == 1


def test_intervals_on_a_falling_link_scale_are_in_order():
    ours = predictive("gamma", "inverse", 5.0, 0.1, 0.1)
    assert ours.quantile(0.05, link_scale=True) == pytest.approx(1 / ours.quantile(0.95))


@pytest.mark.parametrize("df", [np.inf, 30.0])
@pytest.mark.parametrize("scale", [0.02, 1.5])
def test_gamma_quantiles_of_many_rows_have_their_levels(scale, df):
    random, family = np.random.default_rng(0), Family.named("gamma", "log")
    eta, sd = random.normal(size=200), random.uniform(0, 0.9, 200)
    eta[0] = np.nan
    rows = Predictive(
        eta, sd**2 / 4, sd**2, np.full(200, scale), family.distribution, family.link, df=df
    )
    for level in (0.05, 0.95):
        quantiles = rows.quantile(level)
        assert np.isnan(quantiles[0])
        np.testing.assert_allclose(rows.probability_below(quantiles)[1:], level, atol=1e-6)
    curves = rows.quantile_curves()
    for column in (100, 270, 450):
        below = rows.probability_below(curves[:, column])[1:]
        np.testing.assert_allclose(stats.norm.ppf(below), CURVE_SCORES[column], atol=5e-3)

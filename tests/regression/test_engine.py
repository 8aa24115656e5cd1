"""The engine against numerical derivatives and plain dense algebra."""

import numpy as np
import pytest
from scipy import sparse, stats
from statsmodels.genmod.families import links as their_links

import spatialreg_env as sre
from spatialreg_env._common import unwrap
from spatialreg_env.families.family import Family
from spatialreg_env.families.links import LINKS
from spatialreg_env.formula import design
from spatialreg_env.numerics.sparse_cholesky import Plan, SparseFactor
from spatialreg_env.regression.engine.fit import criterion_for
from spatialreg_env.regression.fitting import set_up
from spatialreg_env.regression.quadratic_form import upper_tail
from spatialreg_env.regression.sample import read_sample
from spatialreg_env.regression.specification import specify
from tests.support import synthetic_survey

PAIRS = [
    (family, link)
    for family in ("gaussian", "gamma", "inverse_gaussian", "poisson", "binomial")
    for link in Family.named(family).distribution.links
]


def differences(function, x, step=1e-5):
    return (function(x + step) - function(x - step)) / (2 * step)


def assert_exact_gradient(formula, data, family, link, method):
    spec = specify(
        "gamm", formula, family, link, "gcv" if method == "gcv" else "ml", "w", 0, None, None
    )
    _, deviance, penalties = set_up(spec, read_sample(spec, data))
    criterion = criterion_for(deviance, penalties, method)
    size = len(penalties.start) + penalties.free * (method == "laplace")
    params = np.random.default_rng(1).uniform(0.2, 0.7, size)
    params[: len(penalties.start)] += 2 * (penalties.start == 0) * ("(b |" not in formula)
    point = criterion(params)
    numerical = [
        differences(lambda t, unit=unit: criterion(params + t * unit, point).value, 0.0, 1e-4)
        for unit in np.eye(size)
    ]
    assert np.abs(point.gradient).max() > 0.01
    np.testing.assert_allclose(point.gradient, numerical, rtol=1e-4, atol=2e-5)


@pytest.mark.parametrize("method", ["reml", "ml", "laplace", "gcv"])
@pytest.mark.parametrize(("family", "link"), PAIRS)
def test_gradient_for_every_family_and_link(family, link, method):
    data = synthetic_survey(3, family, n=400)
    assert_exact_gradient("z ~ b + s(a, k=6) + (1 | g)", data, family, link, method)


@pytest.mark.parametrize("method", ["reml", "ml", "laplace", "gcv"])
@pytest.mark.parametrize("groups", [8, 170])
@pytest.mark.parametrize(
    "formula", ["z ~ te(x, y, k=4) + (b | g) + (1 | h)", "z ~ s(a, bs='cc', k=5) + (1 | g / h)"]
)
def test_gradient_for_every_kind_of_term_dense_and_sparse(formula, groups, method):
    if method == "gcv" and groups > 8:
        groups = 20
    data = synthetic_survey(4, "gamma", n=600, groups=groups)
    assert_exact_gradient(formula, data, "gamma", "log", method)


@pytest.mark.parametrize(
    ("name", "theirs"),
    {
        "identity": "Identity",
        "log": "Log",
        "inverse": "InversePower",
        "inverse_squared": "InverseSquared",
        "sqrt": "Sqrt",
        "logit": "Logit",
        "probit": "Probit",
        "cloglog": "CLogLog",
        "cauchit": "Cauchy",
    }.items(),
)
def test_links_and_their_derivatives(name, theirs):
    link, mean = LINKS[name], np.array([0.1, 0.4, 0.8])
    eta = link(mean)
    np.testing.assert_allclose(eta, getattr(their_links, theirs)()(mean))
    np.testing.assert_allclose(link.inverse(eta), mean)
    chain = [link.inverse, lambda e: link.derivatives(e)[0], lambda e: link.derivatives(e)[1]]
    for function, exact in zip(chain, link.derivatives(eta), strict=True):
        np.testing.assert_allclose(exact, differences(function, eta), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(("size", "density"), [(40, 0.0), (60, 0.3), (700, 0.002)])
def test_sparse_factor_is_dense_algebra(size, density):
    random = np.random.default_rng(0)
    rows = sparse.csr_array(
        random.normal(size=(size, size)) * (random.uniform(size=(size, size)) < density)
    )
    matrix = sparse.csr_array(rows.T @ rows + sparse.diags_array(random.uniform(1, 2, size)))
    factor, inverse = SparseFactor(matrix, Plan(abs(matrix))), np.linalg.inv(matrix.toarray())
    assert factor.logdet == pytest.approx(np.linalg.slogdet(matrix.toarray())[1])
    right = random.normal(size=(size, 2))
    np.testing.assert_allclose(factor.solve(right), inverse @ right, atol=1e-10)
    i, j = matrix.nonzero()
    np.testing.assert_allclose(factor.inverse_at(i, j), inverse[i, j], atol=1e-10)
    expected = np.diag(rows @ inverse @ rows.T)
    np.testing.assert_allclose(factor.patterned_row_quadratics(rows), expected, atol=1e-10)
    others = sparse.csr_array(random.uniform(size=(9, size)) < 0.1).astype(float)
    np.testing.assert_allclose(factor.row_quadratics(others), np.diag(others @ inverse @ others.T))


@pytest.mark.parametrize("method", ["reml", "ml", "pql"])
def test_sparse_blocks_give_the_dense_fit(method, monkeypatch):
    data = synthetic_survey(5, "gamma", n=300, groups=60)
    new = data.assign(h=data.h.to_numpy()[::-1])
    formula = "z ~ s(a, k=6) + b + (b | h) + (1 | g)"
    dense = sre.gamm(formula, data, family="gamma", method=method)
    monkeypatch.setattr(design, "MOST_DENSE_LEVELS", 10)
    fit = sre.gamm(formula, data, family="gamma", method=method)
    assert all(placed.is_sparse for placed in unwrap(fit).design.terms[1:])
    assert unwrap(dense).posterior.factor.sparse is None
    np.testing.assert_allclose(fit.predict(new), dense.predict(new), rtol=1e-5)
    np.testing.assert_allclose(fit.smooths, dense.smooths, rtol=1e-4)
    np.testing.assert_allclose(fit.variance_components, dense.variance_components, rtol=1e-4)
    assert fit.edf == pytest.approx(dense.edf, rel=1e-5)


def test_restricted_likelihood_is_the_textbook_formula():
    data = synthetic_survey(6)
    fit = sre.glmm("z ~ a + b + (1 | g)", data)
    fixed, same = (
        np.column_stack([np.ones(150), data.a, data.b]),
        np.equal.outer(*[data.g.to_numpy()] * 2),
    )
    covariance = fit.variance_components["g"] * same + fit.scale * np.eye(150)
    information = fixed.T @ np.linalg.solve(covariance, fixed)
    expected = stats.multivariate_normal(fixed @ fit.params, covariance).logpdf(data.z)
    assert fit.llf == pytest.approx(expected - np.linalg.slogdet(information / (2 * np.pi))[1] / 2)
    np.testing.assert_allclose(fit.cov_params(), np.linalg.inv(information), rtol=1e-6)


def test_many_rows_and_groups_recover_the_truth():
    data = synthetic_survey(7, "gamma", n=100_000, groups=5000)
    fit = sre.gamm("z ~ s(a, bs='cr') + b + (1 | g)", data, family="gamma")
    assert fit.converged
    assert fit.params["b"] == pytest.approx(0.4, abs=0.03)
    # The intercept's variance, 0.25², plus that of the slope at b = ½.
    assert fit.variance_components["g"] == pytest.approx(1.25 * 0.25**2, rel=0.1)


@pytest.mark.parametrize("size", [1, 2, 7, 60])
@pytest.mark.parametrize("ratio", [0.01, 1.0, 3.0, 25.0])
def test_weighted_chi_square_tail_in_known_cases(size, ratio):
    weights, statistic = np.full(size, 0.3), 0.3 * size * ratio
    assert upper_tail(statistic, weights) == pytest.approx(
        stats.chi2.sf(size * ratio, size), 1e-6, 0
    )
    assert upper_tail(statistic, weights, 20) == pytest.approx(stats.f.sf(ratio, size, 20), 1e-6, 0)


def test_weighted_chi_square_tail_with_unequal_weights():
    # Weights in pairs make a sum of exponentials.
    expected = (np.exp(-9 / 2) - 0.2 * np.exp(-9 / 0.4)) / 0.8
    assert upper_tail(9, np.array([1, 1, 0.2, 0.2])) == pytest.approx(expected, rel=1e-8)

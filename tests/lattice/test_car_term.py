"""car(unit) in the regression engine."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spatialreg_env as sre
from spatialreg_env.errors import DataError, OptionError, PredictionWarning
from spatialreg_env.regression.engine.fit import criterion_for
from spatialreg_env.regression.fitting import set_up
from spatialreg_env.regression.sample import read_sample
from spatialreg_env.regression.specification import specify
from tests.support import draw, squares, synthetic_process

BOARDS = {side: sre.spatial_weights(squares(side), "rook") for side in (6, 14)}


def survey(random, family, w, each=3):
    effects = synthetic_process(random, "car", w, 0, error=0.9)
    data = pd.DataFrame(
        {"unit": np.repeat(np.arange(w.n), each), "a": random.uniform(size=each * w.n)}
    )
    eta = 1.5 + data.a + effects[data.unit]
    scale = {"gamma": 0.1, "inverse_gaussian": 0.01}.get(family, 0.1)
    return data.assign(
        z=draw(random, family, eta if family == "gaussian" else np.exp(eta), scale)
    ), effects


@pytest.mark.parametrize("side", BOARDS)
def test_a_gaussian_fit_has_the_joint_normal_likelihood(side):
    w = BOARDS[side]
    data, _ = survey(np.random.default_rng(0), "gaussian", w)
    fit = sre.glmm("z ~ a + car(unit)", data, w=w, method="ml")
    links = w.with_style("B").sparse.toarray()
    field = np.linalg.inv(np.diag(links.sum(axis=1)) - fit.spatial_params["unit"] * links)
    covariance = fit.variance_components["unit"] * field[
        np.ix_(data.unit, data.unit)
    ] + fit.scale * np.eye(len(data))
    mean = fit.params["Intercept"] + fit.params["a"] * data.a
    assert fit.llf == pytest.approx(stats.multivariate_normal(mean, covariance).logpdf(data.z))
    assert "car(unit) has rho" in str(fit)


@pytest.mark.parametrize("method", ["reml", "laplace", "gcv"])
@pytest.mark.parametrize("side", BOARDS)
def test_gradient(side, method):
    data, _ = survey(np.random.default_rng(1), "gamma", BOARDS[side])
    written = "gcv" if method == "gcv" else "ml"
    spec = specify(
        "gamm",
        "z ~ s(a, k=4) + car(unit)",
        "gamma",
        None,
        written,
        None,
        0,
        None,
        None,
        w=BOARDS[side],
    )
    criterion = criterion_for(*set_up(spec, read_sample(spec, data))[1:], method)
    params = np.full(3 + 2 * (method == "laplace"), 0.5)
    numerical = [
        (criterion(params + h).value - criterion(params - h).value) / 2e-4
        for h in 1e-4 * np.eye(len(params))
    ]
    np.testing.assert_allclose(criterion(params).gradient, numerical, rtol=1e-4, atol=2e-5)


@pytest.mark.parametrize("family", ["gamma", "inverse_gaussian", "poisson"])
def test_recovery_and_units_without_samples(family):
    random, w, estimates, likeness = np.random.default_rng(2), BOARDS[14], [], []
    for _ in range(8):
        data, effects = survey(random, family, w)
        seen = data.unit % 5 > 0
        fit = sre.glmm("z ~ a + car(unit)", data[seen], family=family, w=w)
        assert fit.converged
        estimates.append(
            [fit.params["a"], fit.spatial_params["unit"], fit.variance_components["unit"]]
        )
        likeness.append(
            np.corrcoef(fit.random_effects["unit"]["Intercept"][::5], effects[::5])[0, 1]
        )
    np.testing.assert_allclose(np.mean(estimates, axis=0), [1, 0.9, 0.25], atol=0.08)
    assert np.mean(likeness) > 0.35


def test_units_are_matched_by_label():
    board = squares(6).set_axis([f"{7 * i % 36:03}" for i in range(36)])
    data, _ = survey(np.random.default_rng(3), "poisson", BOARDS[6])
    named = data.assign(unit=7 * data.unit % 36)
    fit = sre.glmm(
        "z ~ a + car(unit)", named, family="poisson", w=sre.spatial_weights(board, "rook")
    )
    assert fit.llf == pytest.approx(
        sre.glmm("z ~ a + car(unit)", data, family="poisson", w=BOARDS[6]).llf
    )
    with pytest.warns(PredictionWarning, match="new level of unit"):
        errors = fit.predict(pd.DataFrame({"a": 0.5, "unit": [3, 99]}), scale="link")["se"]
    assert errors[1] > errors[0]
    with pytest.raises(DataError, match="units that the weights lack: 36"):
        sre.glmm("z ~ car(unit)", data.assign(unit=data.unit + 1), w=BOARDS[6])
    with pytest.raises(OptionError, match="w="):
        sre.glmm("z ~ car(unit)", data)

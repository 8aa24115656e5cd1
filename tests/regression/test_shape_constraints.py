"""gam(engine="pygam")."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import spatialreg_env as sre
from spatialreg_env._common import unwrap
from spatialreg_env.errors import FitWarning, FormulaError, MissingExtraError
from tests.support import draw, quiet

LINE = pd.DataFrame({"d": np.linspace(-0.1, 1.1, 200), "b": 0.5, "x": 0.5, "y": 0.5})


@pytest.fixture
def pygam():
    return pytest.importorskip("pygam", reason="the pygam extra is not installed")


def bumpy(family="gamma"):
    """Synthetic: falls with d, but for a bump."""
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.uniform(size=(250, 4)), columns=["d", "b", "x", "y"])
    mean = np.exp(3 - 2 * data.d + 0.7 * np.exp(-(((data.d - 0.6) / 0.1) ** 2)) + 0.3 * data.b)
    return data.assign(z=draw(random, family, mean, 0.02 if family != "gaussian" else 1))


@pytest.mark.parametrize(
    ("family", "link"),
    [("gaussian", "identity"), ("gamma", "log"), ("gamma", "inverse"), ("poisson", "log")],
)
def test_concentration_only_falls(pygam, family, link):
    data, options = bumpy(family), {"family": family, "link": link, "engine": "pygam"}
    with quiet():
        fit = sre.gam("z ~ s(d, k=15, constraint='decreasing') + b", data, **options)
        shaped = fit.predict(LINE[10:])["mean"]
        free = sre.gam("z ~ s(d, k=15) + b", data, **options).predict(LINE[10:])["mean"]
    assert fit.converged
    assert np.diff(free).max() > 0.01
    assert np.diff(shaped).max() < 1e-5
    assert np.corrcoef(shaped, free)[0, 1] > 0.95


@pytest.mark.parametrize("unit", [1, 1e-7])
@pytest.mark.filterwarnings("ignore:The data contradict")
def test_the_fit_is_the_constrained_optimum(pygam, unit):
    data = bumpy("gaussian").assign(z=lambda d: d.z * unit)
    fit = sre.gam("z ~ s(d, constraint='decreasing') + s(b, k=4) + x", data, engine="pygam")
    # The same quadratic programme, by another solver.
    matrix, placed = unwrap(fit).model_matrix()[0].dense, unwrap(fit).design.terms[0]
    to_user = np.eye(matrix.shape[1])
    to_user[: unwrap(fit).design.free_size, : unwrap(fit).design.free_size] = unwrap(
        fit
    ).design.whitening
    falls = -np.diff(placed.term.rotation, axis=0) @ to_user[placed.positions]
    root = np.linalg.cholesky(
        matrix.T @ matrix + unwrap(fit).posterior.solution.prior.dense_precision
    )
    free = np.linalg.solve(root, matrix.T @ data.z / unit)
    normals = np.linalg.solve(root, falls.T)
    best = np.linalg.solve(root.T, free + normals @ optimize.nnls(normals, -free)[0])
    np.testing.assert_allclose(fit.fittedvalues / unit, matrix @ best, atol=2e-3)


@pytest.mark.filterwarnings("ignore:The data contradict")
def test_two_shapes_at_once(pygam):
    fit = sre.gam(
        "z ~ s(d, constraint=['monotonic_dec', 'convex'])", bumpy("gaussian"), engine="pygam"
    )
    with quiet():
        curve = fit.predict(LINE)["mean"]
    assert np.diff(curve).max() < 1e-5
    assert np.diff(curve, 2).min() > -1e-6


def test_it_is_a_predictor_like_any_other(pygam, meuse, monkeypatch):
    fit = sre.gam("log(zinc) ~ s(dist, constraint='decreasing')", meuse, engine="pygam")
    monkeypatch.setitem(sys.modules, "pygam", None)
    fit = pickle.loads(pickle.dumps(fit))
    table = fit.predict(interval=0.9)
    assert 0.85 < meuse.zinc.between(table["lower"], table["upper"]).mean() < 0.96
    kriged = sre.krige_residuals(fit)
    weights = sre.spatial_weights(meuse)
    assert sre.moran(kriged, weights).statistic < sre.moran(fit, weights).statistic
    with quiet():
        assert (
            sre.predict_map(kriged, sre.datasets.meuse_grid(), limit=500)["p_exceed"].count()
            == 3103
        )


def test_a_shape_that_the_data_contradict_is_reported(pygam, meuse):
    with pytest.warns(FitWarning, match="contradict"):
        sre.gam("log(zinc) ~ s(dist, constraint='increasing')", meuse, engine="pygam")


def test_a_missing_extra_says_how_to_install_it(meuse, monkeypatch):
    monkeypatch.setitem(sys.modules, "pygam", None)
    with pytest.raises(MissingExtraError, match=r"pip install \".\[pygam\]\""):
        sre.gam("zinc ~ s(dist)", meuse, engine="pygam")


def test_a_constraint_is_never_ignored(pygam, meuse):
    with pytest.raises(FormulaError, match="engine='pygam'"):
        sre.gam("zinc ~ s(dist, constraint='decreasing')", meuse)
    with pytest.raises(FormulaError, match="also a linear term"):
        sre.gam("zinc ~ dist + s(dist, constraint='decreasing')", meuse, engine="pygam")

"""Variogram models."""

import numpy as np
import pytest
from scipy import special

import spatialreg_env as sre
from spatialreg_env.covariance.correlation import KERNELS
from spatialreg_env.covariance.spatial import SpatialCovariance
from spatialreg_env.errors import OptionError

T = np.array([0.01, 0.5, 1.0, 2.5])
RISES = {
    "linear": (None, T),
    "spherical": (None, np.where(T < 1, 1.5 * T - 0.5 * T**3, 1)),
    "exponential": (None, 1 - np.exp(-T)),
    "gaussian": (None, 1 - np.exp(-(T**2))),
    "power-exponential": (1.3, 1 - np.exp(-(T**1.3))),
    "rational quadratic": (None, T**2 / (1 + T**2)),
    "wave": (None, 1 - np.sin(T) / T),
    "power": (0.7, T**0.7),
    "matern": (1.0, 1 - T * special.k1(T)),
}


@pytest.mark.parametrize("name", RISES)
def test_formulas_and_validity(name):
    shape, rise = RISES[name]
    model = sre.VariogramModel(
        name, psill=2, range=30, nugget=0.5, shape=shape, angle=60, ratio=0.25
    )
    np.testing.assert_allclose(model(30 * T), 0.5 + 2 * rise)
    np.testing.assert_allclose(model(7.5 * T, direction=150), 0.5 + 2 * rise)
    assert model(0) == 0
    places = np.random.default_rng(0).uniform(0, 100, (80, 2))
    contrasts = np.eye(80) - 1 / 80
    assert (
        np.linalg.eigvalsh(
            contrasts @ SpatialCovariance(model).between(places, places) @ contrasts
        )[0]
        > -1e-9
    )
    if KERNELS[model.name].bounded and name != "spherical":
        assert model(model.practical_range) == pytest.approx(0.5 + 2 * 0.95)


@pytest.mark.parametrize("shape", [0.2, 1.5, 2.5, 3.3, 20])
def test_the_quick_matern_is_the_bessel_formula(shape):
    t = np.geomspace(1e-6, 50, 30_000)
    exact = 2 ** (1 - shape) / special.gamma(shape) * t**shape * special.kv(shape, t)
    np.testing.assert_allclose(KERNELS["matern"].correlation(t, shape), exact, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("spherical", {}, "needs range="),
        ("sperical", {"range": 1}, "Did you mean 'spherical'"),
        ("power", {"shape": 2}, "below 2"),
        ("power_exponential", {"range": 1, "shape": 2.5}, "at most 2"),
        ("gaussian", {"range": 1, "shape": 1}, "has no shape"),
        ("gaussian", {"range": 1, "ratio": 2}, "at most 1"),
    ],
)
def test_invalid_models_are_refused(name, options, message):
    with pytest.raises(OptionError, match=message):
        sre.VariogramModel(name, psill=1, **options)


@pytest.mark.parametrize(
    ("psill", "message"),
    [
        ([[1, 2], [2, 1]], "semi-definite"),
        ([[1e-12, 2e-3], [2e-3, 1e6]], "semi-definite"),
        ([[1, 0], [0.5, 1]], "symmetric"),
        (1, "matrix"),
    ],
)
def test_invalid_coregionalizations_are_refused(psill, message):
    with pytest.raises(OptionError, match=message):
        sre.Coregionalization("spherical", range=1, psill=psill)

"""Bases and their penalties."""

import numpy as np
import pandas as pd
import pytest

import spatialreg_env as sre
from spatialreg_env.formula.terms.splines import CubicBasis
from spatialreg_env.formula.terms.thin_plate import ThinPlate
from tests.support import quiet, synthetic_survey


@pytest.mark.parametrize("kind", ["cr", "cc", "tp"])
def test_the_penalty_is_the_integrated_squared_curvature(kind):
    x = np.append([0, 1], np.random.default_rng(0).uniform(size=30))[:, None]
    basis = ThinPlate.learn(x, 8) if kind == "tp" else CubicBasis.learn(x, 8, cyclic=kind == "cc")
    curvature = np.diff(basis(np.linspace(0, 1, 4001)[:, None]), 2, axis=0)
    numerical = curvature.T @ curvature
    np.testing.assert_allclose(
        basis.penalty / basis.penalty.max(), numerical / numerical.max(), atol=5e-3
    )


@pytest.mark.parametrize("basis", ["tp", "cr", "ps"])
def test_smooths_are_centred_and_go_on_as_straight_lines(basis):
    data = synthetic_survey(0)
    fit = sre.gam(f"z ~ s(a, bs='{basis}')", data)
    assert fit.params["Intercept"] == pytest.approx(data.z.mean())
    with quiet():
        beyond = fit.predict(pd.DataFrame({"a": [1.0, 1.5, 2.0]}))["mean"]
    assert np.diff(beyond, 2) == pytest.approx(0, abs=1e-8)


def test_a_cyclic_smooth_repeats_with_its_period():
    data = synthetic_survey(0).assign(hour=lambda d: (24 * d.a).astype(int))
    with quiet():
        fit = sre.gam("z ~ s(hour, bs='cc', period=(0, 24))", data)
        mean = fit.predict(pd.DataFrame({"hour": [0, 24, 5, 29, 23]}))["mean"]
    assert mean[0] == pytest.approx(mean[1])
    assert mean[2] == pytest.approx(mean[3])
    assert abs(mean[0] - mean[4]) > 0.01

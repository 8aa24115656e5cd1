"""Piecewise interpolation against the functions themselves."""

import numpy as np
import pytest

from spatialreg_env.numerics.chebyshev import interpolated

POINTS = np.random.default_rng(0).uniform(-1, 1, 3000).round(3)


@pytest.mark.parametrize(
    "function",
    [np.exp, lambda x: np.sin(9 * x), np.sign, lambda x: np.where(x > 0.9, np.nan, x)],
    ids=["smooth", "odd", "step", "gap"],
)
def test_few_values_give_all(function):
    asked = []

    def counted(x):
        asked.append(len(x))
        return function(x)[:, None]

    values = interpolated(counted, POINTS, degree=8, tolerance=1e-7)[:, 0]

    np.testing.assert_allclose(values, function(POINTS), atol=1e-6)
    assert sum(asked) < 400

"""More formulas, families and methods beside R. tests/reference/wider.R makes the numbers."""

import json

import numpy as np
import pytest

import spatialreg_env as sre
from tests.support import ROOT, load, quiet

CASES = json.loads((ROOT / "tests/reference/wider.json").read_text(encoding="utf-8"))
READERS = {
    "fitted": lambda fit: fit.fittedvalues.dropna()[:10],
    "smooth_edf": lambda fit: fit.smooths["edf"],
    "smooth_p": lambda fit: fit.smooths["pvalue"],
    "variances": lambda fit: np.sort(fit.summary().random["variance"]),
}


def tolerance(case, quantity, fit):
    """Relative and absolute. R stops PQL early, and its optimisers at about 1e-4."""
    if case["door"] in ("lm", "glm"):
        return (1e-4 if quantity == "pvalues" else 2e-5), 0
    if quantity == "aic" and case["door"] in ("gam", "gamm"):
        # The correction for estimated smoothness depends on how the basis is parametrised.
        return 0, 1.0
    if quantity == "params":
        return 0, 0.01 * fit.bse.to_numpy()
    return {"llf": (0, 0.02), "aic": (0, 0.02), "smooth_p": (0.02, 2e-5)}.get(quantity, (3e-3, 0))


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_r(name):
    case = CASES[name]
    with quiet():
        fit = getattr(sre, case["door"])(
            case["formula"], load(case["data"]), **dict(case["options"])
        )
    assert fit.converged
    for quantity, expected in case["expected"].items():
        ours = READERS[quantity](fit) if quantity in READERS else getattr(fit, quantity)
        rtol, atol = tolerance(case, quantity, fit)
        assert np.size(ours) == len(expected)
        assert np.allclose(np.ravel(ours), expected, rtol, atol), (quantity, ours, expected)


def test_pql_finds_the_optimum_at_which_r_stalls():
    """MASS 7.3.58.2: glmmPQL(Zn ~ Xloc + Yloc, ~1 | Rock, inverse.gaussian("identity"), jura).

    In mg/kg, lme never leaves its starting variance of 0.00013, and reports the GLM's
    coefficients (69.67, 3.06, -1.38). With Zn divided by 10, 100 or 1000 the same call gives the
    numbers below, scaled back.
    """
    options = {"family": "inverse_gaussian", "link": "identity", "method": "pql"}
    fit = sre.glmm("Zn ~ Xloc + Yloc + (1 | Rock)", load("jura"), **options)
    np.testing.assert_allclose(fit.params, [62.39224, 3.802244, 0.041624], rtol=0.01, atol=0.01)
    np.testing.assert_allclose(fit.fittedvalues[:3], [80.77499, 74.03279, 82.38697], rtol=0.003)
    assert fit.variance_components["Rock"] == pytest.approx(67.534, rel=0.01)

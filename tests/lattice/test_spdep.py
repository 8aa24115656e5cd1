"""Weights, tests and SAR fits beside spdep and spatialreg. See tests/reference/lattice.R."""

import json

import numpy as np
import pytest

import spatialreg_env as sre
from tests.support import ROOT, quiet

EXPECTED = json.loads((ROOT / "tests/reference/lattice.json").read_text(encoding="utf-8"))
KINDS = {
    "delaunay": {"kind": "delaunay"},
    "knn": {"kind": "knn", "k": 4},
    "band": {"kind": "distance_band", "distance": 200},
    "inverse": {"kind": "inverse_distance", "distance": 600, "power": 2},
}
FORMULA = "log(zinc) ~ sqrt(dist) + elev"


def moments(test):
    return [test.statistic, test.expected, test.variance]


@pytest.mark.parametrize("style", "WBCUS")
@pytest.mark.parametrize("kind", KINDS)
def test_weights_and_tests(meuse, kind, style):
    w, linear = sre.spatial_weights(meuse, **KINDS[kind], style=style), sre.lm(FORMULA, meuse)
    with quiet():
        local = sre.local_moran(meuse.lead, w, permutations=0).table[:4]
        statistics = {
            "sums": [w.sparse.sum(), w.sparse.power(2).sum()],
            "moran": moments(sre.moran(meuse.lead, w)),
            "geary": moments(sre.geary(meuse.lead, w)),
            "local": local[["statistic", "expected", "variance", "pvalue"]].to_numpy().T.ravel(),
            "residuals": moments(sre.moran(linear, w)),
            "lagrange": sre.lagrange_tests(linear, w).table["statistic"],
        }
        by_style = sre.moran_by_style(meuse.lead, w.with_style("W")).loc[style]
    for name, values in statistics.items():
        np.testing.assert_allclose(
            values, EXPECTED[f"{kind} {style}"][name], rtol=1e-6, err_msg=name
        )
    np.testing.assert_allclose(by_style[:3], statistics["moran"])


@pytest.mark.parametrize("model", ["lag", "error", "combined"])
@pytest.mark.parametrize("style", "WS")
@pytest.mark.parametrize("kind", KINDS)
def test_sar_fits(meuse, kind, style, model):
    with quiet():
        fit = sre.sar(
            FORMULA, meuse, sre.spatial_weights(meuse, **KINDS[kind], style=style), kind=model
        )
    estimates = [
        fit.llf,
        *fit.spatial_params,
        *fit.params,
        *fit.spatial_bse,
        *fit.bse,
        *fit.fittedvalues[:3],
    ]
    np.testing.assert_allclose(estimates, EXPECTED[f"{kind} {style}"][model], rtol=2e-4, atol=2e-6)


def test_correlogram(meuse):
    table = sre.correlogram(meuse.lead, sre.spatial_weights(meuse), lags=4).table
    by_lag = table[["statistic", "expected", "variance"]].to_numpy().T.ravel()
    np.testing.assert_allclose(by_lag, EXPECTED["correlogram"], rtol=1e-6)

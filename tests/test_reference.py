"""Our results beside R's. Each case records the R call and the package version behind it."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import spatialreg_env as sre
from tests.support import ROOT, load, quiet

CASES = [
    case
    for name in ("models", "autocorrelation", "kriging", "field", "spacetime", "extremes")
    for case in json.loads((ROOT / f"tests/reference/{name}.json").read_text(encoding="utf-8"))
]


def links(name):
    pairs = load(f"{name}_links")
    return sparse.coo_array((np.ones(len(pairs)), (pairs["focal"], pairs["neighbor"]))).tocsr()


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_agrees_with_r(case):
    names = {"sre": sre, "np": np, "pd": pd, "load": load, "links": links}
    with quiet():
        exec(case["python"], names)
        for expression, check in case["checks"].items():
            ours = np.ravel(eval(expression, names)).astype(float)
            assert len(ours) == len(check["expected"])
            np.testing.assert_allclose(
                ours, check["expected"], check["rtol"], check["atol"], err_msg=expression
            )

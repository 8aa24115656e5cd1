"""A seeded subset of the study against Tables 3 to 8 of Toriz (2016)."""

import numpy as np
import pandas as pd
import pytest

from spatialreg_env import simulation
from tests.support import ROOT

PUBLISHED = pd.read_csv(ROOT / "tests/reference/toriz_tables.csv")
TREATMENT = ["distribution", "error", "style", "rho"]
# The published figures are from 1,000 replicates on a layout of sites that is not given. Between
# layouts an MSE has a standard deviation of up to 7 %.
PUBLISHED_ERROR, LAYOUT_ERROR = np.sqrt(2 / 1000), 0.07


def beside_published(rows, **options):
    study = simulation.run_study(rows[TREATMENT].drop_duplicates(), progress=False, **options)
    return study.merge(rows, on=[*TREATMENT, "model", "coefficient"], suffixes=("", "_published"))


def misses(both):
    """In standard errors."""
    published_error = both["mse_published"] * np.hypot(PUBLISHED_ERROR, LAYOUT_ERROR)
    mse = (both["mse"] - both["mse_published"]) / np.hypot(both["mse_se"], published_error)
    bias = both["bias"] - both["bias_published"]
    return mse, bias / np.sqrt(both["bias_se"] ** 2 + both["mse_published"] / 1000)


@pytest.fixture(scope="module")
def linear():
    return beside_published(PUBLISHED, replicates=200, models=["glm"])


def test_every_published_treatment_with_the_glm(linear):
    assert set(linear["table"]) == {3, 5, 7}
    assert linear["failed"].sum() == 0
    for miss in misses(linear):
        assert miss.abs().max() < 3.5
    assert (linear["mse"] / linear["mse_published"]).mean() == pytest.approx(1, abs=0.07)


def test_style_b_is_worst_and_u_best(linear):
    mse = linear.query("table == 3").groupby("style")["mse"].mean()
    assert (mse.idxmax(), mse.idxmin()) == ("B", "U")
    assert mse["B"] > 5 * mse.drop("B").max()


def test_mse_rises_with_autocorrelation(linear):
    mse = linear.query("table == 5").groupby("rho")["mse"].mean()
    # Between 0 and 0.2 the true rise is 2 %, and the published MSE falls.
    assert mse[[0, 0.2]].max() < mse[0.5] < mse[0.7] < mse[0.9]


def test_the_mixed_and_additive_models():
    rows = PUBLISHED.query(
        "distribution == 'inverse_gaussian' and (style in ['B', 'U'] or rho == 0.9 or "
        "(style == 'S' and error == 'sar' and rho == 0.5))"
    )
    both = beside_published(rows, replicates=100)
    assert set(both["table"]) == {3, 4, 5, 6, 7, 8}
    assert both["failed"].sum() == 0
    for miss in misses(both):
        assert miss.abs().max() < 3.5
    mse = both.groupby(["model", "style"])["mse"].mean().unstack()
    assert (mse["U"] < mse["W"]).all()
    assert (mse["W"] < mse["B"]).all()


def test_the_equation_as_written_does_not_give_the_tables():
    rows = PUBLISHED.query("table == 3 and distribution == 'gaussian' and style in ['W', 'B']")
    both = beside_published(rows, replicates=200, models=["glm"], design="as_written")
    mse = both.query("coefficient == 'x1'").set_index("style")["mse"]
    assert 0.15 < mse["W"] < 0.35
    assert mse["B"] > 10

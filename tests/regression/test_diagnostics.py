"""The classical diagnostics of check()."""

import subprocess
import sys

import numpy as np
import pytest

import spatialreg_env as sre
from benchmarks.inference import SETTINGS, rates, survey
from spatialreg_env._common import unwrap
from spatialreg_env.regression.diagnostics import cooks_distances


@pytest.fixture
def data():
    return survey(np.random.default_rng(0), 120)


def finding(fit, topic):
    return next(found for found in fit.check().findings if found.topic == topic)


@pytest.mark.parametrize(
    ("response", "family", "largest"),
    [
        ("log(zinc)", "gaussian", 0.1732319),
        ("zinc", "gamma", 0.3039078),
        ("lime", "binomial", 0.8390385),
    ],
)
def test_cooks_distances_are_those_of_r(meuse, response, family, largest):
    # R 4.2.2: max(cooks.distance(glm(response ~ dist + elev, family)))
    fit = sre.glm(f"{response} ~ dist + elev", meuse, family=family)
    assert cooks_distances(unwrap(fit))[0].max() == pytest.approx(largest, rel=1e-3)


def test_a_slip_in_a_covariate_is_named(data):
    data.index = [f"S{row}" for row in data.index]
    data.loc["S7", "a"] = 40
    influence = finding(sre.lm("z ~ a", data), "Influence")
    assert not influence.ok
    assert "row S7" in influence.text


def test_a_level_with_one_row_is_named_but_no_problem(data):
    data.loc[5, "f"] = 9
    fit = sre.lm("z ~ a + C(f)", data)
    assert "one row alone (row 5)" in finding(fit, "Influence").text
    assert fit.check().ok


def test_a_level_with_a_wider_spread_is_named_until_it_is_weighted(data):
    data["z"] += (data.f == 2) * np.random.default_rng(1).normal(0, 1.5, len(data))
    spread = finding(sre.lm("z ~ a + C(f)", data), "Unequal variance")
    assert not spread.ok
    assert "where C(f) is '2' as" in spread.text
    weighted = sre.lm("z ~ a + C(f)", data, weights=np.where(data.f == 2, 0.1, 1))
    assert finding(weighted, "Unequal variance").ok


def test_collinearity_is_told_without_failing_the_fit(data):
    data["c"] = 5e6 + data.a + 0.1 * data.b
    inflation = 1 / (1 - data.a.corr(data.c) ** 2)
    fit = sre.lm("z ~ a + c", data)
    assert f"a ({inflation:.0f}), c ({inflation:.0f})" in finding(fit, "Collinearity").text
    assert fit.check().ok
    assert (
        "no covariate repeats" in finding(sre.lm("z ~ a * b + I(a^2)", data), "Collinearity").text
    )


def test_true_models_raise_few_alarms():
    assert rates(SETTINGS["check: lm, 100 rows"], 30).drop("any").sum() <= 0.1


def test_a_fit_does_not_load_statsmodels():
    code = (
        "import sys, pandas, spatialreg_env as sre;"
        "sre.lm('z ~ 1', pandas.DataFrame({'z': [1, 2, 4]})).summary();"
        "sys.exit('statsmodels' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0

"""Cokriging."""

import numpy as np
import pandas as pd
import pytest

import spatialreg_env as sre
from spatialreg_env._common import unwrap
from spatialreg_env.errors import DataError, OptionError
from tests.support import error_covariance, load, quiet, synthetic_field

JURA = {"coords": ("Xloc", "Yloc")}


def test_without_cross_covariance_it_is_kriging(meuse):
    model = sre.Coregionalization(
        "exponential", range=400, psill=np.diag([0.6, 1e4]), nugget=np.diag([0.05, 1e3])
    )
    both = sre.cokrige(["log(zinc) ~ sqrt(dist)", "lead ~ 1"], meuse, model=model)
    alone = sre.krige("log(zinc) ~ sqrt(dist)", meuse, model=model.margin(0))
    np.testing.assert_allclose(both.predict(limit=500), alone.predict(limit=500), rtol=1e-6)
    np.testing.assert_allclose(
        error_covariance(both, meuse[:9]), error_covariance(alone, meuse[:9]), atol=1e-9
    )
    np.testing.assert_allclose(
        unwrap(both).spatial_residuals().values, unwrap(alone).spatial_residuals().values, atol=1e-6
    )


@pytest.mark.parametrize("options", [{}, {"neighbors": 20}])
def test_cheaper_metals_improve_cadmium_in_the_jura(options):
    known, hidden = load("jura"), load("jura_validation")
    data = pd.concat([known, hidden.assign(Cd=np.nan)], ignore_index=True)
    with quiet():
        helped = sre.cokrige(["log(Cd) ~ 1", "log(Zn) ~ 1", "Ni ~ 1"], data, **options, **JURA)
        alone = sre.krige("log(Cd) ~ 1", known, **JURA)
    tables = [fit.predict(hidden, scale="link", interval=0.9) for fit in (helped, alone)]
    errors = [((np.log(hidden.Cd) - table["mean"]) ** 2).mean() for table in tables]
    assert errors[0] < 0.8 * errors[1]
    assert np.log(hidden.Cd).between(tables[0]["lower"], tables[0]["upper"]).mean() > 0.78
    for matrix in (helped.model.psill, helped.model.nugget):
        assert np.linalg.eigvalsh(matrix)[0] >= 0
    assert len(helped.plot().axes) == 6


@pytest.mark.parametrize("sign", [1, -1])
def test_variables_that_share_no_site(sign):
    random, gains, correlations = np.random.default_rng(0), [], []
    for _ in range(5):
        data = pd.DataFrame(random.uniform(size=(560, 2)), columns=["x", "y"])
        shared, specific = (synthetic_field(random, data, 1, 0.15) for _ in range(2))
        truth = shared + random.normal(0, 0.2, 560)
        data["a"] = np.where(data.index < 80, truth, np.nan)
        data["b"] = np.where(data.index >= 80, 1e4 * (sign * shared + 0.4 * specific), np.nan)
        with quiet():
            fits = (
                sre.cokrige(["a ~ 1", "b ~ 1"], data[:460], model="exponential", coords=("x", "y")),
                sre.krige("a ~ 1", data[:80], coords=("x", "y")),
            )
        gains.append(
            np.divide(
                *(((fit.predict(data[460:])["mean"] - truth[460:]) ** 2).mean() for fit in fits)
            )
        )
        correlations.append(
            fits[0].model.psill[0, 1] / np.sqrt(fits[0].model.psill.diagonal().prod())
        )
    assert fits[0].variogram.table["pseudo"].any()
    assert np.mean(correlations) == pytest.approx(sign * 0.93, abs=0.12)
    assert np.mean(gains) < 0.9


def test_units_do_not_matter(meuse):
    first, second = (
        sre.cokrige(["log(zinc) ~ 1", "lead ~ 1"], d, model="spherical")
        for d in (meuse, meuse.assign(lead=meuse.lead * 1e-9))
    )
    np.testing.assert_allclose(first.predict(), second.predict(), rtol=1e-4)


def test_mistakes(meuse):
    one = sre.Coregionalization("spherical", range=900, psill=np.eye(2))
    with pytest.raises(OptionError, match="two or more"):
        sre.cokrige("zinc ~ 1", meuse)
    with pytest.raises(OptionError, match="2 variables, and there are 3"):
        sre.cokrige(["zinc ~ 1", "lead ~ 1", "om ~ 1"], meuse, model=one)
    twice = pd.concat([meuse, meuse[:1].assign(zinc=5, lead=7)], ignore_index=True)
    with pytest.raises(DataError, match="rows 0, 155"):
        sre.cokrige(["zinc ~ 1", "lead ~ 1"], twice, model=one)
    assert sre.cokrige(["zinc ~ 1", "lead ~ 1"], twice, model="spherical").model.nugget[0, 0] > 0


def test_a_row_is_one_sample_whatever_the_order(meuse):
    model = sre.Coregionalization(
        "spherical",
        range=900,
        psill=[[0.55, 0.5], [0.5, 0.5]],
        nugget=[[0.05, 0.047], [0.047, 0.05]],
    )
    data = pd.concat([meuse, meuse[:1].assign(zinc=np.nan, lead=150)], ignore_index=True)
    first, second = (
        sre.cokrige(["log(zinc) ~ 1", "log(lead) ~ 1"], d, model=model).predict(
            load("meuse_grid")[:3]
        )
        for d in (data, data[::-1])
    )
    np.testing.assert_allclose(first, second)

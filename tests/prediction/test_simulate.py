"""`simulate` against `predict`, and against the covariance of kriging errors."""

import numpy as np
import pandas as pd
import pytest

import spatialreg_env as sre
from spatialreg_env.errors import DataError, OptionError, PredictionWarning, TooLargeError
from tests.support import error_covariance, quiet

pytestmark = pytest.mark.filterwarnings("ignore:Errors of areas")

SOIL = sre.datasets.meuse()
CELLS = sre.datasets.meuse_grid()[1000:1012]
FITS = {
    "lm": lambda: sre.lm("log(zinc) ~ sqrt(dist)", SOIL[::8]),
    "gamm": lambda: sre.gamm("zinc ~ s(dist) + (1 | ffreq)", SOIL, family="gamma"),
    "poisson": lambda: sre.glm("copper ~ dist", SOIL, family="poisson"),
    "field": lambda: sre.glmm("log(zinc) ~ dist + field()", SOIL),
    "kriging": lambda: sre.krige("log(zinc) ~ 1", SOIL, model="spherical"),
    "nearby": lambda: sre.krige("log(zinc) ~ 1", SOIL, model="spherical", neighbors=16),
    "cokriging": lambda: sre.cokrige(["log(zinc) ~ 1", "log(lead) ~ 1"], SOIL, model="spherical"),
    "idw": lambda: sre.idw("log(zinc) ~ 1", SOIL),
    "sar": lambda: sre.sar("log(zinc) ~ dist", SOIL, sre.spatial_weights(SOIL)),
}


@pytest.mark.parametrize("kind", FITS)
def test_each_place_has_the_distribution_that_predict_states(kind):
    with quiet():
        fit = FITS[kind]()
        draws = fit.simulate(CELLS, 6000)
        limit = float(np.floor(draws.median(axis=None))) + 0.5
        stated = fit.predict(CELLS, limit=limit, interval=0.8)
    assert draws.index.equals(CELLS.index)
    np.testing.assert_allclose((draws > limit).mean(axis=1), stated["p_exceed"], atol=0.025)
    np.testing.assert_allclose(draws.quantile(0.9, axis=1), stated["upper"], rtol=0.06)


def test_the_underlying_level_errs_as_kriging_does():
    fit = sre.krige("elev ~ 1", SOIL, model="spherical")
    levels = fit.simulate(CELLS, 20_000, noise=False)
    covariance = error_covariance(fit, CELLS)
    np.testing.assert_allclose(levels.mean(axis=1), fit.predict(CELLS)["mean"], atol=0.02)
    np.testing.assert_allclose(np.cov(levels), covariance, atol=0.04 * covariance.max())


def test_two_samples_at_one_place_differ_by_their_noise_alone():
    fit, twice = FITS["kriging"](), CELLS.iloc[[0, 0]]
    first, second = fit.simulate(twice, 3000, noise=False).to_numpy()
    np.testing.assert_array_equal(first, second)
    first, second = np.log(fit.simulate(twice, 3000).to_numpy())
    assert np.var(first - second) == pytest.approx(2 * fit.model.nugget, rel=0.1)


def test_a_seed_repeats_the_draws():
    fit = FITS["kriging"]()
    pd.testing.assert_frame_equal(fit.simulate(CELLS, 5, seed=3), fit.simulate(CELLS, 5, seed=3))
    assert not fit.simulate(CELLS, 5, seed=3).equals(fit.simulate(CELLS, 5, seed=4))


def test_a_row_that_cannot_be_predicted_is_counted():
    new = CELLS.assign(dist=CELLS["dist"].where(CELLS.index != CELLS.index[2]))
    with pytest.warns(PredictionWarning, match="No prediction for 1 row"):
        draws = FITS["field"]().simulate(new, 4)
    assert draws.isna().all(axis=1).tolist() == new["dist"].isna().tolist()


def test_a_regression_is_drawn_on_a_grid_of_any_size():
    """Its errors are those of two coefficients, so the log of each draw is a straight line."""
    new = pd.DataFrame({"dist": np.linspace(0.01, 0.8, 30_000)})
    levels = np.log(sre.lm("log(zinc) ~ dist", SOIL).simulate(new, 3, noise=False))
    assert np.abs(np.diff(levels[::3000], 2, axis=0)).max() < 1e-3


def test_a_map_holds_the_draws_as_a_layer():
    fit, cells = FITS["kriging"](), sre.grid(sre.datasets.meuse_area(), cell=200)
    layer = sre.predict_map(fit, cells, draws=3, seed=1)["draws"]
    assert layer.dims == ("draw", "y", "x")
    assert layer.rio.crs.to_epsg() == 28992
    at_first = layer.sel(x=cells["x"].iloc[0], y=cells["y"].iloc[0], method="nearest")
    np.testing.assert_allclose(at_first, fit.simulate(cells, 3, seed=1).iloc[0])


@pytest.mark.parametrize(
    ("new", "options", "error", "message"),
    [
        (CELLS, {"draws": 0}, OptionError, "draws"),
        (CELLS, {"draws": 2, "noise": "no"}, OptionError, "underlying level"),
        (CELLS, {"draws": 10**9}, TooLargeError, "fewer draws"),
        (CELLS.set_geometry(CELLS.buffer(5)), {"draws": 2}, DataError, "draws at points"),
    ],
)
def test_bad_requests(new, options, error, message):
    with pytest.raises(error, match=message):
        FITS["kriging"]().simulate(new, **options)

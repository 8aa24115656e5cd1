"""The routes that large jobs take give the results of the plain ones."""

import re
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special
from threadpoolctl import threadpool_info, threadpool_limits

import spatialreg_env as sre
from spatialreg_env._parallel import in_threads, run_jobs
from spatialreg_env.errors import DataError, OptionError, PredictionWarning
from spatialreg_env.formula.terms import radial, thin_plate
from spatialreg_env.geostat import binning
from spatialreg_env.gp import neighbourhood
from spatialreg_env.mapping import tiles
from spatialreg_env.prediction.transform import Transform
from spatialreg_env.regression.engine import field
from spatialreg_env.regression.engine.loss import Deviance
from tests.support import quiet, synthetic_field, synthetic_survey

XY = {"coords": ("x", "y")}


@pytest.mark.parametrize(
    ("family", "method"),
    [("gamma", "reml"), ("poisson", "reml"), ("binomial", "ml"), ("inverse_gaussian", "reml")],
)
def test_a_head_start_ends_at_the_same_fit(family, method, monkeypatch):
    data, formula = synthetic_survey(1, family, n=800), "z ~ s(a) + s(x) + b + (1 | g)"
    with quiet():
        plain = sre.gamm(formula, data, family=family, method=method)
        monkeypatch.setattr(Deviance, "is_large", True)
        large = sre.gamm(formula, data, family=family, method=method)
    assert large.converged
    np.testing.assert_allclose(large.predict(), plain.predict(), rtol=1e-4)


def test_running_sums_give_the_cubic_radial_functions():
    random = np.random.default_rng(0)
    knots, weights = np.sort(random.normal(size=(400, 1)), axis=0), random.normal(size=(400, 3))
    x = np.vstack([3 * random.normal(size=(50, 1)), knots[[0, 7, -1]]])
    np.testing.assert_allclose(
        radial.cubic_sums(knots, weights)(x), np.abs(x - knots.T) ** 3 @ weights
    )


@pytest.mark.parametrize("layout", ["even", "clustered", "line", "one place"])
def test_series_give_the_radial_functions_of_the_plane(layout, monkeypatch):
    random = np.random.default_rng(0)
    knots, weights = 2 * random.normal(size=(300, 2)), random.normal(size=(300, 3))
    x = {
        "even": np.vstack([knots, random.uniform(-9, 9, (1500, 2))]),
        "clustered": np.repeat(knots[:6], 200, axis=0) + 1e-4 * random.normal(size=(1200, 2)),
        "line": np.linspace([-5, 1], [500, 1], 1000),
        "one place": np.tile(knots[0], (100, 1)),
    }[layout]
    monkeypatch.setattr(radial, "_MOST_IN_CELL", 60)
    sums = np.full((len(x), 3), np.nan)
    for rows in radial.cells(x):
        sums[rows] = radial.cell_sums(x[rows], knots, weights)
    squares = ((x[:, None] - knots) ** 2).sum(axis=2)
    terms = special.xlogy(squares, squares)
    assert (np.abs(sums - terms @ weights) < 1e-14 * (np.abs(terms) @ np.abs(weights))).all()


def test_a_surface_at_many_places_is_that_at_a_few():
    x = np.random.default_rng(0).uniform(size=(20_000, 2))
    basis = thin_plate.ThinPlate.learn(x[:900], 20)
    assert radial.series_pay(len(x), len(basis.knots))
    np.testing.assert_allclose(basis(x)[::100], basis(x[::100]), rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize(
    ("formula", "name", "nugget", "options"),
    [
        ("z ~ 1", "exponential", 0.1, {"neighbors": 20}),
        ("z ~ 1", "spherical", 0.1, {"neighbors": 1, "mean": 3}),
        ("z ~ x + y + C(h)", "spherical", 0.1, {"neighbors": 9}),
        ("z ~ a", "gaussian", 0, {"neighbors": 30}),
        ("z ~ 1", "linear", 0.1, {"neighbors": 12}),
        ("z ~ 1", "exponential", 0, {"neighbors": 6, "radius": 0.06}),
    ],
)
def test_compiled_neighbourhoods(formula, name, nugget, options, monkeypatch):
    data, new = synthetic_survey(0, n=300), synthetic_survey(1, n=70)
    model = sre.VariogramModel(name, psill=1, range=0.2, nugget=nugget)
    with quiet():
        fit = sre.krige(formula, data, model=model, **options, **XY)
        plain = fit.predict(new)
        monkeypatch.setattr(neighbourhood, "MANY_ENTRIES", 0)
        pd.testing.assert_frame_equal(fit.predict(new), plain, rtol=1e-7)
    assert plain["mean"].notna().sum() > 20


@pytest.mark.parametrize("many", [0, np.inf])
def test_pairs_in_blocks_are_all_pairs(many, monkeypatch):
    monkeypatch.setattr(binning, "MANY_PAIRS", many)
    random = np.random.default_rng(0)
    places, z = random.integers(40, size=(900, 2)).astype(float), random.normal(size=900)
    i, j = np.triu_indices(900, 1)
    distance = np.linalg.norm(places[i] - places[j], axis=1)
    bins = np.maximum(np.ceil(distance / 2.5) - 1, 0).astype(int)
    expected = [
        np.bincount(bins, weights)[:4] for weights in (None, distance, z[i] * z[j], z[i] + z[j])
    ]
    sums = binning.Binning(10, 2.5).sums(places, lambda a, b: [z[a] * z[b], z[a] + z[b]])
    np.testing.assert_allclose(sums[:, 0], expected)


def test_tiles_make_the_same_map_and_warn_once(meuse, monkeypatch):
    cells = sre.datasets.meuse_grid()
    cells.loc[cells.index[[5, 1500, 1501]], "dist"] = np.nan
    with quiet():
        fit = sre.krige_residuals(sre.lm("log(zinc) ~ sqrt(dist)", meuse), model="exponential")
        whole = sre.predict_map(fit, cells, limit=500, interval=0.9)
    monkeypatch.setattr(tiles, "TILE", 1000)
    with pytest.warns(PredictionWarning) as said:
        tiled = sre.predict_map(fit, cells, limit=500, interval=0.9)
    xr.testing.assert_allclose(tiled, whole, rtol=1e-10)
    (missing,) = [
        str(warning.message) for warning in said if "missing values" in str(warning.message)
    ]
    assert "3 rows" in missing
    with pytest.raises(OptionError, match="n_jobs=0"):
        sre.predict_map(fit, cells[:10], n_jobs=0)


def blas_threads(*_):
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


def test_threads_keep_order_and_share_the_cores_with_blas():
    with threadpool_limits(2):
        allowed = blas_threads()
        results = list(in_threads(lambda i: (i, blas_threads()), range(40)))
        assert results == [(i, 1) for i in range(40)]
        with pytest.raises(ZeroDivisionError):
            list(in_threads(lambda i: 1 / i, range(5)))
        assert blas_threads() == allowed
    with threadpool_limits(1):
        assert set(in_threads(lambda _: threading.get_ident(), range(9))) == {threading.get_ident()}


def test_threads_do_not_change_a_result():
    data = synthetic_survey(0, n=1500)
    predictions = []
    for threads in (1, 2):
        with threadpool_limits(threads), quiet():
            fit = sre.krige("z ~ a", data, model="exponential", neighbors=40, **XY)
            predictions.append(fit.predict(synthetic_survey(1, n=1500)))
    pd.testing.assert_frame_equal(*predictions, rtol=1e-8)


def test_a_worker_process_has_one_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    assert list(run_jobs(blas_threads, [(), ()], 2)) == [1, 1]


@pytest.mark.parametrize("response", ["log(zinc)", "log10(zinc / 100 + 2)", "boxcox(zinc, 0)"])
def test_lognormal_moments_in_closed_form_are_those_of_quadrature(response, meuse, monkeypatch):
    fit = sre.krige(f"{response} ~ 1", meuse, model="spherical")
    for model in (fit, sre.lm(f"{response} ~ dist", meuse)):
        closed = model.predict(meuse[:9])
        with monkeypatch.context() as patch:
            patch.setattr(Transform, "growth", None)
            pd.testing.assert_frame_equal(model.predict(meuse[:9]), closed, rtol=1e-8)


@pytest.mark.parametrize(
    "terms", ["field()", "s(a) + (1 | h) + (b | g) + field('matern', anisotropy=True)"]
)
def test_average_information_ends_at_the_same_fit(terms, monkeypatch):
    data = synthetic_survey(0, n=160)
    data["z"] += synthetic_field(np.random.default_rng(0), data[["x", "y"]], 1, 0.2)
    door = sre.gamm if "s(a)" in terms else sre.glmm
    with quiet():
        plain = door(f"z ~ b + {terms}", data, **XY)
        monkeypatch.setattr(field, "MANY_SITES", 0)
        averaged = door(f"z ~ b + {terms}", data, **XY)
    assert averaged.converged
    np.testing.assert_allclose(averaged.predict(), plain.predict(), rtol=1e-4)


def test_running_sums_give_way_when_the_basis_spans_many_magnitudes():
    x = np.random.default_rng(0).uniform(size=(400, 1))
    assert thin_plate.ThinPlate.learn(x, 10).by_sums
    assert not thin_plate.ThinPlate.learn(np.vstack([x, [[1e6]]]), 40).by_sums


def test_tiles_name_every_cause_and_leave_warnings_working(meuse, monkeypatch):
    monkeypatch.setattr(tiles, "TILE", 500)
    fit = sre.lm("zinc ~ v1 + v2", meuse.assign(v1=meuse.dist, v2=meuse.elev))
    cells = sre.datasets.meuse_grid().assign(v1=0.5, v2=8.0)
    cells.loc[cells.index[:3], "v1"], cells.loc[cells.index[-1200:], "v2"] = 9, 2000
    with pytest.warns(PredictionWarning) as said:
        sre.predict_map(fit, cells)
    message, of_negatives = (str(warning.message) for warning in said)
    assert "negative in 1,203 rows" in of_negatives
    assert "in 1,203 of 3,103 rows" in message
    assert re.search(r"v1 outside [^:]*: 3, v2 outside [^:]*: 1,200\)", message)
    with warnings.catch_warnings(record=True) as said, ThreadPoolExecutor(2) as pool:
        warnings.simplefilter("always")
        list(pool.map(lambda limit: sre.predict_map(fit, cells, limit=limit), range(4)))
        fit.predict(cells[:2])
    assert len(said) == 10


def test_an_error_on_a_tiled_map_names_the_rows_of_all_tiles(meuse, monkeypatch):
    monkeypatch.setattr(tiles, "TILE", 500)
    fit = sre.lm("zinc ~ C(kind)", meuse.assign(kind=["clay", "sand"] * 77 + ["clay"]))
    cells = sre.datasets.meuse_grid().assign(kind="clay")
    cells.loc[[3, 2900], "kind"] = ["peat", "chalk"]
    with pytest.raises(DataError, match=r"'chalk', 'peat' \(rows 3, 2900\)"):
        sre.predict_map(fit, cells)

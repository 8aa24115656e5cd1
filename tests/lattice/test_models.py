"""SAR and CAR fits against dense algebra and synthetic truth."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import spatialreg_env as sre
from spatialreg_env._common import unwrap
from spatialreg_env.errors import (
    DataError,
    DataWarning,
    FitWarning,
    FormulaError,
    PredictionWarning,
)
from spatialreg_env.lattice import information, spectrum
from tests.support import load, quiet, squares, synthetic_process

KINDS = ["lag", "error", "combined", "sma", "car"]
XY = {"coords": ("x", "y")}
ONE_WAY = {"kind": "knn", "k": 5}


def fitted(kind, formula, data, w):
    return sre.car(formula, data, w) if kind == "car" else sre.sar(formula, data, w, kind=kind)


def survey(random, model, n, **options):
    data = pd.DataFrame(random.uniform(size=(n, 3)), columns=["x", "y", "a"])
    w = sre.spatial_weights(data, **options, **XY)
    return data.assign(z=synthetic_process(random, model, w, 1 + 2 * data.a.to_numpy())), w


def joint(kind, w, x, values):
    """Mean and covariance of the response, from β, the spatial parameters and σ²."""
    matrix, identity, (beta, spatial) = w.sparse.toarray(), np.eye(w.n), np.split(values[:-1], [2])
    if kind == "car":
        links = 1.0 * (matrix > 0)
        return x @ beta, values[-1] * np.linalg.inv(np.diag(links.sum(axis=1)) - spatial[0] * links)
    outer = (
        np.linalg.inv(identity - spatial[0] * matrix) if kind in ("lag", "combined") else identity
    )
    inner = identity + spatial[0] * matrix if kind == "sma" else identity
    if kind in ("error", "combined"):
        inner = np.linalg.inv(identity - spatial[-1] * matrix)
    return outer @ x @ beta, values[-1] * outer @ inner @ inner.T @ outer.T


@pytest.mark.parametrize("kind", KINDS)
def test_likelihood_and_errors_are_those_of_the_joint_normal(kind):
    data, w = survey(np.random.default_rng(0), kind, 160)
    fit, x = fitted(kind, "z ~ a", data, w), np.column_stack([np.ones(160), data.a])
    values = np.array([*fit.params, *fit.spatial_params, fit.scale])
    mean, covariance = joint(kind, w, x, values)
    assert fit.llf == pytest.approx(stats.multivariate_normal(mean, covariance).logpdf(data.z))
    precision, slopes, gradient = np.linalg.inv(covariance), [], []
    for step in 1e-6 * np.eye(len(values)):
        above, below = joint(kind, w, x, values + step), joint(kind, w, x, values - step)
        slopes.append([(a - b) / 2e-6 for a, b in zip(above, below, strict=True)])
        gradient.append(
            np.subtract(*(stats.multivariate_normal(*m).logpdf(data.z) for m in (above, below)))
            / 2e-6
        )
    np.testing.assert_allclose(gradient, 0, atol=1e-3)
    information = [
        [m @ precision @ n + np.trace(precision @ c @ precision @ d) / 2 for n, d in slopes]
        for m, c in slopes
    ]
    np.testing.assert_allclose(
        [*fit.bse, *fit.spatial_bse], np.sqrt(np.diag(np.linalg.inv(information)))[:-1], rtol=1e-5
    )
    assert fit.lr_test.statistic == pytest.approx(2 * (fit.llf - sre.lm("z ~ a", data).llf))
    assert (fit.residuals("quantile") ** 2).mean() == pytest.approx(1)


def test_impacts_and_their_errors():
    data, w = survey(np.random.default_rng(0), "lag", 80)
    fit = sre.sar("z ~ a", data, w.with_style("S"))

    def impacts(beta, rho):
        effect = beta * np.linalg.inv(np.eye(80) - rho * w.with_style("S").sparse.toarray())
        return np.array([np.trace(effect), effect.sum() - np.trace(effect), effect.sum()]) / 80

    at = np.array([fit.params["a"], fit.spatial_params["lag"]])
    slopes = np.array([(impacts(*at + h) - impacts(*at - h)) / 2e-6 for h in 1e-6 * np.eye(2)])
    errors = np.sqrt(np.diag(slopes.T @ unwrap(fit).covariance[1:, 1:] @ slopes))
    np.testing.assert_allclose(fit.impacts().loc["a"], [*impacts(*at), *errors], rtol=1e-6)
    error_model = sre.sar("z ~ a", data, w, kind="error")
    assert error_model.impacts().loc["a", ["direct", "indirect"]].tolist() == [
        error_model.params["a"],
        0,
    ]


@pytest.mark.parametrize(
    ("kind", "options"),
    [("lag", ONE_WAY), ("error", {}), ("combined", ONE_WAY), ("sma", {}), ("car", {})],
)
def test_parameters_are_recovered_and_intervals_cover_at_new_points(kind, options):
    random, covered, gain = np.random.default_rng(1), [], []
    surveys = [survey(random, kind, 400, **options) for _ in range(12)]
    estimates = [fitted(kind, "z ~ a", data, w) for data, w in surveys]
    for data, _ in surveys:
        old, new = data[:360], data[360:]
        with quiet():
            fit = fitted(kind, "z ~ a", old, sre.spatial_weights(old, **options, **XY))
            table = fit.predict(new, interval=0.9)
            plain = sre.lm("z ~ a", old).predict(new)["mean"]
        covered.append(new.z.between(table["lower"], table["upper"]).mean())
        gain.append(((new.z - plain) ** 2 - (new.z - table["mean"]) ** 2).mean())
    truth = [{"lag": 0.5, "error": 0.6}[name] for name in estimates[0].spatial_params.index]
    np.testing.assert_allclose(
        np.mean([fit.spatial_params for fit in estimates], axis=0), truth, atol=0.06
    )
    assert np.mean([fit.params["a"] for fit in estimates]) == pytest.approx(2, abs=0.05)
    assert 0.86 < np.mean(covered) < 0.94
    assert np.mean(gain) > 0


@pytest.mark.parametrize("kind", KINDS)
def test_styles_that_differ_by_a_constant_give_one_fit(meuse, kind):
    fits = [
        fitted(kind, "log(zinc) ~ sqrt(dist)", meuse, sre.spatial_weights(meuse, style=s))
        for s in "BCU"
    ]
    for other, factor in zip(fits[1:], (900 / 155, 900), strict=True):
        np.testing.assert_allclose(other.spatial_params, factor * fits[0].spatial_params, rtol=1e-4)
        np.testing.assert_allclose(other.predict(limit=500), fits[0].predict(limit=500), rtol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore:The mean is negative")
def test_order_units_and_origin_do_not_matter(kind):
    data = load("meuse")
    other = data.assign(x=data.x / 1000 + 5000, y=data.y / 1000, zinc=data.zinc * 1e-8)[::-1]
    first, second = (
        fitted(kind, "zinc ~ x + dist + offset(0 * elev)", d, sre.spatial_weights(d, **XY))
        for d in (data, other)
    )
    np.testing.assert_allclose(first.predict(data), second.predict(other)[::-1] * 1e8, rtol=1e-4)
    np.testing.assert_allclose(first.predict(data)["mean"], first.fittedvalues)


@pytest.mark.parametrize(
    ("kind", "options"), [("combined", {"kind": "knn", "k": 4}), ("car", {}), ("sma", {})]
)
def test_the_methods_for_many_units_agree_with_the_exact_ones(kind, options, monkeypatch):
    data, w = survey(np.random.default_rng(2), kind, 2100, **options)
    fit = fitted(kind, "z ~ a", data, w)
    monkeypatch.setattr(information, "MOST_EXACT", 3000)
    exact = fitted(kind, "z ~ a", data, w)
    np.testing.assert_allclose(
        [*fit.bse, *fit.spatial_bse], [*exact.bse, *exact.spatial_bse], rtol=3e-3
    )
    np.testing.assert_allclose(fit.impacts(), exact.impacts(), rtol=3e-3)
    binary = sre.spatial_weights(data[:700], **options, **XY, style="B")
    quick = unwrap(binary).rho_range
    monkeypatch.setattr(spectrum, "MOST_DENSE", 3000)
    whole = unwrap(binary.with_style("B")).rho_range
    np.testing.assert_allclose(quick, whole, rtol=1e-3)
    assert whole[0] <= quick[0] < quick[1] <= whole[1]


def test_car_refuses_one_way_links_and_names_the_remedy(meuse):
    w = sre.spatial_weights(meuse, "knn", k=4)
    with pytest.raises(DataError, match=r"w\.symmetrized\(\)"):
        sre.car("zinc ~ dist", meuse, w)
    assert sre.car("zinc ~ dist", meuse, w.symmetrized()).refit(np.arange(120)).converged


def test_car_takes_a_matrix_that_is_already_row_standardised(meuse):
    w = sre.spatial_weights(meuse)
    first, second = (
        sre.car("log(zinc) ~ dist", meuse, v) for v in (w, sre.spatial_weights(w.sparse))
    )
    np.testing.assert_allclose(first.predict(), second.predict(), rtol=1e-6)


def test_missing_rows_leave_the_weights_and_can_be_predicted(meuse):
    links = sre.spatial_weights(meuse, style="B").sparse
    known = meuse.om.notna().to_numpy()
    with pytest.warns(DataWarning, match="Left out 2"):
        fit = sre.car("om ~ dist", meuse, sre.spatial_weights(links))
    direct = sre.car("om ~ dist", meuse[known], sre.spatial_weights(links[known][:, known]))
    assert fit.llf == pytest.approx(direct.llf)
    trend = fit.params["Intercept"] + fit.params["dist"] * meuse.dist
    around = (meuse.om - trend)[links[[41]].indices].mean()
    assert fit.predict(meuse[~known])["mean"][41] == pytest.approx(
        trend[41] + fit.spatial_params["error"] * around
    )
    with pytest.raises(DataError, match="cannot give neighbours to new rows"):
        fit.predict(sre.datasets.meuse_grid()[:20])


def test_polygons_predict_held_out_units_and_points_within_them():
    random, units = np.random.default_rng(3), squares(9)
    w = sre.spatial_weights(units, "rook")
    units["z"] = synthetic_process(random, "error", w, 5)
    fit = sre.sar("z ~ 1", units, w, kind="error")
    np.testing.assert_allclose(
        fit.predict(units.set_geometry(units.centroid))["mean"], fit.fittedvalues
    )
    rest = units.drop(index=40)
    by_refit = fit.refit(units.index != 40).predict(units.loc[[40]])
    by_border = sre.sar("z ~ 1", rest, sre.spatial_weights(rest, "rook"), kind="error").predict(
        units.loc[[40]]
    )
    np.testing.assert_allclose(by_refit, by_border)
    with pytest.warns(PredictionWarning, match="observed neighbour"):
        assert fit.predict(units[:1].set_geometry(units[:1].translate(50, 0)))["mean"].isna().all()


def test_a_fit_maps_prints_and_pickles(meuse):
    fit = pickle.loads(
        pickle.dumps(sre.sar("log(zinc) ~ sqrt(dist)", meuse, sre.spatial_weights(meuse)))
    )
    with quiet():
        risk = sre.predict_map(fit, sre.datasets.meuse_grid().to_crs(4326), limit=500)
    assert risk["p_exceed"].count() == 3103
    for part in ("SAR lag", "Impacts", "likelihood ratio"):
        assert part in str(fit)
    assert "Autocorrelation" in str(fit.check())
    assert len(fit.plot().axes) == 5


def test_what_cannot_be_fitted_is_said(meuse):
    w = sre.spatial_weights(meuse)
    with pytest.raises(FormulaError, match=r"car\(unit\)"):
        sre.sar("zinc ~ s(dist)", meuse, w)
    with pytest.raises(DataError, match="not at the places"):
        sre.sar("zinc ~ dist", meuse.sort_values("zinc", ignore_index=True), w)
    with pytest.raises(DataError, match="No row has a neighbour"), quiet():
        sre.sar("zinc ~ dist", meuse, sre.spatial_weights(sparse.csr_array((155, 155))))
    with pytest.warns(FitWarning, match="end of the spatial parameter's range"):
        assert not sre.sar(
            "zinc ~ dist", meuse, sre.spatial_weights(meuse, "all_pairs"), kind="error"
        ).converged


@pytest.mark.filterwarnings("ignore:The mean is negative")
def test_rows_of_the_data_keep_their_own_links(meuse):
    data = pd.concat([meuse, meuse[:20].assign(zinc=lambda d: 3 * d.zinc)], ignore_index=True)
    with quiet():
        fit = sre.sar(
            "zinc ~ dist",
            data,
            sre.spatial_weights(data, "distance_band", distance=200),
            kind="error",
        )
    np.testing.assert_allclose(fit.predict(data[::-1])["mean"], fit.fittedvalues[::-1])


def test_places_confirm_or_refute_a_match_of_rows(meuse):
    w = sre.spatial_weights(meuse)
    assert sre.sar("zinc ~ dist", meuse[:-1], w).nobs == 154
    with pytest.raises(DataError, match="not at the places"):
        sre.moran(sre.lm("zinc ~ dist", meuse.sort_values("zinc", ignore_index=True)), w)


def test_a_polygon_over_several_units_is_not_taken_for_one():
    units = squares(6).assign(z=np.random.default_rng(0).normal(size=36))
    with pytest.raises(DataError, match="grid="):
        sre.sar("z ~ 1", units, sre.spatial_weights(units)).predict(units[:9].dissolve())

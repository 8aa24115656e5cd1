"""field() against dense formulas, kriging, and synthetic truths."""

import pickle

import geopandas
import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.spatial.distance import cdist

import spatialreg_env as sre
from benchmarks import field_peaks
from spatialreg_env.errors import (
    DataError,
    FormulaError,
    OptionError,
    PredictionWarning,
)
from spatialreg_env.gp.factors import WeightedFactor
from spatialreg_env.regression.engine.censored import CensoredMarginal
from spatialreg_env.regression.engine.fit import criterion_for, prepare
from spatialreg_env.regression.engine.propagation import Propagated
from spatialreg_env.regression.fitting import set_up
from spatialreg_env.regression.sample import read_sample
from spatialreg_env.regression.specification import specify
from tests.support import (
    censored_survey,
    draw,
    error_covariance,
    meuse_with_non_detects,
    quiet,
    synthetic_field,
    synthetic_survey,
)

XY = ("x", "y")
SOIL, CELLS = meuse_with_non_detects(), sre.datasets.meuse_grid().query("dist < 0.88")[::97]


def test_weights_of_either_sign():
    random = np.random.default_rng(0)
    points, weights = random.uniform(size=(12, 2)), random.uniform(2, 3, 12)
    covariance, weights[[2, 7]] = np.exp(-cdist(points, points)), -0.5
    factor = WeightedFactor(covariance, weights)
    np.testing.assert_allclose(factor.inverse, np.linalg.inv(covariance + np.diag(1 / weights)))
    expected = np.linalg.slogdet(covariance + np.diag(1 / weights))[1]
    assert factor.log_determinant == pytest.approx(expected)
    with pytest.raises(np.linalg.LinAlgError):
        WeightedFactor(covariance, -weights)


@pytest.mark.parametrize("method", ["reml", "ml", "laplace"])
@pytest.mark.parametrize(
    ("family", "censored"),
    [
        *((f, c) for f in ("gaussian", "gamma", "inverse_gaussian") for c in (False, True)),
        ("poisson", False),
    ],
)
@pytest.mark.parametrize("field", ["", " + field('matern', anisotropy=True)"])
def test_gradients_are_those_of_the_criterion(family, censored, method, field):
    data = synthetic_survey(2, family, n=70, groups=5).round({"x": 1, "y": 1})
    limit = data.z.quantile(0.3)
    data = data.assign(z=data.z.clip(lower=limit), z_censored=data.z < limit) if censored else data
    spec = specify(
        "gamm", f"z ~ s(a, k=5) + (b | g){field}", family, None, "reml", "w", 0, XY, None
    )
    sample = read_sample(spec, data)
    _, deviance, penalties = set_up(spec, sample)
    criterion = criterion_for(deviance, penalties, method)
    params = np.append(criterion.penalties.start, np.zeros(criterion.extra))
    if censored:
        criterion = CensoredMarginal.of(criterion, deviance, sample.response.sides)
        params = np.append(0, params)
    assert_exact_gradient(criterion, params)


@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize("family", ["gaussian", "gamma", "inverse_gaussian"])
def test_gradients_of_expectation_propagation(family, restricted):
    data = censored_survey(np.random.default_rng(0), family, n=60)[0].round({"x": 1, "y": 1})
    spec = specify("gamm", "z ~ s(a, k=5) + field()", family, None, "reml", None, 0, XY, None)
    sample = read_sample(spec, data)
    _, deviance, penalties = set_up(spec, sample)
    penalties, u = prepare(deviance, penalties)
    criterion = Propagated(deviance, penalties, None, u, 0, restricted, sample.response.sides, 0.2)
    assert_exact_gradient(criterion, np.append(0, penalties.start))


def assert_exact_gradient(criterion, params):
    first = criterion(params)
    params = params + np.random.default_rng(0).normal(0, 0.2, len(params))
    point = criterion(params, first)
    slopes = [
        (criterion(params + step, point).value - criterion(params - step, point).value) / 2e-3
        for step in 1e-3 * np.eye(len(params))
    ]
    assert point.gradient == pytest.approx(slopes, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_replicates_weights_and_groups_against_the_dense_likelihood(method):
    random, data = np.random.default_rng(0), synthetic_survey(3, n=120).round({"x": 1, "y": 1})
    data["z"] += synthetic_field(random, data[list(XY)], 1.5, 0.3)
    fit = sre.glmm("z ~ b + (1 | g) + field()", data, coords=XY, weights="w", method=method)
    distance, columns = cdist(data[list(XY)], data[list(XY)]), np.c_[np.ones(120), data.b]

    def loss(logs):
        group, sill, nugget, extent = np.exp(logs)
        v = sill * np.exp(-distance / extent) + np.diag(nugget / data.w)
        inverse = np.linalg.inv(v + group * np.equal.outer(*[data.g.to_numpy()] * 2))
        information = columns.T @ inverse @ columns
        rest = data.z - columns @ np.linalg.solve(information, columns.T @ inverse @ data.z)
        total = rest @ inverse @ rest - np.linalg.slogdet(inverse / (2 * np.pi))[1]
        return (total + (method == "reml") * np.linalg.slogdet(information / (2 * np.pi))[1]) / 2

    best = optimize.minimize(loss, np.log([0.5, 1, 0.5, 0.2]))
    assert fit.llf == pytest.approx(-best.fun, abs=1e-6)
    assert [*fit.variance_components, fit.field_range] == pytest.approx(np.exp(best.x), rel=1e-3)
    assert fit.summary().random.index.tolist() == ["g"]
    assert f"{len(data.drop_duplicates(list(XY)))}" in str(fit)


@pytest.mark.parametrize(
    "options",
    ["'exponential'", "'spherical'", "'gaussian'", "'matern', shape=0.8", "anisotropy=True"],
)
def test_prediction_is_universal_kriging(options):
    fit = sre.lm(f"log(zinc) ~ sqrt(dist) + field({options})", SOIL)
    kriged = sre.krige("log(zinc) ~ sqrt(dist)", SOIL, model=fit.field_model)
    ours, theirs = (model.predict(CELLS, scale="link") for model in (fit, kriged))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6)
    np.testing.assert_allclose(
        error_covariance(fit, CELLS), error_covariance(kriged, CELLS), atol=1e-8
    )


def test_residuals_and_cross_validation_use_the_other_samples():
    soil = SOIL[::2]
    fit = sre.lm("log(zinc) ~ sqrt(dist) + field()", soil)
    kriged = sre.krige("log(zinc) ~ sqrt(dist)", soil, model=fit.field_model)
    ours, theirs = (
        sre.cross_validate(m, folds="loo", refit=False, scale="link").table for m in (fit, kriged)
    )
    np.testing.assert_allclose(ours[["mean", "sd"]], theirs[["mean", "sd"]], rtol=1e-6)
    expected = (theirs["observed"] - theirs["mean"]) / theirs["sd"]
    np.testing.assert_allclose(fit.residuals("quantile"), expected, atol=1e-6)


def test_moran_finds_nothing_left_by_the_right_model():
    statistics = []
    for seed in range(4):
        data = censored_survey(np.random.default_rng(seed), "gaussian", noise=0.04, share=0.2)[0]
        fit = sre.glmm("log(z) ~ a + b + field()", data, coords=XY)
        statistics.append(sre.moran(fit, sre.spatial_weights(data, coords=XY)).statistic)
    assert abs(np.mean(statistics)) < 0.03


def test_anisotropy_is_recovered_and_turns_with_the_axes():
    random = np.random.default_rng(0)
    xy = random.uniform(size=(350, 2))
    along, across = xy @ [0.5, 0.866], xy @ [0.866, -0.5]
    z = synthetic_field(random, np.c_[along, 4 * across], 1, 0.4) + random.normal(0, 0.1, 350)
    data = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "z": z})
    fit = sre.lm("z ~ field(anisotropy=True)", data, coords=XY)
    assert fit.field_model.angle == pytest.approx(30, abs=6)
    assert fit.field_model.ratio == pytest.approx(0.25, abs=0.07)
    turned = sre.lm("z ~ field(anisotropy=True)", data.assign(x=data.y, y=-data.x), coords=XY)
    assert turned.field_model.angle == pytest.approx(fit.field_model.angle + 90, abs=0.01)


@pytest.mark.parametrize("family", ["poisson", "binomial", "inverse_gaussian"])
def test_other_families_find_the_field(family):
    random = np.random.default_rng(1)
    data = pd.DataFrame(random.uniform(size=(100, 2)), columns=XY)
    data["truth"] = synthetic_field(random, data[list(XY)], 1, 0.2)
    data = pd.concat([data] * 8)
    mean = 1 / (1 + np.exp(-data.truth)) if family == "binomial" else np.exp(data.truth)
    fit = sre.glmm(
        "z ~ field()", data.assign(z=draw(random, family, mean, 0.3)), family=family, coords=XY
    )
    predicted = fit.predict(data[:100], scale="link")
    assert 0.7 < ((predicted["mean"] - data.truth[:100]) / predicted["se"]).std() < 1.3
    assert predicted["mean"].corr(data.truth[:100]) > 0.75


@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_with_two_fifths_non_detects_slopes_and_intervals_hold(family):
    """The slopes are set against those from the same samples with none censored."""
    formula = f"{'log(z)' if family == 'gaussian' else 'z'} ~ a + b + field()"
    ratios, covered = [], []
    for seed in range(5):
        data, new = censored_survey(np.random.default_rng(seed), family, n=120, new=240)
        whole, _ = censored_survey(np.random.default_rng(seed), family, n=120, new=240, share=0)
        with quiet():
            fit = sre.glmm(formula, data, family=family, coords=XY)
            uncensored = sre.glmm(formula, whole, family=family, coords=XY)
            bounds = fit.predict(new, interval=0.9)
        ratios.append((fit.params / uncensored.params)[["a", "b"]])
        covered.append(new.z.between(bounds["lower"], bounds["upper"]).mean())
    assert np.mean(ratios, axis=0) == pytest.approx([1, 1], rel=0.05)
    assert 0.86 < np.mean(covered) < 0.94


def test_units_order_and_projection_do_not_matter():
    formula = "cadmium ~ s(dist) + field()"
    fit = sre.gam(formula, SOIL, family="gamma")
    other = SOIL.drop(columns=list(XY)).to_crs(4326).sample(frac=1, random_state=0)
    moved = sre.gam(formula, other.assign(cadmium=other.cadmium * 1000), family="gamma")
    moved = pickle.loads(pickle.dumps(moved))
    assert moved.field_range == pytest.approx(fit.field_range, rel=0.01)
    with quiet():
        chance = moved.predict(CELLS, limit=2000)["p_exceed"].to_numpy()
        assert chance == pytest.approx(fit.predict(CELLS, limit=2)["p_exceed"], abs=2e-3)


def test_ends_of_the_range_are_valid_fits():
    random = np.random.default_rng(3)
    data = pd.DataFrame(random.uniform(size=(80, 2)), columns=XY)
    smooth = sre.lm("z ~ field()", data.assign(z=np.sin(4 * data.x) + data.y), coords=XY)
    assert smooth.converged
    assert "taken up all the sample noise" in str(smooth)
    board = pd.DataFrame(np.argwhere(np.ones((8, 8))), columns=XY)
    rough = sre.lm("z ~ field()", board.assign(z=(board.x + board.y) % 2), coords=XY)
    assert rough.converged
    assert "variance is estimated at zero" in str(rough)


def test_areas_and_figures():
    fit = sre.glmm("log(cadmium) ~ field()", SOIL)
    area, cells = sre.datasets.meuse_area(), sre.datasets.meuse_grid()
    whole, points = fit.predict(area, grid=cells), fit.predict(cells)
    assert whole["mean"].item() == pytest.approx(points["mean"].mean(), rel=0.01)
    assert whole["se"].item() < points["se"].mean() / 3
    assert len(fit.plot().axes[0].collections[0].get_offsets()) == 155


def test_doubtful_targets():
    fit = sre.lm("log(zinc) ~ field()", SOIL)
    far = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy([0, np.nan], [0, 0]), crs=28992)
    with pytest.warns(PredictionWarning) as caught:
        predicted = fit.predict(far, scale="link")
    assert "Far from all samples" in " ".join(str(w.message) for w in caught)
    assert predicted["mean"].tolist() == pytest.approx([fit.params.item(), np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: sre.lm("zinc ~ field(x, y)", SOIL), FormulaError, "in quotes"),
        (lambda: sre.lm("zinc ~ field('wave')", SOIL), FormulaError, "one of"),
        (lambda: sre.lm("zinc ~ field('gaussian', shape=2)", SOIL), FormulaError, "smoothness"),
        (lambda: sre.lm("zinc ~ field(range=2)", SOIL), FormulaError, "no option"),
        (lambda: sre.lm("zinc ~ field() + field('matern')", SOIL), FormulaError, "one field"),
        (lambda: sre.lm("zinc ~ dist:field()", SOIL), FormulaError, "interactions"),
        (lambda: sre.lm("zinc ~ log(field())", SOIL), FormulaError, "field"),
        (lambda: sre.gam("zinc ~ field()", SOIL, method="gcv"), OptionError, "by likelihood"),
        (lambda: sre.lm("zinc ~ field()", pd.DataFrame(SOIL[["zinc"]])), DataError, "places"),
        (lambda: sre.lm("zinc ~ field()", SOIL[:5]), DataError, "8 or more"),
        (lambda: sre.krige("zinc ~ field()", SOIL), FormulaError, "glmm"),
        (lambda: sre.sar("zinc ~ field()", SOIL, sre.spatial_weights(SOIL)), FormulaError, "glmm"),
        (lambda: sre.krige_residuals(sre.lm("zinc ~ field()", SOIL)), OptionError, "already"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()


# Synthetic surveys on which a single descent ends on a lower peak.
HARD_SEEDS = {"exponential": (60, 66, 71, 72, 75), "spherical": (9, 10, 20, 26)}


@pytest.mark.parametrize("name", HARD_SEEDS)
def test_the_search_reaches_the_highest_peak_of_a_fine_grid(name):
    assert max(field_peaks.shortfall(seed, name, ranges=60) for seed in HARD_SEEDS[name]) < 0.01


@pytest.mark.parametrize("neighbors", [None, 1000])
def test_one_model_has_one_mean_whether_it_is_a_field_or_kriged(neighbors):
    """Far from the samples a quadratic trend is very uncertain, which must not raise the mean."""
    south, trend = SOIL[SOIL.y < 331_500], "log(zinc) ~ x + y + I(x^2) + I(y^2) + x:y"
    fit = sre.glmm(f"{trend} + field('exponential')", south)
    radius = None if neighbors is None else 1e6
    with quiet():
        kriged = sre.krige(trend, south, model=fit.field_model, neighbors=neighbors, radius=radius)
        pd.testing.assert_frame_equal(kriged.predict(CELLS), fit.predict(CELLS), rtol=1e-4)

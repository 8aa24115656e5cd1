"""field(neighbors=): the dense fit with all neighbours, and a synthetic truth with few."""

import numpy as np
import pandas as pd
import pytest
import shapely

import spatialreg_env as sre
from spatialreg_env._common import unwrap
from spatialreg_env.errors import FormulaError, OptionError, TooLargeError
from spatialreg_env.gp.vecchia import neighbours
from spatialreg_env.regression.engine.vecchia import criteria, fit
from tests.support import draw, quiet, wave_field

XY = {"coords": ("x", "y")}


def survey(family, size, *, repeats=0, non_detects=0.0, extent=0.15):
    """Synthetic samples with a slope of 1 in `a`, and a field of variance 0.5."""
    random = np.random.default_rng(3)
    xy = random.uniform(size=(size, 2))[np.append(np.arange(size), np.arange(repeats))]
    data = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "a": random.uniform(-1, 1, len(xy))})
    data["g"] = random.integers(5, size=len(xy))
    data["eta"] = data.a + wave_field(random, xy, 0.5, extent)
    means = {"gaussian": data.eta, "binomial": 1 / (1 + np.exp(-data.eta))}
    scale = 0.05 if family == "inverse_gaussian" else 0.25
    data["z"] = draw(random, family, means.get(family, np.exp(data.eta)), scale)
    if non_detects:
        limit = data.z.quantile(non_detects)
        data = data.assign(measured=data.z, z=data.z.clip(limit), z_censored=data.z < limit)
    return data


@pytest.mark.parametrize(
    ("family", "method", "terms", "non_detects"),
    [
        ("gaussian", "reml", "s(a, k=5) + (1 | g)", 0),
        ("gaussian", "ml", "a + offset(y)", 0),
        ("gamma", "ml", "a", 0),
        ("gamma", "reml", "s(a, k=5)", 0),
        ("poisson", "ml", "a", 0),
        ("binomial", "reml", "a", 0),
        ("gaussian", "reml", "a + (1 | g)", 0.4),
        ("gamma", "ml", "a", 0.3),
    ],
)
def test_with_all_neighbours_it_is_the_dense_fit(family, method, terms, non_detects, monkeypatch):
    data = survey(family, 45, repeats=25, non_detects=non_detects, extent=0.3)
    options = {"family": family, "method": method, **XY}
    with quiet():
        dense = sre.gamm(f"z ~ {terms} + field()", data, **options)
        monkeypatch.setattr(neighbours, "_MOST_EXACT", 0)
        monkeypatch.setattr(fit, "LEAST_GAIN", 1e-5)
        monkeypatch.setattr(criteria, "SETTLED", 1e-6)
        monkeypatch.setattr(fit, "_LEAST_GAIN_PER_ROW", 0)
        sparse = sre.gamm(f"z ~ {terms} + field(neighbors=45)", data, **options)
        new = data[:9].assign(x=data.x[:9] + 0.03)
        ours, exact = (each.predict(new, limit=0.5) for each in (sparse, dense))
    assert "45 neighbours" in str(sparse) and "neighbours" not in str(dense)
    assert sparse.converged and sparse.llf == pytest.approx(dense.llf, abs=2e-3)
    assert sparse.edf == pytest.approx(dense.edf, rel=0.01)
    np.testing.assert_allclose(sparse.params, dense.params, atol=2e-3)
    # The errors rest on a Hessian that the two find by differences of other lengths.
    np.testing.assert_allclose(sparse.bse, dense.bse, rtol=0.06)
    np.testing.assert_allclose(sparse.smooths["edf"], dense.smooths["edf"], atol=0.03)
    np.testing.assert_allclose(ours, exact, rtol=0.005, atol=1e-3)


def test_asking_for_all_neighbours_is_asking_for_the_exact_fit(meuse):
    exact = sre.glmm("log(zinc) ~ dist + field()", meuse)
    assert sre.glmm("log(zinc) ~ dist + field(neighbors=154)", meuse).llf == exact.llf
    thirty = sre.glmm("log(zinc) ~ dist + field(neighbors=30)", meuse)
    assert thirty.llf == pytest.approx(exact.llf, abs=0.3)
    np.testing.assert_allclose(thirty.predict(meuse, scale="link")["mean"], thirty.fittedvalues)


@pytest.mark.parametrize(
    ("family", "size", "non_detects"),
    [("gaussian", 6500, 0.5), ("poisson", 1500, 0), ("inverse_gaussian", 900, 0)],
)
def test_a_large_survey_takes_neighbours_unasked_and_finds_the_truth(family, size, non_detects):
    data = survey(family, size + 1000, non_detects=non_detects, extent=0.04)
    old, new = data[:size], data[size:]
    with quiet():
        fitted = sre.glmm("z ~ a + field()", old, family=family, **XY)
        predicted = fitted.predict(new, scale="link")
    assert fitted.converged and "was chosen because" in " ".join(str(fitted).split())
    assert abs(fitted.params["a"] - 1) < 3 * fitted.bse["a"]
    assert fitted.variance_components["field"] == pytest.approx(0.5, rel=0.25)
    assert ((predicted["mean"] - new.eta) / predicted["se"]).std() == pytest.approx(1, abs=0.1)


def test_wide_ground_without_a_detect_does_not_drag_the_level_down():
    data = survey("gaussian", 4000, extent=0.3)
    data["measured"] = data.eta - data.a + (data.z - data.eta) / 4
    limit = data.measured.median()
    data = data.assign(z=data.measured.clip(limit), z_censored=data.measured < limit)
    censored, complete = (sre.glmm(f"{name} ~ field()", data, **XY) for name in ("z", "measured"))
    assert (
        abs(censored.params["Intercept"] - complete.params["Intercept"]) < complete.bse["Intercept"]
    )
    predicted = censored.predict(scale="link")[data.z_censored]
    scores = (predicted["mean"] - data.measured[data.z_censored]) / predicted["sd"]
    assert abs(scores.mean()) < 0.6 and scores.std() < 1.3


@pytest.fixture(scope="module")
def data():
    return survey("gaussian", 700, repeats=50, extent=0.08)


@pytest.fixture(scope="module")
def fitted(data):
    return sre.glmm("z ~ a + field(neighbors=15)", data, **XY)


def test_the_order_of_the_rows_and_the_origin_do_not_matter(data, fitted):
    moved = data.sample(frac=1, random_state=0).assign(x=data.x * 1e3 + 5e5, y=data.y * 1e3)
    again = sre.glmm("z ~ a + field(neighbors=15)", moved, **XY)
    assert again.llf == pytest.approx(fitted.llf, abs=1e-5)


def test_a_direction_is_found(data):
    squeezed = data.assign(y=data.y / 3)
    model = sre.glmm("z ~ a + field(anisotropy=True, neighbors=15)", squeezed, **XY).field_model
    assert model.angle == pytest.approx(90, abs=8) and model.ratio == pytest.approx(1 / 3, abs=0.1)


def test_leaving_out_is_refitting_without(data, fitted):
    table = sre.cross_validate(fitted, folds=60, refit=False).table
    is_held = (table["fold"] == table["fold"].iloc[0]).to_numpy()
    with quiet():
        without = unwrap(fitted).refit(np.flatnonzero(~is_held), keep=True)
        mean, _, sd = without.distribution(data[is_held], for_samples=True).moments()
    np.testing.assert_allclose(table["mean"][is_held], mean, atol=0.02)
    np.testing.assert_allclose(table["sd"][is_held], sd, rtol=0.01)


def test_it_checks_and_draws_as_a_dense_fit_does(data, fitted):
    assert "converged" in str(fitted.check())
    assert abs(sre.moran(fitted, sre.spatial_weights(data, **XY)).statistic) < 0.08
    assert len(fitted.plot().axes) >= 2
    cells = sre.grid(shapely.box(0, 0, 1, 1), cell=0.05).assign(a=0.0)
    exact = sre.glmm("z ~ a + field()", data, **XY)
    with quiet():
        ours, theirs = (each.simulate(cells, 1000, noise=False) for each in (fitted, exact))
    assert ours.std(axis=1).mean() == pytest.approx(theirs.std(axis=1).mean(), rel=0.02)
    assert ours.mean().std() == pytest.approx(theirs.mean().std(), rel=0.15)


def test_more_cells_are_drawn_than_one_matrix_could_hold(meuse):
    soil = meuse.assign(site=np.arange(155) % 9)
    fitted = sre.glmm("log(zinc) ~ (1 | site) + field()", soil)
    cells = sre.grid(sre.datasets.meuse_area(), cell=20).assign(site=99)
    with quiet():
        logs, expected = np.log(fitted.simulate(cells, 60)), fitted.predict(cells, scale="link")
    scores = logs.sub(expected["mean"], axis=0).div(expected["sd"], axis=0).to_numpy()
    assert len(cells) > 10_000 and scores.std() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("term", "options", "error", "text"),
    [
        ("field(neighbors=0)", {}, FormulaError, "whole number"),
        ("field(neighbors=2.5)", {}, FormulaError, "whole number"),
        ("field(neighbors=350)", {}, TooLargeError, "up to 300"),
        ("field(neighbors=9)", {"family": "gamma", "link": "inverse"}, OptionError, "link='log'"),
    ],
)
def test_bad_input(term, options, error, text):
    with pytest.raises(error, match=text):
        sre.glmm(f"z ~ {term}", survey("gamma", 400, non_detects=0.2), **options, **XY)

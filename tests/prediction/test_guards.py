"""Targets unlike the samples, and means that no sample bears out, never pass in silence."""

import numpy as np
import pandas as pd
import pytest

import spatialreg_env as sre
from spatialreg_env._common import unwrap
from spatialreg_env.errors import FitWarning, PredictionWarning
from spatialreg_env.prediction.points import warn_of_implausible_means
from tests.support import quiet

XY = {"coords": ("x", "y")}
VARIOGRAM = sre.VariogramModel("exponential", psill=1, range=200, nugget=0.5)
MODELS = {
    "krige": lambda data: sre.krige("z ~ 1", data, model=VARIOGRAM, **XY),
    "idw": lambda data: sre.idw("z ~ 1", data, **XY),
    "field": lambda data: sre.gam("z ~ field('exponential')", data, **XY),
    "trend": lambda data: sre.lm("z ~ x + y", data, **XY),
    "sar": lambda data: sre.sar("z ~ 1", data, sre.spatial_weights(data, **XY)),
}


def survey(xy):
    noise = np.random.default_rng(1).normal(size=len(xy))
    return pd.DataFrame(xy, columns=["x", "y"]).assign(z=20 + noise)


def l_shaped():
    xy = np.random.default_rng(0).uniform(0, 1000, (200, 2))
    return survey(xy[xy.min(axis=1) < 200])


def marked(fit, new, match):
    with pytest.warns(PredictionWarning, match=match) as caught:
        targets = unwrap(fit).read_targets(new, for_samples=False)
    assert len(caught) == 1
    return targets


@pytest.mark.parametrize("name", MODELS)
def test_the_empty_corner_of_an_l_is_counted_once(name):
    with quiet():
        fit = MODELS[name](l_shaped())
    new = pd.DataFrame({"x": [100, 900, 260, 9e5], "y": [500, 900, 500, 0]})
    targets = marked(fit, new, "in 2 of 4 rows.*Far from all samples: 1 target")
    assert targets.is_extrapolated.tolist() == [False, True, False, True]
    assert targets.take(np.array([2, 1])).is_extrapolated.tolist() == [False, True]


def test_the_mask_does_not_depend_on_units_or_rotation():
    data = l_shaped().assign(a=lambda rows: rows.x + 30 * rows.z)
    new = survey(np.random.default_rng(2).uniform(-200, 1200, (400, 2)))
    new["a"] = np.random.default_rng(3).uniform(600, 1600, 400)
    masks = []
    for turn in (1, 3.28 * np.exp(0.7j)):

        def moved(rows, turn=turn):
            place = (rows.x + 1j * rows.y).to_numpy() * turn + 5e5
            return rows.assign(x=place.real, y=place.imag, a=rows.a * abs(turn) ** -9)

        with quiet():
            fit = sre.krige("z ~ a", moved(data), model=VARIOGRAM, **XY)
        masks.append(marked(fit, moved(new), "joint range of a").is_extrapolated)
    assert 0.2 < masks[0].mean() < 0.8
    np.testing.assert_array_equal(*masks)


def test_correlated_covariates_have_a_joint_range():
    random = np.random.default_rng(0)
    a = random.uniform(0, 8, 60)
    data = pd.DataFrame({"a": np.exp(a), "b": a + random.normal(0, 0.2, 60), "z": np.cos(a)})
    new = pd.DataFrame({"a": np.exp([4, 1, 4, 8.1]), "b": [4, 4, np.nan, 8.1]}).dropna()
    targets = marked(sre.lm("z ~ log(a) + b", data), new, "2 of 3 rows.*joint range of a, b: 1")
    # A small step beyond the range is counted, but is still trusted.
    assert targets.is_extrapolated.tolist() == [False, True, False]


def test_a_transect_bears_kriging_beside_it_but_no_slope_across_it():
    along = np.linspace(0, 2000, 26)
    data = survey(np.column_stack([along, along / 2 + np.random.default_rng(0).normal(0, 2, 26)]))
    new = pd.DataFrame({"x": 1000, "y": [501, 650]})
    with quiet():
        kriged = MODELS["krige"](data)
    kriged.predict(new)
    targets = marked(MODELS["trend"](data), new, "joint range of x, y")
    assert targets.is_extrapolated.tolist() == [False, True]


def test_cells_two_spacings_beyond_a_grid_are_ordinary():
    with quiet():
        fit = MODELS["krige"](survey(100.0 * np.indices((6, 6)).reshape(2, -1).T))
    fit.predict(pd.DataFrame({"x": [-200, 700], "y": [-200, 250]}))


def test_negative_concentrations_are_counted_in_tables_and_maps():
    soil, cells = sre.datasets.meuse(), sre.datasets.meuse_grid()
    cells = cells[cells["dist"] <= soil["dist"].max()]
    fit = sre.lm("zinc ~ dist", soil)
    negative = (fit.params.iloc[0] + fit.params.iloc[1] * cells["dist"] < 0).sum()
    for predict in (fit.predict, lambda new: sre.predict_map(fit, new)):
        with pytest.warns(
            PredictionWarning, match=f"negative in {negative} rows.*log.*bayes_krige"
        ):
            predict(cells)
    fit.predict(cells, scale="link")


@pytest.mark.parametrize("z", [[0, 0, 0, 1, 1], [0, 0, 1, 4, 9], [-0.1, 0.2, 0.5, 4, 9]])
def test_indicators_counts_and_signed_values_may_have_negative_means(z):
    assert sre.lm("z ~ a", pd.DataFrame({"z": z, "a": range(5)})).predict()["mean"].min() < 0


def test_means_far_above_every_sample_are_counted():
    data = pd.DataFrame({"z": [1, 3, 4, 8, 11], "hours": [1, 2, 3, 4, 5]})
    model, labels = unwrap(sre.lm("log(z) ~ 1", data)), pd.Index(list("abcd"))
    with pytest.warns(PredictionWarning, match=r"far above every sample in 2 rows \(rows b, d\)"):
        warn_of_implausible_means(model, np.array([30, 32, np.nan, np.inf]), labels)
    counts = sre.glm("z ~ offset(log(hours))", data, family="poisson")
    assert counts.predict(pd.DataFrame({"hours": [1000]}))["mean"].item() == pytest.approx(1800)


@pytest.mark.parametrize("model", [None, "exponential"])
def test_no_structure_in_a_few_wells_names_other_models(model):
    wells = survey(np.random.default_rng(0).uniform(0, 200, (10, 2)))
    with pytest.warns(FitWarning, match=r"only 10 places.*bayes_krige\(\).*field\(\).*idw\(\)"):
        sre.krige("z ~ 1", wells, model=model, **XY)

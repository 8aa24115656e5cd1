"""depth= on variograms, kriging and fields, on a synthetic site with cores."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import spatialreg_env as sre
from spatialreg_env.errors import DataError, DataWarning, OptionError, PredictionWarning
from tests.support import cored_site, quiet

CORES, CELLS = cored_site(np.random.default_rng(1), cores=25, cell=12.5)
INTERVALS = {"depth": ("top", "bottom")}
MODEL = sre.VariogramModel("exponential", psill=0.8, range=25, vertical_range=0.7, nugget=0.09)


@pytest.fixture(scope="module")
def kriged():
    return sre.krige("log(lead) ~ depth", CORES, model=MODEL, **INTERVALS)


def test_points_in_depth_are_kriged_as_gstat_does():
    # gstat 2.1.0: krige(z ~ 1, ~x + y + mid, samples, targets,
    #                    vgm(0.8, "Exp", 25, 0.09, anis = c(0, 0, 0, 1, 0.7 / 25)))
    samples = pd.DataFrame(
        {
            "x": [0, 0, 0, 20, 20, 5, 5],
            "y": [0, 0, 0, 5, 5, 30, 30],
            "mid": [0.1, 0.5, 1.2, 0.1, 0.9, 0.3, 1.5],
            "z": [5.1, 4.0, 2.2, 4.4, 3.5, 6.0, 2.9],
        }
    )
    targets = pd.DataFrame({"x": [8, 0], "y": [8, 0], "mid": [0.2, 0.8]})
    fit = sre.krige("z ~ 1", samples, model=MODEL, coords=("x", "y"), depth="mid")
    predicted = fit.predict(targets)
    np.testing.assert_allclose(predicted["mean"], [4.72499145301, 3.43568617019], rtol=1e-8)
    np.testing.assert_allclose(predicted["sd"] ** 2, [0.45752454092, 0.47337557796], rtol=1e-8)


def test_a_layer_is_the_mean_of_its_parts_and_surer_than_any(kriged):
    edges = np.linspace(0.2, 1.4, 25)
    parts = pd.DataFrame({"x": 40.0, "y": 55.0, "top": edges[:-1], "bottom": edges[1:]})
    of_parts = kriged.predict(parts, scale="link")
    whole = kriged.predict(parts[:1].assign(bottom=1.4), scale="link").iloc[0]
    assert whole["mean"] == pytest.approx(of_parts["mean"].mean(), abs=0.005)
    assert whole["se"] < of_parts["se"].min()


@pytest.mark.parametrize(
    "fit",
    [
        lambda: sre.bayes_krige("lead ~ 1", CORES, **INTERVALS),
        lambda: sre.krige("log(lead) ~ depth", CORES, model="exponential", **INTERVALS),
        lambda: sre.krige("log(lead) ~ depth", CORES, model=MODEL, neighbors=25, **INTERVALS),
        lambda: sre.glmm("log(lead) ~ depth + field()", CORES, **INTERVALS),
        lambda: sre.glmm("lead ~ depth + field(neighbors=12)", CORES, family="gamma", **INTERVALS),
    ],
    ids=["bayes", "kriging", "nearby", "field", "vecchia"],
)
def test_each_layer_is_predicted_as_well_as_under_the_true_model(fit, kriged):
    with quiet():
        fitted = fit()
        ours, best = (each.predict(CELLS, interval=0.9) for each in (fitted, kriged))
    error, least = (np.log(each["mean"] / CELLS.lead).std() for each in (ours, best))
    assert error < 1.06 * least
    assert CELLS.lead.between(ours["lower"], ours["upper"]).mean() > 0.85
    assert "vertical range" in str(fitted) or "Depth:" in str(fitted)


def test_the_vertical_range_is_estimated():
    cores = cored_site(np.random.default_rng(2), cores=60, cell=50)[0]
    of_field = sre.glmm("log(lead) ~ depth + field()", cores, **INTERVALS).field_model
    of_bins = sre.variogram("log(lead) ~ depth", cores, **INTERVALS).fit("exponential")
    for model in (of_field, of_bins):
        assert model.range / model.vertical_range == pytest.approx(25 / 0.7, rel=0.4)


def test_the_two_variograms_are_of_pairs_side_by_side_and_in_one_core():
    cores = CORES[CORES.top < 0.5]
    variogram = sre.variogram(
        "lead ~ 1", pd.concat([cores] * 2), cutoff=200, width=200, **INTERVALS
    )
    table = variogram.table.set_index("axis")
    upper, lower = cores.lead[::2].to_numpy(), cores.lead[1::2].to_numpy()
    assert table.loc["vertical", "gamma"] == pytest.approx(((upper - lower) ** 2).mean() / 2)
    assert table.loc["vertical", "distance"] == pytest.approx(0.25)
    # Each of two layers has 50 rows.
    assert table.loc["horizontal", "pairs"] == 2 * 50 * 49 / 2
    titles = [ax.get_title() for ax in variogram.plot(MODEL).axes]
    assert titles == ["Horizontal", "Vertical"]


def test_wells_without_cores_have_a_vertical_variogram_too():
    wells = (
        cored_site(np.random.default_rng(3), cores=150, cell=50)[0]
        .groupby("x")
        .sample(1, random_state=0)
    )
    assert (
        sre.variogram("log(lead) ~ 1", wells, **INTERVALS).table["axis"] == "vertical"
    ).sum() > 3


@pytest.mark.parametrize("way", ["column", "attrs", "one end"])
def test_depths_in_centimetres_give_the_same_map(way, kriged):
    cores = CORES.assign(top=100 * CORES.top, bottom=100 * CORES.bottom)
    if way == "column":
        cores["depth_unit"] = "cm"
    elif way == "one end":
        cores["top_unit"] = "cm"
    else:
        cores.attrs["units"] = {"top": "cm", "bottom": "cm"}
    fit = sre.krige("log(lead) ~ I(top + bottom)", cores, model=MODEL, **INTERVALS)
    with quiet():
        np.testing.assert_allclose(fit.predict(CELLS), kriged.predict(CELLS))
    np.testing.assert_allclose(fit.predict(cores[:5]), kriged.predict(CORES[:5]))


def test_a_formulas_depth_is_the_middle_whatever_the_table_calls_so(kriged):
    cores = CORES.assign(top_cm=100 * CORES.top, bottom_cm=100 * CORES.bottom)
    cores["depth"] = (cores.top_cm + cores.bottom_cm) / 2
    fit = sre.krige("log(lead) ~ depth", cores, model=MODEL, depth=("top_cm", "bottom_cm"))
    with quiet():
        np.testing.assert_allclose(fit.predict(CELLS), kriged.predict(CELLS))
    with pytest.raises(DataError, match="holds something else"):
        sre.krige("log(lead) ~ depth", CORES.assign(depth=CORES.top + 1), model=MODEL, **INTERVALS)


@pytest.mark.parametrize("term", ["C(top)", "I(top > 0.3)", "(1 | top)"])
def test_a_grids_layers_are_the_samples_classes(term):
    cores, cells = cored_site(np.random.default_rng(1), edges=(0, 0.3, 1, 2), cell=100)
    fit = sre.glmm(f"log(lead) ~ {term}", cores, **INTERVALS)
    np.testing.assert_allclose(fit.predict(cells)["mean"], fit.predict()["mean"][:3])


def test_a_z_under_the_surface_is_a_depth_when_asked():
    middle = (CORES.top + CORES.bottom) / 2
    solid = geopandas.GeoDataFrame(CORES[["lead"]], geometry=CORES.force_3d(-middle))
    by_z = sre.krige("log(lead) ~ 1", solid, model=MODEL, depth="z")
    by_column = sre.krige("log(lead) ~ 1", CORES.assign(mid=middle), model=MODEL, depth="mid")
    np.testing.assert_allclose(by_z.predict(solid[:9]), by_column.predict()[:9])


def test_depths_are_never_pooled_in_silence():
    with pytest.warns(DataWarning, match=r"depth=\('top', 'bottom'\)"):
        sre.krige(
            "log(lead) ~ 1", CORES, model=sre.VariogramModel("gaussian", psill=1, range=9, nugget=1)
        )


def test_cross_validation_leaves_out_whole_cores(kriged):
    table = sre.cross_validate(kriged, folds="loo", refit=False).table
    assert (table.groupby(CORES.x)["fold"].nunique() == 1).all()
    with pytest.warns(DataWarning, match="split cores"):
        sre.cross_validate(kriged, folds="top", refit=False)
    is_first = CORES.x == CORES.x[0]
    with quiet():
        expected = kriged.refit(~is_first).predict(CORES[is_first])
    np.testing.assert_allclose(table["mean"][is_first], expected["mean"])


def test_a_polygons_mean_weighs_each_layer_by_its_thickness(kriged):
    site = geopandas.GeoDataFrame(geometry=[shapely.box(0, 0, 100, 100)], crs=CORES.crs)
    with quiet():
        means = kriged.predict(CELLS)["mean"]
        mean = kriged.predict(site, grid=CELLS)["mean"].item()
    assert mean == pytest.approx(np.average(means, weights=CELLS.layer_bottom - CELLS.layer_top))


def test_targets_below_every_sample_are_counted(kriged):
    with pytest.warns(PredictionWarning, match="depth outside 0 to 2"):
        kriged.predict(CORES[:2].assign(top=4, bottom=5))


@pytest.mark.parametrize(
    ("change", "options", "error", "text"),
    [
        ({"top": -CORES.top}, {}, DataError, "count downwards"),
        ({}, {"depth": ("bottom", "top")}, DataError, "top first"),
        ({}, {"depth": ("top", "top")}, OptionError, "two columns"),
        ({"top": 0, "bottom": 1}, {"model": "spherical"}, DataError, "one depth"),
        ({"depth_unit": "kg"}, {}, DataError, "no unit of depth"),
        ({}, {"model": sre.VariogramModel("wave", psill=1, range=9)}, OptionError, "go together"),
    ],
)
def test_bad_input(change, options, error, text):
    with pytest.raises(error, match=text):
        sre.krige(
            "log(lead) ~ 1", CORES.assign(**change), **{"model": MODEL, **INTERVALS} | options
        )


def test_targets_need_depths(kriged):
    with pytest.raises(DataError, match=r"grid\(…, depths="):
        kriged.predict(CELLS[["geometry"]])

"""Maps with layers, and the volume over a limit, on synthetic sites with cores."""

import numpy as np
import pytest
import rasterio
import shapely

import spatialreg_env as sre
from spatialreg_env.errors import DataError, DataWarning, OptionError, PredictionWarning
from tests.support import cored_site, quiet

CORES, CELLS = cored_site(np.random.default_rng(1), cores=20, cell=10)
MODEL = sre.VariogramModel("exponential", psill=0.8, range=25, vertical_range=0.7, nugget=0.09)
THICKNESS = CELLS.layer_bottom - CELLS.layer_top


def kriged(cores, model=MODEL):
    return sre.krige("log(lead) ~ depth", cores, model=model, depth=("top", "bottom"))


FIT = kriged(CORES)


def volume_of(fit=FIT, cells=CELLS, **options):
    with quiet():
        return sre.exceedance_volume(fit, cells, **{"limit": 150, "draws": 200} | options)


def test_a_geotiff_has_a_band_for_each_layer(tmp_path):
    with quiet():
        risk, table = sre.predict_map(FIT, CELLS.sample(frac=1, random_state=0)), FIT.predict(CELLS)
    assert risk["mean"].dims == ("depth", "y", "x") and risk["bottom"][-1] == 2
    risk["mean"].rio.to_raster(tmp_path / "lead.tif")
    with rasterio.open(tmp_path / "lead.tif") as file:
        at_cells = np.array(list(file.sample(CELLS[["x", "y"]][:100].to_numpy())))
    np.testing.assert_allclose(at_cells.T.ravel(), table["mean"])


def test_expected_figures_are_sums_over_the_cells():
    result = volume_of(density=1.5)
    with quiet():
        cells = (
            FIT.predict(CELLS, limit=150).mul(100 * THICKNESS, axis=0).groupby(CELLS.depth).sum()
        )
    assert (result.total, result.unit, result.mass_unit) == (
        pytest.approx(20_000, rel=2e-3),
        "m³",
        "kg",
    )
    np.testing.assert_allclose(result.table["volume"], cells["p_exceed"], rtol=2e-3)
    np.testing.assert_allclose(result.table["soil_mass"], 1.5 * result.table["volume"])
    # A tonne at 1 mg/kg holds a gram.
    np.testing.assert_allclose(result.table["contaminant_mass"], 1.5e-3 * cells["mean"], rtol=2e-3)
    assert result.volume == pytest.approx(result.table["volume"].sum())
    assert "Contaminant in all soil, kg" in str(result)


def test_intervals_are_those_of_whole_simulated_sites():
    with quiet():
        lead = FIT.simulate(CELLS, 3000).to_numpy()
    result, tonnes = volume_of(density=1.5, draws=3000).overall, 150 * THICKNESS.to_numpy()
    for prefix, drawn in {
        "": 100 * THICKNESS.to_numpy() @ (lead > 150),
        "contaminant_mass_": tonnes @ lead / 1000,
        "contaminant_mass_over_": tonnes @ (lead * (lead > 150)) / 1000,
    }.items():
        ends = result[[prefix + "lower", prefix + "upper"]].astype(float)
        np.testing.assert_allclose(ends, np.quantile(drawn, [0.05, 0.95]), rtol=0.04)


def test_intervals_hold_the_true_volume():
    held = 0
    for seed in range(20):
        cores, cells = cored_site(np.random.default_rng(seed), cores=12, cell=20)
        result = volume_of(kriged(cores), cells)
        truth = 400 * ((cells.layer_bottom - cells.layer_top) * (cells.lead > 150)).sum()
        held += result.lower <= truth <= result.upper
    assert held >= 16


def test_feet_give_the_same_tonnes():
    feet = "+proj=utm +zone=30 +datum=WGS84 +units=ft"
    cores = CORES.to_crs(feet).drop(columns=["x", "y"]).assign(depth_unit="m")
    model = sre.VariogramModel(
        "exponential", psill=0.8, range=25 / 0.3048, vertical_range=0.7 / 0.3048, nugget=0.09
    )
    edges = np.array([0, 0.25, 0.5, 1, 1.5, 2]) / 0.3048
    cells = sre.grid(
        shapely.box(0, 0, 100 / 0.3048, 100 / 0.3048), cell=10 / 0.3048, depths=edges, crs=feet
    )
    expected = volume_of(density=1.5)
    for grid in (cells, CELLS):
        result = volume_of(kriged(cores, model), grid, density=1.5)
        np.testing.assert_allclose(
            result.table["soil_mass"], expected.table["soil_mass"], rtol=1e-5
        )


def test_lengths_that_look_like_centimetres_are_warned_of():
    cores = CORES.assign(top=100 * CORES.top, bottom=100 * CORES.bottom)
    model = sre.VariogramModel("exponential", psill=0.8, range=25, vertical_range=70, nugget=0.09)
    with pytest.warns(DataWarning, match="If they are in cm"):
        kriged(cores, model)


def test_a_regression_that_takes_cores_as_independent_is_warned_of():
    fit = sre.lm("log(lead) ~ depth", CORES[:50], depth=("top", "bottom"))
    with pytest.warns(PredictionWarning, match="too narrow"):
        sre.exceedance_volume(fit, CELLS, limit=150, draws=20)


def test_water_has_no_mass_in_soil():
    with pytest.warns(DataWarning, match="no share of the dry soil"):
        result = sre.exceedance_volume(
            kriged(CORES.assign(lead_unit="ug/l")),
            CELLS[CELLS.x.between(20, 80) & CELLS.y.between(20, 80)],
            limit=150,
            density=1.5,
            draws=20,
        )
    assert "contaminant_mass" not in result.table


def test_bad_input(meuse):
    with pytest.raises(OptionError, match="divide by 1,000"):
        volume_of(density=1500)
    with pytest.raises(DataError, match="needs layers"):
        volume_of(sre.lm("zinc ~ 1", meuse), sre.datasets.meuse_grid())
    with pytest.raises(OptionError, match="knows no depth"):
        sre.predict_map(sre.lm("lead ~ 1", CORES), CELLS)
    with pytest.raises(OptionError, match="exceedance_volume"):
        sre.exceedance_area(FIT, CELLS, limit=150)
    with pytest.raises(OptionError, match="makes no layers"):
        sre.grid(shapely.box(0, 0, 9, 9), cell=1, depths=[1, 0.5])

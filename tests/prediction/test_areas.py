"""Polygons as targets, and the total area over a limit."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import spatialreg_env as sre
from spatialreg_env.errors import DataError, PredictionWarning
from tests.support import draw, error_covariance, quiet, synthetic_field

XY = {"coords": ("x", "y")}
ZONES = geopandas.GeoDataFrame(
    {"dist": [0.1, 0.4], "ffreq": [1, 9]},
    geometry=shapely.box(
        [179_200, 180_000], [330_200, 331_000], [179_800, 180_400], [330_800, 331_800]
    ),
    index=["west", "east"],
    crs=28992,
)
BUILDERS = {
    "lm": lambda d: sre.lm("log(zinc) ~ x + y + dist", d),
    "gamm": lambda d: sre.gamm("zinc ~ s(x, y) + (1 | ffreq)", d, family="gamma"),
    "kriging": lambda d: sre.krige("log(zinc) ~ dist", d, model="linear"),
    "local": lambda d: sre.krige("zinc ~ 1", d, model="spherical", neighbors=15),
    "residuals": lambda d: sre.krige_residuals(
        sre.glmm("zinc ~ dist + (1 | ffreq)", d, family="gamma")
    ),
    "local residuals": lambda d: sre.krige_residuals(
        sre.gam("log(zinc) ~ s(dist)", d), neighbors=15
    ),
    "cokriging": lambda d: sre.cokrige(
        ["log(zinc) ~ 1", "om ~ 1"], d, model="spherical", neighbors=9
    ),
    "idw": lambda d: sre.idw("zinc ~ 1", d),
    "local idw": lambda d: sre.idw("log(zinc) ~ 1", d, neighbors=6),
    "sar": lambda d: sre.sar("log(zinc) ~ dist", d, sre.spatial_weights(d)),
}


@pytest.mark.parametrize("name", BUILDERS)
def test_any_predictor_gives_zones_that_agree_with_its_points(meuse, name):
    with quiet():
        fit = BUILDERS[name](meuse)
        table = fit.predict(ZONES, limit=300, interval=0.9)
        for zone in ZONES.index:
            points = sre.grid(ZONES.loc[[zone]], cell=25).assign(
                **ZONES.loc[zone, ["dist", "ffreq"]]
            )
            fine, row = fit.predict(points, limit=300), table.loc[zone]
            assert row["mean"] == pytest.approx(fine["mean"].mean(), rel=0.01)
            assert row["share_exceed"] == pytest.approx(fine["p_exceed"].mean(), abs=0.01)
            assert row["lower"] < row["mean"] < row["upper"]
            assert 0 < row["se"] == row["sd"] <= 1.001 * fine["se"].mean()
        some = points[::40]
        np.testing.assert_allclose(
            error_covariance(fit, some).diagonal(),
            fit.predict(some, scale="link")["se"] ** 2,
            rtol=1e-5,
        )
        np.testing.assert_allclose(
            fit.predict(ZONES.to_crs(4326)), table[["mean", "se", "sd"]], rtol=0.02
        )


@pytest.mark.filterwarnings("ignore:Errors of areas")
def test_for_a_linear_trend_an_area_is_its_centroid(meuse):
    fit = sre.lm("zinc ~ x + y + dist", meuse)
    areas, centres = fit.predict(ZONES), fit.predict(ZONES.set_geometry(ZONES.centroid))
    np.testing.assert_allclose(areas[["mean", "se"]], centres[["mean", "se"]])


@pytest.mark.filterwarnings("ignore:Errors of areas")
def test_covariates_come_from_a_grid_and_empty_zones_are_reported(meuse):
    cells, fit = sre.datasets.meuse_grid(), sre.glm("zinc ~ ffreq", meuse, family="gamma")
    zones = geopandas.GeoDataFrame(
        geometry=[sre.datasets.meuse_area().geometry[0], shapely.box(0, 0, 1, 1)], crs=28992
    )
    with pytest.warns(PredictionWarning, match=r"1 polygon \(row 1\)"):
        table = fit.predict(zones, grid=cells, limit=500)
    risk = sre.predict_map(fit, cells, limit=500)
    assert table.loc[0, "share_exceed"] == pytest.approx(risk.attrs["share_exceed"])
    shares, points = (
        cells.ffreq.value_counts(normalize=True).sort_index(),
        fit.predict(pd.DataFrame({"ffreq": [1, 2, 3]})),
    )
    assert table.loc[0, "se"] == pytest.approx(
        np.linalg.norm(shares.to_numpy() * points["se"]), rel=0.03
    )
    assert risk.attrs["share_mean_exceeds"] == pytest.approx(shares[1])
    assert table.loc[1].isna().all()
    with pytest.raises(DataError, match="no column 'ffreq'"):
        fit.predict(zones)


@pytest.mark.parametrize("family", ["lognormal", "gamma"])
def test_intervals_for_means_and_areas_cover_on_synthetic_fields(family):
    random, square, covered = np.random.default_rng(0), shapely.box(0, 0, 1, 1), []
    cells = sre.grid(square, cell=0.05)
    zones = geopandas.GeoDataFrame(geometry=shapely.box([0, 0.5], [0, 0.5], [0.5, 1], [0.5, 1]))
    model = sre.VariogramModel("exponential", psill=0.4, range=0.2, nugget=0.1)
    for _ in range(70):
        places = np.vstack([random.uniform(size=(60, 2)), cells[["x", "y"]]])
        mean = np.exp(synthetic_field(random, places, 0.4, 0.2))
        z = (
            draw(random, "gamma", mean, 0.1)
            if family == "gamma"
            else mean * np.exp(random.normal(-0.05, np.sqrt(0.1), 460))
        )
        data = pd.DataFrame(places[:60], columns=["x", "y"]).assign(z=z[:60])
        trend = (
            sre.glm("z ~ 1", data, family="gamma", **XY)
            if family == "gamma"
            else sre.lm("log(z) ~ 1", data, **XY)
        )
        fit = sre.krige_residuals(trend, model=model)
        with quiet():
            table = fit.predict(zones, grid=cells, interval=0.9)
            area = sre.exceedance_area(fit, cells, limit=1.3, draws=300)
        truth = pd.Series([mean[60:][cells.within(zone)].mean() for zone in zones.geometry])
        covered.append(
            [
                truth.between(table["lower"], table["upper"]).mean(),
                area.lower <= (z[60:] > 1.3).mean() <= area.upper,
            ]
        )
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.9, atol=0.05)


def test_a_fine_grid_gives_the_same_area_and_a_seed_repeats(meuse):
    fit, outline = sre.krige("log(zinc) ~ 1", meuse, model="spherical"), sre.datasets.meuse_area()
    coarse, again, fine = (
        sre.exceedance_area(fit, sre.grid(outline, cell=cell), limit=500) for cell in (80, 80, 20)
    )
    np.testing.assert_array_equal(coarse.draws, again.draws)
    assert fine.total == pytest.approx(outline.area[0])
    assert fine.draws.mean() == pytest.approx(fine.area, rel=0.01)
    assert fine.upper - fine.lower == pytest.approx(coarse.upper - coarse.lower, rel=0.2)
    assert "of 496.5 ha" in str(fine)


def test_sar_says_that_its_area_errors_are_too_small(meuse):
    with pytest.warns(PredictionWarning, match="too small"):
        BUILDERS["sar"](meuse).predict(ZONES)


def test_areas_are_on_the_ground_and_a_partial_grid_is_reported(meuse):
    fit, outline = sre.krige("log(zinc) ~ 1", meuse, model="spherical"), sre.datasets.meuse_area()
    area = sre.exceedance_area(fit, sre.grid(outline.to_crs(3857), cell=150), limit=500, draws=20)
    assert area.total == pytest.approx(outline.area[0], rel=0.02)
    with pytest.warns(PredictionWarning, match="only part"):
        fit.predict(outline, grid=sre.datasets.meuse_grid()[:300])

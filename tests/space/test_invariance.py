"""Whole jobs give the same result in any reference system, and across 180°."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import spatialreg_env as sre
from spatialreg_env.errors import DataWarning
from tests.space.surveys import (
    LATITUDE,
    MERCATOR_IN_FEET,
    OUTLINES_ACROSS_180,
    SITE_GRID,
    box,
    outline_at,
    points,
    survey_at,
    wrapped,
)
from tests.support import quiet

MODEL = sre.VariogramModel("exponential", psill=0.4, range=15_000, nugget=0.02)
OFFSETS = np.array([-0.1, -0.01, 0.01, 0.1])
# The longitude to which the survey is moved, and the CRS in which it is then written.
MOVES = [(170, 3857), (170, 4807), (180, 4326), (180, 3857)]
each_move = pytest.mark.parametrize(("longitude", "crs"), MOVES)


def east_of_greenwich(longitudes):
    return longitudes % 360


def targets_at(longitude, write=wrapped):
    return points(write(longitude + OFFSETS), np.full(len(OFFSETS), LATITUDE))


def zones_at(longitude):
    """A zone to the west, and one that the middle meridian runs through."""
    sides = wrapped(longitude + np.array([[-0.18, -0.08], [-0.05, 0.15]]))
    return geopandas.GeoDataFrame(geometry=[box(*ends) for ends in sides], crs=4326)


def assert_as_at_170(job, longitude, crs, rtol=1e-5):
    """`job` takes a longitude, and a function that writes a table in the CRS."""
    expected = job(170, lambda table: table)
    np.testing.assert_allclose(job(longitude, lambda table: table.to_crs(crs)), expected, rtol=rtol)


def kriged(survey):
    return sre.krige("log(z) ~ 1", survey, model=MODEL)


POINT_JOBS = {
    "weights": lambda survey, _: sre.spatial_weights(
        survey, "inverse_distance", distance=20_000, style="B"
    ).sparse.toarray(),
    "variogram": lambda survey, _: sre.variogram("log(z) ~ 1", survey).table,
    "kriging": lambda survey, targets: kriged(survey).predict(targets),
    "field": lambda survey, _: sre.glmm("log(z) ~ field('exponential')", survey).field_model.range,
    "sar": lambda survey, targets: sre.sar(
        "log(z) ~ 1", survey, sre.spatial_weights(survey, "distance_band", distance=15_000)
    ).predict(targets),
    "blocks": lambda survey, _: sre.cross_validate(
        sre.lm("log(z) ~ 1", survey), folds=3, block_size=15_000, seed=0
    ).table["mean"],
}


@each_move
@pytest.mark.parametrize("name", POINT_JOBS)
def test_jobs_on_points(name, longitude, crs):
    def job(longitude, written):
        return POINT_JOBS[name](written(survey_at(longitude)), targets_at(longitude))

    assert_as_at_170(job, longitude, crs, rtol=1e-3)


@pytest.mark.parametrize("samples_write", [wrapped, east_of_greenwich])
@pytest.mark.parametrize("targets_write", [wrapped, east_of_greenwich])
@pytest.mark.parametrize("longitude", [0, 180])
@pytest.mark.parametrize("form", ["geometry", "geometry and columns", "columns"])
def test_a_trend_has_no_step(form, longitude, samples_write, targets_write):
    def in_form(table):
        if form != "geometry":
            table = table.assign(x=table.geometry.x, y=table.geometry.y)
        return pd.DataFrame(table.drop(columns="geometry")) if form == "columns" else table

    survey = in_form(survey_at(longitude, write=samples_write))
    places = {"coords": ("x", "y"), "crs": 4326} if form == "columns" else {}
    fit, expected = (
        sre.lm("log(z) ~ x + y", survey, **places),
        sre.lm("log(z) ~ x + y", survey_at(170)),
    )
    np.testing.assert_allclose(fit.predict(), expected.predict(), rtol=1e-6)
    np.testing.assert_allclose(
        fit.predict(in_form(targets_at(longitude, targets_write))),
        expected.predict(targets_at(170)),
        rtol=1e-6,
    )


def test_a_trend_in_web_mercator_has_no_step():
    across, expected = (
        sre.lm("log(z) ~ x + y", survey_at(longitude).to_crs(3857)).predict(targets_at(longitude))
        for longitude in (180, 170)
    )
    np.testing.assert_allclose(across, expected, rtol=1e-6)


@each_move
@pytest.mark.parametrize("on_grid", [False, True])
def test_means_over_zones(on_grid, longitude, crs):
    def job(longitude, written):
        cells = written(sre.grid(outline_at(longitude), cell=1500)) if on_grid else None
        fit = kriged(written(survey_at(longitude)))
        return fit.predict(written(zones_at(longitude)), grid=cells)["mean"]

    assert_as_at_170(job, longitude, crs, rtol=0.02)


@pytest.mark.parametrize(("crs", "cell"), [(4326, 0.02), (3857, 2000)])
@pytest.mark.parametrize("longitude", [170, 180])
def test_the_area_over_a_limit_on_a_users_grid(longitude, crs, cell):
    west, south, east, north = outline_at(170).to_crs(crs).total_bounds
    x, y = np.meshgrid(
        np.arange(west + cell / 2, east, cell), np.arange(south + cell / 2, north, cell)
    )
    at_170 = geopandas.GeoSeries.from_xy(x.ravel(), y.ravel(), crs=crs).to_crs(4326)
    cells = points(wrapped(at_170.x + longitude - 170), at_170.y).to_crs(crs)
    covered = geopandas.GeoSeries(
        [shapely.box(west, south, x.max() + cell / 2, y.max() + cell / 2)]
    )
    fit = kriged(survey_at(longitude))
    area = sre.exceedance_area(fit, cells, limit=12, draws=20)
    assert area.total == pytest.approx(covered.set_crs(crs).to_crs(32759).area[0], rel=0.002)
    risk = sre.predict_map(fit, cells)
    assert risk["mean"].shape == x.shape
    assert np.abs(risk.attrs["sample_x"] - float(risk["x"].mean())).max() < 0.6 * (east - west)


@pytest.mark.parametrize("crs", [4326, 3857])
def test_polygons_that_meet_at_180_are_neighbours(crs):
    strips = [box(179.8, 179.9), box(179.9, 180), box(-180, -179.9), box(-179.9, -179.8)]
    units = geopandas.GeoDataFrame(geometry=strips, crs=4326).to_crs(crs)
    links = sre.spatial_weights(units, "rook", style="B").sparse.toarray()
    np.testing.assert_array_equal(links, np.eye(4, k=1) + np.eye(4, k=-1))


@each_move
def test_a_networks_zones(longitude, crs):
    def job(longitude, written):
        readings = survey_at(longitude).assign(station=range(40), time=pd.Timestamp("2020-01-01"))
        maps = sre.spacetime.interpolate(
            written(readings), written(zones_at(longitude)), value="z", method="idw"
        )
        return maps["mean"]

    assert_as_at_170(job, longitude, crs, rtol=0.01)


@pytest.mark.parametrize(("longitude", "crs"), [(180, 3857), (170, MERCATOR_IN_FEET)])
def test_sample_sizes(longitude, crs):
    def job(longitude, written):
        survey = written(survey_at(longitude))
        plan = sre.recommend_sample_size(survey, "z", boundary=outline_at(longitude))
        return plan.curve.loc["z"].loc[50:]

    assert_as_at_170(job, longitude, crs, rtol=0.05)


def assessed(survey, boundary):
    with quiet():
        return sre.assess(
            survey, "z", limit=12, boundary=boundary, cell=1500, models=["lm"], folds=3
        )


@pytest.fixture(scope="module")
def assessed_at_170():
    return assessed(survey_at(170), outline_at(170))


@pytest.mark.parametrize("name", ["two rows", "Web Mercator with a step"])
def test_an_assessment_across_180(name, assessed_at_170):
    outline = OUTLINES_ACROSS_180[name]
    result = assessed(survey_at(180).to_crs(outline.crs), outline)
    for member in ("area", "total"):
        expected = getattr(assessed_at_170.area, member)
        assert getattr(result.area, member) == pytest.approx(expected, rel=0.03)
    # The two grids are in different projections, so their outermost cells are not the same.
    for axis in ("x", "y"):
        profile, expected = (
            assessment.map["mean"].mean(axis).quantile([0.1, 0.5, 0.9])
            for assessment in (result, assessed_at_170)
        )
        np.testing.assert_allclose(profile, expected, rtol=0.03)


def test_an_assessment_on_a_site_grid_is_saved_without_longitudes(assessed_at_170, tmp_path):
    survey, outline = (
        table.to_crs(32759).set_crs(SITE_GRID, allow_override=True)
        for table in (survey_at(170), outline_at(170))
    )
    result = assessed(survey, outline)
    assert result.area.area == pytest.approx(assessed_at_170.area.area, rel=0.01)
    result.save(tmp_path / "report")
    sites = pd.read_csv(tmp_path / "report" / "next_sites.csv")
    assert "longitude" not in sites


Z_JOBS = {
    "weights": sre.spatial_weights,
    "variogram": lambda survey: sre.variogram("z ~ 1", survey),
    "kriging": lambda survey: kriged(survey).predict(survey),
    "field": lambda survey: sre.glmm("log(z) ~ field('exponential')", survey),
    "sample size": lambda survey: sre.recommend_sample_size(survey, "z"),
    "assess": lambda survey: sre.assess(survey, "z", cell=4000, models=["lm"], folds=3),
}


@pytest.mark.parametrize("name", Z_JOBS)
def test_each_job_warns_once_of_an_ignored_z(name):
    survey = survey_at(170)
    with pytest.warns(DataWarning) as caught:
        Z_JOBS[name](survey.set_geometry(survey.force_3d(np.arange(len(survey)))))
    assert sum("Z coordinate" in str(warning.message) for warning in caught) == 1

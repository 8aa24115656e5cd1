"""Networks step by step, against kriging and IDW of one step at a time."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import spatialreg_env as sre
from spatialreg_env import spacetime
from spatialreg_env.covariance.spatial import SpatialCovariance
from spatialreg_env.errors import (
    DataError,
    DataWarning,
    OptionError,
    PredictionWarning,
    TooLargeError,
)
from spatialreg_env.spacetime import store
from tests.support import quiet, synthetic_network

XY = {"coords": ("x", "y")}
MODEL = sre.VariogramModel("exponential", psill=9, range=400, nugget=1)
SERIES = synthetic_network()
POINTS = pd.concat(
    [pd.DataFrame({"x": [10, 480, 900.0], "y": [700, 510, 40.0]}), SERIES[["x", "y"]][:2]],
    ignore_index=True,
)
ZONES = geopandas.GeoDataFrame(
    geometry=[shapely.box(0, 0, 400, 300), shapely.Point(700, 600).buffer(150)]
)
GRID = sre.grid(shapely.Point(500, 500).buffer(480), cell=120)


def steps(series=SERIES, most=8):
    return [(time, readings.dropna()) for time, readings in series.groupby("time")][:most]


@pytest.mark.parametrize(
    ("model", "radius", "targets"),
    [
        (MODEL, None, POINTS),
        (MODEL, 350, POINTS),
        (MODEL, None, ZONES),
        (sre.VariogramModel("linear", psill=0.02), None, POINTS),
        (sre.VariogramModel("spherical", psill=9, range=700, angle=30, ratio=0.5), None, POINTS),
    ],
)
def test_kriging_equals_one_step_at_a_time(model, radius, targets):
    with quiet():
        interpolated = spacetime.interpolate(
            SERIES, targets, model=model, radius=radius, limit=31.5, **XY
        )
        for time, readings in steps():
            expected = sre.krige("value ~ 1", readings, model=model, radius=radius, **XY).predict(
                targets, limit=31.5
            )
            for name in ("mean", "se", "sd", "p_exceed"):
                np.testing.assert_allclose(
                    interpolated[name].sel(time=time), expected[name], rtol=1e-7, atol=1e-6
                )
            assert interpolated["stations"].sel(time=time) == len(readings)


@pytest.mark.parametrize(
    ("power", "radius", "targets", "rtol"),
    [(1, None, POINTS, 1e-10), (3, 350, POINTS, 1e-10), (2, None, ZONES, 2e-3)],
)
def test_idw_equals_one_step_at_a_time(power, radius, targets, rtol):
    with quiet():
        interpolated = spacetime.interpolate(
            SERIES, targets, method="idw", power=power, radius=radius, **XY
        )
        for time, readings in steps():
            expected = sre.idw("value ~ 1", readings, power=power, radius=radius, **XY).predict(
                targets
            )
            np.testing.assert_allclose(
                interpolated["mean"].sel(time=time), expected["mean"], rtol=rtol
            )


def test_the_errors_of_idw_are_those_of_its_weights():
    interpolated = spacetime.interpolate(SERIES, POINTS[:1], method="idw", model=MODEL, **XY)
    time, readings = steps()[3]
    xy = np.vstack([POINTS[:1], readings[["x", "y"]]])
    weights = np.linalg.norm(xy[1:] - xy[0], axis=1) ** -2.0
    contrast = np.append(-1, weights / weights.sum())
    expected = contrast @ (SpatialCovariance(MODEL).between(xy, xy) + np.eye(len(xy))) @ contrast
    assert float(interpolated["sd"].sel(time=time)[0]) ** 2 == pytest.approx(expected)


def test_steps_with_one_station_and_with_none():
    series = SERIES.copy()
    series.loc[1:23, "value"], series.loc[0, "value"] = np.nan, 7
    with pytest.warns(PredictionWarning, match="No station reported for 5 values"):
        interpolated = spacetime.interpolate(series, POINTS, model=MODEL, **XY)
    np.testing.assert_allclose(interpolated["mean"][0], 7)
    assert interpolated["mean"][1].isnull().all()


def test_the_pooled_variogram_finds_the_truth_and_each_period_its_own():
    series = synthetic_network(1, stations=25, steps=1500, gaps=0.1)
    model = spacetime.pooled_variogram(series, **XY).fit("exponential")
    assert [model.psill, model.range, model.nugget] == pytest.approx([9, 400, 1], rel=0.15)
    series["value"] *= np.where(series["time"].dt.month == 2, 3, 1)
    interpolated = spacetime.interpolate(series, POINTS, by="month", model="exponential", **XY)
    errors = interpolated["sd"].groupby("time.month").mean().mean("site")
    assert float(errors[1] / errors[2]) == pytest.approx(3, rel=0.05)


def test_rescaled_errors_hold_when_concentrations_are_high():
    series = synthetic_network(2, stations=20, steps=2000, gaps=0, spread=0.6)
    seen, unseen = series[series["station"] > 3], series[series["station"] <= 3]
    with pytest.warns(PredictionWarning, match="rescale=True"):
        spacetime.interpolate(seen, unseen[:4], limit=50, **XY)
    interpolated = spacetime.interpolate(seen, unseen[:4], limit=50, rescale=True, **XY)
    truth = unseen["value"].to_numpy().reshape(-1, 4)
    high = truth.mean(axis=1) > np.quantile(truth.mean(axis=1), 0.9)
    assert (
        0.83
        < (np.abs(interpolated["mean"] - truth) < 1.74 * interpolated["sd"])[high].mean()
        < 0.95
    )


def test_netcdf_holds_what_memory_does(tmp_path, monkeypatch):
    options = {"model": MODEL, "by": "hour", "limit": 31, "crs": 32614, **XY}
    expected = spacetime.interpolate(SERIES, GRID, **options)
    monkeypatch.setattr(store, "_MOST_BYTES", 1000)
    with pytest.raises(TooLargeError, match="path="):
        spacetime.interpolate(SERIES, GRID, **options)
    with spacetime.interpolate(SERIES, GRID, path=tmp_path / "a.nc", **options) as interpolated:
        xr.testing.assert_equal(interpolated[sorted(interpolated)], expected[sorted(expected)])
        assert interpolated["mean"].rio.crs.to_epsg() == 32614
        assert sre.plot.map(interpolated.isel(time=0), "p_exceed").axes
    with pytest.raises(OptionError, match="overwrite=True"):
        spacetime.interpolate(SERIES, GRID, path=tmp_path / "a.nc", **options)


def test_polygons_are_repaired_merged_and_flagged():
    bow_tie = shapely.Polygon([(0, 0), (200, 200), (200, 0), (0, 200)])
    shapes = [
        shapely.box(300, 300, 400, 500),
        bow_tie,
        shapely.box(400, 300, 500, 500),
        shapely.box(1500, 500, 1600, 600),
    ]
    zones = geopandas.GeoDataFrame({"code": ["b", "a", "b", "c"]}, geometry=shapes)
    with pytest.warns(DataWarning, match=r"Repaired 1 polygon .*row 1"):
        interpolated = spacetime.interpolate(SERIES, zones, label="code", model=MODEL, **XY)
    whole = spacetime.interpolate(
        SERIES,
        geopandas.GeoDataFrame(geometry=[shapely.box(300, 300, 500, 500)]),
        model=MODEL,
        **XY,
    )
    np.testing.assert_allclose(interpolated["mean"].sel(code="b"), whole["mean"][:, 0])
    assert interpolated["far"].to_series().to_dict() == {"a": False, "b": False, "c": True}


@pytest.mark.parametrize(("method", "window"), [("kriging", None), ("idw", "4h")])
def test_regional_risk_counts_the_hourly_maps(method, window):
    series = SERIES.assign(value=SERIES["value"] - 15 * (SERIES["time"].dt.month == 2))
    options = {"method": method, "model": MODEL, **XY}
    risk = spacetime.regional_risk(series, GRID, limit=33, window=window, **options)
    if window:
        series["value"] = series.groupby("station")["value"].transform(
            lambda values: values.rolling(4, min_periods=3).mean()
        )
    with quiet():
        maps = (
            spacetime.interpolate(series, GRID, **options)["mean"]
            .sel(time="2019-01")
            .dropna("time", how="all")
        )
    over = (maps > 33).where(maps.notnull())
    events = int((over == 1).any(["x", "y"]).sum())
    assert 0 < events < len(maps)
    np.testing.assert_allclose(risk["risk"].sel(month=1), over.sum("time", min_count=1) / events)
    np.testing.assert_allclose(risk["frequency"].sel(month=1), over.mean("time"))
    assert risk["steps"].sel(month=1) == len(maps)
    assert risk["steps_exceeding"].to_numpy().tolist() == [events, 0]
    assert risk["risk"].sel(month=2).isnull().all()
    assert [text.get_text() for text in sre.plot.regional_risk(risk).axes[1].texts] == [
        "No exceedance"
    ]


def test_holdout_scores_stations_that_no_fit_saw():
    first = synthetic_network(3, steps=200, gaps=0.1).assign(variable="a")
    series = pd.concat([first, first.assign(variable="b", value=100 - 2 * first["value"])])
    holdout = spacetime.holdout(
        series, held_out=[0, 5], fractions=[0.7, 1], repeats=3, radii=[None, 300], **XY
    )
    table = holdout.table.query("variable == 'a' and fraction == 1 and radius != radius")
    held = first["station"].isin([0, 5])
    for method, power in (("idw", 3), ("kriging", 2)):
        mean = spacetime.interpolate(
            first[~held], first[held][:2], method=method, power=power, **XY
        )["mean"]
        rmse = np.sqrt(np.nanmean((first["value"][held].to_numpy().reshape(-1, 2) - mean) ** 2))
        assert table.query("method == @method")["rmse"].iloc[-1] == pytest.approx(rmse)
    assert 0.84 < table["coverage"].iloc[-1] < 0.96
    assert holdout.table.query("fraction == 0.7")["rmse_sd"].min() > 0
    np.testing.assert_allclose(holdout.correlations[["observed", "predicted"]], -1, atol=1e-6)
    assert len(spacetime.holdout(series, repeats=1, **XY).held_out) == 2


def test_row_order_and_dates_as_text_do_not_matter():
    shuffled = SERIES.sample(frac=1, random_state=0).assign(
        time=lambda table: table["time"].astype(str)
    )
    interpolated, expected = (
        spacetime.interpolate(series, POINTS, **XY) for series in (shuffled, SERIES)
    )
    np.testing.assert_allclose(interpolated["mean"], expected["mean"], rtol=1e-6)


@pytest.mark.parametrize(
    ("series", "options", "error", "message"),
    [
        (SERIES.fillna(-99), {}, DataError, "-99"),
        (SERIES.assign(variable=SERIES.index % 2), {}, OptionError, "variable="),
        (SERIES, {"by": "fortnight"}, OptionError, "Choose from"),
        (SERIES.assign(time=SERIES.index), {}, DataError, "No two stations"),
        (SERIES.assign(time="01/02/2019"), {}, DataError, "day or its month"),
    ],
)
def test_bad_input(series, options, error, message):
    with pytest.raises(error, match=message):
        spacetime.interpolate(series, POINTS, **options, **XY)


def test_a_station_with_its_own_clock_is_pointed_out():
    series = SERIES.assign(
        time=SERIES["time"] + pd.to_timedelta(10 * (SERIES["station"] == 3), "min")
    )
    with pytest.warns(DataWarning, match="only a few of the stations"):
        spacetime.regional_risk(series, GRID, limit=33, model=MODEL, **XY)


@pytest.mark.parametrize("targets", [ZONES, POINTS])
def test_zones_and_points_can_be_drawn(targets):
    interpolated = spacetime.interpolate(SERIES, targets, model=MODEL, **XY).isel(time=1)
    ax = sre.plot.map(interpolated).axes[0]
    np.testing.assert_array_equal(ax.collections[0].get_array(), interpolated["mean"])
    assert ax.get_title().endswith("2019-01-30 01:00:00")

"""Maps that were sorted, sliced, saved or replaced. All values are synthetic."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from matplotlib import pyplot

import spatialreg_env as sre
from spatialreg_env.data.output import staged_folder
from spatialreg_env.data.saved_maps import north_up
from spatialreg_env.errors import DataWarning

AREA = shapely.box(5e5, 2.2e6, 5e5 + 600, 2.2e6 + 400)


@pytest.fixture(scope="module")
def surface():
    cells = sre.grid(AREA, cell=100, crs=32614)
    samples = cells.assign(Cd=np.random.default_rng(0).uniform(1, 2, len(cells)))
    return sre.predict_map(sre.lm("Cd ~ x + y", samples), cells)


def drawn(dataset):
    figure = sre.plot.map(dataset)
    pyplot.close(figure)
    ax = figure.axes[0]
    image = ax.images[0]
    return image.get_array().filled(np.nan), image.get_extent(), image.origin, ax.get_xlabel()


def test_a_map_is_drawn_alike_however_it_was_sorted_or_saved(surface, tmp_path):
    surface.to_netcdf(tmp_path / "map.nc")
    for changed in (
        surface.sortby("y"),
        surface.sortby("x", ascending=False).transpose("x", "y"),
        xr.load_dataset(tmp_path / "map.nc").sortby("y"),
    ):
        np.testing.assert_equal(drawn(changed), drawn(surface))
        assert north_up(changed).rio.crs == surface.rio.crs


@pytest.mark.parametrize("columns", [[1, 2], [0, 2, 4], [0, 1, 5], [3]])
def test_the_cells_of_a_slice_stay_in_their_places(surface, columns):
    values, (west, east, *_), *_ = drawn(surface.isel(x=columns))
    drawn_at = (surface["x"].to_numpy()[columns] - west) / (east - west) * values.shape[1] - 0.5
    np.testing.assert_allclose(drawn_at, drawn_at.round(), atol=1e-9)
    np.testing.assert_equal(
        values[:, drawn_at.round().astype(int)], surface["mean"][:, columns].data
    )


def test_overviews_go_with_the_raster_that_they_were_made_from(tmp_path):
    for name in ("a.tif", "a.tif.ovr", "a.tif.aux.xml", "b.tif", "b.tif.ovr", "c.tif.ovr"):
        (tmp_path / name).touch()
    with staged_folder(tmp_path, remove=[tmp_path / "b.tif"]) as scratch:
        (scratch / "a.tif").touch()
    assert {file.name for file in tmp_path.iterdir()} == {"a.tif", "c.tif.ovr"}


def test_no_hour_comes_twice_when_the_clocks_go_back():
    times = pd.date_range("2019-10-27", periods=6, freq="h", tz="Europe/Madrid")
    places = np.random.default_rng(0).uniform(0, 400, (8, 2))
    series = pd.DataFrame(
        [(f"s{i}", time, *xy, 20.0 + i) for time in times for i, xy in enumerate(places)],
        columns=["station", "time", "x", "y", "value"],
    )
    cells = sre.grid(shapely.box(0, 0, 400, 400), cell=100)
    with pytest.warns(DataWarning, match=r"UTC\+1"):
        maps = sre.spacetime.interpolate(series, cells, method="idw", coords=("x", "y"))
    assert list(maps.indexes["time"]) == list(
        pd.date_range("2019-10-26 23:00", periods=6, freq="h")
    )

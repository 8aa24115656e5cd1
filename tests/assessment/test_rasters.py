"""Assessments with rasters, and with depths as files write them."""

import html
import re
import shlex

import numpy as np
import pandas as pd
import pytest
import rioxarray
import xarray as xr

import spatialreg_env as sre
from spatialreg_env.cli import main
from spatialreg_env.errors import DataError
from tests.support import cored_site, quiet

QUICK = {"limit": 200, "models": ["lm"], "folds": 3, "next_sites": 3}
FLAGS = shlex.split("--limit 200 --models lm --folds 3 --cell 10 --next-sites 3 --quiet")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Synthetic lead that follows a raster. Soil 3 has no sample, and 4 to 7 have one each."""
    folder = tmp_path_factory.mktemp("site")
    axis = np.arange(5.0, 100, 10)
    x, y = np.meshgrid(axis, axis[::-1])
    soil = np.where(y < 50, 1, 2)
    soil[4:6, 4:6], soil[2, 2:6] = 3, [4, 5, 6, 7]
    wet = np.sin(x / 9) * np.cos(y / 13)
    wet[7, 7] = np.nan
    layers = {"wet": (("y", "x"), wet), "soil": (("y", "x"), soil.astype("uint8"))}
    stack = xr.Dataset(layers, {"y": axis[::-1], "x": axis}).rio.write_crs(32630)
    for name in layers:
        stack[name].rio.to_raster(folder / f"{name}.tif")
    is_sampled = (((x + y) % 20 == 0) & (soil != 3) & ~np.isnan(wet)) | (soil >= 4)
    lead = np.exp(5 + wet + np.random.default_rng(0).normal(0, 0.1, x.shape))
    samples = pd.DataFrame({"x": x[is_sampled], "y": y[is_sampled], "lead": lead[is_sampled]})
    samples.loc[len(samples)] = [120, 50, 900]
    samples.to_csv(folder / "samples.csv", index=False)
    return folder, stack, samples


def test_rasters_are_covariates_and_their_gaps_are_said(site):
    _, stack, samples = site
    with quiet():
        result = sre.assess(samples, "lead", rasters=stack, grid=stack, coords=("x", "y"), **QUICK)
    mean = result.map["mean"].to_numpy()
    assert (np.isnan(mean) == ((stack.soil == 3) | stack.wet.isnull())).all()
    assert (result.map["untrusted"].to_numpy() == (stack.soil == 3)).all()
    assert np.nanmax(np.abs(np.log(mean) - 5 - stack.wet.to_numpy())) < 0.3
    assert "That leaves out the 5.0 %" in " ".join(str(result).split())
    notes = " ".join(result.notes)
    assert "No sample lies in class 3 of soil" in notes
    assert "Class 4, 5, 6, 7 of soil" in notes
    assert "wet has no value in 1 of the map's 100 cells" in notes


def test_the_command_counts_samples_outside_and_its_recipe_repeats_it(site, tmp_path, monkeypatch):
    folder = site[0]
    rasters = ["--rasters", f"damp={folder / 'wet.tif'}:1", str(folder / "soil.tif")]
    command = ["assess", str(folder / "samples.csv"), "--value", "lead", "--out", str(tmp_path)]
    assert not main([*command, *rasters, "--classes", "soil", "--lang", "es", *FLAGS])
    monkeypatch.chdir(tmp_path)
    assert pd.read_csv("samples_used.csv")["status"].iloc[-1] == "no raster value"
    page = html.unescape((tmp_path / "report.html").read_text("utf-8"))
    assert "fuera de un ráster" in page
    with quiet():
        exec(re.search(r"import geopandas.*?result\.save\(.*?\)", page, re.DOTALL)[0], {})
    first, again = (rioxarray.open_rasterio(f"{at}/lead_mean.tif") for at in (".", "report_again"))
    xr.testing.assert_allclose(first, again)
    pd.testing.assert_frame_equal(
        pd.read_csv("next_sites.csv"), pd.read_csv("report_again/next_sites.csv")
    )


@pytest.fixture(scope="module")
def cores(tmp_path_factory):
    numbers = cored_site(np.random.default_rng(1), cores=20, edges=(0, 0.5, 1, 2), cell=20)[0]
    intervals = [f"{100 * row.top:g}-{100 * row.bottom:g} cm" for row in numbers.itertuples()]
    path = tmp_path_factory.mktemp("cores") / "cores.csv"
    numbers[["x", "y", "lead"]].assign(Depth=intervals).to_csv(path, index=False)
    return numbers, path


def test_intervals_in_text_and_cm_give_the_volume_of_numbers_in_metres(cores, site):
    numbers, path = cores
    options = {"grid": site[0] / "soil.tif", "depths": [0, 1, 2], **QUICK}
    with quiet():
        expected = sre.assess(numbers, "lead", depth=("top", "bottom"), **options)
        result = sre.assess(path, "lead", depth="Depth", crs=32630, **options)
    assert result.map["mean"].shape == (2, 10, 10)
    assert result.volume.volume == pytest.approx(expected.volume.volume)


def test_text_that_was_not_read_as_depths_is_refused(cores):
    with pytest.raises(DataError, match="wide=True"):
        sre.assess(pd.read_csv(cores[1]), "lead", depth="Depth", coords=("x", "y"))

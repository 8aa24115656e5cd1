"""Assessments of cores and wells, and the figures of depth."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from matplotlib import pyplot

import spatialreg_env as sre
from spatialreg_env.errors import DataError, DataWarning, OptionError
from tests.support import cored_site, quiet

QUICK = {"limit": 200, "models": ["lm"], "folds": 3, "cell": 10, "next_sites": 4}
QUICK["boundary"] = geopandas.GeoSeries([shapely.box(0, 0, 100, 100)], crs=32630)
ENDS = ("top", "bottom")


@pytest.fixture(scope="module")
def cores():
    return cored_site(np.random.default_rng(1), cores=20, edges=(0, 0.5, 1, 2), cell=20)[0]


@pytest.fixture(scope="module")
def result(cores):
    in_cm = cores.assign(top=100 * cores.top, bottom=100 * cores.bottom, depth_unit="cm")
    with quiet():
        return sre.assess(in_cm, "lead", depth=ENDS, density=1.5, **QUICK)


def test_the_volume_is_that_of_the_map_in_the_samples_own_layers(result, cores):
    by_layer = result.map["p_exceed"].sum(["y", "x"]) * 100 * np.array([0.5, 0.5, 1])
    assert result.area is None
    assert result.volume.table["volume"].to_numpy() == pytest.approx(by_layer.to_numpy())
    assert result.volume.overall["soil_mass"] == pytest.approx(1.5 * float(by_layer.sum()))
    assert result.validation.table["fold"].groupby(cores["x"]).nunique().max() == 1
    assert result.sample_size.table["samples"].max() == 20
    for site in result.next_sites.itertuples():
        chances = result.map["p_exceed"].sel(x=site.x, y=site.y, method="nearest")
        assert site.top == chances["top"][np.abs(chances.to_numpy() - 0.5).argmin()]


def test_the_files_name_the_layers(result, cores, tmp_path):
    page = result.save(tmp_path, lang="es").read_text("utf-8")
    assert "t de suelo" in page
    assert "depths=[0.0, 0.5, 1.0, 2.0], density=1.5" in page
    with rasterio.open(tmp_path / "lead_mean.tif") as raster:
        assert [text.split(":")[0] for text in raster.descriptions] == [
            "0-0.5 m",
            "0.5-1 m",
            "1-2 m",
        ]
    over = (cores.lead > 200).groupby(cores.top).sum().tolist()
    assert pd.read_csv(tmp_path / "layers.csv")["samples_over"].tolist() == [*over, sum(over)]


def test_wells_get_shares_of_the_aquifer(cores):
    wells = cores.iloc[np.arange(20) * 3 + np.arange(20) % 3].assign(lead_unit="µg/l")
    wells = wells.set_geometry(geopandas.points_from_xy(wells.x, wells.y, -wells.bottom, crs=32630))
    with quiet():
        text = " ".join(str(sre.assess(wells, "lead", depth="z", **QUICK)).split())
    assert "aquifer's ground" in text
    assert "m³" not in text


def test_mistakes_about_depth_are_named(cores):
    with pytest.raises(OptionError, match="Give depths= in that unit"):
        sre.assess(cores, "lead", depth=ENDS, depths=[0, 50, 100], **QUICK)
    with pytest.raises(OptionError, match="density= needs"):
        sre.assess(cores, "lead", density=1.5, **QUICK)
    with quiet(), pytest.warns(DataWarning, match=r"pass depth=\('top', 'bottom'\)"):
        sre.assess(cores, "lead", **QUICK)


def test_each_layer_is_drawn_with_its_own_samples(result, cores):
    panels = sre.plot.map(result.map).axes[:3]
    assert len({ax.images[0].get_clim() for ax in panels}) == 1
    for ax, (_, layer) in zip(panels, cores.groupby("top"), strict=True):
        marks = [m.get_offsets() for m in ax.collections if m.get_label().startswith("Sample >")]
        assert sum(map(len, marks)) == (layer.lead > 200).sum()
    assert "0.5–1 m" in sre.plot.map(result.map.isel(depth=1)).axes[0].get_title()
    pyplot.close("all")


def test_a_section_shows_the_cells_under_its_line(result):
    ax = sre.plot.section(result.map, shapely.LineString([(0, 45), (100, 45)])).axes[0]
    expected = result.map["mean"].isel(depth=0).sel(y=45).to_numpy()
    assert np.asarray(ax.collections[0].get_array()).ravel()[50::100] == pytest.approx(expected)
    assert ax.get_ylim() == (2, 0)
    with pytest.raises(DataError, match="crosses no cell"):
        sre.plot.section(result.map, [(500, 0), (600, 0)])
    pyplot.close("all")


def test_a_core_is_predicted_without_its_samples(cores):
    fit, without = (sre.lm("log(lead) ~ depth", rows, depth=ENDS) for rows in (cores, cores[3:]))
    with quiet():
        ax = sre.plot.core(fit, cores.geometry[0]).axes[0]
        expected = without.predict(cores[:3])["mean"].tolist()
    assert [line[0, 0] for line in ax.collections[0].get_segments()] == pytest.approx(expected)
    pyplot.close("all")

"""Bundled real data. Credit and licence are in `bundled/README.md` beside this file."""

from importlib import resources

import geopandas
import pandas as pd
import shapely

__all__ = ["meuse", "meuse_area", "meuse_grid"]

_MEUSE_CRS = 28992


def _read(name: str) -> pd.DataFrame:
    path = resources.files("spatialreg_env.data") / "bundled" / f"{name}.csv"
    with path.open("rb") as file:
        return pd.read_csv(file)


def _meuse_points(name: str) -> geopandas.GeoDataFrame:
    table = _read(name)
    classes = table.columns.intersection(["ffreq", "soil", "lime", "landuse"])
    table = table.astype(dict.fromkeys(classes, "category"))
    points = geopandas.points_from_xy(table["x"], table["y"])
    return geopandas.GeoDataFrame(table, geometry=points, crs=_MEUSE_CRS)


def meuse() -> geopandas.GeoDataFrame:
    """155 topsoil samples from the flood plain of the Meuse near Stein, in EPSG:28992.

    `cadmium`, `copper`, `lead` and `zinc` are in mg/kg; a cadmium value of 0.2 stands for a
    non-detect. `dist` is distance to the river, scaled to 0–1, and `dist.m` the same in metres;
    `elev` is height above the river bed and `om` organic matter. `ffreq` (flooding frequency, 1
    is most often), `soil`, `lime` and `landuse` are classes.

    Rikken and van Rijn (1993), from the R package sp.

    >>> meuse()["zinc"].max().item()
    1839
    """
    samples = _meuse_points("meuse")
    metals = dict.fromkeys(["cadmium", "copper", "lead", "zinc"], "mg/kg")
    samples.attrs["units"] = metals | {"elev": "m", "dist.m": "m", "om": "%", "x": "m", "y": "m"}
    return samples


def meuse_grid() -> geopandas.GeoDataFrame:
    """The centres of 3,103 cells of 40 m over the Meuse area, with `dist`, `ffreq` and `soil`."""
    cells = _meuse_points("meuse_grid")
    cells.attrs["boundary"] = meuse_area().geometry.iloc[0].wkt
    return cells


def meuse_area() -> geopandas.GeoDataFrame:
    """The outline of the Meuse area, as one polygon."""
    outline = shapely.Polygon(_read("meuse_area").to_numpy())
    return geopandas.GeoDataFrame(geometry=[outline], crs=_MEUSE_CRS)

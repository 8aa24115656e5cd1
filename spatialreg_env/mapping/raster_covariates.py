"""Covariates from rasters, as columns of a table of points."""

from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.places import NO_PLACES, find_sites
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import DataError, DataWarning, OptionError, count, some, warn, which_rows
from spatialreg_env.reading.rasters.band import Band
from spatialreg_env.reading.rasters.contents import Contents
from spatialreg_env.reading.rasters.interpolation import cell_positions, values_at
from spatialreg_env.reading.rasters.naming import RastersLike, named_rasters, opened_band
from spatialreg_env.space.crs import CRSLike, reproject
from spatialreg_env.space.geometry import has_geometry, is_points
from spatialreg_env.space.sites import Sites

ClassesLike: TypeAlias = str | Sequence[str] | Mapping[str, bool] | None


def sample_rasters(
    points: pd.DataFrame,
    rasters: RastersLike,
    *,
    classes: ClassesLike = None,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> pd.DataFrame:
    """Read rasters at some points, so that their values can serve as covariates.

    Amounts are interpolated bilinearly. Classes are those of the point's own cell, and come as a
    categorical column. A point outside a raster, or on no-data, gets NaN and is counted in a
    warning.

    Parameters
    ----------
    points
        A GeoDataFrame, or a table with the columns `coords` in `crs`.
    rasters
        A dictionary from each new column's name to the path of a GeoTIFF or to a DataArray, in any
        CRS and of any resolution. `(raster, 2)` or `(raster, "red")` is one band of several. A
        Dataset serves as well, and so does a list of paths, which are named by their stems.
    classes
        The names of the rasters that hold classes, or a dictionary that says of some whether they
        do, as in `{"height": False}`. The others do if they have a colour table, category names, or
        few values stored as integers.
    coords
        The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.
    crs
        The reference system of those coordinates, such as the EPSG code 32614.

    Returns
    -------
    DataFrame
        A copy of the points, with a column for each raster.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> cells = sre.datasets.meuse_grid().set_index(["y", "x"])
    >>> river = cells["dist"].sort_index().to_xarray().sortby("x").assign_attrs(crs="EPSG:28992")
    >>> sre.sample_rasters(soil, {"river": river})["river"].head(3).round(2).tolist()
    [0.01, 0.01, 0.1]
    """
    require_frame(points, "points")
    return with_rasters(points, rasters, classes=classes, coords=coords, crs=crs)


def with_rasters(
    points: pd.DataFrame,
    rasters: RastersLike,
    *,
    classes: ClassesLike = None,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
    noun: str = "point",
    reserved: Collection[str] = (),
) -> pd.DataFrame:
    """`sample_rasters`, whose messages call a row a `noun`. No column takes a `reserved` name."""
    sites = find_sites(points, coords, crs)
    if sites is None:
        raise DataError(f"The {noun}s have no coordinates. {NO_PLACES}")
    if coords is None and has_geometry(points) and not is_points(points):
        raise DataError(
            "Rasters are read at points, and these are lines or polygons. Use "
            "grid(polygons, cell=…, rasters=…), or pass their centroids."
        )
    sources = named_rasters(rasters)
    if taken := [name for name in sources if name in points.columns or name in reserved]:
        raise DataError(
            f"The {noun}s have a column {some(map(repr, taken))} already. Drop or rename it, or "
            f"name the raster otherwise, as in rasters={{'{taken[0]}_raster': …}}."
        )
    stated = _stated_classes(classes, sources)
    table = points.copy()
    for name, source in sources.items():
        with opened_band(name, source) as band:
            table[name] = _column(name, band, sites, stated.get(name), points.index, noun)
        if band.unit:
            table.attrs["units"] = {**table.attrs.get("units", {}), name: band.unit}
    return table


def _stated_classes(classes: ClassesLike, names: Collection[str]) -> dict[str, bool]:
    if classes is None:
        return {}
    if isinstance(classes, str):
        classes = [classes]
    is_listed = isinstance(classes, Collection) and not isinstance(classes, Mapping)
    stated = dict.fromkeys(classes, True) if is_listed else classes
    if not isinstance(stated, Mapping) or not all(
        name in names and isinstance(answer, bool) for name, answer in stated.items()
    ):
        raise OptionError(
            f"classes={classes!r} cannot be used. List names of the rasters ({some(names, 12)}), "
            "or map them to True or False."
        )
    return dict(stated)


def _column(
    name: str, band: Band, sites: Sites, are_classes: bool | None, index: pd.Index, noun: str
) -> Array | pd.Categorical:
    positions = cell_positions(band, reproject(sites.xy, sites.crs, band.crs))
    is_outside = np.isnan(positions[:, 0])
    if is_outside.all():
        raise DataError(_no_overlap(name, band, sites, noun))
    _warn_of_unknown_crs(name, band, sites, noun)
    contents = Contents.of(band)
    kind = contents.kind
    if are_classes is not None and band.labels is None:
        kind = "classes" if are_classes else "amounts"
    if kind == "doubtful":
        warn(
            f"The raster {name} holds whole numbers that may be classes or amounts. They were "
            f"kept as numbers, and not interpolated. Say which with classes={{{name!r}: True}} or "
            "False.",
            DataWarning,
        )
    values = values_at(contents, positions, interpolates=kind == "amounts")
    contents.warn_of_codes(name)
    gaps = {
        "without coordinates": sites.missing,
        "outside the raster": is_outside & ~sites.missing,
        "on no-data": np.isnan(values) & ~is_outside,
    }
    if np.isnan(values).any():
        causes = ", ".join(f"{rows.sum():,} {cause}" for cause, rows in gaps.items() if rows.any())
        lacking = index[np.isnan(values)]
        warn(
            f"{name} is missing for {len(lacking):,} of {count(len(index), noun)}: {causes} "
            f"({which_rows(lacking)}). A model that uses it leaves those out.",
            DataWarning,
        )
    return as_classes(values, band) if kind == "classes" else values


def as_classes(values: Array, band: Band) -> pd.Categorical:
    """Values as categories, which are the codes themselves unless the band holds text."""
    codes, distinct = pd.factorize(values, sort=True)
    if band.labels is not None:
        return pd.Categorical.from_codes(codes, [band.labels[int(code)] for code in distinct])
    are_whole = (distinct % 1 == 0).all()
    return pd.Categorical.from_codes(codes, distinct.astype(np.int64) if are_whole else distinct)


def _warn_of_unknown_crs(name: str, band: Band, sites: Sites, noun: str) -> None:
    if band.crs is None and sites.crs is not None:
        warn(
            f"The raster {name} has no CRS, and was taken to be in that of the {noun}s, "
            f"{sites.crs.name}. Assign its CRS in a GIS, or with .rio.write_crs().",
            DataWarning,
        )
    elif band.crs is not None and sites.crs is None:
        warn(
            f"The {noun}s have no CRS, and were taken to be in that of the raster {name}, "
            f"{band.crs.name}. State theirs with crs=.",
            DataWarning,
        )


def _no_overlap(name: str, band: Band, sites: Sites, noun: str) -> str:
    if sites.missing.all():
        return f"No {noun} has coordinates, so the raster {name} cannot be read. Fill them in."
    extents = [
        f"x {xy[:, 0].min():.7g} to {xy[:, 0].max():.7g} and y {xy[:, 1].min():.7g} to "
        f"{xy[:, 1].max():.7g} ({'no CRS' if crs is None else crs.name})"
        for xy, crs in ((band.corners, band.crs), (sites.xy[~sites.missing], sites.crs))
    ]
    return (
        f"Every {noun} is outside the raster {name}. It covers {extents[0]}, and the {noun}s "
        f"{extents[1]}. Check the CRS of both, and that x and y are not swapped."
    )

"""The polygons for which a user wants a mean, and their names."""

import os
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame, GeoSeries
from pyproj import CRS

from spatialreg_env.assessment.area import Area
from spatialreg_env.data.table import label_of, series_in
from spatialreg_env.errors import DataError, OptionError, some
from spatialreg_env.reading.names import words
from spatialreg_env.reading.outlines import read_outline
from spatialreg_env.reading.sources import FilePath
from spatialreg_env.space.outlines import reproject_shapes

ZonesLike: TypeAlias = GeoDataFrame | GeoSeries | shapely.Geometry | FilePath
WHOLE_SITE = "whole site"
# Words that mark a column of names, the likeliest first.
_NAME_WORDS = (
    *("name", "nombre", "nom", "nome", "naam", "label", "zone", "zona"),
    *("parcel", "parcela", "plot", "lot", "lote", "id", "code", "clave"),
)


def read_zones(
    zones: ZonesLike | None, name_column: str | None, area: Area, samples_crs: CRS | None
) -> GeoSeries | None:
    """The polygons in the map's CRS, by distinct names. Their default CRS is the samples'."""
    if zones is None:
        if name_column is not None:
            raise OptionError("zone_name= is a column of the zones. Give zones= too.")
        return None
    table = _as_table(zones, samples_crs)
    names = _distinct(_names(table, name_column))
    shapes = np.array([_polygons_of(shape) for shape in table.geometry])
    if (is_empty := shapely.is_empty(shapes)).any():
        raise DataError(
            f"Some zones are no polygons ({some(np.array(names)[is_empty].tolist())}). Draw them "
            "as polygons, or leave them out."
        )
    shapes = reproject_shapes(shapes, table.crs or samples_crs, area.cells.crs, near=area.middle)
    if not shapely.intersects(shapes, area.outline.iloc[0]).any():
        raise DataError("No zone touches the area that is mapped. Check the CRS of the zones.")
    return GeoSeries(shapes, index=names, crs=area.cells.crs)


def _as_table(zones: ZonesLike, samples_crs: CRS | None) -> GeoDataFrame:
    if isinstance(zones, str | os.PathLike):
        zones = read_outline(zones, samples_crs)
    if isinstance(zones, shapely.Geometry):
        zones = GeoSeries([zones])
    if isinstance(zones, GeoSeries):
        zones = GeoDataFrame(geometry=zones)
    if not isinstance(zones, GeoDataFrame) or zones.active_geometry_name is None or not len(zones):
        raise DataError("zones= takes one or more polygons: a GeoDataFrame, or the path of a file.")
    return zones


def _polygons_of(shape: shapely.Geometry | None) -> shapely.MultiPolygon:
    # A repair can give a collection, and that can hold multipolygons.
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapely.force_2d(shape))))
    return shapely.MultiPolygon(list(parts[shapely.area(parts) > 0]))


def _names(table: GeoDataFrame, column: str | None) -> list[str]:
    """From the column, or one that looks like names, or the index. The others are numbered."""
    if column is None:
        alike = (name for word in _NAME_WORDS for name in table if word in words(name))
        column = next((name for name in alike if table[name].notna().any()), None)
    if column is not None:
        labels = series_in(table, column).tolist()
    elif table.index.name is None and pd.api.types.is_integer_dtype(table.index):
        labels = [None] * len(table)
    else:
        labels = table.index.tolist()
    texts = ["" if pd.isna(label) else label_of(label).strip() for label in labels]
    return [text or str(number) for number, text in enumerate(texts, start=1)]


def _distinct(names: Iterable[str]) -> list[str]:
    """A name that was taken already gets a number, as in "Garden (2)"."""
    taken = dict.fromkeys([WHOLE_SITE])
    for name in names:
        candidate, number = name, 1
        while candidate in taken:
            number += 1
            candidate = f"{name} ({number})"
        taken[candidate] = None
    return list(taken)[1:]

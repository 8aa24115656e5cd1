"""Shapefiles, GeoPackages and GeoJSON."""

import io
import json
import re
import warnings
import zipfile
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely.geometry

from spatialreg_env.data.code_pages import latin_code_page_doubts, refuse_other_scripts
from spatialreg_env.errors import DataError
from spatialreg_env.reading.layers import Source, chosen_titles
from spatialreg_env.reading.sheet import refuse_large
from spatialreg_env.space.crs import read_crs

# The values of a .dbf's language byte that mean "none" and "that of the computer".
_DBF_WITHOUT_CODE_PAGE = (0, 0x57)
_REQUIRED_SHAPEFILE_PARTS = ("shp", "shx", "dbf")
_SHAPEFILE_PARTS = (*_REQUIRED_SHAPEFILE_PARTS, "prj", "cpg")


def shapefile_parts(path: Path) -> dict[str, bytes]:
    """Give the contents of the files that make up a shapefile, by their suffix."""
    files = {
        file.suffix.lower()[1:]: file
        for file in path.parent.iterdir()
        if file.stem == path.stem and file.is_file()
    }
    parts = {suffix: file for suffix, file in files.items() if suffix in _SHAPEFILE_PARTS}
    refuse_large(path.name, size=sum(file.stat().st_size for file in parts.values()))
    return {suffix: file.read_bytes() for suffix, file in parts.items()}


def open_shapefile(name: str, parts: dict[str, bytes], encoding: str | None) -> dict[str, Source]:
    """Read a shapefile from the contents of its parts."""
    if lacking := [f".{suffix}" for suffix in _REQUIRED_SHAPEFILE_PARTS if suffix not in parts]:
        raise DataError(
            f"{name} is a shapefile without its {' and '.join(lacking)}. Keep its files together."
        )
    doubts: tuple[str, ...] = ()
    if encoding is None and "cpg" not in parts:
        encoding, doubts = _undeclared_encoding(name, parts["dbf"])
    # GDAL takes a shapefile from memory only as a zip.
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for suffix in set(parts) & set(_SHAPEFILE_PARTS):
            archive.writestr(f"layer.{suffix}", parts[suffix])
    frame = _read_with_gdal(name, packed.getvalue(), encoding=encoding)
    frame.attrs["doubts"] = doubts
    return {name: frame}


def _undeclared_encoding(name: str, dbf: bytes) -> tuple[str | None, tuple[str, ...]]:
    """Check the text of a shapefile's table, which GDAL takes as Latin-1 unless it is told.

    Give its encoding, if that is known, and any doubts.
    """
    if len(dbf) < 32 or dbf[29] not in _DBF_WITHOUT_CODE_PAGE:
        return None, ()
    header_size = int.from_bytes(dbf[8:10], "little")
    names = [dbf[start : start + 11].split(b"\0")[0] for start in range(32, header_size - 1, 32)]
    text = b" ".join([*names, dbf[header_size:]])
    if text.isascii():
        return None, ()
    as_utf8 = text.decode("utf-8", "replace")
    if "\ufffd" not in as_utf8:
        return "utf-8", ()
    refuse_other_scripts(text, name)
    return None, latin_code_page_doubts(text, name)


def open_geopackage(name: str, file: str | bytes, sheet: str | int | None) -> dict[str, Source]:
    """Read all layers, or the one that `sheet` asks for."""
    import pyogrio

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # GDAL expects the usual extension.
        layers = [str(layer) for layer, _ in pyogrio.list_layers(file)]
        return {
            layer: _read_with_gdal(name, file, layer=layer)
            for layer in chosen_titles(name, sheet, layers)
        }


def _read_with_gdal(
    name: str, file: str | bytes, *, layer: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    import pyogrio

    info = pyogrio.read_info(file, layer=layer, encoding=encoding)
    refuse_large(name, cells=info["features"] * (len(info["fields"]) + 1))
    frame = pyogrio.read_dataframe(file, layer=layer, encoding=encoding, mixed_offsets_as_utc=False)
    # A GeoPackage without a CRS names one of the standard's placeholders.
    crs = frame.crs if isinstance(frame, geopandas.GeoDataFrame) else None
    if crs is not None and re.fullmatch(r"(?i)undefined (geographic |cartesian )?srs", crs.name):
        return frame.set_crs(None, allow_override=True)
    return frame


def read_geojson(name: str, text: str) -> geopandas.GeoDataFrame:
    """Read GeoJSON without GDAL, which forces one type on a property that mixes 2 and '<0.5'."""
    document = json.loads(text)
    if "type" not in document:
        raise DataError(f"{name} is JSON, but not GeoJSON. Save its table as CSV or GeoJSON.")
    # The document may be a collection of features, one feature, or a bare geometry.
    lone_feature = document if "geometry" in document else {"geometry": document}
    features = document.get("features", [lone_feature])
    table = pd.DataFrame([feature.get("properties") or {} for feature in features], dtype=object)
    table = table.map(lambda cell: json.dumps(cell) if isinstance(cell, list | dict) else cell)
    shapes = [
        shapely.geometry.shape(feature["geometry"]) if feature.get("geometry") else None
        for feature in features
    ]
    crs = read_crs((document.get("crs") or {}).get("properties", {}).get("name"))
    frame = geopandas.GeoDataFrame(table.infer_objects(), geometry=shapes, crs=crs)
    # The standard says degrees, but files in metres without a CRS are common.
    may_be_degrees = (np.abs(frame.total_bounds) <= [360, 90, 360, 90]).all()
    if may_be_degrees and (crs is None or crs.equals(4326, ignore_axis_order=True)):
        return frame.set_crs(4326, allow_override=True)
    return frame

"""Opening a file by what it holds, whatever its name."""

import io
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import TypeAlias

import geopandas
import pandas as pd

from spatialreg_env.data.code_pages import latin_code_page_doubts
from spatialreg_env.data.text import decode
from spatialreg_env.errors import DataError, OptionError, SpatialRegError, some, suggestion
from spatialreg_env.reading.delimited import read_delimited
from spatialreg_env.reading.geo_eas import read_geo_eas
from spatialreg_env.reading.gis_files import (
    open_geopackage,
    open_shapefile,
    read_geojson,
    shapefile_parts,
)
from spatialreg_env.reading.layers import Source, chosen_titles, matching_titles
from spatialreg_env.reading.placemarks import declared_encoding, is_kml_or_gpx, read_kml_or_gpx
from spatialreg_env.reading.rasters.signatures import raster_driver
from spatialreg_env.reading.sheet import refuse_large
from spatialreg_env.reading.workbooks import open_workbook, refuse_wide_sheets

FilePath: TypeAlias = str | os.PathLike[str]

# The first bytes of each binary format.
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_ZIP = b"PK\x03\x04"
_GEOPACKAGE = b"SQLite format 3"
_PARQUET = b"PAR1"

_LAYERED_SUFFIXES = (".gpkg", ".xlsx", ".xls", ".ods", ".kml", ".gpx")
_TABLE_SUFFIXES = (*_LAYERED_SUFFIXES, ".shp", ".geojson", ".csv", ".tsv", ".txt", ".parquet")


def open_file(
    path: FilePath, *, sheet: str | int | None = None, encoding: str | None = None
) -> dict[str, Source]:
    """Give the sheets or layers of a file by name, or only the one that `sheet` asks for."""
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"The name of a file is needed here, not a {type(path).__name__}.")
    path = Path(path).expanduser()
    if not path.is_file():
        hint = suggestion(path.name, os.listdir(path.parent)) if path.parent.is_dir() else ""
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise DataError(f"{path} {problem}.{hint} Give the path of a file on this computer.")
    if raster_driver(path) is not None:
        raise DataError(
            f"{path.name} is a raster, and a table or polygons are needed here. Read its values "
            "with sample_rasters(points, rasters) or grid(boundary, cell=…, rasters=…)."
        )
    refuse_large(path.name, size=path.stat().st_size)
    with _failures_as_data_errors(path.name):
        if path.suffix.lower() == ".shp":
            return open_shapefile(path.name, shapefile_parts(path), encoding)
        return _open_by_content(path.name, path.read_bytes(), sheet, encoding, path)


@contextmanager
def _failures_as_data_errors(name: str) -> Iterator[None]:
    """Give one kind of error for a damaged file, whichever library failed to read it."""
    try:
        yield
    except (SpatialRegError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200].rstrip(".")
        raise DataError(
            f"Cannot read {name}: {cause}. If it is damaged or has a password, open it and save "
            "it again."
        ) from error


def _open_by_content(
    name: str, content: bytes, sheet: str | int | None, encoding: str | None, path: Path | None
) -> dict[str, Source]:
    """Choose the reader by the first bytes. A file that came out of a zip has no `path`."""
    if content.startswith(_OLD_EXCEL):
        return open_workbook(name, content, sheet)
    if content.startswith(_ZIP):
        return _open_zip(name, content, sheet, encoding, is_nested=path is None)
    if content.startswith(_GEOPACKAGE):
        return open_geopackage(name, content if path is None else str(path.absolute()), sheet)
    if content.startswith(_PARQUET):
        return {name: _read_parquet(name, content)}
    text = decode(content, name, encoding or declared_encoding(content))
    start = text.lstrip()[:2000]
    if is_kml_or_gpx(start):
        return _open_kml_or_gpx(name, text, sheet)
    if (listing := read_geo_eas(name, text)) is not None:
        return {name: listing}
    if start.startswith("{"):
        return {name: read_geojson(name, text)}
    if not start:
        raise DataError(f"{name} is empty. Check that it was saved.")
    if re.match(r"%PDF|<[?!a-z]", start, re.IGNORECASE):
        raise DataError(f"{name} is a PDF, HTML or XML file. Save its table as CSV or as xlsx.")
    doubts = () if encoding else latin_code_page_doubts(content, name)
    return {name: replace(read_delimited(name, text), notes=doubts)}


def _open_kml_or_gpx(name: str, text: str, sheet: str | int | None) -> dict[str, Source]:
    layers = read_kml_or_gpx(name, text)
    return {title: layers[title] for title in chosen_titles(name, sheet, list(layers))}


def _open_zip(
    name: str, content: bytes, sheet: str | int | None, encoding: str | None, *, is_nested: bool
) -> dict[str, Source]:
    """Read a zip that is a workbook, as xlsx and ods files are, or that holds a table."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    refuse_large(f"{name}, unpacked,", size=sum(entry.file_size for entry in archive.infolist()))
    members = [
        member for member in archive.namelist() if not PurePosixPath(member).name.startswith(".")
    ]
    if any(member.startswith("xl/workbook.") or member == "content.xml" for member in members):
        refuse_wide_sheets(name, archive)
        return open_workbook(name, content, sheet, archive)
    table, layer = _table_in_zip(name, [] if is_nested else members, sheet)
    if not _is_shapefile(table):
        return _open_by_content(
            PurePosixPath(table).name,
            archive.read(table),
            sheet=layer,
            encoding=encoding,
            path=None,
        )
    parts = {
        member[-3:].lower(): archive.read(member) for member in members if member[:-3] == table[:-3]
    }
    return open_shapefile(name, parts, encoding)


def _table_in_zip(
    name: str, members: list[str], sheet: str | int | None
) -> tuple[str, str | int | None]:
    """Choose the one member of a zip that is to be read, and the sheet or layer within it."""
    tables = [member for member in members if member.lower().endswith(_TABLE_SUFFIXES)]
    layered = [table for table in tables if table.lower().endswith(_LAYERED_SUFFIXES)]
    # Text files beside a shapefile or a workbook are its licence or its description.
    without_text = [table for table in tables if not table.endswith(".txt")]
    if sheet is None and len(without_text) == 1:
        if layered or _is_shapefile(without_text[0]):
            return without_text[0], None
    elif isinstance(sheet, int) and len(tables) == len(layered) == 1:
        return layered[0], sheet
    elif isinstance(sheet, str) and not matching_titles(sheet, tables):
        file, _, layer = sheet.rpartition("/")
        if len(holders := matching_titles(file, layered)) == 1:
            return holders[0], layer
        if len(layered) == 1:
            return layered[0], sheet
    tables = chosen_titles(name, sheet, tables)
    if not tables:
        raise DataError(f"{name} holds no table.")
    if len(tables) > 1:
        inner = f" A sheet or layer within one is named as in {layered[0]}/name." if layered else ""
        raise DataError(
            f"{name} holds several tables ({some(tables, 12)}). Name one with sheet=.{inner}"
        )
    return tables[0], None


def _is_shapefile(member: str) -> bool:
    return member.lower().endswith(".shp")


def _read_parquet(name: str, content: bytes) -> pd.DataFrame:
    from pyarrow import parquet

    description = parquet.read_metadata(io.BytesIO(content))
    refuse_large(name, cells=description.num_rows * description.num_columns)
    has_geometry = b"geo" in (description.metadata or {})
    read = geopandas.read_parquet if has_geometry else pd.read_parquet
    return with_index_as_columns(read(io.BytesIO(content)))


def with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn a named index into columns, and drop an index that has no name."""
    return frame.reset_index(drop=not any(frame.index.names))

"""Opening a file by what it holds, whatever its name."""

import io
import json
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import TypeAlias

import geopandas
import numpy as np
import pandas as pd
import shapely.geometry

from spatialreg_env.data.code_pages import latin_code_page_doubts, refuse_other_scripts
from spatialreg_env.data.text import decode
from spatialreg_env.errors import DataError, OptionError, SpatialRegError, some, suggestion
from spatialreg_env.reading.delimited import read_delimited
from spatialreg_env.reading.formats import apply_formats, column_number
from spatialreg_env.reading.geo_eas import read_geo_eas
from spatialreg_env.reading.old_excel import failed_in_xls
from spatialreg_env.reading.placemarks import declared_encoding, is_kml_or_gpx, read_kml_or_gpx
from spatialreg_env.reading.sheet import FailedCell, MergedCells, Sheet, refuse_large, tidied
from spatialreg_env.reading.workbook_marks import failed_in_xlsx, marks_in_ods
from spatialreg_env.space.crs import read_crs

FilePath: TypeAlias = str | os.PathLike[str]
# Text files and workbooks give cells. The other formats have named and typed columns.
Source: TypeAlias = Sheet | pd.DataFrame

# The first bytes of each binary format.
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_ZIP = b"PK\x03\x04"
_GEOPACKAGE = b"SQLite format 3"
_PARQUET = b"PAR1"

_LAYERED_SUFFIXES = (".gpkg", ".xlsx", ".xls", ".ods", ".kml", ".gpx")
_TABLE_SUFFIXES = (*_LAYERED_SUFFIXES, ".shp", ".geojson", ".csv", ".tsv", ".txt", ".parquet")
# The values of a .dbf's language byte that mean "none" and "that of the computer".
_DBF_WITHOUT_CODE_PAGE = (0, 0x57)
_REQUIRED_SHAPEFILE_PARTS = ("shp", "shx", "dbf")
_SHAPEFILE_PARTS = (*_REQUIRED_SHAPEFILE_PARTS, "prj", "cpg")
_UNSEEN_ERRORS = (
    "In this workbook a cell such as #DIV/0! cannot be told from an empty one. Save it as xlsx."
)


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
    refuse_large(path.name, size=path.stat().st_size)
    with _failures_as_data_errors(path.name):
        if path.suffix.lower() == ".shp":
            return _open_shapefile(path.name, _shapefile_parts(path), encoding)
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
        return _open_workbook(name, content, sheet)
    if content.startswith(_ZIP):
        return _open_zip(name, content, sheet, encoding, is_nested=path is None)
    if content.startswith(_GEOPACKAGE):
        return _open_geopackage(name, content if path is None else str(path.absolute()), sheet)
    if content.startswith(_PARQUET):
        return {name: _read_parquet(name, content)}
    text = decode(content, name, encoding or declared_encoding(content))
    start = text.lstrip()[:2000]
    if is_kml_or_gpx(start):
        return _open_kml_or_gpx(name, text, sheet)
    if (listing := read_geo_eas(name, text)) is not None:
        return {name: listing}
    if start.startswith("{"):
        return {name: _read_geojson(name, text)}
    if not start:
        raise DataError(f"{name} is empty. Check that it was saved.")
    if re.match(r"%PDF|<[?!a-z]", start, re.IGNORECASE):
        raise DataError(f"{name} is a PDF, HTML or XML file. Save its table as CSV or as xlsx.")
    doubts = () if encoding else latin_code_page_doubts(content, name)
    return {name: replace(read_delimited(name, text), notes=doubts)}


def _open_kml_or_gpx(name: str, text: str, sheet: str | int | None) -> dict[str, Source]:
    layers = read_kml_or_gpx(name, text)
    return {title: layers[title] for title in _chosen(name, sheet, list(layers))}


def _chosen(name: str, sheet: str | int | None, titles: list[str]) -> list[str]:
    """Give the one title that `sheet` names or numbers, or all titles if it is None."""
    if sheet is None:
        return titles
    if isinstance(sheet, int) and 0 <= sheet < len(titles):
        return [titles[sheet]]
    matching = _matching(str(sheet), titles)
    if len(matching) != 1:
        raise OptionError(f"{name} has no sheet or layer {sheet!r}. It has: {some(titles, 12)}.")
    return matching


def _matching(typed: str, titles: list[str]) -> list[str]:
    wanted = typed.strip().casefold()
    return [
        title
        for title in titles
        if wanted in (title.strip().casefold(), PurePosixPath(title).name.casefold())
    ]


def _open_workbook(
    name: str, content: bytes, sheet: str | int | None, archive: zipfile.ZipFile | None = None
) -> dict[str, Source]:
    """Read the visible sheets. A hidden one is read only if it is asked for by name."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    titles = [
        metadata.name
        for metadata in book.sheets_metadata
        if metadata.typ == SheetTypeEnum.WorkSheet
        and (metadata.visible == SheetVisibleEnum.Visible or isinstance(sheet, str))
    ]
    sheets: dict[str, Source] = {}
    for title in _chosen(name, sheet, titles):
        worksheet = book.get_sheet_by_name(title)
        refuse_large(name, cells=worksheet.total_height * worksheet.total_width)
        if rows := worksheet.to_python(skip_empty_area=False):
            label = f"{name}, sheet {title}" if len(titles) > 1 else name
            cells = tidied(np.array(rows, dtype=object))
            merged = [
                MergedCells(*first, *last) for first, last in worksheet.merged_cell_ranges or ()
            ]
            failed: list[FailedCell] | None
            if archive is None:
                failed = failed_in_xls(content, book.sheet_names.index(title))
            elif "content.xml" in archive.namelist():
                merged, failed = marks_in_ods(archive, title)
            else:
                apply_formats(archive, title, cells)
                failed = failed_in_xlsx(archive, title)
            height, width = cells.shape
            sheets[title] = Sheet(
                label,
                cells,
                lines=np.arange(1, height + 1),
                merged=tuple(
                    block for block in merged if block.top < height and block.left < width
                ),
                failed=tuple(
                    cell for cell in failed or () if cell.row < height and cell.column < width
                ),
                notes=(_UNSEEN_ERRORS,) if failed is None else (),
            )
    if not sheets:
        raise DataError(f"{name} is empty. Check that it was saved.")
    return sheets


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
        _refuse_wide_sheets(name, archive)
        return _open_workbook(name, content, sheet, archive)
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
    return _open_shapefile(name, parts, encoding)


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
    elif isinstance(sheet, str) and not _matching(sheet, tables):
        file, _, layer = sheet.rpartition("/")
        if len(holders := _matching(file, layered)) == 1:
            return holders[0], layer
        if len(layered) == 1:
            return layered[0], sheet
    tables = _chosen(name, sheet, tables)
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


def _refuse_wide_sheets(name: str, archive: zipfile.ZipFile) -> None:
    """Check each sheet's declared size, since one stray cell in a far corner takes gigabytes."""
    for member in archive.namelist():
        if member.startswith("xl/worksheets/") and member.endswith(".xml"):
            with archive.open(member) as file:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', file.read(4000))
            if corner:
                refuse_large(name, cells=column_number(corner[1].decode()) * int(corner[2]))


def _shapefile_parts(path: Path) -> dict[str, bytes]:
    """Give the contents of the files that make up a shapefile, by their suffix."""
    files = {
        file.suffix.lower()[1:]: file
        for file in path.parent.iterdir()
        if file.stem == path.stem and file.is_file()
    }
    parts = {suffix: file for suffix, file in files.items() if suffix in _SHAPEFILE_PARTS}
    refuse_large(path.name, size=sum(file.stat().st_size for file in parts.values()))
    return {suffix: file.read_bytes() for suffix, file in parts.items()}


def _open_shapefile(name: str, parts: dict[str, bytes], encoding: str | None) -> dict[str, Source]:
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


def _open_geopackage(name: str, file: str | bytes, sheet: str | int | None) -> dict[str, Source]:
    import pyogrio

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # GDAL expects the usual extension.
        layers = [str(layer) for layer, _ in pyogrio.list_layers(file)]
        return {
            layer: _read_with_gdal(name, file, layer=layer)
            for layer in _chosen(name, sheet, layers)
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


def _read_geojson(name: str, text: str) -> geopandas.GeoDataFrame:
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

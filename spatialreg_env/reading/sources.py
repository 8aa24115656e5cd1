"""Opening a file by what it holds, whatever its name."""

import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from spatialreg_env.data.text import decode
from spatialreg_env.errors import DataError, OptionError, SpatialRegError, some, suggestion
from spatialreg_env.reading.delimited import read_delimited
from spatialreg_env.reading.formats import apply_formats, column_number
from spatialreg_env.reading.sheet import Sheet, refuse_large, tidied

Source: TypeAlias = Sheet | pd.DataFrame
_IN_ZIP = (".shp", ".gpkg", ".geojson", ".csv", ".tsv", ".txt", ".xlsx", ".xls", ".parquet")


def open_file(path: Any, sheet: str | int | None, encoding: str | None) -> dict[str, Source]:
    """The sheets or layers of a file by name; only the one asked for, if there is one."""
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"The name of a file is needed here, not a {type(path).__name__}.")
    path = Path(path).expanduser()
    if not path.is_file():
        near = suggestion(path.name, os.listdir(path.parent)) if path.parent.is_dir() else ""
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise DataError(f"{path} {problem}.{near} Give the path of a file on this computer.")
    refuse_large(path.name, size=path.stat().st_size)
    with _damaged(path.name):
        if path.suffix.lower() == ".shp":
            return _shapefile(path, encoding)
        return _by_content(path.name, path.read_bytes(), sheet, encoding, path)


@contextmanager
def _damaged(name: str) -> Iterator[None]:
    """Each format's library has errors of its own."""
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


def _by_content(
    name: str, raw: bytes, sheet: str | int | None, encoding: str | None, path: Path | None = None
) -> dict[str, Source]:
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        return _workbook(name, raw, sheet)
    if raw.startswith(b"PK\x03\x04"):
        return _archive(name, raw, sheet, encoding, nested=path is None)
    if raw.startswith(b"SQLite format 3"):
        return _layers(name, raw if path is None else str(path.absolute()), sheet)
    if raw.startswith(b"PAR1"):
        return {name: _parquet(name, raw)}
    text = decode(raw, name, encoding)
    start = text.lstrip()[:2000]
    if start.startswith("{"):
        return {name: _geojson(name, text)}
    if not start:
        raise DataError(f"{name} is empty. Check that it was saved.")
    if re.match(r"%PDF|<[?!a-z]", start, re.IGNORECASE):
        raise DataError(f"{name} is a PDF, HTML or XML file. Save its table as CSV or as xlsx.")
    return {name: read_delimited(name, text)}


def _chosen(name: str, sheet: str | int | None, offered: list[str]) -> list[str]:
    if sheet is None:
        return offered
    if isinstance(sheet, int) and 0 <= sheet < len(offered):
        return [offered[sheet]]
    wanted = str(sheet).strip().casefold()
    found = [
        n for n in offered if wanted in (n.strip().casefold(), PurePosixPath(n).name.casefold())
    ]
    if len(found) != 1:
        raise OptionError(f"{name} has no sheet or layer {sheet!r}. It has: {some(offered, 12)}.")
    return found


def _workbook(
    name: str, raw: bytes, sheet: str | int | None, archive: zipfile.ZipFile | None = None
) -> dict[str, Source]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    titles = [
        own.name
        for own in book.sheets_metadata
        if own.typ == SheetTypeEnum.WorkSheet
        and (own.visible == SheetVisibleEnum.Visible or isinstance(sheet, str))
    ]
    sheets: dict[str, Source] = {}
    for title in _chosen(name, sheet, titles):
        own = book.get_sheet_by_name(title)
        refuse_large(name, cells=own.total_height * own.total_width)
        if rows := own.to_python(skip_empty_area=False):
            label = f"{name}, sheet {title}" if len(titles) > 1 else name
            cells = tidied(np.array(rows, dtype=object))
            if archive is not None:
                apply_formats(archive, title, cells)
            sheets[title] = Sheet(label, cells, np.arange(1, len(rows) + 1))
    if not sheets:
        raise DataError(f"{name} is empty. Check that it was saved.")
    return sheets


def _archive(
    name: str, raw: bytes, sheet: str | int | None, encoding: str | None, nested: bool
) -> dict[str, Source]:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    refuse_large(f"{name}, unpacked,", size=sum(own.file_size for own in archive.infolist()))
    members = [n for n in archive.namelist() if not PurePosixPath(n).name.startswith(".")]
    if any(n.startswith("xl/workbook.") or n == "content.xml" for n in members):
        _refuse_wide_sheets(name, archive)
        return _workbook(name, raw, sheet, archive)
    tables = [] if nested else [n for n in members if n.lower().endswith(_IN_ZIP)]
    shapes = [n for n in tables if n.lower().endswith(".shp")]
    if sheet is None:
        tables = (
            shapes
            if len(shapes) == 1 and all(n in shapes or n.endswith(".txt") for n in tables)
            else tables
        )
    tables = _chosen(name, sheet, tables)
    if len(tables) != 1:
        found = (
            f"several tables ({some(tables, 12)}). Name one with sheet=" if tables else "no table"
        )
        raise DataError(f"{name} holds {found}.")
    member = tables[0]
    if member not in shapes:
        return _by_content(PurePosixPath(member).name, archive.read(member), None, encoding)
    parts = {n[-3:].lower(): archive.read(n) for n in members if n[:-3] == member[:-3]}
    return _shape_parts(name, parts, encoding)


def _refuse_wide_sheets(name: str, archive: zipfile.ZipFile) -> None:
    """One stray cell in a far corner makes a sheet take gigabytes."""
    for member in archive.namelist():
        if member.startswith("xl/worksheets/") and member.endswith(".xml"):
            with archive.open(member) as file:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', file.read(4000))
            if corner:
                refuse_large(name, cells=column_number(corner[1].decode()) * int(corner[2]))


def _shapefile(path: Path, encoding: str | None) -> dict[str, Source]:
    siblings = [own for own in path.parent.iterdir() if own.stem == path.stem and own.is_file()]
    parts = [own for own in siblings if own.suffix.lower()[1:] in _SHAPE_PARTS]
    refuse_large(path.name, size=sum(own.stat().st_size for own in parts))
    contents = {own.suffix.lower()[1:]: own.read_bytes() for own in parts}
    return _shape_parts(path.name, contents, encoding)


_SHAPE_PARTS = ("shp", "shx", "dbf", "prj", "cpg")


def _shape_parts(name: str, parts: dict[str, bytes], encoding: str | None) -> dict[str, Source]:
    if lacking := [f".{part}" for part in _SHAPE_PARTS[:3] if part not in parts]:
        raise DataError(
            f"{name} is a shapefile without its {' and '.join(lacking)}. Keep its files together."
        )
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for suffix in set(parts) & set(_SHAPE_PARTS):
            archive.writestr(f"layer.{suffix}", parts[suffix])
    return {name: _vector(name, packed.getvalue(), encoding=encoding)}


def _layers(name: str, source: str | bytes, sheet: str | int | None) -> dict[str, Source]:
    import pyogrio

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # GDAL expects the usual extension.
        layers = [str(layer) for layer, _ in pyogrio.list_layers(source)]
        return {n: _vector(name, source, layer=n) for n in _chosen(name, sheet, layers)}


def _vector(name: str, source: str | bytes, **options: Any) -> pd.DataFrame:
    import pyogrio

    info = pyogrio.read_info(source, **options)
    refuse_large(name, cells=info["features"] * (len(info["fields"]) + 1))
    return pyogrio.read_dataframe(source, **options)


def _geojson(name: str, text: str) -> pd.DataFrame:
    """Read here, since GDAL gives a property one type, and '<0.5' stands among numbers."""
    import json

    import geopandas
    from shapely.geometry import shape

    from spatialreg_env.space.crs import read_crs

    whole = json.loads(text)
    if "type" not in whole:
        raise DataError(f"{name} is JSON, but not GeoJSON. Save its table as CSV or GeoJSON.")
    features = whole.get("features", [whole if "geometry" in whole else {"geometry": whole}])
    table = pd.DataFrame([own.get("properties") or {} for own in features], dtype=object)
    table = table.map(lambda cell: json.dumps(cell) if isinstance(cell, list | dict) else cell)
    shapes = [own.get("geometry") and shape(own["geometry"]) for own in features]
    crs = read_crs((whole.get("crs") or {}).get("properties", {}).get("name"))
    frame = geopandas.GeoDataFrame(table.infer_objects(), geometry=shapes, crs=crs)
    # The standard says degrees, but files in metres without a CRS are common.
    in_degrees = (np.abs(frame.total_bounds) <= [360, 90, 360, 90]).all()
    if in_degrees and (crs is None or crs.equals(4326, ignore_axis_order=True)):
        return frame.set_crs(4326, allow_override=True)
    return frame


def _parquet(name: str, raw: bytes) -> pd.DataFrame:
    import geopandas
    from pyarrow import parquet

    about = parquet.read_metadata(io.BytesIO(raw))
    refuse_large(name, cells=about.num_rows * about.num_columns)
    has_geometry = b"geo" in (about.metadata or {})
    table = (geopandas if has_geometry else pd).read_parquet(io.BytesIO(raw))
    return table.reset_index(drop=not any(table.index.names))

"""The bands of a raster file on this computer."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError, RasterioIOError
from rasterio.windows import Window

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, TooLargeError, suggestion
from spatialreg_env.reading.rasters.band import Band
from spatialreg_env.reading.rasters.signatures import raster_driver
from spatialreg_env.space.crs import read_crs

# Left alone, GDAL keeps the blocks that it has read until they fill 5 % of the computer's memory.
_CACHE_BYTES = 64 * 2**20
_MOST_BLOCK_BYTES = 2**30


@contextmanager
def file_bands(path: str | os.PathLike[str]) -> Iterator[list[Band]]:
    """The bands, which can be read until the context ends. An alpha band is only their mask."""
    path = Path(path).expanduser()
    driver = _driver_of(path)
    try:
        with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
            with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
                file = rasterio.open(path.absolute(), driver=driver)
            with file:
                _check_layout(file, path.name)
                roles = zip(file.indexes, file.colorinterp, strict=True)
                yield [_band(file, i, path) for i, role in roles if role != ColorInterp.alpha]
    except (RasterioError, RasterioIOError) as error:
        # Before rasterio 1.4, the second is no kind of the first.
        cause = " ".join(str(error.__cause__ or error).split())[:200].rstrip(".")
        raise DataError(
            f"Cannot read the raster {path.name}: {cause}. If it is damaged, copy or export it "
            "again."
        ) from error


def _driver_of(path: Path) -> str:
    if not path.is_file():
        hint = suggestion(path.name, os.listdir(path.parent)) if path.parent.is_dir() else ""
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise DataError(f"{path} {problem}.{hint} Give the path of a raster on this computer.")
    driver = raster_driver(path)
    if driver is None:
        raise DataError(
            f"{path.name} cannot be read as a GeoTIFF, an ERDAS image or an ASCII grid. Save a "
            "raster as GeoTIFF, or open it with xarray. Read a table with read_samples."
        )
    for mask in (Path(f"{path}.msk"), Path(f"{path}.MSK")):
        if mask.exists() and raster_driver(mask) != "GTiff":
            raise DataError(f"The mask {mask.name} is not a TIFF. Export {path.name} again.")
    return driver


def _check_layout(file: rasterio.DatasetReader, name: str) -> None:
    if file.transform.is_identity or file.transform.is_degenerate:
        raise DataError(
            f"The raster {name} does not say where its cells lie. Georeference it in a GIS, or "
            "put its world file beside it."
        )
    if file.dtypes[0].startswith("complex"):
        raise DataError(f"The raster {name} holds complex numbers. Save their amplitude instead.")
    if np.prod(file.block_shapes[0]) * np.dtype(file.dtypes[0]).itemsize > _MOST_BLOCK_BYTES:
        raise TooLargeError(
            f"The raster {name} is stored in pieces of over 1 GB, which cannot be read in part. "
            "Save it in tiles, as gdal_translate -co TILED=YES does."
        )


def _band(file: rasterio.DatasetReader, index: int, path: Path) -> Band:
    position = index - 1
    no_data = file.nodatavals[position]

    def read(rows: slice, columns: slice) -> Array:
        stored = file.read(index, window=Window.from_slices(rows, columns), masked=True)
        values = stored.astype(float).filled(np.nan)
        # A file's mask takes the place of its no-data value in GDAL, and here both count.
        values[np.isinf(values) | (values == no_data)] = np.nan
        return values

    return Band(
        name=file.descriptions[position] or None,
        read=read,
        shape=file.shape,
        transform=file.transform,
        crs=read_crs(file.crs.to_wkt()) if file.crs else None,
        stored_type=np.dtype(file.dtypes[position]),
        declares_no_data=MaskFlags.all_valid not in file.mask_flag_enums[position],
        declares_classes=_declares_classes(file, index, path),
        scale=file.scales[position],
        offset=file.offsets[position],
        unit=file.units[position] or file.tags(index).get("units") or file.tags().get("units"),
        is_striped=file.block_shapes[position][1] >= file.width,
    )


def _declares_classes(file: rasterio.DatasetReader, index: int, path: Path) -> bool:
    """Whether there is a colour table, or names for the values."""
    tags = file.tags() | file.tags(index)
    if "flag_meanings" in tags or tags.get("LAYER_TYPE") == "thematic":
        return True
    if file.colorinterp[index - 1] == ColorInterp.palette:
        return True
    # GDAL keeps category names in a file beside the raster, and rasterio does not pass them on.
    companion = Path(f"{path}.aux.xml")
    text = companion.read_text("utf-8", errors="replace") if companion.is_file() else ""
    about_band = text.partition(f'<PAMRasterBand band="{index}"')[2].partition("</PAMRasterBand")[0]
    return "<CategoryNames" in about_band

"""From the ways in which rasters may be given to one named band at a time."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

import xarray as xr

from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, OptionError, some
from spatialreg_env.reading.rasters.arrays import array_bands, dataset_layers
from spatialreg_env.reading.rasters.band import Band
from spatialreg_env.reading.rasters.files import file_bands

OneRaster: TypeAlias = str | os.PathLike[str] | xr.DataArray
# A raster, or a raster and the number or name of one of its bands.
BandLike: TypeAlias = OneRaster | tuple[OneRaster, int | str]
RasterGrid: TypeAlias = OneRaster | xr.Dataset
RastersLike: TypeAlias = Mapping[str, BandLike] | Sequence[OneRaster] | RasterGrid


def named_rasters(rasters: RastersLike) -> dict[str, BandLike]:
    """Each column's name, and the band that fills it."""
    if isinstance(rasters, xr.Dataset):
        return dict(dataset_layers(rasters))
    entries: list[tuple[str, BandLike]]
    if isinstance(rasters, Mapping):
        entries = [(label_of(name), raster) for name, raster in rasters.items()]
    else:
        listed: Sequence = rasters if isinstance(rasters, list | tuple) else [rasters]
        entries = [entry for raster in listed for entry in _own_names(raster)]
    names = [name for name, _ in entries]
    if not names or not all(names):
        raise OptionError("rasters= needs rasters with names, as in {'elevation': 'dem.tif'}.")
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise OptionError(
            f"Several rasters are named {some(repeated)}. Give each a name of its own, as in "
            "{'elevation': 'dem.tif'}."
        )
    return dict(entries)


@contextmanager
def opened_band(name: str, source: BandLike) -> Iterator[Band]:
    """The one band that is meant, which can be read until the context ends."""
    raster, wanted = source if isinstance(source, tuple) and len(source) == 2 else (source, None)
    with _opened_bands(raster, name) as bands:
        names = [band.name for band in bands]
        if wanted is None and len(bands) == 1:
            yield bands[0]
        elif isinstance(wanted, str) and names.count(wanted) == 1:
            yield bands[names.index(wanted)]
        elif isinstance(wanted, int) and 1 <= wanted <= len(bands):
            yield bands[wanted - 1]
        else:
            listed = (f"{i} ({n})" if n else i for i, n in enumerate(names, start=1))
            problem = "several bands" if wanted is None else f"no band {wanted!r}"
            raise OptionError(
                f"The raster {name} has {problem}. Say which of {some(listed, 12)} is meant, as "
                f"in rasters={{{name!r}: (raster, 1)}}."
            )


@contextmanager
def _opened_bands(raster: object, title: str) -> Iterator[list[Band]]:
    if isinstance(raster, xr.DataArray):
        yield array_bands(raster, title)
    elif isinstance(raster, str | os.PathLike):
        with file_bands(raster) as bands:
            yield bands
    else:
        raise OptionError(
            f"The raster {title} is a {type(raster).__name__}. Give the path of a GeoTIFF, or an "
            "xarray DataArray with coordinates."
        )


def _own_names(raster: OneRaster) -> list[tuple[str, BandLike]]:
    """A file of one band is named by its stem, and several bands by their descriptions."""
    own_name = _own_name(raster)
    with _opened_bands(raster, own_name or "given") as bands:
        names = [band.name for band in bands if band.name]
    if len(bands) == 1:
        if own_name is None:
            raise OptionError("The DataArray has no name. Give it one, as in .rename('elevation').")
        return [(own_name, raster)]
    if len(set(names)) < len(bands):
        raise DataError(
            f"The raster {own_name or 'given'} has {len(bands)} bands, without a name for each. "
            "Say which is meant, as in rasters={'red': (raster, 1)} for sample_rasters or grid, or "
            "give the bands descriptions."
        )
    return [(name, (raster, name)) for name in names]


def _own_name(raster: object) -> str | None:
    if isinstance(raster, xr.DataArray):
        name = raster.name or raster.attrs.get("long_name")
        return name if isinstance(name, str) else None
    return Path(raster).stem if isinstance(raster, str | os.PathLike) else None

"""The bands of an xarray DataArray or Dataset."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import rioxarray  # noqa: F401  (gives every array its .rio accessor)
import xarray as xr
from rasterio import Affine

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, some
from spatialreg_env.reading.rasters.band import Band
from spatialreg_env.space.crs import read_crs

_AXIS_NAMES = (("y", "lat", "latitude", "northing"), ("x", "lon", "longitude", "easting"))
_NO_DATA_KEYS = ("_FillValue", "missing_value", "nodata", "nodatavals")


def dataset_layers(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """The variables that vary over the ground, each with the Dataset's CRS."""
    # A Dataset that was saved and reopened holds its CRS as a variable.
    dataset = dataset.set_coords([name for name in dataset.data_vars if dataset[name].ndim == 0])
    layers = {str(name): layer for name, layer in dataset.data_vars.items() if _axes(layer)}
    if not layers:
        raise DataError("The Dataset has no variable over y and x. Rename its dimensions to those.")
    if (crs := dataset.attrs.get("crs")) is None:
        return layers
    return {name: layer.assign_attrs({"crs": crs} | layer.attrs) for name, layer in layers.items()}


def array_bands(array: xr.DataArray, title: str) -> list[Band]:
    """One band, or one for each step along a third dimension."""
    axes = _axes(array)
    if axes is None or array.size == 0:
        raise DataError(
            f"The raster {title} has the dimensions {dict(array.sizes)}, and needs cells over y "
            "and x. Rename them, or check the slice that it came from."
        )
    array = array.squeeze([dim for dim in array.dims if dim not in axes and array.sizes[dim] == 1])
    others = [dim for dim in array.dims if dim not in axes]
    array = array.transpose(*others, *axes)
    if not others:
        return [_band(array, None if array.name is None else str(array.name), title)]
    if others != ["band"]:
        raise DataError(
            f"The raster {title} also varies over {some(others)}. Choose one layer, as in "
            f".isel({others[0]}=0), or take a mean."
        )
    names = array.attrs.get("long_name")
    if not isinstance(names, tuple | list) or len(names) != len(array):
        names = [label if isinstance(label, str) else None for label in array["band"].values]
    return [_band(array[i], name, title, (i, len(array))) for i, name in enumerate(names)]


def _axes(array: xr.DataArray) -> tuple[Hashable, Hashable] | None:
    by_name = {str(dim).lower(): dim for dim in array.dims}
    y, x = (next((by_name[n] for n in names if n in by_name), None) for names in _AXIS_NAMES)
    return None if y is None or x is None else (y, x)


def _band(
    layer: xr.DataArray, name: str | None, title: str, place: tuple[int, int] = (0, 1)
) -> Band:
    """`place` is the layer's position in its array, and the number of layers there."""
    position = _position_in_file(layer, title, *place)
    attrs, encoding = layer.attrs, layer.encoding
    transform, crs = _transform(layer, title), layer.rio.crs
    labels = None
    if not pd.api.types.is_numeric_dtype(layer.dtype):
        codes, words = pd.factorize(layer.to_numpy().ravel(), sort=True)
        labels = tuple(label_of(word) for word in words)
        layer = xr.DataArray(np.where(codes < 0, np.nan, codes).reshape(layer.shape))
    declared = [attrs[key] for key in _NO_DATA_KEYS if attrs.get(key) is not None]
    no_data = np.array([code for codes in declared for code in np.ravel(codes)], dtype=float)
    if layer.dtype == np.float32:
        with np.errstate(over="ignore"):
            no_data = no_data.astype(np.float32)

    def read(rows: slice, columns: slice) -> Array:
        values = layer[rows, columns].to_numpy().astype(float)
        values[np.isinf(values) | np.isin(values, no_data)] = np.nan
        return values

    scale, offset = _packing(attrs, position)
    unit = attrs.get("units")
    return Band(
        name=name,
        read=read,
        shape=(layer.shape[0], layer.shape[1]),
        transform=transform,
        crs=read_crs(crs.to_wkt()) if crs else None,
        stored_type=np.dtype(encoding.get("rasterio_dtype", encoding.get("dtype", layer.dtype))),
        declares_no_data=bool(declared) or encoding.get("_FillValue") is not None,
        declares_classes=labels is not None or "flag_meanings" in attrs,
        scale=scale,
        offset=offset,
        unpacked_by=_packing(encoding, position),
        unit=unit if isinstance(unit, str) else None,
        labels=labels,
    )


def _position_in_file(layer: xr.DataArray, title: str, position: int, layers: int) -> int:
    """Where the lists of scales and offsets hold this band's. A selection keeps them whole."""
    notes = layer.encoding | layer.attrs
    lists = [notes[key] for key in ("scales", "offsets") if key in notes]
    if all(len(set(values)) == 1 for values in lists):
        return 0
    is_numbered = "band" in layer.coords and layer["band"].dtype.kind in "iu"
    if is_numbered and 1 <= int(layer["band"]) <= len(lists[0]):
        return int(layer["band"]) - 1
    if layers == len(lists[0]):
        return position
    raise DataError(
        f"The raster {title} lists a scale for each band of its file, and no longer says which "
        "band it is. Keep its coordinate `band`, or give the file's path and the band's number."
    )


def _packing(notes: dict, position: int) -> tuple[float, float]:
    """A band's scale and offset. rioxarray lists them by band where they differ."""
    scale = notes["scales"][position] if "scales" in notes else notes.get("scale_factor", 1)
    offset = notes["offsets"][position] if "offsets" in notes else notes.get("add_offset", 0)
    return float(scale), float(offset)


def _transform(layer: xr.DataArray, title: str) -> Affine:
    """From the coordinates where there are any, since slicing leaves a stored transform stale."""
    y_name, x_name = layer.dims
    if y_name in layer.coords and x_name in layer.coords and min(layer.shape) > 1:
        (north, height), (west, width) = (_axis(layer, name, title) for name in layer.dims)
        return Affine(width, 0, west, 0, height, north)
    if {"xc", "yc"} <= set(layer.coords) and min(layer.shape) > 1:
        # rioxarray gives a rotated raster the centre of every cell.
        return Affine(*_steps_and_corner(layer["xc"]), *_steps_and_corner(layer["yc"]))
    is_stored = any("GeoTransform" in coordinate.attrs for coordinate in layer.coords.values())
    if not is_stored:
        raise DataError(
            f"The raster {title} does not say where its cells lie. Give it coordinates x and y, "
            "with two or more of each, or use .rio.write_transform()."
        )
    return layer.rio.set_spatial_dims(x_name, y_name).rio.transform()


def _axis(layer: xr.DataArray, name: Hashable, title: str) -> tuple[float, float]:
    """The outer edge of the first cell, and the step to the next."""
    centres = layer[name].to_numpy().astype(float)
    even, step = np.linspace(centres[0], centres[-1], len(centres), retstep=True)
    if not np.abs(centres - even).max() < 0.02 * abs(step):
        raise DataError(
            f"The raster {title} is not evenly spaced in {name}. Sort it, and fill in what is "
            "missing with .reindex(), or resample it with .interp()."
        )
    return float(centres[0] - step / 2), float(step)


def _steps_and_corner(centres: xr.DataArray) -> tuple[float, float, float]:
    """What a coordinate gains with a column and with a row, and its value at the first corner."""
    (first, beside), (below, _) = centres[:2, :2].to_numpy()
    by_column, by_row = beside - first, below - first
    return by_column, by_row, first - (by_column + by_row) / 2

"""Maps that come back from the user, who may have sorted, sliced, or saved and reopened them."""

import numpy as np
import rioxarray  # noqa: F401  (gives every map its .rio accessor)
import xarray as xr
from rasterio import Affine

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError


def north_up(dataset: xr.Dataset) -> xr.Dataset:
    """The map in its CRS, in evenly spaced cells from north to south and from west to east.

    Anything but a raster is returned as it is.
    """
    if not isinstance(dataset, xr.Dataset) or not {"x", "y"} <= set(dataset.dims):
        return dataset
    if "spatial_ref" in dataset.data_vars:
        dataset = dataset.set_coords("spatial_ref")
    if dataset.sizes["x"] == 0 or dataset.sizes["y"] == 0:
        raise DataError(
            "The map has no cells. Its y runs from north to south, so select with "
            "y=slice(north, south)."
        )
    stored = dataset.rio.transform() if 1 in (dataset.sizes["x"], dataset.sizes["y"]) else None
    x, width = _even_axis(dataset["x"].to_numpy(), abs(stored.a) if stored else 1.0)
    y, height = _even_axis(dataset["y"].to_numpy(), abs(stored.e) if stored else 1.0)
    dataset = dataset.transpose(..., "y", "x").sortby(["y", "x"])
    # Rows and columns that were dropped from the middle come back empty.
    for name, centres, side in (("x", x, width), ("y", y[::-1], height)):
        dataset = dataset.reindex(
            {name: centres}, method="nearest", tolerance=side / 2, fill_value={"untrusted": False}
        )
    transform = Affine(width, 0, x[0] - width / 2, 0, -height, y[-1] + height / 2)
    return dataset.rio.write_transform(transform)


def layer_name(layer: xr.Dataset | xr.DataArray) -> str:
    """The depths of a map of one layer, such as "0–0.5 m"."""
    ends = dict.fromkeys(f"{end:g}" for end in _ends_of(layer))
    return f"{'–'.join(ends)} {layer['depth'].attrs.get('units', '')}".strip()


def samples_in_layer(layer: xr.Dataset) -> Array:
    """A mask of a map's samples: those that reach into its layer, or all if it is not of one."""
    if "depth" not in layer.coords or "sample_top" not in layer.attrs:
        return np.ones(np.size(layer.attrs["sample_x"]), dtype=bool)
    top, bottom = _ends_of(layer)
    start, end = (np.atleast_1d(layer.attrs[f"sample_{key}"]).round(9) for key in ("top", "bottom"))
    if top == bottom:
        return (start <= top) & (top <= end)
    # A sample at a point on the edge between two layers counts to the upper one.
    is_on_edge = (start == end) & ((end == bottom) | ((end == 0) & (top == 0)))
    return ((start < bottom) & (end > top)) | is_on_edge


def _ends_of(layer: xr.Dataset | xr.DataArray) -> tuple[float, float]:
    top, bottom = (layer.coords.get(key, layer["depth"]).item() for key in ("top", "bottom"))
    return round(top, 9), round(bottom, 9)


def _even_axis(centres: Array, lone_side: float) -> tuple[Array, float]:
    """Ascending, evenly spaced centres that cover the given ones, and the side of a cell."""
    if len(centres) == 1:
        return centres, lone_side
    steps = round(np.ptp(centres) / np.diff(np.unique(centres)).min())
    return np.linspace(centres.min(), centres.max(), steps + 1), float(np.ptp(centres) / steps)

"""Where the layers of many time steps go: memory, or a NetCDF file written a block at a time."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spatialreg_env.data.output import staged_folder
from spatialreg_env.errors import TooLargeError

_MOST_BYTES = 3e9


def check_room(layers: int, shape: tuple[int, ...], path: Path | None) -> None:
    """Refuse, before any work, what will not fit."""
    size = 8.0 * layers * np.prod(shape, dtype=float)
    if path is None and size > _MOST_BYTES:
        raise TooLargeError(
            f"The result takes {size / 1e9:.1f} GB, and {_MOST_BYTES / 1e9:g} GB is the most in "
            "memory. Pass path='result.nc' to write it to NetCDF instead."
        )
    if path is not None:
        free = shutil.disk_usage(
            next(folder for folder in path.absolute().parents if folder.exists())
        ).free
        if size > free:
            raise TooLargeError(
                f"The result takes {size / 1e9:.1f} GB, and the disk has {free / 1e9:.1f} GB free. "
                "Use fewer targets or times."
            )


@contextmanager
def netcdf_layers(frame: xr.Dataset, names: list[str], path: Path) -> Iterator[dict[str, Any]]:
    """Writes `frame` without the values of these layers, and hands over their places in the file.
    The file appears only if all goes well.
    """
    import netCDF4

    with staged_folder(path.parent) as scratch:
        frame.drop_vars(names).to_netcdf(scratch / path.name, engine="netcdf4")
        with netCDF4.Dataset(scratch / path.name, "a") as file:
            file.set_fill_off()
            for name in names:
                template = frame[name]
                layer = file.createVariable(
                    name, "f8", [str(dim) for dim in template.dims], fill_value=np.nan
                )
                layer.setncatts(
                    {key: value for key, value in template.attrs.items() if key != "_FillValue"}
                )
                if "spatial_ref" in frame.coords:
                    layer.setncattr("grid_mapping", "spatial_ref")
            yield {name: file[name] for name in names}

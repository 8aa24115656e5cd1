"""The volume of each cell of a grid with layers."""

from pyproj import CRS

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError
from spatialreg_env.mapping.locating import cell_centres
from spatialreg_env.mapping.raster import Raster
from spatialreg_env.prediction.model import Model
from spatialreg_env.space.crs import linear_unit, metres_per_unit
from spatialreg_env.space.metric import ground_areas


def cell_volumes(model: Model, raster: Raster, crs: CRS | None) -> Array:
    """In the cube of the unit of the raster's `crs`, or in m³ if that is longitude and latitude."""
    layers, depths = raster.layers, None if model.sites is None else model.sites.depths
    if layers is None or depths is None or (layers.bottom <= layers.top).any():
        raise DataError(
            "A volume needs layers with a thickness. Fit the model with depth=, and make the grid "
            "with grid(…, depths=[0, 0.5, 1])."
        )
    if (layers.top[1:] < layers.bottom[:-1] - 1e-9).any():
        raise DataError("The grid's layers overlap, so some soil would count twice. Part them.")
    to_map_unit = 1.0 if crs is None else depths.source.metres / metres_per_unit(crs)
    thickness = to_map_unit * (layers.bottom - layers.top)[layers.position]
    return raster.width * raster.height * ground_areas(cell_centres(raster), crs) * thickness


def volume_unit(crs: CRS | None) -> str | None:
    """That of `cell_volumes`, if the CRS tells it."""
    if crs is None:
        return None
    return "m³" if crs.is_geographic else f"{linear_unit(crs)}³"

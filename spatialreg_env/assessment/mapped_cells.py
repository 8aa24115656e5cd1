"""Which of the survey's cells have a value in a map."""

import shapely
import xarray as xr

from spatialreg_env._common import Array
from spatialreg_env.assessment.survey import Survey


def is_mapped(survey: Survey, risk: xr.Dataset) -> Array:
    """For each row of `survey.cells`, whether it is neither greyed out nor blank."""
    x, y = shapely.get_coordinates(survey.area.cells.geometry.array).T
    places = {"x": xr.DataArray(x, dims="cell"), "y": xr.DataArray(y, dims="cell")}
    has_mean = risk["mean"].sel(places, method="nearest").notnull()
    return has_mean.transpose(..., "cell").to_numpy().ravel()

"""What the samples themselves show of a limit, with no model."""

import numpy as np
import pandas as pd
import shapely

from spatialreg_env._common import Array
from spatialreg_env.assessment.survey import Survey
from spatialreg_env.data.non_detects import non_detects, over_range
from spatialreg_env.data.table import numbers_in


def exceeds(rows: pd.DataFrame, name: str, limit: float) -> Array:
    """The rows that are known to be over a limit. A result of ">5" is over a limit of 5."""
    values = numbers_in(rows, name)
    is_over = np.where(over_range(rows, name), values >= limit, values > limit)
    return is_over & ~non_detects(rows, name)


def lie_in(survey: Survey, shape: shapely.Geometry) -> Array:
    """The rows whose place is in a shape, or on its edge. The shape is in the CRS of the map."""
    is_inside = survey.rows.geometry.notna().to_numpy().copy()
    is_inside[is_inside] = shapely.intersects_xy(
        shape, *survey.area.on_map(survey.rows[is_inside]).T
    )
    return is_inside


def site_shape(survey: Survey, cell_side: float) -> shapely.Geometry:
    """A cell or a sample that is within one cell of the outline belongs to the site."""
    return survey.area.outline.iloc[0].buffer(cell_side)

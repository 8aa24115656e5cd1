"""The samples, limits and grid of a contaminant study, checked and put in one form."""

from collections.abc import Mapping, Sequence
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely

from spatialreg_env.data.boundary import read_boundary
from spatialreg_env.data.places import plain_table, require_sites
from spatialreg_env.data.rows import unit_of
from spatialreg_env.data.table import label_of, require_frame, series_in
from spatialreg_env.errors import (
    DataError,
    DataWarning,
    OptionError,
    count,
    number,
    some,
    warn,
    which_rows,
)
from spatialreg_env.mapping.grids import grid

_FEWEST = 10


def read_names(data: pd.DataFrame, contaminants: Any, group: Any) -> list[str]:
    """The contaminants' columns, each once."""
    names = list(contaminants) if pd.api.types.is_list_like(contaminants) else [contaminants]
    columns = [*names, *([] if group is None else [group])]
    if not names or not all(isinstance(name, str) for name in columns):
        raise OptionError(
            "Give the contaminants as one or more column names, and group= as one, all as text."
        )
    for name in columns:
        series_in(require_frame(data), name)
    return list(dict.fromkeys(names))


def read_limits(limits: Any, names: list[str], data: pd.DataFrame) -> dict[str, float]:
    """The limit of each contaminant that has one."""
    if limits is None:
        return {}
    if isinstance(limits, pd.DataFrame) and {"substance", "limit", "unit"} <= set(limits):
        rows = limits[limits["substance"].isin(names)]
        if rows.empty or rows["substance"].duplicated().any():
            raise OptionError(
                f"limits= needs one row for each of {some(names)} that has a limit. Select those "
                "rows."
            )
        for name, unit in zip(rows["substance"], rows["unit"], strict=True):
            if unit_of(data, name) != unit:
                raise DataError(
                    f"The limit for {name} is in {unit}, and the samples are in "
                    f"{unit_of(data, name) or 'no stated unit'}. Give limits as a dictionary in "
                    "the samples' own unit, or state that in data.attrs['units']."
                )
        limits = dict(zip(rows["substance"], rows["limit"], strict=True))
    if not isinstance(limits, Mapping) or not set(limits) <= set(names):
        raise OptionError(f"limits= must be a dictionary whose keys are among {some(names, 12)}.")
    return {name: number(f"limits[{name!r}]", value) for name, value in limits.items()}


def read_points(
    data: pd.DataFrame, names: list[str], group: str | None, coords: Sequence[str] | None, crs: Any
) -> tuple[Any, tuple[str, str]]:
    """The samples as a GeoDataFrame in which two columns repeat the geometry, and their names.

    Rows that some model could not use are left out of all, so that the models stay comparable.
    """
    sites = require_sites(data, coords, crs)
    table, axes = plain_table(data, sites)
    points = np.where(sites.missing, None, shapely.points(sites.xy))
    samples = geopandas.GeoDataFrame(table, geometry=points, crs=sites.crs)
    samples.attrs = dict(data.attrs)
    lacking = sites.missing | table[names].isna().all(axis=1).to_numpy()
    if group is not None:
        lacking |= table[group].isna().to_numpy()
    if lacking.any():
        warn(
            f"Left out of everything, for lack of a place, a group or any measurement: "
            f"{count(int(lacking.sum()), 'row')} ({which_rows(table.index[lacking])}).",
            DataWarning,
        )
    samples = samples[~lacking]
    for name in names:
        own = samples.geometry[samples[name].notna().to_numpy()]
        if len(own.drop_duplicates()) < _FEWEST or own.union_all().convex_hull.area == 0:
            raise DataError(
                f"{name} needs samples at {_FEWEST} or more places that are not all on a line. "
                "Leave it out, or check the coordinates."
            )
    return samples, axes


def read_cells(boundary: Any, crs: Any, samples: Any, group: str | None, cells: int) -> Any:
    """The grid, with each cell's group if the boundary has that column."""
    area = read_boundary(boundary, None, crs)
    area.warn_if_apart(shapely.get_coordinates(samples.geometry.array), samples.crs)
    points = grid(area.shape, cell=float(np.sqrt(area.shape.area / cells)), crs=area.crs)
    if group is None or not isinstance(boundary, geopandas.GeoDataFrame) or group not in boundary:
        return points
    shapes = boundary.geometry
    if area.crs is not None:
        shapes = shapes.set_crs(area.given_crs, allow_override=True).to_crs(area.crs)
    point, polygon = shapely.STRtree(np.asarray(shapes.array)).query_nearest(
        np.asarray(points.geometry.array), all_matches=False
    )
    points[group] = boundary[group].to_numpy()[polygon[np.argsort(point)]]
    mapped, sampled = ({*map(label_of, table[group].unique())} for table in (points, samples))
    if mapped - sampled:
        warn(
            f"No sample has the boundary's {group} {some(sorted(mapped - sampled))}: mixed models "
            "map a new level there.",
            DataWarning,
        )
    return points

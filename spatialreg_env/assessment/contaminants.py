"""The application of Toriz (2016), in one call on any table of contaminants."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely

from spatialreg_env.assessment import tables
from spatialreg_env.assessment.study_result import ContaminantStudy
from spatialreg_env.data.boundary import read_boundary
from spatialreg_env.data.rows import unit_of
from spatialreg_env.data.sites import require_sites
from spatialreg_env.data.table import label_of, require_frame, series_in
from spatialreg_env.errors import (
    DataError,
    DataWarning,
    FitWarning,
    OptionError,
    SpatialRegWarning,
    choose,
    count,
    number,
    some,
    warn,
    whole_number,
)
from spatialreg_env.lattice.autocorrelation import moran_by_style
from spatialreg_env.lattice.weights import spatial_weights
from spatialreg_env.mapping.grids import grid
from spatialreg_env.regression.response import BOX_COX_END
from spatialreg_env.sampling.designs import sampling_design
from spatialreg_env.sampling.effective_size import effective_sample_size


def contaminant_study(
    data: pd.DataFrame,
    contaminants: str | Sequence[str],
    *,
    group: str | None = None,
    limits: Mapping[str, float] | pd.DataFrame | None = None,
    boundary: Any = None,
    shift: float = 3.0,
    link: str = "identity",
    cells: int = 112_728,
    seed: int | None = 0,
    coords: Sequence[str] | None = None,
    crs: Any = None,
) -> ContaminantStudy:
    """Explore each contaminant, fit nine models of its trend in space, map them, and size a survey.

    Parameters
    ----------
    data, contaminants
        The samples, and the name of each contaminant's column.
    group
        The column for the mixed models' random intercept, such as the irrigation district.
        Without it they are left out.
    limits
        By contaminant, in its own unit; or rows of `datasets.limits()`, whose units must be those
        in `data.attrs["units"]`. None is applied unless given.
    boundary
        The area to map; by default the samples' convex hull. If it has the column `group`, each
        cell takes its polygon's level.
    shift, link
        The paper adds 3 mg/L to get past zeros, and uses the identity link. Choose a shift that
        suits your own unit.
    cells
        About how many grid points to predict at.
    seed
        For the sampling designs.
    """
    names = [contaminants] if isinstance(contaminants, str) else list(dict.fromkeys(contaminants))
    if not names:
        raise OptionError("contaminants is empty. Name at least one column.")
    for name in [*names, *([] if group is None else [group])]:
        series_in(require_frame(data), name)
    choose("link", link, ("identity", "log", "inverse"))
    shift, by_name = number("shift", shift), _read_limits(limits, names, data)
    samples, axes = _as_points(data, coords, crs)
    notes = [
        f"{shift:g} was added to every value for the fits, and is taken off in maps and shares."
    ] * bool(shift)
    notes += ["No group was given, so the mixed models are left out."] * (group is None)
    if boundary is None:
        boundary = geopandas.GeoSeries([samples.union_all().convex_hull], crs=samples.crs)
        notes.append("With no boundary given, the area is the samples' convex hull.")
    own_crs = None if getattr(boundary, "crs", None) else samples.crs
    points = _cells(
        boundary, own_crs, samples, group, whole_number("cells", cells, least=100), notes
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SpatialRegWarning)
        exploration = pd.DataFrame(
            [tables.describe(name, samples, shift) for name in names],
            pd.Index(names, name="contaminant"),
        )
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        notes.append(message)
        warn(message, DataWarning)
    if (at_end := exploration.index[exploration["lambda"].abs() >= BOX_COX_END]).size:
        notes.append(
            f"For {some(list(at_end))}, λ is at the end of the range searched: no power makes the "
            "shifted values normal."
        )
    fits: dict[tables.Key, Any] = {}
    said: dict[tables.Key, str] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpatialRegWarning)
        w = spatial_weights(samples, "delaunay")
        for name in names:
            found, remarks = tables.fit_models(name, samples, axes, group, shift, link)
            fits |= found
            said |= remarks
        models, shares = (
            tables.model_table(fits, said, w),
            tables.share_table(fits, points, by_name),
        )
        moran = pd.concat(
            {name: moran_by_style(samples[name], w) for name in names}, names=["contaminant"]
        )
    if not models["converged"].all():
        unsound = [" ".join(key) for key in models.index[~models["converged"]]]
        notes.append(
            f"{count(len(unsound), 'fit')} failed or did not converge ({some(unsound)}): see "
            "`models`."
        )
        warn(notes[-1], FitWarning)
    sizes = pd.DataFrame(
        [
            {
                style: round(effective_sample_size(n, rho))
                for style, rho in moran.loc[name, "statistic"].clip(0, 1).items()
            }
            for name, n in exploration["samples"].items()
        ],
        exploration.index,
    )
    n = int(sizes.to_numpy().max())
    designs = {
        kind: sampling_design(boundary, n, kind=kind, seed=seed, crs=own_crs)
        for kind in ("random", "systematic")
    }
    found_tables = {"exploration": exploration, "models": models, "shares": shares, "moran": moran}
    found_tables["sample_sizes"] = pd.concat([exploration["lambda"], sizes], axis=1)
    return ContaminantStudy(
        n, tuple(notes), found_tables, fits, designs, by_name, samples, axes, points
    )


def _read_limits(limits: Any, names: list[str], data: pd.DataFrame) -> dict[str, float]:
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


def _as_points(
    data: pd.DataFrame, coords: Sequence[str] | None, crs: Any
) -> tuple[Any, tuple[str, str]]:
    """The samples as a GeoDataFrame in which two columns repeat the geometry, and their names."""
    sites = require_sites(data, coords, crs)
    axes = sites.names or ("east", "north")
    table = pd.DataFrame(data).drop(columns=getattr(data, "active_geometry_name", None) or [])
    table = table.assign(**dict(zip(axes, sites.xy.T, strict=True)))
    # These two come first, so that they are the ones found to hold the geometry.
    table = table[[*axes, *(name for name in table if name not in axes)]]
    points = np.where(sites.missing, None, shapely.points(sites.xy))
    samples = geopandas.GeoDataFrame(table, geometry=points, crs=sites.crs)
    samples.attrs = dict(data.attrs)
    return samples, axes


def _cells(
    boundary: Any, crs: Any, samples: Any, group: str | None, cells: int, notes: list[str]
) -> Any:
    area = read_boundary(boundary, None, crs)
    area.warn_if_apart(shapely.get_coordinates(samples.geometry.array), samples.crs)
    points = grid(area.shape, cell=float(np.sqrt(area.shape.area / cells)), crs=area.crs)
    if group is None:
        return points
    if not isinstance(boundary, geopandas.GeoDataFrame) or group not in boundary:
        notes.append(
            f"The boundary has no column {group}, so mixed models map a level that was not sampled."
        )
        return points
    shapes = boundary.geometry if boundary.crs is None else boundary.geometry.to_crs(area.crs)
    point, polygon = shapely.STRtree(np.asarray(shapes.array)).query_nearest(
        np.asarray(points.geometry.array), all_matches=False
    )
    points[group] = boundary[group].to_numpy()[polygon[np.argsort(point)]]
    strangers = set(map(label_of, points[group].unique())) - set(
        map(label_of, samples[group].unique())
    )
    if strangers:
        notes.append(
            f"No sample has the boundary's {group} {some(sorted(strangers))}: mixed models map a "
            "new level there."
        )
        warn(notes[-1], DataWarning)
    return points

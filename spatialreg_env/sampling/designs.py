"""Where to take the next samples."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import geopandas
import numpy as np
import pandas as pd
import shapely

from spatialreg_env._common import Array
from spatialreg_env.data.boundary import BoundaryLike, read_boundary
from spatialreg_env.data.output import refuse_to_replace, staged_folder
from spatialreg_env.data.places import find_sites
from spatialreg_env.data.rows import complete_rows
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import (
    DataError,
    OptionError,
    TooLargeError,
    choose,
    number,
    whole_number,
)
from spatialreg_env.reading.outlines import opened_boundary
from spatialreg_env.reading.sources import FilePath
from spatialreg_env.sampling import layouts
from spatialreg_env.space.crs import (
    CRSLike,
    longitude_latitude,
    metres_per_unit,
    read_crs,
    reproject,
)
from spatialreg_env.space.geometry import has_geometry
from spatialreg_env.space.nearest import typical_spacing
from spatialreg_env.space.outlines import Boundary

if TYPE_CHECKING:
    import xarray as xr

_MOST_POINTS = {
    "random": 1_000_000,
    "systematic": 100_000,
    "square": 100_000,
    "triangular": 100_000,
    "coverage": 5000,
    "infill": 5000,
}


def sampling_design(
    boundary: BoundaryLike | FilePath,
    n: int | None = None,
    *,
    kind: str = "coverage",
    spacing: float | None = None,
    existing: pd.DataFrame | None = None,
    risk: "xr.Dataset | None" = None,
    seed: int | None = None,
    path: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> geopandas.GeoDataFrame:
    """Choose where to sample inside a boundary.

    The design has exactly `n` points, or is a grid with a given `spacing`. Infill points are not
    representative of the area, so use them for a map, and not for its mean.

    Parameters
    ----------
    boundary
        The area, as polygons, as a table of the corners of one, or as the path of a file with
        either.
    n
        The number of points.
    kind
        The layout. "coverage" spreads the points over the gaps between `existing` samples. "random"
        places them independently. "systematic" or "square" is a grid with a random start, and
        "triangular" one of equilateral triangles. "infill" goes where a map's exceedance is most in
        doubt, with the most useful point first.
    spacing
        The distance between a grid's neighbouring points, in place of `n`, as from
        `hotspot_spacing`. It is in the unit of the boundary's CRS, or in metres for longitude and
        latitude. The grid then has a random start and angle.
    existing
        The samples that were taken already, for "coverage" and "infill". For "infill" the default
        is those behind the map.
    risk
        The result of `predict_map` with a limit, for "infill". If it has layers, each cell counts
        by its most doubtful one, whose `top` and `bottom` the points then carry.
    seed
        The seed of the random draws. The same seed gives the same result, and None a new one.
    path
        A `.csv` or `.gpkg` file in which to save the points too.
    overwrite
        Whether a file that exists may be replaced.
    coords
        The two coordinate columns, east first, of a boundary or of existing samples that are plain
        tables.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    GeoDataFrame
        The points, in the boundary's CRS, with the columns `id`, `x` and `y`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> area = sre.datasets.meuse_area()
    >>> points = sre.sampling_design(area, 35, kind="systematic", seed=1)
    >>> len(points), bool(points.within(area.geometry.iloc[0]).all())
    (35, True)
    """
    kind = choose("kind", kind, _MOST_POINTS)
    n, spacing = _checked_size(n, spacing, kind)
    if (risk is None) == (kind == "infill"):
        raise OptionError(
            "kind='infill' and risk=, a map from predict_map(…, limit=…), go together."
        )
    if existing is not None and kind in ("random", *layouts.GRID_STEPS):
        raise OptionError(f"A {kind} design takes no account of existing=. Use kind='coverage'.")
    file = None if path is None else _checked_path(Path(path), overwrite)
    boundary = opened_boundary(boundary, crs, coords)
    crs_is_for_samples = existing is not None and getattr(boundary, "crs", None) is not None
    area = read_boundary(boundary, coords, None if crs_is_for_samples else crs)
    taken = None if existing is None else _existing_places(existing, area, coords, crs)
    shape = _just_inside(area)
    random = np.random.default_rng(seed)
    extra_columns: dict[str, Array] = {}
    if spacing is not None:
        _refuse_too_many(shape.area / spacing / spacing / layouts.area_per_node(1, kind), kind)
        xy = layouts.spaced_points(shape, spacing, random, kind)
    elif risk is not None:
        xy, extra_columns = _infill(shape, area, risk, n, taken)
    elif kind == "coverage":
        xy = layouts.coverage_points(shape, n, np.empty((0, 2)) if taken is None else taken, random)
        # They are numbered from north to south.
        xy = xy[np.lexsort([xy[:, 0], -xy[:, 1]])]
    elif kind in layouts.GRID_STEPS:
        xy = layouts.systematic_points(shape, n, random, kind)
    else:
        xy = layouts.random_points(shape, n, random)
    xy = area.as_given(xy)
    columns = {"id": np.arange(1, len(xy) + 1), "x": xy[:, 0], "y": xy[:, 1], **extra_columns}
    points = geopandas.GeoDataFrame(columns, geometry=shapely.points(xy), crs=area.given_crs)
    if file is not None:
        _save(points, file)
    return points


def _checked_size(n: object, spacing: object, kind: str) -> tuple[int, float | None]:
    """The number of points, which is 0 if the spacing decides it; and the spacing."""
    if (n is None) == (spacing is None):
        raise OptionError("Give either n, the number of points, or spacing= for a grid.")
    if spacing is None:
        size = whole_number("n", n, least=1)
        _refuse_too_many(size, kind)
        return size, None
    if kind not in layouts.GRID_STEPS:
        raise OptionError("spacing= is for a grid. Give kind='systematic' or kind='triangular'.")
    return 0, number("spacing", spacing, above=0)


def _refuse_too_many(points: float, kind: str) -> None:
    if points > _MOST_POINTS[kind]:
        raise TooLargeError(
            f"A {kind} design can have {_MOST_POINTS[kind]:,} points, not {points:,.0f}. Use "
            "fewer, or kind='random'."
        )


def _just_inside(area: Boundary) -> shapely.Geometry:
    """The shape less a hair, so that rounding or a change of CRS cannot put a point outside."""
    margin = 1e-6 * np.sqrt(area.shape.area)
    if area.crs is not None and area.crs != area.given_crs:
        margin = max(margin, 0.1 / metres_per_unit(area.crs))
    return area.shape.buffer(-margin, join_style="mitre")


def _existing_places(
    existing: pd.DataFrame, area: Boundary, coords: Sequence[str] | None, crs: "CRSLike | None"
) -> Array:
    """The existing samples, in the CRS in which the design is laid out."""
    table = require_frame(existing, "existing")
    if has_geometry(table):
        sites = find_sites(table, coords=None, crs=None)
    else:
        sites = find_sites(table, coords or ("x", "y"), crs)
    assert sites is not None
    xy = sites.xy[complete_rows(table.index, {"coordinates": sites.missing}).used]
    area.warn_if_apart(xy, sites.crs)
    return _placed_in(area, xy, sites.crs)


def _placed_in(area: Boundary, xy: Array, crs: "CRSLike | None") -> Array:
    """The points that have a place in the area's CRS. Without their own they are in the given."""
    xy = reproject(xy, crs or area.given_crs, area.crs)
    return xy[~np.isnan(xy).any(axis=1)]


def _infill(
    shape: shapely.Geometry, area: Boundary, risk: "xr.Dataset", n: int, taken: Array | None
) -> tuple[Array, dict[str, Array]]:
    """The cells of a map that are most worth sampling, and what the map says of them."""
    from spatialreg_env.data.saved_maps import north_up

    if "p_exceed" not in getattr(risk, "data_vars", ()):
        raise OptionError("risk= must be the result of predict_map with limit=.")
    risk = north_up(risk)
    map_crs = read_crs(risk.rio.crs.to_wkt()) if risk.rio.crs else area.given_crs
    chances = risk["p_exceed"]
    if "depth" in chances.dims:
        chances = chances.isel(depth=abs(chances - 0.5).fillna(1).argmin("depth"))
    layer = chances.to_numpy()
    rows, columns = np.nonzero(np.isfinite(layer))
    cells = reproject(np.column_stack([risk["x"][columns], risk["y"][rows]]), map_crs, area.crs)
    inside = shapely.contains_xy(shape, *cells.T)
    cells, p_exceed = cells[inside], layer[rows, columns][inside]
    if len(cells) < max(n, 2):
        raise DataError(
            f"The map has {len(cells):,} cells inside the boundary, too few for {n} points. Use a "
            "finer grid, and see that both are in the same place."
        )
    if taken is None:
        axes = [np.atleast_1d(risk.attrs.get(name, [])) for name in ("sample_x", "sample_y")]
        taken = _placed_in(area, np.column_stack(axes), risk.attrs.get("sample_crs") or map_crs)
    cell_side = typical_spacing(cells)
    chosen = layouts.infill_points(cells, p_exceed, cell_side**2, n, taken)
    ends = {
        name: chances[name].broadcast_like(chances).to_numpy()[rows, columns][inside][chosen]
        for name in ("top", "bottom")
        if name in chances.coords
    }
    return cells[chosen], {"p_exceed": p_exceed[chosen], **ends}


def _checked_path(path: Path, overwrite: bool) -> Path:
    if path.suffix.lower() not in (".csv", ".gpkg"):
        raise OptionError(f"Cannot save as {path.name}. Give a name that ends in .csv or .gpkg.")
    if not overwrite:
        refuse_to_replace([path], "overwrite=True")
    return path


def _save(points: geopandas.GeoDataFrame, path: Path) -> None:
    with staged_folder(path.parent) as scratch:
        if path.suffix.lower() == ".gpkg":
            points.to_file(scratch / path.name, driver="GPKG")
            return
        table = pd.DataFrame(points.drop(columns="geometry"))
        degrees = longitude_latitude(table[["x", "y"]].to_numpy(), points.crs)
        if degrees is not None:
            # A CSV file carries no CRS, and a GPS receiver wants these.
            table = table.assign(longitude=degrees[:, 0], latitude=degrees[:, 1])
        table.to_csv(scratch / path.name, index=False)

"""Where to take the next samples."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.data.boundary import read_boundary
from spatialreg_env.data.output import refuse_to_replace, staged_folder
from spatialreg_env.data.places import find_sites
from spatialreg_env.data.rows import complete_rows
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import (
    DataError,
    OptionError,
    TooLargeError,
    choose,
    whole_number,
)
from spatialreg_env.sampling import layouts
from spatialreg_env.space.crs import read_crs, reproject
from spatialreg_env.space.geometry import has_geometry
from spatialreg_env.space.outlines import Boundary

_MOST_POINTS = {"random": 1_000_000, "systematic": 100_000, "coverage": 5000, "infill": 5000}


def sampling_design(
    boundary: Any,
    n: int,
    *,
    kind: str = "coverage",
    existing: pd.DataFrame | None = None,
    risk: Any = None,
    seed: int | None = None,
    path: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    coords: Sequence[str] | None = None,
    crs: Any = None,
) -> geopandas.GeoDataFrame:
    """Place exactly `n` sampling points inside a boundary.

    Parameters
    ----------
    boundary
        As in `grid`. The points come back in its CRS, with columns `id`, `x` and `y`.
    kind
        "random"; "systematic", a square grid with a random start; "coverage", which spreads
        the points over the gaps between `existing` samples; or "infill", where a map's
        exceedance is most in doubt, in order of use.
    existing
        Samples already taken. For "infill" the default is those behind the map.
    risk
        For "infill": the result of `predict_map` with a limit.
    path, overwrite
        Also save the points, as .csv or .gpkg. A file that exists is kept unless `overwrite`.
    coords, crs
        For a boundary or existing samples that are plain tables.

    >>> import spatialreg_env as sre
    >>> len(sre.sampling_design(sre.datasets.meuse_area(), 35, kind="systematic", seed=1))
    35
    """
    kind, n = choose("kind", kind, _MOST_POINTS), whole_number("n", n, least=1)
    if n > _MOST_POINTS[kind]:
        raise TooLargeError(
            f"A {kind} design can have {_MOST_POINTS[kind]:,} points. Use fewer, or kind='random'."
        )
    if (risk is None) == (kind == "infill"):
        raise OptionError(
            "kind='infill' and risk=, a map from predict_map(…, limit=…), go together."
        )
    if existing is not None and kind in ("random", "systematic"):
        raise OptionError(f"A {kind} design takes no account of existing=. Use kind='coverage'.")
    file = None if path is None else _checked_path(Path(path), overwrite)
    for_samples_only = existing is not None and getattr(boundary, "crs", None) is not None
    area = read_boundary(boundary, coords, None if for_samples_only else crs)
    random = np.random.default_rng(seed)
    taken = None if existing is None else _places(existing, area, coords, crs)
    # A hair inside, so that rounding or a change of CRS cannot put a point outside.
    margin = max(1e-6 * np.sqrt(area.shape.area), 0.1 * (area.crs != area.given_crs))
    shape, extra = area.shape.buffer(-margin, join_style="mitre"), {}
    if kind == "infill":
        xy, extra["p_exceed"] = _infill(shape, area.crs, risk, n, taken)
    elif kind == "coverage":
        xy = layouts.coverage_points(shape, n, np.empty((0, 2)) if taken is None else taken, random)
        xy = xy[np.lexsort([xy[:, 0], -xy[:, 1]])]
    else:
        xy = (layouts.random_points if kind == "random" else layouts.systematic_points)(
            shape, n, random
        )
    xy = reproject(xy, area.crs, area.given_crs)
    columns = {"id": np.arange(1, n + 1), "x": xy[:, 0], "y": xy[:, 1], **extra}
    points = geopandas.GeoDataFrame(columns, geometry=shapely.points(xy), crs=area.given_crs)
    if file is not None:
        _save(points, file)
    return points


def _places(
    existing: pd.DataFrame, area: Boundary, coords: Sequence[str] | None, crs: Any
) -> Array:
    """Existing samples in the boundary's working CRS."""
    table = require_frame(existing, "existing")
    sites = (
        find_sites(table, None, None)
        if has_geometry(table)
        else find_sites(table, coords or ("x", "y"), crs)
    )
    assert sites is not None
    xy = sites.xy[complete_rows(table.index, {"coordinates": sites.missing}).used]
    area.warn_if_apart(xy, sites.crs)
    xy = reproject(xy, sites.crs or area.given_crs, area.crs)
    return xy[~np.isnan(xy).any(axis=1)]


def _infill(shape: Any, crs: Any, risk: Any, n: int, taken: Array | None) -> tuple[Array, Array]:
    import rioxarray  # noqa: F401  (gives the map its .rio accessor)

    if "p_exceed" not in getattr(risk, "data_vars", ()):
        raise OptionError("risk= must be the result of predict_map with limit=.")
    map_crs = read_crs(risk.rio.crs and risk.rio.crs.to_wkt())
    chance = risk["p_exceed"].transpose("y", "x").to_numpy()
    rows, columns = np.nonzero(np.isfinite(chance))
    cells = reproject(np.column_stack([risk["x"][columns], risk["y"][rows]]), map_crs, crs)
    inside = shapely.contains_xy(shape, *cells.T)
    cells, chance = cells[inside], chance[rows, columns][inside]
    if len(cells) < max(n, 2):
        raise DataError(
            f"The map has {len(cells):,} cells inside the boundary, too few for {n} points. Use a "
            "finer grid, and see that both are in the same place."
        )
    if taken is None:
        known = [np.atleast_1d(risk.attrs.get(f"sample_{axis}", [])) for axis in "xy"]
        taken = reproject(
            np.column_stack(known), read_crs(risk.attrs.get("sample_crs")) or map_crs, crs
        )
    spacing = np.median(KDTree(cells).query(cells[:: 1 + len(cells) // 500], 2)[0][:, 1])
    chosen = layouts.infill_points(cells, chance, spacing**2, n, taken)
    return cells[chosen], chance[chosen]


def _checked_path(path: Path, overwrite: bool) -> Path:
    if path.suffix.lower() not in (".csv", ".gpkg"):
        raise OptionError(f"Cannot save as {path.name}. Give a name that ends in .csv or .gpkg.")
    refuse_to_replace([] if overwrite else [path], "overwrite=True")
    return path


def _save(points: geopandas.GeoDataFrame, path: Path) -> None:
    with staged_folder(path.parent) as scratch:
        if path.suffix.lower() == ".gpkg":
            points.to_file(scratch / path.name, driver="GPKG")
            return
        table = pd.DataFrame(points.drop(columns="geometry"))
        if points.crs is not None:
            # A CSV file carries no CRS, and a GPS receiver wants these.
            degrees = points.geometry.to_crs(4326)
            table = table.assign(longitude=degrees.x, latitude=degrees.y)
        table.to_csv(scratch / path.name, index=False)

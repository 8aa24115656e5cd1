"""Polygons as targets: the mean over each area, its error, and the share of it over a limit."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import (
    DataError,
    PredictionWarning,
    count,
    warn,
    which_rows,
)
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.model import Model
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.space.geometry import has_geometry, is_points
from spatialreg_env.space.sites import Sites

_POINTS = 400
_MOST_JOINT = 1200


def correlation_at(model: Model, targets: Targets) -> Array:
    """The correlation of the errors in η, between targets that can all be predicted."""
    covariance = model.error_covariance(targets)
    sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    return np.clip(covariance / sd[:, None] / sd, -1, 1)


def evenly(xy: Array, most: int) -> Array:
    """Positions of at most so many points, spread as all of them are."""
    if len(xy) <= most:
        return np.arange(len(xy))
    # A tree's leaves run through space in compact patches.
    return KDTree(xy, leafsize=2).indices[((np.arange(most) + 0.5) * len(xy) / most).astype(int)]


def predict_areas(
    model: Model,
    zones: pd.DataFrame,
    grid: pd.DataFrame | None,
    limit: float | None,
    interval: float | None,
    link_scale: bool,
) -> pd.DataFrame:
    """The table that `predict` returns for polygons."""
    import shapely

    points, owner = (
        _filled(zones, model.sites)
        if grid is None
        else _cells_in(zones, require_frame(grid, "grid"))
    )
    names = ["mean", "se", "sd"] + ["lower", "upper"] * (interval is not None)
    table = np.full((len(zones), len(names) + 2 * (limit is not None)), np.nan)
    if len(points):
        model.warn_of_area_errors()
        targets = model.read_targets(points, for_samples=limit is not None)
        distribution = model.distribution_at(targets)
        model.warn_of_unreached(targets, np.isnan(distribution.eta))
        mean, se, _ = distribution.moments(link_scale=link_scale)
        measured = distribution.moments() if link_scale and limit is not None else (mean, se)
        chance = None if limit is None else distribution.exceedance(limit)
        xy = shapely.get_coordinates(points.geometry.array)
    for zone, rows in pd.Series(owner).groupby(owner).indices.items():
        if np.isnan(mean[rows]).any():
            continue
        some = rows[evenly(xy[rows], _MOST_JOINT)]
        correlation = correlation_at(model, targets.take(some))
        area = _Average(distribution, mean, se, rows, some, correlation, link_scale)
        row = [area.mean, area.se, area.se]
        row += (
            []
            if interval is None
            else [area.quantile(0.5 + sign * interval / 2) for sign in (-1, 1)]
        )
        if limit is not None and chance is not None:
            area = _Average(distribution, measured[0], measured[1], rows, some, correlation, False)
            row += [area.exceedance(limit), chance[rows].mean()]
        table[zone] = row
    empty = np.isnan(table[:, 0])
    if empty.any():
        warn(
            f"No prediction for {count(int(empty.sum()), 'polygon')} "
            f"({which_rows(zones.index[empty])}): they hold no point, or one that cannot be "
            "predicted. They are NaN.",
            PredictionWarning,
        )
    return pd.DataFrame(
        table, zones.index, names + ["p_exceed", "share_exceed"] * (limit is not None)
    )


class _Average:
    """The mean of many points' means: normal in a linear model, and otherwise lognormal above the
    least possible value, with the right two moments.
    """

    def __init__(
        self,
        distribution: Predictive,
        mean: Array,
        se: Array,
        rows: Array,
        some: Array,
        correlation: Array,
        link_scale: bool,
    ) -> None:
        self.df, self.mean, self.floor = distribution.df, float(mean[rows].mean()), -np.inf
        if not link_scale and not (
            distribution.transform.is_linear and distribution.link.name == "identity"
        ):
            self.floor = distribution.least_mean
        if np.isfinite(self.floor):
            # Exact for the log: Cov(exp a, exp b) is proportional to exp(Cov(a, b)) − 1.
            spread = (
                np.sqrt(np.log1p((se[some] / np.maximum(mean[some] - self.floor, 1e-300)) ** 2))
                + 1e-100
            )
            root = np.sqrt(np.expm1(spread**2))
            correlation = np.expm1(correlation * np.outer(spread, spread)) / np.outer(root, root)
        total, own, size = se[some] @ correlation @ se[some], se[some] @ se[some], len(some)
        # Between distinct points the subset stands for all; each point with itself counts once.
        between = (total - own) / max(size * (size - 1), 1)
        self.se = float(np.sqrt(max(between + (own / size - between) / len(rows), 0)))

    def _normal(self) -> tuple[float, float]:
        if np.isinf(self.floor):
            return self.mean, self.se + 1e-300
        excess = max(self.mean - self.floor, 1e-300)
        variance = np.log1p((self.se / excess) ** 2)
        return np.log(excess) - variance / 2, np.sqrt(variance) + 1e-300

    def quantile(self, probability: float) -> float:
        centre, spread = self._normal()
        value = centre + spread * special.stdtrit(min(self.df, 1e9), probability)
        return float(value if np.isinf(self.floor) else self.floor + np.exp(value))

    def exceedance(self, limit: float) -> float:
        centre, spread = self._normal()
        value = limit if np.isinf(self.floor) else np.log(max(limit - self.floor, 1e-300))
        return float(
            special.stdtr(
                min(self.df, 1e9), np.clip(centre - value, -1e3 * spread, 1e3 * spread) / spread
            )
        )


def shapes_of(zones: pd.DataFrame) -> Array:
    """The polygons, repaired."""
    import shapely

    kinds = zones.geom_type.dropna()
    if not kinds.str.endswith("Polygon").all():
        raise DataError(
            f"The targets mix kinds of geometry, or are lines ({', '.join(kinds.unique())}). "
            "Predict at points, or over polygons."
        )
    return shapely.make_valid(np.asarray(zones.geometry.array))


def _filled(zones: pd.DataFrame, sites: Sites | None) -> tuple[Any, Array]:
    """Points that fill each polygon evenly and carry its covariates."""
    import geopandas
    import shapely

    shapes = shapes_of(zones)
    found = list(map(points_in, shapes))
    owner, xy = np.repeat(np.arange(len(zones)), [len(own) for own in found]), np.vstack(found)
    table = pd.DataFrame(zones.drop(columns=zones.geometry.name)).iloc[owner]
    if sites is None:
        table = table.assign(
            **{name: axis for name, axis in zip("xy", xy.T, strict=True) if name not in table}
        )
    else:
        # A polygon's own coordinate columns hold one point; the model reads the geometry instead.
        table = table.drop(columns=list(sites.names or ()), errors="ignore")
    return geopandas.GeoDataFrame(table, geometry=shapely.points(xy), crs=zones.crs), owner


def points_in(shape: Any) -> Array:
    """A few hundred points that fill a shape evenly."""
    import shapely

    if shape is None or shape.area == 0:
        return np.empty((0, 2))
    found = []
    for part in shapely.get_parts(shapely.get_parts(shape)):
        if part.area == 0:
            continue
        low, high = np.reshape(part.bounds, (2, 2))
        # Whole cells tile the bounding box, which is exact for a rectangle.
        counts = np.clip(np.rint((high - low) / np.sqrt(shape.area / _POINTS)), 1, 2000).astype(int)
        axes = [
            a + (b - a) * (np.arange(n) + 0.5) / n
            for a, b, n in zip(low, high, counts, strict=True)
        ]
        xy = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        xy, due = xy[shapely.contains_xy(part, *xy.T)], _POINTS * part.area / shape.area
        # A small part gets no more points than its area is worth.
        found.append(xy[evenly(xy, round(due))] if len(xy) > 1.15 * due else xy)
    xy = np.vstack(found)
    return xy if len(xy) else shapely.get_coordinates(shape.point_on_surface())


def _cells_in(zones: pd.DataFrame, grid: pd.DataFrame) -> tuple[Any, Array]:
    """The cells of a grid in each polygon; one that is in several appears once for each."""
    import shapely

    if not has_geometry(grid) or not is_points(grid):
        raise DataError(
            "grid= must be a GeoDataFrame of points with the covariates, as from grid()."
        )
    same = zones.crs is None or grid.crs is None or zones.crs == grid.crs
    shapes = shapes_of(zones if same else zones.to_crs(grid.crs))
    owner, rows = shapely.STRtree(np.asarray(grid.geometry.array)).query(shapes, "intersects")
    xy = shapely.get_coordinates(grid.geometry.array)
    cell = np.median(KDTree(xy).query(xy[:: 1 + len(xy) // 500], [2])[0]) ** 2
    held, due = np.bincount(owner, minlength=len(zones)), shapely.area(shapes) / max(cell, 1e-300)
    patchy = (held > 0) & (held + 2 * np.sqrt(due) < 0.8 * due)
    if patchy.any():
        warn(
            f"The grid covers only part of {count(int(patchy.sum()), 'polygon')} "
            f"({which_rows(zones.index[patchy])}), and the results are for that part.",
            PredictionWarning,
        )
    return grid.iloc[rows], owner

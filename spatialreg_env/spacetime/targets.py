"""Where a network is interpolated to: points, a grid or polygons; and the Dataset that results."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.data.table import require_frame, series_in
from spatialreg_env.errors import DataError, DataWarning, count, some, warn, which_rows
from spatialreg_env.mapping.maps import georeferenced, located
from spatialreg_env.mapping.raster import Raster, find_raster
from spatialreg_env.prediction.areas import points_in, shapes_of
from spatialreg_env.space.crs import reproject
from spatialreg_env.space.geometry import has_geometry, is_points
from spatialreg_env.space.sites import Sites, warn_if_far

# The names of the results' own dimensions and layers.
_TAKEN = re.compile(
    "x|y|time|month|year|year_month|season|weekday|hour|period|outline|mean|se|sd|p_exceed|stations"
    "|distance|far|risk|frequency|exceedances|steps|steps_exceeding"
)


@dataclass(frozen=True)
class Targets:
    """Target i is the mean of `points[starts[i] : starts[i + 1]]`, in the stations' metric.

    `xy` has a place for each in the targets' own `crs`.
    """

    points: Array
    starts: Array
    labels: pd.Index
    xy: Array
    crs: Any = None
    raster: Raster | None = None
    are_areas: bool = False
    boundary: str | None = None
    outlines: Any = None

    @classmethod
    def at(cls, places: Array) -> "Targets":
        """Plain points."""
        return cls(places, np.arange(len(places) + 1), pd.RangeIndex(len(places)), places)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def each(self) -> list[Array]:
        """Each target's points."""
        return np.split(self.points, self.starts[1:-1])

    def averaged(self, values: Array) -> Array:
        """From a row per point to a row per target."""
        if not self.are_areas:
            return values
        return (np.add.reduceat(values, self.starts[:-1]).T / np.diff(self.starts)).T

    def covariances(self, model: VariogramModel, stations: Array) -> tuple[Array, Array]:
        """With the stations, and of each target with itself."""
        if not self.are_areas:
            return model._between(self.points, stations), np.full(len(self), model._variance)
        towards = [model._between(own, stations).mean(axis=0) for own in self.each()]
        return np.array(towards), np.array([model._between(own, own).mean() for own in self.each()])

    def distances(self, stations: Array) -> Array:
        """To the nearest station; for a polygon, on average."""
        return self.averaged(KDTree(stations).query(self.points)[0])

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the Dataset's dimensions in space."""
        return ("y", "x") if self.raster else (str(self.labels.name),)

    @property
    def shape(self) -> tuple[int, ...]:
        """Their sizes."""
        return (len(self.raster.y), len(self.raster.x)) if self.raster else (len(self),)

    def laid_out(self, values: Array, empty: Any = np.nan) -> Array:
        """With the last axis, that of the targets, in that shape."""
        if self.raster is None:
            return values
        cells = np.full((*values.shape[:-1], *self.shape), empty, dtype=values.dtype)
        cells[..., self.raster.rows, self.raster.columns] = values
        return cells

    def dataset(self, layers: dict[str, Any], first: pd.Index, attrs: dict[str, Any]) -> xr.Dataset:
        """The layers, with their coordinates. `first` labels the dimension before those of
        space.
        """
        if self.raster is None:
            places = {name: (self.dims, own) for name, own in zip("xy", self.xy.T, strict=True)}
            if self.are_areas:
                places["outline"] = (self.dims, shapely.to_wkt(self.outlines))
            coords = {first.name: first, self.dims[0]: np.asarray(self.labels), **places}
            return xr.Dataset(
                layers, coords, attrs | ({"crs": self.crs.to_wkt()} if self.crs else {})
            )
        attrs = attrs | ({"boundary": self.boundary} if self.boundary else {})
        coords = {first.name: first, "y": self.raster.y, "x": self.raster.x}
        return georeferenced(xr.Dataset(layers, coords, attrs), self.raster, self.crs)


def read_targets(table: pd.DataFrame, stations: Sites, label: str | None) -> Targets:
    """Points that fill a regular grid become a raster, unless they have a `label`."""
    table = require_frame(table, "targets")
    if has_geometry(table) and not is_points(table):
        targets = _zones(table, stations, label)
    else:
        table, own = located(stations, table, None, None)
        raster = None if label else find_raster(own.xy, table.attrs.get("cell"))
        if raster is not None and not ("cell" in table.attrs or _is_filled(raster)):
            raster = None
        outline = table.attrs.get("boundary") if raster else None
        if outline and not shapely.intersects_xy(
            shapely.from_wkt(outline), *own.xy[len(own.xy) // 2]
        ):
            outline = None
        labels = _labels(
            table.index if label is None else pd.Index(series_in(table, label)), "site"
        )
        places = _in_metric(own.xy, own.crs, stations)
        targets = Targets(
            places, np.arange(len(table) + 1), labels, own.xy, own.crs, raster, boundary=outline
        )
    if len(stations.xy) > 1:
        warn_if_far(stations.metric, targets.points[targets.starts[:-1]])
    return targets


def _is_filled(raster: Raster) -> bool:
    return (
        min(len(raster.x), len(raster.y)) >= 3
        and 4 * len(raster.rows) > len(raster.x) * len(raster.y) > 24
    )


def _labels(index: pd.Index, default: str) -> pd.Index:
    plain = index.map(str) if index.nlevels > 1 else index
    is_free = isinstance(plain.name, str) and plain.name.isidentifier()
    return plain if is_free and not _TAKEN.fullmatch(plain.name) else plain.rename(default)


def _in_metric(xy: Array, crs: Any, stations: Sites) -> Array:
    moved = reproject(xy, crs, stations.crs)
    if np.isnan(moved).any() or (stations.frame is not None and (np.abs(moved) > [360, 90]).any()):
        raise DataError(
            "Some targets have no place in the stations' CRS. Give the targets their own CRS."
        )
    return moved if stations.frame is None else stations.frame.metres(moved)


def _zones(table: Any, stations: Sites, label: str | None) -> Targets:
    if (broken := ~table.geometry.is_valid & table.geometry.notna()).any():
        warn(
            f"Repaired {count(int(broken.sum()), 'polygon')} that crossed itself "
            f"({which_rows(table.index[broken])}).",
            DataWarning,
        )
    shapes, labels = shapes_of(table), table.index
    if label is not None:
        if (names := series_in(table, label)).isna().any():
            raise DataError(
                f"{label} is missing in {which_rows(table.index[names.isna()])}. Fill it, or drop "
                "those."
            )
        codes, labels = pd.factorize(names, sort=True)
        shapes = np.array([shapely.union_all(shapes[codes == i]) for i in range(len(labels))])
        labels = pd.Index(labels, name=label)
    if (empty := ~(shapely.area(shapes) > 0)).any():
        raise DataError(f"Some polygons have no area ({some(labels[empty])}). Drop them.")
    found = list(map(points_in, shapes))
    starts = np.cumsum([0, *map(len, found)])
    inside = shapely.get_coordinates(shapely.point_on_surface(shapes))
    places = _in_metric(np.vstack(found), table.crs, stations)
    return Targets(
        places,
        starts,
        _labels(labels, "zone"),
        inside,
        table.crs or stations.crs,
        are_areas=True,
        outlines=shapes,
    )

"""Where a network is interpolated to: points, a grid or polygons; and the Dataset that results."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from pyproj import CRS
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.covariance.in_depth import covariance_over_ground
from spatialreg_env.covariance.model import Variogram
from spatialreg_env.data.table import require_frame, series_in
from spatialreg_env.errors import DataError, DataWarning, count, some, warn, which_rows
from spatialreg_env.mapping.locating import located
from spatialreg_env.mapping.maps import georeferenced
from spatialreg_env.mapping.raster import Raster, find_raster
from spatialreg_env.prediction.areas import points_in, shapes_of
from spatialreg_env.space.crs import degrees_per_unit
from spatialreg_env.space.geometry import has_geometry, is_points, joined
from spatialreg_env.space.outlines import in_true_lengths
from spatialreg_env.space.sites import Sites, warn_if_far

# The names of the results' own dimensions and layers.
_TAKEN = re.compile(
    "x|y|time|month|year|year_month|season|weekday|hour|period|outline|mean|se|sd|p_exceed|stations"
    "|distance|far|risk|frequency|exceedances|steps|steps_exceeding"
)


@dataclass(frozen=True)
class NetworkTargets:
    """Target i is the mean of `points[starts[i] : starts[i + 1]]`, in the stations' metric.

    `xy` has a place for each in the targets' own `crs`.
    """

    points: Array
    starts: Array
    labels: pd.Index
    xy: Array
    crs: CRS | None = None
    raster: Raster | None = None
    are_areas: bool = False
    boundary: str | None = None
    outlines: Array | None = None

    @classmethod
    def at(cls, places: Array) -> "NetworkTargets":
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

    def covariances(self, model: Variogram, stations: Array) -> tuple[Array, Array]:
        """The targets' covariances with the stations, and their variances."""
        covariance = covariance_over_ground(model)
        if not self.are_areas:
            return covariance.between(self.points, stations), covariance.variances(self.points)
        towards = [covariance.between(points, stations).mean(axis=0) for points in self.each()]
        variances = [covariance.between(points, points).mean() for points in self.each()]
        return np.array(towards), np.array(variances)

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

    def laid_out(self, values: Array, empty: float = np.nan) -> Array:
        """With the last axis, that of the targets, in that shape."""
        if self.raster is None:
            return values
        cells = np.full((*values.shape[:-1], *self.shape), empty, dtype=values.dtype)
        cells[..., self.raster.rows, self.raster.columns] = values
        return cells

    def dataset(self, layers: dict[str, Any], first: pd.Index, attrs: dict[str, Any]) -> xr.Dataset:
        """The layers with their coordinates. `first` labels the dimension before those of space."""
        if self.raster is None:
            places = {"x": (self.dims, self.xy[:, 0]), "y": (self.dims, self.xy[:, 1])}
            if self.are_areas:
                places["outline"] = (self.dims, shapely.to_wkt(self.outlines))
            coords = {first.name: first, self.dims[0]: np.asarray(self.labels), **places}
            return xr.Dataset(
                layers, coords, attrs | ({"crs": self.crs.to_wkt()} if self.crs else {})
            )
        attrs = attrs | ({"boundary": self.boundary} if self.boundary else {})
        coords = {first.name: first, "y": self.raster.y, "x": self.raster.x}
        return georeferenced(xr.Dataset(layers, coords, attrs), self.raster, self.crs)


def read_network_targets(table: pd.DataFrame, stations: Sites, label: str | None) -> NetworkTargets:
    """Points that fill a regular grid become a raster, unless they have a `label`."""
    table = require_frame(table, "targets")
    if has_geometry(table) and not is_points(table):
        targets = _zones(table, stations, label)
    else:
        table, sites = located(stations, table, None, None)
        raster = None if label else find_raster(sites.xy, table.attrs.get("cell"))
        if raster is not None and not ("cell" in table.attrs or _is_filled(raster)):
            raster = None
        outline = table.attrs.get("boundary") if raster else None
        if outline and not shapely.intersects_xy(
            shapely.from_wkt(outline), *sites.xy[len(sites.xy) // 2]
        ):
            outline = None
        labels = _labels(
            table.index if label is None else pd.Index(series_in(table, label)), "site"
        )
        places = _in_metric(sites.xy, sites.crs, stations)
        targets = NetworkTargets(
            places, np.arange(len(table) + 1), labels, sites.xy, sites.crs, raster, boundary=outline
        )
    if len(stations.xy) > 1:
        warn_if_far(stations.metric, targets.points[targets.starts[:-1]])
    return targets


def _is_filled(raster: Raster) -> bool:
    """Whether scattered points fill so much of a lattice that they were meant as a grid."""
    return (
        min(len(raster.x), len(raster.y)) >= 3
        and 4 * len(raster.rows) > len(raster.x) * len(raster.y) > 24
    )


def _labels(index: pd.Index, default: str) -> pd.Index:
    plain = index.map(str) if index.nlevels > 1 else index
    is_free = isinstance(plain.name, str) and plain.name.isidentifier()
    return plain if is_free and not _TAKEN.fullmatch(plain.name) else plain.rename(default)


def _in_metric(xy: Array, crs: CRS | None, stations: Sites) -> Array:
    sites = stations.at(xy, crs)
    is_off_globe = False
    if stations.crs is not None and stations.crs.is_geographic:
        is_off_globe = bool((np.abs(sites.xy[:, 1]) * degrees_per_unit(stations.crs) > 90).any())
    if sites.missing.any() or is_off_globe:
        raise DataError(
            "Some targets have no place in the stations' CRS. Give the targets their own CRS."
        )
    return sites.metric


def _zones(table: pd.DataFrame, stations: Sites, label: str | None) -> NetworkTargets:
    table = table.set_geometry(joined(np.asarray(table.geometry.array), table.crs), crs=table.crs)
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
    true_shapes, true_crs = in_true_lengths(shapes, table.crs or stations.crs)
    fillings = list(map(points_in, true_shapes))
    starts = np.cumsum([0, *map(len, fillings)])
    inside = shapely.get_coordinates(shapely.point_on_surface(shapes))
    places = _in_metric(np.vstack(fillings), true_crs, stations)
    return NetworkTargets(
        places,
        starts,
        _labels(labels, "zone"),
        inside,
        table.crs or stations.crs,
        are_areas=True,
        outlines=shapes,
    )

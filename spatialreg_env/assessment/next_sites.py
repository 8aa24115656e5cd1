"""Where to sample next."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
import xarray as xr
from geopandas import GeoDataFrame, GeoSeries
from rasterio import features
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.settings import Settings
from spatialreg_env.assessment.survey import Survey
from spatialreg_env.sampling.designs import sampling_design
from spatialreg_env.space.crs import reproject


class SitePlan(NamedTuple):
    """`sites` in the samples' CRS. The `rule` behind them is "uncertain", "doubt" or "gaps"."""

    sites: GeoDataFrame
    rule: str


def plan_sites(
    survey: Survey, maps: Sequence[xr.Dataset], outlines: Sequence[GeoDataFrame], settings: Settings
) -> SitePlan:
    """Spread sites over what is uncertain in any of the `outlines`, which go with the `maps`.

    If that has fewer cells than there are sites, they go where a limit is most in doubt. Without
    any map with a limit, they go in the gaps between the samples.
    """
    existing = survey.complete_rows
    if survey.has_cores:
        existing = existing[~existing.geometry.duplicated()]
    outline, count, seed = survey.area.outline, settings.next_sites, settings.seed
    with recorded():
        if not maps:
            rule, points = "gaps", sampling_design(outline, count, existing=existing, seed=seed)
        else:
            chances = _most_doubtful([_chances_to_plan_by(risk) for risk in maps])
            count = min(count, max(int(chances.count()) // 2, 1))
            is_uncertain = _uncertain_cells(chances, outlines)
            if is_uncertain.sum() >= count:
                ground = _ground_of(is_uncertain, chances, outline)
                points = sampling_design(ground, count, existing=existing, seed=seed)
                points = _widest_gap_first(points, survey.area.on_map(existing))
                rule, points = "uncertain", _with_chances(points, chances)
            else:
                rule, risk = "doubt", chances.to_dataset()
                points = sampling_design(
                    outline, count, kind="infill", existing=existing, risk=risk
                )
    x, y = reproject(points[["x", "y"]].to_numpy(), points.crs, existing.crs).T
    table = points.drop(columns="geometry").assign(x=x, y=y)
    sites = GeoDataFrame(table, geometry=shapely.points(x, y), crs=existing.crs or points.crs)
    return SitePlan(sites, rule)


def _chances_to_plan_by(risk: xr.Dataset) -> xr.DataArray:
    """Where the map cannot be trusted, exceeding is wholly in doubt."""
    chances = risk["p_exceed"]
    if "untrusted" not in risk.coords:
        return chances
    return chances.copy(data=np.where(risk["untrusted"], 0.5, chances))


def _most_doubtful(chances: Sequence[xr.DataArray]) -> xr.DataArray:
    """In each cell, the chance of exceeding that is nearest to one half."""
    stack = np.stack(chances)
    nearest = np.nan_to_num(np.abs(stack - 0.5), nan=1).argmin(axis=0, keepdims=True)
    return chances[0].copy(data=np.take_along_axis(stack, nearest, axis=0)[0])


def _uncertain_cells(chances: xr.DataArray, outlines: Sequence[GeoDataFrame]) -> Array:
    """Those that are so in any layer. A cell without its covariates is not among them, since no
    model could use a sample from there.
    """
    has_chance = np.isfinite(chances.to_numpy()).reshape(-1, *chances.shape[-2:]).any(axis=0)
    shapes = np.concatenate([table.geometry[table["zone"] == "uncertain"] for table in outlines])
    shapes = shapes[~shapely.is_empty(shapes)]
    if len(shapes) == 0:
        return np.zeros_like(has_chance)
    is_outside = features.geometry_mask(shapes, has_chance.shape, chances.rio.transform())
    return has_chance & ~is_outside


def _ground_of(is_inside: Array, chances: xr.DataArray, outline: GeoSeries) -> GeoSeries:
    """The part of an outline that some cells of a map cover."""
    transform = chances.rio.transform()
    traced = features.shapes(is_inside.astype(np.uint8), is_inside, transform=transform)
    polygons = [shapely.geometry.shape(polygon) for polygon, _ in traced]
    return outline.intersection(shapely.union_all(shapely.make_valid(polygons)))


def _widest_gap_first(points: GeoDataFrame, samples: Array) -> GeoDataFrame:
    tree = KDTree(samples[np.isfinite(samples).all(axis=1)])
    order = np.argsort(-tree.query(points[["x", "y"]].to_numpy())[0], kind="stable")
    return points.iloc[order].reset_index(drop=True).assign(id=np.arange(1, len(points) + 1))


def _with_chances(points: GeoDataFrame, chances: xr.DataArray) -> GeoDataFrame:
    """Each point with its cell's chance; with layers, that of the most doubtful, and its ends."""
    places = {axis: xr.DataArray(points[axis].to_numpy(), dims="site") for axis in ("x", "y")}
    chances = chances.sel(places, method="nearest")
    if "depth" not in chances.dims:
        return points.assign(p_exceed=chances.to_numpy())
    chances = chances.isel(depth=abs(chances - 0.5).fillna(1).argmin("depth"))
    ends = {end: chances[end].to_numpy() for end in ("top", "bottom")}
    return points.assign(p_exceed=chances.to_numpy(), **ends)

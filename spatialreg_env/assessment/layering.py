"""The depths of an assessment's samples, and the layers in which it is mapped."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame
from pyproj import CRS

from spatialreg_env._common import Array
from spatialreg_env._language import Phrase, figure
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.limits import column_named
from spatialreg_env.assessment.screening import Screening
from spatialreg_env.data.depths import (
    LAYER_COLUMNS,
    UNIT_COLUMN,
    DepthLike,
    depths_like,
    has_layers,
)
from spatialreg_env.data.rows import unit_of
from spatialreg_env.errors import DataError, OptionError, some
from spatialreg_env.mapping.grids import in_layers
from spatialreg_env.mapping.masses import densities_of
from spatialreg_env.reading.roles import listed
from spatialreg_env.reading.sample_depths import INTERVAL_ENDS
from spatialreg_env.space.crs import metres_per_unit
from spatialreg_env.space.depths import Depths, refuse_without_depths
from spatialreg_env.space.sites import Sites, place_codes

_MOST_OWN_LAYERS = 10
# Depths without a unit that go beyond so many metres are often centimetres.
_SUSPECT_DEPTH = 12
_PER_LITRE = re.compile(r"/\s*(m?l|dm3)\b|\bl-1", re.IGNORECASE)


@dataclass(frozen=True)
class DepthRequest:
    """The arguments `depth`, `depths` and `density` of `assess`."""

    depth: DepthLike
    edges: Sequence[float] | None
    density: float | str | None

    @classmethod
    def of(
        cls, depth: DepthLike | None, edges: Sequence[float] | None, density: float | str | None
    ) -> "DepthRequest | None":
        """The request, or None for a survey of one surface."""
        if depth is not None:
            return cls(depth, edges, density)
        if edges is not None or density is not None:
            raise OptionError(
                f"{'density=' if edges is None else 'depths='} needs the samples' own depths. Name "
                "their columns, as in depth=('top', 'bottom')."
            )
        return None

    def is_text_in(self, table: pd.DataFrame) -> bool:
        """Whether one column is named, and the table has text in it."""
        names = listed(self.depth)
        if len(names) != 1 or names[0] in ("z", "Z"):
            return False
        return pd.api.types.infer_dtype(table[column_named(table, names[0])]) == "string"

    def names_in(self, table: pd.DataFrame) -> tuple[str, ...]:
        """The columns as the table spells them. A "z" may be the points' own, and a column of
        intervals such as 0-15 cm stands for the two that the reader made of it.
        """
        if self.is_text_in(table):
            if tuple(listed(table.attrs.get("depth") or [])) == INTERVAL_ENDS:
                return INTERVAL_ENDS
            raise DataError(
                f"{some(listed(self.depth))} holds text, and no depths. Intervals such as 0-15 cm "
                "become numbers in read_samples(…, wide=True); any other text must be replaced."
            )
        return tuple(
            name if name in ("z", "Z") else column_named(table, name) for name in listed(self.depth)
        )


@dataclass(frozen=True)
class Layering:
    """`depths` are those of all rows, from the columns `names`. The `edges` of the layers are in
    the same `unit`, and `cells` has a row for each cell of the area in each layer.

    `has_cores` says that places have samples at several depths; `is_aquifer`, that they are wells.
    """

    names: tuple[str, ...]
    depths: Depths
    edges: Array
    unit: str | None
    cells: GeoDataFrame
    density: float | str | None
    has_cores: bool
    is_aquifer: bool

    @property
    def argument(self) -> str | tuple[str, ...]:
        """What a model takes as `depth=`."""
        return self.names[0] if len(self.names) == 1 else self.names

    @property
    def columns(self) -> list[str]:
        """Those that hold the depths, or may hold their unit."""
        return [*self.names, *(f"{name}_unit" for name in self.names), UNIT_COLUMN]

    @property
    def layer_of_rows(self) -> Array:
        """The layer that holds each row's middle, or -1. An edge counts to the layer above it."""
        middle = self.depths.middle.round(9)
        layer = np.maximum(np.searchsorted(self.edges, middle) - 1, 0)
        return np.where((self.edges[0] <= middle) & (middle <= self.edges[-1]), layer, -1)


def with_depth_columns(rows: GeoDataFrame, depths: Depths) -> GeoDataFrame:
    """Rows whose points have lost their Z get it back as a column, counted downwards."""
    if not depths.source.is_z:
        return rows
    rows = rows.drop(columns=UNIT_COLUMN, errors="ignore")
    return rows.assign(**{depths.source.names[0]: depths.middle})


def flat_grid(grid: pd.DataFrame | None, has_depth: bool, used: list[str]) -> pd.DataFrame | None:
    """One layer of a grid that has several. They must agree in the columns that are `used`."""
    if not isinstance(grid, pd.DataFrame) or not has_layers(grid):
        return grid
    if not has_depth:
        raise OptionError(
            "The grid has layers. Name the samples' depths, as in depth=('top', 'bottom'), or give "
            "a grid without layers."
        )
    first, *others = (layer for _, layer in grid.groupby(list(LAYER_COLUMNS)))
    columns = grid.columns.intersection(["x", "y", "geometry", *used])
    wanted = pd.DataFrame(first[columns]).reset_index(drop=True)
    if not all(
        wanted.equals(pd.DataFrame(part[columns]).reset_index(drop=True)) for part in others
    ):
        raise DataError(
            "The grid's layers differ in their cells, covariates or density, and an assessment "
            "takes those to be the same at every depth. Use predict_map and exceedance_volume."
        )
    return first.drop(columns=[*LAYER_COLUMNS, UNIT_COLUMN], errors="ignore")


def read_layering(
    request: DepthRequest,
    rows: GeoDataFrame,
    sites: Sites,
    is_measured: Array,
    *,
    units: Sequence[str | None],
    cells: GeoDataFrame,
    grid: pd.DataFrame | None,
    screening: Screening,
) -> Layering:
    """The layers that were asked for, or the `grid`'s, or else those that suit the samples.

    `sites` and `is_measured` cover all `rows`, and `units` are those of the contaminants.
    """
    depths = sites.depths
    assert depths is not None
    if not is_measured.any():
        raise DataError("No row has a value, coordinates and a depth. Check those columns.")
    measured, places = depths[is_measured], place_codes(sites.xy[is_measured])
    refuse_without_depths(sites[is_measured].points)
    edges = _edges_of_grid(grid, request, depths) if _is_layered(grid) else request.edges
    if edges is None:
        edges = usual_edges(measured).tolist()
    # This refuses edges that make no layers.
    layered = in_layers(cells, edges)
    if (scale := depths.source.metres / _metres_in(cells.crs)) != 1 and rows.crs is not None:
        layered = in_layers(cells, [scale * edge for edge in edges])

    depths_per_place = pd.Series(measured.middle).groupby(places).nunique()
    has_cores = bool((depths_per_place > 1).mean() >= 0.2)
    layering = Layering(
        names=depths.source.names,
        depths=depths,
        edges=np.array(edges, dtype=float),
        unit=sites.distance_unit,
        cells=layered,
        density=request.density,
        has_cores=has_cores,
        is_aquifer=not has_cores and all(_PER_LITRE.search(unit or "") for unit in units),
    )
    _check_reach(layering, is_measured, screening)
    _check_units(layering, rows, screening)
    return layering


def _is_layered(grid: pd.DataFrame | None) -> bool:
    return isinstance(grid, pd.DataFrame) and has_layers(grid)


def _metres_in(crs: CRS | None) -> float:
    return 1.0 if crs is None else metres_per_unit(crs)


def _edges_of_grid(grid: pd.DataFrame, request: DepthRequest, samples: Depths) -> list[float]:
    if request.edges is not None:
        raise OptionError("The grid has its own layers. Leave depths= out.")
    layers = depths_like(grid, samples.source)
    top, bottom = np.unique(np.column_stack([layers.top, layers.bottom]).round(9), axis=0).T
    if (top[1:] != bottom[:-1]).any():
        raise DataError("The grid's layers overlap or leave gaps. Let each start where one ends.")
    return [*top.tolist(), float(bottom[-1])]


def usual_edges(samples: Depths) -> Array:
    """The samples' own layers if they share a few, and else a few round ones that span them."""
    top, bottom, middle = (
        np.round(ends, 9) for ends in (samples.top, samples.bottom, samples.middle)
    )
    if (bottom > top).all():
        ends, counts = np.unique([top, bottom], return_counts=True)
        shared = ends[counts >= max(3, counts.max() / 8)]
        is_on_shared = np.isin(top, shared) & np.isin(bottom, shared)
        if len(shared) <= _MOST_OWN_LAYERS + 1 and is_on_shared.mean() >= 0.8:
            return np.union1d(shared, ends[[0, -1]])
    elif (bottom == top).all() and len(levels := np.unique(middle)) <= _MOST_OWN_LAYERS:
        between = (levels[1:] + levels[:-1]) / 2
        first, last = max(2 * levels[0] - between[0], 0), 2 * levels[-1] - between[-1]
        return np.round([first, *between, last], 9)

    span = bottom.max() - top.min()
    step, fine = _round_length(span / 4), _round_length(span / 40)
    first = 0.0 if top.min() < step / 2 else fine * np.floor(top.min() / fine + 1e-9)
    last = fine * np.ceil(bottom.max() / fine - 1e-9)
    inner = step * np.arange(np.ceil(first / step + 0.3), np.floor(last / step - 0.3) + 1)
    if np.histogram(middle, [first, *inner, last])[0].max() > 0.6 * len(middle):
        # Most samples are in one of the equal layers, so the layers follow their quantiles.
        inner = fine * np.round(np.quantile(middle, [0.25, 0.5, 0.75, 0.9]) / fine)
    return np.unique(np.round([first, *inner, last], 9))


def _round_length(length: float) -> float:
    lengths = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(length))
    return float(lengths[np.abs(np.log(lengths / length)).argmin()])


def _check_reach(layering: Layering, is_measured: Array, screening: Screening) -> None:
    """Layers may lie where no sample is, and samples where no layer is."""
    edges, samples = layering.edges, layering.depths[is_measured]
    unit = layering.unit or "the unit of the coordinates"
    has_samples = (
        (samples.top.round(9)[:, None] < edges[1:])
        & (samples.bottom.round(9)[:, None] > edges[:-1])
    ).any(axis=0) | np.isin(np.arange(len(edges) - 1), layering.layer_of_rows[is_measured])
    if not has_samples.any() or edges[-1] > 3 * samples.bottom.max():
        raise OptionError(
            f"The layers run from {edges[0]:g} to {edges[-1]:g}, and the samples from "
            f"{samples.top.min():g} to {samples.bottom.max():g}, both in {unit}. Give depths= in "
            "that unit, whatever the samples' columns are in."
        )
    if not has_samples.all():
        empty = [f"{edges[k]:g}–{edges[k + 1]:g}" for k in np.flatnonzero(~has_samples)]
        screening.caveats.append(
            Phrase(
                "These layers have no sample, so their figures rest on the trend in depth, which "
                "cross-validation has not tested there: {layers}.",
                layers=some(empty, 10),
            )
        )
    if beyond := int((layering.layer_of_rows[is_measured] < 0).sum()):
        screening.assume(
            Phrase(
                "Samples above or below the layers: {n}. They count in the models, but the ground "
                "at their depth is in no map and no total.",
                n=beyond,
            )
        )


def _check_units(layering: Layering, rows: GeoDataFrame, screening: Screening) -> None:
    """A slip in the unit of depths or of the density would multiply every volume or mass."""
    deepest = float(np.nanmax(layering.depths.bottom))
    is_stated = UNIT_COLUMN in rows or all(unit_of(rows, name) for name in layering.names)
    is_deep = deepest * layering.depths.source.metres > _SUSPECT_DEPTH
    if is_deep and not is_stated and not layering.is_aquifer:
        screening.caveats.append(
            Phrase(
                "The depths state no unit, so they were taken to be in that of the coordinates, "
                "and to reach {deepest}. If they are in cm, every volume and mass is far too "
                "large: add a column depth_unit that says so, and run this again.",
                deepest=f"{figure(deepest)} {layering.unit or ''}".strip(),
            )
        )
    if layering.density is None:
        return
    if layering.is_aquifer:
        raise OptionError(
            "The samples are of water, so they give no tonnes of soil. Leave density= out."
        )
    with recorded():
        densities_of(layering.density, layering.cells, layering.cells.crs)
    if layering.cells.crs is None:
        screening.assume(
            Phrase("With no reference system, the masses take all lengths to be in metres.")
        )

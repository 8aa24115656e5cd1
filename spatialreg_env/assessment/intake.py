"""From what `assess` and `contaminant_study` are given to a checked `Survey`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from pyproj import CRS

from spatialreg_env._language import Phrase
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.area import AreaRequest, read_area
from spatialreg_env.assessment.covariates import in_grid, read_covariates, what_rows_lack
from spatialreg_env.assessment.layering import (
    DepthRequest,
    flat_grid,
    read_layering,
    with_depth_columns,
)
from spatialreg_env.assessment.limits import Limits, column_named, read_limits
from spatialreg_env.assessment.raster_input import RasterRequest, check_gaps
from spatialreg_env.assessment.screening import Preset, Screening, beyond_samples
from spatialreg_env.assessment.survey import Survey
from spatialreg_env.data.boundary import BoundaryLike
from spatialreg_env.data.depths import LAYER_COLUMNS, MIDDLE
from spatialreg_env.data.places import find_sites, plain_table, require_sites
from spatialreg_env.data.rows import unit_of
from spatialreg_env.data.table import (
    require_frame,
)
from spatialreg_env.decisions.limit_units import checked_unit
from spatialreg_env.errors import (
    DataError,
    DataWarning,
    OptionError,
    some,
    warn,
)
from spatialreg_env.mapping.raster_grids import is_raster, raster_cells
from spatialreg_env.reading.outlines import read_outline
from spatialreg_env.reading.rasters.naming import RasterGrid
from spatialreg_env.reading.roles import listed
from spatialreg_env.reading.sample_depths import INTERVAL_ENDS
from spatialreg_env.reading.samples import read_places_like, read_samples
from spatialreg_env.space.crs import CRSLike
from spatialreg_env.space.sites import Sites

File: TypeAlias = str | os.PathLike[str]


def read_survey(
    preset: Preset,
    data: pd.DataFrame | File,
    contaminants: str | Sequence[str],
    *,
    limits: Limits | None = None,
    covariates: str | Sequence[str] | None = None,
    group: str | None = None,
    boundary: BoundaryLike | File | None = None,
    grid: pd.DataFrame | RasterGrid | None = None,
    rasters: RasterRequest | None = None,
    cell: float | None = None,
    cell_count: int | None = None,
    in_depth: DepthRequest | None = None,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> Survey:
    """Read and check the samples, their limits and covariates, and the area to map.

    The arguments are those of `assess`; `cell_count` is as in `AreaRequest`.
    """
    if isinstance(data, str | os.PathLike):
        data = _read_file(data, in_depth, coords, crs)
        coords = crs = None
    table = require_frame(data)
    sample_crs = crs or getattr(table, "crs", None)
    if isinstance(boundary, str | os.PathLike):
        boundary = read_outline(Path(boundary), sample_crs)
    of_rasters = [] if rasters is None else list(rasters.sources)
    if is_raster(grid):
        # One file may well give both the cells and a covariate.
        grid = raster_cells(grid)[0].drop(columns=of_rasters, errors="ignore")
    elif isinstance(grid, str | os.PathLike):
        grid = read_places_like(grid, sample_crs, coords=coords)

    covariates = [
        name
        for name in listed(covariates if covariates is not None else [])
        if name not in of_rasters
    ]
    contaminants, covariates, group = _read_roles(preset, table, contaminants, covariates, group)
    limits = read_limits(limits, contaminants, table, preset.limit_argument)

    depth = None if in_depth is None else in_depth.names_in(table)
    if depth and (both := set(contaminants) & {*depth, MIDDLE}):
        raise OptionError(f"{some(both)} names the depth, and so cannot be a contaminant too.")
    of_cells = [*covariates, group, in_depth and in_depth.density]
    cells = flat_grid(grid, depth is not None, [str(name) for name in of_cells if name != MIDDLE])
    request = AreaRequest(boundary, cells, cell, cell_count, has_layers=depth is not None)

    screening = Screening(preset)
    likely_crs = request.crs or (None if rasters is None else rasters.crs)
    sites = _locate(table, coords, crs, depth, likely_crs, screening)
    rows, axes = _with_points(table, sites)
    rows.attrs |= _recorded_units(preset, table, contaminants)
    for name in contaminants:
        screening.check_codes(rows, name)
    screening.check_repeats(rows, sites)

    in_every_model = [*axes, *((*depth, MIDDLE) if depth else ())]
    covariates = [name for name in covariates if name not in (*in_every_model, group)]
    if rasters is not None:
        rows = rasters.at_samples(rows, [MIDDLE, *LAYER_COLUMNS] if depth else [], screening)
    covariates = [*in_grid(covariates, rows, request.grid, screening), *of_rasters]
    numbers, classes = read_covariates(rows, covariates, screening)
    of_rasters = [name for name in of_rasters if name in (*numbers, *classes)]
    needed = [*numbers, *classes, *([] if group is None else [group])]
    lacking = what_rows_lack(rows, needed, of_rasters)
    lacking[sites.missing & (lacking == "")] = "depth"
    samples = rows[lacking == ""]
    is_measured = samples[contaminants].notna().any(axis=1).to_numpy()

    area = read_area(request, samples, _sites_of(samples, preset), is_measured, screening)
    if rasters is not None:
        area = replace(area, cells=rasters.at_cells(area.cells))
        check_gaps(of_rasters, rows, area.cells, screening)
    screening.caveats += beyond_samples(samples, area.cells, numbers)
    if group is not None:
        area = area.with_groups(group)
        screening.check_group(samples, area.cells, group)
    layering = None
    if in_depth is not None:
        has_values = rows[contaminants].notna().any(axis=1).to_numpy()
        layering = read_layering(
            in_depth,
            rows,
            sites,
            has_values & (lacking == ""),
            units=[unit_of(rows, name) for name in contaminants],
            cells=area.cells,
            grid=grid,
            screening=screening,
        )
    return Survey(
        preset=preset,
        rows=rows,
        lacking=lacking,
        axes=axes,
        contaminants=tuple(contaminants),
        limits=limits,
        numbers=tuple(numbers),
        classes=tuple(classes),
        group=group,
        area=area,
        caveats=tuple(screening.caveats),
        assumptions=tuple(screening.assumptions),
        layering=layering,
    )


def _read_file(
    path: File, in_depth: DepthRequest | None, coords: Sequence[str] | None, crs: "CRSLike | None"
) -> GeoDataFrame:
    """The samples, with the ends of their intervals if those are wanted and written as text."""
    if in_depth is None:
        return read_samples(path, coords=coords, crs=crs)
    with recorded() as warned:
        samples = read_samples(path, coords=coords, crs=crs)
    names = listed(in_depth.depth)
    has_ends = set(INTERVAL_ENDS) <= set(samples.columns)
    if not has_ends and (tuple(names) == INTERVAL_ENDS or in_depth.is_text_in(samples)):
        return read_samples(path, coords=coords, crs=crs, wide=True)
    for message, _ in warned:
        warn(message, DataWarning)
    return samples


def _read_roles(
    preset: Preset, table: pd.DataFrame, contaminants: object, covariates: object, group: object
) -> tuple[list[str], list[str], str | None]:
    """The columns of the contaminants, of the covariates and of the group."""

    def columns(names: object) -> list[str]:
        names = [] if names is None else listed(names)
        return list(dict.fromkeys(column_named(table, name) for name in names))

    responses = columns(contaminants)
    predictors = columns(covariates)
    groups = columns(group)
    if not responses:
        raise OptionError("No contaminant was named. Give one or more column names.")
    if len(groups) > 1:
        raise OptionError(f"group= names {some(groups)}. Give one column.")
    if both := [name for name in responses if name in (*predictors, *groups)]:
        preset.object_to(
            OptionError(
                f"{some(both)} is named as a contaminant, and as a covariate or group too, so it "
                "would explain itself. Give each column one role."
            )
        )
    return responses, predictors, groups[0] if groups else None


def _recorded_units(
    preset: Preset, table: pd.DataFrame, contaminants: list[str]
) -> dict[str, dict[str, str]]:
    """The entry of `attrs` for the units, with those that only a column `<name>_unit` states."""
    stated = table.attrs.get("units")
    units = dict(stated) if isinstance(stated, Mapping) else {}
    for name in contaminants:
        try:
            if unit := checked_unit(table, name):
                units[name] = unit
        except DataError as error:
            preset.object_to(error)
    return {"units": units} if units else {}


def _locate(
    table: pd.DataFrame,
    coords: Sequence[str] | None,
    crs: "CRSLike | None",
    depth: tuple[str, ...] | None,
    likely_crs: CRS | None,
    screening: Screening,
) -> Sites:
    """The places of the rows. Without a CRS of their own, they are in the `likely_crs`."""
    # The doubts that this warns of become caveats, which a report can show and translate.
    with recorded():
        sites = require_sites(table, coords, crs, depth=depth)
        if sites.crs is None and likely_crs is not None:
            sites = require_sites(table, coords, likely_crs, depth=depth)
            screening.assume(
                Phrase(
                    "The samples have no reference system, and were taken to be in {crs}.",
                    crs=likely_crs.name,
                )
            )
    screening.check_places(sites)
    return sites


def _with_points(table: pd.DataFrame, sites: Sites) -> tuple[GeoDataFrame, tuple[str, str]]:
    """The table with points for geometry, and the names of two columns that repeat them."""
    columns, axes = plain_table(table, sites)
    points = np.where(np.isnan(sites.xy).any(axis=1), None, shapely.points(sites.xy))
    rows = GeoDataFrame(
        columns.drop(columns="geometry", errors="ignore"), geometry=points, crs=sites.crs
    )
    rows.attrs = dict(table.attrs)
    return rows if sites.depths is None else with_depth_columns(rows, sites.depths), axes


def _sites_of(samples: GeoDataFrame, preset: Preset) -> Sites:
    sites = find_sites(samples, coords=None, crs=None)
    assert sites is not None
    if len(np.unique(sites.xy, axis=0)) < preset.fewest_places:
        raise DataError(
            f"A map needs samples at {preset.fewest_places} or more places. Check the coordinates, "
            "or report the samples themselves."
        )
    return sites

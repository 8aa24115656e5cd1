"""What `assess` and `contaminant_study` are given, checked and put in one form."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from spatialreg_env._common import Array
from spatialreg_env._language import Phrase
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.area import Area, AreaRequest, read_area
from spatialreg_env.assessment.layering import (
    DepthRequest,
    Layering,
    flat_grid,
    read_layering,
    with_depth_columns,
)
from spatialreg_env.assessment.limits import Limits, checked_unit, column_named, read_limits
from spatialreg_env.assessment.screening import Preset, Screening, beyond_samples
from spatialreg_env.data.boundary import BoundaryLike
from spatialreg_env.data.depths import MIDDLE
from spatialreg_env.data.non_detects import non_detects
from spatialreg_env.data.places import find_sites, plain_table, require_sites
from spatialreg_env.data.rows import unit_of
from spatialreg_env.data.table import (
    Labels,
    numbers_in,
    read_column,
    read_table,
    refuse_numbers_as_text,
    require_frame,
    series_in,
)
from spatialreg_env.errors import (
    DataError,
    DataWarning,
    OptionError,
    count,
    some,
    warn,
    which_rows,
)
from spatialreg_env.reading.measurements import MARKS
from spatialreg_env.reading.names import same_unit
from spatialreg_env.reading.outlines import read_outline
from spatialreg_env.reading.roles import listed
from spatialreg_env.reading.samples import read_places_like, read_samples
from spatialreg_env.space.crs import CRSLike
from spatialreg_env.space.sites import Sites

File: TypeAlias = str | os.PathLike[str]
# A covariate of classes needs two classes of this size, so that every fold is left with two.
_FEWEST_IN_CLASS = 3


@dataclass(frozen=True)
class Survey:
    """The samples, the roles of their columns, and the area to map.

    `rows` are all that were given, as points whose coordinates the columns `axes` repeat.
    `lacking` says of each whether it lacks "coordinates", a "depth", a "covariate" or group, or
    nothing (""). `layering` is None unless the samples' depths are used.
    The covariates are the `numbers` and the `classes`. `limits` has the contaminants that have one.
    The `assumptions` are those of the `caveats` that are no sign of a mistake.
    """

    preset: Preset
    rows: GeoDataFrame
    lacking: Array
    axes: tuple[str, str]
    contaminants: tuple[str, ...]
    limits: Mapping[str, float]
    numbers: tuple[str, ...]
    classes: tuple[str, ...]
    group: str | None
    area: Area
    caveats: tuple[Phrase, ...]
    assumptions: tuple[Phrase, ...]
    layering: Layering | None = None

    @property
    def cells(self) -> GeoDataFrame:
        """What is predicted: the area's cells, in every layer if there are layers."""
        return self.area.cells if self.layering is None else self.layering.cells

    @property
    def has_cores(self) -> bool:
        """Whether depths are used, and places have samples at several."""
        return self.layering is not None and self.layering.has_cores

    @property
    def is_aquifer(self) -> bool:
        """Whether depths are used, and are those of wells."""
        return self.layering is not None and self.layering.is_aquifer

    @property
    def density(self) -> float | str | None:
        """The soil's, or the grid's column of it, if one was given."""
        return None if self.layering is None else self.layering.density

    @property
    def covariates(self) -> list[str]:
        """The covariates that both the samples and the cells have."""
        return [*self.numbers, *self.classes]

    @property
    def complete_rows(self) -> GeoDataFrame:
        """The rows that have a place, every covariate and the group."""
        return self.rows[self.lacking == ""]

    @property
    def measured_rows(self) -> GeoDataFrame:
        """The complete rows that have a value of some contaminant."""
        return self.rows[np.any([self.usable(name) for name in self.contaminants], axis=0)]

    @property
    def maps_group(self) -> bool:
        """Whether the cells say to which group they belong."""
        return self.group is not None and self.group in self.area.cells

    def usable(self, name: str) -> Array:
        """A mask of the rows that every model of a contaminant is fitted to."""
        return (self.lacking == "") & ~np.isnan(numbers_in(self.rows, name))

    def samples(self, name: str) -> GeoDataFrame:
        """Those rows themselves."""
        return self.rows[self.usable(name)]

    def statuses(self, name: str) -> Array:
        """For each row, whether a contaminant's models use it, or else what it lacks."""
        statuses = np.where(self.lacking == "", "used", "no " + self.lacking)
        statuses[(statuses == "used") & non_detects(self.rows, name)] = "non-detect"
        return np.where(self.rows[name].isna(), "no value", statuses)

    def over_range(self, name: str) -> int:
        """How many of a contaminant's results the file gave as over the method's range."""
        flag = f"{name}_over_range"
        return int(self.rows[flag].isin([True]).sum()) if flag in self.rows else 0

    def check_contaminant(self, name: str) -> None:
        """Refuse a contaminant whose samples cannot carry a map."""
        try:
            # A non-detect without its limit has no value, and would drop out with the gaps.
            non_detects(self.rows, name)
        except DataError as error:
            self.preset.object_to(error)
        samples = self.samples(name)
        places = len(samples.geometry.drop_duplicates())
        if places < self.preset.fewest_places:
            raise DataError(
                f"{name} has values at {count(places, 'place')}, and a map needs "
                f"{self.preset.fewest_places} or more places. Report the samples themselves."
            )
        detected = numbers_in(samples, name)[~non_detects(samples, name)]
        if len(detected) < 5 or np.ptp(detected) == 0:
            alike = ", all the same" if len(detected) >= 5 else ""
            self.preset.object_to(
                DataError(
                    f"{name} has {count(len(detected), 'detected value')}{alike}, and a map needs "
                    "five or more that differ. Report the samples themselves."
                )
            )

    def warn_of_unused_rows(self, name: str) -> None:
        """Count the rows that no model of a contaminant is fitted to."""
        unused = self.rows.index[~self.usable(name)]
        if len(unused):
            depth = "" if self.layering is None else "a depth, "
            warn(
                f"{name}: left out {count(len(unused), 'row')} without a value, coordinates, "
                f"{depth}a covariate or a group ({which_rows(unused)}).",
                DataWarning,
            )

    def without_other_columns(self) -> "Survey":
        """The same survey with only what its models use, which is all that a report may keep."""
        flags = [f"{name}_{mark}" for name in self.contaminants for mark in MARKS]
        wanted = [*self.axes, *self.contaminants, *flags, *self.covariates, self.group, "synthetic"]
        wanted += [] if self.layering is None else self.layering.columns
        columns = [name for name in dict.fromkeys(wanted) if name is not None and name in self.rows]
        rows = self.rows[[*columns, "geometry"]]
        rows.attrs = {key: rows.attrs[key] for key in ("units", "notes") if key in rows.attrs}
        return replace(self, rows=rows)


def read_survey(
    preset: Preset,
    data: pd.DataFrame | File,
    contaminants: str | Sequence[str],
    *,
    limits: Limits | None = None,
    covariates: str | Sequence[str] | None = None,
    group: str | None = None,
    boundary: BoundaryLike | File | None = None,
    grid: pd.DataFrame | File | None = None,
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
        data = read_samples(data, coords=coords, crs=crs)
        coords = crs = None
    table = require_frame(data)
    sample_crs = crs or getattr(table, "crs", None)
    if isinstance(boundary, str | os.PathLike):
        boundary = read_outline(Path(boundary), sample_crs)
    if isinstance(grid, str | os.PathLike):
        grid = read_places_like(grid, sample_crs, coords=coords)

    contaminants, covariates, group = _read_roles(preset, table, contaminants, covariates, group)
    limits = read_limits(limits, contaminants, table, preset.limit_argument)

    depth = None if in_depth is None else in_depth.names_in(table)
    if depth and (both := set(contaminants) & {*depth, MIDDLE}):
        raise OptionError(f"{some(both)} names the depth, and so cannot be a contaminant too.")
    of_cells = [*covariates, group, in_depth and in_depth.density]
    cells = flat_grid(grid, depth is not None, [str(name) for name in of_cells if name != MIDDLE])
    request = AreaRequest(boundary, cells, cell, cell_count, has_layers=depth is not None)

    screening = Screening(preset)
    sites = _locate(table, coords, crs, depth, request, screening)
    rows, axes = _with_points(table, sites)
    rows.attrs |= _recorded_units(preset, table, contaminants)
    for name in contaminants:
        screening.check_codes(rows, name)
    screening.check_repeats(rows, sites)

    in_every_model = [*axes, *((*depth, MIDDLE) if depth else ())]
    covariates = [name for name in covariates if name not in (*in_every_model, group)]
    numbers, classes = _read_covariates(rows, covariates, request.grid, screening)
    lacking = _what_rows_lack(rows, [*numbers, *classes, *([] if group is None else [group])])
    lacking[sites.missing & (lacking == "")] = "depth"
    samples = rows[lacking == ""]
    is_measured = samples[contaminants].notna().any(axis=1).to_numpy()

    area = read_area(request, samples, _sites_of(samples, preset), is_measured, screening)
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
    request: AreaRequest,
    screening: Screening,
) -> Sites:
    """The places of the rows. Without a CRS of their own, they are in that of the area."""
    # The doubts that this warns of become caveats, which a report can show and translate.
    with recorded():
        sites = require_sites(table, coords, crs, depth=depth)
        if sites.crs is None and request.crs is not None:
            sites = require_sites(table, coords, request.crs, depth=depth)
            screening.assume(
                Phrase(
                    "The samples have no reference system, and were taken to be in {crs}.",
                    crs=request.crs.name,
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


def _read_covariates(
    rows: GeoDataFrame, covariates: list[str], grid: pd.DataFrame | None, screening: Screening
) -> tuple[list[str], list[str]]:
    """The covariates that the grid has too: those of numbers, and those of classes."""
    in_grid = getattr(grid, "columns", ())
    if absent := [name for name in covariates if name not in in_grid]:
        screening.caveats.append(
            Phrase(
                "These covariates were not used, since no grid gives their values between the "
                "samples: {names}.",
                names=some(absent, 20),
            )
        )
    numbers, classes = [], []
    for name in covariates:
        if name in absent:
            continue
        sample_unit, grid_unit = unit_of(rows, name), unit_of(grid, name)
        if sample_unit and grid_unit and not same_unit(sample_unit, grid_unit):
            raise DataError(
                f"{name} is in {sample_unit} in the samples, and in {grid_unit} in the grid. "
                "Convert one."
            )
        column = read_column(series_in(rows, name), name)
        if isinstance(column, Labels):
            refuse_numbers_as_text(column, name, rows.index)
            counts = rows[name].value_counts()
            if len(counts) > 1 and counts.iloc[1] > 0 and (counts >= _FEWEST_IN_CLASS).sum() < 2:
                screening.caveats.append(
                    Phrase(
                        "{name} was not used: its classes are too small for their effect to be "
                        "tested on left-out samples.",
                        name=name,
                    )
                )
            else:
                classes.append(name)
        else:
            screening.check_codes(rows, name)
            numbers.append(name)
    return numbers, classes


def _what_rows_lack(rows: GeoDataFrame, needed: list[str]) -> Array:
    lacking = np.where(rows.geometry.isna(), "coordinates", "").astype(object)
    for gaps in read_table(rows, needed).missing().values():
        lacking[gaps & (lacking == "")] = "covariate"
    if (lacking != "").all():
        raise DataError("No row has coordinates and every covariate. Leave out the emptiest one.")
    return lacking


def _sites_of(samples: GeoDataFrame, preset: Preset) -> Sites:
    sites = find_sites(samples, coords=None, crs=None)
    assert sites is not None
    if len(np.unique(sites.xy, axis=0)) < preset.fewest_places:
        raise DataError(
            f"A map needs samples at {preset.fewest_places} or more places. Check the coordinates, "
            "or report the samples themselves."
        )
    return sites

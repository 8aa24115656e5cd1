"""What an assessment is given, checked and put in one form."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely

from spatialreg_env._common import Array
from spatialreg_env._language import Phrase, percent
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.area import Area, read_area, with_groups
from spatialreg_env.data.non_detects import non_detects, suspect_codes
from spatialreg_env.data.places import NO_PLACES, find_sites, plain_table
from spatialreg_env.data.repeats import separating
from spatialreg_env.data.rows import unit_of
from spatialreg_env.data.table import (
    Labels,
    label_of,
    numbers_in,
    read_column,
    refuse_numbers_as_text,
    require_frame,
    series_in,
)
from spatialreg_env.errors import (
    DataError,
    OptionError,
    TooLargeError,
    count,
    number,
    some,
    which_rows,
)
from spatialreg_env.reading.names import key, same_unit
from spatialreg_env.reading.roles import listed
from spatialreg_env.reading.sheet import find_column

MOST_SAMPLES = 100_000
_FEWEST_PLACES = 15
_SUBSTANCE = r"anal[iy]t|paramet|element|substan|sustan|contamina|pollutant|variable|chemical|metal"


@dataclass(frozen=True)
class Survey:
    """`rows` are all that were given, and `lacking` says what each lacks, if anything, of place,
    covariates and group.
    """

    rows: Any
    lacking: Array
    axes: tuple[str, str]
    limits: Mapping[str, float | None]
    numbers: tuple[str, ...]
    classes: tuple[str, ...]
    group: str | None
    area: Area
    caveats: tuple[Phrase, ...]

    def usable(self, name: str) -> Array:
        """The rows that every model of a contaminant is fitted to."""
        return (self.lacking == "") & ~np.isnan(numbers_in(self.rows, name))

    def samples(self, name: str) -> Any:
        """Those rows, if they can carry a map."""
        samples = self.rows[self.usable(name)]
        values, hidden = numbers_in(samples, name), non_detects(samples, name)
        places = len(samples.geometry.drop_duplicates())
        if places < _FEWEST_PLACES:
            raise DataError(
                f"{name} has values at {count(places, 'place')}, and a map needs {_FEWEST_PLACES} "
                "or more. Report the samples themselves."
            )
        if (~hidden).sum() < 5 or np.ptp(values[~hidden]) == 0:
            raise DataError(
                f"{name} has {count(int((~hidden).sum()), 'detected value')}"
                f"{', all the same' * bool((~hidden).sum() >= 5)}, and a map needs five or more "
                "that differ. Report the samples themselves."
            )
        return samples


def _listed(names: Any) -> list[Any]:
    return [] if names is None else listed(names)


def read_survey(
    data: pd.DataFrame,
    value: Any,
    limit: Any,
    covariates: Any,
    group: str | None,
    places: Mapping[str, Any],
) -> Survey:
    """`places` holds the arguments coords, crs, boundary, grid and cell."""
    if len(require_frame(data)) > MOST_SAMPLES:
        raise TooLargeError(
            f"An assessment takes {MOST_SAMPLES:,} samples, and there are {len(data):,}. Split "
            "the area, or call krige(…, neighbors=32) and predict_map yourself."
        )
    known = dict.fromkeys(name for name in data.columns if isinstance(name, str))
    names, extra, groups = (
        list(dict.fromkeys(find_column(name, known, "The table") for name in _listed(given)))
        for given in (value, covariates, group)
    )
    if not names or len(groups) > 1 or set(names) & {*extra, *groups}:
        raise OptionError(
            "Name one or more columns as value, others as covariates=, and at most one as group=."
        )
    limits = _read_limits(limit, names, known)
    caveats: list[Phrase] = []
    rows, axes = _with_places(data, places, caveats)
    for name in names:
        _refuse_codes(rows, name)
    _check_repeats(data, rows, caveats)
    grid = places["grid"]
    mapped = [name for name in extra if name not in (*axes, *groups)]
    if absent := [name for name in mapped if name not in getattr(grid, "columns", ())]:
        caveats.append(
            Phrase(
                "These covariates were not used, since no grid gives their values between the "
                "samples: {names}.",
                names=some(absent, 20),
            )
        )
    mapped = [name for name in mapped if name not in absent]
    lacking = np.where(rows.geometry.isna(), "coordinates", "").astype(object)
    classes = []
    for name in [*mapped, *groups]:
        column = read_column(series_in(rows, name), name)
        ours, theirs = unit_of(rows, name), None if grid is None else unit_of(grid, name)
        if ours and theirs and not same_unit(ours, theirs):
            raise DataError(
                f"{name} is in {ours} in the samples, and in {theirs} in the grid. Convert one."
            )
        if isinstance(column, Labels) and name in mapped:
            refuse_numbers_as_text(column, name, rows.index)
            classes.append(name)
        elif name in mapped:
            _refuse_codes(rows, name)
        gaps = column.codes < 0 if isinstance(column, Labels) else np.isnan(column)
        lacking[gaps & (lacking == "")] = "covariate"
    if (lacking != "").all():
        raise DataError("No row has coordinates and every covariate. Leave out the emptiest one.")
    kept = [*axes, *names, *(f"{name}_censored" for name in names), *mapped, *groups, "synthetic"]
    rows = rows[[name for name in dict.fromkeys(kept) if name in rows] + ["geometry"]]
    placed = rows[lacking == ""]
    sites = find_sites(placed, None, None)
    assert sites is not None
    if len(np.unique(sites.xy, axis=0)) < _FEWEST_PLACES:
        raise DataError(
            f"A map needs samples at {_FEWEST_PLACES} or more places. Check the coordinates, or "
            "report the samples themselves."
        )
    cell = None if places["cell"] is None else number("cell", places["cell"], above=0)
    area = read_area(sites, placed.index, places["boundary"], grid, cell)
    numbers = tuple(name for name in mapped if name not in classes)
    only_group = groups[0] if groups else None
    area = area if only_group is None else with_groups(area, places["boundary"], only_group)
    caveats += _beyond_samples(placed, area.cells, numbers)
    if only_group is not None and only_group not in area.cells:
        caveats.append(
            Phrase(
                "No grid or boundary says where each {group} lies, so the mixed models were tested "
                "and mapped without knowing it.",
                group=only_group,
            )
        )
    return Survey(
        rows,
        lacking,
        axes,
        limits,
        numbers,
        tuple(classes),
        only_group,
        area,
        (*area.caveats, *caveats),
    )


def _read_limits(limit: Any, names: list[str], known: Mapping[str, Any]) -> dict[str, float | None]:
    if isinstance(limit, Mapping | pd.Series):
        given = {find_column(name, known, "The table"): own for name, own in limit.items()}
        if not set(given) <= set(names):
            raise OptionError(f"limit= names {some(given)}, but the values are {some(names)}.")
    else:
        limits = _listed(limit)
        if limits and len(limits) != len(names):
            raise OptionError(
                f"There are {count(len(names), 'contaminant')} and {count(len(limits), 'limit')}. "
                "Give each its own, in the same order or by name."
            )
        given = dict(zip(names, limits, strict=False))
    return {n: None if given.get(n) is None else number("limit", given[n]) for n in names}


def _with_places(
    data: pd.DataFrame, places: Mapping[str, Any], caveats: list[Phrase]
) -> tuple[Any, tuple[str, str]]:
    """The table with points for geometry, and two columns that repeat them."""
    coords: Sequence[str] | None = places["coords"]
    sites = find_sites(data, coords, places["crs"])
    if sites is None:
        raise DataError(f"The data have no coordinates. {NO_PLACES}")
    theirs = [getattr(places[name], "crs", None) for name in ("boundary", "grid")]
    if sites.crs is None and (crs := theirs[0] or theirs[1]) is not None:
        sites = find_sites(data, coords, crs)
        assert sites is not None
        caveats.append(
            Phrase(
                "The samples have no reference system, and were taken to be in {crs}.", crs=crs.name
            )
        )
    with recorded() as said:
        sites.warn_if_degrees()
    if said:
        caveats.append(
            Phrase(
                "The coordinates look like degrees, but no reference system was given, so "
                "distances and areas are distorted. If they are degrees, run this again with the "
                "CRS 4326."
            )
        )
    table, axes = plain_table(data, sites)
    points = np.where(sites.missing, None, shapely.points(sites.xy))
    table = table.drop(columns="geometry", errors="ignore")
    rows = geopandas.GeoDataFrame(table, geometry=points, crs=sites.crs)
    rows.attrs = {
        key: data.attrs[key] for key in ("units", "notes", "over_range") if key in data.attrs
    }
    return rows, axes


def _check_repeats(data: pd.DataFrame, rows: Any, caveats: list[Phrase]) -> None:
    others = {
        n: own for n, own in rows.items() if n != "geometry" and not str(n).endswith("_censored")
    }
    layers = separating(rows.geometry, others)
    if not (rows.geometry.duplicated() & rows.geometry.notna()).mean() >= 0.2:
        return
    layers = [*data.attrs.get("repeated_by", ()), *layers]
    if kinds := [name for name in layers if re.search(_SUBSTANCE, key(name))]:
        raise DataError(
            f"The rows are of several substances, by the column {kinds[0]}. Select those of one, "
            f"as with where={{{kinds[0]!r}: 'Cd'}} when you read the file."
        )
    caveats.append(
        Phrase(
            "Many samples share a place{by}, and were taken as repeats of one measurement. If they "
            "are of different depths or dates, assess each by itself.",
            by=f" ({some(layers)})" * bool(layers),
        )
    )


def _beyond_samples(samples: Any, cells: Any, covariates: tuple[str, ...]) -> Iterator[Phrase]:
    for name in covariates:
        seen, mapped = numbers_in(samples, name), numbers_in(cells, name)
        if (share := ((mapped < seen.min()) | (mapped > seen.max())).mean()) > 0.2:
            yield Phrase(
                "In {share} of the grid, {name} lies beyond its range in the samples, so the map "
                "there is an extrapolation. See that both are in the same unit.",
                share=percent(share),
                name=name,
            )


def _refuse_codes(rows: pd.DataFrame, name: str) -> None:
    values = numbers_in(rows, name)
    if len(codes := suspect_codes(values)):
        raise DataError(
            f"{name} has {some(map(label_of, codes))} in "
            f"{which_rows(rows.index[np.isin(values, codes)])}, far from its other values. If it "
            "is a code for no value, list it in missing= when you read the file."
        )

"""Checks for input that can be modelled, but that is probably not what the user meant."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from spatialreg_env._language import Phrase, percent
from spatialreg_env._parallel import recorded
from spatialreg_env.data.depths import ignored_depths
from spatialreg_env.data.non_detects import suspect_codes
from spatialreg_env.data.repeats import separating
from spatialreg_env.data.table import label_of, numbers_in
from spatialreg_env.errors import DataError, DataWarning, SpatialRegError, some, warn, which_rows
from spatialreg_env.reading.names import key
from spatialreg_env.reading.roles import listed
from spatialreg_env.space.sites import Sites

_SUBSTANCE = r"anal[iy]t|paramet|element|substan|sustan|contamina|pollutant|variable|chemical|metal"


@dataclass(frozen=True)
class Preset:
    """What sets the input of one workflow apart from that of another.

    A workflow that `is_strict` refuses suspect input, where the others warn and go on. Without a
    boundary, the area is a buffered hull of the samples unless `maps_convex_hull`.
    """

    limit_argument: str
    fewest_places: int
    is_strict: bool
    maps_convex_hull: bool = False

    def object_to(self, error: SpatialRegError) -> None:
        """Raise the error, or give its message as a warning."""
        if self.is_strict:
            raise error
        warn(str(error), DataWarning)


@dataclass
class Screening:
    """Gathers the `caveats` that a reader must know about the input.

    Some are mere `assumptions`, made in place of something that the user did not give.
    """

    preset: Preset
    caveats: list[Phrase] = field(default_factory=list)
    assumptions: list[Phrase] = field(default_factory=list)

    def assume(self, assumption: Phrase) -> None:
        """Record a caveat that is an assumption, and no sign of a mistake."""
        self.caveats.append(assumption)
        self.assumptions.append(assumption)

    def check_places(self, sites: Sites) -> None:
        """Coordinates may be degrees that pass for lengths, or have a Z that no model uses."""
        with recorded() as warned_of_degrees:
            sites.warn_if_degrees()
        if warned_of_degrees:
            self.caveats.append(
                Phrase(
                    "The coordinates look like degrees, but no reference system was given, so "
                    "distances and areas are distorted. If they are degrees, run this again with "
                    "the CRS 4326."
                )
            )
        if sites.ignores_z:
            self.caveats.append(
                Phrase(
                    "The points have a Z coordinate, which was ignored: points above one another "
                    "count as one place. If Z is depth, pass depth='z' to assess."
                )
            )

    def check_codes(self, rows: pd.DataFrame, name: str) -> None:
        """Object to values such as −99, which usually stand for no value."""
        values = numbers_in(rows, name)
        codes = suspect_codes(values)
        if len(codes):
            self.preset.object_to(
                DataError(
                    f"{name} has {some(map(label_of, codes))} in "
                    f"{which_rows(rows.index[np.isin(values, codes)])}, far from its other values. "
                    "If it is a code for no value, list it in missing= when you read the file."
                )
            )

    def check_repeats(self, rows: GeoDataFrame, sites: Sites) -> None:
        """Rows at one place may be of several substances, depths or dates."""
        used_depths = [] if sites.depths is None else list(sites.depths.source.names)
        is_repeat = rows[["geometry", *used_depths]].to_wkb().duplicated() & rows.geometry.notna()
        unused_depths = [] if used_depths or not is_repeat.any() else _depth_columns(rows, sites)
        advice = "depth="
        if len(unused_depths) in (1, 2):
            advice += repr(unused_depths[0] if len(unused_depths) == 1 else tuple(unused_depths))
        if is_repeat.mean() < 0.2:
            if unused_depths:
                self.caveats.append(
                    Phrase(
                        "Some samples share a place, and were taken as repeats of one measurement "
                        "whatever their depth ({names}). To tell depths apart, pass {advice} to "
                        "assess.",
                        names=some(unused_depths),
                        advice=advice,
                    )
                )
            return
        columns = {
            name: column
            for name, column in rows.items()
            if name != "geometry" and not str(name).endswith(("_censored", "_over_range"))
        }
        separators = [*rows.attrs.get("repeated_by", ()), *separating(rows.geometry, columns)]
        substance = next((name for name in separators if re.search(_SUBSTANCE, key(name))), None)
        if substance is not None:
            self.preset.object_to(
                DataError(
                    f"The rows are of several substances, by the column {substance}. Select those "
                    f"of one, as with where={{{substance!r}: 'Cd'}} when you read the file."
                )
            )
            return
        if used_depths:
            self.caveats.append(
                Phrase(
                    "Many samples share a place and a depth, and were taken as repeats of one "
                    "measurement. If they are of different dates, assess each by itself."
                )
            )
            return
        self.caveats.append(
            Phrase(
                "Many samples share a place{by}, and were taken as repeats of one measurement. If "
                "they are of different depths, pass {advice} to assess. If they are of different "
                "dates, assess each by itself.",
                advice=advice,
                by=f" ({some(separators)})" if separators else "",
            )
        )

    def check_group(self, samples: pd.DataFrame, cells: pd.DataFrame, group: str) -> None:
        """Mixed models can use a group's effect only where the map has a sampled group."""
        if group not in cells:
            self.assume(
                Phrase(
                    "No grid or boundary says where each {group} lies, so the mixed models "
                    "predict without knowing it.",
                    group=group,
                )
            )
        elif unsampled := _levels(cells[group]) - _levels(samples[group]):
            self.caveats.append(
                Phrase(
                    "No sample has the map's {group} {levels}: mixed models map a new level there.",
                    group=group,
                    levels=some(sorted(unsampled)),
                )
            )


def _depth_columns(rows: GeoDataFrame, sites: Sites) -> list[str]:
    """The columns that seem to hold depths, unless they are seen to be the same at each place."""
    recorded_names = listed(rows.attrs.get("depth") or [])
    if recorded_names and set(recorded_names) <= set(rows.columns):
        by_place = pd.DataFrame(rows[recorded_names]).groupby(rows.geometry.to_wkb().to_numpy())
        if (by_place.nunique() <= 1).all(axis=None):
            return []
    # The reader names the columns that it left out, if they tell the rows of a place apart.
    left_out = pd.DataFrame(
        {name: [0, 1] for name in rows.attrs.get("repeated_by", ())}, index=[0, 1]
    )
    return [*(recorded_names or sites.ignored_depths or ignored_depths(left_out, np.zeros((2, 2))))]


def _levels(column: pd.Series) -> set[str]:
    return {label_of(level) for level in column.dropna().unique()}


def beyond_samples(
    samples: pd.DataFrame, cells: pd.DataFrame, covariates: Iterable[str]
) -> Iterator[Phrase]:
    """A caveat for each covariate that much of the grid has outside its sampled range."""
    for name in covariates:
        sampled = numbers_in(samples, name)
        mapped = numbers_in(cells, name)
        share = ((mapped < sampled.min()) | (mapped > sampled.max())).mean()
        if share > 0.2:
            yield Phrase(
                "In {share} of the grid, {name} lies beyond its range in the samples, so the map "
                "there is an extrapolation. See that both are in the same unit.",
                share=percent(share),
                name=name,
            )

"""The checked input of `assess` and `contaminant_study`, in one form."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from geopandas import GeoDataFrame, GeoSeries

from spatialreg_env._common import Array
from spatialreg_env._language import Phrase
from spatialreg_env.assessment.area import Area
from spatialreg_env.assessment.layering import (
    Layering,
)
from spatialreg_env.assessment.screening import Preset
from spatialreg_env.data.non_detects import non_detects, over_range
from spatialreg_env.data.table import (
    numbers_in,
)
from spatialreg_env.errors import (
    DataError,
    DataWarning,
    count,
    warn,
    which_rows,
)
from spatialreg_env.reading.measurements import MARKS


@dataclass(frozen=True)
class Survey:
    """The samples, the roles of their columns, and the area to map.

    `rows` are all that were given, as points whose coordinates the columns `axes` repeat.
    `lacking` says of each whether it lacks "coordinates", a "depth", a "raster value", another
    "covariate" or group, or nothing (""). `layering` is None unless the samples' depths are used.
    The covariates are the `numbers` and the `classes`. `limits` has the contaminants that have one.
    The `assumptions` are those of the `caveats` that are no sign of a mistake. `zones` are the
    polygons that get a mean of their own, by name and in the CRS of the map.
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
    zones: GeoSeries | None = None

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
        return int(over_range(self.rows, name).sum())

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

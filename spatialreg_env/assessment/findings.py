"""What an assessment found, as the report and the results that users hold read it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd
import xarray as xr
from geopandas import GeoDataFrame

from spatialreg_env._language import Phrase
from spatialreg_env.assessment.candidates import Candidate
from spatialreg_env.assessment.ranking import ScoredTrial
from spatialreg_env.assessment.recipe import Recipe
from spatialreg_env.assessment.survey import Survey
from spatialreg_env.mapping.exceedance_area import ExceedanceArea
from spatialreg_env.mapping.exceedance_volume import ExceedanceVolume
from spatialreg_env.sampling.size_result import SampleSize


@dataclass(frozen=True, eq=False)
class Conclusion:
    """Everything that was found about the contaminant `name`.

    `comparison` has a row for each of the `candidates`, by name. Only the `best`, which was mapped,
    keeps its fit, since that of a field holds several large matrices. `hotspots` is None
    without a limit; with one there is an `area`, or else a `volume` if the survey has depths.
    `caveats` can be translated; `remarks` are the fit's own messages.
    """

    survey: Survey
    name: str
    candidates: Mapping[str, Candidate]
    comparison: pd.DataFrame
    best: ScoredTrial
    beats_mean: bool
    map: xr.Dataset
    area: ExceedanceArea | None
    volume: ExceedanceVolume | None
    hotspots: pd.DataFrame | None
    exploration: pd.Series
    precision: float
    sample_size: SampleSize
    next_sites: GeoDataFrame
    caveats: tuple[Phrase, ...]
    remarks: tuple[str, ...]

    @property
    def limit(self) -> float | None:
        """The contaminant's limit, if it has one."""
        return self.survey.limits.get(self.name)

    @property
    def cell_side(self) -> float:
        """The width of the map's cells, in the unit of its CRS."""
        return float(self.map.rio.transform().a)

    def mean_of(self, values: str | xr.DataArray) -> float:
        """The mean of a variable over the mapped ground, in which layers count by thickness."""
        values = self.map[values] if isinstance(values, str) else values
        values = values.where(self.map["mean"].notnull())
        if "depth" not in values.dims:
            return float(values.mean())
        return float(values.weighted(values["bottom"] - values["top"]).mean())


@dataclass(frozen=True, eq=False)
class Findings:
    """The matter of one report. For each contaminant, `outcomes` has its conclusion or the cause
    of having none.
    """

    survey: Survey
    recipe: Recipe
    outcomes: Mapping[str, Conclusion | str]
    next_sites: GeoDataFrame

    @property
    def conclusions(self) -> list[Conclusion]:
        """Those of the contaminants that could be assessed, of which there is at least one."""
        return [outcome for outcome in self.outcomes.values() if isinstance(outcome, Conclusion)]

    @property
    def failures(self) -> dict[str, str]:
        """The contaminants that could not be assessed, and why."""
        return {name: cause for name, cause in self.outcomes.items() if isinstance(cause, str)}

    def narrowed_to(self, conclusion: Conclusion) -> "Findings":
        """The findings about one of the contaminants."""
        outcomes = {conclusion.name: conclusion}
        return replace(self, outcomes=outcomes, next_sites=conclusion.next_sites)

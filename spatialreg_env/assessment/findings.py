"""What an assessment found, as the report and the results that users hold read it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd
import xarray as xr
from geopandas import GeoDataFrame

from spatialreg_env._blas import one_thread
from spatialreg_env._language import Phrase
from spatialreg_env.assessment.candidates import Candidate
from spatialreg_env.assessment.means import Means, means_of
from spatialreg_env.assessment.next_sites import SitePlan, plan_sites
from spatialreg_env.assessment.outlines import gaps_of, outlines_on_map
from spatialreg_env.assessment.ranking import ScoredTrial
from spatialreg_env.assessment.recipe import Recipe
from spatialreg_env.assessment.settings import Settings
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
    `caveats` can be translated; `remarks` are the fit's own messages. What only a decision
    needs is computed when it is first asked for.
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
    seed: int | None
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

    @cached_property
    def means(self) -> Means:
        """Those of the site and of its zones."""
        with one_thread():
            return means_of(self.survey, self.name, self.best.fit, self.map)

    @cached_property
    def outlines(self) -> GeoDataFrame | None:
        """What is over the limit, uncertain and clean, if there is a limit."""
        if self.limit is None:
            return None
        with one_thread():
            return outlines_on_map(self.survey, self.name, self.best, self.limit, self.seed)

    @cached_property
    def gaps(self) -> pd.Series:
        """The hot spots that the samples could have missed."""
        return gaps_of(self.survey, self.name)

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
    settings: Settings

    @cached_property
    def plan(self) -> SitePlan:
        """The next sites, for all contaminants together."""
        limited = [conclusion for conclusion in self.conclusions if conclusion.limit is not None]
        maps = [conclusion.map for conclusion in limited]
        outlines = [conclusion.outlines for conclusion in limited]
        return plan_sites(self.survey, maps, outlines, self.settings)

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
        return replace(self, outcomes={conclusion.name: conclusion})

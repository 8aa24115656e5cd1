"""What users hold of an assessment, for one contaminant and for several."""

import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path

import pandas as pd
import xarray as xr
from geopandas import GeoDataFrame

from spatialreg_env._common import Facade, Printable
from spatialreg_env.assessment.findings import Conclusion, Findings
from spatialreg_env.assessment.report.answer import summary
from spatialreg_env.mapping.exceedance_area import ExceedanceArea
from spatialreg_env.mapping.exceedance_volume import ExceedanceVolume
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.sampling.size_result import SampleSize
from spatialreg_env.validation.cross_validation import CrossValidation


class Reportable(Facade[Findings], Printable):
    """A result that can be printed, and saved as a report."""

    @property
    def next_sites(self) -> GeoDataFrame:
        """Points to sample next: spread over what the outlines leave uncertain, the widest gap
        first; or, without a limit, in the gaps between the samples.
        """
        return self._inner.plan.sites

    def save(
        self, folder: str | os.PathLike[str], *, lang: str = "en", force: bool = False
    ) -> Path:
        """Write `report.html`, GeoTIFFs, outlines and tables, all or none. Returns the page's path.

        `lang` is "en" or "es". No file is replaced unless `force`.
        """
        from spatialreg_env.assessment.report.files import write_report

        return write_report(self._inner, Path(folder), lang, force)

    def __str__(self) -> str:
        return summary(self._inner)


class Assessment(Reportable):
    """The result of `assess` for one contaminant."""

    @property
    def _conclusion(self) -> Conclusion:
        return self._inner.conclusions[0]

    @property
    def value(self) -> str:
        """The contaminant's column."""
        return self._conclusion.name

    @property
    def limit(self) -> float | None:
        """The contaminant's limit, if one was given."""
        return self._conclusion.limit

    @property
    def comparison(self) -> pd.DataFrame:
        """A row per candidate, the mapped one first and then the best: the scores of `compare`,
        the `gain` in CRPS over the plain mean, and a `status` of "ok", "failed" or "skipped", whose
        cause is in `note`.
        """
        return self._conclusion.comparison.copy()

    @property
    def best(self) -> Predictor:
        """The first model of the comparison, fitted to all samples."""
        return self._conclusion.best.fit

    @property
    def validation(self) -> CrossValidation:
        """The cross-validation of the best model."""
        return self._conclusion.best.validation

    @property
    def beats_mean(self) -> bool:
        """Whether the best model predicts clearly better than the plain mean. If it does not, the
        map's pattern means nothing.
        """
        return self._conclusion.beats_mean

    @property
    def map(self) -> xr.Dataset:
        """The best model's result of `predict_map`, with a 90 % interval. Cells in which it cannot
        be trusted are NaN, and the coordinate `untrusted` then marks them.
        """
        return self._conclusion.map

    @property
    def area(self) -> ExceedanceArea | None:
        """The best model's result of `exceedance_area`, or None without a limit or with depths."""
        return self._conclusion.area

    @property
    def volume(self) -> ExceedanceVolume | None:
        """The best model's result of `exceedance_volume`, or None without a limit and depths."""
        return self._conclusion.volume

    @property
    def hotspots(self) -> pd.DataFrame | None:
        """Connected zones where exceeding is more likely than not, largest first: their `share` of
        the area, highest `p_exceed`, a point `x`, `y` in the samples' CRS, and `side` of the map.
        With depths, a zone is the area above such cells, which lie from `top` to `bottom`.
        """
        zones = self._conclusion.hotspots
        return None if zones is None else zones[zones["share"] > 0]

    @property
    def means(self) -> pd.DataFrame:
        """A row for the "whole site" and one for each of the `zones`: the mean and its one-sided
        95 % upper limit by the model and classically, each with a verdict if there is a limit.
        `unmapped` is the share that the model's figures leave out, and `note` has any doubt.
        """
        return self._conclusion.means.noted()

    @property
    def outlines(self) -> GeoDataFrame | None:
        """The best model's result of `remediation` at 90 % confidence, or None without a limit."""
        outlines = self._conclusion.outlines
        return None if outlines is None else outlines.copy()

    @property
    def gaps(self) -> pd.Series:
        """The `largest_radius` of a round hot spot that no sample would have hit, and its centre
        `x`, `y`; the `hit_radius` of one that is hit with 95 % probability; and the radii's `unit`.
        """
        return self._conclusion.gaps.copy()

    @property
    def exploration(self) -> pd.Series:
        """The figures of `describe`, and Moran's I of the values and of the best's residuals."""
        return self._conclusion.exploration.copy()

    @property
    def sample_size(self) -> SampleSize:
        """The size of a new survey, as from `recommend_sample_size`."""
        return self._conclusion.sample_size

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know before relying on the answer."""
        caveats = (*self._conclusion.caveats, *self._inner.survey.caveats)
        return (*map(str, caveats), *self._conclusion.remarks)


class Assessments(Reportable, Mapping[str, Assessment]):
    """The result of `assess` for a list of contaminants: an `Assessment` by name."""

    @cached_property
    def _by_name(self) -> dict[str, Assessment]:
        return {
            conclusion.name: Assessment(self._inner.narrowed_to(conclusion))
            for conclusion in self._inner.conclusions
        }

    def __getitem__(self, name: str) -> Assessment:
        if name in self.failed:
            raise KeyError(f"{name} was not assessed. {self.failed[name]}")
        return self._by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self._by_name)

    @property
    def failed(self) -> dict[str, str]:
        """The contaminants that could not be assessed, and why."""
        return self._inner.failures

    @property
    def comparison(self) -> pd.DataFrame:
        """Every comparison, by contaminant and model."""
        tables = {name: result.comparison for name, result in self.items()}
        return pd.concat(tables, names=["contaminant"])

    @property
    def means(self) -> pd.DataFrame:
        """Every table of means, by contaminant and zone."""
        tables = {name: result.means for name, result in self.items()}
        return pd.concat(tables, names=["contaminant"])

    @property
    def best(self) -> dict[str, Predictor]:
        """Each contaminant's best model."""
        return {name: result.best for name, result in self.items()}

    @property
    def map(self) -> dict[str, xr.Dataset]:
        """Each contaminant's map."""
        return {name: result.map for name, result in self.items()}

    @property
    def sample_size(self) -> dict[str, SampleSize]:
        """Each contaminant's sample size."""
        return {name: result.sample_size for name, result in self.items()}

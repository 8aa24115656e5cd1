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
    """This is a result that can be printed, and saved as a report."""

    @property
    def next_sites(self) -> GeoDataFrame:
        """These are the points to sample next.

        They are spread over what the outlines leave uncertain, with the widest gap first. Without a
        limit, they lie in the gaps between the samples.
        """
        return self._inner.plan.sites

    def save(
        self, folder: str | os.PathLike[str], *, lang: str = "en", force: bool = False
    ) -> Path:
        """Write the report, with its maps, outlines, tables and model, to a folder.

        The files appear all together or not at all.

        Parameters
        ----------
        folder
            The folder, which is made if it does not exist.
        lang
            The report's language, which is "en" for English or "es" for Spanish.
        force
            Whether the files of an earlier report may be replaced.

        Returns
        -------
        Path
            The path of the page, `report.html`.
        """
        from spatialreg_env.assessment.report.files import write_report

        return write_report(self._inner, Path(folder), lang, force)

    def __str__(self) -> str:
        return summary(self._inner)


class Assessment(Reportable):
    """An assessment holds the map of one contaminant, and the figures that follow from it.

    It is the result of `assess`. Print it for the answer in words, and `save` it for the report.

    `map`, `area`, `volume` and `hotspots` say where the limit is exceeded. `means`, `outlines` and
    `gaps` serve a decision. `best`, `comparison`, `validation`, `beats_mean` and `notes` say how
    far the map can be trusted. `sample_size` and `next_sites` plan the next survey.
    """

    @property
    def _conclusion(self) -> Conclusion:
        return self._inner.conclusions[0]

    @property
    def value(self) -> str:
        """This is the name of the contaminant's column."""
        return self._conclusion.name

    @property
    def limit(self) -> float | None:
        """This is the contaminant's limit in the samples' unit, or None without one."""
        return self._conclusion.limit

    @property
    def comparison(self) -> pd.DataFrame:
        """This table has a row per candidate, the mapped one first and then the best.

        It has the scores of `compare`, the `gain` in CRPS over the plain mean, and a `status` of
        "ok", "failed" or "skipped", whose cause is in `note`.
        """
        return self._conclusion.comparison.copy()

    @property
    def best(self) -> Predictor:
        """This is the model that is mapped, fitted to all samples."""
        return self._conclusion.best.fit

    @property
    def validation(self) -> CrossValidation:
        """This is the cross-validation of the mapped model."""
        return self._conclusion.best.validation

    @property
    def beats_mean(self) -> bool:
        """This says whether the mapped model predicts clearly better than the plain mean.

        If it does not, the map's pattern means nothing.
        """
        return self._conclusion.beats_mean

    @property
    def map(self) -> xr.Dataset:
        """This is the mapped model's result of `predict_map`, with a 90 % interval.

        Cells in which it cannot be trusted are NaN, and the coordinate `untrusted` then marks them.
        """
        return self._conclusion.map

    @property
    def area(self) -> ExceedanceArea | None:
        """This is the result of `exceedance_area`, or None without a limit or with depths."""
        return self._conclusion.area

    @property
    def volume(self) -> ExceedanceVolume | None:
        """This is the result of `exceedance_volume`, or None without a limit or depths."""
        return self._conclusion.volume

    @property
    def hotspots(self) -> pd.DataFrame | None:
        """This table lists the connected zones where exceeding is more likely than not.

        The largest comes first. Each has its `share` of the area, its highest `p_exceed`, a point
        `x`, `y` in the samples' CRS, and its `side` of the map. With depths, a zone is the area
        above such cells, which lie from `top` to `bottom`. Without a limit it is None.
        """
        zones = self._conclusion.hotspots
        return None if zones is None else zones[zones["share"] > 0]

    @property
    def means(self) -> pd.DataFrame:
        """This table has the mean of the "whole site", and that of each of the `zones`.

        `model_mean` and `model_ucl` are the map's mean and its one-sided 95 % upper limit.
        `classical_mean` and `classical_ucl` are those of the samples inside. With a limit, each has
        a verdict. `unmapped` is the share that the model's figures leave out, and `note` has any
        doubt.
        """
        return self._conclusion.means.noted()

    @property
    def outlines(self) -> GeoDataFrame | None:
        """This is the result of `remediation` at 90 % confidence, or None without a limit."""
        outlines = self._conclusion.outlines
        return None if outlines is None else outlines.copy()

    @property
    def gaps(self) -> pd.Series:
        """These figures say how large a hot spot the survey could have missed.

        A round one of `largest_radius`, centred at `x`, `y`, holds no sample. One of `hit_radius`
        is hit with 95 % probability. Both radii are in `unit`.
        """
        return self._conclusion.gaps.copy()

    @property
    def exploration(self) -> pd.Series:
        """These are the figures of `describe`, and Moran's I of the values and residuals."""
        return self._conclusion.exploration.copy()

    @property
    def sample_size(self) -> SampleSize:
        """This is the size of a new survey, as from `recommend_sample_size`."""
        return self._conclusion.sample_size

    @property
    def notes(self) -> tuple[str, ...]:
        """These notes say what to know before relying on the answer."""
        caveats = (*self._conclusion.caveats, *self._inner.survey.caveats)
        return (*map(str, caveats), *self._conclusion.remarks)


class Assessments(Reportable, Mapping[str, Assessment]):
    """These are the assessments of several contaminants, which share one report.

    They are the result of `assess` for a list. `result["Cd"]` is one `Assessment`, and `failed`
    names those that could not be made. `comparison`, `means`, `best`, `map` and `sample_size`
    gather the parts of all. `next_sites` and `save` serve them together.
    """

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
        """This dictionary gives the cause for each contaminant that could not be assessed."""
        return self._inner.failures

    @property
    def comparison(self) -> pd.DataFrame:
        """This table joins every comparison, by contaminant and model."""
        tables = {name: result.comparison for name, result in self.items()}
        return pd.concat(tables, names=["contaminant"])

    @property
    def means(self) -> pd.DataFrame:
        """This table joins every table of means, by contaminant and zone."""
        tables = {name: result.means for name, result in self.items()}
        return pd.concat(tables, names=["contaminant"])

    @property
    def best(self) -> dict[str, Predictor]:
        """This dictionary holds each contaminant's mapped model."""
        return {name: result.best for name, result in self.items()}

    @property
    def map(self) -> dict[str, xr.Dataset]:
        """This dictionary holds each contaminant's map."""
        return {name: result.map for name, result in self.items()}

    @property
    def sample_size(self) -> dict[str, SampleSize]:
        """This dictionary holds the size of a new survey for each contaminant."""
        return {name: result.sample_size for name, result in self.items()}

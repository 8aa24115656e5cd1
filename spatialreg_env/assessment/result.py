"""What an assessment found, for one contaminant and for several."""

import os
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from spatialreg_env._common import WIDTH, Printable, notes_section
from spatialreg_env._language import Phrase
from spatialreg_env.assessment.ranking import Trial
from spatialreg_env.assessment.recipe import Recipe
from spatialreg_env.assessment.survey import Survey
from spatialreg_env.mapping.exceedance_area import ExceedanceArea
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.sampling.sample_size import SampleSize
from spatialreg_env.validation.cross_validation import CrossValidation


@dataclass(frozen=True, repr=False, eq=False)
class Reportable(Printable):
    """`next_sites` are points to sample next: where the limit is most in doubt, most useful
    first; or, without a limit, in the gaps between the samples.
    """

    next_sites: Any
    _survey: Survey
    _recipe: Recipe

    @property
    def _outcomes(self) -> Mapping[str, "Assessment | str"]:
        """For each contaminant, its assessment or the cause of having none."""
        raise NotImplementedError

    def save(
        self, folder: str | os.PathLike[str], *, lang: str = "en", force: bool = False
    ) -> Path:
        """Write `report.html`, GeoTIFFs and CSV tables, all or none. Returns the report's path.

        `lang` is "en" or "es". No file is replaced unless `force`.
        """
        from spatialreg_env.assessment.report.files import write_report

        return write_report(self, Path(folder), lang, force)

    def __str__(self) -> str:
        from spatialreg_env.assessment.report.answer import answer

        parts = []
        for name, own in self._outcomes.items():
            if isinstance(own, str):
                parts.append(textwrap.fill(f"{name} was not assessed. {own}", WIDTH))
                continue
            parts += [
                textwrap.fill(f"{title} {text}".strip(), WIDTH) for title, text in answer(own)
            ]
            parts.append(notes_section(map(str, own._caveats)))
        parts.append(notes_section(map(str, self._survey.caveats)))
        return "\n\n".join(filter(None, parts)).replace("\u202f", " ")


@dataclass(frozen=True, repr=False, eq=False)
class Assessment(Reportable):
    """The result of `assess` for one contaminant.

    `map` is that of `predict_map`, with a 90 % interval. `area` is that of `exceedance_area`, and
    None without a limit. `beats_mean` is false if no model predicts clearly better than the plain
    mean: the map's pattern then means nothing.
    """

    value: str
    limit: float | None
    map: xr.Dataset
    area: ExceedanceArea | None
    sample_size: SampleSize
    beats_mean: bool
    _comparison: pd.DataFrame
    _exploration: pd.Series
    _hotspots: pd.DataFrame | None
    _trials: tuple[Trial, ...]
    _best: Trial
    _caveats: tuple[Phrase, ...]
    _remarks: tuple[str, ...]

    @property
    def comparison(self) -> pd.DataFrame:
        """A row per candidate, best first: the scores of `compare`, the `gain` in CRPS over the
        plain mean, and a `status` of "ok", "failed" or "skipped", whose cause is in `note`.
        """
        return self._comparison.copy()

    @property
    def best(self) -> Predictor:
        """The first of them, fitted to all samples."""
        assert self._best.fit is not None
        return self._best.fit

    @property
    def validation(self) -> CrossValidation:
        """Its cross-validation."""
        assert self._best.validation is not None
        return self._best.validation

    @property
    def exploration(self) -> pd.Series:
        """The figures of `describe`, and Moran's I of the values and of the best's residuals."""
        return self._exploration.copy()

    @property
    def hotspots(self) -> pd.DataFrame | None:
        """Connected zones where exceeding is more likely than not, largest first: their `share` of
        the area, highest `p_exceed`, a point `x`, `y` in the samples' CRS, and `side` of the map.
        """
        return None if self._hotspots is None else self._hotspots[self._hotspots["share"] > 0]

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know before relying on the answer."""
        return (*map(str, (*self._caveats, *self._survey.caveats)), *self._remarks)

    @property
    def _outcomes(self) -> Mapping[str, "Assessment | str"]:
        return {self.value: self}


@dataclass(frozen=True, repr=False, eq=False)
class Assessments(Reportable, Mapping[str, Assessment]):
    """The result of `assess` for a list of contaminants: an `Assessment` by name."""

    _found: Mapping[str, Assessment | str]

    @property
    def _outcomes(self) -> Mapping[str, Assessment | str]:
        return self._found

    def __getitem__(self, name: str) -> Assessment:
        own = self._found[name]
        if isinstance(own, str):
            raise KeyError(f"{name} was not assessed. {own}")
        return own

    def __iter__(self) -> Iterator[str]:
        return (name for name, own in self._found.items() if not isinstance(own, str))

    def __len__(self) -> int:
        return len(self._found) - len(self.failed)

    @property
    def failed(self) -> dict[str, str]:
        """The contaminants that could not be assessed, and why."""
        return {name: own for name, own in self._found.items() if isinstance(own, str)}

    @property
    def comparison(self) -> pd.DataFrame:
        """Every comparison, by contaminant and model."""
        return pd.concat({n: own.comparison for n, own in self.items()}, names=["contaminant"])

    @property
    def best(self) -> dict[str, Predictor]:
        """Each contaminant's best model."""
        return {name: own.best for name, own in self.items()}

    @property
    def map(self) -> dict[str, xr.Dataset]:
        """Each contaminant's map."""
        return {name: own.map for name, own in self.items()}

    @property
    def sample_size(self) -> dict[str, SampleSize]:
        """Each contaminant's sample size."""
        return {name: own.sample_size for name, own in self.items()}

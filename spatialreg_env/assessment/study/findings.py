"""What a contaminant study found, and the maps and the summary that follow from it."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd
import xarray as xr
from geopandas import GeoDataFrame

from spatialreg_env._common import notes_section
from spatialreg_env.assessment.study.tables import SKEWED_FAMILIES, FitKey
from spatialreg_env.assessment.survey import Survey
from spatialreg_env.data.rows import is_synthetic
from spatialreg_env.errors import PredictionWarning, choose
from spatialreg_env.mapping.maps import predict_map
from spatialreg_env.regression.result import RegressionFit
from spatialreg_env.sampling.size_result import PROMISE


@dataclass(frozen=True, eq=False)
class StudyFindings:
    """The `tables` go by the names that users know. The `designs` are of `design_size` points."""

    survey: Survey
    tables: Mapping[str, pd.DataFrame]
    fits: Mapping[FitKey, RegressionFit]
    design_size: int
    designs: Mapping[str, GeoDataFrame]
    notes: tuple[str, ...]

    @property
    def samples(self) -> GeoDataFrame:
        """The rows that some model uses."""
        return self.survey.measured_rows

    @property
    def is_synthetic(self) -> bool:
        """Whether the samples are marked as made up."""
        return is_synthetic(self.samples)

    def key_of(self, contaminant: str, family: str, model: str) -> FitKey:
        """The key of a fit, or an error that lists the choices."""
        choose("contaminant", contaminant, self.survey.contaminants)
        choose("family", family, ("gaussian", *SKEWED_FAMILIES))
        choose("model", model, [key[2] for key in self.fits if key[:2] == (contaminant, family)])
        return contaminant, family, model

    def side_by_side(self, contaminant: str, family: str) -> dict[str, RegressionFit]:
        """A contaminant's LM and its fits under a skewed family, by model."""
        choose("contaminant", contaminant, self.survey.contaminants)
        choose("family", family, SKEWED_FAMILIES)
        return {
            model: fit
            for (name, its_family, model), fit in self.fits.items()
            if name == contaminant and its_family in ("gaussian", family)
        }

    def best_with_limits(self) -> list[FitKey]:
        """For each contaminant that has a limit, its converged fit of the lowest `aic_common`."""
        aic = self.tables["models"].query("converged")["aic_common"].dropna()
        fitted = aic.index.get_level_values("contaminant")
        return [aic[fitted == name].idxmin() for name in self.survey.limits if name in fitted]

    def map_of(self, fit: RegressionFit, limit: float | None) -> xr.Dataset:
        """A fit's result of `predict_map` on the study's cells."""
        # The area always reaches beyond the samples; invalid cells are in the shares, and blank.
        with warnings.catch_warnings(action="ignore", category=PredictionWarning):
            return predict_map(fit, self.survey.area.cells, limit=limit)

    def summary(self) -> str:
        """The tables and the notes, for a terminal."""
        models, shares = self.tables["models"], self.tables["shares"]
        unshown = ["note", "converged"] if models["converged"].all() else ["note"]
        shown = {
            "Exploration": self.tables["exploration"],
            "Models (rank by aic_common or mse, which are on one scale)": models.drop(
                columns=unshown
            ),
        }
        if len(shares):
            by_contaminant = shares["percent_over"].unstack("contaminant", sort=False)
            shown["Percent of the area with a mean over the limit"] = by_contaminant
        shown["Moran's I"] = self.tables["moran"]["statistic"].unstack(sort=False)
        shown["Effective sample size"] = self.tables["sample_sizes"]

        kind = "SYNTHETIC samples" if self.is_synthetic else "samples"
        cell_count = len(self.survey.area.cells)
        parts = [f"Study of {len(self.samples):,} {kind}, mapped at {cell_count:,} points"]
        for title, table in shown.items():
            parts.append(f"{title}\n{table.to_string(float_format='{:.4g}'.format, na_rep='')}")
        size = f"The largest effective sample size, n*, is {self.design_size}. {PROMISE}"
        return "\n\n".join([*parts, notes_section([size, *self.notes])])

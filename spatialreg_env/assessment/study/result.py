"""What users hold of a contaminant study: its tables, maps and figures."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd
import xarray as xr
from geopandas import GeoDataFrame
from matplotlib import pyplot
from matplotlib.figure import Figure

from spatialreg_env._common import Facade, Printable
from spatialreg_env.assessment.study.findings import StudyFindings
from spatialreg_env.assessment.study.tables import SKEWED_FAMILIES, FitKey
from spatialreg_env.data.output import refuse_to_replace, staged_folder, write_table
from spatialreg_env.data.rows import unit_of
from spatialreg_env.errors import DataError, choose
from spatialreg_env.plot.exploration import (
    plot_against,
    plot_designs,
    plot_histograms,
    plot_residual_boxes,
)
from spatialreg_env.plot.maps import plot_panels
from spatialreg_env.regression.result import RegressionFit


class ContaminantStudy(Facade[StudyFindings], Printable):
    """A contaminant study holds the tables, fits and maps of `contaminant_study`.

    Its tables are `exploration`, `models`, `shares`, `moran` and `sample_sizes`, and are numbered
    as in Toriz (2016). It also has the `fits`, a `map()` of each, the `designs` of a new survey,
    `notes`, five kinds of figure, and `save()`.
    """

    @property
    def n(self) -> int:
        """This is the largest effective sample size, for which `designs` are drawn."""
        return self._inner.design_size

    @property
    def notes(self) -> tuple[str, ...]:
        """These notes say what to know before relying on the tables and maps."""
        return self._inner.notes

    @property
    def exploration(self) -> pd.DataFrame:
        """Table 11 has the range, median, mean, Box-Cox λ, and Shapiro–Wilk before and after it."""
        return self._inner.tables["exploration"].copy()

    @property
    def models(self) -> pd.DataFrame:
        """Table 12 has AIC, the MSE of response and deviance residuals, and their Moran's I.

        `aic` follows R. `aic_common` treats the scale alike in every model, so rank by that.
        """
        return self._inner.tables["models"].copy()

    @property
    def shares(self) -> pd.DataFrame:
        """Table 14 has the percentage of cells whose predicted mean is over the limit."""
        return self._inner.tables["shares"].copy()

    @property
    def moran(self) -> pd.DataFrame:
        """Table 15 has Moran's I of the measured values, by style of weights."""
        return self._inner.tables["moran"].copy()

    @property
    def sample_sizes(self) -> pd.DataFrame:
        """Table 16 has the Box-Cox λ, and the effective sample size that follows from `moran`."""
        return self._inner.tables["sample_sizes"].copy()

    @property
    def fits(self) -> dict[FitKey, RegressionFit]:
        """This dictionary holds the fits, under keys such as `("Cd", "gamma", "GAM")`."""
        return dict(self._inner.fits)

    @property
    def designs(self) -> dict[str, GeoDataFrame]:
        """This dictionary holds a "random" and a "systematic" survey of `n` points."""
        return {kind: points.copy() for kind, points in self._inner.designs.items()}

    @property
    def grid(self) -> GeoDataFrame:
        """These are the points that are mapped."""
        return self._inner.survey.area.cells.copy()

    def map(self, contaminant: str, family: str, model: str) -> xr.Dataset:
        """Map one of the study's models, with the contaminant's limit if it has one.

        Parameters
        ----------
        contaminant
            The name of the contaminant's column.
        family
            It is "gaussian" for the LM, and otherwise "gamma" or "inverse_gaussian".
        model
            It is "LM", "GLM", "GLMM", "GAM" or "GAMM".

        Returns
        -------
        xarray.Dataset
            The result of `predict_map`, with `mean`, `se` and `sd`, and with a limit `p_exceed`.
        """
        study = self._inner
        fit = study.fits[study.key_of(contaminant, family, model)]
        return study.map_of(fit, study.survey.limits.get(contaminant))

    def plot_exploration(self, against: str | None = None) -> Figure:
        """Draw a histogram of each contaminant, or each against a column.

        Parameters
        ----------
        against
            A column such as the latitude. Without it, histograms are drawn.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which `savefig` writes to a file.
        """
        study = self._inner
        if against is None:
            return plot_histograms(study.samples, study.survey.contaminants)
        return plot_against(study.samples, study.survey.contaminants, against)

    def plot_residuals(self, contaminant: str, family: str = "inverse_gaussian") -> Figure:
        """Draw box plots of the residuals of the LM and of a family's models.

        Parameters
        ----------
        contaminant
            The name of the contaminant's column.
        family
            The family of the models beside the LM, which is "gamma" or "inverse_gaussian".

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which `savefig` writes to a file.
        """
        study = self._inner
        fits = study.side_by_side(contaminant, family)
        return plot_residual_boxes(
            {model: fit.resid for model, fit in fits.items()},
            title=f"Residuals of {_panel_title(contaminant, family)}",
            unit=unit_of(study.samples, contaminant),
            synthetic=study.is_synthetic,
        )

    def plot_maps(
        self, contaminant: str, family: str = "inverse_gaussian", layer: str = "mean"
    ) -> Figure:
        """Draw the maps of the LM and of a family's models on one colour scale.

        Parameters
        ----------
        contaminant
            The name of the contaminant's column.
        family
            The family of the models beside the LM, which is "gamma" or "inverse_gaussian".
        layer
            It is "mean", or "p_exceed" for a contaminant with a limit.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which `savefig` writes to a file.
        """
        study = self._inner
        fits = study.side_by_side(contaminant, family)
        choose("layer", layer, ("mean", "p_exceed"))
        limit = study.survey.limits.get(contaminant)
        maps = {}
        for model, fit in fits.items():
            # Probabilities take time, and a map of means needs the limit only for its contour.
            maps[model] = study.map_of(fit, limit if layer == "p_exceed" else None)
            if limit is not None:
                maps[model].attrs["limit"] = limit
        return plot_panels(maps, layer, title=_panel_title(contaminant, family))

    def plot_exceedance(self) -> Figure:
        """Draw the chance of exceeding each limit, under the model with the best `aic_common`.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which `savefig` writes to a file.
        """
        maps = {}
        for contaminant, family, model in self._inner.best_with_limits():
            limit = self._inner.survey.limits[contaminant]
            title = f"{contaminant} > {limit:g}: {family.replace('_', ' ')} {model}"
            maps[title] = self.map(contaminant, family, model)
        if not maps:
            raise DataError(
                "No contaminant has both a limit and a fit. Pass limits= to contaminant_study()."
            )
        return plot_panels(
            maps, "p_exceed", title="Probability that a new sample exceeds the limit"
        )

    def plot_designs(self) -> Figure:
        """Draw the random and the systematic survey.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which `savefig` writes to a file.
        """
        study = self._inner
        return plot_designs(study.designs, study.survey.area.outline, study.is_synthetic)

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        against: Sequence[str] = (),
        overwrite: bool = False,
    ) -> None:
        """Write every table as CSV, the designs as GeoPackage, and every figure as PNG.

        The files appear only once all are written.

        Parameters
        ----------
        folder
            The folder, which is made if it does not exist.
        against
            The columns against which the contaminants are drawn, besides the two coordinates.
        overwrite
            Whether files that exist may be replaced.
        """
        folder = Path(folder)
        prefix = "synthetic_" if self._inner.is_synthetic else ""
        refuse_to_replace([] if overwrite else [folder / f"{prefix}models.csv"], "overwrite=True")
        with staged_folder(folder, replace=overwrite) as scratch:
            for name, table in self._inner.tables.items():
                write_table(table.reset_index(), scratch / f"{prefix}{name}.csv")
            for kind, points in self._inner.designs.items():
                points.to_file(scratch / f"{prefix}design_{kind}.gpkg")
            (scratch / f"{prefix}summary.txt").write_text(f"{self}\n", encoding="utf-8")
            for number, (name, figure) in enumerate(self._figures(against), start=1):
                safe_name = re.sub(r"[^A-Za-z0-9]+", "_", name)
                figure.savefig(scratch / f"{prefix}{number:02}_{safe_name}.png", dpi=130)
                pyplot.close(figure)

    def __str__(self) -> str:
        return self._inner.summary()

    def _figures(self, against: Sequence[str]) -> Iterator[tuple[str, Figure]]:
        survey = self._inner.survey
        columns = [against] if isinstance(against, str) else against
        yield "histograms", self.plot_exploration()
        for column in dict.fromkeys([*survey.axes, *columns]):
            yield f"against_{column}", self.plot_exploration(column)
        for name in survey.contaminants:
            for family in SKEWED_FAMILIES:
                if self._inner.side_by_side(name, family):
                    yield f"{name}_{family}_residuals", self.plot_residuals(name, family)
                    yield f"{name}_{family}_maps", self.plot_maps(name, family)
        if survey.limits:
            yield "exceedance", self.plot_exceedance()
        yield "designs", self.plot_designs()


def _panel_title(contaminant: str, family: str) -> str:
    return f"{contaminant}: LM, and {family.replace('_', ' ')} models"

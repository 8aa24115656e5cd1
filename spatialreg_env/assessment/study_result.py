"""What `contaminant_study` found: its tables, maps and figures."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure

from spatialreg_env._common import Printable, notes_section
from spatialreg_env.assessment.tables import Key
from spatialreg_env.data.output import refuse_to_replace, staged_folder, write_table
from spatialreg_env.data.rows import is_synthetic
from spatialreg_env.errors import DataError, PredictionWarning, choose
from spatialreg_env.mapping.maps import predict_map
from spatialreg_env.plot.exploration import (
    plot_against,
    plot_designs,
    plot_histograms,
    plot_residual_boxes,
)
from spatialreg_env.plot.maps import plot_panels
from spatialreg_env.regression.result import RegressionFit
from spatialreg_env.sampling.sample_size import PROMISE

_FAMILIES = ("gamma", "inverse_gaussian")


@dataclass(frozen=True, repr=False, eq=False)
class ContaminantStudy(Printable):
    """`n` is the largest effective sample size, for which `designs` are drawn."""

    n: int
    notes: tuple[str, ...]
    _tables: Mapping[str, pd.DataFrame]
    _fits: Mapping[Key, RegressionFit]
    _designs: Mapping[str, Any]
    _limits: Mapping[str, float]
    _samples: Any
    _axes: tuple[str, str]
    _cells: Any

    @property
    def exploration(self) -> pd.DataFrame:
        """Table 11: range, median, mean, Shapiro–Wilk before and after Box-Cox, and its λ."""
        return self._tables["exploration"].copy()

    @property
    def models(self) -> pd.DataFrame:
        """Table 12: AIC, MSE of the response and of deviance residuals, and residual Moran's I.

        `aic` follows R. `aic_common` treats the scale alike in every model, so rank by that.
        """
        return self._tables["models"].copy()

    @property
    def shares(self) -> pd.DataFrame:
        """Table 14: percent of the cells whose predicted mean is over the limit."""
        return self._tables["shares"].copy()

    @property
    def moran(self) -> pd.DataFrame:
        """Table 15: Moran's I of the measured values, by style."""
        return self._tables["moran"].copy()

    @property
    def sample_sizes(self) -> pd.DataFrame:
        """Table 16: Box-Cox λ, and the effective sample size that follows from `moran`."""
        return self._tables["sample_sizes"].copy()

    @property
    def fits(self) -> dict[Key, RegressionFit]:
        """The fits by contaminant, family and model, as in ("Cd", "gamma", "GAM")."""
        return dict(self._fits)

    @property
    def designs(self) -> dict[str, Any]:
        """A "random" and a "systematic" survey of `n` points."""
        return {kind: points.copy() for kind, points in self._designs.items()}

    @property
    def grid(self) -> Any:
        """The points that are mapped."""
        return self._cells.copy()

    def map(self, contaminant: str, family: str, model: str) -> xr.Dataset:
        """One model's result of `predict_map`, with the contaminant's limit if it has one."""
        return self._map(self._key(contaminant, family, model), self._limits.get(contaminant))

    def plot_exploration(self, against: str | None = None) -> Figure:
        """Histograms of the contaminants; or each `against` a column, such as latitude."""
        if against is None:
            return plot_histograms(self._samples, self._names)
        return plot_against(self._samples, self._names, against)

    def plot_residuals(self, contaminant: str, family: str = "inverse_gaussian") -> Figure:
        """Box plots of the residuals of the LM and of a family's models, in measured units."""
        return plot_residual_boxes(
            {key[2]: self._fits[key] for key in self._panel(contaminant, family)}, family
        )

    def plot_maps(
        self, contaminant: str, family: str = "inverse_gaussian", layer: str = "mean"
    ) -> Figure:
        """The LM and a family's models on one colour scale: their "mean" or their "p_exceed"."""
        limit = self._limits.get(contaminant)
        keys, wanted = (
            self._panel(contaminant, family),
            choose("layer", layer, ("mean", "p_exceed")),
        )
        # Probabilities take time, and a map of means needs the limit only for its contour.
        maps = {key[2]: self._map(key, limit if wanted == "p_exceed" else None) for key in keys}
        for dataset in maps.values():
            dataset.attrs |= {} if limit is None else {"limit": limit}
        return plot_panels(
            maps, wanted, title=f"{contaminant}: LM, and {family.replace('_', ' ')} models"
        )

    def plot_exceedance(self) -> Figure:
        """The chance of exceeding each limit, under the model with the best `aic_common`."""
        aic = self.models.query("converged")["aic_common"].dropna()
        best = [
            aic.xs(name, drop_level=False).idxmin()
            for name in self._limits
            if name in aic.index.get_level_values(0)
        ]
        if not best:
            raise DataError(
                "No contaminant has both a limit and a fit. Pass limits= to contaminant_study()."
            )
        maps = {
            f"{key[0]} > {self._limits[key[0]]:g}: {key[1].replace('_', ' ')} {key[2]}": self.map(
                *key
            )
            for key in best
        }
        return plot_panels(
            maps, "p_exceed", title="Probability that a new sample exceeds the limit"
        )

    def plot_designs(self) -> Figure:
        """The two surveys."""
        return plot_designs(self._designs, self._cells, is_synthetic(self._samples))

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        against: Sequence[str] = (),
        overwrite: bool = False,
    ) -> None:
        """Write every table as CSV, the designs as GeoPackage, and every figure as PNG.

        The contaminants are drawn against both coordinates, and the columns in `against`. Files
        appear only once all are written, and replace none unless `overwrite`.
        """
        folder, stem = Path(folder), "synthetic_" * is_synthetic(self._samples)
        refuse_to_replace([] if overwrite else [folder / f"{stem}models.csv"], "overwrite=True")
        with staged_folder(folder, replace=overwrite) as scratch:
            for name, table in self._tables.items():
                write_table(table.reset_index(), scratch / f"{stem}{name}.csv")
            for kind, points in self._designs.items():
                points.to_file(scratch / f"{stem}design_{kind}.gpkg")
            (scratch / f"{stem}summary.txt").write_text(f"{self}\n", encoding="utf-8")
            for number, (name, figure) in enumerate(self._figures(against), 1):
                figure.savefig(
                    scratch / f"{stem}{number:02}_{re.sub(r'[^A-Za-z0-9]+', '_', name)}.png",
                    dpi=130,
                )
                pyplot.close(figure)

    def __str__(self) -> str:
        show, models = "{:.4g}".format, self.models
        parts = {
            "Exploration": self.exploration,
            "Models (rank by aic_common or mse, which are on one scale)": models.drop(
                columns=["note", "converged"] if models["converged"].all() else "note"
            ),
            "Percent of the area with a mean over the limit": self.shares["percent_over"].unstack(
                0, sort=False
            )
            if len(self.shares)
            else None,
            "Moran's I": self.moran["statistic"].unstack(sort=False),
            "Effective sample size": self.sample_sizes,
        }
        texts = [
            f"{title}\n{table.to_string(float_format=show, na_rep='')}"
            for title, table in parts.items()
            if table is not None
        ]
        kind = "SYNTHETIC " * is_synthetic(self._samples) + "samples"
        heading = f"Study of {len(self._samples):,} {kind}, mapped at {len(self._cells):,} points"
        return "\n\n".join(
            [
                heading,
                *texts,
                notes_section(
                    [f"The largest effective sample size, n*, is {self.n}. {PROMISE}", *self.notes]
                ),
            ]
        )

    @property
    def _names(self) -> list[str]:
        return list(self._tables["exploration"].index)

    def _key(self, contaminant: str, family: str, model: str) -> Key:
        choose("contaminant", contaminant, self._names)
        choose("family", family, ("gaussian", *_FAMILIES))
        return (
            contaminant,
            family,
            choose(
                "model", model, [key[2] for key in self._fits if key[:2] == (contaminant, family)]
            ),
        )

    def _panel(self, contaminant: str, family: str) -> list[Key]:
        choose("contaminant", contaminant, self._names)
        families = ("gaussian", choose("family", family, _FAMILIES))
        return [key for key in self._fits if key[0] == contaminant and key[1] in families]

    def _map(self, key: Key, limit: float | None) -> xr.Dataset:
        with warnings.catch_warnings():
            # The area always reaches beyond the samples; invalid cells are in `shares`, and blank.
            warnings.simplefilter("ignore", PredictionWarning)
            return predict_map(self._fits[key], self._cells, limit=limit)

    def _figures(self, against: Sequence[str]) -> Iterator[tuple[str, Figure]]:
        yield "histograms", self.plot_exploration()
        for column in dict.fromkeys(
            [*self._axes, *([against] if isinstance(against, str) else against)]
        ):
            yield f"against_{column}", self.plot_exploration(column)
        for name in self._names:
            for family in _FAMILIES:
                if self._panel(name, family):
                    yield f"{name}_{family}_residuals", self.plot_residuals(name, family)
                    yield f"{name}_{family}_maps", self.plot_maps(name, family)
        if self._limits:
            yield "exceedance", self.plot_exceedance()
        yield "designs", self.plot_designs()

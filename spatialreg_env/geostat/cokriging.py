"""Kriging one variable with the help of others, which need not share its sites."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, notes_section, unwrap
from spatialreg_env.covariance.correlation import kernel_name
from spatialreg_env.covariance.model import Coregionalization
from spatialreg_env.errors import FitError, FitWarning, OptionError, warn
from spatialreg_env.geostat.binning import Binning
from spatialreg_env.geostat.cokriging_system import CokrigingSystem, Stack
from spatialreg_env.geostat.cross_variogram import CrossVariogram, of_variables
from spatialreg_env.geostat.interpolator import (
    MOST_WHITENED,
    InterpolationModel,
    Interpolator,
    refuse_too_many,
)
from spatialreg_env.geostat.link_residuals import link_residuals
from spatialreg_env.geostat.neighbourhood import Neighbourhood
from spatialreg_env.geostat.selection import candidates_text, ranked, scores
from spatialreg_env.geostat.solver import jitter_note
from spatialreg_env.geostat.variables import fit_variables
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.model import Residuals
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.targets import block_of, blocks_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CANDIDATES = ("exponential", "spherical", "gaussian", "rational_quadratic")


@dataclass(frozen=True, repr=False, eq=False)
class CokrigingModel(InterpolationModel):
    """The model behind a `Cokriging`."""

    notes: tuple[str, ...]
    fits: tuple[RegressionModel, ...]
    system: CokrigingSystem
    options: dict[str, Any]
    candidates: pd.DataFrame

    @property
    def model(self) -> Coregionalization:
        """The coregionalisation in use."""
        return self.system.model

    @property
    def variogram(self) -> CrossVariogram:
        """The sample variograms of the variables' residuals."""
        return _binned(self.fits, self.options["cutoff"], self.options["width"])

    def spatial_residuals(self) -> Residuals:
        system = self.system
        if system.system is None and len(system.stack.values) <= MOST_WHITENED:
            system = CokrigingSystem(system.stack, system.model, Neighbourhood())
        return Residuals(self.trend.sample.rows.series(system.innovations(), "residual"))

    def refit(self, rows: Array, *, keep: bool = False) -> "CokrigingModel":
        options: dict[str, Any] = self.options | ({"model": self.model} if keep else {})
        return unwrap(cokrige([fit.formula for fit in self.fits], self.data.iloc[rows], **options))

    def distribution_at(self, targets: Targets) -> Predictive:
        places, fit = targets.places, self.trend
        eta, variance, noise = np.full((3, len(targets)), np.nan)
        for block in blocks_of(targets, fit.design, fit.posterior.solution, self.system.width):
            kriged, total, own = self.system.predict(block.matrix.dense, places[block.rows])
            eta[block.rows] = block.offset + block.matrix.dot(fit.posterior.coef) + kriged
            variance[block.rows], noise[block.rows] = np.maximum(total - own, 0), own
        return Predictive(
            eta, np.zeros(len(targets)), variance, noise, transform=fit.sample.response.transform
        )

    def error_covariance(self, targets: Targets) -> Array:
        places = targets.places
        block = block_of(targets, self.trend.design, self.trend.posterior.solution, targets.usable)
        return self.system.covariance(block.matrix.dense, places)


class Cokriging(Interpolator[CokrigingModel]):
    """The result of `cokrige`. It predicts the first variable."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What the fit had to say about itself."""
        return self._inner.notes

    @property
    def model(self) -> Coregionalization:
        """The coregionalisation in use."""
        return self._inner.model

    @property
    def variogram(self) -> CrossVariogram:
        """The sample variograms of the variables' residuals."""
        return self._inner.variogram

    @property
    def candidates(self) -> pd.DataFrame:
        """The models that were fitted, best first, with the first variable's leave-one-out
        scores.
        """
        return self._inner.candidates.copy()

    def summary(self) -> str:
        """The variables, the model, and how it was chosen."""
        variables = "; ".join(f"{fit.formula} ({fit.nobs:,} rows)" for fit in self._inner.fits)
        heading = f"Cokriging: {variables}\n{replace(self.model, notes=())}"
        table = candidates_text(self._inner.candidates) if len(self._inner.candidates) else ""
        return "\n\n".join(filter(None, [heading, table, notes_section(self.notes)]))

    def plot(self) -> "Figure":
        """Draw the sample variograms with the model in use."""
        return self.variogram.plot(self.model)

    def __str__(self) -> str:
        return self.summary()


def cokrige(
    formulas: Sequence[str],
    data: pd.DataFrame,
    *,
    model: Coregionalization | str | None = None,
    neighbors: int | None = None,
    radius: float | None = None,
    cutoff: float | None = None,
    width: float | None = None,
    shift: float = 0.0,
    coords: Sequence[str] | None = None,
    crs: Any = None,
) -> Cokriging:
    """Krige the first formula's variable with the help of the others.

    Parameters
    ----------
    formulas, data
        One formula per variable, each with its own trend. Leave a variable missing in the rows
        in which it was not measured.
    model
        A `Coregionalization`, or the name of the structure to fit. If left out, the best of
        several at predicting left-out samples.
    neighbors, radius, cutoff, width, shift, coords, crs
        As in `krige`. `neighbors` counts per variable, and `shift` is for the first.
    """
    options: dict[str, Any] = {
        "model": model,
        "neighbors": neighbors,
        "radius": radius,
        "cutoff": cutoff,
        "width": width,
    }
    options |= {"shift": shift, "coords": coords, "crs": crs}
    neighbourhood, fits = (
        Neighbourhood.of(neighbors, radius),
        fit_variables(formulas, data, coords, crs, shift),
    )
    stack = Stack.of(fits)
    if neighbourhood.is_global(max(fit.nobs for fit in fits)):
        refuse_too_many(len(stack.values))
    table, notes = pd.DataFrame(), list[str]()
    try:
        if isinstance(model, Coregionalization):
            if len(model.psill) != len(fits):
                raise OptionError(
                    f"The model has {len(model.psill)} variables, and there are {len(fits)} "
                    "formulas."
                )
            stack.refuse_replicates(model, fits)
        else:
            sample = _binned(fits, cutoff, width)
            names = (
                _CANDIDATES if model is None else [kernel_name(model, "model", "Coregionalization")]
            )
            fitted = {name: stack.with_least_nugget(sample._fit(name, {})) for name in names}
            table = ranked(
                {
                    name: {"range": each.range}
                    | scores(*CokrigingSystem(stack, each, neighbourhood).left_out(), 0)
                    for name, each in fitted.items()
                }
            )
            model = fitted[table.index[0]]
            notes += model.notes
        system = CokrigingSystem(stack, model, neighbourhood)
    except np.linalg.LinAlgError as error:
        raise FitError(
            "The cokriging equations are singular. Give each variable a nugget, and leave out any "
            "that is a copy of another."
        ) from error
    notes += [jitter_note(system.jitter)] * bool(system.jitter)
    if notes:
        warn(" ".join(notes), FitWarning)
    return Cokriging(CokrigingModel(fits[0], tuple(notes), tuple(fits), system, options, table))


def _binned(
    fits: Sequence[RegressionModel], cutoff: float | None, width: float | None
) -> CrossVariogram:
    variables = list(map(link_residuals, fits))
    places = [own.sites.metric for own in variables]
    return of_variables(variables, places, Binning.of(np.vstack(places), cutoff, width))

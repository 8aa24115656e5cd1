"""Kriging from a formula, and of any regression's residuals. They are one method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, notes_section, unwrap
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.errors import FitError, FitWarning, OptionError, number, warn
from spatialreg_env.geostat.global_field import GlobalField
from spatialreg_env.geostat.interpolator import (
    MOST_WHITENED,
    InterpolationModel,
    Interpolator,
    refuse_too_many,
)
from spatialreg_env.geostat.link_residuals import link_residuals
from spatialreg_env.geostat.local_field import LocalField
from spatialreg_env.geostat.neighbourhood import Neighbourhood
from spatialreg_env.geostat.sample_variogram import SampleVariogram
from spatialreg_env.geostat.selection import candidates_text, choose_model, make_field, misfit_notes
from spatialreg_env.geostat.solver import jitter_note
from spatialreg_env.geostat.task import Task
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.model import Residuals
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.regression.fitting import fit_trend
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.result import RegressionFit
from spatialreg_env.regression.targets import block_of, blocks_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class _Options:
    model: VariogramModel | str | None
    neighbourhood: Neighbourhood
    mean: float | None
    cutoff: float | None
    width: float | None
    anisotropy: bool


@dataclass(frozen=True, repr=False, eq=False)
class KrigingModel(InterpolationModel):
    """The model behind a `Kriging`."""

    notes: tuple[str, ...]
    field: GlobalField | LocalField
    options: _Options
    sample_variogram: SampleVariogram | None
    candidates: pd.DataFrame
    is_regression: bool

    @property
    def model(self) -> VariogramModel:
        """The variogram model in use, on the link scale."""
        return self.field.model

    @cached_property
    def variogram(self) -> SampleVariogram:
        """The sample variogram of the trend's residuals."""
        return self.sample_variogram or _binned(self.field.task, self.options)

    def spatial_residuals(self) -> Residuals:
        field = self.field
        if not field.task.is_global and self.trend.nobs <= MOST_WHITENED:
            field = GlobalField(replace(field.task, neighbourhood=Neighbourhood()), self.model)
        return Residuals(self.trend.sample.rows.series(field.innovations(), "residual"))

    def refit(self, rows: Array, *, keep: bool = False) -> "KrigingModel":
        options = replace(self.options, model=self.model) if keep else self.options
        return _build(self.trend.refit(rows, keep=keep), options)

    def left_out(self, folds: Array) -> Predictive | None:
        field, fit = self.field, self.trend
        by_place = (
            len(np.unique(np.column_stack([folds, field.task.groups]), axis=0)) == folds.max() + 1
        )
        exact = field.task.is_global or (by_place and (fit.spec.kind == "LM"))
        if not (fit.spec.family.is_linear and exact) or fit.spec.engine == "pygam":
            return None
        errors, variances = field.left_out(folds if field.task.is_global else field.task.groups)
        noise = field.scale / fit.sample.response.weights
        return self._predictive(
            fit.sample.response.y - errors, np.maximum(variances - noise, 0), noise
        )

    def _predictive(self, eta: Array, variance: Array, dispersion: Array) -> Predictive:
        family, transform = self.trend.spec.family, self.trend.sample.response.transform
        df = self.model._df if family.has_scale else np.inf
        return Predictive(
            eta,
            np.zeros_like(eta),
            variance,
            dispersion,
            family.distribution,
            family.link,
            transform,
            df,
        )

    def read_targets(self, new: pd.DataFrame, *, for_samples: bool) -> Targets:
        if self.is_regression:
            return self.trend.read_targets(new, for_samples=for_samples)
        return super().read_targets(new, for_samples=for_samples)

    def distribution_at(self, targets: Targets) -> Predictive:
        fit, field = self.trend, self.field
        if self.is_regression:
            return fit.distribution_at(targets)
        places, solution = targets.places, fit.posterior.solution
        eta, variance = np.full((2, len(targets)), np.nan)
        width = fit.nobs + len(solution.u) if field.task.is_global else 10
        for block in blocks_of(targets, fit.design, solution, width):
            eta[block.rows], own = field.predict(block, places[block.rows])
            variance[block.rows] = own + solution.scale * block.novel_variance
        return self._predictive(eta, variance, targets.dispersion(field.scale))

    def error_covariance(self, targets: Targets) -> Array:
        fit = self.trend
        if self.is_regression:
            return fit.error_covariance(targets)
        places = targets.places
        block = block_of(targets, fit.design, fit.posterior.solution, targets.usable)
        return self.field.covariance(block, places) + fit.novel_covariance(targets)


class Kriging(Interpolator[KrigingModel]):
    """The result of `krige` and `krige_residuals`."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What the fit had to say about itself."""
        return self._inner.notes

    @property
    def model(self) -> VariogramModel:
        """The variogram model in use, on the link scale."""
        return self._inner.model

    @property
    def variogram(self) -> SampleVariogram:
        """The sample variogram of the trend's residuals."""
        return self._inner.variogram

    @property
    def candidates(self) -> pd.DataFrame:
        """The models that were fitted, best first, with leave-one-out scores on the link scale."""
        return self._inner.candidates.copy()

    def summary(self) -> str:
        """The trend, the variogram, and how it was chosen."""
        fit, options = self._inner.trend, self._inner.options
        title = f"Kriged residuals of {fit.spec.kind}"
        if fit.spec.kind == "LM":
            kind = "Universal" if fit.edf > 1 else "Ordinary" if options.mean is None else "Simple"
            title = f"{kind} kriging"
        unit = self._inner.field.task.residuals.sites.distance_unit
        heading = (
            f"{title}: {fit.formula}\n{fit.nobs:,} rows, using {options.neighbourhood}"
            + f"; distances in {unit}" * bool(unit)
            + f"\n{replace(self.model, notes=())}"
        )
        table = candidates_text(self._inner.candidates) if len(self._inner.candidates) else ""
        return "\n\n".join(
            filter(None, [heading, table, notes_section((*fit.sample.notes, *self.notes))])
        )

    def plot(self) -> "Figure":
        """Draw the sample variogram with the model in use."""
        options = replace(self._inner.options, anisotropy=True)
        return (
            _binned(self._inner.field.task, options) if self.model.ratio < 1 else self.variogram
        ).plot(self.model)

    def __str__(self) -> str:
        return self.summary()


def krige(
    formula: str,
    data: pd.DataFrame,
    *,
    model: VariogramModel | str | None = None,
    mean: float | None = None,
    neighbors: int | None = None,
    radius: float | None = None,
    anisotropy: bool = False,
    cutoff: float | None = None,
    width: float | None = None,
    shift: float = 0.0,
    coords: Sequence[str] | None = None,
    crs: Any = None,
) -> Kriging:
    """Ordinary kriging ("log(zinc) ~ 1"), or universal kriging with the formula's trend.

    Parameters
    ----------
    model
        A `VariogramModel`, or the name of one to fit. If left out, the best of all at predicting
        left-out samples; that may be no structure at all. See `candidates`.
    mean
        A known mean, on the scale of the response as written, for simple kriging.
    neighbors, radius
        Use only so many of the nearest samples, or those within this distance.
    anisotropy
        Also fit the direction and the ratio of the ranges.
    cutoff, width
        Of the sample variogram, as in `variogram`.
    shift, coords, crs
        As in `lm`.

    >>> import spatialreg_env as sre
    >>> round(sre.krige("log(zinc) ~ 1", sre.datasets.meuse(), model="spherical").model.range)
    897
    """
    fit = fit_trend(formula, data, shift, coords, crs)
    if mean is not None:
        mean, y = number("mean", mean), fit.sample.response.y - fit.model_matrix()[1]
        if fit.spec.formula.fixed.products:
            raise OptionError("mean= is a known constant, so the formula must end in ~ 1.")
        if abs(mean - y.mean()) > 3 * np.ptp(y):
            raise OptionError(
                f"mean={mean:g} is far from all values of {fit.spec.formula.response} "
                f"({y.min():.4g} to {y.max():.4g}). Give it on that scale."
            )
    return Kriging(
        _build(
            fit,
            _Options(model, Neighbourhood.of(neighbors, radius), mean, cutoff, width, anisotropy),
        )
    )


def krige_residuals(
    fit: RegressionFit,
    *,
    model: VariogramModel | str | None = None,
    neighbors: int | None = None,
    radius: float | None = None,
    anisotropy: bool = False,
    cutoff: float | None = None,
    width: float | None = None,
) -> Kriging:
    """Add to a regression what its residuals still say about each place.

    `fit` comes from `lm`, `glm`, `glmm`, `gam` or `gamm`, on data with places. The other arguments
    are those of `krige`; the variogram is that of the residuals on the link scale.

    >>> import spatialreg_env as sre
    >>> kriged = sre.krige_residuals(sre.lm("log(zinc) ~ sqrt(dist)", sre.datasets.meuse()))
    >>> kriged.predict(limit=500).columns.tolist()
    ['mean', 'se', 'sd', 'p_exceed']
    """
    if not isinstance(fit, RegressionFit):
        raise OptionError(
            f"krige_residuals() got a {type(fit).__name__}. Pass the result of lm, glm, glmm, gam "
            "or gamm."
        )
    return Kriging(
        _build(
            unwrap(fit),
            _Options(model, Neighbourhood.of(neighbors, radius), None, cutoff, width, anisotropy),
        )
    )


def _binned(task: Task, options: _Options) -> SampleVariogram:
    return task.variogram(
        options.cutoff, options.width, (0, 45, 90, 135) if options.anisotropy else None
    )


def _build(fit: RegressionModel, options: _Options) -> KrigingModel:
    task = Task(fit, link_residuals(fit), options.neighbourhood, options.mean)
    if task.is_global:
        refuse_too_many(fit.nobs)
    sample, table, model = None, pd.DataFrame(), options.model
    notes: list[str] = []
    try:
        if not isinstance(model, VariogramModel):
            sample = _binned(task, options)
            model, table = choose_model(task, sample, model)
            notes += model.notes
        elif options.anisotropy:
            raise OptionError(
                "anisotropy=True fits a model. Give the model's angle and ratio instead."
            )
        field = make_field(task, model)
        if isinstance(field, GlobalField):
            field.solution  # noqa: B018  (any failure should come now, and not at prediction)
    except np.linalg.LinAlgError as error:
        raise FitError(
            "The kriging equations are singular. Give the variogram a nugget, or use the "
            "exponential model."
        ) from error
    is_regression = model.psill == 0 and bool(model.notes) and task.is_global and task.mean is None
    notes += ["Kriging adds nothing here: predictions are those of the trend."] * is_regression
    notes += [jitter_note(field.jitter)] * bool(field.jitter) + _out_of_range(task, model)
    notes += [] if is_regression else misfit_notes(task, field)
    if notes:
        warn(" ".join(notes), FitWarning)
    return KrigingModel(fit, tuple(notes), field, options, sample, table, is_regression)


def _out_of_range(task: Task, model: VariogramModel) -> list[str]:
    """A normal field is a poor model where it would often leave the link's valid range."""
    (low, high), eta = task.fit.spec.family.valid_range, task.fit.posterior.eta
    spread = np.sqrt(
        min(model.psill, task.residuals.values.var())
        if model._bounded
        else task.residuals.values.var()
    )
    if (np.minimum(eta - low, high - eta) < 2 * spread).mean() < 0.1:
        return []
    family = task.fit.spec.family
    return [
        f"Under the {family.link.name} link the field reaches means that the family does not "
        "allow, so its intervals and probabilities are unreliable. Use "
        f"link='{family.distribution.links[0]}'."
    ]

"""Kriging one variable with the help of others, which need not share its sites."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, notes_section, paragraphs
from spatialreg_env.covariance.coregionalisation import Coregionalization
from spatialreg_env.covariance.coregionalised import shared_structure
from spatialreg_env.covariance.correlation import kernel_name
from spatialreg_env.errors import FitError, FitWarning, OptionError, warn
from spatialreg_env.geostat.binning import Binning
from spatialreg_env.geostat.cokriging_field import CokrigingField, StackedResiduals
from spatialreg_env.geostat.coregionalisation_fit import BinnedCrossVariogram, fit_coregionalisation
from spatialreg_env.geostat.cross_variogram import CrossVariogram, of_variables
from spatialreg_env.geostat.exact import SampledPlaces, checked_exact
from spatialreg_env.geostat.interpolator import InterpolationModel, Interpolator
from spatialreg_env.geostat.link_residuals import link_residuals
from spatialreg_env.geostat.problem import KrigingProblem
from spatialreg_env.geostat.scores import candidates_text, ranked, scores
from spatialreg_env.geostat.variables import fit_variables
from spatialreg_env.gp.factors import refuse_too_many
from spatialreg_env.gp.neighbours import Neighbourhood
from spatialreg_env.gp.process import Kriged, jitter_note
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.model import Residuals, SavedModel
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.targets import Block, block_of, blocks_of
from spatialreg_env.space.crs import CRSLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CANDIDATES = ("exponential", "spherical", "gaussian", "rational_quadratic")


@dataclass(frozen=True)
class CokrigingOptions:
    """The arguments of `cokrige`, other than the data."""

    formulas: Sequence[str]
    model: Coregionalization | str | None
    neighbourhood: Neighbourhood
    cutoff: float | None
    width: float | None
    shift: float
    coords: Sequence[str] | None
    crs: "CRSLike | None"
    exact: bool = False

    def variogram_of(self, fits: Sequence[RegressionModel]) -> BinnedCrossVariogram:
        """The sample variograms of the variables' residuals."""
        variables = list(map(link_residuals, fits))
        places = np.vstack([variable.sites.metric for variable in variables])
        return of_variables(variables, Binning.of(places, self.cutoff, self.width))


@dataclass(frozen=True, repr=False, eq=False)
class CokrigingModel(InterpolationModel):
    """`fits` has each variable's trend. The first is `trend`, and is the one predicted."""

    fits: tuple[RegressionModel, ...]
    field: CokrigingField
    options: CokrigingOptions
    candidates: pd.DataFrame
    notes: tuple[str, ...]
    df: float = np.inf

    @cached_property
    def rivals(self) -> list["CokrigingModel"]:
        """They are weighed by the first variable alone, which overstates the doubt."""
        if isinstance(self.options.model, Coregionalization):
            return []
        fitted, stack = self.field.model, StackedResiduals.of(self.fits)
        problem = KrigingProblem.of(self.trend, self.options.neighbourhood)
        rivals = []
        for first in problem.rival_variograms(shared_structure(fitted).model):
            model = replace(
                fitted,
                name=first.name,
                shape=first.shape,
                range=first.range,
                psill=_with_first_variance(fitted.psill, first.psill),
                nugget=_with_first_variance(fitted.nugget, first.nugget),
            )
            with contextlib.suppress(np.linalg.LinAlgError):
                field = CokrigingField(stack, model, self.options.neighbourhood)
                rivals.append(replace(self, field=field, df=first.df))
        return rivals

    @cached_property
    def sampled_places(self) -> SampledPlaces:
        """What returns the first variable's samples at their places, if it is to be exact."""
        return SampledPlaces(self.trend, self._filtered_mean, self._filtered_covariance)

    def for_areas(self) -> "CokrigingModel":
        """A sampled point has no area, so the nugget averages out of every area alike."""
        if not self.options.exact:
            return self
        return replace(self, options=replace(self.options, exact=False))

    def spatial_residuals(self) -> Residuals:
        return Residuals(self.trend.sample.rows.series(self.field.innovations(), "residual"))

    def refit(self, rows: Array, *, keep: bool = False) -> "CokrigingModel":
        options = replace(self.options, model=self.field.model) if keep else self.options
        return fit_cokriging(self.data.iloc[rows], options)

    def saved(self) -> SavedModel:
        from spatialreg_env.geostat.saved import SavedCokriging

        return SavedCokriging.of(self)

    def distribution_at(self, targets: Targets) -> Predictive:
        places, fit = targets.places, self.trend
        columns, noise = np.full((3, len(targets)), np.nan), np.full(len(targets), np.nan)
        for block in blocks_of(targets, fit.design, fit.posterior.solution, width=100):
            rows = block.rows
            columns[:, rows], noise[rows] = self.field.predict(block.matrix.dense, places[rows])
            columns[0, rows] += self._trend_at(block)
        filtered = self.predictive(Kriged(*columns), noise, self.df)
        return (
            self.sampled_places.distribution(filtered, targets) if self.options.exact else filtered
        )

    def error_covariance(self, targets: Targets) -> Array:
        block = block_of(targets, self.trend.design, self.trend.posterior.solution, targets.usable)
        if self.options.exact:
            return self.sampled_places.error_covariance(block, targets.places)
        return self._filtered_covariance(block, targets.places)

    def _trend_at(self, block: Block) -> Array:
        return block.offset + block.matrix.dot(self.trend.posterior.coef)

    def _filtered_mean(self, block: Block, places: Array) -> Array:
        return self._trend_at(block) + self.field.predict(block.matrix.dense, places)[0].mean

    def _filtered_covariance(self, block: Block, places: Array) -> Array:
        return self.field.error_covariance(block.matrix.dense, places)


def _with_first_variance(covariance: Array, variance: float) -> Array:
    """The same correlations between the variables, with another variance for the first."""
    factors = np.ones(len(covariance))
    factors[0] = np.sqrt(variance / covariance[0, 0]) if covariance[0, 0] > 0 else 0
    changed = covariance * np.outer(factors, factors)
    changed[0, 0] = variance
    return changed


class Cokriging(Interpolator[CokrigingModel]):
    """Cokriging predicts its first variable with the help of the others.

    It is the result of `cokrige`. Besides `predict()`, `simulate()`, `refit()` and `save()`, it has
    the `model` in use, the sample `variogram`, the `candidates` that were tried, `summary()` and
    `plot()`.
    """

    @property
    def notes(self) -> tuple[str, ...]:
        """These notes repeat what the fit warned of."""
        return self._inner.notes

    @property
    def model(self) -> Coregionalization:
        """This is the coregionalisation in use."""
        return self._inner.field.model

    @property
    def variogram(self) -> CrossVariogram:
        """These are the sample variograms of the variables' residuals."""
        return CrossVariogram(self._inner.options.variogram_of(self._inner.fits))

    @property
    def candidates(self) -> pd.DataFrame:
        """This table has the fitted models, best first, scored on the first variable."""
        return self._inner.candidates.copy()

    def summary(self) -> str:
        """Describe the model.

        Returns
        -------
        str
            The variables, the model and how it was chosen, ready to print.
        """
        variables = "; ".join(f"{fit.formula} ({fit.nobs:,} rows)" for fit in self._inner.fits)
        if self._inner.options.exact:
            variables += "; exact at the sampled places"
        return paragraphs(
            f"Cokriging: {variables}\n{replace(self.model, notes=())}",
            candidates_text(self._inner.candidates),
            notes_section((*self._inner.trend.design.notes, *self.notes)),
        )

    def plot(self) -> "Figure":
        """Draw the sample variograms with the model in use.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which `savefig` writes to a file.
        """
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
    exact: bool = False,
    cutoff: float | None = None,
    width: float | None = None,
    shift: float = 0.0,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> Cokriging:
    """Krige one variable with the help of others that go together with it.

    It helps most where the other variables were measured at more places than the first.

    Parameters
    ----------
    formulas
        A formula for each variable, each with its own trend. The first is the one to predict.
    data
        The samples, with their places. Leave a variable missing in the rows in which it was not
        measured.
    model
        A `Coregionalization`, or the name of the structure to fit, such as "spherical". By default
        it is the best of several at predicting left-out samples.
    neighbors
        The number of nearest samples of each variable to use for a target. By default all are used.
    radius
        The greatest distance of the samples that are used, in the unit of the coordinates. A target
        with none in reach is NaN, with a warning.
    exact
        If true, a place where the first variable was sampled gets that sample, with no variance.
    cutoff
        The largest distance of the sample variogram, in the unit of the coordinates. By default it
        is about a third of the diagonal of the samples' bounding box.
    width
        The width of the sample variogram's bins, which by default is a fifteenth of the cutoff.
    shift
        A constant that is added to the first variable before any transform, and is taken off in
        predictions.
    coords
        The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    Cokriging
        The model, with `predict()` and `simulate()` for the first variable, the `model` in use,
        `summary()` and `plot()`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fit = sre.cokrige(["log(zinc) ~ 1", "log(lead) ~ 1"], soil, model="spherical")
    >>> fit.predict(sre.datasets.meuse_grid()[:2])["mean"].round(-2).tolist()
    [800.0, 900.0]
    """
    neighbourhood = Neighbourhood.of(neighbors, radius)
    options = CokrigingOptions(
        formulas, model, neighbourhood, cutoff, width, shift, coords, crs, exact
    )
    return Cokriging(fit_cokriging(data, options))


def fit_cokriging(data: pd.DataFrame, options: CokrigingOptions) -> CokrigingModel:
    """Fit each trend, take or choose a coregionalisation, and set up the field."""
    fits = fit_variables(options.formulas, data, options.coords, options.crs, options.shift)
    # The caller may change its list of formulas before a refit.
    options = replace(
        options, formulas=tuple(options.formulas), exact=checked_exact(options.exact, fits[0])
    )
    stack, model = StackedResiduals.of(fits), options.model
    if options.neighbourhood.is_global(max(fit.nobs for fit in fits)):
        refuse_too_many(len(stack.values))
    candidates, notes = pd.DataFrame(), list[str]()
    try:
        if isinstance(model, Coregionalization):
            if len(model.psill) != len(fits):
                raise OptionError(
                    f"The model has {len(model.psill)} variables, and there are {len(fits)} "
                    "formulas."
                )
            stack.refuse_replicates(model, fits)
        else:
            model, candidates = _choose_model(stack, options.variogram_of(fits), options)
            notes += model.notes
        field = CokrigingField(stack, model, options.neighbourhood)
    except np.linalg.LinAlgError as error:
        raise FitError(
            "The cokriging equations are singular. Give each variable a nugget, and leave out any "
            "that is a copy of another."
        ) from error
    if field.jitter:
        notes.append(jitter_note(field.jitter))
    if notes:
        warn(" ".join(notes), FitWarning)
    return CokrigingModel(fits[0], tuple(fits), field, options, candidates, tuple(notes))


def _choose_model(
    stack: StackedResiduals, sample: BinnedCrossVariogram, options: CokrigingOptions
) -> tuple[Coregionalization, pd.DataFrame]:
    """The named structure, or the best at predicting left-out samples; and the table of scores."""
    names: Sequence[str] = _CANDIDATES
    if options.model is not None:
        names = [kernel_name(options.model, "model", "Coregionalization")]
    models, rows = {}, {}
    for name in names:
        models[name] = stack.with_least_nugget(fit_coregionalisation(sample, name, {}))
        field = CokrigingField(stack, models[name], options.neighbourhood)
        rows[name] = {"range": models[name].range} | scores(field.left_out())
    table = ranked(rows)
    return models[table.index[0]], table

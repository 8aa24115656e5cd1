"""The model behind `krige` and `krige_residuals`, and how it is fitted."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env._parallel import recorded
from spatialreg_env.covariance.correlation import KERNELS
from spatialreg_env.covariance.model import Variogram
from spatialreg_env.errors import DataError, FitError, FitWarning, OptionError, warn
from spatialreg_env.geostat.exact import SampledPlaces
from spatialreg_env.geostat.interpolator import InterpolationModel
from spatialreg_env.geostat.problem import KrigingProblem
from spatialreg_env.geostat.residual_field import GlobalField, ResidualField, make_field
from spatialreg_env.geostat.sample_variogram import BinnedVariogram
from spatialreg_env.geostat.selection import NO_STRUCTURE, KernelChooser, choose_model, misfit_notes
from spatialreg_env.gp.error_draws import Sampler, added
from spatialreg_env.gp.factors import refuse_too_many
from spatialreg_env.gp.neighbours import Neighbourhood
from spatialreg_env.gp.process import Kriged, LeftOut, jitter_note
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.model import Residuals, SavedModel
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.targets import block_of, blocks_of

_FOUR_DIRECTIONS = (0, 45, 90, 135)
# With fewer places, finding no structure says little about the ground.
_FEW_PLACES = 30


@dataclass(frozen=True)
class KrigingOptions:
    """The arguments of `krige`, and the `kernels` to choose from if no `model` is given."""

    model: Variogram | str | None
    neighbourhood: Neighbourhood
    mean: float | None
    cutoff: float | None
    width: float | None
    anisotropy: bool
    kernels: tuple[str, ...] = tuple(KERNELS)
    exact: bool = False

    def variogram_of(self, problem: KrigingProblem) -> BinnedVariogram:
        """The sample variogram that these options ask for."""
        directions = _FOUR_DIRECTIONS if self.anisotropy else None
        return problem.variogram(self.cutoff, self.width, directions)


@dataclass(frozen=True, repr=False, eq=False)
class KrigingModel(InterpolationModel):
    """`fitted_variogram` is the sample variogram, if a model was fitted to it. If no structure
    showed there, `is_trend_alone` and the regression predicts by itself. `contenders` are the
    fitted models with some structure that were tried.
    """

    field: ResidualField
    options: KrigingOptions
    fitted_variogram: BinnedVariogram | None
    candidates: pd.DataFrame
    notes: tuple[str, ...]
    is_trend_alone: bool
    contenders: tuple[Variogram, ...] = ()

    @cached_property
    def variogram(self) -> BinnedVariogram:
        """The sample variogram of the trend's residuals."""
        return self.fitted_variogram or self.options.variogram_of(self.field.problem)

    @cached_property
    def sampled_places(self) -> SampledPlaces:
        """What returns the samples at their places, if kriging is to be exact."""
        return SampledPlaces(self.trend, self.field.mean, self.field.error_covariance)

    def for_areas(self) -> "KrigingModel":
        """A sampled point has no area, so the nugget averages out of every area alike."""
        if not self.options.exact:
            return self
        return replace(self, options=replace(self.options, exact=False))

    @cached_property
    def rivals(self) -> list["KrigingModel"]:
        if self.fitted_variogram is None:
            return []
        problem = self.field.problem
        return [
            replace(self, field=make_field(problem, model), is_trend_alone=False)
            for model in problem.rival_variograms(self.field.model)
        ]

    def places_left_out(self) -> LeftOut:
        """Each sample on the link scale, predicted from the samples at other places."""
        return self.field.of_residuals.left_out(self.field.problem.layout.groups)

    def spatial_residuals(self) -> Residuals:
        return Residuals(self.trend.sample.rows.series(self.field.innovations(), "residual"))

    def refit(self, rows: Array, *, keep: bool = False) -> "KrigingModel":
        options = replace(self.options, model=self.field.model) if keep else self.options
        return fit_kriging(self.trend.refit(rows, keep=keep), options)

    def saved(self) -> SavedModel:
        from spatialreg_env.geostat.saved import SavedKriging

        return SavedKriging.of(self)

    def warm_refitter(self) -> Callable[[Array], "KrigingModel"]:
        if not KernelChooser.suits(self.field.problem, self.contenders):
            return self.refit
        chooser = KernelChooser(self.field.problem, self.contenders)
        return partial(_warm_refit, self.trend.warm_refitter(), self.options, chooser)

    def left_out(self, folds: Array) -> Predictive | None:
        problem, fit = self.field.problem, self.trend
        if not fit.spec.family.is_linear or fit.spec.engine == "pygam":
            return None
        if problem.is_global:
            left_out = self.field.of_residuals.left_out(folds)
        elif fit.spec.kind == "LM" and folds_are_within(folds, problem.layout.groups):
            left_out = self.places_left_out()
        else:
            return None
        response = fit.sample.response
        noise = self.field.scale / response.weights
        return self._predictive(left_out.as_kriged(response.y, noise), noise)

    def read_targets(self, new: pd.DataFrame, *, for_samples: bool) -> Targets:
        if not self.is_trend_alone or self.options.exact:
            return super().read_targets(new, for_samples=for_samples)
        targets = self.trend.read_targets(new, for_samples=for_samples)
        # The trend needs no places. Its rivals do, and those of an area are always there.
        with recorded(), contextlib.suppress(DataError):
            return replace(targets, sites=super().read_targets(new, for_samples=False).sites)
        return targets

    def distribution_at(self, targets: Targets) -> Predictive:
        filtered = self._filtered_at(targets)
        return (
            self.sampled_places.distribution(filtered, targets) if self.options.exact else filtered
        )

    def _filtered_at(self, targets: Targets) -> Predictive:
        fit, field = self.trend, self.field
        if self.is_trend_alone:
            return fit.distribution_at(targets)
        places, solution = targets.places, fit.posterior.solution
        eta, field_variance, trend_variance = columns = np.full((3, len(targets)), np.nan)
        width = fit.nobs + len(solution.u) if field.problem.is_global else 10
        for block in blocks_of(targets, fit.design, solution, width):
            columns[:, block.rows] = field.predict(block, places[block.rows])
            field_variance[block.rows] += solution.scale * block.novel_variance
        kriged = Kriged(eta, field_variance, trend_variance)
        return self._predictive(kriged, targets.dispersion(field.scale))

    def error_covariance(self, targets: Targets) -> Array:
        fit = self.trend
        if self.is_trend_alone and not self.options.exact:
            return fit.error_covariance(targets)
        block = block_of(targets, fit.design, fit.posterior.solution, targets.usable)
        errors = self.sampled_places if self.options.exact else self.field
        return errors.error_covariance(block, targets.places) + fit.novel_covariance(targets)

    def error_sampler(self, targets: Targets) -> Sampler | None:
        fit = self.trend
        if self.is_trend_alone or not self.field.covariance.is_bounded:
            return None
        block = block_of(targets, fit.design, fit.posterior.solution, targets.usable)
        if self.options.exact:
            sampler = self.sampled_places.error_sampler(
                self.field.error_sampler, block, targets.places
            )
        else:
            sampler = self.field.error_sampler(block, targets.places)
        return sampler and added(sampler, *fit.predictor.novel_samplers(targets))

    def _predictive(self, kriged: Kriged, dispersion: Array) -> Predictive:
        has_scale = self.trend.spec.family.has_scale
        return self.predictive(kriged, dispersion, self.field.model.df if has_scale else np.inf)


def folds_are_within(folds: Array, groups: Array) -> bool:
    """Whether no fold holds samples of two groups."""
    return len(np.unique(folds * (groups.max() + 1) + groups)) == folds.max() + 1


def fit_kriging(fit: RegressionModel, options: KrigingOptions) -> KrigingModel:
    """Take or choose a variogram model for the regression's residuals, and set up the field."""
    problem = KrigingProblem.of(fit, options.neighbourhood, options.mean)
    if problem.is_global:
        refuse_too_many(fit.nobs)
    sample, candidates, model = None, pd.DataFrame(), options.model
    notes: list[str] = []
    contenders: tuple[Variogram, ...] = ()
    try:
        if not isinstance(model, Variogram):
            sample = options.variogram_of(problem)
            model, candidates, contenders = choose_model(problem, sample, model, options.kernels)
            notes += model.notes
        elif options.anisotropy:
            raise OptionError(
                "anisotropy=True fits a model. Give the model's angle and ratio instead."
            )
        field = make_field(problem, model)
        if isinstance(field, GlobalField):
            field.process  # noqa: B018  (any failure should come now, and not at prediction)
    except np.linalg.LinAlgError as error:
        raise FitError(
            "The kriging equations are singular. Give the variogram a nugget, or use the "
            "exponential model."
        ) from error
    showed_no_structure = model.psill == 0 and bool(model.notes)
    is_trend_alone = showed_no_structure and problem.is_global and problem.mean is None
    if is_trend_alone:
        notes.append("Kriging adds nothing here: predictions are those of the trend.")
    lost_to_no_structure = NO_STRUCTURE in candidates.index[:1]
    if lost_to_no_structure and (places := problem.layout.groups.max() + 1) < _FEW_PLACES:
        notes.append(
            f"With only {places} places a variogram can miss a pattern that is there. "
            "bayes_krige(), a field() term and idw() need none."
        )
    if field.of_residuals.jitter:
        notes.append(jitter_note(field.of_residuals.jitter))
    notes += _out_of_range_notes(field)
    if not is_trend_alone:
        notes += misfit_notes(field)
    if notes:
        warn(" ".join(notes), FitWarning)
    return KrigingModel(
        fit, field, options, sample, candidates, tuple(notes), is_trend_alone, contenders
    )


def _warm_refit(
    refit_trend: Callable[[Array], RegressionModel],
    options: KrigingOptions,
    chooser: KernelChooser,
    rows: Array,
) -> KrigingModel:
    """Only one kernel is fitted to these rows, and it must beat a pure nugget there."""
    return fit_kriging(refit_trend(rows), replace(options, kernels=(chooser.best_for(rows),)))


def _out_of_range_notes(field: ResidualField) -> list[str]:
    """A normal field is a poor model where it would often leave the link's valid range."""
    fit, variance = field.problem.fit, field.problem.residuals.values.var()
    if field.covariance.is_bounded:
        variance = min(field.model.psill, variance)
    family, eta = fit.spec.family, fit.posterior.eta
    low, high = family.valid_range
    if (np.minimum(eta - low, high - eta) < 2 * np.sqrt(variance)).mean() < 0.1:
        return []
    return [
        f"Under the {family.link.name} link the field reaches means that the family does not "
        "allow, so its intervals and probabilities are unreliable. Use "
        f"link='{family.distribution.links[0]}'."
    ]

"""A regression without its groups and its field, which is what `predict(random=False)` asks."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, chunks
from spatialreg_env.covariance.base import Covariance
from spatialreg_env.covariance.in_depth import covariance_of
from spatialreg_env.data.table import Labels, Table
from spatialreg_env.formula.evaluate import Evaluator
from spatialreg_env.formula.terms.car import CarEffect
from spatialreg_env.formula.terms.random import RandomEffect
from spatialreg_env.formula.terms.smooth import Smooth
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.interface import Moments
from spatialreg_env.prediction.joint import as_correlation
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.regression.fitting import EstimatedRegression
from spatialreg_env.regression.linear_predictor import EtaMoments
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.replication import between_groups_df
from spatialreg_env.regression.targets import read_targets, warn_of_overdispersion

# So many samples stand for all, in judging how well the variances are known.
_MOST_ROWS = 500
_FEWEST_DF = 2.0


class _OverAllGroups(Predictive):
    """Its mean is that of all groups together, so only the coefficients' doubt is in its error."""

    def moments(self, *, link_scale: bool = False) -> Moments:
        mean, of_one_group, sd = super().moments(link_scale=link_scale)
        known = replace(self, estimation_variance=np.zeros(len(self)))
        between_groups = Predictive.moments(known, link_scale=link_scale).se
        return Moments(mean, np.sqrt(np.maximum(of_one_group**2 - between_groups**2, 0)), sd)


@dataclass(frozen=True, repr=False, eq=False)
class FixedPart(EstimatedRegression):
    """Parametric terms, smooths and offsets predict. All other terms only add their variance.

    `over_areas` says that the rows are to be averaged over polygons. They then lie in one unknown
    group and one unknown field, whose variation is part of the error of an area's mean.
    """

    over_areas: bool = False

    @classmethod
    def of(cls, whole: RegressionModel, *, over_areas: bool) -> "FixedPart":
        """The same estimates. Only what is said of new rows differs."""
        parts = whole.spec, whole.sample, whole.statistics, whole.design, whole.posterior
        return cls(*parts, over_areas)

    # The field is not kriged, so nothing that serves its draws applies.

    @cached_property
    def rivals(self) -> list[EstimatedRegression]:
        return []

    @property
    def has_many_samples(self) -> bool:
        return False

    def error_sampler(self, targets: Targets) -> None:
        return None

    def read_targets(self, new: pd.DataFrame, *, for_samples: bool) -> Targets:
        formula = self.spec.formula
        # The covariate of a random slope is still needed, since the variance depends on it.
        bars = tuple(replace(bar, group=()) for bar in formula.bars)
        spec = replace(self.spec, formula=replace(formula, bars=bars, field=None))
        smooths = [placed for placed in self.design.terms if isinstance(placed.term, Smooth)]
        design = replace(self.design, terms=tuple(smooths))
        with_places = self.over_areas and self.field is not None
        if for_samples:
            warn_of_overdispersion(spec, self.scale)
        return read_targets(
            spec, self.sample, design, new, for_samples=for_samples, with_places=with_places
        )

    def distribution_at(self, targets: Targets) -> Predictive:
        family = self.spec.family
        eta, estimation, latent, drift = self._moments(targets)
        scale = self.predictor.prediction_scale if family.has_scale else 1.0
        kind = Predictive if self.over_areas else _OverAllGroups
        return kind(
            eta,
            estimation,
            latent,
            targets.dispersion(scale),
            noise=family.distribution,
            link=family.link,
            transform=self.sample.response.transform,
            # The dispersion of a count is known, so it cannot share in a doubt about variances.
            df=self._variance_df if family.has_scale else np.inf,
            drift=drift,
        )

    def error_covariance(self, targets: Targets) -> Array:
        evaluator = self.design.evaluator(targets.table)
        columns = self._columns(evaluator)
        covariance = columns @ self._coefficient_covariance @ columns.T
        for loadings in self._loadings(evaluator):
            covariance += loadings @ loadings.T
        if self._field is not None:
            correlation = as_correlation(self._field.among(targets.places))
            covariance += self._field_variance * correlation
        return covariance

    def _moments(self, targets: Targets) -> EtaMoments:
        design, posterior = self.design, self.posterior
        size, scale = len(posterior.gram), self.predictor.prediction_scale
        eta, estimation, latent, drift = np.full((4, len(targets)), np.nan)
        for part in chunks(len(targets.usable), size):
            rows = targets.usable[part]
            evaluator = design.evaluator(targets.table[rows])
            columns = self._columns(evaluator)
            eta[rows] = design.offset(evaluator) + columns @ posterior.coef[:size]
            estimation[rows] = ((columns @ self._coefficient_covariance) * columns).sum(axis=1)
            of_groups = sum((loadings**2).sum(axis=1) for loadings in self._loadings(evaluator))
            latent[rows] = of_groups + self._field_variance
            drift[rows] = scale * columns @ posterior.mean_minus_mode[:size]
        return EtaMoments(eta, estimation, latent, drift)

    def _columns(self, evaluator: Evaluator) -> Array:
        """The dense columns of the model matrix, with zeros for those of random effects."""
        design = self.design
        columns = np.zeros((len(evaluator.table), len(self.posterior.gram)))
        free = [design.parametric.columns(evaluator)]
        for placed in design.terms:
            if isinstance(placed.term, Smooth):
                of_smooth = placed.term.columns(evaluator)
                free.append(of_smooth.free[:, placed.kept])
                columns[:, placed.block] = of_smooth.penalised
        columns[:, : design.free_size] = np.hstack(free) @ design.whitening
        return columns

    @cached_property
    def _coefficient_covariance(self) -> Array:
        posterior = self.posterior
        with_scale = posterior.scale_sensitivity[: len(posterior.gram)]
        relative = posterior.factor.dense_inverse + np.outer(with_scale, with_scale)
        return self.predictor.prediction_scale * relative

    def _loadings(self, evaluator: Evaluator) -> list[Array]:
        """For each random term, how the standardised effects of a new level enter the rows."""
        return [term.effects.columns(evaluator) @ root for term, root in self._roots]

    @cached_property
    def _roots(self) -> list[tuple[RandomEffect, Array]]:
        """Each random term, with a root of the covariance of a new level's effects."""
        design, solution = self.design, self.posterior.solution
        roots = []
        for placed, (penalty, params) in zip(design.terms, solution.by_term(), strict=True):
            term = placed.term
            if isinstance(term, CarEffect):
                unnamed = Labels(np.zeros(1, dtype=int), ("",))
                outside = design.evaluator(Table({term.group_name: unnamed}, pd.RangeIndex(1)))
                root = term.novel_loadings(outside, penalty, params)
            elif isinstance(term, RandomEffect):
                root = term.root(penalty, params)
            else:
                continue
            roots.append((term, np.sqrt(solution.scale) * root))
        return roots

    @cached_property
    def _field(self) -> Covariance | None:
        predictor = self.field
        return None if predictor is None else covariance_of(predictor.field.model(nugget=0.0))

    @cached_property
    def _field_variance(self) -> float:
        """That of a sample like the fitted ones. Over an interval of depth it is below the sill."""
        if self._field is None or self.sites is None:
            return 0.0
        return float(self._field.variances(self.sites.points[self._some_rows]).mean())

    @property
    def _some_rows(self) -> slice:
        return slice(None, None, 1 + self.nobs // _MOST_ROWS)

    @cached_property
    def _variance_df(self) -> float:
        """How well the variance of a new sample is known, by Satterthwaite's (1946) rule.

        The variance between six groups rests on six values, however many samples there are.
        """
        rows = self._some_rows
        response, scale_df = self.sample.response, self.statistics.scale_df
        information = self.spec.family.working(
            response.y, self.posterior.eta, response.weights, expected=True
        ).weights
        noise = self.scale / np.median(information)
        evaluator = self.design.evaluator(self.sample.table)
        matrix, _ = self.model_matrix()
        free = matrix.dense[:, : self.design.free_size]
        variances, dfs = [noise], [scale_df]
        for (term, _), loadings in zip(self._roots, self._loadings(evaluator), strict=True):
            # What is estimated is the variance of the groups' means, which holds some noise.
            of_means = noise * len(term.levels) / self.nobs
            variances.append((loadings**2).sum(axis=1).mean() + min(of_means, noise))
            dfs.append(max(between_groups_df(term, evaluator, free), 1))
        if self._field is not None and self.sites is not None:
            correlation = as_correlation(self._field.among(self.sites.points[rows]))
            variances.append(self._field_variance)
            dfs.append(1 / (correlation**2).mean())
        shares = np.array(variances) / sum(variances)
        return float(min(max(1 / (shares**2 / dfs).sum(), _FEWEST_DF), scale_df))

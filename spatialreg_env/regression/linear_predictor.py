"""What a fit knows of its linear predictor η, at new rows and at the samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spatialreg_env._common import Array, Matrix
from spatialreg_env.formula.design import Design
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.formula.terms.random import RandomEffect
from spatialreg_env.gp.error_draws import Sampler, loaded
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.regression.posterior import Posterior
from spatialreg_env.regression.sample import Sample
from spatialreg_env.regression.specification import Specification
from spatialreg_env.regression.statistics import Statistics
from spatialreg_env.regression.targets import Block, blocks_of


class EtaMoments(NamedTuple):
    """The distribution of η in some rows, in the terms of `Predictive`."""

    eta: Array
    estimation_variance: Array
    latent_variance: Array
    drift: Array


@dataclass(frozen=True, repr=False, eq=False)
class LinearPredictor:
    """η as the product of a model matrix and coefficients.

    A field has no columns at new places, so `FieldPredictor` overrides what differs with one.
    """

    spec: Specification
    sample: Sample
    statistics: Statistics
    design: Design
    posterior: Posterior

    @property
    def prediction_scale(self) -> float:
        """φ for prediction. That of an LM or GLM with non-detects is by ML, and so too low."""
        response, statistics = self.sample.response, self.statistics
        if response.censored is None or self.spec.is_penalised:
            return statistics.scale
        return statistics.scale * (len(response.y) / statistics.residual_df)

    def moments(self, targets: Targets) -> EtaMoments:
        """The distribution of η in each row; NaN in rows that are not usable."""
        solution, scale = self.posterior.solution, self.prediction_scale
        eta, estimation, latent, drift = np.full((4, len(targets)), np.nan)
        for block in blocks_of(targets, self.design, solution, self._working_width):
            relative, rows = self._relative_moments(block, targets), block.rows
            eta[rows] = block.offset + relative.eta
            estimation[rows] = scale * relative.estimation_variance
            latent[rows] = solution.scale * (block.novel_variance + relative.latent_variance)
            drift[rows] = scale * relative.drift
        return EtaMoments(eta, estimation, latent, drift)

    def covariance(self, targets: Targets) -> Array:
        """The covariance of the errors in η between rows, all of which must be usable."""
        matrix = self.design.matrix(self.design.evaluator(targets.table))
        of_fitted_terms = self.prediction_scale * self._relative_covariance(matrix, targets)
        return of_fitted_terms + self.novel_covariance(targets)

    def novel_covariance(self, targets: Targets) -> Array:
        """The part of `covariance` that comes from levels of random effects that are new."""
        total = np.zeros((len(targets), len(targets)))
        for root in self._novel_roots(targets):
            total += (root @ root.T).toarray()
        return total

    def error_sampler(self, targets: Targets) -> Sampler | None:
        """What draws those errors without their covariance, if only a field makes that large."""
        return None

    def novel_samplers(self, targets: Targets) -> list[Sampler]:
        """What draws the errors of `novel_covariance`."""
        return [loaded(root) for root in self._novel_roots(targets)]

    def _novel_roots(self, targets: Targets) -> Iterator[Matrix]:
        solution = self.posterior.solution
        evaluator = self.design.evaluator(targets.table)
        for placed, (penalty, params) in zip(self.design.terms, solution.by_term(), strict=True):
            if isinstance(placed.term, RandomEffect):
                yield np.sqrt(solution.scale) * placed.term.novel_root(evaluator, penalty, params)

    def left_out(self, folds: Array) -> EtaMoments | None:
        """η at each sample without its fold, if that can be had without fitting again."""
        return None

    def model_matrix(self) -> tuple[ModelMatrix, Array]:
        """The model matrix and offset at the samples. They are too large to keep in a result."""
        evaluator = self.design.evaluator(self.sample.table)
        return self.design.matrix(evaluator), self.design.offset(evaluator)

    @property
    def reference_mean(self) -> Array:
        """The means that the samples are judged against."""
        return self.spec.family.link.inverse(self.posterior.eta)

    @property
    def spare_df(self) -> float:
        """The degrees of freedom of the residuals about `reference_mean`."""
        return self.statistics.residual_df

    def reference_tail(self, y: Array, dispersion: Array, *, upper: bool) -> Array:
        """P(Y > y) or P(Y ≤ y) for each sample, under the distribution it is judged against."""
        return self.spec.family.distribution.tail(y, self.reference_mean, dispersion, upper=upper)

    def whitened_residuals(self) -> Array | None:
        """Residuals for tests of spatial pattern, if the plain ones will not do."""
        return None

    def notes(self) -> list[str]:
        """What a reader should know about the estimates of a field."""
        return []

    @property
    def _working_width(self) -> int:
        """How many numbers a new row needs besides its row of the model matrix."""
        return 0

    def _relative_moments(self, block: Block, targets: Targets) -> EtaMoments:
        """The moments without the offset and new levels, with all but η divided by φ."""
        matrix, posterior = block.matrix, self.posterior
        return EtaMoments(
            eta=matrix.dot(posterior.coef),
            estimation_variance=posterior.variance(matrix),
            latent_variance=np.zeros(len(block.rows)),
            drift=matrix.dot(posterior.coef_mean_minus_mode),
        )

    def _relative_covariance(self, matrix: ModelMatrix, targets: Targets) -> Array:
        """The covariance without new levels, divided by φ."""
        return self.posterior.covariance(matrix)

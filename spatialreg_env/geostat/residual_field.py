"""A regression's trend and a spatial field under a given variogram, as a Gaussian process."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from spatialreg_env._common import Array
from spatialreg_env.covariance.in_depth import covariance_of
from spatialreg_env.covariance.model import Variogram, structures
from spatialreg_env.covariance.sums import has_sill, has_vertical_range
from spatialreg_env.errors import DataError, OptionError, which_rows
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.geostat.problem import KrigingProblem
from spatialreg_env.gp.dense import DenseProcess
from spatialreg_env.gp.error_draws import Sampler, added, independent, loaded, weighted_errors
from spatialreg_env.gp.latent import Responses, latent_process, local_working_values
from spatialreg_env.gp.neighbourhood import NeighbourhoodProcess, needed_jitter
from spatialreg_env.gp.neighbours import Neighbourhood
from spatialreg_env.gp.process import GaussianProcess, Kriged, Observations
from spatialreg_env.gp.weighted_sums import weight_matrix, weighted_error_covariance
from spatialreg_env.regression.targets import Block
from spatialreg_env.space.depths import has_depth

# Up to this many samples, residuals are whitened with all of them, whatever the neighbourhood.
MOST_WHITENED = 3000


class ResidualField(ABC):
    """The nugget is divided into the family's `scale` φ and a `micro_variance` of the field.

    `of_residuals` is the process of the link-scale residuals, which the variogram describes and
    by which it is judged. For a linear model it also gives the predictions.
    """

    of_residuals: GaussianProcess

    def __init__(self, problem: KrigingProblem, model: Variogram) -> None:
        self.problem, self.model = problem, model
        self.covariance = covariance_of(model)
        self.scale, self.micro_variance = problem.split_nugget(model)
        self.noise = self.scale * problem.residuals.noise + self.micro_variance

    @abstractmethod
    def predict(self, block: Block, places: Array) -> Kriged:
        """η at some targets, and its variances."""

    def mean(self, block: Block, places: Array) -> Array:
        """η alone."""
        return self.predict(block, places).mean

    @abstractmethod
    def error_covariance(self, block: Block, places: Array) -> Array:
        """The covariance of the errors in η at some targets."""

    @abstractmethod
    def error_sampler(self, block: Block, places: Array) -> Sampler | None:
        """What draws those errors at any number of targets, if they can be drawn so."""

    def _with_micro_variance(self, sampler: Sampler, targets: int) -> Sampler:
        if not self.micro_variance:
            return sampler
        return added(sampler, independent(self.micro_variance, targets))

    @abstractmethod
    def innovations(self) -> Array:
        """What trend and field leave unexplained of each sample, standardised."""

    def _responses(self, offset: Array) -> Responses:
        fit = self.problem.fit
        y, weights = fit.sample.response.y, fit.sample.response.weights
        return Responses(fit.spec.family, y, weights, offset, self.scale, self.micro_variance)

    def _about_trend(self) -> Array:
        """The samples on the link scale, less the regression's trend."""
        problem = self.problem
        if not problem.fit.spec.family.is_linear:
            return problem.centred
        return problem.fit.sample.response.y - problem.trend_at(problem.matrix, problem.offset)


class GlobalField(ResidualField):
    """From all samples. The trend's coefficients are estimated again with the field's covariance,
    so the uncertainty of the two is counted once. For an LM that is universal kriging.
    """

    of_residuals: DenseProcess

    def __init__(self, problem: KrigingProblem, model: Variogram) -> None:
        super().__init__(problem, model)
        trend = problem.trend_columns(problem.matrix)
        values = self._about_trend() + trend @ problem.coefficients
        places = problem.layout.places
        self.observations = Observations(places, values, self.noise, trend, problem.penalty)
        self.of_residuals = DenseProcess.of(self.covariance, self.observations)

    @cached_property
    def process(self) -> DenseProcess:
        """The process that predicts. For any family but the normal it is at the joint mode."""
        problem, holds_trend = self.problem, not self.problem.estimates_trend
        if problem.fit.spec.family.is_linear:
            process = self.of_residuals
            return process.holding(problem.coefficients) if holds_trend else process
        responses = self._responses(problem.offset + (problem.mean or 0))
        return latent_process(
            self.covariance,
            self.observations,
            responses,
            problem.coefficients,
            holds_trend=holds_trend,
        )

    def predict(self, block: Block, places: Array) -> Kriged:
        kriged = self.process.predict(places, self.problem.trend_columns(block.matrix))
        return Kriged(
            block.offset + (self.problem.mean or 0) + kriged.mean,
            kriged.field_variance + self.micro_variance,
            kriged.trend_variance,
        )

    def error_covariance(self, block: Block, places: Array) -> Array:
        shared = self.process.error_covariance(places, self.problem.trend_columns(block.matrix))
        return shared + self.micro_variance * np.eye(len(places))

    def error_sampler(self, block: Block, places: Array) -> Sampler:
        shared = self.process.error_sampler(places, self.problem.trend_columns(block.matrix))
        return self._with_micro_variance(shared, len(places))

    def innovations(self) -> Array:
        return self.of_residuals.innovations()


class LocalField(ResidualField):
    """From each target's neighbourhood.

    An LM's trend is estimated again within each neighbourhood, as in universal kriging. Any other
    stays as the regression fitted it, and its error is added as far as kriging leaves it.
    """

    of_residuals: NeighbourhoodProcess

    def __init__(self, problem: KrigingProblem, model: Variogram) -> None:
        super().__init__(problem, model)
        self.has_local_trend = problem.estimates_trend and problem.fit.spec.kind == "LM"
        self.holds_trend = problem.mean is None and not self.has_local_trend
        observations = Observations(
            problem.layout.places, self._about_trend(), self.noise, self._columns(problem.matrix)
        )
        search = problem.search(model)
        jitter = needed_jitter(self.covariance, search.tree, observations.points, self.noise)
        self.of_residuals = NeighbourhoodProcess(self.covariance, observations, search, jitter)

    @property
    def process(self) -> NeighbourhoodProcess:
        """The process that predicts. For any family but the normal it is at local modes."""
        problem = self.problem
        if problem.fit.spec.family.is_linear:
            return self.of_residuals
        responses = self._responses(problem.trend_at(problem.matrix, problem.offset))
        return replace(self.of_residuals, working_values=partial(local_working_values, responses))

    def predict(self, block: Block, places: Array) -> Kriged:
        fit, columns = self.problem.fit, np.empty((3, len(places)))
        for part, rows, weights, kriged in self.process.solutions(
            places, self._columns(block.matrix)
        ):
            columns[:, part] = kriged
            if self.holds_trend:
                missed = self._missed_trend(
                    block.matrix[part], weight_matrix(rows, weights, fit.nobs)
                )
                columns[2, part] += fit.scale * fit.posterior.variance(missed)
        trend = self.problem.trend_at(block.matrix, block.offset)
        return Kriged(trend + columns[0], columns[1] + self.micro_variance, columns[2])

    def error_covariance(self, block: Block, places: Array) -> Array:
        process, fit = self.of_residuals, self.problem.fit
        weights = process.weights(places, self._columns(block.matrix))
        samples = process.observations.points
        total = weighted_error_covariance(self.covariance, samples, self.noise, places, weights)
        total += self.micro_variance * np.eye(len(places))
        if self.holds_trend:
            total += fit.scale * fit.posterior.covariance(self._missed_trend(block.matrix, weights))
        return total

    def error_sampler(self, block: Block, places: Array) -> Sampler | None:
        process, fit = self.of_residuals, self.problem.fit
        if not fit.spec.family.is_linear or block.matrix.sparse is not None:
            return None
        weights = process.weights(places, self._columns(block.matrix))
        samples = process.observations.points
        errors = weighted_errors(self.covariance, samples, self.noise, places, weights)
        if self.holds_trend:
            missed = fit.posterior.solution.prior.matrix(self._missed_trend(block.matrix, weights))
            loadings = missed.dense @ fit.posterior.factor.half_inverse.T
            errors = added(errors, loaded(np.sqrt(fit.scale) * loadings))
        return self._with_micro_variance(errors, len(places))

    def innovations(self) -> Array:
        if self.problem.fit.nobs <= MOST_WHITENED:
            problem = replace(self.problem, neighbourhood=Neighbourhood())
            return GlobalField(problem, self.model).innovations()
        return self.of_residuals.left_out(self.problem.layout.groups).standardised

    def _columns(self, matrix: ModelMatrix) -> Array:
        """The columns whose coefficients each neighbourhood estimates."""
        return matrix.dense if self.has_local_trend else matrix.dense[:, :0]

    def _missed_trend(self, matrix: ModelMatrix, weights: sparse.csr_array) -> ModelMatrix:
        """The part of the targets' rows of a held trend that the weights do not reproduce."""
        samples = self.problem.matrix
        dense = matrix.dense - weights @ samples.dense
        if matrix.sparse is None:
            return ModelMatrix(dense)
        return ModelMatrix(dense, matrix.sparse - weights @ samples.sparse)


def make_field(problem: KrigingProblem, model: Variogram) -> ResidualField:
    """The field for a problem, after refusing what has no solution."""
    if has_depth(problem.layout.places) != has_vertical_range(model):
        raise OptionError(
            "depth= and a model's vertical_range go together. Give both or neither, or give the "
            "model's name to have it fitted."
        )
    if model.psill + model.nugget == 0:
        raise OptionError("The model has neither psill nor nugget. Give it some variance.")
    if not (has_sill(model) or problem.allows_unbounded):
        name = next(part.name for part in structures(model) if not has_sill(part))
        raise OptionError(
            f"The {name} model has no sill, so it needs a mean that kriging estimates. Use a "
            "model with a sill, such as the exponential."
        )
    groups = problem.layout.replicates
    is_replicated = np.bincount(groups)[groups] > 1
    if model.nugget == 0 and is_replicated.any() and not problem.residuals.is_noise_known:
        labels = problem.fit.sample.table.index[is_replicated]
        raise DataError(
            f"Some samples share a place ({which_rows(labels)}), and with a nugget of 0 they "
            "would have to be equal. Give a nugget, or average them."
        )
    return GlobalField(problem, model) if problem.is_global else LocalField(problem, model)

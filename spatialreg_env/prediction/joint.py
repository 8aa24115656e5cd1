"""Joint draws for any model that can give the covariance of its errors."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import linalg

from spatialreg_env._blas import threads_for
from spatialreg_env._common import Array, chunks
from spatialreg_env._progress import with_progress
from spatialreg_env.errors import TooLargeError
from spatialreg_env.gp.draws import correlated_normals, correlation_root
from spatialreg_env.gp.error_draws import Sampler
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.interface import PredictiveDistribution
from spatialreg_env.prediction.model import Model
from spatialreg_env.prediction.targets import Targets

# The most rows whose covariance is held as one matrix, which then takes 0.8 GB.
MOST_DENSE = 10_000
# Above this many rows it pays to do without that matrix: by a model's sampler, or by a few sources
# of error that explain all rows.
MOST_USUALLY_DENSE = 4000
# So many rows are searched for those sources.
_PROBES = 600
# A smaller share of a row's variance than this is rounding error.
_NEGLIGIBLE = 1e-8
VALUES_PER_BATCH = 200_000
_VALUES_PER_SAMPLING = 25_000_000


class NormalErrorsModel(Model):
    """A model whose errors on the link scale are one normal vector."""

    @abstractmethod
    def error_covariance(self, targets: Targets) -> Array:
        """The covariance of those errors, between rows that are all valid.

        A sample's own noise is no part of it.
        """

    def error_sampler(self, targets: Targets) -> Sampler | None:
        """What draws the same errors without forming their covariance, if the model has that."""
        return None

    def joint_draws(
        self, targets: Targets, draws: int, random: np.random.Generator
    ) -> Iterator[PredictiveDistribution]:
        """Only the correlations are taken from the errors. Each row's spread and shape are those
        of its distribution, so the draws agree with `predict` by construction.
        """
        distribution, sampler = self.distribution_at(targets), None
        valid = np.flatnonzero(distribution.is_valid)
        if len(valid) > (0 if self.has_many_samples else MOST_USUALLY_DENSE):
            sampler = self.error_sampler(targets.take(valid))
        if sampler is None:
            every_score: Iterable[Array] = [
                self._scores_by_covariance(targets, valid, draws, random)
            ]
        else:
            assert isinstance(distribution, Predictive)
            sd = np.sqrt(distribution.eta_variance[valid])
            every_score = (
                _in_rows(scores, valid, len(targets))
                for scores in sampled_scores(sampler, sd, draws, random)
            )
        for scores in every_score:
            for batch in chunks(scores.shape[1], len(targets), VALUES_PER_BATCH):
                yield distribution.given_errors(scores.T[batch], random)

    def _scores_by_covariance(
        self, targets: Targets, valid: Array, draws: int, random: np.random.Generator
    ) -> Array:
        anchors = _find_anchors(self, targets)
        scores = np.zeros((len(targets), draws))
        if anchors is not None:
            _fill_from_anchors(scores, self, targets, valid, anchors, random)
        elif len(valid):
            refuse_too_many_places(len(valid))
            covariance = self.error_covariance(targets.take(valid))
            scores[valid] = standard_draws(covariance, draws, random)
        return scores


def sampled_scores(
    sampler: Sampler, sd: Array, draws: int, random: np.random.Generator
) -> Iterator[Array]:
    """Draws of errors over their `sd`, a number of columns at a time."""
    # Where kriging returns a sample exactly, the variance is nothing but rounding error.
    scaling = np.where(sd > 1e-6 * sd.max(), 1 / np.maximum(sd, 1e-150), 0)[:, None]
    for part in with_progress(list(chunks(draws, len(sd), _VALUES_PER_SAMPLING)), "Drawing"):
        yield scaling * sampler(part.stop - part.start, random)


def _in_rows(scores: Array, rows: Array, size: int) -> Array:
    spread = np.zeros((size, scores.shape[1]))
    spread[rows] = scores
    return spread


def standard_draws(covariance: Array, draws: int, random: np.random.Generator) -> Array:
    """Standard normal values with the correlations of a covariance, with a column for each draw."""
    correlation = as_correlation(covariance)
    # Rows at one place get the very same error, rather than one that differs by rounding.
    first_alike = (correlation > 1 - 1e-13).argmax(axis=1)
    root, sources = correlation_root(correlation), random.standard_normal((len(correlation), draws))
    with threads_for(len(correlation)):
        return (root @ sources)[first_alike]


def as_correlation(covariance: Array) -> Array:
    """The correlations in a covariance matrix. A row without variance is unrelated to the rest."""
    variance = covariance.diagonal()
    # Where kriging returns a sample exactly, the variance is nothing but rounding error.
    has_variance = variance > 1e-12 * variance.max()
    scaling = np.where(has_variance, 1 / np.sqrt(np.maximum(variance, 1e-300)), 0)
    correlation = covariance * scaling[:, None]
    correlation *= scaling
    np.fill_diagonal(correlation, 1)
    return np.clip(correlation, -1, 1, out=correlation)


def refuse_too_many_places(rows: int) -> None:
    """Stop before forming a matrix over all pairs of targets."""
    if rows > MOST_DENSE:
        raise TooLargeError(
            f"This model's errors differ from place to place, so drawing {rows:,} places together "
            f"needs matrices of {8e-9 * rows**2:,.1f} GB; {MOST_DENSE:,} places are the most. Use "
            "a grid with larger cells, or a part of the area. bayes_krige(), field() and kriging "
            "with a sill can draw a grid of any size."
        )


def _find_anchors(model: NormalErrorsModel, targets: Targets) -> Array | None:
    """A few rows whose errors determine those of nearly all others, or None if there are none.

    They exist for a regression, whose errors are all those of its coefficients. A job that has
    none, and is too large without them, is refused here before any long computation.
    """
    usable = targets.usable
    if len(usable) <= MOST_USUALLY_DENSE:
        return None
    # Rows at even steps might all fall in one column of a grid.
    probes = np.sort(np.random.default_rng(0).choice(usable, _PROBES, replace=False))
    probes = probes[model.distribution_at(targets.take(probes)).is_valid]
    if len(probes) == 0:
        return None
    correlation = as_correlation(model.error_covariance(targets.take(probes)))
    _, pivots, rank, _ = linalg.lapack.dpstrf(correlation, tol=_NEGLIGIBLE / 100)
    if rank < 0.8 * len(probes):
        return probes[pivots[:rank] - 1]
    # The probes tell only roughly how many rows are valid, so a close case waits for the count.
    expected = len(usable) * len(probes) // _PROBES
    if len(probes) == _PROBES or expected > 2 * MOST_DENSE:
        refuse_too_many_places(expected)
    return None


def _fill_from_anchors(
    scores: Array,
    model: NormalErrorsModel,
    targets: Targets,
    valid: Array,
    anchors: Array,
    random: np.random.Generator,
) -> None:
    """Draw the anchors' errors, and the other rows' given those, a chunk of rows at a time."""
    rank, draws = len(anchors), scores.shape[1]

    def given_anchors(rows: Array) -> tuple[Array, Array]:
        """The rows' loadings on the independent sources of error, and their correlations."""
        correlation = as_correlation(model.error_covariance(targets.take(np.append(anchors, rows))))
        root = np.linalg.cholesky(correlation[:rank, :rank])
        loadings = linalg.solve_triangular(root, correlation[:rank, rank:], lower=True).T
        return loadings, correlation[rank:, rank:]

    sources = random.standard_normal((rank, draws))
    unexplained: list[int] = []
    for part in chunks(len(valid), 1, max(rank, 300)):
        rows = valid[part]
        loadings, _ = given_anchors(rows)
        scores[rows] = loadings @ sources
        unexplained.extend(rows[(loadings**2).sum(axis=1) < 1 - _NEGLIGIBLE])
        if len(unexplained) > MOST_DENSE:
            refuse_too_many_places(len(valid))
    if unexplained:
        # These rows have a source of error that no probe had, such as a rare level of a factor.
        loadings, correlation = given_anchors(np.array(unexplained))
        scores[unexplained] += correlated_normals(
            correlation - loadings @ loadings.T, draws, random
        )

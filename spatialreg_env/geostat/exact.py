"""Exact kriging: a target at a sampled place shares that sample's nugget, and so is that sample.

Everywhere else the nugget is unrelated to all samples, and nothing changes. If the target's
covariates x differ from the sample's xᵢ, universal kriging gives zᵢ + (x − xᵢ)ᵀβ̂, with the error of
that last term. It is the difference between two filtered predictions at one place, which is how it
is found here for every back end.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from spatialreg_env._common import Array, chunks
from spatialreg_env.errors import DataError, OptionError, which_rows
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.gp.error_draws import Sampler
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.targets import Block, block_of
from spatialreg_env.space.sites import place_codes

# Places coincide within this share of the survey's extent, since reprojecting moves them by a hair.
_TOUCHING = 1e-7
# The errors of so many differences are found at once.
_DIFFERENCES = 200


def checked_exact(exact: object, fit: RegressionModel) -> bool:
    """A user's `exact`, after refusing a fit whose samples cannot be returned."""
    if not isinstance(exact, bool | np.bool_):
        raise OptionError(f"exact={exact!r} cannot be used. Give True or False.")
    if not exact or fit.sites is None:
        return bool(exact)
    if not fit.spec.family.is_linear:
        raise OptionError(
            "exact=True needs a normal response with the identity link: in this fit a sample "
            "scatters about the field by its family's own noise. Leave exact out, or model the log "
            "of the response with lm() or gam()."
        )
    places = place_codes(fit.sites.points)
    is_replicated = np.bincount(places)[places] > 1
    if is_replicated.any():
        raise DataError(
            f"Some samples share a place ({which_rows(fit.sample.table.index[is_replicated])}), "
            "and exact=True can return only one value there. Average them, or leave exact out."
        )
    return True


class _WithKnownRows(Predictive):
    """A row without any variance is a known value, and does not exceed a limit that it equals."""

    def response_tail(self, y: Array, *, upper: bool) -> Array:
        is_known = self.eta_variance + self.dispersion == 0
        # The limit and the sample have come to this scale by different roundings.
        exceeds = self.eta - y > 1e-13 * np.abs(self.eta)
        return np.where(is_known, exceeds == upper, super().response_tail(y, upper=upper))


class _Pairs(NamedTuple):
    """The positions of some `targets`, and of the `samples` at their places."""

    targets: Array
    samples: Array


@dataclass(frozen=True, eq=False)
class SampledPlaces:
    """Makes a filtered prediction exact.

    `filtered_mean` and `filtered_covariance` give η, and the covariance of its errors, for a block
    of rows at some places.
    """

    trend: RegressionModel
    filtered_mean: Callable[[Block, Array], Array]
    filtered_covariance: Callable[[Block, Array], Array]

    def distribution(self, filtered: Predictive, targets: Targets) -> Predictive:
        """The distribution with the samples put in at their places."""
        rows, samples = self._pairs(targets.places[targets.usable])
        if len(rows) == 0:
            return filtered
        rows, solution = targets.usable[rows], self.trend.posterior.solution
        block = block_of(targets, self.trend.design, solution, rows)
        eta, estimation = filtered.eta.copy(), filtered.estimation_variance.copy()
        latent, dispersion = filtered.latent_variance.copy(), filtered.dispersion.copy()
        eta[rows] = self.trend.sample.response.y[samples]
        estimation[rows], dispersion[rows] = 0, 0
        latent[rows] = solution.scale * block.novel_variance
        differing = self._differing(block, targets.places[rows])
        for part in chunks(len(differing.targets), 1, _DIFFERENCES):
            chosen = differing.targets[part]
            its_block, places = _some_rows(block, chosen), targets.places[rows[chosen]]
            both = self._with_samples(its_block, places, differing.samples[part])
            at_targets, at_samples = np.split(self.filtered_mean(*both), 2)
            eta[rows[chosen]] += at_targets - at_samples
            variance = np.maximum(self.error_covariance(its_block, places).diagonal(), 0)
            estimation[rows[chosen]] = variance
        exact = replace(
            filtered,
            eta=eta,
            estimation_variance=estimation,
            latent_variance=latent,
            dispersion=dispersion,
        )
        return _WithKnownRows(**{part.name: getattr(exact, part.name) for part in fields(exact)})

    def error_covariance(self, block: Block, places: Array) -> Array:
        """The covariance of the errors, for joint draws. A row that is a sample keeps its filtered
        error, which the draws scale by its standard deviation of 0.
        """
        differing = self._differing(block, places)
        covariance = self.filtered_covariance(*self._with_samples(block, places, differing.samples))
        return _less_samples(_less_samples(covariance, differing).T, differing)

    def error_sampler(
        self, filtered: Callable[[Block, Array], Sampler | None], block: Block, places: Array
    ) -> Sampler | None:
        """What draws the same errors, if the `filtered` ones can be drawn."""
        differing = self._differing(block, places)
        sampler = filtered(*self._with_samples(block, places, differing.samples))
        if sampler is None:
            return None
        return lambda draws, random: _less_samples(sampler(draws, random), differing)

    @cached_property
    def _tree(self) -> KDTree:
        assert self.trend.sites is not None
        return KDTree(self.trend.sites.points)

    @cached_property
    def _is_measured(self) -> Array:
        """A non-detect, or a value over the method's range, is only a bound."""
        return np.asarray(self.trend.sides == 0)

    @cached_property
    def _matrix_and_offset(self) -> tuple[ModelMatrix, Array]:
        return self.trend.model_matrix()

    def _pairs(self, places: Array) -> _Pairs:
        """The targets that are at the place, and the depth, of a measured sample."""
        touching = _TOUCHING * np.ptp(self._tree.data, axis=0).max()
        nearest = self._tree.query(places, distance_upper_bound=touching)[1]
        # A tree answers with its own size where nothing is near.
        targets = np.flatnonzero(np.append(self._is_measured, False)[nearest])
        return _Pairs(targets, nearest[targets])

    def _differing(self, block: Block, places: Array) -> _Pairs:
        """Those of them whose trend is not that of their sample."""
        (targets, samples), (matrix, offset) = self._pairs(places), self._matrix_and_offset
        steps = np.abs(block.matrix.dense[targets] - matrix.dense[samples])
        differs = (steps > 1e-9 * np.abs(matrix.dense).max(axis=0)).any(axis=1)
        differs |= block.offset[targets] != offset[samples]
        if matrix.sparse is not None:
            differs |= abs(block.matrix.sparse[targets] - matrix.sparse[samples]).sum(axis=1) > 0
        return _Pairs(targets[differs], samples[differs])

    def _with_samples(self, block: Block, places: Array, samples: Array) -> tuple[Block, Array]:
        """A block and its places, followed by the rows of some samples."""
        matrix, offset = self._matrix_and_offset
        both = ModelMatrix(np.vstack([block.matrix.dense, matrix.dense[samples]]))
        if matrix.sparse is not None:
            stacked = sparse.vstack([block.matrix.sparse, matrix.sparse[samples]])
            both = replace(both, sparse=sparse.csr_array(stacked))
        size = len(both.dense)
        longer = Block(
            np.arange(size), both, np.append(block.offset, offset[samples]), np.zeros(size)
        )
        return longer, np.vstack([places, self._tree.data[samples]])


def _some_rows(block: Block, rows: Array) -> Block:
    return Block(
        block.rows[rows], block.matrix[rows], block.offset[rows], block.novel_variance[rows]
    )


def _less_samples(errors: Array, differing: _Pairs) -> Array:
    """The targets' errors less those of their samples, from rows as `_with_samples` has them."""
    of_targets, of_samples = np.split(errors, [len(errors) - len(differing.samples)])
    of_targets[differing.targets] -= of_samples
    return of_targets

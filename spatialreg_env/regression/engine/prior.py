"""The penalties of all terms, put together over the whole coefficient vector."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy import sparse

from spatialreg_env._common import Array, Matrix, Scalars
from spatialreg_env.formula.matrix import ModelMatrix, to_dense
from spatialreg_env.formula.terms.base import Penalty, PenaltyValue
from spatialreg_env.numerics.newton import Bounds
from spatialreg_env.numerics.sparse_cholesky import Plan
from spatialreg_env.numerics.stacks import diagonal_of, inner
from spatialreg_env.regression.engine.factor import Factor
from spatialreg_env.regression.engine.gram import Gram
from spatialreg_env.regression.engine.loss import Deviance


def times(matrix: Matrix, vector: Array) -> Array:
    """A penalty matrix, which may be given by its diagonal, times a vector."""
    return matrix * vector if matrix.ndim == vector.ndim else matrix @ vector


class Rival(NamedTuple):
    """A θ near which a higher peak may lie, and by how much log φ would change there."""

    theta: Array
    log_scale_change: float


@dataclass(frozen=True)
class Penalties:
    """Each term's penalty with its block of coefficients; `free` unpenalised ones come first.

    A model with a spatial field has the subclass in `field.py`, which overrides what differs.
    """

    terms: tuple[Penalty, ...]
    blocks: tuple[slice, ...]
    free: int
    dense_size: int
    plan: Plan | None

    has_field: ClassVar[bool] = False
    # Whether a u that suits one θ is a fair start at another.
    is_u_portable: ClassVar[bool] = True

    @classmethod
    def of(cls, matrix: ModelMatrix, terms: Sequence[Penalty], blocks: Sequence[slice]) -> Self:
        """Lay the penalties over a model matrix."""
        free = matrix.width - sum(term.size for term in terms)
        plan = cls._plan(matrix, terms, blocks)
        return cls(tuple(terms), tuple(blocks), free, matrix.dense.shape[1], plan)

    @staticmethod
    def _plan(
        matrix: ModelMatrix, terms: Sequence[Penalty], blocks: Sequence[slice]
    ) -> Plan | None:
        """The order in which to factor the sparse block, if there is one."""
        if matrix.sparse is None:
            return None
        pattern = matrix.sparse.copy()
        pattern.data[:] = 1
        penalty_patterns = [
            abs(_as_sparse(term.at(term.start).precision))
            for term, block in zip(terms, blocks, strict=True)
            if block.start >= matrix.dense.shape[1]
        ]
        return Plan(pattern.T @ pattern + sparse.block_diag(penalty_patterns))

    def calibrated(self, information: Gram) -> Self:
        """The same penalties, with θ measured against the data's CᵀWC."""
        diagonal, pairs = information.diagonal(), zip(self.terms, self.blocks, strict=True)
        return replace(self, terms=tuple(term.calibrated(diagonal[block]) for term, block in pairs))

    @property
    def terms_in_u(self) -> int:
        """How many of the terms have coefficients in u. Any further one is integrated out."""
        return len(self.terms)

    @cached_property
    def param_slices(self) -> list[slice]:
        """Where each term's parameters are in θ."""
        ends = np.cumsum([0, *(len(term.start) for term in self.terms)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    @property
    def start(self) -> Array:
        """The first θ to try."""
        return np.concatenate([[], *(term.start for term in self.terms)])

    def start_near(self, theta: Array) -> Array | None:
        """A start from another fit's θ; None if that does not suit these terms, or is empty."""
        if len(theta) == 0 or len(theta) != len(self.start):
            return None
        # Back from the plateaus, which show no slope even if these rows have a peak elsewhere.
        return self.bounds.clip(np.clip(theta, self.start - 7, self.start + 7))

    @property
    def other_starts(self) -> list[Rival]:
        """Further θ that are worth a look before the search begins.

        Smooths and random effects have none: one descent ends where mgcv's and lme4's do.
        """
        return []

    def rival_peaks(
        self,
        deviance: Deviance,
        prior: "Prior",
        u: Array,
        theta: Array,
        *,
        restricted: bool,
        is_clear: bool,
    ) -> list[Rival] | None:
        """Where to search again after a descent ended at `theta`, with this prior and this u.

        `is_clear` says that it ended far above the other starts. None means that nothing better
        is known than those starts.
        """
        return []

    @property
    def bounds(self) -> Bounds:
        """The lowest and highest θ."""
        lows, highs = (
            [term.bounds[0] for term in self.terms],
            [term.bounds[1] for term in self.terms],
        )
        return Bounds(np.concatenate([[], *lows]), np.concatenate([[], *highs]))

    @property
    def propagation_bounds(self) -> Bounds:
        """The same under expectation propagation."""
        return self.bounds

    @property
    def has_many_effects_and_one_peak(self) -> bool:
        """Whether the average information is a good and much cheaper guide to the search."""
        return False

    def threads(self) -> AbstractContextManager[None]:
        """A context with the BLAS threads that suit a fit."""
        return nullcontext()

    def at(self, params: Array) -> "Prior":
        """All penalties at θ. Dense terms with diagonal penalties also take a stack of θ."""
        return Prior(self, params)


class Prior:
    """The penalty uᵀSu, and the map T from u to the coefficients of the model matrix."""

    def __init__(self, penalties: Penalties, params: Array) -> None:
        self.penalties, self.stack = penalties, params.shape[:-1]
        terms = zip(penalties.terms[: penalties.terms_in_u], penalties.param_slices, strict=False)
        values = [term.at(params[..., place]) for term, place in terms]
        self.parts = list(zip(penalties.blocks, values, strict=False))
        self.rooted = [(block, value.root) for block, value in self.parts if value.root is not None]
        self.logdet = sum(value.logdet for value in values)

    def derivatives(self) -> Iterator[tuple[slice, Matrix, float]]:
        """For each parameter: the block that it acts on, dS, and d log|S|."""
        for block, value in self.parts:
            for d_precision, d_logdet in zip(value.d_precision, value.d_logdet, strict=True):
                yield block, d_precision, d_logdet

    def dot(self, u: Array) -> Array:
        """S·u."""
        result = np.zeros_like(u)
        for block, value in self.parts:
            result[..., block] = times(value.precision, u[..., block])
        return result

    def pair(self, u: Array, gradient: Array) -> Scalars:
        """The change along u of a function with this gradient."""
        return inner(u, gradient)

    def penalty(self, u: Array) -> Scalars:
        """uᵀSu."""
        return self.pair(u, self.dot(u))

    def portable(self, u: Array) -> Array:
        """The part of u that keeps its meaning under any θ."""
        return u

    def penalised_edf(self, factor: Factor) -> list[float]:
        """The effective degrees of freedom of each term's penalised coefficients."""
        return [max(self._edf(factor, *part), 0.0) for part in self.parts]

    def _edf(self, factor: Factor, block: slice, value: PenaltyValue) -> float:
        return block.stop - block.start - factor.trace(block, value.precision)

    def without_covariance(self, u: Array) -> Array:
        """T·u, where T leaves out any covariance that a term gives in place of a precision."""
        return Prior.coefficients(self, u)

    def coefficients(self, u: Array) -> Array:
        """T·u."""
        coef = u.copy()
        for block, root in self.rooted:
            coef[block] = root @ u[block]
        return coef

    def pull_back(self, gradient: Array) -> Array:
        """Tᵀ·gradient: from a gradient in the coefficients to one in u."""
        result = gradient.copy()
        for block, root in self.rooted:
            result[block] = root.T @ gradient[block]
        return result

    def matrix(self, matrix: ModelMatrix) -> ModelMatrix:
        """C·T."""
        dense_root, sparse_root = self._roots
        return ModelMatrix(
            matrix.dense if dense_root is None else matrix.dense @ dense_root,
            matrix.sparse if sparse_root is None else sparse.csr_array(matrix.sparse @ sparse_root),
        )

    def gram(self, gram: Gram) -> Gram:
        """TᵀGT."""
        dense_root, sparse_root = self._roots
        dense, cross, block = gram.dense, gram.cross, gram.sparse
        if dense_root is not None:
            dense = dense_root.T @ dense @ dense_root
            cross = None if cross is None else cross @ dense_root
        if sparse_root is not None:
            cross, block = sparse_root.T @ cross, sparse_root.T @ block @ sparse_root
        return Gram(dense, cross, block)

    def factor(self, gram: Gram, held: int = 0) -> Factor:
        """The factor of TᵀGT + S."""
        gram = self.gram(gram)
        block = None if gram.sparse is None else gram.sparse + self.sparse_precision
        system = Gram(gram.dense + self.dense_precision, gram.cross, block)
        return Factor(system, self.penalties.plan, held)

    @cached_property
    def dense_precision(self) -> Array:
        """The block of S for the dense coefficients."""
        matrix = np.zeros(self.stack + (self.penalties.dense_size,) * 2)
        for block, value in self._parts_that(are_sparse=False):
            if value.precision.ndim < matrix.ndim:
                diagonal_of(matrix)[..., block] = value.precision
            else:
                matrix[block, block] = to_dense(value.precision)
        return matrix

    @cached_property
    def sparse_precision(self) -> Matrix:
        """The block of S for the sparse coefficients."""
        blocks = [_as_sparse(value.precision) for _, value in self._parts_that(are_sparse=True)]
        return blocks[0].tocsr() if len(blocks) == 1 else sparse.block_diag(blocks, format="csr")

    def _parts_that(self, *, are_sparse: bool) -> list[tuple[slice, PenaltyValue]]:
        size = self.penalties.dense_size
        return [part for part in self.parts if (part[0].start >= size) == are_sparse]

    @cached_property
    def _roots(self) -> tuple[Matrix, Matrix]:
        """T for the dense and for the sparse coefficients; None where it is the identity."""
        size = self.penalties.dense_size
        dense_root = sparse_root = None
        for block, root in self.rooted:
            if block.start < size:
                dense_root = np.eye(size) if dense_root is None else dense_root
                dense_root[block, block] = to_dense(root)
        if any(block.start >= size for block, _ in self.rooted):
            roots = [
                sparse.eye_array(block.stop - block.start) if value.root is None else value.root
                for block, value in self._parts_that(are_sparse=True)
            ]
            sparse_root = sparse.block_diag(roots, format="csr")
        return dense_root, sparse_root


def _as_sparse(matrix: Matrix) -> Matrix:
    return sparse.diags_array(matrix) if matrix.ndim == 1 else sparse.csr_array(matrix)

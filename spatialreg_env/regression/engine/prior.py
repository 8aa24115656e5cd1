"""The penalties of all terms, put together over the whole coefficient vector."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spatialreg_env._common import Array
from spatialreg_env.formula.matrix import ModelMatrix, to_dense
from spatialreg_env.formula.terms.base import Penalty, PenaltyValue
from spatialreg_env.formula.terms.field import FieldPenalty
from spatialreg_env.numerics.sparse_cholesky import Plan
from spatialreg_env.numerics.stacks import diagonal_of, inner
from spatialreg_env.regression.engine.factor import Factor
from spatialreg_env.regression.engine.field import FieldFactor
from spatialreg_env.regression.engine.gram import Gram


def times(matrix: Any, vector: Array) -> Array:
    """A penalty matrix, which may be given by its diagonal, times a vector."""
    return matrix * vector if matrix.ndim == vector.ndim else matrix @ vector


@dataclass(frozen=True)
class Penalties:
    """Each term's penalty with its block of coefficients; `free` unpenalised ones come first."""

    terms: tuple[Penalty, ...]
    blocks: tuple[slice, ...]
    free: int
    dense_size: int
    plan: Plan | None

    @classmethod
    def of(
        cls, matrix: ModelMatrix, terms: Sequence[Penalty], blocks: Sequence[slice]
    ) -> "Penalties":
        """Lay the penalties over a model matrix, and plan its sparse factorisation."""
        free = matrix.width - sum(term.size for term in terms)
        dense_size, plan = matrix.dense.shape[1], None
        if matrix.sparse is not None and not isinstance(terms[-1], FieldPenalty):
            ones = matrix.sparse.copy()
            ones.data[:] = 1
            own = [
                abs(_as_sparse(term.at(term.start).precision))
                for term, block in zip(terms, blocks, strict=True)
                if block.start >= dense_size
            ]
            plan = Plan(ones.T @ ones + sparse.block_diag(own))
        return cls(tuple(terms), tuple(blocks), free, dense_size, plan)

    @cached_property
    def param_slices(self) -> list[slice]:
        """Where each term's parameters are in θ."""
        ends = np.cumsum([0, *(len(term.start) for term in self.terms)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    @property
    def start(self) -> Array:
        """The first θ to try."""
        return np.concatenate([[], *(term.start for term in self.terms)])

    @property
    def has_field(self) -> bool:
        """Whether the last term is a spatial field."""
        return bool(self.terms) and isinstance(self.terms[-1], FieldPenalty)

    @property
    def other_starts(self) -> list[Array]:
        """Further θ that are worth a look before the search begins."""
        if not (self.terms and isinstance(self.terms[-1], FieldPenalty)):
            return []
        before = self.start[: self.param_slices[-1].start]
        return [np.append(before, own) for own in self.terms[-1].other_starts]

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and highest θ."""
        low, high = ([term.bounds[side] for term in self.terms] for side in (0, 1))
        return np.concatenate([[], *low]), np.concatenate([[], *high])

    def at(self, params: Array) -> "Prior":
        """All penalties at θ. Dense terms with diagonal penalties also take a stack of θ."""
        pairs = zip(self.terms, self.param_slices, strict=True)
        return (FieldPrior if self.has_field else Prior)(
            self, [term.at(params[..., own]) for term, own in pairs], params.shape[:-1]
        )


class Prior:
    """The penalty uᵀSu, and the map T from u to the coefficients of the model matrix."""

    def __init__(
        self, penalties: Penalties, values: list[PenaltyValue], stack: tuple[int, ...]
    ) -> None:
        self.penalties, self.stack = penalties, stack
        self.parts = list(zip(penalties.blocks, values, strict=True))
        self.rooted = [(block, value.root) for block, value in self.parts if value.root is not None]
        self.logdet = sum(value.logdet for value in values)

    def changes(self) -> Iterator[tuple[slice, Any, float]]:
        """For each parameter: the block that it acts on, dS, and d log|S|."""
        for block, value in self.parts:
            for change, d_logdet in zip(value.d_precision, value.d_logdet, strict=True):
                yield block, change, d_logdet

    def dot(self, u: Array) -> Array:
        """S·u."""
        result = np.zeros_like(u)
        for block, value in self.parts:
            result[..., block] = times(value.precision, u[..., block])
        return result

    def pair(self, u: Array, gradient: Array) -> Any:
        """The change along u of a function with this gradient."""
        return inner(u, gradient)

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
        for block, value in self._half(is_sparse=False):
            if value.precision.ndim < matrix.ndim:
                diagonal_of(matrix)[..., block] = value.precision
            else:
                matrix[block, block] = to_dense(value.precision)
        return matrix

    @cached_property
    def sparse_precision(self) -> Any:
        """The block of S for the sparse coefficients."""
        own = [_as_sparse(value.precision) for _, value in self._half(is_sparse=True)]
        return sparse.block_diag(own, format="csr")

    def _half(self, *, is_sparse: bool) -> list[tuple[slice, PenaltyValue]]:
        size = self.penalties.dense_size
        return [part for part in self.parts if (part[0].start >= size) == is_sparse]

    @cached_property
    def _roots(self) -> tuple[Any, Any]:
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
                for block, value in self._half(is_sparse=True)
            ]
            sparse_root = sparse.block_diag(roots, format="csr")
        return dense_root, sparse_root


class FieldPrior(Prior):
    """The last block is a field, whose u and gradients are as `engine.field` describes."""

    def pair(self, u: Array, gradient: Array) -> float:
        block, value = self.parts[-1]
        head = u[: block.start] @ gradient[: block.start]
        return float(head + u[block] @ value.covariance @ gradient[block])

    def coefficients(self, u: Array) -> Array:
        (block, value), coef = self.parts[-1], super().coefficients(u)
        coef[block] = value.covariance @ u[block]
        return coef

    def factor(self, gram: Gram, held: int = 0) -> Factor:
        gram = self.gram(gram)
        system = Gram(gram.dense + self.dense_precision, gram.cross, gram.sparse)
        return FieldFactor(system, self.parts[-1][1].covariance, held)


def _as_sparse(matrix: Any) -> Any:
    return sparse.diags_array(matrix) if matrix.ndim == 1 else sparse.csr_array(matrix)

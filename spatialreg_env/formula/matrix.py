"""A model matrix: dense columns, then sparse ones for large blocks of random effects."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialreg_env._common import Array, Matrix, chunks
from spatialreg_env._parallel import in_threads

# A product with a vector is bound by memory, so only parts this large are worth a thread.
_PART = 1_400_000


@dataclass(frozen=True)
class ModelMatrix:
    """The columns of `dense` followed by those of `sparse` (a CSR array, or None)."""

    dense: Array
    sparse: Matrix = None

    @property
    def width(self) -> int:
        """The number of coefficients."""
        return self.dense.shape[1] + (0 if self.sparse is None else self.sparse.shape[1])

    def __getitem__(self, rows: Array | slice) -> "ModelMatrix":
        return ModelMatrix(self.dense[rows], None if self.sparse is None else self.sparse[rows])

    def dot(self, coef: Array) -> Array:
        """C·coef."""
        cut = self.dense.shape[1]
        if self.dense.size <= 2 * _PART:
            total = self.dense @ coef[:cut]
        else:
            parts = chunks(len(self.dense), cut, _PART)
            total = np.concatenate([*in_threads(lambda rows: self.dense[rows] @ coef[:cut], parts)])
        return total if self.sparse is None else total + self.sparse @ coef[cut:]

    def transpose_dot(self, values: Array) -> Array:
        """Cᵀ·values."""
        if self.dense.size <= 2 * _PART:
            total = self.dense.T @ values
        else:
            parts = chunks(len(self.dense), self.dense.shape[1], _PART)
            total = np.sum([*in_threads(lambda rows: self.dense[rows].T @ values[rows], parts)], 0)
        return total if self.sparse is None else np.concatenate([total, self.sparse.T @ values])

    def toarray(self) -> Array:
        """All columns as one dense array."""
        return self.dense if self.sparse is None else np.hstack([self.dense, self.sparse.toarray()])


def side_by_side(blocks: list[Array]) -> Array:
    """np.hstack, with many rows shared among threads."""
    result = np.empty((len(blocks[0]), sum(block.shape[1] for block in blocks)))

    def fill(rows: slice) -> None:
        np.concatenate([block[rows] for block in blocks], axis=1, out=result[rows])

    list(in_threads(fill, chunks(len(result), result.shape[1], 200_000)))
    return result


def to_dense(block: Matrix) -> Array:
    """A dense or sparse matrix as a dense one."""
    return block.toarray() if sparse.issparse(block) else block

"""A model matrix: dense columns, then sparse ones for large blocks of random effects."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialreg_env._common import Array, Matrix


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
        if self.sparse is None:
            return self.dense @ coef
        cut = self.dense.shape[1]
        return self.dense @ coef[:cut] + self.sparse @ coef[cut:]

    def transpose_dot(self, values: Array) -> Array:
        """Cᵀ·values."""
        if self.sparse is None:
            return self.dense.T @ values
        return np.concatenate([self.dense.T @ values, self.sparse.T @ values])

    def toarray(self) -> Array:
        """All columns as one dense array."""
        return self.dense if self.sparse is None else np.hstack([self.dense, self.sparse.toarray()])


def to_dense(block: Matrix) -> Array:
    """A dense or sparse matrix as a dense one."""
    return block.toarray() if sparse.issparse(block) else block

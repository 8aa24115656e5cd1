"""I − ρW, factorised: its log-determinant and its solves, without a dense n × n matrix."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from spatialreg_env._common import Array
from spatialreg_env.lattice.weights import Weights


class Filter(NamedTuple):
    """`solve(values, transposed)` applies the inverse to the columns of `values`."""

    logdet: float
    solve: Callable[[Array, bool], Array]


class Filters:
    """Factorises I − ρW for any ρ. The ordering that keeps the factors sparse is found once."""

    def __init__(self, w: Weights) -> None:
        matrix, n = w._matrix, w.n
        self.is_dense = n < 150 or matrix.nnz > 0.05 * n * n
        # With a symmetric form, diagonal pivots are safe anywhere in the parameter's range.
        self.threshold = 0.0 if w._symmetric_form is not None else 0.01
        self.logdets: dict[float, float] = {}
        if self.is_dense:
            self.matrix = matrix.toarray()
            return
        banded = reverse_cuthill_mckee(sparse.csr_matrix(matrix))
        self.matrix = sparse.csc_array(matrix[banded][:, banded])
        self.panel: int | None = None
        first = self._factor(w._range[1] / 2, "MMD_AT_PLUS_A")
        self.order = banded[np.argsort(first.perm_c)]
        # Wide panels only cost time when the factors have few entries in a row.
        self.panel = 2 if first.L.nnz + first.U.nnz < 12 * n else None
        del first
        self.matrix, self.place = (
            sparse.csc_array(matrix[self.order][:, self.order]),
            np.argsort(self.order),
        )

    def _factor(self, rho: float, ordering: str) -> "sparse.linalg.SuperLU":
        system = sparse.csc_array(sparse.eye_array(self.matrix.shape[0]) - rho * self.matrix)
        options = {"SymmetricMode": True}
        return splu(system, ordering, self.threshold, self.panel, self.panel, options)

    def at(self, rho: float) -> Filter:
        """The factorisation at ρ."""
        if self.is_dense:
            factors = linalg.lu_factor(np.eye(len(self.matrix)) - rho * self.matrix)
            pivots = factors[0].diagonal()

            def solve(values: Array, transposed: bool) -> Array:
                return linalg.lu_solve(factors, values, trans=int(transposed))
        else:
            lu = self._factor(rho, "NATURAL")
            pivots = lu.U.diagonal()

            def solve(values: Array, transposed: bool) -> Array:
                return lu.solve(values[self.order], "T" if transposed else "N")[self.place]

        self.logdets[rho] = float(np.log(np.abs(pivots)).sum())
        return Filter(self.logdets[rho], solve)

    def logdet(self, rho: float) -> float:
        """log det(I − ρW), remembered."""
        return self.logdets[rho] if rho in self.logdets else self.at(rho).logdet

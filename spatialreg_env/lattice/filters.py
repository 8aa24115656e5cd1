"""The spatial filter I − ρW, factorised for its log-determinant and its solves.

The factors are sparse where the weights are, so that no n × n matrix is held (Pace and Barry 1997).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU, splu

from spatialreg_env._common import Array
from spatialreg_env.lattice.weight_matrix import WeightMatrix


class FilterFactor(NamedTuple):
    """`solve` applies (I − ρW)⁻¹ to columns of values, and `solve_transposed` its transpose."""

    logdet: float
    solve: Callable[[Array], Array]
    solve_transposed: Callable[[Array], Array]


class SpatialFilter:
    """Factorises I − ρW for any ρ. The ordering that keeps the factors sparse is chosen once."""

    def __init__(self, weights: WeightMatrix) -> None:
        matrix, n = weights.matrix, weights.n
        self.is_dense = n < 150 or matrix.nnz > 0.05 * n * n
        self._logdets: dict[float, float] = {}
        if self.is_dense:
            self._matrix = matrix.toarray()
            return
        # With symmetric links, diagonal pivots are safe anywhere in the range of ρ.
        self._pivot_threshold = 0.0 if weights.is_two_way else 0.01
        self._panel_size: int | None = None
        banded_order = reverse_cuthill_mckee(sparse.csr_matrix(matrix))
        self._matrix = sparse.csc_array(matrix[banded_order][:, banded_order])
        trial = self._sparse_lu(weights.rho_range[1] / 2, ordering="MMD_AT_PLUS_A")
        self._order = banded_order[np.argsort(trial.perm_c)]
        self._inverse_order = np.argsort(self._order)
        # Wide panels only cost time when the factors have few entries in a row.
        if trial.L.nnz + trial.U.nnz < 12 * n:
            self._panel_size = 2
        del trial  # Large factors should not be held while the matrix is copied.
        self._matrix = sparse.csc_array(matrix[self._order][:, self._order])

    def _sparse_lu(self, rho: float, ordering: str) -> SuperLU:
        return splu(
            sparse.csc_array(sparse.eye_array(self._matrix.shape[0]) - rho * self._matrix),
            permc_spec=ordering,
            diag_pivot_thresh=self._pivot_threshold,
            relax=self._panel_size,
            panel_size=self._panel_size,
            options={"SymmetricMode": True},
        )

    def at(self, rho: float) -> FilterFactor:
        """The factorisation at ρ."""
        factor = self._dense_factor(rho) if self.is_dense else self._sparse_factor(rho)
        self._logdets[rho] = factor.logdet
        return factor

    def logdet(self, rho: float) -> float:
        """log det(I − ρW). Each is remembered, since a scan of two parameters repeats them."""
        return self._logdets[rho] if rho in self._logdets else self.at(rho).logdet

    def _dense_factor(self, rho: float) -> FilterFactor:
        lu = linalg.lu_factor(np.eye(len(self._matrix)) - rho * self._matrix)
        return FilterFactor(
            logdet=float(np.log(np.abs(lu[0].diagonal())).sum()),
            solve=lambda values: linalg.lu_solve(lu, values),
            solve_transposed=lambda values: linalg.lu_solve(lu, values, trans=1),
        )

    def _sparse_factor(self, rho: float) -> FilterFactor:
        lu = self._sparse_lu(rho, ordering="NATURAL")
        order, inverse_order = self._order, self._inverse_order
        return FilterFactor(
            logdet=float(np.log(np.abs(lu.U.diagonal())).sum()),
            solve=lambda values: lu.solve(values[order])[inverse_order],
            solve_transposed=lambda values: lu.solve(values[order], trans="T")[inverse_order],
        )

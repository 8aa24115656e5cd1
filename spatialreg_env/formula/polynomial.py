"""Orthogonal polynomials, scaled as R's poly() scales them."""

from dataclasses import dataclass

import numpy as np

from spatialreg_env._common import Array


@dataclass(frozen=True)
class OrthogonalPolynomials:
    """The three-term recurrence that is orthonormal over the training values."""

    origin: float
    centres: Array
    norms: Array

    @classmethod
    def learn(cls, x: Array, degree: int) -> "OrthogonalPolynomials":
        """Stieltjes' procedure."""
        origin = float(x.mean())
        x = x - origin
        centres, norms = [], [np.sqrt(len(x))]
        before, current = np.zeros_like(x), np.full_like(x, 1 / norms[0])
        for _ in range(degree):
            centres.append(x @ current**2)
            following = (x - centres[-1]) * current - norms[-1] * before
            norms.append(np.linalg.norm(following))
            before, current = current, following / norms[-1]
        return cls(origin, np.array(centres), np.array(norms))

    def __call__(self, x: Array) -> Array:
        """Columns of degree 1 and up."""
        x = x - self.origin
        columns = [np.zeros_like(x), np.full_like(x, 1 / self.norms[0])]
        for centre, norm, next_norm in zip(self.centres, self.norms, self.norms[1:], strict=False):
            columns.append(((x - centre) * columns[-1] - norm * columns[-2]) / next_norm)
        return np.column_stack(columns[2:])

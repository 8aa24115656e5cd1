"""What the engine asks of a term: columns, and a Gaussian penalty with a few parameters.

The coefficients u of a term's penalised columns have the prior N(0, φ·S(θ)⁻¹), where φ is the
scale of the family. A new kind of term implements `Term` and, unless a diagonal S will do,
`Penalty`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from spatialreg_env._common import Array, Matrix, Scalars
from spatialreg_env.formula.evaluate import Evaluator


@dataclass(frozen=True)
class PenaltyValue:
    """A penalty at given parameters, with its derivative for each.

    A matrix is a vector if it is diagonal, and otherwise dense or sparse. With a `root` T, the
    coefficients are T·u and everything else here refers to u. A covariance near singularity is
    harmless in that form, while its inverse is not. A spatial field gives its `covariance`
    instead, and the rest then means what `regression.engine.field` says.
    """

    precision: Matrix
    logdet: Scalars
    d_precision: Iterable[Matrix]
    d_logdet: Array
    root: Matrix = None
    covariance: Matrix = None


class Penalty(Protocol):
    """S(θ). The parameters θ are free of units, and of order one near `start`."""

    @property
    def size(self) -> int:
        """The number of coefficients."""

    @property
    def start(self) -> Array:
        """Where the search for θ begins."""

    @property
    def bounds(self) -> tuple[Array, Array]:
        """Limits beyond which the fit no longer changes."""

    def calibrated(self, information: Array) -> "Penalty":
        """The same penalty, with θ measured against the diagonal of the data's CᵀWC."""

    def at(self, params: Array) -> PenaltyValue:
        """S and its derivatives."""


class TermColumns(NamedTuple):
    """A term's unpenalised columns, and its penalised ones (dense or sparse)."""

    free: Array
    penalised: Matrix


class Term(Protocol):
    """Something with penalised coefficients: a smooth, a random effect or a field."""

    @property
    def label(self) -> str:
        """How the term is shown."""

    @property
    def penalty(self) -> Penalty:
        """The penalty on the penalised columns."""

    def columns(self, evaluator: Evaluator) -> TermColumns:
        """The columns at any rows."""

    def novel_variance(self, evaluator: Evaluator, penalty: Penalty, params: Array) -> Array:
        """Variance ÷ φ of what the columns leave out at these rows, as for a new group."""


@dataclass(frozen=True)
class DiagonalPenalty:
    """S = Σₖ exp(θₖ)·diag(`diagonals`[k]).

    Every smooth is rotated into this form. A Cholesky factorisation is indifferent to the size
    of diagonal entries, so smoothing parameters may differ by any amount.
    """

    diagonals: Array

    @property
    def size(self) -> int:
        return self.diagonals.shape[1]

    @property
    def start(self) -> Array:
        return np.zeros(len(self.diagonals))

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self.start - 28, self.start + 32

    def calibrated(self, information: Array) -> "DiagonalPenalty":
        """At θ = 0 a penalty is a third of the data's information in its median column.

        A criterion can have several minima. From here the search most often ends in mgcv's.
        """
        scales = []
        for diagonal in self.diagonals:
            touched = (diagonal > 0) & (information > 0)
            ratios = information[touched] / diagonal[touched]
            scales.append(np.median(ratios) / 3 if touched.any() else 1.0)
        return replace(self, diagonals=self.diagonals * np.array(scales)[:, None])

    def at(self, params: Array) -> PenaltyValue:
        # `params` may be a stack of problems. The index k of the sum is moved to the front.
        parts = (np.exp(params)[..., None] * self.diagonals).swapaxes(0, -2)
        total = parts.sum(axis=0)
        return PenaltyValue(
            precision=total,
            logdet=np.log(total).sum(axis=-1),
            d_precision=list(parts),
            d_logdet=(parts / total).sum(axis=-1),
        )

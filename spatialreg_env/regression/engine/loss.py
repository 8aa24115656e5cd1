"""The deviance as a function of the coefficients: exactly, or as a quadratic."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from spatialreg_env._common import Array, Scalars
from spatialreg_env.families.family import Family
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.numerics.stacks import inner
from spatialreg_env.regression.engine.gram import Gram


@dataclass(frozen=True)
class Quadratic:
    """D(c) = `value` − 2·scoreᵀδ + δᵀ·gram·δ, with δ = c − `centre`.

    Its cost does not depend on the number of rows. It is exact for a linear model, it is the
    working model of PQL, and it stands in for any other model when curvature is needed.
    With a leading axis on every array, it is a stack of problems.
    """

    centre: Array
    value: Scalars
    score: Array
    gram: Gram

    def __getitem__(self, members: Array) -> "Quadratic":
        gram = Gram(self.gram.dense[members])
        return Quadratic(self.centre[members], self.value[members], self.score[members], gram)

    def moved(self, coef: Array) -> "Quadratic":
        """The same function, expanded about `coef`."""
        step = coef - self.centre
        score = self.score - self.gram.dot(step)
        return Quadratic(coef, self.value - inner(step, self.score + score), score, self.gram)


@dataclass(frozen=True)
class Deviance:
    """A family's deviance for the linear predictor `offset` + `matrix`·c."""

    family: Family
    matrix: ModelMatrix
    y: Array
    weights: Array
    offset: Array

    @cached_property
    def magnitude(self) -> float:
        """The size of the terms that cancel in the deviance, and so the scale of its rounding."""
        if not self.family.has_scale:
            return float(self.weights @ (1 + self.y))
        y, weights = self.y[self.y != 0], self.weights[self.y != 0]
        return float(weights @ (y**2 / self.family.distribution.variance(y)))

    @property
    def is_large(self) -> bool:
        """Whether CᵀWC costs much more than anything else in a step."""
        rows, width = self.matrix.dense.shape
        return rows >= 5000 and width >= 30

    def eta(self, coef: Array) -> Array:
        """The linear predictor. A step asks for it several times, so the last is kept."""
        last = self.__dict__.get("_last")
        if last is None or not np.array_equal(last[0], coef):
            last = self.__dict__["_last"] = coef.copy(), self.offset + self.matrix.dot(coef)
        return last[1].copy()

    def __call__(self, coef: Array) -> float:
        return self.family.deviance(self.y, self.eta(coef), self.weights)

    def score(self, coef: Array) -> Array:
        """Minus half the gradient."""
        with np.errstate(all="ignore"):
            working = self.family.working(self.y, self.eta(coef), self.weights, expected=True)
        return self._summed(working.score)

    def _summed(self, scores: Array) -> Array:
        """Cᵀ·scores. An expansion often follows a score at the same place, so the last is kept."""
        if not self.is_large:
            return self.matrix.transpose_dot(scores)
        last = self.__dict__.get("_last_score")
        if last is None or not np.array_equal(last[0], scores):
            last = self.__dict__["_last_score"] = scores, self.matrix.transpose_dot(scores)
        return last[1].copy()

    def expand(self, coef: Array, *, expected: bool) -> Quadratic:
        """The second-order expansion, with expected or with observed information."""
        eta = self.eta(coef)
        with np.errstate(all="ignore"):
            score, weights = self.family.working(self.y, eta, self.weights, expected=expected)
            gram = self._expected_gram(weights) if expected else Gram.of(self.matrix, weights)
        value = self.family.deviance(self.y, eta, self.weights)
        return Quadratic(coef, value, self._summed(score), gram)

    def working_model(self, eta: Array, coef: Array) -> tuple[Quadratic, Array]:
        """Weighted least squares on the working response at `eta`, and its weights."""
        score, weights = self.family.working(self.y, eta, self.weights, expected=True)
        residuals = score / weights + eta - self.eta(coef)
        score = self.matrix.transpose_dot(weights * residuals)
        gram = self._expected_gram(weights)
        return Quadratic(coef, float(weights @ residuals**2), score, gram), weights

    def _expected_gram(self, weights: Array) -> Gram:
        """Under some links, as the Gamma's log, these weights never change, so the last is kept."""
        if not self.is_large:
            return Gram.of(self.matrix, weights)
        last = self.__dict__.get("_last_gram")
        if last is None or not np.allclose(last[0], weights, rtol=1e-15, atol=0):
            last = self.__dict__["_last_gram"] = weights.copy(), Gram.of(self.matrix, weights)
        return last[1]

    def weight_gradient(self, coef: Array, leverage: Array, *, expected: bool) -> Array:
        """The gradient of Σ wᵢ(ηᵢ)·`leverage`ᵢ with respect to the coefficients."""
        slopes = self.family.weight_slopes(self.y, self.eta(coef), self.weights, expected=expected)
        return self.matrix.transpose_dot(slopes * leverage)


Loss: TypeAlias = Deviance | Quadratic

"""Random intercepts and slopes, `(effects | group)` (Bates et al. 2015)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError
from spatialreg_env.formula.algebra import Bar
from spatialreg_env.formula.evaluate import Evaluator
from spatialreg_env.formula.parametric import Parametric
from spatialreg_env.formula.syntax import Name, Node
from spatialreg_env.formula.terms.base import DiagonalPenalty, Penalty, PenaltyValue, TermColumns

# Added to the covariance in units of one group's sampling variance, so that it has a factor
# even when a variance is 0 or a correlation is ±1.
_RIDGE = 1e-10


@dataclass(frozen=True)
class CorrelatedPenalty:
    """Independent groups that share a free covariance `unit`²·ΛΛᵀ among their effects.

    The lower triangle of Λ is sinh θ. Singular covariances are then ordinary points of the
    parameter space, and large ones are reached in few steps.
    """

    groups: int
    effects: int
    unit: float = 1.0

    @property
    def size(self) -> int:
        return self.groups * self.effects

    @property
    def start(self) -> Array:
        return np.eye(self.effects)[np.tril_indices(self.effects)]

    @property
    def bounds(self) -> tuple[Array, Array]:
        return np.full_like(self.start, -14), np.full_like(self.start, 14)

    def calibrated(self, information: Array) -> "CorrelatedPenalty":
        return replace(self, unit=float(information.mean() ** -0.5))

    def factor(self, params: Array) -> Array:
        """Λ."""
        factor = np.zeros((self.effects, self.effects))
        factor[np.tril_indices(self.effects)] = np.sinh(params)
        return factor

    def at(self, params: Array) -> PenaltyValue:
        factor, identity = self.factor(params), np.eye(self.effects)
        root = np.linalg.qr(np.vstack([factor.T, np.sqrt(_RIDGE) * identity]))[1].T
        root *= np.sign(np.diag(root))
        inverse = linalg.solve_triangular(root, identity, lower=True)
        whitened = inverse @ factor
        changes = []
        for row, column, slope in zip(*np.tril_indices(self.effects), np.cosh(params), strict=True):
            half = slope * np.outer(inverse[:, row], whitened[:, column])
            changes.append(-(half + half.T))
        return PenaltyValue(
            precision=np.ones(self.size),
            logdet=0.0,
            d_precision=[self._for_every_group(change) for change in changes],
            d_logdet=self.groups * np.array([np.trace(change) for change in changes]),
            root=self._for_every_group(self.unit * root),
        )

    def _for_every_group(self, block: Array) -> sparse.csr_array:
        """The block-diagonal matrix that repeats one block for each group."""
        first = np.arange(self.size) // self.effects * self.effects
        columns = (first[:, None] + np.arange(self.effects)).ravel()
        starts = np.arange(self.size + 1) * self.effects
        values = np.tile(block.ravel(), self.groups)
        return sparse.csr_array((values, columns, starts), shape=(self.size, self.size))


@dataclass(frozen=True)
class RandomEffect:
    """Effects that vary by group. Coefficients run by group, then by effect.

    The effects' columns are made orthonormal by `mixing`, so that a slope on UTM coordinates
    is fitted as well as any other.
    """

    group: tuple[Node, ...]
    levels: tuple[tuple[str, ...], ...]
    effects: Parametric
    mixing: Array
    penalty: Penalty

    @property
    def group_name(self) -> str:
        """The grouping column; `a:b` for b within a."""
        return _group_name(self.group)

    @property
    def label(self) -> str:
        effects = ["1" if name == "Intercept" else name for name in self.effects.names]
        if "1" not in effects:
            effects.insert(0, "0")
        return f"({' + '.join(effects)} | {self.group_name})"

    def codes(self, evaluator: Evaluator) -> Array:
        """Each row's group; -1 for one that the fit never saw."""
        present, group_of_row = _groups(self.group, evaluator)
        position = {level: code for code, level in enumerate(self.levels)}
        return np.array([position.get(level, -1) for level in present], dtype=int)[group_of_row]

    def columns(self, evaluator: Evaluator) -> TermColumns:
        values = self.effects.columns(evaluator) @ self.mixing
        codes, width = self.codes(evaluator), values.shape[1]
        known = codes >= 0
        columns = (codes[known, None] * width + np.arange(width)).ravel()
        starts = np.append(0, np.cumsum(known)) * width
        shape = (len(codes), self.penalty.size)
        matrix = sparse.csr_array((values[known].ravel(), columns, starts), shape=shape)
        return TermColumns(np.empty((len(codes), 0)), matrix)

    def root(self, penalty: Penalty, params: Array) -> Array:
        """L such that φ·L·Lᵀ is the covariance of one group's effects, in the user's units."""
        if isinstance(penalty, CorrelatedPenalty):
            return self.mixing @ penalty.factor(params) * penalty.unit
        return self.mixing / np.sqrt(penalty.at(params).precision[0])

    def novel_variance(self, evaluator: Evaluator, penalty: Penalty, params: Array) -> Array:
        return (self.novel_loadings(evaluator, penalty, params) ** 2).sum(axis=1)

    def novel_loadings(self, evaluator: Evaluator, penalty: Penalty, params: Array) -> Array:
        """How the effects of a new level enter each row; zero at a known level."""
        loadings = self.effects.columns(evaluator) @ self.root(penalty, params)
        return (self.codes(evaluator) < 0)[:, None] * loadings

    def novel_root(self, evaluator: Evaluator, penalty: Penalty, params: Array) -> sparse.csr_array:
        """A root of the covariance between rows, ÷ φ: those in one new level share its effects."""
        loadings = self.novel_loadings(evaluator, penalty, params)
        levels, group_of_row = _groups(self.group, evaluator)
        rows, width = loadings.shape
        columns = (group_of_row[:, None] * width + np.arange(width)).ravel()
        entries = loadings.ravel(), columns, width * np.arange(rows + 1)
        return sparse.csr_array(entries, shape=(rows, len(levels) * width))


def learn_random_effect(bar: Bar, evaluator: Evaluator) -> tuple[RandomEffect, TermColumns]:
    """The term, with its columns at the training rows."""
    name = _group_name(bar.group)
    levels, _ = _groups(bar.group, evaluator)
    if len(levels) < 2:
        raise DataError(
            f"{name} has one level in the rows used, so no variance between groups can be "
            "estimated. Take that random effect out of the formula."
        )
    effects = Parametric.learn(bar.effects, evaluator)
    values = effects.columns(evaluator)
    width = values.shape[1]
    triangle = np.linalg.qr(values / np.sqrt(len(values)), mode="r")
    lengths = np.linalg.norm(triangle, axis=0)
    if len(triangle) < width or (np.abs(np.diag(triangle)) <= 1e-12 * lengths).any():
        raise DataError(
            f"The effects that vary by {name} ({', '.join(effects.names)}) are collinear or "
            "constant, so their variances cannot be told apart. Take one of them out."
        )
    penalty: Penalty = DiagonalPenalty(np.ones((1, len(levels))))
    if width > 1:
        penalty = CorrelatedPenalty(len(levels), width)
    mixing = np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])
    term = RandomEffect(bar.group, levels, effects, mixing, penalty)
    return term, term.columns(evaluator)


def _group_name(group: tuple[Node, ...]) -> str:
    return ":".join(node.name if isinstance(node, Name) else str(node) for node in group)


def _groups(
    group: tuple[Node, ...], evaluator: Evaluator
) -> tuple[tuple[tuple[str, ...], ...], Array]:
    """The combinations of levels that occur, and each row's place among them."""
    factors = [evaluator.labels(node) for node in group]
    group_of_row = np.zeros(len(evaluator.table), dtype=np.int64)
    for factor in factors:
        combined = group_of_row * len(factor.levels) + factor.codes
        _, first, group_of_row = np.unique(combined, return_index=True, return_inverse=True)
    names = [np.array(factor.levels, dtype=object)[factor.codes[first]] for factor in factors]
    return tuple(zip(*names, strict=True)), group_of_row

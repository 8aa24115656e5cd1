"""car(unit): an effect for each unit, under a conditional autoregressive prior (Besag 1974)."""

from dataclasses import dataclass, field, replace
from typing import Protocol, runtime_checkable

import numpy as np
from scipy import sparse, special

from spatialreg_env._common import Array, Facade, unwrap
from spatialreg_env.data.table import id_of
from spatialreg_env.errors import DataError, some, which_rows
from spatialreg_env.formula.algebra import Bar
from spatialreg_env.formula.evaluate import Evaluator
from spatialreg_env.formula.parametric import Parametric
from spatialreg_env.formula.terms.base import Penalty, PenaltyValue, TermColumns
from spatialreg_env.formula.terms.random import RandomEffect
from spatialreg_env.numerics.sparse_cholesky import Plan, SparseFactor


@dataclass(frozen=True)
class CarGraph:
    """The precision diag(`diagonal`) − ρ·`links`, positive definite for `low` < ρ < `high`."""

    units: tuple[str, ...]
    diagonal: Array
    links: sparse.csr_array
    low: float
    high: float

    def precision(self, rho: float) -> sparse.csr_array:
        """The matrix at ρ."""
        return sparse.csr_array(sparse.diags_array(self.diagonal) - rho * self.links)


@runtime_checkable
class CarWeights(Protocol):
    """What this term needs of spatial weights, which are defined in a later layer."""

    def car_graph(self) -> CarGraph:
        """The precision that the weights stand for."""


def car_graph_of(w: object) -> CarGraph | None:
    """The precision for a user's `w=`, or None if that did not come from `spatial_weights`."""
    weights = unwrap(w) if isinstance(w, Facade) else None
    return weights.car_graph() if isinstance(weights, CarWeights) else None


@dataclass(frozen=True)
class CarPenalty:
    """S = `base_strength`·exp(θ₁)·(D − ρB), where θ₂ is the logit of ρ's place in its range."""

    graph: CarGraph
    plan: Plan
    base_strength: float = 1.0
    # For each ρ that has been tried: log det(D − ρB), and its derivative in ρ.
    _logdets: dict[float, tuple[float, float]] = field(default_factory=dict, compare=False)

    @property
    def size(self) -> int:
        return len(self.graph.units)

    @property
    def start(self) -> Array:
        low, high = self.graph.low, self.graph.high
        return np.array([0.0, special.logit((0.7 * high - low) / (high - low))])

    @property
    def bounds(self) -> tuple[Array, Array]:
        return np.array([-28.0, -9.0]), np.array([32.0, 12.0])

    def calibrated(self, information: Array) -> "CarPenalty":
        observed = information > 0
        typical = np.median(information[observed] / self.graph.diagonal[observed])
        return replace(self, base_strength=float(typical))

    def rho(self, params: Array) -> float:
        """The autocorrelation."""
        low, high = self.graph.low, self.graph.high
        return float(low + (high - low) * special.expit(params[1]))

    def strength(self, params: Array) -> float:
        """The factor before D − ρB."""
        return float(self.base_strength * np.exp(params[0]))

    def at(self, params: Array) -> PenaltyValue:
        graph = self.graph
        rho = self.rho(params)
        strength = self.strength(params)
        if rho not in self._logdets:
            factor = SparseFactor(graph.precision(rho), self.plan)
            links = graph.links.tocoo()
            self._logdets[rho] = (
                factor.logdet,
                -factor.inverse_at(links.row, links.col) @ links.data,
            )
        logdet, logdet_slope = self._logdets[rho]
        rho_slope = (rho - graph.low) * special.expit(-params[1])
        precision = strength * graph.precision(rho)
        return PenaltyValue(
            precision,
            logdet + self.size * np.log(strength),
            [precision, -strength * rho_slope * graph.links],
            np.array([self.size, logdet_slope * rho_slope]),
        )


@dataclass(frozen=True)
class CarEffect(RandomEffect):
    """Every unit of the weights has an effect, so one without samples follows its neighbours."""

    @property
    def label(self) -> str:
        return f"car({self.group_name})"

    def codes(self, evaluator: Evaluator) -> Array:
        labels = evaluator.labels(self.group[0])
        ids = replace(labels, levels=tuple(map(id_of, labels.levels)))
        return ids.codes_in(level for (level,) in self.levels)

    def root(self, penalty: Penalty, params: Array) -> Array:
        assert isinstance(penalty, CarPenalty)
        return self.mixing / np.sqrt(penalty.strength(params))

    def novel_loadings(self, evaluator: Evaluator, penalty: Penalty, params: Array) -> Array:
        """A unit outside the weights gets the mean of the units' marginal variances."""
        assert isinstance(penalty, CarPenalty)
        unknown = self.codes(evaluator) < 0
        if not unknown.any():
            return np.zeros((len(unknown), 1))
        units = np.arange(penalty.size)
        factor = SparseFactor(penalty.at(params).precision, penalty.plan)
        return unknown[:, None] * np.sqrt(factor.inverse_at(units, units).mean())


def learn_car(
    bar: Bar, evaluator: Evaluator, graph: CarGraph | None
) -> tuple[CarEffect, TermColumns]:
    """The term, with its columns at the training rows."""
    assert graph is not None
    if len(set(graph.units)) < len(graph.units):
        raise DataError(
            "The index of the weights repeats labels, so it names no units. Build them from a "
            "table with one row per unit, indexed by unit."
        )
    levels = tuple((unit,) for unit in graph.units)
    effects = Parametric.learn(bar.effects, evaluator)
    penalty = CarPenalty(graph, Plan(graph.links))
    term = CarEffect(bar.group, levels, effects, mixing=np.ones((1, 1)), penalty=penalty)
    unknown = term.codes(evaluator) < 0
    if unknown.any():
        absent = evaluator.labels(bar.group[0])[unknown].present()
        raise DataError(
            f"{term.group_name} has units that the weights lack: {some(absent)} "
            f"({which_rows(evaluator.table.index[unknown])}). Theirs are {some(graph.units)}. "
            f"Build them from a table with set_index({term.group_name!r})."
        )
    return term, term.columns(evaluator)

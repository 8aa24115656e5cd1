"""car(unit): an effect for each unit, under a conditional autoregressive prior (Besag 1974)."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse, special

from spatialreg_env._common import Array
from spatialreg_env.data.table import id_of
from spatialreg_env.errors import DataError, some, which_rows
from spatialreg_env.formula.algebra import Bar
from spatialreg_env.formula.evaluate import Evaluator
from spatialreg_env.formula.parametric import Parametric
from spatialreg_env.formula.terms.base import Penalty, PenaltyValue, TermColumns
from spatialreg_env.formula.terms.random import RandomEffect
from spatialreg_env.numerics.sparse_cholesky import Plan, SparseFactor


@dataclass(frozen=True)
class Network:
    """The precision diag(`diagonal`) − ρ·`links`, positive definite for `low` < ρ < `high`."""

    units: tuple[str, ...]
    diagonal: Array
    links: Any
    low: float
    high: float

    def precision(self, rho: float) -> Any:
        """The matrix at ρ."""
        return sparse.csr_array(sparse.diags_array(self.diagonal) - rho * self.links)


@dataclass(frozen=True)
class CarPenalty:
    """S = `unit`·exp(θ₁)·(D − ρB), where θ₂ is the logit of ρ's place in its range."""

    network: Network
    plan: Plan
    unit: float = 1.0
    _known: dict[float, tuple[float, float]] = field(default_factory=dict, compare=False)

    @property
    def size(self) -> int:
        return len(self.network.units)

    @property
    def start(self) -> Array:
        low, high = self.network.low, self.network.high
        return np.array([0.0, special.logit((0.7 * high - low) / (high - low))])

    @property
    def bounds(self) -> tuple[Array, Array]:
        return np.array([-28.0, -9.0]), np.array([32.0, 12.0])

    def calibrated(self, information: Array) -> "CarPenalty":
        observed = information > 0
        unit = np.median(information[observed] / self.network.diagonal[observed])
        return replace(self, unit=float(unit))

    def rho(self, params: Array) -> float:
        """The autocorrelation."""
        low, high = self.network.low, self.network.high
        return float(low + (high - low) * special.expit(params[1]))

    def strength(self, params: Array) -> float:
        """The factor before D − ρB."""
        return float(self.unit * np.exp(params[0]))

    def at(self, params: Array) -> PenaltyValue:
        network, rho, strength = self.network, self.rho(params), self.strength(params)
        if rho not in self._known:
            factor, links = SparseFactor(network.precision(rho), self.plan), network.links.tocoo()
            self._known[rho] = factor.logdet, -factor.inverse_at(links.row, links.col) @ links.data
        logdet, slope = self._known[rho]
        d_rho = (rho - network.low) * special.expit(-params[1])
        precision = strength * network.precision(rho)
        return PenaltyValue(
            precision,
            logdet + self.size * np.log(strength),
            [precision, -strength * d_rho * network.links],
            np.array([self.size, slope * d_rho]),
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
        every = np.arange(penalty.size)
        factor = SparseFactor(penalty.at(params).precision, penalty.plan)
        return unknown[:, None] * np.sqrt(factor.inverse_at(every, every).mean())


def learn_car(
    bar: Bar, evaluator: Evaluator, network: Network | None
) -> tuple[CarEffect, TermColumns]:
    """The term, with its columns at the training rows."""
    assert network is not None
    if len(set(network.units)) < len(network.units):
        raise DataError(
            "The index of the weights repeats labels, so it names no units. Build them from a "
            "table with one row per unit, indexed by unit."
        )
    levels, effects = (
        tuple((unit,) for unit in network.units),
        Parametric.learn(bar.effects, evaluator),
    )
    term = CarEffect(
        bar.group, levels, effects, np.ones((1, 1)), CarPenalty(network, Plan(network.links))
    )
    unknown = term.codes(evaluator) < 0
    if unknown.any():
        strangers = evaluator.labels(bar.group[0])[unknown].present()
        raise DataError(
            f"{term.group_name} has units that the weights lack: {some(strangers)} "
            f"({which_rows(evaluator.table.index[unknown])}). Theirs are {some(network.units)}. "
            f"Build them from a table with set_index({term.group_name!r})."
        )
    return term, term.columns(evaluator)

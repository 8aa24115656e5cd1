"""Variances, correlations and predicted values of the random effects, in the user's units."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from spatialreg_env._common import Array
from spatialreg_env.formula.design import Design
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.formula.terms.car import CarPenalty
from spatialreg_env.formula.terms.random import RandomEffect
from spatialreg_env.regression.posterior import Posterior

# A standard deviation below this part of one group's sampling error is reported as zero.
_NEGLIGIBLE = 3e-3


class FittedEffect(NamedTuple):
    """One `(effects | group)` term. `is_singular` means a variance of 0 or a correlation of ±1."""

    term: RandomEffect
    covariance: Array
    values: Array
    is_singular: bool
    block: slice
    rho: float | None

    @property
    def names(self) -> list[str]:
        """The group's name for an intercept, and 'slope | group' for a slope."""
        group = self.term.group_name
        return [
            group if name == "Intercept" else f"{name} | {group}"
            for name in self.term.effects.names
        ]

    def error_variances(self, posterior: Posterior, levels: Array, effect: int) -> Array:
        """Variance ÷ φ of the error in one effect's predicted values, for some levels."""
        width = len(self.covariance)
        dense_size = len(posterior.gram)
        rows = np.repeat(np.arange(len(levels)), width)
        columns = (self.block.start + width * levels[:, None] + np.arange(width)).ravel()
        entries = np.tile(self.term.mixing[effect], len(levels)), (rows, columns)
        selection = sparse.csr_array(entries, shape=(len(levels), len(posterior.coef)))
        sparse_part = selection[:, dense_size:] if dense_size < len(posterior.coef) else None
        return posterior.variance(ModelMatrix(selection[:, :dense_size].toarray(), sparse_part))


def fitted_effects(design: Design, posterior: Posterior) -> Iterator[FittedEffect]:
    """Each random term of a fit."""
    solution = posterior.solution
    for placed, (penalty, params) in zip(design.terms, solution.by_term(), strict=True):
        term = placed.term
        if isinstance(term, RandomEffect):
            root = term.root(penalty, params)
            # The search starts where an effect is as large as one group's sampling error.
            relative = np.linalg.solve(term.root(penalty, penalty.start), root)
            values = posterior.coef[placed.block].reshape(len(term.levels), -1) @ term.mixing.T
            rho = penalty.rho(params) if isinstance(penalty, CarPenalty) else None
            singular = np.linalg.svd(relative, compute_uv=False)[-1] < _NEGLIGIBLE
            yield FittedEffect(
                term, solution.scale * root @ root.T, values, bool(singular), placed.block, rho
            )


def effects_by_group(effects: list[FittedEffect]) -> dict[str, pd.DataFrame]:
    """For each grouping factor, a row per level and a column per effect."""
    frames: dict[str, list[pd.DataFrame]] = {}
    for effect in effects:
        name = effect.term.group_name
        index = pd.Index([":".join(level) for level in effect.term.levels], name=name)
        frames.setdefault(name, []).append(
            pd.DataFrame(effect.values, index=index, columns=effect.term.effects.names)
        )
    return {name: pd.concat(parts, axis=1) for name, parts in frames.items()}


def variance_table(effects: list[FittedEffect]) -> pd.DataFrame:
    """A row per random effect: levels, variance, sd, and correlations with the rows above."""
    names = []
    rows = []
    for effect in effects:
        sd = np.sqrt(effect.covariance.diagonal())
        correlation = effect.covariance / np.maximum(np.outer(sd, sd), 1e-300)
        names += effect.names
        rows += [
            (len(effect.term.levels), sd[i] ** 2, sd[i], tuple(correlation[i, :i].tolist()))
            for i in range(len(sd))
        ]
    return pd.DataFrame(rows, index=names, columns=["levels", "variance", "sd", "correlation"])

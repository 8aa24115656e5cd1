"""The cokriging equations: all variables' samples in one stack, each in units of its own spread."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from spatialreg_env._common import Array, chunks
from spatialreg_env.covariance.model import Coregionalization
from spatialreg_env.errors import DataError, OptionError, which_rows
from spatialreg_env.geostat.cross_variogram import sample_ids
from spatialreg_env.geostat.link_residuals import link_residuals
from spatialreg_env.geostat.neighbourhood import (
    Neighbourhood,
    as_matrix,
    error_covariance,
    local_weights,
)
from spatialreg_env.geostat.solver import KrigingSystem, needed_jitter
from spatialreg_env.geostat.task import place_codes
from spatialreg_env.regression.model import RegressionModel


@dataclass(frozen=True)
class Stack:
    """Residuals of every variable, the first variable first. One sample's values share an id."""

    values: Array
    places: Array
    variable: Array
    ids: Array
    trend: Array
    spreads: Array

    @classmethod
    def of(cls, fits: Sequence[RegressionModel]) -> "Stack":
        """Stack the residuals of an LM per variable."""
        parts = list(map(link_residuals, fits))
        places, spreads = (
            [own.sites.metric for own in parts],
            np.array([own.values.std() for own in parts]),
        )
        variable = np.repeat(np.arange(len(fits)), [fit.nobs for fit in fits])
        values = np.concatenate([own.values for own in parts]) / spreads[variable]
        trend = linalg.block_diag(*(fit.model_matrix()[0].dense for fit in fits))
        return cls(
            values, np.vstack(places), variable, np.concatenate(sample_ids(parts)), trend, spreads
        )

    @cached_property
    def groups(self) -> Array:
        """Values at one place share a number."""
        return place_codes(self.places)

    def _replicated(self, variable: int) -> Array:
        groups = self.groups[self.variable == variable]
        return np.bincount(groups)[groups] > 1

    def refuse_replicates(self, model: Coregionalization, fits: Sequence[RegressionModel]) -> None:
        """Two values of a variable at one place need a nugget."""
        for variable, fit in enumerate(fits):
            replicated = self._replicated(variable)
            if replicated.any() and model.nugget[variable, variable] == 0:
                raise DataError(
                    f"Some samples of {fit.quantity.name} share a place "
                    f"({which_rows(fit.sample.table.index[replicated])}), and with a nugget of 0 "
                    "they would have to be equal. Give a nugget, or average them."
                )

    def with_least_nugget(self, model: Coregionalization) -> Coregionalization:
        """A fitted nugget may not lie below what replicates show."""
        least = np.zeros(len(self.spreads))
        for variable in np.arange(len(least)):
            own = self.variable == variable
            groups, values = np.unique(self.groups[own], return_inverse=True)[1], self.values[own]
            if spare := len(groups) - groups.max() - 1:
                within = values - (np.bincount(groups, values) / np.bincount(groups))[groups]
                least[variable] = max(within @ within / spare, 1e-6) * self.spreads[variable] ** 2
        return replace(
            model, nugget=model.nugget + np.diag(np.maximum(least - model.nugget.diagonal(), 0))
        )


class CokrigingSystem:
    """Predicts the first variable's residual, in its own units."""

    def __init__(
        self, stack: Stack, model: Coregionalization, neighbourhood: Neighbourhood
    ) -> None:
        self.stack, self.model, self.neighbourhood, self.unit = (
            stack,
            model,
            neighbourhood,
            model._unit,
        )
        if not self.unit._bounded:
            raise OptionError(
                f"Cokriging needs a model with a sill, and the {model.name} has none. Use the "
                "exponential."
            )
        scales = np.outer(stack.spreads, stack.spreads)
        self.psill, self.nugget = model.psill / scales, model.nugget / scales
        self.warped = self.unit._warp(stack.places - stack.places[0])
        self.members = [np.flatnonzero(stack.variable == i) for i in range(len(scales))]
        self.trees = [KDTree(stack.places[rows]) for rows in self.members]
        self.system, self.added, every = None, 0.0, np.arange(len(stack.values))
        if neighbourhood.is_global(max(map(len, self.members))):
            among = np.vstack(
                [self._among(every[part], every) for part in chunks(len(every), len(every))]
            )
            self.system = KrigingSystem.of(
                among, stack.trend, np.zeros((stack.trend.shape[1],) * 2)
            )
            self.beta, self.dual = self.system.solve(stack.values)
        else:
            least = np.full(len(self.members[0]), np.linalg.eigvalsh(self.nugget)[0].clip(0))
            self.added = needed_jitter(self.unit, self.trees[0], least)
            self.added = max(
                self.added, 1e-6 * (np.linalg.eigvalsh(self.psill + self.nugget)[0] < 1e-9)
            )
        self.jitter = (self.added if self.system is None else self.system.jitter) * scales[0, 0]
        self.width = 100 if self.system is None else len(every)

    def _among(self, first: Array, second: Array) -> Array:
        """Covariances between two sets of rows, or between two stacks of sets."""
        first, second = first[..., :, None], second[..., None, :]
        squares = sum((axis[first] - axis[second]) ** 2 for axis in self.warped.T)
        pair = self.stack.variable[first], self.stack.variable[second]
        same_sample = self.stack.ids[first] == self.stack.ids[second]
        shared = self.psill[pair] * self.unit._shared(np.sqrt(squares))
        return shared + self.nugget[pair] * same_sample + self.added * (first == second)

    def _towards(self, places: Array, rows: Array) -> Array:
        """Covariances of the first variable's field at each place with a set of rows, or its
        own.
        """
        targets = self.unit._warp(places - self.stack.places[0])
        squares = sum(
            (axis[rows] - at[:, None]) ** 2
            for axis, at in zip(self.warped.T, targets.T, strict=True)
        )
        return self.psill[0, self.stack.variable[rows]] * self.unit._shared(np.sqrt(squares))

    @cached_property
    def _open_samples(self) -> tuple[KDTree, Array]:
        """Samples that lack the first variable, which a target at their place is taken to be."""
        stack = self.stack
        lacking = np.flatnonzero(~np.isin(stack.ids, stack.ids[self.members[0]]))
        lacking = lacking[np.unique(stack.ids[lacking], return_index=True)[1]]
        # Of several at one place, none can be singled out.
        lacking = lacking[np.bincount(stack.groups[lacking])[stack.groups[lacking]] == 1]
        return KDTree(stack.places[lacking]), np.append(stack.ids[lacking], -1)

    def _trend(self, columns: Array) -> Array:
        return np.hstack(
            [columns, np.zeros((len(columns), self.stack.trend.shape[1] - columns.shape[1]))]
        )

    def _local(
        self, columns: Array, places: Array, ids: Array, without: Array | None = None
    ) -> Iterator[tuple[slice, Array, Array, Array]]:
        stack, sizes = self.stack, [self.neighbourhood.widest(tree, places) for tree in self.trees]
        for part in chunks(len(places), sum(sizes) ** 2, 400_000):
            found = []
            for tree, members, most in zip(self.trees, self.members, sizes, strict=True):
                groups = None if without is None else (without[part], stack.groups[members])
                rows = self.neighbourhood.find(
                    tree, stack.values[members], places[part], most, groups
                )
                found.append(np.where(rows >= 0, members[rows], -1))
            rows = np.hstack(found)
            towards = self._towards(places[part], rows) + self._own_sample(ids[part], rows)
            yield (
                part,
                rows,
                *local_weights(
                    rows >= 0,
                    self._among(rows, rows),
                    towards,
                    stack.trend[rows],
                    self._trend(columns[part]),
                ),
            )

    def _own_sample(self, ids: Array, rows: Array) -> Array:
        return (ids[:, None] == self.stack.ids[rows]) * self.nugget[0, self.stack.variable[rows]]

    def predict(self, columns: Array, places: Array) -> tuple[Array, Array, Array]:
        """The kriged residual, the variance of a sample about it, and how much of that is noise."""
        stack, (tree, open_ids) = self.stack, self._open_samples
        ids = open_ids[
            tree.query(places, distance_upper_bound=1e-6 * np.ptp(stack.places, axis=0).max())[1]
        ]
        kriged, removed = np.empty((2, len(places)))
        if self.system is None:
            for part, rows, weights, less in self._local(columns, places, ids):
                kriged[part], removed[part] = (weights * stack.values[rows]).sum(axis=1), less
        else:
            every, trend = np.arange(len(stack.values)), self._trend(columns)
            towards = self._towards(places, every) + self._own_sample(ids, every)
            explained, added = ((root**2).sum(axis=1) for root in self.system.roots(towards, trend))
            kriged, removed = trend @ self.beta + towards @ self.dual, explained - added
        total = np.maximum(self.psill[0, 0] + self.nugget[0, 0] - removed, 0)
        # Where the other variables were measured, they tell part of the sample's noise.
        left = 1 / np.linalg.inv(self.nugget + 1e-12 * np.eye(len(self.nugget)))[0, 0]
        noise, spread = (
            np.minimum(np.where(ids >= 0, left, self.nugget[0, 0]), total),
            stack.spreads[0],
        )
        return spread * kriged, spread**2 * total, spread**2 * noise

    def covariance(self, columns: Array, places: Array) -> Array:
        """Of the errors in the first variable's field at some places."""
        own, every = (
            self.psill[0, 0] * self.unit._between(places, places),
            np.arange(len(self.stack.values)),
        )
        if self.system is None:
            solved = list(self._local(columns, places, np.full(len(places), -1)))
            weights = as_matrix(
                np.vstack([s[1] for s in solved]), np.vstack([s[2] for s in solved]), len(every)
            )
            total = error_covariance(
                weights, own, lambda rows: self._towards(places, rows), self._among
            )
        else:
            explained, added = self.system.roots(self._towards(places, every), self._trend(columns))
            total = own - explained @ explained.T + added @ added.T
        return self.stack.spreads[0] ** 2 * total

    def innovations(self) -> Array:
        """What is left unexplained of the first variable, standardised, as in kriging."""
        if self.system is not None:
            return self.system.innovations(self.stack.values)[self.members[0]]
        errors, variances = self.left_out()
        return errors / np.sqrt(variances)

    def left_out(self) -> tuple[Array, Array]:
        """The first variable's errors and their variances, without any value from the same
        place.
        """
        stack, own = self.stack, self.members[0]
        errors, variances = np.empty((2, len(own)))
        if self.system is None:
            solved = self._local(
                stack.trend[own], stack.places[own], np.full(len(own), -1), stack.groups[own]
            )
            for part, rows, weights, removed in solved:
                errors[part] = stack.values[own][part] - (weights * stack.values[rows]).sum(axis=1)
                variances[part] = self.psill[0, 0] + self.nugget[0, 0] - removed
        else:
            errors, variances = (
                values[own] for values in self.system.left_out(self.dual, stack.groups)
            )
        return stack.spreads[0] * errors, stack.spreads[0] ** 2 * variances

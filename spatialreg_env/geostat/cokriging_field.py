"""Cokriging as one Gaussian process: all variables' samples in one stack."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.covariance.coregionalisation import Coregionalization
from spatialreg_env.covariance.coregionalised import (
    NO_SAMPLE,
    CoregionalisedCovariance,
    labelled_points,
)
from spatialreg_env.errors import DataError, OptionError, which_rows
from spatialreg_env.geostat.cross_variogram import sample_numbers
from spatialreg_env.geostat.link_residuals import link_residuals
from spatialreg_env.geostat.residual_field import MOST_WHITENED
from spatialreg_env.geostat.variogram_fit import replicate_variance
from spatialreg_env.gp.dense import DenseProcess
from spatialreg_env.gp.neighbourhood import NeighbourhoodProcess, needed_jitter
from spatialreg_env.gp.neighbours import Exclusion, NearestSamples, Neighbourhood
from spatialreg_env.gp.process import GaussianProcess, Kriged, LeftOut, Observations
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.space.sites import place_codes


@dataclass(frozen=True)
class StackedResiduals:
    """The residuals of every variable, the first variable first, each divided by its spread.

    `variables` and `samples` give the number of each value's variable, and of its sample.
    """

    values: Array
    places: Array
    variables: Array
    samples: Array
    trend: Array
    spreads: Array

    @classmethod
    def of(cls, fits: Sequence[RegressionModel]) -> "StackedResiduals":
        """Stack the residuals of an LM for each variable."""
        parts = list(map(link_residuals, fits))
        spreads = np.array([part.values.std() for part in parts])
        variables = np.repeat(np.arange(len(fits)), [fit.nobs for fit in fits])
        return cls(
            np.concatenate([part.values for part in parts]) / spreads[variables],
            np.vstack([part.sites.metric for part in parts]),
            variables,
            np.concatenate(sample_numbers(parts)),
            linalg.block_diag(*(fit.model_matrix()[0].dense for fit in fits)),
            spreads,
        )

    @cached_property
    def groups(self) -> Array:
        """A number for each value, which is the same for values at one place."""
        return place_codes(self.places)

    @cached_property
    def members(self) -> list[Array]:
        """The rows of each variable."""
        return [np.flatnonzero(self.variables == number) for number in range(len(self.spreads))]

    def refuse_replicates(self, model: Coregionalization, fits: Sequence[RegressionModel]) -> None:
        """Two values of a variable at one place need a nugget."""
        for fit, rows, nugget in zip(fits, self.members, model.nugget.diagonal(), strict=True):
            is_replicated = np.bincount(self.groups[rows])[self.groups[rows]] > 1
            if is_replicated.any() and nugget == 0:
                raise DataError(
                    f"Some samples of {fit.quantity.name} share a place "
                    f"({which_rows(fit.sample.table.index[is_replicated])}), and with a nugget of "
                    "0 they would have to be equal. Give a nugget, or average them."
                )

    def with_least_nugget(self, model: Coregionalization) -> Coregionalization:
        """A fitted model, with each nugget raised to what replicates show."""
        least = np.zeros(len(self.spreads))
        for variable, rows in enumerate(self.members):
            within_places = replicate_variance(self.groups[rows], self.values[rows])
            if within_places is not None:
                least[variable] = max(within_places, 1e-6) * self.spreads[variable] ** 2
        shortfall = np.maximum(least - model.nugget.diagonal(), 0)
        return replace(model, nugget=model.nugget + np.diag(shortfall))


@dataclass(frozen=True)
class NearestOfEachVariable:
    """A search that fills the neighbourhood once for each variable, whose rows are `members`."""

    searches: Sequence[NearestSamples]
    members: Sequence[Array]

    def width(self, points: Array) -> int:
        return sum(search.width(points[:, :-2]) for search in self.searches)

    def find(self, points: Array, exclusion: Exclusion | None = None) -> Array:
        by_variable = []
        for search, members in zip(self.searches, self.members, strict=True):
            excluded = exclusion and Exclusion(exclusion.of_targets, exclusion.of_samples[members])
            rows = search.find(points[:, :-2], excluded)
            by_variable.append(np.where(rows >= 0, members[rows], -1))
        return np.hstack(by_variable)


class CokrigingField:
    """Predicts the first variable's residual, in its own units."""

    def __init__(
        self, stack: StackedResiduals, model: Coregionalization, neighbourhood: Neighbourhood
    ) -> None:
        self.stack, self.model = stack, model
        self.covariance = CoregionalisedCovariance.of(model, stack.spreads)
        if not self.covariance.is_bounded:
            raise OptionError(
                f"Cokriging needs a model with a sill, and the {model.name} has none. Use the "
                "exponential."
            )
        self.spread = float(stack.spreads[0])
        points = labelled_points(stack.places, stack.variables, stack.samples)
        self.observations = Observations(points, stack.values, np.zeros(len(points)), stack.trend)
        self.process: GaussianProcess
        if neighbourhood.is_global(max(map(len, stack.members))):
            self.process = DenseProcess.of(self.covariance, self.observations)
        else:
            self.process = self._local_process(neighbourhood)

    def _local_process(self, neighbourhood: Neighbourhood) -> NeighbourhoodProcess:
        stack, covariance = self.stack, self.covariance
        searches = [
            NearestSamples(neighbourhood, KDTree(stack.places[rows]), stack.values[rows])
            for rows in stack.members
        ]
        least_noise = max(np.linalg.eigvalsh(covariance.nugget)[0], 0)
        noise = np.full(len(stack.members[0]), least_noise)
        jitter = needed_jitter(
            covariance.correlation, searches[0].tree, searches[0].tree.data, noise
        )
        has_copies = np.linalg.eigvalsh(covariance.psill + covariance.nugget)[0] < 1e-9
        if has_copies:
            jitter = max(jitter, 1e-6)
        search = NearestOfEachVariable(searches, stack.members)
        return NeighbourhoodProcess(covariance, self.observations, search, jitter)

    @property
    def jitter(self) -> float:
        """The process's jitter, in the first variable's units."""
        return self.spread**2 * self.process.jitter

    def predict(self, columns: Array, places: Array) -> tuple[Kriged, Array]:
        """The kriged residual, and the variance of a sample's noise about it.

        A target at the place of a sample that lacks the first variable is taken to be that sample.
        """
        samples, nugget = self._samples_at(places), self.covariance.nugget
        kriged = self.process.predict(labelled_points(places, 0, samples), self._trend(columns))
        # There the variance includes the nugget, of which the other variables have told a part.
        is_sample = samples != NO_SAMPLE
        untold = 1 / np.linalg.inv(nugget + 1e-12 * np.eye(len(nugget)))[0, 0]
        noise = np.where(is_sample, np.minimum(untold, kriged.field_variance), nugget[0, 0])
        field_variance = kriged.field_variance - np.where(is_sample, noise, 0)
        variance = self.spread**2
        in_units = Kriged(
            self.spread * kriged.mean, variance * field_variance, variance * kriged.trend_variance
        )
        return in_units, variance * noise

    def error_covariance(self, columns: Array, places: Array) -> Array:
        """The covariance of the errors in the first variable's field at some places."""
        points = labelled_points(places, 0, NO_SAMPLE)
        return self.spread**2 * self.process.error_covariance(points, self._trend(columns))

    def innovations(self) -> Array:
        """What is left unexplained of the first variable, standardised, as in kriging."""
        process = self.process
        if not isinstance(process, DenseProcess):
            if len(self.observations) > MOST_WHITENED:
                return self.left_out().standardised
            process = DenseProcess.of(self.covariance, self.observations)
        return process.innovations()[self.stack.members[0]]

    def left_out(self) -> LeftOut:
        """The first variable's samples, each predicted without any value from its place."""
        error, variance, trend_variance = self.process.left_out(
            self.stack.groups, self.stack.members[0]
        )
        return LeftOut(
            self.spread * error, self.spread**2 * variance, self.spread**2 * trend_variance
        )

    def _trend(self, columns: Array) -> Array:
        """The first variable's columns, and zeros for the others'."""
        return np.pad(columns, [(0, 0), (0, self.stack.trend.shape[1] - columns.shape[1])])

    def _samples_at(self, places: Array) -> Array:
        tree, samples = self._samples_without_first
        touching = 1e-6 * np.ptp(self.stack.places, axis=0).max()
        # A tree answers with its own size where nothing is near.
        nearest = tree.query(places, distance_upper_bound=touching)[1]
        return np.append(samples, NO_SAMPLE)[nearest]

    @cached_property
    def _samples_without_first(self) -> tuple[KDTree, Array]:
        stack = self.stack
        rows = np.flatnonzero(~np.isin(stack.samples, stack.samples[stack.members[0]]))
        rows = rows[np.unique(stack.samples[rows], return_index=True)[1]]
        # Of several at one place, none can be singled out.
        rows = rows[np.bincount(stack.groups[rows])[stack.groups[rows]] == 1]
        return KDTree(stack.places[rows]), stack.samples[rows]

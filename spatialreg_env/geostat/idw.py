"""Inverse distance weighting (Shepard 1968), with errors from a variogram."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from spatialreg_env._common import Array, chunks
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.covariance.spatial import SpatialCovariance
from spatialreg_env.errors import FormulaError, number
from spatialreg_env.geostat.interpolator import InterpolationModel, Interpolator
from spatialreg_env.geostat.problem import KrigingProblem
from spatialreg_env.geostat.variogram_fit import fit_variogram
from spatialreg_env.gp.factors import refuse_too_many
from spatialreg_env.gp.local_systems import as_squares
from spatialreg_env.gp.neighbours import Exclusion, NearestSamples, Neighbourhood
from spatialreg_env.gp.process import Kriged
from spatialreg_env.gp.weighted_sums import weight_matrix, weighted_error_covariance
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.model import Residuals, SavedModel
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.regression.fitting import fit_trend
from spatialreg_env.space.crs import CRSLike
from spatialreg_env.space.visits import Visits

# Up to so many samples it is quicker to weigh them all than to search within a radius.
_FEW_SAMPLES = 1000
# The errors are rescaled by leaving out about so many samples.
_MOST_LEFT_OUT = 2000


class _DistanceWeights(NamedTuple):
    """For the targets in `part`: the `rows` of their samples, or None for all of them."""

    part: slice
    rows: Array | None
    distances: Array
    weights: Array


class _WeightedMeans(NamedTuple):
    """`variance` is that of a new sample about the mean."""

    mean: Array
    variance: Array
    nearest_distance: Array


@dataclass(frozen=True, repr=False, eq=False)
class InverseDistanceModel(InterpolationModel):
    """`kept_variogram` is the error model of an earlier fit, if this one is to keep it.

    The samples at one place are averaged, and from there on count as one sample.
    """

    power: float
    problem: KrigingProblem
    kept_variogram: VariogramModel | None = None

    @cached_property
    def visits(self) -> Visits:
        """Which rows are at one place."""
        return Visits.by_key(self.problem.layout.groups)

    @cached_property
    def search(self) -> NearestSamples:
        """Finds the places around a target. Its `values` are their means."""
        tree = KDTree(self.problem.layout.places[self.visits.first_rows])
        means = self.visits.averaging @ self.trend.sample.response.y
        return NearestSamples(self.problem.neighbourhood, tree, means)

    @cached_property
    def error_model(self) -> VariogramModel:
        """An exponential variogram, rescaled to the errors at places left out in turn."""
        if self.kept_variogram is not None:
            return self.kept_variogram
        model = fit_variogram("exponential", self.problem.variogram().bins)
        if model.psill + model.nugget == 0:
            model = replace(model, nugget=self.trend.scale)
        in_order = np.argsort(self.problem.layout.groups[self.visits.first_rows])
        errors, variances = self._left_out_errors(
            in_order[:: 1 + len(in_order) // _MOST_LEFT_OUT], model
        )
        is_scored = np.isfinite(errors) & (variances > 0)
        if not is_scored.any():
            return model
        factor = float((errors[is_scored] ** 2).sum() / variances[is_scored].sum())
        return replace(model, psill=factor * model.psill, nugget=factor * model.nugget)

    @cached_property
    def rivals(self) -> list["InverseDistanceModel"]:
        models = self.problem.rival_variograms(self.error_model)
        return [replace(self, kept_variogram=model) for model in models]

    def spatial_residuals(self) -> Residuals:
        errors, variances = self._left_out_errors(np.arange(self.search.tree.n), self.error_model)
        standardised = (errors / np.sqrt(variances))[self.visits.place]
        return Residuals(self.trend.sample.rows.series(standardised, "residual"))

    def refit(self, rows: Array, *, keep: bool = False) -> "InverseDistanceModel":
        fit = self.trend.refit(rows, keep=keep)
        problem = KrigingProblem.of(fit, self.problem.neighbourhood)
        return InverseDistanceModel(fit, self.power, problem, self.error_model if keep else None)

    def saved(self) -> SavedModel:
        from spatialreg_env.geostat.saved import SavedInverseDistance

        return SavedInverseDistance.of(self)

    def distribution_at(self, targets: Targets) -> Predictive:
        columns, usable = np.full((3, len(targets)), np.nan), targets.usable
        columns[:, usable] = self._weighted_means(targets.places[usable], self.error_model)
        mean, variance, nearest_distance = columns
        # At a sampled place the method returns that sample, so there the doubt must not move the
        # back-transformed mean. It counts as doubt about the trend, which never does.
        is_sampled = nearest_distance == 0
        noise = np.where(is_sampled, 0.0, self.error_model.nugget)
        field_variance = np.where(is_sampled, 0.0, np.maximum(variance - noise, 0))
        trend_variance = np.where(is_sampled, variance, 0.0)
        return self.predictive(
            Kriged(mean, field_variance, trend_variance), noise, self.error_model.df
        )

    def error_covariance(self, targets: Targets) -> Array:
        model, y = self.error_model, self.search.values
        parts = [
            sparse.csr_array(weights) if rows is None else weight_matrix(rows, weights, len(y))
            for _, rows, _, weights in self._weights(targets.places)
        ]
        return weighted_error_covariance(
            SpatialCovariance(model),
            self.search.tree.data,
            model.nugget / self.visits.counts,
            targets.places,
            sparse.vstack(parts, format="csr"),
        )

    def _weights(self, places: Array, left_out: Array | None = None) -> Iterator[_DistanceWeights]:
        """Some targets at a time. Those that are the sampled places `left_out` skip themselves."""
        search, neighbourhood = self.search, self.problem.neighbourhood
        samples = search.tree.data
        positions = np.arange(len(samples))
        uses_all = neighbourhood.is_global(len(samples)) or (
            neighbourhood.neighbors is None and len(samples) <= _FEW_SAMPLES
        )
        per_target = len(samples) if uses_all else search.width(places) ** 2
        touching = 1e-7 * np.ptp(samples, axis=0).max()
        for part in chunks(len(places), per_target, 600_000):
            if uses_all:
                rows, distances = None, cdist(places[part], samples)
                is_barred = neighbourhood.excludes(distances)
                if left_out is not None:
                    is_barred |= left_out[part, None] == positions
            else:
                exclusion = None if left_out is None else Exclusion(left_out[part], positions)
                rows = search.find(places[part], exclusion)
                distances = np.linalg.norm(samples[rows] - places[part, None], axis=-1)
                is_barred = rows < 0
            distances = np.where(is_barred, np.inf, np.where(distances > touching, distances, 0))
            nearest = distances.min(axis=1, keepdims=True)
            with np.errstate(invalid="ignore"):
                weights = np.where(
                    nearest == 0, distances == 0, (nearest / distances) ** self.power
                )
                weights = weights / weights.sum(axis=1, keepdims=True)
            yield _DistanceWeights(part, rows, distances, weights)

    def _weighted_means(
        self, places: Array, model: VariogramModel, left_out: Array | None = None
    ) -> _WeightedMeans:
        covariance, samples = SpatialCovariance(model), self.search.tree.data
        y, means = self.search.values, _WeightedMeans(*np.empty((3, len(places))))
        among_all = None
        for part, rows, distances, weights in self._weights(places, left_out):
            if rows is None:
                if among_all is None:
                    among_all = covariance.among(samples)
                within = ((weights @ among_all) * weights).sum(axis=1)
            else:
                near = samples[rows]
                among = as_squares(covariance.within(near), covariance.variances(near))
                within = np.einsum("mi,mij,mj->m", weights, among, weights)
            towards = (weights * covariance.at_ranges(distances / model.range)).sum(axis=1)
            counts = self.visits.counts if rows is None else self.visits.counts[rows]
            noise = model.nugget * (1 + (weights**2 / counts).sum(axis=1))
            means.mean[part] = (weights * (y if rows is None else y[rows])).sum(axis=1)
            means.variance[part] = model.psill - 2 * towards + within + noise
            means.nearest_distance[part] = distances.min(axis=1)
        return means

    def _left_out_errors(self, left_out: Array, model: VariogramModel) -> tuple[Array, Array]:
        """Errors and their variances for the means of some places, each predicted from the rest."""
        means = self._weighted_means(self.search.tree.data[left_out], model, left_out)
        averaged_noise = model.nugget * (1 - 1 / self.visits.counts[left_out])
        return self.search.values[left_out] - means.mean, means.variance - averaged_noise


class InverseDistance(Interpolator[InverseDistanceModel]):
    """Inverse distance weighting averages the samples, and is the result of `idw`.

    It has `predict()`, `simulate()`, `refit()` and `save()`. The method has no model of error. Its
    errors here are those of its weights under a fitted exponential variogram, rescaled so that they
    fit the samples left out one place at a time.
    """

    @property
    def power(self) -> float:
        """The weights are one over the distance to this power."""
        return self._inner.power

    def __str__(self) -> str:
        fit, neighbourhood = self._inner.trend, self._inner.problem.neighbourhood
        visits, rows = self._inner.visits, f"{fit.nobs:,} rows"
        if visits.repeats:
            rows += f" averaged at {len(visits.counts):,} places"
        return (
            f"Inverse distance weighting: {fit.formula}\n"
            f"{rows}, power {self.power:g}, using {neighbourhood}"
        )


def idw(
    formula: str,
    data: pd.DataFrame,
    *,
    power: float = 2.0,
    radius: float | None = None,
    neighbors: int | None = None,
    shift: float = 0.0,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> InverseDistance:
    """Predict between the samples by inverse distance weighting.

    Samples at one place are averaged first, so a station has the weight of one however often it was
    visited.

    Parameters
    ----------
    formula
        The response without a trend, such as `"zinc ~ 1"` or `"log(zinc) ~ 1"`.
    data
        The samples, as a GeoDataFrame or as a table with `coords`.
    power
        The weights are one over the distance to this power. A higher one favours the nearest
        samples more.
    radius
        The greatest distance of the samples that are used, in the unit of the coordinates. A target
        with none in reach is NaN, with a warning.
    neighbors
        The number of nearest places to use for each target. By default all are used.
    shift
        A constant, in the samples' unit, that is added before any transform to get past zeros, and
        is taken off in predictions.
    coords
        The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    InverseDistance
        The model, with `predict()` and `simulate()`. Its errors are those of its weights under a
        fitted variogram.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fit = sre.idw("zinc ~ 1", soil)
    >>> fit.predict(sre.datasets.meuse_grid()[:2])["mean"].round().tolist()
    [634.0, 713.0]
    """
    power, neighbourhood = number("power", power, above=0), Neighbourhood.of(neighbors, radius)
    fit = fit_trend(formula, data, shift, coords, crs)
    if fit.spec.formula.fixed.products or fit.spec.formula.offsets:
        raise FormulaError(
            "idw() has no trend: end the formula in ~ 1, or use krige() for covariates."
        )
    model = InverseDistanceModel(fit, power, KrigingProblem.of(fit, neighbourhood))
    if neighbourhood.is_global(places := len(model.visits.counts)):
        refuse_too_many(places)
    return InverseDistance(model)

"""The model behind `bayes_krige`, and how it is fitted."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, chunks
from spatialreg_env.data.depths import MIDDLE
from spatialreg_env.data.places import NO_PLACES
from spatialreg_env.errors import DataError, DataWarning, warn
from spatialreg_env.formula.design import Design, learn_design
from spatialreg_env.geostat.bayes import checks
from spatialreg_env.geostat.bayes.depth_trend import DepthTrend
from spatialreg_env.geostat.bayes.ensemble import Ensemble, build_ensemble
from spatialreg_env.geostat.bayes.posterior import (
    PosteriorDraws,
    draw_posterior,
    with_censored_drawn,
)
from spatialreg_env.geostat.bayes.samples import Samples
from spatialreg_env.geostat.bayes.warps import StandardLogs
from spatialreg_env.gp.correlation_prior import all_correlations
from spatialreg_env.gp.vecchia.neighbours import neighbours_to_use
from spatialreg_env.prediction.interface import PredictiveDistribution
from spatialreg_env.prediction.joint import VALUES_PER_BATCH
from spatialreg_env.prediction.mixture import Mixture
from spatialreg_env.prediction.model import Model, Quantity, Residuals, SavedModel
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.prediction.warped import Warped
from spatialreg_env.regression.response import Response
from spatialreg_env.regression.sample import Sample, read_sample
from spatialreg_env.regression.specification import Specification
from spatialreg_env.regression.targets import read_targets
from spatialreg_env.space.depths import horizontal_part, refuse_without_depths
from spatialreg_env.space.sites import Sites, place_codes

# With few samples a fit is quick, and one fold has a say in which correlations are drawn.
_MOST_REFITTED_IN_FULL = 100
# An exact fit decomposes a dozen matrices over all pairs of samples.
_MOST_EXACT = 1000

Weigh: TypeAlias = Callable[[Samples, np.random.Generator], PosteriorDraws]


class Options(NamedTuple):
    """The arguments of `bayes_krige` that are its own."""

    seed: int | None
    neighbors: int | None


@dataclass(frozen=True, repr=False, eq=False)
class BayesKrigingModel(Model):
    """The arrays of `samples`, `posterior` and `ensemble` hold the rows in an order of their own,
    so that the table's has no bearing on the random draws. `positions` has each used row's.
    `random_state` is that of the generator between the posterior and the ensemble.
    """

    spec: Specification
    sample: Sample
    design: Design
    depth_trend: DepthTrend | None
    options: Options
    positions: Array
    samples: Samples
    posterior: PosteriorDraws
    random_state: Mapping[str, Any]
    ensemble: Ensemble
    notes: tuple[str, ...]

    learns_transform = True

    @property
    def quantity(self) -> Quantity:
        return self.sample.quantity

    @property
    def sites(self) -> Sites:
        assert self.sample.sites is not None
        return self.sample.sites

    @property
    def data(self) -> pd.DataFrame:
        return self.sample.data

    @property
    def observed(self) -> pd.Series:
        return self.sample.rows.series(self.sample.response.measured, self.quantity.name)

    @property
    def has_many_samples(self) -> bool:
        return self.ensemble.is_approximate

    def spatial_residuals(self) -> Residuals:
        members = self.ensemble.members
        typical = sorted(members, key=lambda member: member.noise_share)[len(members) // 2]
        innovations = typical.process.innovations()[:, 0] / np.sqrt(typical.components[0].variance)
        return Residuals(self.sample.rows.series(innovations[self.positions], "residual"))

    def read_targets(self, new: pd.DataFrame, *, for_samples: bool) -> Targets:
        return read_targets(
            self.spec, self.sample, self.design, new, for_samples=for_samples, with_places=True
        )

    def distribution_at(self, targets: Targets) -> Mixture:
        return _mixture(self.ensemble.distributions(*self._places_and_trend(targets)), targets)

    def joint_draws(
        self, targets: Targets, draws: int, random: np.random.Generator
    ) -> Iterator[PredictiveDistribution]:
        places, trend = self._places_and_trend(targets)
        usable = self.ensemble.distributions(places, trend)
        distribution = _mixture(usable, targets)
        if len(targets.usable) == 0:
            yield distribution.repeated(draws)
            return
        components = distribution.components
        turns = random.permutation(len(components))[np.arange(draws) % len(components)]
        draws_of = np.bincount(turns, minlength=len(components))
        errors = self.ensemble.standard_errors(places, trend, usable, draws_of, random)
        for position, of_usable in errors:
            scores = np.zeros((len(of_usable), len(targets)))
            scores[:, targets.usable] = of_usable
            for batch in chunks(len(scores), len(targets), VALUES_PER_BATCH):
                yield components[position].given_errors(scores[batch], random)

    def refit(self, rows: Array, *, keep: bool = False) -> "BayesKrigingModel":
        """With `keep`, only the correlations that were drawn are weighed again. Among many samples
        a part would weigh the models as the whole did, so the draws stay as they are.
        """
        weigh: Weigh = _among_all_correlations
        if keep and len(self.samples) > _MOST_EXACT and self.samples.neighbours is not None:
            weigh = partial(with_censored_drawn, self.posterior)
        elif keep:
            drawn = np.unique(self.posterior.drawn.correlation)
            correlations = [replace(self.posterior.correlations[k], weight=1.0) for k in drawn]
            weigh = partial(draw_posterior, correlations)
        # A fold is fitted as the whole was, even if it is small enough to be fitted exactly.
        options = self.options._replace(neighbors=self.samples.neighbours or self.options.neighbors)
        return fit_bayes_kriging(self.spec, self.data.iloc[rows], options, weigh, is_refit=True)

    def saved(self) -> SavedModel:
        from spatialreg_env.geostat.bayes.saved import SavedBayesKriging

        return SavedBayesKriging.of(self)

    def warm_refitter(self) -> Callable[[Array], "BayesKrigingModel"]:
        return partial(self.refit, keep=len(self.positions) > _MOST_REFITTED_IN_FULL)

    def _places_and_trend(self, targets: Targets) -> tuple[Array, Array]:
        """Those of the usable targets."""
        usable = targets.usable
        if len(usable) == 0:
            return targets.places[usable], self.samples.trend[:0]
        evaluator = self.design.evaluator(targets.table[usable])
        places, trend = targets.places[usable], self.design.matrix(evaluator).dense
        if self.depth_trend is not None:
            trend = np.hstack([trend, self.depth_trend.columns(places)])
        return places, trend


def _mixture(usable: list[Warped], targets: Targets) -> Mixture:
    """From the components' distributions at the usable targets."""
    components = [component.spread_over(targets.is_usable) for component in usable]
    return Mixture(components, np.ones(len(components)))


def _among_all_correlations(samples: Samples, random: np.random.Generator) -> PosteriorDraws:
    return draw_posterior(all_correlations(samples.places), samples, random)


def fit_bayes_kriging(
    spec: Specification,
    data: pd.DataFrame,
    options: Options,
    weigh: Weigh = _among_all_correlations,
    *,
    is_refit: bool = False,
) -> BayesKrigingModel:
    """Read the samples, draw from the posterior, and set up a process for each draw."""
    sample = read_sample(spec, data)
    if sample.sites is None:
        raise DataError(f"bayes_krige() needs the samples' places. {NO_PLACES}")
    sample.sites.warn_of_doubts()
    design, matrix, _ = learn_design(spec.formula, sample.table, date_readings=sample.date_readings)
    response = sample.response
    order, positions = _arrange(sample.sites.points, matrix.dense, response)
    places, trend = sample.sites.points[order], matrix.dense[order]
    depth_trend = None
    if (depths := sample.sites.depths) is not None:
        refuse_without_depths(places)
        if not {*depths.source.names, MIDDLE} & set(spec.formula.covariates):
            depth_trend = DepthTrend.of(places, trend)
            trend = np.hstack([trend, depth_trend.columns(places)])
    cores = horizontal_part(places)
    checks.refuse_too_few(response[order], cores, trend.shape[1], is_refit=is_refit)

    random = np.random.default_rng(options.seed)
    logs = StandardLogs.of(response.measured[order], response.side_of_each[order], random)
    notes = tuple(checks.doubts(response, len(order), logs, trend))
    if notes:
        warn(" ".join(notes), DataWarning)
    neighbours = neighbours_to_use(options.neighbors, len(places), _MOST_EXACT)
    samples = Samples(places, trend, logs, neighbours)
    posterior = weigh(samples, random)
    random_state = random.bit_generator.state
    ensemble = build_ensemble(posterior, samples, random)
    return BayesKrigingModel(
        spec,
        sample.with_date_readings(design),
        design,
        depth_trend,
        options,
        positions,
        samples,
        posterior,
        random_state,
        ensemble,
        notes,
    )


def _arrange(places: Array, trend: Array, response: Response) -> tuple[Array, Array]:
    """The rows to fit, in an order of their own; and the position of each row among those.

    If all samples from a place have the very same value, they are copies and count once. As
    replicates they would show that there is no noise.
    """
    keys = np.column_stack([response.measured, -response.side_of_each, places, trend.round(9)])
    place = place_codes(np.column_stack([places, trend.round(9)]))
    is_uniform = pd.Series(response.measured).groupby(place).transform("nunique").to_numpy() == 1
    may_be_copy = is_uniform & response.is_measured & (response.measured != 0)
    distinction = np.where(may_be_copy, -1, np.arange(len(keys)))
    positions = place_codes(np.column_stack([keys, distinction]))
    return np.unique(positions, return_index=True)[1], positions

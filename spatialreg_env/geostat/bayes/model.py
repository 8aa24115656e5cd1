"""The model behind `bayes_krige`, and how it is fitted."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, chunks
from spatialreg_env.data.places import NO_PLACES
from spatialreg_env.errors import DataError, TooLargeError, count
from spatialreg_env.formula.design import Design, learn_design
from spatialreg_env.geostat.bayes.ensemble import Ensemble, build_ensemble
from spatialreg_env.geostat.bayes.posterior import PosteriorDraws, draw_posterior
from spatialreg_env.geostat.bayes.warps import StandardLogs
from spatialreg_env.gp.correlation_prior import Correlation, all_correlations
from spatialreg_env.prediction.interface import PredictiveDistribution
from spatialreg_env.prediction.joint import VALUES_PER_BATCH, refuse_too_many_places
from spatialreg_env.prediction.mixture import Mixture
from spatialreg_env.prediction.model import Model, Quantity, Residuals
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.regression.sample import Sample, read_sample
from spatialreg_env.regression.specification import Specification
from spatialreg_env.regression.targets import read_targets
from spatialreg_env.space.sites import Sites, place_codes

MOST_SAMPLES = 2000
_FEWEST_SAMPLES = 8
_FEWEST_PLACES = 4
# With fewer samples than this beyond the coefficients, Student's t has hardly a variance.
_FEWEST_SPARE = 5
# With few samples a fit is quick, and one fold has a say in which correlations are drawn.
_MOST_REFITTED_IN_FULL = 100


@dataclass(frozen=True, repr=False, eq=False)
class BayesKrigingModel(Model):
    """The arrays of `logs`, `posterior` and `ensemble` hold the used rows in a fixed `order`, so
    that the order of the table has no bearing on the random draws.
    """

    spec: Specification
    sample: Sample
    design: Design
    seed: int | None
    order: Array
    logs: StandardLogs
    posterior: PosteriorDraws
    ensemble: Ensemble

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

    def spatial_residuals(self) -> Residuals:
        members = self.ensemble.members
        typical = sorted(members, key=lambda member: member.noise_share)[len(members) // 2]
        component = typical.components[0]
        innovations = component.process.innovations() / np.sqrt(component.variance)
        return Residuals(self.sample.rows.series(innovations[np.argsort(self.order)], "residual"))

    def read_targets(self, new: pd.DataFrame, *, for_samples: bool) -> Targets:
        return read_targets(
            self.spec, self.sample, self.design, new, for_samples=for_samples, with_places=True
        )

    def distribution_at(self, targets: Targets) -> Mixture:
        usable = self.ensemble.distributions(*self._places_and_trend(targets))
        components = [component.spread_over(targets.is_usable) for component in usable]
        return Mixture(components, np.ones(len(components)))

    def joint_draws(
        self, targets: Targets, draws: int, random: np.random.Generator
    ) -> Iterator[PredictiveDistribution]:
        refuse_too_many_places(len(targets.usable))
        distribution = self.distribution_at(targets)
        if len(targets.usable) == 0:
            yield distribution.repeated(draws)
            return
        components = distribution.components
        turns = random.permutation(len(components))[np.arange(draws) % len(components)]
        draws_of = np.bincount(turns, minlength=len(components))
        errors = self.ensemble.standard_errors(*self._places_and_trend(targets), draws_of, random)
        for position, of_usable in errors:
            scores = np.zeros((len(of_usable), len(targets)))
            scores[:, targets.usable] = of_usable
            for batch in chunks(len(scores), len(targets), VALUES_PER_BATCH):
                yield components[position].given_errors(scores[batch], random)

    def refit(self, rows: Array, *, keep: bool = False) -> "BayesKrigingModel":
        """With `keep`, only the correlations that were drawn are weighed again."""
        correlations = None
        if keep:
            drawn = np.unique(self.posterior.drawn.correlation)
            correlations = [replace(self.posterior.correlations[k], weight=1.0) for k in drawn]
        return fit_bayes_kriging(self.spec, self.data.iloc[rows], self.seed, correlations)

    def warm_refitter(self) -> Callable[[Array], "BayesKrigingModel"]:
        return partial(self.refit, keep=len(self.order) > _MOST_REFITTED_IN_FULL)

    def _places_and_trend(self, targets: Targets) -> tuple[Array, Array]:
        """Those of the usable targets."""
        usable = targets.usable
        if len(usable) == 0:
            return targets.places[usable], np.empty((0, self.design.free_size))
        evaluator = self.design.evaluator(targets.table[usable])
        return targets.places[usable], self.design.matrix(evaluator).dense


def fit_bayes_kriging(
    spec: Specification,
    data: pd.DataFrame,
    seed: int | None,
    correlations: Sequence[Correlation] | None = None,
) -> BayesKrigingModel:
    """Read the samples, draw from the posterior, and set up a process for each draw."""
    sample = read_sample(spec, data)
    if sample.sites is None:
        raise DataError(f"bayes_krige() needs the samples' places. {NO_PLACES}")
    sample.sites.warn_of_doubts()
    _check_size(sample.sites.metric)
    design, matrix, _ = learn_design(spec.formula, sample.table)
    response = sample.response
    _check_information(sample, design.free_size)

    order = np.lexsort(
        [*matrix.dense.T.round(9), *sample.sites.xy.T, response.detected, response.measured]
    )
    places, trend = sample.sites.metric[order], matrix.dense[order]
    random = np.random.default_rng(seed)
    logs = StandardLogs.of(response.measured[order], ~response.detected[order], random)
    posterior = draw_posterior(
        correlations or all_correlations(places), places, trend, logs, random
    )
    ensemble = build_ensemble(posterior, logs.scale, places, trend, random)
    return BayesKrigingModel(spec, sample, design, seed, order, logs, posterior, ensemble)


def _check_size(places: Array) -> None:
    if len(places) > MOST_SAMPLES:
        raise TooLargeError(
            f"bayes_krige() takes up to {MOST_SAMPLES:,} samples, and there are {len(places):,}. "
            "Split the area, or use krige(…, neighbors=32)."
        )
    place_count = place_codes(places).max() + 1
    if len(places) < _FEWEST_SAMPLES or place_count < _FEWEST_PLACES:
        raise DataError(
            f"bayes_krige() needs {_FEWEST_SAMPLES} or more samples from {_FEWEST_PLACES} or more "
            f"places, and got {count(len(places), 'sample')} from {count(place_count, 'place')}. "
            "Check the coordinates, or report the samples themselves."
        )


def _check_information(sample: Sample, coefficients: int) -> None:
    response = sample.response
    size = len(response.measured)
    if size - coefficients < _FEWEST_SPARE:
        raise DataError(
            f"{count(size, 'sample')} are too few for {count(coefficients, 'coefficient')}: "
            f"bayes_krige() needs {_FEWEST_SPARE} more samples than coefficients. Use fewer "
            "covariates, or merge classes."
        )
    is_measured = response.detected
    if response.measured.min() == 0:
        is_measured = is_measured & (response.measured > 0)
    distinct = len(np.unique(response.measured[is_measured]))
    if distinct < 2 or is_measured.sum() < coefficients + 2:
        raise DataError(
            f"{response.name} has {count(int(is_measured.sum()), 'value')} that are neither 0 nor "
            f"a non-detect, of which {distinct} differ. That cannot show how it varies. Report the "
            "samples themselves, or use a binomial model of detection."
        )

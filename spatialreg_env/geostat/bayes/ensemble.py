"""The Gaussian processes that were drawn from the posterior, and their joint prediction."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env._progress import with_progress
from spatialreg_env.geostat.bayes.calibration import Calibration, LeftOutResiduals, calibrate
from spatialreg_env.geostat.bayes.posterior import (
    COVARIANCE_DRAWS,
    WARPS_PER_COVARIANCE,
    PosteriorDraws,
)
from spatialreg_env.geostat.bayes.samples import Process, Samples
from spatialreg_env.geostat.bayes.warps import Warp
from spatialreg_env.gp.plausible import MOST_WEIGHED
from spatialreg_env.gp.vecchia.process import VecchiaProcess
from spatialreg_env.prediction.areas import evenly
from spatialreg_env.prediction.joint import (
    MOST_USUALLY_DENSE,
    as_correlation,
    sampled_scores,
    standard_draws,
)
from spatialreg_env.prediction.warped import Warped
from spatialreg_env.space.depths import horizontal_part
from spatialreg_env.space.sites import place_codes

# The variance, among those of the left-out samples, up to which their corrections hold in full.
_TESTED_QUANTILE = 0.5
# Up to so many targets each member is drawn with its own correlation, and beyond that fewer are.
_FEW_TARGETS = 400
_FEWEST_RUNS = 3


@dataclass(frozen=True)
class Component:
    """The samples under one warp. The member's covariance is to be multiplied by `variance`."""

    warp: Warp
    variance: float


@dataclass(frozen=True)
class Member:
    """The components that share one covariance with a sill of 1, and so their kriging variances.

    The process has a column of values for each. Left-out samples were predicted with variances up
    to about `tested_variance`.
    """

    noise_share: float
    process: Process
    components: tuple[Component, ...]
    tested_variance: float

    def krige(self, places: Array, trend: Array) -> tuple[Array, Array]:
        """Each component's means, in columns; and their variance, without a sample's noise."""
        kriged = self.process.predict(places, trend)
        return kriged.mean, kriged.field_variance + kriged.trend_variance


@dataclass(frozen=True)
class Ensemble:
    """The members, whose components are all equally likely, and those components' corrections."""

    members: tuple[Member, ...]
    calibration: Calibration
    sample_count: int

    @property
    def components(self) -> list[Component]:
        """Those of all members."""
        return [component for member in self.members for component in member.components]

    def distributions(self, places: Array, trend: Array) -> list[Warped]:
        """What each component predicts at some targets."""
        kriged = [member.krige(places, trend) for member in self.members]
        means = np.hstack([means for means, _ in kriged])
        bias, scale = self.calibration.at(horizontal_part(places), _level(self.components, means))
        distributions: list[Warped] = []
        for member, (_, latent) in zip(self.members, kriged, strict=True):
            total = latent + member.noise_share
            # Further from the samples than they are from each other, the corrections fade.
            trust = np.minimum(member.tested_variance / total, 1)
            for component in member.components:
                column = len(distributions)
                sd = np.sqrt(component.variance * total)
                distributions.append(
                    Warped(
                        centre=means[:, column] + sd * trust * bias[:, column],
                        spread=sd * scale[:, column] ** trust,
                        latent_share=latent / total,
                        shape=self.calibration.shapes[column],
                        transform=component.warp,
                    )
                )
        return distributions

    def standard_errors(
        self,
        places: Array,
        trend: Array,
        predicted: list[Warped],
        draws_of: Array,
        random: np.random.Generator,
    ) -> Iterator[tuple[int, Array]]:
        """Components' positions, each with a row for some of its `draws_of` the errors. Those are
        standard normal values. `predicted` are the components' distributions at these places.
        """
        member_of = np.repeat(np.arange(len(self.members)), self._sizes)
        for run in self._runs(places, trend):
            positions = np.flatnonzero(np.isin(member_of, run))
            owners = np.repeat(positions, draws_of[positions])
            if len(owners) == 0:
                continue
            # The member in the middle of the run, by weight, stands for all.
            middle = np.repeat(run, self._sizes[run])[len(positions) // 2]
            member = self.members[middle]
            if len(places) <= MOST_USUALLY_DENSE and not self.is_approximate:
                covariance = member.process.error_covariance(places, trend)
                batches: Iterable[Array] = [standard_draws(covariance, len(owners), random)]
            else:
                share = predicted[member_of.searchsorted(middle)].latent_share
                sd = np.sqrt(member.noise_share * share / (1 - share))
                sampler = member.process.error_sampler(places, trend)
                batches = sampled_scores(sampler, sd, len(owners), random)
            for scores in batches:
                these, owners = np.split(owners, [scores.shape[1]])
                for position in np.unique(these):
                    yield position, scores.T[these == position]

    @property
    def is_approximate(self) -> bool:
        """Whether the processes are by Vecchia's approximation."""
        return isinstance(self.members[0].process, VecchiaProcess)

    @property
    def _sizes(self) -> Array:
        return np.array([len(member.components) for member in self.members])

    def _runs(self, places: Array, trend: Array) -> list[Array]:
        """Among many targets the errors' correlation is slow to set up. Members whose errors are
        about equally correlated then share one; their spreads stay as they are.
        """
        members = self.members
        affordable = max(
            round(COVARIANCE_DRAWS * (_FEW_TARGETS / len(places)) ** 1.5), _FEWEST_RUNS
        )
        if self.is_approximate:
            order = np.argsort([member.noise_share for member in members], kind="stable")
            is_in_doubt = self.sample_count <= MOST_WEIGHED
            return np.array_split(order, min(len(members), affordable) if is_in_doubt else 1)
        if affordable >= len(members):
            return list(np.arange(len(members))[:, None])
        probes = evenly(places, _FEW_TARGETS // 3)
        alike = [
            as_correlation(member.process.error_covariance(places[probes], trend[probes])).mean()
            for member in members
        ]
        return np.array_split(np.argsort(alike), affordable)


def _level(components: list[Component], means: Array) -> Array:
    """The predicted standard log, averaged over the components."""
    levels = [part.warp.unbend(column) for part, column in zip(components, means.T, strict=True)]
    return np.mean(levels, axis=0)


def build_ensemble(
    posterior: PosteriorDraws, samples: Samples, random: np.random.Generator
) -> Ensemble:
    """Set up a process for each drawn covariance, and learn the corrections from all of them."""
    # A map has no sample above or below a cell, so cores are left out whole.
    places = horizontal_part(samples.places)
    groups, df = place_codes(places), len(samples) - samples.trend.shape[1]
    members, predictions, residuals = [], [], []
    for correlation, noise_share, rows in with_progress(list(posterior.by_covariance()), "Kriging"):
        warps = [Warp.numbered(samples.logs.scale, k) for k in posterior.drawn.warp[rows].ravel()]
        chains = np.repeat(rows, WARPS_PER_COVARIANCE)
        warped = np.column_stack(
            [warp.bend(posterior.filled[chain]) for warp, chain in zip(warps, chains, strict=True)]
        )
        covariance = correlation.covariance(1 - noise_share)
        process = samples.process(covariance, noise_share, warped)
        if isinstance(process, VecchiaProcess):
            squares = process.sum_of_squares
        else:
            squares = (warped * process.dual).sum(axis=0)
        variances = np.maximum(squares / df, 1e-12)
        left_out = process.left_out(groups)
        predictions.append(warped - left_out.error)
        residuals.append(left_out.error / np.sqrt(np.outer(left_out.variance, variances)))
        tested_variance = float(np.nanquantile(left_out.variance, _TESTED_QUANTILE))
        components = tuple(map(Component, warps, variances))
        members.append(Member(noise_share, process, components, tested_variance))
    every_component = [component for member in members for component in member.components]
    levels = _level(every_component, np.hstack(predictions))
    left_out_residuals = LeftOutResiduals(places, groups, levels, np.hstack(residuals))
    return Ensemble(tuple(members), calibrate(left_out_residuals, df, random), len(samples))

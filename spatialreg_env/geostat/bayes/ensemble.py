"""The Gaussian processes that were drawn from the posterior, and their joint prediction."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spatialreg_env._common import Array, chunks
from spatialreg_env._parallel import in_threads
from spatialreg_env.covariance.spatial import NestedCovariance
from spatialreg_env.geostat.bayes.calibration import Calibration, LeftOutResiduals, calibrate
from spatialreg_env.geostat.bayes.posterior import PosteriorDraws
from spatialreg_env.geostat.bayes.warps import LogScale, Warp
from spatialreg_env.gp.correlation_prior import NOISE_SHARES
from spatialreg_env.gp.dense import DenseProcess
from spatialreg_env.gp.process import Observations
from spatialreg_env.prediction.areas import evenly
from spatialreg_env.prediction.joint import as_correlation, standard_draws
from spatialreg_env.prediction.warped import Warped
from spatialreg_env.space.sites import place_codes

# The variance, among those of the left-out samples, up to which their corrections hold in full.
_TESTED_QUANTILE = 0.5
# Up to so many targets each member is drawn with its own correlation, and beyond that fewer are.
_FEW_TARGETS = 400
_FEWEST_FACTORS = 3


@dataclass(frozen=True)
class Component:
    """The process of the samples under one warp. Its covariance has a sill of 1, and is to be
    multiplied by `variance`.
    """

    warp: Warp
    process: DenseProcess
    variance: float


@dataclass(frozen=True)
class Member:
    """The components that share one covariance, and so their kriging variances.

    Left-out samples were predicted with variances up to about `tested_variance`.
    """

    noise_share: float
    components: tuple[Component, ...]
    tested_variance: float

    @property
    def process(self) -> DenseProcess:
        """A process with this covariance."""
        return self.components[0].process

    def krige(self, places: Array, trend: Array) -> tuple[Array, Array]:
        """Each component's means, in columns; and their variance, without a sample's noise."""
        process = self.process
        coefficients = np.column_stack([part.process.coefficients for part in self.components])
        duals = np.column_stack([part.process.dual for part in self.components])
        means, variance = trend @ coefficients, np.empty(len(places))
        samples = len(process.points)
        for part in chunks(len(places), samples, max(100_000, 250 * samples)):
            towards = process.towards(places[part])
            means[part] += towards @ duals
            sill = np.full(len(towards), 1 - self.noise_share)
            kriged = process.predict_from(towards, sill, trend[part])
            variance[part] = kriged.field_variance + kriged.trend_variance
        return means, variance


@dataclass(frozen=True)
class Ensemble:
    """Equally likely members, and the corrections of their components in the same order."""

    members: tuple[Member, ...]
    calibration: Calibration

    @property
    def components(self) -> list[Component]:
        """Those of all members."""
        return [component for member in self.members for component in member.components]

    def distributions(self, places: Array, trend: Array) -> list[Warped]:
        """What each component predicts at some targets."""
        kriged = list(in_threads(lambda member: member.krige(places, trend), self.members))
        means = np.hstack([means for means, _ in kriged])
        bias, scale = self.calibration.at(places, _level(self.components, means))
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
        self, places: Array, trend: Array, draws_of: Array, random: np.random.Generator
    ) -> Iterator[tuple[int, Array]]:
        """Each component's position, and its `draws_of` the errors as standard normal values.

        Among many targets a correlation matrix is slow to factor. Members whose errors are about
        equally correlated then share that of the middle one; their spreads stay as they are.
        """
        members = self.members
        affordable = round(len(members) * (_FEW_TARGETS / len(places)) ** 1.5)
        runs = np.arange(len(members))[:, None].tolist()
        if affordable < len(members):
            probes = evenly(places, _FEW_TARGETS // 3)
            alike = [
                as_correlation(
                    member.process.error_covariance(places[probes], trend[probes])
                ).mean()
                for member in members
            ]
            runs = np.array_split(np.argsort(alike), max(affordable, _FEWEST_FACTORS))
        by_member = np.arange(len(draws_of)).reshape(len(members), -1)
        for run in runs:
            positions = by_member[run].ravel()
            draws = draws_of[positions]
            if not draws.any():
                continue
            covariance = members[run[len(run) // 2]].process.error_covariance(places, trend)
            scores = standard_draws(covariance, draws.sum(), random).T
            yield from zip(positions, np.split(scores, np.cumsum(draws)[:-1]), strict=True)


def _level(components: list[Component], means: Array) -> Array:
    """The predicted standard log, averaged over the components."""
    levels = [part.warp.unbend(column) for part, column in zip(components, means.T, strict=True)]
    return np.mean(levels, axis=0)


def build_ensemble(
    posterior: PosteriorDraws,
    scale: LogScale,
    places: Array,
    trend: Array,
    random: np.random.Generator,
) -> Ensemble:
    """Set up a process for each drawn state, and learn the corrections from all of them."""
    groups, df = place_codes(places), len(places) - trend.shape[1]
    members, predictions, residuals = [], [], []
    for correlation, noise, warps, filled in zip(*posterior.drawn, posterior.filled, strict=True):
        noise_share = float(NOISE_SHARES[noise])
        covariance = NestedCovariance.of(
            posterior.correlations[correlation].models, 1 - noise_share
        )
        observations = Observations(places, filled, np.full(len(places), noise_share), trend)
        shared = DenseProcess.of(covariance, observations)
        components = []
        for number in warps:
            warp = Warp.numbered(scale, number)
            warped = warp.bend(filled)
            process = shared.with_values(warped)
            variance = max(warped @ process.dual / df, 1e-12)
            left_out = process.left_out(groups)
            components.append(Component(warp, process, variance))
            predictions.append(warped - left_out.error)
            residuals.append(left_out.standardised / np.sqrt(variance))
        tested_variance = float(np.nanquantile(left_out.variance, _TESTED_QUANTILE))
        members.append(Member(noise_share, tuple(components), tested_variance))
    every_component = [component for member in members for component in member.components]
    levels = _level(every_component, np.column_stack(predictions))
    left_out_residuals = LeftOutResiduals(places, groups, levels, np.column_stack(residuals))
    return Ensemble(tuple(members), calibrate(left_out_residuals, df, random))

"""What is to be kriged: a regression's residuals, and how much of its trend is estimated again."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import overload

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.covariance.model import Variogram, VariogramModel
from spatialreg_env.covariance.sums import overall_geometry
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.geostat.binning import Binning
from spatialreg_env.geostat.link_residuals import LinkResiduals, link_residuals
from spatialreg_env.geostat.sample_variogram import BinnedVariogram, of_residuals
from spatialreg_env.gp.neighbours import NearestSamples, Neighbourhood
from spatialreg_env.gp.plausible import plausible_variograms
from spatialreg_env.gp.process import Observations
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.space.depths import has_depth, horizontal_part, stretched
from spatialreg_env.space.sites import place_codes

# A family cannot have a scale of 0: its noise is kept at this share of the residuals', or more.
_LEAST_NOISE = 1e-4
# With more samples than this, the variogram reaches only as far as so many neighbours do.
_MANY_SAMPLES, _VARIOGRAM_NEIGHBOURS = 3000, 1000


@dataclass(frozen=True)
class SampleLayout:
    """The places of the samples, with what is derived from them once for all candidate models."""

    places: Array

    @cached_property
    def tree(self) -> KDTree:
        """For finding the samples that are nearby over the ground."""
        return KDTree(horizontal_part(self.places))

    @cached_property
    def groups(self) -> Array:
        """A number for each sample, which is the same for all of one place or of one core."""
        return place_codes(horizontal_part(self.places))

    @property
    def replicates(self) -> Array:
        """The same, but only for samples that also share their depth."""
        return place_codes(self.places) if has_depth(self.places) else self.groups

    def binning(
        self,
        cutoff: float | None = None,
        width: float | None = None,
        directions: tuple[float, ...] | None = None,
    ) -> Binning:
        """The bins of a variogram to krige with. By default they end where kriging does."""
        places = horizontal_part(self.places)
        binning = Binning.of(places, cutoff, width, directions)
        if cutoff is None and len(self.places) > _MANY_SAMPLES:
            probes = places[np.argsort(self.groups)[:: len(self.places) // 100]]
            reach = float(np.median(self.tree.query(probes, [_VARIOGRAM_NEIGHBOURS])[0]))
            if 0 < reach < binning.cutoff:
                binning = Binning.of(places, reach, width, directions)
        return binning


@dataclass(frozen=True)
class KrigingProblem:
    """A regression's residuals. With `mean`, the trend is that known constant instead.

    `matrix` and `offset` are the regression's at the samples.
    """

    fit: RegressionModel
    residuals: LinkResiduals
    layout: SampleLayout
    matrix: ModelMatrix
    offset: Array
    neighbourhood: Neighbourhood
    mean: float | None = None

    @classmethod
    def of(
        cls, fit: RegressionModel, neighbourhood: Neighbourhood, mean: float | None = None
    ) -> "KrigingProblem":
        """Take the residuals of a fit whose samples have places."""
        residuals = link_residuals(fit)
        layout = SampleLayout(residuals.sites.points)
        return cls(fit, residuals, layout, *fit.model_matrix(), neighbourhood, mean)

    def search(self, model: Variogram) -> NearestSamples:
        """Finds a target's neighbours. A step down counts for as much as the model says."""
        geometry = overall_geometry(model)
        if geometry.vertical_range is None:
            return NearestSamples(self.neighbourhood, self.layout.tree, self.residuals.values)
        positions = partial(stretched, geometry.range / geometry.vertical_range)
        tree = KDTree(positions(self.layout.places))
        return NearestSamples(self.neighbourhood, tree, self.residuals.values, positions)

    @property
    def is_global(self) -> bool:
        """Whether one system serves all targets."""
        return self.neighbourhood.is_global(self.fit.nobs)

    @property
    def estimates_trend(self) -> bool:
        """Whether kriging estimates the trend again.

        That would free a trend of its shape constraints, and a neighbourhood is too small for any
        trend but a linear model's.
        """
        if self.mean is not None or self.fit.spec.engine == "pygam":
            return False
        return self.is_global or self.fit.spec.kind == "LM"

    @property
    def allows_unbounded(self) -> bool:
        """Whether a variogram may lack a sill, which needs a mean that kriging estimates."""
        return self.estimates_trend and self.fit.spec.formula.fixed.intercept

    def trend_columns(self, matrix: ModelMatrix) -> Array:
        """The columns whose coefficients have the `penalty`; none if the mean is known."""
        if self.mean is not None:
            return np.empty((len(matrix.dense), 0))
        return self.fit.posterior.solution.prior.matrix(matrix).toarray()

    @property
    def coefficients(self) -> Array:
        """The regression's coefficients for those columns."""
        return self.fit.posterior.solution.u if self.mean is None else np.empty(0)

    @property
    def penalty(self) -> Array:
        """The prior precision of those coefficients."""
        if self.mean is not None:
            return np.empty((0, 0))
        solution = self.fit.posterior.solution
        blocks = [solution.prior.dense_precision]
        if solution.prior.penalties.plan is not None:
            blocks.append(solution.prior.sparse_precision.toarray())
        return linalg.block_diag(*blocks) / solution.scale

    def trend_at(self, matrix: ModelMatrix, offset: Array) -> Array:
        """The trend as the regression has it, or as it is known."""
        return offset + (matrix.dot(self.fit.posterior.coef) if self.mean is None else self.mean)

    @property
    def centred(self) -> Array:
        """The link-scale residuals about that trend."""
        trend = self.trend_at(self.matrix, self.offset)
        return self.residuals.values + self.fit.posterior.eta - trend

    def variogram(
        self,
        cutoff: float | None = None,
        width: float | None = None,
        directions: tuple[float, ...] | None = None,
    ) -> BinnedVariogram:
        """The sample variogram to fit a model to."""
        return of_residuals(self.residuals, self.layout.binning(cutoff, width, directions))

    @overload
    def rival_variograms(self, fitted: VariogramModel) -> Sequence[VariogramModel]: ...
    @overload
    def rival_variograms(self, fitted: Variogram) -> Sequence[Variogram]: ...
    def rival_variograms(self, fitted: Variogram) -> Sequence[Variogram]:
        """Other variograms that the residuals support as well as the one fitted to them."""
        residuals = self.residuals
        trend = self.matrix.dense[:, : self.fit.design.free_size if self.mean is None else 0]
        noise = residuals.noise / residuals.typical_noise
        return plausible_variograms(
            Observations(self.layout.places, self.centred, noise, trend), fitted
        )

    def split_nugget(self, model: Variogram) -> tuple[float, float]:
        """Divide the nugget into the family's scale φ, and the variance of the field that no two
        samples share.
        """
        family, noise = self.fit.spec.family, self.residuals.typical_noise
        if family.is_linear:
            return model.nugget / noise, 0.0
        if family.distribution.has_true_zeros:
            # Zeros hide part of the noise from a variogram, but not from the trend's likelihood.
            return max(model.nugget / noise, self.fit.scale), 0.0
        if family.has_scale:
            return max(model.nugget, _LEAST_NOISE * float(self.residuals.values.var())) / noise, 0.0
        return 1.0, 0.0 if self.residuals.is_binary else max(model.nugget - noise, 0.0)

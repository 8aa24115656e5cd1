"""What is to be kriged, and how a variogram's nugget divides between sample noise and field."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env.covariance.model import VariogramModel
from spatialreg_env.formula.matrix import ModelMatrix
from spatialreg_env.geostat.binning import Binning
from spatialreg_env.geostat.link_residuals import LinkResiduals
from spatialreg_env.geostat.neighbourhood import Neighbourhood
from spatialreg_env.geostat.sample_variogram import SampleVariogram, of_residuals
from spatialreg_env.regression.model import RegressionModel

# A family cannot have a scale of 0: its noise is kept at this share of the residuals', or more.
_LEAST_NOISE = 1e-4


def place_codes(places: Array) -> Array:
    """A number for each distinct place."""
    order = np.lexsort(places.T[::-1])
    ordered, codes = places[order], np.empty(len(places), dtype=int)
    codes[order] = np.cumsum(np.append(False, (ordered[1:] != ordered[:-1]).any(axis=1)))
    return codes


@dataclass(frozen=True)
class Task:
    """A regression's residuals. With `mean`, the trend is that known constant instead."""

    fit: RegressionModel
    residuals: LinkResiduals
    neighbourhood: Neighbourhood
    mean: float | None = None

    @cached_property
    def places(self) -> Array:
        """The samples' coordinates."""
        return self.residuals.sites.metric

    @cached_property
    def tree(self) -> KDTree:
        """For finding nearby samples."""
        return KDTree(self.places)

    @cached_property
    def groups(self) -> Array:
        """Samples at one place share a number."""
        return place_codes(self.places)

    @cached_property
    def matrix(self) -> tuple[ModelMatrix, Array]:
        """The regression's model matrix and offset at the samples."""
        return self.fit.model_matrix()

    @property
    def is_global(self) -> bool:
        """Whether one system serves all targets."""
        return self.neighbourhood.is_global(self.fit.nobs)

    @property
    def estimates_trend(self) -> bool:
        """Whether kriging estimates the trend again. That would free one of its shape constraints,
        and a neighbourhood is too small for anything but a linear one.
        """
        if self.mean is not None or self.fit.spec.engine == "pygam":
            return False
        return self.is_global or self.fit.spec.kind == "LM"

    @property
    def allows_unbounded(self) -> bool:
        """A variogram without a sill needs an unknown mean."""
        return self.estimates_trend and self.fit.spec.formula.fixed.intercept

    def trend_columns(self, matrix: ModelMatrix) -> Array:
        """Columns whose coefficients have the `penalty`; none if the mean is known."""
        if self.mean is not None:
            return np.empty((len(matrix.dense), 0))
        return self.fit.posterior.solution.prior.matrix(matrix).toarray()

    @property
    def start(self) -> Array:
        """The regression's coefficients for those columns."""
        return self.fit.posterior.solution.u if self.mean is None else np.empty(0)

    @property
    def penalty(self) -> Array:
        """The prior precision of those coefficients."""
        solution = self.fit.posterior.solution
        if self.mean is not None:
            return np.empty((0, 0))
        large = (
            []
            if solution.prior.penalties.plan is None
            else [solution.prior.sparse_precision.toarray()]
        )
        return linalg.block_diag(solution.prior.dense_precision, *large) / solution.scale

    def level(self, matrix: ModelMatrix, offset: Array) -> Array:
        """The trend as the regression has it, or as it is known."""
        return offset + (matrix.dot(self.fit.posterior.coef) if self.mean is None else self.mean)

    @property
    def centred(self) -> Array:
        """The residuals about `level`."""
        return self.residuals.values + self.fit.posterior.eta - self.level(*self.matrix)

    def variogram(
        self,
        cutoff: float | None = None,
        width: float | None = None,
        directions: tuple[float, ...] | None = None,
    ) -> SampleVariogram:
        """The sample variogram to fit. Of many samples, by default only as far as kriging looks."""
        binning = Binning.of(self.places, cutoff, width, directions)
        if cutoff is None and len(self.places) > 3000:
            some = self.places[np.argsort(self.groups)[:: len(self.places) // 100]]
            reach = float(np.median(self.tree.query(some, [1000])[0]))
            if 0 < reach < binning.cutoff:
                binning = Binning.of(self.places, reach, width, directions)
        return of_residuals(self.residuals, binning)

    def split_nugget(self, model: VariogramModel) -> tuple[float, float]:
        """The family's scale, and the variance of the field that no two samples share."""
        family, noise = self.fit.spec.family, self.residuals.typical_noise
        if family.is_linear:
            return model.nugget / noise, 0.0
        if family.has_scale:
            return max(model.nugget, _LEAST_NOISE * float(self.residuals.values.var())) / noise, 0.0
        return 1.0, 0.0 if self.residuals.is_binary else max(model.nugget - noise, 0.0)

"""What kriging, cokriging and IDW share: a regression fit that has settled their rows and trend."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.gp.process import Kriged
from spatialreg_env.prediction import honesty
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.joint import NormalErrorsModel
from spatialreg_env.prediction.model import Quantity
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.result import RegressionFit
from spatialreg_env.regression.targets import read_targets
from spatialreg_env.space.sites import Sites

# Whitening the residuals of more samples is too slow for a check.
_MOST_WHITENED = 1500


@dataclass(frozen=True, repr=False, eq=False)
class InterpolationModel(NormalErrorsModel):
    """`trend` is the regression, before any spatial correlation."""

    trend: RegressionModel

    unreached_reason = (
        "no sample lies within the radius, or too few to estimate the trend. They are NaN. Widen "
        "the neighbourhood."
    )

    @property
    def quantity(self) -> Quantity:
        return self.trend.quantity

    @property
    def sites(self) -> Sites | None:
        return self.trend.sites

    @property
    def data(self) -> pd.DataFrame:
        return self.trend.data

    @property
    def observed(self) -> pd.Series:
        return self.trend.observed

    @property
    def converged(self) -> bool:
        return self.trend.converged

    def area_doubts(self) -> list[str]:
        """A normal field adds to the spread of the trend's residuals, but not to their tail."""
        trend, doubts = self.trend, []
        if trend.spec.family.is_linear:
            has_heavy_tail = trend.has_heavy_tail
        else:
            is_continuous = trend.spec.family.has_scale and trend.nobs <= _MOST_WHITENED
            has_heavy_tail = is_continuous and honesty.have_heavy_tail(
                self.spatial_residuals().values.dropna().to_numpy()
            )
        if has_heavy_tail:
            doubts.append(honesty.HEAVY_TAIL)
        if self.trend.has_surface_on_clusters:
            doubts.append(honesty.SURFACE_ON_CLUSTERS)
        if self.non_detects.mean() > 0.05:
            doubts.append("non-detects are taken as if they had been measured")
        if self.has_over_range:
            doubts.append("over-range values are taken as if they had been measured")
        return doubts

    def read_targets(self, new: pd.DataFrame, *, for_samples: bool) -> Targets:
        trend = self.trend
        return read_targets(
            trend.spec, trend.sample, trend.design, new, for_samples=for_samples, with_places=True
        )

    def predictive(self, kriged: Kriged, dispersion: Array, df: float = np.inf) -> Predictive:
        """From kriged values of η to the distribution of new samples.

        As with `field()`, doubt about the trend widens every interval but does not raise a mean.
        """
        family = self.trend.spec.family
        return Predictive(
            kriged.mean,
            kriged.trend_variance,
            kriged.field_variance,
            dispersion,
            family.distribution,
            family.link,
            self.trend.sample.response.transform,
            df,
        )


WrappedInterpolation = TypeVar("WrappedInterpolation", bound=InterpolationModel, covariant=True)


class Interpolator(Predictor[WrappedInterpolation]):
    """An interpolator is a model that predicts from the samples around each place."""

    @property
    def trend(self) -> RegressionFit:
        """This is the regression, before any spatial correlation."""
        return RegressionFit(self._inner.trend)

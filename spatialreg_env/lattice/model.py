"""A fitted SAR or CAR model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.errors import PredictionWarning, count, warn, which_rows
from spatialreg_env.formula.design import Design
from spatialreg_env.lattice.estimation import Estimate
from spatialreg_env.lattice.new_units import Frame, LatticeTargets
from spatialreg_env.lattice.processes import NAMES
from spatialreg_env.lattice.weights import Weights
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.model import Residuals
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.regression.likelihood_model import LikelihoodModel
from spatialreg_env.regression.targets import read_targets

if TYPE_CHECKING:
    pass

_TITLES = {
    "lag": "SAR lag",
    "error": "SAR error",
    "combined": "SAR combined",
    "sma": "SMA error",
    "car": "CAR",
}


class LikelihoodRatio(NamedTuple):
    """A χ² test."""

    statistic: float
    df: int
    pvalue: float


@dataclass(frozen=True, repr=False, eq=False)
class LatticeModel(LikelihoodModel):
    """The model behind a `LatticeFit`."""

    kind: str
    design: Design
    estimate: Estimate
    weights: Weights
    frame: Frame
    range: tuple[float, float]
    fitted: Array
    innovations: Array
    signal: Array
    signal_slopes: Array
    lm_llf: float
    refitter: Callable[["LatticeModel", Array, bool], "LatticeModel"]

    @property
    def params(self) -> pd.Series:
        """The coefficients of the trend."""
        beta = self.design.whitening @ self.estimate.profile.beta
        return pd.Series(beta, index=self.design.parametric.names)

    def cov_params(self) -> pd.DataFrame:
        """Their asymptotic covariance."""
        names = self.design.parametric.names
        return pd.DataFrame(self.covariance[: len(names), : len(names)], index=names, columns=names)

    @property
    def spatial_params(self) -> pd.Series:
        """The autocorrelation of the `lag`, of the `error`, or both."""
        return pd.Series(self.estimate.params.copy(), index=list(NAMES[self.kind]))

    @property
    def spatial_bse(self) -> pd.Series:
        """Their standard errors."""
        variances = self.covariance.diagonal()[self.design.free_size :]
        return pd.Series(np.sqrt(variances), index=list(NAMES[self.kind]))

    @property
    def lr_test(self) -> LikelihoodRatio:
        """The likelihood-ratio test against the LM."""
        statistic, df = max(2 * (self.llf - self.lm_llf), 0.0), len(NAMES[self.kind])
        return LikelihoodRatio(statistic, df, float(special.chdtrc(df, statistic)))

    def impacts(self) -> pd.DataFrame:
        """How the response changes, on average, when a column rises by 1 (LeSage and Pace 2009).

        `direct` is the change in the same unit, `total` that when the column rises everywhere,
        and `indirect` their difference, which is 0 without a lag. Each has a standard error.
        """
        estimate, size = self.estimate, self.design.free_size
        beta, covariance = self.params, self.covariance
        parts = np.array([[1, 0], [-1, 1], [0, 1]])
        factors, slopes = parts @ estimate.multipliers, parts @ estimate.multiplier_slopes
        by_rho = np.outer(beta, slopes)
        variances = (
            np.outer(covariance.diagonal()[:size], factors**2)
            + 2 * by_rho * np.outer(covariance[:size, size], factors)
            + by_rho**2 * covariance[size, size]
        )
        names = ["direct", "indirect", "total"]
        values = np.hstack([np.outer(beta, factors), np.sqrt(variances)])
        table = pd.DataFrame(values, index=beta.index, columns=names + [f"{n}_se" for n in names])
        return table.drop(index="Intercept", errors="ignore")

    @property
    def edf(self) -> float:
        """The number of coefficients and spatial parameters."""
        return float(len(self.estimate.covariance))

    @property
    def variance_components(self) -> pd.Series:
        """σ², as `residual`."""
        return pd.Series({"residual": self.scale}, name="variance")

    @property
    def converged(self) -> bool:
        """Whether the likelihood has a maximum inside the parameters' range."""
        return self.estimate.converged and bool(np.isfinite(self.estimate.covariance).all())

    @property
    def title(self) -> str:
        return _TITLES[self.kind]

    @property
    def covariance(self) -> Array:
        change, size = np.eye(len(self.estimate.covariance)), self.design.free_size
        change[:size, :size] = self.design.whitening
        return change @ self.estimate.covariance @ change.T

    @property
    def fitted_mean(self) -> Array:
        return self.fitted

    def residual_values(self, kind: str, seed: int | None = 0) -> Array:
        if kind in ("response", "working"):
            return self.sample.response.y - self.fitted
        return self.innovations / (np.sqrt(self.scale) if kind == "quantile" else 1)

    def spatial_residuals(self) -> Residuals:
        return Residuals(self.residuals("deviance"))

    def refit(self, rows: Array, *, keep: bool = False) -> "LatticeModel":
        return self.refitter(self, rows, keep)

    def warn_of_area_errors(self) -> None:
        warn(
            "A SAR or CAR model does not say how new places vary together, so errors of areas "
            "come out too small. Use kriging for those.",
            PredictionWarning,
        )

    def read_targets(self, new: pd.DataFrame, *, for_samples: bool) -> LatticeTargets:
        targets = read_targets(self.spec, self.sample, self.design, new, for_samples=True)
        return self.frame.identify(targets, new, is_data=self.sample.is_data(new))

    def _expect(self, targets: Targets) -> tuple[Array, Array, Array]:
        """For each row: η, its derivatives in the parameters, and the variance ÷ σ² about it."""
        assert isinstance(targets, LatticeTargets)
        design, frame, w = self.design, self.frame, self.weights
        eta, spread = np.full((2, len(targets)), np.nan)
        slopes = np.zeros((len(targets), len(self.estimate.covariance)))
        for rows, links in frame.links(targets):
            # An island among the samples was fitted as one; a new one has nothing to go by.
            known = (np.diff(links.indptr) > 0) | np.isin(targets.units[rows], frame.observed)
            rows, links = rows[known], links[known]
            evaluator, weights = design.evaluator(targets.table[rows]), w._styled(links)
            x = design.matrix(evaluator).dense
            eta[rows] = (
                design.offset(evaluator) + x @ self.estimate.profile.beta + weights @ self.signal
            )
            slopes[rows] = weights @ self.signal_slopes
            slopes[rows, : design.free_size] += x
            spread[rows] = w._own_scales(links) if self.kind == "car" else 1
        return eta, slopes, spread

    def warn_of_unreached(self, targets: Targets, is_missing: Array) -> None:
        alone = targets.index[is_missing & targets.is_usable]
        if len(alone):
            warn(
                f"No prediction for {count(len(alone), 'row')} without a place or an observed "
                f"neighbour ({which_rows(alone)}). They are NaN.",
                PredictionWarning,
            )

    def distribution_at(self, targets: Targets) -> Predictive:
        eta, slopes, spread = self._expect(targets)
        # σ² was estimated by ML, which is too small by this factor.
        inflation, transform = self.nobs / self.df_resid, self.sample.response.transform
        estimation = inflation * ((slopes @ self.estimate.covariance) * slopes).sum(axis=1)
        dispersion = inflation * self.scale * spread
        return Predictive(
            eta,
            estimation,
            np.zeros(len(targets)),
            dispersion,
            transform=transform,
            df=self.df_resid,
        )

    def error_covariance(self, targets: Targets) -> Array:
        slopes = self._expect(targets)[1]
        return self.nobs / self.df_resid * slopes @ self.estimate.covariance @ slopes.T

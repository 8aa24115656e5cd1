"""A fitted SAR or CAR model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.errors import PredictionWarning, choose, count, warn, which_rows
from spatialreg_env.formula.design import Design
from spatialreg_env.lattice.estimation import Estimate
from spatialreg_env.lattice.new_units import Frame
from spatialreg_env.lattice.processes import NAMES
from spatialreg_env.lattice.report import check_lattice, summarise_lattice
from spatialreg_env.lattice.weights import Weights
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.predictor import Residuals
from spatialreg_env.regression.base import ModelFit
from spatialreg_env.regression.findings import Check
from spatialreg_env.regression.summary import Summary
from spatialreg_env.regression.targets import read_targets

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
class LatticeFit(ModelFit):
    """The result of `sar` and `car`. A fitted value is what a unit's neighbours lead to expect."""

    kind: str
    _design: Design
    _estimate: Estimate
    _weights: Weights
    _frame: Frame
    _range: tuple[float, float]
    _fitted: Array
    _innovations: Array
    _signal: Array
    _signal_slopes: Array
    _lm_llf: float
    _refitter: Callable[["LatticeFit", Array, bool], "LatticeFit"]

    @property
    def params(self) -> pd.Series:
        """The coefficients of the trend."""
        beta = self._design.whitening @ self._estimate.profile.beta
        return pd.Series(beta, index=self._design.parametric.names)

    def cov_params(self) -> pd.DataFrame:
        """Their asymptotic covariance."""
        names = self._design.parametric.names
        return pd.DataFrame(
            self._covariance[: len(names), : len(names)], index=names, columns=names
        )

    @property
    def spatial_params(self) -> pd.Series:
        """The autocorrelation of the `lag`, of the `error`, or both."""
        return pd.Series(self._estimate.params.copy(), index=list(NAMES[self.kind]))

    @property
    def spatial_bse(self) -> pd.Series:
        """Their standard errors."""
        variances = self._covariance.diagonal()[self._design.free_size :]
        return pd.Series(np.sqrt(variances), index=list(NAMES[self.kind]))

    @property
    def lr_test(self) -> LikelihoodRatio:
        """The likelihood-ratio test against the LM."""
        statistic, df = max(2 * (self.llf - self._lm_llf), 0.0), len(NAMES[self.kind])
        return LikelihoodRatio(statistic, df, float(special.chdtrc(df, statistic)))

    def impacts(self) -> pd.DataFrame:
        """How the response changes, on average, when a column rises by 1 (LeSage and Pace 2009).

        `direct` is the change in the same unit, `total` that when the column rises everywhere,
        and `indirect` their difference, which is 0 without a lag. Each has a standard error.
        """
        estimate, size = self._estimate, self._design.free_size
        beta, covariance = self.params, self._covariance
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
        return float(len(self._estimate.covariance))

    @property
    def variance_components(self) -> pd.Series:
        """σ², as `residual`."""
        return pd.Series({"residual": self.scale}, name="variance")

    @property
    def converged(self) -> bool:
        """Whether the likelihood has a maximum inside the parameters' range."""
        return self._estimate.converged and bool(np.isfinite(self._estimate.covariance).all())

    def summary(self) -> Summary:
        """Coefficients, spatial parameters, impacts and the test against the LM."""
        return summarise_lattice(self)

    def check(self, *, seed: int | None = 0) -> Check:
        """Say in words whether the fit can be trusted. The result's `ok` is the verdict."""
        return check_lattice(self, seed)

    def plot(self, kind: str = "residuals") -> "Figure":
        """Draw the residuals."""
        from spatialreg_env.plot.residuals import plot_residuals

        choose("kind", kind, ("residuals",))
        return plot_residuals(self)

    @property
    def _kind(self) -> str:
        return _TITLES[self.kind]

    @property
    def _covariance(self) -> Array:
        change, size = np.eye(len(self._estimate.covariance)), self._design.free_size
        change[:size, :size] = self._design.whitening
        return change @ self._estimate.covariance @ change.T

    @property
    def _mean(self) -> Array:
        return self._fitted

    def _residual_values(self, kind: str, seed: int | None = 0) -> Array:
        if kind in ("response", "working"):
            return self._sample.response.y - self._fitted
        return self._innovations / (np.sqrt(self.scale) if kind == "quantile" else 1)

    def _residuals(self) -> Residuals:
        return Residuals(self.residuals("deviance"))

    def _refit(self, rows: Array, *, keep: bool = False) -> "LatticeFit":
        return self._refitter(self, rows, keep)

    def _warn_of_area_errors(self) -> None:
        warn(
            "A SAR or CAR model does not say how new places vary together, so errors of areas "
            "come out too small. Use kriging for those.",
            PredictionWarning,
        )

    def _expect(self, new: pd.DataFrame) -> tuple[Array, Array, Array]:
        """For each row: η, its derivatives in the parameters, and the variance ÷ σ² about it."""
        design, frame, w = self._design, self._frame, self._weights
        targets = read_targets(self._spec, self._sample, design, new, for_samples=True)
        eta, spread = np.full((2, len(new)), np.nan)
        slopes = np.zeros((len(new), len(self._estimate.covariance)))
        for rows, units, links in frame.links(new, targets.usable, own=self._sample.is_data(new)):
            # An island among the samples was fitted as one; a new one has nothing to go by.
            known = (np.diff(links.indptr) > 0) | np.isin(units, frame.observed)
            rows, links = rows[known], links[known]
            evaluator, weights = design.evaluator(targets.table[rows]), w._styled(links)
            x = design.matrix(evaluator).dense
            eta[rows] = (
                design.offset(evaluator) + x @ self._estimate.profile.beta + weights @ self._signal
            )
            slopes[rows] = weights @ self._signal_slopes
            slopes[rows, : design.free_size] += x
            spread[rows] = w._own_scales(links) if self.kind == "car" else 1
        alone = targets.usable[np.isnan(eta[targets.usable])]
        if len(alone):
            warn(
                f"No prediction for {count(len(alone), 'row')} without a place or an observed "
                f"neighbour ({which_rows(new.index[alone])}). They are NaN.",
                PredictionWarning,
            )
        return eta, slopes, spread

    def _distribution(self, new: pd.DataFrame, *, for_samples: bool) -> Predictive:
        eta, slopes, spread = self._expect(new)
        # σ² was estimated by ML, which is too small by this factor.
        inflation, transform = self.nobs / self.df_resid, self._sample.response.transform
        estimation = inflation * ((slopes @ self._estimate.covariance) * slopes).sum(axis=1)
        dispersion = inflation * self.scale * spread
        return Predictive(
            eta, estimation, np.zeros(len(new)), dispersion, transform=transform, df=self.df_resid
        )

    def _covariance_at(self, new: pd.DataFrame) -> Array:
        slopes = self._expect(new)[1]
        return self.nobs / self.df_resid * slopes @ self._estimate.covariance @ slopes.T

"""A SAR or CAR model: fitting it, and predicting each place from its observed neighbours."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.data.rows import Rows
from spatialreg_env.errors import DataError, FitWarning, warn
from spatialreg_env.formula.design import Design
from spatialreg_env.lattice.estimation import LatticeEstimate, estimate, estimate_trend
from spatialreg_env.lattice.impacts import impacts_table
from spatialreg_env.lattice.new_units import KnownUnits, LatticeTargets
from spatialreg_env.lattice.processes import PARAMETER_NAMES, LatticeProcess
from spatialreg_env.lattice.trend import Trend
from spatialreg_env.lattice.weight_matrix import WeightMatrix, positions_among_used
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.model import Residuals, SavedModel
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.regression.fitting import fit_sample
from spatialreg_env.regression.likelihood_model import LikelihoodModel
from spatialreg_env.regression.sample import read_sample
from spatialreg_env.regression.specification import Specification
from spatialreg_env.regression.statistics import Statistics
from spatialreg_env.regression.targets import mark_extrapolated, read_rows

_TITLES = {
    "lag": "SAR lag",
    "error": "SAR error",
    "combined": "SAR combined",
    "sma": "SMA error",
    "car": "CAR",
}

# Up to this share of repeated rows, such as field duplicates, hardly changes a standard error.
_FEW_REPEATS = 0.1


class LikelihoodRatio(NamedTuple):
    """A likelihood ratio tests a spatial model against the linear one.

    Attributes
    ----------
    statistic
        Twice the gain in log-likelihood, which is compared with χ².
    df
        Its degrees of freedom.
    pvalue
        Its p-value. A small one says that the spatial model is better.
    """

    statistic: float
    df: int
    pvalue: float


class _Expectation(NamedTuple):
    """For each row: η, its derivatives in the parameters, and the variance about it over σ²."""

    eta: Array
    slopes: Array
    relative_variance: Array


@dataclass(frozen=True, repr=False, eq=False)
class LatticeModel(LikelihoodModel):
    """The model behind a `LatticeFit`.

    `weights` cover the rows that were fitted, and `units` all that the user's weights have.
    `signal` and its slopes are those of `LatticeProcess.signal`. `lm_llf` is the log-likelihood
    without autocorrelation, but with any lagged covariates.
    """

    kind: str
    durbin: bool
    design: Design
    trend: Trend
    estimate: LatticeEstimate
    weights: WeightMatrix
    units: KnownUnits
    parameter_range: tuple[float, float]
    fitted: Array
    innovations: Array
    signal: Array
    signal_slopes: Array
    lm_llf: float

    unreached_reason = "they lack a place or an observed neighbour. They are NaN."

    @property
    def params(self) -> pd.Series:
        """The coefficients of the trend."""
        beta = self.trend.whitening @ self.estimate.concentrated.beta
        return pd.Series(beta, index=self.trend.names)

    def cov_params(self) -> pd.DataFrame:
        """Their asymptotic covariance."""
        names = self.trend.names
        return pd.DataFrame(self.covariance[: len(names), : len(names)], index=names, columns=names)

    @property
    def spatial_params(self) -> pd.Series:
        """The autocorrelation of the `lag`, of the `error`, or both."""
        return pd.Series(self.estimate.params.copy(), index=list(PARAMETER_NAMES[self.kind]))

    @property
    def spatial_bse(self) -> pd.Series:
        """Their standard errors."""
        variances = self.covariance.diagonal()[len(self.trend.names) :]
        return pd.Series(np.sqrt(variances), index=list(PARAMETER_NAMES[self.kind]))

    @property
    def lr_test(self) -> LikelihoodRatio:
        """The likelihood-ratio test against the LM."""
        statistic = max(2 * (self.llf - self.lm_llf), 0.0)
        df = len(self.estimate.params)
        return LikelihoodRatio(statistic, df, float(special.chdtrc(df, statistic)))

    def impacts(self) -> pd.DataFrame:
        """The direct, indirect and total impacts, with errors by the delta method."""
        coefficients = self.params.to_numpy()
        return impacts_table(self.trend, coefficients, self.covariance, self.estimate.multipliers)

    @property
    def converged(self) -> bool:
        """Whether the likelihood has a maximum inside the parameters' range."""
        return self.estimate.converged and bool(np.isfinite(self.estimate.covariance).all())

    @property
    def convergence_problem(self) -> str:
        """Why a fit did not converge, and what to try."""
        if self.estimate.on_bound:
            return (
                "The likelihood is highest at the end of the spatial parameter's range, so "
                "estimates and errors mean little. Try another kind, add a trend, or use fewer "
                "neighbours."
            )
        return (
            "The likelihood has no clear maximum, so estimates and errors may be wrong. Lag and "
            "error can only be told apart by a covariate that matters: try one of them alone."
        )

    @property
    def title(self) -> str:
        return _TITLES[self.kind] + (" (Durbin)" if self.durbin else "")

    @property
    def covariance(self) -> Array:
        """The covariance of the coefficients as users see them, and then the spatial parameters."""
        coefficient_count = len(self.trend.names)
        to_params = np.eye(len(self.estimate.covariance))
        to_params[:coefficient_count, :coefficient_count] = self.trend.whitening
        return to_params @ self.estimate.covariance @ to_params.T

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
        """Weights from a rule for points are built again, so other rows become new places."""
        data = self.data.iloc[rows]
        weights, data_units = self.units.weights, self.units.of_data[rows]
        if (
            weights.rule is not None
            and not weights.rule.needs_polygons
            and weights.sites is not None
        ):
            is_unit = data_units >= 0
            links = weights.rule.among(weights.sites[data_units[is_unit]])
            weights = replace(
                weights.subset(data_units[is_unit], Rows(data.index, is_unit)), links=links
            )
            data_units = positions_among_used(is_unit)
        units = replace(self.units, weights=weights, of_data=data_units)
        held = self.estimate.params * self.weights.common_scale if keep else None
        return fit_lattice(self.kind, self.spec, data, units, held, durbin=self.durbin)

    def saved(self) -> SavedModel:
        from spatialreg_env.lattice.saved import SavedLattice

        return SavedLattice.of(self)

    def area_doubts(self) -> list[str]:
        return ["a SAR or CAR model does not say how new places vary together"]

    def read_targets(self, new: pd.DataFrame, *, for_samples: bool) -> LatticeTargets:
        parts = self.spec, self.sample, self.design
        rows = read_rows(*parts, new, for_samples=True, with_places=False)
        targets = self.units.identify(rows, new, is_data=self.sample.is_data(new))
        return mark_extrapolated(*parts, targets, with_places=True)

    def _expectation(self, targets: Targets) -> _Expectation:
        assert isinstance(targets, LatticeTargets)
        design = self.design
        eta = np.full(len(targets), np.nan)
        relative_variance = np.full(len(targets), np.nan)
        slopes = np.zeros((len(targets), len(self.estimate.covariance)))
        for rows, links in self.units.links(targets):
            # An island among the samples was fitted as one. A new one has nothing to go by.
            is_reached = (np.diff(links.indptr) > 0) | np.isin(
                targets.units[rows], self.units.observed
            )
            rows, links = rows[is_reached], links[is_reached]
            weights = self.weights.styled(links)
            evaluator = design.evaluator(targets.table[rows])
            x = self.trend.matrix(design.parametric.columns(evaluator), weights)
            trend = design.offset(evaluator) + x @ self.estimate.concentrated.beta
            eta[rows] = trend + weights @ self.signal
            slopes[rows] = weights @ self.signal_slopes
            slopes[rows, : x.shape[1]] += x
            relative_variance[rows] = self.weights.row_scales(links) if self.kind == "car" else 1
        return _Expectation(eta, slopes, relative_variance)

    @property
    def _ml_correction(self) -> float:
        """The factor by which maximum likelihood underestimates σ²."""
        return self.nobs / self.df_resid

    def distribution_at(self, targets: Targets) -> Predictive:
        eta, slopes, relative_variance = self._expectation(targets)
        estimation_variance = ((slopes @ self.estimate.covariance) * slopes).sum(axis=1)
        return Predictive(
            eta,
            self._ml_correction * estimation_variance,
            np.zeros(len(targets)),
            self._ml_correction * self.scale * relative_variance,
            transform=self.sample.response.transform,
            df=self.df_resid,
        )

    def error_covariance(self, targets: Targets) -> Array:
        slopes = self._expectation(targets).slopes
        return self._ml_correction * slopes @ self.estimate.covariance @ slopes.T


def fit_lattice(
    kind: str,
    spec: Specification,
    data: pd.DataFrame,
    units: KnownUnits,
    held: Array | None = None,
    *,
    durbin: bool,
) -> LatticeModel:
    """Fit a model to the rows of `data` that are complete and are units of the weights.

    `held` are spatial parameters to keep. They are given times their weights' `common_scale`,
    since that changes with the number of units. `durbin` adds the lags of the covariates.
    """
    sites = units.weights.sites
    if sites is not None:
        is_unit = units.of_data >= 0
        sites = sites[units.of_data[is_unit]].spread(is_unit)
    sample = read_sample(spec, data, sites=sites)
    linear = fit_sample(spec, sample)
    units = replace(units, observed=units.of_data[sample.rows.used])
    weights = units.weights.subset(units.observed, sample.rows)
    design = linear.design
    evaluator = design.evaluator(sample.table)
    columns, offset = design.parametric.columns(evaluator), design.offset(evaluator)
    trend = (
        Trend.with_lags(design, columns, weights) if durbin else Trend.without_lags(design, columns)
    )
    residual_df = linear.df_resid - len(trend.lagged) - len(PARAMETER_NAMES[kind])
    if residual_df < 2:
        raise DataError(
            f"{linear.nobs} rows are too few for this model. Use fewer terms or more rows."
        )
    weights.warn_of_islands("are fitted as independent of the rest")
    if weights.visits.repeats > _FEW_REPEATS * weights.n:
        warn(
            f"The {weights.n:,} rows lie at {len(weights.visits.counts):,} places. Each place "
            "counts once as a neighbour, but this model takes its visits as independent, so its "
            "standard errors may be too small. Average the visits, or use gamm() with a random "
            "intercept for the place.",
            FitWarning,
        )
    x = trend.matrix(columns, weights.matrix)
    process = LatticeProcess(kind, weights, sample.response.y, x, offset)
    if held is None:
        best = estimate(process)
    else:
        best = estimate_trend(process, held / weights.common_scale)
    beta, scale = best.concentrated.beta, best.concentrated.scale
    signal, signal_slopes = process.signal(beta, best.params)
    statistics = Statistics(
        deviance=scale * linear.nobs,
        scale=scale,
        llf=best.concentrated.llf,
        llf_df=len(best.covariance) + 1,
        residual_df=residual_df,
        test_df=np.inf,
        scale_df=residual_df,
    )
    model = LatticeModel(
        spec,
        linear.sample,
        statistics,
        kind=kind,
        durbin=durbin,
        design=design,
        trend=trend,
        estimate=best,
        weights=weights,
        units=units,
        parameter_range=process.parameter_range,
        fitted=offset + x @ beta + weights.matrix @ signal,
        innovations=process.innovations(beta, best.params),
        signal=signal,
        signal_slopes=signal_slopes,
        lm_llf=process.concentrated(np.zeros_like(best.params)).llf if durbin else linear.llf,
    )
    if not model.converged:
        warn(model.convergence_problem, FitWarning)
    return model

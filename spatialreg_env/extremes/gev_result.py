"""A fitted GEV regression."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from spatialreg_env._common import Array, Printable, notes_section, p_text, text_table
from spatialreg_env._parallel import recorded
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import (
    OptionError,
    PredictionWarning,
    count,
    number,
    probability,
    warn,
    whole_number,
)
from spatialreg_env.extremes import distribution, gev_tests
from spatialreg_env.extremes.gev_fit import Estimate, Problem, inverse, jackknife
from spatialreg_env.extremes.level_intervals import level_range, profile_range
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.targets import blocks_of, read_targets

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMES = ("loc", "log_scale", "shape")
# Beyond so many different rows, as on a map, the ellipsoid stands in for the profile likelihood.
_MOST_PROFILED = 100


def normal_or_t(df: float, interval: float) -> float:
    """How many standard errors an interval reaches to each side."""
    level = 0.5 + probability("interval", interval) / 2
    return float(special.ndtri(level) if np.isinf(df) else special.stdtrit(df, level))


@dataclass(frozen=True, repr=False, eq=False)
class GEVFit(Printable):
    """The result of `extremes.gev`. Coefficients refer to the response as written; levels and
    limits are in measured units.
    """

    notes: tuple[str, ...]
    _designs: tuple[RegressionModel, ...]
    _problem: Problem
    _estimate: Estimate
    _blocks: Array | None

    @property
    def params(self) -> pd.Series:
        """The coefficients, named as in `loc:Intercept`, `log_scale:x` and `shape:Intercept`."""
        names = [
            f"{part}:{n}"
            for part, own in zip(_NAMES, self._designs, strict=False)
            for n in own.params.index
        ]
        return pd.Series(self._to_params @ self._estimate.coef, names)

    def cov_params(self) -> pd.DataFrame:
        """Their covariance: a jackknife over blocks, if a block holds several values. NaN for a
        coefficient that one block alone decides.
        """
        names, rows = self.params.index, self._to_params
        known = np.where(self._rests_on_one_block(rows), np.nan, 1)
        return pd.DataFrame(rows @ self._covariance @ rows.T * np.outer(known, known), names, names)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), self.params.index)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided."""
        return 2 * special.stdtr(min(self._df, 1e9), -(self.params / self.bse).abs())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals, at level 1 − `alpha`."""
        half = normal_or_t(self._df, 1 - probability("alpha", alpha)) * self.bse
        return pd.DataFrame({"lower": self.params - half, "upper": self.params + half})

    @property
    def llf(self) -> float:
        """The log-likelihood, as if all values were independent."""
        return self._estimate.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion. Where values share blocks, compare by `tic`."""
        return -2 * self.llf + 2 * len(self._estimate.coef)

    @property
    def tic(self) -> float:
        """Takeuchi's criterion, which counts the parameters with their dependence."""
        return float(-2 * self.llf + 2 * (self._covariances[1] * self._estimate.information).sum())

    @property
    def nobs(self) -> int:
        """The number of maxima used."""
        return len(self._problem.y)

    @property
    def converged(self) -> bool:
        """Whether the likelihood's maximum was reached."""
        return self._estimate.converged

    def predict(
        self, new: pd.DataFrame | None = None, *, limit: float | None = None
    ) -> pd.DataFrame:
        """`loc`, `scale` and `shape` for each row; with a limit, the chance `p_exceed` that a
        block's maximum exceeds it, under the fitted parameters.
        """
        index, problem = self._at(new)
        params = problem.params(self._estimate.coef)
        table = pd.DataFrame(
            {"loc": params[0], "scale": np.exp(params[1]), "shape": params[2]}, index
        )
        if limit is not None:
            logs = distribution.log_frechet(
                self._transform.forward(np.array(number("limit", limit))), params
            )
            with np.errstate(over="ignore"):
                table["p_exceed"] = -np.expm1(-np.exp(-logs))
        return table

    def return_level(
        self, period: float, new: pd.DataFrame | None = None, *, interval: float = 0.95
    ) -> pd.DataFrame:
        """The `level` that a block's maximum exceeds once in `period` blocks, with `se`, `lower`
        and `upper`, for each row of `new` or of the data.
        """
        index, problem = self._at(new)
        return self._levels(
            distribution.of_period(number("period", period, above=1)), problem, interval
        ).set_axis(index)

    def unit_frechet(self) -> pd.Series:
        """Each maximum on the unit Fréchet scale, z = (1 + ξ(y − μ)/σ)^(1/ξ)."""
        return self._designs[0].sample.rows.series(np.exp(self._logs), "frechet")

    def gumbel_test(self) -> gev_tests.Verdict:
        """Test whether the shape is 0, by the likelihood ratio."""
        if len(self._designs) < 3:
            raise OptionError("The shape of this fit is held. Fit it with shape='~ 1' to test it.")
        return gev_tests.against_gumbel(self._problem, self._estimate, self._covariance, self._df)

    def ks_test(self, *, draws: int = 499, seed: int | None = 0) -> gev_tests.Verdict:
        """Kolmogorov–Smirnov, with a p-value that allows for having estimated the parameters."""
        draws = whole_number("draws", draws, least=19)
        return gev_tests.kolmogorov_smirnov(
            self._problem, self._estimate, self._blocks, draws, seed
        )

    def plot(self, new: pd.DataFrame | None = None) -> "Figure":
        """Draw the QQ plot, and the return levels of the first row of `new` or of the data."""
        from spatialreg_env.plot.extremes import plot_gev

        return plot_gev(self, new)

    def summary(self) -> str:
        """The coefficients, with their errors."""
        heading = f"GEV: {self._designs[0].formula}\n{self.nobs:,} maxima"
        heading += (
            ""
            if self._blocks is None
            else f" in {count(self._blocks.max() + 1, 'block')}, which the errors allow for"
        )
        if len(self._designs) < 3:
            heading += f"; shape held at {self._problem.offsets[2, 0]:g}"
        columns = zip(self.params.items(), self.bse, self.pvalues, strict=True)
        rows = [
            [name, f"{value:.5g}", *([""] * 2 if np.isnan(se) else [f"{se:.3g}", p_text(p)])]
            for (name, value), se, p in columns
        ]
        table = text_table(["", "estimate", "std. error", "p-value"], rows)
        fit = f"Log-likelihood {self.llf:.2f}, " + (
            f"AIC {self.aic:.1f}" if self._blocks is None else f"TIC {self.tic:.1f}"
        )
        return "\n\n".join(filter(None, [heading, table, fit, notes_section(self.notes)]))

    def __str__(self) -> str:
        return self.summary()

    @property
    def _df(self) -> float:
        return np.inf if self._blocks is None else float(self._blocks.max())

    @property
    def _transform(self) -> Any:
        return self._designs[0].sample.response.transform

    @property
    def _logs(self) -> Array:
        return distribution.log_frechet(self._problem.y, self._problem.params(self._estimate.coef))

    @property
    def _to_params(self) -> Array:
        return linalg.block_diag(*(own.to_parametric for own in self._designs))

    @cached_property
    def _covariances(self) -> tuple[Array, Array, Array]:
        estimate, plain = self._estimate, inverse(self._estimate.information)
        if not estimate.converged or self._problem.params(estimate.coef)[2].min() <= -0.5:
            return plain * np.nan, plain * np.nan, plain[:, :0]
        return (
            (plain, plain, plain[:, :0])
            if self._blocks is None
            else jackknife(self._problem, estimate, self._blocks)
        )

    @property
    def _covariance(self) -> Array:
        return self._covariances[0]

    def _rests_on_one_block(self, rows: Array) -> Array:
        """For combinations of the coefficients: whether one block alone decides them."""
        lone = self._covariances[2]
        return (np.abs(rows @ lone) > 1e-6 * (np.abs(rows) @ np.abs(lone))).any(axis=1)

    def _at(self, new: pd.DataFrame | None) -> tuple[pd.Index, Problem]:
        """The model's columns for new rows; NaN where they lack something."""
        new = self._designs[0].data if new is None else require_frame(new, "new")
        columns = [np.full((len(new), own.shape[1]), np.nan) for own in self._problem.columns]
        offsets = np.full((3, len(new)), self._problem.offsets[2, 0])
        with recorded() as said:
            for own, offset, fit in zip(columns, offsets, self._designs, strict=False):
                targets = read_targets(fit.spec, fit.sample, fit.design, new, for_samples=False)
                for block in blocks_of(targets, fit.design, fit.posterior.solution):
                    own[block.rows], offset[block.rows] = block.matrix.dense, block.offset
        for message, _ in said:
            warn(message, PredictionWarning)
        return new.index, Problem(np.zeros(len(new)), (columns[0], columns[1], columns[2]), offsets)

    def _levels(self, logs: Any, problem: Problem, interval: float) -> pd.DataFrame:
        params, pairs = (
            problem.params(self._estimate.coef),
            list(zip(problem.columns, problem.parts, strict=True)),
        )
        covariance = np.array(
            [[((a @ self._covariance[i, j]) * b).sum(axis=1) for b, j in pairs] for a, i in pairs]
        )
        with np.errstate(all="ignore"):
            se, lower, upper = level_range(
                logs, params, covariance, normal_or_t(self._df, interval)
            )
            known = np.flatnonzero(np.isfinite(se))
            slopes = problem.in_coefficients(distribution.quantile_slopes(logs, params))
            _, first, where = np.unique(
                np.column_stack([slopes, params.T])[known], True, True, axis=0
            )
            if len(first) <= _MOST_PROFILED:
                each, plain, ends = (
                    np.broadcast_to(logs, se.shape),
                    inverse(self._estimate.information),
                    [],
                )
                for row in known[first]:
                    # With shared blocks the likelihood is too sharp, by the ratio of the variances.
                    drop = (normal_or_t(self._df, interval) * se[row]) ** 2 / (
                        2 * slopes[row] @ plain @ slopes[row]
                    )
                    ends.append(
                        profile_range(
                            self._problem, self._estimate, problem[np.array([row])], each[row], drop
                        )
                    )
                lower[known], upper[known] = np.reshape(ends, (-1, 2))[where.ravel()].T
        for values in (se, lower, upper):
            values[self._rests_on_one_block(slopes)] = np.nan
        level, lower, upper = map(
            self._transform.inverse, (distribution.quantile(logs, params), lower, upper)
        )
        se = se / np.exp(self._transform.log_slope(level))
        return pd.DataFrame({"level": level, "se": se, "lower": lower, "upper": upper})

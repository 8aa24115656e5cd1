"""What users hold of a fitted GEV regression."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from spatialreg_env._common import Facade, Printable, notes_section, p_text, text_table
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import OptionError, count, number, probability, whole_number
from spatialreg_env.extremes import distribution
from spatialreg_env.extremes.gev_model import GEVModel
from spatialreg_env.extremes.gev_tests import Verdict, against_gumbel, kolmogorov_smirnov
from spatialreg_env.extremes.level_intervals import critical_value

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class GEVFit(Facade[GEVModel], Printable):
    """The result of `extremes.gev`. Coefficients refer to the response as written; levels and
    limits are in measured units.
    """

    @property
    def notes(self) -> tuple[str, ...]:
        """What the fit warned of."""
        return self._inner.notes

    @property
    def params(self) -> pd.Series:
        """The coefficients, named as in `loc:Intercept`, `log_scale:x` and `shape:Intercept`."""
        model = self._inner
        return pd.Series(model.to_parametric @ model.estimate.coef, model.coefficient_names)

    def cov_params(self) -> pd.DataFrame:
        """Their covariance: a jackknife over blocks, if a block holds several values. NaN for a
        coefficient that one block alone decides.
        """
        model = self._inner
        covariance = model.to_parametric @ model.errors.covariance @ model.to_parametric.T
        has_no_error = model.errors.rests_on_one_block(model.to_parametric)
        covariance[has_no_error] = covariance[:, has_no_error] = np.nan
        return pd.DataFrame(covariance, model.coefficient_names, model.coefficient_names)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), self.params.index)

    @property
    def pvalues(self) -> pd.Series:
        """Their two-sided p-values."""
        return 2 * special.stdtr(min(self._inner.df, 1e9), -(self.params / self.bse).abs())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals, at level 1 − `alpha`."""
        half_width = critical_value(self._inner.df, 1 - probability("alpha", alpha)) * self.bse
        return pd.DataFrame({"lower": self.params - half_width, "upper": self.params + half_width})

    @property
    def llf(self) -> float:
        """The log-likelihood, as if all values were independent."""
        return self._inner.estimate.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion. Where values share blocks, compare by `tic`."""
        return -2 * self.llf + 2 * len(self._inner.estimate.coef)

    @property
    def tic(self) -> float:
        """Takeuchi's criterion, which counts the parameters with their dependence."""
        penalty = (self._inner.errors.sandwich * self._inner.estimate.information).sum()
        return float(-2 * self.llf + 2 * penalty)

    @property
    def nobs(self) -> int:
        """The number of maxima used."""
        return len(self._inner.problem.y)

    @property
    def converged(self) -> bool:
        """Whether the likelihood's maximum was reached."""
        return self._inner.estimate.converged

    def predict(
        self, new: pd.DataFrame | None = None, *, limit: float | None = None
    ) -> pd.DataFrame:
        """`loc`, `scale` and `shape` for each row; with a limit, the chance `p_exceed` that a
        block's maximum exceeds it, under the fitted parameters.
        """
        new = self._table_or_data(new)
        params = self._inner.params_at(new)
        location, log_scale, shape = params
        table = pd.DataFrame(
            {"loc": location, "scale": np.exp(log_scale), "shape": shape}, new.index
        )
        if limit is not None:
            threshold = self._inner.transform.forward(np.array(number("limit", limit)))
            with np.errstate(over="ignore"):
                table["p_exceed"] = -np.expm1(-np.exp(-distribution.to_gumbel(threshold, params)))
        return table

    def return_level(
        self, period: float, new: pd.DataFrame | None = None, *, interval: float = 0.95
    ) -> pd.DataFrame:
        """The `level` that a block's maximum exceeds once in `period` blocks, with `se`, `lower`
        and `upper`, for each row of `new` or of the data.
        """
        new = self._table_or_data(new)
        periods = np.full(len(new), number("period", period, above=1))
        levels = self._inner.return_levels(periods, self._inner.columns_at(new), interval)
        return levels.set_axis(new.index)

    def unit_frechet(self) -> pd.Series:
        """Each maximum on the unit Fréchet scale, z = (1 + ξ(y − μ)/σ)^(1/ξ)."""
        return self._inner.location_model.sample.rows.series(np.exp(self._inner.gumbel), "frechet")

    def gumbel_test(self) -> Verdict:
        """Test whether the shape is 0, by the likelihood ratio."""
        if self._inner.held_shape is not None:
            raise OptionError("The shape of this fit is held. Fit it with shape='~ 1' to test it.")
        return against_gumbel(self._inner)

    def ks_test(self, *, draws: int = 499, seed: int | None = 0) -> Verdict:
        """Kolmogorov–Smirnov, with a p-value that allows for having estimated the parameters."""
        return kolmogorov_smirnov(self._inner, whole_number("draws", draws, least=19), seed)

    def plot(self, new: pd.DataFrame | None = None) -> "Figure":
        """Draw the QQ plot, and the return levels of the first row of `new` or of the data."""
        from spatialreg_env.plot.extremes import plot_gev

        model = self._inner
        rows = model.problem if new is None else model.columns_at(require_frame(new, "new")[:1])
        block_count = min(model.df + 1, self.nobs)
        periods = np.geomspace(1.05, max(10 * block_count, 100), 20)
        first_row = rows[np.zeros(len(periods), dtype=int)]
        curve = model.return_levels(periods, first_row, interval=0.95).set_axis(periods)
        gumbel = np.sort(model.gumbel)
        first_params = first_row.params(model.estimate.coef)[:, :1]
        maxima = model.transform.inverse(distribution.from_gumbel(gumbel, first_params))
        params_range = np.ptp(model.problem.params(model.estimate.coef), axis=1).max()
        quantity = model.location_model.quantity
        return plot_gev(
            gumbel,
            maxima,
            curve,
            name=quantity.name,
            unit=quantity.unit,
            are_independent=model.blocks is None,
            has_covariates=params_range > 1e-9 * np.abs(maxima).max(),
            is_synthetic=quantity.is_synthetic,
        )

    def summary(self) -> str:
        """The coefficients, with their errors."""
        model = self._inner
        heading = f"GEV: {model.location_model.formula}\n{self.nobs:,} maxima"
        if model.blocks is not None:
            heading += f" in {count(model.blocks.max() + 1, 'block')}, which the errors allow for"
        if model.held_shape is not None:
            heading += f"; shape held at {model.held_shape:g}"
        rows = []
        for (name, value), se, pvalue in zip(
            self.params.items(), self.bse, self.pvalues, strict=True
        ):
            errors = ["", ""] if np.isnan(se) else [f"{se:.3g}", p_text(pvalue)]
            rows.append([name, f"{value:.5g}", *errors])
        criterion = f"AIC {self.aic:.1f}" if model.blocks is None else f"TIC {self.tic:.1f}"
        origins = dict.fromkeys(note for part in model.linear_models for note in part.design.notes)
        sections = [
            heading,
            text_table(["", "estimate", "std. error", "p-value"], rows),
            f"Log-likelihood {self.llf:.2f}, {criterion}",
            notes_section([*origins, *self.notes]),
        ]
        return "\n\n".join(filter(None, sections))

    def __str__(self) -> str:
        return self.summary()

    def _table_or_data(self, new: pd.DataFrame | None) -> pd.DataFrame:
        return self._inner.location_model.data if new is None else require_frame(new, "new")

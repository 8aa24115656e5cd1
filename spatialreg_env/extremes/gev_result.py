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
    """A GEV fit is a distribution of block maxima, and is the result of `extremes.gev`.

    `return_level()` and `predict()` say how high and how often extremes are. `params`, `bse`,
    `conf_int()` and `summary()` give the coefficients. `plot()`, `ks_test()` and `gumbel_test()`
    check the model, and `aic` and `tic` compare it with others.

    Coefficients refer to the response as written. Levels and limits are in measured units.
    """

    @property
    def notes(self) -> tuple[str, ...]:
        """These notes repeat what the fit warned of."""
        return self._inner.notes

    @property
    def params(self) -> pd.Series:
        """The coefficients are named as in `loc:Intercept`, `log_scale:x` and `shape:Intercept`."""
        model = self._inner
        return pd.Series(model.to_parametric @ model.estimate.coef, model.coefficient_names)

    def cov_params(self) -> pd.DataFrame:
        """Give the covariance of the coefficients.

        If a block holds several values, it comes from leaving out each block in turn.

        Returns
        -------
        DataFrame
            A row and a column for each coefficient. It is NaN for one that a single block decides.
        """
        model = self._inner
        covariance = model.to_parametric @ model.errors.covariance @ model.to_parametric.T
        has_no_error = model.errors.rests_on_one_block(model.to_parametric)
        covariance[has_no_error] = covariance[:, has_no_error] = np.nan
        return pd.DataFrame(covariance, model.coefficient_names, model.coefficient_names)

    @property
    def bse(self) -> pd.Series:
        """These are the standard errors of the coefficients."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), self.params.index)

    @property
    def pvalues(self) -> pd.Series:
        """These are the two-sided p-values of the coefficients."""
        return 2 * special.stdtr(min(self._inner.df, 1e9), -(self.params / self.bse).abs())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give Wald confidence intervals for the coefficients.

        Parameters
        ----------
        alpha
            The chance that an interval misses the true value, so 0.05 gives 95 % intervals.

        Returns
        -------
        DataFrame
            The `lower` and the `upper` end for each of `params`.
        """
        half_width = critical_value(self._inner.df, 1 - probability("alpha", alpha)) * self.bse
        return pd.DataFrame({"lower": self.params - half_width, "upper": self.params + half_width})

    @property
    def llf(self) -> float:
        """This is the log-likelihood, as if all values were independent."""
        return self._inner.estimate.llf

    @property
    def aic(self) -> float:
        """This is Akaike's criterion. Where values share blocks, compare by `tic` instead."""
        return -2 * self.llf + 2 * len(self._inner.estimate.coef)

    @property
    def tic(self) -> float:
        """Takeuchi's criterion counts the parameters with their dependence, and lower is better."""
        penalty = (self._inner.errors.sandwich * self._inner.estimate.information).sum()
        return float(-2 * self.llf + 2 * penalty)

    @property
    def nobs(self) -> int:
        """This is the number of maxima that were used."""
        return len(self._inner.problem.y)

    @property
    def converged(self) -> bool:
        """This says whether the likelihood's maximum was reached."""
        return self._inner.estimate.converged

    def predict(
        self, new: pd.DataFrame | None = None, *, limit: float | None = None
    ) -> pd.DataFrame:
        """Give the distribution of a block's maximum for each row.

        Parameters
        ----------
        new
            A table with the model's covariates. By default the fitted rows are used.
        limit
            A limit in measured units. It adds `p_exceed`, the chance that a block's maximum exceeds
            it, under the fitted parameters.

        Returns
        -------
        DataFrame
            The `loc`, `scale` and `shape` of each row, on the index of `new`.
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
        """Give the level that a block's maximum exceeds once in so many blocks.

        With few blocks, the interval's upper end is somewhat too low.

        Parameters
        ----------
        period
            The return period, as a number of blocks above 1. It is in years only if the blocks are
            years.
        new
            A table with the model's covariates. By default the fitted rows are used.
        interval
            The probability with which `lower` and `upper` hold the true level.

        Returns
        -------
        DataFrame
            The `level`, `se`, `lower` and `upper` of each row, in measured units.

        Examples
        --------
        >>> import numpy as np
        >>> import pandas as pd
        >>> import spatialreg_env as sre
        >>> random = np.random.default_rng(0)
        >>> maxima = pd.DataFrame({"ozone": random.gumbel(100, 10, 60)})  # sixty synthetic years
        >>> fit = sre.extremes.gev("ozone ~ 1", maxima, block=None)
        >>> fit.return_level(20, maxima[:1])[["level", "lower", "upper"]].round().iloc[0].to_dict()
        {'level': 133.0, 'lower': 125.0, 'upper': 150.0}
        """
        new = self._table_or_data(new)
        periods = np.full(len(new), number("period", period, above=1))
        levels = self._inner.return_levels(periods, self._inner.columns_at(new), interval)
        return levels.set_axis(new.index)

    def unit_frechet(self) -> pd.Series:
        """Put each maximum on the unit Fréchet scale, which max-stable models use.

        Returns
        -------
        Series
            z = (1 + ξ(y − μ)/σ)^(1/ξ) for each row of the data.
        """
        return self._inner.location_model.sample.rows.series(np.exp(self._inner.gumbel), "frechet")

    def gumbel_test(self) -> Verdict:
        """Test whether the shape is 0, by the likelihood ratio.

        Returns
        -------
        Verdict
            The `statistic` and `pvalue`. A small p-value speaks against the Gumbel distribution.
        """
        if self._inner.held_shape is not None:
            raise OptionError("The shape of this fit is held. Fit it with shape='~ 1' to test it.")
        return against_gumbel(self._inner)

    def ks_test(self, *, draws: int = 499, seed: int | None = 0) -> Verdict:
        """Test whether the maxima follow the fitted distribution, by Kolmogorov and Smirnov.

        The p-value allows for having estimated the parameters.

        Parameters
        ----------
        draws
            The number of refits behind the p-value, which is at least 19.
        seed
            The seed of the random draws. The same seed gives the same result, and None a new one.

        Returns
        -------
        Verdict
            The `statistic` and `pvalue`. A small p-value speaks against the model.
        """
        return kolmogorov_smirnov(self._inner, whole_number("draws", draws, least=19), seed)

    def plot(self, new: pd.DataFrame | None = None) -> "Figure":
        """Draw the QQ plot, and the return levels against their period.

        Parameters
        ----------
        new
            A table whose first row has the covariates for the return levels. By default the first
            fitted row is used.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which `savefig` writes to a file.
        """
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
        """Describe the fit.

        Returns
        -------
        str
            The coefficients with their errors, the likelihood and any notes, ready to print.
        """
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

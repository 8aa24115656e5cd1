"""Whether extremes come to coincide more widely over the years (Muñiz 2013, chapter 5)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from spatialreg_env._common import Array, Printable, notes_section
from spatialreg_env._parallel import recorded
from spatialreg_env.data.table import numbers_in, require_frame
from spatialreg_env.errors import DataError, FitWarning, OptionError, number, warn, which_rows
from spatialreg_env.extremes.coefficients import FEWEST_SHARED, estimates
from spatialreg_env.extremes.max_stable import max_stable
from spatialreg_env.extremes.max_stable_result import MaxStableFit
from spatialreg_env.extremes.pairs import Pairs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class DependenceTrend(Printable):
    """The result of `extremes.trend`. It says nothing of the level of the extremes."""

    distances: tuple[float, ...]
    notes: tuple[str, ...]
    _fits: dict[float, MaxStableFit]
    _table: pd.DataFrame
    _slopes: pd.DataFrame

    @property
    def fits(self) -> dict[float, MaxStableFit]:
        """By year."""
        return dict(self._fits)

    @property
    def table(self) -> pd.DataFrame:
        """By year: `blocks`, each free parameter with its error (`range`, `range_se`), and θ at
        each distance from the model (`theta_5000`) and from loess (`loess_5000`).
        """
        return self._table.copy()

    @property
    def slopes(self) -> pd.DataFrame:
        """For each of those, the least-squares line over the years: `intercept`, `slope`, its `se`
        and `pvalue`, and the number of `years` behind it.
        """
        return self._slopes.copy()

    def plot(self) -> "Figure":
        """Draw the range and θ by year, with their lines."""
        from spatialreg_env.plot.extremes import plot_trend

        return plot_trend(self)

    def __str__(self) -> str:
        tables = [
            own.to_string(float_format="{:.4g}".format, na_rep="")
            for own in (self._table, self._slopes)
        ]
        return "\n\n".join(filter(None, [*tables, notes_section(self.notes)]))


def trend(
    data: pd.DataFrame,
    *,
    by: str = "year",
    distances: Sequence[float] | None = None,
    span: float = 0.75,
    **options: Any,
) -> DependenceTrend:
    """Fit a max-stable model to each year alone, and a line through its parameters and its θ.

    Parameters
    ----------
    by
        A numeric column, such as the year.
    distances
        Where to read θ; by default the quartiles of the stations' distances. For an anisotropic
        model θ is averaged over directions.
    span
        For the version without a model: loess through Smith's estimates of θ against distance.
    options
        For `max_stable`.
    """
    years = numbers_in(require_frame(data), by)
    if np.isnan(years).any():
        raise DataError(
            f"{by} is missing in {which_rows(data.index[np.isnan(years)])}. Fill it, or drop those "
            "rows."
        )
    if not 0 < number("span", span) <= 1:
        raise OptionError(
            "span= is the share of the pairs behind each point of the curve: above 0, at most 1."
        )
    fits, notes = {}, []
    for year in np.unique(data[by]).tolist():
        with recorded() as said:
            try:
                fits[year] = max_stable(data[years == year], **options)
            except DataError as error:
                notes.append(f"{year:g} is left out. {error}")
        notes += [f"{year:g}: {message}" for message, _ in said]
    if len(fits) < 3:
        raise DataError(
            " ".join([f"A trend needs three or more values of {by} with a fit.", *notes[:1]])
        )
    if distances is None:
        lengths = np.linalg.norm(next(iter(fits.values()))._search.lags, axis=1)
        distances = [float(f"{own:.2g}") for own in np.quantile(lengths, [0.25, 0.5, 0.75])]
    at = tuple(
        dict.fromkeys(
            number("distances", own, above=0) for own in np.atleast_1d(distances).tolist()
        )
    )
    table = pd.DataFrame.from_dict(
        {year: _row(fit, at, span) for year, fit in fits.items()}, orient="index"
    ).rename_axis(by)
    # A parameter on its bound or not identified has no value to follow.
    followed = {
        n: table[n].where(table[f"{n}_se"].notna()) if f"{n}_se" in table else table[n]
        for n in table
        if n != "blocks" and not n.endswith("_se")
    }
    slopes = pd.DataFrame.from_dict(
        {name: _line(own.dropna()) for name, own in followed.items()}, orient="index"
    )
    if notes:
        warn(" ".join(notes), FitWarning)
    return DependenceTrend(at, tuple(notes), fits, table, slopes)


def _row(fit: MaxStableFit, distances: tuple[float, ...], span: float) -> dict[str, float]:
    row: dict[str, float] = {"blocks": fit.blocks}
    for name in fit._search.free:
        row |= {name: fit.params[name], f"{name}_se": fit.bse[name]}
    pairs = Pairs.of(fit._maxima, None, FEWEST_SHARED)
    theta = estimates(fit._maxima, pairs, "smith")[0]
    row |= {
        f"theta_{own:g}": float(fit.theta(own, np.arange(0, 180, 15)).mean()) for own in distances
    }
    return row | {f"loess_{own:g}": loess(pairs.distances, theta, own, span) for own in distances}


def loess(x: Array, y: Array, at: float, span: float) -> float:
    """A local quadratic with tricube weights (Cleveland 1979), as in R; NaN beyond the data."""
    nearest = int(span * len(x) + 1e-5)
    if nearest < 5 or not x.min() <= at <= x.max():
        return np.nan
    t = (x - at) / np.sort(np.abs(x - at))[nearest - 1]
    root = np.maximum(1 - np.abs(t) ** 3, 0) ** 1.5
    return float(np.linalg.lstsq(np.vander(t, 3) * root[:, None], y * root, rcond=None)[0][2])


def _line(values: pd.Series) -> dict[str, float]:
    if len(values) < 3:
        return dict.fromkeys(("intercept", "slope", "se", "pvalue"), np.nan) | {
            "years": len(values)
        }
    line = stats.linregress(values.index, values)
    return {
        "intercept": line.intercept,
        "slope": line.slope,
        "se": line.stderr,
        "pvalue": line.pvalue,
        "years": len(values),
    }

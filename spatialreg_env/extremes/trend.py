"""Whether extremes come to coincide more widely over the years (Muñiz 2013, chapter 5)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from spatialreg_env._common import Array, Printable, notes_section, unwrap
from spatialreg_env._parallel import recorded
from spatialreg_env.data.table import numbers_in, require_frame
from spatialreg_env.errors import DataError, FitWarning, OptionError, number, warn, which_rows
from spatialreg_env.extremes.estimators import FEWEST_SHARED, estimate_theta
from spatialreg_env.extremes.max_stable import max_stable
from spatialreg_env.extremes.max_stable_result import MaxStableFit
from spatialreg_env.extremes.pairs import Pairs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class DependenceTrend(Printable):
    """A dependence trend says whether extremes have come to occur together more widely.

    It is the result of `extremes.trend`, and says nothing of the level of the extremes. `table` has
    each year's estimates, `slopes` the lines through them, and `fits` the models. `plot()` draws
    them.

    Attributes
    ----------
    distances
        The distances at which the extremal coefficient was read.
    notes
        What the fits warned of, and which years were left out.
    """

    distances: tuple[float, ...]
    notes: tuple[str, ...]
    _fits: dict[float, MaxStableFit]
    _table: pd.DataFrame
    _slopes: pd.DataFrame

    @property
    def fits(self) -> dict[float, MaxStableFit]:
        """This dictionary holds the max-stable fit of each year."""
        return dict(self._fits)

    @property
    def table(self) -> pd.DataFrame:
        """This table has a row of estimates for each year.

        It has the `blocks`, each free parameter with its error (`range`, `range_se`), and θ at each
        distance from the model (`theta_5000`) and from loess (`loess_5000`).
        """
        return self._table.copy()

    @property
    def slopes(self) -> pd.DataFrame:
        """This table has the least-squares line of each estimate over the years.

        Its columns are `intercept`, `slope`, its `se` and `pvalue`, and the number of `years`
        behind it.
        """
        return self._slopes.copy()

    def plot(self) -> "Figure":
        """Draw the range and the extremal coefficient by year, with their lines.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which `savefig` writes to a file.
        """
        from spatialreg_env.plot.extremes import plot_trend

        sites = unwrap(next(iter(self._fits.values()))).maxima.network.sites
        return plot_trend(
            self._table,
            self._slopes,
            self.distances,
            sites.distance_unit,
            is_synthetic=sites.are_synthetic,
        )

    def __str__(self) -> str:
        tables = [
            table.to_string(float_format="{:.4g}".format, na_rep="")
            for table in (self._table, self._slopes)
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
    """Test whether extremes have come to occur together more widely over the years.

    A max-stable model is fitted to each year alone, and then a line through its parameters and its
    extremal coefficient θ. That says nothing of the level of the extremes, for which there is
    `gev`.

    Parameters
    ----------
    data
        The maxima, with several blocks in each of three or more years, as from `block_maxima`.
    by
        The numeric column that tells the years apart.
    distances
        The distances at which θ is read, in the unit of the coordinates. By default they are the
        quartiles of the stations' distances. For an anisotropic model, θ is averaged over
        directions.
    span
        The share of the pairs behind each point of a loess curve through Smith's estimates, which
        gives θ without a model.
    **options
        Any arguments of `max_stable`, such as `value`, `model`, `margins` and `coords`.

    Returns
    -------
    DependenceTrend
        It has the estimates by year in `table`, the lines in `slopes`, the `fits`, and `plot()`.

    Examples
    --------
    >>> import pandas as pd
    >>> import spatialreg_env as sre
    >>> sites = pd.DataFrame({"x": [0, 1, 3, 4, 7, 9], "y": [0, 5, 2, 8, 1, 6]})
    >>> maxima = sre.extremes.simulate(
    ...     sites, 90, model="smith", params={"cov": 9}, seed=0, coords=("x", "y")
    ... )
    >>> maxima["year"] = 2001 + maxima["block"] // 30
    >>> result = sre.extremes.trend(
    ...     maxima, model="smith", isotropic=True, margins="frechet", coords=("x", "y")
    ... )
    >>> result.table["cov"].round().to_dict()
    {2001: 10.0, 2002: 9.0, 2003: 10.0}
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
    fits: dict[float, MaxStableFit] = {}
    notes = []
    for year in np.unique(data[by]).tolist():
        with recorded() as warnings:
            try:
                fits[year] = max_stable(data[years == year], **options)
            except DataError as error:
                notes.append(f"{year:g} is left out. {error}")
        notes += [f"{year:g}: {message}" for message, _ in warnings]
    if len(fits) < 3:
        raise DataError(
            " ".join([f"A trend needs three or more values of {by} with a fit.", *notes[:1]])
        )
    if distances is None:
        lengths = np.linalg.norm(unwrap(next(iter(fits.values()))).space.lags, axis=1)
        distances = [
            float(f"{quartile:.2g}") for quartile in np.quantile(lengths, [0.25, 0.5, 0.75])
        ]
    checked = [
        number("distances", distance, above=0) for distance in np.atleast_1d(distances).tolist()
    ]
    distances = tuple(dict.fromkeys(checked))
    rows = {year: _year_row(fit, distances, span) for year, fit in fits.items()}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(by)
    if notes:
        warn(" ".join(notes), FitWarning)
    return DependenceTrend(distances, tuple(notes), fits, table, _slopes(table))


def _year_row(fit: MaxStableFit, distances: tuple[float, ...], span: float) -> dict[str, float]:
    model = unwrap(fit)
    row: dict[str, float] = {"blocks": fit.blocks}
    for name in model.space.free:
        row[name] = fit.params[name]
        row[f"{name}_se"] = fit.bse[name]
    for distance in distances:
        row[f"theta_{distance:g}"] = float(
            fit.theta(distance, direction=np.arange(0, 180, 15)).mean()
        )
    pairs = Pairs.of(model.maxima, fewest_blocks=FEWEST_SHARED)
    theta, _ = estimate_theta(model.maxima, pairs, "smith")
    for distance in distances:
        row[f"loess_{distance:g}"] = loess(pairs.distances, theta, distance, span)
    return row


def loess(x: Array, y: Array, at: float, span: float) -> float:
    """A local quadratic with tricube weights (Cleveland 1979), as in R; NaN beyond the data."""
    nearest = int(span * len(x) + 1e-5)
    if nearest < 5 or not x.min() <= at <= x.max():
        return np.nan
    t = (x - at) / np.sort(np.abs(x - at))[nearest - 1]
    root_weights = np.maximum(1 - np.abs(t) ** 3, 0) ** 1.5
    columns = np.vander(t, 3) * root_weights[:, None]
    _, _, intercept = np.linalg.lstsq(columns, y * root_weights, rcond=None)[0]
    return float(intercept)


def _slopes(table: pd.DataFrame) -> pd.DataFrame:
    """A least-squares line over the years for each estimate in the table."""
    lines = {}
    for name, values in table.drop(columns="blocks").items():
        if name.endswith("_se"):
            continue
        if f"{name}_se" in table:
            # A parameter on its bound or not identified has no value to follow.
            values = values[table[f"{name}_se"].notna()]
        values = values.dropna()
        if len(values) < 3:
            lines[name] = [np.nan, np.nan, np.nan, np.nan, len(values)]
        else:
            line = stats.linregress(values.index, values)
            lines[name] = [line.intercept, line.slope, line.stderr, line.pvalue, len(values)]
    columns = ["intercept", "slope", "se", "pvalue", "years"]
    return pd.DataFrame.from_dict(lines, orient="index", columns=columns)

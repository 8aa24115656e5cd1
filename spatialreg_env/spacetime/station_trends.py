"""Whether each station of a network is rising or falling."""

from collections.abc import Sequence

import geopandas
import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.multitest import multipletests

from spatialreg_env.data.rows import is_synthetic
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import (
    DataWarning,
    FitWarning,
    OptionError,
    TooLargeError,
    choose,
    count,
    probability,
    some,
    warn,
)
from spatialreg_env.reading.network import of_variable
from spatialreg_env.space.crs import CRSLike
from spatialreg_env.spacetime.kendall import Record, Trend, kendall_score, kendall_trend
from spatialreg_env.spacetime.station_records import Stations, read_stations

# Five readings make ten pairs, the fewest among which any order is significant at 5 %.
_LEAST_READINGS, _LEAST_PAIRS, _LEAST_MEASURED = 5, 10, 3
# Their slopes take 400 MB while they are sorted. It is 5,000 readings in one season.
_MOST_PAIRS = 12_500_000


def trends(
    series: pd.DataFrame,
    *,
    value: str = "value",
    time: str = "time",
    station: str | None = None,
    seasonal: bool | str = False,
    serial: bool = False,
    confidence: float = 0.95,
    variable: object = None,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> pd.DataFrame:
    """Test whether each station is rising or falling, and estimate how fast.

    This is the Mann-Kendall test with Sen's slope. They need no particular distribution, resist
    outliers and allow for non-detects. A station needs five readings, of which three are measured
    values.

    Parameters
    ----------
    series
        A table with a row per reading, as from `read_series`. Places are not needed.
    value
        The column of readings.
    time
        The column of times, as dates or as years.
    station
        The column of the stations' names. By default it is "station". Without that column each
        place is a station, and without places too the whole table is one.
    seasonal
        With True or "month", each month is compared only with the same month of other years.
        "season" does so for December to February, March to May and so on.
    serial
        Whether to widen the intervals and raise the p-values where successive readings are alike,
        as daily and monthly ones usually are.
    confidence
        The level of the slope's interval. `trend` is "rising" or "falling" if `pvalue_adjusted` is
        under one minus this.
    variable
        The variable to take, if the series has several in its column `variable`.
    coords
        The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    DataFrame
        Each station has a row, with `n`, `non_detects`, `s`, `tau`, the `slope` per year, its
        `lower` and `upper` ends, `pvalue`, `autocorrelation`, `pvalue_adjusted` (for testing many
        stations), `trend` and `note`. If the stations have places it is a GeoDataFrame, which
        `plot.trends` draws.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> table = sre.spacetime.trends(sre.datasets.wells_synthetic(), value="head", serial=True)
    >>> round(float(table["slope"].median()), 1)  # in metres a year
    -1.0
    """
    confidence = probability("confidence", confidence)
    if not isinstance(serial, bool | np.bool_):
        raise OptionError(f"serial={serial!r} cannot be used. Give True or False.")
    if isinstance(seasonal, bool | np.bool_):
        seasons = "month" if seasonal else None
    else:
        seasons = choose("seasonal", seasonal, ("month", "season"))
    series, name, unit = of_variable(require_frame(series, "series"), value, variable)
    stations = read_stations(series, value, time, station, seasons, coords, crs)
    _refuse_long_records(stations)
    results, notes = zip(
        *(_test(record, confidence, serial) for record in stations.records), strict=True
    )
    table = pd.DataFrame(list(results), index=stations.names).drop(columns="step")
    table.insert(0, "n", [len(record.years) for record in stations.records])
    table.insert(1, "non_detects", [int(record.below.sum()) for record in stations.records])
    table = _with_verdicts(table, confidence).assign(note=notes)
    _warn_of_untested(table)
    if not serial:
        _warn_of_serial_correlation(table[table["autocorrelation"].notna()])
    if is_synthetic(series):
        table["synthetic"] = True
    if stations.places is not None:
        table = geopandas.GeoDataFrame(table, geometry=stations.places)
    table.attrs = {"quantity": name, "units": {"slope": f"{unit} per year"} if unit else {}}
    return table


def _refuse_long_records(stations: Stations) -> None:
    for name, record in zip(stations.names, stations.records, strict=True):
        if (np.bincount(record.seasons) ** 2).sum() / 2 > _MOST_PAIRS:
            raise TooLargeError(
                f"Station {name} has {len(record.years):,} readings, too many to compare in pairs, "
                "and readings so frequent are seldom independent. Take monthly medians first, as "
                "with series.groupby(['station', pandas.Grouper(key='time', freq='MS')])"
                "['value'].median().reset_index(), and give seasonal=True. With non-detects, "
                "keep one reading a week instead, with its flag."
            )


def _test(record: Record, confidence: float, serial: bool) -> tuple[Trend, str]:
    """A station's trend, and what is missing or doubtful in it."""
    if len(record.years) < _LEAST_READINGS:
        return Trend(), f"Fewer than {_LEAST_READINGS} readings"
    if (~record.below & ~record.above).sum() < _LEAST_MEASURED:
        return Trend(), f"Fewer than {_LEAST_MEASURED} measured values"
    score = kendall_score(record)
    if score.pairs < _LEAST_PAIRS:
        return Trend(), f"Fewer than {_LEAST_PAIRS} pairs of one season in different years"
    trend = kendall_trend(record, score, confidence, serial)
    notes = []
    if not np.isfinite([trend.lower, trend.upper]).all():
        notes.append("Too little information to bound the slope")
    elif np.ptp(record.years) < 1:
        notes.append("Under a year of readings, so a trend may be the season's")
    if trend.step:
        notes.append(
            f"Values go in steps of {trend.step:.3g}, so go by the interval, not the slope"
        )
    if np.isnan(trend.autocorrelation):
        notes.append("The steps hide whether successive readings are alike")
    return trend, ". ".join(notes)


def _with_verdicts(table: pd.DataFrame, confidence: float) -> pd.DataFrame:
    """Adjust for the false discovery rate, among the stations that were tested."""
    tested = table["pvalue"].notna().to_numpy()
    adjusted = np.full(len(table), np.nan)
    if tested.any():
        adjusted[tested] = multipletests(table["pvalue"][tested], method="fdr_bh")[1]
    verdicts = np.select(
        [~tested, adjusted >= 1 - confidence, table["s"] > 0],
        ["not tested", "unclear", "rising"],
        "falling",
    )
    return table.assign(pvalue_adjusted=adjusted, trend=verdicts)


def _warn_of_untested(table: pd.DataFrame) -> None:
    untested = table.index[table["pvalue"].isna()]
    if len(untested):
        warn(
            f"Did not test {len(untested):,} of {count(len(table), 'station')} for lack of "
            f"readings ({some(untested)}). The column note says what each lacks.",
            DataWarning,
        )


def _warn_of_serial_correlation(tested: pd.DataFrame) -> None:
    """Warn if it is clear at one station, or in all together: short records hide it singly."""
    if tested.empty:
        return
    n, autocorrelation = tested["n"], tested["autocorrelation"]
    # Removing the bias of an autocorrelation also widens its scatter.
    z = autocorrelation * np.sqrt(n) / (1 + 4 / n)
    is_clear_at_one = z.max() > stats.norm.isf(0.025 / len(z))
    if is_clear_at_one or z.sum() / np.sqrt(len(z)) > stats.norm.isf(0.025):
        warn(
            f"Successive readings are alike, most clearly at station {z.idxmax()} "
            f"(autocorrelation {autocorrelation[z.idxmax()]:.2f}), so the p-values are too small "
            "and the intervals too narrow. Give serial=True to allow for that, and seasonal=True "
            "if there is a yearly cycle.",
            FitWarning,
        )

"""A long table of readings as a record for each station, which need not have a place."""

from collections.abc import Sequence
from typing import NamedTuple

import geopandas
import numpy as np
import pandas as pd
import shapely

from spatialreg_env._common import Array
from spatialreg_env.data.non_detects import non_detects, over_range, suspect_codes
from spatialreg_env.data.places import find_sites
from spatialreg_env.data.rows import complete_rows
from spatialreg_env.data.table import label_of, numbers_in, series_in
from spatialreg_env.decisions.limit_units import checked_unit
from spatialreg_env.errors import DataError, DataWarning, OptionError, count, some, warn
from spatialreg_env.reading.network import times_in
from spatialreg_env.reading.role_words import fits_role
from spatialreg_env.space.crs import CRSLike
from spatialreg_env.space.sites import Sites, place_codes
from spatialreg_env.spacetime.kendall import Record
from spatialreg_env.spacetime.periods import periods_of


class Stations(NamedTuple):
    """A record for each name. `places` is None if the series has no coordinates."""

    names: pd.Index
    records: list[Record]
    places: geopandas.GeoSeries | None


def read_stations(
    series: pd.DataFrame,
    value: str,
    time: str,
    station: str | None,
    seasons: str | None,
    coords: Sequence[str] | None,
    crs: "CRSLike | None",
) -> Stations:
    """Every station is kept, even one without a usable reading."""
    values, times = _values(series, value), times_in(series, time)
    sites = find_sites(series, coords, crs)
    codes, names = _station_codes(series, station, sites)
    missing = {value: np.isnan(values), time: times.isna(), station or "station": codes < 0}
    used = complete_rows(series.index, missing).used
    if station is None and "station" not in series:
        measures = [name for name in series if name == time or str(name).startswith(f"{value}_")]
        others = series.drop(columns=[value, *measures, *(coords or ())], errors="ignore")
        _warn_of_pooling(others[used], codes[used], has_places=sites is not None)
    readings = pd.DataFrame(
        {
            "station": codes[used],
            "years": _years(times[used], time),
            "values": values[used],
            "below": non_detects(series, value)[used],
            "above": over_range(series, value)[used],
            "seasons": _season_codes(times[used], seasons, time),
        }
    )
    # Repeats are no fresh evidence of a trend. A mean that includes a limit is itself a limit.
    merged = readings.groupby(["station", "years"], as_index=False).agg(
        {"values": "mean", "below": "any", "above": "any", "seasons": "first"}
    )
    if repeats := len(readings) - len(merged):
        warn(
            f"Averaged {count(repeats, 'reading')} with another of the same station and time.",
            DataWarning,
        )
    columns = [merged[name].to_numpy() for name in ("years", "values", "below", "above", "seasons")]
    starts = np.searchsorted(merged["station"], np.arange(1, len(names)))
    # The same season of two years is over half a year apart, and no two days of one season are.
    least_gap = 0.0 if seasons is None else 0.5
    records = [
        Record(years, levels, below, above, season_codes, least_gap)
        for years, levels, below, above, season_codes in zip(
            *(np.split(column, starts) for column in columns), strict=True
        )
    ]
    return Stations(names, records, None if sites is None else _places(sites, codes, names))


def _values(series: pd.DataFrame, value: str) -> Array:
    values = numbers_in(series, value)
    if len(codes := suspect_codes(values)):
        raise DataError(
            f"{value} has {some(map(label_of, codes))}, far from its other values. If that is a "
            "code for none, set it to NaN."
        )
    # A change of unit would pass for a trend.
    checked_unit(series, value)
    return values


def _station_codes(
    series: pd.DataFrame, station: str | None, sites: Sites | None
) -> tuple[Array, pd.Index]:
    """Without a column of stations each place is one, and without places the whole table is."""
    if station is not None or "station" in series:
        labels = series_in(series, station or "station")
    elif sites is not None:
        labels = pd.Series(place_codes(sites.xy)).mask(sites.missing)
    else:
        labels = pd.Series(0, series.index)
    codes, names = pd.factorize(labels)
    if station is None and "station" not in series:
        return codes, pd.RangeIndex(len(names), name="station")
    return codes, pd.Index(np.asarray(names), name="station")


def _warn_of_pooling(others: pd.DataFrame, codes: Array, has_places: bool) -> None:
    """Warn of columns, or levels of the index, that may name several stations within one."""
    index = others.index.to_frame(index=False)
    suspects = []
    for name, cells in [*others.items(), *index.items()]:
        is_named_so = fits_role(str(name), "station")
        is_text = pd.api.types.infer_dtype(cells) in ("string", "categorical", "mixed-integer")
        if not (is_named_so or (is_text and not has_places)):
            continue
        labels = pd.Series(pd.factorize(cells.map(label_of, na_action="ignore"))[0])
        distinct = labels.mask(labels < 0).groupby(codes).nunique()
        if distinct.max() > 1 and (is_named_so or distinct.sum() <= len(cells) / 2):
            suspects.append(name)
    if suspects:
        warn(
            f"Took {'each place' if has_places else 'the whole table'} as one station, though it "
            f"has several labels in {some(name or 'the index' for name in suspects)}. A difference "
            "between stations can pass for a trend, so name their column with station=. If it is "
            "one station, add a column station that says so.",
            DataWarning,
        )


def _years(times: pd.Index, column: str) -> Array:
    if isinstance(times, pd.DatetimeIndex):
        return ((times - times.min()) / pd.Timedelta(days=365.25)).to_numpy()
    years = times.to_numpy(dtype=float)
    if not np.isfinite(years).all():
        raise DataError(f"{column} has an infinite value. Correct it, or set it to NaN.")
    if years.min() < 1500 or years.max() > 2500:
        warn(
            f"{column} holds numbers that are not calendar years, so each slope is per unit of "
            f"{column}. For slopes per year, convert it with pandas.to_datetime.",
            DataWarning,
        )
    return years


def _season_codes(times: pd.Index, seasons: str | None, column: str) -> Array:
    if seasons is not None and not isinstance(times, pd.DatetimeIndex):
        raise OptionError(
            f"seasonal= needs dates, and {column} holds numbers. Convert it with "
            "pandas.to_datetime."
        )
    return periods_of(times, seasons)[0]


def _places(sites: Sites, codes: Array, names: pd.Index) -> geopandas.GeoSeries:
    known = ~sites.missing & (codes >= 0)
    places = pd.DataFrame(sites.xy[known], index=codes[known]).groupby(level=0)
    moved = places.nunique().max(axis=1) > 1
    if moved.any():
        warn(
            f"The readings of {count(int(moved.sum()), 'station')} "
            f"({some(names[moved.index[moved]])}) are from several places, of which the first is "
            "kept. A move can pass for a trend: if there was one, give each place its own name.",
            DataWarning,
        )
    xy = places.first().reindex(range(len(names))).to_numpy()
    points = np.where(np.isnan(xy[:, 0]), None, shapely.points(xy))
    return geopandas.GeoSeries(points, index=names, crs=sites.crs)

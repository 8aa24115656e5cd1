"""Telling a time series from a survey."""

from collections.abc import Mapping
from copy import deepcopy
from typing import NamedTuple

import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError
from spatialreg_env.reading.columns import ColumnReader, MissingCodes
from spatialreg_env.reading.roles import has_times
from spatialreg_env.reading.series_table import SeriesOptions, SeriesReader
from spatialreg_env.reading.sheet import RawTable

# A survey may come back to its places a few times.
_FEWEST_TIMES = 6


class SeriesExtent(NamedTuple):
    """The size of a series. It has no `period` if its dates may have the day or the month first."""

    readings: int
    stations: int
    times: int
    period: tuple[pd.Timestamp, pd.Timestamp] | None


def series_extent(
    table: RawTable, coordinates: Mapping[str, Array], missing: MissingCodes, decimal: str | None
) -> SeriesExtent | None:
    """Measure a table as a series, if it reads as one and most stations have many times."""
    if not has_times(list(table.columns), None):
        return None
    for dayfirst in (None, True):
        reader = ColumnReader(deepcopy(table), missing, decimal)
        options = SeriesOptions(dayfirst=dayfirst, over_range="limit")
        try:
            readings = SeriesReader(reader, options, coordinates).readings()
        except DataError as error:
            if "dayfirst" in str(error):
                continue
            return None
        readings = readings[readings["value"].notna()]
        times = readings["time"]
        if not times.groupby(readings["station"]).nunique().median() >= _FEWEST_TIMES:
            return None
        period = None if dayfirst else (times.min(), times.max())
        return SeriesExtent(len(readings), readings["station"].nunique(), times.nunique(), period)
    return None

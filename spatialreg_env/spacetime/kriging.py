"""Kriging in space and time together (Mendoza and Herrera 2010)."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialreg_env._common import notes_section, paragraphs
from spatialreg_env.data.table import label_of, series_in
from spatialreg_env.errors import DataError, OptionError, count, some, whole_number
from spatialreg_env.geostat.interpolator import Interpolator
from spatialreg_env.geostat.scores import candidates_text
from spatialreg_env.mapping.maps import predict_map
from spatialreg_env.reading.network import times_in
from spatialreg_env.reading.roles import listed
from spatialreg_env.space.crs import CRSLike
from spatialreg_env.spacetime.kriging_model import (
    SpaceTimeKrigingModel,
    SpaceTimeOptions,
    fit_space_time,
)
from spatialreg_env.spacetime.models import SpaceTimeModel
from spatialreg_env.spacetime.readings import Clock, Readings
from spatialreg_env.spacetime.sample_variogram import SpaceTimeVariogram

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NEIGHBOURS = 500


class SpaceTimeKriging(Interpolator[SpaceTimeKrigingModel]):
    """The result of `spacetime.krige`. New rows need the column of times too."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What the fit warned of."""
        return self._inner.notes

    @property
    def model(self) -> SpaceTimeModel:
        """The model in use."""
        return self._inner.field.model

    @property
    def variogram(self) -> SpaceTimeVariogram:
        """The sample variogram of the drift's residuals."""
        return SpaceTimeVariogram(self._inner.variogram)

    @property
    def candidates(self) -> pd.DataFrame:
        """The models that were fitted, best first, scored with readings and places left out."""
        return self._inner.candidates.copy()

    def maps(self, grid: pd.DataFrame, times: object, **options: Any) -> dict[str, xr.Dataset]:
        """`predict_map` at each of some times, by name, as `plot.maps` takes them."""
        column, maps = self._inner.readings.clock.column, {}
        for time in listed(times):
            name = label_of(time).removesuffix(" 00:00:00")
            maps[name] = predict_map(self, grid.assign(**{column: time}), **options)
        return maps

    def hydrograph(
        self,
        station: Hashable | pd.DataFrame,
        times: object = None,
        *,
        interval: float = 0.9,
        limit: float | None = None,
    ) -> pd.DataFrame:
        """`predict` over time at a station, given by its name or as a table of one row.

        By default at 200 times over the whole series. For covariates that change with time, pass
        a table of times and covariates to `predict` instead.
        """
        if isinstance(station, pd.DataFrame) and len(station) != 1:
            raise OptionError("Give the name of a station, or a table with one row.")
        rows = station if isinstance(station, pd.DataFrame) else self._rows_of(station)
        column, covariates = (
            self._inner.readings.clock.column,
            self._inner.trend.spec.formula.covariates,
        )
        changing = [
            name
            for name in covariates
            if name != column and name in rows and rows[name].nunique() > 1
        ]
        if changing:
            raise DataError(
                f"{some(changing)} changes over time at {station}, so it is unknown between the "
                "readings. Pass a table of times and its values to predict()."
            )
        if times is None:
            known = times_in(self._inner.data, column)
            evenly_spaced = pd.date_range if isinstance(known, pd.DatetimeIndex) else np.linspace
            times = evenly_spaced(known.min(), known.max(), 200)
        index = times_in(pd.DataFrame({column: listed(times)}), column).rename(column)
        new = rows.iloc[np.zeros(len(index), dtype=int)].assign(**{column: index})
        return self.predict(new, interval=interval, limit=limit).set_axis(index)

    def plot(self, kind: str = "marginal", *, stations: object = None) -> "Figure":
        """Draw the variogram with the model, "marginal" or as a "surface"; or the hydrographs of
        some `stations`.
        """
        from spatialreg_env.plot.spacetime import Hydrograph, plot_hydrographs

        if stations is None:
            return self.variogram.plot(self.model, kind=kind)
        quantity, column = self._inner.quantity, self._inner.readings.clock.column
        hydrographs = []
        for station in listed(stations):
            rows, measured = self._rows_of(station), None
            if quantity.name in rows:
                measured = rows[quantity.name].set_axis(times_in(rows, column))
            hydrographs.append(Hydrograph(str(station), self.hydrograph(station), measured))
        return plot_hydrographs(
            hydrographs, quantity.name, quantity.unit, is_synthetic=quantity.is_synthetic
        )

    def summary(self) -> str:
        """The drift, the model, and how it was chosen."""
        drift, readings = self._inner.trend, self._inner.readings
        neighbors = self._inner.options.neighbors
        samples = (
            f"{count(drift.nobs, 'reading')} at {count(readings.wells.max() + 1, 'place')}, using "
            + (f"{neighbors} neighbours" if neighbors else "all")
        )
        if readings.sites.distance_unit:
            samples += f"; distances in {readings.sites.distance_unit}"
        if readings.clock.unit:
            samples += f"; times in {readings.clock.unit}s"
        return paragraphs(
            f"Space-time kriging: {drift.formula}\n{samples}\n{replace(self.model, notes=())}",
            candidates_text(self._inner.candidates),
            notes_section((*drift.sample.notes, *drift.design.notes, *self.notes)),
        )

    def __str__(self) -> str:
        return self.summary()

    def _rows_of(self, station: Hashable) -> pd.DataFrame:
        data = self._inner.data
        names = series_in(data, self._inner.options.station).map(label_of)
        is_station = (names == label_of(station)).to_numpy()
        if not is_station.any():
            raise OptionError(
                f"There is no station {station!r}. There are: {some(names.unique())}."
            )
        return data[is_station]


def krige(
    formula: str,
    data: pd.DataFrame,
    *,
    time: str = "time",
    time_unit: str | None = None,
    model: SpaceTimeModel | str | None = None,
    neighbors: int | None = None,
    station: str | None = None,
    time_lags: Sequence[float] | None = None,
    cutoff: float | None = None,
    width: float | None = None,
    shift: float = 0.0,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> SpaceTimeKriging:
    """Krige readings in space and time, about a drift such as "head ~ x + y + time".

    Parameters
    ----------
    model
        A `ProductSum`, `Separable` or `Metric`; "product_sum", "separable" or "metric" to fit one;
        or by default the best of all at predicting what is left out.
    neighbors
        Use only so many readings for each target: 64, say. Needed beyond 8,000 readings.
    station
        The column that names the places, for hydrographs; by default "station".
    time, time_unit, time_lags, cutoff, width
        As in `spacetime.variogram`.
    shift, coords, crs
        As in `lm`.
    """
    if neighbors is not None:
        neighbors = whole_number("neighbors", neighbors, least=1)
        if neighbors > _MOST_NEIGHBOURS:
            raise OptionError(
                f"neighbors= can be at most {_MOST_NEIGHBOURS}. Leave it out to use all readings."
            )
    readings = Readings.of(formula, data, Clock.of(data, time, time_unit), shift, coords, crs)
    options = SpaceTimeOptions(model, neighbors, station or "station", time_lags, cutoff, width)
    return SpaceTimeKriging(fit_space_time(readings, options))

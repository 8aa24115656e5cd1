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
    """Space-time kriging predicts at any place and time, and is the result of `spacetime.krige`.

    It has `predict()` and `simulate()`, whose new rows need the column of times too, and `maps()`
    and `hydrograph()`. `model`, `variogram`, `candidates`, `summary()` and `plot()` describe the
    fit.
    """

    @property
    def notes(self) -> tuple[str, ...]:
        """These notes repeat what the fit warned of."""
        return self._inner.notes

    @property
    def model(self) -> SpaceTimeModel:
        """This is the space-time model in use."""
        return self._inner.field.model

    @property
    def variogram(self) -> SpaceTimeVariogram:
        """This is the sample variogram of the drift's residuals."""
        return SpaceTimeVariogram(self._inner.variogram)

    @property
    def candidates(self) -> pd.DataFrame:
        """This table has the fitted models, best first, scored on left-out readings and places."""
        return self._inner.candidates.copy()

    def maps(self, grid: pd.DataFrame, times: object, **options: Any) -> dict[str, xr.Dataset]:
        """Make a map for each of some times.

        Parameters
        ----------
        grid
            The result of `grid`, or any regularly spaced points, with the model's covariates.
        times
            One time or a list of them, as dates or numbers like those of the readings.
        **options
            Any arguments of `predict_map`, such as `limit` and `interval`.

        Returns
        -------
        dict
            The result of `predict_map` under each time's name, which is what `plot.maps` takes.
        """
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
        """Predict the course over time at one station.

        For covariates that change with time, pass a table of times and covariates to `predict`
        instead.

        Parameters
        ----------
        station
            The station's name, or a table of one row with any place and its covariates.
        times
            The times to predict at. By default there are 200, spread over the whole series.
        interval
            The probability with which a new reading falls between `lower` and `upper`.
        limit
            A limit in measured units. It adds `p_exceed`, the probability that a reading exceeds
            it.

        Returns
        -------
        DataFrame
            Each time has a row, with `mean`, `se`, `sd`, `lower` and `upper`, in measured units.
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
        """Draw the variogram with the model, or the hydrographs of some stations.

        Parameters
        ----------
        kind
            It is "marginal" for the variograms in space and in time, or "surface" for both
            together.
        stations
            The names of stations, whose hydrographs are then drawn in place of the variogram.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which `savefig` writes to a file.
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
        """Describe the model.

        Returns
        -------
        str
            The drift, the model and how it was chosen, ready to print.
        """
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
    """Krige readings in space and time together, so that each date borrows from the others.

    Parameters
    ----------
    formula
        The response and its drift, such as `"head ~ x + y + time"`.
    data
        A table with a row per reading, with its place and time.
    time
        The column of times, as dates or numbers.
    time_unit
        The unit in which dates are counted: "hour", "day", "week", "month" or "year". Lags and
        ranges are in it, and in a formula the column counts it from the first reading. Times that
        are numbers need none.
    model
        A `ProductSum`, `Separable` or `Metric`; or "product_sum", "separable" or "metric" to fit
        one. By default it is the best of all at predicting what is left out.
    neighbors
        The number of readings to use for each target, such as 64. By default all are used, which is
        possible for up to 8,000.
    station
        The column that names the places, for hydrographs. By default it is "station".
    time_lags
        The time lags of the sample variogram. A pair counts at a lag if it is within half the lags'
        smallest spacing of it. By default they are multiples of the usual time between a place's
        readings, out to a third of a long series.
    cutoff
        The largest distance of the sample variogram, in the unit of the coordinates. By default it
        is a third of the diagonal of the places' bounding box.
    width
        The width of its bins of distance, which by default is a fifteenth of the cutoff.
    shift
        A constant, in the samples' unit, that is added before any transform to get past zeros, and
        is taken off in predictions.
    coords
        The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    SpaceTimeKriging
        The model, with `predict()`, whose rows need a time too, `maps()`, `hydrograph()`,
        `summary()` and `plot()`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> space = sre.VariogramModel("exponential", psill=30, range=5000)
    >>> time = sre.VariogramModel("exponential", psill=1, range=4)
    >>> model = sre.spacetime.ProductSum(space, time, k=0.1, nugget=0.1)
    >>> wells = sre.datasets.wells_synthetic().query("time < '2010'")
    >>> fit = sre.spacetime.krige("head ~ x + time", wells, time_unit="year", model=model)
    >>> fit.hydrograph("W07", ["2008-09-01"])["mean"].round().tolist()
    [1786.0]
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

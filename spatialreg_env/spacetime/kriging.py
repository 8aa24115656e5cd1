"""Kriging in space and time together (Mendoza and Herrera 2010)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, notes_section
from spatialreg_env.data.table import label_of, series_in
from spatialreg_env.errors import (
    DataError,
    FitError,
    FitWarning,
    OptionError,
    PredictionWarning,
    count,
    some,
    warn,
    which_rows,
    whole_number,
)
from spatialreg_env.geostat.interpolator import Interpolator, refuse_too_many
from spatialreg_env.geostat.selection import candidates_text
from spatialreg_env.geostat.solver import jitter_note
from spatialreg_env.mapping.maps import predict_map
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.predictor import Residuals
from spatialreg_env.reading.network import times_in
from spatialreg_env.reading.roles import listed
from spatialreg_env.spacetime.models import Metric, SpaceTimeModel
from spatialreg_env.spacetime.readings import Clock, Readings
from spatialreg_env.spacetime.sample_variogram import SpaceTimeVariogram, binned
from spatialreg_env.spacetime.selection import choose_model, misfit_notes
from spatialreg_env.spacetime.solvers import Global, Local

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NEIGHBOURS = 500


@dataclass(frozen=True)
class _Options:
    model: Any
    neighbors: int | None
    station: str | None
    time_lags: Any
    cutoff: float | None
    width: float | None


@dataclass(frozen=True, repr=False, eq=False)
class SpaceTimeKriging(Interpolator):
    """The result of `spacetime.krige`. New rows need the column of times too."""

    notes: tuple[str, ...]
    _solver: Global | Local
    _options: _Options
    _sample_variogram: SpaceTimeVariogram | None
    _candidates: pd.DataFrame

    @property
    def model(self) -> SpaceTimeModel:
        """The model in use."""
        return self._solver.model

    @cached_property
    def variogram(self) -> SpaceTimeVariogram:
        """The sample variogram of the drift's residuals."""
        own = self._options
        return self._sample_variogram or binned(
            self._solver.readings, own.time_lags, own.cutoff, own.width
        )

    @property
    def candidates(self) -> pd.DataFrame:
        """The models that were fitted, best first, scored with readings and places left out."""
        return self._candidates.copy()

    def maps(self, grid: pd.DataFrame, times: Any, **options: Any) -> dict[str, Any]:
        """`predict_map` at each of some times, by name, as `plot.maps` takes them."""
        return {
            label_of(own).removesuffix(" 00:00:00"): predict_map(
                self, grid.assign(**{self._clock.column: own}), **options
            )
            for own in listed(times)
        }

    def hydrograph(
        self, station: Any, times: Any = None, *, interval: float = 0.9, limit: float | None = None
    ) -> pd.DataFrame:
        """`predict` over time at a station, given by its name or as a table of one row.

        By default at 200 times over the whole series. For covariates that change with time, pass
        a table of times and covariates to `predict` instead.
        """
        rows, column = (
            station if isinstance(station, pd.DataFrame) else self._rows_of(station),
            self._clock.column,
        )
        if isinstance(station, pd.DataFrame) and len(rows) != 1:
            raise OptionError("Give the name of a station, or a table with one row.")
        if changing := [
            n
            for n in self.trend._spec.formula.covariates
            if n != column and n in rows and rows[n].nunique() > 1
        ]:
            raise DataError(
                f"{some(changing)} changes over time at {station}, so it is unknown between the "
                "readings. Pass a table of times and its values to predict()."
            )
        if times is None:
            known = times_in(self._data, column)
            space = pd.date_range if isinstance(known, pd.DatetimeIndex) else np.linspace
            times = space(known.min(), known.max(), 200)
        times = times_in(pd.DataFrame({column: listed(times)}), column).rename(column)
        new = rows.iloc[np.zeros(len(times), dtype=int)].assign(**{column: times})
        return self.predict(new, interval=interval, limit=limit).set_axis(times)

    def plot(self, kind: str = "marginal", *, stations: Any = None) -> "Figure":
        """Draw the variogram with the model, "marginal" or as a "surface"; or the hydrographs of
        some `stations`.
        """
        from spatialreg_env.plot.spacetime import plot_hydrographs

        if stations is None:
            return self.variogram.plot(self.model, kind=kind)
        return plot_hydrographs(self, listed(stations))

    def summary(self) -> str:
        """The drift, the model, and how it was chosen."""
        readings, neighbors = self._solver.readings, self._options.neighbors
        units = {
            "distances": readings.sites.distance_unit,
            "times": self._clock.unit and f"{self._clock.unit}s",
        }
        heading = (
            f"Space-time kriging: {self.trend.formula}\n{count(self.trend.nobs, 'reading')} at "
            f"{count(readings.wells.max() + 1, 'place')}, using "
            f"{f'{neighbors} neighbours' if neighbors else 'all'}"
            + "".join(f"; {what} in {unit}" for what, unit in units.items() if unit)
        )
        table = candidates_text(self._candidates) if len(self._candidates) else ""
        notes = notes_section((*self.trend._sample.notes, *self.notes))
        return "\n\n".join(
            filter(None, [f"{heading}\n{replace(self.model, notes=())}", table, notes])
        )

    def __str__(self) -> str:
        return self.summary()

    @property
    def _clock(self) -> Clock:
        return self._solver.readings.clock

    @property
    def _data(self) -> pd.DataFrame:
        return self._solver.readings.data

    def _rows_of(self, station: Any) -> pd.DataFrame:
        names = series_in(self._data, self._options.station or "station").map(label_of)
        if not (own := (names == label_of(station)).to_numpy()).any():
            raise OptionError(
                f"There is no station {station!r}. There are: {some(names.unique())}."
            )
        return self._data[own]

    def _shown_with(self, grid: pd.DataFrame) -> Any:
        """The readings of about the map's time."""
        step = np.diff(np.unique(self._solver.readings.times)).min(initial=1)
        return (
            np.abs(self._solver.readings.times - self._clock.numbers(grid[:1])[0])
            <= max(step, 1) / 2
        )

    def _points(self, new: pd.DataFrame, for_samples: bool = False) -> tuple[Any, Array]:
        numeric = self.trend._data if new is self._data else self._clock.numeric(new)
        targets, places = self._targets(numeric, for_samples=for_samples)
        times = numeric[self._clock.column].to_numpy(dtype=float)
        if (timeless := np.isnan(times[targets.usable])).any():
            rows = new.index[targets.usable[timeless]]
            warn(
                f"No prediction for {count(len(rows), 'row')} without a time ({which_rows(rows)}).",
                PredictionWarning,
            )
        known = self._solver.readings.times
        if (np.abs(times - (known.min() + known.max()) / 2) > 1.5 * np.ptp(known)).any():
            warn(
                "Some times are further from the readings than the series is long. Check them.",
                PredictionWarning,
            )
        return replace(targets, usable=targets.usable[~timeless]), self._solver.located(
            places, times
        )

    def _predictive(self, eta: Array, variance: Array) -> Predictive:
        noise = np.full(len(eta), float(self.model.nugget))
        return Predictive(
            eta,
            np.zeros(len(eta)),
            variance,
            noise,
            transform=self.trend._sample.response.transform,
        )

    def _distribution(self, new: pd.DataFrame, *, for_samples: bool) -> Predictive:
        (targets, points), fit = self._points(new, for_samples), self.trend
        eta, variance = np.full((2, len(new)), np.nan)
        for block in targets.blocks(fit._design, fit._posterior.solution):
            kriged, variance[block.rows] = self._solver.predict(
                points[block.rows], block.matrix.dense
            )
            eta[block.rows] = block.offset + block.matrix.dot(fit._posterior.coef) + kriged
        return self._predictive(eta, variance)

    def _covariance_at(self, new: pd.DataFrame) -> Array:
        (targets, points), fit = self._points(new), self.trend
        return self._solver.covariance(
            points, targets.block(fit._design, fit._posterior.solution, targets.usable).matrix.dense
        )

    def _residuals(self) -> Residuals:
        errors, variances = self._solver.left_out(np.arange(self.trend.nobs))
        return Residuals(self.trend._sample.rows.series(errors / np.sqrt(variances), "residual"))

    def _left_out(self, folds: Array) -> Predictive | None:
        wells = self._solver.readings.wells
        within_places = len(np.unique(folds * (wells.max() + 1) + wells)) == folds.max() + 1
        if isinstance(self._solver, Local) and not within_places:
            return None
        errors, variances = self._solver.left_out(folds)
        return self._predictive(
            self.trend._sample.response.y - errors, np.maximum(variances - self.model.nugget, 0)
        )

    def _refit(self, rows: Array, *, keep: bool = False) -> "SpaceTimeKriging":
        spec = self.trend._spec
        readings = Readings.of(
            self.trend.formula,
            self._data.iloc[rows],
            self._clock,
            spec.shift,
            spec.coords,
            spec.crs,
        )
        return _build(
            readings,
            replace(self._options, model=self.model) if keep else self._options,
            checks=False,
        )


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
    crs: Any = None,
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
    if neighbors is not None and whole_number("neighbors", neighbors, least=1) > _MOST_NEIGHBOURS:
        raise OptionError(
            f"neighbors= can be at most {_MOST_NEIGHBOURS}. Leave it out to use all readings."
        )
    readings = Readings.of(formula, data, Clock.of(data, time, time_unit), shift, coords, crs)
    return _build(
        readings, _Options(model, neighbors and int(neighbors), station, time_lags, cutoff, width)
    )


def _build(readings: Readings, options: _Options, *, checks: bool = True) -> SpaceTimeKriging:
    size = readings.drift.nobs
    is_global = options.neighbors is None or options.neighbors >= size
    if is_global:
        refuse_too_many(size)
    model, sample, table = options.model, None, pd.DataFrame()
    try:
        if isinstance(model, SpaceTimeModel):
            _check_model(readings, model)
        else:
            sample = binned(readings, options.time_lags, options.cutoff, options.width)
            model, table = choose_model(readings, sample, model, is_global)
        solver = (
            Global(readings, model)
            if is_global
            else Local(readings, model, options.neighbors or size)
        )
    except np.linalg.LinAlgError as error:
        raise FitError("The kriging equations are singular. Give the model a nugget=.") from error
    notes = [*model.notes, *[jitter_note(solver.jitter)] * bool(solver.jitter)]
    notes += (
        [*_nested(readings, options.station or "station"), *misfit_notes(solver)] if checks else []
    )
    if notes:
        warn(" ".join(notes), FitWarning)
    return SpaceTimeKriging(readings.drift, tuple(notes), solver, options, sample, table)


def _check_model(readings: Readings, model: SpaceTimeModel) -> None:
    if (
        isinstance(model, Metric)
        and model.joint.name in ("spherical", "wave")
        and readings.places.shape[1] > 2
    ):
        raise OptionError(
            f"Over a continent the {model.joint.name} metric model is not valid. Use the "
            "exponential."
        )
    repeated = (
        pd.DataFrame({"well": readings.wells, "time": readings.times})
        .duplicated(keep=False)
        .to_numpy()
    )
    if model.nugget == 0 and repeated.any():
        raise DataError(
            "Some readings share a place and a time "
            f"({which_rows(readings.drift._sample.table.index[repeated])}), and would have to be "
            "equal. Give the model a nugget=, or average them."
        )


def _nested(readings: Readings, column: str) -> list[str]:
    if column not in readings.data:
        return []
    names = readings.data[column][readings.drift._sample.rows.used].reset_index(drop=True)
    shared = names[names.groupby(readings.wells).transform("nunique") > 1].unique()
    note = (
        f"Stations at one place count as one ({some(shared, 10)}). If they are nested wells in "
        "different layers, keep one layer, or put the layer in the formula."
    )
    return [note] * bool(len(shared))

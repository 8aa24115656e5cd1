"""Kriging in space and time together (Mendoza and Herrera 2010)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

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
from spatialreg_env.geostat.interpolator import InterpolationModel, Interpolator, refuse_too_many
from spatialreg_env.geostat.selection import candidates_text
from spatialreg_env.geostat.solver import jitter_note
from spatialreg_env.mapping.maps import predict_map
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.model import Residuals
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.reading.network import times_in
from spatialreg_env.reading.roles import listed
from spatialreg_env.regression.targets import block_of, blocks_of
from spatialreg_env.spacetime.models import Metric, SpaceTimeModel
from spatialreg_env.spacetime.readings import Clock, Readings
from spatialreg_env.spacetime.sample_variogram import SpaceTimeVariogram, binned
from spatialreg_env.spacetime.selection import choose_model, misfit_notes
from spatialreg_env.spacetime.solvers import Global, Local

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NEIGHBOURS = 500


@dataclass(frozen=True)
class TimedTargets(Targets):
    """Targets with the time of each, on the readings' clock."""

    times: Array

    def take(self, rows: slice | Array) -> Self:
        return replace(super().take(rows), times=self.times[rows])


@dataclass(frozen=True)
class _Options:
    model: Any
    neighbors: int | None
    station: str | None
    time_lags: Any
    cutoff: float | None
    width: float | None


@dataclass(frozen=True, repr=False, eq=False)
class SpaceTimeKrigingModel(InterpolationModel):
    """The model behind a `SpaceTimeKriging`."""

    notes: tuple[str, ...]
    solver: Global | Local
    options: _Options
    sample_variogram: SpaceTimeVariogram | None
    candidates: pd.DataFrame

    @property
    def model(self) -> SpaceTimeModel:
        """The model in use."""
        return self.solver.model

    @cached_property
    def variogram(self) -> SpaceTimeVariogram:
        """The sample variogram of the drift's residuals."""
        own = self.options
        return self.sample_variogram or binned(
            self.solver.readings, own.time_lags, own.cutoff, own.width
        )

    @property
    def clock(self) -> Clock:
        return self.solver.readings.clock

    @property
    def data(self) -> pd.DataFrame:
        return self.solver.readings.data

    def rows_of(self, station: Any) -> pd.DataFrame:
        names = series_in(self.data, self.options.station or "station").map(label_of)
        if not (own := (names == label_of(station)).to_numpy()).any():
            raise OptionError(
                f"There is no station {station!r}. There are: {some(names.unique())}."
            )
        return self.data[own]

    def rows_shown_with(self, grid: pd.DataFrame) -> Any:
        """The readings of about the map's time."""
        step = np.diff(np.unique(self.solver.readings.times)).min(initial=1)
        return (
            np.abs(self.solver.readings.times - self.clock.numbers(grid[:1])[0]) <= max(step, 1) / 2
        )

    def read_targets(self, new: pd.DataFrame, *, for_samples: bool) -> TimedTargets:
        numeric = self.trend.data if new is self.data else self.clock.numeric(new)
        targets = super().read_targets(numeric, for_samples=for_samples)
        times = numeric[self.clock.column].to_numpy(dtype=float)
        if (timeless := np.isnan(times[targets.usable])).any():
            rows = new.index[targets.usable[timeless]]
            warn(
                f"No prediction for {count(len(rows), 'row')} without a time ({which_rows(rows)}).",
                PredictionWarning,
            )
        known = self.solver.readings.times
        if (np.abs(times - (known.min() + known.max()) / 2) > 1.5 * np.ptp(known)).any():
            warn(
                "Some times are further from the readings than the series is long. Check them.",
                PredictionWarning,
            )
        usable = targets.usable[~timeless]
        return TimedTargets(targets.table, usable, targets.weights, targets.sites, times)

    def _points(self, targets: Targets) -> Array:
        assert isinstance(targets, TimedTargets)
        return self.solver.located(targets.places, targets.times)

    def _predictive(self, eta: Array, variance: Array) -> Predictive:
        noise = np.full(len(eta), float(self.model.nugget))
        return Predictive(
            eta,
            np.zeros(len(eta)),
            variance,
            noise,
            transform=self.trend.sample.response.transform,
        )

    def distribution_at(self, targets: Targets) -> Predictive:
        points, fit = self._points(targets), self.trend
        eta, variance = np.full((2, len(targets)), np.nan)
        for block in blocks_of(targets, fit.design, fit.posterior.solution):
            kriged, variance[block.rows] = self.solver.predict(
                points[block.rows], block.matrix.dense
            )
            eta[block.rows] = block.offset + block.matrix.dot(fit.posterior.coef) + kriged
        return self._predictive(eta, variance)

    def error_covariance(self, targets: Targets) -> Array:
        points, fit = self._points(targets), self.trend
        return self.solver.covariance(
            points,
            block_of(targets, fit.design, fit.posterior.solution, targets.usable).matrix.dense,
        )

    def spatial_residuals(self) -> Residuals:
        errors, variances = self.solver.left_out(np.arange(self.trend.nobs))
        return Residuals(self.trend.sample.rows.series(errors / np.sqrt(variances), "residual"))

    def left_out(self, folds: Array) -> Predictive | None:
        wells = self.solver.readings.wells
        within_places = len(np.unique(folds * (wells.max() + 1) + wells)) == folds.max() + 1
        if isinstance(self.solver, Local) and not within_places:
            return None
        errors, variances = self.solver.left_out(folds)
        return self._predictive(
            self.trend.sample.response.y - errors, np.maximum(variances - self.model.nugget, 0)
        )

    def refit(self, rows: Array, *, keep: bool = False) -> "SpaceTimeKrigingModel":
        spec = self.trend.spec
        readings = Readings.of(
            self.trend.formula,
            self.data.iloc[rows],
            self.clock,
            spec.shift,
            spec.coords,
            spec.crs,
        )
        return _build(
            readings,
            replace(self.options, model=self.model) if keep else self.options,
            checks=False,
        )


class SpaceTimeKriging(Interpolator[SpaceTimeKrigingModel]):
    """The result of `spacetime.krige`. New rows need the column of times too."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What the fit had to say about itself."""
        return self._inner.notes

    @property
    def model(self) -> SpaceTimeModel:
        """The model in use."""
        return self._inner.model

    @property
    def variogram(self) -> SpaceTimeVariogram:
        """The sample variogram of the drift's residuals."""
        return self._inner.variogram

    @property
    def candidates(self) -> pd.DataFrame:
        """The models that were fitted, best first, scored with readings and places left out."""
        return self._inner.candidates.copy()

    def maps(self, grid: pd.DataFrame, times: Any, **options: Any) -> dict[str, Any]:
        """`predict_map` at each of some times, by name, as `plot.maps` takes them."""
        return {
            label_of(own).removesuffix(" 00:00:00"): predict_map(
                self, grid.assign(**{self._inner.clock.column: own}), **options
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
            station if isinstance(station, pd.DataFrame) else self._inner.rows_of(station),
            self._inner.clock.column,
        )
        if isinstance(station, pd.DataFrame) and len(rows) != 1:
            raise OptionError("Give the name of a station, or a table with one row.")
        if changing := [
            n
            for n in self._inner.trend.spec.formula.covariates
            if n != column and n in rows and rows[n].nunique() > 1
        ]:
            raise DataError(
                f"{some(changing)} changes over time at {station}, so it is unknown between the "
                "readings. Pass a table of times and its values to predict()."
            )
        if times is None:
            known = times_in(self._inner.data, column)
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
        readings, neighbors = self._inner.solver.readings, self._inner.options.neighbors
        units = {
            "distances": readings.sites.distance_unit,
            "times": self._inner.clock.unit and f"{self._inner.clock.unit}s",
        }
        heading = (
            f"Space-time kriging: {self._inner.trend.formula}\n"
            f"{count(self._inner.trend.nobs, 'reading')} at "
            f"{count(readings.wells.max() + 1, 'place')}, using "
            f"{f'{neighbors} neighbours' if neighbors else 'all'}"
            + "".join(f"; {what} in {unit}" for what, unit in units.items() if unit)
        )
        table = candidates_text(self._inner.candidates) if len(self._inner.candidates) else ""
        notes = notes_section((*self._inner.trend.sample.notes, *self.notes))
        return "\n\n".join(
            filter(None, [f"{heading}\n{replace(self.model, notes=())}", table, notes])
        )

    def __str__(self) -> str:
        return self.summary()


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
    return SpaceTimeKriging(
        _build(
            readings,
            _Options(model, neighbors and int(neighbors), station, time_lags, cutoff, width),
        )
    )


def _build(readings: Readings, options: _Options, *, checks: bool = True) -> SpaceTimeKrigingModel:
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
    return SpaceTimeKrigingModel(readings.drift, tuple(notes), solver, options, sample, table)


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
            f"({which_rows(readings.drift.sample.table.index[repeated])}), and would have to be "
            "equal. Give the model a nugget=, or average them."
        )


def _nested(readings: Readings, column: str) -> list[str]:
    if column not in readings.data:
        return []
    names = readings.data[column][readings.drift.sample.rows.used].reset_index(drop=True)
    shared = names[names.groupby(readings.wells).transform("nunique") > 1].unique()
    note = (
        f"Stations at one place count as one ({some(shared, 10)}). If they are nested wells in "
        "different layers, keep one layer, or put the layer in the formula."
    )
    return [note] * bool(len(shared))

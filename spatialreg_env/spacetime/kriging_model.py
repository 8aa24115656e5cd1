"""The model behind `spacetime.krige`, and how it is fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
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
)
from spatialreg_env.geostat.interpolator import InterpolationModel
from spatialreg_env.geostat.kriging_model import folds_are_within
from spatialreg_env.gp.factors import refuse_too_many
from spatialreg_env.gp.process import Kriged, jitter_note
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.model import Residuals, SavedModel
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.regression.targets import block_of, blocks_of
from spatialreg_env.spacetime.field import SpaceTimeField
from spatialreg_env.spacetime.models import Metric, SpaceTimeModel
from spatialreg_env.spacetime.readings import Readings
from spatialreg_env.spacetime.sample_variogram import SpaceTimeBins, binned
from spatialreg_env.spacetime.selection import choose_model, misfit_notes


@dataclass(frozen=True)
class TimedTargets(Targets):
    """Targets with the time of each, on the readings' clock."""

    times: Array

    def take(self, rows: slice | Array) -> Self:
        return replace(super().take(rows), times=self.times[rows])


@dataclass(frozen=True)
class SpaceTimeOptions:
    """The arguments of `spacetime.krige`. `station` is the column that names the places."""

    model: SpaceTimeModel | str | None
    neighbors: int | None
    station: str
    time_lags: Sequence[float] | None
    cutoff: float | None
    width: float | None

    def variogram_of(self, readings: Readings) -> SpaceTimeBins:
        """The sample variogram that these options ask for."""
        return binned(readings, self.time_lags, self.cutoff, self.width)


@dataclass(frozen=True, repr=False, eq=False)
class SpaceTimeKrigingModel(InterpolationModel):
    """`trend` is the drift. `fitted_variogram` is there if a model was fitted to it."""

    field: SpaceTimeField
    options: SpaceTimeOptions
    fitted_variogram: SpaceTimeBins | None
    candidates: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def readings(self) -> Readings:
        """What was fitted."""
        return self.field.readings

    @property
    def data(self) -> pd.DataFrame:
        return self.readings.data

    @cached_property
    def variogram(self) -> SpaceTimeBins:
        """The sample variogram of the drift's residuals."""
        return self.fitted_variogram or self.options.variogram_of(self.readings)

    def rows_shown_with(self, grid: pd.DataFrame) -> Array:
        """The readings of about the map's time."""
        times = self.readings.times
        step = np.diff(np.unique(times)).min(initial=1)
        return np.abs(times - self.readings.clock.numbers(grid[:1])[0]) <= max(step, 1) / 2

    def read_targets(self, new: pd.DataFrame, *, for_samples: bool) -> TimedTargets:
        clock = self.readings.clock
        numeric = self.trend.data if new is self.data else clock.numeric(new)
        targets = super().read_targets(numeric, for_samples=for_samples)
        times = numeric[clock.column].to_numpy(dtype=float)
        is_timeless = np.isnan(times[targets.usable])
        if is_timeless.any():
            rows = new.index[targets.usable[is_timeless]]
            warn(
                f"No prediction for {count(len(rows), 'row')} without a time ({which_rows(rows)}).",
                PredictionWarning,
            )
        known = self.readings.times
        if (np.abs(times - (known.min() + known.max()) / 2) > 1.5 * np.ptp(known)).any():
            warn(
                "Some times are further from the readings than the series is long. Check them.",
                PredictionWarning,
            )
        usable = targets.usable[~is_timeless]
        return TimedTargets(
            targets.table, usable, targets.weights, targets.sites, targets.is_extrapolated, times
        )

    def distribution_at(self, targets: Targets) -> Predictive:
        assert isinstance(targets, TimedTargets)
        drift, places, times = self.trend, targets.places, targets.times
        columns = np.full((3, len(targets)), np.nan)
        for block in blocks_of(targets, drift.design, drift.posterior.solution):
            rows = block.rows
            columns[:, rows] = self.field.predict(places[rows], times[rows], block.matrix.dense)
            columns[0, rows] += block.offset + block.matrix.dot(drift.posterior.coef)
        return self.predictive(Kriged(*columns), self._noise(len(targets)))

    def error_covariance(self, targets: Targets) -> Array:
        assert isinstance(targets, TimedTargets)
        block = block_of(targets, self.trend.design, self.trend.posterior.solution, targets.usable)
        return self.field.error_covariance(targets.places, targets.times, block.matrix.dense)

    def spatial_residuals(self) -> Residuals:
        left_out = self.field.process.left_out(np.arange(self.trend.nobs))
        return Residuals(self.trend.sample.rows.series(left_out.standardised, "residual"))

    def left_out(self, folds: Array) -> Predictive | None:
        if not (self.field.is_global or folds_are_within(folds, self.readings.wells)):
            return None
        y, noise = self.trend.sample.response.y, self._noise(len(folds))
        return self.predictive(self.field.process.left_out(folds).as_kriged(y, noise), noise)

    def refit(self, rows: Array, *, keep: bool = False) -> "SpaceTimeKrigingModel":
        spec, clock = self.trend.spec, self.readings.clock
        data = self.data.iloc[rows]
        readings = Readings.of(self.trend.formula, data, clock, spec.shift, spec.coords, spec.crs)
        options = replace(self.options, model=self.field.model) if keep else self.options
        return fit_space_time(readings, options, checks=False)

    def saved(self) -> SavedModel:
        from spatialreg_env.spacetime.saved import SavedSpaceTimeKriging

        return SavedSpaceTimeKriging.of(self)

    def _noise(self, rows: int) -> Array:
        return np.full(rows, float(self.field.model.nugget))


def fit_space_time(
    readings: Readings, options: SpaceTimeOptions, *, checks: bool = True
) -> SpaceTimeKrigingModel:
    """Take or choose a model, and set up the field. The `checks` of its errors take some time."""
    size = readings.drift.nobs
    is_global = options.neighbors is None or options.neighbors >= size
    if is_global:
        refuse_too_many(size)
    model, sample, candidates = options.model, None, pd.DataFrame()
    try:
        if isinstance(model, SpaceTimeModel):
            _check_model(readings, model)
        else:
            sample = options.variogram_of(readings)
            model, candidates = choose_model(readings, sample.table, model, is_global=is_global)
        field = SpaceTimeField(readings, model, None if is_global else options.neighbors)
    except np.linalg.LinAlgError as error:
        raise FitError("The kriging equations are singular. Give the model a nugget=.") from error
    notes = list(model.notes)
    if is_global and field.process.jitter:
        notes.append(jitter_note(field.process.jitter))
    if checks:
        notes += _nested_well_notes(readings, options.station) + misfit_notes(field)
    if notes:
        warn(" ".join(notes), FitWarning)
    return SpaceTimeKrigingModel(readings.drift, field, options, sample, candidates, tuple(notes))


def _check_model(readings: Readings, model: SpaceTimeModel) -> None:
    # These two are valid in up to three dimensions, and time would be a fourth.
    if isinstance(model, Metric) and not readings.sites.is_flat:
        for part in model.joint.parts:
            if part.name in ("spherical", "wave"):
                raise OptionError(
                    f"Over a continent the {part.name} metric model is not valid. Use the "
                    "exponential."
                )
    when_and_where = pd.DataFrame({"well": readings.wells, "time": readings.times})
    is_repeated = when_and_where.duplicated(keep=False).to_numpy()
    if model.nugget == 0 and is_repeated.any():
        raise DataError(
            "Some readings share a place and a time "
            f"({which_rows(readings.drift.sample.table.index[is_repeated])}), and would have to be "
            "equal. Give the model a nugget=, or average them."
        )


def _nested_well_notes(readings: Readings, column: str) -> list[str]:
    if column not in readings.data:
        return []
    names = readings.data[column][readings.drift.sample.rows.used].reset_index(drop=True)
    sharing = names[names.groupby(readings.wells).transform("nunique") > 1].unique()
    if len(sharing) == 0:
        return []
    return [
        f"Stations at one place count as one ({some(sharing, 10)}). If they are nested wells in "
        "different layers, keep one layer, or put the layer in the formula."
    ]

"""The sample variogram in space and time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, Facade, Printable, notes_section
from spatialreg_env.errors import DataError, FitWarning, OptionError, number, warn
from spatialreg_env.geostat.binning import Binning
from spatialreg_env.space.crs import CRSLike
from spatialreg_env.spacetime.fitting import ModelSpace, kind_name
from spatialreg_env.spacetime.models import SpaceTimeModel
from spatialreg_env.spacetime.pairs import pair_sums
from spatialreg_env.spacetime.readings import Clock, Readings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class SpaceTimeBins:
    """The `table` of bins, and what is needed to label it."""

    label: str
    distance_unit: str | None
    time_unit: str | None
    notes: tuple[str, ...]
    table: pd.DataFrame
    is_synthetic: bool


class SpaceTimeVariogram(Facade[SpaceTimeBins], Printable):
    """This is half the mean squared difference between readings, by distance and time lag.

    It is the result of `spacetime.variogram`. `table` has the bins, `fit()` fits a model to them,
    and `plot()` draws them.
    """

    @property
    def label(self) -> str:
        """This names what it is the variogram of."""
        return self._inner.label

    @property
    def distance_unit(self) -> str | None:
        """This is the unit of the distances, or None if the CRS does not tell."""
        return self._inner.distance_unit

    @property
    def time_unit(self) -> str | None:
        """This is the unit of the time lags, or None if it is not known."""
        return self._inner.time_unit

    @property
    def notes(self) -> tuple[str, ...]:
        """These notes say how the pairs were taken, where that matters."""
        return self._inner.notes

    @property
    def table(self) -> pd.DataFrame:
        """This table has a row for each bin that holds a pair.

        Its columns are `time_lag`, `distance`, `pairs`, `gamma`, and how far apart the pairs' times
        really are on average, `time_apart`. Distance 0 has its own bin.
        """
        return self._inner.table.copy()

    def fit(
        self, name: str = "product_sum", *, space: str = "exponential", time: str = "exponential"
    ) -> SpaceTimeModel:
        """Fit a space-time model, by least squares on the log of the semivariance.

        Parameters
        ----------
        name
            The kind of model: "product_sum", "separable" or "metric".
        space
            The name of the variogram model in space, which must have a sill. A metric model takes
            it as its joint one.
        time
            The name of the variogram model in time, which must have a sill too.

        Returns
        -------
        SpaceTimeModel
            A `ProductSum`, `Separable` or `Metric`, which `spacetime.krige` takes.
        """
        candidates = ModelSpace(self._inner.table, kind_name(name), space, time)
        model = candidates.noted(candidates.least_squares())
        for note in model.notes:
            warn(note, FitWarning)
        return model

    def plot(
        self, model: SpaceTimeModel | str | None = None, *, kind: str = "marginal"
    ) -> "Figure":
        """Draw the sample variogram.

        Parameters
        ----------
        model
            A space-time model to draw with the bins, or the name of one to fit.
        kind
            It is "marginal" for the variograms in space and in time, or "surface" for both
            together.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which `savefig` writes to a file.
        """
        from spatialreg_env.plot.spacetime import plot_variogram

        sample = self._inner
        return plot_variogram(
            sample.table,
            self.fit(model) if isinstance(model, str) else model,
            kind,
            label=sample.label,
            distance_unit=sample.distance_unit,
            time_unit=sample.time_unit,
            is_synthetic=sample.is_synthetic,
        )

    def __str__(self) -> str:
        parts = [f"Space-time variogram of {self.label}", self._inner.table.to_string(index=False)]
        return "\n".join(filter(None, [*parts, notes_section(self.notes)]))


def variogram(
    formula: str,
    data: pd.DataFrame,
    *,
    time: str = "time",
    time_unit: str | None = None,
    time_lags: Sequence[float] | None = None,
    cutoff: float | None = None,
    width: float | None = None,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> SpaceTimeVariogram:
    """Compute the sample variogram of readings by both distance and time lag.

    Parameters
    ----------
    formula
        A linear model whose residuals are used, such as `"pm10 ~ 1"` or `"head ~ x + y + time"`.
    data
        A table with a row per reading, with its place and time.
    time
        The column of times, as dates or numbers.
    time_unit
        The unit in which dates are counted: "hour", "day", "week", "month" or "year". Lags and
        ranges are in it, and in a formula the column counts it from the first reading. Times that
        are numbers need none.
    time_lags
        The time lags of the sample variogram. A pair counts at a lag if it is within half the lags'
        smallest spacing of it. By default they are multiples of the usual time between a place's
        readings, out to a third of a long series.
    cutoff
        The largest distance of the sample variogram, in the unit of the coordinates. By default it
        is a third of the diagonal of the places' bounding box.
    width
        The width of its bins of distance, which by default is a fifteenth of the cutoff.
    coords
        The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    SpaceTimeVariogram
        It has a `table` of `time_lag`, `distance`, `pairs` and `gamma`, and the methods `fit()` and
        `plot()`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> wells = sre.datasets.wells_synthetic()
    >>> table = sre.spacetime.variogram("head ~ x + y + time", wells, time_unit="year").table
    >>> table.query("distance == 0 and time_lag > 0")["gamma"].head(3).round(1).tolist()
    [0.8, 1.6, 2.2]
    """
    readings = Readings.of(formula, data, Clock.of(data, time, time_unit), 0.0, coords, crs)
    return SpaceTimeVariogram(binned(readings, time_lags, cutoff, width))


def _usual_lags(readings: Readings) -> Array:
    times = readings.times
    order = np.lexsort([times, readings.wells])
    gaps = np.diff(times[order])[np.diff(readings.wells[order]) == 0]
    if np.ptp(times) == 0:
        raise DataError(
            "All readings are of one time. Check time=, or use the kriging of space alone."
        )
    step = float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else np.ptp(times) / 20
    step = round(step) if abs(step - round(step)) < 0.04 * step else step
    steps = np.ptp(times) / step
    # Long series get ever wider steps, since gaps in them are long too.
    longest = max(int(np.clip(steps / 2, 2, 10)), steps // 3)
    multiples = [*range(min(int(longest), 4) + 1), *np.geomspace(1, longest, 14)]
    return step * np.unique(np.rint(multiples))


def binned(
    readings: Readings, time_lags: Sequence[float] | None, cutoff: float | None, width: float | None
) -> SpaceTimeBins:
    """Bin the residuals of the drift."""
    if time_lags is None:
        lags = _usual_lags(readings)
    else:
        lags = np.unique([number("time_lags", lag) for lag in np.atleast_1d(time_lags).tolist()])
    if len(lags) == 0 or lags[0] < 0 or lags[-1] == 0:
        raise OptionError("time_lags= takes lags in the time unit, from 0 up, as in [0, 1, 2, 3].")
    binning = Binning.of(readings.places, cutoff, width)
    tolerance = float(np.diff(np.union1d(lags, 0)).min()) / 2
    sums, stride = pair_sums(readings, lags, tolerance, binning)
    is_filled = sums[0] > 0
    if not is_filled.any():
        raise DataError("No two readings are within the cutoff at these lags. Check their units.")
    pairs, distances, times_apart, squares = sums[:, is_filled]
    columns = {
        "time_lag": lags[np.nonzero(is_filled)[0]],
        "distance": distances / pairs,
        "pairs": pairs.astype(int),
        "gamma": squares / pairs / 2,
        "time_apart": times_apart / pairs,
    }
    drift, sites = readings.drift, readings.sites
    response = drift.spec.formula.response
    label = f"residuals of {response}" if drift.edf > 1 else str(response)
    notes = (f"There are so many pairs that one in {stride} was taken.",) if stride > 1 else ()
    table, time_unit = pd.DataFrame(columns), readings.clock.unit
    return SpaceTimeBins(label, sites.distance_unit, time_unit, notes, table, sites.are_synthetic)

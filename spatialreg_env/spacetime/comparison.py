"""Space-time kriging beside kriging each date alone, and cokriging it with the dates around it."""

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, unwrap
from spatialreg_env._parallel import recorded
from spatialreg_env.covariance.coregionalised import CoregionalisedCovariance, labelled_points
from spatialreg_env.covariance.correlation import kernel_name
from spatialreg_env.errors import (
    DataError,
    DataWarning,
    OptionError,
    SpatialRegError,
    count,
    some,
    warn,
    whole_number,
)
from spatialreg_env.geostat.kriging import krige
from spatialreg_env.geostat.variograms import variogram
from spatialreg_env.gp.dense import DenseProcess
from spatialreg_env.gp.process import LeftOut, Observations
from spatialreg_env.reading.network import times_in
from spatialreg_env.spacetime.kriging import SpaceTimeKriging
from spatialreg_env.spacetime.periods import Grouping, periods_of
from spatialreg_env.spacetime.readings import Readings

_FEWEST_WELLS = 10
_LEFT_OUT = ("reading", "well")
_METHODS = ("space-time kriging", "kriging per date", "cokriging across dates")


def compare_methods(
    fit: SpaceTimeKriging, *, by: Grouping = None, span: int = 1, model: str = "exponential"
) -> pd.DataFrame:
    """Compare space-time kriging with kriging each date alone, and with cokriging across dates.

    One reading at a time is left out, and then one whole well at a time. Leaving out a reading
    keeps that well's other dates, which tests filling a gap; only leaving out the well tests a map.
    All three methods krige the residuals of the fit's drift, keep their models as fitted to all
    readings, and are scored on the same readings, on the scale of the response as written.

    Parameters
    ----------
    fit
        The result of `spacetime.krige`.
    by
        What counts as one date: "year", "year_month", or a function of the times. By default each
        distinct time does.
    span
        The number of dates before and after that cokriging uses.
    model
        The name of the variogram model of both spatial methods.

    Returns
    -------
    DataFrame
        There is a row for what is `left_out` and each `method`, with the mean error `me`, `mse`,
        the standardised `smse`, the `coverage` of 90 % intervals, and the number of `readings`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> space = sre.VariogramModel("exponential", psill=30, range=5000)
    >>> time = sre.VariogramModel("exponential", psill=1, range=4)
    >>> model = sre.spacetime.ProductSum(space, time, k=0.1, nugget=0.1)
    >>> wells = sre.datasets.wells_synthetic().query("time < '2010'")
    >>> fit = sre.spacetime.krige("head ~ x + time", wells, time_unit="year", model=model)
    >>> sre.spacetime.compare_methods(fit).loc["reading", "mse"].head(2).round().to_dict()
    {'space-time kriging': 4.0, 'kriging per date': 12.0}
    """
    if not isinstance(fit, SpaceTimeKriging):
        raise OptionError("compare_methods() takes the result of spacetime.krige.")
    # Cokriging takes one structure, and both spatial methods are to have the same.
    model = kernel_name(model, "model")
    span, field = whole_number("span", span, least=1), unwrap(fit).field
    readings = field.readings
    times = times_in(readings.data, readings.clock.column)[readings.drift.sample.rows.used]
    dates, labels = periods_of(times, times if by is None else by)
    table = _one_reading_per_date(readings, dates)
    # The axes are: what is left out, the method, the parts of a `LeftOut`, and the reading.
    results = np.full((len(_LEFT_OUT), len(_METHODS), 3, len(table)), np.nan)
    results[:, 0] = [
        field.process.left_out(groups, table.index.to_numpy())
        for groups in (np.arange(len(dates)), readings.wells)
    ]
    causes = {}
    for date, label in enumerate(labels):
        is_date = (table["date"] == date).to_numpy()
        try:
            with recorded():
                alone = _kriged_alone(table[is_date], model)
                together = _cokriged(table[(table["date"] - date).abs() <= span], date, model)
        except (SpatialRegError, np.linalg.LinAlgError) as error:
            causes[label] = str(error)
            continue
        results[:, 1][..., is_date] = alone
        results[:, 2][..., is_date] = together
    errors, variances, _ = results.reshape(-1, 3, len(table)).swapaxes(0, 1)
    is_scored = np.isfinite(errors + variances).all(axis=0)
    first_cause = next(iter(causes.values()), "")
    if not is_scored.any():
        raise DataError(
            f"No date can be kriged by itself. {first_cause} Group the times, as with by='year'."
        )
    if causes:
        warn(
            f"Left out of every score: {count(len(causes), 'date')} ({some(causes)}). The first "
            f"cause: {first_cause}",
            DataWarning,
        )
    return _score_table(errors[:, is_scored], variances[:, is_scored])


def _one_reading_per_date(readings: Readings, dates: Array) -> pd.DataFrame:
    """Each well's first reading of each date, since cokriging takes no more.

    The index holds their positions among the readings.
    """
    x, y = readings.sites.plane.T
    table = pd.DataFrame({"x": x, "y": y, "z": readings.residuals})
    table = table.assign(well=readings.wells, date=dates)
    in_time = table.iloc[np.argsort(readings.times, kind="stable")]
    firsts = in_time.drop_duplicates(["well", "date"]).sort_index()
    if len(firsts) < len(table):
        warn(
            f"{count(len(table) - len(firsts), 'reading')} share a well and a date with an earlier "
            "one. They are not scored, and help only space-time kriging.",
            DataWarning,
        )
    return firsts


def _kriged_alone(table: pd.DataFrame, name: str) -> LeftOut:
    """The readings of one date, each from the others of that date."""
    if len(table) < _FEWEST_WELLS:
        raise DataError(f"It has fewer than {_FEWEST_WELLS} wells.")
    return unwrap(krige("z ~ 1", table, model=name, coords=("x", "y"))).places_left_out()


def _cokriged(table: pd.DataFrame, date: int, name: str) -> list[LeftOut]:
    """The readings of one date, with each date as a variable: without the reading, and without
    its well.
    """
    table = table[table.groupby("date")["z"].transform("size") >= _FEWEST_WELLS]
    variables, dates = pd.factorize(table["date"], sort=True)
    named = table.assign(name=[f"z{variable}" for variable in variables])
    wide = named.pivot(index="well", columns="name", values="z")
    wide = wide.join(table.groupby("well")[["x", "y"]].first())
    formulas = [f"z{variable} ~ 1" for variable in range(len(dates))]
    model = variogram(formulas, wide, coords=("x", "y")).fit(name)
    wells = pd.factorize(table["well"])[0]
    points = labelled_points(table[["x", "y"]].to_numpy(), variables, wells)
    levels = np.eye(len(dates))[variables]
    observations = Observations(points, table["z"].to_numpy(), np.zeros(len(table)), levels)
    process = DenseProcess.of(CoregionalisedCovariance.of(model), observations)
    is_date = (table["date"] == date).to_numpy()
    return [process.left_out(groups, is_date) for groups in (np.arange(len(table)), wells)]


def _score_table(errors: Array, variances: Array) -> pd.DataFrame:
    squares = errors**2 / variances
    scores = {"me": errors, "mse": errors**2, "smse": squares, "coverage": squares < 1.6448536**2}
    index = pd.MultiIndex.from_product([_LEFT_OUT, _METHODS], names=["left_out", "method"])
    means = {name: values.mean(axis=1) for name, values in scores.items()}
    return pd.DataFrame(means, index).assign(readings=errors.shape[1])

"""Space-time kriging beside kriging each date alone, and cokriging it with the dates around it."""

from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, unwrap
from spatialreg_env._parallel import recorded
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
from spatialreg_env.geostat.solver import KrigingSystem
from spatialreg_env.geostat.variograms import variogram
from spatialreg_env.reading.network import times_in
from spatialreg_env.spacetime.kriging import SpaceTimeKriging
from spatialreg_env.spacetime.periods import periods_of

_FEWEST = 10
_ROWS = [
    (method, left)
    for left in ("reading", "well")
    for method in ("space-time kriging", "kriging per date", "cokriging across dates")
]


def compare_methods(
    fit: SpaceTimeKriging, *, by: Any = None, span: int = 1, model: str = "exponential"
) -> pd.DataFrame:
    """Leave out one reading at a time, and one whole well at a time, under three methods.

    All three krige the residuals of the fit's drift, keep their models as fitted to all readings,
    and are scored on the same readings, on the scale of the response as written. Leaving out a
    reading keeps that well's other dates, which tests filling a gap; only leaving out the well
    tests a map.

    Parameters
    ----------
    by
        What counts as one date, as in `interpolate`: "year", say. By default each distinct time.
    span, model
        How many dates before and after cokriging uses; and the variogram of both spatial methods.

    Returns
    -------
    By what is `left_out` and `method`: `me`, `mse`, `smse`, the `coverage` of 90 % intervals, and
    the number of `readings`.
    """
    if not isinstance(fit, SpaceTimeKriging):
        raise OptionError("compare_methods() takes the result of spacetime.krige.")
    span, readings = whole_number("span", span, least=1), unwrap(fit).solver.readings
    times = times_in(unwrap(fit).data, unwrap(fit).clock.column)[unwrap(fit).trend.sample.rows.used]
    dates, labels = periods_of(times, times if by is None else by)
    plane = readings.sites.plane
    table = pd.DataFrame(
        {
            "x": plane[:, 0],
            "y": plane[:, 1],
            "z": readings.residuals,
            "well": readings.wells,
            "date": dates,
        }
    )
    # Cokriging takes one reading per well and date, so the later ones are not scored.
    first = np.flatnonzero(
        ~table.iloc[np.argsort(readings.times, kind="stable")]
        .duplicated(["well", "date"])
        .sort_index()
    )
    if len(first) < len(table):
        warn(
            f"{count(len(table) - len(first), 'reading')} share a well and a date with an earlier "
            "one. They are not scored, and help only space-time kriging.",
            DataWarning,
        )
    groups, table, dates = (np.arange(len(table)), readings.wells), table.iloc[first], dates[first]
    found, causes = np.full((len(_ROWS), 2, len(table)), np.nan), {}
    found[0], found[3] = (unwrap(fit).solver.left_out(own, first) for own in groups)
    for date, label in enumerate(labels):
        own = np.flatnonzero(dates == date)
        try:
            if len(own) < _FEWEST:
                raise DataError(f"It has fewer than {_FEWEST} wells.")
            with recorded():
                alone = unwrap(
                    krige("z ~ 1", table.iloc[own], model=model, coords=("x", "y"))
                ).field
                together = _cokriged(table[np.abs(dates - date) <= span], date, model)
        except (SpatialRegError, np.linalg.LinAlgError) as error:
            causes[label] = str(error)
            continue
        found[1][:, own] = found[4][:, own] = alone.left_out(np.arange(len(own)))
        found[2][:, own], found[5][:, own] = together
    scored = np.isfinite(found).all(axis=(0, 1))
    cause = next(iter(causes.values()), "")
    if not scored.any():
        raise DataError(
            f"No date can be kriged by itself. {cause} Group the times, as with by='year'."
        )
    if causes:
        warn(
            f"Left out of every score: {count(len(causes), 'date')} ({some(causes)}). The first "
            f"cause: {cause}",
            DataWarning,
        )
    errors, variances = found[:, :, scored].transpose(1, 0, 2)
    squares = errors**2 / variances
    scores = {"me": errors, "mse": errors**2, "smse": squares, "coverage": squares < 1.6448536**2}
    index = pd.MultiIndex.from_tuples([row[::-1] for row in _ROWS], names=["left_out", "method"])
    return pd.DataFrame({name: own.mean(axis=1) for name, own in scores.items()}, index).assign(
        readings=int(scored.sum())
    )


def _cokriged(table: pd.DataFrame, date: int, name: str) -> list[Array]:
    """Errors and variances at one date: without the reading, and without its well."""
    table = table[table.groupby("date")["z"].transform("size") >= _FEWEST]
    which, dates = pd.factorize(table["date"], sort=True)
    wide = table.assign(name=[f"z{i}" for i in which]).pivot(
        index="well", columns="name", values="z"
    )
    wide = wide.join(table.groupby("well")[["x", "y"]].first())
    model = variogram([f"z{i} ~ 1" for i in range(len(dates))], wide, coords=("x", "y")).fit(name)
    places, wells, pairs = (
        table[["x", "y"]].to_numpy(),
        pd.factorize(table["well"])[0],
        np.ix_(which, which),
    )
    covariance = model.psill[pairs] * model._unit._between(places, places) + model.nugget[pairs] * (
        wells[:, None] == wells
    )
    system = KrigingSystem.of(covariance, np.eye(len(dates))[which], np.zeros((len(dates),) * 2))
    dual, own = system.solve(table["z"].to_numpy())[1], (table["date"] == date).to_numpy()
    return [
        np.array(system.left_out(dual, groups))[:, own] for groups in (np.arange(len(table)), wells)
    ]

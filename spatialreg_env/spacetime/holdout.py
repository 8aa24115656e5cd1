"""Validation of a network's maps at stations that they never saw (Gómez-Aparici 2023)."""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy

from spatialreg_env._common import Array, Printable, notes_section, paragraphs
from spatialreg_env.covariance.model import Variogram
from spatialreg_env.data.table import label_of, require_frame, series_in
from spatialreg_env.errors import (
    DataError,
    DataWarning,
    OptionError,
    number,
    some,
    warn,
    whole_number,
)
from spatialreg_env.reading.network import Network, read_network, variables_in
from spatialreg_env.reading.roles import listed
from spatialreg_env.space.crs import CRSLike
from spatialreg_env.spacetime.method import Method, OneModel
from spatialreg_env.spacetime.pooled import model_for
from spatialreg_env.spacetime.targets import NetworkTargets

_SETTING = ["fraction", "method", "power", "radius"]


@dataclass(frozen=True, repr=False, eq=False)
class Holdout(Printable):
    """A holdout scores IDW and kriging at stations that they did not see.

    It is the result of `spacetime.holdout`. Each figure of `table` and `correlations` is a mean
    over the random subsets.

    Attributes
    ----------
    held_out
        The names of the stations that were held out.
    notes
        What there is to know about the scores.
    """

    held_out: tuple[Hashable, ...]
    notes: tuple[str, ...]
    _table: pd.DataFrame
    _correlations: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        """This table has the scores by variable, fraction, method, power and radius.

        They are `rmse`, its spread over the subsets `rmse_sd`, `mae`, the mean error `me`, the
        correlation `r`, the `coverage` of kriging's 90 % intervals, and the share of the readings
        that were `predicted` at all.
        """
        return self._table.copy()

    @property
    def correlations(self) -> pd.DataFrame:
        """This table has the correlation of each pair of variables at the held-out stations.

        It gives them both as `observed` and as `predicted`.
        """
        return self._correlations.copy()

    def __str__(self) -> str:
        tables = [
            table.to_string(index=False, na_rep="", float_format="{:.4g}".format)
            for table in (self._table, self._correlations)
            if len(table)
        ]
        return paragraphs(
            f"Held out: {some(self.held_out, 20)}", *tables, notes_section(self.notes)
        )


def holdout(
    series: pd.DataFrame,
    *,
    held_out: int | Sequence[Hashable] | None = None,
    fractions: Sequence[float] = (0.7, 0.85),
    repeats: int = 20,
    powers: Sequence[float] = (1, 2, 3),
    radii: Sequence[float | None] = (None,),
    model: OneModel = None,
    variables: object = None,
    seed: int | None = 0,
    value: str = "value",
    time: str = "time",
    station: str = "station",
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> Holdout:
    """Test IDW and kriging at some stations, by predicting them from subsets of the others.

    This shows which method suits a network, and what it would lose with fewer stations.

    Parameters
    ----------
    series
        A table with a row per reading and the stations' places, as from `read_series`.
    held_out
        A list of stations, or how many to draw, which by default is a fifth. They are drawn from
        those that measure most variables, and enter no fit, not even the variogram's.
    fractions
        The shares of the other stations to use, each above 0 and at most 1.
    repeats
        The number of random subsets for each share.
    powers
        The powers of the distance with which IDW is tried.
    radii
        The search radii with which each method is tried, in the unit of the coordinates. None
        stands for no radius.
    model
        A `VariogramModel` or a sum of them, or the name of one to fit. By default it is the one
        that best predicts each station from the others.
    variables
        The series' variables to take, which by default are all of them.
    seed
        The seed of the random draws. The same seed gives the same result, and None a new one.
    value
        The column of readings.
    time
        The column of times. Each distinct time is a step.
    station
        The column of the stations' names.
    coords
        The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    Holdout
        Its `table` has the scores of each method and setting, and `correlations` shows whether
        predictions keep the relations between variables.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> air = sre.datasets.pm10_germany().query("time < '2005-01-15'")
    >>> result = sre.spacetime.holdout(air, value="pm10", fractions=[1], powers=[2], repeats=1)
    >>> result.table.set_index("method")["rmse"].round().to_dict()
    {'idw': 4.0, 'kriging': 4.0}
    """
    shares = [number("fractions", share, above=0) for share in listed(fractions)]
    if not shares or max(shares) > 1:
        raise OptionError("fractions= are shares of the stations, above 0 and at most 1.")
    kinds = [("idw", power) for power in listed(powers)] + [("kriging", 1)]
    methods = [
        Method.of(name, model, power, radius) for radius in listed(radii) for name, power in kinds
    ]
    series_in(require_frame(series, "series"), station)
    chosen = variables_in(series) if variables is None else listed(variables)
    networks = [
        read_network(
            series,
            variable=variable,
            value=value,
            time=time,
            station=station,
            coords=coords,
            crs=crs,
        )
        for variable in chosen
    ]
    random = np.random.default_rng(seed)
    tested = _held_out(networks, held_out, random)
    trials, notes = _trials(networks, tested, model)
    scores, pairs = [], []
    stations = dict.fromkeys(label for trial in trials for label in trial.rest.stations)
    for fraction, _ in itertools.product(shares, range(whole_number("repeats", repeats, least=1))):
        order = dict(zip(stations, random.permutation(len(stations)), strict=True))
        for method in methods:
            power = method.power if method.name == "idw" else np.nan
            setting = [fraction, method.name, power, method.radius or np.nan]
            means = []
            for trial in trials:
                mean, variance = trial.predict(method, fraction, order)
                scores.append([trial.rest.name, *setting, *_scores(trial.observed, mean, variance)])
                means.append(mean)
            for first, second, observed, predicted in _correlations(trials, means):
                pairs.append([first, second, *setting, observed, predicted])
    keys = ["variable", *_SETTING]
    by_setting = _grouped(scores, keys, ["rmse", "mae", "me", "r", "coverage", "predicted"])
    table = by_setting.mean()
    table.insert(1, "rmse_sd", by_setting["rmse"].std())
    related = _grouped(pairs, ["variable", "other", *_SETTING], ["observed", "predicted"]).mean()
    if table["predicted"].nunique() > 1 and any(method.radius for method in methods):
        notes.append(
            "A radius leaves some readings unpredicted, so its scores are of other readings."
        )
    return Holdout(tuple(tested), tuple(notes), _by_variable(table), _by_variable(related))


def _grouped(rows: list[list[object]], keys: list[str], values: list[str]) -> DataFrameGroupBy:
    return pd.DataFrame(rows, columns=[*keys, *values]).groupby(keys, dropna=False, sort=False)


def _by_variable(table: pd.DataFrame) -> pd.DataFrame:
    return table.reset_index().sort_values("variable", kind="stable", ignore_index=True)


def _held_out(
    networks: list[Network], given: object, random: np.random.Generator
) -> list[Hashable]:
    """The stations that were named, or so many drawn at random."""
    measured = pd.Series(
        [label for network in networks for label in network.stations.unique()]
    ).value_counts(sort=False)
    if given is not None and not isinstance(given, int | np.integer):
        known = {label_of(label): label for label in measured.index}
        if absent := [name for name in listed(given) if label_of(name) not in known]:
            raise OptionError(
                f"held_out= names {some(absent)}, which the series lacks. It has {some(known, 12)}."
            )
        return list(dict.fromkeys(known[label_of(name)] for name in listed(given)))
    size = (
        max(round(len(measured) / 5), 1)
        if given is None
        else whole_number("held_out", given, least=1)
    )
    measured = measured.sort_index(key=lambda labels: labels.map(label_of))
    # Only stations with several variables can test the correlations; half of them stay for
    # training.
    richest = measured.index[measured >= measured.nlargest(2 * size).iloc[-1]]
    return richest[np.sort(random.permutation(len(richest))[:size])].tolist()


@dataclass(frozen=True)
class _Trial:
    """One variable, on the times and the held-out stations of all. `columns` are those it has."""

    rest: Network
    targets: NetworkTargets
    rows: Array
    columns: Array
    observed: Array
    model: Variogram

    def predict(
        self, method: Method, fraction: float, order: dict[Hashable, int]
    ) -> tuple[Array, Array]:
        """Means and variances of the held-out readings, from the first stations in this order."""
        ranks = np.argsort([order[label] for label in self.rest.stations])
        used = self.rest.at(ranks[: max(round(fraction * len(ranks)), 1)])
        is_kriged = method.name == "kriging"
        stepper = method.stepper(used.sites.metric, self.targets, self.model if is_kriged else None)
        mean, variance = np.full((2, *self.observed.shape), np.nan)
        cells = np.ix_(self.rows, self.columns)
        if is_kriged:
            mean[cells], variance[cells] = stepper.means_and_variances(used.values)
        else:
            mean[cells] = stepper.means(used.values)
        return mean, variance + self.model.nugget


def _trials(
    networks: list[Network], tested: list[Hashable], model: OneModel
) -> tuple[list[_Trial], list[str]]:
    times = networks[0].times.append([network.times for network in networks[1:]]).unique()
    trials, notes = [], []
    for network in networks:
        held = network.stations.isin(tested)
        if not held.any() or (~held).sum() < 3:
            notes.append(
                f"{network.name} is left out: it needs a held-out station, and three others."
            )
            continue
        tested_here, rest = network.at(held), network.at(~held)
        if tested_here.stations.has_duplicates:
            raise DataError("A held-out station has several places. Give each place its own name.")
        rows, columns = (
            times.get_indexer(network.times),
            pd.Index(tested).get_indexer(tested_here.stations),
        )
        observed = np.full((len(times), len(tested)), np.nan)
        observed[np.ix_(rows, columns)] = tested_here.values
        trials.append(
            _Trial(
                rest,
                NetworkTargets.at(tested_here.sites.metric),
                rows,
                columns,
                observed,
                model_for(rest, rest.values, model),
            )
        )
    if not trials:
        raise DataError(f"{notes[0]} Hold out other stations, or fewer.")
    for note in notes:
        warn(note, DataWarning)
    return trials, notes


def _correlation(first: Array, second: Array) -> float:
    if len(first) < 3 or np.ptp(first) == 0 or np.ptp(second) == 0:
        return np.nan
    return float(np.corrcoef(first, second)[0, 1])


def _scores(observed: Array, mean: Array, variance: Array) -> list[float]:
    both = ~np.isnan(observed + mean)
    if not both.any():
        return [np.nan] * 5 + [0.0]
    errors, variance = (observed - mean)[both], variance[both]
    covered = np.nan if np.isnan(variance).all() else (errors**2 <= 1.6448536**2 * variance).mean()
    share = both.sum() / (~np.isnan(observed)).sum()
    return [
        np.sqrt((errors**2).mean()),
        np.abs(errors).mean(),
        errors.mean(),
        _correlation(observed[both], mean[both]),
        covered,
        share,
    ]


def _correlations(
    trials: list[_Trial], means: list[Array]
) -> Iterator[tuple[str, str, float, float]]:
    """For each pair of variables: their names, and their observed and predicted correlation."""
    for (first, one), (second, other) in itertools.combinations(zip(trials, means, strict=True), 2):
        both = ~np.isnan(first.observed + second.observed + one + other)
        if both.any():
            observed = _correlation(first.observed[both], second.observed[both])
            predicted = _correlation(one[both], other[both])
            yield first.rest.name, second.rest.name, observed, predicted

"""Maxima at several stations, as a matrix of blocks by stations on the unit Fréchet scale."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from spatialreg_env._common import Array
from spatialreg_env.data.table import numbers_in, require_frame, series_in
from spatialreg_env.errors import (
    DataError,
    DataWarning,
    FitWarning,
    OptionError,
    choose,
    count,
    some,
    warn,
)
from spatialreg_env.extremes import distribution
from spatialreg_env.extremes.gev_fit import Estimate, Problem, inverse, maximise
from spatialreg_env.extremes.gev_result import GEVFit
from spatialreg_env.reading.network import Network, read_network

FEWEST_BLOCKS = 10


@dataclass(frozen=True)
class Maxima:
    """`margins` is "gev", "ranks", "frechet", or a GEV regression with the `rows` it came from."""

    network: Network
    margins: Any
    rows: Array | None = None

    @cached_property
    def station_fits(self) -> list[tuple[Problem, Estimate]]:
        """A GEV for each station."""
        problems = [Problem.plain(own[~np.isnan(own)]) for own in self.network.values.T]
        found = [(own, maximise(own)) for own in problems]
        if (odd := np.array([not own.converged for _, own in found])).any():
            warn(
                f"The GEV has no regular fit at {some(self.network.stations[odd])}, as with few "
                "blocks or a ceiling on the values. Its shape was held at −0.5 or 0.5 there.",
                FitWarning,
            )
            for i in np.flatnonzero(odd):
                held = problems[i].with_shape(float(np.copysign(0.5, found[i][1].coef[2])))
                found[i] = held, maximise(held)
        if (
            short := np.array([own.converged and own.coef[2:].sum() <= -0.5 for _, own in found])
        ).any():
            warn(
                f"The GEV's shape is below −0.5 at {some(self.network.stations[short])}, where its "
                "errors are not regular. Errors that build on it are rough.",
                FitWarning,
            )
        return found

    @cached_property
    def logs(self) -> Array:
        """The log of the unit Fréchet values; NaN in the gaps."""
        values = self.network.values
        if isinstance(self.margins, GEVFit):
            return np.where(
                np.isnan(values),
                np.nan,
                self.margins.unit_frechet().pipe(np.log).to_numpy()[self.rows],
            )
        if self.margins == "ranks":
            ranks = stats.rankdata(values, axis=0, nan_policy="omit")
            return -np.log(-np.log(ranks / ((~np.isnan(values)).sum(axis=0) + 1)))
        if self.margins == "frechet":
            if np.nanmin(values) <= 0 or not 0.5 < np.nanmedian(values) < 4:
                raise DataError(
                    "The values are not unit Fréchet, whose median is 1.44. Use margins='gev' or "
                    "'ranks'."
                )
            return np.log(values)
        logs = np.full_like(values, np.nan)
        for own, column, (problem, estimate) in zip(
            logs.T, values.T, self.station_fits, strict=True
        ):
            own[~np.isnan(column)] = distribution.log_frechet(
                problem.y, problem.params(estimate.coef)
            )
        return logs

    def bias(self, slopes: Array) -> Array:
        """Rank / (n + 1) thins both tails. This is how far some sums move, to first order, at
        Gringorten's (1963) positions, which do not.
        """
        if self.margins != "ranks":
            return np.zeros(slopes.shape[2])
        n = (~np.isnan(self.logs)).sum(axis=0)
        fairer = (np.exp(-np.exp(-self.logs)) * (n + 1) - 0.44) / (n + 0.12)
        return np.einsum("bs,bsk->k", np.nan_to_num(-np.log(-np.log(fairer)) - self.logs), slopes)

    def influence(self, slopes: Array) -> Array:
        """What each block adds to some sums through the estimated margins, given the sums' `slopes`
        in `logs` (blocks × stations × sums).
        """
        found = np.zeros((len(slopes), slopes.shape[2]))
        present = ~np.isnan(self.logs)
        if isinstance(self.margins, GEVFit):
            fit, used = self.margins, self.margins._designs[0].sample.rows.used
            assert self.rows is not None
            rows = (np.cumsum(used) - 1)[self.rows[present]]
            own = _through_gev(fit._problem, fit._estimate, slopes[present], rows)
            np.add.at(found, np.nonzero(present)[0], own)
            return found
        for station, rows in enumerate(present.T if self.margins != "frechet" else ()):
            own, logs = slopes[rows, station], self.logs[rows, station]
            if self.margins == "gev":
                found[rows] += _through_gev(*self.station_fits[station], own, slice(None))
                continue
            # A value lifts the ranks of all above it.
            level, order = np.exp(-np.exp(-logs)), np.argsort(logs)
            own = (own * (np.exp(logs) / level)[:, None])[order] / (len(logs) + 1)
            above = np.cumsum(own[::-1], axis=0)[::-1] - own / 2
            found[np.flatnonzero(rows)[order]] += above - above.mean(axis=0)
        return found


def _through_gev(problem: Problem, estimate: Estimate, slopes: Array, rows: Any) -> Array:
    moves = problem.in_coefficients(
        distribution.log_frechet_slopes(problem.y, problem.params(estimate.coef))
    )
    return estimate.scores[rows] @ inverse(estimate.information) @ (moves[rows].T @ slopes)


def read_maxima(
    data: pd.DataFrame,
    value: str,
    station: str,
    block: str,
    margins: Any,
    coords: Sequence[str] | None,
    crs: Any,
) -> Maxima:
    """Stations with too few blocks are left out, with a warning."""
    labels = series_in(require_frame(data), block)
    if data[labels.notna() & series_in(data, station).notna()].duplicated([station, block]).any():
        raise DataError(
            f"Some stations have several rows in one {block}. Take their maxima with block_maxima, "
            "for one variable."
        )
    codes = pd.factorize(labels, sort=True)[0]
    numbered = data.assign(**{block: np.where(codes < 0, np.nan, codes)})
    options: dict[str, Any] = {"time": block, "station": station, "coords": coords, "crs": crs}
    network, rows = read_network(numbered, value=value, **options), None
    if network.stations.has_duplicates:
        raise DataError(
            "Some stations have several places "
            f"({some(network.stations[network.stations.duplicated()])}). Name each place."
        )
    if isinstance(margins, GEVFit):
        observed = margins._designs[0].observed
        fitted = (
            np.arange(len(data))
            if observed.index.equals(data.index)
            else observed.index.get_indexer(data.index)
            if observed.index.is_unique
            else np.full(len(data), -1)
        )
        if (fitted < 0).any() or not np.allclose(
            observed.iloc[fitted], numbers_in(data, value), equal_nan=True
        ):
            raise OptionError(
                "margins= was fitted to other rows. Fit it to this table, without gaps in its "
                "covariates."
            )
        rows = np.zeros(network.values.shape, dtype=int)
        where = (
            network.times.get_indexer(numbered[block]),
            network.stations.get_indexer(data[station]),
        )
        known = (where[0] >= 0) & (where[1] >= 0)
        rows[where[0][known], where[1][known]] = fitted[known]
    else:
        choose("margins", margins, ("gev", "ranks", "frechet"))
    distinct = np.array([len(np.unique(own[~np.isnan(own)])) for own in network.values.T])
    usable = ((~np.isnan(network.values)).sum(axis=0) >= FEWEST_BLOCKS) & (distinct >= 5)
    if usable.sum() < 2:
        raise DataError(
            f"This needs two or more stations with {FEWEST_BLOCKS} blocks each, and values that "
            "differ. Use shorter blocks."
        )
    if not usable.all():
        warn(
            f"Left out {count(int((~usable).sum()), 'station')} with under {FEWEST_BLOCKS} blocks, "
            f"or under five different values: {some(network.stations[~usable], 20)}.",
            DataWarning,
        )
    network = network.at(usable)
    blocks = ~np.isnan(network.values).all(axis=1)
    network = replace(network, values=network.values[blocks], times=network.times[blocks])
    return Maxima(network, margins, None if rows is None else rows[np.ix_(blocks, usable)])

"""Maxima at several stations, as a matrix of blocks by stations on a common scale."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from spatialreg_env._common import Array, unwrap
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
from spatialreg_env.extremes.gev_fit import IRREGULAR_SHAPE, GEVEstimate, GEVProblem, maximise
from spatialreg_env.extremes.gev_model import GEVModel
from spatialreg_env.extremes.gev_result import GEVFit
from spatialreg_env.reading.network import Network, read_network
from spatialreg_env.space.crs import CRSLike

FEWEST_BLOCKS = 10
_FEWEST_DISTINCT = 5


class StationFit(NamedTuple):
    """The GEV of one station's maxima."""

    problem: GEVProblem
    estimate: GEVEstimate

    @property
    def params(self) -> Array:
        """μ, log σ and ξ."""
        return self.problem.params(self.estimate.coef)[:, 0]


@dataclass(frozen=True)
class Maxima:
    """`margins` is "gev", "ranks", "frechet", or a GEV regression.

    For a regression, `data_rows` has the position in its data of each block and station.
    """

    network: Network
    margins: str | GEVModel
    data_rows: Array | None = None

    @property
    def is_present(self) -> Array:
        """A mask of the blocks and stations that have a maximum."""
        return ~np.isnan(self.network.values)

    @cached_property
    def station_fits(self) -> list[StationFit]:
        """A GEV for each station."""
        fits, unconverged, irregular = [], [], []
        for station, values in zip(self.network.stations, self.network.values.T, strict=True):
            problem = GEVProblem.without_covariates(values[~np.isnan(values)])
            estimate = maximise(problem)
            shape = estimate.coef[2]
            if not estimate.converged:
                unconverged.append(station)
                problem = problem.with_shape(float(np.copysign(0.5, shape)))
                estimate = maximise(problem)
            elif shape <= IRREGULAR_SHAPE:
                irregular.append(station)
            fits.append(StationFit(problem, estimate))
        if unconverged:
            warn(
                f"The GEV has no regular fit at {some(unconverged)}, as with few "
                "blocks or a ceiling on the values. Its shape was held at -0.5 or 0.5 there.",
                FitWarning,
            )
        if irregular:
            warn(
                f"The GEV's shape is below -0.5 at {some(irregular)}, where its "
                "errors are not regular. Errors that build on it are rough.",
                FitWarning,
            )
        return fits

    @cached_property
    def gumbel(self) -> Array:
        """The maxima on the standard Gumbel scale, the log of the unit Fréchet. Gaps are NaN."""
        values, is_present = self.network.values, self.is_present
        if isinstance(self.margins, GEVModel):
            by_data_row = self.margins.location_model.sample.rows.spread(self.margins.gumbel)
            return np.where(is_present, by_data_row[self.data_rows], np.nan)
        if self.margins == "ranks":
            ranks = stats.rankdata(values, axis=0, nan_policy="omit")
            return distribution.gumbel_quantile(ranks / (is_present.sum(axis=0) + 1))
        if self.margins == "frechet":
            if np.nanmin(values) <= 0 or not 0.5 < np.nanmedian(values) < 4:
                raise DataError(
                    "The values are not unit Fréchet, whose median is 1.44. Use margins='gev' or "
                    "'ranks'."
                )
            return np.log(values)
        gumbel = np.full_like(values, np.nan)
        for station, (problem, estimate) in enumerate(self.station_fits):
            gumbel[is_present[:, station], station] = problem.gumbel(estimate.coef)
        return gumbel

    def rank_bias(self, slopes: Array) -> Array:
        """How far some sums are moved by margins from ranks. `slopes` are as in `margin_influence`.

        Rank / (n + 1) thins both tails. This is the first-order change at Gringorten's (1963)
        plotting positions, which do not.
        """
        if self.margins != "ranks":
            return np.zeros(slopes.shape[2])
        n = self.is_present.sum(axis=0)
        ranks = distribution.gumbel_cdf(self.gumbel) * (n + 1)
        shifts = distribution.gumbel_quantile((ranks - 0.44) / (n + 0.12)) - self.gumbel
        return np.einsum("bs,bsk->k", np.nan_to_num(shifts), slopes)

    def margin_influence(self, slopes: Array) -> Array:
        """What each block adds to some sums through the estimated margins, as blocks × sums.

        `slopes` are the sums' derivatives in `gumbel`, as blocks × stations × sums.
        """
        influence = np.zeros((len(slopes), slopes.shape[2]))
        is_present = self.is_present
        if isinstance(self.margins, GEVModel):
            model = self.margins
            assert self.data_rows is not None
            rows = (np.cumsum(model.location_model.sample.rows.used) - 1)[
                self.data_rows[is_present]
            ]
            by_value = _gev_influence(model.problem, model.estimate, slopes[is_present], rows)
            block_of_value, _ = np.nonzero(is_present)
            np.add.at(influence, block_of_value, by_value)
        elif self.margins == "gev":
            for station, (problem, estimate) in enumerate(self.station_fits):
                blocks = is_present[:, station]
                influence[blocks] += _gev_influence(problem, estimate, slopes[blocks, station])
        elif self.margins == "ranks":
            for station, blocks in enumerate(is_present.T):
                influence[blocks] += _rank_influence(
                    self.gumbel[blocks, station], slopes[blocks, station]
                )
        return influence


def _gev_influence(
    problem: GEVProblem, estimate: GEVEstimate, slopes: Array, rows: Array | slice = slice(None)
) -> Array:
    """A value moves the GEV's coefficients, and those move every value on the Gumbel scale."""
    params = problem.params(estimate.coef)
    gumbel_slopes = problem.in_coefficients(distribution.gumbel_slopes(problem.y, params))
    return estimate.influence[rows] @ (gumbel_slopes[rows].T @ slopes)


def _rank_influence(gumbel: Array, slopes: Array) -> Array:
    """A value lifts the rank of every value above it by one, and its own by a half."""
    gumbel_per_rank = np.exp(gumbel) / distribution.gumbel_cdf(gumbel) / (len(gumbel) + 1)
    descending = np.argsort(gumbel)[::-1]
    per_rank = (slopes * gumbel_per_rank[:, None])[descending]
    influence = np.empty_like(slopes)
    influence[descending] = np.cumsum(per_rank, axis=0) - per_rank / 2
    return influence - influence.mean(axis=0)


def read_maxima(
    data: pd.DataFrame,
    *,
    value: str,
    station: str,
    block: str,
    margins: str | GEVFit,
    coords: Sequence[str] | None,
    crs: "CRSLike | None",
) -> Maxima:
    """Arrange a table of maxima. Stations with too few blocks are left out, with a warning."""
    block_labels = series_in(require_frame(data), block)
    is_labelled = block_labels.notna() & series_in(data, station).notna()
    if data[is_labelled].duplicated([station, block]).any():
        raise DataError(
            f"Some stations have several rows in one {block}. Take their maxima with block_maxima, "
            "for one variable."
        )
    codes, _ = pd.factorize(block_labels, sort=True)
    numbered = data.assign(**{block: np.where(codes < 0, np.nan, codes)})
    network = read_network(
        numbered, value=value, time=block, station=station, coords=coords, crs=crs
    )
    if network.stations.has_duplicates:
        raise DataError(
            "Some stations have several places "
            f"({some(network.stations[network.stations.duplicated()])}). Name each place."
        )
    if not isinstance(margins, GEVFit):
        kind = choose("margins", margins, ("gev", "ranks", "frechet"))
        return Maxima(_without_short_records(network), kind)
    rows_in_fit = _rows_in_fit(unwrap(margins), data, value)
    network = _without_short_records(network)
    block_of_row = network.times.get_indexer(numbered[block])
    station_of_row = network.stations.get_indexer(data[station])
    is_kept = (block_of_row >= 0) & (station_of_row >= 0)
    data_rows = np.zeros(network.values.shape, dtype=int)
    data_rows[block_of_row[is_kept], station_of_row[is_kept]] = rows_in_fit[is_kept]
    return Maxima(network, unwrap(margins), data_rows)


def _rows_in_fit(margins: GEVModel, data: pd.DataFrame, value: str) -> Array:
    """The position of each row of `data` in the table that the margins were fitted to."""
    observed = margins.location_model.observed
    if observed.index.equals(data.index):
        rows = np.arange(len(data))
    elif observed.index.is_unique:
        rows = observed.index.get_indexer(data.index)
    else:
        rows = np.full(len(data), -1)
    if (rows < 0).any() or not np.allclose(
        observed.iloc[rows], numbers_in(data, value), equal_nan=True
    ):
        raise OptionError(
            "margins= was fitted to other rows. Fit it to this table, without gaps in its "
            "covariates."
        )
    return rows


def _without_short_records(network: Network) -> Network:
    """The stations that have enough maxima for their margins, in the blocks that they report."""
    records = [values[~np.isnan(values)] for values in network.values.T]
    is_usable = np.array(
        [
            len(record) >= FEWEST_BLOCKS and len(np.unique(record)) >= _FEWEST_DISTINCT
            for record in records
        ]
    )
    if is_usable.sum() < 2:
        raise DataError(
            f"This needs two or more stations with {FEWEST_BLOCKS} blocks each, and values that "
            "differ. Use shorter blocks."
        )
    if not is_usable.all():
        left_out = network.stations[~is_usable]
        warn(
            f"Left out {count(len(left_out), 'station')} with under {FEWEST_BLOCKS} blocks, "
            f"or under five different values: {some(left_out, 20)}.",
            DataWarning,
        )
    network = network.at(is_usable)
    is_reported = ~np.isnan(network.values).all(axis=1)
    return replace(network, values=network.values[is_reported], times=network.times[is_reported])

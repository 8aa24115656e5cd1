"""A fitted max-stable process."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import geopandas
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from spatialreg_env._common import Array, Printable, notes_section, text_table
from spatialreg_env.data.places import locate
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import (
    DataError,
    OptionError,
    count,
    number,
    probability,
    some,
    whole_number,
)
from spatialreg_env.extremes import distribution, simulation
from spatialreg_env.extremes.coefficients import of_maxima
from spatialreg_env.extremes.gev_result import GEVFit, normal_or_t
from spatialreg_env.extremes.maxima import Maxima
from spatialreg_env.extremes.search import Search
from spatialreg_env.extremes.uncertainty import Uncertainty
from spatialreg_env.prediction.transform import Transform

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class JointExceedance(Printable):
    """The `probability` that one or more sites exceed in a block, under the fitted parameters, with
    its Monte Carlo error `se`; and what it would be if the sites were `independent`.
    """

    probability: float
    se: float
    independent: float
    _each: pd.Series

    @property
    def each(self) -> pd.Series:
        """Each site's own probability."""
        return self._each.copy()

    def __str__(self) -> str:
        return (
            f"Probability of exceeding at one or more of {count(len(self._each), 'site')} in a "
            f"block: {self.probability:.3g} (simulation error {self.se:.1g})\nAt the likeliest "
            f"site alone {self._each.max():.3g}; if they were independent {self.independent:.3g}"
        )


@dataclass(frozen=True, repr=False, eq=False)
class MaxStableFit(Printable):
    """The result of `extremes.max_stable`. `llf` is the pairwise log-likelihood on the unit Fréchet
    scale. Lengths are in the stations' unit, and in metres for longitude and latitude.
    """

    method: str
    llf: float
    converged: bool
    notes: tuple[str, ...]
    _maxima: Maxima
    _search: Search
    _position: Array
    _uncertainty: Uncertainty

    @property
    def params(self) -> pd.Series:
        """All parameters, the fixed ones too."""
        return pd.Series(self._search.params(self._position), dtype=float)

    def cov_params(self) -> pd.DataFrame:
        """The sandwich covariance, which allows for the estimated margins too. NaN for a parameter
        that is fixed, on its bound or not identified.
        """
        own, free = self._uncertainty, self._search.free
        stretch = np.where(
            own.on_bound | own.unidentified | (not self.converged),
            np.nan,
            self._search.stretch(self._position),
        )
        names = self.params.index
        return pd.DataFrame(own.covariance * np.outer(stretch, stretch), free, free).reindex(
            index=names, columns=names
        )

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals, on the log scale for positive parameters, and within their bounds."""
        search, ends = self._search, {}
        half = normal_or_t(self._uncertainty.df, 1 - probability("alpha", alpha)) * np.sqrt(
            self._uncertainty.covariance.diagonal()
        )
        for name, sign in (("lower", -1), ("upper", 1)):
            ends[name] = search.params(
                np.clip(self._position + sign * half, search.low, search.high)
            )
        return pd.DataFrame(ends).where(self.bse.notna(), axis=0)

    @property
    def tic(self) -> float:
        """Takeuchi's criterion: lower is better. NaN after least squares, or without
        convergence.
        """
        return (
            -2 * self.llf + 2 * self._uncertainty.penalty
            if self.method == "likelihood" and self.converged
            else np.nan
        )

    @property
    def blocks(self) -> int:
        """The number of blocks."""
        return len(self._maxima.logs)

    def theta(self, distance: ArrayLike, direction: ArrayLike = 0.0) -> Array:
        """The extremal coefficient at each distance, in a direction clockwise from north."""
        turn = np.radians(direction) + np.zeros(np.shape(distance))
        lags = (
            np.stack([np.sin(turn), np.cos(turn)], axis=-1)
            * np.asarray(distance, dtype=float)[..., None]
        )
        process = self._search.process
        theta = process.family.theta(process.links(dict(self.params), lags.reshape(-1, 2))[0])[0]
        return np.where(np.asarray(distance) == 0, 1.0, theta.reshape(turn.shape))

    def simulate(
        self,
        blocks: int,
        sites: Any = None,
        *,
        margins: GEVFit | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Synthetic maxima in measured units, a row per block and site. See `exceedance`."""
        table, places, params, transform = self._sites(sites, margins)
        blocks = whole_number("blocks", blocks, least=1)
        drawn = simulation.draw(
            self._search.process, dict(self.params), places, blocks, np.random.default_rng(seed)
        )
        return simulation.as_table(
            table,
            table.get("station", table.index),
            transform.inverse(distribution.quantile(np.log(drawn), params[:, None])),
        )

    def exceedance(
        self,
        limit: float,
        sites: Any = None,
        *,
        margins: GEVFit | None = None,
        draws: int = 100_000,
        seed: int | None = 0,
    ) -> JointExceedance:
        """The chance that the limit is exceeded at one or more of some sites in the same block.

        `sites` are names of stations, by default all, each with its own GEV. Or they are a table
        of any places, whose margins come from a GEV regression: the fit's own, or `margins`.
        """
        table, places, params, transform = self._sites(sites, margins)
        logs = distribution.log_frechet(transform.forward(np.array(number("limit", limit))), params)
        rates = np.exp(-np.maximum(logs, -6))
        total, se = simulation.exponent(
            self._search.process,
            dict(self.params),
            places,
            rates,
            whole_number("draws", draws, least=100),
            np.random.default_rng(seed),
        )
        each = pd.Series(
            -np.expm1(-rates), pd.Index(table.get("station", table.index)), name="p_exceed"
        )
        return JointExceedance(
            float(-np.expm1(-total)),
            float(se * np.exp(-total)),
            float(-np.expm1(-rates.sum())),
            each,
        )

    def plot(self) -> "Figure":
        """Draw the model's θ through the pairs' F-madogram estimates."""
        directions = (0, 45, 90, 135) if "cov12" in self.params else None
        return of_maxima(self._maxima, "f_madogram", direction=directions).plot(self)

    def summary(self) -> str:
        """The parameters, with their errors."""
        network, unit = self._maxima.network, self._maxima.network.sites.distance_unit
        heading = (
            f"Max-stable model of {network.name}: "
            f"{self._search.process}\n{count(len(network.stations), 'station')}, "
            f"{count(len(self._search.lags), 'pair')}, {count(self.blocks, 'block')}; by "
            f"{'pairwise likelihood' if self.method == 'likelihood' else 'least squares'}"
            + f"; lengths in {unit}"
            * bool(unit)
        )
        rows = [
            [
                str(name),
                f"{value:.5g}",
                "fixed" if name in self._search.fixed else "" if np.isnan(se) else f"{se:.3g}",
            ]
            for (name, value), se in zip(self.params.items(), self.bse, strict=True)
        ]
        fit = f"Pairwise log-likelihood {self.llf:.2f}" + f", TIC {self.tic:.1f}" * (
            self.method == "likelihood"
        )
        return "\n\n".join(
            filter(
                None,
                [
                    heading,
                    text_table(["", "estimate", "std. error"], rows),
                    fit,
                    notes_section(self.notes),
                ],
            )
        )

    def __str__(self) -> str:
        return self.summary()

    @cached_property
    def _station_params(self) -> Array:
        if self._maxima.margins == "frechet":
            return np.array([[1.0], [0.0], [1.0]]).repeat(
                len(self._maxima.network.stations), axis=1
            )
        return np.array(
            [problem.params(own.coef)[:, 0] for problem, own in self._maxima.station_fits]
        ).T

    def _sites(
        self, sites: Any, margins: GEVFit | None
    ) -> tuple[pd.DataFrame, Array, Array, Transform]:
        """Their table, their places, their GEV parameters, and the response's transform."""
        network, own = self._maxima.network, self._maxima.margins
        margins = margins or (own if isinstance(own, GEVFit) else None)
        if not isinstance(sites, pd.DataFrame):
            rows = self._stations(sites)
            xy, names = network.sites.xy[rows], network.sites.names or ("x", "y")
            table = pd.DataFrame(xy, columns=names).assign(station=network.stations[rows])
            if network.sites.crs is not None:
                table = geopandas.GeoDataFrame(
                    table, geometry=shapely.points(xy), crs=network.sites.crs
                )
            if margins is None:
                return table, network.sites.metric[rows], self._station_params[:, rows], Transform()
            needed = {
                n for design in margins._designs for n in design.spec.formula.covariates
            } - set(names)
            if needed:
                raise OptionError(
                    f"The margins depend on {some(sorted(needed))}. Give the sites as a table that "
                    "has it."
                )
            sites = table
        if margins is None:
            raise OptionError(
                "A table of sites needs margins= from extremes.gev. Or give the names of stations."
            )
        params, places = (
            margins._at(sites)[1].params(margins._estimate.coef),
            locate(network.sites, sites).metric,
        )
        if np.isnan(params).any():
            raise DataError(
                "Some sites lack a covariate of the margins. Fill it, or drop those sites."
            )
        if len(np.unique(places, axis=0)) < len(places):
            raise DataError(
                "The table has several rows for one place. Give each site once, with one block's "
                "covariates."
            )
        return sites, places, params, margins._transform

    def _stations(self, given: Any) -> list[int]:
        known = {label_of(own): i for i, own in enumerate(self._maxima.network.stations)}
        names = (
            list(known)
            if given is None
            else list(dict.fromkeys(map(label_of, np.atleast_1d(given))))
        )
        if (absent := [own for own in names if own not in known]) or not names:
            raise OptionError(f"The fit has no station {some(absent)}. It has: {some(known, 12)}.")
        return [known[own] for own in names]

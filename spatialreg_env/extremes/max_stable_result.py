"""What users hold of a fitted max-stable process."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatialreg_env._common import Array, Facade, Printable, notes_section, text_table, unwrap
from spatialreg_env.errors import OptionError, count, number, probability, whole_number
from spatialreg_env.extremes import distribution, simulation
from spatialreg_env.extremes.coefficients import coefficients_of
from spatialreg_env.extremes.gev_result import GEVFit
from spatialreg_env.extremes.level_intervals import critical_value
from spatialreg_env.extremes.max_stable_model import MaxStableModel, SiteChoice, SiteMargins

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class JointExceedance(Printable):
    """A joint exceedance is the chance that one or more sites exceed a limit in one block.

    It is the result of `exceedance` of a max-stable fit, and takes the fitted parameters as known.
    `each` has the sites' own chances.

    Attributes
    ----------
    probability
        The chance that one or more sites exceed the limit.
    se
        The Monte Carlo error of that chance.
    independent
        What the chance would be if the sites were independent.
    """

    probability: float
    se: float
    independent: float
    _each: pd.Series

    @property
    def each(self) -> pd.Series:
        """This is each site's own probability of exceeding the limit in a block."""
        return self._each.copy()

    def __str__(self) -> str:
        return (
            f"Probability of exceeding at one or more of {count(len(self._each), 'site')} in a "
            f"block: {self.probability:.3g} (simulation error {self.se:.1g})\nAt the likeliest "
            f"site alone {self._each.max():.3g}; if they were independent {self.independent:.3g}"
        )


class MaxStableFit(Facade[MaxStableModel], Printable):
    """A max-stable fit says how the extremes of different places go together.

    It is the result of `extremes.max_stable`. `params`, `bse`, `conf_int()` and `summary()` give
    the estimates, and `theta()` and `plot()` the dependence by distance. `exceedance()` and
    `simulate()` answer questions about several sites at once.

    Lengths are in the stations' unit, and in metres for longitude and latitude.
    """

    @property
    def method(self) -> str:
        """This says how the model was fitted: by "likelihood" or by "least_squares"."""
        return self._inner.method

    @property
    def llf(self) -> float:
        """This is the pairwise log-likelihood, on the unit Fréchet scale."""
        return self._inner.llf

    @property
    def converged(self) -> bool:
        """This says whether the search reached an optimum."""
        return self._inner.converged

    @property
    def notes(self) -> tuple[str, ...]:
        """These notes repeat what the fit warned of."""
        return self._inner.notes

    @property
    def params(self) -> pd.Series:
        """These are all the parameters, including those that were held fixed."""
        return pd.Series(self._inner.params, dtype=float)

    def cov_params(self) -> pd.DataFrame:
        """Give the parameters' sandwich covariance, which allows for the estimated margins too.

        Returns
        -------
        DataFrame
            A row and a column for each parameter. It is NaN for one that is fixed, on its bound or
            not identified.
        """
        space, errors = self._inner.space, self._inner.errors
        has_no_error = errors.on_bound | errors.unidentified | (not self.converged)
        slopes = np.where(has_no_error, np.nan, space.param_slopes(self._inner.position))
        of_free = pd.DataFrame(errors.covariance * np.outer(slopes, slopes), space.free, space.free)
        return of_free.reindex(index=self.params.index, columns=self.params.index)

    @property
    def bse(self) -> pd.Series:
        """These are the standard errors of the parameters."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give Wald confidence intervals for the parameters.

        They are made on the log scale for positive parameters, and stay within their bounds.

        Parameters
        ----------
        alpha
            The chance that an interval misses the true value, so 0.05 gives 95 % intervals.

        Returns
        -------
        DataFrame
            The `lower` and the `upper` end for each of `params`.
        """
        space, errors, position = self._inner.space, self._inner.errors, self._inner.position
        radius = critical_value(errors.df, 1 - probability("alpha", alpha))
        half_width = radius * np.sqrt(errors.covariance.diagonal())
        ends = {
            "lower": space.params(space.bounds.clip(position - half_width)),
            "upper": space.params(space.bounds.clip(position + half_width)),
        }
        return pd.DataFrame(ends).where(self.bse.notna(), axis=0)

    @property
    def tic(self) -> float:
        """Takeuchi's criterion is lower for a better model.

        It is NaN unless the fit is by likelihood and has converged.
        """
        if self.method != "likelihood" or not self.converged:
            return np.nan
        return -2 * self.llf + 2 * self._inner.errors.penalty

    @property
    def blocks(self) -> int:
        """This is the number of blocks."""
        return len(self._inner.maxima.gumbel)

    def theta(self, distance: ArrayLike, direction: ArrayLike = 0.0) -> Array:
        """Give the model's extremal coefficient at some distances.

        Parameters
        ----------
        distance
            One or more distances, in the stations' unit.
        direction
            The direction, in degrees clockwise from north.

        Returns
        -------
        numpy.ndarray
            The coefficient at each distance, from 1 where maxima always coincide to 2 where they
            are independent.
        """
        lengths, angles = np.broadcast_arrays(
            np.asarray(distance, dtype=float), np.radians(direction)
        )
        lags = np.column_stack(
            [(lengths * np.sin(angles)).ravel(), (lengths * np.cos(angles)).ravel()]
        )
        process = self._inner.process
        links, _ = process.links(self._inner.params, lags)
        theta, _ = process.family.theta(links)
        return np.where(lengths == 0, 1.0, theta.reshape(lengths.shape))

    def simulate(
        self,
        blocks: int,
        sites: SiteChoice = None,
        *,
        margins: GEVFit | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Draw synthetic maxima at several sites together, in measured units.

        Parameters
        ----------
        blocks
            The number of independent blocks to draw.
        sites
            The names of stations, which by default are all, each with its own GEV. Or it is a table
            of any places, whose margins come from a GEV regression. There may be up to 2,000.
        margins
            The result of `gev` that gives the distribution at each site. By default the fit's own
            margins are used.
        seed
            The seed of the random draws. The same seed gives the same result, and None a new one.

        Returns
        -------
        DataFrame
            A row per block and site, with the sites' columns, `station`, `block`, `value` and
            `synthetic`.
        """
        chosen = self._margins_at(sites, margins)
        frechet = simulation.draw(
            self._inner.process,
            self._inner.params,
            chosen.places,
            whole_number("blocks", blocks, least=1),
            np.random.default_rng(seed),
        )
        values = distribution.from_gumbel(np.log(frechet), chosen.params[:, None])
        return simulation.as_table(chosen.table, chosen.transform.inverse(values))

    def exceedance(
        self,
        limit: float,
        sites: SiteChoice = None,
        *,
        margins: GEVFit | None = None,
        draws: int = 100_000,
        seed: int | None = 0,
    ) -> JointExceedance:
        """Give the chance that one or more of some sites exceed a limit in the same block.

        Parameters
        ----------
        limit
            The limit, in measured units.
        sites
            The names of stations, which by default are all, each with its own GEV. Or it is a table
            of any places, whose margins come from a GEV regression. There may be up to 2,000.
        margins
            The result of `gev` that gives the distribution at each site. By default the fit's own
            margins are used.
        draws
            The number of storms to draw, which is at least 100.
        seed
            The seed of the random draws. The same seed gives the same result, and None a new one.

        Returns
        -------
        JointExceedance
            It has the `probability`, its Monte Carlo error `se`, what it would be for `independent`
            sites, and the chance at `each` site.

        Examples
        --------
        >>> import pandas as pd
        >>> import spatialreg_env as sre
        >>> sites = pd.DataFrame({"x": [0, 1, 3, 4, 7, 9], "y": [0, 5, 2, 8, 1, 6]})
        >>> maxima = sre.extremes.simulate(
        ...     sites, 90, model="smith", params={"cov": 9}, seed=0, coords=("x", "y")
        ... )
        >>> fit = sre.extremes.max_stable(
        ...     maxima, model="smith", isotropic=True, margins="frechet", coords=("x", "y")
        ... )
        >>> chance = fit.exceedance(10, draws=5000)
        >>> round(chance.probability, 1), round(chance.independent, 2)
        (0.3, 0.45)
        """
        chosen = self._margins_at(sites, margins)
        threshold = chosen.transform.forward(np.array(number("limit", limit)))
        # At −6 on the Gumbel scale an exceedance is already certain, and the rate is still finite.
        rates = np.exp(-np.maximum(distribution.to_gumbel(threshold, chosen.params), -6))
        joint_rate, rate_se = simulation.exponent(
            self._inner.process,
            self._inner.params,
            chosen.places,
            rates,
            whole_number("draws", draws, least=100),
            np.random.default_rng(seed),
        )
        return JointExceedance(
            probability=float(-np.expm1(-joint_rate)),
            se=float(rate_se * np.exp(-joint_rate)),
            independent=float(-np.expm1(-rates.sum())),
            _each=pd.Series(
                -np.expm1(-rates), simulation.station_labels(chosen.table), name="p_exceed"
            ),
        )

    def plot(self) -> "Figure":
        """Draw the model's extremal coefficient through the pairs' F-madogram estimates.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which `savefig` writes to a file.
        """
        directions = (0, 45, 90, 135) if self._inner.process.is_anisotropic else None
        return coefficients_of(self._inner.maxima, "f_madogram", direction=directions).plot(self)

    def summary(self) -> str:
        """Describe the fit.

        Returns
        -------
        str
            The parameters with their errors, the likelihood and any notes, ready to print.
        """
        network, space = self._inner.maxima.network, self._inner.space
        is_likelihood = self.method == "likelihood"
        heading = (
            f"Max-stable model of {network.name}: {space.process}\n"
            f"{count(len(network.stations), 'station')}, {count(len(space.lags), 'pair')}, "
            f"{count(self.blocks, 'block')}; "
            f"by {'pairwise likelihood' if is_likelihood else 'least squares'}"
        )
        if network.sites.distance_unit:
            heading += f"; lengths in {network.sites.distance_unit}"
        rows = []
        for (name, value), se in zip(self.params.items(), self.bse, strict=True):
            error = "" if np.isnan(se) else f"{se:.3g}"
            rows.append([str(name), f"{value:.5g}", "fixed" if name in space.fixed else error])
        criteria = f"Pairwise log-likelihood {self.llf:.2f}"
        if is_likelihood:
            criteria += f", TIC {self.tic:.1f}"
        table = text_table(["", "estimate", "std. error"], rows)
        return "\n\n".join(filter(None, [heading, table, criteria, notes_section(self.notes)]))

    def __str__(self) -> str:
        return self.summary()

    def _margins_at(self, sites: SiteChoice, margins: GEVFit | None) -> SiteMargins:
        if margins is not None and not isinstance(margins, GEVFit):
            raise OptionError(
                f"margins= is a {type(margins).__name__}, and here it takes the result of "
                "extremes.gev. Leave it out to use the margins of the fit."
            )
        return self._inner.margins_at(sites, None if margins is None else unwrap(margins))

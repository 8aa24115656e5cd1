"""The distribution of a new sample at each of many places.

A linear predictor η is normal. The link turns it into a mean, the family scatters a sample about
that mean, and the inverse transform takes the sample to measured units.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from spatialreg_env._common import Array, chunks
from spatialreg_env.families.distribution import Distribution
from spatialreg_env.families.gaussian import Gaussian
from spatialreg_env.families.links import Identity, Link
from spatialreg_env.numerics import quadrature
from spatialreg_env.numerics.roots import smallest_whole, solve_increasing
from spatialreg_env.prediction.transform import Transform

_STEPS_AROUND_LIMIT = np.array([-12.0, -5.0, -2.0, 0.0, 2.0, 5.0, 12.0])
# A negative Box-Cox λ, or an inverse link, sends part of any normal distribution to infinity. A
# mean is given only while that part is this many standard deviations away.
_CLEAR_OF_POLE = 4.5


class Moments(NamedTuple):
    """The expected value, its standard error, and the standard deviation of a new sample."""

    mean: Array
    se: Array
    sd: Array


@dataclass(frozen=True)
class Predictive:
    """One distribution per row; `eta` is NaN where there is none.

    The variance of η has two parts. `latent_variance` is real variation that the data have not
    pinned down (a new group, a kriged residual), and the expected value averages over it.
    `estimation_variance` is doubt about coefficients: it widens everything, but leaves the
    expected value at the fitted one. `df` tells how well the dispersion is known, and `drift`
    how far the centre of η's distribution lies from the fitted `eta`, which is its mode.
    """

    eta: Array
    estimation_variance: Array
    latent_variance: Array
    dispersion: Array
    noise: Distribution = field(default_factory=Gaussian)
    link: Link = field(default_factory=Identity)
    transform: Transform = field(default_factory=Transform)
    df: float = np.inf
    drift: Array | None = None

    def __getitem__(self, rows: Any) -> "Predictive":
        return replace(
            self,
            eta=self.eta[rows],
            estimation_variance=self.estimation_variance[rows],
            latent_variance=self.latent_variance[rows],
            dispersion=self.dispersion[rows],
            drift=None if self.drift is None else self.drift[rows],
        )

    @property
    def valid(self) -> Array:
        """Rows whose η gives a mean that the family allows."""
        low, high = self._range
        return (self.eta > low) & (self.eta < high)

    def moments(self, *, link_scale: bool = False) -> Moments:
        """Mean, standard error and standard deviation, in measured units or on the link scale."""
        compute = Predictive._link_moments if link_scale else Predictive._measured_moments
        return Moments(*self._by_chunk(lambda part, _: np.array(compute(part)), outputs=3))

    def exceedance(self, limit: float | Array) -> Array:
        """P(sample > limit), for a limit in measured units."""
        y = self.transform.forward(np.broadcast_to(limit, self.eta.shape).astype(float))
        return self._centred()._by_chunk(lambda part, rows: part._tail(y[rows], upper=True))[0]

    def quantile(self, probability: float, *, link_scale: bool = False) -> Array:
        """A quantile of the sample, in measured units or on the link scale."""
        if link_scale and not self.link.increasing:
            probability = 1 - probability
        return self.on_scale(self.sample_quantile(probability), link_scale=link_scale)

    def sample_quantile(self, probability: float | Array) -> Array:
        """A quantile on the scale of the response as written, at one level or at one per row."""
        levels = np.broadcast_to(probability, self.eta.shape)
        return self._centred()._by_chunk(lambda part, rows: part._quantile(levels[rows]))[0]

    def on_scale(self, y: Array, *, link_scale: bool) -> Array:
        """Values of the response as written, in measured units or on the link scale."""
        if not link_scale:
            return self.transform.inverse(y)
        with np.errstate(divide="ignore"):
            return self.link(y if isinstance(self.link, Identity) else np.maximum(y, 0))

    @property
    def least_mean(self) -> float:
        """The measured value that no mean can fall below."""
        lowest = self.noise.mean_range[0] if isinstance(self.link, Identity) else 0.0
        return float(self.transform.inverse(np.array(lowest)))

    def _centred(self) -> "Predictive":
        """The drift is a first-order term: it is held within one standard error, and in range."""
        if self.drift is None:
            return self
        low, high = self._range
        most = np.minimum(
            np.sqrt(self._eta_variance), np.minimum(self.eta - low, high - self.eta) / 2
        )
        most = np.maximum(most, 0)
        return replace(self, eta=self.eta + np.clip(self.drift, -most, most), drift=None)

    @property
    def _range(self) -> tuple[float, float]:
        return self.link.valid_range(*self.noise.mean_range)

    @property
    def _is_normal(self) -> bool:
        return isinstance(self.noise, Gaussian) and isinstance(self.link, Identity)

    @property
    def _eta_variance(self) -> Array:
        return self.estimation_variance + self.latent_variance

    def _by_chunk(self, compute: Callable[["Predictive", Array], Array], outputs: int = 1) -> Array:
        result = np.full((outputs, len(self.eta)), np.nan)
        valid = np.flatnonzero(self.valid)
        for part in chunks(len(valid), 200):
            rows = valid[part]
            with np.errstate(all="ignore"):
                result[:, rows] = compute(self[rows], rows)
        return result

    def _noise_on_link_scale(self) -> Array:
        """The sample's variance about its mean, carried to the link scale to first order."""
        variance = self.dispersion * self.noise.variance(self.link.inverse(self.eta))
        return variance / self.link.derivatives(self.eta)[0] ** 2

    def _link_moments(self) -> Moments:
        variance = self._eta_variance
        return Moments(self.eta, np.sqrt(variance), np.sqrt(variance + self._noise_on_link_scale()))

    def _measured_moments(self) -> Moments:
        if self._is_normal and self.transform.is_linear:
            shrink, own = np.exp(-self.transform.log_slope(np.zeros(1))), self._eta_variance
            se, sd = shrink * np.sqrt([own, own + self.dispersion])
            return Moments(self.transform.inverse(self.eta), se, sd)
        mean, between, within = self._average(self.eta)
        if self.transform.is_linear and not self.latent_variance.any():
            stretch = np.exp(self.transform.log_slope(self.eta))
            change = self.link.derivatives(self.eta)[0] / stretch
            variance = change**2 * self.estimation_variance
        else:
            step = 1e-4 * np.sqrt(self.estimation_variance)
            above, below = (self._average(self.eta + sign * step)[0] for sign in (1, -1))
            variance = between + ((above - below) / 2e-4) ** 2
        moments = np.array([mean, np.sqrt(variance), np.sqrt(variance + within)])
        if self._is_normal:
            reach = self.eta + _CLEAR_OF_POLE * np.sqrt(self.latent_variance + self.dispersion)
            moments[:, reach > self.transform.pole] = np.nan
        if not self.link.increasing:
            moments[:, self.eta < _CLEAR_OF_POLE * np.sqrt(self.latent_variance)] = np.nan
        return Moments(*np.where(np.isfinite(moments), moments, np.nan))

    def _average(self, eta: Array) -> tuple[Array, Array, Array]:
        """Over the latent variation: the mean and variance of E[Y|η], and the mean of Var[Y|η]."""
        if self._is_normal and (rate := self.transform.growth) is not None:
            latent, own = rate**2 * self.latent_variance, rate**2 * self.dispersion
            mean = self.transform.inverse(eta + (latent + own) / (2 * rate))
            square = (mean - self.transform.inverse(np.array(-np.inf))) ** 2
            return mean, square * np.expm1(latent), square * np.exp(latent) * np.expm1(own)
        has_pole = not self.link.increasing or np.isfinite(self.transform.pole)
        size = 7 if has_pole else 12
        spread = np.sqrt(self.latent_variance)
        z, weights = quadrature.normal_nodes(size if spread.any() else 1)
        low, high = self._range
        if spread.any() and (np.isfinite(low) or np.isfinite(high)):
            limits = (low - eta) / spread, (high - eta) / spread
            z, weights = quadrature.truncated_normal_nodes(size, *limits)
        mean = self.link.inverse(eta[:, None] + spread[:, None] * z)
        dispersion = self.dispersion[:, None]
        if self.transform.is_linear:
            shrink = np.exp(-2 * self.transform.log_slope(np.zeros(1)))
            variance = shrink * dispersion * self.noise.variance(mean)
            mean = self.transform.inverse(mean)
        else:
            samples, shares = self.noise.nodes(mean, dispersion, 7 if has_pole else 20)
            samples = self.transform.inverse(samples)
            mean = (samples * shares).sum(axis=-1)
            variance = ((samples - mean[..., None]) ** 2 * shares).sum(axis=-1)
        overall = mean @ weights
        return overall, (mean - overall[:, None]) ** 2 @ weights, variance @ weights

    def _tail(self, y: Array, *, upper: bool) -> Array:
        """P(Y > y) or P(Y ≤ y), with `y` on the scale of the response as written."""
        if self._is_normal:
            z = (y - self.eta) / np.sqrt(self._eta_variance + self.dispersion + 1e-300)
            z = -z if upper else z
            return special.ndtr(z) if np.isinf(self.df) else special.stdtr(self.df, z)
        low, high = self._range
        variance = self._eta_variance
        room = np.minimum(self.eta - low, high - self.eta)
        gentle = (variance < 0.3 * self._noise_on_link_scale()) & (100 * variance < room**2)
        tail = np.empty(len(y))
        for rows, panels in ((gentle, False), (~gentle, True)):
            if rows.any():
                part = self[rows]
                tail[rows] = sum(
                    weight * part._tail_at_scale(y[rows, None], factor, upper, panels)
                    for factor, weight in zip(*quadrature.scale_nodes(self.df), strict=True)
                )
        return np.clip(tail, 0, 1)

    def _tail_at_scale(self, y: Array, factor: float, upper: bool, panels: bool) -> Array:
        eta, dispersion = self.eta[:, None], factor * self.dispersion[:, None]
        spread = np.sqrt(factor * self._eta_variance[:, None]) + 1e-150
        low, high = self._range
        if panels:
            means = self.noise.means_near(y, dispersion, _STEPS_AROUND_LIMIT)
            limits = ((low - eta) / spread)[:, 0], ((high - eta) / spread)[:, 0]
            z, weights = quadrature.panel_nodes((self.link(means) - eta) / spread, *limits)
        else:
            z, weights = quadrature.normal_nodes(10)
        nodes = eta + spread * z
        # Empty panels sit on the ends of the range, where the link may have no value.
        nodes = np.where((nodes > low) & (nodes < high), nodes, eta)
        tails = self.noise.tail(y, self.link.inverse(nodes), dispersion, upper=upper)
        return (tails * weights).sum(axis=1)

    def _quantile(self, probability: Array) -> Array:
        z = special.ndtri(probability)
        if self._is_normal:
            t = z if np.isinf(self.df) else special.stdtrit(self.df, probability)
            return self.eta + t * np.sqrt(self._eta_variance + self.dispersion)
        mean = self.link.inverse(self.eta)
        slope = np.abs(self.link.derivatives(self.eta)[0])
        sd = slope * np.sqrt(self._eta_variance + self._noise_on_link_scale())

        def normal_score_gap(y: Array, rows: Array) -> Array:
            score = np.empty(len(y))
            # Each level is found from its own, smaller tail.
            for upper, side in ((True, z[rows] > 0), (False, z[rows] <= 0)):
                if side.any():
                    tail = np.clip(self[rows[side]]._tail(y[side], upper=upper), 1e-300, 1 - 1e-16)
                    score[side] = special.ndtri(tail) * (-1 if upper else 1)
            return score - z[rows]

        if self.noise.discrete:
            unit = self.dispersion
            counts = smallest_whole(
                lambda count, rows: normal_score_gap(count * unit[rows], rows) >= 0,
                np.ceil((mean + 3 * sd) / unit),
            )
            return counts * unit
        if isinstance(self.noise, Gaussian):
            return solve_increasing(normal_score_gap, mean + z * sd, sd)
        log_sd = np.sqrt(np.log1p((sd / mean) ** 2))
        guess = np.log(mean) + z * log_sd - log_sd**2 / 2
        return np.exp(
            solve_increasing(lambda t, rows: normal_score_gap(np.exp(t), rows), guess, log_sd)
        )

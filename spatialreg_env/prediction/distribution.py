"""The predictive distribution of a regression or of kriging.

A linear predictor η is normal. The link turns it into a mean, the family scatters a sample about
that mean, and the inverse transform takes the sample to measured units. Here `y` is always a value
of the response as written, such as log(zinc).
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from spatialreg_env._common import Array, chunks
from spatialreg_env.families.distribution import Distribution
from spatialreg_env.families.gaussian import Gaussian
from spatialreg_env.families.links import Identity, Link, Log
from spatialreg_env.numerics import quadrature
from spatialreg_env.numerics.chebyshev import interpolated
from spatialreg_env.numerics.roots import smallest_whole, solve_increasing
from spatialreg_env.prediction.interface import (
    CURVE_SCORES,
    LinkScale,
    Moments,
    PredictiveDistribution,
    normal_score_gap,
)
from spatialreg_env.prediction.transform import Transform
from spatialreg_env.prediction.zero_curves import curves_with_zeros

_STEPS_AROUND_LIMIT = np.array([-12.0, -5.0, -2.0, 0.0, 2.0, 5.0, 12.0])
# A negative Box-Cox λ, or an inverse link, sends part of any normal distribution to infinity. A
# mean is given only while that part is this many standard deviations away.
_CLEAR_OF_POLE = 4.5
# About as many quadrature nodes as one row needs.
_NODES_PER_ROW = 200


class _Accuracy(NamedTuple):
    """Of quantiles: the gap in normal scores from which a search takes its last step, and the
    degree and the relative error of a polynomial through the results.
    """

    last_gap: float
    degree: int
    error: float


_FOR_INTERVALS = _Accuracy(last_gap=1e-6, degree=8, error=1e-7)
# The spline through a curve's knots is no more accurate than this.
_FOR_CURVES = _Accuracy(last_gap=1e-3, degree=4, error=2e-4)


@dataclass(frozen=True)
class Predictive(PredictiveDistribution):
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

    def __len__(self) -> int:
        return len(self.eta)

    def __getitem__(self, rows: slice | Array) -> "Predictive":
        return replace(
            self,
            eta=self.eta[rows],
            estimation_variance=self.estimation_variance[rows],
            latent_variance=self.latent_variance[rows],
            dispersion=self.dispersion[rows],
            drift=None if self.drift is None else self.drift[rows],
        )

    @property
    def is_missing(self) -> Array:
        return np.isnan(self.eta)

    @property
    def is_valid(self) -> Array:
        low, high = self._eta_range
        return (self.eta > low) & (self.eta < high)

    @property
    def count_step(self) -> Array | None:
        return self.dispersion if self.noise.discrete else None

    @property
    def has_true_zeros(self) -> bool:
        return self.noise.has_true_zeros

    @property
    def link_name(self) -> str:
        return self.link.name

    @property
    def link_scale(self) -> LinkScale:
        return LinkScale(self.transform, self.link)

    @property
    def least_mean(self) -> float:
        """The measured value that no mean can fall below; −∞ if the mean is linear in η."""
        if isinstance(self.link, Identity) and self.transform.is_linear:
            return -np.inf
        lowest = self.noise.mean_range[0] if isinstance(self.link, Identity) else 0.0
        return float(self.transform.inverse(np.array(lowest)))

    def is_normal(self, *, link_scale: bool = False) -> bool:
        is_undistorted = link_scale or self.transform.is_linear
        return self._is_linear_gaussian and bool(np.isinf(self.df)) and is_undistorted

    def moments(self, *, link_scale: bool = False) -> Moments:
        compute = Predictive.link_moments if link_scale else Predictive.measured_moments
        return Moments(*self.by_chunk(lambda part, _: np.array(compute(part)), outputs=3))

    def exceedance(self, limit: float | Array) -> Array:
        return self._tail_of_measured(limit, upper=True)

    def probability_below(self, limit: float | Array) -> Array:
        return self._tail_of_measured(limit, upper=False)

    def quantile(self, probability: float | Array, *, link_scale: bool = False) -> Array:
        if link_scale and not self.link.increasing:
            probability = 1 - probability
        return self._on_scale(self.response_quantile(probability), link_scale)

    def quantile_curves(self, *, link_scale: bool = False) -> Array:
        if self._is_linear_gaussian:
            centred = self._centred()
            sd = np.sqrt(centred.eta_variance + centred.dispersion)
            t = self._standard_quantile(special.ndtr(CURVE_SCORES))
            y = centred.eta[:, None] + sd[:, None] * t
        elif self.noise.discrete:
            return super().quantile_curves(link_scale=link_scale)
        elif self.has_true_zeros:
            y = self.transform.forward(curves_with_zeros(self))
        else:
            y = self._interpolated_curves()
        return np.sort(self._on_scale(y, link_scale), axis=1)

    def given_errors(self, scores: Array, random: np.random.Generator) -> "Predictive":
        centre, is_valid = self._centred().eta, self.is_valid
        variance_factor = np.ones((len(scores), 1))
        if np.isfinite(self.df):
            variance_factor = self.df / random.chisquare(self.df, variance_factor.shape)
        sd = np.sqrt(variance_factor) * np.sqrt(np.where(is_valid, self.eta_variance, 0))
        low, high = self._eta_range
        if np.isinf(low) and np.isinf(high):
            eta = centre + sd * scores
        else:
            # η is a normal cut to the link's range, as in `exceedance`. Each score keeps its rank.
            with np.errstate(all="ignore"):
                start, end = (special.ndtr((edge - centre) / (sd + 1e-150)) for edge in (low, high))
                eta = centre + sd * special.ndtri(start + (end - start) * special.ndtr(scores))
            eta = np.clip(eta, np.nextafter(low, high), np.nextafter(high, low))
        no_variance = np.zeros(scores.size)
        return replace(
            self,
            eta=np.where(is_valid, eta, self.eta).ravel(),
            estimation_variance=no_variance,
            latent_variance=no_variance,
            dispersion=(variance_factor * self.dispersion).ravel(),
            df=np.inf,
            drift=None,
        )

    def draw(self, random: np.random.Generator) -> Array:
        if not self._has_only_noise:
            return super().draw(random)

        def samples(part: Predictive, _: Array) -> Array:
            return part.noise.draw(part.link.inverse(part.eta), part.dispersion, random)

        return self.transform.inverse(self.by_chunk(samples)[0])

    @property
    def _eta_range(self) -> tuple[float, float]:
        return self.link.valid_range(*self.noise.mean_range)

    @property
    def eta_variance(self) -> Array:
        """Both parts of the variance of η."""
        return self.estimation_variance + self.latent_variance

    @property
    def _is_linear_gaussian(self) -> bool:
        return self.noise.is_normal and isinstance(self.link, Identity)

    @property
    def _has_only_noise(self) -> bool:
        """Whether η and the dispersion are known exactly, as they are within a joint draw."""
        return bool(np.isinf(self.df)) and not (self.eta_variance > 0).any()

    def _on_scale(self, y: Array, link_scale: bool) -> Array:
        return self.link_scale.from_response(y) if link_scale else self.transform.inverse(y)

    def _centred(self) -> "Predictive":
        """The drift is a first-order term: it is held within one standard error, and in range."""
        if self.drift is None:
            return self
        low, high = self._eta_range
        room = np.minimum(self.eta - low, high - self.eta)
        most = np.maximum(np.minimum(np.sqrt(self.eta_variance), room / 2), 0)
        return replace(self, eta=self.eta + np.clip(self.drift, -most, most), drift=None)

    def by_chunk(self, compute: Callable[["Predictive", Array], Array], outputs: int = 1) -> Array:
        """Compute on a few valid rows at a time, given with their positions. The rest are NaN."""
        result = np.full((outputs, len(self)), np.nan)
        valid = np.flatnonzero(self.is_valid)
        for part in chunks(len(valid), _NODES_PER_ROW):
            rows = valid[part]
            with np.errstate(all="ignore"):
                result[:, rows] = compute(self[rows], rows)
        return result

    def _noise_on_link_scale(self) -> Array:
        """The sample's variance about its mean, carried to the link scale to first order."""
        variance = self.dispersion * self.noise.variance(self.link.inverse(self.eta))
        return variance / self.link.derivatives(self.eta)[0] ** 2

    def link_moments(self) -> Moments:
        """The moments of valid rows on the link scale."""
        variance = self.eta_variance
        return Moments(self.eta, np.sqrt(variance), np.sqrt(variance + self._noise_on_link_scale()))

    def measured_moments(self) -> Moments:
        """The moments of valid rows in measured units; NaN where they do not exist."""
        if self._is_linear_gaussian and self.transform.is_linear:
            variance = self.eta_variance
            se, sd = np.sqrt([variance, variance + self.dispersion]) / self.transform.slope
            return Moments(self.transform.inverse(self.eta), se, sd)
        mean, variance_of_mean, noise_variance = self._over_latent_variation(self.eta)
        # Doubt about the coefficients is added by the delta method.
        if self.transform.is_linear and not self.latent_variance.any():
            derivative = self.link.derivatives(self.eta)[0] / self.transform.slope
            variance_of_mean = derivative**2 * self.estimation_variance
        elif self.estimation_variance.any():
            step = 1e-4 * np.sqrt(self.estimation_variance)
            above = self._over_latent_variation(self.eta + step)[0]
            below = self._over_latent_variation(self.eta - step)[0]
            variance_of_mean = variance_of_mean + ((above - below) / 2e-4) ** 2
        se, sd = np.sqrt([variance_of_mean, variance_of_mean + noise_variance])
        moments = np.array([mean, se, sd])
        if self._is_linear_gaussian:
            reach = self.eta + _CLEAR_OF_POLE * np.sqrt(self.latent_variance + self.dispersion)
            moments[:, reach > self.transform.pole] = np.nan
        if not self.link.increasing:
            moments[:, self.eta < _CLEAR_OF_POLE * np.sqrt(self.latent_variance)] = np.nan
        return Moments(*np.where(np.isfinite(moments), moments, np.nan))

    def _over_latent_variation(self, eta: Array) -> tuple[Array, Array, Array]:
        """The mean and variance of E[sample | η], and the mean of Var[sample | η]."""
        if self._is_linear_gaussian and (rate := self.transform.growth) is not None:
            # The moments of a lognormal distribution, above the least value that it can take.
            latent = rate**2 * self.latent_variance
            noise = rate**2 * self.dispersion
            mean = self.transform.inverse(eta + (latent + noise) / (2 * rate))
            square = (mean - self.least_mean) ** 2
            return mean, square * np.expm1(latent), square * np.exp(latent) * np.expm1(noise)
        # Few nodes stay close to the centre, and so clear of a pole.
        has_pole = not self.link.increasing or np.isfinite(self.transform.pole)
        size = 7 if has_pole else 12
        sd = np.sqrt(self.latent_variance)
        z, weights = quadrature.normal_nodes(size if sd.any() else 1)
        low, high = self._eta_range
        if sd.any() and (np.isfinite(low) or np.isfinite(high)):
            z, weights = quadrature.truncated_normal_nodes(
                size, (low - eta) / sd, (high - eta) / sd
            )
        mean = self.link.inverse(eta[:, None] + sd[:, None] * z)
        dispersion = self.dispersion[:, None]
        if self.transform.is_linear:
            variance = dispersion * self.noise.variance(mean) / self.transform.slope**2
            mean = self.transform.inverse(mean)
        else:
            samples, shares = self.noise.nodes(mean, dispersion, 7 if has_pole else 20)
            samples = self.transform.inverse(samples)
            mean = (samples * shares).sum(axis=-1)
            variance = ((samples - mean[..., None]) ** 2 * shares).sum(axis=-1)
        overall = mean @ weights
        return overall, (mean - overall[:, None]) ** 2 @ weights, variance @ weights

    def _tail_of_measured(self, limit: float | Array, *, upper: bool) -> Array:
        y = np.broadcast_to(self.transform.forward(np.asarray(limit, dtype=float)), len(self))
        centred = self._centred()
        return centred.by_chunk(lambda part, rows: part.response_tail(y[rows], upper=upper))[0]

    def response_tail(self, y: Array, *, upper: bool) -> Array:
        """P(Y > y) if `upper`, and otherwise P(Y ≤ y), for valid rows without a drift."""
        if self._is_linear_gaussian:
            z = (y - self.eta) / np.sqrt(self.eta_variance + self.dispersion + 1e-300)
            z = -z if upper else z
            return special.ndtr(z) if np.isinf(self.df) else special.stdtr(self.df, z)
        if self._has_only_noise:
            mean = self.link.inverse(self.eta)
            return self.noise.tail(y, mean, self.dispersion + 1e-300, upper=upper)
        low, high = self._eta_range
        variance = self.eta_variance
        room = np.minimum(self.eta - low, high - self.eta)
        # Where the noise is wide beside the doubt about η, the tail is a smooth function of η.
        is_smooth = (variance < 0.3 * self._noise_on_link_scale()) & (100 * variance < room**2)
        tail = np.empty(len(y))
        for rows, in_panels in ((is_smooth, False), (~is_smooth, True)):
            if rows.any():
                tail[rows] = self[rows].averaged_tail(y[rows], upper, in_panels)
        return np.clip(tail, 0, 1)

    def averaged_tail(self, y: Array, upper: bool, in_panels: bool) -> Array:
        """The tail, averaged over η and over a factor by which every variance may be wrong."""
        factors, weights = quadrature.scale_nodes(self.df)
        tail = np.empty(len(y))
        for part in chunks(len(y), len(factors) * _NODES_PER_ROW, 200_000):
            rows = np.arange(len(y))[part].repeat(len(factors))
            factor = np.resize(factors, (len(rows), 1))
            tails = self[rows].tail_at_scale(y[rows, None], factor, upper, in_panels)
            tail[part] = tails.reshape(-1, len(factors)) @ weights
        return tail

    def tail_at_scale(self, y: Array, factor: Array, upper: bool, in_panels: bool) -> Array:
        """The tail, averaged over η, if every variance were `factor` times its estimate."""
        eta = self.eta[:, None]
        dispersion = factor * self.dispersion[:, None]
        sd = np.sqrt(factor * self.eta_variance[:, None]) + 1e-150
        low, high = self._eta_range
        if in_panels:
            means = self.noise.means_near(y, dispersion, _STEPS_AROUND_LIMIT)
            limits = ((low - eta) / sd)[:, 0], ((high - eta) / sd)[:, 0]
            z, weights = quadrature.panel_nodes((self.link(means) - eta) / sd, *limits)
        else:
            z, weights = quadrature.normal_nodes(10)
        nodes = eta + sd * z
        # Empty panels sit on the ends of the range, where the link may have no value.
        nodes = np.where((nodes > low) & (nodes < high), nodes, eta)
        tails = self.noise.tail(y, self.link.inverse(nodes), dispersion, upper=upper)
        return (tails * weights).sum(axis=1)

    def _standard_quantile(self, probability: float | Array) -> Array:
        """The quantile of the standard normal, or of Student's t if the scale is in doubt."""
        if np.isinf(self.df):
            return special.ndtri(probability)
        return special.stdtrit(self.df, probability)

    def response_quantile(self, probability: float | Array) -> Array:
        """A quantile of the response as written."""
        centred = self._centred()
        if self._is_linear_gaussian:
            with np.errstate(invalid="ignore"):
                sd = np.sqrt(self.eta_variance + self.dispersion)
                y = centred.eta + self._standard_quantile(probability) * sd
            return np.where(self.is_valid, y, np.nan)
        if np.ndim(probability) == 0:
            return centred.quantile_table(np.array([probability]), _FOR_INTERVALS)[:, 0]
        return centred.searched_quantiles(np.broadcast_to(probability, len(self)), _FOR_INTERVALS)

    def quantile_table(self, levels: Array, accuracy: _Accuracy) -> Array:
        """Quantiles of the response in rows without a drift, with a column for each level."""

        def search(rows: Predictive) -> Array:
            repeated = rows[np.repeat(np.arange(len(rows)), len(levels))]
            quantiles = repeated.searched_quantiles(np.tile(levels, len(rows)), accuracy)
            return quantiles.reshape(len(rows), len(levels))

        valid = np.flatnonzero(self.is_valid & np.isfinite(self.eta_variance))
        is_multiplicative = self.noise.is_scale_family and isinstance(self.link, Log)
        if not is_multiplicative or len(np.unique(self.dispersion[valid])) != 1:
            return search(self)

        # A quantile is then exp(η) times a smooth function of η's standard deviation.
        def log_multiples(sd: Array) -> Array:
            zeros, alike = np.zeros(len(sd)), self[np.full(len(sd), valid[0])]
            at_zero = replace(alike, eta=zeros, estimation_variance=zeros, latent_variance=sd**2)
            return np.log(search(at_zero))

        table = np.full((len(self), len(levels)), np.nan)
        with np.errstate(all="ignore"):
            sd = np.sqrt(np.maximum(self.eta_variance[valid], 0))
            logs = interpolated(log_multiples, sd, degree=accuracy.degree, tolerance=accuracy.error)
            table[valid] = self.link.inverse(self.eta[valid, None]) * np.exp(logs)
        return table

    def searched_quantiles(self, levels: Array, accuracy: _Accuracy) -> Array:
        """The quantile at one level per row, in rows without a drift."""

        def search(part: Predictive, rows: Array) -> Array:
            if not self.has_true_zeros:
                return part.search(levels[rows], accuracy.last_gap)
            quantiles = np.zeros(len(rows))
            is_positive = ~(levels[rows] <= part.response_tail(quantiles, upper=False))
            if is_positive.any():
                wanted = levels[rows[is_positive]]
                quantiles[is_positive] = part[is_positive].search(wanted, accuracy.last_gap)
            return quantiles

        return self.by_chunk(search)[0]

    def search(self, probability: Array, last_gap: float) -> Array:
        """Search from the quantile of a normal or lognormal with about the right moments."""
        gap = normal_score_gap(
            lambda y, rows, upper: self[rows].response_tail(y, upper=upper), probability
        )
        z = special.ndtri(probability)
        mean = self.link.inverse(self.eta)
        derivative = np.abs(self.link.derivatives(self.eta)[0])
        sd = derivative * np.sqrt(self.eta_variance + self._noise_on_link_scale())
        if self.noise.discrete:
            step = self.dispersion
            return step * smallest_whole(
                lambda count, rows: gap(count * step[rows], rows) >= 0,
                np.ceil((mean + 3 * sd) / step),
            )
        if self.noise.is_normal:
            return solve_increasing(gap, mean + z * sd, sd, last_gap)
        log_sd = np.sqrt(np.log1p((sd / mean) ** 2))
        guess = np.log(mean) + z * log_sd - log_sd**2 / 2
        return np.exp(
            solve_increasing(lambda log_y, rows: gap(np.exp(log_y), rows), guess, log_sd, last_gap)
        )

    def _interpolated_curves(self) -> Array:
        """Each quantile takes a search, so a few are found and a spline is put through them."""
        from scipy.interpolate import CubicSpline

        knots = np.linspace(CURVE_SCORES[0], CURVE_SCORES[-1], 11)
        at_knots = self._centred().quantile_table(special.ndtr(knots), _FOR_CURVES)
        is_known = np.isfinite(at_knots).all(axis=1)
        is_positive = not self.noise.is_normal
        heights = np.log(np.maximum(at_knots, 1e-100)) if is_positive else at_knots
        curves = np.full((len(self), len(CURVE_SCORES)), np.nan)
        curves[is_known] = CubicSpline(knots, heights[is_known], axis=1)(CURVE_SCORES)
        return np.exp(curves) if is_positive else curves

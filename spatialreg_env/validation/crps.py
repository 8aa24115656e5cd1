"""The continuous ranked probability score (Gneiting and Raftery 2007)."""

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from spatialreg_env._common import Array, chunks
from spatialreg_env.families.gaussian import Gaussian
from spatialreg_env.prediction.distribution import Predictive

# Normal scores, and weights that average over them.
SCORE_NODES = np.linspace(-4.5, 4.5, 601)
SCORE_WEIGHTS = np.exp(-(SCORE_NODES**2) / 2) * 0.015 / np.sqrt(2 * np.pi)


def crps(distribution: Predictive, observed: Array, *, link_scale: bool) -> Array:
    """Twice the mean pinball loss over all quantiles; in closed form for a normal distribution."""
    if (
        distribution._is_normal
        and np.isinf(distribution.df)
        and (link_scale or distribution.transform.is_linear)
    ):
        mean, _, sd = distribution.moments(link_scale=link_scale)
        z = (observed - mean) / (sd + 1e-150)
        density = np.exp(-(np.minimum(np.abs(z), 40) ** 2) / 2) / np.sqrt(2 * np.pi)
        return (observed - mean) * (2 * special.ndtr(z) - 1) + sd * (2 * density - np.pi**-0.5)
    if distribution.noise.discrete:
        return _of_counts(distribution, observed)
    result = np.empty(len(observed))
    for part in chunks(len(observed), len(SCORE_NODES)):
        curves = quantile_curves(distribution[part], SCORE_NODES, link_scale)
        result[part] = pinball(curves, observed[part])
    return result


def pinball(curves: Array, observed: Array) -> Array:
    """The CRPS of each row of quantiles at `SCORE_NODES`."""
    gaps = curves - observed[:, None]
    return 2 * (gaps * ((gaps > 0) - special.ndtr(SCORE_NODES))) @ SCORE_WEIGHTS


def _of_counts(distribution: Predictive, observed: Array) -> Array:
    """The sum of squared gaps between the two step functions, in up to 200 strides."""
    unit = distribution.dispersion
    low, high = (distribution.quantile(level) for level in (1e-5, 1 - 1e-5))
    spans = np.nan_to_num((high - low) / unit, posinf=0)
    size = int(np.clip(spans.max(), 1, 199)) + 1
    stride = (unit * np.maximum(np.ceil(spans / size), 1))[:, None]
    starts = low[:, None] + stride * np.arange(size)
    tiled = distribution[np.repeat(np.arange(len(low)), size)]
    above = tiled.exceedance((starts + (stride - unit[:, None]) / 2).ravel()).reshape(-1, size)
    before = np.clip(observed[:, None] - starts, 0, stride)
    beyond = np.maximum(low - observed, 0) + np.maximum(observed - low - size * stride[:, 0], 0)
    return (before * (1 - above) ** 2 + (stride - before) * above**2).sum(axis=1) + beyond


def quantile_curves(distribution: Predictive, z: Array, link_scale: bool) -> Array:
    """A row of quantiles for each distribution, at these normal scores."""
    # Where each quantile takes a search, a few are found and a smooth curve is put through them.
    knots, rows = np.linspace(z[0], z[-1], 11), len(distribution.eta)
    if distribution._is_normal:
        centred = distribution._centred()
        t = z if np.isinf(centred.df) else special.stdtrit(centred.df, special.ndtr(z))
        y = centred.eta[:, None] + np.sqrt(centred._eta_variance + centred.dispersion)[:, None] * t
    else:
        tiled = distribution[np.repeat(np.arange(rows), len(knots))]
        y = tiled.sample_quantile(np.tile(special.ndtr(knots), rows)).reshape(rows, -1)
        is_positive, known = (
            not isinstance(distribution.noise, Gaussian),
            np.isfinite(y).all(axis=1),
        )
        curves = np.log(np.maximum(y[known], 1e-100)) if is_positive else y[known]
        curves = np.sort(CubicSpline(knots, curves, axis=1)(z), axis=1)
        y = np.full((rows, len(z)), np.nan)
        y[known] = np.exp(curves) if is_positive else curves
    return np.sort(distribution.on_scale(y, link_scale=link_scale), axis=1)

"""Polygons as targets: the mean over each area, its error, and the share of it over a limit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import PredictionWarning, count, warn, which_rows
from spatialreg_env.prediction.areas import ZonePoints, cells_in_zones, evenly, fill_zones
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.interface import Moments, PredictiveDistribution
from spatialreg_env.prediction.joint import as_correlation
from spatialreg_env.prediction.model import Model
from spatialreg_env.prediction.points import Request
from spatialreg_env.prediction.targets import Targets

# The errors of so many points, spread evenly, stand for those of all points in a polygon.
_MOST_JOINT = 1200
_DRAWS = 4000


def predict_areas(
    model: Model, zones: pd.DataFrame, grid: pd.DataFrame | None, request: Request
) -> pd.DataFrame:
    """The table that `predict` returns for polygons."""
    if grid is None:
        points = fill_zones(zones, model.sites)
    else:
        points = cells_in_zones(zones, require_frame(grid, "grid"), model.sites)
    names = ["mean", "se", "sd"]
    if request.interval is not None:
        names += ["lower", "upper"]
    if request.limit is not None:
        names += ["p_exceed", "share_exceed"]
    by_zone = _describe_zones(model, points, request) if len(points.table) else {}
    values = np.full((len(zones), len(names)), np.nan)
    for zone, columns in by_zone.items():
        values[zone] = [columns[name] for name in names]
    is_empty = np.isnan(values[:, 0])
    if is_empty.any():
        warn(
            f"No prediction for {count(int(is_empty.sum()), 'polygon')} "
            f"({which_rows(zones.index[is_empty])}): they hold no point, or one that cannot be "
            "predicted. They are NaN.",
            PredictionWarning,
        )
    return pd.DataFrame(values, zones.index, names)


class _Zone(NamedTuple):
    """The positions of a polygon's points and of an even subset, each with weights of mean 1."""

    rows: Array
    weights: Array
    subset: Array
    subset_weights: Array

    @classmethod
    def of(cls, points: ZonePoints, rows: Array) -> "_Zone":
        subset = rows[evenly(points.xy[rows], _MOST_JOINT)]
        weights, subset_weights = points.weight[rows], points.weight[subset]
        return cls(rows, weights / weights.mean(), subset, subset_weights / subset_weights.mean())

    def average(self, values: Array) -> float:
        return float((values[self.rows] * self.weights).mean())


@dataclass(frozen=True)
class _MatchedMean:
    """An area's mean as a distribution with the right two moments.

    It is normal if there is no `floor`, and otherwise lognormal above that least possible value.
    """

    mean: float
    se: float
    floor: float
    df: float

    def quantile(self, probability: float) -> float:
        centre, sd = self._underlying_normal()
        value = centre + sd * special.stdtrit(min(self.df, 1e9), probability)
        return float(value if np.isinf(self.floor) else self.floor + np.exp(value))

    def exceedance(self, limit: float) -> float:
        centre, sd = self._underlying_normal()
        value = limit if np.isinf(self.floor) else np.log(max(limit - self.floor, 1e-300))
        score = np.clip(centre - value, -1e3 * sd, 1e3 * sd) / sd
        return float(special.stdtr(min(self.df, 1e9), score))

    def _underlying_normal(self) -> tuple[float, float]:
        if np.isinf(self.floor):
            return self.mean, self.se + 1e-300
        excess = max(self.mean - self.floor, 1e-300)
        variance = np.log1p((self.se / excess) ** 2)
        return np.log(excess) - variance / 2, np.sqrt(variance) + 1e-300


@dataclass(frozen=True)
class _DrawnMean:
    """An area's mean as it came out in each joint draw."""

    mean: float
    draws: Array

    @property
    def se(self) -> float:
        return float(self.draws.std(ddof=1))

    def quantile(self, probability: float) -> float:
        return float(np.quantile(self.draws, probability))

    def exceedance(self, limit: float) -> float:
        return float(np.heaviside(self.draws - limit, 0).mean())


def _describe_zones(
    model: Model, points: ZonePoints, request: Request
) -> dict[int, dict[str, float]]:
    """The columns of each polygon whose points can all be predicted, by its position."""
    limit, interval, link_scale = request
    model.warn_of_area_errors()
    targets = model.read_targets(points.table, for_samples=limit is not None)
    distribution = model.distribution_at(targets)
    model.warn_of_unreached(targets, distribution.is_missing)
    # The moments by whether they are on the link scale. A limit is always in measured units.
    moments = {link_scale: distribution.moments(link_scale=link_scale)}
    if limit is not None:
        chances = distribution.exceedance(limit)
        if link_scale:
            moments[False] = distribution.moments()
    by_zone = {}
    for position, rows in pd.Series(points.zone).groupby(points.zone).indices.items():
        if np.isnan(moments[link_scale].mean[rows]).any():
            continue
        zone = _Zone.of(points, rows)
        means = _zone_means(model, targets.take(zone.subset), distribution, zone, moments)
        mean = means[link_scale]
        columns = {"mean": mean.mean, "se": mean.se, "sd": mean.se}
        if interval is not None:
            columns["lower"] = mean.quantile(0.5 - interval / 2)
            columns["upper"] = mean.quantile(0.5 + interval / 2)
        if limit is not None:
            columns["p_exceed"] = means[False].exceedance(limit)
            columns["share_exceed"] = zone.average(chances)
        by_zone[position] = columns
    return by_zone


def _zone_means(
    model: Model,
    subset: Targets,
    distribution: PredictiveDistribution,
    zone: _Zone,
    moments: dict[bool, Moments],
) -> dict[bool, _MatchedMean | _DrawnMean]:
    """The distribution of a polygon's mean, on each scale that `moments` has."""
    if not isinstance(distribution, Predictive):
        # Two moments do not describe a mixture, and one covariance does not describe its errors.
        return {scale: _drawn_mean(model, subset, zone, moments[scale], scale) for scale in moments}
    correlation = as_correlation(model.error_covariance(subset))
    means: dict[bool, _MatchedMean | _DrawnMean] = {}
    for link_scale, at_points in moments.items():
        floor = -np.inf if link_scale else distribution.least_mean
        se = _standard_error(zone, at_points, correlation, floor)
        means[link_scale] = _MatchedMean(zone.average(at_points.mean), se, floor, distribution.df)
    return means


def _standard_error(zone: _Zone, moments: Moments, correlation: Array, floor: float) -> float:
    """The error of a polygon's mean, given the correlation of the errors on the link scale."""
    mean, se = moments.mean[zone.subset], moments.se[zone.subset]
    if np.isfinite(floor):
        # Exact for the log: Cov(exp a, exp b) is proportional to exp(Cov(a, b)) − 1.
        log_sd = np.sqrt(np.log1p((se / np.maximum(mean - floor, 1e-300)) ** 2)) + 1e-100
        relative_sd = np.sqrt(np.expm1(log_sd**2))
        relative_covariance = np.expm1(correlation * np.outer(log_sd, log_sd))
        correlation = relative_covariance / np.outer(relative_sd, relative_sd)
    se = se * zone.subset_weights
    size = len(se)
    # Between distinct points the subset stands for all; each point with itself counts once.
    mean_variance = se @ se / size
    mean_covariance = (se @ correlation @ se - se @ se) / max(size * (size - 1), 1)
    variance = mean_covariance + (mean_variance - mean_covariance) / len(zone.rows)
    return float(np.sqrt(max(variance, 0)))


def _drawn_mean(
    model: Model, subset: Targets, zone: _Zone, moments: Moments, link_scale: bool
) -> _DrawnMean:
    # `predict` takes no seed, and gives the same answer each time.
    batches = model.joint_draws(subset, _DRAWS, np.random.default_rng(0))
    levels = (batch.moments(link_scale=link_scale).mean for batch in batches)
    weights = zone.subset_weights / len(subset)
    draws = np.concatenate([level.reshape(-1, len(subset)) @ weights for level in levels])
    # The subset gives the spread, and all points the centre.
    mean = zone.average(moments.mean)
    return _DrawnMean(mean, draws + mean - moments.mean[zone.subset] @ weights)

"""Polygons as targets: the mean over each area, its error, and the share of it over a limit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import PredictionWarning, count, warn, which_rows
from spatialreg_env.prediction.areas import ZonePoints, cells_in_zones, evenly, fill_zones
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.interface import Moments, PredictiveDistribution
from spatialreg_env.prediction.joint import NormalErrorsModel, as_correlation
from spatialreg_env.prediction.model import Model
from spatialreg_env.prediction.points import Request, warn_of_implausible_means
from spatialreg_env.prediction.targets import Targets

# The errors of so many points, spread evenly, stand for those of all points in a polygon: in a
# covariance, and in draws. Fewer points make an interval a little wider, and never narrower.
_MOST_IN_COVARIANCE = 1200
_MOST_DRAWN = 500
_DRAWS = 2000
# A model of many samples draws points cheaply, and needs more of them. It then makes fewer draws.
_MOST_DRAWN_IF_CHEAP = 50_000
_POINTS_TIMES_DRAWS, _FEWEST_DRAWS = 2_000_000, 400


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
    if not request.link_scale:
        warn_of_implausible_means(model, values[:, 0], zones.index)
    return pd.DataFrame(values, zones.index, names)


def _describe_zones(
    model: Model, points: ZonePoints, request: Request
) -> dict[int, dict[str, float]]:
    """The columns of each polygon whose points can all be predicted, by its position."""
    limit, interval, link_scale = request
    model.warn_of_area_errors()
    targets = model.read_targets(points.table, for_samples=limit is not None)
    distribution = model.distribution_at(targets)
    model.warn_of_unreached(targets, distribution.is_missing)
    asked = _Predictions.on_scale(model, points, targets, distribution, link_scale)
    # A limit is always in measured units.
    measured = asked
    if limit is not None and link_scale:
        measured = _Predictions.on_scale(model, points, targets, distribution, link_scale=False)
    chances = None if limit is None else distribution.exceedance(limit)
    by_zone = {}
    for position, rows in pd.Series(points.zone).groupby(points.zone).indices.items():
        if np.isnan(asked.moments.mean[rows]).any():
            continue
        area = _AreaMean(asked, rows)
        columns = {"mean": area.mean, "se": area.se, "sd": area.se}
        if interval is not None:
            columns["lower"] = area.quantile(0.5 - interval / 2)
            columns["upper"] = area.quantile(0.5 + interval / 2)
        if limit is not None and chances is not None:
            in_measured_units = _AreaMean(measured, rows) if link_scale else area
            columns["p_exceed"] = in_measured_units.exceedance(limit)
            columns["share_exceed"] = asked.average(chances, rows)
        by_zone[position] = columns
    return by_zone


@dataclass(frozen=True)
class _Predictions:
    """What a model predicts at the points of all polygons, on one scale."""

    model: Model
    points: ZonePoints
    targets: Targets
    distribution: PredictiveDistribution
    link_scale: bool
    moments: Moments

    @classmethod
    def on_scale(
        cls,
        model: Model,
        points: ZonePoints,
        targets: Targets,
        distribution: PredictiveDistribution,
        link_scale: bool,
    ) -> "_Predictions":
        moments = distribution.moments(link_scale=link_scale)
        return cls(model, points, targets, distribution, link_scale, moments)

    def average(self, values: Array, rows: Array) -> float:
        return float(np.average(values[rows], weights=self.points.weight[rows]))


@dataclass(frozen=True)
class _AreaMean:
    """The mean over the points in `rows`, and its distribution."""

    predictions: _Predictions
    rows: Array

    @cached_property
    def mean(self) -> float:
        return self.predictions.average(self.predictions.moments.mean, self.rows)

    @cached_property
    def se(self) -> float:
        """Under the fitted correlation, if the model has just one."""
        model, distribution = self.predictions.model, self.predictions.distribution
        if model.has_many_samples or not (
            isinstance(model, NormalErrorsModel) and isinstance(distribution, Predictive)
        ):
            return float(self._draws.std(ddof=1))
        subset = self._subset(_MOST_IN_COVARIANCE)
        correlation = as_correlation(model.error_covariance(self.predictions.targets.take(subset)))
        mean, se, _ = (column[subset] for column in self.predictions.moments)
        if not self.predictions.link_scale and np.isfinite(distribution.least_mean):
            correlation = _after_exp(
                correlation, se / np.maximum(mean - distribution.least_mean, 1e-300)
            )
        weights = self.predictions.points.weight[subset]
        se, size = se * weights / weights.mean(), len(subset)
        # Between distinct points the subset stands for all; each point with itself counts once.
        mean_variance = se @ se / size
        mean_covariance = (se @ correlation @ se - se @ se) / max(size * (size - 1), 1)
        variance = mean_covariance + (mean_variance - mean_covariance) / len(self.rows)
        return float(np.sqrt(max(variance, 0)))

    def quantile(self, probability: float) -> float:
        if self._exact_df is not None:
            return float(self.mean + self.se * special.stdtrit(self._exact_df, probability))
        return float(np.quantile(self._draws, probability, method="median_unbiased"))

    def exceedance(self, limit: float) -> float:
        if self._exact_df is not None:
            score = np.clip(self.mean - limit, -1e3 * self.se, 1e3 * self.se) / (self.se + 1e-300)
            return float(special.stdtr(self._exact_df, score))
        return float(np.heaviside(self._draws - limit, 0).mean())

    @property
    def _exact_df(self) -> float | None:
        """The degrees of freedom, if the draws would only follow Student's t."""
        predictions = self.predictions
        distribution = predictions.distribution
        if not isinstance(distribution, Predictive) or predictions.model.rivals:
            return None
        is_linear = predictions.link_scale or np.isinf(distribution.least_mean)
        return min(distribution.df, 1e9) if is_linear else None

    @cached_property
    def _draws(self) -> Array:
        predictions = self.predictions
        is_cheap = predictions.model.has_many_samples
        subset = self._subset(_MOST_DRAWN_IF_CHEAP if is_cheap else _MOST_DRAWN)
        draw_count = int(np.clip(_POINTS_TIMES_DRAWS // len(subset), _FEWEST_DRAWS, _DRAWS))
        # `predict` takes no seed, and gives the same answer each time.
        batches = predictions.model.area_draws(
            predictions.targets.take(subset), draw_count, np.random.default_rng(0)
        )
        weights = predictions.points.weight[subset] / predictions.points.weight[subset].sum()
        levels = (batch.moments(link_scale=predictions.link_scale).mean for batch in batches)
        draws = np.concatenate([level.reshape(-1, len(subset)) @ weights for level in levels])
        # A draw has no mean where its tail is too heavy, and so it counts as the highest.
        draws = np.where(np.isnan(draws), np.finfo(float).max, draws)
        # The subset gives the spread, and all points the centre.
        return draws + (self.mean - predictions.average(predictions.moments.mean, subset))

    def _subset(self, most: int) -> Array:
        return self.rows[evenly(self.predictions.points.xy[self.rows], most)]


def _after_exp(correlation: Array, relative_errors: Array) -> Array:
    """The correlation of exp(a) and exp(b), whose covariance goes as exp(Cov(a, b)) − 1."""
    log_sd = np.sqrt(np.log1p(relative_errors**2)) + 1e-100
    relative_sd = np.sqrt(np.expm1(log_sd**2))
    return np.expm1(correlation * np.outer(log_sd, log_sd)) / np.outer(relative_sd, relative_sd)

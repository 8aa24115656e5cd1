"""Points as targets: the columns of `predict`, and the warnings about rows that lack them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.errors import PredictionWarning, count, probability, warn, which_rows
from spatialreg_env.prediction.model import Model
from spatialreg_env.prediction.targets import Targets

# A mean is far above the samples if it passes the highest by so many times their range.
_RANGES_ABOVE = 2


class Request(NamedTuple):
    """What `predict` was asked for."""

    limit: float | None
    interval: float | None
    link_scale: bool

    @classmethod
    def checked(
        cls, model: Model, limit: float | None, interval: float | None, *, link_scale: bool
    ) -> "Request":
        """Refuse what this model cannot answer."""
        model.check_request(limit, link_scale=link_scale)
        interval = None if interval is None else probability("interval", interval)
        return cls(limit, interval, link_scale)

    @property
    def is_for_samples(self) -> bool:
        """Whether it asks about a new sample, and not only about the mean."""
        return self.limit is not None or self.interval is not None


class PointPredictions(NamedTuple):
    """The columns of `predict`. The other fields are those of the distribution."""

    columns: dict[str, Array]
    is_missing: Array
    is_valid: Array
    link_name: str


def predict_points(model: Model, targets: Targets, request: Request) -> PointPredictions:
    """Compute the columns. This gives no warning, so it can be run a tile at a time."""
    distribution = model.distribution_at(targets)
    link_scale = request.link_scale
    mean, se, sd = distribution.moments(link_scale=link_scale)
    columns = {"mean": mean, "se": se, "sd": sd}
    if request.interval is not None:
        half = request.interval / 2
        columns["lower"] = distribution.quantile(0.5 - half, link_scale=link_scale)
        columns["upper"] = distribution.quantile(0.5 + half, link_scale=link_scale)
    if request.limit is not None:
        columns["p_exceed"] = distribution.exceedance(request.limit)
    return PointPredictions(
        columns, distribution.is_missing, distribution.is_valid, distribution.link_name
    )


def as_table(
    model: Model, targets: Targets, request: Request, predictions: PointPredictions
) -> pd.DataFrame:
    """The predictions at all targets, with one warning for each kind of gap in them."""
    model.warn_of_unreached(targets, predictions.is_missing)
    is_invalid = ~predictions.is_valid & ~predictions.is_missing
    warn_of_invalid(targets.index[is_invalid], predictions.link_name)
    lacks_mean = predictions.is_valid & np.isnan(predictions.columns["mean"])
    _warn_of_heavy_tails(targets.index[lacks_mean])
    if not request.link_scale:
        warn_of_implausible_means(model, predictions.columns["mean"], targets.index)
    return pd.DataFrame(predictions.columns, index=targets.index, copy=False)


def is_far_above_samples(model: Model, means: Array) -> Array:
    """Which means, in measured units, no sample gives any ground for.

    A sample over the method's range gives ground for any, since it may be of any size.
    """
    return _is_far_above_values(model, means) & (not model.has_over_range)


def _is_far_above_values(model: Model, means: Array) -> Array:
    low, high = model.observed.min(), model.observed.max()
    return np.asarray(means > high + _RANGES_ABOVE * (high - low))


def warn_of_implausible_means(model: Model, means: Array, index: pd.Index) -> None:
    """Count the means, in measured units, that lie far above every sample or are negative."""
    quantity, observed = model.quantity, model.observed.dropna().to_numpy()
    if quantity.is_share or quantity.is_count:
        # Their families keep them within bounds, and a count grows with its exposure.
        return
    low, high = observed.min(), observed.max()
    too_high = index[_is_far_above_values(model, means)]
    advice = "" if model.learns_transform else " bayes_krige() learns a better transform."
    if len(too_high) and model.has_over_range:
        warn(
            f"The mean is far above the method's range in {count(len(too_high), 'row')} "
            f"({which_rows(too_high)}): up to {np.nanmax(means):.4g}, where the range ends at "
            f"{high:.4g}. That ground is high, but how high rests on the model alone. Have the "
            "over-range samples diluted and measured before you rely on a mean.",
            PredictionWarning,
        )
    elif len(too_high):
        warn(
            f"The mean is far above every sample in {count(len(too_high), 'row')} "
            f"({which_rows(too_high)}): up to {np.nanmax(means):.4g}, where the highest sample is "
            f"{high:.4g}. A trend has run on, or a large variance was taken back from the log. Do "
            f"not rely on those means.{advice}",
            PredictionWarning,
        )
    # Whole numbers from 0 without a unit are counts or indicators, and have no log.
    is_tally = low == 0 and quantity.unit is None and (observed % 1 == 0).all()
    negative = index[means < -1e-9 * high]
    if low < 0 or len(negative) == 0 or (is_tally and not quantity.is_shifted):
        return
    opening, way_out = "The", f"model the log of {quantity.name}"
    if quantity.is_shifted:
        opening, way_out = "Once the shift is taken off, the", "use a smaller shift"
    warn(
        f"{opening} mean is negative in {count(len(negative), 'row')} ({which_rows(negative)}), "
        f"though no sample is. Read those as near zero, or {way_out}, or use bayes_krige().",
        PredictionWarning,
    )


def warn_of_invalid(labels: pd.Index, link_name: str) -> None:
    """Count the rows whose prediction lies outside the family's range."""
    if len(labels):
        warn(
            f"In {count(len(labels), 'row')} ({which_rows(labels)}) the "
            f"{link_name} link gives a mean that the family does not allow, such as "
            "a negative or infinite one. They are NaN. The family's default link avoids this.",
            PredictionWarning,
        )


def _warn_of_heavy_tails(labels: pd.Index) -> None:
    if len(labels):
        warn(
            f"In {count(len(labels), 'row')} ({which_rows(labels)}) the tail is "
            "too heavy for a mean to exist: mean, se and sd are NaN. The cause is a negative "
            "Box-Cox power or an inverse link, which the log avoids, or extrapolation far afield.",
            PredictionWarning,
        )

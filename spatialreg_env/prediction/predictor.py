"""The contract that every model meets. Maps and intervals are written against this alone."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype

from spatialreg_env._common import Array, Printable
from spatialreg_env.data.non_detects import non_detects
from spatialreg_env.data.rows import align
from spatialreg_env.data.table import require_frame
from spatialreg_env.errors import (
    FormulaError,
    OptionError,
    PredictionWarning,
    choose,
    count,
    number,
    probability,
    warn,
    which_rows,
)
from spatialreg_env.prediction.areas import predict_areas
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.space.geometry import has_geometry, is_points
from spatialreg_env.space.sites import Sites


@dataclass(frozen=True)
class Quantity:
    """What a predictor predicts. `is_measured` is false if a transform cannot be undone."""

    name: str
    unit: str | None = None
    is_measured: bool = True
    is_share: bool = False
    is_shifted: bool = False
    is_synthetic: bool = False


@dataclass(frozen=True)
class Residuals:
    """Residuals of about equal variance, on the input's index, for tests of spatial pattern.

    For least squares, `basis` has orthonormal columns that span the model, in the rows used.
    """

    values: pd.Series
    basis: Array | None = None


class Predictor(Printable, ABC):
    """A fitted model that gives a predictive distribution at new places."""

    @property
    @abstractmethod
    def _quantity(self) -> Quantity:
        """What is predicted."""

    @property
    @abstractmethod
    def _sites(self) -> Sites | None:
        """The places of the samples that were used, if they have any."""

    @property
    @abstractmethod
    def _data(self) -> pd.DataFrame:
        """The table that the model was fitted to."""

    @property
    @abstractmethod
    def _observed(self) -> pd.Series:
        """The measured values on the input's index; NaN in rows that were left out."""

    @property
    def _non_detects(self) -> Array:
        """Which used rows hold a detection limit, whether or not the model allowed for that."""
        return non_detects(self._data, self._quantity.name)[self._observed.notna().to_numpy()]

    @abstractmethod
    def _residuals(self) -> Residuals:
        """What the model leaves unexplained."""

    @abstractmethod
    def _distribution(self, new: pd.DataFrame, *, for_samples: bool) -> Predictive:
        """The distribution for each row, with a warning for each kind of doubtful row.

        `for_samples` says that intervals or probabilities will be read from it.
        """

    @abstractmethod
    def _covariance_at(self, new: pd.DataFrame) -> Array:
        """Of the errors in η between rows that can all be predicted; sample noise is no part."""

    @abstractmethod
    def _refit(self, rows: Array, *, keep: bool = False) -> "Predictor":
        """The same model, estimated again from these positions in `_data`.

        With `keep`, whatever describes correlation or smoothness stays as it is.
        """

    def _left_out(self, folds: Array) -> Predictive | None:
        """In closed form, if there is one: each used row as `keep` would predict it without its
        fold.
        """
        return None

    def _measured_aic(self) -> float:
        """AIC as a model of the measured values; NaN without a likelihood."""
        return np.nan

    def _shown_with(self, grid: pd.DataFrame) -> Any:
        """Which used rows belong on a map of this grid."""
        return slice(None)

    def _warn_of_area_errors(self) -> None:
        """Say so if `_covariance_at` leaves out much."""

    def _check_request(self, limit: float | None, *, link_scale: bool) -> None:
        """Refuse a limit or a scale that has no meaning for this quantity."""
        if limit is not None:
            limit = number("limit", limit)
            if self._quantity.is_share and not 0 <= limit < 1:
                raise OptionError(
                    f"limit={limit:g} cannot be exceeded by a proportion, which is what a binomial "
                    "model predicts. The probability of the event is the column `mean`."
                )
        if not self._quantity.is_measured and (limit is not None or not link_scale):
            raise FormulaError(
                f"The response {self._quantity.name} cannot be taken back to measured units. Use "
                "log, log10, sqrt or boxcox; or store it as a column, and predict that; or pass "
                "scale='link' without a limit."
            )

    def refit(self, rows: object) -> "Predictor":
        """Fit the same model again to some of the data: a boolean mask, or row positions."""
        size = len(self._data)
        if isinstance(rows, pd.Series) and is_bool_dtype(rows.dtype):
            rows = (
                align(rows, self._data.index, "The mask's values", "the data")
                .fillna(False)
                .astype(bool)
            )
        chosen = np.atleast_1d(np.asarray(rows))
        if chosen.dtype.kind in "iu" and len(chosen) == size > 2 and chosen.max() <= 1:
            raise OptionError("rows holds only 0 and 1. For a mask, pass rows.astype(bool).")
        try:
            positions = np.arange(size)[chosen]
        except IndexError:
            raise OptionError(
                f"rows must be a boolean mask of length {size:,}, or row positions below that."
            ) from None
        return self._refit(positions)

    def predict(
        self,
        new: pd.DataFrame | None = None,
        *,
        limit: float | None = None,
        interval: float | None = None,
        scale: str = "response",
        grid: pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        """Predict at the rows of `new`, or at the samples if it is left out.

        Parameters
        ----------
        new
            A table with the model's covariates, and places if the model needs them.
        limit
            Adds `p_exceed`, the probability that a new sample there exceeds it. The limit is
            in measured units, whatever `scale` is.
        interval
            Adds `lower` and `upper`, between which a new sample falls with this probability.
        scale
            "response" for measured units, with transforms and `shift` undone, or "link" for
            the scale on which the model is linear.
        grid
            For polygons: points with the covariates, to average over. Without it each polygon is
            filled with points that carry its own columns.

        Returns
        -------
        A DataFrame on the index of `new`, with `mean`, `se` (of that mean) and `sd` (of a new
        sample). A row that cannot be predicted is NaN, and is counted in a warning. For
        polygons every column describes the area's mean, and `limit` adds `share_exceed`, the
        expected share of the area over it.
        """
        link_scale = choose("scale", scale, ("response", "link")) == "link"
        self._check_request(limit, link_scale=link_scale)
        interval = None if interval is None else probability("interval", interval)
        new = self._data if new is None else require_frame(new, "new")
        if self._means_areas(new, grid):
            return predict_areas(self, new, grid, limit, interval, link_scale)
        for_samples = limit is not None or interval is not None
        distribution = self._distribution(new, for_samples=for_samples)
        columns = distribution.moments(link_scale=link_scale)._asdict()
        _warn_of_gaps(distribution, columns["mean"], new.index)
        if self._quantity.is_shifted and not link_scale:
            _warn_of_negatives(columns["mean"], self._observed, new.index)
        if interval is not None:
            for name, level in (("lower", 0.5 - interval / 2), ("upper", 0.5 + interval / 2)):
                columns[name] = distribution.quantile(level, link_scale=link_scale)
        if limit is not None:
            columns["p_exceed"] = distribution.exceedance(limit)
        return pd.DataFrame(columns, index=new.index)

    def _means_areas(self, new: pd.DataFrame, grid: pd.DataFrame | None) -> bool:
        """Polygons are areas to average over, unless the samples are polygons too."""
        has_areas = has_geometry(new) and not is_points(new)
        if grid is not None and not has_areas:
            raise OptionError(
                "grid= is for averaging over polygons, and the targets are not polygons."
            )
        return has_areas and (grid is not None or self._sites is None or not self._sites.are_areas)


def _warn_of_negatives(mean: Array, observed: pd.Series, index: pd.Index) -> None:
    negative = mean < 0
    if negative.any() and observed.min() >= 0:
        warn(
            f"Once the shift is taken off, the mean is negative in "
            f"{count(int(negative.sum()), 'row')} ({which_rows(index[negative])}), though no "
            "sample is. Read those as near zero, or use a smaller shift or a more flexible model.",
            PredictionWarning,
        )


def _warn_of_gaps(distribution: Predictive, mean: Array, index: pd.Index) -> None:
    valid = distribution.valid
    invalid, meanless = ~valid & ~np.isnan(distribution.eta), valid & np.isnan(mean)
    if invalid.any():
        warn(
            f"In {count(int(invalid.sum()), 'row')} ({which_rows(index[invalid])}) the "
            f"{distribution.link.name} link gives a mean that the family does not allow, such as "
            "a negative or infinite one. They are NaN. The family's default link avoids this.",
            PredictionWarning,
        )
    if meanless.any():
        warn(
            f"In {count(int(meanless.sum()), 'row')} ({which_rows(index[meanless])}) the tail is "
            "too heavy for a mean to exist: mean, se and sd are NaN. The cause is a negative "
            "Box-Cox λ or an inverse link, which the log avoids, or extrapolation far afield.",
            PredictionWarning,
        )

"""The contract that every model meets. Maps, intervals and scores are written against it alone.

It is internal. Users hold a `Predictor`, which wraps a `Model`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.non_detects import ABOVE, censored_sides, non_detects
from spatialreg_env.errors import (
    FormulaError,
    OptionError,
    PredictionWarning,
    count,
    number,
    warn,
    which_rows,
)
from spatialreg_env.prediction.interface import PredictiveDistribution
from spatialreg_env.prediction.targets import Targets
from spatialreg_env.space.sites import Sites


@dataclass(frozen=True)
class Quantity:
    """What a model predicts.

    `is_measured` is false if a transform cannot be undone. `is_share` marks a proportion,
    `is_count` a count, and `is_shifted` a response to which a constant was added.
    """

    name: str
    unit: str | None = None
    is_measured: bool = True
    is_share: bool = False
    is_shifted: bool = False
    is_synthetic: bool = False
    is_count: bool = False

    def with_unit(self, value: float) -> str:
        """A value as it is printed, such as '500 mg/kg'."""
        return f"{value:g} {self.unit}" if self.unit else f"{value:g}"


@dataclass(frozen=True)
class Residuals:
    """Residuals of about equal variance, on the input's index, for tests of spatial pattern.

    For least squares, `basis` has orthonormal columns that span the model, in the rows used.
    """

    values: pd.Series
    basis: Array | None = None


class SavedModel(ABC):
    """A model as its file holds it: what it was fitted to, and what the fit estimated.

    A subclass is a dataclass, and `records` are the dataclasses that its fields may hold. Their
    names and fields are the file's format: a new field needs a default, and any other change needs
    a new version with a migration.
    """

    records: ClassVar[tuple[type, ...]]

    @abstractmethod
    def restore(self, *, estimate_again: bool) -> "Model":
        """The model, from the saved estimates or else from the data alone."""


class Model(ABC):
    """A fitted model that gives a predictive distribution at new places.

    Prediction has two stages. `read_targets` looks at all new rows together, and gives every
    error and warning about them. The methods that take its result only compute, so they can be
    run on any part of the rows, in any process.
    """

    # Why a row that passed `read_targets` may still have no prediction, and what to do about it.
    unreached_reason = "the model does not reach them. They are NaN."
    # Whether it is the model to which the warnings about the others point.
    learns_transform = False

    @property
    @abstractmethod
    def quantity(self) -> Quantity:
        """What is predicted."""

    @property
    @abstractmethod
    def sites(self) -> Sites | None:
        """The places of the samples that were used, if they have any."""

    @property
    @abstractmethod
    def data(self) -> pd.DataFrame:
        """The table that the model was fitted to."""

    @property
    @abstractmethod
    def observed(self) -> pd.Series:
        """The measured values on the input's index; NaN in rows that were left out."""

    @property
    def non_detects(self) -> Array:
        """Which used rows hold a detection limit, whether or not the model allowed for that."""
        return non_detects(self.data, self.quantity.name)[self.observed.notna().to_numpy()]

    @property
    def sides(self) -> Array:
        """Each used row's side of its limit, or 0, whether or not the model allowed for that."""
        return censored_sides(self.data, self.quantity.name)[self.observed.notna().to_numpy()]

    @property
    def has_over_range(self) -> bool:
        """Whether any used row holds the top of the method's range in place of a value."""
        return bool((self.sides == ABOVE).any())

    @property
    def converged(self) -> bool:
        """Whether every search in the fit reached an optimum."""
        return True

    @property
    def has_many_samples(self) -> bool:
        """Whether it is by Vecchia's approximation. Joint draws then cost in proportion to the
        places that are drawn, and a covariance between those would be slow.
        """
        return False

    @property
    def has_spatial_residual(self) -> bool:
        """Whether the underlying level varies about the trend. If not, all the rest is noise."""
        return True

    @abstractmethod
    def spatial_residuals(self) -> Residuals:
        """What the model leaves unexplained."""

    @abstractmethod
    def read_targets(self, new: pd.DataFrame, *, for_samples: bool) -> Targets:
        """Read and check new rows, with one warning for each kind of doubtful row.

        `for_samples` says that intervals or probabilities will be asked for.
        """

    @abstractmethod
    def distribution_at(self, targets: Targets) -> PredictiveDistribution:
        """The distribution of a new sample in each row."""

    @abstractmethod
    def joint_draws(
        self, targets: Targets, draws: int, random: np.random.Generator
    ) -> Iterator[PredictiveDistribution]:
        """Draw the field, and whatever else is uncertain, at all targets together.

        What then remains of a sample is its own noise, and that distribution is the result: its
        `moments().mean` is the underlying level, and `draw` adds the noise. The draws come in
        batches, each with all targets for its first draw, then all for its second, and so on. A
        model may sort its draws, as by the component of a mixture, so a caller uses all of them.
        """

    @cached_property
    def rivals(self) -> Sequence["Model"]:
        """The same model under other correlations, which the samples support as well as the one
        that was estimated. There are none if it was given, or if the model averages already.
        """
        return ()

    def for_areas(self) -> Self:
        """The model for targets that stand for the ground around them, and not for a point."""
        return self

    def area_draws(
        self, targets: Targets, draws: int, random: np.random.Generator
    ) -> Iterator[PredictiveDistribution]:
        """`joint_draws` with the doubt about an estimated correlation, which hardly matters to one
        place but does to an area.
        """
        models = self.rivals or [self]
        for model, its_draws in zip(
            models, np.array_split(np.arange(draws), len(models)), strict=True
        ):
            if len(its_draws):
                yield from model.joint_draws(targets, len(its_draws), random)

    @abstractmethod
    def refit(self, rows: Array, *, keep: bool = False) -> Self:
        """The same model, estimated again from these positions in `data`.

        With `keep`, whatever describes correlation or smoothness stays as it is.
        """

    @abstractmethod
    def saved(self) -> SavedModel:
        """What a file must hold to bring this model back."""

    def warm_refitter(self) -> Callable[[Array], Self]:
        """`refit` for the predictions of many folds. Its searches may start from this fit."""
        return self.refit

    def left_out(self, folds: Array) -> PredictiveDistribution | None:
        """Each used row as `refit(keep=True)` would predict it without its fold.

        None if the model has no closed form for that.
        """
        return None

    def measured_aic(self) -> float:
        """AIC as a model of the measured values; NaN without a likelihood."""
        return np.nan

    def rows_shown_with(self, grid: pd.DataFrame) -> slice | Array:
        """Which used rows belong on a map of this grid."""
        return slice(None)

    def area_doubts(self) -> list[str]:
        """The reasons, if any, to think that the joint draws leave out much."""
        return []

    def warn_of_area_errors(self) -> None:
        """Give those reasons in one warning."""
        if doubts := self.area_doubts():
            warn(
                "Errors of areas are probably too small, and their intervals too narrow: "
                f"{'; '.join(doubts)}. bayes_krige() allows for this.",
                PredictionWarning,
            )

    def distribution(self, new: pd.DataFrame, *, for_samples: bool) -> PredictiveDistribution:
        """Both stages at once: the distribution in each row of a table."""
        targets = self.read_targets(new, for_samples=for_samples)
        distribution = self.distribution_at(targets)
        self.warn_of_unreached(targets, distribution.is_missing)
        return distribution

    def warn_of_unreached(self, targets: Targets, is_missing: Array) -> None:
        """Count the rows that have no prediction although nothing is wrong with them."""
        unreached = targets.index[is_missing & targets.is_usable]
        if len(unreached):
            warn(
                f"No prediction for {count(len(unreached), 'row')} ({which_rows(unreached)}): "
                f"{self.unreached_reason}",
                PredictionWarning,
            )

    def check_request(self, limit: float | None, *, link_scale: bool) -> None:
        """Refuse a limit or a scale that has no meaning for this quantity."""
        if limit is not None:
            limit = number("limit", limit)
            if self.quantity.is_share and not 0 <= limit < 1:
                raise OptionError(
                    f"limit={limit:g} cannot be exceeded by a proportion, which is what a binomial "
                    "model predicts. The probability of the event is the column `mean`."
                )
        if not self.quantity.is_measured and (limit is not None or not link_scale):
            raise FormulaError(
                f"The response {self.quantity.name} cannot be taken back to measured units. Use "
                "log, log10, sqrt or boxcox; or store it as a column, and predict that; or pass "
                "scale='link' without a limit."
            )

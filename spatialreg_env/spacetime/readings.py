"""Readings in space and time, with their drift fitted and their times as numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.non_detects import suspect_codes
from spatialreg_env.data.places import NO_PLACES
from spatialreg_env.data.table import label_of, require_frame
from spatialreg_env.errors import DataError, OptionError, choose, some
from spatialreg_env.reading.network import times_in, variables_in
from spatialreg_env.regression.fitting import fit_sample
from spatialreg_env.regression.model import RegressionModel
from spatialreg_env.regression.sample import read_sample
from spatialreg_env.regression.specification import specify
from spatialreg_env.space.crs import CRSLike
from spatialreg_env.space.sites import Sites, place_codes

_DAY = 86_400
_SECONDS: dict[str, float] = {
    "second": 1,
    "minute": 60,
    "hour": 3600,
    "day": _DAY,
    "week": 7 * _DAY,
    "month": 365.25 * _DAY / 12,
    "year": 365.25 * _DAY,
}
_SHORT = {
    "s": "second",
    "min": "minute",
    "h": "hour",
    "H": "hour",
    "D": "day",
    "d": "day",
    "W": "week",
    "M": "month",
    "Y": "year",
    "A": "year",
}


@dataclass(frozen=True)
class Clock:
    """Dates count in `unit` from `origin`. Numbers have no origin, and stay as they are."""

    column: str
    unit: str | None
    origin: pd.Timestamp | None

    @classmethod
    def of(cls, data: pd.DataFrame, column: str, unit: str | None) -> "Clock":
        """Dates need a unit."""
        times = times_in(require_frame(data), column)
        if not isinstance(times, pd.DatetimeIndex):
            return cls(column, _SHORT.get(unit or "", unit), None)
        if unit is None:
            raise OptionError(
                f"{column} holds dates, so lags and ranges need a unit. Give time_unit= as one of: "
                f"{', '.join(_SECONDS)}."
            )
        name = _SHORT.get(unit, unit.removesuffix("s")) if isinstance(unit, str) else unit
        return cls(column, choose("time_unit", name, _SECONDS), times.min())

    def numbers(self, data: pd.DataFrame) -> Array:
        """The time of each row."""
        times = times_in(data, self.column)
        if isinstance(times, pd.DatetimeIndex) != (self.origin is not None):
            kind = "numbers" if self.origin is None else "dates"
            raise DataError(f"The readings' {self.column} holds {kind}. Give {kind} here too.")
        if self.origin is None:
            return times.to_numpy(dtype=float, na_value=np.nan)
        if (times.tz is None) != (self.origin.tz is None):
            raise DataError(
                f"Only one of the two tables has a time zone in {self.column}. Give both one, or "
                "neither."
            )
        return ((times - self.origin) / pd.Timedelta(seconds=_SECONDS[str(self.unit)])).to_numpy()

    def numeric(self, data: pd.DataFrame) -> pd.DataFrame:
        """The table as a formula sees it."""
        data, numbers = data.copy(deep=False), self.numbers(data)
        data[self.column] = numbers
        return data


@dataclass(frozen=True)
class Readings:
    """`drift` is the least-squares fit. `data` still has its dates."""

    data: pd.DataFrame
    drift: RegressionModel
    clock: Clock

    @classmethod
    def of(
        cls,
        formula: str,
        data: pd.DataFrame,
        clock: Clock,
        shift: float,
        coords: Sequence[str] | None,
        crs: "CRSLike | None",
    ) -> "Readings":
        """Rows without a time are left out like any other incomplete row."""
        if len(variables := variables_in(data)) > 1:
            raise DataError(
                f"The table has several variables ({some(variables)}). Select the rows of one."
            )
        spec = specify("lm", formula, shift=shift, coords=coords, crs=crs, censors=False)
        drift = fit_sample(spec, read_sample(spec, clock.numeric(data), also=[clock.column]))
        if drift.sites is None:
            raise DataError(f"The readings have no coordinates. {NO_PLACES}")
        drift.sites.warn_of_doubts()
        if len(codes := suspect_codes(drift.sample.response.measured)):
            raise DataError(
                f"{drift.quantity.name} has {some(map(label_of, codes))}. If that is a code for "
                "none, set it to NaN."
            )
        return cls(data.copy(), drift, clock)

    @property
    def sites(self) -> Sites:
        """Of the readings that are used."""
        assert self.drift.sites is not None
        return self.drift.sites

    @cached_property
    def places(self) -> Array:
        """Their coordinates."""
        return self.sites.metric

    @cached_property
    def wells(self) -> Array:
        """Readings at one place share a number."""
        return place_codes(self.places)

    @property
    def times(self) -> Array:
        """Their times."""
        return self.drift.sample.table.columns[self.clock.column]  # type: ignore[return-value]

    @cached_property
    def drift_columns(self) -> Array:
        """The drift's model matrix."""
        return self.drift.model_matrix()[0].dense

    @cached_property
    def residuals(self) -> Array:
        """The response as written, minus the drift."""
        return self.drift.sample.response.y - self.drift.posterior.eta

"""Which rows of the input a job uses. One mask serves response, covariates and places."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, DataWarning, count, warn, which_rows


@dataclass(frozen=True)
class Rows:
    """The input's index, and a mask of the rows that are used."""

    index: pd.Index
    used: Array

    @property
    def labels(self) -> pd.Index:
        """Index labels of the rows that are used."""
        return self.index[self.used]

    @property
    def dropped(self) -> int:
        """How many rows were left out."""
        return int((~self.used).sum())

    def spread(self, values: Array) -> Array:
        """Values of the used rows at their places in the input, with NaN elsewhere."""
        full = np.full(len(self.index), np.nan)
        full[self.used] = values
        return full

    def series(self, values: Array, name: str) -> pd.Series:
        """Values of the used rows as a Series on the input's index."""
        return pd.Series(self.spread(values), index=self.index, name=name)


def any_missing(missing: Mapping[str, Array], size: int) -> tuple[Array, str]:
    """Rows that lack anything, and a phrase that counts the gaps per column."""
    gaps = {name: mask for name, mask in missing.items() if mask.any()}
    lacking = np.logical_or.reduce([np.zeros(size, dtype=bool), *gaps.values()])
    return lacking, ", ".join(f"{name}: {mask.sum():,}" for name, mask in gaps.items())


def complete_rows(index: pd.Index, missing: Mapping[str, Array]) -> Rows:
    """Keep the rows in which nothing is missing, and warn about the others."""
    lacking, where = any_missing(missing, len(index))
    if lacking.all():
        raise DataError(
            f"No row is complete (missing values in {where}). "
            "Fill the gaps, or leave out the column that has most of them."
        )
    if lacking.any():
        warn(
            f"Left out {lacking.sum():,} of {count(len(index), 'row')} for missing values "
            f"({where}; {which_rows(index[lacking])}).",
            DataWarning,
        )
    return Rows(index, ~lacking)


def align(values: ArrayLike, index: pd.Index, what: str, target: str) -> pd.Series:
    """One value for each entry of `index`: by label for a Series, by position otherwise."""
    if not isinstance(values, pd.Series):
        if np.shape(values) != (len(index),):
            raise DataError(
                f"{what} have shape {np.shape(values)}, but {target} have "
                f"{count(len(index), 'row')}. Give one value per row."
            )
        return pd.Series(values, index=index)
    if values.index.equals(index):
        return values
    if index.is_unique and values.index.is_unique and index.isin(values.index).all():
        return values.reindex(index)
    raise DataError(
        f"{what} ({count(len(values), 'row')}) and {target} ({count(len(index), 'row')}) have "
        "different indexes, so their rows cannot be matched. Take both from the same table, or "
        "pass an array to match by position."
    )


def unit_of(data: pd.DataFrame, name: str) -> str | None:
    """The unit recorded for a column in `data.attrs["units"]`, or else in `<name>_unit`."""
    units = data.attrs.get("units")
    if isinstance(units, Mapping) and name in units:
        return str(units[name])
    stated = data[f"{name}_unit"].dropna().unique() if f"{name}_unit" in data.columns else []
    return str(stated[0]) if len(stated) == 1 else None


def is_synthetic(data: pd.DataFrame) -> bool:
    """Whether a column `synthetic` marks any row as made up. Figures then say so."""
    return "synthetic" in data.columns and bool(data["synthetic"].isin([True]).any(axis=None))

"""Whether the results bear out a column whose name does not say that it marks non-detects."""

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.reading.limits import LimitReader

# A flag must mark this share of the blanks, zeros and limits. A few may have other causes.
_LEAST_COVERAGE = 0.5


class Evidence:
    """Compares marked rows with those in which a result is a blank, a zero or its limit."""

    def __init__(self, limits: LimitReader) -> None:
        self.limits = limits
        self.reader = limits.reader
        self._placeholders: dict[str, Array] = {}

    def bears_out(self, name: str, marked: Array) -> bool:
        """Say whether the marked rows, and few others, hold a blank, a zero or the limit."""
        placeholders = self._placeholders_of(name)
        covers = marked.sum() > _LEAST_COVERAGE * placeholders.sum()
        return bool(covers and placeholders[marked].all())

    def suggests(self, name: str, marked: Array) -> bool:
        """Say whether the marked results look like limits: repeated, and unlike the others."""
        values = self._values(name)
        inside, outside = values[marked], values[~marked & ~np.isnan(values)]
        if len(inside) < 2 or len(outside) == 0 or np.isnan(inside).any():
            return False
        limits = np.unique(inside)
        are_repeated = 2 * len(limits) <= len(inside) and len(limits) <= 3
        others_vary = len(np.unique(outside)) > len(limits)
        return bool(are_repeated and others_vary and np.isin(outside, limits).mean() < 0.1)

    def contradicts(self, name: str, marked: Array) -> bool:
        """Say whether the marked results are unlike limits: varied, and no lower than the rest."""
        table = self.reader.table
        values = pd.Series(self._values(name))
        analytes = np.zeros(len(values))
        if table.analytes_in:
            analytes = pd.factorize(table.columns[table.analytes_in])[0]
        usual = values.where(~marked).groupby(analytes).transform("median")
        varies = values.where(marked).groupby(analytes).transform("nunique") > 1
        is_high = varies & (values > usual) & ~self._placeholders_of(name)
        return bool(is_high[marked].mean() >= 0.5)

    def codes_at_limit(self, name: str, cells: pd.Series, rows: Array) -> Array:
        """Mark those `rows` whose code stands only beside results at or under their limit."""
        _, is_at, is_under = self.limits.compare(name)
        elsewhere = cells[rows & ~(is_at | is_under)].unique()
        return rows & ~cells.isin(elsewhere).to_numpy()

    def _placeholders_of(self, name: str) -> Array:
        if name not in self._placeholders:
            values = self._values(name)
            rows = ~self.reader.parsed(name).filled | (values == 0)
            for column in self.limits.columns_of(name):
                rows |= (values < 0) | (values == self._values(column))
            if name in self.limits.given:
                rows |= values == self.limits.given[name]
            self._placeholders[name] = rows
        return self._placeholders[name]

    def _values(self, name: str) -> Array:
        return self.reader.parsed(name).smaller

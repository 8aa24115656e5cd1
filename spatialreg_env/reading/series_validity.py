"""Which readings of a series are void: by their flag, by a code for none, or for lack of a time."""

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.non_detects import suspect_codes
from spatialreg_env.data.table import label_of
from spatialreg_env.errors import DataError, count, some, which_rows
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.roles import listed
from spatialreg_env.reading.sheet import RawTable

_VALID = {"v", "1", "true", "valid", "valido", "válido", "yes", "y", "si", "sí", "ok", "verdadero"}
_INVALID = {"n", "i", "0", "-1", "-99", "false", "falso", "invalid", "invalido", "inválido", "no"}


class Validity:
    """Empties and counts the readings that are not flagged as valid.

    `flag` and `valid` are the arguments of `read_series`.
    """

    def __init__(self, reader: ColumnReader, flag: str | None, valid: object) -> None:
        self.reader = reader
        self.table = reader.table
        self.flag = flag
        self.valid = valid
        self.has_flags = False
        self.void_count = 0

    def blank_void(self, name: str, flag: str) -> None:
        """Empty the void cells of a column, which need not even hold numbers."""
        self.has_flags = True
        void = ~self._is_valid(flag)
        self.void_count += int((void & self.table.columns[name].notna()).sum())
        self.reader.blank(name, void)

    def _is_valid(self, flag: str) -> Array:
        codes, distinct = pd.factorize(self.table.columns[flag].astype(object))
        marks = [label_of(cell).casefold() for cell in distinct]
        if self.valid is not None:
            valid = {label_of(mark).casefold() for mark in listed(self.valid)}
            empty_is_valid = "" in valid
        else:
            unknown = [mark not in _VALID | _INVALID for mark in marks]
            if any(unknown):
                raise self.table.error(
                    flag,
                    np.array([*unknown, False])[codes],
                    "is a flag of unknown meaning. List the flags of valid readings, as in "
                    "valid=['V', ''].",
                )
            valid = _VALID
            # An empty flag is valid where only faults are flagged.
            empty_is_valid = _VALID.isdisjoint(marks)
        return np.array([*(mark in valid for mark in marks), empty_is_valid])[codes]

    def check(self, readings: pd.DataFrame) -> None:
        """Refuse flags that did nothing or voided most readings, and note the void ones."""
        name = self.table.name
        if not self.has_flags and (self.flag is not None or self.valid is not None):
            raise DataError(
                f"{name} has no flag for each reading, so valid= and flag= would do nothing. For a "
                "row per reading, name the column with flag=."
            )
        if self.valid is None and self.void_count > readings["value"].count():
            raise DataError(
                f"{name}: with 1, V and Y taken as valid, most readings would be void. List the "
                "flags of valid readings, as in valid=[0] or valid=['']."
            )
        if self.void_count:
            self.table.notes.append(
                f"Set to missing: {count(self.void_count, 'reading')} not flagged as valid."
            )


def without_unlabelled(table: RawTable, readings: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows without a time or a station, provided that they have no value either."""
    unlabelled = readings["time"].isna() | readings["station"].isna()
    if (lost := unlabelled & readings["value"].notna()).any():
        raise DataError(
            f"{table.name} has readings without a valid time or a station, in "
            f"{which_rows(readings['line'][lost].unique())}. Complete or delete those rows."
        )
    return readings[~unlabelled]


def without_codes(table: RawTable, readings: pd.DataFrame) -> pd.DataFrame:
    """Set numbers such as −999 to missing, and note that."""
    values = readings["value"].to_numpy()
    codes = suspect_codes(values)
    if len(codes) == 0:
        return readings
    are_codes = np.isin(values, codes)
    table.notes.append(
        f"Set to missing: {count(int(are_codes.sum()), 'reading')} of "
        f"{some(map(label_of, codes))}, taken as a code for none."
    )
    return readings.assign(value=np.where(are_codes, np.nan, values))

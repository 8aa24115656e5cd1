"""Columns whose numbers are labels, and so are never variables."""

import numpy as np

from spatialreg_env.reading.cells import Kind
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.role_words import is_code


def holds_codes(reader: ColumnReader, name: str) -> bool:
    """Say whether a column is named as a code, and has neither a unit nor signs of amounts.

    POC is a monitor's number in one file, and particulate organic carbon in another.
    """
    if name in reader.table.units or not is_code(name):
        return False
    parsed = reader.parsed(name)
    has_fractions = (np.fmin(parsed.point, parsed.comma) % 1 > 0).any()
    return not (has_fractions or parsed.rows(Kind.BELOW).any())

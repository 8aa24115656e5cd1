"""Negative numbers that stand for non-detects, as geochemical surveys write them."""

import re

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.errors import count, which_rows
from spatialreg_env.reading.names import words
from spatialreg_env.reading.sheet import RawTable

# The words and the units of quantities that can truly be below zero.
_SIGNED_NAME = re.compile(
    r"(?:.* )?(?:elev\w*|alt|altitude?|altura|cota|height|depth|profundidad|level|nivel|head|z|x"
    r"|lon|long|longitude?|lat|latitude?|easting|northing|temp\w*|eh|orp|redox|delta\w*|δ\w*"
    r"|d(?:2h|13c|15n|18o|34s)|slope|curvature|ndvi|balance|anomaly|replicate)(?: .*)?"
)
_SIGNED_UNIT = re.compile(r"(?i)[kcm]?m|ft|feet|met(?:er|re|ro)s|mv|‰|per ?mil|(?:[°º]|deg).*")
_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999, -999999)


def negative_non_detects(table: RawTable, name: str, written: Array, units: pd.Series) -> Array:
    """Mark the negative numbers of a column that are non-detects, and note them and the others."""
    is_negative = written < 0
    if not is_negative.any():
        return is_negative
    is_signed = units.isin([u for u in units.dropna().unique() if _SIGNED_UNIT.fullmatch(u)])
    if analyte := table.analytes_in:
        cells = table.columns[analyte]
        is_signed |= cells.isin(list(filter(_is_signed, cells.dropna().unique())))
    below = is_negative & ~is_signed.to_numpy() & (not _is_signed(name))
    if (is_code := below & np.isin(written, _CODES)).any():
        raise table.error(name, is_code, "looks like a code and not a limit. List it in missing=.")
    for rows, treatment in (
        (below, "read as non-detects under that limit"),
        (is_negative & ~below, "kept, since such a quantity can be below zero"),
    ):
        if rows.any():
            table.notes.append(
                f"{name} has {count(int(rows.sum()), 'negative value')} "
                f"({which_rows(table.lines[rows])}), {treatment}."
            )
    return below


def _is_signed(name: object) -> bool:
    return _SIGNED_NAME.fullmatch(" ".join(words(name))) is not None

"""What one cell of a laboratory's table says."""

import math
import re
from decimal import Decimal
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from spatialreg_env.reading.names import is_unit


class Kind(IntEnum):
    """`UNDETECTED` and `UNQUANTIFIED` are non-detects whose limit is stated elsewhere."""

    MISSING = 0
    NUMBER = 1
    BELOW = 2
    ABOVE = 3
    UNDETECTED = 4
    UNQUANTIFIED = 5
    TEXT = 6


class Cell(NamedTuple):
    """The number, if the decimal mark is a point and if it is a comma; NaN where it cannot be."""

    kind: Kind
    point: float = math.nan
    comma: float = math.nan
    unit: str | None = None


DETECTION = r"lod|ld|dl|mdl|ldm|lmd|idl"
QUANTIFICATION = r"loq|lq|lc|lcm|ldc|lpc|rl|mrl|pql|lor"
# Missing in a column of any kind; and in one of numbers, where 'NM' cannot be New Mexico.
NOTHING = {"", "NA", "N/A", "n/a", "#N/A", "#N/D", "NaN", "nan", "NULL", "null", "N.S.", "<NA>"}
_NO_NUMBER = re.compile(
    r"[-–—.?]+|n[./]? ?[asmr]\.?|#n/[ad]|nan|null|none|i\.?s\.?|ins|s[./]? ?[dm]\.?|missing"
    r"|no (?:data|sample|analizado|medido|muestreado)|not (?:sampled|analy[sz]ed|measured)"
    r"|sin (?:datos?|muestra)"
)
_DIGITS = r"[-+]?(?:\d(?:[\d.,' ]*\d)?\.?|[.,]\d+)(?:e[-+]?\d+)?"
_UNDETECTED = (
    rf"n[./]? ?d\.?|b\.?d\.?l?\.?|(?:<=?|below|bajo|b) ?(?:{DETECTION}|l\.d\.?|d\.l\.?)"
    r"|not? detect(?:ed|ado|able)|non[- ]?detect(?:ed)?|u"
)
_UNQUANTIFIED = rf"(?:<=?|below|bajo|b) ?(?:{QUANTIFICATION}|l\.[qc]\.?)|blq|bql"
_LABELLED = re.compile(
    rf"(?:({_UNDETECTED})|{_UNQUANTIFIED})(?: ?[(\[=:]? ?<? ?({_DIGITS})[)\]]?)?"
)
_MEASURED = re.compile(rf"([<>]=?)? ?({_DIGITS}) ?(.*)", re.IGNORECASE)
# Most cells are of this form, which leaves no doubt.
_PLAIN = re.compile(r"-?(?:\d{1,15}|(?:0|\d{4,})\.\d+|\d+\.(?:\d\d?|\d{4,}))").fullmatch
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+)(?:[{mark}]\d*)?(?:e[-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_SIGNS = str.maketrans({"−": "-", "≤": "<=", "≥": ">=", "’": "'"})


def read_cell(cell: object) -> Cell:
    """Classify a tidied cell.

    >>> read_cell("< 0,5").comma, read_cell("1,234")[1:3]
    (0.5, (1234.0, 1.234))
    """
    if not isinstance(cell, str):
        if isinstance(cell, int | float | np.number | Decimal) and not isinstance(cell, bool):
            value = float(cell)
            return Cell(Kind.NUMBER if math.isfinite(value) else Kind.TEXT, value, value)
        return Cell(Kind.MISSING if cell is None else Kind.TEXT)
    if _PLAIN(cell):
        return Cell(Kind.NUMBER, float(cell), math.nan if "." in cell else float(cell))
    # Spreadsheets keep a number as text by writing '0.5 or ="0.5".
    text = re.sub(r"""^(?:'|="(.*)"$)""", r"\1", cell).translate(_SIGNS)
    if not text or _NO_NUMBER.fullmatch(text.casefold()):
        return Cell(Kind.MISSING)
    if found := _LABELLED.fullmatch(text.casefold()):
        if found[2]:
            return _number(Kind.BELOW, found[2])
        return Cell(Kind.UNDETECTED if found[1] else Kind.UNQUANTIFIED)
    if (found := _MEASURED.fullmatch(text)) is None:
        return Cell(Kind.TEXT)
    sign, digits, rest = found.groups()
    kind = Kind.NUMBER if sign is None else Kind.BELOW if "<" in sign else Kind.ABOVE
    # The US EPA's qualifiers: U is undetected at this limit, and J an estimate.
    if rest in ("U", "UJ", "ND") and kind != Kind.ABOVE:
        return _number(Kind.BELOW, digits)
    if rest in ("", "J"):
        return _number(kind, digits)
    return _number(kind, digits, rest) if is_unit(rest) else Cell(Kind.TEXT)


def _number(kind: Kind, digits: str, unit: str | None = None) -> Cell:
    point, comma = (
        float(re.sub(rf"[^\de+\-{mark}]", "", digits.lower()).replace(",", "."))
        if form.fullmatch(digits.lower())
        else math.nan
        for mark, form in _FORMS.items()
    )
    if not (math.isfinite(point) or math.isfinite(comma)):
        return Cell(Kind.TEXT)
    return Cell(kind, point, comma, unit)

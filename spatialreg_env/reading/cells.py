"""What one cell of a laboratory's table says."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from spatialreg_env.reading.names import is_unit


class Kind(IntEnum):
    """What a cell holds. The kinds between `MISSING` and `TEXT` are results of a measurement.

    `BELOW` and `ABOVE` come with their limit, as in '<0.5'. `UNDETECTED` and `UNQUANTIFIED` are
    non-detects whose limit is stated elsewhere, as in 'ND' and '<LOQ'.
    """

    MISSING = 0
    NUMBER = 1
    BELOW = 2
    ABOVE = 3
    UNDETECTED = 4
    UNQUANTIFIED = 5
    TEXT = 6


class Cell(NamedTuple):
    """A cell's kind, its number and its unit.

    One cell cannot always tell the decimal mark. So `point` is its number if the mark is a point,
    and `comma` its number if the mark is a comma. Each is NaN if the cell cannot be read that way.
    """

    kind: Kind
    point: float = math.nan
    comma: float = math.nan
    unit: str | None = None


# Abbreviations of the two limits, in English and Spanish.
DETECTION = r"lod|ld|dl|mdl|ldm|lmd|idl"
QUANTIFICATION = r"loq|lq|lc|lcm|ldc|lpc|rl|mrl|pql|eql|lor"
# These mean no value in a column of any kind.
NO_VALUE = {"", "NA", "N/A", "n/a", "#N/A", "#N/D", "NaN", "nan", "NULL", "null", "N.S.", "<NA>"}
# These mean no value only among numbers, where 'NM' cannot be New Mexico.
_NO_NUMBER = re.compile(
    r"[-–—.?]+|n[./]? ?[asmr]\.?|#n/[ad]|nan|null|none|i\.?s\.?|ins|s[./]? ?[dm]\.?|missing"
    r"|no (?:data|sample|analizado|medido|muestreado)|not (?:sampled|analy[sz]ed|measured)"
    r"|sin (?:datos?|muestra)"
)
_DIGITS = r"[-+]?(?:\d(?:[\d.,' ]*\d)?\.?|[.,]\d+)(?:e[-+]?\d+)?"
_UNDETECTED = (
    rf"n[./]? ?d\.?|b\.?d\.?l?\.?|(?:<=?|below|bajo|b) ?(?:{DETECTION}|l\.d\.?|d\.l\.?)"
    r"|not? detect(?:ed|ado|able)|\*?non[- ]?detect(?:ed)?|u|< ?nw?g|n\. ?n\.?"
)
_UNQUANTIFIED = rf"(?:<=?|below|bajo|b) ?(?:{QUANTIFICATION}|l\.[qc]\.?)|blq|bql|< ?bg"
# A non-detect in words, with or without its limit: 'ND', 'ND (0.5)', '<LOQ'.
_NON_DETECT = re.compile(
    rf"(?:(?P<undetected>{_UNDETECTED})|{_UNQUANTIFIED})"
    rf"(?: ?[(\[=:]? ?<? ?(?P<limit>{_DIGITS})[)\]]?)?"
)
# A number, perhaps with a sign before it and a qualifier or unit after it: '< 0,5 mg/kg'.
_RESULT = re.compile(rf"([<>]=?)? ?({_DIGITS}) ?(.*)", re.IGNORECASE)
# Most cells are of this form, which leaves no doubt about the decimal mark and is quick to read.
_PLAIN_NUMBER = re.compile(r"-?(?:\d{1,15}|(?:0|\d{4,})\.\d+|\d+\.(?:\d\d?|\d{4,}))")
_NUMBER_BY_MARK = {
    mark: re.compile(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:[{thousands}' ]\d{{3}})+)(?:[{mark}]\d*)?(?:e[-+]?\d+)?"
    )
    for mark, thousands in [(".", ","), (",", ".")]
}
_TYPOGRAPHIC_SIGNS = str.maketrans({"−": "-", "≤": "<=", "≥": ">=", "’": "'"})


def read_cell(cell: object) -> Cell:
    """Classify a tidied cell.

    >>> read_cell("< 0,5").comma, read_cell("1,234")[1:3]
    (0.5, (1234.0, 1.234))
    """
    if isinstance(cell, str):
        if _PLAIN_NUMBER.fullmatch(cell):
            return Cell(Kind.NUMBER, float(cell), math.nan if "." in cell else float(cell))
        return _read_text(cell)
    if isinstance(cell, int | float | np.number | Decimal) and not isinstance(cell, bool):
        value = float(cell)
        return Cell(Kind.NUMBER if math.isfinite(value) else Kind.TEXT, value, value)
    return Cell(Kind.MISSING if cell is None else Kind.TEXT)


def declared_non_detect(cell: object) -> Cell:
    """Classify a cell that the caller declares a non-detect."""
    return Cell(Kind.UNQUANTIFIED if has_two_meanings(cell) else Kind.UNDETECTED)


def has_two_meanings(cell: object) -> bool:
    """Say whether a cell is the German n.b., for either not determined or not quantifiable."""
    return re.fullmatch(r"n\.? ?b\.?", str(cell).casefold()) is not None


def count_results(row: Iterable[object]) -> int:
    """Count the cells that hold the result of a measurement, detected or not."""
    return sum(Kind.MISSING < read_cell(cell).kind < Kind.TEXT for cell in row)


def _read_text(cell: str) -> Cell:
    # Spreadsheets keep a number as text by writing '0.5 or ="0.5".
    text = re.sub(r"""^(?:'|="(.*)"$)""", r"\1", cell).translate(_TYPOGRAPHIC_SIGNS)
    if not text or _NO_NUMBER.fullmatch(text.casefold()):
        return Cell(Kind.MISSING)
    if non_detect := _NON_DETECT.fullmatch(text.casefold()):
        if non_detect["limit"]:
            return _with_number(Kind.BELOW, non_detect["limit"])
        return Cell(Kind.UNDETECTED if non_detect["undetected"] else Kind.UNQUANTIFIED)
    result = _RESULT.fullmatch(text)
    if result is None:
        return Cell(Kind.TEXT)
    sign, digits, suffix = result.groups()
    kind = Kind.NUMBER
    if sign is not None:
        kind = Kind.BELOW if "<" in sign else Kind.ABOVE
    # The US EPA's qualifiers: U is undetected at this limit, and J an estimate.
    if suffix in ("U", "UJ", "ND") and kind != Kind.ABOVE:
        return _with_number(Kind.BELOW, digits)
    if suffix in ("", "J"):
        return _with_number(kind, digits)
    return _with_number(kind, digits, unit=suffix) if is_unit(suffix) else Cell(Kind.TEXT)


def _with_number(kind: Kind, digits: str, unit: str | None = None) -> Cell:
    point = _number(digits.lower(), mark=".")
    comma = _number(digits.lower(), mark=",")
    if not (math.isfinite(point) or math.isfinite(comma)):
        return Cell(Kind.TEXT)
    return Cell(kind, point, comma, unit)


def _number(digits: str, mark: str) -> float:
    """Read digits under one decimal mark, or give NaN if they do not fit it."""
    if not _NUMBER_BY_MARK[mark].fullmatch(digits):
        return math.nan
    without_thousands = re.sub(rf"[^\de+\-{mark}]", "", digits)
    return float(without_thousands.replace(",", "."))

"""What a laboratory's flag, such as '<', 'U' or 'Not Detected', says about a result."""

import re
from collections.abc import Mapping
from enum import IntEnum

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import label_of
from spatialreg_env.reading.cells import Kind, read_cell
from spatialreg_env.reading.names import words


class Meaning(IntEnum):
    """What a flag says. Of two codes in one cell, the later in this list prevails.

    `TRACE` is detected but not quantified: a number beside it is an estimate, and is kept. What
    `YES` and `NO` mean depends on the question that their column asks.
    """

    EMPTY = 0
    PLAIN = 1
    YES = 2
    NO = 3
    UNKNOWN = 4
    TRACE = 5
    UNQUANTIFIED = 6
    UNDETECTED = 7
    ABOVE = 8
    REJECTED = 9


ANSWERS = (Meaning.YES, Meaning.NO)
NON_DETECTS = (Meaning.TRACE, Meaning.UNQUANTIFIED, Meaning.UNDETECTED)

_BELOW = r"(?:below|less than|under|menor|bajo|debajo|inferieure?|abaixo|unter|kleiner)"
_QUANTIFICATION = r"(?:[cq]uanti\w+|reporting|bestimmungsgrenze|loq|lq|ql|rl|pql|bg)"
_DETECTION = r"(?:dete[ck]\w+|nachweisgrenze|lod|ld|dl|mdl|nwg)"
# Patterns for a flag's words, with < and > spelt out. The first that fits gives the meaning.
_PHRASES = {
    Meaning.YES: r"true|verdadero|yes|y|si|t|sim|oui|vrai|ja|wahr",
    Meaning.NO: r"false|falso|no|n|f|nao|non|faux|nein|falsch",
    Meaning.EMPTY: r"na|n a|nan|null|none|not reported",
    Meaning.TRACE: r"dnq|pnq|traces?|trazas?|(?:detected|present) (?:but )?not quantifi\w+",
    Meaning.UNQUANTIFIED: (
        rf"(?:\w+ ){{0,2}}{_BELOW} (?:\w+ ){{0,4}}{_QUANTIFICATION}(?: \w+){{0,4}}|brl"
        r"|traces less than seuil de quantification.*|(?:non|not|nao|no) [cq]uantifi\w+"
    ),
    Meaning.UNDETECTED: (
        rf"(?:\w+ ){{0,2}}{_BELOW} (?:\w+ ){{0,4}}{_DETECTION}(?: \w+){{0,4}}"
        r"|(?:(?:the )?(?:analyte|compound|substance|parameter) (?:was |is )?)?"
        r"(?:not?|non|nao|un) ?detect\w*(?: (?:at|above|in) .*)?|not present|kleiner(?: als)?"
        r"|nicht nach\w+|[bj]?u[jb]*|lt|less than|menor(?: que)?|(?:left )?censored"
    ),
    Meaning.ABOVE: (
        rf"gt|greater than|mayor(?: que)?|(?:present )?above {_QUANTIFICATION} limit|groe?sser"
        r"|resultat (?:superieur )?(?:au )?seuil de saturation"
    ),
    Meaning.REJECTED: r"r|ur|rej|rejected|rechazad[oa]|rejeitad[oa]|rejetee?|verworfen",
    Meaning.PLAIN: (
        r"[jbdev][jbd]*|ok|eq|detect(?:ed|ado)?|detected and quantified|estimated"
        r"|domaine de validite|resultat .* (?:less than|inferieur) au seuil de saturation.*"
    ),
}
# In a column that is named as a flag, U with other letters is undetected with other remarks.
_U_WITH_REMARKS = re.compile(r"u(?!nk)[a-qs-z]{0,2}\d?")
# The remark codes of SANDRE, the French standard for water data. 7 is a trace, under the limit of
# quantification.
REMARK_CODES = {
    "1": Meaning.PLAIN,
    "2": Meaning.UNDETECTED,
    "3": Meaning.ABOVE,
    "7": Meaning.UNQUANTIFIED,
    "8": Meaning.ABOVE,
    "10": Meaning.UNQUANTIFIED,
}
_KINDS = {
    Kind.BELOW: Meaning.UNDETECTED,
    Kind.UNDETECTED: Meaning.UNDETECTED,
    Kind.UNQUANTIFIED: Meaning.UNQUANTIFIED,
}


def meaning_of(cell: object) -> Meaning:
    """Interpret one flag, which may be a list of codes.

    >>> [meaning_of(flag).name for flag in ("J,U", "Present Below Quantification Limit", "=")]
    ['UNDETECTED', 'UNQUANTIFIED', 'PLAIN']
    """
    text = label_of(cell).casefold()
    parsed = read_cell(text)
    if parsed.kind in _KINDS:
        return _KINDS[parsed.kind]
    if parsed.kind == Kind.NUMBER:
        return {1.0: Meaning.YES, 0.0: Meaning.NO}.get(parsed.point, Meaning.UNKNOWN)
    if text in ("", "-", "="):
        return Meaning.PLAIN if text == "=" else Meaning.EMPTY
    if text.startswith((">", "≥")):
        return Meaning.ABOVE
    parts = words(re.sub("[<≤]", " less than ", text))
    meaning = _look_up(" ".join(parts))
    if meaning != Meaning.UNKNOWN:
        return meaning
    if text.startswith(("<", "≤")):
        return Meaning.UNDETECTED
    if len(parts) > 1 and all(len(part) <= 3 for part in parts):
        strongest = max(_look_up(part) if part != "nd" else Meaning.UNDETECTED for part in parts)
        if strongest not in ANSWERS:
            return strongest
    return Meaning.UNKNOWN


def _look_up(phrase: str) -> Meaning:
    fitting = (meaning for meaning, pattern in _PHRASES.items() if re.fullmatch(pattern, phrase))
    return next(fitting, Meaning.UNKNOWN)


def meanings_of(column: pd.Series) -> Array:
    """Give the `Meaning` of each cell in a column."""
    codes, distinct = pd.factorize(column.astype(object))
    return np.array([*map(meaning_of, distinct), Meaning.EMPTY], dtype=np.int8)[codes]


def meanings_of_flags(column: pd.Series, known: Mapping[str, Meaning]) -> Array:
    """Do the same for a column that is surely flags. The `known` codes, without case, go first."""

    def meaning(cell: object) -> Meaning:
        usual = known.get(label_of(cell).casefold(), meaning_of(cell))
        is_undetected = usual == Meaning.UNKNOWN and any(
            map(_U_WITH_REMARKS.fullmatch, re.split(r"[,;] ?", label_of(cell).casefold()))
        )
        return Meaning.UNDETECTED if is_undetected else usual

    codes, distinct = pd.factorize(column.astype(object))
    return np.array([*map(meaning, distinct), Meaning.EMPTY], dtype=np.int8)[codes]


def may_be_non_detect(cell: object) -> bool:
    """Say whether a text that is no number might be a laboratory's word for a non-detect."""
    hints = r"[<≤]|dete[ck]|limit|quant|\blo[dqr]\b|^(?:tr|bld|neg\w*|absent|ausente|n\.?[nq]\.?)$"
    return meaning_of(cell) in NON_DETECTS or bool(re.search(hints, str(cell).casefold()))

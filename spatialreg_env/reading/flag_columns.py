"""Which columns may be flags, going by their names and their cells."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.reading.cells import Kind
from spatialreg_env.reading.companions import ColumnRoles, is_named_after, is_only_labelled
from spatialreg_env.reading.long_columns import distinct_cells
from spatialreg_env.reading.names import key, words
from spatialreg_env.reading.qualifiers import (
    ANSWERS,
    REMARK_CODES,
    Meaning,
    meanings_of,
    meanings_of_flags,
)

_REMARK_LABEL = r"(?:cd|mnemo|nom|libelle)?(?:rqana|remarque(?:analyse)?)"
_QUALIFIER_LABEL = (
    r"flags?|q|(?:res)?qual|qualifiers?|calificador|remarks?(?:cd)?|rmk|prefix|signo?|opera[td]or"
    rf"|detectioncondition|modifier|vorzeichen|(?:flag)?marqueur|parvq|{_REMARK_LABEL}"
)
# Labels that ask a question, by the answer that means a non-detect. The stumps of "censored" are
# here because shapefiles cut names at ten letters.
_QUESTIONS = {
    Meaning.YES: (
        r"(?:(?:left)?cens?(?:o|or|ore|ored|oring|urado)?|nd|bdl|lt|lessthan|(?:not?|non|un)"
        r"detect(?:ed|ado)?|below(?:lod|m?dl|loq|rl|detection(?:limit)?)"
        r"|(?:unter|kleiner)(?:bg|nw?g)|(?:inf|inferieur|menor|bajo)l[dqc])(?:flag|ind|yn)?"
    ),
    Meaning.NO: (
        r"d|(?:det(?:ect(?:ed?|ado|ion)?)?|[cq]uantifi(?:e|ed|cado)|nachgewiesen)(?:flag|ind|yn)?"
    ),
}
_ANY_LABEL = "|".join([_QUALIFIER_LABEL, *_QUESTIONS.values()])
_FLAG_WORD = re.compile(
    r"flags?|qual|qualifiers?|calificador|censor\w*|\w*detect(?:ed|ado)?|nd|bdl|(?:below)?lo[dq]"
)
# A column with one of these words in its name is about something other than detection.
_OTHER_SUBJECTS = {
    *("sampled", "analysed", "analyzed", "measured", "tested", "collected", "missing", "dry"),
    *("valid", "validity", "qa", "qc", "reportable", "rejected", "duplicate", "replicate"),
    *("synthetic", "composite", "state", "country", "filtered", "fraction"),
}
# In these columns R is a rejected result. In others it may be a replicate, or rural.
_VERDICT_NAME = re.compile(r"(?:qa|qc|qaqc)(?:code|flag)|valid\w*")
# `Lab flag` and `Sample qualifier` are not about the columns `Lab` and `Sample`.
_NO_MEASUREMENTS = {"lab", "laboratory", "sample", "site", "station", "id", "code", "data"}
# A column with more distinct cells than this holds no flags, unless its name says so.
_MOST_CODES = 300
# The labels of a long table come in runs, so its first rows do not show how many they are.
_MOST_LABELS = 5000
_LONGEST_CODE = 8


class Flag(NamedTuple):
    """A column, and the `Meaning` of each of its cells.

    `owners` are the measurements that its name tells. It `is_certain` if its name, or a cell such
    as '<', shows it to be a flag. Where its name asks a question, `opposite` marks the rows that
    answer "detected". It `is_named` if its name shows it.
    """

    name: str
    meanings: Array
    owners: tuple[str, ...] = ()
    is_certain: bool = False
    opposite: Array | None = None
    is_named: bool = False

    def rows(self, *meanings: Meaning) -> Array:
        """Give a mask of the rows with these meanings."""
        return np.isin(self.meanings, meanings)

    def answered(self, non_detect: Meaning) -> "Flag":
        """Turn yes and no into meanings, given the answer that means a non-detect."""
        marked = self.rows(non_detect)
        opposite = self.rows(*ANSWERS) & ~marked
        meanings = np.select([marked, opposite], [Meaning.UNDETECTED, Meaning.PLAIN], self.meanings)
        return self._replace(meanings=meanings, opposite=opposite)

    @property
    def has_flag_word(self) -> bool:
        """Whether a word of the name, as in `Analytical qualifier`, hints at a flag."""
        return any(map(_FLAG_WORD.fullmatch, words(self.name)))

    @property
    def has_other_subject(self) -> bool:
        """Whether the name, as `Sampled` does, says that the column is not about detection."""
        return not _OTHER_SUBJECTS.isdisjoint(words(self.name))


def possible_flags(roles: ColumnRoles) -> Iterator[Flag]:
    """Give each column that is a flag, or whose cells could be flags."""
    table = roles.reader.table
    for result in roles.results:
        for name in roles.displays(result):
            below = roles.reader.parsed(name).rows(Kind.BELOW)
            yield Flag(name, np.where(below, Meaning.UNDETECTED, Meaning.EMPTY), (result,), True)
    for name, column in table.columns.items():
        if name in roles.coordinates or name == table.analytes_in:
            continue
        owners = _named_owners(roles, name)
        if owners or _is_bare_label(roles, name):
            # A column with decimals holds amounts, whatever its name suggests.
            if not (_digits(roles, name) % 1 > 0).any():
                meanings = meanings_of_flags(column, _known_codes(roles, name))
                yield _with_answers(Flag(name, meanings, owners, is_certain=True, is_named=True))
        elif _may_hold_flags(roles, name):
            meanings = meanings_of(column)
            has_signs = bool(column.astype(object).isin(["<", ">", "≤", "<="]).any())
            if has_signs or (meanings > Meaning.PLAIN).any():
                yield Flag(name, meanings, roles.mentioned_in(name), is_certain=has_signs)


def rejected_rows(flag: Flag, cells: pd.Series) -> Array:
    """Mark the results that a column of any name plainly rejects."""
    if "rejected" in words(flag.name):
        return flag.rows(Meaning.YES, Meaning.REJECTED)
    rows = flag.rows(Meaning.REJECTED)
    if rows.any() and not _VERDICT_NAME.fullmatch(key(flag.name)):
        return rows & cells.isin([c for c in cells[rows].unique() if len(key(c)) > 2]).to_numpy()
    return rows


def _known_codes(roles: ColumnRoles, name: str) -> dict[str, Meaning]:
    """Give the caller's codes, and those of a standard that the column's name points to."""
    declared = dict.fromkeys(roles.reader.table.non_detect_codes, Meaning.UNDETECTED)
    is_remark = is_only_labelled(name, _REMARK_LABEL)
    return (REMARK_CODES if is_remark else {}) | declared


def _named_owners(roles: ColumnRoles, name: str) -> tuple[str, ...]:
    owners = [
        other
        for other in roles.names
        if is_named_after(name, other, _ANY_LABEL)
        and key(other) not in _NO_MEASUREMENTS
        and (roles.reader.parsed(other).is_numeric or not _has_text(roles, other))
    ]
    # Cd_conc_flag is about Cd_conc, and not also about Cd.
    in_full = [owner for owner in owners if key(owner) in key(name)]
    return (max(in_full, key=len),) if in_full else tuple(owners)


def _is_bare_label(roles: ColumnRoles, name: str) -> bool:
    """Say whether a column is just called a flag. Nd may be neodymium, and Remarks be prose."""
    table = roles.reader.table
    if not is_only_labelled(name, _ANY_LABEL) or name in table.units or name in roles.measurements:
        return False
    distinct = table.columns[name].dropna().drop_duplicates()
    is_prose = any(len(str(cell)) > _LONGEST_CODE for cell in distinct[:_MOST_CODES])
    return bool(roles.results) or not is_prose or (meanings_of(distinct) != Meaning.UNKNOWN).all()


def _with_answers(flag: Flag) -> Flag:
    for answer, label in _QUESTIONS.items():
        asks = any(is_named_after(flag.name, owner, label) for owner in flag.owners)
        if asks or (not flag.owners and is_only_labelled(flag.name, label)):
            return flag.answered(answer)
    return flag


def _may_hold_flags(roles: ColumnRoles, name: str) -> bool:
    table = roles.reader.table
    is_many = table.columns[name][:1000].nunique() > _MOST_CODES
    if name in table.units or is_many or len(distinct_cells(table, name)) > _MOST_LABELS:
        return False
    if roles.reader.holds_labels(name):
        return False
    parsed = roles.reader.parsed(name)
    has_results = parsed.rows(Kind.BELOW, Kind.ABOVE, Kind.UNDETECTED, Kind.UNQUANTIFIED).any()
    is_binary = np.isin(_digits(roles, name), (0, 1)).all() and not has_results
    return bool(is_binary or not parsed.is_numeric) and name not in roles.results


def _has_text(roles: ColumnRoles, name: str) -> bool:
    return bool(roles.reader.parsed(name).rows(Kind.TEXT).any())


def _digits(roles: ColumnRoles, name: str) -> Array:
    parsed = roles.reader.parsed(name)
    return np.fmin(parsed.point, parsed.comma)[parsed.rows(Kind.NUMBER)]

"""Which columns may be flags, going by their names and their cells."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.reading.cells import Kind
from spatialreg_env.reading.companions import ColumnRoles, is_named_after, is_only_labelled
from spatialreg_env.reading.names import key, words
from spatialreg_env.reading.qualifiers import ANSWERS, Meaning, meanings_of

_QUALIFIER_LABEL = (
    r"flags?|q|(?:res)?qual|qualifiers?|calificador|remarks?(?:cd)?|rmk|prefix|signo?|opera[td]or"
    r"|detectioncondition"
)
# Labels that ask a question, by the answer that means a non-detect. The stumps of "censored" are
# here because shapefiles cut names at ten letters.
_QUESTIONS = {
    Meaning.YES: (
        r"(?:(?:left)?cens?(?:o|or|ore|ored|oring|urado)?|nd|bdl|lt|lessthan|(?:not?|non|un)"
        r"detect(?:ed|ado)?|below(?:lod|m?dl|loq|rl|detection(?:limit)?))(?:flag|ind|yn)?"
    ),
    Meaning.NO: r"d|det(?:ect(?:ed|ado|ion)?)?(?:flag|ind|yn)?",
}
_ANY_LABEL = "|".join([_QUALIFIER_LABEL, *_QUESTIONS.values()])
_FLAG_WORD = re.compile(
    r"flags?|qual|qualifiers?|calificador|censor\w*|\w*detect(?:ed|ado)?|nd|bdl|(?:below)?lo[dq]"
)
# A column with one of these words in its name is about something other than detection.
_OTHER_SUBJECTS = {
    *("sampled", "analysed", "analyzed", "measured", "tested", "collected", "missing", "dry"),
    *("valid", "validity", "qa", "qc", "reportable", "rejected", "duplicate", "replicate"),
    "synthetic",
}
# `Lab flag` and `Sample qualifier` are not about the columns `Lab` and `Sample`.
_NO_MEASUREMENTS = {"lab", "laboratory", "sample", "site", "station", "id", "code", "data"}
# A column with more distinct cells than this holds no flags, unless its name says so.
_MOST_CODES = 300
_LONGEST_CODE = 8


class Flag(NamedTuple):
    """A column, and the `Meaning` of each of its cells.

    `owners` are the measurements that its name tells. It `is_certain` if its name, or a cell such
    as '<', shows it to be a flag. Where its name asks a question, `opposite` marks the rows that
    answer "detected".
    """

    name: str
    meanings: Array
    owners: tuple[str, ...] = ()
    is_certain: bool = False
    opposite: Array | None = None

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
    columns = roles.reader.table.columns
    for name, column in columns.items():
        if name in roles.coordinates:
            continue
        owners = _named_owners(roles, name)
        if owners or _is_bare_label(roles, name):
            # A column with decimals holds amounts, whatever its name suggests.
            if not (_digits(roles, name) % 1 > 0).any():
                yield _with_answers(Flag(name, meanings_of(column), owners, is_certain=True))
        elif _may_hold_flags(roles, name):
            meanings = meanings_of(column)
            has_signs = bool(column.astype(object).isin(["<", ">", "≤", "<="]).any())
            if has_signs or (meanings > Meaning.PLAIN).any():
                yield Flag(name, meanings, roles.mentioned_in(name), is_certain=has_signs)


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
    if name in table.units or table.columns[name][:1000].nunique() > _MOST_CODES:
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

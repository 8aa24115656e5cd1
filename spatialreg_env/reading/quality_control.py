"""Rows that test the laboratory and not the site: blanks, spikes and the like."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, count, some, which_rows
from spatialreg_env.reading.names import key, words
from spatialreg_env.reading.sheet import RawTable


class _Rule(NamedTuple):
    """A pattern for a column's `key`, and one for the words of its quality-control cells.

    A rule with `evidence` applies only to a column in which some cell fits that pattern. One
    that `is_doubtful` leaves nothing out, and only warns.
    """

    column: str
    cell: str
    evidence: str | None = None
    is_doubtful: bool = False


_KIND = (
    r"(?:sample|samp|activity|qa|qc|qaqc|result|record|analysis)(?:type|class|category|purpose)"
    r"(?:code|name|desc|description)?|qa|qc|qaqc|(?:qa|qc|qaqc)sample|qccode"
    r"|tipo(?:de)?(?:muestra|amostra)|type(?:d|de)?echantillon|proben(?:art|typ)"
)
# In these columns a short code may be of anything, such as MB for a monitoring bore.
_VAGUE_KIND = r"type|tipo|(?:sample)?matrix(?:code|name|type)?|medium(?:cd|code)?"
_LABEL = (
    r"(?:sys|field|client|lab|monitoring)?(?:sample|location|loc|station|site|well|field|muestra"
    r"|amostra|echantillon|probe)(?:id|identifier|code|name|no|number)?|id|name"
)
_BLANK = (
    r"(?:field|trip|travel|equip(?:ment)?|rinsate|rinse|method|lab(?:oratory)?|reagent|filter"
    r"|bottle|calibration|sio2|silica|quartz|instrument) ?blank"
)
_RULES = (
    _Rule(
        f"{_KIND}|{_VAGUE_KIND}",
        r".*(?:blanks?\d*\b|spike[ds]?\d*\b|surrogate|reference material|control sample reference"
        r"|lab(?:oratory)? ?(?:control|dup|rep|split|qa|qc)|calibration (?:check|standard|verif)"
        r"|control standard|material de referencia|blindwert|blindprobe|fortificad).*"
        r"|(?:blanco|branco|blanc)(?: de .*)?|(?:blk|msd|ms msd|lcsd?|crm|srm) ?\d?"
        r"|rinsate|trip [bs]|(?:lab|interlab) d|(?:field|method) b|oaq",
    ),
    _Rule(_KIND, r"(?:tb|eb|fb|mb|lb|ccv|ccb|icv|icb|sur) ?\d?"),
    # These also stand for sediment, marine sediment or bulk soil, except beside the usual codes.
    _Rule(
        _KIND, r"(?:ms|sd|bs|bsd|bd|lr|ab|rb) ?\d?", r"n|normal|reg|grab|fd|msd ?\d?|lcs|[tefm]b"
    ),
    _Rule(
        _LABEL,
        rf"(?:.* )?(?:{_BLANK}|matrix spike|lab(?:oratory)? control)(?:[ \d].*)?|.* msd"
        r"|(?:lab|field) ?q[ac]"
        r"|(?:blank|spike|lcsd?|crm|srm|blanco de (?:campo|viaje|equipo|metodo))[ \d]*",
    ),
    _Rule(_LABEL, r".* ms", r".* msd"),
    _Rule(_KIND, r"is|sc", r"trg"),
    _Rule(_VAGUE_KIND, r"[ws]q", r"w[gspw]|s[eo]"),
    _Rule(_LABEL, r"(?:nist|oreas|gbw|bcr|(?:nist )?[sc]rm) ?\d+ ?[a-z]?(?: .*)?"),
    _Rule(r"(?:sample|muestra|amostra)(?:id|code|name)?", r"(?:blanco|branco)[ \d]*"),
    # EB-1 may also be an exploratory boring, and Blanco a village.
    _Rule(
        _LABEL,
        r"(?:eb|fb|tb|blk|std|qc|blanco|branco|blanc)[ \d]*|.*\b(?:blank|spike|standard)[ \d]*",
        is_doubtful=True,
    ),
    _Rule(_KIND, r"(?:qa|qc|qaqc|std|standard|control)[ \d]*", is_doubtful=True),
    _Rule(r"reportable(?:result)?", r"no?|false|0"),
)


def leave_out_quality_control(table: RawTable, selected_by: Collection[str] = ()) -> None:
    """Drop such rows, and note them. Field duplicates stay, since they are samples of the site.

    The columns that the user `selected_by` are not judged.
    """
    is_control, reasons = _marked(table, selected_by, doubtful=False)
    if is_control.all():
        raise DataError(
            f"Every row of {table.name} looks like quality control: {'; '.join(reasons)}. If "
            "some are samples, select them by that column with where=."
        )
    if is_control.any():
        table.notes.append(
            f"Left out {count(int(is_control.sum()), 'quality-control row')} "
            f"({which_rows(table.lines[is_control])}), where {'; or '.join(reasons)}."
        )
        table.keep_rows(~is_control)
    is_doubtful, reasons = _marked(table, selected_by, doubtful=True)
    if is_doubtful.any() and not is_doubtful.all():
        table.notes.append(
            f"Kept {count(int(is_doubtful.sum()), 'row')} that may be quality control "
            f"({which_rows(table.lines[is_doubtful])}), where {'; or '.join(reasons)}. If they "
            "are, delete them from the file."
        )


def _marked(
    table: RawTable, selected_by: Collection[str], *, doubtful: bool
) -> tuple[Array, list[str]]:
    """Mark the rows that the sure rules, or the doubtful ones, fit. Also say why."""
    is_control = np.zeros(len(table.lines), dtype=bool)
    reasons = []
    for name, column in table.columns.items():
        rules = [rule for rule in _RULES if re.fullmatch(rule.column, key(name))]
        rules = [rule for rule in rules if rule.is_doubtful == doubtful]
        if not rules or name in selected_by:
            continue
        codes, cells = pd.factorize(column)
        phrases = [" ".join(words(cell)) for cell in cells]
        pattern = "|".join(
            rule.cell
            for rule in rules
            if rule.evidence is None or any(map(re.compile(rule.evidence).fullmatch, phrases))
        )
        marked = np.flatnonzero([bool(text and re.fullmatch(pattern, text)) for text in phrases])
        if len(marked):
            is_control |= np.isin(codes, marked)
            reasons.append(f"{name} is {some(cells[marked], 8)}")
    return is_control, reasons

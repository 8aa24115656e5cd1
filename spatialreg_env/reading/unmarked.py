"""Results that may be non-detects, although they were not read as such."""

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.errors import count, some, which_rows
from spatialreg_env.reading.companions import ERROR_LABEL, ColumnRoles
from spatialreg_env.reading.limits import LimitReader
from spatialreg_env.reading.names import key
from spatialreg_env.reading.qualifiers import Meaning, may_be_non_detect

_EXPLAIN_BLANKS = {"sampled", "analysed", "analyzed", "measured", "tested"}


def note_unmarked(limits: LimitReader, name: str, flags: Array, censored: Array) -> None:
    """Warn of results that their row's limit shows to be doubtful, in case a flag was missed.

    A blank, or a result at its limit, is doubtful only if no non-detect was recognised at all.
    """
    roles, table = limits.roles, limits.table
    if not limits.columns_of(name) or name not in roles.measurements:
        return
    has_limit, is_at, is_under = limits.compare(name)
    doubts = {"under the detection limit, or zero": is_under}
    if not censored.any():
        doubts["at the limit"] = is_at & (flags != Meaning.PLAIN)
        if name in roles.results and _EXPLAIN_BLANKS.isdisjoint(map(key, roles.names)):
            doubts["blank beside a limit"] = has_limit & ~roles.reader.parsed(name).filled
    is_unexplained = ~censored & (flags < Meaning.UNKNOWN)
    found = [
        f"{count(int(rows.sum()), 'result')} {doubt} ({which_rows(table.lines[rows])})"
        for doubt, marked in doubts.items()
        if (rows := marked & is_unexplained).any()
    ]
    if found:
        table.notes.append(
            f"{name} has {', and '.join(found)}, which no flag marks. They were kept as written. "
            "If they are non-detects, write them as <0.5; or name the column that marks them "
            f"{name}_flag with rename=, and give its codes in non_detect_codes=."
        )


def note_zeros_with_errors(roles: ColumnRoles, name: str, values: Array) -> None:
    """Warn of the zeros that an instrument such as a portable XRF writes for non-detects."""
    if not (values == 0).any():
        return
    for column in roles.about(name, ERROR_LABEL):
        errors = roles.reader.parsed(column)
        if (zeros := (values == 0) & (np.fmin(errors.point, errors.comma) > 0)).any():
            roles.reader.table.notes.append(
                f"{name} is 0 with an error in {column} "
                f"({which_rows(roles.reader.table.lines[zeros])}). Instruments write non-detects "
                "that way, but these were kept as zeros. Write each with its limit, as in <0.5: "
                "that is often three standard errors."
            )


def note_dropped_non_detects(roles: ColumnRoles, name: str, values: Array) -> None:
    """Warn if the codes in `missing=` took what may be non-detects."""
    if not roles.reader.missing_words:
        return
    cells = roles.reader.table.columns[name][np.isnan(values)].dropna().astype(str).unique()
    listed = [cell for cell in cells if cell.casefold() in roles.reader.missing_words]
    if dropped := list(filter(may_be_non_detect, listed)):
        roles.reader.table.notes.append(
            f"missing= dropped {some(dropped, 3)} from {name}. If those are non-detects, that "
            "overstates concentrations: give detection_limits= instead."
        )

"""Links that come ready-made: a matrix, a libpysal object or a GAL file."""

import os
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd
from scipy import sparse

from spatialreg_env.data.table import id_of
from spatialreg_env.data.text import read_text
from spatialreg_env.errors import DataError, DataWarning, count, some, warn
from spatialreg_env.lattice.neighbours import links_between


def read_links(source: object) -> tuple[str, sparse.csr_array, pd.Index | None]:
    """The source's name, its links, and the ids of its units; None for a bare matrix."""
    if isinstance(source, str | os.PathLike):
        return "GAL file", *_read_gal(Path(source))
    if sparse.issparse(source) or isinstance(source, np.ndarray):
        return "matrix", _checked(source), None
    if type(source).__module__.startswith("libpysal") and hasattr(source, "sparse"):
        # A Graph has the first of these, and a W the second.
        ids = getattr(source, "unique_ids", getattr(source, "id_order", None))
        return "libpysal", _checked(source.sparse), None if ids is None else pd.Index(ids)
    raise DataError(
        f"Weights cannot be made from a {type(source).__name__}. Pass a table with places, a "
        "sparse matrix, a libpysal Graph or W, or the path of a GAL file."
    )


def _checked(matrix: sparse.sparray) -> sparse.csr_array:
    """A copy of a sparse or dense matrix, with an empty diagonal."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise DataError(
            f"The matrix has shape {matrix.shape}, and weights need a row and a column per unit. "
            "For coordinates, pass a table with coords=."
        )
    links = sparse.csr_array(matrix, dtype=float, copy=True)
    links.sum_duplicates()
    if not (np.isfinite(links.data) & (links.data >= 0)).all():
        raise DataError("The matrix has negative, missing or infinite weights. Correct those.")
    diagonal = links.diagonal()
    if diagonal.any():
        warn(
            f"Dropped the weights of {count(int(np.count_nonzero(diagonal)), 'unit')} on "
            "themselves: no unit is its own neighbour.",
            DataWarning,
        )
        links = sparse.csr_array(links - sparse.diags_array(diagonal))
    links.eliminate_zeros()
    counts = np.diff(links.indptr)
    if np.allclose(links.data * np.repeat(counts, counts), 1, rtol=1e-9, atol=0):
        # Row-standardised 0/1 links: the other styles and CAR need them as they were.
        links.data[:] = 1
    return links


def _read_gal(path: Path) -> tuple[sparse.csr_array, pd.Index]:
    """A GAL file has a header, and then for each unit 'id count' and a line of its neighbours."""

    def fail(line: int, problem: str) -> NoReturn:
        raise DataError(f"{path}, line {line}: {problem} Check that it is a whole GAL file.")

    all_lines = read_text(path).splitlines()
    lines = ((i, line.split()) for i, line in enumerate(all_lines, 1) if line.strip())
    line_number, header = next(lines, (1, [""]))
    is_long_header = len(header) > 1
    promised = header[1] if is_long_header else header[0]
    if not promised.isdecimal() or (is_long_header and header[0] != "0"):
        fail(line_number, "the header should be the number of units, or '0 number layer key'.")
    neighbours_of: dict[str, list[str]] = {}
    line_of: dict[str, int] = {}
    for line_number, fields in lines:
        if len(fields) != 2 or not fields[1].isdecimal():
            fail(
                line_number,
                f"expected an id and its number of neighbours, and found {some(fields)}.",
            )
        unit = id_of(fields[0])
        wanted = int(fields[1])
        listed: list[str] = []
        while len(listed) < wanted and (following := next(lines, None)) is not None:
            listed += following[1]
        if len(listed) != wanted or unit in neighbours_of:
            fail(
                line_number, f"unit {fields[0]} is repeated, or does not list {wanted} neighbours."
            )
        neighbours_of[unit] = list(map(id_of, listed))
        line_of[unit] = line_number
    units = list(neighbours_of)
    if len(units) != int(promised) or not units:
        fail(len(all_lines), f"the header promises {promised} units, and there are {len(units)}.")
    ids = pd.Index(sorted(map(int, units)) if all(map(str.isdecimal, units)) else units)
    position = {str(unit): i for i, unit in enumerate(ids)}
    pairs = []
    for unit, listed in neighbours_of.items():
        if unknown := [other for other in listed if other not in position]:
            fail(
                line_of[unit],
                f"unit {unit} has neighbours with no entry of their own: {some(unknown)}.",
            )
        pairs += [(position[unit], position[other]) for other in listed]
    focal, neighbour = np.array(pairs, dtype=int).reshape(-1, 2).T
    return links_between(focal, neighbour, len(ids)), ids

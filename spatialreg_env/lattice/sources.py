"""Links that come ready-made: a matrix, a libpysal object or a GAL file."""

import os
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import sparse

from spatialreg_env.data.table import id_of
from spatialreg_env.data.text import read_text
from spatialreg_env.errors import DataError, DataWarning, count, some, warn
from spatialreg_env.lattice.neighbours import links_between


def read_links(source: Any) -> tuple[str, Any, pd.Index | None]:
    """The source's name, its links, and the ids of its units; None for a bare matrix."""
    if isinstance(source, str | os.PathLike):
        return "GAL file", *_read_gal(Path(source))
    if sparse.issparse(source) or isinstance(source, np.ndarray):
        return "matrix", _checked(source), None
    if type(source).__module__.startswith("libpysal") and hasattr(source, "sparse"):
        ids = source.unique_ids if hasattr(source, "unique_ids") else source.id_order
        return "libpysal", _checked(source.sparse), None if ids is None else pd.Index(ids)
    raise DataError(
        f"Weights cannot be made from a {type(source).__name__}. Pass a table with places, a "
        "sparse matrix, a libpysal Graph or W, or the path of a GAL file."
    )


def _checked(matrix: Any) -> Any:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise DataError(
            f"The matrix has shape {matrix.shape}, and weights need a row and a column per unit. "
            "For coordinates, pass a table with coords=."
        )
    links = sparse.csr_array(matrix, dtype=float, copy=True)
    links.sum_duplicates()
    if not (np.isfinite(links.data) & (links.data >= 0)).all():
        raise DataError("The matrix has negative, missing or infinite weights. Correct those.")
    own = links.diagonal()
    if own.any():
        warn(
            f"Dropped the weights of {count(int(np.count_nonzero(own)), 'unit')} on themselves: no "
            "unit is its own neighbour.",
            DataWarning,
        )
        links = sparse.csr_array(links - sparse.diags_array(own))
    links.eliminate_zeros()
    counts = np.diff(links.indptr)
    if np.allclose(links.data * np.repeat(counts, counts), 1, rtol=1e-9, atol=0):
        # Row-standardised 0/1 links: the other styles and CAR need them as they were.
        links.data[:] = 1
    return links


def _read_gal(path: Path) -> tuple[Any, pd.Index]:
    """A header with the number of units; then for each, 'id count' and a line of neighbours."""

    def fail(line: int, problem: str) -> NoReturn:
        raise DataError(f"{path}, line {line}: {problem} Check that it is a whole GAL file.")

    text = read_text(path).splitlines()
    lines = iter([(i, line.split()) for i, line in enumerate(text, 1) if line.strip()])
    number, header = next(lines, (1, [""]))
    size = header[len(header) > 1]
    if not size.isdecimal() or (len(header) > 1 and header[0] != "0"):
        fail(number, "the header should be the number of units, or '0 number layer key'.")
    listed: dict[str, tuple[int, list[str]]] = {}
    names = []
    for number, fields in lines:
        if len(fields) != 2 or not fields[1].isdecimal():
            fail(number, f"expected an id and its number of neighbours, and found {some(fields)}.")
        unit, wanted, found = id_of(fields[0]), int(fields[1]), list[str]()
        while len(found) < wanted and (following := next(lines, None)) is not None:
            found += following[1]
        if len(found) != wanted or unit in listed:
            fail(number, f"unit {fields[0]} is repeated, or does not list {wanted} neighbours.")
        listed[unit] = number, list(map(id_of, found))
        names.append(unit)
    if len(listed) != int(size) or not listed:
        fail(len(text), f"the header promises {size} units, and there are {len(listed)}.")
    ids = pd.Index(sorted(map(int, names)) if all(map(str.isdecimal, names)) else names)
    position = {str(unit): i for i, unit in enumerate(ids)}
    pairs = []
    for unit, (number, found) in listed.items():
        if strangers := [other for other in found if other not in position]:
            fail(
                number, f"unit {unit} has neighbours with no entry of their own: {some(strangers)}."
            )
        pairs += [(position[unit], position[other]) for other in found]
    focal, neighbour = np.array(pairs, dtype=int).reshape(-1, 2).T
    return links_between(focal, neighbour, len(ids)), ids

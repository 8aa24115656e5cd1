"""The conditions under which responses are simulated."""

import itertools
from typing import NamedTuple

import pandas as pd

from spatialreg_env.errors import OptionError, choose, number
from spatialreg_env.lattice.weights import STYLES

DISTRIBUTIONS = ("gaussian", "gamma", "inverse_gaussian")
ERRORS = ("sar", "sma")
LEVELS = (0.0, 0.2, 0.5, 0.7, 0.9)


class Treatment(NamedTuple):
    """`rho` is the autocorrelation of the lag and of the error alike."""

    distribution: str
    error: str
    style: str
    rho: float


def treatments() -> pd.DataFrame:
    """List the 150 conditions under which Toriz (2016) simulated responses.

    They are numbered as in its Table 2. Filter the table, or write your own, for `run_study`.

    Returns
    -------
    DataFrame
        Each treatment has a row, with its `distribution`, its kind of `error` ("sar" or "sma"), the
        `style` of its weights, and the autocorrelation `rho`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> sre.simulation.treatments().loc[26].tolist()[:3]
    ['gaussian', 'sma', 'W']
    """
    rows = list(itertools.product(DISTRIBUTIONS, ERRORS, STYLES, LEVELS))
    return pd.DataFrame(
        rows, pd.RangeIndex(1, len(rows) + 1, name="treatment"), list(Treatment._fields)
    )


def read_treatments(table: object) -> list[Treatment]:
    """Check a table like that of `treatments`."""
    table = treatments() if table is None else table
    if (
        not isinstance(table, pd.DataFrame)
        or table.empty
        or not set(Treatment._fields) <= set(table)
    ):
        raise OptionError(
            f"The treatments must be a table with at least one row and the columns "
            f"{', '.join(Treatment._fields)}. Take rows of simulation.treatments()."
        )
    rows = table[list(Treatment._fields)].itertuples(index=False)
    chosen = [_read_treatment(*row) for row in rows]
    if len(set(chosen)) < len(chosen):
        raise OptionError(
            "A treatment is listed twice. Drop the repeat, or ask for more replicates."
        )
    return chosen


def _read_treatment(distribution: object, error: object, style: object, rho: object) -> Treatment:
    name = str(distribution).lower().replace("normal", "gaussian")
    return Treatment(
        choose("distribution", name, DISTRIBUTIONS),
        choose("error", str(error).lower(), ERRORS),
        choose("style", style, STYLES),
        number("rho", rho),
    )

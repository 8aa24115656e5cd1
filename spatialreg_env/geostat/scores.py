"""Scores of candidate models from samples that were left out, and the table that shows them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from spatialreg_env._common import text_table
from spatialreg_env.gp.process import LeftOut

UNSCORED = {"mse": np.nan, "smse": np.nan, "log_loss": np.inf}


def scores(left_out: LeftOut, charge: int = 0) -> dict[str, float]:
    """The mean squared error, the same standardised, and minus the mean log density.

    The `charge`, for fitted parameters, is added to the total of the last.
    """
    is_scored = np.isfinite(left_out.error) & (left_out.variance > 0)
    if not is_scored.any():
        return dict(UNSCORED)
    squares, variances = left_out.error[is_scored] ** 2, left_out.variance[is_scored]
    log_loss = (np.log(2 * np.pi * variances) + squares / variances).mean() / 2
    return {
        "mse": float(squares.mean()),
        "smse": float((squares / variances).mean()),
        "log_loss": float(log_loss + charge / len(squares)),
    }


def ranked(rows: Mapping[str, Mapping[str, float]]) -> pd.DataFrame:
    """A table of the candidates, best first."""
    return pd.DataFrame.from_dict(dict(rows), orient="index").sort_values("log_loss", kind="stable")


def candidates_text(table: pd.DataFrame) -> str:
    """That table as it is printed; nothing if there were no candidates."""
    if len(table) == 0:
        return ""
    rows = [
        [name, *("" if np.isnan(value) else f"{value:.4g}" for value in values)]
        for name, *values in table.itertuples()
    ]
    return text_table(["Leaving one out", *table.columns], rows)

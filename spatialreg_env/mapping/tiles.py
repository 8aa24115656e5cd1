"""Predictions on a large grid, a tile of cells at a time."""

import re
from typing import Any

import numpy as np
import pandas as pd

from spatialreg_env._common import chunks
from spatialreg_env._parallel import in_turn, recorded, run_jobs, workers
from spatialreg_env.errors import count, warn
from spatialreg_env.prediction.predictor import Predictor

# It does not depend on the number of workers, so neither do the results.
TILE = 200_000


def predict_tiles(
    fit: Predictor, grid: pd.DataFrame, options: dict[str, Any], n_jobs: int | None
) -> pd.DataFrame:
    """`fit.predict(grid)`. A warning that several tiles share is given once."""
    workers(n_jobs)
    tiles = list(chunks(len(grid), 1, TILE))
    if len(tiles) < 2 or grid is fit._data:
        return fit.predict(grid, **options)
    columns: dict[Any, Any] = {}
    kinds: dict[str, list[tuple[str, Any]]] = {}
    jobs = ((fit, grid.iloc[tile], options) for tile in tiles)
    for (table, said), tile in zip(run_jobs(_predict, jobs, n_jobs), tiles, strict=True):
        for name, values in table.items():
            columns.setdefault(name, np.empty(len(grid)))[tile] = values
        for own in said:
            kinds.setdefault(_kind(own[0]), []).append(own)
    with in_turn():
        for said in kinds.values():
            warn(_merged([message for message, _ in said]), said[0][1])
    return pd.DataFrame(columns, index=grid.index, copy=False)


def _predict(
    fit: Predictor, tile: pd.DataFrame, options: dict[str, Any]
) -> tuple[pd.DataFrame, list[tuple[str, Any]]]:
    with in_turn(), recorded() as said:
        table = fit.predict(tile, **options)
    return table, said


def _kind(message: str) -> str:
    """The message without its counts and its examples of rows; the names of columns stay."""
    message = re.sub(r"(\(|; )rows? [^)]*", "", message)
    return re.sub(r"(?<![\w.])\d[\d,]*(?: of [\d,]+)? (row|target)s?\b|: \d[\d,]*", "", message)


def _merged(messages: list[str]) -> str:
    """The first tile's words, and how many rows they hold for in all tiles."""
    counts = [re.search(r"(\d[\d,]*)(?: of [\d,]+)? (?:row|target)s?\b", own) for own in messages]
    if not all(counts) or (len(messages) == 1 and counts[0] and " of " not in counts[0][0]):
        return messages[0]
    total = sum(int(own[1].replace(",", "")) for own in counts if own)
    return f"{messages[0]} That is one tile of the map; in all of it, {count(total, 'row')}."

"""Predictions on a large grid, a tile of cells at a time."""

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, chunks
from spatialreg_env._parallel import run_jobs, workers
from spatialreg_env.prediction.model import Model
from spatialreg_env.prediction.points import PointPredictions, Request, as_table, predict_points

# It does not depend on the number of workers, so neither do the results.
TILE = 200_000


def predict_tiles(
    model: Model, grid: pd.DataFrame, request: Request, n_jobs: int | None
) -> pd.DataFrame:
    """The table of `predict`. The grid is checked as a whole, so each warning counts all cells."""
    workers(n_jobs)
    targets = model.read_targets(grid, for_samples=request.is_for_samples)
    tiles = list(chunks(len(grid), 1, TILE))
    if len(tiles) < 2:
        return as_table(model, targets, request, predict_points(model, targets, request))
    columns: dict[str, Array] = {}
    is_missing, is_valid = np.empty((2, len(grid)), dtype=bool)
    jobs = ((model, targets.take(tile), request) for tile in tiles)
    for part, tile in zip(run_jobs(predict_points, jobs, n_jobs), tiles, strict=True):
        for name, values in part.columns.items():
            columns.setdefault(name, np.empty(len(grid)))[tile] = values
        is_missing[tile] = part.is_missing
        is_valid[tile] = part.is_valid
    whole = PointPredictions(columns, is_missing, is_valid, part.link_name)
    return as_table(model, targets, request, whole)

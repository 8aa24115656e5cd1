"""Predictions on a large grid, a tile of cells at a time."""

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, chunks
from spatialreg_env._parallel import run_jobs
from spatialreg_env._progress import with_progress
from spatialreg_env.prediction.model import Model
from spatialreg_env.prediction.points import PointPredictions, Request, as_table, predict_points
from spatialreg_env.prediction.targets import Targets

# The cells in a tile. It does not depend on the number of workers, so neither do the results.
TILE = 200_000


def predict_tiles(
    model: Model, targets: Targets, request: Request, n_jobs: int | None
) -> pd.DataFrame:
    """The table of `predict`. Tiles only compute, so each warning counts the cells of all."""
    size = len(targets)
    if size <= TILE:
        return as_table(model, targets, request, predict_points(model, targets, request))
    tiles = list(chunks(size, 1, TILE))
    columns: dict[str, Array] = {}
    is_missing = np.empty(size, dtype=bool)
    is_valid = np.empty(size, dtype=bool)
    jobs = ((model, targets.take(tile), request) for tile in tiles)
    for part, tile in zip(
        run_jobs(predict_points, jobs, n_jobs), with_progress(tiles, "Mapping"), strict=True
    ):
        if not columns:
            columns = {name: np.empty(size) for name in part.columns}
        for name, values in part.columns.items():
            columns[name][tile] = values
        is_missing[tile] = part.is_missing
        is_valid[tile] = part.is_valid
    whole = PointPredictions(columns, is_missing, is_valid, part.link_name)
    return as_table(model, targets, request, whole)

"""What the file of a saved model holds, and how a model is written to one."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env._parallel import recorded
from spatialreg_env.errors import DataWarning, some, warn
from spatialreg_env.prediction.model import Model, SavedModel
from spatialreg_env.storage.archive import Contents, write_archive
from spatialreg_env.storage.values import Encoder

_MOST_CHECKED_ROWS = 40


@dataclass(frozen=True)
class Checkpoints:
    """What the model predicted at some `rows` of its own table, when it was saved."""

    rows: Array
    mean: Array
    sd: Array

    @classmethod
    def of(cls, model: Model, rows: Array | None = None) -> "Checkpoints":
        """By default the rows are spread evenly over those that were fitted."""
        if rows is None:
            fitted = np.flatnonzero(model.observed.notna())
            rows = fitted[:: 1 + len(fitted) // _MOST_CHECKED_ROWS]
        with recorded():
            targets = model.read_targets(model.data, for_samples=False).take(rows)
            moments = model.distribution_at(targets).moments()
        return cls(rows, moments.mean, moments.sd)

    def gap(self, model: Model) -> float:
        """The largest change in a mean or an SD under `model`, as a share of that SD."""
        now = Checkpoints.of(model, self.rows)
        before, after = np.append(self.mean, self.sd), np.append(now.mean, now.sd)
        is_known = np.isfinite(before)
        if (is_known != np.isfinite(after)).any():
            return np.inf
        if not is_known.any():
            return 0.0
        # Without a nugget, the SD at a sample is mere rounding, and no yardstick.
        least = 0.01 * np.ptp(before[is_known]) + np.finfo(float).tiny
        yardstick = np.fmax(np.tile(self.sd, 2), least)[is_known]
        return float((np.abs(after[is_known] - before[is_known]) / yardstick).max())


@dataclass(frozen=True)
class ModelFile:
    """The outermost record."""

    model: SavedModel
    checkpoints: Checkpoints


def save_model(model: Model, path: Path, *, force: bool) -> None:
    """Write a model, with the predictions by which `load` will test it."""
    saved = model.saved()
    encoder = Encoder([ModelFile, Checkpoints, type(saved), *saved.records])
    encoded = encoder.encode(ModelFile(saved, Checkpoints.of(model)))
    if encoder.unknown:
        warn(
            f"The model's table holds values of type {some(sorted(encoder.unknown))}, which are "
            "saved as text. Drop those columns, or make them numbers, text or dates.",
            DataWarning,
        )
    write_archive(path, Contents(encoded, encoder.arrays), force=force)

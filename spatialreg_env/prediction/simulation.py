"""The values of `simulate`: a model's joint draws, as samples or as the underlying level."""

from typing import NamedTuple

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.errors import (
    OptionError,
    PredictionWarning,
    TooLargeError,
    count,
    warn,
    which_rows,
    whole_number,
)
from spatialreg_env.prediction.model import Model
from spatialreg_env.prediction.points import warn_of_invalid
from spatialreg_env.prediction.targets import Targets

# The most numbers in a result, which then takes 2 GB.
_MOST_VALUES = 250_000_000


class DrawRequest(NamedTuple):
    """What `simulate` was asked for."""

    draws: int
    noise: bool
    random: np.random.Generator

    @classmethod
    def checked(
        cls, model: Model, draws: int, noise: bool, seed: int | None, *, rows: int
    ) -> "DrawRequest":
        """Refuse what this model cannot draw, or what would not fit in memory for so many rows."""
        model.check_request(limit=None, link_scale=False)
        draws = whole_number("draws", draws, least=1)
        if not isinstance(noise, bool | np.bool_):
            raise OptionError(
                f"noise={noise!r} cannot be used. Give True for new samples, or False for the "
                "underlying level."
            )
        if draws * rows > _MOST_VALUES:
            raise TooLargeError(
                f"{count(draws, 'draw')} at {count(rows, 'place')} take {8e-9 * draws * rows:,.1f} "
                f"GB; {8e-9 * _MOST_VALUES:g} GB is the most. Ask for fewer draws at a time, with "
                "another seed each time, or use fewer places."
            )
        return cls(draws, bool(noise), seeded(seed))


class PointDraws(NamedTuple):
    """`values` has a row per draw. The other fields are those of the targets' distribution."""

    values: Array
    is_missing: Array
    is_valid: Array
    link_name: str


def seeded(seed: int | None) -> np.random.Generator:
    """The random numbers that a user's `seed` stands for."""
    return np.random.default_rng(None if seed is None else whole_number("seed", seed, least=0))


def simulate_points(model: Model, targets: Targets, request: DrawRequest) -> PointDraws:
    """Draw at all targets. Rows without a prediction are left for the caller to warn of."""
    size, random = len(targets), request.random
    values = np.empty((request.draws, size))
    is_missing = np.zeros(size, dtype=bool)
    is_valid = np.ones(size, dtype=bool)
    if size == 0:
        return PointDraws(values, is_missing, is_valid, link_name="")
    # A model may sort its draws. Shuffled, any few of them are a fair sample of all.
    free_slots = random.permutation(request.draws)
    for batch in model.joint_draws(targets, request.draws, random):
        slots, free_slots = np.split(free_slots, [len(batch) // size])
        drawn = batch.draw(random) if request.noise else batch.moments().mean
        values[slots] = drawn.reshape(-1, size)
        is_missing |= batch.is_missing.reshape(-1, size).any(axis=0)
        is_valid &= batch.is_valid.reshape(-1, size).all(axis=0)
    values[:, ~is_valid] = np.nan
    model.warn_of_area_errors()
    _warn_of_unbounded(targets, is_valid & ~np.isfinite(values).all(axis=0))
    return PointDraws(values, is_missing, is_valid, batch.link_name)


def warn_of_gaps(model: Model, targets: Targets, drawn: PointDraws) -> None:
    """Count the rows that have no draws, in the words of `predict`."""
    model.warn_of_unreached(targets, drawn.is_missing)
    warn_of_invalid(targets.index[~drawn.is_valid & ~drawn.is_missing], drawn.link_name)


def _warn_of_unbounded(targets: Targets, is_unbounded: Array) -> None:
    labels = targets.index[is_unbounded]
    if len(labels):
        warn(
            f"In {count(len(labels), 'row')} ({which_rows(labels)}) the tail is so heavy that some "
            "draws are infinite, or NaN for want of a mean. The cause is a negative Box-Cox power, "
            "which the log avoids, or extrapolation far afield.",
            PredictionWarning,
        )

"""Each cell's chance of exceeding any limit, in a few numbers that a browser can interpolate.

The model is asked for the chance at a ladder of limits. Each cell has its own ladder, stretched
over its 90 % interval on the log scale, so a narrow distribution is followed as closely as a wide
one. Between rungs the chance's normal score is taken as straight, which is exact for a lognormal
distribution. Rungs are added where that fails. `chances.js` does the same interpolation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from spatialreg_env._common import Array
from spatialreg_env._parallel import in_threads
from spatialreg_env.prediction.interface import PredictiveDistribution

# A normal score is stored as a whole number of these.
SCORE_STEP = 2e-4
_LARGEST_SCORE = 6.0
_FIRST_RUNGS = (-30.0, -4.0, -2.0, -1.0, 0.0, 1.0, 2.0, 4.0, 30.0)
_MOST_RUNGS = 32
_TOLERANCE = 0.003
_PROBED_CELLS, _CHECKED_CELLS = 100, 2000


class Stretch(NamedTuple):
    """In each cell, the rung r stands for the limit `origin` + exp(`centre` + r·`half_width`)."""

    origin: float
    centre: Array
    half_width: Array

    @classmethod
    def over(cls, lower: Array, upper: Array, origin: float) -> "Stretch":
        """The rungs −1 and 1 are the ends of each interval, as far as those are above `origin`."""
        low, high = lower - origin, upper - origin
        is_usable = np.isfinite(high) & (high > 0)
        high = np.where(is_usable, high, np.median(high[is_usable]) if is_usable.any() else 1.0)
        # An interval that starts at about zero would spend every rung on limits next to nothing.
        low = np.clip(np.nan_to_num(low), high / 100, high * (1 - 1e-4))
        centre, half_width = np.log(high * low) / 2, np.log(high / low) / 2
        return cls(origin, centre.astype(np.float32), half_width.astype(np.float32))

    def limits(self, rungs: float | Array, cells: slice | Array) -> Array:
        """The limit at one rung for all these cells, or at a rung for each."""
        return self.origin + np.exp(
            self.centre[cells] + rungs * self.half_width[cells].astype(float)
        )


@dataclass(frozen=True)
class Ladder:
    """`scores` has a row for each of the `rungs` and a column for each cell, in `SCORE_STEP`s.

    `error` is the largest difference from the model's own chance that a check found.
    """

    stretch: Stretch
    rungs: Array
    scores: Array
    error: float


class _Design(NamedTuple):
    """Rungs, and the largest error that they leave in the probed cells."""

    stretch: Stretch
    rungs: Array
    error: float


def ladder_of(
    distribution: PredictiveDistribution, lower: Array, upper: Array, lowest_limit: float
) -> Ladder:
    """The ladder for limits above the lowest, from the ends of each row's 90 % interval."""
    origins = [lowest_limit]
    if lower.min() < lowest_limit:
        # The model may be normal. Seen from a far origin, the log scale is nearly straight.
        origins.append(float(lower.min() - 10 * np.median(upper - lower)))
    designs = [_design(distribution, Stretch.over(lower, upper, origin)) for origin in origins]
    stretch, rungs, probed_error = min(designs, key=lambda one: (len(one.rungs), one.error))

    def scores_at(rung: float) -> Array:
        return _scores(distribution.exceedance(stretch.limits(rung, slice(None))))

    scores = np.rint(np.array(list(in_threads(scores_at, rungs))) / SCORE_STEP).astype(np.int16)
    error = max(probed_error, _checked_error(distribution, stretch, rungs, scores))
    return Ladder(stretch, rungs, scores, error)


def _scores(chances: Array) -> Array:
    return np.clip(special.ndtri(chances), -_LARGEST_SCORE, _LARGEST_SCORE)


def _design(distribution: PredictiveDistribution, stretch: Stretch) -> _Design:
    """Halve the gaps in whose middle some probed cell is off, the worst first."""
    cells = _probed_cells(stretch)
    known: dict[float, Array] = {}
    rungs = np.array(_FIRST_RUNGS)
    while True:
        # Gaps far out in a tail are halved on the log scale.
        middles = np.sinh((np.arcsinh(rungs[:-1]) + np.arcsinh(rungs[1:])) / 2)
        new = [rung for rung in (*rungs, *middles) if rung not in known]
        rows = np.tile(cells, len(new))
        chances = distribution[rows].exceedance(stretch.limits(np.repeat(new, len(cells)), rows))
        known |= dict(zip(new, chances.reshape(len(new), -1), strict=True))

        scores = _scores(np.array([known[rung] for rung in rungs]))
        along = ((middles - rungs[:-1]) / np.diff(rungs))[:, None]
        interpolated = special.ndtr(scores[:-1] + along * np.diff(scores, axis=0))
        errors = np.abs(interpolated - [known[rung] for rung in middles]).max(axis=1)
        worst = np.argsort(-errors)[: min((errors > _TOLERANCE).sum(), _MOST_RUNGS - len(rungs))]
        if len(worst) == 0:
            return _Design(stretch, rungs, float(errors.max()))
        rungs = np.sort([*rungs, *middles[worst]])


def _probed_cells(stretch: Stretch) -> Array:
    """Cells from the lowest to the highest, and from the surest to the most doubtful."""
    ranks = np.linspace(0, len(stretch.centre) - 1, _PROBED_CELLS // 2).astype(int)
    return np.union1d(np.argsort(stretch.centre)[ranks], np.argsort(stretch.half_width)[ranks])


def _checked_error(
    distribution: PredictiveDistribution, stretch: Stretch, rungs: Array, scores: Array
) -> float:
    """The largest error in many cells, each at a limit of its own that had no say in the rungs."""
    random = np.random.default_rng(0)
    cells = random.integers(len(distribution), size=_CHECKED_CELLS)
    gap, along = random.integers(len(rungs) - 1, size=len(cells)), random.uniform(size=len(cells))
    limits = stretch.limits(rungs[gap] + along * np.diff(rungs)[gap], cells)
    score = SCORE_STEP * ((1 - along) * scores[gap, cells] + along * scores[gap + 1, cells])
    return float(np.abs(special.ndtr(score) - distribution[cells].exceedance(limits)).max())

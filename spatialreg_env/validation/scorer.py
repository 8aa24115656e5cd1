"""The scores of predictions at left-out samples: row by row, and their means."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.non_detects import ABOVE, BELOW, count_censored
from spatialreg_env.errors import OptionError
from spatialreg_env.prediction.interface import PredictiveDistribution
from spatialreg_env.validation.crps import crps
from spatialreg_env.validation.window import Window, clipped_errors

SCORES = ("me", "mse", "smse", "crps", "coverage", "brier")


class _Words(NamedTuple):
    """How remarks speak of one end of the window."""

    row: str
    clipped: str
    limit: str
    last_measured: str
    inwards: str


_WORDS = {
    BELOW: _Words(
        "a non-detect", "raised", "the detection limit", "the lowest detected value,", "higher"
    ),
    ABOVE: _Words(
        "an over-range value",
        "lowered",
        "the top of the range,",
        "the highest measured value,",
        "lower",
    ),
}


class Scorer:
    """Gathers each left-out row's prediction and scores in `columns`."""

    def __init__(
        self,
        measured: Array,
        sides: Array,
        *,
        limit: float | None,
        interval: float,
        link_scale: bool,
    ) -> None:
        self.measured = measured
        self.sides = sides
        self.limit = limit
        self.interval = interval
        self.link_scale = link_scale
        self.window = Window.of(measured, sides) if sides.any() else None
        # A count, a zero or a censored value tells the PIT only to within a step. A place drawn at
        # random on that step keeps it uniform.
        self.place_on_step = np.random.default_rng(0).spawn(1)[0].uniform(size=len(measured))
        names = ["observed", "mean", "sd", "lower", "upper", "crps", "pit"]
        if limit is not None:
            names += ["p_exceed", "exceeds"]
        if self.window is not None:
            names += ["censored", "error", "error_sd", "covered"]
        if (sides == ABOVE).any():
            names += ["over_range"]
        self.columns = {name: np.full(len(measured), np.nan) for name in names}
        if not link_scale:
            self.columns["observed"][:] = measured

    @property
    def is_unscored(self) -> Array:
        """The rows that have no prediction so far."""
        return np.isnan(self.columns["lower"])

    def add(self, rows: Array, scores: dict[str, Array]) -> None:
        """Keep the result of `score`, which may have been computed in another process."""
        for name, values in scores.items():
            self.columns[name][rows] = values

    def score(self, rows: Array, distribution: PredictiveDistribution) -> dict[str, Array]:
        """The columns for some rows, given the distribution that was predicted for them."""
        measured, link_scale = self.measured[rows], self.link_scale
        if link_scale and distribution.count_step is not None:
            raise OptionError("A count of 0 has no value on the link scale. Use scale='response'.")
        if link_scale and distribution.has_true_zeros:
            raise OptionError("A true zero has no value on the link scale. Use scale='response'.")
        observed = distribution.link_scale.from_measured(measured) if link_scale else measured
        mean, _, sd = distribution.moments(link_scale=link_scale)
        scores = {
            "observed": observed,
            "mean": mean,
            "sd": sd,
            "lower": distribution.quantile(0.5 - self.interval / 2, link_scale=link_scale),
            "upper": distribution.quantile(0.5 + self.interval / 2, link_scale=link_scale),
            "pit": self._pit(rows, distribution),
        }
        if self.limit is not None:
            scores["p_exceed"] = distribution.exceedance(self.limit)
            scores["exceeds"] = measured > self.limit
        if self.window is None:
            return scores | {"crps": crps(distribution, observed, link_scale=link_scale)}
        return scores | self._with_censored(rows, distribution, scores, self.window)

    def remarks(self) -> list[str]:
        """How censored rows were scored."""
        if self.window is None:
            return []
        remarks, is_open = [], self.window.leaves_open(self.measured, self.sides)
        for side, end in zip((BELOW, ABOVE), self.window, strict=True):
            rows, words = self.sides == side, _WORDS[side]
            if not rows.any():
                continue
            end_name = words.limit if end in self.measured[rows] else words.last_measured
            remarks.append(
                f"For {count_censored(self.sides[rows])}, errors and CRPS are those of samples and "
                f"predictions {words.clipped} to {end_name} {end:g}."
            )
            if left_out := count_censored(self.sides[rows & is_open]):
                remarks.append(f"They leave out {left_out} with a {words.inwards} limit.")
            if self.limit is not None and side * (end - self.limit) > 0:
                remarks.append(
                    f"Whether {words.row} exceeds {self.limit:g} is unknown: no Brier score."
                )
        return remarks

    def _pit(self, rows: Array, distribution: PredictiveDistribution) -> Array:
        """The probability integral transform: the predicted chance of a lower value."""
        measured, step = self.measured[rows], distribution.count_step
        top = distribution.probability_below(measured)
        if distribution.has_true_zeros:
            return np.where(measured == 0, self.place_on_step[rows] * top, top)
        if step is None:
            return top
        bottom = distribution.probability_below(measured - step)
        return bottom + self.place_on_step[rows] * (top - bottom)

    def _with_censored(
        self,
        rows: Array,
        distribution: PredictiveDistribution,
        scores: dict[str, Array],
        window: Window,
    ) -> dict[str, Array]:
        """The columns that change or are added. A censored row's `measured` value is its limit."""
        measured, sides = self.measured[rows], self.sides[rows]
        is_below, is_above = sides == BELOW, sides == ABOVE
        clipped = clipped_errors(distribution, measured, sides, window, link_scale=self.link_scale)
        pit, tail = scores["pit"], (1 - self.interval) / 2
        # The chance of the side on which the sample lies, and the part of that in the interval.
        beyond = np.where(is_above, 1 - pit, pit)
        chance_covered = (np.clip(beyond, tail, 1 - tail) - tail) / np.maximum(beyond, tail)
        is_covered = (tail <= pit) & (pit <= 1 - tail)
        if distribution.has_true_zeros:
            is_covered = (scores["lower"] <= measured) & (measured <= scores["upper"])
        drawn = self.place_on_step[rows] * beyond
        changed = {
            "error": clipped.error,
            "error_sd": clipped.sd,
            "crps": clipped.crps,
            "covered": np.where(sides != 0, chance_covered, is_covered),
            "censored": is_below,
            "pit": np.select([is_below, is_above], [drawn, 1 - drawn], pit),
        }
        if "over_range" in self.columns:
            changed["over_range"] = is_above
        if self.limit is not None and not window.floor <= self.limit <= window.ceiling:
            changed["exceeds"] = np.full(len(rows), np.nan)
        elif self.limit is not None:
            # A rare row whose own limit leaves the answer open counts with the model's chance of
            # exceeding, given the side on which the sample lies.
            both = np.where(is_above, scores["p_exceed"], scores["p_exceed"] - 1 + pit)
            chance = np.clip(both / np.maximum(beyond, 1e-300), 0, 1)
            is_undecided = sides * (measured - self.limit) > 0
            changed["exceeds"] = np.where(is_undecided, chance, scores["exceeds"] | is_above)
        return changed


def scores_of(table: pd.DataFrame) -> dict[str, float]:
    """The mean of each of `SCORES`, over the rows of a scorer's table that have a prediction."""
    table = table.dropna(subset=["lower"])
    if "p_exceed" in table:
        brier = (table["p_exceed"] - table["exceeds"]) ** 2
    else:
        brier = pd.Series(np.nan, table.index)
    if "censored" in table:
        covered = table["covered"]
        table = table[table["crps"].notna()]
        error, sd = table["error"], table["error_sd"]
    else:
        covered = table["observed"].between(table["lower"], table["upper"])
        error, sd = table["observed"] - table["mean"], table["sd"]
    by_row = [error, error**2, (error / sd) ** 2, table["crps"], covered, brier]
    return {
        name: float(values.mean(skipna=False)) for name, values in zip(SCORES, by_row, strict=True)
    }

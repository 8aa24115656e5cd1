"""The scores of predictions at left-out samples: row by row, and their means."""

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.errors import OptionError, count
from spatialreg_env.prediction.interface import PredictiveDistribution
from spatialreg_env.validation.crps import crps
from spatialreg_env.validation.floor import floor_of, raised_errors

SCORES = ("me", "mse", "smse", "crps", "coverage", "brier")


class Scorer:
    """Gathers each left-out row's prediction and scores in `columns`."""

    def __init__(
        self,
        measured: Array,
        censored: Array,
        *,
        limit: float | None,
        interval: float,
        link_scale: bool,
    ) -> None:
        self.measured = measured
        self.censored = censored
        self.limit = limit
        self.interval = interval
        self.link_scale = link_scale
        self.floor = floor_of(measured, censored) if censored.any() else None
        # A count or a non-detect tells the PIT only to within a step. A place drawn at random on
        # that step keeps it uniform.
        self.place_on_step = np.random.default_rng(0).spawn(1)[0].uniform(size=len(measured))
        names = ["observed", "mean", "sd", "lower", "upper", "crps", "pit"]
        if limit is not None:
            names += ["p_exceed", "exceeds"]
        if self.floor is not None:
            names += ["censored", "error", "error_sd", "covered"]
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
        if self.floor is None:
            return scores | {"crps": crps(distribution, observed, link_scale=link_scale)}
        return scores | self._with_non_detects(rows, distribution, scores, self.floor)

    def remarks(self) -> list[str]:
        """How non-detects were scored."""
        if self.floor is None:
            return []
        is_limit = self.floor in self.measured[self.censored]
        floor_name = "the detection limit" if is_limit else "the lowest detected value,"
        remarks = [
            f"For {count(int(self.censored.sum()), 'non-detect')}, errors and CRPS are those of "
            f"samples and predictions raised to {floor_name} {self.floor:g}."
        ]
        if higher := int((self.censored & (self.measured > self.floor)).sum()):
            remarks.append(f"They leave out {count(higher, 'non-detect')} with a higher limit.")
        if self.limit is not None and self.limit < self.floor:
            remarks.append(
                f"Whether a non-detect exceeds {self.limit:g} is unknown: no Brier score."
            )
        return remarks

    def _pit(self, rows: Array, distribution: PredictiveDistribution) -> Array:
        """The probability integral transform: the predicted chance of a lower value."""
        measured, step = self.measured[rows], distribution.count_step
        top = distribution.probability_below(measured)
        if step is None:
            return top
        bottom = distribution.probability_below(measured - step)
        return bottom + self.place_on_step[rows] * (top - bottom)

    def _with_non_detects(
        self,
        rows: Array,
        distribution: PredictiveDistribution,
        scores: dict[str, Array],
        floor: float,
    ) -> dict[str, Array]:
        """The columns that change or are added. A non-detect's `measured` value is its limit."""
        measured, censored = self.measured[rows], self.censored[rows]
        raised = raised_errors(distribution, measured, censored, floor, link_scale=self.link_scale)
        below = scores["pit"]
        tail = (1 - self.interval) / 2
        is_covered = (tail <= below) & (below <= 1 - tail)
        chance_covered = (np.clip(below, tail, 1 - tail) - tail) / np.maximum(below, tail)
        changed = {
            "error": raised.error,
            "error_sd": raised.sd,
            "crps": raised.crps,
            "covered": np.where(censored, chance_covered, is_covered),
            "censored": censored,
            "pit": np.where(censored, self.place_on_step[rows] * below, below),
        }
        if self.limit is not None and self.limit < floor:
            changed["exceeds"] = np.full(len(rows), np.nan)
        elif self.limit is not None:
            # A rare detection limit above `limit` counts with the model's chance of exceeding,
            # given that the sample is under that detection limit.
            chance = np.clip((scores["p_exceed"] - 1 + below) / np.maximum(below, 1e-300), 0, 1)
            is_undecided = censored & (measured > self.limit)
            changed["exceeds"] = np.where(is_undecided, chance, scores["exceeds"])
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

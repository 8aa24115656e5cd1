"""How often the limits of ucl and background hold in synthetic surveys, and how high they are.

python -m benchmarks.confidence_limits [SEED [CSV]]

The rules were chosen on seed 1. CSV receives every method's figures in every setting.
"""

import itertools
import sys
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import optimize, stats

from spatialreg_env._common import Array
from spatialreg_env.data.describe import in_ascending_order
from spatialreg_env.decisions import mean_limits, tolerance
from spatialreg_env.decisions.groups import FEWEST_DETECTS
from spatialreg_env.decisions.rank_test import peto_peto


class Population(NamedTuple):
    """A distribution, of which the share `hot` is multiplied by `factor`."""

    base: Any
    hot: float = 0
    factor: float = 1

    def draw(self, random: Generator, shape: tuple[int, int]) -> Array:
        factors = np.where(random.random(shape) < self.hot, self.factor, 1)
        return self.base.rvs(shape, random_state=random) * factors

    def mean(self) -> float:
        return self.base.mean() * (1 + self.hot * (self.factor - 1))

    def share_below(self, x: float) -> float:
        return (1 - self.hot) * self.base.cdf(x) + self.hot * self.base.cdf(x / self.factor)


POPULATIONS = {
    **{f"normal, CV {cv}": Population(stats.norm(1, cv)) for cv in (0.1, 0.25)},
    **{f"Gamma, shape {k}": Population(stats.gamma(k)) for k in (5, 2, 1, 0.5)},
    **{f"lognormal, log-SD {sd}": Population(stats.lognorm(sd)) for sd in (0.25, 0.5, 1, 1.5, 2)},
    **{
        f"mixed, {hot * 100:.0f} % at {factor} times": Population(stats.lognorm(0.5), hot, factor)
        for hot, factor in ((0.1, 3), (0.3, 5), (0.2, 10), (0.1, 10), (0.05, 20))
    },
}
SIZES = (8, 15, 20, 30, 40, 100)
# Each sample has one of these quantiles as its detection limit.
CENSORING = {"0": (), "10": (0.1,), "30": (0.3,), "60": (0.6,), "60, three limits": (0.4, 0.6, 0.8)}
LOG_SDS = np.geomspace(1e-4, 20, 200)


@cache
def quantile(name: str, share: float) -> float:
    return optimize.brentq(lambda x: POPULATIONS[name].share_below(x) - share, -10, 1e4)


def samples(
    random: Generator, name: str, shape: tuple[int, int], censoring: str
) -> tuple[Array, Array]:
    values = POPULATIONS[name].draw(random, shape)
    limits = random.choice([quantile(name, p) for p in CENSORING[censoring]] or [-np.inf], shape)
    return np.maximum(values, limits), values < limits


def surveys(
    random: Generator, name: str, n: int, censoring: str, count: int
) -> tuple[Array, Array]:
    """Synthetic surveys in ascending order, without those that have too few detects."""
    values, censored = samples(random, name, (count, n), censoring)
    answered = (~censored).sum(axis=1) >= FEWEST_DETECTS
    return in_ascending_order(values[answered], censored[answered])


@cache
def land_table(n: int, confidence: float) -> Array:
    return np.log(mean_limits.land_offset(LOG_SDS, n, confidence))


def interpolated_land(log_sd: Array, n: int, confidence: float) -> Array:
    return np.exp(np.interp(np.log(log_sd), np.log(LOG_SDS), land_table(n, confidence)))


def limits_of_mean(values: Array, censored: Array) -> dict[str, Array]:
    moments = mean_limits.Moments.of(values, censored)
    limits = mean_limits.formula_limits(moments, 0.95, interpolated_land)
    position = mean_limits.suggested_limit(moments, limits)
    return limits | {"ucl": np.choose(position, [limits[name] for name in mean_limits.FORMULAS])}


def thresholds(values: Array, censored: Array) -> dict[str, Array]:
    limits, position = tolerance.background_limits(values, censored, 0.95, 0.95)
    offered = {name: limits[name] for name in tolerance.THRESHOLDS}
    return offered | {"threshold": np.choose(position, list(offered.values()))}


def bootstraps(random: Generator, values: Array, censored: Array) -> dict[str, Array]:
    pairs = zip(values, censored, strict=True)
    return dict(pd.DataFrame(mean_limits.bootstrap_limits(*p, 0.95, random, 400) for p in pairs))


def scores(limits: dict[str, Array], truth: float) -> Iterator[tuple[str, int, float, float]]:
    """For each method: its surveys, the percentage that hold, and the median limit over truth."""
    for method, limit in limits.items():
        given = np.asarray(limit)[~np.isnan(limit)]
        if len(given):
            yield method, len(given), 100 * np.mean(given >= truth), np.median(given) / truth


def measure(random: Generator) -> pd.DataFrame:
    rows = []
    for name, n, censoring in itertools.product(POPULATIONS, SIZES, CENSORING):
        values, censored = surveys(random, name, n, censoring, 10_000)
        limits = limits_of_mean(values, censored)
        found = []
        # These two cost far more for each survey.
        if n in (8, 15, 30, 100) and censoring in ("0", "30", "60, three limits"):
            limits |= bootstraps(random, values[:300], censored[:300])
            found += scores(thresholds(values[:1000], censored[:1000]), quantile(name, 0.95))
        found += scores(limits, POPULATIONS[name].mean())
        rows += [(name, n, censoring, *score) for score in found]
    columns = ["population", "n", "censoring", "method", "surveys", "holds", "height"]
    return pd.DataFrame(rows, columns=columns)


def false_alarms(
    random: Generator, n_background: int, n_site: int, censoring: str, count: int
) -> float:
    """The percentage of rank tests under 0.05 where site and background are alike."""
    is_site = np.arange(n_background + n_site) >= n_background
    drawn = samples(random, "lognormal, log-SD 1", (count, len(is_site)), censoring)
    statistics = np.array([peto_peto(*survey, is_site) for survey in zip(*drawn, strict=True)])
    return 100 * np.mean(statistics > stats.norm.ppf(0.95))


def main(seed: str = "2", path: str | None = None) -> None:
    random = np.random.default_rng(int(seed))
    table = measure(random)
    if path:
        table.to_csv(path, index=False)

    def show(title: str, rows: pd.DataFrame, columns: str, values: str, summary: str) -> None:
        pivot = rows.pivot_table(values, "population", columns, summary, sort=False)
        print(f"\n{title}\n{pivot.round(2).to_string()}")

    for method in ("ucl", "threshold"):
        rows = table[table.method == method]
        show(f"{method}: % that hold, at the worst censoring", rows, "n", "holds", "min")
        show(
            f"{method}: median over truth, all detected",
            rows[rows.censoring == "0"],
            "n",
            "height",
            "max",
        )
        show(f"{method}: median over truth, at the worst censoring", rows, "n", "height", "max")
    rows = table[table.n == 15]
    show("15 samples: % that hold, at the worst censoring", rows, "method", "holds", "min")
    show(
        "15 samples: median over truth, all detected",
        rows[rows.censoring == "0"],
        "method",
        "height",
        "max",
    )
    print("\nFalse alarms of the rank test, in %")
    for sizes in ((5, 5), (15, 15), (50, 5), (50, 10), (10, 50)):
        print(
            sizes,
            {
                c: round(float(false_alarms(random, *sizes, c, 4000)), 1)
                for c in ("0", "60, three limits")
            },
        )


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Coverage on synthetic processes, and Muñiz's Table 5.6 from Mexico City's raw files.

python -m benchmarks.extremes [DATA_FOLDER FIGURE_FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import spatialreg_env as sre
from tests.support import mexico_city_maxima, quiet

SITES = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (15, 2)), columns=["x", "y"])
PROCESSES = {
    "Smith": ({"model": "smith"}, {"cov11": 9, "cov12": 3, "cov22": 6}, {}),
    "Schlather": ({"model": "schlather"}, {"range": 3, "smooth": 1.2}, {"nugget": 0}),
    "Geometric": (
        {"model": "geometric", "correlation": "cauchy"},
        {"sigma2": 2, "range": 3},
        {"nugget": 0, "smooth": 1},
    ),
    "Brown–Resnick": ({"model": "brown_resnick"}, {"range": 3, "smooth": 1}, {}),
}


def coverage(name: str, margins: str, replicates: int, blocks: int = 60) -> pd.DataFrame:
    """For each parameter: its median estimate over the truth, and how often 95 % intervals hold."""
    model, truth, fixed = PROCESSES[name]
    true, ratios, held = pd.Series(truth), [], []
    for seed in range(replicates):
        data = sre.extremes.simulate(
            SITES, blocks, params=truth | fixed, seed=seed, coords=("x", "y"), **model
        )
        data["value"] = (
            data["value"] if margins == "frechet" else 30 + 80 * (data["value"] ** 0.1 - 1)
        )
        with quiet():
            fit = sre.extremes.max_stable(
                data, margins=margins, fixed=fixed, coords=("x", "y"), **model
            )
        ends = fit.conf_int().loc[true.index]
        ratios.append(fit.params[true.index] / true)
        held.append(true.between(ends["lower"], ends["upper"]))
    return pd.DataFrame(
        {"ratio": pd.DataFrame(ratios).median(), "coverage": pd.DataFrame(held).mean()}
    )


def level_misses(stations: int, blocks: int, shape: float, replicates: int) -> dict[str, float]:
    """How often the 100-block level lies below and above its 95 % interval; and how often the test
    against Gumbel rejects.
    """
    truth, outcomes = stats.genextreme.isf(0.01, -shape, 30, 8), []
    for seed in range(replicates):
        data = sre.extremes.simulate(
            SITES[:stations],
            blocks,
            model="brown_resnick",
            params={"range": 8, "smooth": 1},
            seed=seed,
            coords=("x", "y"),
        )
        data["value"] = stats.genextreme.ppf(np.exp(-1 / data["value"]), -shape, 30, 8)
        with quiet():
            fit = sre.extremes.gev("value ~ 1", data)
        ends = fit.return_level(100, data[:1]).iloc[0]
        if not np.isnan(ends["se"]):
            outcomes.append(
                [truth < ends["lower"], truth > ends["upper"], fit.gumbel_test().pvalue < 0.05]
            )
    return dict(
        zip(
            ("below", "above", "rejected"), np.mean(outcomes, axis=0).round(3).tolist(), strict=True
        )
    )


def mexico_city(data: Path, out: Path) -> None:
    """Schlather's model for each year, with the paper's stations and rule for blocks."""
    with quiet():
        maxima = mexico_city_maxima(data / "mexico_city", range(2005, 2011))
        trend = sre.extremes.trend(
            maxima, model="schlather", fixed={"smooth": 2}, distances=[3000, 12_000, 30_000]
        )
    print(trend)
    trend.plot().savefig(out / "mexico_city.png", dpi=80)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        mexico_city(Path(sys.argv[1]), Path(sys.argv[2]))
    else:
        for design in ((1, 30, -0.25), (1, 50, 0.1), (12, 30, 0), (12, 60, 0)):
            print(design, level_misses(*design, 400))
        tables = {
            m: pd.concat({n: coverage(n, m, 400) for n in PROCESSES})
            for m in ("frechet", "gev", "ranks")
        }
        print(pd.concat(tables, axis=1).round(3))

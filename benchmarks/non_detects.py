"""Ways to handle non-detects, on synthetic fields: python -m benchmarks.non_detects [surveys]"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import spatialreg_env as sre
from tests.support import censored_survey

TRUTH = np.array([1, -0.6])
COLUMNS = [
    "slope a, error %",
    "slope b, error %",
    "slopes covered",
    "samples covered",
    "above",
    "converged",
]


def one(seed: int, family: str, n: int, everything: bool) -> dict[str, list[float]]:
    """Every way on one survey."""
    warnings.simplefilter("ignore")
    data, new = censored_survey(np.random.default_rng(seed), family, n)
    plain, hidden = data.drop(columns="z_censored"), data["z_censored"]
    ways = {
        "censored": (data, 0),
        "half the limit": (plain.assign(z=plain.z.mask(hidden, plain.z / 2)), 0),
        "zero, shift=3": (plain.assign(z=plain.z.mask(hidden, 0)), 3),
        "zero, shift=0.3": (plain.assign(z=plain.z.mask(hidden, 0)), 0.3),
    }
    formula, scores = f"{'log(z)' if family == 'gaussian' else 'z'} ~ a + b + field()", {}
    for name, (table, shift) in list(ways.items())[: None if everything else 1]:
        fit = sre.glmm(formula, table, family=family, shift=shift, coords=("x", "y"))
        slopes, bounds = fit.conf_int(0.1)[1:], fit.predict(new, interval=0.9)
        scores[name] = [
            *(fit.params[1:] / TRUTH - 1),
            ((slopes.lower < TRUTH) & (slopes.upper > TRUTH)).mean(),
            new.z.between(bounds.lower, bounds.upper).mean(),
            (new.z > bounds.upper).mean(),
            fit.converged,
        ]
    return scores


def main(surveys: int) -> None:
    """Print a table in percent for each family and size."""
    cases = [("gaussian", 150), ("gamma", 150), ("inverse_gaussian", 150), ("gaussian", 72)]
    for position, (family, n) in enumerate(cases):
        runs = Parallel(-1)(delayed(one)(seed, family, n, position < 2) for seed in range(surveys))
        means = {name: 100 * np.mean([run[name] for run in runs], axis=0) for name in runs[0]}
        table = pd.DataFrame(means, COLUMNS).T.round(1)
        print(f"{family}, {n} samples\n{table.to_string()}\n", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)

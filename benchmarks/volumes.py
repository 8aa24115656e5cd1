"""How often the intervals of exceedance_volume hold on synthetic sites with cores.

python -m benchmarks.volumes [SITES]
"""

import sys

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import spatialreg_env as sre
from tests.support import cored_site, quiet

LIMIT, DENSITY = 150, 1.5


def one_site(seed: int) -> dict[str, float]:
    """From 12 to 40 cores of five samples, in soil that is finely or coarsely layered."""
    random = np.random.default_rng(seed)
    cores, vertical_range = random.integers(12, 41), random.choice([0.3, 0.7, 2.0])
    samples, cells = cored_site(random, cores, cell=100 / 14, vertical_range=vertical_range)
    with quiet():
        fit = sre.bayes_krige("lead ~ 1", samples, depth=("top", "bottom"))
        result = sre.exceedance_volume(fit, cells, limit=LIMIT, density=DENSITY, draws=400)
    volumes = result.total * (cells.layer_bottom - cells.layer_top) / (2 * 14**2)
    over = volumes * (cells.lead > LIMIT)
    mass, overall, table = volumes @ cells.lead * DENSITY / 1000, result.overall, result.table
    by_layer = over.groupby(cells.depth).sum().to_numpy()
    return {
        "The volume over the limit": result.lower <= over.sum() <= result.upper,
        "That of the top layer": table["lower"].iloc[0] <= by_layer[0] <= table["upper"].iloc[0],
        "The contaminant's mass": (
            overall["contaminant_mass_lower"] <= mass <= overall["contaminant_mass_upper"]
        ),
    }


if __name__ == "__main__":
    sites = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    outcomes = pd.DataFrame(Parallel(-1)(delayed(one_site)(seed) for seed in range(sites)))
    print("| 90 % interval of | Held |\n|---|---|")
    for name, share in outcomes.mean().items():
        print(f"| {name} | {100 * share:.1f} % |")

"""`assess` on the 259 Jura samples, with coordinates only, scored on the 100 validation sites."""

import numpy as np
import pandas as pd

import spatialreg_env as sre
from spatialreg_env._common import unwrap
from spatialreg_env.validation.crps import crps
from tests.support import load, quiet

METALS = ["Cd", "Co", "Cr", "Cu", "Ni", "Pb", "Zn"]


def main() -> None:
    """Print each metal's CRPS over that of the samples' own distribution, and the coverage."""
    samples, unseen = load("jura"), load("jura_validation")
    with quiet():
        assessments = sre.assess(samples, METALS, coords=("Xloc", "Yloc"), n_jobs=-1)
    rows = {}
    for metal, result in assessments.items():
        sampled, observed = samples[metal].to_numpy(), unseen[metal].to_numpy()
        plain = (
            np.abs(sampled[:, None] - observed).mean()
            - np.abs(sampled[:, None] - sampled).mean() / 2
        )
        with quiet():
            distribution = unwrap(result.best).distribution(unseen, for_samples=True)
            table = result.best.predict(unseen, interval=0.9)
        rows[metal] = {
            "model": result.comparison.index[0],
            "crps_ratio": crps(distribution, observed, link_scale=False).mean() / plain,
            "coverage": unseen[metal].between(table["lower"], table["upper"]).mean(),
        }
    table = pd.DataFrame(rows).T
    print(table, table[["crps_ratio", "coverage"]].mean(), sep="\n")


if __name__ == "__main__":
    main()

"""Time and memory of field() on synthetic data: python -m benchmarks.field_size SITES [FAMILY]"""

import resource
import sys
import time

import numpy as np
import pandas as pd

import spatialreg_env as sre
from tests.support import draw


def main(sites: int, family: str) -> None:
    """One fit. The field is a sum of waves with the spectrum of an exponential covariance."""
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.uniform(size=(sites, 3)), columns=["x", "y", "a"])
    waves = random.normal(size=(2, 500)) / np.abs(random.normal(size=500)) / 0.1
    phases = data[["x", "y"]].to_numpy() @ waves + random.uniform(0, 2 * np.pi, 500)
    eta = data.a + 0.6 * np.cos(phases).sum(axis=1) / np.sqrt(250)
    data["z"] = draw(random, family, eta if family == "gaussian" else np.exp(eta), 0.16)
    start = time.perf_counter()
    fit = sre.glmm("z ~ a + field()", data, family=family, coords=("x", "y"))
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(fit, f"{seconds:.0f} s, {peak / 1e6:.1f} GB", sep="\n")


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] if len(sys.argv) > 2 else "gaussian")

"""Time and memory of field() on synthetic data.

python -m benchmarks.field_size SITES [FAMILY [SHARE OF NON-DETECTS]]
"""

import resource
import sys
import time

import numpy as np
import pandas as pd

import spatialreg_env as sre
from tests.support import draw, wave_field


def main(sites: str, family: str = "gaussian", non_detects: str = "0") -> None:
    """One fit, to a field with a variance of 0.36 and a range of 0.1, and a slope of 1."""
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.uniform(size=(int(sites), 3)), columns=["x", "y", "a"])
    eta = data.a + wave_field(random, data[["x", "y"]], 0.36, 0.1)
    data["z"] = draw(random, family, eta if family == "gaussian" else np.exp(eta), 0.16)
    if float(non_detects):
        limit = data.z.quantile(float(non_detects))
        data = data.assign(z=data.z.clip(limit), z_censored=data.z < limit)
    start = time.perf_counter()
    fit = sre.glmm("z ~ a + field()", data, family=family, coords=("x", "y"))
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(fit, f"{seconds:.0f} s, {peak / 1e6:.1f} GB", sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])

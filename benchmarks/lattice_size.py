"""Time and peak memory of SAR and CAR fits to 100,000 synthetic units, with standard errors.

Run from the project's root, on Linux: python -m benchmarks.lattice_size
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import spatialreg_env as sre

UNITS = 100_000


def measure(kind: str) -> str:
    """One row of the table in docs/methods/regression.md, from a process of its own."""
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.uniform(size=(UNITS, 3)), columns=["x", "y", "a"])
    w = sre.spatial_weights(data, "delaunay", coords=("x", "y"))
    noise = random.normal(size=UNITS)
    data["z"] = 2 * data["a"] + noise + 0.5 * (w.sparse @ noise)
    start = time.perf_counter()
    fit = sre.car("z ~ a", data, w) if kind == "car" else sre.sar("z ~ a", data, w, kind=kind)
    assert fit.converged and np.isfinite(fit.spatial_bse).all()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return f"| {kind} | {time.perf_counter() - start:.0f} s | {peak:.2f} GB |"


if __name__ == "__main__":
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for row in pool.map(measure, ["lag", "error", "combined", "sma", "car"]):
            print(row, flush=True)

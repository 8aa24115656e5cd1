"""The time that bayes_krige takes to fit, and to map 10,000 cells, on synthetic surveys."""

import time

import numpy as np
import pandas as pd
import shapely

import spatialreg_env as sre
from tests.support import quiet, wave_field


def timed(size: int, non_detect_share: float) -> tuple[float, float]:
    """Seconds for the fit and for the map."""
    random = np.random.default_rng(0)
    xy = random.uniform(size=(size, 2))
    z = np.exp(wave_field(random, xy, 0.7, 0.15) + random.normal(0, 0.45, size))
    floor = np.quantile(z, non_detect_share)
    data = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "z": z.clip(floor), "z_censored": z < floor})
    cells = sre.grid(shapely.box(0, 0, 1, 1), cell=0.01)
    with quiet():
        start = time.perf_counter()
        fit = sre.bayes_krige("z ~ 1", data, coords=("x", "y"))
        fitted = time.perf_counter()
        sre.predict_map(fit, cells, limit=3, interval=0.9)
    return fitted - start, time.perf_counter() - fitted


if __name__ == "__main__":
    timed(1100, 0.4)  # The first call pays for the imports, and for compiling.
    print("| Samples | Non-detects | Fit | Map |\n|---|---|---|---|")
    for samples, share in (
        (72, 0),
        (250, 0),
        (250, 0.4),
        (1000, 0),
        (5000, 0.4),
        (100_000, 0),
        (100_000, 0.4),
    ):
        fit_time, map_time = timed(samples, share)
        print(f"| {samples:,} | {100 * share:.0f} % | {fit_time:.1f} s | {map_time:.1f} s |")

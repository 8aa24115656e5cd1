"""How often 90 % intervals hold the truth on synthetic fields with two ranges.

Run as `python benchmarks/variogram_sums.py [surveys]`.
"""

import sys
import warnings

import geopandas
import numpy as np
import pandas as pd
import shapely
from scipy.spatial.distance import cdist

import spatialreg_env as sre

SAMPLES = 200
TRUTH = sre.VariogramModel("spherical", psill=0.4, range=120, nugget=0.1) + sre.VariogramModel(
    "exponential", psill=0.5, range=300
)
MODELS = {"true sum": TRUTH, "fitted sum": "spherical + exponential", "single": "exponential"}
ZONE = geopandas.GeoDataFrame(geometry=[shapely.box(300, 300, 600, 600)], crs=32631)


def survey_scores(random: np.random.Generator) -> list[dict[str, object]]:
    """Each model's scores on one survey."""
    cells = sre.grid(ZONE, cell=20)
    scattered = random.uniform(0, 1000, (2 * SAMPLES, 2))
    xy = np.vstack([scattered, shapely.get_coordinates(cells.geometry.array)])
    covariance = TRUTH.nugget + TRUTH.psill - TRUTH(np.maximum(cdist(xy, xy), 1e-9))
    level = np.linalg.cholesky(covariance) @ random.standard_normal(len(xy))
    values = level[: 2 * SAMPLES] + random.normal(0, TRUTH.nugget**0.5, 2 * SAMPLES)
    points = geopandas.GeoDataFrame({"z": values}, geometry=shapely.points(scattered), crs=32631)
    rows: list[dict[str, object]] = []
    for label, model in MODELS.items():
        fit, new = sre.krige("z ~ 1", points[:SAMPLES], model=model), points[SAMPLES:]
        at_points = fit.predict(new, interval=0.9)
        of_zone = fit.predict(ZONE, grid=cells, interval=0.9).iloc[0]
        rows.append(
            {
                "model": label,
                "mse": ((at_points["mean"] - new["z"]) ** 2).mean(),
                "points held": new["z"].between(at_points["lower"], at_points["upper"]).mean(),
                "zones held": of_zone["lower"] < level[2 * SAMPLES :].mean() < of_zone["upper"],
            }
        )
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    generator = np.random.default_rng(0)
    surveys = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    scores = [row for _ in range(surveys) for row in survey_scores(generator)]
    print(pd.DataFrame(scores).groupby("model", sort=False).mean().round(3))

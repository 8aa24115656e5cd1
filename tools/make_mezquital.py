"""Generates the synthetic Mezquital samples: python -m tools.make_mezquital

The 72 real samples behind Toriz (2016) are not published. These are made up. Each metal starts as
a seeded random field and is moved as little as will match the published figures in TARGETS, and
the trends that the text describes: none with longitude, and higher to the south and uphill.
Nothing about the additive or mixed models is a target.
"""

from pathlib import Path
from typing import NamedTuple

import geopandas
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize, special, stats
from scipy.spatial.distance import cdist

import spatialreg_env as sre

SEED = 2016
FILE = Path(__file__).parent.parent / "spatialreg_env/data/bundled/mezquital_synthetic.csv"
SITES = {"003 Tula": 40, "100 Alfajayucan": 23, "112 Ajacuba": 9}
Array = NDArray[np.float64]


class Target(NamedTuple):
    """Table 11; Moran's I in style W from Table 15; and the LM's row of Table 12."""

    minimum: float
    median: float
    mean: float
    maximum: float
    shapiro_p: float
    moran: float
    lm_aic: float
    lm_moran: float


TARGETS = {
    "Cd": Target(0.0, 0.230, 0.340, 1.44, 1.129e-07, 0.520, 40.141, 0.342),
    "Cu": Target(0.1, 2.650, 5.159, 34.3, 2.158e-09, 0.358, 447.927, 0.100),
    "Cr": Target(0.0, 0.000, 0.622, 10.65, 4.570e-16, 0.234, 297.171, 0.150),
    "Ni": Target(0.0, 0.525, 1.413, 7.08, 9.425e-09, 0.349, 275.425, 0.231),
    "Pb": Target(0.1, 1.760, 3.080, 12.76, 1.263e-07, 0.414, 359.832, 0.320),
    "Zn": Target(0.3, 3.500, 10.730, 80.7, 2.411e-11, 0.356, 594.723, 0.233),
}


def make_sites(random: np.random.Generator) -> pd.DataFrame:
    """Random places in the schematic districts, on ground that falls to the north."""
    districts, parts = sre.datasets.mezquital_synthetic_districts(), []
    for name, count in SITES.items():
        area = districts[districts["district"] == name]
        points = sre.sampling_design(area, count, kind="random", seed=int(random.integers(2**31)))
        parts.append(pd.DataFrame({"district": name, "lon": points.x, "lat": points.y}))
    sites = pd.concat(parts, ignore_index=True).round(4)
    height = 2120 - 620 * (sites["lat"] - 20) + random.normal(0, 30, len(sites))
    return sites.assign(altitude=height.round().astype(int))


def calibrate(latent: Array, target: Target, sites: pd.DataFrame, weights: Array) -> Array:
    """The concentrations nearest to a skewed image of `latent` that have the target's figures."""
    n = len(latent)
    basis = np.linalg.qr(np.column_stack([np.ones(n), sites["lat"], sites["lon"]]))[0]
    ranks, span = stats.rankdata(latent), target.maximum - target.minimum
    # The ends are fixed, and with a median of 0 so is the lower half. The rest lie between them.
    fixed = (ranks <= (1 if target.median > target.minimum else n / 2 + 1)) | (ranks == n)
    middle = special.logit(max(target.median - target.minimum, 0.02 * target.mean) / span)
    scores = special.ndtri((ranks - 0.5) / n)
    first = (middle + scores * (1 - middle) / scores.max())[~fixed]

    def values(logits: Array) -> Array:
        y = np.where(ranks == n, target.maximum, target.minimum)
        y[~fixed] += span * special.expit(logits)
        return y

    def moran(z: Array) -> float:
        return float(z @ weights @ z / (z @ z))

    def misfits(logits: Array, strictness: float) -> Array:
        y = values(logits)
        residuals, centred = y - basis @ (basis.T @ y), y - y.mean()
        aic = n * (np.log(2 * np.pi * (residuals**2).mean()) + 1) + 8
        gaps = [
            (np.median(y) - target.median) / target.mean,
            y.mean() / target.mean - 1,
            np.log(stats.shapiro(y).pvalue / target.shapiro_p) / 30,
            moran(centred) - target.moran,
            (aic - target.lm_aic) / n,
            moran(residuals) - target.lm_moran,
            basis[:, 2] @ centred / np.linalg.norm(centred) / 2,
        ]
        return np.append(strictness * np.array(gaps), logits - first)

    logits = first
    for strictness in (10, 30, 100, 300, 1000):
        logits = optimize.least_squares(misfits, logits, args=(strictness,), max_nfev=25).x
    return np.round(values(logits), 2)


def generate(metal_count: int = len(TARGETS)) -> pd.DataFrame:
    """The table, with its first so many metals."""
    random = np.random.default_rng(SEED)
    sites = make_sites(random)
    points = geopandas.GeoDataFrame(
        geometry=geopandas.points_from_xy(sites["lon"], sites["lat"]), crs=4326
    )
    weights = sre.spatial_weights(points, "delaunay").sparse.toarray()
    distance = cdist(sites[["lon", "lat"]], sites[["lon", "lat"]])
    root = np.linalg.cholesky(0.7 * np.exp(-distance / 0.08) + 0.3 * np.eye(len(sites)))
    # One source of water gives the metals a trend and a part of their pattern in common.
    common = 0.6 * stats.zscore(sites["altitude"].to_numpy()) + 0.7 * root @ random.normal(
        size=len(sites)
    )
    metals = {
        name: calibrate(
            common + 0.7 * root @ random.normal(size=len(sites)), target, sites, weights
        )
        for name, target in list(TARGETS.items())[:metal_count]
    }
    return sites.assign(**metals, synthetic=True)


if __name__ == "__main__":
    generate().to_csv(FILE, index=False)

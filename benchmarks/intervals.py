"""How often intervals hold the truth, on six kinds of synthetic site.

python -m benchmarks.intervals [bayes_krige | assess | field | krige] [SURVEYS] prints the table of
docs/methods/kriging.md. A site is a square kilometre with a lognormal field and noise.
"""

import sys
from typing import NamedTuple

import geopandas
import numpy as np
import pandas as pd
import shapely
from joblib import Parallel, delayed
from scipy.spatial.distance import cdist

import spatialreg_env as sre
from tests.support import quiet, synthetic_field

CRS, LIMIT = 32630, 3.0
SQUARE = geopandas.GeoDataFrame(geometry=[shapely.box(0, 0, 1000, 1000)], crs=CRS)
KINDS = ("lognormal", "20 samples", "clustered", "heavy tails", "hot spots", "40 % non-detects")
MODELS = {
    "bayes_krige": lambda samples: sre.bayes_krige("z ~ 1", samples),
    "assess": lambda samples: sre.assess(samples, "z", cell=100).best,
    "field": lambda samples: sre.glmm("log(z) ~ field()", samples),
    "krige": lambda samples: sre.krige("log(z) ~ 1", samples),
}


class SyntheticSite(NamedTuple):
    """The `samples`; `cells` with a new sample `z` in each; and the true `mean` of the site."""

    samples: geopandas.GeoDataFrame
    cells: geopandas.GeoDataFrame
    mean: float


def synthetic_site(kind: str, random: np.random.Generator, cell: float = 50) -> SyntheticSite:
    """The field has a variance of 0.7 and a range of 150 m. Beside hot spots it is weaker."""
    size = 20 if kind == "20 samples" else 72
    if kind == "clustered":
        centres = np.repeat(random.uniform(80, 920, (8, 2)), size // 8, axis=0)
        xy = (centres + random.normal(0, 35, centres.shape)).clip(0, 1000)
    else:
        xy = random.uniform(0, 1000, (size, 2))
    cells = sre.grid(SQUARE, cell=cell)
    places = np.vstack([xy, cells[["x", "y"]]])
    level = np.exp(synthetic_field(random, places, 0.15 if kind == "hot spots" else 0.7, 150))
    if kind == "hot spots":
        level += 25 * np.exp(-cdist(places, random.uniform(0, 1000, (3, 2))) / 50).sum(axis=1)
    if kind == "heavy tails":
        noise = np.exp((0.45 * random.standard_t(3, 100_000)).clip(-3.5, 3.5))
    else:
        noise = random.lognormal(0, 0.45, 100_000)
    z = level * noise[: len(level)]
    samples = geopandas.GeoDataFrame({"z": z[:size]}, geometry=shapely.points(xy), crs=CRS)
    if kind == "40 % non-detects":
        floor = samples["z"].quantile(0.4)
        samples = samples.assign(z=samples["z"].clip(lower=floor), z_censored=samples["z"] < floor)
    return SyntheticSite(samples, cells.assign(z=z[size:]), level[size:].mean() * noise.mean())


def one_survey(model: str, kind: str, seed: int, cell: float = 50) -> dict[str, float]:
    """Whether each interval holds, and how far the upper limit lies above the true mean."""
    site = synthetic_site(kind, np.random.default_rng([KINDS.index(kind), seed]), cell)
    with quiet():
        fit = MODELS[model](site.samples)
        bounds = fit.predict(site.cells, interval=0.9)
        area = sre.exceedance_area(fit, site.cells, limit=LIMIT, draws=400)
        upper = fit.predict(SQUARE, grid=site.cells, interval=0.9)["upper"].iloc[0]
    true_area = (site.cells["z"] > LIMIT).mean() * area.total
    return {
        "samples": site.cells["z"].between(bounds["lower"], bounds["upper"]).mean(),
        "area": float(area.lower - 1 <= true_area <= area.upper + 1),
        "mean": float(upper >= site.mean),
        "ratio": upper / site.mean,
    }


def main(model: str = "bayes_krige", surveys: str = "200") -> None:
    """Print a row for each kind of site."""
    print("| Site | New samples | Area over the limit | Upper limit of the mean | Limit ÷ truth |")
    print("|---|---|---|---|---|")
    for kind in KINDS:
        jobs = (delayed(one_survey)(model, kind, seed) for seed in range(int(surveys)))
        table = pd.DataFrame(Parallel(n_jobs=-1)(jobs))
        held = " | ".join(f"{100 * table[name].mean():.1f} %" for name in table.columns[:3])
        print(f"| {kind.capitalize()} | {held} | {table['ratio'].median():.2f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

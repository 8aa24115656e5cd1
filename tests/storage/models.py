"""One small model of each kind, on synthetic samples.

`python -m tests.storage.models FOLDER` saves them with their predictions, as was done for the
folder of each version of the format. The folder of a released version is never written again.
"""

import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

import spatialreg_env as sre
from tests.support import quiet, synthetic_field

LIMIT = 3.0


def synthetic_samples(seed=1, n=48):
    random = np.random.default_rng(seed)
    xy = random.uniform(0, 1000, size=(n, 2))
    table = pd.DataFrame({"a": random.uniform(size=n), "unit": np.arange(n)})
    table["g"] = pd.Categorical(np.resize(["clay", "loam", "sand", "peat"], n))
    table["top"] = np.resize([0.0, 0.5, 1.0], n)
    table["bottom"] = table.top + 0.5
    table["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(n) % 6 * 30, unit="D")
    level = np.sin(3 * table.a) + 0.2 * table.g.cat.codes + synthetic_field(random, xy, 0.3, 250)
    table["Cd"] = np.exp(level + random.normal(0, 0.2, n))
    table["Zn"] = np.exp(3 + level + random.normal(0, 0.3, n))
    table["Hg"], table["Hg_censored"] = table.Cd.clip(lower=1.8), table.Cd < 1.8
    points = gpd.points_from_xy(500_000 + xy[:, 0], 5_600_000 + xy[:, 1])
    samples = gpd.GeoDataFrame(table, geometry=points, crs=32631)
    samples.attrs = {"units": {"Cd": "mg/kg"}, "synthetic": True}
    return samples


def targets():
    return synthetic_samples(seed=2, n=6).assign(a=np.linspace(0.2, 0.8, 6))


def _space_time(d):
    readings = d.set_geometry(d.geometry.array[np.arange(len(d)) // 6])
    joint = sre.VariogramModel("exponential", psill=0.4, range=300)
    model = sre.spacetime.Metric(joint, anisotropy=2, nugget=0.05)
    return sre.spacetime.krige("log(Cd) ~ 1", readings, model=model, time="day", time_unit="day")


MODELS = {
    "lm": lambda d: sre.lm("boxcox(Cd) ~ poly(a, 2) + g", d, weights=np.linspace(1, 2, len(d))),
    "glmm": lambda d: sre.glmm("Cd ~ a + (1 | g)", d, family="gamma"),
    "pql": lambda d: sre.glmm("Cd ~ a + (1 | g)", d, family="gamma", method="pql"),
    "gam": lambda d: sre.gam("log(Cd) ~ s(a, k=5) + s(x, y, k=10) + day", d),
    "censored": lambda d: sre.glm("Hg ~ a", d, family="gamma"),
    "tweedie": lambda d: sre.glm(
        "Cd ~ a", d.assign(Cd=d.Cd.where(d.Cd > 1.5, 0)), family="tweedie"
    ),
    "over_range": lambda d: sre.lm(
        "log(Cd) ~ a", d.assign(Cd=d.Cd.clip(upper=4), Cd_over_range=d.Cd > 4)
    ),
    "field": lambda d: sre.glmm("log(Hg) ~ a + field('exponential')", d),
    "vecchia": lambda d: sre.glmm("log(Cd) ~ a + field(neighbors=8, anisotropy=True)", d),
    "latent": lambda d: sre.glmm("Cd ~ a + field(neighbors=8)", d, family="gamma"),
    "car_term": lambda d: sre.glmm("log(Cd) ~ a + car(unit)", d, w=sre.spatial_weights(d)),
    "krige": lambda d: sre.krige("log(Cd) ~ a", d.to_crs(4326)),
    "residuals": lambda d: sre.krige_residuals(
        sre.gam("Cd ~ s(a, k=5)", d, family="gamma"), model="spherical", neighbors=12
    ),
    "sum": lambda d: sre.krige("log(Cd) ~ 1", d, model="spherical + exponential", exact=True),
    "bayes": lambda d: sre.bayes_krige("Hg ~ a", d),
    "depth": lambda d: sre.krige("log(Cd) ~ 1", d, model="exponential", depth=("top", "bottom")),
    "cokrige": lambda d: sre.cokrige(["log(Cd) ~ 1", "log(Zn) ~ a"], d, model="exponential"),
    "idw": lambda d: sre.idw("Cd ~ 1", d, neighbors=8),
    "sar": lambda d: sre.sar("log(Cd) ~ a + g", d, sre.spatial_weights(d, "knn", k=4, style="C")),
    "durbin": lambda d: sre.sar("log(Cd) ~ a + day", d, sre.spatial_weights(d), durbin=True),
    "car": lambda d: sre.car("log(Cd) ~ a", d, sre.spatial_weights(d)),
    "space_time": _space_time,
}


def fitted(name):
    with quiet():
        return MODELS[name](synthetic_samples())


def predictions(fit):
    with quiet():
        return fit.predict(targets(), limit=LIMIT, interval=0.9)


if __name__ == "__main__":
    folder, tables = Path(sys.argv[1]), {}
    for name in MODELS:
        fit = fitted(name)
        fit.save(folder / f"{name}.zip")
        tables[name] = predictions(fit)
    pd.concat(tables, names=["model", "row"]).to_csv(folder / "predictions.csv")

"""Data for the tests: the public sets, and seeded synthetic ones."""

import os
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from spatialreg_env._common import unwrap
from spatialreg_env.errors import SpatialRegWarning

ROOT = Path(__file__).parent.parent
# Under NumPy 1.26 the same computation can differ in its last digit from one run to the next.
EXACTLY = {"check_exact": True} if np.__version__ >= "2" else {"rtol": 1e-10, "atol": 0}


def load(name):
    for folder in ("spatialreg_env/data/bundled", "tests/data"):
        for path in (ROOT / folder).glob(f"{name}.csv*"):
            return pd.read_csv(path)
    return pd.read_csv(external(name + ".csv" if "swiss" in name else f"mexico_city/{name}.csv"))


@contextmanager
def quiet():
    """Our warnings are errors in the tests, except in here."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpatialRegWarning)
        yield


def draw(random, family, mean, scale):
    """Synthetic samples from a family."""
    if family == "gaussian":
        return random.normal(mean, np.sqrt(scale))
    if family == "gamma":
        return random.gamma(1 / scale, mean * scale)
    if family == "inverse_gaussian":
        return random.wald(mean, 1 / scale)
    if family == "poisson":
        return random.poisson(mean)
    return random.binomial(1, mean)


def synthetic_field(random, xy, sill, extent):
    """A synthetic Gaussian field with exponential covariance."""
    covariance = sill * np.exp(-cdist(xy, xy) / extent) + 1e-10 * np.eye(len(xy))
    return np.linalg.cholesky(covariance) @ random.normal(size=len(xy))


def synthetic_survey(seed, family="gaussian", n=150, groups=8):
    """Synthetic samples with a curve in `a`, a slope in `b` and effects of the groups g and h."""
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.uniform(size=(n, 4)), columns=["x", "y", "a", "b"])
    data["g"], data["h"] = random.integers(groups, size=n), random.integers(groups // 2 + 2, size=n)
    effects = random.normal(0, 0.25, size=(3, groups + 2))
    eta = 0.5 * np.sin(5 * data.a) + data.b * (0.4 + effects[0, data.g])
    eta += effects[1, data.g] + effects[2, data.h]
    mean = 1 / (1 + np.exp(-eta)) if family == "binomial" else 3 * np.exp(eta)
    data["z"] = draw(
        random, family, mean, {"gamma": 0.1, "inverse_gaussian": 0.02}.get(family, 0.2)
    )
    data["w"] = random.integers(1, 4, size=n)
    return data


CALIBRATION_FORMULAS = {
    "glm": "z ~ a + b",
    "glmm": "z ~ a + b + (1 | g)",
    "gam": "z ~ s(a) + b",
    "gamm": "z ~ s(a) + b + (1 | g)",
}
CALIBRATION_SCALES = {"gaussian": 0.5, "gamma": 0.25, "inverse_gaussian": 0.06}


def calibration_survey(random, door, family, link, n):
    """Synthetic samples for which the door's formula above is the true model."""
    data = pd.DataFrame({"a": random.uniform(size=n), "b": random.uniform(size=n)})
    data["g"] = np.arange(n) % 10
    eta = 0.4 * data.b + (0.4 * np.sin(5 * data.a) if "a" in door else 0.6 * data.a)
    eta += random.normal(0, 0.2, 10)[data.g] * door.endswith("mm")
    mean = 3 * np.exp(eta) if link == "log" else 4 + 2 * eta
    return data.assign(z=draw(random, family, mean, CALIBRATION_SCALES[family]))


def synthetic_process(random, kind, w, trend, lag=0.5, error=0.6):
    """A synthetic SAR or CAR response, with innovations of standard deviation 0.5."""
    matrix, noise = w.sparse.toarray(), random.normal(0, 0.5, w.n)
    identity = np.eye(w.n)
    if kind == "car":
        degree = np.diag((matrix > 0).sum(axis=1)) if w.style == "W" else identity
        root = np.linalg.cholesky(degree @ (identity - error * matrix))
        return trend + np.linalg.solve(root.T, noise)
    if kind == "sma":
        return trend + noise + error * matrix @ noise
    if kind != "lag":
        noise = np.linalg.solve(identity - error * matrix, noise)
    return (
        trend + noise
        if kind == "error"
        else np.linalg.solve(identity - lag * matrix, trend + noise)
    )


def squares(side):
    """A synthetic chessboard of polygons."""
    import geopandas
    import shapely

    y, x = np.divmod(np.arange(side * side), side)
    return geopandas.GeoDataFrame(geometry=shapely.box(x, y, x + 1, y + 1), crs=28992)


def censored_survey(random, family, n=150, new=100, sill=0.36, noise=0.16, share=0.4):
    """A synthetic survey with slopes 1 and −0.6 on the log scale, a field, and a `share` of
    non-detects under two limits; and new samples of the same field, none censored.
    """
    data = pd.DataFrame(random.uniform(size=(n + new, 2)), columns=["x", "y"])
    data["a"], data["b"] = random.normal(0, 0.6, size=(2, n + new))
    eta = data.a - 0.6 * data.b + synthetic_field(random, data[["x", "y"]], sill, 0.15)
    if family == "gaussian":
        data["z"] = np.exp(draw(random, family, eta, noise))
    else:
        data["z"] = draw(random, family, np.exp(eta), noise)
    seen = data[:n]
    # Two laboratories, each with its own limit.
    limit = random.choice(seen.z.quantile([share * 0.625, share * 1.375]), n)
    return seen.assign(z=np.maximum(seen.z, limit), z_censored=seen.z < limit), data[n:]


def meuse_with_non_detects():
    """Cadmium's 21 values of 0.2 stand for readings under the detection limit of 0.4."""
    import spatialreg_env as sre

    soil = sre.datasets.meuse()
    soil["cadmium_censored"] = soil["cadmium"] < 0.4
    return soil.assign(cadmium=soil["cadmium"].clip(lower=0.4))


def external(name):
    """A file of an agency, which the project may not ship. Without it the test is skipped."""
    path = Path(os.environ.get("SPATIALREG_EXTERNAL", "")) / name
    if "SPATIALREG_EXTERNAL" not in os.environ or not path.exists():
        pytest.skip(f"{name} is not shipped; set SPATIALREG_EXTERNAL to a folder that has it")
    return path


def synthetic_site(seed=0, n=60, strength=1.0):
    """Synthetic samples over a square kilometre, with a plume in its north-east."""
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.uniform(0, 1000, (n, 2)), columns=["x", "y"])
    plume = 2 * np.exp(-((data.x - 800) ** 2 + (data.y - 800) ** 2) / 1.5e5)
    data["Cd"] = np.exp(strength * plume + random.normal(-1, 0.25, n))
    data.attrs["units"] = {"Cd": "mg/kg"}
    return data.assign(x=data.x + 500_000, y=data.y + 2_200_000, synthetic=True)


def synthetic_network(seed=0, stations=12, steps=60, gaps=0.3, spread=0.0):
    """Synthetic hourly readings with an exponential field: sill 9, range 400, nugget 1. With
    `spread`, both the level and the variation differ from hour to hour.
    """
    random = np.random.default_rng(seed)
    xy = random.uniform(0, 1000, (stations, 2))
    root = np.linalg.cholesky(9 * np.exp(-cdist(xy, xy) / 400) + np.eye(stations))
    values = (30 + random.normal(size=(steps, stations)) @ root.T) * np.exp(
        random.normal(0, spread, (steps, 1))
    )
    values[random.uniform(size=values.shape) < gaps] = np.nan
    step, station = np.indices(values.shape).reshape(2, -1)
    times = pd.Timestamp("2019-01-30") + pd.to_timedelta(step, "h")
    columns = {"station": station, "time": times, "value": values.ravel()}
    return pd.DataFrame(columns | {"x": xy[station, 0], "y": xy[station, 1]})


def mexico_city_maxima(folder, years):
    """Maxima of 72 hours at the 14 stations of Muñiz (2013), in blocks that all of them have."""
    import spatialreg_env as sre

    series = sre.read_series(
        [folder / f"{year}O3.csv" for year in years],
        stations=folder / "rama_stations.csv",
        unit="ppb",
    )
    names = [
        "LAG",
        "TAC",
        "SAG",
        "AZC",
        "TLA",
        "XAL",
        "MER",
        "PED",
        "CES",
        "PLA",
        "UIZ",
        "TAX",
        "CUA",
        "TAH",
    ]
    return sre.extremes.block_maxima(
        series[series["station"].isin(names)], "72h", min_share=0, complete=True, by_year=True
    )


def error_covariance(fit, new):
    """The covariance of a fit's errors on the link scale, between the rows of a table."""
    model = unwrap(fit)
    return model.error_covariance(model.read_targets(new, for_samples=False))


def wave_field(random, xy, sill, extent, waves=400):
    """A synthetic field with about an exponential covariance, at any number of places."""
    directions = random.normal(size=(xy.shape[1], waves)) / np.abs(random.normal(size=waves))
    phases = random.uniform(0, 2 * np.pi, waves)
    parts = np.array_split(np.asarray(xy), 1 + len(xy) // 5000)
    sums = [np.cos(part @ directions / extent + phases).sum(axis=1) for part in parts]
    return np.concatenate(sums) * np.sqrt(2 * sill / waves)


def cored_site(random, cores=30, edges=(0, 0.25, 0.5, 1, 1.5, 2), cell=5.0, vertical_range=0.7):
    """A synthetic site of 100 by 100 m whose lead falls with depth: its cores, and a grid with the
    same layers in which `lead` is what a sample would give.
    """
    import geopandas
    import shapely

    import spatialreg_env as sre

    cells = sre.grid(shapely.box(0, 0, 100, 100), cell=cell, depths=edges, crs=32630)
    xy = np.repeat(random.uniform(0, 100, (cores, 2)), len(edges) - 1, axis=0)
    top, bottom = np.tile(edges[:-1], cores), np.tile(edges[1:], cores)
    samples = geopandas.GeoDataFrame(
        {"x": xy[:, 0], "y": xy[:, 1], "top": top, "bottom": bottom, "synthetic": True},
        geometry=shapely.points(xy),
        crs=32630,
    )
    places = np.vstack([xy, cells[["x", "y"]]])
    top, bottom = np.append(top, cells.layer_top), np.append(bottom, cells.layer_bottom)
    depths = top[:, None] + (bottom - top)[:, None] * (np.arange(5) + 0.5) / 5
    points = np.column_stack([np.repeat(places / 25, 5, axis=0), depths.ravel() / vertical_range])
    logs = wave_field(random, points, 0.8, 1.0).reshape(depths.shape) + 5.5 - 1.2 * depths
    lead = np.exp(logs.mean(axis=1) + random.normal(0, 0.3, len(top)))
    samples = samples.assign(lead=lead[: len(xy)], lead_unit="mg/kg")
    return samples, cells.assign(lead=lead[len(xy) :])


def polluted_site(random, size, *, noise, cell=4.0):
    """A synthetic site of 100 by 100 m whose lead falls eastwards: its samples, and a grid in which
    `level` is the mean of many samples.
    """
    import geopandas
    import shapely

    import spatialreg_env as sre

    cells = sre.grid(shapely.box(0, 0, 100, 100), cell=cell, crs=32630)
    xy = np.vstack([random.uniform(0, 100, (size, 2)), cells[["x", "y"]]])
    level = np.exp(6.2 - xy[:, 0] / 25 + synthetic_field(random, xy, 0.5, 30))
    lead = level[:size] * np.exp(random.normal(-(noise**2) / 2, noise, size))
    columns = {"x": xy[:size, 0], "y": xy[:size, 1], "lead": lead, "synthetic": True}
    samples = geopandas.GeoDataFrame(columns, geometry=shapely.points(xy[:size]), crs=32630)
    return samples, cells.assign(level=level[size:])


def holds(outlines, cells, limit):
    """Whether every cell of the zones `over` and `clean` has its `level` on that side."""
    over, _, clean = (cells.level[cells.within(shape)] for shape in outlines.geometry)
    return bool((over > limit).all() and (clean <= limit).all())

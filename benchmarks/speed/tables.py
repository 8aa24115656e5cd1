"""The workloads' data: synthetic, but for spData's houses, the Swiss rainfall and Jura."""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import spatialreg_env as sre
from benchmarks.speed.harness import ROOT, Tables
from spatialreg_env._common import Array, chunks

STUDY_TREATMENTS, STUDY_REPLICATES, PEER_REPLICATES = [2, 57, 83, 144], 1000, 10
HOURS, PEER_HOURS = 87_672, 200


def waves(xy: Array, extent: float, random: np.random.Generator) -> Array:
    """A field of variance 1 with about an exponential covariance, at any number of places."""
    directions = random.normal(size=(2, 300)) / np.abs(random.normal(size=300)) / extent
    phases = random.uniform(0, 2 * np.pi, 300)
    return np.concatenate(
        [np.cos(xy[part] @ directions + phases).sum(axis=1) for part in chunks(len(xy), 300)]
    ) / np.sqrt(150)


def study(_: float) -> Tables:
    """The first replicates of some treatments, for the peer."""
    from spatialreg_env.simulation.experiment import Experiment
    from spatialreg_env.simulation.treatment import read_treatments

    experiment = Experiment.of(["glm"], "published", 0, None, None, None, None, None)
    treatments = read_treatments(sre.simulation.treatments().iloc[STUDY_TREATMENTS])
    samples = [
        sample
        for treatment in treatments
        for sample in experiment.simulate(treatment, range(PEER_REPLICATES))
    ]
    return {"d": pd.concat(sample.assign(replicate=i) for i, sample in enumerate(samples))}


def gamma_survey(rows: int, groups: int) -> Tables:
    """A surface, a curve and an effect per group."""
    random = np.random.default_rng(0)
    d = pd.DataFrame(random.uniform(size=(rows, 3)), columns=["x", "y", "a"])
    d["g"] = random.integers(groups, size=rows)
    eta = (
        np.sin(6 * d.x) * np.cos(5 * d.y) / 2
        + np.sin(4 * d.a) / 2
        + random.normal(0, 0.3, groups)[d.g]
    )
    return {"d": d.assign(z=random.gamma(4, np.exp(1 + eta) / 4))}


def field_survey(samples: int, targets: int = 1) -> Tables:
    """A field with noise over a square of 1,000, and a grid."""
    random = np.random.default_rng(0)
    d = pd.DataFrame(random.uniform(0, 1000, (samples, 2)), columns=["x", "y"])
    d["z"] = 10 + waves(d.to_numpy(), 100, random) + random.normal(0, 0.4, samples)
    side = int(np.ceil(np.sqrt(targets)))
    y, x = np.divmod(np.arange(targets), side)
    return {"d": d, "g": pd.DataFrame({"x": x, "y": y}).add(0.5) * 1000 / side}


def held_out_survey(samples: int) -> Tables:
    """The same, with 10,000 further samples in place of the grid."""
    d = field_survey(samples + 10_000)["d"]
    return {"d": d[:samples], "g": d[samples:]}


def houses(scale: float) -> Tables:
    """spData's 25,357 house sales and their neighbours; at a larger size, copies of them."""
    with tempfile.TemporaryDirectory() as folder:
        code = """
        data(house, package = "spData")
        d <- house@data[c("price", "age", "lotsize", "rooms", "TLA", "beds", "syear")]
        links <- data.frame(i = rep(seq_along(LO_nb), lengths(LO_nb)), j = unlist(LO_nb))
        write.csv(d, "d.csv", row.names = FALSE); write.csv(links, "links.csv", row.names = FALSE)
        """
        subprocess.run(
            ["Rscript", "-e", f"suppressMessages(library(sp)); {code}"], cwd=folder, check=True
        )
        d, links = (pd.read_csv(Path(folder, f"{name}.csv")) for name in ("d", "links"))
    return {
        "d": pd.concat([d] * int(scale)),
        "links": pd.concat(links + i * len(d) for i in range(int(scale))),
    }


def hours(scale: float) -> Tables:
    """Ten years of hours at 47 stations, 5 % missing, and 300 points."""
    random = np.random.default_rng(0)
    places = pd.DataFrame(random.uniform(0, 1000, (347, 2)), columns=["x", "y"])
    values = np.round(30 + random.normal(size=(int(HOURS * scale), 47)), 2)
    values[random.uniform(size=values.shape) < 0.05] = np.nan
    return {
        "stations": places[:47],
        "g": places[47:],
        "wide": pd.DataFrame(values),
        "some": pd.DataFrame(values[:PEER_HOURS]),
    }


def jura(_: float) -> Tables:
    """The 259 Jura samples, at any scale."""
    return {"d": pd.read_csv(ROOT / "tests/data/jura.csv")}


def rainfall(scale: float) -> Tables:
    """The Swiss maxima, from the folder SPATIALREG_EXTERNAL; or else synthetic ones of that
    size.
    """
    path = Path(os.environ.get("SPATIALREG_EXTERNAL", "")) / "swiss_rain_maxima.csv"
    if path.exists() and scale == 1:
        return {"d": pd.read_csv(path)}
    print("Brown–Resnick is fitted to synthetic maxima.")
    sites = pd.DataFrame(np.random.default_rng(0).uniform(0, 100, (79, 2)), columns=["x", "y"])
    params = {"range": 36, "smooth": 0.62}
    return {
        "d": sre.extremes.simulate(
            sites, int(47 * scale), model="brown_resnick", params=params, coords=("x", "y"), seed=0
        )
    }

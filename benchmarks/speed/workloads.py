"""Each workload, and how we do it."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

import spatialreg_env as sre
from benchmarks.speed import peers, tables
from benchmarks.speed.harness import Tables, Workload

XY = {"coords": ("x", "y")}
Call = Callable[[], ArrayLike]


def _study(_: Tables) -> Call:
    treatments = sre.simulation.treatments().iloc[tables.STUDY_TREATMENTS]

    def run() -> ArrayLike:
        estimates = sre.simulation.run_replicates(
            treatments, replicates=tables.STUDY_REPLICATES, n_jobs=1, progress=False
        )
        return estimates.loc[estimates["replicate"] <= tables.PEER_REPLICATES, "estimate"]

    return run


def _study_singly(data: Tables) -> Call:
    """The peer's replicates, each through the calls that a user would make."""
    plain, smooth = "response ~ x1 + x2 + lon + lat", "response ~ x1 + x2 + s(lon) + s(lat)"

    def estimates(sample: pd.DataFrame) -> list[pd.Series]:
        fits = (
            sre.glm(plain, sample),
            sre.glmm(f"{plain} + (1 | band)", sample),
            sre.gam(smooth, sample, method="gcv"),
            sre.gamm(f"{smooth} + (1 | band)", sample, method="ml"),
        )
        return [fit.params[["x1", "x2"]] for fit in fits]

    return lambda: [estimates(sample) for _, sample in data["d"].groupby("replicate")]


def _gamm(data: Tables) -> Call:
    return lambda: sre.gamm(
        "z ~ s(x, y, k=100) + s(a) + (1 | g)", data["d"], family="gamma"
    ).fittedvalues[:500]


def _glmm(data: Tables) -> Call:
    def run() -> ArrayLike:
        fit = sre.glmm("z ~ a + x + (1 | g)", data["d"], family="gamma")
        return [*fit.params, *fit.variance_components]

    return run


def _kriging(data: Tables, neighbors: int | None = None) -> Call:
    def run() -> ArrayLike:
        model = sre.VariogramModel("exponential", psill=1, range=100, nugget=0.16)
        predicted = sre.krige("z ~ 1", data["d"], model=model, neighbors=neighbors, **XY).predict(
            data["g"]
        )[::50]
        return [predicted["mean"], predicted["sd"] ** 2]

    return run


def _variogram(data: Tables) -> Call:
    return lambda: sre.variogram("z ~ 1", data["d"], **XY).table["gamma"]


def _sar(data: Tables) -> Call:
    links = data["links"] - 1
    matrix = sparse.csr_array((np.ones(len(links)), (links["i"], links["j"])))
    formula = (
        "log(price) ~ age + I(age^2) + I(age^3) + log(lotsize) + rooms + log(TLA) + beds + C(syear)"
    )

    def run() -> ArrayLike:
        # Built anew each time, since weights remember their eigenvalues.
        fit = sre.sar(formula, data["d"], sre.spatial_weights(matrix), kind="error")
        return [
            fit.spatial_params["error"],
            *fit.params.drop(fit.params.filter(regex="syear|Intercept").index),
        ]

    return run


def _field(data: Tables) -> Call:
    return lambda: [-sre.glmm("z ~ field('exponential')", data["d"], method="ml", **XY).llf]


def _large_field(data: Tables) -> Call:
    def run() -> ArrayLike:
        fit = sre.glmm("z ~ field('exponential', neighbors=30)", data["d"], method="ml", **XY)
        return [np.sqrt(np.mean((fit.predict(data["g"])["mean"] - data["g"]["z"]) ** 2))]

    return run


def _hours(data: Tables) -> Call:
    wide, stations = data["wide"].to_numpy(), data["stations"]
    hour, station = np.indices(wide.shape).reshape(2, -1)
    columns = {
        "station": station,
        "time": pd.Timestamp("1920-01-01") + pd.to_timedelta(hour, "h"),
        "value": wide.ravel(),
    }
    series = pd.DataFrame(columns | {axis: stations[axis].to_numpy()[station] for axis in "xy"})
    model = sre.VariogramModel("exponential", psill=1, range=300, nugget=0.16)

    def run() -> ArrayLike:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "hours.nc") if len(wide) > tables.HOURS else None
            predicted = sre.spacetime.interpolate(series, data["g"], model=model, path=path, **XY)
            predicted = predicted.isel(time=slice(tables.PEER_HOURS), site=slice(5))
            return np.hstack([predicted["mean"], predicted["sd"] ** 2])

    return run


def _brown_resnick(data: Tables) -> Call:
    return lambda: sre.extremes.max_stable(data["d"], margins="ranks", **XY).params / [36, 1]


def _assess(data: Tables) -> Call:
    return lambda: [sre.assess(data["d"], "Cd", limit=0.8, coords=("Xloc", "Yloc")).area.share]


def _survey(rows: int, groups: int, grows: bool = False) -> Callable[[float], Tables]:
    return lambda scale: tables.gamma_survey(
        int(rows * scale), int(groups * scale) if grows else groups
    )


# Beyond 2,000 distinct places, mgcv and we each build the thin plate basis on our own random knots.
# That, and not the fit, sets how closely the two GAMMs can agree.
WORKLOADS = {
    "study": Workload(
        "Mezquital study, 4,000 replicates of four models, one core",
        tables.study,
        _study,
        "R glm, lme, gam, gamm",
        peers.STUDY,
        5e-3,
        25,
        tables.STUDY_REPLICATES / tables.PEER_REPLICATES,
        {"OPENBLAS_NUM_THREADS": "1"},
    ),
    "study_singly": Workload(
        "The same four models of 72 samples, 40 replicates fitted one at a time",
        tables.study,
        _study_singly,
        "R glm, lme, gam, gamm",
        peers.STUDY,
        5e-3,
        1,
        environment={"OPENBLAS_NUM_THREADS": "1"},
    ),
    "gamm": Workload(
        "Gamma GAMM by REML, 10,000 rows",
        _survey(10_000, 50),
        _gamm,
        "mgcv gam",
        peers.GAMM.format(call="gam", options='method = "REML"'),
        2e-2,
        8,
    ),
    "gamm_large": Workload(
        "The same, 100,000 rows",
        _survey(100_000, 50),
        _gamm,
        "mgcv bam, discrete",
        peers.GAMM.format(call="bam", options="discrete = TRUE"),
        2e-2,
        3,
    ),
    "glmm": Workload(
        "Gamma GLMM, 100,000 rows, 5,000 groups",
        _survey(100_000, 5000, grows=True),
        _glmm,
        "glmmTMB",
        peers.GLMM,
        1e-4,
        5,
    ),
    "kriging": Workload(
        "Kriging, 72 samples to 112,728 points",
        lambda s: tables.field_survey(72, int(112_728 * s)),
        _kriging,
        "gstat",
        peers.KRIGING.format(options=""),
        1e-9,
        5,
    ),
    "kriging_1000": Workload(
        "The same, 1,000 samples to 20,000 points",
        lambda s: tables.field_survey(1000, int(20_000 * s)),
        _kriging,
        "PyKrige",
        peers.pykrige,
        1e-9,
        4,
    ),
    "kriging_local": Workload(
        "The same, 32 neighbours, 100,000 samples to 112,728 points",
        lambda s: tables.field_survey(int(100_000 * s), int(112_728 * s)),
        partial(_kriging, neighbors=32),
        "gstat",
        peers.KRIGING.format(options="nmax = 32, "),
        1e-9,
        5,
    ),
    "variogram": Workload(
        "Sample variogram, 20,000 samples",
        lambda s: tables.field_survey(int(20_000 * s)),
        _variogram,
        "gstat",
        peers.VARIOGRAM,
        1e-9,
        4,
    ),
    "sar": Workload(
        "SAR error, 25,357 houses", tables.houses, _sar, "spatialreg, sparse", peers.SAR, 1e-5, 2
    ),
    "field": Workload(
        "Gaussian field by ML, 1,000 sites",
        lambda s: tables.field_survey(min(int(1000 * s), 6000)),
        _field,
        "GPBoost, exact",
        peers.gpboost,
        1e-5,
        3,
    ),
    "field_large": Workload(
        "The same with 30 neighbours, 100,000 sites, to 10,000 points",
        lambda s: tables.held_out_survey(int(100_000 * s)),
        _large_field,
        "GPBoost, Vecchia",
        peers.gpboost_vecchia,
        5e-3,
        15,
    ),
    "hours": Workload(
        "Kriging 87,672 hours at 47 stations to 300 points",
        tables.hours,
        _hours,
        "gstat, hour by hour",
        peers.HOURS,
        1e-9,
        200,
        tables.HOURS / tables.PEER_HOURS,
    ),
    "brown_resnick": Workload(
        "Brown–Resnick, 79 stations, 47 blocks",
        tables.rainfall,
        _brown_resnick,
        "Plain NumPy",
        peers.plain_brown_resnick,
        1e-3,
        5,
    ),
    # The two may map different models, so their shares of the area over the limit agree roughly.
    "assess": Workload(
        "Assessment of cadmium, 259 Jura samples",
        tables.jura,
        _assess,
        "This package at c6c7be4",
        _assess,
        0.15,
        4,
        peer_commit="c6c7be4",
    ),
}

"""Running a study: in parts, on any number of cores, with a checkpoint."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from spatialreg_env._common import Array
from spatialreg_env._parallel import run_jobs, workers
from spatialreg_env.errors import FitWarning, OptionError, count, warn, whole_number
from spatialreg_env.simulation.checkpoint import PartKey, Parts, record, resume
from spatialreg_env.simulation.experiment import Experiment
from spatialreg_env.simulation.inputs import METHODS
from spatialreg_env.simulation.summary import explanations, summarize
from spatialreg_env.simulation.treatment import Treatment, read_treatments
from spatialreg_env.space.crs import CRSLike

# Replicates per part. Checkpoints are laid out by it, so it cannot change.
_PART = 20


def run_study(treatments: pd.DataFrame | None = None, **options: Any) -> pd.DataFrame:
    """Measure by simulation how ignored autocorrelation harms each model's estimates.

    This is `run_replicates` followed by `summarize`. By default it runs the whole study of Toriz
    (2016), which has 600,000 fits.

    Parameters
    ----------
    treatments
        A table like that of `treatments()`, with a row for each condition to simulate. By default
        all 150 are run.
    **options
        Any arguments of `run_replicates`, such as `replicates`, `models`, `n_jobs`, `checkpoint`
        and `seed`.

    Returns
    -------
    DataFrame
        There is a row for each treatment, `model` and `coefficient`, with `bias`, `variance` and
        `mse`, their Monte Carlo errors `bias_se`, `variance_se` and `mse_se`, the `replicates`, how
        many of them `failed` and are in no figure, and whether `rho` is in the weights'
        `stationary` range. `attrs["notes"]` explains the styles that stand out.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> first = sre.simulation.treatments()[:1]
    >>> study = sre.simulation.run_study(first, replicates=20, models=["glm"], progress=False)
    >>> study.set_index("coefficient")["mse"].round(2).to_dict()
    {'x1': 0.01, 'x2': 0.02}
    """
    study = summarize(run_replicates(treatments, **options))
    study.attrs["notes"] = explanations(study)
    return study


def run_replicates(
    treatments: pd.DataFrame | None = None,
    *,
    replicates: int = 1000,
    models: Sequence[str] = tuple(METHODS),
    design: str = "published",
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int = 0,
    progress: bool = True,
    sites: pd.DataFrame | None = None,
    coefficients: Mapping[str, float] | None = None,
    formulas: Mapping[str, str] | None = None,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
) -> pd.DataFrame:
    """Simulate responses, fit the models to them, and return every estimate.

    Parameters
    ----------
    treatments
        A table like that of `treatments()`, with a row for each condition to simulate. By default
        all 150 are run.
    replicates
        The number of data sets to simulate for each treatment.
    models
        The models to fit, from "glm", "glmm", "gam" and "gamm".
    design
        With "published", the paper's tables are reproduced: the lag is that of independent draws
        from the treatment's distribution. "as_written" solves its eq. 44 as a simultaneous model.
    n_jobs
        The number of processes to use, or -1 for all cores. The results do not depend on it.
    checkpoint
        A file that keeps finished parts. Run the same call again to go on from it.
    seed
        The seed that decides the sites and all draws. A treatment gives the same results in any
        subset.
    progress
        Whether to show a progress bar.
    sites
        Up to 5,000 places of your own, with any covariates, instead of 100 points of a lattice.
    coefficients
        The true values by name, "Intercept" included. A name that is no column of the sites is a
        standard normal covariate. All but the intercept and the coordinates are studied.
    formulas
        Your own formulas by model, each starting with `response ~`. The column `band` has three
        groups.
    coords
        The two coordinate columns of a table without geometry, east first, as in `("x", "y")`.
    crs
        The reference system of those coordinates, such as the EPSG code 32614. Distances are in its
        unit, or in metres for longitude and latitude.

    Returns
    -------
    DataFrame
        There is a row for each treatment, `replicate`, `model` and `coefficient`, with its `truth`
        and its `estimate`, which is NaN where a fit failed. `summarize` and `plot.densities` take
        this table.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> first = sre.simulation.treatments()[:1]
    >>> table = sre.simulation.run_replicates(first, replicates=20, models=["glm"], progress=False)
    >>> table.groupby("coefficient")["estimate"].mean().round().to_dict()
    {'x1': 5.0, 'x2': 10.0}
    """
    chosen = read_treatments(treatments)
    replicates = whole_number("replicates", replicates, least=2)
    workers(n_jobs)  # A wrong number is refused before anything is written.
    experiment = Experiment.of(
        models,
        design=design,
        seed=whole_number("seed", seed, least=0),
        sites=sites,
        coefficients=coefficients,
        formulas=formulas,
        coords=coords,
        crs=crs,
    )
    if not isinstance(checkpoint, str | os.PathLike | None):
        raise OptionError("checkpoint= names a file, as in checkpoint='study.jsonl'.")
    path = None if checkpoint is None else Path(checkpoint)
    parts = _run_parts(experiment, chosen, replicates, path, n_jobs=n_jobs, progress=progress)
    estimates = np.concatenate([values for values, _ in parts])
    failed = np.isnan(estimates[:, :, 0])
    if failed.any():
        cause = next(cause for _, causes in parts for cause in causes)
        warn(
            f"{failed.sum():,} of {count(failed.size, 'fit')} failed. They are counted in "
            f"`failed`, and are in no other figure. The first cause: {cause}",
            FitWarning,
        )
    return _table(experiment, chosen, replicates, estimates)


def _run_parts(
    experiment: Experiment,
    chosen: list[Treatment],
    replicates: int,
    checkpoint: Path | None,
    *,
    n_jobs: int | None,
    progress: bool,
) -> list[tuple[Array, list[str]]]:
    """The estimates and failures of every part, in order. Those in the checkpoint are not run."""
    per_replicate = len(experiment.models), len(experiment.reported)
    shapes: dict[PartKey, tuple[int, ...]] = {
        (treatment, first): (min(_PART, replicates - first), *per_replicate)
        for treatment in range(len(chosen))
        for first in range(0, replicates, _PART)
    }
    parts: Parts = {}
    if checkpoint is not None:
        settings = experiment.settings() | {"treatments": chosen, "replicates": replicates}
        parts = resume(checkpoint, settings, shapes)
    # A batch is always run whole, so rounding does not depend on where a run was interrupted.
    batch = 25 * _PART if experiment.is_quick else _PART
    missing = (key for key in shapes if key not in parts)
    batches = dict.fromkeys((treatment, first - first % batch) for treatment, first in missing)
    jobs = (
        (chosen[treatment], range(first, min(first + batch, replicates)))
        for treatment, first in batches
    )
    done = sum(len(estimates) for estimates, _ in parts.values())
    total = len(chosen) * replicates
    with tqdm(total=total, initial=done, unit="replicate", disable=not progress) as bar:
        results = run_jobs(experiment.run, jobs, n_jobs)
        for (estimates, causes), (treatment, first) in zip(results, batches, strict=True):
            for start in range(0, len(estimates), _PART):
                key = treatment, first + start
                if key in parts:
                    continue
                part = estimates[start : start + _PART]
                parts[key] = part, causes if np.isnan(part).any() else []
                if checkpoint is not None:
                    record(checkpoint, key, *parts[key])
                bar.update(len(part))
    return [parts[key] for key in shapes]


def _table(
    experiment: Experiment, chosen: list[Treatment], replicates: int, estimates: Array
) -> pd.DataFrame:
    shape = len(chosen), replicates, len(experiment.models), len(experiment.reported)
    treatment, replicate, model, coefficient = np.indices(shape).reshape(4, -1)
    table = pd.DataFrame(chosen).assign(stationary=list(map(experiment.is_stationary, chosen)))
    truth = np.array([experiment.coefficients[name] for name in experiment.reported])
    return (
        table.iloc[treatment]
        .reset_index(drop=True)
        .assign(
            design=experiment.design,
            model=np.array(list(experiment.models))[model],
            coefficient=np.array(experiment.reported)[coefficient],
            replicate=replicate + 1,
            truth=truth[coefficient],
            estimate=estimates.ravel(),
        )
    )

"""Running a study: in parts, on any number of cores, with a checkpoint."""

import itertools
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
from spatialreg_env.simulation.checkpoint import Parts, record, resume
from spatialreg_env.simulation.experiment import METHODS, Experiment
from spatialreg_env.simulation.summary import explanations, summarize
from spatialreg_env.simulation.treatment import Treatment, read_treatments

# Replicates per part. Checkpoints are laid out by it, so it cannot change.
_PART = 20


def run_study(treatments: pd.DataFrame | None = None, **options: Any) -> pd.DataFrame:
    """Bias, variance and MSE of each model's estimates under each treatment.

    The arguments are those of `run_replicates`.

    Returns
    -------
    A row per treatment, `model` and `coefficient`, with `bias`, `variance` and `mse`, their Monte
    Carlo errors `bias_se`, `variance_se` and `mse_se`, the `replicates`, how many of them `failed`
    and are in no figure, and whether ρ is in the weights' `stationary` range. `attrs["notes"]`
    explains the styles that stand out.

    >>> from spatialreg_env import simulation
    >>> study = simulation.run_study(simulation.treatments()[:1], replicates=20, models=["glm"])
    >>> study["coefficient"].tolist(), study["failed"].tolist()
    (['x1', 'x2'], [0, 0])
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
    crs: Any = None,
) -> pd.DataFrame:
    """Simulate responses, fit the models, and return every estimate; NaN where a fit failed.

    Parameters
    ----------
    treatments
        Rows like those of `treatments()`; by default all 150.
    models
        Any of "glm", "glmm", "gam" and "gamm".
    design
        "published" reproduces the paper's tables: the lag is that of independent draws from the
        treatment's distribution. "as_written" solves its eq. 44 as a simultaneous model.
    n_jobs
        Processes to use; -1 for all cores. The results do not depend on it.
    checkpoint
        A file that keeps finished parts. Run the same call again to go on from it.
    seed
        Decides the sites and all draws. A treatment gives the same results in any subset.
    sites, coords, crs
        Your own places, with any covariates, instead of 100 points of a lattice.
    coefficients
        True values by name, "Intercept" included. A name that is no column of the sites is a
        standard normal covariate. All but the intercept and the coordinates are studied.
    formulas
        By model, each starting with "response ~". The column `band` has three groups.
    """
    chosen, replicates = (
        read_treatments(treatments),
        whole_number("replicates", replicates, least=2),
    )
    workers(n_jobs)
    seed = whole_number("seed", seed, least=0)
    experiment = Experiment.of(models, design, seed, sites, coefficients, formulas, coords, crs)
    if not isinstance(checkpoint, str | os.PathLike | None):
        raise OptionError("checkpoint= names a file, as in checkpoint='study.jsonl'.")
    path = None if checkpoint is None else Path(checkpoint)
    settings = experiment.settings() | {"treatments": chosen, "replicates": replicates}
    keys = list(itertools.product(range(len(chosen)), range(0, replicates, _PART)))
    each = len(experiment.models), len(experiment.reported)
    shapes = {key: (min(_PART, replicates - key[1]), *each) for key in keys}
    parts: Parts = {} if path is None else resume(path, settings, shapes)
    batch = 25 * _PART if experiment.is_quick else _PART
    # A batch is always run whole, so rounding does not depend on where a run was interrupted.
    pending = dict.fromkeys((key[0], key[1] - key[1] % batch) for key in keys if key not in parts)
    jobs = ((chosen[i], range(first, min(first + batch, replicates))) for i, first in pending)
    done = sum(len(estimates) for estimates, _ in parts.values())
    with tqdm(
        total=len(chosen) * replicates, initial=done, unit="replicate", disable=not progress
    ) as bar:
        results = run_jobs(experiment.run, jobs, n_jobs)
        for (found, causes), (i, first) in zip(results, pending, strict=True):
            for start in range(0, len(found), _PART):
                if (key := (i, first + start)) not in parts:
                    own = found[start : start + _PART]
                    parts[key] = own, causes if np.isnan(own).any() else []
                    if path is not None:
                        record(path, key, *parts[key])
                    bar.update(len(own))
    estimates = np.concatenate([parts[key][0] for key in keys])
    failed = np.isnan(estimates[:, :, 0])
    if failed.any():
        cause = next(cause for key in keys for cause in parts[key][1])
        warn(
            f"{failed.sum():,} of {count(failed.size, 'fit')} failed. They are counted in "
            f"`failed`, and are in no other figure. The first cause: {cause}",
            FitWarning,
        )
    return _table(experiment, chosen, replicates, estimates)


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

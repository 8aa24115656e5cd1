"""Trying each candidate on samples that it has not seen, and ranking them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.area import strays
from spatialreg_env.assessment.candidates import Candidate
from spatialreg_env.data.places import require_sites
from spatialreg_env.errors import FitError, SpatialRegError, SpatialRegWarning
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.sampling.layouts import random_points
from spatialreg_env.validation.cross_validation import CrossValidation, scores_of, validate

# A candidate that cannot predict more than this share of the samples has failed.
_MOST_UNSCORED = 0.05


@dataclass(frozen=True)
class Trial:
    """A candidate with its fit and scores, or else the `cause` of having none."""

    candidate: Candidate
    fit: Predictor | None = None
    validation: CrossValidation | None = None
    notes: tuple[str, ...] = ()
    cause: str | None = None

    def failed(self, cause: object) -> "Trial":
        """The same, out of the running."""
        return replace(self, fit=None, validation=None, cause=str(cause))


def clumps_of(samples: Any, fewest: int) -> Array:
    """A number for each clump of samples.

    A sample's close twin predicts it far better than any cell of the map is predicted. So those
    within half the usual distance from a cell to its nearest sample are left out together.
    """
    with recorded():
        sites = require_sites(samples, None, None)
    places, where = np.unique(sites.plane, axis=0, return_inverse=True)
    tree, hull = KDTree(places), shapely.multipoints(sites.plane[~strays(sites)]).convex_hull
    if hull.area < 1e-4 * hull.length**2:
        return where.ravel()
    cells = random_points(hull.buffer(hull.length / 1000), 2000, np.random.default_rng(0))
    radius = np.median(tree.query(cells)[0]) / 2
    while True:
        leader = np.full(len(places), -1)
        for place in range(len(places)):
            if leader[place] < 0:
                near = np.array(tree.query_ball_point(places[place], radius))
                leader[near[leader[near] < 0]] = place
        leaders, clumps = np.unique(leader, return_inverse=True)
        if len(leaders) >= min(fewest, len(places)):
            return clumps[where.ravel()]
        radius /= 2


def deal(clumps: Array, folds: int, seed: int | None) -> Array:
    """A fold for each sample."""
    return (np.random.default_rng(seed).permutation(clumps.max() + 1) % folds)[clumps]


def try_candidate(
    candidate: Candidate, samples: Any, folds: Array, limit: float | None, unknown: list[str]
) -> Trial:
    """Fit it, and cross-validate it without the columns that the map will lack."""
    if candidate.skipped is not None:
        return Trial(candidate)
    with recorded() as said:
        try:
            fit = candidate.fit(samples)
            if not getattr(getattr(fit, "trend", fit), "converged", True):
                raise FitError("The fit did not converge.")
            validation = validate(fit, folds, limit=limit, unknown=unknown)
            if validation.failed > _MOST_UNSCORED * len(samples):
                raise FitError(" ".join(validation.notes))
            if not np.isfinite(validation.crps):
                raise FitError("Some of its predictions are infinite.")
        except SpatialRegError as error:
            return Trial(candidate, cause=str(error))
        except (ArithmeticError, ValueError, MemoryError) as error:
            return Trial(candidate, cause=f"{type(error).__name__}: {error}")
    notes = [message for message, category in said if issubclass(category, SpatialRegWarning)]
    return Trial(candidate, fit, validation, tuple(notes))


def _tables(trials: list[Trial]) -> tuple[dict[str, pd.DataFrame], Array]:
    """Each scored candidate's predictions, and the rows that all of them predicted."""
    tables = {t.candidate.name: t.validation._table for t in trials if t.validation is not None}
    return tables, np.all([table["lower"].notna() for table in tables.values()], axis=0)


def comparison_of(trials: list[Trial]) -> pd.DataFrame:
    """Best first. `gain` is the share of the best plain mean's CRPS that a candidate saves."""
    (tables, shared), rows = _tables(trials), {}
    for trial in trials:
        own = trial.candidate
        scores = scores_of(tables[own.name][shared]) if own.name in tables else {}
        status = "ok" if scores else "skipped" if own.skipped else "failed"
        rows[own.name] = {
            "kind": own.kind,
            "family": own.family,
            "formula": own.formula,
            "status": status,
            **{
                f"cv_{k}": scores.get(k, np.nan)
                for k in ("crps", "coverage", "me", "mse", "smse", "brier")
            },
            "note": " ".join(trial.notes) if scores else str(own.skipped or trial.cause),
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    table.insert(
        5, "gain", 1 - table["cv_crps"] / table.loc[table["kind"] == "mean", "cv_crps"].min()
    )
    # Among equals, as when kriging finds no structure, the simpler comes first.
    ties = (table["cv_crps"] / table["cv_crps"].min()).round(9)
    return table.iloc[np.argsort(ties.to_numpy(), kind="stable")]


def beats_mean(trials: list[Trial], comparison: pd.DataFrame, clumps: Array) -> bool:
    """Whether the best saves 2 % of the plain mean's CRPS, and more than chance would."""
    (tables, shared), scored = _tables(trials), comparison[comparison["status"] == "ok"]
    means = scored.index[scored["kind"] == "mean"]
    if len(means) == 0 or not scored["gain"].iloc[0] > 0.02:
        return False
    saved = (tables[means[0]]["crps"] - tables[scored.index[0]]["crps"]).to_numpy()
    by_clump = np.bincount(clumps[shared], np.nan_to_num(saved[shared]))
    return bool(by_clump.mean() > 1.645 * by_clump.std(ddof=1) / np.sqrt(len(by_clump)))

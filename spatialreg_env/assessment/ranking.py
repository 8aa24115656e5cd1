"""Trying each candidate on samples that it has not seen, and ranking them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from scipy.spatial import KDTree

from spatialreg_env._common import Array
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.candidates import MOST_TAKEN_AT_LIMITS, Candidate
from spatialreg_env.assessment.hulls import strays
from spatialreg_env.data.places import require_sites
from spatialreg_env.errors import FitError, SpatialRegError, SpatialRegWarning
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.sampling.layouts import random_points
from spatialreg_env.validation.cross_validation import CrossValidation, scores_of, validate

# A candidate that cannot predict more than this share of the samples has failed.
_MOST_UNSCORED = 0.05
# A clear lead saves this share of the rival's CRPS, and passes a one-sided z-test at 5 %.
_LEAST_GAIN = 0.02
_CRITICAL_Z = 1.645
# Over a dozen rivals try to beat the default model, so each must pass that test at 0.25 %.
_CRITICAL_Z_OF_RIVALS = 2.8
_BARRED = (
    "It takes non-detects or over-range values at their limits, and with so many of them it is "
    "never mapped."
)
_SCORES = ("crps", "coverage", "me", "mse", "smse", "brier")


@dataclass(frozen=True)
class ScoredTrial:
    """A candidate, its fit to all samples, its cross-validation, and what they warned of."""

    candidate: Candidate
    fit: Predictor
    validation: CrossValidation
    notes: tuple[str, ...]


@dataclass(frozen=True)
class UnscoredTrial:
    """A candidate that failed or was skipped, and the cause."""

    candidate: Candidate
    cause: str


Trial: TypeAlias = ScoredTrial | UnscoredTrial


def clumps_of(samples: GeoDataFrame, fewest: int) -> Array:
    """The number of each sample's clump. There are at least `fewest`, if there are so many places.

    A sample's close twin predicts it far better than any cell of the map is predicted. So those
    within half the usual distance from a cell to its nearest sample are left out together.
    """
    with recorded():
        sites = require_sites(samples, coords=None, crs=None)
    places, place_of_sample = np.unique(sites.plane, axis=0, return_inverse=True)
    place_of_sample = place_of_sample.ravel()
    hull = shapely.multipoints(sites.plane[~strays(sites)]).convex_hull
    is_a_line = hull.area < 1e-4 * hull.length**2
    if is_a_line:
        return place_of_sample
    tree = KDTree(places)
    cells = random_points(hull.buffer(hull.length / 1000), 2000, np.random.default_rng(0))
    radius = np.median(tree.query(cells)[0]) / 2
    while True:
        leaders, clump_of_place = np.unique(_leaders(tree, radius), return_inverse=True)
        if len(leaders) >= min(fewest, len(places)):
            return clump_of_place[place_of_sample]
        radius /= 2


def _leaders(tree: KDTree, radius: float) -> Array:
    """Each place's leader. In turn, a place without one leads the free places within `radius`."""
    leader = np.full(tree.n, -1)
    for place in range(tree.n):
        if leader[place] < 0:
            near = np.array(tree.query_ball_point(tree.data[place], radius))
            leader[near[leader[near] < 0]] = place
    return leader


def deal(clumps: Array, folds: int, seed: int | None) -> Array:
    """The fold of each sample, when whole clumps are dealt out at random."""
    fold_of_clump = np.random.default_rng(seed).permutation(clumps.max() + 1) % folds
    return fold_of_clump[clumps]


def try_candidate(
    candidate: Candidate,
    samples: GeoDataFrame,
    folds: Array,
    limit: float | None,
    unmapped_columns: list[str],
    untestable: int,
) -> Trial:
    """Fit a candidate, and cross-validate it without the columns that the map will lack.

    It is not blamed for the `untestable` samples, whose class no other fold has.
    """
    if candidate.skipped is not None:
        return UnscoredTrial(candidate, str(candidate.skipped))
    with recorded() as warned:
        try:
            fit = candidate.fit(samples)
            if not _has_converged(fit):
                raise FitError("The fit did not converge.")
            validation = validate(fit, folds, limit=limit, unknown=unmapped_columns, warm=True)
            if validation.failed > untestable + _MOST_UNSCORED * len(samples):
                raise FitError(" ".join(validation.notes))
            if not np.isfinite(validation.crps):
                raise FitError("Some of its predictions are infinite.")
        except SpatialRegError as error:
            return UnscoredTrial(candidate, str(error))
        except (ArithmeticError, ValueError, MemoryError) as error:
            return UnscoredTrial(candidate, f"{type(error).__name__}: {error}")
    notes = [message for message, category in warned if issubclass(category, SpatialRegWarning)]
    return ScoredTrial(candidate, fit, validation, tuple(notes))


def _has_converged(fit: Predictor) -> bool:
    """Whether the regression converged, if the predictor is one or has one as its trend."""
    regression = getattr(fit, "trend", fit)
    return getattr(regression, "converged", True)


class Ranking:
    """The trials of one contaminant, compared on the samples that all of them predicted.

    At least one must be scored. `table` has a row for each: the chosen one, and then the others by
    their CRPS. Its `gain` is the share of the best plain mean's CRPS that a candidate saves.
    """

    def __init__(self, trials: Sequence[Trial], clumps: Array, censored_share: float) -> None:
        self._is_censored = censored_share > MOST_TAKEN_AT_LIMITS
        self._scored = {
            trial.candidate.name: trial for trial in trials if isinstance(trial, ScoredTrial)
        }
        tables = {name: trial.validation.table for name, trial in self._scored.items()}
        predicted_by_all = np.all([table["lower"].notna() for table in tables.values()], axis=0)
        self._predictions = {name: table[predicted_by_all] for name, table in tables.items()}
        self._clumps = clumps[predicted_by_all]
        self.table = self._tabulate(trials)
        chosen = self._choose()
        self.table = self.table.loc[[chosen, *self.table.index.drop(chosen)]]

    @property
    def chosen(self) -> ScoredTrial:
        """The trial to map, which is the first of the table."""
        return self._scored[self.table.index[0]]

    @property
    def beats_mean(self) -> bool:
        """Whether the chosen trial is clearly better than the best plain mean."""
        means = self.table.query("kind == 'mean' and status == 'ok'").index
        return len(means) > 0 and self.is_clearly_better(self.table.index[0], means[0])

    def is_clearly_better(self, name: str, rival: str, critical_z: float = _CRITICAL_Z) -> bool:
        """Whether one scored candidate saves enough of another's CRPS, and more than chance would.

        The test is paired, and takes each clump as one observation.
        """
        gain = 1 - self.table.loc[name, "cv_crps"] / self.table.loc[rival, "cv_crps"]
        if not gain > _LEAST_GAIN:
            return False
        saved = (self._predictions[rival]["crps"] - self._predictions[name]["crps"]).to_numpy()
        by_clump = np.bincount(self._clumps, weights=np.nan_to_num(saved))
        standard_error = by_clump.std(ddof=1) / np.sqrt(len(by_clump))
        return bool(by_clump.mean() > critical_z * standard_error)

    def _choose(self) -> str:
        """The default model, or the best of those that clearly beat it. A pick among near equals
        would follow noise. Without the default, it is simply the best.
        """
        scored = self.table.query("status == 'ok'").index
        names = [name for name in scored if not self._is_barred(self._scored[name].candidate)]
        if not names:
            raise FitError(
                "The only models that could be fitted take non-detects or over-range values at "
                "their limits."
            )
        default = next((name for name in names if self._scored[name].candidate.is_default), None)
        if default is None:
            return names[0]
        rivals = (
            name for name in names if self.is_clearly_better(name, default, _CRITICAL_Z_OF_RIVALS)
        )
        return next(rivals, default)

    def _is_barred(self, candidate: Candidate) -> bool:
        return self._is_censored and candidate.takes_non_detects_as_measured

    def _tabulate(self, trials: Sequence[Trial]) -> pd.DataFrame:
        rows = {trial.candidate.name: self._row(trial) for trial in trials}
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
        crps = table["cv_crps"]
        gain = 1 - crps / crps[table["kind"] == "mean"].min()
        table.insert(table.columns.get_loc("cv_crps") + 1, "gain", gain)
        # Among equals, as when kriging finds no structure, the simpler comes first.
        relative_crps = (crps / crps.min()).round(9)
        return table.iloc[np.argsort(relative_crps.to_numpy(), kind="stable")]

    def _row(self, trial: Trial) -> dict[str, object]:
        candidate = trial.candidate
        if isinstance(trial, ScoredTrial):
            scores = scores_of(self._predictions[candidate.name])
            status = "ok"
            note = " ".join([_BARRED, *trial.notes] if self._is_barred(candidate) else trial.notes)
        else:
            scores = dict.fromkeys(_SCORES, np.nan)
            status = "failed" if candidate.skipped is None else "skipped"
            note = trial.cause
        return {
            "kind": candidate.kind,
            "family": candidate.family,
            "formula": candidate.formula,
            "status": status,
            **{f"cv_{score}": scores[score] for score in _SCORES},
            "note": note,
        }

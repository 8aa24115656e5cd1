"""Predicting the rows of each fold from the other rows."""

import contextlib
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env._parallel import recorded, run_jobs, workers
from spatialreg_env.data.rows import Rows
from spatialreg_env.errors import FitError, SpatialRegError, SpatialRegWarning, count, which_rows
from spatialreg_env.prediction.model import Model
from spatialreg_env.validation.scorer import Scorer

# If a closed form leaves this many folds open, fitting each of them again would take too long.
_MOST_REFITS_AFTER_CLOSED_FORM = 50


class LeftOutScores(NamedTuple):
    """A table on the model's index, how many rows `failed`, and what went wrong, in words."""

    table: pd.DataFrame
    failed: int
    problems: list[str]


@dataclass
class _FoldOutcomes:
    """The scored rows of some folds, the causes of failures, and how many fits did not converge."""

    scored: list[tuple[Array, dict[str, Array]]] = field(default_factory=list)
    causes: list[str] = field(default_factory=list)
    unconverged: int = 0


def score_left_out(
    model: Model,
    folds: Array,
    scorer: Scorer,
    *,
    refit: bool,
    warm: bool = False,
    unknown: Sequence[str] = (),
    n_jobs: int | None = None,
) -> LeftOutScores:
    """Score each used row without its fold. Left-out rows lose their `unknown` columns."""
    estimate = model.warm_refitter() if warm else model.refit
    train = estimate if refit else partial(_with_parameters_kept, model)
    rows = Rows(model.observed.index, model.observed.notna().to_numpy())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpatialRegWarning)
        closed_form = None if refit else model.left_out(folds)
        if closed_form is not None:
            every_row = np.arange(len(folds))
            scorer.add(every_row, scorer.score(every_row, closed_form))
        # The closed form has no answer for a fold that holds all rows of some level.
        open_folds = np.unique(folds[scorer.is_unscored])
        problems = []
        if closed_form is None or len(open_folds) < _MOST_REFITS_AFTER_CLOSED_FORM:
            problems = _fold_by_fold(model, folds, open_folds, scorer, train, unknown, n_jobs)
    failed = scorer.is_unscored
    if failed.all():
        raise FitError(" ".join(["No left-out sample could be predicted.", *problems]))
    if failed.any():
        where = f"{count(int(failed.sum()), 'row')} ({which_rows(rows.labels[failed])})"
        problems.insert(0, f"No prediction for {where}, which the scores leave out.")
    if without_mean := int((np.isnan(scorer.columns["mean"]) & ~failed).sum()):
        problems.append(
            f"In {count(without_mean, 'row')} the tail is too heavy for a mean to exist, as under "
            "a negative Box-Cox power, so the scores that need one are NaN."
        )
    columns = {"fold": folds, **scorer.columns}
    table = pd.DataFrame({name: rows.spread(columns[name]) for name in columns}, index=rows.index)
    return LeftOutScores(table, int(failed.sum()), problems)


def _fold_by_fold(
    model: Model,
    folds: Array,
    open_folds: Array,
    scorer: Scorer,
    train: Callable[[Array], Model],
    unknown: Sequence[str],
    n_jobs: int | None,
) -> list[str]:
    """Fill the scorer, and return notes on what went wrong."""
    # The model travels with each job, so many small folds go in batches.
    batches = np.array_split(open_folds, max(min(len(open_folds), 8 * workers(n_jobs)), 1))
    jobs = ((model, folds, batch, scorer, train, unknown) for batch in batches if len(batch))
    outcomes = list(run_jobs(_score_folds, jobs, n_jobs))
    for outcome in outcomes:
        for rows, scores in outcome.scored:
            scorer.add(rows, scores)
    problems = []
    if causes := [cause for outcome in outcomes for cause in outcome.causes]:
        problems.append(f"The first cause: {causes[0]}")
    if unconverged := sum(outcome.unconverged for outcome in outcomes):
        problems.append(f"The fit did not converge in {count(unconverged, 'fold')}.")
    return problems


def _score_folds(
    model: Model,
    folds: Array,
    batch: Array,
    scorer: Scorer,
    train: Callable[[Array], Model],
    unknown: Sequence[str],
) -> _FoldOutcomes:
    """One job: fit without each fold of the batch, and score that fold."""
    positions = np.flatnonzero(model.observed.notna())
    targets = model.data.drop(columns=list(unknown)) if unknown else model.data
    outcomes = _FoldOutcomes()
    for fold in batch:
        left_out = np.flatnonzero(folds == fold)
        training = np.setdiff1d(np.arange(len(targets)), positions[left_out])
        with recorded():
            try:
                trained = train(training)
            except SpatialRegError as error:
                outcomes.causes.append(str(error))
                continue
            if not trained.converged:
                outcomes.unconverged += 1
            # One row with a level that the rest lack should not cost its whole fold, so a set of
            # rows that is refused is halved until the culprits stand alone.
            pending = [left_out]
            while pending:
                rows = pending.pop()
                try:
                    predicted = trained.distribution(
                        targets.iloc[positions[rows]], for_samples=True
                    )
                except SpatialRegError as error:
                    if len(rows) > 1:
                        pending += np.array_split(rows, 2)
                    else:
                        outcomes.causes.append(str(error))
                else:
                    outcomes.scored.append((rows, scorer.score(rows, predicted)))
    return outcomes


def _with_parameters_kept(model: Model, rows: Array) -> Model:
    # Without any row of some level the old columns cannot be kept, but the rest can be fitted.
    with contextlib.suppress(FitError):
        return model.refit(rows, keep=True)
    return model.refit(rows)

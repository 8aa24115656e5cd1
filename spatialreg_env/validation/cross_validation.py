"""Predicting samples that were left out, for any predictor."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Printable, notes_section, text_table, unwrap
from spatialreg_env.data.rows import Rows
from spatialreg_env.errors import (
    FitError,
    OptionError,
    PredictionWarning,
    SpatialRegWarning,
    choose,
    count,
    probability,
    warn,
    which_rows,
)
from spatialreg_env.prediction.model import Quantity
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.validation.folds import make_folds
from spatialreg_env.validation.scorer import Scorer, fold_by_fold

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SCORES = ("me", "mse", "smse", "crps", "coverage", "brier")


def scores_of(table: pd.DataFrame) -> dict[str, float]:
    """Mean scores over the rows that have a prediction."""
    table = table.dropna(subset=["lower"])
    brier = (
        (table["p_exceed"] - table["exceeds"]) ** 2 if "p_exceed" in table else table["sd"] * np.nan
    )
    if "censored" in table:
        covered, table = table["covered"], table[table["crps"].notna()]
        error, sd = table["error"], table["error_sd"]
    else:
        covered = table["observed"].between(table["lower"], table["upper"])
        error, sd = table["observed"] - table["mean"], table["sd"]
    means = [error, error**2, (error / sd) ** 2, table["crps"], covered, brier]
    return {
        name: float(values.mean(skipna=False)) for name, values in zip(SCORES, means, strict=True)
    }


@dataclass(frozen=True, repr=False, eq=False)
class CrossValidation(Printable):
    """Scores of predictions at left-out samples. An error is observed minus predicted.

    `smse` is near 1, and `coverage` near `interval`, if the stated uncertainty is right. `crps`
    and `brier` judge the whole distribution, and lower is better. `failed` counts the rows that
    got no prediction, which are in no score.
    """

    me: float
    mse: float
    smse: float
    crps: float
    coverage: float
    brier: float
    interval: float
    limit: float | None
    failed: int
    notes: tuple[str, ...]
    _table: pd.DataFrame
    _quantity: Quantity
    _title: str
    _remarks: tuple[str, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        """For each row: `fold`, `observed`, `mean`, `sd`, `lower`, `upper`, `crps`, the probability
        `pit` of a lower value, and with a limit `p_exceed` and whether it `exceeds`.

        With non-detects also `censored`, the `error` and `error_sd` that were scored, and the
        chance that the sample was `covered` by the interval.
        """
        return self._table.copy()

    def plot(self) -> "Figure":
        """Draw observed against predicted, and the reliability of intervals and probabilities."""
        from spatialreg_env.plot.validation import plot_cross_validation

        return plot_cross_validation(self)

    def __str__(self) -> str:
        rows = [
            ["Mean error", f"{self.me:.4g}", "0"],
            ["Mean squared error", f"{self.mse:.4g}", "low"],
            ["Standardised MSE", f"{self.smse:.3f}", "1"],
            ["CRPS", f"{self.crps:.4g}", "low"],
            ["Interval coverage", f"{self.coverage:.1%}", f"{self.interval:.0%}"],
        ]
        rows += (
            []
            if self.limit is None
            else [[f"Brier score at {self.limit:g}", f"{self.brier:.4f}", "low"]]
        )
        parts = [
            self._title,
            text_table(["Score", "value", "ideal"], rows),
            notes_section(self.notes),
        ]
        return "\n".join(filter(None, parts))


def cross_validate(
    fit: Predictor,
    *,
    folds: Any = 10,
    refit: bool = True,
    scale: str = "response",
    limit: float | None = None,
    interval: float = 0.9,
    block_size: float | None = None,
    seed: int | None = 0,
    n_jobs: int | None = None,
) -> CrossValidation:
    """Leave samples out in turn, predict them from the rest, and score the predictions.

    Parameters
    ----------
    folds
        A number of random folds; "loo" to leave out one place at a time, or "row" one row;
        "spatial" for ten compact blocks; or a column's name or a label per row, for groups.
    refit
        Estimate everything again in each fold. If false, variograms, smoothness, variances and
        autocorrelation stay as fitted, which is quicker and flatters the model a little.
    scale, limit, interval
        As in `predict`. A limit adds the Brier score.
    block_size
        The side of square blocks. With "spatial" each is a fold; with a number they are dealt
        into so many folds.
    n_jobs
        Processes for the folds; -1 for all cores.

    >>> import spatialreg_env as sre
    >>> fit = sre.krige("log(zinc) ~ 1", sre.datasets.meuse(), model="spherical")
    >>> round(sre.cross_validate(fit, folds="loo", refit=False, scale="link").mse, 3)
    0.154
    """
    options = {"refit": refit, "scale": scale, "limit": limit, "interval": interval}
    return validate(fit, folds, block_size=block_size, seed=seed, n_jobs=n_jobs, **options)  # type: ignore[arg-type]


def validate(
    fit: Predictor,
    folds: Any,
    *,
    refit: bool = True,
    scale: str = "response",
    limit: float | None = None,
    interval: float = 0.9,
    block_size: float | None = None,
    seed: int | None = 0,
    n_jobs: int | None = None,
    unknown: Sequence[str] = (),
) -> CrossValidation:
    """The same, predicting left-out rows without their `unknown` columns."""
    if not isinstance(fit, Predictor):
        raise OptionError(f"cross_validate() takes a fitted model, not a {type(fit).__name__}.")
    model = unwrap(fit)
    link_scale = choose("scale", scale, ("response", "link")) == "link"
    model.check_request(limit, link_scale=link_scale)
    interval, observed = probability("interval", interval), model.observed
    rows = Rows(observed.index, observed.notna().to_numpy())
    codes = make_folds(folds, block_size, model.data, rows.used, model.sites, seed)
    scorer = Scorer(observed.dropna().to_numpy(), model.non_detects, limit, interval, link_scale)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpatialRegWarning)
        closed_form = None if refit else model.left_out(codes)
        if closed_form is not None:
            scorer.add(every := np.arange(len(codes)), scorer.score(every, closed_form))
        # The closed form has no answer for a fold that holds all rows of some level.
        left = np.unique(codes[np.isnan(scorer.columns["lower"])])
        notes = fold_by_fold(
            model,
            rows,
            codes,
            left if closed_form is None or len(left) < 50 else left[:0],
            scorer,
            refit,
            unknown,
            n_jobs,
        )
    table = pd.DataFrame(
        {name: rows.spread(v) for name, v in {"fold": codes, **scorer.columns}.items()},
        index=rows.index,
    )
    failed = np.isnan(scorer.columns["lower"])
    if failed.all():
        raise FitError(" ".join(["No left-out sample could be predicted.", *notes]))
    if failed.any():
        where = f"{count(int(failed.sum()), 'row')} ({which_rows(rows.labels[failed])})"
        notes.insert(0, f"No prediction for {where}, which the scores leave out.")
    if meanless := int((np.isnan(scorer.columns["mean"]) & ~failed).sum()):
        notes.append(
            f"In {count(meanless, 'row')} the tail is too heavy for a mean to exist, as under a "
            "negative Box-Cox λ, so the scores that need one are NaN."
        )
    if notes:
        warn(" ".join(notes), PredictionWarning)
    title = (
        f"Cross-validation of {model.quantity.name}{' on the link scale' * link_scale}: "
        f"{count(len(codes), 'row')} in {codes.max() + 1:,} folds, "
        f"{'estimated again in each' if refit else 'parameters kept'}"
    )
    quantity = (
        replace(model.quantity, name=f"{model.quantity.name}, link scale", unit=None)
        if link_scale
        else model.quantity
    )
    return CrossValidation(
        **scores_of(table),
        interval=interval,
        limit=limit,
        failed=int(failed.sum()),
        notes=(*notes, *scorer.remarks()),
        _table=table,
        _quantity=quantity,
        _title=title,
        _remarks=tuple(scorer.remarks()),
    )

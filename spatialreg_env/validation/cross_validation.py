"""Predicting samples that were left out, for any predictor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from spatialreg_env._common import Printable, notes_section, text_table, unwrap
from spatialreg_env.errors import OptionError, PredictionWarning, choose, count, probability, warn
from spatialreg_env.prediction.model import Model, Quantity
from spatialreg_env.prediction.predictor import Predictor
from spatialreg_env.validation.folds import Folds, make_folds
from spatialreg_env.validation.leaving_out import score_left_out
from spatialreg_env.validation.scorer import Scorer, scores_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class CrossValidation(Printable):
    """A cross-validation scores the predictions of samples that were left out.

    It is the result of `cross_validate`. `table` has each row's prediction, and `plot()` draws
    them. An error is observed minus predicted.

    Attributes
    ----------
    me
        The mean error, which is near 0 if the model is unbiased.
    mse
        The mean squared error.
    smse
        The mean squared error in units of the stated `sd`. It is near 1 if that is right.
    crps
        The mean distance between the predicted distribution and the sample. Lower is better.
    coverage
        The share of the samples inside their intervals, which should be near `interval`.
    brier
        The mean squared error of `p_exceed`, or NaN without a limit. Lower is better.
    interval
        The probability of the intervals.
    limit
        The limit, if one was given.
    failed
        The number of rows that got no prediction, which are in no score.
    notes
        What there is to know about the scores.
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

    @property
    def table(self) -> pd.DataFrame:
        """This table has the prediction of each row while it was left out.

        Its columns are `fold`, `observed`, `mean`, `sd`, `lower`, `upper`, `crps`, the probability
        `pit` of a lower value, and with a limit `p_exceed` and whether it `exceeds`.

        With non-detects or over-range values it also has `censored` and `over_range`, which mark
        them, the `error` and `error_sd` that were scored, and the chance that the sample was
        `covered` by the interval.
        """
        return self._table.copy()

    def plot(self) -> "Figure":
        """Draw observed against predicted, and the reliability of intervals and probabilities.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which `savefig` writes to a file.
        """
        from spatialreg_env.plot.validation import plot_cross_validation

        return plot_cross_validation(
            self._table,
            self._quantity.name,
            self._quantity.unit,
            limit=None if np.isnan(self.brier) else self.limit,
            is_synthetic=self._quantity.is_synthetic,
        )

    def __str__(self) -> str:
        rows = [
            ["Mean error", f"{self.me:.4g}", "0"],
            ["Mean squared error", f"{self.mse:.4g}", "low"],
            ["Standardised MSE", f"{self.smse:.3f}", "1"],
            ["CRPS", f"{self.crps:.4g}", "low"],
            ["Interval coverage", f"{self.coverage:.1%}", f"{self.interval:.0%}"],
        ]
        if self.limit is not None:
            rows.append([f"Brier score at {self.limit:g}", f"{self.brier:.4f}", "low"])
        parts = [
            self._title,
            text_table(["Score", "value", "ideal"], rows),
            notes_section(self.notes),
        ]
        return "\n".join(filter(None, parts))


def cross_validate(
    fit: Predictor,
    *,
    folds: Folds = 10,
    refit: bool = True,
    scale: str = "response",
    limit: float | None = None,
    interval: float = 0.9,
    block_size: float | None = None,
    seed: int | None = 0,
    n_jobs: int | None = None,
) -> CrossValidation:
    """Leave samples out in turn, predict them from the rest, and score the predictions.

    This shows how well a model predicts where there is no sample, and whether its intervals can be
    believed.

    Parameters
    ----------
    fit
        Any fitted model, such as a result of `gam`, `krige` or `bayes_krige`.
    folds
        A number of random folds; "loo" to leave out one place at a time, or "row" one row;
        "spatial" for ten compact blocks; or a column's name or a label per row, to leave out
        groups.
    refit
        Whether to estimate everything again in each fold. If false, variograms, smoothness,
        variances and autocorrelation stay as fitted, which is quicker and flatters the model a
        little.
    scale
        It is "response" to score in measured units, or "link" for the scale on which the model is
        linear.
    limit
        A limit in the samples' unit. It adds the Brier score, which judges the chances of exceeding
        it.
    interval
        The probability of the intervals whose coverage is counted.
    block_size
        The side of square blocks, in the unit of the coordinates. With "spatial" each is a fold,
        and with a number they are dealt into so many folds.
    seed
        The seed for dealing out the folds.
    n_jobs
        The number of processes to use, or -1 for all cores.

    Returns
    -------
    CrossValidation
        It has the scores `me`, `mse`, `smse`, `crps`, `coverage` and `brier`, each row's prediction
        in `table`, and `plot()`.

    Examples
    --------
    >>> import spatialreg_env as sre
    >>> soil = sre.datasets.meuse()
    >>> fit = sre.krige("log(zinc) ~ 1", soil, model="spherical")
    >>> scores = sre.cross_validate(fit, folds="loo", refit=False, scale="link")
    >>> round(scores.mse, 2), round(scores.coverage, 1)
    (0.15, 0.9)
    """
    return validate(
        fit,
        folds,
        refit=refit,
        scale=scale,
        limit=limit,
        interval=interval,
        block_size=block_size,
        seed=seed,
        n_jobs=n_jobs,
    )


def validate(
    fit: Predictor,
    folds: Folds,
    *,
    refit: bool = True,
    scale: str = "response",
    limit: float | None = None,
    interval: float = 0.9,
    block_size: float | None = None,
    seed: int | None = 0,
    n_jobs: int | None = None,
    unknown: Sequence[str] = (),
    warm: bool = False,
) -> CrossValidation:
    """`cross_validate`, which may predict left-out rows without their `unknown` columns.

    If `warm`, each fold is estimated again by the model's quicker `warm_refitter`.
    """
    if not isinstance(fit, Predictor):
        raise OptionError(f"cross_validate() takes a fitted model, not a {type(fit).__name__}.")
    model: Model = unwrap(fit)
    link_scale = choose("scale", scale, ("response", "link")) == "link"
    scorer = scorer_for(model, limit, interval, link_scale=link_scale)
    codes = make_folds(model, folds, block_size, seed)
    left_out = score_left_out(
        model, codes, scorer, refit=refit, warm=warm, unknown=unknown, n_jobs=n_jobs
    )
    if left_out.problems:
        warn(" ".join(left_out.problems), PredictionWarning)
    quantity = model.quantity
    subject = f"{quantity.name} on the link scale" if link_scale else quantity.name
    title = (
        f"Cross-validation of {subject}: {count(len(codes), 'row')} in {codes.max() + 1:,} folds, "
        f"{'estimated again in each' if refit else 'parameters kept'}"
    )
    if link_scale:
        quantity = replace(quantity, name=f"{quantity.name}, link scale", unit=None)
    return CrossValidation(
        **scores_of(left_out.table),
        interval=scorer.interval,
        limit=limit,
        failed=left_out.failed,
        notes=(*left_out.problems, *scorer.remarks()),
        _table=left_out.table,
        _quantity=quantity,
        _title=title,
    )


def scorer_for(model: Model, limit: float | None, interval: float, *, link_scale: bool) -> Scorer:
    """An empty scorer for the model's samples, once a user's options have been checked."""
    model.check_request(limit, link_scale=link_scale)
    return Scorer(
        model.observed.dropna().to_numpy(),
        model.sides,
        limit=limit,
        interval=probability("interval", interval),
        link_scale=link_scale,
    )

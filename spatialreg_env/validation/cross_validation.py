"""Predicting samples that were left out, for any predictor."""

import contextlib
import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatialreg_env._common import Array, Printable, notes_section, text_table
from spatialreg_env.data.rows import Rows
from spatialreg_env.errors import (
    FitError,
    OptionError,
    PredictionWarning,
    SpatialRegError,
    SpatialRegWarning,
    choose,
    count,
    probability,
    warn,
    which_rows,
)
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.predictor import Predictor, Quantity
from spatialreg_env.validation.crps import crps
from spatialreg_env.validation.floor import floor_of, raised_errors
from spatialreg_env.validation.folds import make_folds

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
) -> CrossValidation:
    """Leave samples out in turn, predict them from the rest, and score the predictions.

    Parameters
    ----------
    folds
        A number of random folds; "loo" to leave out one place at a time; "spatial" for ten
        compact blocks; or a column's name or a label per row, to leave out groups.
    refit
        Estimate everything again in each fold. If false, variograms, smoothness, variances and
        autocorrelation stay as fitted, which is quicker and flatters the model a little.
    scale, limit, interval
        As in `predict`. A limit adds the Brier score.
    block_size
        The side of square blocks. With "spatial" each is a fold; with a number they are dealt
        into so many folds.

    >>> import spatialreg_env as sre
    >>> fit = sre.krige("log(zinc) ~ 1", sre.datasets.meuse(), model="spherical")
    >>> round(sre.cross_validate(fit, folds="loo", refit=False, scale="link").mse, 3)
    0.154
    """
    if not isinstance(fit, Predictor):
        raise OptionError(f"cross_validate() takes a fitted model, not a {type(fit).__name__}.")
    link_scale = choose("scale", scale, ("response", "link")) == "link"
    fit._check_request(limit, link_scale=link_scale)
    interval, observed = probability("interval", interval), fit._observed
    rows = Rows(observed.index, observed.notna().to_numpy())
    codes = make_folds(folds, block_size, fit._data, rows.used, fit._sites, seed)
    scorer = _Scorer(observed.dropna().to_numpy(), fit._non_detects, limit, interval, link_scale)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpatialRegWarning)
        closed_form = None if refit else fit._left_out(codes)
        if closed_form is not None:
            scorer.add(np.arange(len(codes)), closed_form)
        # The closed form has no answer for a fold that holds all rows of some level.
        left = np.unique(codes[np.isnan(scorer.columns["lower"])])
        notes = _fold_by_fold(
            fit,
            rows,
            codes,
            left if closed_form is None or len(left) < 50 else left[:0],
            scorer,
            refit,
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
        f"Cross-validation of {fit._quantity.name}{' on the link scale' * link_scale}: "
        f"{count(len(codes), 'row')} in {codes.max() + 1:,} folds, "
        f"{'estimated again in each' if refit else 'parameters kept'}"
    )
    quantity = (
        replace(fit._quantity, name=f"{fit._quantity.name}, link scale", unit=None)
        if link_scale
        else fit._quantity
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


class _Scorer:
    """Gathers each left-out row's prediction and scores."""

    def __init__(
        self,
        measured: Array,
        censored: Array,
        limit: float | None,
        interval: float,
        link_scale: bool,
    ) -> None:
        self.measured, self.limit, self.interval, self.link_scale = (
            measured,
            limit,
            interval,
            link_scale,
        )
        self.shares = np.random.default_rng(0).spawn(1)[0].uniform(size=len(measured))
        names = ["observed", "mean", "sd", "lower", "upper", "crps", "pit"]
        names += ["p_exceed", "exceeds"] * (limit is not None)
        names += ["censored", "error", "error_sd", "covered"] * bool(censored.any())
        self.censored = censored
        self.columns = {name: np.full(len(measured), np.nan) for name in names}
        if not link_scale:
            self.columns["observed"][:] = measured

    def add(self, rows: Array, distribution: Predictive) -> None:
        measured, link_scale = self.measured[rows], self.link_scale
        if link_scale and distribution.noise.discrete:
            raise OptionError("A count of 0 has no value on the link scale. Use scale='response'.")
        y = distribution.transform.forward(measured)
        observed = distribution.on_scale(y, link_scale=True) if link_scale else measured
        mean, _, sd = distribution.moments(link_scale=link_scale)
        found = {"observed": observed, "mean": mean, "sd": sd}
        for name, sign in (("lower", -1), ("upper", 1)):
            found[name] = distribution.quantile(
                0.5 + sign * self.interval / 2, link_scale=link_scale
            )
        found["crps"] = crps(distribution, observed, link_scale=link_scale)
        # Anywhere on the step that a count makes, which keeps it uniform.
        share, step = self.shares[rows], distribution.noise.discrete * distribution.dispersion
        found["pit"] = (
            1
            - share * distribution.exceedance(measured)
            - (1 - share) * distribution.exceedance(measured - step)
        )
        if self.limit is not None:
            found |= {
                "p_exceed": distribution.exceedance(self.limit),
                "exceeds": measured > self.limit,
            }
        if self.censored.any():
            found |= self._with_non_detects(rows, distribution, found)
        for name, values in found.items():
            self.columns[name][rows] = values

    def _with_non_detects(
        self, rows: Array, distribution: Predictive, found: dict[str, Array]
    ) -> dict[str, Array]:
        measured, hidden, below = self.measured[rows], self.censored[rows], found["pit"]
        floor, tail = floor_of(self.measured, self.censored), (1 - self.interval) / 2
        errors = raised_errors(distribution, measured, hidden, floor, self.link_scale)
        scores = dict(zip(("error", "error_sd", "crps"), errors, strict=True))
        chance = (np.clip(below, tail, 1 - tail) - tail) / np.maximum(below, tail)
        scores["covered"] = np.where(hidden, chance, (tail <= below) & (below <= 1 - tail))
        scores |= {"censored": hidden, "pit": np.where(hidden, self.shares[rows] * below, below)}
        if self.limit is not None:
            # A rare high limit counts with the model's own chance, given that the sample is under
            # it.
            within = np.clip((found["p_exceed"] - 1 + below) / np.maximum(below, 1e-300), 0, 1)
            exceeds = np.where(hidden & (measured > self.limit), within, found["exceeds"])
            scores["exceeds"] = exceeds if self.limit >= floor else exceeds * np.nan
        return scores

    def remarks(self) -> list[str]:
        """How non-detects were scored."""
        if not self.censored.any():
            return []
        floor = floor_of(self.measured, self.censored)
        said = [
            f"For {count(int(self.censored.sum()), 'non-detect')}, errors and CRPS are those of "
            f"samples and predictions raised to the detection limit {floor:g}."
        ]
        if higher := int((self.censored & (self.measured > floor)).sum()):
            said.append(f"They leave out {count(higher, 'non-detect')} with a higher limit.")
        if self.limit is not None and self.limit < floor:
            said.append(f"Whether a non-detect exceeds {self.limit:g} is unknown: no Brier score.")
        return said


def _refitted(fit: Predictor, rows: Array, refit: bool) -> Predictor:
    if not refit:
        # Without any row of some level the old columns cannot be kept, but the rest can be fitted.
        with contextlib.suppress(FitError):
            return fit._refit(rows, keep=True)
    return fit._refit(rows)


def _fold_by_fold(
    fit: Predictor, rows: Rows, codes: Array, folds: Array, scorer: _Scorer, refit: bool
) -> list[str]:
    """Returns notes on what went wrong."""
    positions, everything = np.flatnonzero(rows.used), np.arange(len(rows.used))
    causes: list[str] = []
    unsettled = 0
    for fold in folds:
        held = np.flatnonzero(codes == fold)
        try:
            model = _refitted(fit, np.setdiff1d(everything, positions[held]), refit)
        except SpatialRegError as error:
            causes.append(str(error))
            continue
        unsettled += not getattr(getattr(model, "trend", model), "converged", True)
        # One row with a level that the rest lack should not cost its whole fold.
        pending = [held]
        while pending:
            some = pending.pop()
            try:
                distribution = model._distribution(
                    fit._data.iloc[positions[some]], for_samples=True
                )
            except SpatialRegError as error:
                pending += np.array_split(some, 2) if len(some) > 1 else []
                causes += [str(error)] * (len(some) == 1)
            else:
                scorer.add(some, distribution)
    notes = [f"The first cause: {cause}" for cause in causes[:1]]
    return notes + [f"The fit did not converge in {count(unsettled, 'fold')}."] * bool(unsettled)

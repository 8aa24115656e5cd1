"""Predicting and scoring the rows of each fold."""

import contextlib
from collections.abc import Sequence

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env._parallel import recorded, run_jobs, workers
from spatialreg_env.data.rows import Rows
from spatialreg_env.errors import FitError, OptionError, SpatialRegError, count
from spatialreg_env.prediction.distribution import Predictive
from spatialreg_env.prediction.model import Model
from spatialreg_env.validation.crps import crps
from spatialreg_env.validation.floor import floor_of, raised_errors


class Scorer:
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

    def add(self, rows: Array, found: dict[str, Array]) -> None:
        """Keep what `score` found."""
        for name, values in found.items():
            self.columns[name][rows] = values

    def score(self, rows: Array, distribution: Predictive) -> dict[str, Array]:
        """The columns for some rows."""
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
        return found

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


def _refitted(fit: Model, rows: Array, refit: bool) -> Model:
    if not refit:
        # Without any row of some level the old columns cannot be kept, but the rest can be fitted.
        with contextlib.suppress(FitError):
            return fit.refit(rows, keep=True)
    return fit.refit(rows)


def fold_by_fold(
    fit: Model,
    rows: Rows,
    codes: Array,
    folds: Array,
    scorer: Scorer,
    refit: bool,
    unknown: Sequence[str],
    n_jobs: int | None,
) -> list[str]:
    """Fills the scorer, and returns notes on what went wrong."""
    # The fit travels with each job, so many small folds go in batches.
    batches = np.array_split(folds, max(min(len(folds), 8 * workers(n_jobs)), 1))
    jobs = (
        (fit, rows.used, codes, batch, scorer, refit, unknown) for batch in batches if len(batch)
    )
    causes: list[str] = []
    unsettled = 0
    for scored, failures, unsure in list(run_jobs(_some_folds, jobs, n_jobs)):
        for held, found in scored:
            scorer.add(held, found)
        causes, unsettled = causes + failures, unsettled + unsure
    notes = [f"The first cause: {cause}" for cause in causes[:1]]
    return notes + [f"The fit did not converge in {count(unsettled, 'fold')}."] * bool(unsettled)


def _some_folds(
    fit: Model,
    used: Array,
    codes: Array,
    folds: Array,
    scorer: Scorer,
    refit: bool,
    unknown: Sequence[str],
) -> tuple[list[tuple[Array, dict[str, Array]]], list[str], int]:
    positions, new = np.flatnonzero(used), fit.data.drop(columns=list(unknown))
    scored, causes, unsettled = [], [], 0
    for fold in folds:
        held = np.flatnonzero(codes == fold)
        with recorded():
            try:
                model = _refitted(fit, np.setdiff1d(np.arange(len(used)), positions[held]), refit)
            except SpatialRegError as error:
                causes.append(str(error))
                continue
            unsettled += not model.converged
            # One row with a level that the rest lack should not cost its whole fold.
            pending = [held]
            while pending:
                some = pending.pop()
                try:
                    distribution = model.distribution(new.iloc[positions[some]], for_samples=True)
                except SpatialRegError as error:
                    pending += np.array_split(some, 2) if len(some) > 1 else []
                    causes += [str(error)] * (len(some) == 1)
                else:
                    scored.append((some, scorer.score(some, distribution)))
    return scored, causes, unsettled

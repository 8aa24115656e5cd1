"""What a reader must know before relying on one contaminant's answer."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from spatialreg_env._language import Phrase, figure, percent
from spatialreg_env.assessment.ranking import Trial
from spatialreg_env.assessment.survey import Survey
from spatialreg_env.data.non_detects import non_detects
from spatialreg_env.data.table import numbers_in


def caveats_of(survey: Survey, name: str, best: Trial, risk: Any, beats: bool) -> Iterator[Phrase]:
    """The gravest first."""
    assert best.validation is not None
    used, limit = survey.usable(name), survey.limits[name]
    every, flagged = numbers_in(survey.rows, name), non_detects(survey.rows, name)
    values, hidden, n = every[used], flagged[used], int(used.sum())
    if not beats:
        yield Phrase(
            "No model predicts clearly better than the plain mean. The samples say little about "
            "the ground between them, so do not rely on the map's pattern."
        )
    if over := survey.rows.attrs.get("over_range", {}).get(name):
        yield Phrase(
            "Results over the method's range: {n}. Their true values are unknown, so the highest "
            "concentrations are understated.",
            n=over,
        )
    coverage, tail = best.validation.coverage, stats.binom(n, 0.9)
    if coverage < min(tail.ppf(0.025) / n, 0.87):
        yield Phrase(
            "The 90 % intervals held only {share} of the left-out samples, so the probabilities "
            "are surer than they should be.",
            share=percent(coverage),
        )
    pit = best.validation._table["pit"].dropna()
    if (test := stats.kstest(pit, "uniform")).statistic > 0.1 and test.pvalue < 0.01:
        yield Phrase(
            "The samples do not follow the shape of even the best model's distribution, so its "
            "probabilities are rough. See the calibration."
        )
    if limit is not None:
        yield from _of_limit(best, limit, values, hidden, bool(over))
        if lost := int((~used & ~flagged & (every > limit)).sum()):
            yield Phrase(
                "Samples over the limit that are in no map, for lack of coordinates or a "
                "covariate: {n}.",
                n=lost,
            )
    if hidden.mean() > 0.5:
        yield Phrase(
            "Most samples ({share}) are non-detects, so low concentrations rest on the assumed "
            "distribution.",
            share=percent(hidden.mean()),
        )
    if hidden.any() and best.candidate.kind in ("kriged", "kriging"):
        yield Phrase(
            "The best model kriges, and takes non-detects as if they had been measured. Where they "
            "are common, its concentrations are too high or too sure."
        )
    if (unmapped := 1 - int(risk["mean"].count()) / len(survey.area.cells)) > 0:
        yield Phrase(
            "{share} of the grid has no prediction, as where a covariate is missing. It is blank "
            "on the maps, and counts in no area.",
            share=percent(unmapped),
        )
    if negative := int((values < 0).sum()):
        yield Phrase(
            "Negative values, taken as measured: {n}. If they stand for non-detects or for no "
            "value, write them as such, and run this again.",
            n=negative,
        )
    if best.candidate.shift:
        yield Phrase(
            "Some values are 0 or less, so {shift} was added for the fit and taken off again. If "
            "they are non-detects, give their detection limits instead.",
            shift=figure(best.candidate.shift),
        )
    if n < 40:
        yield Phrase("With only {n} samples, the choice of model is itself uncertain.", n=n)


def _of_limit(
    best: Trial, limit: float, values: Any, hidden: Any, is_capped: bool
) -> Iterator[Phrase]:
    assert best.validation is not None
    if blind := int((hidden & (values > limit)).sum()):
        yield Phrase(
            "Non-detects whose detection limit is above the limit: {n}. They cannot show whether "
            "it is exceeded, so the probabilities there rest on the assumed distribution.",
            n=blind,
        )
    if not values.min() / 20 < limit < 50 * values.max() and values.min() > 0:
        yield Phrase("The limit is far from every sample. See that it is in the samples' unit.")
    table = best.validation._table.dropna(subset=["p_exceed", "exceeds"])
    expected, seen = table["p_exceed"].sum(), table["exceeds"].sum()
    spread = np.sqrt((table["p_exceed"] * (1 - table["p_exceed"])).sum())
    if not is_capped and abs(seen - expected) > max(2.6 * spread, 0.15 * expected, 1.5):
        yield Phrase(
            "Among left-out samples the model expected {expected} over the limit, and {seen} were. "
            "The area is likely to be off in the same direction.",
            expected=figure(expected, 2 + bool(expected > 100)),
            seen=round(seen),
        )

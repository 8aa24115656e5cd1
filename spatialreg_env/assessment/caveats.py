"""What a reader must know before relying on one contaminant's answer."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from spatialreg_env._common import unwrap
from spatialreg_env._language import Phrase, figure, percent
from spatialreg_env.assessment.candidates import Candidate
from spatialreg_env.assessment.covariates import about_classes
from spatialreg_env.assessment.measured import exceeds
from spatialreg_env.assessment.ranking import Ranking
from spatialreg_env.assessment.survey import Survey
from spatialreg_env.data.non_detects import ABOVE, censored_sides, non_detects
from spatialreg_env.data.table import numbers_in
from spatialreg_env.validation.cross_validation import CrossValidation


def caveats_of(survey: Survey, name: str, ranking: Ranking, risk: xr.Dataset) -> Iterator[Phrase]:
    """The caveats of a contaminant's map `risk`, the gravest first."""
    samples, best = survey.samples(name), ranking.chosen
    over_range = survey.over_range(name)
    if not ranking.beats_mean:
        yield Phrase(
            "No model predicts clearly better than the plain mean. The samples say little about "
            "the ground between them, so do not rely on the map's pattern."
        )
    are_all_used = over_range == (censored_sides(samples, name) == ABOVE).sum()
    if over_range and are_all_used and not best.candidate.takes_non_detects_as_measured:
        yield Phrase(
            "Results over the method's range: {n}. The model takes them as lower bounds, so the "
            "highest concentrations rest on the assumed distribution, and may be understated.",
            n=over_range,
        )
    elif over_range:
        yield Phrase(
            "Results over the method's range: {n}. Their true values are unknown, so the highest "
            "concentrations are understated.",
            n=over_range,
        )
    if len(ranking.table.query("kind == 'bayes' and status != 'ok'")):
        yield Phrase(
            "Bayesian kriging could not be used, for the reason that the comparison gives. The "
            "model that was mapped in its place may be too sure."
        )
    yield from _about_calibration(best.validation, len(samples))
    if name in survey.limits:
        yield from _about_limit(samples, name, survey.limits[name])
        if not over_range:
            yield from _about_exceedances(best.validation)
        yield from _about_unused_rows(survey, name)
    yield from _about_non_detects(samples, name, best.candidate)
    is_too_sure = name in survey.limits and unwrap(best.fit).area_doubts()
    if is_too_sure and survey.layering is not None:
        yield Phrase(
            "The mapped model does not suit these samples in every way, so the intervals for the "
            "totals are probably too narrow. Compare them with those of bayes_krige."
        )
    elif is_too_sure:
        yield Phrase(
            "The mapped model does not suit these samples in every way, so the interval for the "
            "area over the limit is probably too narrow. Compare it with that of bayes_krige."
        )
    grey_cells = untrusted_cells(risk)
    if grey_cells:
        yield Phrase(
            "{share} of the site is too far from the samples, or too unlike them, for the map to "
            "be trusted. It is grey on the maps and counts in no total, but it may be "
            "contaminated.",
            share=percent(_untrusted_share(survey, risk)),
        )
    yield from about_classes(
        samples, survey.area.cells, survey.classes, best.candidate.factors_among(survey.classes)
    )
    if grey_cells + int(risk["mean"].count()) < len(survey.cells):
        yield Phrase(
            "{share} of the site has no prediction, as where a covariate is missing. It is blank "
            "on the maps and counts in no total, but it may be contaminated.",
            share=percent(unmapped_share(survey, risk) - _untrusted_share(survey, risk)),
        )
    yield from _about_low_values(samples, name, best.candidate)
    if len(samples) < 40 and not best.candidate.is_default:
        yield Phrase(
            "With only {n} samples, the choice of model is itself uncertain.", n=len(samples)
        )


def untrusted_cells(risk: xr.Dataset) -> int:
    """How many cells of a map are greyed out."""
    return int(risk["untrusted"].sum()) if "untrusted" in risk.coords else 0


def _untrusted_share(survey: Survey, risk: xr.Dataset) -> float:
    """The share of the site's area, or of its volume, that is greyed out."""
    if survey.layering is None or "untrusted" not in risk.coords:
        return untrusted_cells(risk) / len(survey.cells)
    shares = risk["untrusted"].sum(["y", "x"]) / len(survey.area.cells)
    return float(np.average(shares, weights=np.diff(survey.layering.edges)))


def unmapped_share(survey: Survey, risk: xr.Dataset) -> float:
    """The share of the site's area, or of its volume, that is greyed out or blank."""
    shares = 1 - risk["mean"].count(["y", "x"]) / len(survey.area.cells)
    if survey.layering is None:
        return float(shares)
    return float(np.average(shares, weights=np.diff(survey.layering.edges)))


def _about_calibration(validation: CrossValidation, sample_count: int) -> Iterator[Phrase]:
    lowest_by_chance = stats.binom.ppf(0.025, sample_count, 0.9) / sample_count
    if validation.coverage < min(lowest_by_chance, 0.87):
        yield Phrase(
            "The 90 % intervals held only {share} of the left-out samples, so the probabilities "
            "are surer than they should be.",
            share=percent(validation.coverage),
        )
    uniformity = stats.kstest(validation.table["pit"].dropna(), "uniform")
    if uniformity.statistic > 0.1 and uniformity.pvalue < 0.01:
        yield Phrase(
            "The samples do not follow the shape of even the best model's distribution, so its "
            "probabilities are rough. See the calibration."
        )


def _about_limit(samples: pd.DataFrame, name: str, limit: float) -> Iterator[Phrase]:
    values = numbers_in(samples, name)
    if undecided := int((non_detects(samples, name) & (values > limit)).sum()):
        yield Phrase(
            "Non-detects whose detection limit is above the limit: {n}. They cannot show whether "
            "it is exceeded, so the probabilities there rest on the assumed distribution.",
            n=undecided,
        )
    if values.min() > 0 and not values.min() / 20 < limit < 50 * values.max():
        yield Phrase("The limit is far from every sample. See that it is in the samples' unit.")


def _about_exceedances(validation: CrossValidation) -> Iterator[Phrase]:
    """Compare the number of left-out samples over the limit with the number expected."""
    table = validation.table.dropna(subset=["p_exceed", "exceeds"])
    chance = table["p_exceed"]
    expected, observed = chance.sum(), table["exceeds"].sum()
    standard_error = np.sqrt((chance * (1 - chance)).sum())
    # The difference must be beyond chance at 1 %, and large enough to matter.
    if abs(observed - expected) > max(2.6 * standard_error, 0.15 * expected, 1.5):
        yield Phrase(
            "Among left-out samples the model expected {expected} over the limit, and {seen} were. "
            "The totals are likely to be off in the same direction.",
            expected=figure(expected, digits=3 if expected > 100 else 2),
            seen=round(observed),
        )


def _about_unused_rows(survey: Survey, name: str) -> Iterator[Phrase]:
    is_unused = exceeds(survey.rows, name, survey.limits[name]) & ~survey.usable(name)
    if no_depth := int((is_unused & (survey.lacking == "depth")).sum()):
        yield Phrase(
            "Samples over the limit that are in no map, for lack of a depth: {n}.", n=no_depth
        )
    if unused := int(is_unused.sum()) - no_depth:
        yield Phrase(
            "Samples over the limit that are in no map, for lack of coordinates or a "
            "covariate: {n}.",
            n=unused,
        )


def _about_non_detects(samples: pd.DataFrame, name: str, mapped: Candidate) -> Iterator[Phrase]:
    share = non_detects(samples, name).mean()
    if share > 0.5:
        yield Phrase(
            "Most samples ({share}) are non-detects, so low concentrations rest on the assumed "
            "distribution.",
            share=percent(share),
        )
    if share > 0 and mapped.takes_non_detects_as_measured:
        yield Phrase(
            "The best model kriges, and takes non-detects as if they had been measured. Where they "
            "are common, its concentrations are too high or too sure."
        )


def _about_low_values(samples: pd.DataFrame, name: str, mapped: Candidate) -> Iterator[Phrase]:
    if negative := int((numbers_in(samples, name) < 0).sum()):
        yield Phrase(
            "Negative values, taken as measured: {n}. If they stand for non-detects or for no "
            "value, write them as such, and run this again.",
            n=negative,
        )
    if mapped.is_default and numbers_in(samples, name).min() == 0:
        yield Phrase(
            "Values of 0 were taken to lie below half the smallest positive value. If they are "
            "non-detects, give their detection limits instead."
        )
    if mapped.shift:
        yield Phrase(
            "Some values are 0 or less, so {shift} was added for the fit and taken off again. If "
            "they are non-detects, give their detection limits instead.",
            shift=figure(mapped.shift),
        )

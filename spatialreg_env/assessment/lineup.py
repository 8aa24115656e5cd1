"""Which models an assessment tries, with what formulas, and which it skips.

A new kind of model needs its name in `KINDS` and a line in `_blueprints`, and its function and
title in `candidates.py`.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely
from geopandas import GeoDataFrame

from spatialreg_env._common import Array
from spatialreg_env._language import Phrase
from spatialreg_env.assessment.candidates import KRIGING_KINDS, MOST_TAKEN_AT_LIMITS, Candidate
from spatialreg_env.assessment.survey import Survey
from spatialreg_env.data.depths import MIDDLE
from spatialreg_env.data.non_detects import censored_sides
from spatialreg_env.data.table import numbers_in
from spatialreg_env.formula.syntax import Name
from spatialreg_env.gp.vecchia.neighbours import USUAL_NEIGHBOURS
from spatialreg_env.space.crs import degrees_per_unit
from spatialreg_env.space.sites import place_codes

# The kinds that users choose from. The kind "mean" is always tried, as the yardstick.
KINDS = ("bayes", "lm", "glm", "glmm", "gam", "gamm", "kriged", "field", "kriging")
# Beyond so many samples, kriging uses only the nearest.
_MOST_SAMPLES_KRIGED_AT_ONCE = 1000
_NEIGHBOURS = 32
# Cross-validation fits a field many times, so it takes neighbours sooner than a single fit would.
_MOST_EXACT_IF_LINEAR, _MOST_EXACT_OTHERWISE = 1000, 300
# Beyond so many sites, only these rivals of the default model are worth their time.
_MOST_SITES_FOR_ALL_RIVALS = 20_000
_RIVALS_AT_ANY_SIZE = {
    ("mean", "normal"),
    ("mean", "lognormal"),
    ("mean", "gamma"),
    ("field", "lognormal"),
}


class _Blueprint(NamedTuple):
    """A model that is tried under each of several families. `terms` are its right-hand side."""

    kind: str
    function: str
    families: list[str]
    terms: list[str]


def shift_for(values: Array) -> float:
    """What to add to zeros, or to a few values just below zero, so that they have logarithms.

    The lowest value then lies about half the smallest positive value above zero.
    """
    lowest = float(values.min())
    positive = values[values > 0]
    if lowest > 0 or len(positive) == 0 or -lowest > np.median(positive) / 2:
        return 0.0
    return float(f"{1.1 * -lowest + positive.min() / 2:.2g}")


def candidates_for(survey: Survey, name: str, kinds: Collection[str]) -> list[Candidate]:
    """The plain mean of a contaminant, and its models of the wanted kinds."""
    samples = survey.samples(name)
    values = numbers_in(samples, name)
    shift = shift_for(values)
    site_count = int(place_codes(shapely.get_coordinates(samples.geometry.array)).max()) + 1
    censored_share = float(censored_sides(samples, name).astype(bool).mean())
    # A field has a value for each depth of each place.
    point_count = site_count if survey.layering is None else len(samples)
    is_large = len(samples) > _MOST_SAMPLES_KRIGED_AT_ONCE

    candidates = [_default(survey, samples, name)] if "bayes" in kinds else []
    for blueprint in _with_depth(_blueprints(survey, samples, site_count), survey, name):
        if blueprint.kind != "mean" and blueprint.kind not in kinds:
            continue
        if values.min() + shift > 0:
            families = blueprint.families
        else:
            # A normal GLM would only repeat the LM.
            families = [] if blueprint.function == "glm" else ["normal"]
        for family in families:
            response = f"log({Name(name)})" if family == "lognormal" else str(Name(name))
            terms = blueprint.terms
            if blueprint.kind == "field":
                is_linear = family in ("normal", "lognormal") and censored_share == 0
                terms = [*terms, _field_term(point_count, is_linear)]
            candidate = Candidate(
                kind=blueprint.kind,
                family=family,
                function=blueprint.function,
                formula=f"{response} ~ {' + '.join(terms) or '1'}",
                shift=0.0 if family == "normal" else shift,
                neighbors=_NEIGHBOURS if is_large and blueprint.kind in KRIGING_KINDS else None,
            )
            skipped = _lacks_groups(blueprint)
            if is_large and "bayes" in kinds:
                skipped = skipped or _is_not_worth_trying(candidate, point_count, censored_share)
            if survey.layering is not None and set(kinds) == set(KINDS):
                skipped = skipped or _is_slow_with_depth(candidate, censored_share)
            candidates.append(replace(candidate, skipped=skipped))
    depth = None if survey.layering is None else survey.layering.argument
    return [replace(candidate, depth=depth) for candidate in candidates]


def _default(survey: Survey, samples: GeoDataFrame, name: str) -> Candidate:
    """Bayesian kriging, which needs no family and no shift."""
    terms = [str(Name(column)) for column in _varying(survey.numbers, samples)]
    terms += [f"C({Name(column)})" for column in _varying(survey.classes, samples)]
    formula = f"{Name(name)} ~ {' + '.join(terms) or '1'}"
    return Candidate("bayes", "learnt", "bayes_krige", formula)


def _varying(columns: Sequence[str], samples: GeoDataFrame) -> list[str]:
    return [column for column in columns if samples[column].nunique() > 1]


def _field_term(site_count: int, is_linear: bool) -> str:
    if site_count <= (_MOST_EXACT_IF_LINEAR if is_linear else _MOST_EXACT_OTHERWISE):
        return "field('exponential')"
    return f"field('exponential', neighbors={USUAL_NEIGHBOURS})"


def _lacks_groups(blueprint: _Blueprint) -> Phrase | None:
    has_groups = any(term.startswith("(1 |") for term in blueprint.terms)
    if blueprint.kind in ("glmm", "gamm") and not has_groups:
        return Phrase("It needs a group, or a covariate of classes.")
    return None


def _is_not_worth_trying(rival: Candidate, site_count: int, censored_share: float) -> Phrase | None:
    """The reason, if there is one, to spare a large survey this rival of the default model."""
    if rival.takes_non_detects_as_measured and censored_share > MOST_TAKEN_AT_LIMITS:
        return Phrase("It would take non-detects or over-range values at their limits.")
    if rival.kind in ("gam", "gamm", "field") and rival.family == "gamma" and censored_share > 0:
        return Phrase("With censored values it is too slow for so many samples.")
    if (
        site_count > _MOST_SITES_FOR_ALL_RIVALS
        and (rival.kind, rival.family) not in _RIVALS_AT_ANY_SIZE
    ):
        return Phrase("It is too slow beyond {most} sites.", most=_MOST_SITES_FOR_ALL_RIVALS)
    return None


def _is_slow_with_depth(rival: Candidate, censored_share: float) -> Phrase | None:
    """Covariances between intervals are dear, so a run of all kinds tries one family of each."""
    if rival.takes_non_detects_as_measured and censored_share > MOST_TAKEN_AT_LIMITS:
        return Phrase("It would take non-detects or over-range values at their limits.")
    is_slow = rival.family != "lognormal" or (rival.kind == "field" and censored_share > 0)
    if rival.kind in ("field", *KRIGING_KINDS) and is_slow:
        return Phrase("With depths it is slow, so it is tried only if models= names its kind.")
    return None


def _blueprints(survey: Survey, samples: GeoDataFrame, site_count: int) -> list[_Blueprint]:
    numbers = _varying(survey.numbers, samples)
    classes = _varying(survey.classes, samples)
    groups = classes if survey.group is None else [*classes, survey.group]

    plane = [str(Name(axis)) for axis in survey.axes]
    surface = _surface(survey.axes, samples, site_count)
    lines = [str(Name(name)) for name in numbers]
    curves = [
        f"s({Name(name)}, k=5)" if samples[name].nunique() >= 10 else str(Name(name))
        for name in numbers
    ]
    factors = [f"C({Name(name)})" for name in classes]
    intercepts = [f"(1 | {Name(name)})" for name in groups]
    # Kriged residuals carry the pattern in space, so their trend has no surface.
    kriged_trend = [*curves, *factors] or plane
    has_curves = curves != lines
    field_trend = [*lines, *factors] or ["1"]

    gaussian = ["normal", "lognormal"]
    skewed = ["lognormal", "gamma"]
    return [
        _Blueprint("mean", "lm", gaussian, []),
        _Blueprint("mean", "glm", ["gamma"], []),
        _Blueprint("lm", "lm", gaussian, [*plane, *lines, *factors]),
        _Blueprint("glm", "glm", ["gamma", "inverse_gaussian"], [*plane, *lines, *factors]),
        _Blueprint("glmm", "glmm", skewed, [*plane, *lines, *intercepts]),
        _Blueprint("gam", "gam", skewed, [surface, *curves, *factors]),
        _Blueprint("gamm", "gamm", skewed, [surface, *curves, *intercepts]),
        _Blueprint("kriged", "gam" if has_curves else "lm", ["lognormal"], kriged_trend),
        _Blueprint("kriged", "gam" if has_curves else "glm", ["gamma"], kriged_trend),
        _Blueprint("field", "glmm", skewed, field_trend),
        _Blueprint("kriging", "krige", gaussian, []),
    ]


def _with_depth(blueprints: list[_Blueprint], survey: Survey, name: str) -> list[_Blueprint]:
    """Each with a trend in depth, if the survey has depths.

    So has the plain mean: a model that beats it has then found a pattern across the ground.
    """
    if survey.layering is None:
        return blueprints
    levels = len(np.unique(survey.layering.depths.middle[survey.usable(name)].round(9)))
    line = [MIDDLE] if levels > 1 else []
    bent = [MIDDLE, f"I({MIDDLE}**2)"] if levels > 2 else line
    curve = [f"s({MIDDLE}, k=5)"] if levels >= 10 else bent
    return [
        blueprint._replace(
            terms=[term for term in blueprint.terms if term != "1"]
            + (curve if blueprint.function in ("gam", "gamm") else bent)
        )
        for blueprint in blueprints
    ]


def _surface(axes: tuple[str, str], samples: GeoDataFrame, site_count: int) -> str:
    """A smooth of both coordinates, whose basis grows with the number of sites."""
    east, north = (str(Name(axis)) for axis in axes)
    if samples.crs is not None and samples.crs.is_geographic:
        # A smooth treats both axes alike, and a degree of longitude is the shorter.
        latitude = samples.geometry.y.mean() * degrees_per_unit(samples.crs)
        east = f"I({np.cos(np.radians(latitude)):.3g} * {east})"
    basis_size = min(max(site_count // 4, 8), 30 + site_count // 30, 150)
    return f"s({east}, {north}, k={basis_size})"

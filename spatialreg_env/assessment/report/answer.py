"""The answer in plain words: how much area, where, and how sure."""

import textwrap

import numpy as np
import pandas as pd
import shapely

from spatialreg_env._common import WIDTH, notes_section
from spatialreg_env._language import figure, percent, say
from spatialreg_env.assessment.caveats import unmapped_share
from spatialreg_env.assessment.findings import Conclusion, Findings
from spatialreg_env.assessment.report.decision import mean_answer
from spatialreg_env.assessment.report.depth_answer import (
    how_deep,
    masses,
    volume_certainty,
    volume_headline,
)
from spatialreg_env.assessment.report.wording import area_of, concentration, depth_range, place
from spatialreg_env.data.non_detects import non_detects
from spatialreg_env.data.table import numbers_in
from spatialreg_env.mapping.exceedance_area import ExceedanceArea
from spatialreg_env.mapping.exceedance_volume import ExceedanceVolume
from spatialreg_env.space.crs import reproject


def summary(findings: Findings) -> str:
    """Each contaminant's answer and caveats, for a terminal."""
    paragraphs = []
    for name, outcome in findings.outcomes.items():
        if isinstance(outcome, str):
            paragraphs.append(textwrap.fill(f"{name} was not assessed. {outcome}", WIDTH))
            continue
        for title, text in answer(outcome):
            paragraphs.append(textwrap.fill(f"{title} {text}".strip(), WIDTH))
        paragraphs.append(notes_section(map(str, outcome.caveats)))
    paragraphs.append(notes_section(map(str, findings.survey.caveats)))
    # Not every terminal has the narrow space that stands between thousands.
    return "\n\n".join(filter(None, paragraphs)).replace("\u202f", " ")


def answer(conclusion: Conclusion) -> list[tuple[str, str]]:
    """Paragraphs, each with a title; the first, which has none, is the headline."""
    limit, area, zones = conclusion.limit, conclusion.area, conclusion.hotspots
    if limit is not None and conclusion.volume is not None and zones is not None:
        return _answer_in_depth(conclusion, limit, conclusion.volume, zones)
    if limit is None or area is None or zones is None:
        return [
            ("", _headline(conclusion, _typical_level(conclusion))),
            (say("Where?"), _where_highest(conclusion)),
            (say("How sure?"), _test_results(conclusion)),
        ]
    headline = say(
        "{name} is expected to exceed {limit} in {share} of the area: about {area} of {total}.",
        name=conclusion.name,
        limit=concentration(conclusion, limit, digits=10),
        share=percent(area.share),
        area=area_of(conclusion, area.share),
        total=area_of(conclusion, share=1),
    )
    return [
        ("", _headline(conclusion, headline)),
        (say("Where?"), _where_exceeded(conclusion, zones)),
        (say("How sure?"), f"{_certainty(conclusion, area)} {_test_results(conclusion)}"),
        mean_answer(conclusion),
        (say("What was measured?"), _measurements(conclusion, limit)),
    ]


def _answer_in_depth(
    conclusion: Conclusion, limit: float, volume: ExceedanceVolume, zones: pd.DataFrame
) -> list[tuple[str, str]]:
    has_masses = conclusion.survey.density is not None
    certainty = volume_certainty(conclusion, volume)
    return [
        ("", _headline(conclusion, volume_headline(conclusion, volume, limit))),
        (say("Where?"), _where_exceeded(conclusion, zones)),
        (say("How deep?"), how_deep(conclusion, volume)),
        *([(say("What mass?"), masses(conclusion, volume))] if has_masses else []),
        (say("How sure?"), f"{certainty} {_test_results(conclusion)}"),
        mean_answer(conclusion),
        (say("What was measured?"), _measurements(conclusion, limit)),
    ]


def _headline(conclusion: Conclusion, finding: str) -> str:
    """A map without a pattern is the first thing to know, and a part left out the last."""
    sentences = [finding]
    if not conclusion.beats_mean and conclusion.survey.layering is not None:
        no_pattern = say(
            "The samples show no clear pattern of {name} across the area: the map does not predict "
            "clearly better than the mean by depth.",
            name=conclusion.name,
        )
        sentences.insert(0, no_pattern)
    elif not conclusion.beats_mean:
        no_pattern = say(
            "The samples show no clear pattern of {name}: the map does not predict clearly better "
            "than the plain mean.",
            name=conclusion.name,
        )
        sentences.insert(0, no_pattern)
    if left_out := unmapped_share(conclusion.survey, conclusion.map):
        share = percent(left_out)
        sentences.append(say("That leaves out the {share} which could not be mapped.", share=share))
    return " ".join(sentences)


def _typical_level(conclusion: Conclusion) -> str:
    mean = conclusion.map["mean"]
    return say(
        "{name} is predicted to average {mean} over the area, from {low} to {high}. No limit was "
        "given.",
        name=conclusion.name,
        mean=concentration(conclusion, conclusion.mean_of("mean")),
        low=figure(float(mean.min())),
        high=concentration(conclusion, float(mean.max())),
    )


def _where_highest(conclusion: Conclusion) -> str:
    if not conclusion.beats_mean:
        return say("The samples cannot tell.")
    mean = conclusion.map["mean"]
    survey = conclusion.survey
    *layer, row, column = np.unravel_index(np.nanargmax(mean.to_numpy()), mean.shape)
    on_map = np.array([[float(mean["x"][column]), float(mean["y"][row])]])
    x, y = reproject(on_map, survey.area.cells.crs, survey.rows.crs)[0]
    spot = place(conclusion, x, y)
    if layer:
        spot = _at_depth(
            conclusion, spot, float(mean["top"][layer[0]]), float(mean["bottom"][layer[0]])
        )
    return say("It is highest near {place}.", place=spot)


def _at_depth(conclusion: Conclusion, spot: str, top: float, bottom: float) -> str:
    return say(
        "{place}, at a depth of {depths}", place=spot, depths=depth_range(conclusion, top, bottom)
    )


def _where_exceeded(conclusion: Conclusion, zones: pd.DataFrame) -> str:
    if not conclusion.beats_mean:
        return say("At any sample over the limit; between the samples, the data cannot tell.")
    sides = {
        "N": say("in the north"),
        "NE": say("in the north-east"),
        "E": say("in the east"),
        "SE": say("in the south-east"),
        "S": say("in the south"),
        "SW": say("in the south-west"),
        "W": say("in the west"),
        "NW": say("in the north-west"),
        "centre": say("in the centre"),
    }
    largest = zones[:3]
    spots = [
        say("{side}, around {place}", side=sides[side], place=place(conclusion, x, y))
        for side, x, y in largest[["side", "x", "y"]].itertuples(index=False)
    ]
    if "top" in zones:
        ends = zip(spots, largest["top"], largest["bottom"], strict=True)
        spots = [_at_depth(conclusion, *spot) for spot in ends]
    areas = [area_of(conclusion, share) for share in largest["share"]]
    if zones["share"].iloc[0] == 0:
        return say(
            "Nowhere is exceeding more likely than not. The chance is highest, at {chance}, "
            "{spot}.",
            chance=percent(zones["p_exceed"].iloc[0]),
            spot=spots[0],
        )
    if len(zones) == 1:
        return say(
            "Exceeding is more likely than not in one zone of {area}, {spot}.",
            area=areas[0],
            spot=spots[0],
        )
    return say(
        "Exceeding is more likely than not in {n} zones, of {area} in all. The largest: {zones}.",
        n=len(zones),
        area=area_of(conclusion, zones["share"].sum()),
        zones="; ".join(f"{area} {spot}" for area, spot in zip(areas, spots, strict=True)),
    )


def _certainty(conclusion: Conclusion, area: ExceedanceArea) -> str:
    chance = conclusion.map["p_exceed"]
    cells = int(chance.count())
    return say(
        "With 90 % probability, that area lies between {lower} and {upper}. Exceeding is very "
        "likely (over 90 %) in {likely} of the map, very unlikely (under 10 %) in {unlikely}, and "
        "in doubt in the rest.",
        lower=area_of(conclusion, area.lower / area.total),
        upper=area_of(conclusion, area.upper / area.total),
        likely=percent(int((chance > 0.9).sum()) / cells),
        unlikely=percent(int((chance < 0.1).sum()) / cells),
    )


def _test_results(conclusion: Conclusion) -> str:
    scores = conclusion.comparison.iloc[0]
    coverage = say(
        "In a test on samples that the model had not seen, its 90 % intervals held {share} of "
        "them.",
        share=percent(scores["cv_coverage"]),
    )
    if not conclusion.beats_mean:
        return coverage
    if conclusion.survey.layering is not None:
        gain = say(
            "Its errors were {gain} smaller than those of the mean by depth.",
            gain=percent(scores["gain"]),
        )
        return f"{coverage} {gain}"
    gain = say(
        "Its errors were {gain} smaller than those of the plain mean.", gain=percent(scores["gain"])
    )
    return f"{coverage} {gain}"


def _measurements(conclusion: Conclusion, limit: float) -> str:
    """What the samples themselves show, inside the area and outside it."""
    survey, name = conclusion.survey, conclusion.name
    rows = survey.rows
    rows = rows[rows[name].notna().to_numpy() & rows.geometry.notna().to_numpy()]
    # A sample within one cell of the outline counts as inside.
    widened = survey.area.outline.iloc[0].buffer(conclusion.cell_side)
    inside = shapely.intersects_xy(widened, *survey.area.on_map(rows).T)
    detected = np.where(non_detects(rows, name), -np.inf, numbers_in(rows, name))
    exceeds = detected > limit

    sentences = [
        say(
            "Samples in the area that are over the limit: {over} of {n}.",
            over=int(exceeds[inside].sum()),
            n=int(inside.sum()),
        )
    ]
    if np.isfinite(detected[inside]).any():
        highest = concentration(conclusion, detected[inside].max(), digits=6)
        sentences.append(say("The highest has {highest}.", highest=highest))
    if not inside.all():
        outside = exceeds[~inside]
        sentences.append(say("Outside it: {over} of {n}.", over=int(outside.sum()), n=len(outside)))
    if over_range := survey.over_range(name):
        sentences.append(
            say("Results over the method's range, which may all be higher: {n}.", n=over_range)
        )
    return " ".join(sentences)

"""What follows the verdict, in plain words: where, how deep, what to clean up, and how sure."""

import textwrap

import numpy as np
import pandas as pd

from spatialreg_env._common import WIDTH, notes_section
from spatialreg_env._language import percent, say
from spatialreg_env.assessment.findings import Conclusion, Findings
from spatialreg_env.assessment.report import notes
from spatialreg_env.assessment.report.decision import outline_answer
from spatialreg_env.assessment.report.depth_answer import how_deep, masses
from spatialreg_env.assessment.report.measurements import measurements_of_failed
from spatialreg_env.assessment.report.verdict import verdict_of
from spatialreg_env.assessment.report.wording import (
    Paragraph,
    area_of,
    depth_range,
    estimate,
    place,
)
from spatialreg_env.space.crs import reproject


def summary(findings: Findings) -> str:
    """The verdicts, then the details and the lesser notes, for a terminal."""
    blocks = []
    for conclusion in findings.conclusions:
        headline, figures, cautions = verdict_of(conclusion)
        blocks += [_filled(headline), *(_filled(*figure) for figure in figures)]
        blocks.append(notes_section(cautions))
    for name, cause in findings.failures.items():
        samples = measurements_of_failed(findings, name)
        blocks.append(_filled(f"{name} was not assessed.", cause, samples))
    blocks.append(notes_section(notes.decisive(findings.survey.caveats)))
    for conclusion in findings.conclusions:
        if len(findings.outcomes) > 1:
            blocks.append(f"More about {conclusion.name}:")
        blocks += [_filled(*paragraph) for paragraph in details(conclusion)]
        blocks.append(notes_section(notes.background(conclusion.caveats)))
    blocks.append(notes_section(notes.background(findings.survey.caveats)))
    # Not every terminal has the narrow space that stands between thousands.
    return "\n\n".join(filter(None, blocks)).replace("\u202f", " ")


def _filled(*texts: str) -> str:
    return textwrap.fill(" ".join(texts).replace(" %", "\u202f%"), WIDTH)


def details(conclusion: Conclusion) -> list[Paragraph]:
    """The questions that the verdict leaves open, and their answers."""
    certainty = (say("How sure?"), _test_results(conclusion))
    if conclusion.hotspots is None:
        return [(say("Where?"), _where_highest(conclusion)), certainty]
    paragraphs = [(say("Where?"), _where_exceeded(conclusion, conclusion.hotspots))]
    if (volume := conclusion.volume) is not None:
        paragraphs.append((say("How deep?"), how_deep(conclusion, volume)))
        if conclusion.survey.density is not None:
            paragraphs.append((say("What mass?"), masses(conclusion, volume)))
    return [*paragraphs, (say("What to clean up?"), outline_answer(conclusion)), certainty]


def _where_highest(conclusion: Conclusion) -> str:
    if not conclusion.beats_mean:
        return say("The samples show no clear pattern, so the map cannot tell.")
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
    return say(
        "The predicted concentration runs from {low} to {high}, and is highest near {place}.",
        low=estimate(conclusion, float(mean.min())),
        high=estimate(conclusion, float(mean.max())),
        place=spot,
    )


def _at_depth(conclusion: Conclusion, spot: str, top: float, bottom: float) -> str:
    return say(
        "{place}, at a depth of {depths}", place=spot, depths=depth_range(conclusion, top, bottom)
    )


def _where_exceeded(conclusion: Conclusion, patches: pd.DataFrame) -> str:
    if not conclusion.beats_mean:
        return say("The samples show no clear pattern, so the map cannot tell.")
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
    largest = patches[:3]
    spots = [
        say("{side}, around {place}", side=sides[side], place=place(conclusion, x, y))
        for side, x, y in largest[["side", "x", "y"]].itertuples(index=False)
    ]
    if "top" in patches:
        ends = zip(spots, largest["top"], largest["bottom"], strict=True)
        spots = [_at_depth(conclusion, *spot) for spot in ends]
    areas = [area_of(conclusion, share) for share in largest["share"]]
    if patches["share"].iloc[0] == 0:
        return say(
            "Nowhere is exceeding more likely than not. The chance is highest, at {chance}, "
            "{spot}.",
            chance=percent(patches["p_exceed"].iloc[0]),
            spot=spots[0],
        )
    if len(patches) == 1:
        return say(
            "Exceeding is more likely than not in one patch of {area}, {spot}.",
            area=areas[0],
            spot=spots[0],
        )
    return say(
        "Exceeding is more likely than not in {n} patches, of {area} in all. The largest: "
        "{patches}.",
        n=len(patches),
        area=area_of(conclusion, patches["share"].sum()),
        patches="; ".join(f"{area} {spot}" for area, spot in zip(areas, spots, strict=True)),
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

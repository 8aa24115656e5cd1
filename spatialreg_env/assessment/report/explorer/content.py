"""Everything that the map shows, as plain lists and dictionaries."""

import math

import numpy as np
import shapely

from spatialreg_env._language import figure, say
from spatialreg_env.assessment.findings import Conclusion, Findings
from spatialreg_env.assessment.report.explorer import scales
from spatialreg_env.assessment.report.explorer.cells import Cells
from spatialreg_env.assessment.report.explorer.marks import sample_marks, site_marks
from spatialreg_env.assessment.report.explorer.plane import Plane, simplified
from spatialreg_env.assessment.report.explorer.words import script_words
from spatialreg_env.assessment.report.wording import coordinates, depth_range, is_in_degrees
from spatialreg_env.data.rows import is_synthetic
from spatialreg_env.data.table import numbers_in
from spatialreg_env.plot.colours import GREY
from spatialreg_env.plot.style import ALERT, INK, ZONE_COLOURS

# These bound the size of the page. The contaminants share each of them.
MOST_CELLS, MOST_SAMPLES, MOST_CORNERS = 80_000, 10_000, 60_000


def content(findings: Findings) -> dict[str, object]:
    """What `main.js` reads, in the language that is being spoken."""
    survey, conclusions = findings.survey, findings.conclusions
    outline = survey.area.outline.iloc[0]
    plane = Plane.around(outline, survey.area.cells.crs)
    zones = {} if survey.zones is None else dict(survey.zones.items())
    (outline, *zone_shapes), is_simplified = simplified([outline, *zones.values()], MOST_CORNERS)
    notes = [say("Boundaries are simplified here.")] if is_simplified else []
    if not plane.is_true_throughout:
        notes.append(say("The scale bar and north are true at the middle of the site."))
    _, _, decimals = coordinates(conclusions[0], 0, 0)[0].partition(".")
    return {
        "words": script_words(is_in_degrees(survey.rows.crs)),
        "isSynthetic": is_synthetic(survey.rows),
        "colours": {"ink": INK, "alert": ALERT, "grey": GREY, **ZONE_COLOURS},
        "palettes": {"chance": scales.palette("p_exceed"), "mean": scales.palette("mean")},
        "ground": {"length": plane.length, "unit": plane.unit, "hasNorth": plane.has_north},
        "decimals": len(decimals),
        "boundary": plane.rings(outline),
        "zones": [
            {"name": name, "rings": plane.rings(shape)}
            for name, shape in zip(zones, zone_shapes, strict=True)
        ],
        "sites": site_marks(conclusions[0], findings.plan.sites, plane),
        "notes": notes,
        "contaminants": [_contaminant(one, plane, len(conclusions)) for one in conclusions],
    }


def _contaminant(conclusion: Conclusion, plane: Plane, sharers: int) -> dict[str, object]:
    name, limit, risk = conclusion.name, conclusion.limit, conclusion.map
    values = numbers_in(conclusion.survey.samples(name), name)
    lowest_limit = scales.lowest_limit(values, limit)
    cells = Cells.of(conclusion, lowest_limit, MOST_CELLS // sharers)
    samples = sample_marks(conclusion, plane, MOST_SAMPLES // sharers)
    outlines, is_simplified = _outlines(conclusion, plane, MOST_CORNERS // sharers)
    notes = _notes(conclusion, cells, len(samples), len(values))
    if is_simplified:
        notes.append(say("The outlines are simplified here. Their files have them in full."))
    has_depth = "depth" in risk.dims
    return {
        "name": name,
        "unit": risk.attrs.get("unit", ""),
        "limit": None if limit is None else float(limit),
        "lowestLimit": lowest_limit,
        "stops": scales.slider_stops(values, limit, lowest_limit),
        "scale": scales.concentration_scale(risk["mean"].to_numpy()),
        "layers": [depth_range(conclusion, *ends) for ends in _layer_ends(conclusion)],
        "depthUnit": risk["depth"].attrs.get("units", "") if has_depth else "",
        "cells": cells.for_browser(plane),
        "samples": samples,
        "outlines": outlines,
        "notes": notes,
    }


def _layer_ends(conclusion: Conclusion) -> list[tuple[float, float]]:
    risk = conclusion.map
    if "depth" not in risk.dims:
        return []
    return list(zip(risk["top"].to_numpy(), risk["bottom"].to_numpy(), strict=True))


def _outlines(
    conclusion: Conclusion, plane: Plane, most_corners: int
) -> tuple[list[dict[str, object]], bool]:
    """For each layer from the top, the rings of each kind of ground; and whether they were
    simplified.
    """
    outlines = conclusion.outlines
    if outlines is None:
        return [], False
    shapes, is_simplified = simplified(list(outlines.geometry), most_corners)
    tops = outlines["top"] if "top" in outlines else np.zeros(len(outlines))
    by_top: dict[float, dict[str, object]] = {top: {} for top in sorted(tops)}
    for top, zone, shape in zip(tops, outlines["zone"], shapes, strict=True):
        by_top[top][zone] = [] if shapely.is_empty(shape) else plane.rings(shape)
    return list(by_top.values()), is_simplified


def _notes(conclusion: Conclusion, cells: Cells, drawn: int, used: int) -> list[str]:
    """What a reader must know about how this contaminant is shown."""
    notes = []
    if not conclusion.beats_mean:
        notes.append(
            say("No model predicts clearly better than the plain mean, so ignore the pattern.")
        )
    if cells.squares.stride > 1:
        notes.append(
            say(
                "To keep this page small, each square shows the highest of {n} by {n} cells, and "
                "is grey if any of them is. The GeoTIFF files have every cell.",
                n=cells.squares.stride,
            )
        )
    if drawn < used:
        notes.append(
            say(
                "Only {drawn} of the {used} samples are drawn: the highest, and an even share of "
                "the rest. The model used them all.",
                drawn=figure(drawn, digits=9),
                used=figure(used, digits=9),
            )
        )
    notes.append(
        say(
            "At a limit that you choose, the chance is interpolated between the model's own. In a "
            "spot check, the largest error was {error} percentage points.",
            error=figure(max(math.ceil(1000 * cells.ladder.error), 1) / 10),
        )
    )
    return notes

"""What the verdict says of the samples themselves."""

import contextlib
from collections.abc import Iterator

import pandas as pd

from spatialreg_env._language import say
from spatialreg_env.assessment.findings import Findings
from spatialreg_env.assessment.measured import exceeds, lie_in, site_shape
from spatialreg_env.assessment.report.wording import measured
from spatialreg_env.assessment.survey import Survey
from spatialreg_env.data.non_detects import non_detects, over_range
from spatialreg_env.data.table import numbers_in
from spatialreg_env.errors import DataError


def measurements_of_failed(findings: Findings, name: str) -> str:
    """What the samples show of a contaminant that has no map, unless their flags are at fault."""
    with contextlib.suppress(DataError):
        return measurements(findings.survey, name, findings.conclusions[0].cell_side)
    return ""


def measurements(survey: Survey, name: str, cell_side: float) -> str:
    """What the samples themselves show, on the site and outside it."""
    rows = survey.rows
    has_result = rows[name].notna().to_numpy() & rows.geometry.notna().to_numpy()
    on_site = lie_in(survey, site_shape(survey, cell_side))
    inside, outside = rows[has_result & on_site], rows[has_result & ~on_site]
    if name not in survey.limits:
        return " ".join(
            [say("Samples on the site: {n}.", n=len(inside)), *_highest(survey, inside, name)]
        )
    over, over_outside = (
        exceeds(part, name, survey.limits[name]).sum() for part in (inside, outside)
    )
    sentences = [
        say(
            "Samples on the site that are over the limit: {over} of {n}.", over=over, n=len(inside)
        ),
        *_highest(survey, inside, name),
    ]
    if len(outside):
        sentences.append(say("Outside it: {over} of {n}.", over=over_outside, n=len(outside)))
    return " ".join(sentences)


def _highest(survey: Survey, rows: pd.DataFrame, name: str) -> Iterator[str]:
    values, is_detected = numbers_in(rows, name), ~non_detects(rows, name)
    if is_detected.any():
        highest = measured(survey, name, values[is_detected].max())
        if over_range(rows, name).any():
            yield say("The highest has at least {highest}.", highest=highest)
        else:
            yield say("The highest has {highest}.", highest=highest)
    elif len(rows):
        highest = measured(survey, name, values.max())
        yield say("All are non-detects, at detection limits of up to {highest}.", highest=highest)

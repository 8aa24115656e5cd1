"""The report as one HTML page that needs nothing else."""

import datetime
from collections.abc import Sequence
from importlib import resources
from typing import Any

import jinja2
import numpy as np

from spatialreg_env import __version__
from spatialreg_env._language import figure, percent, say, speaking
from spatialreg_env.assessment.report import figures, tables
from spatialreg_env.assessment.report.answer import answer, model_name
from spatialreg_env.assessment.result import Assessment, Reportable
from spatialreg_env.data.rows import is_synthetic
from spatialreg_env.space.crs import linear_unit


def render(report: Reportable, language: str, files: Sequence[str], preface: str = "") -> str:
    """The page. `files` are those written beside it, and a `preface` marks a demonstration."""
    source = (resources.files(__package__) / "template.html").read_text("utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    outcomes, survey = report._outcomes, report._survey
    results = [own for own in outcomes.values() if isinstance(own, Assessment)]
    with speaking(language):
        return environment.from_string(source).render(
            say=say,
            language=language,
            version=__version__,
            date=datetime.date.today().isoformat(),
            names=", ".join(outcomes),
            preface=preface,
            source=report._recipe.source,
            is_synthetic=is_synthetic(survey.rows),
            caveats=survey.caveats,
            parts=list(map(_part, results)),
            failed={name: own for name, own in outcomes.items() if isinstance(own, str)},
            reading=survey.rows.attrs.get("notes", []),
            frame=_frame(results[0]),
            site_map=figures.next_sites(results[0], report.next_sites),
            site_list=tables.site_list(results[0], report.next_sites),
            site_count=len(report.next_sites),
            has_limit=any(own.limit is not None for own in results),
            site_crs=_crs_name(report.next_sites.crs),
            script="\n".join(report._recipe.lines(language)),
            files=files,
        )


def _part(result: Assessment) -> dict[str, Any]:
    table, others = tables.comparison(result)
    return {
        "name": result.value,
        "answer": answer(result),
        "caveats": result._caveats,
        "has_unit": "unit" in result.map.attrs,
        "maps": figures.maps(result),
        "model": model_name(result._best.candidate),
        "code": result._best.candidate.code(),
        "folds": result.validation.table["fold"].nunique(),
        "comparison": table,
        "others": others,
        "calibration": figures.calibration(result),
        "diagnostics": figures.diagnostics(result),
        "exploration": tables.exploration(result),
        "surprises": tables.surprises(result),
        "accounting": tables.accounting(result),
        "has_non_detects": result._exploration["non_detects"] > 0,
        "remarks": result._remarks,
        "plan": _plan(result),
        "precision": figures.precision(result),
    }


def _plan(result: Assessment) -> str:
    size = result.sample_size
    needed = size.needed.loc[result.value]
    at_random, spread = (
        say("over 20 000") if np.isnan(n) else figure(n, 9)
        for n in needed[["mean_random", "mean_spread"]]
    )
    return say(
        "To know the area's mean of {name} within ±{precision}, with 95 % confidence, a new survey "
        "needs {spread} samples spread evenly, or {random} at random. For that mean, the present "
        "{n} samples are worth about {effective} independent ones; that number does not promise an "
        "equally good map.",
        name=result.value,
        precision=percent(size._targets["mean_random"].iloc[0]),
        spread=spread,
        random=at_random,
        n=figure(result._exploration["samples"], 9),
        effective=figure(size.n, 9),
    )


def _crs_name(crs: Any) -> str:
    if crs is None:
        return say("the samples' own coordinates")
    if code := crs.to_epsg():
        return f"{crs.name} (EPSG:{code})"
    return str(crs.coordinate_operation.method_name if crs.coordinate_operation else crs.name)


def _frame(result: Assessment) -> str:
    crs = result._survey.area.cells.crs
    cell = figure(result.map.rio.transform().a, 6) + ("" if crs is None else f" {linear_unit(crs)}")
    return say("Cells of {cell}, in {crs}.", cell=cell, crs=_crs_name(crs))

"""The report as one HTML page that needs nothing else."""

import datetime
from collections.abc import Sequence
from importlib import resources

import jinja2
import numpy as np

from spatialreg_env._language import Phrase, figure, percent, say, speaking
from spatialreg_env._version import __version__
from spatialreg_env.assessment.findings import Conclusion, Findings
from spatialreg_env.assessment.report import (
    decision,
    depth_answer,
    depth_figures,
    figures,
    notes,
    tables,
)
from spatialreg_env.assessment.report.answer import details
from spatialreg_env.assessment.report.explorer.fragment import explorer
from spatialreg_env.assessment.report.measurements import measurements_of_failed
from spatialreg_env.assessment.report.verdict import Verdict, verdict_of
from spatialreg_env.assessment.report.wording import crs_name, message_text
from spatialreg_env.data.rows import is_synthetic
from spatialreg_env.space.crs import linear_unit


def render(
    findings: Findings, language: str, files: Sequence[str], preface: str | Phrase = ""
) -> str:
    """The page. `files` are those written beside it, and a `preface` marks a demonstration."""
    template = (resources.files(__package__) / "template.html").read_text("utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["message"] = message_text
    survey, conclusions, sites = findings.survey, findings.conclusions, findings.plan.sites
    with speaking(language):
        verdicts, shared_cautions = _verdicts(conclusions)
        return environment.from_string(template).render(
            say=say,
            language=language,
            version=__version__,
            date=datetime.date.today().isoformat(),
            names=", ".join(findings.outcomes),
            preface=preface,
            source=findings.recipe.source,
            is_synthetic=is_synthetic(survey.rows),
            cautions_of_site=[*shared_cautions, *notes.about_the_site(survey.caveats)],
            background=notes.background(survey.caveats),
            has_depth=survey.layering is not None,
            has_cores=survey.has_cores,
            parts=list(map(_part, conclusions, verdicts)),
            failed=[
                (name, cause, measurements_of_failed(findings, name))
                for name, cause in findings.failures.items()
            ],
            reading=survey.rows.attrs.get("notes", []),
            explorer=explorer(findings),
            frame=_map_frame(conclusions[0]),
            site_map=figures.next_sites(conclusions[0], sites),
            site_list=tables.site_list(conclusions[0], sites),
            site_rule=findings.plan.rule,
            site_count=len(sites),
            has_limit=any(conclusion.limit is not None for conclusion in conclusions),
            site_crs=crs_name(sites.crs),
            script=findings.recipe.script(language),
            files=files,
        )


def _verdicts(conclusions: Sequence[Conclusion]) -> tuple[list[Verdict], list[str]]:
    """The verdicts, and apart from them the cautions that all of several have in common."""
    verdicts = [verdict_of(conclusion) for conclusion in conclusions]
    if len(verdicts) == 1:
        return verdicts, []
    shared = [
        text for text in verdicts[0].cautions if all(text in other.cautions for other in verdicts)
    ]
    return [
        Verdict(headline, paragraphs, [text for text in cautions if text not in shared])
        for headline, paragraphs, cautions in verdicts
    ], shared


def _part(conclusion: Conclusion, verdict: Verdict) -> dict[str, object]:
    """What the template shows of one contaminant."""
    best = conclusion.best
    return {
        "name": conclusion.name,
        "verdict": verdict,
        "details": details(conclusion),
        "background": notes.background(conclusion.caveats),
        "has_limit": conclusion.limit is not None,
        "layers": depth_answer.by_layer(conclusion),
        "maps": [*figures.maps(conclusion), *depth_figures.section(conclusion)],
        "decision": decision.section(conclusion),
        "outline_map": figures.outlines(conclusion),
        "model": best.candidate.label,
        "is_default": best.candidate.is_default,
        "code": best.candidate.code(),
        "folds": best.validation.table["fold"].nunique(),
        "comparison": tables.comparison(conclusion),
        "unscored": tables.unscored(conclusion),
        "calibration": [*figures.calibration(conclusion), *depth_figures.worst_core(conclusion)],
        "diagnostics": [*figures.diagnostics(conclusion), *depth_figures.profile(conclusion)],
        "exploration": tables.exploration(conclusion),
        "surprises": tables.surprises(conclusion),
        "accounting": tables.accounting(conclusion),
        "has_non_detects": conclusion.exploration["non_detects"] > 0,
        "remarks": conclusion.remarks,
        "plan": _sampling_plan(conclusion),
        "precision": figures.precision(conclusion),
    }


def _sampling_plan(conclusion: Conclusion) -> str:
    needed = conclusion.sample_size.needed.loc[conclusion.name]
    fields = {
        "name": conclusion.name,
        "precision": percent(conclusion.precision),
        "spread": _sample_count(needed["mean_spread"]),
        "random": _sample_count(needed["mean_random"]),
        "effective": _sample_count(conclusion.sample_size.n_equivalent[conclusion.name]),
    }
    if conclusion.survey.has_cores:
        return say(
            "To know the mean of {name} over the site and the cored depth within ±{precision}, "
            "with 95 % confidence, a new survey needs {spread} cores spread evenly, or {random} at "
            "random, each sampled as these were. For that mean, the present {n} cores are worth "
            "about {effective} taken at random; that number does not promise an equally good map.",
            n=_sample_count(conclusion.survey.samples(conclusion.name).geometry.nunique()),
            **fields,
        )
    return say(
        "To know the site's mean of {name} within ±{precision}, with 95 % confidence, a new survey "
        "needs {spread} samples spread evenly, or {random} at random. For that mean, the present "
        "{n} samples are worth about {effective} taken at random; that number does not promise an "
        "equally good map.",
        n=_sample_count(conclusion.exploration["samples"]),
        **fields,
    )


def _sample_count(samples: float) -> str:
    """A number of samples in full. NaN stands for a target that is out of reach."""
    return say("over 20 000") if np.isnan(samples) else figure(samples, digits=9)


def _map_frame(conclusion: Conclusion) -> str:
    crs = conclusion.survey.area.cells.crs
    unit = "" if crs is None else f" {linear_unit(crs)}"
    cell = f"{figure(conclusion.cell_side, digits=6)}{unit}"
    return say("Cells of {cell}, in {crs}.", cell=cell, crs=crs_name(crs))

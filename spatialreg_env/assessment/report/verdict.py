"""What a report opens with: the verdict, its three figures, and what could overturn it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialreg_env._common import unwrap
from spatialreg_env._language import percent, say
from spatialreg_env.assessment.caveats import unmapped_share
from spatialreg_env.assessment.findings import Conclusion
from spatialreg_env.assessment.measured import exceeds, lie_in, site_shape
from spatialreg_env.assessment.outlines import doubts_about_clean
from spatialreg_env.assessment.report import notes
from spatialreg_env.assessment.report.depth_answer import (
    is_open_below,
    layers_over_on_average,
    volume_over,
)
from spatialreg_env.assessment.report.measurements import measurements
from spatialreg_env.assessment.report.wording import (
    Paragraph,
    area_of,
    depth_range,
    estimate,
    gap_width,
    limit_of,
    whole_of,
)
from spatialreg_env.data.non_detects import over_range
from spatialreg_env.data.table import numbers_in
from spatialreg_env.errors import some

# A site is not called under a limit if single samples would exceed it in a greater share of it.
_MOST_OVER_IF_CLEAN = 0.01


class Verdict(NamedTuple):
    """The `headline`, the `figures` behind it, and the `cautions` that could change it."""

    headline: str
    figures: list[Paragraph]
    cautions: list[str]


def verdict_of(conclusion: Conclusion) -> Verdict:
    """That of one contaminant, in the reader's language."""
    survey, name = conclusion.survey, conclusion.name
    cautions = [*notes.decisive(conclusion.caveats), *_cautions(conclusion)]
    mean = (say("What is the mean?"), " ".join(_mean(conclusion)))
    samples = (say("What was measured?"), measurements(survey, name, conclusion.cell_side))
    if conclusion.limit is None:
        headline = say("No limit was given for {name}, so there is no verdict.", name=name)
        return Verdict(_qualified(conclusion, headline), [mean, samples], cautions)
    if _is_shown_clean(conclusion):
        headline = say(
            "The samples and the model put the whole site under the limit of {limit} for {name}.",
            name=name,
            limit=limit_of(conclusion),
        )
        headline = _qualified(conclusion, headline)
    else:
        headline = f"{_qualified(conclusion, _about_places(conclusion))} {_about_mean(conclusion)}"
    return Verdict(headline, [(say("How much?"), _extent(conclusion)), mean, samples], cautions)


def _qualified(conclusion: Conclusion, sentence: str) -> str:
    """That a map has no pattern belongs in the first sentence."""
    if conclusion.beats_mean:
        return sentence
    finding = sentence.removesuffix(".")
    return say("{finding}; the map is not clearly better than the plain mean.", finding=finding)


def _has_sample_over(conclusion: Conclusion) -> bool:
    survey, name = conclusion.survey, conclusion.name
    on_site = lie_in(survey, site_shape(survey, conclusion.cell_side))
    return bool(exceeds(survey.rows, name, survey.limits[name])[on_site].any())


def _is_shown_clean(conclusion: Conclusion) -> bool:
    """Whether the samples, the map, the mean and the outlines all put the site under the limit."""
    survey, name, outlines = conclusion.survey, conclusion.name, conclusion.outlines
    extent = conclusion.area or conclusion.volume
    if extent is None or outlines is None or extent.share > _MOST_OVER_IF_CLEAN:
        return False
    # This counts detection limits over the limit too, and samples that may be on the site.
    may_be_over = (numbers_in(survey.rows, name) > survey.limits[name]) | over_range(
        survey.rows, name
    )
    may_be_on_site = lie_in(survey, site_shape(survey, conclusion.cell_side)) | (
        survey.lacking == "coordinates"
    )
    return bool(
        not (may_be_over & may_be_on_site).any()
        and conclusion.means.table["model_verdict"].iloc[0] == "under"
        and outlines.loc[outlines["zone"] != "clean", "area"].sum() == 0
    )


def _about_places(conclusion: Conclusion) -> str:
    extent = conclusion.area or conclusion.volume
    assert extent is not None
    fields = {"name": conclusion.name, "limit": limit_of(conclusion)}
    mapped = 1 - unmapped_share(conclusion.survey, conclusion.map)
    if not _has_sample_over(conclusion):
        return say(
            "No sample on the site is known to exceed the limit of {limit} for {name}, but the "
            "whole site is not shown to be under it.",
            **fields,
        )
    if mapped * extent.lower > extent.total / 2:
        return say("Most of the site is over the limit of {limit} for {name}.", **fields)
    return say("Part of the site is over the limit of {limit} for {name}.", **fields)


def _about_mean(conclusion: Conclusion) -> str:
    site = conclusion.means.table.iloc[0]
    if {site["model_verdict"], site["classical_verdict"]} == {"under", "over"}:
        return say("The two methods contradict each other about the site's mean.")
    sentence = {
        "under": say("The site's mean is under the limit."),
        "over": say("The site's mean is over the limit."),
        "uncertain": say("The site's mean may be over the limit."),
    }[site["model_verdict"]]
    if (
        site["model_verdict"] != "over"
        and (conclusion.means.table["model_verdict"] == "over").any()
    ):
        return f"{sentence} {say('The mean of at least one zone is over it.')}"
    return sentence


def _extent(conclusion: Conclusion) -> str:
    if conclusion.volume is not None:
        text = volume_over(conclusion, conclusion.volume)
    else:
        area = conclusion.area
        assert area is not None
        text = say(
            "{name} is expected to exceed {limit} in {share} of {whole}: {area} of {total} "
            "(90 % interval: {lower} to {upper}).",
            name=conclusion.name,
            limit=limit_of(conclusion),
            share=percent(area.share),
            whole=whole_of(conclusion),
            area=area_of(conclusion, area.share),
            total=area_of(conclusion, share=1),
            lower=area_of(conclusion, area.lower / area.total),
            upper=area_of(conclusion, area.upper / area.total),
        )
    if left_out := unmapped_share(conclusion.survey, conclusion.map):
        share = percent(left_out)
        text += " " + say(
            "That leaves out the {share} of the site which could not be mapped.", share=share
        )
    return text


def _mean(conclusion: Conclusion) -> Iterator[str]:
    table = conclusion.means.table
    site = table.iloc[0]
    fields = {
        "whole": whole_of(conclusion),
        "mean": estimate(conclusion, site["model_mean"]),
        "upper": estimate(conclusion, site["model_ucl"]),
    }
    if (layering := conclusion.survey.layering) is None:
        yield say(
            "The model puts the mean of {whole} at {mean}, with a 95 % upper confidence limit of "
            "{upper}.",
            **fields,
        )
    else:
        yield say(
            "The model puts the mean of {whole}, over a depth of {depths}, at {mean}, with a 95 % "
            "upper confidence limit of {upper}.",
            depths=depth_range(conclusion, layering.edges[0], layering.edges[-1]),
            **fields,
        )
    if conclusion.limit is None:
        return
    if site["model_verdict"] == "uncertain" and site["model_ucl"] <= conclusion.limit:
        yield (
            say("The results over the method's range may raise it.")
            if conclusion.survey.over_range(conclusion.name)
            else say("The ground that is not mapped may raise it.")
        )
    if site["model_verdict"] != site["classical_verdict"]:
        yield from _classical(conclusion, site)
    yield from _zones(table["model_verdict"].iloc[1:])


def _classical(conclusion: Conclusion, site: pd.Series) -> Iterator[str]:
    if np.isnan(site["classical_ucl"]):
        return
    yield say(
        "The classical method, which ignores where the samples lie, gives {mean} and {upper}, and "
        "{outcome}.",
        mean=estimate(conclusion, site["classical_mean"]),
        upper=estimate(conclusion, site["classical_ucl"]),
        outcome={
            "under": say("puts the mean under the limit"),
            "over": say("puts the mean over the limit"),
            "uncertain": say("cannot tell whether the mean is under the limit"),
        }[site["classical_verdict"]],
    )


def _zones(verdicts: pd.Series) -> Iterator[str]:
    def named(verdict: str) -> str:
        names = verdicts.index[verdicts == verdict]
        return f"{len(names)} ({some(names, 4)})" if len(names) else "0"

    if len(verdicts):
        yield say(
            "Zones whose mean the model puts over the limit: {over}; in doubt: {uncertain}; under "
            "it: {under}.",
            **{verdict: named(verdict) for verdict in ("over", "uncertain", "under")},
        )


def _cautions(conclusion: Conclusion) -> Iterator[str]:
    """Those that follow from the decision's figures, and so are not among the caveats."""
    if conclusion.limit is None:
        return
    if "unit" not in conclusion.map.attrs:
        yield say("The data state no unit, so the limit was taken to be in that of the samples.")
    if conclusion.volume is not None and is_open_below(conclusion.volume):
        yield say("The deepest layer is not clean, so there may be more beneath it.")
    verdicts = conclusion.means.table["model_verdict"]
    if verdicts.iloc[0] != "over" and (layers := layers_over_on_average(conclusion)):
        yield say(
            "The predicted mean is over the limit in these layers, which cleaner ones dilute: "
            "{layers}.",
            layers="; ".join(layers),
        )
    if (verdicts == "under").any() and unwrap(conclusion.best.fit).area_doubts():
        yield say(
            "The mapped model is too sure of means, so its upper confidence limit may be too low."
        )
    assert conclusion.outlines is not None
    yield from map(
        str,
        doubts_about_clean(
            conclusion.survey, conclusion.name, conclusion.best, conclusion.map, conclusion.outlines
        ),
    )
    if not _has_sample_over(conclusion):
        yield say(
            "A round hot spot up to {largest} across could lie between the samples, unseen.",
            largest=gap_width(conclusion, "largest_radius"),
        )

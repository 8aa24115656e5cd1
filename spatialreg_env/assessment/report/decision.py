"""What a decision rests on, in words and tables: the means, the outlines and the survey's gaps."""

from matplotlib.figure import Figure

from spatialreg_env._common import unwrap
from spatialreg_env._language import figure, percent, say
from spatialreg_env.assessment.findings import Conclusion
from spatialreg_env.assessment.report.figures import Picture, picture_of
from spatialreg_env.assessment.report.tables import PageTable
from spatialreg_env.assessment.report.wording import (
    concentration,
    depth_range,
    ground_area,
    place,
)
from spatialreg_env.assessment.zones import WHOLE_SITE
from spatialreg_env.mapping.volumes import volume_unit
from spatialreg_env.plot.remediation import draw_outlines, zone_labels


def _verdicts() -> dict[str, str]:
    return {"under": say("under"), "over": say("over"), "uncertain": say("cannot tell")}


def _digits(value: float, limit: float | None) -> int:
    """Three, or as many as tell a value from the limit."""
    if limit is None:
        return 3
    return next((n for n in range(3, 7) if figure(value, n) != figure(limit, n)), 3)


def mean_answer(conclusion: Conclusion) -> tuple[str, str]:
    """The model's verdict on the site's mean, and what else the section below has to say."""
    table = conclusion.means.table
    site, zones = table.iloc[0], table.iloc[1:]
    mean, upper = site["model_mean"], site["model_ucl"]
    fields = {
        "mean": concentration(conclusion, mean, _digits(mean, conclusion.limit)),
        "upper": concentration(conclusion, upper, _digits(upper, conclusion.limit)),
        "verdict": {
            "under": say("Yes"),
            "over": say("No"),
            "uncertain": say("That is not shown"),
        }[site["model_verdict"]],
    }
    if (layering := conclusion.survey.layering) is None:
        text = say(
            "{verdict}: the model puts the site's mean at {mean}, with a 95 % upper limit of "
            "{upper}.",
            **fields,
        )
    else:
        text = say(
            "{verdict}: the model puts the site's mean over a depth of {depths} at {mean}, with a "
            "95 % upper limit of {upper}.",
            depths=depth_range(conclusion, layering.edges[0], layering.edges[-1]),
            **fields,
        )
    sentences = [text]
    if site["model_verdict"] != site["classical_verdict"]:
        verdict = _verdicts()[site["classical_verdict"]]
        sentences.append(say("The classical verdict differs: {verdict}.", verdict=verdict))
    if site["model_verdict"] == "uncertain" and upper <= conclusion.limit:
        sentences.append(say("Unmapped ground, or results over the method's range, may raise it."))
    if site["model_verdict"] == "under" and unwrap(conclusion.best.fit).area_doubts():
        sentences.append(
            say("The mapped model is too sure of means, so its upper limit may be too low.")
        )
    if len(zones):
        counts = {key: int((zones["model_verdict"] == key).sum()) for key in _verdicts()}
        sentences.append(
            say(
                "Your zones, by the model: {under} under, {over} over, {uncertain} in doubt.",
                **counts,
            )
        )
    return say("Is the mean under the limit?"), " ".join(sentences)


def section(conclusion: Conclusion) -> dict[str, object]:
    """What the template shows of one contaminant."""
    means, has_limit = conclusion.means, conclusion.limit is not None
    zones_by_note: dict[tuple[str, bool], list[str]] = {}
    for zone in means.table.index:
        notes = [(" ".join(map(str, means.notes[zone])), False), (means.remarks[zone], True)]
        for text, is_english in notes:
            if text:
                zones_by_note.setdefault((text, is_english), []).append(_label(zone))
    return {
        "averaged": _what_is_averaged(conclusion),
        "means": _means(conclusion),
        "notes": [(", ".join(zones), *note) for note, zones in zones_by_note.items()],
        "outlines": _outline_sizes(conclusion) if has_limit else None,
        "lacks_patches": not unwrap(conclusion.best.fit).has_spatial_residual,
        "map": [_outline_map(conclusion)] if has_limit else [],
        "gaps": _gaps(conclusion),
    }


def _label(zone: str) -> str:
    return say("Whole site") if zone == WHOLE_SITE else zone


def _what_is_averaged(conclusion: Conclusion) -> str:
    sentences = []
    if conclusion.limit is not None:
        limit = concentration(conclusion, conclusion.limit, digits=10)
        sentences.append(say("The limit is {limit}.", limit=limit))
    if (layering := conclusion.survey.layering) is not None:
        sentences.append(
            say(
                "The model averages all ground at a depth of {depths}, so clean layers dilute a "
                "dirty one. The classical figures count each core or well once, by the mean of its "
                "samples within those depths.",
                depths=depth_range(conclusion, layering.edges[0], layering.edges[-1]),
            )
        )
    if unit := conclusion.map.attrs.get("unit"):
        sentences.append(say("Means and upper limits are in {unit}.", unit=unit))
    return " ".join(sentences)


def _means(conclusion: Conclusion) -> PageTable:
    """The model's columns and then the classical ones, which the template heads as such."""
    has_limit = conclusion.limit is not None
    rows = []
    for zone, row in conclusion.means.table.iterrows():
        cells = [_label(str(zone)), figure(row["samples"], digits=9)]
        for way in ("model", "classical"):
            levels = row[[f"{way}_mean", f"{way}_ucl"]]
            cells += [figure(level, _digits(level, conclusion.limit)) for level in levels]
            cells += [_verdicts()[row[f"{way}_verdict"]]] if has_limit else []
        rows.append(cells)
    each = [say("Mean"), say("Upper limit"), *([say("Verdict")] if has_limit else [])]
    counted = say("Cores") if conclusion.survey.has_cores else say("Samples")
    return PageTable([say("Zone"), counted, *each, *each], rows)


def _outline_sizes(conclusion: Conclusion) -> PageTable:
    outlines, labels = conclusion.outlines, zone_labels()
    assert outlines is not None
    if "volume" not in outlines:
        total = outlines["area"].sum()
        rows = [
            [labels[zone], ground_area(conclusion, area, total), percent(share)]
            for zone, area, share in outlines[["zone", "area", "share"]].itertuples(index=False)
        ]
        return PageTable(["", say("Area"), say("Share")], rows)
    unit = volume_unit(outlines.crs) or say("cubic units")
    parts = {
        depth_range(conclusion, *ends): layer for ends, layer in outlines.groupby(["top", "bottom"])
    }
    rows = []
    for depths, part in (parts | {say("All layers"): outlines}).items():
        volumes = part.groupby("zone")["volume"].sum()[list(labels)]
        shares = [percent(volume / volumes.sum()) for volume in volumes]
        if not conclusion.survey.is_aquifer:
            shares = [f"{figure(v)} {unit} ({s})" for v, s in zip(volumes, shares, strict=True)]
        rows.append([depths, *shares])
    return PageTable([say("Depth"), *labels.values()], rows)


def _outline_map(conclusion: Conclusion) -> Picture:
    survey = conclusion.survey
    samples = survey.samples(conclusion.name)
    samples = samples[~samples.geometry.duplicated()]
    return picture_of(
        draw_outlines(Figure, conclusion.outlines, samples, survey.zones, has_title=False),
        say("Outlines for {name}", name=conclusion.name),
        say("Ground that the maps grey out or leave blank is uncertain."),
        is_wide=True,
        dpi=110,
    )


def _gaps(conclusion: Conclusion) -> str:
    gaps = conclusion.gaps
    largest, hit = (
        f"{figure(2 * gaps[radius])} {gaps['unit'] or ''}".strip()
        for radius in ("largest_radius", "hit_radius")
    )
    text = say(
        "A round hot spot of {name} up to {largest} across, centred at {place}, would have been "
        "missed by every sample. One that is {hit} across, centred at a random place on the "
        "site, would have been hit with 95 % probability. A long, narrow one is easier to miss, "
        "and no map or outline allows for one that was missed.",
        name=conclusion.name,
        largest=largest,
        place=place(conclusion, gaps["x"], gaps["y"]),
        hit=hit,
    )
    if conclusion.survey.layering is None:
        return text
    return f"{text} {say('These sizes hold only for a hot spot at the depths that were sampled.')}"

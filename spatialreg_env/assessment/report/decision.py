"""What a decision rests on, in words and tables: the means, the outlines and the survey's gaps."""

import pandas as pd

from spatialreg_env._language import figure, percent, say
from spatialreg_env.assessment.findings import Conclusion
from spatialreg_env.assessment.report.depth_answer import volume_text
from spatialreg_env.assessment.report.tables import PageTable
from spatialreg_env.assessment.report.wording import (
    beside_limit,
    depth_range,
    gap_width,
    ground_area,
    limit_of,
    place,
)
from spatialreg_env.assessment.zones import WHOLE_SITE
from spatialreg_env.plot.remediation import zone_labels


def _verdicts() -> dict[str, str]:
    return {"under": say("under"), "over": say("over"), "uncertain": say("in doubt")}


def outline_answer(conclusion: Conclusion) -> str:
    """The sizes of the outlines, and why they are not the size that the verdict gives."""
    outlines = conclusion.outlines
    assert outlines is not None
    if outlines.loc[outlines["zone"] != "clean", "area"].sum() == 0:
        return say("With 90 % confidence, the outlines mark the whole site as clean.")
    sizes = say(
        "With 90 % confidence, the outlines mark {over} as surely over the limit and {clean} as "
        "clean. The other {uncertain} is uncertain: clean it up too, or sample it again.",
        **_sizes(conclusion, outlines),
    )
    reason = say(
        "The expected figure in the verdict counts each place by its chance of exceeding. Patches "
        "hold only the places where that chance is over 50 %, and outlines only what is sure "
        "everywhere at once, so the three differ."
    )
    return f"{sizes} {reason}"


def _sizes(conclusion: Conclusion, outlines: pd.DataFrame) -> dict[str, str]:
    """The area or volume of each kind of ground, and its share of all the `outlines`."""
    measure = "volume" if "volume" in outlines else "area"
    amounts = outlines.groupby("zone")[measure].sum()
    total, sizes = amounts.sum(), {}
    for zone in zone_labels():
        share = percent(amounts[zone] / total)
        if conclusion.survey.is_aquifer:
            sizes[zone] = share
        elif conclusion.volume is not None:
            sizes[zone] = f"{volume_text(conclusion.volume, amounts[zone])} ({share})"
        else:
            sizes[zone] = f"{ground_area(conclusion, amounts[zone], total)} ({share})"
    return sizes


def section(conclusion: Conclusion) -> dict[str, object]:
    """What the template shows of one contaminant."""
    means, has_limit = conclusion.means, conclusion.limit is not None
    zones_by_note: dict[tuple[str, bool], list[str]] = {}
    for zone in means.table.index:
        notes = [(" ".join(map(str, means.notes[zone])), False), (means.remarks[zone], True)]
        for text, is_message in notes:
            if text:
                zones_by_note.setdefault((text, is_message), []).append(_label(zone))
    return {
        "averaged": _what_is_averaged(conclusion),
        "means": _means(conclusion),
        "notes": [(", ".join(zones), *note) for note, zones in zones_by_note.items()],
        "outlines": _outline_sizes(conclusion) if has_limit else None,
        "gaps": _gaps(conclusion),
    }


def _label(zone: str) -> str:
    return say("Whole site") if zone == WHOLE_SITE else zone


def _what_is_averaged(conclusion: Conclusion) -> str:
    sentences = []
    if conclusion.limit is not None:
        sentences.append(say("The limit is {limit}.", limit=limit_of(conclusion)))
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
        sentences.append(say("The figures are in {unit}.", unit=unit))
    return " ".join(sentences)


def _means(conclusion: Conclusion) -> PageTable:
    """The model's columns and then the classical ones, which the template heads as such."""
    has_limit = conclusion.limit is not None
    rows = []
    for zone, row in conclusion.means.table.iterrows():
        cells = [_label(str(zone)), figure(row["samples"], digits=9)]
        for way in ("model", "classical"):
            levels = row[[f"{way}_mean", f"{way}_ucl"]]
            cells += [beside_limit(level, conclusion.limit) for level in levels]
            cells += [_verdicts()[row[f"{way}_verdict"]]] if has_limit else []
        rows.append(cells)
    each = [say("Mean"), say("Upper confidence limit"), *([say("Verdict")] if has_limit else [])]
    counted = say("Cores") if conclusion.survey.has_cores else say("Samples")
    return PageTable([say("Zone"), counted, *each, *each], rows)


def _outline_sizes(conclusion: Conclusion) -> PageTable:
    outlines, labels = conclusion.outlines, zone_labels()
    assert outlines is not None
    if "top" not in outlines:
        return PageTable(list(labels.values()), [list(_sizes(conclusion, outlines).values())], 0)
    parts = {
        depth_range(conclusion, *ends): layer for ends, layer in outlines.groupby(["top", "bottom"])
    }
    rows = [
        [depths, *_sizes(conclusion, part).values()]
        for depths, part in (parts | {say("All layers"): outlines}).items()
    ]
    return PageTable([say("Depth"), *labels.values()], rows)


def _gaps(conclusion: Conclusion) -> str:
    gaps = conclusion.gaps
    text = say(
        "A round hot spot of {name} up to {largest} across, centred at {place}, would have been "
        "missed by every sample. One that is {hit} across, centred at a random place on the "
        "site, would have been hit with 95 % probability. A long, narrow one is easier to miss, "
        "and no map or outline allows for one that was missed.",
        name=conclusion.name,
        largest=gap_width(conclusion, "largest_radius"),
        place=place(conclusion, gaps["x"], gaps["y"]),
        hit=gap_width(conclusion, "hit_radius"),
    )
    if conclusion.survey.layering is None:
        return text
    return f"{text} {say('These sizes hold only for a hot spot at the depths that were sampled.')}"

"""The tables of the page, as text."""

from typing import NamedTuple

import numpy as np
from geopandas import GeoDataFrame

from spatialreg_env._language import figure, percent, say
from spatialreg_env.assessment.findings import Conclusion
from spatialreg_env.assessment.report.wording import (
    beside_limit,
    coordinates,
    depth_range,
    estimate,
    is_in_degrees,
    measured,
    message_text,
)
from spatialreg_env.data.non_detects import over_range
from spatialreg_env.data.table import numbers_in
from spatialreg_env.errors import some

_MOST_SURPRISES = 8
_MOST_SITES = 50
# A smaller gain or loss would be written as -0.0 %.
_LEAST_GAIN = 0.0005


class PageTable(NamedTuple):
    """A table whose first `text_columns` hold words, and whose others hold numbers."""

    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1


def comparison(conclusion: Conclusion) -> PageTable:
    """The candidates that were scored, the mapped one first."""
    rows = [
        [
            conclusion.candidates[str(name)].label,
            f"{scores['cv_crps']:#.4g}".rstrip("."),
            percent(scores["gain"] if abs(scores["gain"]) >= _LEAST_GAIN else 0.0),
            percent(scores["cv_coverage"]),
            figure(np.sqrt(scores["cv_mse"])),
        ]
        for name, scores in conclusion.comparison.query("status == 'ok'").iterrows()
    ]
    return PageTable([say("Model"), "CRPS", say("Gain"), say("Coverage"), "RMSE"], rows)


def unscored(conclusion: Conclusion) -> list[tuple[str, str, bool]]:
    """Each other candidate's label, the cause, and whether it failed rather than was skipped."""
    entries = []
    for name, note in conclusion.comparison.query("status != 'ok'")["note"].items():
        candidate = conclusion.candidates[str(name)]
        has_failed = candidate.skipped is None
        cause = message_text(note) if has_failed else str(candidate.skipped)
        entries.append((candidate.label, cause, has_failed))
    return entries


def accounting(conclusion: Conclusion) -> PageTable:
    """How many rows were used, censored and left out, and which."""
    rows = conclusion.survey.rows
    statuses = conclusion.survey.statuses(conclusion.name)
    is_bound = (statuses == "used") & over_range(rows, conclusion.name)
    statuses = np.where(is_bound, "over range", statuses)
    headings = {
        "used": say("Used as measured"),
        "non-detect": say("Used as non-detects"),
        "over range": say("Used, but over the method's range"),
        "no value": say("Left out: no value"),
        "no coordinates": say("Left out: no coordinates"),
        "no depth": say("Left out: no depth"),
        "no raster value": say("Left out: outside a raster, or on its no-data"),
        "no covariate": say("Left out: no covariate or group"),
    }
    lines = [[say("In the table"), "", figure(len(rows), digits=9)]]
    for status, heading in headings.items():
        matching = rows[statuses == status]
        if len(matching) == 0 and status not in ("non-detect", "no value"):
            continue
        if status == "used":
            which = ""
        elif status == "non-detect" and len(matching):
            limits = [
                measured(conclusion.survey, conclusion.name, limit)
                for limit in np.unique(matching[conclusion.name])
            ]
            which = say("detection limits: {limits}", limits=some(limits, 8))
        else:
            which = some(matching.index, 20)
        lines.append([heading, which, figure(len(matching), digits=9)])
    if conclusion.survey.has_cores:
        cores = conclusion.survey.samples(conclusion.name).geometry.nunique()
        lines.append([say("Cores that the used rows are from"), "", figure(cores, digits=9)])
    return PageTable([say("Rows"), say("Which"), say("Number")], lines, text_columns=2)


def exploration(conclusion: Conclusion) -> PageTable:
    """The usual summary figures."""
    survey, name, figures = conclusion.survey, conclusion.name, conclusion.exploration
    samples = survey.samples(name)
    levels = {
        "mean": say("Plain mean"),
        "sd": say("Standard deviation"),
        "50%": say("Median"),
        "95%": say("95th percentile"),
    }
    tests = {
        "moran": say("Moran's I of the samples' ranks"),
        "moran_left": say("Moran's I of the model's residuals"),
    }
    rows = []
    for key, label in levels.items():
        level = figures[key]
        # A quantile may be one of the results, and rounding must not lift it over the highest.
        is_result = level in numbers_in(samples, name) or float(f"{level:.3g}") > figures["max"]
        is_in_full = is_result and key.endswith("%")
        text = measured(survey, name, level) if is_in_full else estimate(conclusion, level)
        rows.append([label, text])
    highest = measured(survey, name, figures["max"])
    if over_range(samples, name).any():
        highest = say("at least {highest}", highest=highest)
    rows.append([say("Maximum"), highest])
    for key, label in tests.items():
        pvalue = figures[f"{key}_p"]
        significance = "p < 0.001" if pvalue < 0.001 else f"p = {figure(pvalue, digits=2)}"
        rows.append([label, f"{figure(figures[key], digits=2)} ({significance})"])
    return PageTable([say("The samples that were used"), name], rows)


def surprises(conclusion: Conclusion) -> PageTable:
    """The samples that the others predict worst, if that is beyond chance."""
    table = conclusion.best.validation.table.dropna(subset="pit")
    if "censored" in table:
        table = table[table["censored"] == 0]
    tail = np.minimum(table["pit"], 1 - table["pit"]).to_numpy()
    # Dividing by the number of samples allows for having looked at them all.
    beyond_chance = int((tail < 0.1 / len(tail)).sum())
    worst = table.iloc[np.argsort(tail, kind="stable")[: min(beyond_chance, _MOST_SURPRISES)]]
    rows = [
        [
            str(label),
            measured(conclusion.survey, conclusion.name, sample["observed"]),
            " – ".join(beside_limit(sample[end], conclusion.limit) for end in ("lower", "upper")),
        ]
        for label, sample in worst.iterrows()
    ]
    return PageTable([say("Row"), say("Measured"), say("90 % interval")], rows)


def site_list(conclusion: Conclusion, sites: GeoDataFrame) -> PageTable:
    """The first of the proposed sites."""
    axes = [say("Longitude"), say("Latitude")] if is_in_degrees(sites.crs) else ["x", "y"]
    rows = [
        [str(site.id), *coordinates(conclusion, site.x, site.y)]
        for site in sites[:_MOST_SITES].itertuples()
    ]
    if "top" not in sites:
        return PageTable([say("Point"), *axes], rows)
    for row, top, bottom in zip(rows, sites["top"], sites["bottom"], strict=False):
        row.append(depth_range(conclusion, top, bottom))
    return PageTable([say("Point"), *axes, say("Most doubtful layer")], rows)

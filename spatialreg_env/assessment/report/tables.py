"""The tables of the page, as text; and those of the CSV files, as numbers."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialreg_env._language import figure, percent, say
from spatialreg_env.assessment.report.answer import amount, extent_of, model_name, place
from spatialreg_env.assessment.result import Assessment
from spatialreg_env.data.non_detects import non_detects
from spatialreg_env.errors import some
from spatialreg_env.space.crs import reproject


class Table(NamedTuple):
    """`texts` is how many of the first columns are words, and not numbers."""

    header: list[str]
    rows: list[list[str]]
    texts: int = 1


def comparison(result: Assessment) -> tuple[Table, list[tuple[str, str, bool]]]:
    """The scored candidates; and the others with their cause, and whether that is in English."""
    candidates = {own.candidate.name: own.candidate for own in result._trials}
    rows, others = [], []
    for name, own in result._comparison.iterrows():
        candidate = candidates[str(name)]
        if own["status"] == "ok":
            scores = [
                f"{own['cv_crps']:#.4g}".rstrip("."),
                percent(round(own["gain"], 3) + 0.0),
                percent(own["cv_coverage"]),
            ]
            rows.append([model_name(candidate), *scores, figure(np.sqrt(own["cv_mse"]))])
        else:
            cause = str(candidate.skipped or own["note"])
            others.append((model_name(candidate), cause, candidate.skipped is None))
    return Table([say("Model"), "CRPS", say("Gain"), say("Coverage"), "RMSE"], rows), others


def statuses(result: Assessment) -> Any:
    """What became of each row."""
    survey, name = result._survey, result.value
    status = np.where(survey.lacking == "", "used", "no " + survey.lacking)
    status[(status == "used") & non_detects(survey.rows, name)] = "non-detect"
    return np.where(survey.rows[name].isna(), "no value", status)


def accounting(result: Assessment) -> Table:
    """Every row, under one heading."""
    status, rows = statuses(result), result._survey.rows
    headings = {
        "used": say("Used as measured"),
        "non-detect": say("Used as non-detects"),
        "no value": say("Left out: no value"),
        "no coordinates": say("Left out: no coordinates"),
        "no covariate": say("Left out: no covariate or group"),
    }
    lines = [[say("In the table"), "", figure(len(status), 9)]]
    for word, heading in headings.items():
        own = status == word
        which = some(rows.index[own], 20) * (word != "used")
        if word == "non-detect" and own.any():
            limits = some((figure(v, 6) for v in np.unique(rows[result.value][own])), 8)
            which = say("detection limits: {limits}", limits=limits)
        lines += [[heading, which, figure(own.sum(), 9)]] * bool(
            own.any() or word in ("non-detect", "no value")
        )
    return Table([say("Rows"), say("Which"), say("Number")], lines, 2)


def exploration(result: Assessment) -> Table:
    """The usual summary figures."""
    found = result._exploration
    labels = {
        "mean": say("Mean"),
        "sd": say("Standard deviation"),
        "50%": say("Median"),
        "95%": say("95th percentile"),
        "max": say("Maximum"),
    }
    rows = [[label, amount(result, found[key])] for key, label in labels.items()]
    for key, label in (
        ("moran", say("Moran's I of the samples' ranks")),
        ("moran_left", say("Moran's I of the model's residuals")),
    ):
        pvalue = found[f"{key}_p"]
        rows.append(
            [
                label,
                f"{figure(found[key], 2)} (p "
                f"{'< 0.001' if pvalue < 0.001 else f'= {figure(pvalue, 2)}'})",
            ]
        )
    return Table([result.value, ""], rows)


def surprises(result: Assessment) -> Table:
    """The samples that the others predict worst, if that is beyond chance."""
    table = result.validation.table.dropna(subset="pit")
    if "censored" in table:
        table = table[table["censored"] == 0]
    tail = np.minimum(table["pit"], 1 - table["pit"]).to_numpy()
    worst = table.iloc[
        np.argsort(tail, kind="stable")[: min(int((tail < 0.1 / len(tail)).sum()), 8)]
    ]
    rows = [
        [
            str(label),
            amount(result, own["observed"], 6),
            f"{figure(own['lower'])} – {figure(own['upper'])}",
        ]
        for label, own in worst.iterrows()
    ]
    return Table([say("Row"), say("Measured"), say("90 % interval")], rows)


def site_list(result: Assessment, sites: Any) -> Table:
    """The first of the proposed sites."""
    is_degrees = sites.crs is not None and sites.crs.is_geographic
    rows = [
        [str(own.id), *place(own.x, own.y, sites.crs, extent_of(result))]
        for own in sites[:50].itertuples()
    ]
    return Table(
        [say("Site"), *([say("Longitude"), say("Latitude")] if is_degrees else ["x", "y"])], rows
    )


def csv_tables(results: list[Assessment], sites: Any) -> dict[str, pd.DataFrame]:
    """By the name of the file."""
    points = pd.DataFrame(sites.drop(columns="geometry"))
    if sites.crs is not None:
        degrees = reproject(points[["x", "y"]].to_numpy(), sites.crs, "EPSG:4326")
        points = points.assign(longitude=degrees[:, 0], latitude=degrees[:, 1])

    def stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
        named = pd.concat(tables, keys=[own.value for own in results], names=["contaminant"])
        return named.reset_index(level=0).reset_index(drop=True)

    return {
        "summary.csv": stacked([pd.DataFrame([_summary(own)]) for own in results]),
        "comparison.csv": stacked([own.comparison.reset_index() for own in results]),
        "samples_used.csv": stacked(list(map(_samples, results))),
        "sample_size.csv": stacked(
            [own.sample_size.curve.loc[own.value].reset_index() for own in results]
        ),
        "next_sites.csv": points,
    }


def _summary(result: Assessment) -> dict[str, Any]:
    best, found = result._comparison.iloc[0], result._exploration
    row = {"unit": result.map.attrs.get("unit"), "limit": result.limit, "model": best.name}
    row |= {"beats_mean": result.beats_mean, **best[["cv_crps", "gain", "cv_coverage"]]}
    row |= {"samples": int(found["samples"]), "non_detects": int(found["non_detects"])}
    if (area := result.area) is not None:
        row |= {"share_exceed": area.share, "area_exceed": area.area, "area_lower": area.lower}
        row |= {"area_upper": area.upper, "area_total": area.total, "area_unit": area.unit}
    needed = result.sample_size.needed.loc[result.value]
    return row | {"n_star": result.sample_size.n, **needed.add_prefix("n_for_")}


def _samples(result: Assessment) -> pd.DataFrame:
    survey = result._survey
    rows, used = survey.rows, survey.usable(result.value)
    columns = {"row": rows.index.to_flat_index(), "x": rows.geometry.x, "y": rows.geometry.y}
    columns |= {"value": rows[result.value], "status": statuses(result)}
    table = pd.DataFrame({name: np.asarray(values) for name, values in columns.items()})
    tested = result.validation.table
    for name in tested.columns.intersection(["fold", "mean", "lower", "upper", "p_exceed"]):
        table.loc[used, f"cv_{name}"] = tested[name].to_numpy()
    return table

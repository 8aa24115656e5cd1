"""The classical mean and upper limit of the samples in a polygon, which use no map."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from spatialreg_env._language import Phrase
from spatialreg_env.assessment.measured import lie_in
from spatialreg_env.assessment.survey import Survey
from spatialreg_env.data.non_detects import non_detects, over_range
from spatialreg_env.data.table import numbers_in
from spatialreg_env.decisions.groups import FEWEST_SAMPLES, is_lopsided
from spatialreg_env.decisions.ucl import ucl_with_remarks
from spatialreg_env.prediction.honesty import are_clustered
from spatialreg_env.space.sites import place_codes

# With 95 % confidence, the highest of 8 or more lognormal values is over 1 / 1.47 of their true
# mean, if the SD of the logs is at most 1.5. Beyond that SD no limit of `ucl` is reliable either.
MEAN_OVER_HIGHEST = 2


class SampleMean(NamedTuple):
    """Some `columns` of the table of means, `notes` to translate, and the `remark` of `ucl`."""

    columns: dict[str, Any]
    notes: list[Phrase]
    remark: str
    has_over_range: bool


def sample_mean(survey: Survey, name: str, shape: shapely.Geometry) -> SampleMean:
    """`shape` is in the CRS of the map. A sample on its edge counts."""
    values = _independent_values(survey, name)
    values = values[shapely.intersects_xy(shape, values["x"], values["y"])]
    limit = survey.limits.get(name)
    # A result over the range may have no number, and is then not among the values.
    is_unbounded = over_range(survey.rows, name) & survey.rows[name].isna().to_numpy()
    has_over_range = bool(
        values["value_over_range"].any() or (is_unbounded & lie_in(survey, shape)).any()
    )
    columns: dict[str, Any] = {"samples": len(values), "classical_method": ""}
    columns |= {"classical_mean": np.nan, "classical_ucl": np.nan}
    columns |= {} if limit is None else {"classical_verdict": "uncertain"}
    remark = ""
    if len(values):
        row = _ucl(values, limit)
        columns |= {"classical_mean": row["mean"], "classical_ucl": row["ucl"]}
        columns["classical_method"] = row["suggested"]
        remark = row["note"]
        if limit is not None:
            columns["classical_verdict"] = _verdict(row["verdict"], values, limit)
    if has_over_range:
        columns |= {"classical_ucl": np.nan, "classical_method": ""}
        if columns.get("classical_verdict") == "under":
            columns["classical_verdict"] = "uncertain"
    has_ucl = not np.isnan(columns["classical_ucl"])
    is_far_under = not (has_ucl or has_over_range) and _are_far_under(values, limit)
    if is_far_under:
        columns["classical_verdict"] = "under"
    notes = list(_notes(values, shape, has_ucl, has_over_range, is_far_under))
    remark = remark if has_ucl else ""
    return SampleMean(columns, notes, remark, has_over_range)


def _ucl(values: pd.DataFrame, limit: float | None) -> pd.Series:
    columns = values.filter(like="value")
    return ucl_with_remarks(columns, "value", limit=limit, bootstraps=False).table.iloc[0]


def _are_far_under(values: pd.DataFrame, limit: float | None) -> bool:
    """Whether the highest result or detection limit is low enough to settle the verdict."""
    if limit is None or len(values) < FEWEST_SAMPLES:
        return False
    return bool(0 < MEAN_OVER_HIGHEST * values["value"].max() <= limit)


def _verdict(verdict: str, values: pd.DataFrame, limit: float) -> str:
    """A core's mean has its non-detects at their limits, which must not be what puts it over."""
    if verdict != "over" or values["least"].equals(
        values["value"].mask(values["value_censored"], 0)
    ):
        return verdict
    least = pd.DataFrame({"value": values["least"]})
    return "over" if _ucl(least, limit)["verdict"] == "over" else "uncertain"


def _independent_values(survey: Survey, name: str) -> pd.DataFrame:
    """A row for each sample; or, with depths, for each core, with its mean over the mapped depths.

    `least` is the value with non-detects taken as zero. A sample that lacks only a covariate
    counts, although no model could use it.
    """
    usable = (survey.rows[name].notna() & survey.rows.geometry.notna()).to_numpy()
    if survey.layering is not None:
        usable = usable & np.isfinite(survey.layering.depths.middle)
    samples = survey.rows[usable]
    xy = survey.area.on_map(samples)
    value, censored = numbers_in(samples, name), non_detects(samples, name)
    table = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "value": value, "value_censored": censored})
    table["value_over_range"] = over_range(samples, name)
    table["least"] = np.where(censored, 0.0, value)
    if survey.layering is None:
        return table
    depths = survey.layering.depths
    top, bottom, edges = depths.top[usable], depths.bottom[usable], survey.layering.edges
    overlap = (np.minimum(bottom, edges[-1]) - np.maximum(top, edges[0])).round(9)
    is_within = np.where(bottom > top, overlap > 0, overlap == 0)
    table["length"] = overlap if (bottom > top).all() else 1.0
    table[["value", "least"]] = table[["value", "least"]].mul(table["length"], axis=0)
    ways = {"x": "first", "y": "first", "value_censored": "all", "value_over_range": "any"}
    ways |= dict.fromkeys(["value", "least", "length"], "sum")
    cores = table[is_within].groupby(place_codes(xy)[is_within]).agg(ways)
    return cores.assign(
        value=cores["value"] / cores["length"], least=cores["least"] / cores["length"]
    )


def _notes(
    values: pd.DataFrame,
    shape: shapely.Geometry,
    has_ucl: bool,
    has_over_range: bool,
    is_far_under: bool,
) -> Iterator[Phrase]:
    places = values[["x", "y"]]
    if has_over_range:
        yield Phrase(
            "Some results are over the method's range, so the classical mean is too low, and the "
            "model's is rough. Have them diluted and measured again."
        )
    if len(values) < FEWEST_SAMPLES:
        yield Phrase(
            "Too few samples for the classical method: {n}, and it needs {fewest}.",
            n=len(values),
            fewest=FEWEST_SAMPLES,
        )
        return
    if is_far_under:
        yield Phrase(
            "Too few detected values for a classical upper confidence limit. The classical verdict "
            "rests on every result and detection limit being at most half the limit."
        )
    elif not has_ucl and not has_over_range:
        yield Phrase("Too few detected values that differ for the classical method.")
        return
    if (
        places.duplicated().any()
        or are_clustered(places.to_numpy())
        or is_lopsided(places.to_numpy(), values["value"].to_numpy(), shape)
    ):
        yield Phrase(
            "The samples are clustered or share places. The classical figures take them as evenly "
            "spread, so prefer the model's."
        )

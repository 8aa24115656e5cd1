"""The mean of the site and of each zone, with its upper limit by the model and classically."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from geopandas import GeoDataFrame

from spatialreg_env._common import Array, unwrap
from spatialreg_env._language import Phrase, percent
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.mapped_cells import is_mapped
from spatialreg_env.assessment.measured import site_shape
from spatialreg_env.assessment.sample_means import sample_mean
from spatialreg_env.assessment.survey import Survey
from spatialreg_env.assessment.zones import WHOLE_SITE
from spatialreg_env.prediction.predictor import Predictor

# With more of a zone unmapped, the mean of the rest cannot show the zone to be under a limit.
_MOST_UNMAPPED = 0.05
_COLUMNS = [
    *("samples", "cells", "unmapped", "model_mean", "model_ucl", "p_exceed", "model_verdict"),
    *("classical_mean", "classical_ucl", "classical_method", "classical_verdict"),
]
_ABOUT_A_LIMIT = ["p_exceed", "model_verdict", "classical_verdict"]


class Means(NamedTuple):
    """A row for the site and one for each zone. By the same names, `notes` can be translated, and
    `remarks` are the messages of the classical limit.
    """

    table: pd.DataFrame
    notes: dict[str, list[Phrase]]
    remarks: dict[str, str]

    def noted(self) -> pd.DataFrame:
        """The table with both in its column `note`."""
        texts = [[*map(str, self.notes[zone]), self.remarks[zone]] for zone in self.table.index]
        return self.table.assign(note=[" ".join(text).strip() for text in texts])


def means_of(survey: Survey, name: str, fit: Predictor, risk: xr.Dataset) -> Means:
    """Both upper limits are one-sided, at 95 %. The model averages the cells that it maps."""
    limit, outline = survey.limits.get(name), survey.area.outline.iloc[0]
    shapes = {WHOLE_SITE: site_shape(survey, float(risk.rio.transform().a))}
    shapes |= {} if survey.zones is None else survey.zones.to_dict()
    mapped = is_mapped(survey, risk)
    predicted = _predict(fit, list(shapes.values()), survey.cells[mapped], limit)
    is_too_sure = bool(unwrap(fit).area_doubts())
    cells = shapely.get_coordinates(survey.area.cells.geometry.array)
    thickness = None if survey.layering is None else np.diff(survey.layering.edges)
    mapped_share = np.average(mapped.reshape(-1, len(cells)), axis=0, weights=thickness)

    rows, notes, remarks = {}, {}, {}
    for (zone, shape), (_, by_model) in zip(shapes.items(), predicted.iterrows(), strict=True):
        in_area = 1.0 if zone == WHOLE_SITE else shape.intersection(outline).area / shape.area
        shares = mapped_share[shapely.intersects_xy(shape, *cells.T)]
        classical = sample_mean(survey, name, shape)
        row = classical.columns | _model_columns(by_model, shares, in_area)
        if limit is not None:
            row["model_verdict"] = _verdict(
                by_model, row["unmapped"], limit, classical.has_over_range
            )
        rows[zone], remarks[zone] = row, classical.remark
        notes[zone] = [*_agreement(row), *_about_model(row, is_too_sure), *classical.notes]
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="zone"), _COLUMNS)
    return Means(table.drop(columns=_ABOUT_A_LIMIT) if limit is None else table, notes, remarks)


def _predict(
    fit: Predictor, shapes: list[shapely.Geometry], cells: GeoDataFrame, limit: float | None
) -> pd.DataFrame:
    # What this warns of, the notes say.
    with recorded():
        polygons = GeoDataFrame(geometry=shapes, crs=cells.crs)
        return fit.predict(polygons, grid=cells, interval=0.9, limit=limit)


def _model_columns(predicted: pd.Series, mapped_shares: Array, in_area: float) -> dict[str, Any]:
    """`mapped_shares` are those of a zone's cells, and `in_area` its share inside the outline."""
    mapped = in_area * mapped_shares.mean() if len(mapped_shares) else 0.0
    return {
        "cells": int(np.count_nonzero(mapped_shares)),
        # A zone that follows the outline leaves slivers beyond it.
        "unmapped": round(1 - mapped, 4),
        "model_mean": predicted["mean"],
        "model_ucl": predicted["upper"],
        "p_exceed": predicted.get("p_exceed"),
    }


def _verdict(predicted: pd.Series, unmapped: float, limit: float, has_over_range: bool) -> str:
    if predicted["upper"] <= limit and unmapped <= _MOST_UNMAPPED and not has_over_range:
        return "under"
    # The mean is over the limit even if the unmapped part holds nothing.
    return "over" if predicted["lower"] * (1 - unmapped) > limit else "uncertain"


def _agreement(row: dict[str, Any]) -> Iterator[Phrase]:
    model, classical = row.get("model_verdict"), row.get("classical_verdict")
    if model == classical or np.isnan(row["model_ucl"]) or np.isnan(row["classical_ucl"]):
        return
    if classical == "uncertain":
        yield Phrase(
            "Only the model reaches a verdict, since it uses where the samples lie. Where the "
            "classical method is required, more samples are needed."
        )
    elif model == "uncertain":
        yield Phrase(
            "Only the classical method reaches a verdict. Rely on it only if the samples "
            "cover this ground evenly."
        )
    else:
        yield Phrase(
            "The two methods contradict each other, as happens when samples favour dirty or clean "
            "ground. Sample this ground evenly before deciding."
        )


def _about_model(row: dict[str, Any], is_too_sure: bool) -> Iterator[Phrase]:
    if np.isnan(row["model_mean"]):
        yield Phrase(
            "It holds no mapped cell, so the model gives no mean. It is outside the map, greyed "
            "out, or smaller than a cell."
        )
        return
    if row["unmapped"] > 0:
        yield Phrase(
            "The model's figures leave out the {share} of it that is not mapped.",
            share=percent(row["unmapped"]),
        )
    if row["unmapped"] > _MOST_UNMAPPED and "model_verdict" in row:
        yield Phrase("That is too much for the model to show that its mean is under the limit.")
    if is_too_sure:
        yield Phrase(
            "The mapped model is too sure of means, so its upper confidence limit may be too low."
        )

"""The tables of the CSV files beside the report, as numbers."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from spatialreg_env.assessment.findings import Conclusion, Findings
from spatialreg_env.assessment.layers_table import layers_table
from spatialreg_env.space.crs import longitude_latitude

NAMES = ("summary", "means", "comparison", "samples_used", "sample_size", "next_sites")
# The further table of a survey with depths.
LAYERS = "layers"
_VOLUME_COLUMNS = {
    "volume": "volume_exceed",
    "lower": "volume_lower",
    "upper": "volume_upper",
    "total": "volume_total",
}


def csv_tables(findings: Findings) -> dict[str, pd.DataFrame]:
    """A table for each of the `NAMES`, and with depths one for `LAYERS`."""

    def stacked(table_of: Callable[[Conclusion], pd.DataFrame]) -> pd.DataFrame:
        tables = {conclusion.name: table_of(conclusion) for conclusion in findings.conclusions}
        return pd.concat(tables, names=["contaminant"]).reset_index(level=0).reset_index(drop=True)

    by_layer = {} if findings.survey.layering is None else {LAYERS: stacked(_layers)}
    return by_layer | {
        "summary": stacked(_summary),
        "means": stacked(_means),
        "comparison": stacked(_comparison),
        "samples_used": stacked(_samples_used),
        "sample_size": stacked(_sample_size),
        "next_sites": _next_sites(findings.plan.sites),
    }


def _summary(conclusion: Conclusion) -> pd.DataFrame:
    scores = conclusion.comparison.iloc[0]
    row = {
        "unit": conclusion.map.attrs.get("unit"),
        "limit": conclusion.limit,
        "model": scores.name,
        "beats_mean": conclusion.beats_mean,
        **scores[["cv_crps", "gain", "cv_coverage"]],
        "samples": int(conclusion.exploration["samples"]),
        "non_detects": int(conclusion.exploration["non_detects"]),
    }
    if (area := conclusion.area) is not None:
        row |= {
            "share_exceed": area.share,
            "area_exceed": area.area,
            "area_lower": area.lower,
            "area_upper": area.upper,
            "area_total": area.total,
            "area_unit": area.unit,
        }
    if conclusion.survey.has_cores:
        row["cores"] = conclusion.survey.samples(conclusion.name).geometry.nunique()
    if (volume := conclusion.volume) is not None:
        row |= {
            "share_exceed": volume.share,
            **volume.overall.rename(_VOLUME_COLUMNS),
            **_units(conclusion),
        }
    row |= conclusion.gaps.add_prefix("gap_").to_dict()
    needed = conclusion.sample_size.needed.loc[conclusion.name]
    return pd.DataFrame([row | {"n_star": conclusion.sample_size.n, **needed.add_prefix("n_for_")}])


def _means(conclusion: Conclusion) -> pd.DataFrame:
    table = conclusion.means.noted().reset_index()
    if (layering := conclusion.survey.layering) is not None:
        table = table.assign(top=layering.edges[0], bottom=layering.edges[-1])
    return table.assign(limit=conclusion.limit, unit=conclusion.map.attrs.get("unit"))


def _layers(conclusion: Conclusion) -> pd.DataFrame:
    table = layers_table(conclusion).rename(columns=_VOLUME_COLUMNS).reset_index()
    return table.assign(unit=conclusion.map.attrs.get("unit"), **_units(conclusion))


def _units(conclusion: Conclusion) -> dict[str, str | None]:
    """Those of depths, volumes and masses. Soil is always in tonnes."""
    units = {"depth_unit": conclusion.map["depth"].attrs.get("units")}
    if (volume := conclusion.volume) is not None:
        units["volume_unit"] = volume.unit
        if volume.mass_unit is not None:
            units["contaminant_mass_unit"] = volume.mass_unit
    return units


def _comparison(conclusion: Conclusion) -> pd.DataFrame:
    return conclusion.comparison.reset_index()


def _samples_used(conclusion: Conclusion) -> pd.DataFrame:
    survey, name = conclusion.survey, conclusion.name
    depths = None if survey.layering is None else survey.layering.depths
    columns = {
        "row": survey.rows.index.to_flat_index(),
        "x": survey.rows.geometry.x,
        "y": survey.rows.geometry.y,
        **(
            {} if depths is None else {"top": depths.top.round(9), "bottom": depths.bottom.round(9)}
        ),
        "value": survey.rows[name],
        "status": survey.statuses(name),
    }
    table = pd.DataFrame({label: np.asarray(values) for label, values in columns.items()})
    predictions = conclusion.best.validation.table
    for label in predictions.columns.intersection(["fold", "mean", "lower", "upper", "p_exceed"]):
        table.loc[survey.usable(name), f"cv_{label}"] = predictions[label].to_numpy()
    return table


def _sample_size(conclusion: Conclusion) -> pd.DataFrame:
    return conclusion.sample_size.curve.loc[conclusion.name].reset_index()


def _next_sites(sites: GeoDataFrame) -> pd.DataFrame:
    """The sites, with longitude and latitude if their CRS is tied to the Earth."""
    table = pd.DataFrame(sites.drop(columns="geometry"))
    degrees = longitude_latitude(table[["x", "y"]].to_numpy(), sites.crs)
    if degrees is None:
        return table
    return table.assign(longitude=degrees[:, 0], latitude=degrees[:, 1])

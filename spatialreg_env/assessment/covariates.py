"""Which covariates an assessment can use, and the rows and cells that lack them."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from spatialreg_env._common import Array
from spatialreg_env._language import Phrase, percent
from spatialreg_env.assessment.screening import Screening
from spatialreg_env.data.rows import unit_of
from spatialreg_env.data.table import (
    Labels,
    label_of,
    read_column,
    read_table,
    refuse_numbers_as_text,
    series_in,
)
from spatialreg_env.errors import DataError, some
from spatialreg_env.reading.names import same_unit

# A covariate of classes needs two classes of this size, so that every fold is left with two.
_FEWEST_IN_CLASS = 3


def in_grid(
    covariates: list[str], rows: GeoDataFrame, grid: pd.DataFrame | None, screening: Screening
) -> list[str]:
    """The covariates that the grid has too. They must be in the same unit there."""
    if absent := [name for name in covariates if name not in getattr(grid, "columns", ())]:
        screening.caveats.append(
            Phrase(
                "These covariates were not used, since no grid gives their values between the "
                "samples: {names}.",
                names=some(absent, 20),
            )
        )
    present = [name for name in covariates if name not in absent]
    for name in present:
        sample_unit, grid_unit = unit_of(rows, name), unit_of(grid, name)
        if sample_unit and grid_unit and not same_unit(sample_unit, grid_unit):
            raise DataError(
                f"{name} is in {sample_unit} in the samples, and in {grid_unit} in the grid. "
                "Convert one."
            )
    return present


def read_covariates(
    rows: GeoDataFrame, covariates: list[str], screening: Screening
) -> tuple[list[str], list[str]]:
    """The covariates that can be used: those of numbers, and those of classes."""
    numbers, classes = [], []
    for name in covariates:
        column = read_column(series_in(rows, name), name)
        if isinstance(column, Labels):
            refuse_numbers_as_text(column, name, rows.index)
            counts = rows[name].value_counts()
            if len(counts) > 1 and counts.iloc[1] > 0 and (counts >= _FEWEST_IN_CLASS).sum() < 2:
                screening.caveats.append(
                    Phrase(
                        "{name} was not used: its classes are too small for their effect to be "
                        "tested on left-out samples.",
                        name=name,
                    )
                )
            else:
                classes.append(name)
        else:
            screening.check_codes(rows, name)
            numbers.append(name)
    return numbers, classes


def what_rows_lack(rows: GeoDataFrame, needed: list[str], of_rasters: list[str]) -> Array:
    """For each row, the first thing that it lacks of those `needed`, or ""."""
    lacking = np.where(rows.geometry.isna(), "coordinates", "").astype(object)
    lacking[rows[of_rasters].isna().any(axis=1).to_numpy() & (lacking == "")] = "raster value"
    for gaps in read_table(rows, needed).missing().values():
        lacking[gaps & (lacking == "")] = "covariate"
    if (lacking != "").all():
        raise DataError("No row has coordinates and every covariate. Leave out the emptiest one.")
    return lacking


def _places_by_class(samples: GeoDataFrame, cells: pd.DataFrame, name: str) -> pd.Series:
    """For each cell, at how many places its class was sampled; NaN if it has no class."""
    places = samples.geometry.to_wkb().groupby(_labels(samples[name]).to_numpy()).nunique()
    labels = _labels(cells[name])
    return labels.map(places).fillna(0).where(labels.notna())


def within_sampled_classes(
    samples: GeoDataFrame, cells: GeoDataFrame, classes: Sequence[str]
) -> tuple[GeoDataFrame, Array]:
    """Cells that any model can read, and a mask of those whose class no sample has.

    Those get a sampled class as a stand-in, so their predictions must not be used.
    """
    is_unsampled = np.zeros(len(cells), dtype=bool)
    for name in classes:
        is_new = (_places_by_class(samples, cells, name) == 0).to_numpy()
        if is_new.any():
            stand_in = label_of(samples[name].iloc[0])
            cells = cells.assign(
                **{name: _labels(cells[name]).mask(is_new, stand_in).astype("category")}
            )
            is_unsampled |= is_new
    return cells, is_unsampled


def about_classes(
    samples: GeoDataFrame, cells: pd.DataFrame, classes: Sequence[str], factors: Sequence[str]
) -> Iterator[Phrase]:
    """Caveats for the map's classes that were sampled at few places, or at none.

    The `factors` are those of the `classes` whose unsampled classes the map greys out.
    """
    for name in classes:
        places = _places_by_class(samples, cells, name)
        is_new = places == 0
        levels = some(sorted(_labels(cells[name])[is_new].unique()))
        share = percent(float(is_new.mean()))
        if is_new.any() and name in factors:
            yield Phrase(
                "No sample lies in class {levels} of {name}, which covers {share} of the map. "
                "It is grey and counts in no total. Sample it, or merge it with a similar class.",
                levels=levels,
                name=name,
                share=share,
            )
        elif is_new.any():
            yield Phrase(
                "No sample lies in class {levels} of {name}, which covers {share} of the map. "
                "The map there rests on the other classes, and has not been tested.",
                levels=levels,
                name=name,
                share=share,
            )
        if (is_rare := places.between(1, _FEWEST_IN_CLASS - 1)).any():
            yield Phrase(
                "Class {levels} of {name}, which covers {share} of the map, was sampled at only "
                "one or two places. The map there rests on those, and is hardly tested.",
                levels=some(sorted(_labels(cells[name])[is_rare].unique())),
                name=name,
                share=percent(float(is_rare.mean())),
            )


def in_class_of_one_fold(samples: pd.DataFrame, classes: Sequence[str], folds: Array) -> Array:
    """A mask of the samples that leave a model without their class when they are left out."""
    is_alone = np.zeros(len(samples), dtype=bool)
    for name in classes:
        by_class = pd.Series(folds).groupby(_labels(samples[name]).to_numpy())
        is_alone |= by_class.transform("nunique").to_numpy() == 1
    return is_alone


def _labels(column: pd.Series) -> pd.Series:
    return column.astype(object).map(label_of, na_action="ignore")

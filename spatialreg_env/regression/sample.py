"""The rows that a model is fitted to: complete, with their places, response and weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.depths import MIDDLE, refuse_another_middle, with_depth_covariates
from spatialreg_env.data.places import NO_PLACES, find_sites, with_covariate_coordinates
from spatialreg_env.data.rows import (
    Rows,
    align,
    complete_rows,
    is_synthetic,
    unit_of,
)
from spatialreg_env.data.table import (
    Table,
    as_numbers,
    read_column,
    read_table,
    require_frame,
    series_in,
)
from spatialreg_env.errors import DataError, DataWarning, count, warn, which_rows
from spatialreg_env.formula.design import Design
from spatialreg_env.formula.functions import NUMBERS, columns_in
from spatialreg_env.formula.response import ResponseForm, read_response
from spatialreg_env.formula.timeline import DateReading
from spatialreg_env.prediction.model import Quantity
from spatialreg_env.regression.censored_rows import read_censoring
from spatialreg_env.regression.response import Response, read_values
from spatialreg_env.regression.specification import Specification
from spatialreg_env.space.depths import warn_if_centimetres
from spatialreg_env.space.sites import Sites

_WEIGHTS = "(weights)"
_DATE_READINGS = "date_readings"


@dataclass(frozen=True)
class Sample:
    """`data` is a private copy of the input; everything else covers the used rows only."""

    data: pd.DataFrame
    rows: Rows
    table: Table
    sites: Sites | None
    form: ResponseForm
    response: Response
    quantity: Quantity
    notes: tuple[str, ...]

    @property
    def date_readings(self) -> dict[str, DateReading]:
        """How a fit to more of these rows took text or digits as dates."""
        noted = self.data.attrs.get(_DATE_READINGS, {})
        return {name: DateReading(*reading) for name, reading in noted.items()}

    def with_date_readings(self, design: Design) -> "Sample":
        """Note the design's readings in the table, so that they follow any subset of it."""
        if not (readings := design.memory.timeline.readings):
            return self
        data = self.data.copy(deep=False)
        data.attrs = {**data.attrs, _DATE_READINGS: readings}
        return replace(self, data=data)

    def is_data(self, table: pd.DataFrame) -> bool:
        """Whether `table` is the one that was fitted."""
        if table is self.data:
            return True
        if len(table) != len(self.data):
            return False
        return bool(table.equals(self.data.drop(columns=_WEIGHTS, errors="ignore")))


def with_weights_as_column(
    spec: Specification, data: pd.DataFrame
) -> tuple[Specification, pd.DataFrame]:
    """Put weights that came as an array into the table, so that they follow any subset of it."""
    if spec.weights is None or isinstance(spec.weights, str):
        return spec, data
    data = require_frame(data).copy(deep=False)
    data[_WEIGHTS] = align(spec.weights, data.index, "The weights", "the data").array
    return replace(spec, weights=_WEIGHTS), data


def read_sample(
    spec: Specification,
    data: pd.DataFrame,
    *,
    sites: Sites | None = None,
    also: Sequence[str] = (),
) -> Sample:
    """Settle rows, places, response and weights. `sites` replaces the table's own places, and a
    row must `also` have these columns.
    """
    data = require_frame(data).copy()
    formula = spec.formula
    sites = find_sites(data, spec.coords, spec.crs, depth=spec.depth) if sites is None else sites
    if formula.field and sites is None:
        raise DataError(f"field() needs the samples' places. {NO_PLACES}")
    names = [*columns_in(formula.response), *formula.covariates, *formula.groups, *also]
    table = _read_columns(data, sites, names)
    if sites is not None and set(sites.ignored_depths) & set(names):
        sites = replace(sites, ignored_depths=())
    missing = table.missing()
    if sites is not None:
        missing["coordinates"] = np.isnan(sites.xy.sum(axis=1))
    if sites is not None and sites.depths is not None:
        missing[MIDDLE] = np.isnan(sites.depths.middle)
    weights = _read_weights(spec, data)
    if weights is not None:
        missing["weights"] = np.isnan(weights)
    rows = complete_rows(data.index, missing)
    form = read_response(formula.response)
    prior_weights = np.ones(len(data)) if weights is None else weights
    rows = _without(rows, prior_weights == 0, "a weight of 0")
    sides, notes = read_censoring(spec, form, data, rows.used)
    if sites is not None and sites.depths is not None:
        warn_if_centimetres(sites.points[rows.used], sites.depths.source)
    if formula.field and sites is not None:
        sites[rows.used].warn_of_doubts()
        table = replace(table, places=sites.points)
    response = read_values(spec, form, table[rows.used], prior_weights[rows.used], sides)
    empty = response.weights == 0
    rows = _without(rows, rows.spread(empty) == 1, "no trials")
    response = response[~empty]
    quantity = Quantity(
        response.name,
        unit=unit_of(data, response.name),
        is_measured=spec.family.distribution.discrete or not form.hides_a_transform,
        is_share=spec.family.distribution.is_proportion,
        is_count=spec.family.distribution.discrete and not spec.family.distribution.is_proportion,
        is_shifted=any(kind == "add" and size > 0 for kind, size in response.transform.steps),
        is_synthetic=is_synthetic(data),
    )
    return Sample(
        data,
        rows,
        table[rows.used],
        None if sites is None else sites[rows.used],
        form,
        response,
        quantity,
        notes=tuple(filter(None, notes)),
    )


def _read_columns(data: pd.DataFrame, sites: Sites | None, names: list[str]) -> Table:
    """A name that is no column may be a constant such as pi, or a coordinate of the geometry."""
    names = [name for name in dict.fromkeys(names) if name in data.columns or name not in NUMBERS]
    if sites is not None:
        data = with_covariate_coordinates(data, sites, names)
    if sites is not None and sites.depths is not None:
        if MIDDLE in names:
            refuse_another_middle(data, sites.depths)
        data = with_depth_covariates(data, sites.depths.source, names)
    return read_table(data, names)


def _read_weights(spec: Specification, data: pd.DataFrame) -> Array | None:
    if spec.weights_column is None:
        return None
    series = series_in(data, spec.weights_column)
    weights = as_numbers(read_column(series, "weights"), "weights", data.index)
    if (weights < 0).any():
        raise DataError(
            f"The weights are negative in {which_rows(data.index[weights < 0])}. A weight is a "
            "precision or a number of trials: give 0 or more."
        )
    return weights


def _without(rows: Rows, empty: Array, reason: str) -> Rows:
    """Leave out the rows that carry no information, and say so."""
    empty = empty & rows.used
    if not empty.any():
        return rows
    if empty.sum() == rows.used.sum():
        raise DataError(f"Every row has {reason}, so there is nothing to fit. Check the weights.")
    warn(
        f"Left out {count(int(empty.sum()), 'row')} with {reason} "
        f"({which_rows(rows.index[empty])}).",
        DataWarning,
    )
    return Rows(rows.index, rows.used & ~empty)

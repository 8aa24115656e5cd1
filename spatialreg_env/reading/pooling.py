"""Checks that a table which stays long does not pass several substances off as one."""

from collections.abc import Sequence

import geopandas

from spatialreg_env.errors import DataError, some
from spatialreg_env.reading.companions import UNITS_LABEL, ColumnRoles
from spatialreg_env.reading.long_columns import distinct_cells, result_columns
from spatialreg_env.reading.role_words import fits_role
from spatialreg_env.reading.wide import describes_sample, is_about_result


def check_pooling(
    roles: ColumnRoles, geometry: geopandas.GeoSeries, names: Sequence[str] | None, *, wide: bool
) -> None:
    """Object to results that are read without what tells their analytes apart."""
    table = roles.reader.table
    read = set(table.columns)
    if names is not None:
        read = {table.find(name) for name in names if table.has(name)}
    results = [name for name in result_columns(table) if name in read]
    if not results:
        return
    column = table.analyte_column
    if column is None:
        if (wide or names is not None) and (parting := _may_name_analytes(roles, geometry)):
            table.notes.append(
                f"No column of {table.name} was understood to name analytes, so {results[0]} was "
                f"read as one quantity. If {some(parting)} tells substances apart, say so, as "
                f"with rename={{{parting[0]!r}: 'Analyte'}}."
            )
        return
    analytes = table.columns[column].dropna().unique()
    if column not in read and len(analytes) > 1:
        problem = (
            f"The rows are of several substances, by the column {column} ({some(analytes)}). "
            f"Select those of one, as with where={{{column!r}: {str(analytes[0])!r}}}"
        )
        if wide:
            raise DataError(f"{problem}, or name it in place of {results[0]}.")
        table.notes.append(f"{problem}.")


def _may_name_analytes(roles: ColumnRoles, geometry: geopandas.GeoSeries) -> list[str]:
    """List the columns of labels, in a table with repeated places or a column of units."""
    table = roles.reader.table
    units = [unit for name in roles.results for unit in roles.about(name, UNITS_LABEL)]
    if not units and geometry.dropna().bounds.duplicated().mean() < 0.2:
        return []
    return [
        name
        for name in table.columns
        if name not in (*units, *roles.coordinates)
        and not (describes_sample(name) or is_about_result(name))
        and not any(fits_role(name, role) for role in ("station", "stamp", "hour"))
        and len(distinct_cells(table, name)) > 1
        and not (roles.reader.parsed(name).point % 1 > 0).any()
    ]

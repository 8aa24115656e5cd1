"""All that can be read of a table, for callers that do not know yet which columns matter."""

from typing import NamedTuple

import pandas as pd

from spatialreg_env.errors import DataError
from spatialreg_env.reading.measurements import MeasurementReader


class ReadableColumns(NamedTuple):
    """A table's columns. Those with a fault are text, and `faults` holds their errors."""

    frame: pd.DataFrame
    faults: dict[str, DataError]


def read_readable(measurements: MeasurementReader) -> ReadableColumns:
    """Read every column, so that a fault in one does not stop the others."""
    faults = {}
    order = []
    for name in measurements.table.columns:
        try:
            measurements.add(name)
        except DataError as error:
            faults[name] = error
        order += [name, f"{name}_censored"]
    columns = measurements.finished | {name: measurements.reader.text(name) for name in faults}
    frame = pd.DataFrame({name: columns[name] for name in order if name in columns})
    return ReadableColumns(frame, faults)

"""From a row per result to a row per sample, with a column per analyte."""

import re
from collections.abc import Collection

import geopandas
import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, count, some, which_rows
from spatialreg_env.reading.analytes import refuse_lost_results
from spatialreg_env.reading.companions import ERROR_LABEL, UNITS_LABEL, is_only_labelled, is_result
from spatialreg_env.reading.headers import ANY_LIMIT_LABEL, SHORT_LIMIT_LABELS
from spatialreg_env.reading.measurements import MARKS, MeasurementReader
from spatialreg_env.reading.names import key
from spatialreg_env.reading.role_words import worded_as
from spatialreg_env.reading.sheet import RawTable, refuse_large
from spatialreg_env.reading.units import SEVERAL_ANALYTES

# Patterns for the `key` of a column that tells samples apart, and of one about a single result.
_OF_SAMPLE = re.compile(
    r"(?:sys|field|client|monitoring)?(?:sample|activity|location|loc|station|site|well|muestra"
    r"|estacion|pozo|amostra|echantillon|probe)(?:id|identifier|code|name|no|number|type(?:code)?)?"
    r"|(?:sampled?|sampling|collection|activity|start)*(?:date|time|datetime|year|month)(?:time)?"
    r"|(?:fecha|data|datum)(?:de)?(?:muestreo|coleta)?|.*(?:depth|profundi|profondeur|tiefe).*"
    r"|(?:sample|activity)?(?:matrix|media)(?:code|name)?|horizon|layer|top|bottom"
    r"|(?:field|collection)?(?:replicate|duplicate)"
)
_OF_RESULT = re.compile(r".*(?:flag|qualifier|qualcode|detect|censored|overrange).*|prefix|qual|q")
# A column that parts repeated results may add this share of rows. More means that it parts the
# analytes of one sample, as a method does.
_MOST_ADDED_ROWS = 0.25


class SampleRows:
    """Says to which sample each row of a long table belongs.

    Rows are of one sample if they agree in their place, in the `settled` columns, in those named
    as a sample's, and in any other that parts repeated results of an analyte. `codes` numbers each
    row's sample, `first` is each sample's first row, and `columns` hold one value for a sample.
    """

    def __init__(
        self,
        table: RawTable,
        analyte: str,
        result: str,
        geometry: geopandas.GeoSeries,
        settled: Collection[str],
    ) -> None:
        self.table = table
        self.analyte_codes, self.analytes = pd.factorize(table.columns[analyte])
        # The analytes' names say what these columns do.
        used = worded_as(table.columns, "form")
        cells = {
            name: pd.factorize(column)[0]
            for name, column in table.columns.items()
            if name not in (analyte, result) and (name in settled or not is_about_result(name))
        }
        groups = self._groups(geometry, cells, settled)
        repeats = self._repeat_numbers(groups)
        self.codes = _combined(groups, repeats)
        self.first = np.unique(self.codes, return_index=True)[1]
        refuse_large(f"{table.name}, made wide,", cells=len(self.first) * len(self.analytes))
        self.columns = [
            name for name, codes in cells.items() if (codes == codes[self.first][self.codes]).all()
        ]
        self.varying = [name for name in cells if name not in (*self.columns, *used)]
        if repeats.any():
            table.notes.append(
                f"A sample has the same analyte again in {count(int((repeats > 0).sum()), 'row')} "
                f"({which_rows(table.lines[repeats > 0])}). Each was kept as a replicate, in a row "
                "of its own. If they are different quantities, select one with where=."
            )

    def _groups(
        self, geometry: geopandas.GeoSeries, cells: dict[str, Array], settled: Collection[str]
    ) -> Array:
        groups = np.zeros(len(geometry), dtype=np.int64)
        for corner in geometry.bounds.to_numpy().T:
            groups = _combined(groups, pd.factorize(corner)[0])
        others = []
        for name, codes in cells.items():
            if name in settled or describes_sample(name):
                groups = _combined(groups, codes)
            else:
                others.append(name)
        rows, repeats = self._rows_and_repeats(groups)
        for name in sorted(others):
            if not repeats:
                break
            finer = _combined(groups, cells[name])
            finer_rows, finer_repeats = self._rows_and_repeats(finer)
            if finer_repeats < repeats and finer_rows <= (1 + _MOST_ADDED_ROWS) * rows:
                groups, rows, repeats = finer, finer_rows, finer_repeats
        return groups

    def _repeat_numbers(self, groups: Array) -> Array:
        pairs = pd.Series(_combined(groups, self.analyte_codes))
        return pairs.groupby(pairs).cumcount().to_numpy()

    def _rows_and_repeats(self, groups: Array) -> tuple[int, int]:
        repeats = self._repeat_numbers(groups)
        return int(_combined(groups, repeats).max()) + 1, int((repeats > 0).sum())

    def spread(
        self, measurements: MeasurementReader, result: str
    ) -> tuple[dict[str, Array], dict[str, str]]:
        """Give a column for each analyte, followed by any marks that it needs, and their units."""
        try:
            measurements.add(result, is_measured=True)
        except DataError as error:
            if len(self.analytes) == 1:
                raise
            advice = "If you do not need that row's analyte, name those that you do with columns=."
            raise DataError(f"{error} {advice}") from None
        self.table.notes[:] = [note for note in self.table.notes if SEVERAL_ANALYTES not in note]
        values = np.asarray(measurements.finished[result], dtype=float)
        refuse_lost_results(measurements.reader, result, values)
        marks = {mark: measurements.marks(result, mark) for mark in MARKS}
        row_units = measurements.units.by_row[result]
        columns: dict[str, Array] = {}
        units = {}
        for code, analyte in enumerate(self.analytes):
            rows = np.flatnonzero(self.analyte_codes == code)
            columns[analyte] = np.full(len(self.first), np.nan)
            columns[analyte][self.codes[rows]] = values[rows]
            for mark, is_marked in marks.items():
                if len(marked := self.codes[rows[is_marked[rows]]]):
                    columns[f"{analyte}_{mark}"] = np.isin(np.arange(len(self.first)), marked)
            if len(stated := row_units.iloc[rows].dropna()):
                units[analyte] = stated.iloc[0]
        return columns, units

    def note_varying(self) -> None:
        """Name the columns that a row per sample cannot hold."""
        if self.varying:
            self.table.notes.append(
                f"These columns differ among the results of a sample, and were left out: "
                f"{some(self.varying, 12)}."
            )


def describes_sample(name: str) -> bool:
    """Say whether a column is named as one that tells samples apart."""
    return _OF_SAMPLE.fullmatch(key(name)) is not None


def is_about_result(name: str) -> bool:
    """Say whether a column is named as a single result, or as its flag, unit, limit or error."""
    label = f"{UNITS_LABEL}|{ERROR_LABEL}|(?:{ANY_LIMIT_LABEL})(?:measure)*(?:{UNITS_LABEL})?"
    label += "".join(f"|{short}" for short in SHORT_LIMIT_LABELS.values())
    if describes_sample(name):
        return False
    return is_result(name) or is_only_labelled(name, label) or bool(_OF_RESULT.fullmatch(key(name)))


def _combined(first: Array, second: Array) -> Array:
    """Number the distinct pairs of two arrays of codes, in the order of their appearance."""
    return pd.factorize(first * (int(second.max()) + 2) + second + 1)[0]

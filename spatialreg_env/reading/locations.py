"""Places that are listed apart from the results, and the key that joins the two."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeAlias

import geopandas
import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.table import id_of, label_of
from spatialreg_env.errors import DataError, OptionError, count, some, which_rows
from spatialreg_env.reading.cells import NO_VALUE, Kind, count_results
from spatialreg_env.reading.columns import ColumnReader, MissingCodes
from spatialreg_env.reading.coordinates import has_places, read_places
from spatialreg_env.reading.layout import pick_table, table_of_frame
from spatialreg_env.reading.names import key, split_unit
from spatialreg_env.reading.roles import ColumnNames, listed
from spatialreg_env.reading.sheet import RawTable
from spatialreg_env.reading.sources import FilePath, open_file, with_index_as_columns
from spatialreg_env.space.crs import CRSLike

# A file, a sheet of the results' workbook, or a table.
Locations: TypeAlias = FilePath | pd.DataFrame

_UNLISTED = -1
_SEVERAL_PLACES = -2


class _Match(NamedTuple):
    """What joining on one pair of columns gives.

    `rows` has each result's row in the list, or a negative code. `labels` counts the distinct
    labels that got a place.
    """

    in_results: str
    in_list: str
    rows: Array
    labels: int


class JoinedPlaces(NamedTuple):
    """Each result's place, and any columns and key that came with a list of locations."""

    geometry: geopandas.GeoSeries
    coordinates: dict[str, pd.Series]
    details: dict[str, pd.Series]
    units: dict[str, str]
    key_column: str | None


def open_locations(
    locations: Locations, results: FilePath, coords: Sequence[str] | None, encoding: str | None
) -> RawTable:
    """Find the table of places. A text that names no file is a sheet of the file of `results`."""
    if isinstance(locations, pd.DataFrame):
        return table_of_frame(with_index_as_columns(locations), "the table of locations")
    sources = None
    if isinstance(locations, str) and not Path(locations).expanduser().is_file():
        with suppress(OptionError):
            sheets = open_file(results, sheet=locations, encoding=encoding)
            # A file without sheets gives its one table, whichever sheet is asked for.
            sources = None if Path(results).name in sheets else sheets
    sources = sources or open_file(locations, encoding=encoding)
    return pick_table(sources, lambda names: has_places(names, coords), Path(locations).name)


class LocationList:
    """A table of places. `location_key` names the key, or the results' and then the list's."""

    def __init__(
        self,
        table: RawTable,
        location_key: ColumnNames | None,
        *,
        coords: Sequence[str] | None,
        crs: "CRSLike | None",
        missing: MissingCodes,
        decimal: str | None,
    ) -> None:
        self.table = table
        self.key_names = [] if location_key is None else listed(location_key)
        if len(self.key_names) > 2:
            raise OptionError(
                "location_key= takes one column, or that of the results and that of the locations."
            )
        self.reader = ColumnReader(table, missing, decimal)
        self.geometry, self.coordinates = read_places(self.reader, coords, crs)
        is_placed = ~(self.geometry.isna() | self.geometry.is_empty)
        self.place_codes = pd.factorize(self.geometry.to_wkb().where(is_placed))[0]

    def heads_results(self, names: Sequence[str]) -> bool:
        """Say whether a row of names is the header of results that could be joined to this list."""
        plain = set(map(_plain, names))
        of_list = set(map(_plain, self.table.columns))
        keys = set(map(_plain, self.key_names[:1])) or of_list
        if len(names) < 2 or not plain & keys or plain <= of_list:
            return False
        return not count_results(np.array(names, dtype=object))

    def select_results(self, results: RawTable, name: str, wanted: object) -> None:
        """Keep only the results whose place has the `wanted` cell in a column of this list."""
        match = self._best_match(results)
        # The key is now settled, and fewer results must not lead to another.
        self.key_names = [match.in_results, match.in_list]
        name = self.table.find(name)
        cells = self._detail(name, match.in_list).reindex(match.rows).reset_index(drop=True)
        if (unknown := cells.isna().to_numpy()).any():
            results.notes.append(
                f"Left out {count(int(unknown.sum()), 'result')} whose {name} {self.table.name} "
                f"does not tell ({which_rows(results.lines[unknown])})."
            )
        results.columns[name] = cells
        results.select_rows({name: wanted})
        del results.columns[name]

    def join(self, results: RawTable) -> JoinedPlaces:
        """Give each result its place, and note those that get none."""
        results.notes += [f"In {self.table.name}: {note}" for note in self.table.notes]
        match = self._best_match(results)
        for code, problem in (
            (_UNLISTED, "no place"),
            (_SEVERAL_PLACES, "two or more different places"),
        ):
            if (rows := match.rows == code).any():
                labels = results.columns[match.in_results][rows].astype(object).fillna("(blank)")
                results.notes.append(
                    f"{self.table.name} has {problem} for the {match.in_results} "
                    f"{some(map(label_of, labels.unique()))}. That leaves "
                    f"{count(int(rows.sum()), 'result')} without coordinates "
                    f"({which_rows(results.lines[rows])})."
                )
        if has_places(list(results.columns), None) or results.geometry is not None:
            results.notes.append(
                f"{results.name} has coordinates too. The places are those of {self.table.name}."
            )

        def by_result(column: Array | pd.Series) -> pd.Series:
            return pd.Series(column).reindex(match.rows).reset_index(drop=True)

        coordinates = {
            f"{name}_location" if name in results.columns else name: by_result(values)
            for name, values in self.coordinates.items()
        }
        taken = {match.in_list, *self.coordinates, *results.columns}
        details = {
            name: by_result(self._detail(name, match.in_list))
            for name in self.table.columns
            if name not in taken
        }
        units = {name: unit for name, unit in self.table.units.items() if name in details}
        geometry = geopandas.GeoSeries(by_result(self.geometry), crs=self.geometry.crs)
        return JoinedPlaces(geometry, coordinates, details, units, match.in_results)

    def _detail(self, name: str, key_column: str) -> pd.Series:
        """Read a column as numbers if it plainly holds them, or else as text, which cannot fail."""
        column = self.reader.text(name)
        parsed = self.reader.parsed(name)
        is_plain = parsed.rows(Kind.NUMBER, Kind.MISSING).all() and len(parsed.units) < 2
        if is_plain and not column.astype(str).str.fullmatch(r"0\d+|\d{16,}").any():
            with suppress(DataError):
                column = pd.Series(self.reader.numbers(name))
        # A location that is listed twice has no one value in a column where its rows differ.
        by_label = column.groupby(pd.factorize(self.table.columns[key_column])[0])
        return column.where(by_label.transform("nunique") <= 1)

    def _best_match(self, results: RawTable) -> _Match:
        if self.key_names:
            pairs = [(results.find(self.key_names[0]), self.table.find(self.key_names[-1]))]
            matches = self._matches(results, pairs)
        else:
            names = [name for name in self.table.columns if name not in self.coordinates]
            pairs = [(a, b) for a in results.columns for b in names if _plain(a) == _plain(b)]
            # Under different names only words are compared, since numbers agree by chance.
            matches = self._matches(results, pairs) or self._matches(
                results,
                [
                    (a, b)
                    for a in _columns_of_words(ColumnReader(results))
                    for b in _columns_of_words(self.reader)
                ],
            )
        if not matches:
            raise DataError(
                f"No result in {results.name} ({some(results.columns, 12)}) could be given one "
                f"place from {self.table.name} ({some(self.table.columns, 12)}). Name the column "
                "of each that holds the locations' labels with location_key=, and see that a "
                "label has only one place."
            )
        best = max(matches, key=lambda match: match.labels)
        for rival in matches:
            both = (best.rows >= 0) & (rival.rows >= 0)
            differs = self.place_codes[best.rows[both]] != self.place_codes[rival.rows[both]]
            if differs.any() and not (rival.rows == _SEVERAL_PLACES).mean() > 0.5:
                raise DataError(
                    f"{best.in_results} and {rival.in_results} could both join {results.name} to "
                    f"{self.table.name}, and give different places. Choose with location_key=."
                )
        if not self.key_names and (len(pairs) != 1 or pairs[0] != best[:2]):
            keys = " and ".join(dict.fromkeys(best[:2]))
            results.notes.append(
                f"The places in {self.table.name} were joined by {keys}. If that is wrong, give "
                "location_key=."
            )
        return best

    def _matches(self, results: RawTable, pairs: list[tuple[str, str]]) -> list[_Match]:
        matches = [self._match(results, *pair) for pair in pairs]
        return [match for match in matches if match.labels]

    def _match(self, results: RawTable, in_results: str, in_list: str) -> _Match:
        """Look labels up as they are written, and failing that without case or leading zeros."""
        exact: dict[str, int] = {}
        loose: dict[str, int] = {}
        for row, cell in enumerate(self.table.columns[in_list]):
            if pd.isna(cell) or cell in NO_VALUE or self.place_codes[row] < 0:
                continue
            for rows, label in ((exact, label_of(cell)), (loose, id_of(cell).casefold())):
                first = rows.setdefault(label, row)
                if first >= 0 and self.place_codes[first] != self.place_codes[row]:
                    rows[label] = _SEVERAL_PLACES
        codes, distinct = pd.factorize(results.columns[in_results])
        by_label = [
            exact.get(label_of(cell), loose.get(id_of(cell).casefold(), _UNLISTED))
            for cell in distinct
        ]
        placed = sum(row >= 0 for row in by_label)
        return _Match(in_results, in_list, np.array([*by_label, _UNLISTED])[codes], placed)


def _plain(name: object) -> str:
    return key(split_unit(str(name))[0])


def _columns_of_words(reader: ColumnReader) -> list[str]:
    return [name for name in reader.table.columns if reader.parsed(name).rows(Kind.TEXT).any()]

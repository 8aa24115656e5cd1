"""The first steps of reading samples: the table of results, its rows, and any list of places."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from spatialreg_env.data.table import label_of
from spatialreg_env.errors import OptionError
from spatialreg_env.reading.columns import MissingCodes
from spatialreg_env.reading.coordinates import check_coords, has_places
from spatialreg_env.reading.layout import pick_table
from spatialreg_env.reading.locations import LocationList, Locations, open_locations
from spatialreg_env.reading.long_columns import find_long_columns
from spatialreg_env.reading.quality_control import leave_out_quality_control
from spatialreg_env.reading.roles import ColumnNames, listed
from spatialreg_env.reading.sheet import RawTable
from spatialreg_env.reading.sources import FilePath, open_file
from spatialreg_env.space.crs import CRSLike


def open_results(
    path: FilePath,
    *,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
    sheet: str | int | None = None,
    where: Mapping[str, object] | None = None,
    missing: MissingCodes = (),
    decimal: str | None = None,
    encoding: str | None = None,
    locations: Locations | None = None,
    location_key: ColumnNames | None = None,
    rename: Mapping[str, str] | None = None,
    non_detect_codes: str | Sequence[str] = (),
    keeps_quality_control: bool = False,
) -> tuple[RawTable, LocationList | None]:
    """Give the wanted rows of a file, and the `locations` that are yet to be joined to them."""
    check_coords(coords)
    if not isinstance(where, Mapping | None):
        raise OptionError("where= takes a cell by column, as in where={'Analyte': 'Cd'}.")
    if not isinstance(rename, Mapping | None):
        raise OptionError("rename= takes a new name by column, as in rename={'Stof': 'Analyte'}.")
    sources = open_file(path, sheet=sheet, encoding=encoding)
    places = None
    if locations is not None:
        listing = open_locations(locations, path, coords, encoding)
        places = LocationList(
            listing, location_key, coords=coords, crs=crs, missing=missing, decimal=decimal
        )
    elif location_key is not None:
        raise OptionError("location_key= names the key to a table of places. Give locations= too.")
    is_header = places.heads_results if places else lambda row: has_places(row, coords)
    table = pick_table(sources, is_header, Path(path).name)
    table.rename(rename or {})
    table.non_detect_codes = frozenset(
        label_of(code).casefold() for code in listed(non_detect_codes) if code is not None
    )
    find_long_columns(table)
    of_results = dict(where or {})
    if places:
        of_places = [name for name in of_results if places.table.has(name) and not table.has(name)]
        for name in of_places:
            places.select_results(table, name, of_results.pop(name))
    table.select_rows(of_results)
    if not keeps_quality_control:
        leave_out_quality_control(table, [table.find(name) for name in of_results])
    return table, places

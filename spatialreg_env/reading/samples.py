"""The door to files of samples, and of boundaries."""

from collections.abc import Mapping, Sequence
from typing import Any

import geopandas

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, DataWarning, OptionError, warn
from spatialreg_env.reading.analytes import select_analytes
from spatialreg_env.reading.assembly import assemble, with_unit_columns
from spatialreg_env.reading.columns import ColumnReader, MissingCodes
from spatialreg_env.reading.coordinates import read_places
from spatialreg_env.reading.locations import JoinedPlaces, Locations
from spatialreg_env.reading.measurements import MeasurementReader
from spatialreg_env.reading.pooling import check_pooling
from spatialreg_env.reading.results import open_results
from spatialreg_env.reading.roles import ColumnNames, listed
from spatialreg_env.reading.sample_depths import INTERVAL_ENDS, read_sample_depths
from spatialreg_env.reading.sources import FilePath
from spatialreg_env.space.crs import CRSLike


def read_samples(
    path: FilePath,
    *,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
    sheet: str | int | None = None,
    columns: Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    missing: MissingCodes = (),
    detection_limits: Mapping[str, float] | None = None,
    over_range: str = "error",
    decimal: str | None = None,
    encoding: str | None = None,
    locations: Locations | None = None,
    location_key: ColumnNames | None = None,
    wide: bool = False,
    negative: str = "keep",
    rename: Mapping[str, str] | None = None,
    non_detect_codes: str | Sequence[str] = (),
) -> geopandas.GeoDataFrame:
    """Read a laboratory's file of samples, with its places, units and non-detects.

    A non-detect such as `<0.5` becomes its limit, with True in a column `<name>_censored`. Units
    move from the header to `attrs["units"]`; with `wide` or `locations` also to a column
    `<name>_unit`, which survives a merge and a save. Whatever was left out or assumed is given as a
    warning, and kept in `attrs["notes"]`.

    If the file has depths, `attrs["depth"]` is what to pass as `depth=` to a model. With `wide` or
    `locations`, intervals such as `0-15 cm` also give the columns `depth_top` and `depth_bottom`.

    Parameters
    ----------
    path
        The file, which may be CSV, TSV, Excel, ODS, GeoPackage, GeoJSON, a shapefile, Parquet, KML,
        KMZ, GPX or Geo-EAS, and may be in a zip.
    coords
        The columns of longitude and latitude, or of x and y, if their names do not tell.
    crs
        The reference system of the coordinates, such as the EPSG code 32614. Longitude and latitude
        are in WGS 84 by default.
    sheet
        The sheet, layer or file in a zip, by name or counted from 0, if there are several.
    columns
        The only columns to read, besides the coordinates. Those of `locations` can be named too.
    where
        The cells that a row must have to be read, as in `{"Analyte": "Cd", "Depth": "0-10"}`.
        Columns of `locations` can be named too.
    missing
        The codes for no value, such as `[-99, "n.r."]`. `NA`, `N.S.` and the like are known. Do not
        list `ND`, which would drop the lowest results.
    detection_limits
        The limits by column or analyte, in the unit of the results, for `ND` or `<LOD` whose limit
        the file does not state.
    over_range
        What to do with a result such as `>100`: "error"; "censored" to keep 100 as a lower bound,
        which models honour; "limit", which does the same with a warning; or "missing". The last
        three mark such rows in a column `<name>_over_range`.
    decimal
        The decimal mark, "." or ",", where the file does not tell.
    encoding
        The name of the text's encoding, such as "cp850", where the file does not tell.
    locations
        A file, a sheet or a table with the places, if the results have none. It is joined on the
        column that both share.
    location_key
        The name of that column, if it is in doubt; or the results' column and then the locations'.
    wide
        If true, there is a row per sample and a column per analyte, and blanks, spikes and other
        quality-control rows are left out. `columns` may then name analytes.
    negative
        It is "keep" for negative results, or "non_detect" if the file writes `-0.5` for `<0.5`.
    rename
        New names for columns whose role is not understood, as in `{"Stof": "Analyte"}`. `Result`,
        `Unit`, `Qualifier`, `MDL` and `RL` are understood too. Other arguments use the new names.
    non_detect_codes
        The laboratory's own codes for a non-detect, such as `["K"]`, as flags or in place of
        results.

    Returns
    -------
    GeoDataFrame
        The samples, with a point for each row that has coordinates.

    Examples
    --------
    >>> import tempfile
    >>> import pandas as pd
    >>> import spatialreg_env as sre
    >>> lab = pd.DataFrame({"lon": [9.1, 9.2], "lat": [48.1, 48.2], "Cd (mg/kg)": ["<0.5", "1.4"]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     lab.to_csv(f"{folder}/synthetic.csv", index=False)
    ...     samples = sre.read_samples(f"{folder}/synthetic.csv")
    >>> samples["Cd"].tolist(), samples["Cd_censored"].tolist(), samples.attrs["units"]["Cd"]
    ([0.5, 1.4], [True, False], 'mg/kg')
    """
    samples, _ = read_numbered(
        path,
        coords=coords,
        crs=crs,
        sheet=sheet,
        columns=columns,
        where=where,
        missing=missing,
        detection_limits=detection_limits,
        over_range=over_range,
        decimal=decimal,
        encoding=encoding,
        locations=locations,
        location_key=location_key,
        wide=wide,
        negative=negative,
        rename=rename,
        non_detect_codes=non_detect_codes,
    )
    return samples


def read_numbered(
    path: FilePath,
    *,
    coords: Sequence[str] | None = None,
    crs: "CRSLike | None" = None,
    sheet: str | int | None = None,
    columns: Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    missing: MissingCodes = (),
    detection_limits: Mapping[str, float] | None = None,
    over_range: str = "error",
    decimal: str | None = None,
    encoding: str | None = None,
    locations: Locations | None = None,
    location_key: ColumnNames | None = None,
    wide: bool = False,
    negative: str = "keep",
    rename: Mapping[str, str] | None = None,
    non_detect_codes: str | Sequence[str] = (),
) -> tuple[geopandas.GeoDataFrame, Array]:
    """Do what `read_samples` does, and also give the number of each sample's row in the file."""
    names = None if columns is None else listed(columns)
    table, places = open_results(
        path,
        coords=coords,
        crs=crs,
        sheet=sheet,
        where=where,
        missing=missing,
        decimal=decimal,
        encoding=encoding,
        locations=locations,
        location_key=location_key,
        rename=rename,
        non_detect_codes=non_detect_codes,
        keeps_quality_control=not wide,
    )
    analyte = None
    if wide:
        analyte = select_analytes(
            table, names, [*INTERVAL_ENDS, *(places.table.columns if places else ())]
        )
    reader = ColumnReader(table, missing, decimal)
    if places:
        joined = places.join(table)
        coordinates: dict[str, Array] = {}
    else:
        geometry, coordinates = read_places(reader, coords, crs)
        joined = JoinedPlaces(geometry, coordinates={}, details={}, units={}, key_column=None)
    depths = read_sample_depths(reader, joined)
    measurements = MeasurementReader(
        reader,
        coordinates,
        detection_limits=detection_limits,
        over_range=over_range,
        negative=negative,
    )
    if analyte is None:
        check_pooling(measurements.roles, joined.geometry, names, wide=wide)
    may_add_columns = wide or places or set(INTERVAL_ENDS) & set(names or ())
    if depths and (may_add_columns or not depths.are_text):
        measurements.finished.update(depths.rewritten)
        joined = joined._replace(details=joined.details | depths.rewritten)
        if names and depths.are_text and depths.sources[0] in names:
            names += depths.names
    samples, lines = assemble(measurements, joined, names, analyte)
    remarks = depths.record(samples, table.notes) if depths else []
    if wide or places:
        by_row = {} if analyte else measurements.units.by_row
        by_row = {name: by_row[name] for name in by_row if name not in table.depth_columns}
        samples = with_unit_columns(samples, by_row, {*coordinates, *joined.coordinates})
    for note in table.notes:
        warn(note, DataWarning)
    samples.attrs["notes"] = [*table.notes, *remarks]
    return samples, lines


def read_places_like(
    path: FilePath, crs: "CRSLike | None", **options: Any
) -> geopandas.GeoDataFrame:
    """Read a grid or corners. They are in the samples' `crs`, unless they show another.

    The `options` are those of `read_samples`.
    """
    try:
        return read_samples(path, crs=crs, **options)
    except (DataError, OptionError):
        return read_samples(path, **options)

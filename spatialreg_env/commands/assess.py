"""What `spatialreg-env assess` does."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from geopandas import GeoDataFrame
from pyproj import CRS

from spatialreg_env._common import Array, notes_section, unwrap
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.assess import assess
from spatialreg_env.assessment.limits import read_limits
from spatialreg_env.assessment.recipe import keywords
from spatialreg_env.assessment.report.files import planned_files, write_report
from spatialreg_env.commands.advice import spelt_as_flags, with_flags
from spatialreg_env.commands.raster_flags import classes_of, rasters_of
from spatialreg_env.commands.reading_flags import given, numbers_by_name, reading_options
from spatialreg_env.data.output import refuse_to_replace
from spatialreg_env.errors import DataError, OptionError
from spatialreg_env.mapping.raster_grids import is_raster
from spatialreg_env.reading.names import split_unit
from spatialreg_env.reading.outlines import read_outline
from spatialreg_env.reading.samples import read_numbered, read_places_like
from spatialreg_env.reading.sheet import find_column_or_element

# The flags that go, under the same names, to `assess`.
_ASSESSING = ("covariates", "group", "cell", "models", "folds", "precision", "next_sites", "seed")


def run(arguments: argparse.Namespace) -> None:
    """Read, assess, write the report, and print its answer."""
    names = list(dict.fromkeys(arguments.value))
    file_name = arguments.file.name
    _check_folder(arguments, names)
    limits = numbers_by_name("--limit", arguments.limit, names, arguments.decimal)
    rasters = rasters_of(arguments)
    covariates = [name for name in arguments.covariates or () if name not in rasters]
    columns = [*names, *covariates, *filter(None, [arguments.group])]
    reading = reading_options(arguments, names)
    reading.update(wide=True, columns=columns)
    # What the steps warn of is in the notes that are printed at the end.
    with recorded():
        samples, line_numbers = _read_with_depths(arguments, reading)
        # Messages and tables then cite the rows of the file.
        samples.index = line_numbers
        # The report's files are named as the file names the contaminants: Cadmium, for Cd.
        names = list(dict.fromkeys(_as_in_file(name, samples) for name in names))
        limits = {_as_in_file(name, samples): limit for name, limit in limits.items()}
        _check_folder(arguments, names)
        boundary = read_outline(arguments.boundary, samples.crs) if arguments.boundary else None
        grid = _read_grid(arguments, samples.crs) if arguments.grid else None
        _tell(arguments, f"Read {len(samples):,} rows from {file_name}. Trying models…")
        result = assess(
            samples,
            names[0] if len(names) == 1 else names,
            limit=_in_unit_of_samples(limits, names, samples) or None,
            boundary=boundary,
            zones=arguments.zones,
            zone_name=arguments.zone_name,
            grid=grid,
            rasters=rasters or None,
            classes=classes_of(arguments),
            depth=arguments.depth,
            depths=arguments.layers,
            density=arguments.density,
            n_jobs=arguments.n_jobs,
            progress=not arguments.quiet,
            **given(arguments, _ASSESSING),
        )
        _tell(arguments, "Writing the report…")
        findings = unwrap(result)
        if arguments.locations and Path(arguments.locations).is_file():
            reading["locations"] = Path(arguments.locations).name
        reader = f"samples = sre.read_samples({file_name!r}{keywords(reading)})"
        # The file lacks the rasters' values, so with those the samples are saved with the report.
        readers = {} if rasters else {"samples": reader}
        recipe = replace(findings.recipe, readers=readers, source=file_name)
        findings = replace(findings, recipe=recipe)
        page = write_report(findings, arguments.out, arguments.lang, arguments.force)
    print(spelt_as_flags(str(result)))
    if samples.attrs["notes"]:
        print(notes_section(map(with_flags, samples.attrs["notes"])))
    print(f"\nWritten to {page}")


def _read_with_depths(
    arguments: argparse.Namespace, reading: dict[str, Any]
) -> tuple[GeoDataFrame, Array]:
    """The samples and their lines. The columns of depths are added to those of `reading`."""
    others = reading["columns"]
    reading["columns"] = [*others, *(arguments.depth or ())]
    try:
        return read_numbered(arguments.file, **reading)
    except DataError:
        if arguments.depth not in (["z"], ["Z"]):
            raise
    # The file has no such column, so it is the points' own Z.
    reading["columns"] = others
    return read_numbered(arguments.file, **reading)


def _check_folder(arguments: argparse.Namespace, names: list[str]) -> None:
    """Stop before the long work if the report cannot be written, or would destroy its input."""
    outputs = planned_files(
        arguments.out, [split_unit(name)[0] for name in names], bool(arguments.depth)
    )
    resolved = [path.resolve() for path in outputs]
    locations = Path(arguments.locations) if arguments.locations else None
    bands = rasters_of(arguments).values()
    rasters = [Path(str(band[0] if isinstance(band, tuple) else band)) for band in bands]
    areas = (arguments.grid, arguments.boundary, arguments.zones)
    for path in (arguments.file, locations, *areas, *rasters):
        if path is not None and path.resolve() in resolved:
            raise OptionError(f"The report would replace its input {path}. Choose another --out.")
    refuse_to_replace([] if arguments.force else outputs, "--force", folder=arguments.out)


def _as_in_file(name: str, samples: GeoDataFrame) -> str:
    return find_column_or_element(name, list(samples.columns), "The table")


def _in_unit_of_samples(
    limits: dict[str, float | str], names: list[str], samples: GeoDataFrame
) -> dict[str, float]:
    """Convert the limits that have a unit, and add that to the notes that the report shows."""
    with recorded() as warned:
        converted = read_limits(limits, names, samples, "limit")
    samples.attrs["notes"] += [message for message, _ in warned]
    return converted


def _tell(arguments: argparse.Namespace, message: str) -> None:
    if not arguments.quiet:
        print(message, flush=True)


def _read_grid(arguments: argparse.Namespace, crs: CRS | None) -> GeoDataFrame | Path:
    """The grid, by the samples' coordinate columns if it has them, and in their CRS by default."""
    if is_raster(arguments.grid):
        return Path(arguments.grid)
    options = given(arguments, ("missing", "decimal", "encoding"))
    try:
        return read_places_like(arguments.grid, crs, coords=arguments.coords, **options)
    except DataError:
        if arguments.coords is None:
            raise
        return read_places_like(arguments.grid, crs, **options)

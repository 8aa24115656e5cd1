"""What `spatialreg-env assess` does."""

import argparse
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from geopandas import GeoDataFrame
from pyproj import CRS

from spatialreg_env._common import notes_section, unwrap
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.assess import assess
from spatialreg_env.assessment.limits import column_named, read_limits
from spatialreg_env.assessment.recipe import keywords
from spatialreg_env.assessment.report.files import planned_files, write_report
from spatialreg_env.data.output import refuse_to_replace
from spatialreg_env.errors import DataError, OptionError
from spatialreg_env.reading.cells import Kind, read_cell
from spatialreg_env.reading.names import split_unit
from spatialreg_env.reading.outlines import read_outline
from spatialreg_env.reading.samples import read_numbered, read_places_like

# The flags that go, under the same names, to `read_samples` and to `assess`.
_READING = (
    "coords",
    "crs",
    "sheet",
    "missing",
    "over_range",
    "decimal",
    "encoding",
    "locations",
    "location_key",
    "negative",
)
_ASSESSING = ("covariates", "group", "cell", "models", "folds", "precision", "next_sites", "seed")


def run(arguments: argparse.Namespace) -> None:
    """Read, assess, write the report, and print its answer."""
    names = list(dict.fromkeys(arguments.value))
    file_name = arguments.file.name
    _check_folder(arguments, names)
    limits = _numbers_by_name("--limit", arguments.limit, names, arguments.decimal)
    reading = _reading_options(arguments, names)
    # What the steps warn of is in the notes that are printed at the end.
    with recorded():
        samples, line_numbers = read_numbered(arguments.file, **reading)
        # Messages and tables then cite the rows of the file.
        samples.index = line_numbers
        boundary = read_outline(arguments.boundary, samples.crs) if arguments.boundary else None
        grid = _read_grid(arguments, samples.crs) if arguments.grid else None
        _tell(arguments, f"Read {len(samples):,} rows from {file_name}. Trying models…")
        result = assess(
            samples,
            names[0] if len(names) == 1 else names,
            limit=_in_unit_of_samples(limits, names, samples) or None,
            boundary=boundary,
            grid=grid,
            n_jobs=arguments.n_jobs,
            progress=not arguments.quiet,
            **_given(arguments, _ASSESSING),
        )
        _tell(arguments, "Writing the report…")
        findings = unwrap(result)
        if arguments.locations and Path(arguments.locations).is_file():
            reading["locations"] = Path(arguments.locations).name
        reader = f"samples = sre.read_samples({file_name!r}{keywords(reading)})"
        recipe = replace(findings.recipe, readers={"samples": reader}, source=file_name)
        findings = replace(findings, recipe=recipe)
        page = write_report(findings, arguments.out, arguments.lang, arguments.force)
    print(result)
    if samples.attrs["notes"]:
        print(notes_section(samples.attrs["notes"]))
    print(f"\nWritten to {page}")


def _check_folder(arguments: argparse.Namespace, names: list[str]) -> None:
    """Stop before the long work if the report cannot be written, or would destroy its input."""
    outputs = planned_files(arguments.out, [split_unit(name)[0] for name in names])
    resolved = [path.resolve() for path in outputs]
    locations = Path(arguments.locations) if arguments.locations else None
    for path in (arguments.file, locations, arguments.grid, arguments.boundary):
        if path is not None and path.resolve() in resolved:
            raise OptionError(f"The report would replace its input {path}. Choose another --out.")
    refuse_to_replace([] if arguments.force else outputs, "--force", folder=arguments.out)


def _reading_options(arguments: argparse.Namespace, names: list[str]) -> dict[str, Any]:
    options = _given(arguments, _READING)
    options["wide"] = True
    if arguments.detection_limits:
        options["detection_limits"] = _numbers_by_name(
            "--detection-limits", arguments.detection_limits, names, arguments.decimal
        )
    if arguments.where:
        if not all("=" in entry for entry in arguments.where):
            raise OptionError("--where takes pairs such as Analyte=Cd.")
        options["where"] = dict(entry.split("=", 1) for entry in arguments.where)
    options["columns"] = [*names, *(arguments.covariates or ())]
    if arguments.group:
        options["columns"].append(arguments.group)
    return options


def _in_unit_of_samples(
    limits: dict[str, float | str], names: list[str], samples: GeoDataFrame
) -> dict[str, float]:
    """Convert the limits that have a unit, and add that to the notes that the report shows."""
    contaminants = [column_named(samples, name) for name in names]
    with recorded() as warned:
        converted = read_limits(limits, contaminants, samples, "limit")
    samples.attrs["notes"] += [message for message, _ in warned]
    return converted


def _tell(arguments: argparse.Namespace, message: str) -> None:
    if not arguments.quiet:
        print(message, flush=True)


def _given(arguments: argparse.Namespace, flags: tuple[str, ...]) -> dict[str, Any]:
    """Those of the flags that the user gave, as keyword arguments."""
    values = {flag: getattr(arguments, flag) for flag in flags}
    return {flag: value for flag, value in values.items() if value is not None}


def _read_grid(arguments: argparse.Namespace, crs: CRS | None) -> GeoDataFrame:
    """The grid, by the samples' coordinate columns if it has them, and in their CRS by default."""
    options = _given(arguments, ("missing", "decimal", "encoding"))
    try:
        return read_places_like(arguments.grid, crs, coords=arguments.coords, **options)
    except DataError:
        if arguments.coords is None:
            raise
        return read_places_like(arguments.grid, crs, **options)


def _numbers_by_name(
    flag: str, entries: list[str] | None, names: list[str], decimal: str | None
) -> dict[str, float | str]:
    """A flag's numbers, from 'Cd=0.8 Pb=50', or from one for each of the names in turn."""
    parts = [entry.rpartition("=") for entry in entries or ()]
    labels = [label for label, _, _ in parts]
    if not all(labels):
        if any(labels) or len(labels) != len(names):
            raise OptionError(
                f"{flag} needs one number for each --value, in the same order; or pairs such as "
                f"{names[0]}=0.8."
            )
        labels = names
    numbers = [_amount(flag, text, decimal) for _, _, text in parts]
    return dict(zip(labels, numbers, strict=True))


def _amount(flag: str, text: str, decimal: str | None) -> float | str:
    """A number with a decimal point or comma. 1,500 could be either, and is refused.

    A limit may have a unit, and is then given as text, to be converted.
    """
    cell = read_cell(text.strip())
    has_two_readings = abs(cell.point - cell.comma) > 0
    is_ambiguous = has_two_readings and ("," in text or decimal == ",")
    if cell.kind != Kind.NUMBER or (cell.unit and flag != "--limit") or is_ambiguous:
        raise OptionError(
            f"{flag} got {text!r}. Give a plain number such as 0.8 or 1500, in the samples' unit."
        )
    amount = cell.comma if math.isnan(cell.point) else cell.point
    return f"{amount!r} {cell.unit}" if cell.unit else amount

"""What `spatialreg-env inspect` does."""

import argparse
import re
import shlex
import textwrap
from typing import Any

import pandas as pd

from spatialreg_env._common import WIDTH
from spatialreg_env.commands.advice import with_flags
from spatialreg_env.errors import OptionError, count
from spatialreg_env.reading.overview import FileOverview, MeasuredRange, read_overview

# The flags that go, under the same names, to the reader and to `assess`.
_PLAIN_FLAGS = ("coords", "crs", "sheet", "missing", "over_range", "decimal", "encoding")
_PAIRED_FLAGS = ("where", "detection_limits")
_CONCENTRATION = re.compile(r"/|pp[mbt]|%|-[13]")


def run(arguments: argparse.Namespace) -> None:
    """Print how a file was understood, and the command that assesses it."""
    overview = read_overview(arguments.file, **_reading_options(arguments))
    print(f"{overview.name}: {count(overview.rows, 'row')}")
    print(_places(overview))
    print(f"\n{_table(overview)}\n")
    if overview.other_columns:
        print(_wrapped(f"Not taken as measurements: {', '.join(overview.other_columns)}."))
    for fault in overview.faults:
        print(_wrapped(f"Not read: {with_flags(fault)}"))
    for note in overview.notes:
        print(_wrapped(f"Note: {with_flags(note)}"))
    if overview.geometry is None or not overview.ranges:
        print("\nThe file can be assessed once its coordinates and a measurement are read.")
    else:
        print("\nNext, with your own choice of contaminant, and --limit if it has one:")
        print(f"  {_assess_command(arguments, overview)}")


def _reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    options = {flag: getattr(arguments, flag) for flag in _PLAIN_FLAGS}
    options["where"] = _pairs("--where", arguments.where, "Analyte=Cd")
    limits = _pairs("--detection-limits", arguments.detection_limits, "Cd=0.5")
    # A comma before three digits may mark decimals or thousands.
    if not all(re.fullmatch(r"\d*\.?\d+|0,\d+|\d+,\d\d?", text) for text in limits.values()):
        raise OptionError("--detection-limits takes plain numbers, as in Cd=0.5.")
    options["detection_limits"] = {
        name: float(text.replace(",", ".")) for name, text in limits.items()
    }
    return {flag: value for flag, value in options.items() if value is not None}


def _pairs(flag: str, entries: list[str] | None, example: str) -> dict[str, str]:
    if not all("=" in entry for entry in entries or ()):
        raise OptionError(f"{flag} takes pairs such as {example}.")
    return dict(entry.split("=", 1) for entry in entries or ())


def _wrapped(text: str) -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def _places(overview: FileOverview) -> str:
    geometry = overview.geometry
    if geometry is None:
        return "Coordinates: none read"
    west, south, east, north = geometry.total_bounds
    x_name, y_name = overview.coordinates or ("the geometry's x", "its y")
    crs = "not stated; give its EPSG code with --crs, unless it is a local grid"
    if geometry.crs is not None:
        authority = geometry.crs.to_authority()
        crs = geometry.crs.name + (f" ({':'.join(authority)})" if authority else "")
    places = geometry[~(geometry.isna() | geometry.is_empty)].to_wkb().nunique()
    return (
        f"Coordinates: {x_name} from {west:.8g} to {east:.8g}, {y_name} from {south:.8g} to "
        f"{north:.8g}\nPlaces: {places:,}\nCRS: {crs}"
    )


def _table(overview: FileOverview) -> str:
    if not overview.ranges:
        return "No column of measurements was read."
    table = pd.DataFrame(
        {
            "analyte": entry.analyte or "-",
            "column": entry.column,
            "unit": entry.unit or "-",
            "results": f"{entry.results:,}",
            "non-detects": f"{entry.non_detects:,}",
            "lowest": f"{entry.lowest:.6g}",
            "highest": f"{entry.highest:.6g}",
        }
        for entry in overview.ranges
    )
    if overview.analyte_column is None:
        table = table.drop(columns="analyte")
    text: str = table.to_string(index=False)
    if any(entry.non_detects for entry in overview.ranges):
        text += "\nNon-detects are among the results, at their limits."
    return text


def _suitability(entry: MeasuredRange) -> tuple[bool, bool]:
    """Prefer, as an example, a concentration that varies and is mostly detected."""
    can_be_mapped = entry.lowest < entry.highest and entry.non_detects < entry.results / 2
    return can_be_mapped, bool(_CONCENTRATION.search(entry.unit or ""))


def _assess_command(arguments: argparse.Namespace, overview: FileOverview) -> str:
    example = max(overview.ranges, key=_suitability)
    given = {flag: getattr(arguments, flag) for flag in (*_PLAIN_FLAGS, *_PAIRED_FLAGS)}
    parts = [
        "spatialreg-env",
        "assess",
        str(arguments.file),
        "--value",
        example.analyte or example.column,
    ]
    for flag, value in given.items():
        if value is not None:
            parts += [
                f"--{flag.replace('_', '-')}",
                *([value] if isinstance(value, str) else value),
            ]
    return " ".join(map(_quoted, parts))


def _quoted(text: str) -> str:
    """Quote an argument. Double quotes work on Windows too, but do not hold back every sign."""
    if re.fullmatch(r"[\w./=:+-]+", text):
        return text
    return shlex.quote(text) if re.search(r'["$`!]|\\$', text) else f'"{text}"'

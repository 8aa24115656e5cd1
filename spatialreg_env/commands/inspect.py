"""What `spatialreg-env inspect` does."""

import argparse
import re
import shlex
import textwrap

import pandas as pd

from spatialreg_env._common import WIDTH
from spatialreg_env.assessment.recipe import keywords
from spatialreg_env.commands.advice import with_flags
from spatialreg_env.commands.reading_flags import READING_FLAGS, given, reading_options
from spatialreg_env.errors import count
from spatialreg_env.reading.overview import FileOverview, MeasuredRange, read_overview
from spatialreg_env.reading.series_extent import SeriesExtent
from spatialreg_env.reading.substances import element_in

_CONCENTRATION = re.compile(r"/|pp[mbt]|%|-[13]")


def run(arguments: argparse.Namespace) -> None:
    """Print how a file was understood, and the command that assesses it."""
    overview = read_overview(arguments.file, **reading_options(arguments))
    print(f"{overview.name}: {count(overview.rows, 'row')}")
    print(_places(overview))
    if depths := overview.depths:
        cores = f"{count(depths.cores, 'place')} with several" if depths.cores else "one at a place"
        print(_wrapped(f"Depths: {depths.description()}; {cores}"))
    print(f"\n{_table(overview)}\n")
    if overview.other_columns:
        print(_wrapped(f"Not taken as measurements: {', '.join(overview.other_columns)}."))
    for fault in overview.faults:
        print(_wrapped(f"Not read: {with_flags(fault)}"))
    for note in overview.notes:
        print(_wrapped(f"Note: {with_flags(note)}"))
    if overview.series:
        print(f"\n{_series(arguments, overview.series, overview.geometry is not None)}")
    if overview.geometry is None:
        if not (overview.series or arguments.locations):
            print("\nIf the places are listed in another file or sheet, name it with --locations.")
    elif not overview.ranges:
        print("\nThe file can be assessed once a measurement is read.")
    else:
        print("\nNext, with your own choice of contaminant, and --limit if it has one:")
        print(f"  {_assess_command(arguments, overview)}")


def _series(arguments: argparse.Namespace, series: SeriesExtent, has_places: bool) -> str:
    period = " from {:%Y-%m-%d} to {:%Y-%m-%d}".format(*series.period) if series.period else ""
    text = (
        f"This looks like a time series: {count(series.readings, 'reading')} of "
        f"{count(series.stations, 'station')} at {count(series.times, 'time')}{period}. assess "
        "maps one survey, and does not model time. Read a series in Python"
    )
    options = reading_options(arguments)
    stations = options.pop("locations", None if has_places else "stations.csv")
    of_samples = ("location_key", "negative", "rename", "non_detect_codes")
    options = {name: options[name] for name in options if name not in of_samples}
    if stations:
        options = {"stations": stations} | options
    if not has_places:
        text += ", with your own file of the stations' places"
    if series.period is None:
        text += ", and say with dayfirst whether 01/02 is in February"
        options["dayfirst"] = True
    call = f"sre.read_series({str(arguments.file)!r}{keywords(options)})"
    return f"{_wrapped(f'{text}:')}\n  series = {call}"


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


def _suitability(entry: MeasuredRange) -> tuple[bool, bool, bool]:
    """Prefer, as an example, a concentration that varies and is mostly detected."""
    can_be_mapped = entry.lowest < entry.highest and entry.non_detects < entry.results / 2
    is_element = element_in(entry.analyte or entry.column) is not None
    return can_be_mapped, bool(_CONCENTRATION.search(entry.unit or "")), is_element


def _assess_command(arguments: argparse.Namespace, overview: FileOverview) -> str:
    example = max(overview.ranges, key=_suitability)
    parts = [
        "spatialreg-env",
        "assess",
        str(arguments.file),
        "--value",
        example.analyte or example.column,
    ]
    if overview.depths and overview.depths.cores:
        parts += ["--depth", *overview.depths.names]
    for flag, value in given(arguments, READING_FLAGS).items():
        parts += [f"--{flag.replace('_', '-')}", *([value] if isinstance(value, str) else value)]
    return " ".join(map(_quoted, parts))


def _quoted(text: str) -> str:
    """Quote an argument. Double quotes work on Windows too, but do not hold back every sign."""
    if re.fullmatch(r"[\w./=:+-]+", text):
        return text
    return shlex.quote(text) if re.search(r'["$`!]|\\$', text) else f'"{text}"'

"""The flags with which `assess` and `inspect` read a file, as the reader's arguments."""

import argparse
import math
from collections.abc import Sequence
from typing import Any

from spatialreg_env.errors import OptionError
from spatialreg_env.reading.cells import Kind, read_cell

# Each has the name of the reader's argument.
READING_FLAGS = (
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
    "detection_limits",
    "where",
    "rename",
    "non_detect_codes",
)


def given(arguments: argparse.Namespace, flags: tuple[str, ...]) -> dict[str, Any]:
    """Those of the flags that the user gave, as keyword arguments."""
    values = {flag: getattr(arguments, flag) for flag in flags}
    return {flag: value for flag, value in values.items() if value is not None}


def reading_options(arguments: argparse.Namespace, names: Sequence[str] = ()) -> dict[str, Any]:
    """The reader's arguments. Detection limits without a label are for the `names` in turn."""
    options = given(arguments, READING_FLAGS)
    if arguments.detection_limits:
        options["detection_limits"] = numbers_by_name(
            "--detection-limits", arguments.detection_limits, names, arguments.decimal
        )
    for flag, example in (("where", "Analyte=Cd"), ("rename", "Stof=Analyte")):
        if entries := options.get(flag):
            if not all("=" in entry for entry in entries):
                raise OptionError(f"--{flag} takes pairs such as {example}.")
            options[flag] = dict(entry.split("=", 1) for entry in entries)
    return options


def numbers_by_name(
    flag: str, entries: list[str] | None, names: Sequence[str], decimal: str | None
) -> dict[str, float | str]:
    """A flag's numbers, from 'Cd=0.8 Pb=50', or from one for each of the names in turn."""
    parts = [entry.rpartition("=") for entry in entries or ()]
    labels = [label for label, _, _ in parts]
    if not all(labels):
        if not names:
            raise OptionError(f"{flag} takes pairs such as Cd=0.5.")
        if any(labels) or len(labels) != len(names):
            raise OptionError(
                f"{flag} needs one number for each --value, in the same order; or pairs such as "
                f"{names[0]}=0.8."
            )
        labels = list(names)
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

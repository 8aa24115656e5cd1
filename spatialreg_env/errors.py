"""Exceptions, warnings and their wording. Each names the cause and the way out."""

import inspect
import math
import os
import warnings
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from itertools import islice
from numbers import Real


class SpatialRegError(Exception):
    """Base of every error that this package raises on purpose."""


class FormulaError(SpatialRegError, ValueError):
    """The formula cannot be read, or asks for something that is not offered."""


class DataError(SpatialRegError, ValueError):
    """The data cannot support the job."""


class OptionError(SpatialRegError, ValueError):
    """An argument has a value that is not offered."""


class FitError(SpatialRegError, RuntimeError):
    """The model has no usable fit to these data."""


class TooLargeError(SpatialRegError, ValueError):
    """The job would not fit in memory, and was refused before it started."""


class MissingExtraError(SpatialRegError, ImportError):
    """An optional dependency is not installed."""


class SpatialRegWarning(UserWarning):
    """Base of every warning that this package gives."""


class DataWarning(SpatialRegWarning):
    """Rows were left out, or the input looks suspect."""


class FitWarning(SpatialRegWarning):
    """The fit exists, but is not quite what was asked for."""


class PredictionWarning(SpatialRegWarning):
    """Some predictions are missing or rest on extrapolation."""


def warn(message: str, category: type[SpatialRegWarning]) -> None:
    """Warn, pointing at the first line outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def count(amount: int, noun: str) -> str:
    """'1 row' or '2,500 rows'."""
    return f"{amount:,} {noun}" + ("" if amount == 1 else "s")


def some(items: Iterable[object], most: int = 5) -> str:
    """The first few items, and an ellipsis if there are more."""
    first = [str(item) for item in islice(items, most + 1)]
    return ", ".join([*first[:most], "…"] if len(first) > most else first)


def which_rows(labels: Collection[object]) -> str:
    """'row 3' or 'rows 3, 8, 11, …', from index labels."""
    return ("row " if len(labels) == 1 else "rows ") + some(labels)


def suggestion(name: str, known: Iterable[object]) -> str:
    """' Did you mean …?' for the nearest known name, or nothing if none is near."""
    by_lower = {str(item).lower(): str(item) for item in known}
    near = get_close_matches(name.lower(), by_lower, n=1)
    return f" Did you mean {by_lower[near[0]]!r}?" if near else ""


def choose(argument: str, value: object, offered: Collection[str]) -> str:
    """Return `value` if it is one of the `offered` words; otherwise say which there are."""
    if isinstance(value, str) and value in offered:
        return value
    raise OptionError(
        f"{argument}={value!r} is not offered.{suggestion(str(value), offered)} "
        f"Choose from: {', '.join(offered)}."
    )


def number(argument: str, value: object, *, above: float = -math.inf) -> float:
    """Return `value` as a float if it is one finite number, larger than `above`."""
    if isinstance(value, Real) and not isinstance(value, bool) and above < float(value) < math.inf:
        return float(value)
    bound = "" if above == -math.inf else f" above {above:g}"
    raise OptionError(f"{argument}={value!r} cannot be used. Give one finite number{bound}.")


def whole_number(argument: str, value: object, *, least: int) -> int:
    """Return `value` as an int if it is a whole number no smaller than `least`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        amount = float(value)
        if amount.is_integer() and amount >= least:
            return int(amount)
    raise OptionError(f"{argument}={value!r} cannot be used. Give a whole number >= {least}.")


def probability(argument: str, value: object) -> float:
    """Return `value` as a float if it lies strictly between 0 and 1."""
    if not 0 < number(argument, value) < 1:
        raise OptionError(f"{argument}={value!r} must lie between 0 and 1: 0.9 means 90 %.")
    return number(argument, value)

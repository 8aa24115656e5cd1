"""Degrees, minutes and seconds: in one cell, or spread over several columns."""

import re

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.names import inner_words, words

_NEGATIVE_SIDES = {"lon": {"w", "o", "west", "oeste"}, "lat": {"s", "south", "sur"}}
_POSITIVE_SIDES = {"lon": {"e", "east", "este"}, "lat": {"n", "north", "norte"}}
# Words in the name of a column of minutes, and of one of seconds, by their number in a degree.
_FRACTION_WORDS = {60: r"m|mins?|minut[eo]s", 3600: r"s|secs?|segs?|seconds|segundos"}
_NUMBER = r"\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    r"(?P<side_before>[NSEWO])? ?(?P<sign>[-+])? ?"
    rf"(?P<degrees>{_NUMBER}) ?(?:[°º˚dg:] ?| |(?=[NSEWO]?$))"
    rf"(?:(?P<minutes>{_NUMBER}) ?(?:['′’´m:] ?| |(?=[NSEWO]?$))"
    rf"(?:(?P<seconds>{_NUMBER}) ?(?:\"|″|”|''|’’|´´|′′|s)?)?)? ?(?P<side_after>[NSEWOnewo])?"
)


def complete_degrees(
    reader: ColumnReader, name: str, axis: str, degrees: Array, has_side: Array
) -> Array:
    """Add the minutes, seconds and hemisphere that neighbouring columns or the header give.

    `axis` is "lon" or "lat". `has_side` marks the cells that name their hemisphere themselves.
    """
    table = reader.table
    names = list(table.columns)
    position = names.index(name)
    preceding, following = names[:position], names[position + 1 :]
    if not (degrees % 1 > 0).any():
        for per_degree, pattern in _FRACTION_WORDS.items():
            if not following or not _holds_fractions(reader, following[0], pattern):
                break
            fractions = _fractions(reader, following.pop(0), of=name)
            degrees = degrees + np.copysign(fractions, degrees) / per_degree
    negative, positive = _NEGATIVE_SIDES[axis], _POSITIVE_SIDES[axis]
    for neighbour in following[:1] + preceding[-1:]:
        cells = table.columns[neighbour].astype(object)
        sides = cells.map(lambda cell: str(cell).casefold(), na_action="ignore")
        if sides.notna().any() and sides.dropna().isin(negative | positive).all():
            has_side = has_side | sides.notna().to_numpy()
            degrees = np.where(sides.isin(negative), -np.abs(degrees), degrees)
            break
    # The letter of a zone, as in UTM18S, is no sign.
    header_words = {
        *inner_words(re.sub(r"(?<=\d)[A-Za-z]", "", name)),
        *words(name)[1:],
        *words(table.units.get(name, "")),
    }
    # The S does not mean south in 'Latitude (N/S)', nor in 'Latitude (D M S)'.
    if header_words & negative and not header_words & (positive | {"m"}):
        return np.where(has_side, degrees, -np.abs(degrees))
    bare = ~has_side & (degrees > 0)
    if bare.any() and has_side.any() and (degrees[has_side] < 0).all():
        raise table.error(name, bare, "has no hemisphere, while others are west or south. Add it.")
    return degrees


def _holds_fractions(reader: ColumnReader, name: str, pattern: str) -> bool:
    """Say whether a column is numeric, and has either no name or a word that fits `pattern`."""
    if not reader.parsed(name).is_numeric:
        return False
    is_unnamed = re.fullmatch(r"column_\d+", name) is not None or not words(name)
    return is_unnamed or any(re.fullmatch(pattern, word) for word in words(name))


def _fractions(reader: ColumnReader, name: str, *, of: str) -> Array:
    """Read a column of minutes or seconds. They have no thousands, so the smaller reading holds."""
    parsed = reader.parsed(name)
    fractions = np.fmin(parsed.point, parsed.comma)
    if (impossible := (fractions < 0) | (fractions >= 60)).any():
        problem = f"cannot be minutes or seconds of {of}. Correct it."
        raise reader.table.error(name, impossible, problem)
    return fractions


def read_angle(text: str, axis: str) -> tuple[float, bool]:
    """Give the degrees in 3°42'43.9"W, N 40 25.4 or −3:42:43.9, and whether it names a side."""
    angle = _ANGLE.fullmatch(text.replace("−", "-"))
    if angle is None or (angle["side_before"] and angle["side_after"]):
        raise ValueError("is not a coordinate. Write it as -3.7122 or as 3°42'43.9\"W.")
    side = (angle["side_before"] or angle["side_after"] or "").upper()
    # A final s stands for seconds only if an m stands for minutes.
    if not side and text.endswith("s") and "m" not in text:
        side = "S"
    parts = angle.group("degrees", "minutes", "seconds")
    amounts = [float(part.replace(",", ".")) for part in parts if part]
    if any(amount >= 60 for amount in amounts[1:]) or any(amount % 1 for amount in amounts[:-1]):
        raise ValueError("has minutes or seconds out of range. Correct it.")
    if side and (side in "NS") != (axis == "lat"):
        wanted = "latitude" if axis == "lat" else "longitude"
        raise ValueError(f"is not a {wanted}. Correct it, or give coords= with longitude first.")
    has_minus = angle["sign"] == "-"
    if has_minus and side in ("N", "E"):
        raise ValueError("has a sign that contradicts its hemisphere. Remove one of them.")
    degrees = sum(amount / 60**power for power, amount in enumerate(amounts))
    is_negative = has_minus or side in ("S", "W", "O")
    return -degrees if is_negative else degrees, bool(side)

"""Degrees, minutes and seconds: in one cell, or spread over several columns."""

import re

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.reading.columns import ColumnReader
from spatialreg_env.reading.names import words

_NEGATIVE = {"lon": {"w", "o", "west", "oeste"}, "lat": {"s", "south", "sur"}}
_POSITIVE = {"lon": {"e", "east", "este"}, "lat": {"n", "north", "norte"}}
_SIXTIETHS = (r"m|mins?|minut[eo]s", r"s|secs?|segs?|seconds|segundos")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEWO])? ?([-+])? ?{_PART} ?(?:[°º˚dg:] ?| |(?=[NSEWO]?$))"
    rf"(?:{_PART} ?(?:['′’´m:] ?| |(?=[NSEWO]?$))"
    rf"(?:{_PART} ?(?:\"|″|”|''|’’|´´|′′|s)?)?)? ?([NSEWOnewo])?"
)


def completed(
    columns: ColumnReader, name: str, axis: str, degrees: Array, has_side: Array
) -> Array:
    """With the minutes, seconds and hemisphere of the columns that follow, or of the header."""
    table, names = columns.table, list(columns.table.columns)
    following = names[names.index(name) + 1 :]
    for power, form in enumerate(_SIXTIETHS, 1) if not (degrees % 1 > 0).any() else ():
        if not following or not columns.parsed(part := following[0]).is_numeric:
            break
        if not (
            re.fullmatch(r"column_\d+", part)
            or any(re.fullmatch(form, own) for own in words(part))
            or not words(part)
        ):
            break
        parsed = columns.parsed(following.pop(0))
        amount = np.fmin(parsed.point, parsed.comma)
        if (odd := (amount < 0) | (amount >= 60)).any():
            raise table.error(part, odd, f"cannot be minutes or seconds of {name}. Correct it.")
        degrees = degrees + np.copysign(amount, degrees) / 60**power
    for other in following[:1] + names[: names.index(name)][-1:]:
        sides = (
            table.columns[other]
            .astype(object)
            .map(lambda cell: str(cell).casefold(), na_action="ignore")
        )
        if sides.notna().any() and sides.dropna().isin(_NEGATIVE[axis] | _POSITIVE[axis]).all():
            has_side = has_side | sides.notna().to_numpy()
            degrees = np.where(sides.isin(_NEGATIVE[axis]), -np.abs(degrees), degrees)
            break
    said = {*words(name)[1:], *words(table.units.get(name, ""))}
    # Not in 'Latitude (N/S)', nor in 'Latitude (D M S)'.
    if said & _NEGATIVE[axis] and not said & (_POSITIVE[axis] | {"m"}):
        return np.where(has_side, degrees, -np.abs(degrees))
    if (
        (bare := ~has_side & (degrees > 0)).any()
        and has_side.any()
        and (degrees[has_side] < 0).all()
    ):
        raise table.error(name, bare, "has no hemisphere, while others are west or south. Add it.")
    return degrees


def read_angle(text: str, axis: str) -> tuple[float, bool]:
    """Degrees from any of 3°42'43.9"W, N 40 25.4 and −3:42:43.9; and whether it names a side."""
    found = _ANGLE.fullmatch(text.replace("−", "-"))
    if found is None or (found[1] and found[6]):
        raise ValueError("is not a coordinate. Write it as -3.7122 or as 3°42'43.9\"W.")
    side, parts = (found[1] or found[6] or "").upper(), list(filter(None, found.groups()[2:5]))
    if not side and text.endswith("s") and "m" not in text:
        side = "S"
    amounts = [float(part.replace(",", ".")) for part in parts]
    if any(amount >= 60 for amount in amounts[1:]) or any(amount % 1 for amount in amounts[:-1]):
        raise ValueError("has minutes or seconds out of range. Correct it.")
    if side and (side in "NS") != (axis == "lat"):
        wanted = "latitude" if axis == "lat" else "longitude"
        raise ValueError(f"is not a {wanted}. Correct it, or give coords= with longitude first.")
    if found[2] == "-" and side in ("N", "E"):
        raise ValueError("has a sign that contradicts its hemisphere. Remove one of them.")
    sign = -1 if found[2] == "-" or side in ("S", "W", "O") else 1
    return sign * sum(amount / 60**i for i, amount in enumerate(amounts)), bool(side)

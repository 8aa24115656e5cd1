"""Concentrations, areas, places and reference systems as the report writes them.

The "site" is all the ground that was to be mapped, and a "zone" is one of the user's polygons.
Each kind of figure has one function here, so that it reads the same wherever it stands.
"""

from typing import TypeAlias

import numpy as np
from pyproj import CRS

from spatialreg_env._language import figure, say, translated
from spatialreg_env.assessment.caveats import unmapped_share
from spatialreg_env.assessment.findings import Conclusion
from spatialreg_env.assessment.survey import Survey
from spatialreg_env.data.rows import unit_of
from spatialreg_env.space.crs import degrees_per_unit, metres_per_unit

# A title, and its text.
Paragraph: TypeAlias = tuple[str, str]
# A smaller share of the map than this is written as "under" it.
_SMALLEST_SHARE = 1e-4
# More digits than these are the noise of floating point, as after a change of unit.
_MOST_DIGITS = 9


def message_text(message: object) -> str:
    """A message of the reader, of a fit or of `ucl`. Each one on the page passes through here."""
    return translated(str(message))


def beside_limit(value: float, limit: float | None, digits: int = 3) -> str:
    """A number with so many digits, or as many more as keep it on its side of the limit."""
    if limit is None or not np.isfinite(value):
        return figure(value, digits)

    def side(shown: int) -> float:
        return np.sign(float(f"{value:.{shown}g}") - float(f"{limit:.{_MOST_DIGITS}g}"))

    enough = (n for n in range(digits, _MOST_DIGITS + 1) if side(n) == side(_MOST_DIGITS))
    return figure(value, next(enough))


def measured(survey: Survey, name: str, value: float) -> str:
    """A result or a detection limit, with its unit. Six digits are more than a laboratory gives."""
    return _with_unit(survey, name, beside_limit(value, survey.limits.get(name), digits=6))


def estimate(conclusion: Conclusion, value: float) -> str:
    """A concentration that was computed, with its unit."""
    return _with_unit(conclusion.survey, conclusion.name, beside_limit(value, conclusion.limit))


def limit_of(conclusion: Conclusion) -> str:
    """The limit in full, with its unit."""
    limit = conclusion.survey.limits[conclusion.name]
    return _with_unit(conclusion.survey, conclusion.name, figure(limit, _MOST_DIGITS))


def _with_unit(survey: Survey, name: str, number: str) -> str:
    return f"{number} {unit_of(survey.rows, name) or ''}".strip()


def whole_of(conclusion: Conclusion) -> str:
    """What the model's shares and means are of. In Spanish it includes the preposition."""
    if unmapped_share(conclusion.survey, conclusion.map):
        return say("the mapped part of the site")
    return say("the site")


def gap_width(conclusion: Conclusion, radius: str) -> str:
    """The diameter that goes with one of the radii in `gaps`."""
    return f"{figure(2 * conclusion.gaps[radius])} {conclusion.gaps['unit'] or ''}".strip()


def area_of(conclusion: Conclusion, share: float) -> str:
    """A share of the mapped part of the site as an area, in a unit that suits the whole."""
    if conclusion.area is None:
        cells = int(conclusion.map["mean"].notnull().any("depth").sum())
        total = cells * abs(conclusion.map.rio.transform().determinant)
    else:
        total = conclusion.area.total
    return ground_area(conclusion, share * total, total)


def ground_area(conclusion: Conclusion, area: float, total: float) -> str:
    """An area in the square of the map's unit, written in a unit that suits the `total`."""
    share = area / total
    total, unit = _in_usual_unit(total, conclusion.survey.area.cells.crs)
    if 0 < share < _SMALLEST_SHARE:
        return f"<{figure(total * _SMALLEST_SHARE, digits=1)} {unit}"
    return f"{figure(total * share, digits=2 if share < 0.01 else 3)} {unit}"


def depth_range(conclusion: Conclusion, top: float, bottom: float) -> str:
    """A layer, or several together, with the unit of depths."""
    unit = conclusion.map["depth"].attrs.get("units", "")
    return f"{figure(top, 6)}–{figure(bottom, 6)} {unit}".strip()


def _in_usual_unit(area: float, crs: CRS | None) -> tuple[float, str]:
    if crs is None:
        return area, say("square units")
    square_metres = area * metres_per_unit(crs) ** 2
    if square_metres > 2e7:
        return square_metres / 1e6, "km²"
    if square_metres > 2e4:
        return square_metres / 1e4, "ha"
    return square_metres, "m²"


def is_in_degrees(crs: CRS | None) -> bool:
    """Whether coordinates are what a reader takes longitude and latitude for: degrees, counted from
    Greenwich. Grads from Paris are not.
    """
    if crs is None or not crs.is_geographic or crs.prime_meridian is None:
        return False
    return degrees_per_unit(crs) == 1 and crs.prime_meridian.longitude == 0


def coordinates(conclusion: Conclusion, x: float, y: float) -> tuple[str, str]:
    """A point in the samples' CRS, to about a thousandth of the map's extent or better."""
    crs = conclusion.survey.rows.crs
    if crs is not None and crs.is_geographic:
        decimals = 5
    else:
        west, south, east, north = conclusion.map.rio.bounds()
        extent = max(abs(east - west), abs(north - south))
        decimals = int(np.clip(3 - np.floor(np.log10(extent)), 0, 8))
    return f"{x:.{decimals}f}", f"{y:.{decimals}f}"


def place(conclusion: Conclusion, x: float, y: float) -> str:
    """The same point, as part of a sentence."""
    east, north = coordinates(conclusion, x, y)
    if is_in_degrees(conclusion.survey.rows.crs):
        return say("latitude {north}, longitude {east}", north=north, east=east)
    return f"x\u202f=\u202f{east}, y\u202f=\u202f{north}"


def crs_name(crs: CRS | None) -> str:
    """A reference system by its name and code, or else by its projection."""
    if crs is None:
        return say("the samples' own coordinates")
    if code := crs.to_epsg():
        return f"{crs.name} (EPSG:{code})"
    return str(crs.coordinate_operation.method_name if crs.coordinate_operation else crs.name)

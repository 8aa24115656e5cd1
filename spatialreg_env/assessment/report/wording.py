"""Concentrations, areas, places and reference systems as the report writes them."""

import numpy as np
from pyproj import CRS

from spatialreg_env._language import figure, say
from spatialreg_env.assessment.findings import Conclusion
from spatialreg_env.space.crs import degrees_per_unit, metres_per_unit

# A smaller share of the map than this is written as "under" it.
_SMALLEST_SHARE = 1e-4


def concentration(conclusion: Conclusion, value: float, digits: int = 3) -> str:
    """A value with the contaminant's unit."""
    return f"{figure(value, digits)} {conclusion.map.attrs.get('unit', '')}".strip()


def area_of(conclusion: Conclusion, share: float) -> str:
    """A share of the mapped area as an area, in a unit that suits the whole."""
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
    return f"x {east}, y {north}"


def crs_name(crs: CRS | None) -> str:
    """A reference system by its name and code, or else by its projection."""
    if crs is None:
        return say("the samples' own coordinates")
    if code := crs.to_epsg():
        return f"{crs.name} (EPSG:{code})"
    return str(crs.coordinate_operation.method_name if crs.coordinate_operation else crs.name)

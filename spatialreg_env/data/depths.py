"""How deep a table's rows are: at a point, or over an interval from a top to a bottom."""

import re
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.data.rows import unit_of
from spatialreg_env.data.table import numbers_in
from spatialreg_env.errors import DataError, OptionError, some, which_rows
from spatialreg_env.space.crs import linear_unit, metres_per_unit
from spatialreg_env.space.depths import Depths, DepthSource
from spatialreg_env.space.geometry import has_geometry
from spatialreg_env.space.sites import place_codes

if TYPE_CHECKING:
    from pyproj import CRS

# A column of depths, or the columns of an interval's top and bottom.
DepthLike: TypeAlias = str | Sequence[str]

# The columns of a grid with layers. They serve whatever the samples call their depths.
LAYER_COLUMNS = ("layer_top", "layer_bottom")
# What a formula may call the middle of a sample, and the column of the unit of all depths.
MIDDLE, UNIT_COLUMN = "depth", "depth_unit"
METRES_PER_UNIT = {
    **dict.fromkeys(["m", "metre", "meter", "metres", "meters"], 1.0),
    **dict.fromkeys(["ft", "foot", "feet", "us ft", "ftus"], 0.3048),
    **dict.fromkeys(["in", "inch", "inches"], 0.0254),
    "km": 1000.0,
    "dm": 0.1,
    "cm": 0.01,
    "mm": 0.001,
}
_UNIT_IN_NAME = re.compile(r"[ _.(\[](cm|mm|m|ft)[)\]]?$")
_NAME_OF_DEPTH = re.compile(
    r".*(depth|profund|profond|tiefe|diepte).*|hzdep[tb].*|[ul]hdicm"
    r"|(layer.?)?(top|bottom|mid|from|to)(.?(c?m|ft))?"
)


def read_depths(data: pd.DataFrame, depth: DepthLike, crs: "CRS | None") -> Depths:
    """The depths of the samples, in the horizontal unit of the `crs`, or else in metres."""
    names = (depth,) if isinstance(depth, str) else depth
    if not (isinstance(names, list | tuple) and len(set(names)) == len(names) in (1, 2)):
        raise OptionError(
            f"depth={depth!r} must name a column of depths, or the two columns of each sample's "
            "top and bottom, as in depth=('top', 'bottom')."
        )
    names = tuple(names)
    metres = 1.0 if crs is None else metres_per_unit(crs)
    if len(names) == 1 and (z := _z_named(data, names[0])) is not None:
        # Heights under the surface are negative.
        source = DepthSource(names, (-1.0 if np.nanmax(z) <= 0 else 1.0,), metres, is_z=True)
    else:
        scales = _scales(data, names, metres)
        source = DepthSource(names, scales or (1.0,) * len(names), metres, is_stated=bool(scales))
    return depths_like(data, source)


def depths_like(data: pd.DataFrame, source: DepthSource) -> Depths:
    """The depths of any rows, read as the samples' were; or those of a grid's layers."""
    names = LAYER_COLUMNS if has_layers(data) else source.names
    if MIDDLE in data.columns and not source.is_z and not set(names) & set(data.columns):
        names = (MIDDLE,)
    if source.is_z and names == source.names and (z := _z_named(data, names[0])) is not None:
        ends = [source.scales[0] * z]
    elif not set(names) <= set(data.columns):
        raise DataError(
            f"The samples have depths, and the targets have no column {some(names)}. Add the "
            "depth at which to predict, or make layers with grid(…, depths=[0, 0.5, 1])."
        )
    else:
        usual = source.scales if names == source.names else (1.0,) * len(names)
        scales = _scales(data, names, source.metres) or usual
        ends = [numbers_in(data, name) * scale for name, scale in zip(names, scales, strict=True)]
    top, bottom = ends[0], ends[-1]
    _check(top, bottom, names, data.index)
    return Depths((top + bottom) / 2, bottom - top, source)


def has_layers(data: pd.DataFrame) -> bool:
    """Whether the rows are the cells of a grid with layers."""
    return set(LAYER_COLUMNS) <= set(data.columns)


def layer_columns(top: Array, bottom: Array, crs: "CRS | None") -> dict[str, object]:
    """What gives the cells of a grid their layers. As a column, the unit survives a merge."""
    columns: dict[str, object] = dict(zip(LAYER_COLUMNS, (top, bottom), strict=True))
    columns[MIDDLE] = (top + bottom) / 2
    if crs is not None and (unit := linear_unit(crs)).lower() in METRES_PER_UNIT:
        columns[UNIT_COLUMN] = pd.Categorical.from_codes(np.zeros(len(top), dtype=int), [unit])
    return columns


def with_depth_covariates(
    data: pd.DataFrame, source: DepthSource, covariates: Collection[str]
) -> pd.DataFrame:
    """`data` in which the depths among the `covariates` are written as the samples' are.

    They always follow from the rows' depths, so that a trend means the same on a grid.
    """
    wanted = [name for name in covariates if name in source.names or name == MIDDLE]
    if not wanted:
        return data
    depths, data = depths_like(data, source), data.copy(deep=False)
    ends = [depths.middle] if len(source.names) == 1 else [depths.top, depths.bottom]
    written = {MIDDLE: depths.middle}
    for name, end, scale in zip(source.names, ends, source.scales, strict=True):
        written[name] = end / scale
    for name in wanted:
        # Without the rounding a top of 0.3 could come back as another class.
        data[name] = written[name].round(9)
    return data


def refuse_another_middle(data: pd.DataFrame, depths: Depths) -> None:
    """A formula's `depth` is the middle. The samples' own column must be that too, in any unit."""
    if MIDDLE not in data.columns or MIDDLE in depths.source.names:
        return
    stated = pd.to_numeric(data[MIDDLE], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    is_known = (stated > 0) & (depths.middle > 0)
    ratios = stated[is_known] / depths.middle[is_known]
    if len(ratios) and np.ptp(ratios) > 0.05 * ratios.max():
        raise DataError(
            f"With depth=, a formula's {MIDDLE} is the middle of each sample, but the column "
            f"{MIDDLE} holds something else. Give that column another name."
        )


def ignored_depths(data: pd.DataFrame, xy: Array) -> tuple[str, ...]:
    """The columns that were read as depths or are named so, and differ within some place."""
    recorded = np.atleast_1d(data.attrs.get("depth", []))
    names = [
        name
        for name in data.columns[~data.columns.duplicated(keep=False)]
        if isinstance(name, str)
        and (name in recorded.tolist() or _NAME_OF_DEPTH.fullmatch(name.lower()))
    ]
    if not names or has_layers(data):
        return ()
    by_place = pd.DataFrame(data[names]).groupby(place_codes(xy)).nunique()
    return tuple(name for name in names if by_place[name].max() > 1 and name != UNIT_COLUMN)


def _z_named(data: pd.DataFrame, name: str) -> Array | None:
    """The points' Z coordinate, if that is what the name stands for."""
    if name not in ("z", "Z") or name in data.columns or not has_geometry(data):
        return None
    import shapely

    z = shapely.get_z(np.asarray(data.geometry.array))
    return z if np.isfinite(z).any() else None


def _scales(data: pd.DataFrame, names: Sequence[str], metres: float) -> tuple[float, ...] | None:
    """`_scale` for each column. A unit that one end of an interval states holds for both."""
    scales = [_scale(data, name, metres) for name in names]
    stated = next(filter(None, scales), None)
    return None if stated is None else tuple(scale or stated for scale in scales)


def _scale(data: pd.DataFrame, name: str, metres: float) -> float | None:
    """What takes a column to a unit that is so many `metres` long; None if it states no unit."""
    unit = None if name in LAYER_COLUMNS else unit_of(data, name)
    if unit is None and UNIT_COLUMN in data.columns:
        units = data[UNIT_COLUMN].dropna().unique()
        if len(units) > 1:
            raise DataError(
                f"{UNIT_COLUMN} holds several units ({some(units)}). Bring the depths to one."
            )
        unit = str(units[0]) if len(units) else None
    if unit is None and (in_name := _UNIT_IN_NAME.search(str(name).lower())):
        unit = in_name[1]
    if unit is None:
        return None
    length = METRES_PER_UNIT.get(unit.strip().lower())
    if length is None:
        raise DataError(f"{name} is in {unit}, which is no unit of depth. Use m, cm, mm, ft or in.")
    # The two kinds of foot differ by two parts in a million.
    return 1.0 if np.isclose(length, metres, rtol=1e-5) else length / metres


def _check(top: Array, bottom: Array, names: Sequence[str], index: pd.Index) -> None:
    if (is_above := np.fmin(top, bottom) < 0).any():
        raise DataError(
            f"{some(names)} is negative in {which_rows(index[is_above])}, but depths count "
            "downwards from the surface. Take heights from the height of the surface, and make "
            "any code for no value NaN."
        )
    if (is_reversed := bottom < top).any():
        raise DataError(
            f"{names[-1]} is less than {names[0]} in {which_rows(index[is_reversed])}. Name the "
            "top first and the bottom second, both counted downwards."
        )

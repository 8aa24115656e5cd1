"""The colour scales of maps and sections."""

import numpy as np
import xarray as xr
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from spatialreg_env._common import Array
from spatialreg_env._language import say
from spatialreg_env.errors import DataError, OptionError, choose
from spatialreg_env.plot.style import with_unit

# It is lighter than any grey in the colour scales.
GREY = "#dcdfe3"


def colours_of(variable: str, cmap: str | colors.Colormap | None) -> str | colors.Colormap:
    """The user's colours, or those that suit the variable."""
    return cmap or {"p_exceed": "cividis", "se": "magma", "sd": "magma"}.get(variable, "viridis")


def values_of(dataset: xr.Dataset, variable: str) -> Array:
    """A variable of a map, which must have some value."""
    if not isinstance(dataset, xr.Dataset):
        raise OptionError("Pass the whole result of predict_map, as in plot.map(risk, 'p_exceed').")
    if variable in ("p_exceed", "lower", "upper") and variable not in dataset:
        needed = "limit=" if variable == "p_exceed" else "interval="
        raise OptionError(f"The map has no layer {variable!r}. Pass {needed} to predict_map.")
    values = dataset[
        choose("variable", variable, [str(name) for name in dataset.data_vars])
    ].to_numpy()
    if not np.isfinite(values).any():
        raise DataError(
            f"The layer {variable!r} has no value in any cell. See predict_map's warnings."
        )
    return values


def bar_label(dataset: xr.Dataset, variable: str, unit: str | None) -> str:
    """What the colours stand for."""
    if variable == "p_exceed":
        return say("Probability")
    return with_unit(dataset.attrs.get("quantity", variable), unit)


def scale_of(
    values: Array, is_probability: bool, log: bool, vmin: float | None, vmax: float | None
) -> colors.Normalize:
    """What takes values to colours."""
    if log:
        if (values <= 0).any() or (vmin is not None and vmin <= 0):
            raise OptionError(
                "The layer or vmin is ≤ 0, which a log scale cannot show. Use log=False."
            )
        return colors.LogNorm(vmin, vmax)
    if is_probability:
        return colors.Normalize(0 if vmin is None else vmin, 1 if vmax is None else vmax)
    return colors.Normalize(vmin, vmax)


def colour_bar(
    ax: Axes | list[Axes], image: ScalarMappable, values: Array, label: str, log: bool
) -> None:
    """Beside one pair of axes or several, with a tip where values go beyond it."""
    # Older releases of matplotlib scale polygons only when they are drawn.
    image.norm.autoscale_None(values[np.isfinite(values)])
    low, high = image.get_clim()
    if np.nanmin(values) < low:
        extend = "both" if np.nanmax(values) > high else "min"
    else:
        extend = "max" if np.nanmax(values) > high else "neither"
    if isinstance(ax, list):
        bar = ax[0].figure.colorbar(image, label=label, extend=extend, ax=ax, shrink=0.6)
    else:
        beside = ax.inset_axes((1.04, 0.1, 0.04, 0.8))
        bar = ax.figure.colorbar(image, label=label, extend=extend, cax=beside)
    if log:
        span = high / low
        steps = (1, 1.5, 2, 3, 5, 7) if span < 40 else (1, 2, 5) if span < 1e3 else (1,)
        bar.ax.yaxis.set_major_locator(ticker.LogLocator(subs=steps))
        bar.ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        bar.ax.yaxis.set_minor_formatter(ticker.NullFormatter())

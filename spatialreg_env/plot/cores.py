"""A core's samples against what a model predicts for them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib import pyplot
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatialreg_env._common import Array, Facade, unwrap
from spatialreg_env._language import figure as number_text
from spatialreg_env._language import say
from spatialreg_env.errors import DataError, OptionError, probability
from spatialreg_env.plot.map_axes import legend_below
from spatialreg_env.plot.style import ACCENT, ALERT, INK, log_axes, plain, stamped, with_unit
from spatialreg_env.space.sites import Sites


def plot_core(
    fit: Any,
    at: Sequence[float] | shapely.Point,
    *,
    limit: float | None = None,
    interval: float = 0.9,
    left_out: bool = True,
    log: bool | None = None,
    ax: Axes | None = None,
    title: str | None = None,
) -> Figure:
    """Draw the samples of one core against their predicted means and intervals.

    Parameters
    ----------
    fit
        A model that was fitted with `depth=`.
    at
        A point `(x, y)` in the samples' coordinates. The core that is nearest to it is drawn.
    limit
        A limit to mark, in the samples' unit.
    interval
        The probability of the intervals.
    left_out
        If true, the model is fitted again without the core, which shows what it knows of unsampled
        ground. If false, it has seen these samples, and so will follow them closely.
    log
        Whether the axis is logarithmic. By default it is if the values span more than a factor of
        30.
    ax
        The matplotlib axes to draw in. By default a new figure is made.
    title
        A title to replace the usual one.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which `savefig` writes to a file.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import spatialreg_env as sre
    >>> random = np.random.default_rng(0)  # twenty synthetic cores, in which lead falls with depth
    >>> cores = pd.DataFrame(random.uniform(0, 100, (20, 2)).repeat(3, 0), columns=["x", "y"])
    >>> cores = cores.assign(top=[0, 1, 2] * 20, bottom=[1, 2, 3] * 20, synthetic=True)
    >>> cores["lead"] = random.lognormal(6 - cores["top"], 0.3)
    >>> model = sre.VariogramModel("spherical", psill=0.05, nugget=0.04, range=50, vertical_range=2)
    >>> fit = sre.krige(
    ...     "log(lead) ~ depth", cores, model=model, depth=("top", "bottom"), coords=("x", "y")
    ... )
    >>> figure = sre.plot.core(fit, (50, 50), limit=250)
    >>> figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()
    ('lead', 'Depth')
    """
    model: Any = unwrap(fit) if isinstance(fit, Facade) and hasattr(fit, "refit") else None
    sites = getattr(model, "sites", None)
    if sites is None or sites.depths is None:
        raise OptionError(
            "A model that was fitted with depth= comes first, as in plot.core(fit, …)."
        )
    interval = probability("interval", interval)
    in_core = _core_nearest(sites, at)
    rows = np.flatnonzero(model.observed.notna())[in_core]
    predictor = fit.refit(np.setdiff1d(np.arange(len(model.data)), rows)) if left_out else fit
    table = predictor.predict(model.data.iloc[rows], limit=limit, interval=interval).assign(
        top=sites.depths.top[in_core],
        bottom=sites.depths.bottom[in_core],
        observed=model.observed.to_numpy()[rows],
        censored=model.non_detects[in_core],
    )
    if ax is None:
        ax = pyplot.figure(figsize=(5, 5.2), layout="constrained").add_subplot()
    quantity = model.quantity
    label = with_unit(quantity.name, quantity.unit)
    draw_core(ax, table, label, sites.distance_unit, limit=limit, interval=interval, log=log)
    if title is None:
        x, y = sites.xy[in_core][0]
        title = f"The core at ({x:.7g}, {y:.7g}),\npredicted {'without' if left_out else 'with'} it"
    ax.set_title(plain(title), fontsize=11)
    return stamped(ax.figure.figure, quantity.is_synthetic)


def _core_nearest(sites: Sites, at: Sequence[float] | shapely.Point) -> Array:
    """A mask of the samples at the place that is nearest to a point."""
    try:
        point = shapely.get_coordinates(shapely.Point(at))
    except (TypeError, ValueError, IndexError, KeyError):
        point = np.empty((0, 2))
    if point.shape != (1, 2) or not np.isfinite(point).all():
        raise OptionError(f"at={at!r} is no point. Give the core's coordinates, as (x, y).")
    distances = np.linalg.norm(sites.horizontal - sites.at(point).horizontal, axis=1)
    if not distances.min() <= np.linalg.norm(np.ptp(sites.horizontal, axis=0)):
        x, y = sites.xy[0]
        raise DataError(
            f"No core is near {at!r}. Give it in the samples' coordinates, such as "
            f"({x:.7g}, {y:.7g})."
        )
    return (sites.xy == sites.xy[distances.argmin()]).all(axis=1)


def draw_core(
    ax: Axes,
    table: pd.DataFrame,
    label: str,
    depth_unit: str | None,
    *,
    limit: float | None,
    interval: float,
    log: bool | None = None,
) -> None:
    """Draw a table with a row for each sample: its `top` and `bottom`, its `observed` value and
    whether that is `censored`, and the predicted `mean`, `lower` and `upper`.
    """
    table = table.assign(middle=(table["top"] + table["bottom"]) / 2).sort_values("middle")
    values = table[["observed", "mean", "lower", "upper"]].to_numpy(dtype=float)
    lowest, highest = np.nanmin(values), np.nanmax(values)
    if log and lowest <= 0:
        raise OptionError("Some values are ≤ 0, which a log scale cannot show. Use log=False.")
    # A sample at a point gets some height, so that its interval shows.
    least = max(table["bottom"].max() - table["top"].min(), table["bottom"].max() / 2) / 40
    height = np.maximum(table["bottom"] - table["top"], least or 0.02)
    ax.use_sticky_edges = False
    band = ax.barh(
        table["middle"],
        table["upper"] - table["lower"],
        height,
        table["lower"],
        color=ACCENT,
        alpha=0.22,
        label=say("{level} % interval", level=f"{100 * interval:g}"),
    )
    ends = table["middle"] - height / 2, table["middle"] + height / 2
    handles: list[Any] = [
        ax.vlines(table["mean"], *ends, ACCENT, label=say("Predicted mean")),
        band,
    ]
    handles += _measured(ax, table)
    if limit is not None:
        name = say("Limit, {limit}", limit=number_text(limit, 10))
        handles.append(ax.axvline(limit, color=ALERT, lw=1, ls="--", label=name))
    if log or (log is None and 0 < 30 * lowest < highest):
        log_axes(ax, "x")
    ax.set(xlabel=label, ylabel=with_unit(say("Depth"), depth_unit))
    ax.set_ylim(ends[1].max() + least, min(0, ends[0].min()))
    ax.spines[["top", "right"]].set_visible(False)
    legend_below(ax, handles)


def _measured(ax: Axes, table: pd.DataFrame) -> list[Artist]:
    is_censored = table["censored"].to_numpy(dtype=bool)
    kinds = [
        (table[~is_censored], "o", INK, say("Sample")),
        (table[is_censored], "<", "white", say("Non-detect, at its limit")),
    ]
    return [
        ax.scatter(
            rows["observed"], rows["middle"], 36, face, marker=marker, ec=INK, label=name, zorder=3
        )
        for rows, marker, face, name in kinds
        if len(rows)
    ]

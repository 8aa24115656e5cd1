"""The figures that only a survey with depths has. For any other, each list is empty."""

import numpy as np
import xarray as xr

from spatialreg_env._common import Array
from spatialreg_env._language import say
from spatialreg_env.assessment.findings import Conclusion
from spatialreg_env.assessment.report.figures import Panel, Picture
from spatialreg_env.assessment.report.wording import place
from spatialreg_env.data.non_detects import non_detects
from spatialreg_env.data.table import numbers_in
from spatialreg_env.plot.cores import draw_core
from spatialreg_env.plot.sections import plot_section
from spatialreg_env.plot.style import ALERT, FAINT, dots, log_axes, with_unit
from spatialreg_env.space.crs import reproject


def section(conclusion: Conclusion) -> list[Picture]:
    """The concentration in a vertical cut through the worst ground."""
    survey, risk = conclusion.survey, conclusion.map
    if survey.layering is None:
        return []
    line = _line_through_worst(risk)
    low, high = float(risk["mean"].min()), float(risk["mean"].max())
    panel = Panel(conclusion, inches=(6.4, 2.6))
    panel.ax.spines[:].set_visible(True)
    plot_section(risk, line.tolist(), ax=panel.ax, title="", log=0 < 8 * low < high)
    ends = reproject(line, survey.area.cells.crs, survey.rows.crs)
    start, end = (place(conclusion, x, y) for x, y in ends)
    title = say("A section through the worst ground")
    caption = say("The expected concentration, from {start} to {end}.", start=start, end=end)
    return [panel.picture(title, caption)]


def _line_through_worst(risk: xr.Dataset) -> Array:
    """Eastwards or northwards, whichever is longer, through the place that has the greatest
    expected thickness over the limit; or, without a limit, the most of the contaminant.
    """
    values = risk["p_exceed" if "p_exceed" in risk else "mean"]
    load = (values * (risk["bottom"] - risk["top"])).sum("depth", min_count=1).to_numpy()
    row, column = np.unravel_index(np.nanargmax(load), load.shape)
    x, y = risk["x"].to_numpy(), risk["y"].to_numpy()
    across, along = x[np.isfinite(load[row])], y[np.isfinite(load[:, column])]
    half = risk.rio.transform().a / 2
    if np.ptp(across) >= np.ptp(along):
        return np.array([[across.min() - half, y[row]], [across.max() + half, y[row]]])
    return np.array([[x[column], along.min() - half], [x[column], along.max() + half]])


def worst_core(conclusion: Conclusion) -> list[Picture]:
    """The core with the highest sample, against what cross-validation predicted for it."""
    survey, name = conclusion.survey, conclusion.name
    if survey.layering is None or not survey.has_cores:
        return []
    samples, depths = survey.samples(name), survey.layering.depths[survey.usable(name)]
    is_censored = non_detects(samples, name)
    table = conclusion.best.validation.table.assign(
        top=depths.top, bottom=depths.bottom, censored=is_censored
    )
    is_eligible = samples.geometry.duplicated(keep=False).to_numpy() & ~is_censored
    point = samples.geometry.iloc[np.where(is_eligible, table["observed"], -np.inf).argmax()]
    panel = Panel(conclusion, inches=(3.7, 3.2))
    core = table[(samples.geometry == point).to_numpy()]
    label, unit = _label(conclusion), survey.layering.unit
    draw_core(panel.ax, core, label, unit, limit=conclusion.limit, interval=0.9)
    caption = say(
        "It is at {place}, and was predicted without any of its samples. Having been picked for "
        "being high, it tends to lie above its prediction.",
        place=place(conclusion, point.x, point.y),
    )
    return [panel.picture(say("The core with the highest sample"), caption)]


def profile(conclusion: Conclusion) -> list[Picture]:
    """Every sample against its depth."""
    survey, name = conclusion.survey, conclusion.name
    if survey.layering is None:
        return []
    samples, panel = survey.samples(name), Panel(conclusion)
    values, middle = numbers_in(samples, name), survey.layering.depths.middle[survey.usable(name)]
    dots(panel.ax, values, middle, non_detects(samples, name))
    if 0 < 10 * values.min() < values.max():
        log_axes(panel.ax, "x")
    for edge in survey.layering.edges:
        panel.ax.axhline(edge, color=FAINT, lw=0.6, zorder=0)
    if conclusion.limit is not None:
        panel.ax.axvline(conclusion.limit, color=ALERT, lw=1, ls="--")
    panel.ax.invert_yaxis()
    panel.ax.set(xlabel=_label(conclusion), ylabel=with_unit(say("Depth"), survey.layering.unit))
    caption = say("Grey lines part the layers. A dashed line is the limit, if there is one.")
    return [panel.picture(say("The samples by depth"), caption)]


def _label(conclusion: Conclusion) -> str:
    return with_unit(conclusion.name, conclusion.map.attrs.get("unit"))

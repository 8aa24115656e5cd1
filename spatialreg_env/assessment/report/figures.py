"""The report's figures: one panel each, so that they stack on a narrow screen."""

import base64
import contextlib
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from spatialreg_env._language import say
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.report.answer import amount
from spatialreg_env.assessment.result import Assessment
from spatialreg_env.data.rows import is_synthetic
from spatialreg_env.errors import SpatialRegError
from spatialreg_env.formula.syntax import Name
from spatialreg_env.geostat.variograms import variogram
from spatialreg_env.plot import validation
from spatialreg_env.plot.exploration import draw_histogram
from spatialreg_env.plot.maps import plot_map, tallness
from spatialreg_env.plot.sampling import draw_precision, draw_sites
from spatialreg_env.plot.style import stamped
from spatialreg_env.plot.variograms import draw_bins


class Picture(NamedTuple):
    """A PNG as a data address, and what it shows."""

    source: str
    title: str
    caption: str
    is_wide: bool = False


def _picture(
    result: Assessment, draw: Callable[[Any], Any], title: str, caption: str, is_map: bool = False
) -> Picture:
    shape = tallness(result.map)
    is_wide = is_map and shape < 0.75
    width = 7.4 if is_wide else 5.0
    size = (width, (width - 1.8) * shape + 1.3) if is_map else (4.4, 3.5)
    figure = Figure(figsize=size, layout="compressed" if is_map else "constrained")
    ax = figure.add_subplot()
    ax.spines[["top", "right"]].set_visible(is_map)
    draw(ax)
    ax.set_title("")
    png = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The page has the name in full.
        stamped(figure, is_synthetic(result._survey.rows))
        figure.savefig(png, format="png", dpi=150, bbox_inches="tight", metadata={"Software": None})
    return Picture(
        f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}",
        title,
        caption,
        is_wide,
    )


def maps(result: Assessment) -> list[Picture]:
    """The chance of exceeding, the concentration, and how high it may be."""
    risk, name, found = result.map, result.value, []
    few = len(risk.attrs["sample_x"]) <= 1000
    if result.limit is not None:
        found.append(
            _picture(
                result,
                lambda ax: plot_map(risk, "p_exceed", ax=ax, samples=few, title=""),
                say(
                    "Chance that {name} exceeds {limit}",
                    name=name,
                    limit=amount(result, result.limit, 10),
                ),
                say("The probability that a new sample at each place would be over the limit."),
                is_map=True,
            )
        )
    low, high = (
        float(min(risk["mean"].min(), risk["upper"].min())),
        float(risk["upper"].quantile(0.995)),
    )
    scale: dict[str, Any] = {"log": bool(low > 0 and high > 8 * low), "vmin": low, "vmax": high}
    for layer, title, caption in (
        (
            "mean",
            say("Predicted {name}", name=name),
            say("The expected concentration. Single samples scatter about it."),
        ),
        (
            "upper",
            say("How high {name} may be", name=name),
            say("One new sample in twenty would be higher than this."),
        ),
    ):

        def draw(ax: Any, layer: str = layer) -> None:
            plot_map(risk, layer, ax=ax, samples=False, title="", **scale)

        found.append(_picture(result, draw, title, caption, is_map=True))
    return found


def calibration(result: Assessment) -> list[Picture]:
    """Whether the stated uncertainty comes true."""
    tested = result.validation
    panels = [
        (
            validation.draw_observed,
            say("Measured against predicted"),
            say("Each sample was predicted without it. The line is a perfect prediction."),
        ),
        (
            validation.draw_quantiles,
            say("Reliability of quantiles"),
            say("If the stated uncertainty is right, the curve stays in the grey band."),
        ),
        (
            validation.draw_exceedance,
            say("Reliability of the probabilities"),
            say("If the probabilities are right, the dots lie on the grey bars."),
        ),
    ]
    return [
        _picture(result, partial(draw, result=tested), title, caption)
        for draw, title, caption in panels[: 2 + (not np.isnan(tested.brier))]
    ]


def diagnostics(result: Assessment) -> list[Picture]:
    """The values, and how they vary with distance."""
    samples, name = result._survey.samples(result.value), result.value
    values = samples[name].to_numpy(dtype=float)
    log = bool(values.min() > 0 and values.max() > 10 * values.min())
    found = [
        _picture(
            result,
            lambda ax: draw_histogram(ax, samples, name, log=log, limit=result.limit),
            say("The samples"),
            say("How many samples have each concentration."),
        )
    ]
    with recorded(), contextlib.suppress(SpatialRegError):
        left = f"log({Name(name)})" if log else str(Name(name))
        sample = variogram(f"{left} ~ 1", samples[:: 1 + len(samples) // 10_000])
        found.append(
            _picture(
                result,
                lambda ax: draw_bins(ax, sample._bins, sample._binning, sample.distance_unit, None),
                say("Variogram of {name}", name=f"log({name})" if log else name),
                say("Where it rises with distance, near samples are more alike than far ones."),
            )
        )
    return found


def precision(result: Assessment) -> Picture:
    """The error of the area's mean against the number of samples."""
    return _picture(
        result,
        lambda ax: draw_precision(ax, result.sample_size, result.value),
        say("Precision of the mean of {name}", name=result.value),
        say("For a new survey of the whole area."),
    )


def next_sites(result: Assessment, sites: Any) -> Picture:
    """The proposed sites among the present ones."""
    survey = result._survey
    return _picture(
        result,
        lambda ax: draw_sites(ax, sites, survey.rows[survey.lacking == ""], survey.area.outline),
        say("The next sites"),
        say("Check access to each before going."),
        is_map=True,
    )

"""The report's figures: one panel each, so that they stack on a narrow screen."""

import base64
import contextlib
import io
import warnings
from typing import Any, NamedTuple

import numpy as np
from geopandas import GeoDataFrame
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatialreg_env._common import unwrap
from spatialreg_env._language import say
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.findings import Conclusion
from spatialreg_env.assessment.report.wording import concentration
from spatialreg_env.data.rows import is_synthetic
from spatialreg_env.data.table import numbers_in
from spatialreg_env.errors import SpatialRegError
from spatialreg_env.formula.syntax import Name
from spatialreg_env.geostat.figures import panels_with_depth, variogram_panel
from spatialreg_env.geostat.sample_variogram import SampleVariogram
from spatialreg_env.geostat.variograms import variogram
from spatialreg_env.plot.exploration import draw_histogram
from spatialreg_env.plot.map_axes import tallness
from spatialreg_env.plot.maps import draw_panels, layers_of, plot_map
from spatialreg_env.plot.sampling import draw_precision, draw_sites
from spatialreg_env.plot.style import stamped
from spatialreg_env.plot.validation import draw_exceedance, draw_observed, draw_quantiles
from spatialreg_env.plot.variograms import draw_bins

# More dots than this would hide the map beneath them.
_MOST_SAMPLES_DRAWN = 1000
_MOST_VARIOGRAM_SAMPLES = 10_000


class Picture(NamedTuple):
    """A PNG as a data address, and what it shows. A wide one takes the page's whole width."""

    source: str
    title: str
    caption: str
    is_wide: bool


def picture_of(
    figure: Figure, title: str, caption: str, *, is_wide: bool, dpi: int = 150
) -> Picture:
    """A finished figure, ready for the page."""
    png = io.BytesIO()
    with warnings.catch_warnings():
        # The font may lack a letter of a name, which the page has in full.
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(png, format="png", dpi=dpi, bbox_inches="tight", metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return Picture(source, title, caption, is_wide)


class Panel:
    """A figure with one pair of axes, `ax`, shaped for a chart or for the contaminant's map."""

    def __init__(self, conclusion: Conclusion, *, is_map: bool = False) -> None:
        self._is_synthetic = is_synthetic(conclusion.survey.rows)
        self._is_wide = is_map and tallness(conclusion.map) < 0.75
        if is_map:
            width = 7.4 if self._is_wide else 5.0
            # Labels and the colour bar take about 1.8 inches across, and 1.3 down.
            height = (width - 1.8) * tallness(conclusion.map) + 1.3
            self._figure = Figure(figsize=(width, height), layout="compressed")
        else:
            self._figure = Figure(figsize=(4.4, 3.5), layout="constrained")
        self.ax: Axes = self._figure.add_subplot()
        self.ax.spines[["top", "right"]].set_visible(is_map)

    def picture(self, title: str, caption: str) -> Picture:
        """What has been drawn. The page, and not the image, carries the title."""
        self.ax.set_title("")
        figure = stamped(self._figure, self._is_synthetic)
        return picture_of(figure, title, caption, is_wide=self._is_wide)


def maps(conclusion: Conclusion) -> list[Picture]:
    """The chance of exceeding, the concentration, and how high it may be."""
    risk, name = conclusion.map, conclusion.name
    pictures = []
    if conclusion.limit is not None:
        per_map = len(risk.attrs["sample_x"]) / risk.sizes.get("depth", 1)
        limit = concentration(conclusion, conclusion.limit, digits=10)
        pictures.append(
            _map(
                conclusion,
                "p_exceed",
                say("Chance that {name} exceeds {limit}", name=name, limit=limit),
                say("The probability that a new sample at each place would be over the limit."),
                samples=per_map <= _MOST_SAMPLES_DRAWN,
            )
        )
    texts = {
        "mean": (
            say("Predicted {name}", name=name),
            say("The expected concentration. Single samples scatter about it."),
        ),
        "upper": (
            say("How high {name} may be", name=name),
            say("One new sample in twenty would be higher than this."),
        ),
    }
    # Both maps share one colour scale.
    low = float(min(risk["mean"].min(), risk["upper"].min()))
    high = float(risk["upper"].quantile(0.995))
    log = low > 0 and high > 8 * low
    for layer, (title, caption) in texts.items():
        pictures.append(
            _map(conclusion, layer, title, caption, samples=False, log=log, vmin=low, vmax=high)
        )
    return pictures


def _map(
    conclusion: Conclusion, variable: str, title: str, caption: str, **options: Any
) -> Picture:
    """One variable of the map, with its layers side by side if it has any."""
    if "depth" in conclusion.map.dims:
        figure = draw_panels(Figure, layers_of(conclusion.map), variable, **options)
        return picture_of(figure, title, caption, is_wide=True, dpi=110)
    panel = Panel(conclusion, is_map=True)
    plot_map(conclusion.map, variable, ax=panel.ax, title="", **options)
    return panel.picture(title, caption)


def calibration(conclusion: Conclusion) -> list[Picture]:
    """Whether the stated uncertainty comes true."""
    validation = conclusion.best.validation
    table = validation.table
    observed, quantiles = Panel(conclusion), Panel(conclusion)
    draw_observed(observed.ax, table, conclusion.name, conclusion.map.attrs.get("unit"))
    draw_quantiles(quantiles.ax, table)
    pictures = [
        observed.picture(
            say("Measured against predicted"),
            say("Each sample was predicted without it. The line is a perfect prediction."),
        ),
        quantiles.picture(
            say("Reliability of quantiles"),
            say("If the stated uncertainty is right, the curve stays in the grey band."),
        ),
    ]
    if conclusion.limit is not None and not np.isnan(validation.brier):
        exceedance = Panel(conclusion)
        draw_exceedance(exceedance.ax, table, conclusion.limit)
        pictures.append(
            exceedance.picture(
                say("Reliability of the probabilities"),
                say("If the probabilities are right, the dots lie on the grey bars."),
            )
        )
    return pictures


def diagnostics(conclusion: Conclusion) -> list[Picture]:
    """The values, and how they vary with distance if a variogram can be had."""
    name = conclusion.name
    samples = conclusion.survey.samples(name)
    values = numbers_in(samples, name)
    log = bool(values.min() > 0 and values.max() > 10 * values.min())
    panel = Panel(conclusion)
    draw_histogram(panel.ax, samples, name, log=log, limit=conclusion.limit)
    pictures = [panel.picture(say("The samples"), say("How many samples have each concentration."))]
    with recorded(), contextlib.suppress(SpatialRegError):
        pictures += _variograms(conclusion, samples, log)
    return pictures


def _variograms(conclusion: Conclusion, samples: GeoDataFrame, log: bool) -> list[Picture]:
    name = conclusion.name
    response = f"log({Name(name)})" if log else str(Name(name))
    step = 1 + len(samples) // _MOST_VARIOGRAM_SAMPLES
    shown = f"log({name})" if log else name
    if (layering := conclusion.survey.layering) is not None:
        sample = variogram(f"{response} ~ depth", samples[::step], depth=layering.argument)
        return _variograms_by_axis(conclusion, sample, shown)
    sample = variogram(f"{response} ~ 1", samples[::step])
    panel = Panel(conclusion)
    binned = unwrap(sample)
    draw_bins(panel.ax, variogram_panel(binned.bins, binned.binning, sample.distance_unit, None))
    caption = say("Where it rises with distance, near samples are more alike than far ones.")
    return [panel.picture(say("Variogram of {name}", name=shown), caption)]


def _variograms_by_axis(
    conclusion: Conclusion, sample: SampleVariogram, name: str
) -> list[Picture]:
    binned, pictures = unwrap(sample), []
    titles = (
        say("Horizontal variogram of {name}", name=name),
        say("Vertical variogram of {name}", name=name),
    )
    by_axis = panels_with_depth(binned.bins, binned.binning, sample.distance_unit, None)
    for title, bins in zip(titles, by_axis, strict=True):
        panel = Panel(conclusion)
        draw_bins(panel.ax, bins)
        pictures.append(panel.picture(title, say("A straight trend in depth was taken off first.")))
    return pictures


def precision(conclusion: Conclusion) -> Picture:
    """The error of the area's mean against the number of samples."""
    panel = Panel(conclusion)
    curves = unwrap(conclusion.sample_size).curves_of(conclusion.name)
    draw_precision(panel.ax, curves, of_cores=conclusion.survey.has_cores)
    return panel.picture(
        say("Precision of the mean of {name}", name=conclusion.name),
        say("For a new survey of the whole area."),
    )


def next_sites(conclusion: Conclusion, sites: GeoDataFrame) -> Picture:
    """The proposed sites among the present ones."""
    survey = conclusion.survey
    panel = Panel(conclusion, is_map=True)
    draw_sites(panel.ax, sites, survey.complete_rows, survey.area.outline)
    return panel.picture(say("The next sites"), say("Check access to each before going."))

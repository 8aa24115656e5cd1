"""The report's figures: one panel each, so that they stack on a narrow screen."""

import base64
import contextlib
import io
import warnings
from typing import Any, NamedTuple

import numpy as np
from geopandas import GeoDataFrame
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

from spatialreg_env._common import Array, unwrap
from spatialreg_env._language import say
from spatialreg_env._parallel import recorded
from spatialreg_env.assessment.findings import Conclusion
from spatialreg_env.assessment.report.wording import limit_of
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
from spatialreg_env.plot.remediation import draw_outlines
from spatialreg_env.plot.sampling import draw_precision, draw_sites
from spatialreg_env.plot.style import stamped
from spatialreg_env.plot.validation import draw_exceedance, draw_observed, draw_quantiles
from spatialreg_env.plot.variograms import draw_bins

# More dots than this would hide the map beneath them.
_MOST_SAMPLES_DRAWN = 1000
_MOST_VARIOGRAM_SAMPLES = 10_000
_EDGE_PIXELS = 15
# The room for labels to the left of the axes, beneath them, to their right and above, in inches.
_ROOM = (1.4, 1.6, 1.4, 0.5)
_NO_METADATA: dict[str, Any] = {"Software": None}
# The usual 6 takes longer, for a picture that is the same and a tenth smaller.
_PNG_EFFORT = 3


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
    figure.set_dpi(dpi)
    with warnings.catch_warnings():
        # The font may lack a letter of a name, which the page has in full.
        warnings.filterwarnings("ignore", "Glyph")
        pixels = _cropped_pixels(figure)
        if pixels is None:
            figure.savefig(png, format="png", dpi=dpi, bbox_inches="tight", metadata=_NO_METADATA)
        else:
            effort = {"compress_level": _PNG_EFFORT}
            imsave(
                png,
                pixels,
                format="png",
                dpi=dpi,
                origin="upper",
                metadata=_NO_METADATA,
                pil_kwargs=effort,
            )
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return Picture(source, title, caption, is_wide)


def _cropped_pixels(figure: Figure) -> Array | None:
    """A figure without its blank margins, or None if something runs over its edge.

    This draws it once, whereas a tight `savefig` measures every label twice more.
    """
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    colours = pixels.view(np.uint32)[..., 0]
    has_ink = colours != colours[0, 0]
    rows, columns = np.flatnonzero(has_ink.any(axis=1)), np.flatnonzero(has_ink.any(axis=0))
    # The band is wider than the space between two words, at which a label might be cut.
    band = _EDGE_PIXELS if figure.get_layout_engine() is None else 1
    if has_ink[band:-band, band:-band].sum() < has_ink.sum():
        return None
    top, left = max(rows[0] - _EDGE_PIXELS, 0), max(columns[0] - _EDGE_PIXELS, 0)
    return np.ascontiguousarray(
        pixels[top : rows[-1] + _EDGE_PIXELS, left : columns[-1] + _EDGE_PIXELS]
    )


class Panel:
    """A figure with one pair of axes, `ax`, shaped for a chart or for the contaminant's map.

    The axes have ample room around them, and what stays blank is cut off. That needs no layout
    engine, which would take longer than the drawing.
    """

    def __init__(
        self,
        conclusion: Conclusion,
        *,
        is_map: bool = False,
        inches: tuple[float, float] = (3.7, 2.9),
    ) -> None:
        self._is_synthetic = is_synthetic(conclusion.survey.rows)
        if is_map:
            shape = tallness(conclusion.map)
            width = 5.6 if shape < 0.75 else 3.2
            inches = (width, width * shape)
        self._is_wide = inches[0] > 5
        left, bottom, right, top = _ROOM
        across, down = left + inches[0] + right, bottom + inches[1] + top
        self._figure = Figure(figsize=(across, down))
        self._figure.set_layout_engine("none")
        self.ax: Axes = self._figure.add_axes(
            (left / across, bottom / down, inches[0] / across, inches[1] / down)
        )
        self.ax.spines[["top", "right"]].set_visible(is_map)

    def picture(self, title: str, caption: str) -> Picture:
        """What has been drawn. The page, and not the image, carries the title."""
        # A title that is given its place is not measured against the labels at every drawing.
        self.ax.set_title("", y=1)
        for stamp in stamped(self._figure, self._is_synthetic).texts:
            # Above the axes there are no labels for it to run into.
            stamp.set(x=0.5, y=1.03, transform=self.ax.transAxes, verticalalignment="bottom")
        return picture_of(self._figure, title, caption, is_wide=self._is_wide)


def maps(conclusion: Conclusion) -> list[Picture]:
    """The chance of exceeding, the concentration, and how high it may be."""
    risk, name = conclusion.map, conclusion.name
    pictures = []
    if conclusion.limit is not None:
        per_map = len(risk.attrs["sample_x"]) / risk.sizes.get("depth", 1)
        limit = limit_of(conclusion)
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


def outlines(conclusion: Conclusion) -> list[Picture]:
    """What is over the limit, uncertain and clean, if there is a limit."""
    if conclusion.outlines is None:
        return []
    survey = conclusion.survey
    samples = survey.samples(conclusion.name)
    samples = samples[~samples.geometry.duplicated()]
    figure = draw_outlines(Figure, conclusion.outlines, samples, survey.zones, has_title=False)
    title = say("Outlines for {name}", name=conclusion.name)
    caption = say("Ground that the maps grey out or leave blank is uncertain.")
    return [picture_of(figure, title, caption, is_wide=True, dpi=110)]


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
    """The error of the site's mean against the number of samples."""
    panel = Panel(conclusion)
    curves = unwrap(conclusion.sample_size).curves_of(conclusion.name)
    draw_precision(panel.ax, curves, of_cores=conclusion.survey.has_cores)
    return panel.picture(
        say("Precision of the mean of {name}", name=conclusion.name),
        say("For a new survey of the whole site."),
    )


def next_sites(conclusion: Conclusion, sites: GeoDataFrame) -> Picture:
    """The proposed sites among the present ones."""
    survey = conclusion.survey
    panel = Panel(conclusion, is_map=True)
    draw_sites(panel.ax, sites, survey.complete_rows, survey.area.outline)
    return panel.picture(
        say("Where to sample next"), say("Check access to each point before going.")
    )

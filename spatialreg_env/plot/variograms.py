"""Sample variograms and their models."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatialreg_env._common import Array
from spatialreg_env._language import say
from spatialreg_env.covariance.model import Variogram
from spatialreg_env.covariance.sums import with_notes
from spatialreg_env.plot.style import ACCENT, INK, OKABE_ITO, panels, plain, stamped, with_unit

_MARKERS = "os^Dv*"


class VariogramSeries(NamedTuple):
    """The bins of one direction, or of all; and the model's semivariance along the panel."""

    direction: float | None
    distance: Array
    gamma: Array
    pairs: Array
    modelled: Array | None


class VariogramPanel(NamedTuple):
    """`distances` run up to the cutoff, and are where the models' curves are given."""

    series: Sequence[VariogramSeries]
    distances: Array
    distance_unit: str | None


def draw_bins(ax: Axes, panel: VariogramPanel) -> None:
    """Bins as dots whose area shows their number of pairs; a colour and a sign per direction."""
    most_pairs = max(series.pairs.max(initial=0) for series in panel.series)
    for position, series in enumerate(panel.series):
        if series.direction is None:
            colour, curve_colour, label = INK, ACCENT, f"Bins of up to {most_pairs:,} pairs"
        else:
            colour = curve_colour = OKABE_ITO[position % len(OKABE_ITO)]
            label = f"{series.direction:g}°"
        ax.scatter(
            series.distance,
            series.gamma,
            12 + 90 * series.pairs / max(most_pairs, 1),
            colour,
            marker=_MARKERS[position % len(_MARKERS)],
            alpha=0.75,
            lw=0,
            label=label,
        )
        if series.modelled is not None:
            ax.plot(panel.distances, series.modelled, color=curve_colour)
    cutoff = panel.distances[-1]
    ax.locator_params(axis="x", nbins=6 if cutoff < 1e5 else 4)
    ax.ticklabel_format(axis="x", style="plain")
    ax.set(
        xlabel=with_unit(say("Distance"), panel.distance_unit),
        ylabel=say("Semivariance"),
        xlim=(0, cutoff),
    )
    bottom, top = ax.get_ylim()
    has_negatives = any((series.gamma < 0).any() for series in panel.series)
    ax.set_ylim(min(0, bottom) if has_negatives else 0, 1.05 * max(0, top))


def plot_variogram(
    by_axis: Sequence[VariogramPanel],
    label: str,
    model: Variogram | None,
    *,
    is_synthetic: bool,
) -> Figure:
    """The variogram of one variable: horizontal, and vertical if there is a second panel."""
    figure, axes = panels(len(by_axis), size=(6.4, 4.2) if len(by_axis) == 1 else (4.6, 4.0))
    for ax, panel in zip(axes, by_axis, strict=True):
        draw_bins(ax, panel)
        ax.legend(frameon=False, loc="lower right", fontsize=9, ncols=min(len(panel.series), 4))
    title = plain(f"Variogram of {label}")
    parameters = ""
    if model is not None:
        lines = map(str.strip, str(with_notes(model)).splitlines())
        parameters = "\n".join(lines).replace(" variogram", "").replace("_", " ")
    if len(axes) == 1:
        figure.suptitle(title)
        axes[0].set_title(parameters.capitalize(), fontsize=9, wrap=True)
        return stamped(figure, is_synthetic)
    highest = max(ax.get_ylim()[1] for ax in axes)
    for ax, direction in zip(axes, (say("Horizontal"), say("Vertical")), strict=True):
        ax.set(title=direction, ylim=(0, highest))
    figure.suptitle(f"{title}\n{parameters.capitalize()}".strip(), fontsize=10, wrap=True)
    return stamped(figure, is_synthetic)


def plot_cross_variogram(by_title: Mapping[str, VariogramPanel], *, is_synthetic: bool) -> Figure:
    """A panel for each variable and each pair."""
    figure, axes = panels(len(by_title))
    for ax, (title, panel) in zip(axes, by_title.items(), strict=True):
        draw_bins(ax, panel)
        ax.set_title(plain(title), fontsize=10, wrap=True)
    if panel.series[0].direction is not None:
        axes[0].legend(frameon=False, fontsize=8)
    return stamped(figure, is_synthetic)

"""Sample variograms and their models, prepared for drawing."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.covariance.coregionalisation import Coregionalization
from spatialreg_env.covariance.coregionalised import shared_structure
from spatialreg_env.covariance.model import Variogram
from spatialreg_env.covariance.sums import has_vertical_range
from spatialreg_env.errors import OptionError
from spatialreg_env.geostat.binning import Binning
from spatialreg_env.geostat.bins import Bins
from spatialreg_env.geostat.coregionalisation_fit import BinnedCrossVariogram
from spatialreg_env.plot.variograms import VariogramPanel, VariogramSeries

# The semivariance at some distances, in a direction.
Curve = Callable[[Array, float], Array]


def variogram_panel(
    bins: Bins, binning: Binning, distance_unit: str | None, curve: Curve | None = None
) -> VariogramPanel:
    """A series of bins for each direction, with the model's curve if there is one."""
    distances = np.linspace(1e-9, 1, 300) * binning.cutoff
    series = []
    for direction in binning.directions or [None]:
        shown = slice(None) if direction is None else bins.direction == direction
        modelled = None
        if curve is not None:
            # A bin gathers a sector of directions, and so does its curve.
            curves = [curve(distances, angle) for angle in bins.sector(direction or 0)]
            modelled = np.mean(curves, axis=0)
        series.append(
            VariogramSeries(
                direction, bins.distance[shown], bins.gamma[shown], bins.pairs[shown], modelled
            )
        )
    return VariogramPanel(series, distances, distance_unit)


def panels_with_depth(
    bins: Bins, binning: Binning, distance_unit: str | None, model: Variogram | None
) -> list[VariogramPanel]:
    """The horizontal bins and the vertical ones. A curve is for pairs like those of its bins."""
    assert bins.depth is not None
    depth, panels = bins.depth, []
    if model is not None and not has_vertical_range(model):
        raise OptionError("The samples have depths, so the model needs a vertical_range.")
    for is_vertical in (False, True):
        on_axis = bins.is_vertical == is_vertical
        cutoff = 1.05 * bins.lag[on_axis].max() if is_vertical else binning.cutoff
        # Samples of one core do not overlap, so they are at least their thickness apart.
        nearest = min(depth.thickness, bins.lag[on_axis].min()) if is_vertical else 0
        lags, series = np.linspace(max(nearest, 1e-9 * cutoff), cutoff, 300), []
        across = (bins.distance if is_vertical else depth.step_down)[on_axis]
        across = np.full(len(lags), across.mean() if len(across) else 0.0)
        distance, step_down = (across, lags) if is_vertical else (lags, across)
        for direction in [None] if is_vertical else binning.directions or [None]:
            shown = on_axis if direction is None else on_axis & (bins.direction == direction)
            along = replace(
                bins,
                distance=distance,
                direction=np.full(len(lags), direction or 0.0),
                depth=depth._replace(step_down=step_down),
            )
            modelled = None if model is None else along.curve(model)
            values = bins.lag[shown], bins.gamma[shown], bins.pairs[shown]
            series.append(VariogramSeries(direction, *values, modelled))
        panels.append(VariogramPanel(series, lags, distance_unit))
    return panels


def cross_variogram_panels(
    sample: BinnedCrossVariogram, model: Coregionalization | None
) -> dict[str, VariogramPanel]:
    """A panel for each variable and each pair, by its title."""
    panels = {}
    for (first, second), bins in sample.bins.items():
        is_pseudo = (first, second) in sample.pseudo
        title = sample.labels[first]
        if first != second:
            title += f" × {sample.labels[second]}" + (" (pseudo)" if is_pseudo else "")
        curve = None
        if model is not None and len(bins.pairs):
            curve = _cross_curve(model, (first, second), bins if is_pseudo else None)
        panels[title] = variogram_panel(bins, sample.binning, sample.distance_unit, curve)
    return panels


def _cross_curve(model: Coregionalization, pair: tuple[int, int], pseudo: Bins | None) -> Curve:
    """A `pseudo` cross-variogram has no level of its own, so its curve is put through its bins."""
    rise, psill, level = shared_structure(model).model, model.psill[pair], model.nugget[pair]
    if pseudo is not None:
        level = np.average(pseudo.gamma - psill * rise(pseudo.distance), weights=pseudo.pairs)
    return lambda distance, direction: level + psill * rise(distance, direction)

"""Sample variograms and their models, prepared for drawing."""

from collections.abc import Callable

import numpy as np

from spatialreg_env._common import Array
from spatialreg_env.covariance.coregionalised import shared_structure
from spatialreg_env.covariance.model import Coregionalization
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
